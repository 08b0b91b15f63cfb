//! The source for Apple Business and Apple School Manager. It mirrors the devices that an
//! organisation owns, the MDM servers that they are assigned to, and their warranties.

mod api;
mod endpoints;
mod grant;
mod keys;
mod probe;

pub use keys::KIND;

use super::probe::ProbeFindings;
use super::{Account, CheckReport, Endpoint, Sink, Upstream, unsupported};
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, Reply, TokenCache, build_url};
use crate::plan::{Existence, Key, Query, Traversal, TraversalEnd};
use api::{AppleBusiness, path_segment};
use async_trait::async_trait;
use endpoints::{COVERAGE, DEVICES_PATH};
use grant::ApiAccount;
use std::sync::Arc;

fn open(account: &ApiAccount) -> Result<Account, Fault> {
    let (grant, pem) = account.open()?;
    let secrets = vec![pem, account.client_id.as_str().into()];
    Ok(Account {
        upstream: Arc::new(AppleBusiness {
            access_token: TokenCache::new(grant),
        }),
        identity: Arc::default(),
        secrets,
        client_id: Some(account.client_id.as_str().into()),
    })
}

/// Returns whether `query` asks for the devices of a server that Apple lists as deleted.
fn is_deleted_server(query: &Query) -> bool {
    let Query::Children(parent) = query else {
        return false;
    };
    matches!(&parent.values[..], [_id, Some(status)] if status == "DELETED")
}

/// Apple does not document its answer for the devices of a deleted server, so any of these will do.
fn is_final_rejection(fault: &Fault) -> bool {
    matches!(
        fault.cause,
        Cause::NoSuchRecord | Cause::Rejected | Cause::Forbidden
    )
}

#[async_trait]
impl Upstream for AppleBusiness {
    async fn list(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        sink: &Sink,
    ) -> Result<Traversal, Fault> {
        let traversal = match query {
            Query::All => self.traverse(client, &endpoint.path, "", sink).await,
            Query::Children(parent) => {
                // The path takes the parent's `id` field, or its key if it has no such field.
                let id = parent
                    .values
                    .first()
                    .and_then(Option::as_ref)
                    .unwrap_or(&parent.id);
                let id = path_segment(id).ok_or_else(|| {
                    Fault::new(Cause::Rejected, "its id cannot be part of a path")
                })?;
                let path = endpoint.path.replace("{id}", &id);
                self.traverse(client, &path, &parent.id, sink).await
            }
            _ => return Err(unsupported()),
        };

        match traversal {
            Err(fault) if is_deleted_server(query) && is_final_rejection(&fault) => {
                Ok(Traversal::new(None, TraversalEnd::Unproven, 1))
            }
            // Apple answers 404 for the coverage of a device that has no plan.
            Err(fault) if fault.cause == Cause::NoSuchRecord && &*endpoint.name == COVERAGE => {
                Ok(Traversal::new(None, TraversalEnd::Unproven, 1))
            }
            Err(fault) if fault.cause == Cause::NoSuchRecord => {
                Err(fault.with_cause(Cause::NotFound))
            }
            other => other,
        }
    }

    async fn look_up(
        &self,
        client: &Client,
        _endpoint: &Endpoint,
        key: &Key,
    ) -> Result<Existence, Fault> {
        let serial_number = key.first().ok_or_else(unsupported)?;
        self.look_up_device(client, serial_number).await
    }

    async fn check(&self, client: &Client) -> Result<CheckReport, Fault> {
        let query = [("limit", "1".to_owned())];
        let url = build_url(&client.config().base_url, DEVICES_PATH, &query);
        let require_list = |reply: &Reply| {
            let body: serde_json::Value = reply.object()?;
            if !body["data"].is_array() {
                return Err(Fault::not_a_page("it has no `data`"));
            }
            Ok(())
        };
        self.get(client, url, Expect::Anything, require_list)
            .await?;

        let description = "the API account is accepted, and may list devices";
        Ok(description.to_owned().into())
    }

    async fn probe(
        &self,
        client: &Client,
        _enabled: &[Arc<Endpoint>],
        findings: &mut ProbeFindings,
    ) -> Result<(), Fault> {
        probe::probe(self, client, findings).await
    }
}
