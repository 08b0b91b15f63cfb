//! The status page's detailed section for one source.

use super::notices::{problems, sync_button, token_expiry};
use crate::freshness::Freshness;
use crate::licences::assets::{self, Asset, AssetOrder, Shortage, SortColumn};
use crate::licences::{self, Paginated, Pagination};
use crate::server::Service;
use crate::server::console::freshness::worst_state;
use crate::server::console::links::Links;
use crate::server::console::parts::{
    count_or_unknown, count_or_unlimited, relative_time, state_badge, usage_bar,
};
use crate::source::Kind;
use crate::store::{RecentChange, RecentRun, Snapshot, StoreError};
use crate::sync::SourceState;
use crate::text::{rough_duration, with_commas};
use maud::{Markup, html};
use std::sync::Arc;
use std::time::Duration;

/// How many recent runs, and how many recent changes, are shown.
const MAX_RECENT_ROWS: i64 = 8;
/// How many assets are shown under "Licence usage".
const MAX_USAGE_BARS: i64 = 12;

pub struct SourceDetail<'a> {
    /// The source's endpoints. There is always at least one.
    endpoints: &'a [Freshness],
    source: Option<Arc<SourceState>>,
    links: &'a Links,
    /// The assets that have the largest share of their licences in use. This is `None` if the
    /// source is not an Apps and Books location.
    usage: Option<Paginated<Asset>>,
    runs: Vec<RecentRun>,
    changes: Vec<RecentChange>,
}

