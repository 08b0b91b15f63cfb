//! Apple Business and Apple School Manager: the devices that an organisation owns, their servers and their warranty.

mod api;
mod endpoints;
mod grant;
mod keys;
mod probe;

pub use keys::KIND;

use super::probe::Findings;
use super::{Account, Checked, Endpoint, Query, Sink, Upstream, unsupported};
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, Reply, TokenHolder, address};
use crate::paging::Listing;
use crate::plan::End;
use api::{Api, segment};
use async_trait::async_trait;
use endpoints::{COVERAGE, DEVICES};
use grant::{ApiAccount, Grant};
use std::sync::Arc;

fn open(account: &ApiAccount) -> Result<Account, Fault> {
    let (grant, pem) = Grant::read(account)?;
    let secrets = vec![pem, account.client_id.as_str().into()];
    Ok(Account {
        upstream: Arc::new(Api(TokenHolder::new(grant))),
        identity: Arc::default(),
        secrets,
    })
}

#[async_trait]
impl Upstream for Api {
    async fn list(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        sink: &Sink,
    ) -> Result<Listing, Fault> {
        let listed = match query {
            Query::All => self.walk(client, &endpoint.path, "", sink).await,
            Query::Children(parent) => {
                let id = segment(parent.values.iter().flatten().next().unwrap_or(&parent.id));
                let id = id.ok_or_else(|| {
                    Fault::new(Cause::Rejected, "its id cannot be part of a path")
                })?;
                self.walk(
                    client,
                    &endpoint.path.replace("{id}", &id),
                    &parent.id,
                    sink,
                )
                .await
            }
            Query::Matching(key) => {
                let (_, serial_number) = key.first().ok_or_else(unsupported)?;
                return Ok(Listing::new(
                    None,
                    self.ask_after(client, serial_number).await?,
                    1,
                ));
            }
            _ => return Err(unsupported()),
        };
        match listed {
            // So Apple answers for a device with no plan.
            Err(fault) if fault.cause == Cause::NoSuchRecord && &*endpoint.name == COVERAGE => {
                Ok(Listing::new(None, End::Unproven, 1))
            }
            Err(fault) if fault.cause == Cause::NoSuchRecord => {
                Err(fault.into_cause(Cause::NotFound))
            }
            other => other,
        }
    }

    async fn check(&self, client: &Client) -> Result<Checked, Fault> {
        let url = address(
            &client.config().base_url,
            DEVICES,
            &[("limit", "1".to_owned())],
        );
        let is_list = |reply: &Reply| {
            reply.object::<serde_json::Value>()?["data"]
                .as_array()
                .map(drop)
                .ok_or_else(|| Fault::not_a_page("it has no `data`"))
        };
        self.get(client, url, Expect::Anything, is_list).await?;
        Ok("the API account is accepted, and may list devices"
            .to_owned()
            .into())
    }

    async fn probe(
        &self,
        client: &Client,
        _enabled: &[Arc<Endpoint>],
        findings: &mut Findings,
    ) -> Result<(), Fault> {
        probe::probe(self, client, findings).await
    }
}
