//! Keeps all the groups of a counted endpoint, the cost of listing them, and the run's budget.

use super::group::{Group, UpstreamCount};
use crate::plan::comparison::{Comparison, GroupCount};
use crate::plan::traversal::Traversal;
use crate::plan::verdict::Counts;
use std::collections::BTreeMap;

/// This many requests of the budget are reserved for the run's last request, and for the pages that
/// are in flight when a listing is abandoned.
const RESERVED_REQUESTS: u64 = 5;

/// The groups by name, and the requests that the run has spent on them.
#[derive(Default)]
pub struct Ledger {
    pub groups: BTreeMap<String, Group>,
    counts: Option<Counts>,
    /// Until a listing of several pages shows the page size, everything is assumed to fit one page.
    page_size: Option<u64>,
    spent: u64,
}

impl Ledger {
    /// Starts from `mirrored`, which has each group's rows and what earlier runs have learnt about
    /// its count. `spent` is the number of requests that are already charged to the budget.
    pub fn open(
        counts: Option<Counts>,
        mirrored: Comparison,
        page_size: Option<i64>,
        spent: u64,
    ) -> Self {
        let group = |mirrored: GroupCount| Group {
            mirrored,
            rows_at_start: mirrored.rows,
            ..Group::default()
        };
        let groups = mirrored
            .groups
            .into_iter()
            .map(|(name, mirrored)| (name, group(mirrored)))
            .collect();
        let page_size = page_size.map(i64::cast_unsigned).filter(|size| *size > 0);
        let mut ledger = Self {
            groups,
            counts: None,
            page_size,
            spent,
        };
        ledger.set_counts(counts);
        ledger
    }

    pub fn counts(&self) -> Option<&Counts> {
        self.counts.as_ref()
    }

    /// Replaces upstream's counts. `None` keeps the earlier counts.
    pub fn set_counts(&mut self, counts: Option<Counts>) {
        let Some(counts) = counts else { return };
        for name in counts.keys() {
            self.groups.entry(name.clone()).or_default();
        }
        for (name, group) in &mut self.groups {
            group.count = UpstreamCount::of(counts.get(name));
        }
        self.counts = Some(counts);
    }

    /// Takes each group's rows from a new comparison. A group that the comparison lacks is empty.
    pub fn update(&mut self, comparison: Comparison) {
        for group in self.groups.values_mut() {
            group.mirrored.rows = 0;
            group.mirrored.removed = 0;
        }

        let count_of_new_group = if self.counts.is_some() {
            UpstreamCount::Unlisted
        } else {
            UpstreamCount::Unknown
        };
        for (name, current) in comparison.groups {
            let group = self.groups.entry(name).or_insert_with(|| Group {
                count: count_of_new_group,
                ..Group::default()
            });
            group.mirrored.rows = current.rows;
            group.mirrored.removed = current.removed;
        }
    }

    /// Charges a traversal's requests to the budget, and learns the page size from it.
    pub fn spend(&mut self, traversal: &Traversal) {
        self.spent += traversal.requests;
        self.page_size = traversal.page_size.or(self.page_size);
    }

    pub fn spent(&self) -> u64 {
        self.spent
    }

    /// Returns how many more requests the run may send. The whole budget is a quarter more than a
    /// full read, plus ten.
    pub fn budget_left(&self) -> u64 {
        let pages = self.full_pages();
        (pages + pages / 4 + 10).saturating_sub(self.spent + RESERVED_REQUESTS)
    }

    pub fn page_size(&self) -> Option<i64> {
        self.page_size.map(u64::cast_signed)
    }

    pub fn pages_for(&self, rows: u64) -> u64 {
        self.page_size.map_or(1, |size| rows.div_ceil(size).max(1))
    }

    pub fn pages_to_list(&self, group: &Group) -> u64 {
        self.pages_for(group.expected_rows())
    }

    /// Returns the expected number of pages in a full read.
    pub fn full_pages(&self) -> u64 {
        self.pages_for(self.groups.values().map(Group::expected_rows).sum())
    }

    /// Returns how many pages a delta needs for the rows that the counts show to be new. Returns 0
    /// if listing the groups that have shrunk would take more than `spare_pages` pages.
    pub fn growth_pages(&self, spare_pages: u64) -> u64 {
        let shrunk = self.groups.values().filter(|group| group.excess() > 0);
        let repair_pages: u64 = shrunk.map(|group| self.pages_to_list(group)).sum();
        if repair_pages > spare_pages {
            return 0;
        }

        let new_rows = self
            .groups
            .values()
            .map(|group| (-group.excess()).max(0).cast_unsigned())
            .sum();
        self.pages_for(new_rows) + 1
    }
}
