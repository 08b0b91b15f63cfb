//! `/apps`: what is owned, and what is running out.

use super::layout::Page;
use super::links::Links;
use super::parts::{
    counted, limited, number, pager, quality, share, shortage, source_choice, window,
};
use super::visit::Visit;
use crate::licences::assets::{self, Asset, Order, Sort};
use crate::store::StoreError;
use axum::response::Response;
use maud::{Markup, html};

const ROWS: i64 = 500;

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
    visit.scope.inventories.clear();
    let only_low = visit
        .links
        .asked("low")
        .is_some_and(|low| !["0", "false"].contains(&low));
    let (order, window) = (order(&visit.links), window(&visit.links, "page", ROWS));
    let assets = assets::list(
        &mut visit.reader,
        &visit.scope.locations,
        only_low,
        order,
        window,
    )
    .await?;
    let (links, view) = (
        &visit.links,
        if only_low {
            "assets_running_low"
        } else {
            "license_usage"
        },
    );
    let heading = |sort, name, class| sorting_heading(links, order, sort, name, class);
    let content = html! {
        section #apps {
            div.heading {
                h1 { "Apps and books" }
                span.quiet { (counted(assets.total, "asset")) @if only_low { " with a tenth or less left" } }
                (links.download(view, &[("source", chosen.as_deref().unwrap_or_default())], "All"))
            }
            form.filters action=(links.to("apps", &[])) {
                (source_choice(&all, chosen.as_deref()))
                label { input type="checkbox" name="low" value="1" checked[only_low]; " Running low" }
                @for name in ["sort", "order"] { @if let Some(value) = links.asked(name) { input type="hidden" name=(name) value=(value); } }
                input type="submit" value="Filter";
            }
            @if !assets.rows.is_empty() {
                table {
                    thead { tr {
                        (heading(Sort::Name, "Name", ""))
                        @if visit.has_several_locations() { (heading(Sort::Source, "Source", "")) }
                        (heading(Sort::Bought, "Bought", "number"))
                        (heading(Sort::Used, "Used", "number"))
                        (heading(Sort::Left, "Left", "number"))
                        (heading(Sort::Share, "Share used", "bar wide"))
                    } }
                    tbody { @for asset in &assets.rows { (row(visit, asset)) } }
                }
            } @else if all.is_empty() {
                p { "No Apps and Books location is mirrored here. Add one with " code { "pagemirror init hq.vpptoken" }
                    ", or as a source with " code { "kind = \"apple_vpp\"" } "." }
            } @else if window.page == 1 && only_low {
                p { "Nothing is running low. " a href=(links.here(&[("low", "")])) { "See every asset" } "." }
            } @else if window.page == 1 {
                p { "There are no assets yet. " a href=(links.to("", &[])) { "See whether the first sync has finished" } "." }
            }
            (pager(links, "page", "apps", &assets))
        }
    };
    Ok(Page::new("Apps and books", content))
}

fn order(links: &Links) -> Order {
    let usual = Order::by(
        links
            .asked("sort")
            .and_then(|sort| sort.parse().ok())
            .unwrap_or_default(),
    );
    Order {
        is_descending: links
            .asked("order")
            .map_or(usual.is_descending, |order| order == "desc"),
        ..usual
    }
}

/// Following it again turns the order round.
fn sorting_heading(links: &Links, current: Order, sort: Sort, name: &str, class: &str) -> Markup {
    let is_current = current.sort == sort;
    let descends = if is_current {
        !current.is_descending
    } else {
        Order::by(sort).is_descending
    };
    let address = links.here(&[
        ("sort", sort.into()),
        ("order", if descends { "desc" } else { "asc" }),
        ("page", ""),
    ]);
    let direction = is_current.then_some(if current.is_descending {
        "descending"
    } else {
        "ascending"
    });
    html! { th scope="col" class=(class) aria-sort=[direction] { a href=(address) { (name) } } }
}

fn row(visit: &Visit, asset: &Asset) -> Markup {
    html! {
        tr {
            td.wrap {
                (visit.links.app(&asset.app)) (quality(asset))
                (shortage(asset, "low"))
            }
            @if visit.has_several_locations() { td.wrap { (visit.links.source(&asset.app.source)) } }
            td.number { (limited(asset, asset.total_count)) }
            td.number { (number(asset.assigned_count)) }
            td.number { @if !asset.unlimited { (number(asset.available_count)) } @else { "–" } }
            td.bar.wide { (share(asset)) }
        }
    }
}
