//! Reads the settings that Apple publishes. The service config has the rate limit and the
//! endpoints' addresses. The client config has the location's name and country.

use super::{AppleVpp, VppEnvelope};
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

/// Apple may change its limits without notice, and asks clients to read them again this often.
const REFRESH_INTERVAL: Duration = Duration::from_secs(300);

/// The cached parts of the service config.
#[derive(Default)]
pub struct ServiceConfigCache {
    /// When the last periodic refresh began, whether or not it succeeded.
    refreshed_at: Mutex<Option<Instant>>,
    /// The address at which apps are looked up.
    pub lookup_url: Mutex<Option<String>>,
    /// The endpoints' published addresses, each under the path that it replaces.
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

/// The location's settings from `client/config`. That reply also has the MDM's webhook secret. This
/// struct has no field for the secret, so it is never kept.
#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase")]
pub struct LocationSettings {
    pub location_name: Option<String>,
    #[serde(rename = "countryISO2ACode")]
    pub country: Option<String>,
    pub default_platform: Option<String>,
}

impl ServiceConfigCache {
    pub fn address(&self, path: &str) -> Option<Url> {
        self.addresses.lock().get(path).cloned()
    }

    /// Replaces the cached addresses. The lookup's address is kept if `urls` has no new one.
    fn store_addresses(&self, urls: Urls, base_url: &Url) {
        if let Some(url) = urls.content_metadata_lookup {
            *self.lookup_url.lock() = Some(url);
        }

        // The token may go only to the source's own origin. If `base_url` is a gateway, Apple's
        // addresses are at another origin and are ignored.
        let is_own = |url: &Url| url.origin() == base_url.origin() && url.username().is_empty();
        let published = [
            ("assets", urls.get_assets),
            ("assignments", urls.get_assignments),
            ("users", urls.get_users),
            ("client/config", urls.client_config),
        ];
        let usable = published.into_iter().filter_map(|(path, url)| {
            let url = Url::parse(&url?).ok().filter(is_own)?;
            Some((path, url))
        });
        *self.addresses.lock() = usable.collect();
    }

    /// Returns whether the service config is due, and if so records `now` as the time of the
    /// request. A request that fails is therefore not repeated before the next refresh is due.
    fn start_refresh_if_due(&self, now: Instant) -> bool {
        let mut refreshed_at = self.refreshed_at.lock();
        let is_due = refreshed_at.is_none_or(|then| now.duration_since(then) >= REFRESH_INTERVAL);
        if is_due {
            *refreshed_at = Some(now);
        }
        is_due
    }
}

impl AppleVpp {
    /// Reads the service config if the cached copy is old.
    pub(super) async fn refresh_service_config(&self, client: &Client) {
        if self.settings.start_refresh_if_due(Instant::now()) {
            self.read_service_config(client).await;
        }
    }

    /// Reads the service config, which needs no token. A failure is only logged.
    pub(super) async fn read_service_config(&self, client: &Client) {
        let request = Request {
            class: RequestClass::Optional,
            headers: HeaderMap::new(),
            ..self.request(client, "service/config", &[])
        };
        let fetched = client.fetch(request, |reply| {
            VppEnvelope::open(reply, &self.identity)?;
            let ServiceConfig { limits, urls } = reply.object()?;
            let limit = limits.and_then(|limits| limits.max_request_per_second?.count());
            Ok((limit, urls.unwrap_or_default()))
        });
        let (limit, urls) = match fetched.await {
            Ok(config) => config,
            Err(fault) => {
                tracing::warn!(
                    fault = fault.detail(),
                    "carrying on without a fresh service config"
                );
                return;
            }
        };

        if let Some(limit) = limit.filter(|limit| *limit > 0) {
            let limit = u32::try_from(limit).unwrap_or(u32::MAX);
            client.throttle().set_upstream_limit(limit);
        }
        self.settings
            .store_addresses(urls, &client.config().base_url);
    }

    /// Fetches the location's settings.
    pub(super) async fn location(&self, client: &Client) -> Result<LocationSettings, Fault> {
        let request = Request {
            class: RequestClass::Optional,
            ..self.request(client, "client/config", &[])
        };
        let read = |reply: &crate::http::Reply| {
            VppEnvelope::open(reply, &self.identity).and_then(|_| reply.object())
        };
        client.fetch(request, read).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_service_config_is_asked_for_every_five_minutes() {
        let settings = ServiceConfigCache::default();
        let start = Instant::now();
        let asked = [0, 299, 300, 301, 600]
            .map(|seconds| settings.start_refresh_if_due(start + Duration::from_secs(seconds)));
        assert_eq!(asked, [true, false, true, false, true]);
    }
}
