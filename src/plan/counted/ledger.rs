//! All groups of a counted endpoint, what it would cost to list them, and what the run may still spend.

use super::group::{Count, Group};
use crate::plan::ask::{Comparison, Listed};
use crate::plan::verdict::{Counts, GroupCount};
use std::collections::BTreeMap;

/// Of the budget, for pages that are in flight when a listing is given up and for the run's last request.
const KEPT_BACK: u64 = 5;

#[derive(Default)]
pub struct Ledger {
    pub groups: BTreeMap<String, Group>,
    counts: Option<Counts>,
    /// While it is unknown, everything is taken to fit one page. The first longer listing tells.
    page_size: Option<u64>,
    spent: u64,
}

impl Ledger {
    /// `mirrored` also brings what earlier runs have learnt.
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

    /// `None` keeps the earlier ones.
    pub fn set_counts(&mut self, counts: Option<Counts>) {
        let Some(counts) = counts else { return };
        for name in counts.keys() {
            self.groups.entry(name.clone()).or_default();
        }
        self.groups
            .iter_mut()
            .for_each(|(name, group)| group.count = Count::of(counts.get(name)));
        self.counts = Some(counts);
    }

    pub fn update(&mut self, comparison: Comparison) {
        let count = if self.counts.is_some() {
            Count::Unlisted
        } else {
            Count::Unknown
        };
        self.groups
            .values_mut()
            .for_each(|group| (group.mirrored.rows, group.mirrored.removed) = (0, 0));
        for (name, now) in comparison.groups {
            let group = self.groups.entry(name).or_insert_with(|| Group {
                count,
                ..Group::default()
            });
            (group.mirrored.rows, group.mirrored.removed) = (now.rows, now.removed);
        }
    }

    pub fn spend(&mut self, listed: &Listed) {
        self.spent += listed.requests;
        self.page_size = listed.page_size.or(self.page_size);
    }

    pub fn spent(&self) -> u64 {
        self.spent
    }

    /// What is left of the budget, which is a quarter more than a full read, and ten.
    pub fn left(&self) -> u64 {
        let pages = self.full_pages();
        (pages + pages / 4 + 10).saturating_sub(self.spent + KEPT_BACK)
    }

    pub fn page_size(&self) -> Option<i64> {
        self.page_size.map(u64::cast_signed)
    }

    pub fn pages_for(&self, rows: u64) -> u64 {
        self.page_size.map_or(1, |size| rows.div_ceil(size).max(1))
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
        let grown = self
            .groups
            .values()
            .map(|group| (-group.excess()).max(0).cast_unsigned());
        if shrunk.map(|group| self.pages(group)).sum::<u64>() > spare {
            0
        } else {
            self.pages_for(grown.sum()) + 1
        }
    }
}
