//! Apple's Apps and Books API, version 2. Every request is a GET: a POST to `client/config` would
//! replace the webhook of the organisation's MDM.

mod apps;
mod endpoints;
mod envelope;
mod keys;
mod notification;
mod probe;
mod settings;
mod sql;

pub use keys::KIND;
pub use notification::Notification;

use super::apple::{ContentToken, as_query_fault};
use super::probe::Findings;
use super::{
    Account, Availability, Checked, Endpoint, Identity, Query, Sink, Upstream, read_bookmark,
    unsupported,
};
use crate::config::Secret;
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{Client, Expect, Request, address, secret_header, with_query};
use crate::paging::chained::{self, Begin, Order};
use crate::paging::numbered::stated::{self, Resumed};
use crate::paging::{Listing, Page};
use crate::plan::{Counts, End, Limit, Method, Total};
use crate::table::Rows;
use async_trait::async_trait;
use endpoints::ASSETS;
use envelope::Envelope;
use parking_lot::Mutex;
use reqwest::header::{AUTHORIZATION, HeaderMap};
use secrecy::ExposeSecret;
use std::collections::HashMap;
use std::sync::Arc;

type Params<'a> = Vec<(&'a str, String)>;

struct AppleVpp {
    token: ContentToken,
    headers: HeaderMap,
    identity: Arc<Identity>,
    lookup_custom_apps: bool,
    settings: settings::Settings,
}

fn open(token: &Secret, lookup_custom_apps: bool) -> Result<Account, Fault> {
    let token = ContentToken::read(token)?;
    let bearer = secret_header(&format!("Bearer {}", token.encoded.expose_secret()))?;
    let identity = Arc::new(Identity::expiring(token.expires_at()));
    Ok(Account {
        secrets: token.secrets(),
        identity: identity.clone(),
        upstream: Arc::new(AppleVpp {
            token,
            headers: HeaderMap::from_iter([(AUTHORIZATION, bearer)]),
            identity,
            lookup_custom_apps,
            settings: settings::Settings::default(),
        }),
    })
}

#[async_trait]
impl Upstream for AppleVpp {
    async fn list(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        sink: &Sink,
    ) -> Result<Listing, Fault> {
        let params: Params = match query {
            Query::Children(_) => return Err(super::unsupported()),
            Query::Ids(ids) => return self.look_up_apps(client, ids, sink).await,
            Query::All if endpoint.availability == Availability::Optional => {
                let fetch =
                    |cursor, expect| self.cursor_page(client, endpoint, (cursor, expect), sink);
                let first = Begin::With(fetch(None, Expect::Anything).await?);
                let (fetch, keep) = (
                    |cursor, expect| fetch(Some(cursor), expect),
                    |rows, _| sink.send(rows),
                );
                return chained::walk((Order::Unknown, &sink.earlier), first, fetch, keep).await;
            }
            Query::All | Query::Rest(_) => Vec::new(),
            Query::Since(version) => vec![("sinceVersionId", version.clone())],
            Query::Matching(filter) => filter
                .iter()
                .map(|(column, value)| (column.field(), value.clone()))
                .collect(),
        };
        let bookmarks = if let Query::Rest(bookmarks) = query {
            bookmarks.as_slice()
        } else {
            &[]
        };
        let resumed: Resumed = bookmarks
            .iter()
            .map(|bookmark| read_bookmark(bookmark))
            .collect::<Result<_, _>>()?;
        let (params, resumed) = (&params, &resumed);
        let walked = stated::walk(
            client.config().max_concurrency,
            sink.limit,
            client.progress(),
            resumed,
            |index| async move {
                let read = |envelope: &Envelope<'_>| rows(envelope, endpoint, query, sink);
                let (page, rows) = self
                    .indexed_page(client, endpoint, params, index, read)
                    .await?;
                let index = index.unwrap_or(0);
                if !resumed.has(index) {
                    sink.send_with(rows, page.bookmark(index).filter(|_| params.is_empty()))
                        .await?;
                }
                Ok(page)
            },
        )
        .await;
        match walked {
            // Of an assignment it says nothing: a user who is not found may still hold a book.
            Err(fault)
                if fault.cause == Cause::NoSuchRecord && matches!(query, Query::Matching(_)) =>
            {
                let end = if endpoint.method() == Method::Sets {
                    End::Stable
                } else {
                    End::Refused
                };
                Ok(Listing::new(None, end, 1))
            }
            other => other,
        }
    }

    fn selection(&self, endpoint: &Endpoint) -> &str {
        if endpoint.is_lookup() && self.lookup_custom_apps {
            "with custom apps"
        } else {
            ""
        }
    }

    async fn check(&self, client: &Client) -> Result<Checked, Fault> {
        self.indexed_page(client, &ASSETS, &Vec::new(), None, |_| Ok(()))
            .await?;
        // A read-only token may not be allowed the location's name.
        let name = self
            .location(client)
            .await
            .ok()
            .and_then(|location| location.location_name);
        let name = name
            .as_deref()
            .or(self.token.organisation())
            .unwrap_or("unnamed");
        let name = crate::text::one_line(name, 150);
        Ok(format!(
            "location {name} (uId {})",
            self.identity.location().as_deref().unwrap_or("unknown")
        )
        .into())
    }

    async fn refresh(&self, client: &Client) {
        self.refresh_service_config(client).await;
    }

