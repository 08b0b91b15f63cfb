//! Mirrors any REST API that a config file declares. A recipe is a declaration that ships with
//! pagemirror as a TOML file.

mod auth;
mod check;
mod confirm;
mod declaration;
mod device;
mod hierarchy;
mod hints;
mod ignore;
mod keys;
mod locator;
mod login;
mod oauth;
mod one_or_many;
mod page;
mod pager;
mod placeholders;
mod pointer;
mod probe;
mod recipe;
mod record_key;

mod request_template;
mod samples;
mod setting;
mod stored_position;
mod tables;
mod validation;

pub use keys::KIND;

use super::probe::ProbeFindings;
use super::{CheckReport, Endpoint, Sink, Upstream, unsupported};
use crate::fault::Fault;
use crate::http::Client;
use crate::plan::{Existence, Key, Query, Traversal};
use async_trait::async_trait;
use auth::RestCredentials;
use declaration::Declaration;
use pager::{EndpointContext, RestPager};
use request_template::RequestTemplate;
use samples::Samples;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A declared source whose secrets have been read, so that it is ready to send requests.
struct RestUpstream {
    credentials: RestCredentials,
    /// The declaration of every endpoint, by name.
    declared: Arc<BTreeMap<String, Declaration>>,
    /// The request template of each endpoint that is switched on, by name.
    templates: BTreeMap<String, RequestTemplate>,
    /// Every endpoint. A child comes after its parent.
    endpoints: Vec<Arc<Endpoint>>,
}

#[async_trait]
impl Upstream for RestUpstream {
    async fn list(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        sink: &Sink,
    ) -> Result<Traversal, Fault> {
        let context = self.context(client, &endpoint.name)?;
        match query {
            Query::All => RestPager::new(context, sink, None).run().await,
            Query::Rest(bookmarks) => RestPager::new(context, sink, None).resume(bookmarks).await,
            Query::Since(watermark) => RestPager::new(context, sink, Some(watermark)).run().await,
            Query::Children(parent) => {
                RestPager::for_parent(context, sink, Some(parent))?
                    .run()
                    .await
            }
            Query::Matching(..) | Query::Ids(_) => Err(unsupported()),
        }
    }

    async fn look_up(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        key: &Key,
    ) -> Result<Existence, Fault> {
        let id = key.last().ok_or_else(unsupported)?;
        confirm::look_up(self.context(client, &endpoint.name)?, id).await
    }

    async fn check(&self, client: &Client) -> Result<CheckReport, Fault> {
        let client = client.clone().with_budget(u64::from(u32::MAX));
        let mut all = CheckReport::default();
        let mut samples = Samples::default();

        for endpoint in &self.endpoints {
            let is_switched_on = self.templates.contains_key(&*endpoint.name);
            if !is_switched_on {
                continue;
            }

            let context = self.context(&client, &endpoint.name)?;
            let checked = check::check(context, endpoint, &mut samples).await;
            let checked = checked.map_err(|fault| {
                fault.map_detail(|detail| format!("{}: {detail}", endpoint.name))
            })?;
            all.description += &(checked.description + "\n");
            all.warnings.extend(checked.warnings);
        }
        // The report quotes keys and the names of fields, which upstream chooses.
        let redactor = client.secrets().redactor();
        Ok(CheckReport {
            description: redactor.message(&all.description),
            warnings: all.warnings.iter().map(|it| redactor.message(it)).collect(),
        })
    }

    async fn probe(
        &self,
        client: &Client,
        enabled: &[Arc<Endpoint>],
        findings: &mut ProbeFindings,
    ) -> Result<(), Fault> {
        let mut samples = Samples::default();
        for endpoint in enabled {
            let context = self.context(client, &endpoint.name)?;
            probe::probe(context, endpoint, &mut samples, findings).await?;
        }
        Ok(())
    }

    fn selection(&self, endpoint: &Endpoint) -> &str {
        self.declared
            .get(&*endpoint.name)
            .map_or("", |declared| &declared.selection)
    }
}

impl RestUpstream {
    /// Gathers what is needed to send requests for the endpoint `name`. Fails if that endpoint is
    /// unknown or switched off.
    fn context<'a>(
        &'a self,
        client: &'a Client,
        name: &'a str,
    ) -> Result<EndpointContext<'a>, Fault> {
        let declared = self.declared.get(name).ok_or_else(unsupported)?;
        let template = self.templates.get(name).ok_or_else(unsupported)?;
        Ok(EndpointContext {
            credentials: &self.credentials,
            client,
            name,
            declared,
            template,
        })
    }
}
