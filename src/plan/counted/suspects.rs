//! Tracks the suspects: holders that have a mirrored row which a listing lacked.
//!
//! Removals come in clusters, as when a retired device loses all its apps. One request for a
//! suspect's rows may therefore settle many groups. Such a request is called a *guess*. A wrong
//! guess only wastes a request, because a removal still needs a proof.

use crate::plan::ask::Unseen;
use crate::plan::scope::Key;
use crate::plan::traversal::{Traversal, TraversalEnd};
use std::collections::{BTreeMap, BTreeSet};

/// At most this many suspects are taken from one search, which bounds the memory that they use.
pub const MAX_SUSPECTS: usize = 2000;
/// This many wrong guesses are allowed after each listing, and one more for each right guess. An
/// app that is taken from many devices therefore does not cost a request for each device.
const MAX_WRONG_GUESSES: u64 = 5;
/// Once this many holders have been requested and none has any row left, the remaining suspects are
/// assumed to be retired too.
const RETIRED_IN_A_ROW: u64 = 8;

#[derive(Default)]
pub struct Suspects {
    /// The holders that the latest listing lacked and that have not been requested yet. Each comes
    /// with the groups in which it has rows, except those that the listing has just settled.
    pub leads: BTreeMap<Key, Vec<String>>,
    /// How many more wrong guesses are allowed.
    pub wrong_guesses_left: u64,
    /// The largest number of mirrored rows that any suspect has. A much longer answer means that
    /// upstream ignores the filter.
    pub max_holder_rows: u64,
    /// The holders that a full read lacked. They are requested even if the counts match.
    lacked_by_full_read: Vec<Key>,
    /// For each group that changed while it was listed, all the holders that its listing lacked.
    lacked_by_group: BTreeMap<String, Vec<Key>>,
    /// The holders that have been requested. Each has its number of rows if its listing was stable.
    answers: BTreeMap<Key, Option<u64>>,
}

impl Suspects {
    /// Starts with the holders that a full read lacked.
    pub fn of_full_read(lacked: Vec<Unseen>) -> Self {
        let lacked_by_full_read = lacked.iter().map(|holder| holder.key.clone()).collect();
        let mut suspects = Self {
            lacked_by_full_read,
            ..Self::default()
        };
        suspects.note_listing(lacked, &[], &[]);
        suspects
    }

    /// Replaces the leads with the holders that the listings of some groups `lacked`. The groups in
    /// `stable` had a stable listing, and those in `moved` changed while they were listed.
    pub fn note_listing(&mut self, mut lacked: Vec<Unseen>, stable: &[String], moved: &[String]) {
        // A search that reached its limit may have left holders out, so it cannot confirm a group.
        if lacked.len() < MAX_SUSPECTS {
            for group in moved {
                let holders = lacked
                    .iter()
                    .filter(|holder| holder.groups.contains(group))
                    .map(|holder| holder.key.clone())
                    .collect();
                self.lacked_by_group.insert(group.clone(), holders);
            }
        }

        for holder in &mut lacked {
            self.max_holder_rows = self.max_holder_rows.max(holder.groups.len() as u64);
            holder.groups.retain(|group| !stable.contains(group));
        }

        self.leads = lacked
            .into_iter()
            .filter(|holder| !self.answers.contains_key(&holder.key))
            .map(|holder| (holder.key, holder.groups))
            .collect();
        self.wrong_guesses_left = MAX_WRONG_GUESSES;
    }

    /// Records the listing of one holder. The guess was right if the holder has lost a row.
    pub fn note_answer(&mut self, holder: &Key, answer: &Traversal) {
        let rows = (answer.end == TraversalEnd::Stable).then_some(answer.rows);
        let mirrored = self
            .leads
            .remove(holder)
            .map_or(0, |groups| groups.len() as u64);
        let was_right = rows.is_some_and(|rows| rows < mirrored);
        self.wrong_guesses_left = if was_right {
            self.wrong_guesses_left + 1
        } else {
            self.wrong_guesses_left.saturating_sub(1)
        };
        self.answers.insert(holder.clone(), rows);
    }

    /// Returns the number of holders that this run has requested.
    pub fn requested_count(&self) -> u64 {
        self.answers.len() as u64
    }

    /// Returns whether enough holders have been requested, and none of them has any row left.
    pub fn are_all_retired(&self) -> bool {
        self.requested_count() >= RETIRED_IN_A_ROW
            && self.answers.values().all(|rows| *rows == Some(0))
    }

    /// Returns the holders that an unstable listing of `group` lacked, and that have not been
    /// requested yet.
    pub fn unconfirmed(&self, group: &str) -> BTreeSet<&Key> {
        self.unrequested(self.lacked_by_group.get(group).map_or(&[], Vec::as_slice))
            .collect()
    }

    /// Returns whether `group` had an unstable listing, and every holder that it lacked has since
    /// had a stable listing of its own.
    pub fn is_confirmed(&self, group: &str) -> bool {
        let is_answered = |holder| self.answers.get(holder).is_some_and(Option::is_some);
        self.lacked_by_group
            .get(group)
            .is_some_and(|lacked| lacked.iter().all(is_answered))
    }

    /// Returns the holders that the full read lacked, and that have not been requested yet.
    pub fn left_from_full_read(&self) -> impl Iterator<Item = &Key> {
        self.unrequested(&self.lacked_by_full_read)
    }

    fn unrequested<'a>(&self, holders: &'a [Key]) -> impl Iterator<Item = &'a Key> {
        holders
            .iter()
            .filter(|holder| !self.answers.contains_key(*holder))
    }
}
