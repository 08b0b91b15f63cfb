//! The Fleetio source. The API version and the path together decide whether a list is paged by
//! cursor or by number. Not every combination is documented, so the style is first guessed, and
//! then corrected from the shape of the first reply.

mod endpoints;
mod envelope;
mod keys;
mod pager;
mod probe;

pub use keys::KIND;

use super::probe::ProbeFindings;
use super::{Account, CheckReport, Endpoint, Sink, Upstream, bad_credentials, unsupported};
use crate::config::Secret;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Request, build_url, secret_header};
use crate::plan::{Query, Traversal};
use crate::text::parse_instant;
use async_trait::async_trait;
use envelope::{parse_page, require_success};
use keys::ApiVersion;
use pager::{FleetioPager, Route, RouteStyle};
use parking_lot::Mutex;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use secrecy::ExposeSecret;
use std::collections::HashMap;
use std::sync::Arc;

struct Fleetio {
    headers: HeaderMap,
    version: ApiVersion,
    /// The route that is known to work for each endpoint, by name.
    routes: Mutex<HashMap<Arc<str>, Route>>,
}

/// Reads the API key (`token`) and the account token, and returns the account that they open.
fn open(token: &Secret, account_token: &Secret, version: ApiVersion) -> Result<Account, Fault> {
    let key = token.read_line().map_err(bad_credentials)?;
    let account = account_token.read_line().map_err(bad_credentials)?;
    let mut headers = HeaderMap::new();
    headers.insert(
        AUTHORIZATION,
        secret_header(&format!("Token {}", key.expose_secret()))?,
    );
    headers.insert("account-token", secret_header(account.expose_secret())?);
    // The version is always sent, because a rotated key may be pinned to another version.
    headers.insert(
        "x-api-version",
        HeaderValue::from_str(version.as_str()).map_err(|_| unsupported())?,
    );
    let upstream = Arc::new(Fleetio {
        headers,
        version,
        routes: Mutex::default(),
    });
    Ok(Account {
        upstream,
        identity: Arc::default(),
        secrets: vec![key, account],
        client_id: None,
    })
}

#[async_trait]
impl Upstream for Fleetio {
    async fn list(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        sink: &Sink,
    ) -> Result<Traversal, Fault> {
        match query {
            Query::All => {
                FleetioPager::new(self, client, sink, None)
                    .run(endpoint)
                    .await
            }
            Query::Rest(bookmarks) => {
                FleetioPager::new(self, client, sink, None)
                    .resume(endpoint, bookmarks)
                    .await
            }
            Query::Since(checkpoint) => {
                let time = self.recall_route(endpoint, checkpoint);
                let watermark = parse_instant(time).ok_or_else(|| {
                    Fault::new(Cause::QueryRejected, "the checkpoint is not a time")
                })?;
                FleetioPager::new(self, client, sink, Some(watermark))
                    .run(endpoint)
                    .await
            }
            Query::Matching(..) | Query::Ids(_) | Query::Children(_) => Err(unsupported()),
        }
    }

    fn selection(&self, _endpoint: &Endpoint) -> &str {
        self.version.as_str()
    }

    /// Reads the list of vehicles, because not every version has the route that describes a key.
    async fn check(&self, client: &Client) -> Result<CheckReport, Fault> {
        let route = self.expected_route(&endpoints::vehicles());
        let request = Request::get(
            build_url(&client.config().base_url, &route.path, &[]),
            &self.headers,
        );
        let fetched = client.fetch(request, |reply| {
            require_success(reply)?;
            parse_page(reply, None)?;
            Ok(())
        });

        let description = match fetched.await {
            Ok(()) => "key accepted",
            Err(fault) if fault.cause == Cause::Forbidden => {
                "key accepted, but it may not read vehicles"
            }
            Err(fault) => return Err(fault),
        };
        Ok(description.to_owned().into())
    }

    async fn probe(
        &self,
        client: &Client,
        enabled: &[Arc<Endpoint>],
        findings: &mut ProbeFindings,
    ) -> Result<(), Fault> {
        probe::probe(self, client, enabled, findings).await
    }
}

impl Fleetio {
    /// Returns the route that the endpoint is expected to have in this API version.
    fn expected_route(&self, endpoint: &Endpoint) -> Route {
        let path = if self.version.has_prefixes() {
            &endpoint.path
        } else {
            &*endpoint.name
        };
        let style = if self.version.has_cursors_for(&endpoint.name) {
            RouteStyle::Cursor
        } else {
            RouteStyle::Numbered
        };
        Route {
            path: path.to_owned(),
            style,
        }
    }

    /// Builds a checkpoint from the `watermark`. If the route is not the one that would be guessed,
    /// the API version and the route follow it, which saves a new process the wrong request.
    fn checkpoint(&self, endpoint: &Endpoint, route: &Route, watermark: String) -> String {
        if *route == self.expected_route(endpoint) {
            return watermark;
        }
        let version = self.version.as_str();
        format!("{watermark} {version} {} {}", route.path, route.style)
    }

    /// Returns the checkpoint's time. If the checkpoint also has a route for this API version, that
    /// route is remembered, unless the endpoint's route is already known.
    fn recall_route<'c>(&self, endpoint: &Endpoint, checkpoint: &'c str) -> &'c str {
        let words: Vec<&str> = checkpoint.split(' ').collect();
        if let [_, version, path, style] = words[..]
            && version == self.version.as_str()
            && let Ok(style) = style.parse()
        {
            self.routes
                .lock()
                .entry(endpoint.name.clone())
                .or_insert(Route {
                    path: path.to_owned(),
                    style,
                });
        }
        words.first().copied().unwrap_or_default()
    }
}
