//! The one place that decides whether a mirrored row may be deleted.
//!
//! A source reports facts about a page, and the pager reports how a traversal ended. This file
//! decides what those facts prove. Nothing else clears a pager's [`Doubt`] or turns one into a
//! failure. The store deletes a row only for a [`Proof`], and only this file can construct one, so
//! a new feature cannot bring its own way of deleting.
//!
//! A page is enough to add or update a row. To delete a row because a listing lacks it takes an end
//! that is not in doubt. It also takes evidence that the row did not slide between two pages, which
//! is a stable traversal or two traversals that agree. A lookup or a tombstone is about one record,
//! so it counts even if the end is in doubt.

use super::scope::{Key, Scope};
use super::traversal::{Existence, Traversal, TraversalEnd};
use super::unsettled::Doubt;

/// Permission to delete mirrored rows. Its field is private, so no other file can make a proof.
#[derive(Debug)]
#[must_use]
pub struct Proof(RemovalReason);

/// Every reason to delete a mirrored row.
#[derive(Debug)]
pub enum RemovalReason {
    /// The last staging pass had every record of the listing, so the rows that it lacks are gone.
    CompleteListing,
    /// The last staging pass had every record in this scope, so the rows that it lacks there are
    /// gone.
    CompleteScope(Scope),
    /// These rows were looked up, and upstream said that they are gone.
    LookedUpAndGone(Scope),
    /// Each staged tombstone is upstream's statement that its row is gone.
    Tombstones,
    /// The parents of these rows are themselves proved gone.
    ParentGone(Scope),
}

impl Proof {
    pub fn reason(&self) -> &RemovalReason {
        &self.0
    }

    pub fn into_reason(self) -> RemovalReason {
        self.0
    }
}

/// The properties of an endpoint that decide how much evidence a proof needs.
#[derive(Debug, Clone, Copy, Default)]
pub struct ProofRules {
    /// Any unproven listing is read twice before a removal. With this rule, it is also read twice
    /// wherever a missed row would stay missed.
    pub confirms_even_without_removal: bool,
    pub row_check: RowCheck,
    /// A few of the rows that two traversals lack are looked up before all of them are removed.
    /// This is for a listing whose end is only a missing link, and whose cursors may expire.
    /// Nothing else shows that such a listing was cut short.
    pub needs_spot_checks: bool,
    /// Falling short of the total is a failure, because it is the sign of a wrong declaration.
    pub has_exact_total: bool,
    /// The records have no key, so equal records may well come twice.
    pub is_keyless: bool,
    /// The declaration names a field that marks a record as deleted.
    pub has_tombstones: bool,
    /// The declaration says nothing of paging, so only one page is read.
    pub is_paging_undeclared: bool,
    /// A person has said that the listing is complete, so no doubt prevents a removal.
    pub overrules_doubt: bool,
}

/// How upstream can be asked whether one row still exists.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum RowCheck {
    #[default]
    None,
    /// A versioned listing can be filtered so narrowly that it fits one page, which is stable.
    Filter,
    /// A record has an address of its own.
    Lookup,
}

/// What a run has found out about one listing.
#[derive(Debug, Clone)]
pub struct ListingEvidence {
    pub latest: Traversal,
    /// The traversal before the latest one, if there was one.
    pub before: Option<Traversal>,
    /// The latest traversal lacks a mirrored row. This is assumed until the store has been asked.
    pub lacks_rows: bool,
    /// The answers to lookups of rows that the traversals lack, once those have been made.
    pub spot_checks: Option<Vec<Existence>>,
}

/// How far the parent endpoint's table can be relied on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ParentTable {
    #[default]
    NotLoaded,
    /// The table may lack a parent that upstream has.
    Partial,
    Complete,
    /// The parents are children themselves. Only a full read finds all of them, and the last full
    /// read began with the run that has this id.
    CompleteAsOfRun(i64),
}

/// What is known of a parent that the parent table no longer has.
#[derive(Debug, Clone, Copy)]
pub struct Absence {
    /// The run that last requested the parent's children.
    pub last_run: i64,
    /// The change log has the parent's deletion, from about the time of that run or later.
    pub was_deleted: bool,
    /// The parent endpoint has had a successful run since the children were last requested.
    pub is_table_newer: bool,
}

impl ParentTable {
    pub fn is_complete(self) -> bool {
        matches!(self, Self::Complete | Self::CompleteAsOfRun(_))
    }
}

