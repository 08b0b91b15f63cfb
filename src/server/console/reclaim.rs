//! The page `/reclaim`, which lists the licences that can be taken back and what they are worth.

use super::evidence::{UNENROLLED_AFTER, facts, title};
use super::layout::HtmlPage;
use super::links::Links;
use super::money::{StoreLabel, money};
use super::parts::{
    count_with_noun, format_day, location_warnings, page_links, requested_page, source_menu,
    spare_worth,
};
use super::visit::Visit;
use crate::freshness::Freshness;
use crate::licences::evidence::{self, InventoryCoverage, KeptDevice, ReclaimReason};
use crate::licences::reclaim::{
    self, ByApp, ByHolder, ByReason, HolderOrder, ReclaimFilter, ReclaimReport,
};
use crate::licences::{App, Paginated, assets};
use crate::store::StoreError;
use crate::text::{duration_in_words, with_commas};
use axum::response::Response;
use maud::{Markup, html};
use std::time::Duration;

const PAGE_SIZE: i64 = 100;
const NAMES_SHOWN: usize = 5;

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<HtmlPage, StoreError> {
    if let Err(not_found) = visit.narrow_to_chosen_locations() {
        return Ok(*not_found);
    }
    visit.keep_only_named_inventories();
    visit.keep_only_named_organisations();
    visit.ignore_warranties();

    let hidden_gaps = visit.hidden_gaps(&visit.scope.locations.clone()).await?;
    let links = &visit.links;
    let filter = ReclaimFilter {
        reason: links
            .parameter("reason")
            .and_then(|reason| reason.parse().ok()),
        adam_id: links.parameter("adam_id"),
        order: links
            .parameter("sort")
            .and_then(|sort| sort.parse().ok())
            .unwrap_or_default(),
        apps: requested_page(links, "apps_page", PAGE_SIZE),
        holders: requested_page(links, "page", PAGE_SIZE),
    };
    let report = reclaim::read(&mut visit.snapshot, &visit.scope, &filter).await?;
    let coverage = evidence::coverage(&mut visit.snapshot, &visit.scope).await?;

    let locations = &visit.scope.locations;
    let warnings = links
        .viewer
        .location_warnings(&visit.service, &mut visit.snapshot, locations)
        .await?;
    let totals = assets::totals(&mut visit.snapshot, locations).await?;
    let kept_page = requested_page(links, "kept_page", PAGE_SIZE);
    let kept = evidence::kept_devices(&mut visit.snapshot, &visit.scope, kept_page).await?;

    let is_complete = !visit.is_in_doubt()
        && warnings.is_empty()
        && hidden_gaps.is_empty()
        && coverage.iter().all(|it| it.is_fresh);
    let has_licences = !report.reasons.is_empty();
    let content = html! {
            section {
                div.heading {
                    h1 { "Licences to take back" }
                    @if has_licences { (download_link(links, &[])) }
                }
                @if visit.all_locations.len() > 1 {
                    form.filters action=(links.url("reclaim", &[])) {
                        (source_menu(&visit.links, &visit.all_locations))
                        input type="submit" value="Filter";
                    }
                }
                @if has_licences {
                    p.quiet {
                        "pagemirror only reads, so revoke these licences in your MDM. "
                        "Their worth is based on today's list prices, in each store's own currency."
                    }
                    (by_reason(links, &report.reasons, filter.reason, &coverage))
                } @else if is_complete {
                    p { "No revocable licence looks unused." }
                } @else {
                    p { "It is not known which licences can be taken back, for the reasons on this page." }
                }
                @if totals.spare > 0 && !totals.spare_worth.is_empty() {
                    div #spare .sentence {
                        a href=(links.url("apps", &links.kept_locations())) {
                            (count_with_noun(totals.spare, "spare licence"))
                        }
                        ", bought and not assigned, " @if totals.spare == 1 { "is" } @else { "are" }
                        " worth " (spare_worth(&totals))
                    }
                }
                (location_warnings(links, &warnings))
                @for gap in &hidden_gaps { p.problem { (gap) } }
    (coverage_notes(visit, &coverage))
            }
            @if has_licences { (filtered_lists(visit, &report, &filter)) }
            @if kept.total > 0 { (kept_devices(visit, &kept)) }
        };
    Ok(HtmlPage::new("Licences to take back", content))
}

