//! One source on the status page, in full.

use super::notices::{problems, sync_button, token_expiry};
use crate::licences::assets::{self, Asset, Order, Sort};
use crate::licences::{self, Part, Window};
use crate::server::Service;
use crate::server::console::freshness::worst;
use crate::server::console::links::Links;
use crate::server::console::parts::{badge, limited, number, share, when};
use crate::source::Kind;
use crate::store::{ChangeLine, Freshness, Reader, RunLine, StoreError};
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
    links: &'a Links,
    usage: Option<Part<Asset>>,
    runs: Vec<RunLine>,
    changes: Vec<ChangeLine>,
}

impl<'a> Detail<'a> {
    pub async fn read(
        service: &Service,
        reader: &mut Reader,
        links: &'a Links,
        endpoints: &'a [Freshness],
    ) -> Result<Self, StoreError> {
        let Freshness {
            source: name, kind, ..
        } = &endpoints[0];
        let subject = Kind::named(kind).map_or("c.key::text", |kind| kind.sql.change_subject);
        let usage = if kind == licences::KIND {
            Some(
                assets::list(
                    reader,
                    std::slice::from_ref(name),
                    false,
                    Order::by(Sort::Share),
                    Window::first(BARS),
                )
                .await?,
            )
        } else {
            None
        };
        Ok(Self {
            endpoints,
            source: service.registry.source(name),
            links,
            usage,
            runs: reader.recent_runs(name, LINES).await?,
            changes: reader.recent_changes(name, subject, LINES).await?,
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
                            td.number { (when(endpoint.read_at)) }
                        }
                    }
                }
            }
        }
    }

    /// Only the replica that has the source knows how far it has come.
    fn progress(&self, endpoint: &Freshness) -> Markup {
        let progress = self
            .source
            .as_ref()
            .and_then(|source| source.progress(&endpoint.endpoint));
        html! {
            @match progress.filter(|(read, expected)| read < expected) {
                Some((read, expected)) => { progress value=(read) max=(expected) {} span.quiet { " " (grouped(read as i64)) "/" (grouped(expected as i64)) } }
                None => span.badge { "syncing" },
            }
        }
    }

    fn usage(&self) -> Markup {
        let source = [("source", self.endpoints[0].source.as_str())];
        html! {
            @if let Some(usage) = self.usage.as_ref().filter(|usage| usage.total > 0) {
                div {
                    h3.heading {
                        "Licence usage "
                        @if usage.total > BARS { span.quiet { "fullest " (BARS) " of " (grouped(usage.total)) } }
                        a.quiet href=(self.links.to("apps", &source)) { "See all" }
                        (self.links.download("license_usage", &source, "All"))
                    }
                    table {
                        @for asset in &usage.rows {
                            tr {
                                td.wrap { (self.links.app(&asset.app)) }
                                td.bar { (share(asset)) }
                                td.number { (number(asset.assigned_count)) " / " (limited(asset, asset.total_count)) }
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
                            td.wrap {
                                @if run.outcome == "success" { (changes_in_words(run)) }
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

    /// Links to the holder's page, or else the app's.
    fn subject(&self, change: &ChangeLine) -> Markup {
        let source = &self.endpoints[0].source;
        let path = match ["serial_number", "client_user_id", "adam_id"]
            .map(|column| change.key[column].as_str())
        {
            _ if self.usage.is_none() => None,
            [Some(serial), ..] => Some(vec!["devices", serial]),
            [_, Some(id), _] => Some(vec!["users", source, id]),
            [.., Some(adam_id)] if change.endpoint != "subscriptions" => {
                Some(vec!["apps", source, adam_id])
            }
            _ => None,
        };
        path.map_or_else(
            || html! { (change.subject) },
            |path| self.links.named(&path, &change.subject),
        )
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
                            td.wrap { (self.subject(change)) " " span.quiet { (change.endpoint.replace('_', " ")) } }
                            td.number { (when(Some(change.changed_at))) }
                        }
                    }
                }
            }
        }
    }
}

fn changes_in_words(run: &RunLine) -> String {
    let counts = [
        (run.inserted, "added"),
        (run.updated, "changed"),
        (run.deleted, "removed"),
    ];
    let said: Vec<String> = counts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!("{} {what}", grouped(*count)))
        .collect();
    if said.is_empty() {
        "no change".to_owned()
    } else {
        said.join(", ")
    }
}
