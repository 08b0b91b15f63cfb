//! `/apps/{source}/{adam_id}`: who has an app, and where it is heading.

use super::chart::chart;
use super::layout::Page;
use super::links::Links;
use super::parts::{
    change, counted, day, limited, number, pager, quality, shortage, since, when, window,
};
use super::visit::Visit;
use crate::clock;
use crate::licences::assets::{self, Asset};
use crate::licences::history::{self, Change, Day};
use crate::licences::holders::{self, Counts, Licence};
use crate::licences::pace::{Outlook, Pace, outlook};
use crate::licences::{App, Part};
use crate::store::StoreError;
use crate::text::grouped;
use axum::extract::Path;
use axum::response::Response;
use maud::{Markup, html};

const HOLDERS: i64 = 100;
const CHANGES: i64 = 25;

pub async fn show(Path((source, adam_id)): Path<(String, String)>, mut visit: Visit) -> Response {
    let page = read(
        &mut visit,
        App {
            source,
            adam_id,
            name: None,
        },
    )
    .await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit, mut app: App) -> Result<Page, StoreError> {
    if let Err(page) = visit.narrow(&app.source) {
        return Ok(*page);
    }
    let Visit {
        reader,
        scope,
        links,
        ..
    } = visit;
    let assets = assets::of_app(reader, &app.source, &app.adam_id).await?;
    let (licences, counts) =
        holders::of_app(reader, scope, &app, window(links, "page", HOLDERS)).await?;
    let changes = history::of_app(reader, scope, &app, CHANGES).await?;
    let days = history::days(reader, &app).await?;
    if assets.is_empty() && counts.licences == 0 && changes.is_empty() && days.is_empty() {
        return Ok(Page::not_found(
            links,
            "There is no such app",
            "This location has no licences for an app or book of that id.",
        ));
    }
    app.name = assets.iter().find_map(|asset| asset.app.name.clone());
    let filters = [("source", app.source.as_str()), ("adam_id", &app.adam_id)];
    let content = html! {
        section {
            div.heading {
                h1 { bdi { (app.title()) } }
                @if let Some(asset) = assets.iter().filter(|asset| asset.is_low).min_by_key(|asset| asset.available_count) { (shortage(asset, "running low")) }
                span.quiet {
                    @if let Some(bundle_id) = assets.iter().find_map(|asset| asset.bundle_id.as_ref()) { (bundle_id) " · " }
                    (app.adam_id) " · " (links.source(&app.source))
                }
                (links.download("daily_usage", &filters, "Daily counts"))
            }
            @for asset in &assets { (figures(asset)) }
            @if assets.is_empty() { p.note { "The location no longer lists this asset. What follows is its history." } }
            (trend(&assets, &days))
        }
        div.panels {
            (holders(links, &filters, &licences, &counts))
            (recent(links, &filters, &changes))
        }
    };
    Ok(Page::new(app.title(), content))
}

fn figures(asset: &Asset) -> Markup {
    html! {
        dl.figures {
            div { dt { "Bought" (quality(asset)) } dd { (limited(asset, asset.total_count)) } }
            div { dt { "Used" } dd { (number(asset.assigned_count)) } }
            div { dt { "Left" } dd.low[asset.is_low] { (limited(asset, asset.available_count)) } }
        }
    }
}

fn trend(assets: &[Asset], days: &[Day]) -> Markup {
    let left: Option<i64> = assets.iter().map(|asset| asset.available_count).sum();
    let is_known = !assets.is_empty()
        && assets
            .iter()
            .all(|asset| asset.unlimited || asset.available_count.is_some());
    let (outlook, pace) = (
        Some(outlook(days, left)).filter(|_| is_known),
        Pace::of(days),
    );
    html! {
        p #outlook {
            @match &outlook {
                Some(Outlook::RunsOut { on }) => {
                    @let days_left = (*on - clock::now().date_naive()).num_days();
                    b { "At this pace it runs out on " time datetime=(on) { (day(*on)) } @if days_left > 0 { ", in " (counted(days_left, "day")) } ". " }
                }
                Some(Outlook::RunOut) => b { "It has run out: buy more, or take some back. " },
                Some(Outlook::Distant) => "At this pace it lasts for over two years. ",
                Some(Outlook::NotRising) => "At this pace it does not run out. ",
                Some(Outlook::Unlimited) => "It is unlimited, so it cannot run out. ",
                Some(Outlook::TooLittleHistory) | None => {}
            }
            @match pace {
                Some(Pace { change: 0, days }) => { "Use is the same as " (counted(days, "day")) " before." }
                Some(Pace { change, days }) => {
                    "Use " @if change > 0 { "rose" } @else { "fell" } " by " (grouped(change.abs())) " in " (counted(days, "day")) "."
                }
                None => "A trend needs the counts of two days, so look again tomorrow.",
            }
        }
        (chart(days, pace.filter(|_| matches!(outlook, Some(Outlook::RunsOut { .. })))))
    }
}

fn holders(
    links: &Links,
    filters: &[(&str, &str)],
    licences: &Part<Licence>,
    counts: &Counts,
) -> Markup {
    html! {
        section #holders {
            div.heading {
                h2 { "Holders" }
                @for (count, noun) in [(counts.devices, "device"), (counts.users, "user")] {
                    @if count > 0 { span.quiet { (counted(count, noun)) } }
                }
                @if counts.devices > 0 { (links.download("device_apps", filters, "Devices")) }
                @if counts.users > 0 { (links.download("user_apps", filters, "Users")) }
            }
            @if counts.licences == 0 { p { "Nobody holds a licence. Your MDM assigns them, and they then appear here." } }
            @if !licences.rows.is_empty() {
                table {
                    thead { tr { th scope="col" { "Device or user" } th.number scope="col" { "Since" } } }
                    tbody {
                        @for licence in &licences.rows {
                            tr { td.wrap { (links.holder(&licence.app.source, &licence.holder)) } td.number { (since(licence)) } }
                        }
                    }
                }
            }
            (pager(links, "page", "holders", licences))
        }
    }
}

fn recent(links: &Links, filters: &[(&str, &str)], changes: &[Change]) -> Markup {
    html! {
        section #changes {
            div.heading { h2 { "Recent changes" } @if !changes.is_empty() { (links.download("assignment_history", filters, "All")) } }
            @if changes.is_empty() { p { "None since the history began. Each licence given or taken back will appear here." } } @else {
                table {
                    thead { tr { th scope="col" { "Change" } th scope="col" { "Device or user" } th.number scope="col" { "When" } } }
                    tbody {
                        @for line in changes {
                            tr {
                                td { (change(line.op)) }
                                td.wrap { (links.holder(&line.app.source, &line.holder)) }
                                td.number { (when(Some(line.changed_at))) }
                            }
                        }
                    }
                }
            }
        }
    }
}