/// Renders the lists by holder and by app.
fn filtered_lists(visit: &Visit, report: &ReclaimReport, filter: &ReclaimFilter) -> Markup {
    let links = &visit.links;
    let reason = ("reason", filter.reason.map_or("", Into::into));
    let adam_id = ("adam_id", filter.adam_id.unwrap_or_default());
    let filtered_by = match (filter.reason, filter.adam_id) {
        (Some(_), Some(_)) => Some("reason and app"),
        (Some(_), None) => Some("reason"),
        (None, Some(_)) => Some("app"),
        (None, None) => None,
    };

    let total_worth = report.reasons.last().map_or(&[][..], |total| &total.worth);
    let store_label = StoreLabel::for_amounts(total_worth);

    html! {
        @if let Some(filtered_by) = filtered_by {
            p.note {
                "Below are only the licences of the chosen " (filtered_by) ". "
                a href=(links.url("reclaim", &links.kept_locations())) { "Show all" }
            }
        }
        section #licences {
            div.heading {
                h2 { "By device or user" }
                (download_link(links, &[reason, adam_id]))
            }
            (by_holder(visit, &report.holders, filter.order, store_label))
        }
        section #apps {
            div.heading {
                h2 { "By app" }
                (download_link(links, &[reason]))
            }
            (by_app(visit, &report.apps, store_label))
        }
    }
}

fn download_link(links: &Links, filters: &[(&str, &str)]) -> Markup {
    let filters = [&links.kept_locations(), filters].concat();
    links.download("reclaimable_licenses", &filters, "Licences")
}

fn kept_devices(visit: &Visit, kept: &Paginated<KeptDevice>) -> Markup {
    html! {
        section #kept {
            div.heading {
                h2 { "Kept devices" }
                span.quiet { "Their licences are never listed above." }
            }
            table {
                thead {
                    tr {
                        th scope="col" { "Device" }
                        th scope="col" { "Note" }
                        th.number scope="col" { "Kept until" }
                    }
                }
                tbody {
                    @for device in &kept.rows {
                        tr {
                            td.wrap {
                                (visit.links.device(&device.serial_number))
                                @if visit.has_several_locations() { " " span.quiet { (visit.links.label(&device.source)) } }
                                @if !device.holds_licences {
                                    div.quiet { "This holds no licence here. Check the serial number." }
                                }
                            }
                            td.wrap { bdi { (device.note.as_deref().unwrap_or_default()) } }
                            td.number { (device.until.map_or_else(|| "no end".to_owned(), format_day)) }
                        }
                    }
                }
            }
            (page_links(&visit.links, "kept_page", "kept", kept))
        }
    }
}

/// Returns the words that follow a reason's title and explain it. Locations can differ in their
/// `silent_after`, so the text gives the shortest, which is true of all of them.
fn explanation(reason: ReclaimReason, coverage: &[InventoryCoverage]) -> String {
    let shortest_seconds = coverage.iter().map(|it| it.silent_after_seconds).min();
    let shortest = Duration::from_secs(shortest_seconds.unwrap_or_default());
    let idle_time = duration_in_words(shortest);
    match reason {
        ReclaimReason::UserRetired => "and not registered again".to_owned(),
        ReclaimReason::DeviceReleased => {
            "from the organisation, not enrolled, and not seen since".to_owned()
        }
        ReclaimReason::DeviceUnenrolled => format!(
            "and not seen for {} or more",
            duration_in_words(shortest.min(UNENROLLED_AFTER))
        ),
        ReclaimReason::DeviceSilent => {
            format!("in an inventory, but not seen for {idle_time} or more")
        }
        ReclaimReason::DeviceUnknown => {
            format!("in no inventory, and no activity within {idle_time}")
        }
    }
}

