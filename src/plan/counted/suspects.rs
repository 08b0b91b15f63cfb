//! Holders that a listing lacked. Removals cluster, as a retired device loses all its apps, so one
//! request for such a holder may settle many groups. A guess only chooses that request.

use crate::plan::ask::{End, Key, Listed, Unseen};
use std::collections::{BTreeMap, BTreeSet};

/// Kept in memory at once.
pub const MOST: usize = 2000;
/// Wrong guesses that are put up with after each listing, and one more for each right one. So an
/// app that is taken from many devices does not cost a request for each.
const PATIENCE: u64 = 5;
/// After so many holders that had all lost everything, the rest are taken to be retired too.
const RETIRED_IN_A_ROW: u64 = 8;

#[derive(Default)]
pub struct Suspects {
    /// Those that the latest listing lacked, each with the other groups in which it has rows.
    pub leads: BTreeMap<Key, Vec<String>>,
    /// How many more leads may be followed.
    pub patience: u64,
    /// Of any one holder. A much longer answer is from an upstream that ignores the filter.
    pub most_rows: u64,
    /// Those that a whole traversal lacked, which are asked after even where the counts match.
    lacked_by_full_read: Vec<Key>,
    /// For a group whose listing moved, all those that it lacked.
    lacked_by_group: BTreeMap<String, Vec<Key>>,
    /// Each with the rows that it had, if its answer was stable.
    answers: BTreeMap<Key, Option<u64>>,
}

impl Suspects {
    pub fn of_full_read(lacked: Vec<Unseen>) -> Self {
        let lacked_by_full_read = lacked.iter().map(|holder| holder.key.clone()).collect();
        let mut suspects = Self {
            lacked_by_full_read,
            ..Self::default()
        };
        suspects.note_listing(lacked, &[], &[]);
        suspects
    }

    /// `lacked` is what the listings of these groups lacked.
    pub fn note_listing(&mut self, mut lacked: Vec<Unseen>, stable: &[String], moved: &[String]) {
        for group in moved.iter().filter(|_| lacked.len() < MOST) {
            let own = lacked.iter().filter(|holder| holder.groups.contains(group));
            self.lacked_by_group.insert(
                group.clone(),
                own.map(|holder| holder.key.clone()).collect(),
            );
        }
        self.most_rows = lacked
            .iter()
            .map(|holder| holder.groups.len() as u64)
            .fold(self.most_rows, u64::max);
        lacked
            .iter_mut()
            .for_each(|holder| holder.groups.retain(|group| !stable.contains(group)));
        let new = lacked
            .into_iter()
            .filter(|holder| !self.answers.contains_key(&holder.key));
        (self.leads, self.patience) = (
            new.map(|holder| (holder.key, holder.groups)).collect(),
            PATIENCE,
        );
    }

    pub fn note_answer(&mut self, holder: &Key, answer: &Listed) {
        let rows = Some(answer.rows).filter(|_| answer.end == End::Stable);
        let mirrored = self
            .leads
            .remove(holder)
            .map_or(0, |groups| groups.len() as u64);
        let was_right = rows.is_some_and(|rows| rows < mirrored);
        self.patience = if was_right {
            self.patience + 1
        } else {
            self.patience.saturating_sub(1)
        };
        self.answers.insert(holder.clone(), rows);
    }

    pub fn asked(&self) -> u64 {
        self.answers.len() as u64
    }

    pub fn are_all_retired(&self) -> bool {
        self.asked() >= RETIRED_IN_A_ROW && self.answers.values().all(|rows| *rows == Some(0))
    }

    /// Those still to be asked after, of the holders that a moved listing of `group` lacked.
    pub fn unconfirmed(&self, group: &str) -> BTreeSet<&Key> {
        self.unasked(self.lacked_by_group.get(group).map_or(&[], Vec::as_slice))
            .collect()
    }

    /// Whether its listing moved, and each holder that it lacked has been answered for.
    pub fn is_confirmed(&self, group: &str) -> bool {
        let is_answered = |holder| self.answers.get(holder).is_some_and(Option::is_some);
        self.lacked_by_group
            .get(group)
            .is_some_and(|lacked| lacked.iter().all(is_answered))
    }

    pub fn left_from_full_read(&self) -> impl Iterator<Item = &Key> {
        self.unasked(&self.lacked_by_full_read)
    }

    fn unasked<'a>(&self, holders: &'a [Key]) -> impl Iterator<Item = &'a Key> {
        holders
            .iter()
            .filter(|holder| !self.answers.contains_key(*holder))
    }
}
