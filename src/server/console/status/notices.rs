//! The parts of the status page that appear both with the list of sources and with their details.

use crate::alerts::wording::{UNQUOTED, describe_failing_target, sections};
use crate::clock;
use crate::condition::Attention;
use crate::freshness::{Freshness, FreshnessState};
use crate::server::Service;
use crate::server::console::links::Links;
use crate::sync::{CORRECTION_ADVICE, TOKEN_EXPIRY_WARNING};
use crate::text::with_commas;
use maud::{Markup, html};

const MAX_FAILING_REPORTS: usize = 5;

/// Tells the operator that the config in use is not the one in the file.
pub fn failed_reload(links: &Links, service: &Service) -> Markup {
    let error = service.reload_error.read().clone();
    html! {
        @if let Some(error) = error.filter(|_| links.viewer.is_operator) {
            p.problem {
                b { "The config was not reloaded. " }
                "The old one is still in use, with its readers. Correct this, and reload again: " (error)
            }
        }
    }
}

/// Shows the failing alert targets and reports, and the headings of the alerts that are firing.
/// Each heading links to a page that has the details.
pub fn alerts_summary(links: &Links, attention: &Attention) -> Markup {
    let Attention {
        alerts,
        failing_targets,
        failing_reports,
    } = attention;
    let unlisted_reports = failing_reports.len().saturating_sub(MAX_FAILING_REPORTS);
    html! {
        @if !alerts.is_empty() || !failing_targets.is_empty() || !failing_reports.is_empty() {
            aside #alerts aria-label="Alerts" {
                @for target in failing_targets {
                    p.problem { (describe_failing_target(target)) }
                }
                @for report in failing_reports.iter().take(MAX_FAILING_REPORTS) {
                    p.problem { (report.describe_failure()) }
                }
                @if unlisted_reports > 0 {
                    p.problem {
                        "Reports that also fail: " (unlisted_reports) ". "
                        code { "pagemirror status" } " lists them."
                    }
                }
                @for passage in sections(alerts, 0, UNQUOTED) {
                    p.alert { a href=(links.url(&passage.page, &[])) { (passage.heading) } }
                }
            }
        }
    }
}

pub fn token_expiry(endpoint: &Freshness) -> Markup {
    html! {
        @if let Some(expiry) = endpoint.token_expires_at {
            " · "
            span.soon[expiry - clock::now() <= TOKEN_EXPIRY_WARNING] {
                @if expiry < clock::now() { "token expired " } @else { "token expires " }
                (expiry.format("%F"))
            }
        }
    }
}

pub fn sync_button(links: &Links, source: &str) -> Markup {
    html! {
        @if links.viewer.is_operator {
            form.sync method="post" action={ "api/sources/" (source) "/sync" } {
                button { "Sync now" }
            }
        }
    }
}

/// Shows the operator one source's errors and warnings. The text of each says how to fix it.
pub fn problems(links: &Links, endpoints: &[Freshness]) -> Markup {
    if !links.viewer.is_operator {
        return html! {};
    }
    let available = endpoints
        .iter()
        .filter(|endpoint| endpoint.state != FreshnessState::Unavailable);
    let errors = Freshness::group_by_error(available);

    html! {
        @for (error, names) in errors {
            p.problem { b { (names.join(", ")) ": " } (error) }
        }
        @for endpoint in endpoints {
            @for warning in &endpoint.warnings {
                p.note { b { (endpoint.endpoint) ": " } (warning) }
            }
        }
        // Every endpoint of a source has the same missing parts.
        @if let Some(first) = endpoints.first() {
            @for warning in first.missing_part_warnings() {
                p.note { b { (first.source) ": " } (warning) }
            }
        }
        @for endpoint in endpoints.iter().filter(|endpoint| endpoint.corrected > 0) {
            p.problem {
                b { (endpoint.endpoint) ": " }
                "the last full read corrected " (with_commas(endpoint.corrected))
                @if endpoint.corrected == 1 { " row" } @else { " rows" }
                " that deltas should have caught; " (CORRECTION_ADVICE) "."
            }
        }
    }
}