impl<'a> SourceDetail<'a> {
    pub async fn read(
        service: &Service,
        snapshot: &mut Snapshot,
        links: &'a Links,
        endpoints: &'a [Freshness],
    ) -> Result<Self, StoreError> {
        let Freshness {
            source: name, kind, ..
        } = &endpoints[0];
        let subject = Kind::named(kind).map_or("c.key::text", |kind| kind.sql.change_subject);
        let usage = if kind == licences::LOCATION_KIND {
            let sources = std::slice::from_ref(name);
            let order = AssetOrder::by(SortColumn::Share);

            Some(
                assets::list(
                    snapshot,
                    sources,
                    Shortage::Any,
                    order,
                    Pagination::first(MAX_USAGE_BARS),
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
            runs: snapshot.recent_runs(name, MAX_RECENT_ROWS).await?,
            changes: snapshot
                .recent_changes(name, subject, MAX_RECENT_ROWS)
                .await?,
        })
    }

    pub fn render(&self) -> Markup {
        let first = &self.endpoints[0];
        html! {
            section {
                div.heading {
                    h2 { (self.links.label(&first.source)) }
                    (state_badge(worst_state(self.endpoints)))
                    span.quiet {
                        (first.kind)
                        (token_expiry(first))
                        @if let Some(until) = first.paused_until {
                            " · paused by upstream until " (until.format("%F %T UTC"))
                        }
                    }
                    (sync_button(self.links, &first.source))
                }
                (problems(self.links, self.endpoints))
                div.panels {
                    (self.endpoints_panel())
                    (self.usage_panel())
                    (self.runs_panel())
                    (self.changes_panel())
                }
            }
        }
    }

    fn endpoints_panel(&self) -> Markup {
        html! {
            div {
                h3 { "Endpoints" }
                table {
                    tr {
                        th { "Endpoint" }
                        th { "State" }
                        th.number { "Rows" }
                        th.number { "Synced" }
                    }
                    @for endpoint in self.endpoints {
                        tr {
                            td.wrap { (endpoint.endpoint.replace('_', " ")) }
                            td title=[&endpoint.last_error] {
                                @if endpoint.running {
                                    (self.progress(endpoint))
                                } @else {
                                    (state_badge(endpoint.state))
                                }
                            }
                            td.number { (endpoint.row_count.map(with_commas).unwrap_or_default()) }
                            td.number { (relative_time(endpoint.read_at)) }
                        }
                    }
                }
            }
        }
    }

    /// Shows a running endpoint's progress bar. Only the replica that has the lease knows the
    /// progress, so the others show a badge.
    fn progress(&self, endpoint: &Freshness) -> Markup {
        let progress = self
            .source
            .as_ref()
            .and_then(|source| source.progress(&endpoint.endpoint));
        html! {
            @match progress.filter(|(read, expected)| read < expected) {
                Some((read, expected)) => {
                    progress value=(read) max=(expected) {}
                    span.quiet { " " (with_commas(read as i64)) "/" (with_commas(expected as i64)) }
                }
                None => span.badge { "syncing" },
            }
        }
    }

    fn usage_panel(&self) -> Markup {
        let source = [("source", self.endpoints[0].source.as_str())];
        html! {
            @if let Some(usage) = self.usage.as_ref().filter(|usage| usage.total > 0) {
                div {
                    h3.heading {
                        "Licence usage "
                        @if usage.total > MAX_USAGE_BARS {
                            span.quiet { "fullest " (MAX_USAGE_BARS) " of " (with_commas(usage.total)) }
                        }
                        a.quiet href=(self.links.url("apps", &source)) { "See all" }
                        (self.links.download("license_usage", &source, "All"))
                    }
                    table {
                        @for asset in &usage.rows {
                            tr {
                                td.wrap { (self.links.app(&asset.app)) }
                                td.bar { (usage_bar(asset)) }
                                td.number {
                                    (count_or_unknown(asset.assigned_count))
                                    " / "
                                    (count_or_unlimited(asset, asset.total_count))
                                }
                            }
                        }
                    }
                }
            }
        }
    }

    fn runs_panel(&self) -> Markup {
        html! {
            div {
                h3 { "Recent runs" }
                table {
                    @for run in &self.runs {
                        tr title={ (run.requests) " requests" } {
                            td.wrap {
                                (run.endpoint.replace('_', " "))
                                " "
                                span.quiet { (run.mode) }
                            }
                            td.wrap {
                                @if run.outcome == "success" {
                                    (changes_in_words(run))
                                } @else {
                                    span class={ "badge " (run.outcome) } { (run.outcome) }
                                }
                            }
                            td.number.wide { (duration_of(run).map(rough_duration).unwrap_or_default()) }
                            td.number { (relative_time(Some(run.started_at))) }
                        }
                    }
                }
            }
        }
    }

    /// Describes the changed row, with a link if the console has a page for it.
    fn subject(&self, change: &RecentChange) -> Markup {
        match self.subject_path(change) {
            Some(path) => self.links.link_to_path(&path, &change.subject),
            None => html! { (change.subject) },
        }
    }

    /// Returns the path of the page for the changed row's holder, or else for its app.
    fn subject_path<'c>(&'c self, change: &'c RecentChange) -> Option<Vec<&'c str>> {
        let is_location = self.usage.is_some();
        if !is_location {
            return None;
        }

        let source = &self.endpoints[0].source;
        if let Some(serial) = change.key["serial_number"].as_str() {
            return Some(vec!["devices", serial]);
        }
        if let Some(user_id) = change.key["client_user_id"].as_str() {
            return Some(vec!["users", source, user_id]);
        }
        if let Some(adam_id) = change.key["adam_id"].as_str()
            && change.endpoint != "subscriptions"
        {
            return Some(vec!["apps", source, adam_id]);
        }
        None
    }

    fn changes_panel(&self) -> Markup {
        html! {
            div {
                h3 { "Recent changes" }
                @if self.changes.is_empty() { p.quiet { "None since the first load." } }
                table {
                    @for change in &self.changes {
                        tr {
                            td { span class={ "badge " (change.op) } { (change.op) } }
                            td.wrap {
                                (self.subject(change))
                                " "
                                span.quiet { (change.endpoint.replace('_', " ")) }
                            }
                            td.number { (relative_time(Some(change.changed_at))) }
                        }
                    }
                }
            }
        }
    }
}

/// Returns how long a run took, or `None` if it has not finished.
fn duration_of(run: &RecentRun) -> Option<Duration> {
    (run.finished_at? - run.started_at).to_std().ok()
}

/// Summarises what a run wrote, as in "3 added, 1 removed".
fn changes_in_words(run: &RecentRun) -> String {
    let counts = [
        (run.inserted, "added"),
        (run.updated, "changed"),
        (run.deleted, "removed"),
    ];
    let phrases: Vec<String> = counts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!("{} {what}", with_commas(*count)))
        .collect();
    if phrases.is_empty() {
        "no change".to_owned()
    } else {
        phrases.join(", ")
    }
}
