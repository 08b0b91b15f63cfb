//! Explains in words why a holder's licences can or cannot be taken back.

use super::parts::{count_with_noun, date, format_day};
use super::visit::Visit;
use crate::licences::evidence::{DeviceVerdict, Evidence, LocationEvidence, ReclaimReason};
use crate::text::duration_in_words;
use maud::{Markup, html};
use std::time::Duration;

/// An unenrolled device's licences can be taken back after this long without activity, or after
/// `silent_after` if that is shorter. This must match the rule in `vpp.device_evidence`.
pub const UNENROLLED_AFTER: Duration = Duration::from_secs(7 * 86_400);

pub fn title(reason: ReclaimReason) -> &'static str {
    match reason {
        ReclaimReason::UserRetired => "User retired",
        ReclaimReason::DeviceReleased => "Device released",
        ReclaimReason::DeviceUnenrolled => "Device unenrolled",
        ReclaimReason::DeviceSilent => "Device silent",
        ReclaimReason::DeviceUnknown => "Device unknown",
    }
}

/// Renders the facts about a device as a phrase, such as "last seen 4 Mar 2031, no longer in Jamf".
pub fn facts(visit: &Visit, source: &str, evidence: &Evidence) -> Markup {
    if !visit.sees_inventories_of(source) {
        return html! {
            @match evidence.last_seen_at {
                Some(seen) => { "last seen " (date(seen)) },
                None => "not known to have been seen",
            }
        };
    }
    let assigned_since_seen = evidence
        .assigned_at
        .filter(|at| Some(*at) > evidence.last_seen_at);
    html! {
        @if let Some(released) = evidence.released_at {
            "left the organisation on " (date(released)) ", "
        }
        @if let Some(seen) = evidence.last_seen_at { "last seen " (date(seen)) ", " }
        @if let Some(assigned) = assigned_since_seen {
            "got a licence on " (date(assigned)) ", "
        }
        (inventory_status(visit, source, evidence))
    }
}

/// Says which inventories list a device, and whether it is enrolled there.
fn inventory_status(visit: &Visit, source: &str, evidence: &Evidence) -> String {
    let products = |inventories: &[String], separator: &str| {
        let names: Vec<String> = inventories
            .iter()
            .map(|name| visit.product_of(name))
            .collect();
        names.join(separator)
    };
    let Evidence {
        listed_in,
        once_listed_in,
        ..
    } = evidence;

    if listed_in.is_empty() && once_listed_in.is_empty() {
        return format!("not in {}", products(&visit.inventories_of(source), " or "));
    }
    if listed_in.is_empty() {
        return format!("no longer in {}", products(once_listed_in, " or "));
    }
    match evidence.enrolled {
        Some(true) => format!("still enrolled in {}", products(listed_in, " or ")),
        Some(false) => format!("unenrolled in {}", products(listed_in, " and ")),
        None => format!(
            "listed in {} but not as enrolled",
            products(listed_in, " and ")
        ),
    }
}

/// Renders one location's verdict for a device's page. It renders nothing if the device is clearly
/// in use, or has no revocable licence.
pub fn verdict(visit: &Visit, location: &LocationEvidence) -> Markup {
    let LocationEvidence {
        source,
        revocable,
        evidence,
        verdict,
        ..
    } = location;
    if *verdict == DeviceVerdict::Kept && !location.lacks_keep_list {
        return kept_note(visit, location);
    }
    let is_clearly_in_use = *verdict == DeviceVerdict::RecentActivity
        && evidence.enrolled == Some(true)
        && evidence.last_seen_at > evidence.assigned_at;
    // Why a device is not offered says something about the inventory.
    let is_hidden =
        !visit.sees_inventories_of(source) && !matches!(verdict, DeviceVerdict::Reclaimable(_));
    if *revocable == 0 || is_clearly_in_use || is_hidden {
        return html! {};
    }

    let why_not = match *verdict {
        DeviceVerdict::Kept => "until the list of kept devices can be read".to_owned(),
        DeviceVerdict::InOtherInventory => {
            format!(
                "as it is in use according to {}",
                location.other_inventories.join(" and ")
            )
        }
        DeviceVerdict::InventoryMismatch => {
            "as the inventories list too few of the location's devices".to_owned()
        }
        DeviceVerdict::Reclaimable(reason) => return reclaimable_note(visit, location, reason),
        DeviceVerdict::RecentActivity => {
            let silent_after = Duration::from_secs(evidence.silent_after_seconds);
            let wait = if evidence.enrolled == Some(false) {
                silent_after.min(UNENROLLED_AFTER)
            } else {
                silent_after
            };
            format!(
                "until the device has shown no activity for {}",
                duration_in_words(wait)
            )
        }
        DeviceVerdict::NoDate => {
            "as the inventory does not say when the device was last seen".to_owned()
        }
        DeviceVerdict::NotLookedFor => "until the inventory has been read again".to_owned(),
        DeviceVerdict::InventoryIncomplete => "as an inventory is incomplete".to_owned(),
        DeviceVerdict::InventoryNotFresh => "while an inventory is not fresh".to_owned(),
    };
    html! {
        p.quiet {
            "Its licences"
            @if visit.has_several_locations() { " from " (visit.links.label(source)) }
            " are not listed among the licences to take back " (why_not)
            @if *verdict != DeviceVerdict::InOtherInventory { ": " (facts(visit, source, evidence)) }
            "."
        }
    }
}

fn kept_note(visit: &Visit, location: &LocationEvidence) -> Markup {
    html! {
        p.note {
            span.badge { "kept" }
            " Its licences"
            @if visit.has_several_locations() { " from " (visit.links.label(&location.source)) }
            " are kept"
            @if let Some(until) = location.kept_until { " until " (format_day(until)) }
            @if let Some(note) = &location.kept_note { ": " bdi { (note) } } @else { "." }
        }
    }
}

/// Renders the note that a device's licences can be taken back, with a link to `/reclaim`.
fn reclaimable_note(visit: &Visit, location: &LocationEvidence, reason: ReclaimReason) -> Markup {
    let LocationEvidence {
        source,
        revocable,
        evidence,
        ..
    } = location;
    let list = visit
        .links
        .url("reclaim", &[("source", source), ("reason", reason.into())]);
    html! {
        p.note {
            b {
                (count_with_noun(*revocable, "licence"))
                @if visit.has_several_locations() { " from " (visit.links.label(source)) }
                " can be taken back. "
            }
            a href=(list) { (title(reason)) }
            ": " (facts(visit, source, evidence)) "."
        }
    }
}
