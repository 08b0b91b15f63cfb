//! Summarises the rows of one traversal in bounded memory. Pages must be added in listing order.

use crate::plan::{Digest, Digests, Doubt};
use crate::table::RowDigest;
use std::collections::HashSet;

/// Rows are checked for repeated keys in blocks of this many. A repeat is found only if both rows
/// are in the same block.
const BLOCK_ROWS: usize = 1 << 15;
/// After this many short pages in a row, the pager checks whether it is only following new rows.
const SHORT_PAGES_BEFORE_RECHECK: u64 = 4;

/// The counts, digests and repeated keys of the rows that a traversal has read so far.
#[derive(Default)]
pub struct RowSummary {
    pub rows: u64,
    /// The number of pages that had records.
    pub pages: u64,
    /// The number of rows on the largest page.
    pub largest_page_rows: u64,
    /// The number of rows on the last page that had any.
    pub last_page_rows: u64,
    totals: Option<TotalRange>,
    /// How many rows `first_rows` covers.
    rows_to_compare: u64,
    /// The digest of every row.
    all: Digest,
    /// The digest of the leading rows, for comparison with an earlier, shorter traversal.
    first_rows: Digest,
    /// The rows that have not yet been checked for repeated keys.
    current_block: Vec<RowDigest>,
    /// The keys of the last block that was checked.
    previous_block_keys: Vec<u64>,
    /// The rows whose key had already been seen.
    repeated: Repeats,
    /// The repeated rows that share their key with a different record.
    sharing_a_key: Repeats,
}

/// The range of the totals that the pages have stated for the whole listing.
#[derive(Clone, Copy)]
struct TotalRange {
    smallest: u64,
    largest: u64,
}

#[derive(Default, Clone, Copy)]
struct Repeats {
    rows: u64,
    /// A digest of the repeated keys.
    keys_digest: u64,
}

/// Whether the pager knows that the rows it read had consecutive places in the listing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Gaps {
    RuledOut,
    Possible,
}

/// Tracks consecutive short pages, whose positions have the type `P`.
///
/// A pager that continues from its last record never reaches an empty page while rows are added as
/// fast as it requests them. It gets a series of short pages instead. If the first short page has
/// since filled up, then that page was the end of the listing at the time, and the pager can stop.
#[derive(Default)]
pub struct ShortPages<P> {
    first: Option<FirstShortPage<P>>,
    /// The number of short pages since the last full page.
    pages: u64,
}

struct FirstShortPage<P> {
    position: P,
    keys: HashSet<u64>,
    /// The first new key on a later page.
    following_key: Option<u64>,
}

impl RowSummary {
    pub fn new(rows_to_compare: u64) -> Self {
        Self {
            rows_to_compare,
            ..Self::default()
        }
    }

    pub fn note_total(&mut self, total: Option<u64>) {
        let Some(total) = total else {
            return;
        };
        let range = self.totals.get_or_insert(TotalRange {
            smallest: total,
            largest: total,
        });
        range.smallest = range.smallest.min(total);
        range.largest = range.largest.max(total);
    }

    pub fn add(&mut self, page: &[RowDigest]) {
        if self.current_block.len() + page.len() > BLOCK_ROWS && !self.current_block.is_empty() {
            self.finish_block();
        }

        for digest in page {
            self.rows += 1;
            self.all.add(digest.key, digest.record);
            if self.rows <= self.rows_to_compare {
                self.first_rows = self.all;
            }
        }
        self.current_block.extend(page);

        self.pages += 1;
        self.last_page_rows = page.len() as u64;
        self.largest_page_rows = self.largest_page_rows.max(self.last_page_rows);
    }

    /// Returns whether `page` has a key that is in neither the current block nor the one before it.
    pub fn has_new_key(&self, page: &[RowDigest]) -> bool {
        let mut keys: HashSet<u64> = page.iter().map(|digest| digest.key).collect();
        let current_keys = self.current_block.iter().map(|digest| &digest.key);
        for key in current_keys.chain(&self.previous_block_keys) {
            keys.remove(key);
        }
        !keys.is_empty()
    }

    /// Returns whether `page` has exactly the rows of the page that was added last.
    pub fn is_last_page_again(&self, page: &[RowDigest]) -> bool {
        !page.is_empty()
            && page.len() as u64 == self.last_page_rows
            && self.current_block.ends_with(page)
    }

