//! Apple's own settings: the service's limits and addresses, and the location's country.

use super::{AppleVpp, Envelope};
use crate::fault::Fault;
use crate::http::{Client, Request, RequestClass};
use crate::source::apple::Scalar;
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use serde::Deserialize;
use std::collections::HashMap;
use std::time::Duration;
use tokio::time::Instant;
use url::Url;

/// Apple may change its limits unannounced, and asks to be read this often.
const SERVICE_CONFIG_LIFE: Duration = Duration::from_secs(300);

#[derive(Default)]
pub struct Settings {
    asked_at: Mutex<Option<Instant>>,
    pub lookup_url: Mutex<Option<String>>,
    /// By the path that we would otherwise use.
    addresses: Mutex<HashMap<&'static str, Url>>,
}

#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
struct ServiceConfig<'a> {
    limits: Option<Limits<'a>>,
    urls: Option<Urls>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Limits<'a> {
    #[serde(borrow)]
    max_request_per_second: Option<Scalar<'a>>,
}

#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase")]
struct Urls {
    get_assets: Option<String>,
    get_assignments: Option<String>,
    get_users: Option<String>,
    client_config: Option<String>,
    content_metadata_lookup: Option<String>,
}

/// The reply also holds the MDM's webhook secret. It has no field here, so it is never kept.
#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase")]
pub struct Location {
    pub location_name: Option<String>,
    #[serde(rename = "countryISO2ACode")]
    pub country: Option<String>,
    pub default_platform: Option<String>,
}

impl Settings {
    pub fn address(&self, path: &str) -> Option<Url> {
        self.addresses.lock().get(path).cloned()
    }

    /// True at most once in the config's life, whether or not the asking then succeeds.
    fn is_time_to_ask(&self, now: Instant) -> bool {
        let mut asked_at = self.asked_at.lock();
        let is_time = asked_at.is_none_or(|then| now.duration_since(then) >= SERVICE_CONFIG_LIFE);
        if is_time {
            *asked_at = Some(now);
        }
        is_time
    }
}

impl AppleVpp {
    pub(super) async fn refresh_service_config(&self, client: &Client) {
        if self.settings.is_time_to_ask(Instant::now()) {
            self.read_service_config(client).await;
        }
    }

    pub(super) async fn read_service_config(&self, client: &Client) {
        let request = Request {
            class: RequestClass::Optional,
            headers: HeaderMap::new(),
            ..self.request(client, "service/config", &[])
        };
        let fetched = client.fetch(request, |reply| {
            Envelope::open(reply, &self.identity)?;
            let ServiceConfig { limits, urls } = reply.object()?;
            let limit = limits.and_then(|limits| limits.max_request_per_second?.count());
            Ok((limit, urls.unwrap_or_default()))
        });
        match fetched.await {
            Ok((limit, urls)) => {
                if let Some(limit) = limit.filter(|limit| *limit > 0) {
                    client
                        .throttle()
                        .set_upstream_limit(u32::try_from(limit).unwrap_or(u32::MAX));
                }
                let mut known = self.settings.lookup_url.lock();
                *known = urls.content_metadata_lookup.or(known.take());
                let named = [
                    ("assets", urls.get_assets),
                    ("assignments", urls.get_assignments),
                    ("users", urls.get_users),
                    ("client/config", urls.client_config),
                ];
                // The token goes only to the source's own origin, which behind a gateway is not Apple's.
                let is_own = |url: &Url| {
                    url.origin() == client.config().base_url.origin() && url.username().is_empty()
                };
                let own = named
                    .into_iter()
                    .filter_map(|(path, url)| Some((path, Url::parse(&url?).ok().filter(is_own)?)));
                *self.settings.addresses.lock() = own.collect();
            }
            Err(fault) => tracing::warn!(
                fault = fault.detail(),
                "carrying on without a fresh service config"
            ),
        }
    }

    pub(super) async fn location(&self, client: &Client) -> Result<Location, Fault> {
        let request = Request {
            class: RequestClass::Optional,
            ..self.request(client, "client/config", &[])
        };
        let read = |reply: &crate::http::Reply| {
            Envelope::open(reply, &self.identity).and_then(|_| reply.object())
        };
        client.fetch(request, read).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_service_config_is_asked_for_every_five_minutes() {
        let (settings, start) = (Settings::default(), Instant::now());
        let asked = [0, 299, 300, 301, 600]
            .map(|seconds| settings.is_time_to_ask(start + Duration::from_secs(seconds)));
        assert_eq!(asked, [true, false, true, false, true]);
    }
}
