//! The page `/apps`, which lists the apps and books that are owned and shows which are running out.

use super::layout::HtmlPage;
use super::links::Links;
use super::parts::{
    count_or_unknown, count_or_unlimited, count_with_noun, page_links, quality_badge,
    requested_page, shortage_badge, source_menu, usage_bar,
};
use super::visit::Visit;
use crate::licences::assets::{self, Asset, AssetOrder, SortColumn};
use crate::store::StoreError;
use axum::response::Response;
use maud::{Markup, html};

const PAGE_SIZE: i64 = 500;

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<HtmlPage, StoreError> {
    let all_locations = visit.scope.locations.clone();
    let chosen = visit.links.parameter("source").map(str::to_owned);
    if let Some(chosen) = &chosen
        && let Err(not_found) = visit.narrow_to_location(chosen)
    {
        return Ok(*not_found);
    }
    // This page shows nothing from the inventories, so its banner leaves them out.
    visit.scope.inventories.clear();

    let only_low = visit
        .links
        .parameter("low")
        .is_some_and(|low| !["0", "false"].contains(&low));
    let order = requested_order(&visit.links);
    let pagination = requested_page(&visit.links, "page", PAGE_SIZE);
    let assets = assets::list(
        &mut visit.reader,
        &visit.scope.locations,
        only_low,
        order,
        pagination,
    )
    .await?;

    let links = &visit.links;
    let view = if only_low {
        "assets_running_low"
    } else {
        "license_usage"
    };
    let content = html! {
        section #apps {
            div.heading {
                h1 { "Apps and books" }
                span.quiet {
                    (count_with_noun(assets.total, "asset"))
                    @if only_low { " with a tenth or less left" }
                }
                (links.download(view, &[("source", chosen.as_deref().unwrap_or_default())], "All"))
            }
            (filter_form(links, &all_locations, chosen.as_deref(), only_low))
            @if !assets.rows.is_empty() {
                (table(visit, &assets.rows, order))
            } @else if all_locations.is_empty() {
                p {
                    "No Apps and Books location is mirrored here. Add one with "
                    code { "pagemirror init hq.vpptoken" }
                    ", or as a source with "
                    code { "kind = \"apple_vpp\"" }
                    "."
                }
            } @else if pagination.page == 1 && only_low {
                p {
                    "Nothing is running low. "
                    a href=(links.url_with(&[("low", "")])) { "See every asset" }
                    "."
                }
            } @else if pagination.page == 1 {
                p {
                    "There are no assets yet. "
                    a href=(links.url("", &[])) { "See whether the first sync has finished" }
                    "."
                }
            }
            (page_links(links, "page", "apps", &assets))
        }
    };
    Ok(HtmlPage::new("Apps and books", content))
}

/// Returns the order that `?sort=` and `?order=` ask for.
fn requested_order(links: &Links) -> AssetOrder {
    let sort = links.parameter("sort").and_then(|sort| sort.parse().ok());
    let mut order = AssetOrder::by(sort.unwrap_or_default());
    if let Some(direction) = links.parameter("order") {
        order.is_descending = direction == "desc";
    }
    order
}

/// Renders the form that filters the assets. Its hidden fields keep the current order.
fn filter_form(
    links: &Links,
    locations: &[String],
    chosen: Option<&str>,
    only_low: bool,
) -> Markup {
    html! {
        form.filters action=(links.url("apps", &[])) {
            (source_menu(locations, chosen))
            label {
                input type="checkbox" name="low" value="1" checked[only_low];
                " Running low"
            }
            @for name in ["sort", "order"] {
                @if let Some(value) = links.parameter(name) {
                    input type="hidden" name=(name) value=(value);
                }
            }
            input type="submit" value="Filter";
        }
    }
}

fn table(visit: &Visit, assets: &[Asset], order: AssetOrder) -> Markup {
    let heading = |sort, name, class| sorting_heading(&visit.links, order, sort, name, class);
    html! {
        table {
            thead {
                tr {
                    (heading(SortColumn::Name, "Name", ""))
                    @if visit.has_several_locations() { (heading(SortColumn::Source, "Source", "")) }
                    (heading(SortColumn::Bought, "Bought", "number"))
                    (heading(SortColumn::Used, "Used", "number"))
                    (heading(SortColumn::Left, "Left", "number"))
                    (heading(SortColumn::Share, "Share used", "bar wide"))
                }
            }
            tbody { @for asset in assets { (row(visit, asset)) } }
        }
    }
}

/// Renders a column heading as a link that sorts by the column. If the table is already sorted by
/// that column, the link reverses the order.
fn sorting_heading(
    links: &Links,
    current: AssetOrder,
    sort: SortColumn,
    name: &str,
    class: &str,
) -> Markup {
    let is_current = current.sort == sort;
    let link_descends = if is_current {
        !current.is_descending
    } else {
        AssetOrder::by(sort).is_descending
    };
    let address = links.url_with(&[
        ("sort", sort.into()),
        ("order", if link_descends { "desc" } else { "asc" }),
        ("page", ""),
    ]);

    let current_direction = if current.is_descending {
        "descending"
    } else {
        "ascending"
    };
    let aria_sort = is_current.then_some(current_direction);
    html! { th scope="col" class=(class) aria-sort=[aria_sort] { a href=(address) { (name) } } }
}

fn row(visit: &Visit, asset: &Asset) -> Markup {
    html! {
        tr {
            td.wrap {
                (visit.links.app(&asset.app)) (quality_badge(asset))
                (shortage_badge(asset, "low"))
            }
            @if visit.has_several_locations() {
                td.wrap { (visit.links.source(&asset.app.source)) }
            }
            td.number { (count_or_unlimited(asset, asset.total_count)) }
            td.number { (count_or_unknown(asset.assigned_count)) }
            td.number { @if !asset.unlimited { (count_or_unknown(asset.available_count)) } @else { "–" } }
            td.bar.wide { (usage_bar(asset)) }
        }
    }
}
