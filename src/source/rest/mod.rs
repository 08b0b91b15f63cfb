//! Any REST API, as a config file declares it. A recipe is such a declaration, shipped as data.

mod auth;
mod declaration;
mod device;
mod keys;
mod pointer;
mod several;
mod tables;
mod walk;

pub use keys::KIND;

use super::probe::{Findings, Sample, Verdict};
use super::{Endpoint, Query, Sink, Upstream, unsupported};
use crate::fault::Fault;
use crate::http::Client;
use crate::paging::Listing;
use async_trait::async_trait;
use auth::Credentials;
use declaration::Declaration;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use walk::Walk;

struct Rest {
    credentials: Credentials,
    declared: Arc<BTreeMap<String, Declaration>>,
}

#[async_trait]
impl Upstream for Rest {
    async fn list(&self, client: &Client, endpoint: &Endpoint, query: &Query, sink: &Sink) -> Result<Listing, Fault> {
        match query {
            Query::All => self.walk(client, &endpoint.name, sink, None)?.run().await,
            Query::Since(mark) => self.walk(client, &endpoint.name, sink, Some(mark))?.run().await,
            Query::Rest(_) | Query::Matching(_) | Query::Ids(_) => Err(unsupported()),
        }
    }

    /// One line for each endpoint, on what its first page was understood to say.
    async fn check(&self, client: &Client) -> Result<String, Fault> {
        let (client, mut lines) = (client.clone().with_budget(u64::from(u32::MAX)), Vec::new());
        for (name, declared) in self.declared.iter().filter(|(_, declared)| declared.enabled != Some(false)) {
            let sample = Sample::of(&declared.endpoint(name));
            let page = self.walk(&client, name, &sample.sink, None)?.first_page().await;
            let page = page.map_err(|fault| fault.map_detail(|detail| format!("{name}: {detail}")))?;
            let total = page.total.map(|total| format!(" of {total}")).unwrap_or_default();
            let first = page.keys.first().map(|key| format!(", first key {key}")).unwrap_or_default();
            let next = page.next.map_or("no next request".to_owned(), |url| {
                format!("next request {}", &url[url::Position::BeforePath..])
            });
            lines.push(format!("{name}: {} records{total}{first}, {next}", page.keys.len()));
        }
        Ok(lines.join("\n"))
    }

    async fn probe(&self, client: &Client, enabled: &[Arc<Endpoint>], findings: &mut Findings) -> Result<(), Fault> {
        for endpoint in enabled {
            let (name, sample) = (&*endpoint.name, Sample::of(endpoint));
            let (unique, leads_on) =
                (format!("{name} each have a key of their own"), format!("the pages of {name} lead on"));
            let walk = self.walk(client, name, &sample.sink, None)?;
            let Some(first) = findings.or_unobserved(&unique, walk.first_page().await)? else { continue };
            let keys: BTreeSet<&String> = first.keys.iter().collect();
            findings.judge(
                keys.len() == first.keys.len(),
                unique,
                format!("{} keys in {} records", keys.len(), first.keys.len()),
            );
            match (first.next.clone(), first.total) {
                (Some(url), _) => match walk.page(url, true).await {
                    Err(fault) if fault.cause == crate::fault::Cause::Refused => {
                        findings.add(Verdict::Broken, leads_on, "the second repeats the first, or leads elsewhere");
                    }
                    second => {
                        let Some(second) = findings.or_unobserved(&leads_on, second)? else { continue };
                        findings.add(Verdict::Holds, leads_on, format!("{} more records", second.keys.len()));
                    }
                },
                (None, Some(total)) => {
                    findings.judge(total <= keys.len() as u64, leads_on, format!("one page, and a total of {total}"))
                }
                (None, None) => findings.add(Verdict::NotObservable, leads_on, "there is only one"),
            }
            if let Some(mark) = walk.beyond_every_record() {
                let filters = format!("{name} filter on the incremental parameter");
                let delta = self.walk(client, name, &sample.sink, Some(&mark))?.first_page().await;
                let Some(delta) = findings.or_unobserved(&filters, delta)? else { continue };
                findings.judge(delta.keys.is_empty(), filters, format!("{} records from far ahead", delta.keys.len()));
            }
        }
        Ok(())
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