fn by_reason(
    links: &Links,
    reasons: &[ByReason],
    chosen: Option<ReclaimReason>,
    coverage: &[InventoryCoverage],
) -> Markup {
    let address_for = |reason: ReclaimReason| {
        links.url_with(&[
            ("reason", reason.into()),
            ("adam_id", ""),
            ("page", ""),
            ("apps_page", ""),
        ])
    };
    html! {
        table #reasons {
            thead {
                tr {
                    th scope="col" { "Reason" }
                    th.number.wide scope="col" { "Holders" }
                    th.number scope="col" { "Licences" }
                    th.number scope="col" { "Worth" }
                }
            }
            tbody {
                @for line in reasons {
                    tr.total[line.reason.is_none()] {
                        td.wrap {
                            @if let Some(reason) = line.reason {
                                @let current = (chosen == line.reason).then_some("true");
                                a href=(address_for(reason)) aria-current=[current] {
                                    (title(reason))
                                }
                                " " span.quiet.wide { (explanation(reason, coverage)) }
                            } @else {
                                "All"
                            }
                        }
                        td.number.wide { (with_commas(line.holders)) }
                        td.number { (with_commas(line.licences)) }
                        td.number {
                            @for worth in &line.worth { (money(worth, StoreLabel::Always)) }
                            @if line.unpriced > 0 {
                                div.quiet { (with_commas(line.unpriced)) " with no price" }
                            }
                        }
                    }
                }
            }
        }
    }
}

fn by_app(visit: &Visit, apps: &Paginated<ByApp>, store_label: StoreLabel) -> Markup {
    let links = &visit.links;
    let address_for = |app: &App| {
        links.url_with(&[
            ("source", &app.source),
            ("adam_id", &app.adam_id),
            ("page", ""),
            ("apps_page", ""),
        ])
    };
    html! {
        table {
            thead {
                tr {
                    th scope="col" { "App" }
                    th.number scope="col" { "Licences" }
                    th.number scope="col" { "Worth" }
                }
            }
            tbody {
                @for line in &apps.rows {
                    tr {
                        td.wrap {
                            (links.app(&line.app))
                            @if visit.has_several_locations() {
                                " " span.quiet { (visit.links.label(&line.app.source)) }
                            }
                        }
                        td.number {
                            a href={ (address_for(&line.app)) "#licences" } title="List them" {
                                (with_commas(line.licences))
                            }
                        }
                        td.number {
                            @if let Some(worth) = &line.worth {
                                (money(worth, store_label))
                            } @else {
                                span.quiet { "no price" }
                            }
                        }
                    }
                }
            }
        }
        (page_links(links, "apps_page", "apps", apps))
    }
}

fn by_holder(
    visit: &Visit,
    holders: &Paginated<ByHolder>,
    order: HolderOrder,
    store_label: StoreLabel,
) -> Markup {
    let links = &visit.links;
    let sorted_by =
        |order: HolderOrder| links.url_with(&[("sort", order.into()), ("page", "")]) + "#licences";
    html! {
        p.quiet {
            @match order {
                HolderOrder::Holder => a href=(sorted_by(HolderOrder::Worth)) { "Sort by worth" },
                HolderOrder::Worth => {
                    "The highest worth comes first. "
                    a href=(sorted_by(HolderOrder::Holder)) { "Sort by device or user" }
                }
            }
        }
        table.holders {
            thead {
                tr {
                    th scope="col" { "Device or user" }
                    th scope="col" { "Evidence" }
                    th scope="col" { "Licences" }
                    th.number scope="col" { "Worth" }
                }
            }
            tbody {
                @for line in &holders.rows {
                    tr {
                        td.wrap {
                            (links.holder(&line.source, &line.holder))
                            @if visit.has_several_locations() { span.quiet { (visit.links.label(&line.source)) } }
                        }
                        td.wrap {
                            (title(line.reason))
                            @if let Some(evidence) = &line.evidence {
                                " " div.quiet { (facts(visit, &line.source, evidence)) }
                            }
                        }
                        td.wrap {
                            details {
                                summary { (count_with_noun(line.apps.len() as i64, "licence")) }
                                ul { @for app in &line.apps { li { (links.app(app)) } } }
                            }
                        }
                        td.number {
                            @for worth in &line.worth { (money(worth, store_label)) }
                            @if line.worth.is_empty() { span.quiet { "no price" } }
                        }
                    }
                }
            }
        }
        (page_links(links, "page", "licences", holders))
    }
}

