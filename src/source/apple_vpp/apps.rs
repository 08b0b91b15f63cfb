//! Names and icons, from `contentMetadataLookup`. It is another service, so it gets no token unless
//! custom apps need one.

use super::AppleVpp;
use super::settings::Location;
use crate::fault::{Cause, Fault, Remedy};
use crate::http::{Client, Request, RequestClass, secret_header, with_query};
use crate::paging::Listing;
use crate::plan::End;
use crate::source::Sink;
use crate::table::Record;
use reqwest::header::{COOKIE, HeaderMap};
use secrecy::ExposeSecret;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use url::Url;

/// Apple gives no maximum. This keeps the address short.
const IDS_PER_REQUEST: usize = 50;

/// What the store's other customers change all day. It says nothing of the app, and is not kept.
const CHATTER: [&str; 11] = [
    "userRating",
    "ratingsAndReviews",
    "customerReviews",
    "userReviews",
    "chartPositions",
    "chartPositionForStore",
    "popularity",
    "customersAlsoBoughtApps",
    "customersAlsoBought",
    "moreByThisDeveloper",
    "topApps",
];
const REFUSAL_ADVICE: &str = "The lookup of app names needs no token, so this usually passes. If it does not, check \
    that no proxy or firewall blocks Apple's lookup host";

#[derive(Deserialize)]
struct Lookup<'a> {
    #[serde(borrow)]
    results: BTreeMap<String, &'a RawValue>,
    #[serde(default)]
    meta: Value,
}

impl AppleVpp {
    /// One batch at a time, so that a slow lookup takes only one of the source's five permits.
    pub(super) async fn look_up_apps(
        &self,
        client: &Client,
        ids: &[String],
        sink: &Sink,
    ) -> Result<Listing, Fault> {
        let url = self.lookup_url(client)?;
        let location = match self.location(client).await {
            Ok(location) => location,
            Err(fault) if fault.remedy() == Remedy::Retry || fault.cause == Cause::GaveUp => {
                return Err(fault);
            }
            // A read-only token may be refused its own country. The lookup then answers for the US.
            Err(_) => Location::default(),
        };
        let mut headers = HeaderMap::new();
        if self.lookup_custom_apps && is_apples(&url) {
            headers.insert(
                COOKIE,
                secret_header(&format!("itvt={}", self.token.encoded.expose_secret()))?,
            );
        }
        let batches = ids.chunks(IDS_PER_REQUEST);
        let pages = batches.len() as u64;
        client.progress().expect_more_pages(pages);
        for batch in batches {
            let url = with_query(
                url.clone(),
                &[
                    ("version", "2".to_owned()),
                    ("id", batch.join(",")),
                    ("p", "mdm-lockup".to_owned()),
                    ("caller", "MDM".to_owned()),
                    (
                        "platform",
                        location
                            .default_platform
                            .as_deref()
                            .unwrap_or("enterprisestore")
                            .to_owned(),
                    ),
                    (
                        "cc",
                        location.country.as_deref().unwrap_or("us").to_lowercase(),
                    ),
                    ("l", "en".to_owned()),
                ],
            );
            let fetched = client.fetch(
                Request {
                    class: RequestClass::ThirdParty,
                    ..Request::get(url, &headers)
                },
                |reply| {
                    // Not the source's token's fault: it was not sent, or was sent only as a courtesy.
                    reply.require_success().map_err(|fault| match fault.cause {
                        Cause::Token(_) | Cause::Forbidden => {
                            fault.into_cause(Cause::ServerError).advise(REFUSAL_ADVICE)
                        }
                        _ => fault,
                    })?;
                    let mut rows = sink.rows();
                    let Lookup { results, meta } = reply.object()?;
                    // The store answers for the US if it does not know the country that was asked for.
                    let storefront = meta["storefront"]["cc"]
                        .as_str()
                        .or(location.country.as_deref())
                        .unwrap_or("US");
                    for (id, app) in results {
                        if batch.contains(&id) {
                            let mut app = Record::parse(app)?
                                .with("adamId", id)
                                .with("storefront", storefront.to_uppercase());
                            CHATTER.into_iter().for_each(|field| app.omit(field));
                            rows.push(app)?;
                        }
                    }
                    Ok(rows)
                },
            );
            sink.send(fetched.await?).await?;
        }
        Ok(Listing::new(None, End::Stable, pages))
    }

    fn lookup_url(&self, client: &Client) -> Result<Url, Fault> {
        let url = self
            .settings
            .lookup_url
            .lock()
            .as_deref()
            .and_then(|url| Url::parse(url).ok());
        url.filter(|url| {
            url.scheme() == "https" || url.scheme() == client.config().base_url.scheme()
        })
        .ok_or_else(|| {
            Fault::new(
                Cause::NotOffered,
                "the service config gave no address for looking up app names",
            )
        })
    }
}

fn is_apples(url: &Url) -> bool {
    url.scheme() == "https"
        && url
            .domain()
            .is_some_and(|domain| domain.ends_with(".apple.com"))
}

pub(super) fn offer(app: &Record<'_>, field: &str) -> Option<String> {
    let offers: Vec<&RawValue> = serde_json::from_str(app.json("offers")?).ok()?;
    offers
        .into_iter()
        .find_map(|offer| Some(Record::parse(offer).ok()?.text(field)?.into_owned()))
}

/// `artwork` is one template, or a list of sizes.
pub(super) fn icon_url(app: &Record<'_>) -> Option<String> {
    let artwork: Value = serde_json::from_str(app.json("artwork")?).ok()?;
    let image = match &artwork {
        Value::Array(sizes) => sizes.iter().max_by_key(|image| image["width"].as_u64())?,
        template => template,
    };
    Some(
        image["url"]
            .as_str()?
            .replace("{w}", "512")
            .replace("{h}", "512")
            .replace("{c}", "bb")
            .replace("{f}", "png"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_apples_own_hosts_may_have_the_token() {
        let allowed = |url: &str| is_apples(&url.parse().unwrap());
        assert!(allowed("https://uclient-api.itunes.apple.com/lookup"));
        for url in [
            "http://itunes.apple.com/",
            "https://notapple.com/",
            "https://a.apple.com.example.org/",
        ] {
            assert!(!allowed(url), "{url}");
        }
    }

    #[test]
    fn both_forms_of_artwork_give_an_icon() {
        let icon =
            |json: &str| icon_url(&Record::parse(serde_json::from_str(json).unwrap()).unwrap());
        assert_eq!(
            icon(r#"{"artwork":{"url":"i/{w}x{h}bb.{f}"}}"#).unwrap(),
            "i/512x512bb.png"
        );
        assert_eq!(
            icon(r#"{"artwork":[{"width":9,"url":"big"},{"width":1,"url":"small"}]}"#).unwrap(),
            "big"
        );
    }
}
