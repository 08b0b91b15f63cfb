//! `/`: the state of every source.

mod detail;
mod notices;

use super::freshness::worst;
use super::layout::Page;
use super::parts::{badge, when};
use super::visit::Visit;
use crate::store::{Freshness, State as Health, StoreError};
use crate::text::grouped;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use detail::Detail;
use maud::{Markup, html};
use notices::{attention, problems, sync_button, token_expiry};
use std::cmp::Reverse;

/// With more sources than this, the front page is a list and each has a page of its own.
const SHOWN_IN_FULL: usize = 3;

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

async fn read(visit: &mut Visit) -> Result<Page, StoreError> {
    let Visit {
        service,
        reader,
        links,
        endpoints,
        ..
    } = visit;
    let mut sources: Vec<&[Freshness]> = endpoints.chunk_by(|a, b| a.source == b.source).collect();
    if let Some(chosen) = links.asked("source") {
        sources.retain(|endpoints| endpoints[0].source == chosen);
        if sources.is_empty() {
            return Ok(Page::not_found(
                links,
                "There is no such source",
                "This daemon's config has none of that name.",
            ));
        }
    }
    let names: Vec<String> = sources
        .iter()
        .map(|endpoints| endpoints[0].source.clone())
        .collect();
    let mut sections = vec![attention(links, &service.attention(reader, &names).await?)];
    if sources.len() > SHOWN_IN_FULL {
        sources.sort_by_key(|endpoints| Reverse(worst(endpoints)));
        sections.push(overview(&sources));
    } else {
        for endpoints in sources {
            sections.push(
                Detail::read(service, reader, links, endpoints)
                    .await?
                    .render(),
            );
        }
    }
    Ok(Page::new(
        "Status",
        html! { h1.unseen { "Status" } @for section in sections { (section) } },
    ))
}

/// One line for each source, those that need attention first.
fn overview(sources: &[&[Freshness]]) -> Markup {
    let fresh = sources
        .iter()
        .filter(|endpoints| worst(endpoints) <= Health::Fresh)
        .count();
    html! {
        section {
            h2 { (fresh) " of " (sources.len()) " sources are fresh" }
            ul.sources {
                @for endpoints in sources {
                    @let first = &endpoints[0];
                    li {
                        a href={ "?source=" (first.source) } { (first.source) }
                        (badge(worst(endpoints)))
                        span.quiet {
                            @if endpoints.iter().any(|endpoint| endpoint.running) { "syncing now · " }
                            (grouped(endpoints.iter().filter_map(|endpoint| endpoint.row_count).sum())) " rows · "
                            (when(endpoints.iter().filter_map(|endpoint| endpoint.read_at).min()))
                            (token_expiry(first))
                        }
                        (sync_button(&first.source))
                        (problems(endpoints))
                    }
                }
            }
        }
    }
}
