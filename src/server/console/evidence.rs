//! Why a holder's licences can be taken back, or cannot, in words.

use super::parts::{counted, date};
use super::visit::Visit;
use crate::licences::evidence::{Evidence, Judged, Reason, Verdict};
use crate::text::in_words;
use maud::{Markup, html};
use std::time::Duration;

/// As `vpp.device_evidence` has it.
pub const UNENROLLED_AFTER: Duration = Duration::from_secs(7 * 86_400);

pub fn title(reason: Reason) -> &'static str {
    match reason {
        Reason::UserRetired => "User retired",
        Reason::DeviceReleased => "Device released",
        Reason::DeviceUnenrolled => "Device unenrolled",
        Reason::DeviceSilent => "Device silent",
        Reason::DeviceUnknown => "Device unknown",
    }
}

/// Such as "last seen 4 Mar 2031, no longer in Jamf".
pub fn facts(visit: &Visit, source: &str, evidence: &Evidence) -> Markup {
    let Evidence {
        listed_in,
        once_listed_in,
        ..
    } = evidence;
    let names = |inventories: &[String], between: &str| {
        inventories
            .iter()
            .map(|name| visit.product_of(name))
            .collect::<Vec<_>>()
            .join(between)
    };
    html! {
        @if let Some(released) = evidence.released_at { "left the organisation on " (date(released)) ", " }
        @if let Some(seen) = evidence.last_seen_at { "last seen " (date(seen)) ", " }
        @if let Some(assigned) = evidence.assigned_at.filter(|at| Some(*at) > evidence.last_seen_at) {
            "got a licence on " (date(assigned)) ", "
        }
        @match evidence.enrolled {
            _ if listed_in.is_empty() && once_listed_in.is_empty() => { "not in " (names(&visit.inventories_of(source), " or ")) }
            _ if listed_in.is_empty() => { "no longer in " (names(once_listed_in, " or ")) }
            Some(true) => { "still enrolled in " (names(listed_in, " or ")) }
            Some(false) => { "unenrolled in " (names(listed_in, " and ")) }
            None => { "listed in " (names(listed_in, " and ")) " but not as enrolled" }
        }
    }
}

/// For a device's page. Nothing is said of one that is plainly in use.
pub fn verdict(visit: &Visit, judged: &Judged) -> Markup {
    let Judged {
        source,
        revocable,
        evidence,
    } = judged;
    let why_not = match evidence.verdict {
        _ if *revocable == 0 => return html! {},
        Verdict::RecentSign
            if evidence.enrolled == Some(true) && evidence.last_seen_at > evidence.assigned_at =>
        {
            return html! {};
        }
        Verdict::Gone(reason) => {
            let list = visit
                .links
                .to("reclaim", &[("source", source), ("reason", reason.into())]);
            return html! {
                p.note {
                    b { (counted(*revocable, "licence")) @if visit.has_several_locations() { " of " (source) } " can be taken back. " }
                    a href=(list) { (title(reason)) } ": " (facts(visit, source, evidence)) "."
                }
            };
        }
        Verdict::RecentSign => {
            let silent_after = Duration::from_secs(evidence.silent_after_seconds);
            let wait = if evidence.enrolled == Some(false) {
                silent_after.min(UNENROLLED_AFTER)
            } else {
                silent_after
            };
            format!("until it has shown no sign of life for {}", in_words(wait))
        }
        Verdict::NoDate => "as the inventory does not say when it was last seen".to_owned(),
        Verdict::NotLookedFor => "until the inventory has been read again".to_owned(),
        Verdict::InventoryIncomplete => "as an inventory is incomplete".to_owned(),
        Verdict::InventoryNotFresh => "while an inventory is not fresh".to_owned(),
    };
    html! {
        p.quiet {
            "Its licences" @if visit.has_several_locations() { " of " (source) } " are not offered to take back " (why_not)
            ": " (facts(visit, source, evidence)) "."
        }
    }
}
