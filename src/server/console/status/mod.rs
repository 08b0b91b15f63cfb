//! The status page at `/`, which shows the state of every source.

mod detail;
mod notices;

use super::customers;
use super::freshness::worst_state;
use super::layout::HtmlPage;
use super::links::Links;
use super::parts::{location_warnings, relative_time, state_badge};
use super::visit::Visit;
use crate::freshness::{Freshness, FreshnessState};
use crate::store::StoreError;
use crate::text::with_commas;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use detail::SourceDetail;
use maud::{Markup, html};
use notices::{alerts_summary, failed_reload, problems, sync_button, token_expiry};
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// With more sources than this, the status page is a list, and each source has a page of its own.
const MAX_DETAILED_SOURCES: usize = 3;

/// With customers, the page has their list first, and then room for this many sources in detail.
const MAX_DETAILED_WITH_CUSTOMERS: usize = 5;
/// Finding a location's warnings means reading all its licences. With more customers than this, the
/// warnings are only on each customer's own page.
const MAX_CUSTOMERS_WITH_WARNINGS: usize = 20;

/// Serves the script that refreshes the status page.
pub async fn script() -> impl IntoResponse {
    (
        [(CONTENT_TYPE, "text/javascript")],
        include_str!("script.js"),
    )
}

pub async fn show(mut visit: Visit) -> Response {
    let wants_overview =
        !visit.links.viewer.is_operator && visit.links.parameter("source").is_none();
    let page = if wants_overview {
        customers::read(&mut visit).await
    } else {
        read(&mut visit).await
    };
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
                "Check its name.",
            ));
        }
    }

    let names: Vec<String> = sources
        .iter()
        .map(|endpoints| endpoints[0].source.clone())
        .collect();
    let viewer = &links.viewer;
    let lists_customers =
        !viewer.customers.is_empty() && !viewer.has_chosen && links.parameter("source").is_none();
    let alerts = viewer.attention(service, snapshot, &names).await?;
    let mut sections = vec![
        failed_reload(links, service),
        alerts_summary(links, &alerts),
    ];
    if !lists_customers || viewer.customers.len() <= MAX_CUSTOMERS_WITH_WARNINGS {
        let warnings = viewer.location_warnings(service, snapshot, &names).await?;
        sections.push(location_warnings(links, &warnings));
    }

    let mut max_detailed = MAX_DETAILED_SOURCES;
    if lists_customers {
        let states = customers::by_urgency(snapshot, links, endpoints).await?;
        sections.push(customers::list(links, &states));
        max_detailed = MAX_DETAILED_WITH_CUSTOMERS;
    }
    if sources.len() > max_detailed {
        let mut noun = "sources";
        if lists_customers {
            let listed: BTreeSet<&String> =
                viewer.customers.iter().flat_map(|it| &it.sources).collect();
            sources.retain(|endpoints| !listed.contains(&endpoints[0].source));
            noun = "other sources";
        }
        sources.sort_by_key(|endpoints| Reverse(worst_state(endpoints)));
        if !sources.is_empty() {
            sections.push(overview(links, &sources, noun));
        }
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
fn overview(links: &Links, sources: &[&[Freshness]], noun: &str) -> Markup {
    let fresh = sources
        .iter()
        .filter(|endpoints| worst_state(endpoints) <= FreshnessState::Fresh)
        .count();
    html! {
        section {
            h2 { (fresh) " of " (sources.len()) " " (noun) " are fresh" }
            ul.sources {
                @for endpoints in sources { (overview_line(links, endpoints)) }
            }
        }
    }
}

/// Summarises the source that has these endpoints.
fn overview_line(links: &Links, endpoints: &[Freshness]) -> Markup {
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
            (links.source(&first.source))
            (state_badge(worst_state(endpoints)))
            span.quiet {
                @if is_running { "syncing now · " }
                (with_commas(rows)) " rows · "
                (relative_time(oldest_read))
                (token_expiry(first))
            }
            (sync_button(links, &first.source))
            (problems(links, endpoints))
        }
    }
}
