//! The page `/search?q=`, which finds apps, devices and users.

use super::layout::HtmlPage;
use super::parts::{count_or_unknown, quality_badge, source_menu};
use super::visit::Visit;
use crate::licences::Paginated;
use crate::licences::assets::Asset;
use crate::licences::search::{DevicesSearched, HolderMatches, SearchResults, search};
use crate::store::StoreError;
use axum::response::Response;
use maud::{Markup, html};

/// Search text is cut off at this length, which is longer than any name or email address.
const MAX_CHARACTERS: usize = 300;
const HINT: &str = "Type a part of an app's name or bundle id, a serial number, a device's name, \
    a user id or an email address.";

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<HtmlPage, StoreError> {
    if let Err(not_found) = visit.narrow_to_chosen_locations() {
        return Ok(*not_found);
    }
    visit.ignore_warranties();
    let searched = if visit.links.locations.is_empty() {
        DevicesSearched::All
    } else {
        DevicesSearched::OfLocations
    };

    let typed: String = visit
        .links
        .parameter("q")
        .unwrap_or_default()
        .trim()
        .chars()
        .take(MAX_CHARACTERS)
        .collect();
    if typed.is_empty() {
        return Ok(HtmlPage::new(
            "Search",
            html! { section { h1 { "Search" } p { (HINT) } } },
        ));
    }
    let SearchResults {
        assets,
        devices,
        users,
    } = search(&mut visit.snapshot, &visit.scope, &typed, searched).await?;
    let is_empty = assets.rows.is_empty() && devices.rows.is_empty() && users.rows.is_empty();
    let content = html! {
        section {
            h1 {
                @if is_empty { "Nothing matches “" } @else { "Matches for “" }
                bdi { (typed) }
                "”"
            }
            @if visit.all_locations.len() > 1 {
                form.filters action=(visit.links.url("search", &[])) {
                    input type="hidden" name="q" value=(typed);
                    (source_menu(&visit.links, &visit.all_locations))
                    input type="submit" value="Filter";
                }
            }
            @if is_empty {
                p {
                    (HINT) " A shorter part may find more, and "
                    a href=(visit.links.url("apps", &[])) { "Apps" }
                    " lists every asset."
                }
            }
            div.panels {
                (assets_panel(visit, &assets))
                (holders_panel(visit, "Devices", &devices))
                (holders_panel(visit, "Users", &users))
            }
        }
    };
    Ok(HtmlPage::new(&format!("Search for {typed}"), content))
}

fn assets_panel(visit: &Visit, assets: &Paginated<Asset>) -> Markup {
    let has_more = assets.total > assets.rows.len() as i64;
    html! {
        @if !assets.rows.is_empty() {
            div {
                h2 { "Apps and books" }
                ul.found {
                    @for asset in &assets.rows {
                        li {
                            (visit.links.app(&asset.app)) (quality_badge(asset)) " "
                            span.quiet {
                                (count_or_unknown(asset.assigned_count))
                                @if !asset.unlimited { " of " (count_or_unknown(asset.total_count)) }
                                " used"
                                @if let Some(bundle_id) = &asset.bundle_id { " · " (bundle_id) }
                                @if visit.has_several_locations() { " · " (visit.links.label(&asset.app.source)) }
                            }
                        }
                    }
                }
                (more_matches_note(has_more))
            }
        }
    }
}

fn holders_panel(visit: &Visit, heading: &str, matches: &HolderMatches) -> Markup {
    html! {
        @if !matches.rows.is_empty() {
            div {
                h2 { (heading) }
                ul.found {
                    @for found in &matches.rows {
                        li {
                            @let source = found.source.as_deref();
                            (visit.links.holder(source.unwrap_or_default(), &found.holder))
                            @if let Some(user) = &found.user { span.quiet { " · " bdi { (user) } } }
                            @if visit.has_several_locations() {
                                @if let Some(source) = source { span.quiet { " · " (visit.links.label(source)) } }
                            }
                        }
                    }
                }
                (more_matches_note(matches.has_more))
            }
        }
    }
}

fn more_matches_note(has_more: bool) -> Markup {
    html! {
        @if has_more {
            p.quiet { "There are more matches than are shown. Type more to narrow the search." }
        }
    }
}