    async fn counts(&self, client: &Client) -> Result<Counts, Fault> {
        // Keyed as the assets are, so that one that a moving listing shows twice counts once.
        let assets = &Mutex::new(HashMap::new());
        let read = |envelope: &Envelope<'_>| {
            for asset in envelope.records(&ASSETS) {
                let asset = asset?;
                let text = |field| asset.text(field).map(String::from);
                let id =
                    text("adamId").ok_or_else(|| Fault::not_a_page("an asset has no adamId"))?;
                let count = text("assignedCount").and_then(|count| count.parse::<i64>().ok());
                assets.lock().insert((id, text("pricingParam")), count);
            }
            Ok(())
        };
        stated::walk(
            client.config().max_concurrency,
            Limit::NONE,
            client.progress(),
            &Resumed::default(),
            |index| async move {
                Ok(self
                    .indexed_page(client, &ASSETS, &Vec::new(), index, read)
                    .await?
                    .0)
            },
        )
        .await?;
        let mut counts = Counts::new();
        for ((id, _), count) in assets.lock().drain() {
            let sum = counts.entry(id).or_insert(Some(0));
            *sum = sum
                .zip(count)
                .and_then(|(sum, count)| sum.checked_add(count));
        }
        Ok(counts)
    }

    /// From the first page and the last, as no field gives the total.
    async fn total(&self, client: &Client, endpoint: &Endpoint) -> Result<Total, Fault> {
        let size = |envelope: &Envelope<'_>| Ok(envelope.record_count(endpoint));
        let (first, mut records) = self
            .indexed_page(client, endpoint, &Vec::new(), None, size)
            .await?;
        let mut version = first.version;
        if let Some(last_index) = first
            .total
            .filter(|pages| *pages > 1)
            .map(|pages| pages - 1)
        {
            let (last, rest) = self
                .indexed_page(client, endpoint, &Vec::new(), Some(last_index), size)
                .await?;
            records = records.saturating_mul(last_index).saturating_add(rest);
            version = version.filter(|version| last.version.as_ref() == Some(version));
        }
        Ok(Total {
            version,
            records: i64::try_from(records).map_err(|_| unsupported())?,
        })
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

impl AppleVpp {
    fn request(&self, client: &Client, path: &str, params: &[(&str, String)]) -> Request {
        let url = self
            .settings
            .address(path)
            .unwrap_or_else(|| address(&client.config().base_url, path, &[]));
        let expect = if params.iter().any(|(name, _)| *name == "pageIndex") {
            Expect::Promised
        } else {
            Expect::Anything
        };
        Request {
            expect,
            ..Request::get(with_query(url, params), &self.headers)
        }
    }

    async fn indexed_page<T: Send>(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        params: &Params<'_>,
        index: Option<u64>,
        read: impl Fn(&Envelope<'_>) -> Result<T, Fault> + Send + Sync,
    ) -> Result<(stated::Page, T), Fault> {
        let starts_query = index.is_none() && !params.is_empty();
        let params: Params = params
            .iter()
            .cloned()
            .chain(index.map(|index| ("pageIndex", index.to_string())))
            .collect();
        let fetch = || {
            client.fetch(self.request(client, &endpoint.path, &params), |reply| {
                let envelope = Envelope::open(reply, &self.identity)?;
                Ok((envelope.indexed_page(endpoint, index)?, read(&envelope)?))
            })
        };
        let (tried, mut fetched) = (self.settings.address(&endpoint.path), fetch().await);
        if fetched
            .as_ref()
            .is_err_and(|fault| matches!(fault.cause, Cause::NotFound | Cause::Moved))
        {
            self.read_service_config(client).await;
            if self.settings.address(&endpoint.path) != tried {
                fetched = fetch().await;
            }
        }
        fetched.map_err(|fault| {
            if starts_query {
                as_query_fault(fault)
            } else {
                fault
            }
        })
    }

    async fn cursor_page(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        (cursor, expect): (Option<String>, Expect),
        sink: &Sink,
    ) -> Result<chained::Answer<Rows>, Fault> {
        let params: Params = cursor
            .map(|cursor| ("cursor", cursor))
            .into_iter()
            .collect();
        let fetched = client.fetch(
            Request {
                expect,
                ..self.request(client, &endpoint.path, &params)
            },
            |reply| {
                let envelope = Envelope::open(reply, &self.identity).map_err(|fault| {
                    if params.is_empty() {
                        as_not_offered(fault)
                    } else {
                        fault
                    }
                })?;
                let (version, onward) = envelope.cursor_page(endpoint)?;
                Ok((
                    Page {
                        version,
                        ..Page::of(rows(&envelope, endpoint, &Query::All, sink)?)
                    },
                    onward,
                ))
            },
        );
        fetched.await
    }
}

/// Apple may match a filter more loosely than we do. What it adds belongs to another listing.
fn rows(
    envelope: &Envelope<'_>,
    endpoint: &Endpoint,
    query: &Query,
    sink: &Sink,
) -> Result<Rows, Fault> {
    let filter = if let Query::Matching(filter) = query {
        filter.as_slice()
    } else {
        &[]
    };
    let mut rows = sink.rows();
    for record in envelope.records(endpoint) {
        let record = record?;
        if filter.iter().all(|(column, value)| {
            record
                .text(column.field())
                .is_none_or(|text| text == *value)
        }) {
            rows.push(record)?;
        }
    }
    Ok(rows)
}

/// Apple does not say what a location without subscriptions, or a read-only token, is answered.
/// A token that is really invalid shows on the other endpoints.
fn as_not_offered(fault: Fault) -> Fault {
    match fault.cause {
        Cause::NotFound
        | Cause::Forbidden
        | Cause::Rejected
        | Cause::Token(TokenFault::Invalid) => fault
            .into_cause(Cause::NotOffered)
            .map_detail(|detail| format!("not offered to this location: {detail}")),
        _ => fault,
    }
}
