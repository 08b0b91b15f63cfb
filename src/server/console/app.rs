//! The page `/apps/{source}/{adam_id}`, which shows who holds an app and when it will run out.

use super::chart::chart;
use super::layout::HtmlPage;
use super::links::Links;
use super::parts::{
    change_badge, count_or_unknown, count_or_unlimited, count_with_noun, format_day, held_since,
    page_links, quality_badge, relative_time, requested_page, shortage_badge,
};
use super::visit::Visit;
use crate::clock;
use crate::licences::assets::{self, Asset};
use crate::licences::history::{self, DailyUsage, LicenceChange};
use crate::licences::holders::{self, HolderCounts, Licence};
use crate::licences::pace::{Forecast, UsagePace, forecast};
use crate::licences::{App, Paginated, reclaim};
use crate::store::StoreError;
use crate::text::with_commas;
use axum::extract::Path;
use axum::response::Response;
use maud::{Markup, html};

const PAGE_SIZE: i64 = 100;
const CHANGES_SHOWN: i64 = 25;

pub async fn show(Path((source, adam_id)): Path<(String, String)>, mut visit: Visit) -> Response {
    let app = App {
        source,
        adam_id,
        name: None,
    };
    let page = read(&mut visit, app).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit, mut app: App) -> Result<HtmlPage, StoreError> {
    if let Err(page) = visit.narrow_to_locations(vec![app.source.clone()]) {
        return Ok(*page);
    }
    visit.keep_only_named_organisations();
    visit.ignore_warranties();
    let is_in_doubt = visit.is_in_doubt();
    let Visit {
        snapshot,
        scope,
        links,
        ..
    } = visit;
    let assets = assets::of_app(snapshot, &app.source, &app.adam_id).await?;
    let pagination = requested_page(links, "page", PAGE_SIZE);
    let (licences, counts) = holders::of_app(snapshot, scope, &app, pagination).await?;
    let changes = history::of_app(snapshot, scope, &app, CHANGES_SHOWN).await?;
    let days = history::days(snapshot, &app).await?;

    let is_unknown =
        assets.is_empty() && counts.licences == 0 && changes.is_empty() && days.is_empty();
    if is_unknown {
        return Ok(HtmlPage::not_found(
            links,
            "There is no such app",
            "This location has no licences for an app or book with that id.",
        ));
    }

    let reclaimable = reclaim::count_of_app(snapshot, &app).await?;
    app.name = assets.iter().find_map(|asset| asset.app.name.clone());
    let bundle_id = assets.iter().find_map(|asset| asset.bundle_id.as_ref());
    let lowest_asset = assets
        .iter()
        .filter(|asset| asset.is_low)
        .min_by_key(|asset| asset.available_count);
    let filters = [("source", app.source.as_str()), ("adam_id", &app.adam_id)];
    let content = html! {
        section {
            div.heading {
                h1 { bdi { (app.title()) } }
                @if let Some(asset) = lowest_asset { (shortage_badge(asset, "running low")) }
                span.quiet {
                    @if let Some(bundle_id) = bundle_id { (bundle_id) " · " }
                    (app.adam_id) " · " (links.source(&app.source))
                }
                (links.download("daily_usage", &filters, "Daily counts"))
            }
            @for asset in &assets { (figures(asset)) }
            @if assets.is_empty() {
                p.note { "The location no longer lists this asset. What follows is its history." }
            }
            @if reclaimable > 0 {
                p #reclaimable {
                    a href={ (links.url("reclaim", &filters)) "#licences" } {
                        (count_with_noun(reclaimable, "licence")) " can be taken back"
                    }
                    "."
                }
            } @else if counts.licences > 0 && !is_in_doubt {
                p #reclaimable .quiet { "None of its licences is listed to take back." }
            }
            (trend(&assets, &days))
        }
        div.panels {
            (holders_panel(links, &filters, &licences, &counts))
            (changes_panel(links, &filters, &changes))
        }
    };
    Ok(HtmlPage::new(app.title(), content))
}

fn figures(asset: &Asset) -> Markup {
    html! {
        dl.figures {
            div {
                dt { "Bought" (quality_badge(asset)) }
                dd { (count_or_unlimited(asset, asset.total_count)) }
            }
            div { dt { "Used" } dd { (count_or_unknown(asset.assigned_count)) } }
            div { dt { "Left" } dd.low[asset.is_low] { (count_or_unlimited(asset, asset.available_count)) } }
        }
    }
}

