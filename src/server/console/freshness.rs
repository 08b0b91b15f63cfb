//! The banner that says how up to date the data on a console page is.

use super::links::Links;
use super::parts::{count_with_noun, relative_time, state_badge};
use crate::freshness::{Freshness, FreshnessState};
use crate::licences::SourceScope;
use maud::{Markup, html};
use std::cmp::Reverse;

/// How many warnings of each sort the banner shows. The status page has the rest.
const MAX_WARNINGS: usize = 3;
/// The endpoints that the licence pages need. If one is switched off, its rows stop being updated.
const REQUIRED_ENDPOINTS: [&str; 3] = ["assets", "assignments", "users"];

/// A source's name, and the freshness of its endpoints.
struct SourceFreshness<'a> {
    name: &'a str,
    endpoints: &'a [Freshness],
}

/// Returns the worst state among the endpoints, or `NeverSynced` if there are none.
pub fn worst_state(endpoints: &[Freshness]) -> FreshnessState {
    endpoints
        .iter()
        .map(|endpoint| endpoint.state)
        .max()
        .unwrap_or(FreshnessState::NeverSynced)
}

/// Shows when each sort of data in the scope was synced, and names the sources that are not fresh.
pub fn banner(links: &Links, scope: &SourceScope, all: &[Freshness]) -> Markup {
    let SourceScope {
        locations,
        inventories,
        organisations,
    } = scope;
    let groups = [
        ("Licences", locations),
        ("Owned devices", organisations),
        ("Inventory", inventories),
    ];

    let mut not_fresh: Vec<SourceFreshness<'_>> = groups
        .iter()
        .flat_map(|(_, names)| *names)
        .map(|name| SourceFreshness {
            name,
            endpoints: Freshness::of_source(all, name),
        })
        .filter(|source| worst_state(source.endpoints) > FreshnessState::Fresh)
        .collect();
    not_fresh.sort_by_key(|source| Reverse(worst_state(source.endpoints)));
    let shows_fresh_badge = not_fresh.is_empty() && locations.len() + organisations.len() > 0;

    // A source is usually unsettled during a rollout, so that gets a short note and no warning.
    let (unsettled, out_of_date): (Vec<_>, Vec<_>) = not_fresh
        .into_iter()
        .partition(|source| is_only_unsettled(source.endpoints));
    let groups_in_use = groups.iter().filter(|(_, sources)| !sources.is_empty());

    html! {
        p.freshness.quiet {
            @if shows_fresh_badge { (state_badge(FreshnessState::Fresh)) " " }
            @for (position, (label, sources)) in groups_in_use.enumerate() {
                @if position > 0 { " · " }
                (last_synced(all, label, sources))
            }
            @if !unsettled.is_empty() { (unsettled_note(links, &unsettled)) }
        }
        (out_of_date_warnings(links, &out_of_date))
        (switched_off_notes(links, locations, all))
    }
}

fn unsettled_note(links: &Links, sources: &[SourceFreshness<'_>]) -> Markup {
    html! {
        " · " (state_badge(FreshnessState::Unsettled)) " "
        @if let [only] = sources {
            (links.source(only.name))
        } @else {
            a href=(links.url("", &[])) { (count_with_noun(sources.len() as i64, "source")) }
        }
        " changed while being read, so a few rows may be out of date"
    }
}

/// Warns about the first few sources, and says how many more there are.
fn out_of_date_warnings(links: &Links, sources: &[SourceFreshness<'_>]) -> Markup {
    let not_shown = sources.len().saturating_sub(MAX_WARNINGS);
    html! {
        @for source in sources.iter().take(MAX_WARNINGS) {
            (out_of_date_warning(links, source))
        }
        @if not_shown > 0 {
            p.problem {
                "Also not fresh: "
                a href=(links.url("", &[])) { (count_with_noun(not_shown as i64, "more source")) }
                "."
            }
        }
    }
}

/// Warns about one source, with the error that is the cause of its others.
fn out_of_date_warning(links: &Links, source: &SourceFreshness<'_>) -> Markup {
    let state = worst_state(source.endpoints);
    let mut in_doubt: Vec<&Freshness> = source
        .endpoints
        .iter()
        .filter(|it| it.is_in_doubt())
        .collect();
    in_doubt.sort_by_key(|endpoint| Reverse(endpoint.state));
    let errors = Freshness::group_by_error(in_doubt);

    html! {
        p.problem {
            b { (links.source(source.name)) }
            " " (state_badge(state))
            " Its data on this page may be missing or out of date. "
            @if let Some((error, names)) = errors.first() {
                (names.join(", ")) ": " (error)
            }
        }
    }
}

/// Names the first few required endpoints that are switched off in the locations.
fn switched_off_notes(links: &Links, locations: &[String], all: &[Freshness]) -> Markup {
    let switched_off = locations
        .iter()
        .flat_map(|name| REQUIRED_ENDPOINTS.map(|required| (name, required)))
        .filter(|(name, required)| {
            let enabled = Freshness::of_source(all, name);
            enabled.iter().all(|row| row.endpoint != *required)
        });

    html! {
        @for (name, endpoint) in switched_off.take(MAX_WARNINGS) {
            p.note {
                (links.source(name)) " has the endpoint " code { (endpoint) }
                " switched off, so its " (endpoint) " are missing or out of date."
            }
        }
    }
}

/// Returns whether every endpoint has been synced, and the worst state among them is `Unsettled`.
fn is_only_unsettled(endpoints: &[Freshness]) -> bool {
    worst_state(endpoints) == FreshnessState::Unsettled
        && endpoints
            .iter()
            .all(|endpoint| endpoint.state != FreshnessState::NeverSynced)
}

/// Says when the oldest data of these sources was read, as in "Licences synced 5 minutes ago".
fn last_synced(all: &[Freshness], label: &str, sources: &[String]) -> Markup {
    let endpoints = sources
        .iter()
        .flat_map(|name| Freshness::of_source(all, name));
    let available = endpoints.filter(|endpoint| endpoint.state != FreshnessState::Unavailable);
    let oldest = available
        .clone()
        .filter_map(|endpoint| endpoint.read_at)
        .min();
    let is_partial = available
        .clone()
        .any(|endpoint| endpoint.last_success_at.is_none());

    html! {
        @if oldest.is_some() {
            (label) @if is_partial { " partly" } " synced " (relative_time(oldest))
        } @else if !sources.is_empty() {
            (label) " not yet synced"
        }
    }
}
