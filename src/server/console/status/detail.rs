//! One source on the status page, in full.

use super::{badge, problems, sync_button, token_expiry, when, worst};
use crate::server::Service;
use crate::source::Kind;
use crate::store::{ChangeLine, Freshness, RunLine, StoreError, Usage};
use crate::sync::SourceState;
use crate::text::{grouped, rough};
use maud::{Markup, html};
use std::sync::Arc;

const LINES: i64 = 8;
const BARS: i64 = 12;

pub struct Detail<'a> {
    /// Never empty.
    endpoints: &'a [Freshness],
    source: Option<Arc<SourceState>>,
    usage: Vec<Usage>,
    runs: Vec<RunLine>,
    changes: Vec<ChangeLine>,
}

impl<'a> Detail<'a> {
    pub async fn read(service: &Service, endpoints: &'a [Freshness]) -> Result<Self, StoreError> {
        let (store, name) = (&service.store, &endpoints[0].source);
        let sql = Kind::named(&endpoints[0].kind).map(|kind| &kind.sql);
        Ok(Self {
            endpoints,
            source: service.registry.source(name),
            usage: match sql.and_then(|sql| sql.usage) {
                Some(usage) => store.usage(name, usage, BARS).await?,
                None => Vec::new(),
            },
            runs: store.recent_runs(name, LINES).await?,
            changes: store.recent_changes(name, sql.map_or("c.key::text", |sql| sql.change_subject), LINES).await?,
        })
    }

    pub fn render(&self) -> Markup {
        let first = &self.endpoints[0];
        html! {
            section {
                div.heading {
                    h2 { (first.source) }
                    (badge(worst(self.endpoints)))
                    span.quiet {
                        (first.kind) (token_expiry(first))
                        @if let Some(until) = first.paused_until { " · paused by upstream until " (until.format("%F %T UTC")) }
                    }
                    (sync_button(&first.source))
                }
                (problems(self.endpoints))
                div.panels {
                    (self.endpoints())
                    (self.usage())
                    (self.runs())
                    (self.changes())
                }
            }
        }
    }

    fn endpoints(&self) -> Markup {
        html! {
            div {
                h3 { "Endpoints" }
                table {
                    tr { th { "Endpoint" } th { "State" } th.number { "Rows" } th.number { "Synced" } }
                    @for endpoint in self.endpoints {
                        tr {
                            td.wrap { (endpoint.endpoint.replace('_', " ")) }
                            td title=[&endpoint.last_error] { @if endpoint.running { (self.progress(endpoint)) } @else { (badge(endpoint.state)) } }
                            td.number { (endpoint.row_count.map(grouped).unwrap_or_default()) }
                            td.number { (when(endpoint.last_success_at)) }
                        }
                    }
                }
            }
        }
    }

    /// Only the replica that has the source knows how far it has come.
    fn progress(&self, endpoint: &Freshness) -> Markup {
        let progress = self.source.as_ref().and_then(|source| source.progress(&endpoint.endpoint));
        html! {
            @match progress.filter(|(read, expected)| read < expected) {
                Some((read, expected)) => { progress value=(read) max=(expected) {} span.quiet { " " (read) "/" (expected) } }
                None => span.badge { "syncing" },
            }
        }
    }

    fn usage(&self) -> Markup {
        html! {
            @if let Some(first) = self.usage.first() {
                div {
                    h3 {
                        "Licence usage "
                        @if first.assets > self.usage.len() as i64 {
                            span.quiet { "fullest " (self.usage.len()) " of " (grouped(first.assets)) }
                        }
                    }
                    table {
                        @for asset in &self.usage {
                            @let used = asset.assigned_count.unwrap_or(0);
                            tr {
                                td.wrap { (asset.name) }
                                td.bar {
                                    @if let Some(total) = asset.total_count.filter(|total| *total > 0) {
                                        progress.full[used >= total - total / 10] value=(used) max=(total) {}
                                    }
                                }
                                td.number { (grouped(used)) " / " (asset.total_count.map_or_else(|| "unlimited".to_owned(), grouped)) }
                            }
                        }
                    }
                }
            }
        }
    }

    fn runs(&self) -> Markup {
        html! {
            div {
                h3 { "Recent runs" }
                table {
                    @for run in &self.runs {
                        @let took = run.finished_at.and_then(|end| (end - run.started_at).to_std().ok());
                        tr title={ (run.requests) " requests" } {
                            td.wrap { (run.endpoint.replace('_', " ")) " " span.quiet { (run.mode) } }
                            td {
                                @if run.outcome == "success" { "+" (grouped(run.inserted)) " ~" (grouped(run.updated)) " −" (grouped(run.deleted)) }
                                @else { span class={ "badge " (run.outcome) } { (run.outcome) } }
                            }
                            td.number.wide { (took.map(rough).unwrap_or_default()) }
                            td.number { (when(Some(run.started_at))) }
                        }
                    }
                }
            }
        }
    }

    fn changes(&self) -> Markup {
        html! {
            div {
                h3 { "Recent changes" }
                @if self.changes.is_empty() { p.quiet { "None since the first load." } }
                table {
                    @for change in &self.changes {
                        tr {
                            td { span class={ "badge " (change.op) } { (change.op) } }
                            td.wrap { (change.subject) " " span.quiet { (change.endpoint.replace('_', " ")) } }
                            td.number { (when(Some(change.changed_at))) }
                        }
                    }
                }
            }
        }
    }
}