/// Renders the forecast, the recent change in use and the chart.
fn trend(assets: &[Asset], days: &[DailyUsage]) -> Markup {
    let left: Option<i64> = assets.iter().map(|asset| asset.available_count).sum();
    let is_known = !assets.is_empty()
        && assets
            .iter()
            .all(|asset| asset.unlimited || asset.available_count.is_some());
    let forecast = if is_known {
        Some(forecast(days, left))
    } else {
        None
    };
    let pace = UsagePace::of(days);

    // The chart extends its line only when the forecast has a date.
    let projected_pace = match forecast {
        Some(Forecast::RunsOut { .. }) => pace,
        _ => None,
    };
    html! {
        p #outlook {
            @match &forecast {
                Some(Forecast::RunsOut { on }) => {
                    @let days_left = (*on - clock::now().date_naive()).num_days();
                    b {
                        "At this pace it runs out on "
                        time datetime=(on) { (format_day(*on)) }
                        @if days_left > 0 { ", in " (count_with_noun(days_left, "day")) }
                        ". "
                    }
                }
                Some(Forecast::NoneLeft) => b { "It has run out: buy more, or take some back. " },
                Some(Forecast::Distant) => "At this pace it lasts for over two years. ",
                Some(Forecast::NotRising) => "At this pace it does not run out. ",
                Some(Forecast::Unlimited) => "It is unlimited, so it cannot run out. ",
                Some(Forecast::TooLittleHistory) | None => {}
            }
            @match pace {
                Some(UsagePace { change: 0, days }) => {
                    "Use is the same as " (count_with_noun(days, "day")) " earlier."
                }
                Some(UsagePace { change, days }) => {
                    "Use "
                    @if change > 0 { "rose" } @else { "fell" }
                    " by " (with_commas(change.abs())) " in " (count_with_noun(days, "day")) "."
                }
                None => "A trend needs counts from two different days, so look again tomorrow.",
            }
        }
        (chart(days, projected_pace))
    }
}

fn holders_panel(
    links: &Links,
    filters: &[(&str, &str)],
    licences: &Paginated<Licence>,
    counts: &HolderCounts,
) -> Markup {
    html! {
        section #holders {
            div.heading {
                h2 { "Holders" }
                @for (count, noun) in [(counts.devices, "device"), (counts.users, "user")] {
                    @if count > 0 { span.quiet { (count_with_noun(count, noun)) } }
                }
                @if counts.devices > 0 { (links.download("device_apps", filters, "Devices")) }
                @if counts.users > 0 { (links.download("user_apps", filters, "Users")) }
            }
            @if counts.licences == 0 {
                p { "Nobody holds a licence. Your MDM assigns them, and they then appear here." }
            }
            @if !licences.rows.is_empty() {
                table {
                    thead {
                        tr { th scope="col" { "Device or user" } th.number scope="col" { "Since" } }
                    }
                    tbody {
                        @for licence in &licences.rows {
                            tr {
                                td.wrap { (links.holder(&licence.app.source, &licence.holder)) }
                                td.number { (held_since(licence)) }
                            }
                        }
                    }
                }
            }
            (page_links(links, "page", "holders", licences))
        }
    }
}

fn changes_panel(links: &Links, filters: &[(&str, &str)], changes: &[LicenceChange]) -> Markup {
    html! {
        section #changes {
            div.heading {
                h2 { "Recent changes" }
                @if !changes.is_empty() { (links.download("assignment_history", filters, "All")) }
            }
            @if changes.is_empty() {
                p {
                    "None since the history began. "
                    "Each licence given or taken back will appear here."
                }
            } @else {
                table {
                    thead {
                        tr {
                            th scope="col" { "Change" }
                            th scope="col" { "Device or user" }
                            th.number scope="col" { "When" }
                        }
                    }
                    tbody {
                        @for line in changes {
                            tr {
                                td { (change_badge(line.op)) }
                                td.wrap { (links.holder(&line.app.source, &line.holder)) }
                                td.number { (relative_time(Some(line.changed_at))) }
                            }
                        }
                    }
                }
            }
        }
    }
}
