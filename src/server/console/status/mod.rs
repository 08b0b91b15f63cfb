//! The status page. All text passes through maud's escaping, and the page loads nothing from elsewhere.

mod detail;

use crate::clock;
use crate::server::{Service, briefly};
use crate::store::{Freshness, State as Health, StoreError};
use crate::sync::{CORRECTION_ADVICE, TOKEN_WARNING};
use crate::text::{ago, grouped};
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::response::{Html, IntoResponse};
use chrono::{DateTime, Utc};
use detail::Detail;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use serde::Deserialize;
use std::cmp::Reverse;
use std::sync::Arc;

/// With more sources than this, the front page is a list and each has a page of its own.
const SHOWN_IN_FULL: usize = 3;
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; \
    img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

#[derive(Deserialize)]
pub struct Chosen {
    source: Option<String>,
}

pub async fn script() -> impl IntoResponse {
    ([(CONTENT_TYPE, "text/javascript")], include_str!("script.js"))
}

pub async fn show(State(service): State<Arc<Service>>, Query(chosen): Query<Chosen>) -> impl IntoResponse {
    let (status, content) = match content(&service, chosen.source.as_deref()).await {
        Ok(Some(content)) => (StatusCode::OK, content),
        Ok(None) => {
            (StatusCode::NOT_FOUND, html! { p.problem { "There is no such source. " a href="./" { "See all" } } })
        }
        Err(error) => (StatusCode::SERVICE_UNAVAILABLE, html! { p.problem { (error) } }),
    };
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "pagemirror" }
                link rel="icon" href="data:,";
                style { (PreEscaped(include_str!("../console.css"))) }
                script src="status.js" defer {}
            }
            body {
                header { h1 { a href="./" { "pagemirror" } } span.quiet { "version " (env!("CARGO_PKG_VERSION")) } }
                p #offline .problem hidden { "The daemon is not answering. What follows is out of date." }
                main { (content) }
            }
        }
    };
    let headers = [(CONTENT_SECURITY_POLICY, POLICY), (X_CONTENT_TYPE_OPTIONS, "nosniff"), (CACHE_CONTROL, "no-store")];
    (status, headers, Html(page.into_string()))
}

async fn content(service: &Service, chosen: Option<&str>) -> Result<Option<Markup>, StoreError> {
    let endpoints = service.freshness().await?;
    let mut sources: Vec<&[Freshness]> = endpoints.chunk_by(|a, b| a.source == b.source).collect();
    if let Some(chosen) = chosen {
        sources.retain(|endpoints| endpoints[0].source == chosen);
        if sources.is_empty() {
            return Ok(None);
        }
    }
    if sources.len() > SHOWN_IN_FULL {
        sources.sort_by_key(|endpoints| Reverse(worst(endpoints)));
        return Ok(Some(overview(&sources)));
    }
    let mut details = Vec::new();
    for endpoints in sources {
        details.push(briefly(Detail::read(service, endpoints)).await?.render());
    }
    Ok(Some(html! { @for detail in details { (detail) } }))
}

/// One line for each source, those that need attention first.
fn overview(sources: &[&[Freshness]]) -> Markup {
    let fresh = sources.iter().filter(|endpoints| worst(endpoints) <= Health::Fresh).count();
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
                            (when(endpoints.iter().filter_map(|endpoint| endpoint.last_success_at).min()))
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

fn worst(endpoints: &[Freshness]) -> Health {
    endpoints.iter().map(|endpoint| endpoint.state).max().unwrap_or(Health::NeverSynced)
}

fn badge(state: Health) -> Markup {
    html! { span class={ "badge " (<&str>::from(state)) } { (state.label()) } }
}

fn when(instant: Option<DateTime<Utc>>) -> Markup {
    html! {
        @if let Some(instant) = instant { time datetime=(instant.format("%FT%TZ")) title=(instant.format("%F %T UTC")) { (ago(instant)) } }
        @else { "never" }
    }
}

fn token_expiry(endpoint: &Freshness) -> Markup {
    html! {
        @if let Some(expiry) = endpoint.token_expires_at {
            " · "
            span.soon[expiry - clock::now() <= TOKEN_WARNING] {
                @if expiry < clock::now() { "token expired " } @else { "token expires " }
                (expiry.format("%F"))
            }
        }
    }
}

fn sync_button(source: &str) -> Markup {
    html! { form method="post" action={ "api/sources/" (source) "/sync" } { button { "Sync now" } } }
}

/// Each error's text includes its cure.
fn problems(endpoints: &[Freshness]) -> Markup {
    let errors = Freshness::errors(endpoints.iter().filter(|endpoint| endpoint.state != Health::Unavailable));
    html! {
        @for (error, names) in errors { p.problem { b { (names.join(", ")) ": " } (error) } }
        @for endpoint in endpoints.iter().filter(|endpoint| endpoint.corrected > 0) {
            p.problem {
                b { (endpoint.endpoint) ": " }
                "the last full read corrected " (grouped(endpoint.corrected)) @if endpoint.corrected == 1 { " row" } @else { " rows" }
                " that deltas should have caught; " (CORRECTION_ADVICE) "."
            }
        }
    }
}
