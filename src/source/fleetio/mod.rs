//! Fleetio. The API version and the path together decide whether a list pages by cursor or by
//! number, and not every pair is documented, so the shape of the first reply has the last word.

mod endpoints;
mod keys;
mod probe;
mod walk;

pub use keys::KIND;

use super::probe::Findings;
use super::{Account, Checked, Endpoint, Query, Sink, Upstream, bad_credentials, unsupported};
use crate::config::Secret;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Request, address, secret_header};
use crate::paging::Listing;
use crate::text::parse_instant;
use async_trait::async_trait;
use keys::ApiVersion;
use parking_lot::Mutex;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use secrecy::ExposeSecret;
use std::collections::HashMap;
use std::sync::Arc;
use walk::{Route, Style, Walk, accept, open_page};

struct Fleetio {
    headers: HeaderMap,
    version: ApiVersion,
    /// What the replies have taught us, by endpoint.
    routes: Mutex<HashMap<Arc<str>, Route>>,
}

fn open(token: &Secret, account_token: &Secret, version: ApiVersion) -> Result<Account, Fault> {
    let (key, account) = (
        token.read_line().map_err(bad_credentials)?,
        account_token.read_line().map_err(bad_credentials)?,
    );
    let mut headers = HeaderMap::new();
    headers.insert(
        AUTHORIZATION,
        secret_header(&format!("Token {}", key.expose_secret()))?,
    );
    headers.insert("account-token", secret_header(account.expose_secret())?);
    // Always sent, as a rotated key may be pinned to another version.
    headers.insert(
        "x-api-version",
        HeaderValue::from_str(&version.0).map_err(|_| unsupported())?,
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
    ) -> Result<Listing, Fault> {
        match query {
            Query::All => Walk::new(self, client, sink, None).run(endpoint).await,
            Query::Rest(bookmarks) => {
                Walk::new(self, client, sink, None)
                    .resume(endpoint, bookmarks)
                    .await
            }
            Query::Since(checkpoint) => {
                let mark =
                    parse_instant(self.recall_route(endpoint, checkpoint)).ok_or_else(|| {
                        Fault::new(Cause::QueryRejected, "the checkpoint is not a time")
                    })?;
                Walk::new(self, client, sink, Some(mark))
                    .run(endpoint)
                    .await
            }
            Query::Matching(_) | Query::Ids(_) | Query::Children(_) => Err(unsupported()),
        }
    }

    fn selection(&self, _endpoint: &Endpoint) -> &str {
        &self.version.0
    }

    /// Reads a list, as the route that describes a key is not in every version.
    async fn check(&self, client: &Client) -> Result<Checked, Fault> {
        let route = self.first_guess(&endpoints::vehicles());
        let request = Request::get(
            address(&client.config().base_url, &route.path, &[]),
            &self.headers,
        );
        match client
            .fetch(request, |reply| {
                accept(reply).and_then(|()| open_page(reply, None).map(drop))
            })
            .await
        {
            Ok(()) => Ok("key accepted".to_owned().into()),
            Err(fault) if fault.cause == Cause::Forbidden => {
                Ok("key accepted, but it may not read vehicles"
                    .to_owned()
                    .into())
            }
            Err(fault) => Err(fault),
        }
    }

    async fn probe(
        &self,
        client: &Client,
        enabled: &[Arc<Endpoint>],
        findings: &mut Findings,
    ) -> Result<(), Fault> {
        probe::probe(self, client, enabled, findings).await
    }
}

impl Fleetio {
    fn first_guess(&self, endpoint: &Endpoint) -> Route {
        let path = if self.version.has_prefixes() {
            &endpoint.path
        } else {
            &*endpoint.name
        };
        let style = if self.version.has_cursors_for(&endpoint.name) {
            Style::Cursor
        } else {
            Style::Numbered
        };
        Route {
            path: path.to_owned(),
            style,
        }
    }

    /// The time, and after it a route that a new process would not guess, to spare it that request.
    fn checkpoint(&self, endpoint: &Endpoint, route: &Route, mark: String) -> String {
        if *route == self.first_guess(endpoint) {
            return mark;
        }
        format!("{mark} {} {} {}", self.version.0, route.path, route.style)
    }

    /// Gives the checkpoint's time.
    fn recall_route<'c>(&self, endpoint: &Endpoint, checkpoint: &'c str) -> &'c str {
        let words: Vec<&str> = checkpoint.split(' ').collect();
        if let [_, version, path, style] = words[..]
            && let (true, Ok(style)) = (version == self.version.0, style.parse())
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
