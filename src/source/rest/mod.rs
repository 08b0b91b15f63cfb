//! Any REST API, as a config file declares it. A recipe is such a declaration, shipped as data.

mod auth;
mod confirm;
mod declaration;
mod device;
mod disguise;
mod fixed;
mod hints;
mod keys;
mod locator;
mod login;
mod oauth;
mod page;
mod placeholders;
mod pointer;
mod setting;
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
use fixed::Fixed;
use std::collections::BTreeMap;
use std::sync::Arc;
use walk::{Asker, Walk};

struct Rest {
    credentials: Credentials,
    declared: Arc<BTreeMap<String, Declaration>>,
    /// Of those that are read.
    fixed: BTreeMap<String, Fixed>,
    endpoints: Vec<Arc<Endpoint>>,
}

#[async_trait]
impl Upstream for Rest {
    async fn list(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        sink: &Sink,
    ) -> Result<Listing, Fault> {
        let asker = self.asker(client, &endpoint.name)?;
        match query {
            Query::All => Walk::new(asker, sink, None).run().await,
            Query::Rest(bookmarks) => Walk::new(asker, sink, None).resume(bookmarks).await,
            Query::Since(mark) => Walk::new(asker, sink, Some(mark)).run().await,
            Query::Children(parent) => Walk::below(asker, sink, Some(parent))?.run().await,
            Query::Matching(key) => {
                let (_, id) = key.last().ok_or_else(unsupported)?;
                Ok(Listing::new(None, confirm::ask_after(asker, id).await?, 1))
            }
            Query::Ids(_) => Err(unsupported()),
        }
    }

    async fn check(&self, client: &Client) -> Result<Checked, Fault> {
        let (client, mut all) = (
            client.clone().with_budget(u64::from(u32::MAX)),
            Checked::default(),
        );
        let mut samples = trial::Samples::default();
        for endpoint in self
            .endpoints
            .iter()
            .filter(|endpoint| self.fixed.contains_key(&*endpoint.name))
        {
            let checked =
                trial::check(self.asker(&client, &endpoint.name)?, endpoint, &mut samples).await;
            let checked = checked.map_err(|fault| {
                fault.map_detail(|detail| format!("{}: {detail}", endpoint.name))
            })?;
            all.description += &(checked.description + "\n");
            all.warnings.extend(checked.warnings);
        }
        Ok(all)
    }

    async fn probe(
        &self,
        client: &Client,
        enabled: &[Arc<Endpoint>],
        findings: &mut Findings,
    ) -> Result<(), Fault> {
        let mut samples = trial::Samples::default();
        for endpoint in enabled {
            trial::probe(
                self.asker(client, &endpoint.name)?,
                endpoint,
                &mut samples,
                findings,
            )
            .await?;
        }
        Ok(())
    }

    fn selection(&self, endpoint: &Endpoint) -> &str {
        self.declared
            .get(&*endpoint.name)
            .map_or("", |declared| &declared.selection)
    }
}

impl Rest {
    fn asker<'a>(&'a self, client: &'a Client, name: &'a str) -> Result<Asker<'a>, Fault> {
        let (declared, fixed) = self
            .declared
            .get(name)
            .zip(self.fixed.get(name))
            .ok_or_else(unsupported)?;
        Ok(Asker {
            credentials: &self.credentials,
            client,
            name,
            declared,
            fixed,
        })
    }
}
