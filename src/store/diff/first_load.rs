//! The shortcut for a first load: rows are counted as they arrive, and the commit writes them with
//! `COPY`.
//!
//! The shortcut assumes that each key arrives once. If a key arrives twice, the table's unique
//! index rejects the copy, and the commit is made again with the general comparison.

use super::Diff;
use super::counts::DiffCounts;
use crate::plan::Changes;
use crate::table::{Rows, decode_cells};
use std::collections::BTreeMap;
use std::ops::Range;

/// How many rows one staging pass has had.
pub(super) struct ArrivalCounts {
    /// The numbers of the pass's pages.
    pages: Range<i32>,
    rows_by_group: BTreeMap<String, i64>,
}

impl ArrivalCounts {
    /// Starts counting a staging pass that follows this many pages.
    pub fn after(pages: i32) -> Self {
        Self {
            pages: pages + 1..pages + 1,
            rows_by_group: BTreeMap::new(),
        }
    }

    fn add(&mut self, group: &str, rows: i64) {
        // `entry` would allocate the group's name for every row.
        if let Some(count) = self.rows_by_group.get_mut(group) {
            *count += rows;
        } else {
            self.rows_by_group.insert(group.to_owned(), rows);
        }
    }
}

impl Diff<'_> {
    /// Counts a page that has just been staged, if this is a first load.
    pub(super) fn count_arrival(&mut self, page: &Rows) {
        let Some(arrivals) = &mut self.arrivals else {
            return;
        };
        arrivals.pages.end += 1;

        let Some(position) = self.staging.destination.group_position() else {
            arrivals.add("", page.count().into());
            return;
        };
        for cell in decode_cells(&page.columns()[position]) {
            arrivals.add(&String::from_utf8_lossy(cell.unwrap_or_default()), 1);
        }
    }

    /// Returns the counts of a first load whose pages can be copied into the table as they are.
    /// Staging must end with a complete traversal, all of which arrived in this run.
    pub(in crate::store) fn counts_if_copyable(&self) -> Option<DiffCounts> {
        let arrivals = self.complete_arrivals.as_ref()?;
        let is_last_pass = arrivals.pages.end == self.staging.pages + 1;
        let needs_comparison = !self.covered.is_empty()
            || self.table().repeated_keys.is_some()
            || self.staging.has_tombstones;
        if !is_last_pass || needs_comparison {
            return None;
        }

        let mut counts = DiffCounts {
            has_every_group: true,
            ..DiffCounts::default()
        };
        for (group, rows) in &arrivals.rows_by_group {
            let changes = Changes {
                inserted: *rows,
                ..Changes::default()
            };
            counts.add(group.clone(), changes);
        }
        Some(counts)
    }

    /// Returns the first page of the traversal that `counts_if_copyable` has counted.
    pub(in crate::store) fn first_page_to_copy(&self) -> i32 {
        self.complete_arrivals
            .as_ref()
            .map_or(1, |arrivals| arrivals.pages.start)
    }

    /// Makes the next comparison and commit the general ones. Call it if a key has arrived twice.
    pub(in crate::store) fn give_up_copying(&mut self) {
        self.complete_arrivals = None;
        self.cached_counts = None;
    }
}