/// Renders notes on the locations whose devices cannot be judged, and on how to fix that.
fn coverage_notes(visit: &Visit, coverage: &[InventoryCoverage]) -> Markup {
    let is_operator = visit.links.viewer.is_operator;
    let not_fresh: Vec<&str> = coverage
        .iter()
        .filter(|it| !it.is_fresh && visit.sees_inventories_of(&it.source))
        .map(|it| it.source.as_str())
        .collect();
    let locations = visit.scope.locations.iter().map(String::as_str);
    let without_inventories: Vec<&str> = locations
        .filter(|location| !visit.has_inventories(location))
        .collect();
    // Every endpoint of an inventory reports the same gaps, so the first one is enough.
    let gaps = |inventory| {
        let first_endpoint = visit.endpoints_of(inventory).first();
        first_endpoint
            .into_iter()
            .flat_map(Freshness::missing_part_warnings)
    };
    html! {
        @if visit.scope.locations.is_empty() {
            p.note {
                "No Apps and Books location is mirrored here."
                @if is_operator { " Add one with " code { "pagemirror init hq.vpptoken" } "." }
            }
        }
        @if !not_fresh.is_empty() {
            p.note {
                "The devices of " (abbreviated_list(&visit.links, &not_fresh))
                " are left out until every inventory that is configured for them "
                "is fresh and lists devices. "
                a href=(visit.links.url("", &[])) { "See the status" }
                "."
            }
        }
        @for inventory in &visit.scope.inventories {
            @for gap in gaps(inventory) {
                p.problem { b { (visit.links.source(inventory)) ": " }
                    @if is_operator { (gap) } @else { "a list of devices is not read, so some devices are left out." }
                }
            }
        }
        @if !is_operator && !without_inventories.is_empty() {
            p.note {
                "Only retired users are shown for " (abbreviated_list(&visit.links, &without_inventories))
                ", because no MDM's inventory is mirrored for it."
            }
        } @else if let Some(first) = without_inventories.first() {
            div.note {
                p {
                    "Only retired users are shown for " (abbreviated_list(&visit.links, &without_inventories))
                    ". To find the licences of wiped, sold and lost devices too, "
                    "add your MDM's inventory to the config, and reload. "
                    "The manual's page “Take back unused licences” lists the keys for each recipe."
                }
                pre {
                    "[sources.mdm]\n"
                    "kind = \"rest\"\n"
                    "# or intune, fleetdm, iru, simplemdm\n"
                    "recipe = \"jamf\"\n"
                    "base_url = \"https://example.jamfcloud.com\"\n"
                    "client_id = \"…\"\n"
                    "client_secret_file = \"jamf.secret\"\n\n"
                    "[sources." (first) "]\ninventories = [\"mdm\"]"
                }
            }
        }
    }
}

/// Joins the first few names with commas, and says how many others there are.
fn abbreviated_list(links: &Links, sources: &[&str]) -> String {
    let names: Vec<String> = sources.iter().map(|source| links.label(source)).collect();
    if names.len() <= NAMES_SHOWN {
        return names.join(", ");
    }
    let (shown, rest) = names.split_at(NAMES_SHOWN);
    format!(
        "{} and {}",
        shown.join(", "),
        count_with_noun(rest.len() as i64, "other")
    )
}
