//! How far a page's data can be trusted.

use super::links::Links;
use super::parts::{badge, counted, when};
use crate::licences::Scope;
use crate::store::{Freshness, State};
use maud::{Markup, html};
use std::cmp::Reverse;

/// The status page has the rest.
const TROUBLES_SHOWN: usize = 3;
/// Switched off, their rows stay as they were.
const NEEDED: [&str; 3] = ["assets", "assignments", "users"];

pub fn worst(endpoints: &[Freshness]) -> State {
    endpoints
        .iter()
        .map(|endpoint| endpoint.state)
        .max()
        .unwrap_or(State::NeverSynced)
}

/// `all` is in the order of the sources.
pub fn of_source<'a>(all: &'a [Freshness], source: &str) -> &'a [Freshness] {
    let rest = &all[all.partition_point(|endpoint| endpoint.source.as_str() < source)..];
    &rest[..rest.partition_point(|endpoint| endpoint.source == source)]
}

/// Gives the age of the oldest part, and names each source that is not fresh.
pub fn banner(links: &Links, scope: &Scope, all: &[Freshness]) -> Markup {
    let Scope {
        locations,
        inventories,
        organisations,
    } = scope;
    let parts = [
        ("Licences", locations),
        ("Owned devices", organisations),
        ("Inventory", inventories),
    ];
    let mut troubled: Vec<_> = parts
        .iter()
        .flat_map(|(_, names)| *names)
        .map(|name| (name, of_source(all, name)))
        .collect();
    troubled.retain(|(_, endpoints)| worst(endpoints) > State::Fresh);
    troubled.sort_by_key(|(_, endpoints)| Reverse(worst(endpoints)));
    // That is the usual state during a rollout, and no cause for alarm.
    let unsettled: Vec<_> = troubled
        .extract_if(.., |(_, endpoints)| is_only_unsettled(endpoints))
        .collect();
    let switched_off = locations
        .iter()
        .flat_map(|name| NEEDED.map(|needed| (name, needed)));
    let switched_off = switched_off
        .filter(|(name, needed)| of_source(all, name).iter().all(|it| it.endpoint != *needed));
    html! {
        p.freshness.quiet {
            @if troubled.is_empty() && unsettled.is_empty() && locations.len() + organisations.len() > 0 { (badge(State::Fresh)) " " }
            @for (at, (what, sources)) in parts.iter().filter(|(_, sources)| !sources.is_empty()).enumerate() {
                @if at > 0 { " · " }
                (age(all, what, sources))
            }
            @if !unsettled.is_empty() {
                " · " (badge(State::Unsettled)) " "
                @match unsettled.as_slice() {
                    [(only, _)] => (links.source(only)),
                    _ => a href=(links.to("", &[])) { (counted(unsettled.len() as i64, "source")) },
                }
                " changed while being read, so a few rows may be behind"
            }
        }
        @for (name, endpoints) in troubled.iter().take(TROUBLES_SHOWN) {
            p.problem {
                b { (links.source(name)) } " " (badge(worst(endpoints))) " What is shown of it may be out of date. "
                @let worst = endpoints.iter().filter(|endpoint| endpoint.state == worst(endpoints));
                @if let Some((error, names)) = Freshness::errors(worst).first() { (names.join(", ")) ": " (error) }
            }
        }
        @if troubled.len() > TROUBLES_SHOWN {
            p.problem {
                "Not fresh either: " a href=(links.to("", &[])) { (counted((troubled.len() - TROUBLES_SHOWN) as i64, "more source")) } "."
            }
        }
        @for (name, needed) in switched_off.take(TROUBLES_SHOWN) {
            p.note { (links.source(name)) " has the endpoint " code { (needed) } " switched off, so its " (needed) " are missing or out of date." }
        }
    }
}

fn is_only_unsettled(endpoints: &[Freshness]) -> bool {
    worst(endpoints) == State::Unsettled
        && endpoints
            .iter()
            .all(|endpoint| endpoint.state != State::NeverSynced)
}

fn age(all: &[Freshness], what: &str, sources: &[String]) -> Markup {
    let endpoints = sources.iter().flat_map(|name| of_source(all, name));
    let oldest = endpoints
        .filter(|it| it.state != State::Unavailable)
        .filter_map(|it| it.read_at)
        .min();
    html! { @if oldest.is_some() { (what) " synced " (when(oldest)) } @else if !sources.is_empty() { (what) " not yet synced" } }
}
