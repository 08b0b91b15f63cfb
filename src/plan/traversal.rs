//! The facts that the pager reports about one traversal. Only `proof` decides what they prove.

use super::scope::Key;
use super::unsettled::Doubt;
use serde::{Deserialize, Serialize};

/// One read of a listing, from its first page to its last.
#[derive(Debug, Clone, Default)]
pub struct Traversal {
    pub end: TraversalEnd,
    /// Any sign that the listing did not really end where it seemed to.
    pub doubt: Option<Doubt>,
    /// A delta from this version misses nothing, if this traversal missed nothing.
    pub version: Option<String>,
    /// A later version that the traversal saw. A delta can start from it only after another
    /// traversal has fetched the writes that were made in between.
    pub latest_version: Option<String>,
    pub requests: u64,
    pub rows: u64,
    /// The page size is known only if there was a full page.
    pub page_size: Option<u64>,
    /// A traversal has digests if it reached its end and has no version that would show movement.
    pub digests: Option<Digests>,
    /// What the next traversal should know about this one.
    pub for_next: Option<PreviousTraversal>,
    /// The keys of a few of the records. A lookup of one of them shows whether lookups work.
    pub samples: Vec<Key>,
    /// The traversal continued from pages that an earlier run had staged.
    pub was_resumed: bool,
    /// The first page has a field or a header that looks like a pointer to another page.
    pub first_page_has_pointer: bool,
}

/// Upstream's answer to a lookup of one record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Existence {
    Present,
    Gone,
    Unknown,
}

/// How a traversal ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum TraversalEnd {
    /// No record that existed throughout can have been missed.
    Stable,
    /// Upstream changed during the traversal.
    Moved,
    /// Offsets may have moved, and nothing would have shown it.
    Unproven,
    /// The traversal was stopped early, because upstream changed.
    Abandoned,
    /// The traversal was stopped after its first page, because it would exceed its limit.
    TooLong,
    /// Upstream does not accept this version or this filter.
    #[default]
    Rejected,
}

/// The digests by which two traversals are compared.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Digests {
    pub all: Digest,
    /// The digest of as many rows as the limit's `rows_to_compare` asked for.
    pub first_rows: Digest,
    /// The pages were numbered, and every place in them had a row with a different key.
    pub fills_every_place: bool,
    /// Upstream changed while pages were read concurrently. An added row may have pushed another
    /// onto a page that had already been read, and no later traversal would show that.
    pub has_moved_in_parallel: bool,
}

/// A hash that is the same for the same rows, in any order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Digest {
    pub keys: u64,
    pub records: u64,
}

/// What the last complete traversal learnt about the listing's size and ending. The pager uses it
/// to tell an early end from a shorter listing. It is stored as JSON, so its fields must keep their
/// names.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct PreviousTraversal {
    /// The number of places up to the last record, including any whose record was hidden.
    pub places: u64,
    /// The number of pages up to the last one that had a record.
    pub pages: u64,
    /// This is unknown until a listing has had two pages.
    pub page_size: Option<u64>,
    /// This is unknown until a page past the end has been requested.
    pub past_end: Option<PastEnd>,
    /// Some of the cursors or links that were followed, each with its page's index. The first and
    /// the last are among them.
    pub positions: Vec<(u64, String)>,
    /// Whether the traversal ended with an error status for a page that upstream had promised. Some
    /// servers always end that way. This is unknown if the traversal had no records, or if an
    /// earlier release stored it.
    pub ended_on_missing_page: Option<bool>,
}

/// How upstream has answered for a page past the end, other than with an empty page. It is stored
/// as JSON, so its fields must keep their names.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PastEnd {
    /// Upstream has rejected the request with an error status.
    pub refuses: bool,
    /// Upstream has sent an earlier page again.
    pub repeats: bool,
}

impl Traversal {
    /// Whether the pages have a version that shows if upstream changed between them. The watermark
    /// of a declared listing is kept as `version` too, but does not show that.
    pub(super) fn is_versioned(&self) -> bool {
        self.digests.is_none()
    }

    pub fn new(version: Option<String>, end: TraversalEnd, requests: u64) -> Self {
        Self {
            version,
            end,
            requests,
            ..Self::default()
        }
    }

    /// Whether there was one page with records, and every later page was that page again.
    pub fn repeats_its_only_page(&self) -> bool {
        let repeats = |end: PastEnd| end.repeats;
        self.for_next
            .as_ref()
            .is_some_and(|learnt| learnt.pages == 1 && learnt.past_end.is_some_and(repeats))
    }
}

impl TraversalEnd {
    /// Whether pages were read, and upstream may have changed meanwhile.
    pub(super) fn may_have_moved(self) -> bool {
        !matches!(self, Self::Stable | Self::TooLong | Self::Rejected)
    }

    /// Whether every page was read.
    pub(super) fn has_read_every_page(self) -> bool {
        matches!(self, Self::Stable | Self::Moved | Self::Unproven)
    }
}

impl Digest {
    /// Adds a row's two hashes.
    pub fn add(&mut self, key: u64, record: u64) {
        self.keys = self.keys.wrapping_add(key);
        self.records = self.records.wrapping_add(record);
    }
}

impl PreviousTraversal {
    /// Estimates the previous traversal from the mirror's size, for when none was stored.
    pub fn estimate(rows: u64, pages: u64) -> Self {
        Self {
            places: rows,
            pages,
            ..Self::default()
        }
    }
}