impl ListingEvidence {
    pub fn new(first: Traversal) -> Self {
        Self {
            latest: first,
            before: None,
            lacks_rows: true,
            spot_checks: None,
        }
    }

    /// Makes `again` the latest traversal, and forgets the checks that were made for the last one.
    pub fn add(&mut self, again: Traversal) {
        let before = std::mem::replace(self, Self::new(again)).latest;
        self.before = Some(before);
    }

    /// Returns whether the latest traversal begins with the same records as the earlier one, which
    /// proves that the earlier one missed nothing. The latest traversal then has every key of the
    /// earlier one, so any row that it lacks is gone.
    ///
    /// A write can hide a row from a traversal only by taking a row out of the part that has been
    /// read, or by putting one in. Whole records are compared, because the keys alone would not
    /// show such a write if the order is by time of change.
    ///
    /// The keys are enough if the earlier traversal had a different row in every place. All of
    /// those rows were still there at its end, so there was no room for one more. That helps a
    /// listing whose records differ in every reply.
    pub fn agrees(&self) -> bool {
        let earlier = self.before.as_ref().and_then(|before| before.digests);
        let Some((latest, earlier)) = self.latest.digests.zip(earlier) else {
            return false;
        };
        let has_same_records = latest.first_rows == earlier.all;
        let has_same_keys = latest.first_rows.keys == earlier.all.keys;
        !earlier.has_moved_in_parallel
            && (has_same_records || (earlier.fills_every_place && has_same_keys))
    }
}

/// Returns the doubt that one traversal raises by itself.
pub fn raised_doubt(rules: ProofRules, traversal: &Traversal) -> Option<Doubt> {
    if let Some(doubt) = traversal.doubt {
        let is_expected = rules.is_keyless && doubt.may_be_movement();
        return (!is_expected).then_some(doubt);
    }
    if !traversal.first_page_has_pointer {
        return None;
    }
    if traversal.repeats_its_only_page() {
        return Some(Doubt::ParameterIgnored);
    }
    rules.is_paging_undeclared.then_some(Doubt::Unpaged)
}

/// Returns the doubt that remains once all the evidence is weighed.
pub fn doubt(rules: ProofRules, evidence: &ListingEvidence) -> Option<Doubt> {
    if rules.overrules_doubt {
        return None;
    }
    let has_found_live_row = evidence
        .spot_checks
        .as_ref()
        .is_some_and(|answers| answers.contains(&Existence::Present));
    if has_found_live_row {
        return Some(Doubt::LacksLiveRow);
    }

    let doubt = raised_doubt(rules, &evidence.latest)?;
    let has_changed = evidence.before.is_some() && !is_lasting(rules, evidence, doubt);
    let was_movement =
        doubt.may_be_movement() && has_changed && evidence.latest.end != TraversalEnd::Stable;
    let is_harmless = doubt.only_prevents_removal() && !evidence.lacks_rows;
    (!was_movement && !is_harmless).then_some(doubt)
}

/// Returns the doubt that remains for a delta. A delta removes nothing for being absent, and it may
/// well have a record twice, once for each change.
pub fn doubt_of_delta(rules: ProofRules, delta: &Traversal) -> Option<Doubt> {
    let doubt = raised_doubt(rules, delta)?;
    let is_harmless = doubt.may_be_movement() || matches!(doubt, Doubt::RejectedAfterOnlyRecord(_));
    (!is_harmless && !rules.overrules_doubt).then_some(doubt)
}

/// Returns whether the earlier traversal raised the same doubt, so that another would not clear it.
pub fn is_lasting(rules: ProofRules, evidence: &ListingEvidence, doubt: Doubt) -> bool {
    evidence
        .before
        .as_ref()
        .is_some_and(|before| raised_doubt(rules, before) == Some(doubt))
}

/// Returns whether the doubt fails the run. Any other doubt only leaves the endpoint unsettled.
pub fn is_failure(rules: ProofRules, doubt: Doubt) -> bool {
    rules.has_exact_total && doubt.is_short_of_total()
}

/// Returns whether spot checks are needed and have not been made yet. Two traversals that are cut
/// short at the same place also agree, so agreement is not enough where that can happen.
pub fn awaits_spot_checks(rules: ProofRules, evidence: &ListingEvidence) -> bool {
    rules.needs_spot_checks
        && !rules.overrules_doubt
        && evidence.agrees()
        && evidence.spot_checks.is_none()
}

