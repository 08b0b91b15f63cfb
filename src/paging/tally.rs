//! What the pages of one reading add up to, in their order and in flat memory.

use crate::plan::{Digest, Doubt, Witness};
use crate::table::Sighting;
use std::collections::HashSet;

/// A key that comes twice is seen within a stretch of this many rows.
const STRETCH: usize = 1 << 15;
/// After so many short pages in a row, a walk asks whether it is merely following new rows.
const SHORT_PAGES_IN_A_ROW: u64 = 4;

#[derive(Default)]
pub struct Tally {
    pub rows: u64,
    /// With records.
    pub pages: u64,
    pub largest_page: u64,
    pub last_page: u64,
    /// The least and the most that the pages have stated.
    totals: Option<(u64, u64)>,
    rows_to_compare: u64,
    all: Digest,
    first_rows: Digest,
    this_stretch: Vec<Sighting>,
    /// Only its keys.
    last_stretch: Vec<u64>,
    /// Rows whose key had come before, and those of them that were another record.
    repeated: Repeats,
    shared: Repeats,
}

#[derive(Default, Clone, Copy)]
struct Repeats {
    rows: u64,
    which: u64,
}

/// Short pages in a row. A walk that goes on from its last record never comes to an empty page while
/// rows are added as fast as it asks. If the first short page has since filled up, it was the last.
#[derive(Default)]
pub struct Tail<P> {
    /// Its position and keys, and the first key that came after it.
    first: Option<(P, HashSet<u64>, Option<u64>)>,
    pages: u64,
}

impl Tally {
    pub fn new(rows_to_compare: u64) -> Self {
        Self {
            rows_to_compare,
            ..Self::default()
        }
    }

    pub fn see_total(&mut self, total: Option<u64>) {
        if let Some(total) = total {
            self.totals = Some(self.totals.map_or((total, total), |(least, most)| {
                (least.min(total), most.max(total))
            }));
        }
    }

    pub fn add(&mut self, page: &[Sighting]) {
        if self.this_stretch.len() + page.len() > STRETCH && !self.this_stretch.is_empty() {
            self.close_stretch();
        }
        for sighting in page {
            self.rows += 1;
            self.all.add(sighting.key, sighting.record);
            if self.rows <= self.rows_to_compare {
                self.first_rows = self.all;
            }
        }
        self.this_stretch.extend(page);
        (self.pages, self.last_page) = (self.pages + 1, page.len() as u64);
        self.largest_page = self.largest_page.max(self.last_page);
    }

    /// Whether `page` has a key that the last stretches lack.
    pub fn is_new(&self, page: &[Sighting]) -> bool {
        let mut keys: HashSet<u64> = page.iter().map(|sighting| sighting.key).collect();
        for key in self
            .this_stretch
            .iter()
            .map(|sighting| &sighting.key)
            .chain(&self.last_stretch)
        {
            keys.remove(key);
        }
        !keys.is_empty()
    }

    pub fn is_last_page_again(&self, page: &[Sighting]) -> bool {
        !page.is_empty() && page.len() as u64 == self.last_page && self.this_stretch.ends_with(page)
    }

    pub fn has_moved(&self) -> bool {
        self.totals.is_some_and(|(least, most)| least != most)
    }

    /// Known once it is closed.
    pub fn has_repeats(&self) -> bool {
        self.repeated.rows > 0
    }

    /// Gives what the rows themselves leave in doubt. While the total moves, `slack` rows may be lacking.
    pub fn close(&mut self, has_no_gap: bool, slack: u64) -> (Witness, Option<Doubt>) {
        self.close_stretch();
        let (total, keys) = (
            self.totals.map_or(0, |(least, _)| least),
            self.rows - self.repeated.rows,
        );
        let doubt = if self.rows + if self.has_moved() { slack } else { 0 } < total {
            Some(Doubt::FallsShort {
                records: self.rows,
                total,
            })
        } else if keys < total && !self.has_moved() {
            Some(Doubt::Repeats {
                keys,
                total,
                which: self.repeated.which,
            })
        } else {
            (self.shared.rows > 0).then_some(Doubt::SharedKeys {
                records: self.shared.rows,
                which: self.shared.which,
            })
        };
        // Beyond one stretch, a repeat could have gone unseen.
        let fills_every_place =
            has_no_gap && self.repeated.rows == 0 && self.last_stretch.len() as u64 == self.rows;
        (
            Witness {
                all: self.all,
                first_rows: self.first_rows,
                fills_every_place,
                is_jumbled: false,
            },
            doubt,
        )
    }

    fn close_stretch(&mut self) {
        self.this_stretch.sort_unstable();
        for pair in self
            .this_stretch
            .windows(2)
            .filter(|pair| pair[0].key == pair[1].key)
        {
            self.repeated.add(pair[0].key);
            if pair[0].record != pair[1].record {
                self.shared.add(pair[0].key);
            }
        }
        self.last_stretch.clear();
        self.last_stretch
            .extend(self.this_stretch.drain(..).map(|sighting| sighting.key));
    }
}

impl Repeats {
    fn add(&mut self, key: u64) {
        (self.rows, self.which) = (self.rows + 1, self.which.wrapping_add(key));
    }
}

impl<P: Clone> Tail<P> {
    /// Gives a position to ask for again: after 4 short pages, and then after 8, 16 and so on.
    pub fn see(&mut self, position: &P, page: &[Sighting], page_size: u64) -> Option<P> {
        let mut keys = page.iter().map(|sighting| sighting.key);
        match &mut self.first {
            _ if page.len() as u64 >= page_size => (self.first, self.pages) = (None, 0),
            None => (self.first, self.pages) = (Some((position.clone(), keys.collect(), None)), 1),
            Some((_, own, following)) => {
                (*following, self.pages) = (
                    following.or_else(|| keys.find(|key| !own.contains(key))),
                    self.pages + 1,
                );
            }
        }
        let is_due = self.pages >= SHORT_PAGES_IN_A_ROW && self.pages.is_power_of_two();
        self.first
            .as_ref()
            .filter(|_| is_due)
            .map(|(position, ..)| position.clone())
    }

    /// `again` is what that position has now.
    pub fn has_filled_up(&self, again: &[Sighting]) -> bool {
        let Some((_, own, Some(following))) = &self.first else {
            return false;
        };
        let keys: HashSet<u64> = again.iter().map(|sighting| sighting.key).collect();
        keys.contains(following) && keys.len() > own.len()
    }
}
