//! The source for version 2 of Apple's Apps and Books API. Every request must be a GET, because a
//! POST to `client/config` would replace the webhook of the organisation's MDM.

mod apps;
mod endpoints;
mod envelope;
mod keep_file;
mod keys;
mod low_at;
mod notification;
mod pager;
mod probe;
mod settings;
mod sql;

pub use keys::KIND;
pub use notification::Notification;

use super::apple::ContentToken;
use super::probe::ProbeFindings;
use super::{
    Account, Availability, CheckReport, Endpoint, Sink, TokenIdentity, Upstream, unsupported,
};
use crate::config::Secret;
use crate::fault::{Cause, Fault};
use crate::http::{Client, bearer_headers};
use crate::paging::numbered::versioned::{self, StagedPages};
use crate::plan::{Counts, Query, SyncMethod, Total, Traversal, TraversalEnd, TraversalLimit};
use async_trait::async_trait;
use endpoints::ASSETS;
use envelope::VppEnvelope;
use pager::{Params, filter_of};
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use std::collections::HashMap;
use std::sync::Arc;

/// The client for one Apps and Books location.
struct AppleVpp {
    token: ContentToken,
    headers: HeaderMap,
    identity: Arc<TokenIdentity>,
    lookup_custom_apps: bool,
    settings: settings::ServiceConfigCache,
}

fn open(token: &Secret, lookup_custom_apps: bool) -> Result<Account, Fault> {
    let token = ContentToken::read(token)?;
    let headers = bearer_headers(&token.encoded)?;
    let identity = Arc::new(TokenIdentity::expiring(token.expires_at()));
    Ok(Account {
        secrets: token.secrets(),
        client_id: None,
        identity: identity.clone(),
        upstream: Arc::new(AppleVpp {
            token,
            headers,
            identity,
            lookup_custom_apps,
            settings: settings::ServiceConfigCache::default(),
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
    ) -> Result<Traversal, Fault> {
        let filter = filter_of(endpoint, query);
        let params: Params = match query {
            Query::Children(_) => return Err(unsupported()),
            Query::Ids(ids) => return self.look_up_apps(client, ids, sink).await,
            // The optional endpoints are the subscriptions, which have cursors and no page numbers.
            Query::All if endpoint.availability == Availability::Optional => {
                return self.list_by_cursor(client, endpoint, sink).await;
            }
            Query::All | Query::Rest(_) => Vec::new(),
            Query::Since(version) => vec![("sinceVersionId", version.clone())],
            Query::Matching(..) => filter
                .iter()
                .map(|(column, value)| (column.field(), value.clone()))
                .collect(),
        };

        let is_filtered = matches!(query, Query::Matching(..));
        match self
            .list_by_index(client, endpoint, query, &params, sink)
            .await
        {
            // For users, "not found" proves that the id has no records. For assignments it proves
            // nothing, because a user who is not found may still hold a book.
            Err(fault) if fault.cause == Cause::NoSuchRecord && is_filtered => {
                let end = if endpoint.method() == SyncMethod::Sets {
                    TraversalEnd::Stable
                } else {
                    TraversalEnd::Rejected
                };
                Ok(Traversal::new(None, end, 1))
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

    async fn check(&self, client: &Client) -> Result<CheckReport, Fault> {
        self.indexed_page(client, &ASSETS, &Vec::new(), None, |_| Ok(()))
            .await?;

        // A read-only token may not be allowed to read the location's name.
        let location = self.location(client).await.unwrap_or_default();
        let name = location
            .location_name
            .as_deref()
            .or(self.token.organisation());
        let name = crate::text::one_line(name.unwrap_or("unnamed"), 150);
        let id = self.identity.location();
        let id = id.as_deref().unwrap_or("unknown");
        Ok(format!("location {name} (uId {id})").into())
    }

    async fn refresh(&self, client: &Client) {
        self.refresh_service_config(client).await;
    }

    async fn counts(&self, client: &Client) -> Result<Counts, Fault> {
        // This map has the same key as the table of assets. If the listing changes while it is read
        // and shows an asset twice, that asset is still counted once.
        let assets = &Mutex::new(HashMap::new());
        let read = |envelope: &VppEnvelope<'_>| {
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
        let fetch = |index| async move {
            let (page, ()) = self
                .indexed_page(client, &ASSETS, &Vec::new(), index, read)
                .await?;
            Ok(page)
        };
        versioned::traverse(
            client.config().max_concurrency,
            TraversalLimit::NONE,
            client.progress(),
            &StagedPages::default(),
            fetch,
        )
        .await?;

        // An app's count is the sum over its assets. It is unknown if any of their counts is.
        let mut counts = Counts::new();
        for ((id, _), count) in assets.lock().drain() {
            let sum = counts.entry(id).or_insert(Some(0));
            *sum = sum
                .zip(count)
                .and_then(|(sum, count)| sum.checked_add(count));
        }
        Ok(counts)
    }

    /// Computes the total from the sizes of the first and last pages, because no field states it.
    /// The result has a version only if both pages have the same version.
    async fn total(&self, client: &Client, endpoint: &Endpoint) -> Result<Total, Fault> {
        let size = |envelope: &VppEnvelope<'_>| Ok(envelope.record_count(endpoint));
        let (first, mut records) = self
            .indexed_page(client, endpoint, &Vec::new(), None, size)
            .await?;
        let mut version = first.version;

        if let Some(pages) = first.total
            && pages > 1
        {
            let last_index = pages - 1;
            let (last, last_size) = self
                .indexed_page(client, endpoint, &Vec::new(), Some(last_index), size)
                .await?;
            records = records.saturating_mul(last_index).saturating_add(last_size);
            if last.version != version {
                version = None;
            }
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
        findings: &mut ProbeFindings,
    ) -> Result<(), Fault> {
        probe::probe(self, client, enabled, findings).await
    }
}
