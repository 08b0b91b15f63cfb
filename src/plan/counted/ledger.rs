//! All groups of a counted endpoint, and what it would cost to list them.

use super::group::{Circumstances, Count, Group, Need};
use crate::plan::ask::{Comparison, Listed};
use crate::plan::budget::Budget;
use crate::plan::verdict::{Counts, GroupCount};
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Ledger {
    groups: BTreeMap<String, Group>,
    counts: Option<Counts>,
    budget: Budget,
    has_compared: bool,
    doubts_all: bool,
    /// Whether any row would change.
    pub has_changes: bool,
}

impl Ledger {
    pub fn new(budget: Budget) -> Self {
        Self { budget, ..Self::default() }
    }

    pub fn budget(&self) -> Budget {
        self.budget
    }

    pub fn spend(&mut self, listed: &Listed) {
        self.budget.spend(listed);
    }

    pub fn counts(&self) -> Option<&Counts> {
        self.counts.as_ref()
    }

    /// `None` keeps the earlier ones.
    pub fn set_counts(&mut self, counts: Option<Counts>) {
        let Some(counts) = counts else { return };
        for name in counts.keys() {
            if !self.groups.contains_key(name) {
                self.groups.insert(name.clone(), Group::default());
            }
        }
        self.groups.iter_mut().for_each(|(name, group)| group.count = Count::of(counts.get(name)));
        self.counts = Some(counts);
    }

    /// The first comparison also brings what earlier runs have learnt.
    pub fn update(&mut self, comparison: Comparison) {
        self.has_changes = comparison.inserted + comparison.updated + comparison.deleted > 0;
        let is_first = !std::mem::replace(&mut self.has_compared, true);
        let count = if self.counts.is_some() { Count::Unlisted } else { Count::Unknown };
        self.groups.values_mut().for_each(|group| (group.mirrored.rows, group.mirrored.removed) = (0, 0));
        for (name, now) in comparison.groups {
            let group = self.groups.entry(name).or_insert_with(|| Group { count, ..Group::default() });
            if is_first {
                (group.mirrored.trust, group.rows_at_start) = (now.trust, now.rows);
            }
            (group.mirrored.rows, group.mirrored.removed) = (now.rows, now.removed);
        }
    }

    pub fn doubt_all(&mut self) {
        self.doubts_all = true;
    }

    pub fn doubts_all(&self) -> bool {
        self.doubts_all
    }

    pub fn assess(&mut self, run: Circumstances) {
        for group in self.groups.values_mut() {
            group.mirrored.trust.is_doubtful |= self.doubts_all;
            group.assess(run);
        }
    }

    pub fn note_stable_whole(&mut self) {
        self.doubts_all = false;
        for group in self.groups.values_mut() {
            (group.need, group.mirrored.trust.is_doubtful) = (Need::Met, false);
        }
    }

    pub fn learn(&mut self, of_one_moment: bool) {
        if self.counts.is_some() {
            self.groups.values_mut().for_each(|group| group.learn(of_one_moment));
        }
    }

    pub fn groups(&self) -> impl Iterator<Item = (&String, &Group)> + Clone {
        self.groups.iter()
    }

    pub fn groups_mut(&mut self) -> impl Iterator<Item = &mut Group> {
        self.groups.values_mut()
    }

    pub fn get(&self, name: &str) -> Option<&Group> {
        self.groups.get(name)
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Group> {
        self.groups.get_mut(name)
    }

    pub fn group_counts(&self) -> BTreeMap<String, GroupCount> {
        self.groups.iter().map(|(name, group)| (name.clone(), group.mirrored)).collect()
    }

    pub fn has_difference_within_gains(&self) -> bool {
        self.groups.values().any(Group::is_within_gains)
    }

    pub fn pages_for(&self, rows: u64) -> u64 {
        self.budget.page_size.map_or(1, |size| rows.div_ceil(size).max(1))
    }

    pub fn pages(&self, group: &Group) -> u64 {
        self.pages_for(group.expected_rows())
    }

    pub fn full_pages(&self) -> u64 {
        self.pages_for(self.groups.values().map(Group::expected_rows).sum())
    }

    /// The pages of the rows that the counts show to be new, if listing the groups that have
    /// shrunk takes no more than `spare`.
    pub fn growth_pages(&self, spare: u64) -> u64 {
        let shrunk = self.groups.values().filter(|group| group.excess() > 0);
        let grown = self.groups.values().map(|group| (-group.excess()).max(0).cast_unsigned());
        if shrunk.map(|group| self.pages(group)).sum::<u64>() > spare { 0 } else { self.pages_for(grown.sum()) + 1 }
    }
}
