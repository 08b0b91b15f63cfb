//! `/reclaim`: what can be taken back, and what it is worth.

use super::evidence::{UNENROLLED_AFTER, facts, title};
use super::layout::Page;
use super::links::Links;
use super::money::money;
use super::parts::{counted, pager, source_choice, window};
use super::visit::Visit;
use crate::licences::Part;
use crate::licences::evidence::{self, Coverage, Reason};
use crate::licences::reclaim::{self, ByApp, ByHolder, ByReason, Choice};
use crate::store::{Freshness, StoreError};
use crate::text::{grouped, in_words};
use axum::response::Response;
use maud::{Markup, html};
use std::time::Duration;

const ROWS: i64 = 100;
const NAMES_SHOWN: usize = 5;

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<Page, StoreError> {
    let (all, chosen) = (
        visit.scope.locations.clone(),
        visit.links.asked("source").map(str::to_owned),
    );
    if let Some(Err(page)) = chosen.as_deref().map(|chosen| visit.narrow(chosen)) {
        return Ok(*page);
    }
    let links = &visit.links;
    let choice = Choice {
        reason: links.asked("reason").and_then(|reason| reason.parse().ok()),
        adam_id: links.asked("adam_id"),
        apps: window(links, "apps_page", ROWS),
        holders: window(links, "page", ROWS),
    };
    let found = reclaim::read(&mut visit.reader, &visit.scope, &choice).await?;
    let coverage = evidence::coverage(&mut visit.reader, &visit.scope).await?;
    let has_several_stores = found.reasons.last().is_some_and(|all| all.worth.len() > 1);
    let source = ("source", chosen.as_deref().unwrap_or_default());
    let filters = [
        source,
        ("reason", choice.reason.map_or("", Into::into)),
        ("adam_id", choice.adam_id.unwrap_or_default()),
    ];
    let download = |filters| links.download("reclaimable_licenses", filters, "Licences");
    let content = html! {
        section {
            div.heading { h1 { "Licences to take back" } @if !found.reasons.is_empty() { (download(&filters[..1])) } }
            @if all.len() > 1 {
                form.filters action=(links.to("reclaim", &[])) { (source_choice(&all, chosen.as_deref())) input type="submit" value="Filter"; }
            }
            @if found.reasons.is_empty() { p { "No revocable licence looks unused." } } @else {
                p.quiet { "pagemirror only reads: revoke these in your MDM. Worth is by today's list prices, in each store's own currency." }
                (by_reason(links, &found.reasons, choice.reason, &coverage))
            }
            (left_out(visit, &coverage))
        }
        @if !found.reasons.is_empty() {
            @if choice.reason.is_some() || choice.adam_id.is_some() {
                p.note {
                    "Below are only the licences of the chosen "
                    @match (choice.reason, choice.adam_id) { (Some(_), Some(_)) => "reason and app", (Some(_), None) => "reason", _ => "app" }
                    ". " a href=(links.to("reclaim", &[source])) { "Show all" }
                }
            }
            section #licences {
                div.heading { h2 { "By device or user" } (download(&filters)) }
                (by_holder(visit, &found.holders, has_several_stores))
            }
            section #apps {
                div.heading { h2 { "By app" } (download(&filters[..2])) }
                (by_app(visit, &found.apps, has_several_stores))
            }
        }
    };
    Ok(Page::new("Licences to take back", content))
}

fn meaning(reason: Reason, coverage: &[Coverage]) -> String {
    let shortest = Duration::from_secs(
        coverage
            .iter()
            .map(|it| it.silent_after_seconds)
            .min()
            .unwrap_or_default(),
    );
    let quiet = in_words(shortest);
    match reason {
        Reason::UserRetired => "and not registered again".to_owned(),
        Reason::DeviceReleased => {
            "from the organisation, not enrolled, and not seen since".to_owned()
        }
        Reason::DeviceUnenrolled => format!(
            "and not seen for {} or more",
            in_words(shortest.min(UNENROLLED_AFTER))
        ),
        Reason::DeviceSilent => format!("in an inventory, but not seen for {quiet} or more"),
        Reason::DeviceUnknown => format!("in no inventory, and no sign of life within {quiet}"),
    }
}

fn by_reason(
    links: &Links,
    reasons: &[ByReason],
    chosen: Option<Reason>,
    coverage: &[Coverage],
) -> Markup {
    html! {
        table #reasons {
            thead { tr {
                th scope="col" { "Reason" } th.number.wide scope="col" { "Holders" } th.number scope="col" { "Licences" } th.number scope="col" { "Worth" }
            } }
            tbody {
                @for line in reasons {
                    tr.total[line.reason.is_none()] {
                        td.wrap {
                            @if let Some(reason) = line.reason {
                                @let address = links.here(&[("reason", reason.into()), ("adam_id", ""), ("page", ""), ("apps_page", "")]);
                                a href=(address) aria-current=[(chosen == line.reason).then_some("true")] { (title(reason)) }
                                " " span.quiet.wide { (meaning(reason, coverage)) }
                            } @else { "All" }
                        }
                        td.number.wide { (grouped(line.holders)) }
                        td.number { (grouped(line.licences)) }
                        td.number {
                            @for worth in &line.worth { (money(worth, true)) }
                            @if line.unpriced > 0 { div.quiet { (grouped(line.unpriced)) " with no price" } }
                        }
                    }
                }
            }
        }
    }
}

