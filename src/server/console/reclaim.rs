//! `/reclaim`: what can be taken back, and what it is worth.

use super::freshness::worst;
use super::layout::Page;
use super::links::Links;
use super::parts::{counted, date, pager, source_choice, window};
use super::visit::Visit;
use crate::licences::Part;
use crate::licences::reclaim::{self, Amount, ByApp, ByReason, Choice, Reason, Unused};
use crate::store::{State, StoreError};
use crate::text::grouped;
use axum::response::Response;
use maud::{Markup, html};

const ROWS: i64 = 100;
const NAMES_SHOWN: usize = 5;

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<Page, StoreError> {
    let (all, chosen) = (visit.scope.locations.clone(), visit.links.asked("source").map(str::to_owned));
    if let Some(Err(page)) = chosen.as_deref().map(|chosen| visit.narrow(chosen)) {
        return Ok(*page);
    }
    let links = &visit.links;
    let choice = Choice {
        reason: links.asked("reason").and_then(|reason| reason.parse().ok()),
        adam_id: links.asked("adam_id"),
        apps: window(links, "apps_page", ROWS),
        licences: window(links, "page", ROWS),
    };
    let found = reclaim::read(&mut visit.reader, &visit.scope, &choice).await?;
    let source = ("source", chosen.as_deref().unwrap_or_default());
    let filters =
        [source, ("reason", choice.reason.map_or("", Into::into)), ("adam_id", choice.adam_id.unwrap_or_default())];
    let download = |filters| links.download("reclaimable_licenses", filters, "Licences");
    let content = html! {
        section {
            div.heading { h1 { "Licences to take back" } @if !found.reasons.is_empty() { (download(&filters[..1])) } }
            @if all.len() > 1 {
                form.filters action=(links.to("reclaim", &[])) { (source_choice(&all, chosen.as_deref())) input type="submit" value="Filter"; }
            }
            @if found.reasons.is_empty() { p { "No revocable licence looks unused." } } @else {
                p.quiet { "pagemirror only reads: revoke these in your MDM. Worth is by today's list prices, in each store's own currency." }
                (by_reason(links, &found.reasons, choice.reason))
            }
            (left_out(visit))
        }
        @if !found.reasons.is_empty() {
            @if choice.reason.is_some() || choice.adam_id.is_some() {
                p.note {
                    "Below are only the licences of the chosen "
                    @match (choice.reason, choice.adam_id) { (Some(_), Some(_)) => "reason and app", (Some(_), None) => "reason", _ => "app" }
                    ". " a href=(links.to("reclaim", &[source])) { "Show all" }
                }
            }
            div.panels {
                section #apps { div.heading { h2 { "By app" } (download(&filters[..2])) } (by_app(visit, &found.apps)) }
                section #licences { div.heading { h2 { "Each licence" } (download(&filters)) } (each(links, &found.licences)) }
            }
        }
    };
    Ok(Page::new("Licences to take back", content))
}

fn words(reason: Reason) -> (&'static str, &'static str) {
    match reason {
        Reason::UserRetired => ("User retired", "and not registered again"),
        Reason::DeviceUnenrolled => ("Device unenrolled", "in every record that has its serial number"),
        Reason::DeviceSilent => ("Device silent", "enrolled, but not seen within silent_after"),
        Reason::DeviceUnknown => ("Device unknown", "in no inventory, as when wiped, sold or lost"),
    }
}

fn amount(amount: &Amount) -> Markup {
    html! { div { (amount.amount) " " span.quiet { (amount.storefront) " store" } } }
}

fn by_reason(links: &Links, reasons: &[ByReason], chosen: Option<Reason>) -> Markup {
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
                                a href=(address) aria-current=[(chosen == line.reason).then_some("true")] { (words(reason).0) }
                                " " span.quiet.wide { (words(reason).1) }
                            } @else { "All" }
                        }
                        td.number.wide { (grouped(line.holders)) }
                        td.number { (grouped(line.licences)) }
                        td.number {
                            @for worth in &line.worth { (amount(worth)) }
                            @if line.unpriced > 0 { div.quiet { (grouped(line.unpriced)) " with no price" } }
                        }
                    }
                }
            }
        }
    }
}

fn by_app(visit: &Visit, apps: &Part<ByApp>) -> Markup {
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
                        td.number { @if let Some(worth) = &line.worth { (amount(worth)) } @else { span.quiet { "no price" } } }
                    }
                }
            }
        }
        (pager(links, "apps_page", "apps", apps))
    }
}

fn each(links: &Links, licences: &Part<Unused>) -> Markup {
    html! {
        table {
            thead { tr { th scope="col" { "Device or user" } th scope="col" { "App" } th scope="col" { "Reason" } } }
            tbody {
                @for line in &licences.rows {
                    tr {
                        td.wrap { (links.holder(&line.app.source, &line.holder)) }
                        td.wrap { (links.app(&line.app)) }
                        td.wrap { (words(line.reason).0) @if let Some(seen) = line.last_seen_at { " " span.quiet { "seen " (date(seen)) } } }
                    }
                }
            }
        }
        (pager(links, "page", "licences", licences))
    }
}

/// The locations whose devices the view cannot judge, and what would let it.
fn left_out(visit: &Visit) -> Markup {
    let is_usable = |inventory: &String| {
        let endpoints = visit.endpoints_of(inventory);
        endpoints.iter().all(|it| it.state == State::Fresh)
            && worst(endpoints) == State::Fresh
            && endpoints.iter().any(|it| it.row_count > Some(0))
    };
    let (mut without, mut waiting) = (Vec::new(), Vec::new());
    for location in &visit.scope.locations {
        match visit.inventories_of(location) {
            named if named.is_empty() => without.push(location.as_str()),
            named if !named.iter().all(is_usable) => waiting.push(location.as_str()),
            _ => {}
        }
    }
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
            format!("{} and {}", shown.join(", "), counted(rest.len() as i64, "other"))
        }
        _ => all.join(", "),
    }
}
