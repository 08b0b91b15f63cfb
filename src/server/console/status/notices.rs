//! What the list of sources and a source's own section both show.

use crate::alerts::wording::{AS_IT_IS, failing_target, passages};
use crate::clock;
use crate::condition::Attention;
use crate::server::console::links::Links;
use crate::store::{Freshness, State as Health};
use crate::sync::{CORRECTION_ADVICE, TOKEN_WARNING};
use crate::text::grouped;
use maud::{Markup, html};

/// The alerts that are firing, by their headings. The pages that they lead to say the rest.
pub fn attention(
    links: &Links,
    Attention {
        alerts,
        failing_targets,
    }: &Attention,
) -> Markup {
    html! {
        @if !alerts.is_empty() || !failing_targets.is_empty() {
            aside #alerts aria-label="Alerts" {
                @for target in failing_targets { p.problem { (failing_target(target)) } }
                @for passage in passages(alerts, 0, AS_IT_IS) {
                    p.alert { a href=(links.to(&passage.page, &[])) { (passage.heading) } }
                }
            }
        }
    }
}

pub fn token_expiry(endpoint: &Freshness) -> Markup {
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

pub fn sync_button(source: &str) -> Markup {
    html! { form.sync method="post" action={ "api/sources/" (source) "/sync" } { button { "Sync now" } } }
}

/// Each error's text includes its cure.
pub fn problems(endpoints: &[Freshness]) -> Markup {
    let errors = Freshness::errors(
        endpoints
            .iter()
            .filter(|endpoint| endpoint.state != Health::Unavailable),
    );
    html! {
        @for (error, names) in errors { p.problem { b { (names.join(", ")) ": " } (error) } }
        @for gap in endpoints.iter().take(1).flat_map(Freshness::gaps) { p.note { b { (endpoints[0].source) ": " } (gap) } }
        @for endpoint in endpoints.iter().filter(|endpoint| endpoint.corrected > 0) {
            p.problem {
                b { (endpoint.endpoint) ": " }
                "the last full read corrected " (grouped(endpoint.corrected)) @if endpoint.corrected == 1 { " row" } @else { " rows" }
                " that deltas should have caught; " (CORRECTION_ADVICE) "."
            }
        }
    }
}
