//! The page `/apps`, which lists the apps and books that are owned and shows which are running out.

use super::layout::HtmlPage;
use super::links::Links;
use super::parts::{
    count_or_unknown, count_or_unlimited, count_with_noun, format_day, page_links, quality_badge,
    requested_page, shortage_badge, source_menu, spare_worth, usage_bar,
};
use super::visit::Visit;
use crate::clock;
use crate::licences::Paginated;
use crate::licences::assets::{self, Asset, AssetOrder, LicenceTotals, Shortage, SortColumn};

use crate::licences::running_out::{self, AppTrend};
use crate::store::StoreError;
use crate::text::with_commas;
use axum::response::Response;
use chrono::{NaiveDate, TimeDelta};
use maud::{Markup, html};

const PAGE_SIZE: i64 = 500;
/// The parameter that lists the apps that will run out, in place of the assets.
const RUNNING_OUT: &str = "running_out";

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<HtmlPage, StoreError> {
    if let Err(not_found) = visit.narrow_to_chosen_locations() {
        return Ok(*not_found);
    }
    // This page shows only what the locations have, so its banner leaves out the other sources.
    visit.scope.inventories.clear();
    visit.scope.organisations.clear();

    let totals = assets::totals(&mut visit.snapshot, &visit.scope.locations).await?;
    let list = if visit.links.flag(RUNNING_OUT) {
        running_out_list(visit).await?
    } else {
        asset_list(visit).await?
    };
    let content = html! {
        section #apps {
            div.heading { h1 { "Apps and books" } (list.heading) }
            @if totals.bought > 0 { (figures(&totals)) }
            (filter_form(visit))
            (list.body)
        }
    };
    Ok(HtmlPage::new("Apps and books", content))
}

/// A list of apps, and the words about it that go beside the page's heading.
struct AppList {
    heading: Markup,
    body: Markup,
}

async fn asset_list(visit: &mut Visit) -> Result<AppList, StoreError> {
    let (shortage, view) = if visit.links.flag("low") {
        (Shortage::RunningLow, "assets_running_low")
    } else {
        (Shortage::Any, "license_usage")
    };
    let order = requested_order(&visit.links);
    let pagination = requested_page(&visit.links, "page", PAGE_SIZE);
    let assets = assets::list(
        &mut visit.snapshot,
        &visit.scope.locations,
        shortage,
        order,
        pagination,
    )
    .await?;

    let links = &visit.links;
    let nothing = match shortage {
        Shortage::RunningLow => "Nothing is running low.",
        Shortage::Any => "There are no assets.",
    };
    Ok(AppList {
        heading: html! {
            @if assets.total > 0 {
                span.quiet {
                    (count_with_noun(assets.total, "asset"))
                    @if shortage == Shortage::RunningLow { " running low" }
                }
            }
            (links.download(view, &links.kept_locations(), "All"))
        },
        body: html! {
            @if !assets.rows.is_empty() {
                (table(visit, &assets.rows, order))
            } @else if pagination.page == 1 {
                (empty_list(visit, nothing))
            }
            (page_links(links, "page", "apps", &assets))
        },
    })
}

async fn running_out_list(visit: &mut Visit) -> Result<AppList, StoreError> {
    let mut apps = running_out::list(&mut visit.snapshot, &visit.scope.locations).await?;
    if visit.links.flag("low") {
        apps.retain(|(_, trend)| trend.is_low);
    }
    let apps = Paginated::of_all(apps, requested_page(&visit.links, "page", PAGE_SIZE));

    let links = &visit.links;
    let today = clock::now().date_naive();
    let is_pace_unknown = apps.rows.is_empty()
        && !running_out::has_pace_everywhere(&mut visit.snapshot, &visit.scope.locations, today)
            .await?;
    let nothing = if is_pace_unknown {
        "This is not known yet, because a pace needs counts from two different days."
    } else {
        "At the present pace, no app runs out within two years."
    };
    Ok(AppList {
        heading: html! { span.quiet { "that will run out at their present pace" } },
        body: html! {
            @if !apps.rows.is_empty() {
                table {
                    thead {
                        tr {
                            th scope="col" { "Name" }
                            th.number scope="col" { "Left" }
                            th.number.wide scope="col" { "Pace" }
                            th.number scope="col" aria-sort="ascending" { "Runs out" }
                        }
                    }
                    tbody {
                        @for (day, trend) in &apps.rows { (running_out_row(visit, *day - today, *day, trend)) }
                    }
                }
            } @else if apps.pagination.page == 1 {
                (empty_list(visit, nothing))
            }
            (page_links(links, "page", "apps", &apps))
        },
    })
}

fn running_out_row(
    visit: &Visit,
    time_left: TimeDelta,
    day: NaiveDate,
    trend: &AppTrend,
) -> Markup {
    html! {
        tr {
            td.wrap {
                (visit.links.app(&trend.app))
                @if visit.has_several_locations() { " " span.quiet { (visit.links.label(&trend.app.source)) } }
            }
            td.number { (with_commas(trend.left)) }
            td.number.wide {
                @if let Some(pace) = trend.pace() {
                    (with_commas(pace.change)) " in " (count_with_noun(pace.days, "day"))
                }
            }
            td.number {
                time datetime=(day) { (format_day(day)) }
                @if time_left.num_days() > 0 {
                    div.quiet { "in " (count_with_noun(time_left.num_days(), "day")) }
                }
            }
        }
    }
}

/// Says why a list is empty. `nothing` is said only if every location's assets are known.
fn empty_list(visit: &Visit, nothing: &str) -> Markup {
    let links = &visit.links;
    html! {
        p {
            @if visit.all_locations.is_empty() && !links.viewer.is_operator {
                "No Apps and Books location is mirrored here."
            } @else if visit.all_locations.is_empty() {
                "No Apps and Books location is mirrored here. Add one with "
                code { "pagemirror init hq.vpptoken" }
                ", or as a source with "
                code { "kind = \"apple_vpp\"" }
                "."
            } @else if !visit.has_loaded(&visit.scope.locations, "assets") {
                "This is not known yet, because a location has never been synced. "
                a href=(links.url("", &[])) { "See whether the first sync has finished" }
                "."
            } @else {
                (nothing) " "
                @if links.flag("low") || links.flag(RUNNING_OUT) {
                    a href=(links.url("apps", &links.kept_locations())) { "See every asset" }
                    "."
                }
            }
        }
    }
}

fn figures(totals: &LicenceTotals) -> Markup {
    html! {
        dl.figures {
            div { dt { "Bought" } dd { (with_commas(totals.bought)) } }
            div { dt { "Used" } dd { (with_commas(totals.used)) } }
            div { dt { "Spare" } dd { (with_commas(totals.spare)) } }
            @if totals.spare > 0 { div { dt { "Spare licences are worth" } dd { (spare_worth(totals)) } } }
        }
    }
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
fn filter_form(visit: &Visit) -> Markup {
    let links = &visit.links;
    html! {
        form.filters action=(links.url("apps", &[])) {
            (source_menu(&visit.links, &visit.all_locations))
            @for (name, label) in [("low", "Running low"), (RUNNING_OUT, "Will run out")] {
                label {
                    input type="checkbox" name=(name) value="1" checked[links.flag(name)];
                    " " (label)
                }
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