fn by_app(visit: &Visit, apps: &Part<ByApp>, names_store: bool) -> Markup {
    let links = &visit.links;
    html! {
        table {
            thead { tr { th scope="col" { "App" } th.number scope="col" { "Licences" } th.number scope="col" { "Worth" } } }
            tbody {
                @for line in &apps.rows {
                    @let only = [("source", line.app.source.as_str()), ("adam_id", &line.app.adam_id), ("page", ""), ("apps_page", "")];
                    tr {
                        td.wrap { (links.app(&line.app)) @if visit.has_several_locations() { " " span.quiet { (line.app.source) } } }
                        td.number { a href={ (links.here(&only)) "#licences" } title="List them" { (grouped(line.licences)) } }
                        td.number { @if let Some(worth) = &line.worth { (money(worth, names_store)) } @else { span.quiet { "no price" } } }
                    }
                }
            }
        }
        (pager(links, "apps_page", "apps", apps))
    }
}

fn by_holder(visit: &Visit, holders: &Part<ByHolder>, names_store: bool) -> Markup {
    let links = &visit.links;
    html! {
        table.holders {
            thead { tr {
                th scope="col" { "Device or user" } th scope="col" { "Evidence" } th scope="col" { "Licences" } th.number scope="col" { "Worth" }
            } }
            tbody {
                @for line in &holders.rows {
                    tr {
                        td.wrap { (links.holder(&line.source, &line.holder)) @if visit.has_several_locations() { span.quiet { (line.source) } } }
                        td.wrap {
                            (title(line.reason))
                            @if let Some(evidence) = &line.evidence { " " div.quiet { (facts(visit, &line.source, evidence)) } }
                        }
                        td.wrap {
                            details {
                                summary { (counted(line.apps.len() as i64, "licence")) }
                                ul { @for app in &line.apps { li { (links.app(app)) } } }
                            }
                        }
                        td.number {
                            @for worth in &line.worth { (money(worth, names_store)) }
                            @if line.worth.is_empty() { span.quiet { "no price" } }
                        }
                    }
                }
            }
        }
        (pager(links, "page", "licences", holders))
    }
}

/// The locations whose devices the view cannot judge, and what would let it.
fn left_out(visit: &Visit, coverage: &[Coverage]) -> Markup {
    let waiting: Vec<&str> = coverage
        .iter()
        .filter(|it| !it.is_fresh)
        .map(|it| it.source.as_str())
        .collect();
    let locations = visit.scope.locations.iter().map(String::as_str);
    let without: Vec<&str> = locations
        .filter(|location| visit.inventories_of(location).is_empty())
        .collect();
    let gaps = |inventory| {
        visit
            .endpoints_of(inventory)
            .iter()
            .take(1)
            .flat_map(Freshness::gaps)
    };
    html! {
        @if visit.scope.locations.is_empty() {
            p.note { "No Apps and Books location is mirrored here. Add one with " code { "pagemirror init hq.vpptoken" } "." }
        }
        @if !waiting.is_empty() {
            p.note {
                "The devices of " (names(&waiting)) " are left out until every inventory that is named there is fresh and lists devices. "
                a href=(visit.links.to("", &[])) { "See the status" } "."
            }
        }
        @for inventory in &visit.scope.inventories {
            @for gap in gaps(inventory) { p.problem { b { (visit.links.source(inventory)) ": " } (gap) } }
        }
        @if let Some(first) = without.first() {
            div.note {
                p {
                    "Only retired users are shown for " (names(&without)) ". To find the licences of wiped, sold and lost devices too, "
                    "add your MDM's inventory to the config, and reload. The manual's “Declared sources” has each recipe's keys."
                }
                pre {
                    "[sources.mdm]\nkind = \"rest\"\n# or intune, fleetdm, iru, simplemdm\nrecipe = \"jamf\"\n"
                    "base_url = \"https://example.jamfcloud.com\"\nclient_id = \"…\"\nclient_secret_file = \"jamf.secret\"\n\n"
                    "[sources." (first) "]\ninventories = [\"mdm\"]"
                }
            }
        }
    }
}

fn names(all: &[&str]) -> String {
    match all.split_at_checked(NAMES_SHOWN) {
        Some((shown, rest)) if !rest.is_empty() => {
            format!(
                "{} and {}",
                shown.join(", "),
                counted(rest.len() as i64, "other")
            )
        }
        _ => all.join(", "),
    }
}
