//! `/search?q=`.

use super::layout::Page;
use super::parts::{number, quality};
use super::visit::Visit;
use crate::licences::search::{Found, Matches, search};
use crate::store::StoreError;
use axum::response::Response;
use maud::{Markup, html};

/// Longer than any name or address.
const MOST_CHARACTERS: usize = 300;
const HINT: &str = "Type a part of an app's name or bundle id, a serial number, a device's name, a user id or an address.";

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<Page, StoreError> {
    let typed: String = visit
        .links
        .asked("q")
        .unwrap_or_default()
        .trim()
        .chars()
        .take(MOST_CHARACTERS)
        .collect();
    if typed.is_empty() {
        return Ok(Page::new(
            "Search",
            html! { section { h1 { "Search" } p { (HINT) } } },
        ));
    }
    let Found {
        assets,
        devices,
        users,
    } = search(&mut visit.reader, &visit.scope, &typed).await?;
    let is_empty = assets.rows.is_empty() && devices.rows.is_empty() && users.rows.is_empty();
    let content = html! {
        section {
            h1 { @if is_empty { "Nothing matches “" } @else { "Matches for “" } bdi { (typed) } "”" }
            @if is_empty { p { (HINT) " A shorter part may find more, and " a href=(visit.links.to("apps", &[])) { "Apps" } " has every asset." } }
            div.panels {
                @if !assets.rows.is_empty() {
                    div {
                        h2 { "Apps and books" }
                        ul.found {
                            @for asset in &assets.rows {
                                li {
                                    (visit.links.app(&asset.app)) (quality(asset)) " "
                                    span.quiet {
                                        (number(asset.assigned_count)) @if !asset.unlimited { " of " (number(asset.total_count)) } " used"
                                        @if let Some(bundle_id) = &asset.bundle_id { " · " (bundle_id) }
                                        @if visit.has_several_locations() { " · " (asset.app.source) }
                                    }
                                }
                            }
                        }
                        (more(assets.total > assets.rows.len() as i64))
                    }
                }
                (holders(visit, "Devices", &devices))
                (holders(visit, "Users", &users))
            }
        }
    };
    Ok(Page::new(&format!("Search for {typed}"), content))
}

fn holders(visit: &Visit, heading: &str, matches: &Matches) -> Markup {
    html! {
        @if !matches.rows.is_empty() {
            div {
                h2 { (heading) }
                ul.found {
                    @for found in &matches.rows {
                        li {
                            (visit.links.holder(found.source.as_deref().unwrap_or_default(), &found.holder))
                            @if let Some(source) = found.source.as_ref().filter(|_| visit.has_several_locations()) { span.quiet { " · " (source) } }
                        }
                    }
                }
                (more(matches.has_more))
            }
        }
    }
}

fn more(has_more: bool) -> Markup {
    html! { @if has_more { p.quiet { "More match than are shown. Type more to narrow them." } } }
}
