//! The status page at `/`, which shows the state of every source.

mod detail;
mod notices;

use super::freshness::worst_state;
use super::layout::HtmlPage;
use super::parts::{location_warnings, relative_time, state_badge};
use super::visit::Visit;
use crate::freshness::{Freshness, FreshnessState};
use crate::store::StoreError;
use crate::text::with_commas;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use detail::SourceDetail;
use maud::{Markup, html};
use notices::{alerts_summary, problems, sync_button, token_expiry};
use std::cmp::Reverse;

/// With more sources than this, the status page is a list, and each source has a page of its own.
const MAX_DETAILED_SOURCES: usize = 3;

/// Serves the script that refreshes the status page.
pub async fn script() -> impl IntoResponse {
    (
        [(CONTENT_TYPE, "text/javascript")],
        include_str!("script.js"),
    )
}

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<HtmlPage, StoreError> {
    let Visit {
        service,
        snapshot,
        links,
        endpoints,
        ..
    } = visit;
    let mut sources: Vec<&[Freshness]> = endpoints.chunk_by(|a, b| a.source == b.source).collect();
    if let Some(chosen) = links.parameter("source") {
        sources.retain(|endpoints| endpoints[0].source == chosen);
        if sources.is_empty() {
            return Ok(HtmlPage::not_found(
                links,
                "There is no such source",
                "This daemon's config has no source with that name.",
            ));
        }
    }

    let names: Vec<String> = sources
        .iter()
        .map(|endpoints| endpoints[0].source.clone())
        .collect();
    let alerts = service.attention(snapshot, &names).await?;
    let warnings = service.location_warnings(snapshot, &names).await?;
    let mut sections = vec![
        alerts_summary(links, &alerts),
        location_warnings(links, &warnings),
    ];

    if sources.len() > MAX_DETAILED_SOURCES {
        sources.sort_by_key(|endpoints| Reverse(worst_state(endpoints)));
        sections.push(overview(&sources));
    } else {
        for endpoints in sources {
            let detail = SourceDetail::read(service, snapshot, links, endpoints).await?;
            sections.push(detail.render());
        }
    }

    let body = html! {
        h1.unseen { "Status" }
        @for section in sections { (section) }
    };
    Ok(HtmlPage::new("Status", body))
}

/// Lists the sources in the given order, with one line for each.
fn overview(sources: &[&[Freshness]]) -> Markup {
    let fresh = sources
        .iter()
        .filter(|endpoints| worst_state(endpoints) <= FreshnessState::Fresh)
        .count();
    html! {
        section {
            h2 { (fresh) " of " (sources.len()) " sources are fresh" }
            ul.sources {
                @for endpoints in sources { (overview_line(endpoints)) }
            }
        }
    }
}

/// Summarises the source that has these endpoints.
fn overview_line(endpoints: &[Freshness]) -> Markup {
    let first = &endpoints[0];
    let is_running = endpoints.iter().any(|endpoint| endpoint.running);
    let rows = endpoints
        .iter()
        .filter_map(|endpoint| endpoint.row_count)
        .sum();
    let oldest_read = endpoints
        .iter()
        .filter_map(|endpoint| endpoint.read_at)
        .min();

    html! {
        li {
            a href={ "?source=" (first.source) } { (first.source) }
            (state_badge(worst_state(endpoints)))
            span.quiet {
                @if is_running { "syncing now · " }
                (with_commas(rows)) " rows · "
                (relative_time(oldest_read))
                (token_expiry(first))
            }
            (sync_button(&first.source))
            (problems(endpoints))
        }
    }
}
