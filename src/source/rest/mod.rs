//! Any REST API, as a config file declares it. A recipe is such a declaration, shipped as data.

mod auth;
mod confirm;
mod declaration;
mod device;
mod hints;
mod keys;
mod locator;
mod oauth;
mod page;
mod pointer;
mod query;
mod several;
mod tables;
mod trial;
mod walk;

pub use keys::KIND;

use super::probe::Findings;
use super::{Checked, Endpoint, Query, Sink, Upstream, unsupported};
use crate::fault::Fault;
use crate::http::Client;
use crate::paging::Listing;
use async_trait::async_trait;
use auth::Credentials;
use declaration::Declaration;
use std::collections::BTreeMap;
use std::sync::Arc;
use walk::Walk;

struct Rest {
    credentials: Credentials,
    declared: Arc<BTreeMap<String, Declaration>>,
}

#[async_trait]
impl Upstream for Rest {
    async fn list(&self, client: &Client, endpoint: &Endpoint, query: &Query, sink: &Sink) -> Result<Listing, Fault> {
        let walk = |since| self.walk(client, &endpoint.name, sink, since);
        match query {
            Query::All => walk(None)?.run().await,
            Query::Rest(bookmarks) => walk(None)?.resume(bookmarks).await,
            Query::Since(mark) => walk(Some(mark))?.run().await,
            Query::Matching(key) => {
                let (declared, (_, id)) = self.declared.get(&*endpoint.name).zip(key.last()).ok_or_else(unsupported)?;
                Ok(Listing::new(None, confirm::ask_after(&self.credentials, client, declared, id).await?, 1))
            }
            Query::Ids(_) => Err(unsupported()),
        }
    }

    async fn check(&self, client: &Client) -> Result<Checked, Fault> {
        let (client, mut all) = (client.clone().with_budget(u64::from(u32::MAX)), Checked::default());
        for (name, declared) in self.declared.iter().filter(|(_, declared)| declared.is_read()) {
            let checked = trial::check(self, &client, name, declared).await;
            let checked = checked.map_err(|fault| fault.map_detail(|detail| format!("{name}: {detail}")))?;
            all.description += &(checked.description + "\n");
            all.warnings.extend(checked.warnings);
        }
        Ok(all)
    }

    async fn probe(&self, client: &Client, enabled: &[Arc<Endpoint>], findings: &mut Findings) -> Result<(), Fault> {
        for endpoint in enabled {
            trial::probe(self, client, endpoint, findings).await?;
        }
        Ok(())
    }

    fn selection(&self, endpoint: &Endpoint) -> &str {
        self.declared.get(&*endpoint.name).map_or("", |declared| &declared.selection)
    }
}

impl Rest {
    fn walk<'a>(
        &'a self,
        client: &'a Client,
        name: &'a str,
        sink: &'a Sink,
        since: Option<&'a str>,
    ) -> Result<Walk<'a>, Fault> {
        Ok(Walk::new(&self.credentials, client, (name, self.declared.get(name).ok_or_else(unsupported)?), sink, since))
    }
}