fn is_complete(rules: ProofRules, evidence: &ListingEvidence) -> bool {
    let has_missed_nothing = evidence.latest.end == TraversalEnd::Stable || evidence.agrees();
    has_missed_nothing && doubt(rules, evidence).is_none() && !awaits_spot_checks(rules, evidence)
}

/// Returns the proof for a whole listing, if the evidence is enough.
pub fn of_listing(rules: ProofRules, evidence: &ListingEvidence) -> Option<Proof> {
    is_complete(rules, evidence).then_some(Proof(RemovalReason::CompleteListing))
}

/// Returns the proof for one parent's children, if the evidence is enough.
pub fn of_children(rules: ProofRules, parent: &str, evidence: &ListingEvidence) -> Option<Proof> {
    is_complete(rules, evidence).then(|| {
        Proof(RemovalReason::CompleteScope(Scope::groups([
            parent.to_owned()
        ])))
    })
}

/// Returns the proof for a parent that lacks a value which the request needs. Such a parent has no
/// listing, and so no children. If no parent has the value, the declaration is more likely to be
/// wrong, and there is no proof.
pub fn of_parent_without_values(parent: &str, parents_with_values: u64) -> Option<Proof> {
    (parents_with_values > 0).then(|| {
        Proof(RemovalReason::CompleteScope(Scope::groups([
            parent.to_owned()
        ])))
    })
}

/// Returns the proof for a whole listing that has a version and was traversed once.
pub fn of_stable_listing(traversal: &Traversal) -> Option<Proof> {
    is_stable(traversal).then_some(Proof(RemovalReason::CompleteListing))
}

/// Returns the proof for the keys of `scope` whose filtered listing was stable. `traversals` has
/// one traversal for each key.
pub fn of_filtered_listings(scope: Scope, traversals: &[Traversal]) -> Proof {
    let stable = scope
        .keys
        .into_iter()
        .zip(traversals)
        .filter(|(_, traversal)| is_stable(traversal));
    Proof(RemovalReason::CompleteScope(Scope {
        by: scope.by,
        keys: stable.map(|(key, _)| key).collect(),
    }))
}

pub fn is_stable(traversal: &Traversal) -> bool {
    traversal.end == TraversalEnd::Stable && traversal.doubt.is_none()
}

/// Returns the proof for the rows whose lookup said that they are gone. `answers` has one answer
/// for each key.
///
/// With a wrong path, every record seems to be gone. The answers therefore count only between two
/// successful `controls`, which are lookups of a record that the listing had.
pub fn of_lookups(keys: &[Key], answers: &[Existence], controls: [Existence; 2]) -> Option<Proof> {
    let gone = keys
        .iter()
        .zip(answers)
        .filter(|(_, answer)| **answer == Existence::Gone);
    let scope = Scope::rows(gone.map(|(key, _)| key.clone()).collect());
    (controls == [Existence::Present; 2]).then_some(Proof(RemovalReason::LookedUpAndGone(scope)))
}

/// Returns the proof for tombstones. A tombstone counts however its traversal ended.
pub fn of_tombstones(rules: ProofRules) -> Option<Proof> {
    rules
        .has_tombstones
        .then_some(Proof(RemovalReason::Tombstones))
}

/// Returns the proof for the children of a parent that the parent table no longer has.
///
/// A parent that is merely not mirrored yet proves nothing. Either the parent's row must have been
/// deleted, which took a proof, or a complete table must lack it. That table must be newer than the
/// children, because an old table lacks the parents that were added since.
pub fn of_absent_parent(parent: &str, absence: Absence, table: ParentTable) -> Option<Proof> {
    let is_lacked_by_complete_table = match table {
        ParentTable::NotLoaded | ParentTable::Partial => false,
        ParentTable::Complete => absence.is_table_newer,
        ParentTable::CompleteAsOfRun(run) => run > absence.last_run,
    };
    let is_gone = absence.was_deleted || is_lacked_by_complete_table;
    is_gone.then(|| {
        Proof(RemovalReason::ParentGone(Scope::groups(
            [parent.to_owned()],
        )))
    })
}

/// Returns the proof for rows that belong to no row of the parent table, if that table is complete.
pub fn of_rows_without_parent(rows: Scope, table: ParentTable) -> Option<Proof> {
    table
        .is_complete()
        .then_some(Proof(RemovalReason::ParentGone(rows)))
}
