//! Looks up the names, icons and prices of apps with Apple's `contentMetadataLookup`. That is a
//! separate service, so it is sent the token only if `lookup_custom_apps` is set.

use super::AppleVpp;
use super::settings::LocationSettings;
use crate::fault::{Cause, Fault, Remedy};
use crate::http::{Client, Reply, Request, RequestClass, secret_header, with_query};
use crate::plan::{Traversal, TraversalEnd};
use crate::source::Sink;
use crate::table::{Record, Rows};
use reqwest::header::{COOKIE, HeaderMap};
use secrecy::ExposeSecret;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use url::Url;

/// Apple documents no maximum. This number keeps the request's address short.
const IDS_PER_REQUEST: usize = 50;

/// These fields are not stored. They change all day with the activity of the App Store's other
/// customers, and do not describe the app itself.
const VOLATILE_FIELDS: [&str; 11] = [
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
const ACCESS_DENIED_ADVICE: &str = "The lookup of app names needs no token, so this error is \
    usually temporary. If it continues, check that no proxy or firewall blocks Apple's lookup \
    host";

#[derive(Deserialize)]
struct LookupReply<'a> {
    /// The apps that were found, by their ids.
    #[serde(borrow)]
    results: BTreeMap<String, &'a RawValue>,
    #[serde(default)]
    meta: Value,
}

impl AppleVpp {
    /// Looks up the apps with these ids, and sends them to `sink`. The batches are fetched one at a
    /// time, so that a slow lookup takes only one of the source's five permits.
    pub(super) async fn look_up_apps(
        &self,
        client: &Client,
        ids: &[String],
        sink: &Sink,
    ) -> Result<Traversal, Fault> {
        let url = self.lookup_url(client)?;
        let location = match self.location(client).await {
            Ok(location) => location,
            Err(fault) if fault.remedy() == Remedy::Retry || fault.cause == Cause::GaveUp => {
                return Err(fault);
            }
            // A read-only token may not be allowed to read its location's settings. The lookup is
            // then made for the US store.
            Err(_) => LocationSettings::default(),
        };

        let mut headers = HeaderMap::new();
        if self.lookup_custom_apps && is_apple_https_url(&url) {
            let cookie = format!("itvt={}", self.token.encoded.expose_secret());
            headers.insert(COOKIE, secret_header(&cookie)?);
        }

        let batches = ids.chunks(IDS_PER_REQUEST);
        let pages = batches.len() as u64;
        client.progress().expect_more_pages(pages);
        for batch in batches {
            let request = Request {
                class: RequestClass::ThirdParty,
                ..Request::get(batch_url(&url, batch, &location), &headers)
            };
            let read = |reply: &Reply| read_apps(reply, batch, &location, sink);
            let rows = client.fetch(request, read).await?;
            sink.send(rows).await?;
        }
        Ok(Traversal::new(None, TraversalEnd::Stable, pages))
    }

    /// Returns the lookup's address from the service config. It must use https, unless the source's
    /// own `base_url` does not.
    fn lookup_url(&self, client: &Client) -> Result<Url, Fault> {
        let has_allowed_scheme = |url: &Url| {
            url.scheme() == "https" || url.scheme() == client.config().base_url.scheme()
        };
        let published = self.settings.lookup_url.lock().clone();
        let url = published.and_then(|url| Url::parse(&url).ok());

        url.filter(has_allowed_scheme).ok_or_else(|| {
            let detail = "the service config gave no address for looking up app names";
            Fault::new(Cause::NotOffered, detail)
        })
    }
}

/// Returns the address that looks up `ids` in the location's own store.
fn batch_url(lookup_url: &Url, ids: &[String], location: &LocationSettings) -> Url {
    let platform = location
        .default_platform
        .as_deref()
        .unwrap_or("enterprisestore");
    let country = location.country.as_deref().unwrap_or("us");
    let query = [
        ("version", "2".to_owned()),
        ("id", ids.join(",")),
        ("p", "mdm-lockup".to_owned()),
        ("caller", "MDM".to_owned()),
        ("platform", platform.to_owned()),
        ("cc", country.to_lowercase()),
        ("l", "en".to_owned()),
    ];
    with_query(lookup_url.clone(), &query)
}

/// Turns the lookup's reply into rows. An app whose id was not requested is ignored.
fn read_apps(
    reply: &Reply,
    requested_ids: &[String],
    location: &LocationSettings,
    sink: &Sink,
) -> Result<Rows, Fault> {
    // A denial here does not show that the source's token is bad. The lookup does not require the
    // token, and usually is not even sent it.
    reply.require_success().map_err(|fault| match fault.cause {
        Cause::Token(_) | Cause::Forbidden => fault
            .with_cause(Cause::ServerError)
            .advise(ACCESS_DENIED_ADVICE),
        _ => fault,
    })?;

    let LookupReply { results, meta } = reply.object()?;
    // The reply's storefront is preferred, because Apple answers for the US if it does not know the
    // requested country.
    let storefront = meta["storefront"]["cc"]
        .as_str()
        .or(location.country.as_deref())
        .unwrap_or("US");

    let mut rows = sink.new_rows();
    for (id, app) in results {
        if !requested_ids.contains(&id) {
            continue;
        }
        let mut app = Record::parse(app)?
            .with_context("adamId", id)
            .with_context("storefront", storefront.to_uppercase());
        for field in VOLATILE_FIELDS {
            app.omit(field);
        }
        rows.push(app)?;
    }
    Ok(rows)
}

/// Returns whether the address is one of Apple's own and uses https, so that it may get the token.
fn is_apple_https_url(url: &Url) -> bool {
    let is_in_apple_domain = url
        .domain()
        .is_some_and(|domain| domain.ends_with(".apple.com"));
    url.scheme() == "https" && is_in_apple_domain
}

/// Returns `field` from the first of the app's offers that has it.
pub(super) fn offer_field(app: &Record<'_>, field: &str) -> Option<String> {
    let offers: Vec<&RawValue> = serde_json::from_str(app.json("offers")?).ok()?;
    offers
        .into_iter()
        .find_map(|offer| Some(Record::parse(offer).ok()?.text(field)?.into_owned()))
}

/// Returns the address of the app's icon. `artwork` is either one URL template, which is filled in
/// for 512 pixels, or a list of sizes, of which the widest is taken.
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
        let allowed = |url: &str| is_apple_https_url(&url.parse().unwrap());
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