    /// Returns whether two pages have stated different totals, which shows that upstream changed.
    pub fn has_total_changed(&self) -> bool {
        self.totals
            .is_some_and(|range| range.smallest != range.largest)
    }

    /// Returns whether any key came twice. The answer is complete only after `finish`.
    pub fn has_repeats(&self) -> bool {
        self.repeated.rows > 0
    }

    /// Counts the records that came again unchanged. The count is complete only after `finish`.
    pub fn identical_repeats(&self) -> u64 {
        self.repeated.rows - self.sharing_a_key.rows
    }

    /// Checks the last block. Returns the traversal's digests, and any doubt that its rows raise.
    /// If the total has changed, the rows may fall short of it by `slack` without raising a doubt.
    pub fn finish(&mut self, gaps: Gaps, slack: u64) -> (Digests, Option<Doubt>) {
        self.finish_block();

        // With more than one block, a repeat could have gone unseen.
        let is_one_block = self.previous_block_keys.len() as u64 == self.rows;
        let digests = Digests {
            all: self.all,
            first_rows: self.first_rows,
            fills_every_place: gaps == Gaps::RuledOut && !self.has_repeats() && is_one_block,
            has_moved_in_parallel: false,
        };
        (digests, self.find_doubt(slack))
    }

    fn find_doubt(&self, slack: u64) -> Option<Doubt> {
        let total = self.totals.map_or(0, |range| range.smallest);
        let keys = self.rows - self.repeated.rows;
        let allowed_shortfall = if self.has_total_changed() { slack } else { 0 };

        if self.rows + allowed_shortfall < total {
            Some(Doubt::FallsShort {
                records: self.rows,
                total,
            })
        } else if keys < total && !self.has_total_changed() {
            Some(Doubt::Repeats {
                keys,
                total,
                which: self.repeated.keys_digest,
            })
        } else if self.sharing_a_key.rows > 0 {
            Some(Doubt::SharedKeys {
                records: self.sharing_a_key.rows,
                which: self.sharing_a_key.keys_digest,
            })
        } else {
            None
        }
    }

    /// Counts the repeated keys in the current block, and starts a new block.
    fn finish_block(&mut self) {
        self.current_block.sort_unstable();
        let neighbours = self.current_block.windows(2);
        for pair in neighbours.filter(|pair| pair[0].key == pair[1].key) {
            self.repeated.add(pair[0].key);
            if pair[0].record != pair[1].record {
                self.sharing_a_key.add(pair[0].key);
            }
        }

        self.previous_block_keys.clear();
        self.previous_block_keys
            .extend(self.current_block.drain(..).map(|digest| digest.key));
    }
}

impl Repeats {
    fn add(&mut self, key: u64) {
        self.rows += 1;
        self.keys_digest = self.keys_digest.wrapping_add(key);
    }
}

impl<P: Clone> ShortPages<P> {
    /// Records a page. Returns the position of the first short page when it is time to request that
    /// page again, which is after 4 short pages, and then after 8, 16 and so on.
    pub fn note_page(&mut self, position: &P, page: &[RowDigest], page_size: u64) -> Option<P> {
        if page.len() as u64 >= page_size {
            self.first = None;
            self.pages = 0;
            return None;
        }

        self.pages += 1;
        let mut keys = page.iter().map(|digest| digest.key);
        let Some(first) = &mut self.first else {
            self.first = Some(FirstShortPage {
                position: position.clone(),
                keys: keys.collect(),
                following_key: None,
            });
            return None;
        };
        if first.following_key.is_none() {
            first.following_key = keys.find(|key| !first.keys.contains(key));
        }

        let is_due = self.pages >= SHORT_PAGES_BEFORE_RECHECK && self.pages.is_power_of_two();
        is_due.then(|| first.position.clone())
    }

    /// Returns whether the first short page has grown to include the record that followed it.
    /// `again` holds the rows from the second request for that page.
    pub fn has_filled_up(&self, again: &[RowDigest]) -> bool {
        let Some(first) = &self.first else {
            return false;
        };
        let keys: HashSet<u64> = again.iter().map(|digest| digest.key).collect();
        let has_following_key = first.following_key.is_some_and(|key| keys.contains(&key));
        has_following_key && keys.len() > first.keys.len()
    }
}
