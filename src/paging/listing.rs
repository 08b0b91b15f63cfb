//! The inputs that the pagers share, and the comparison of versions between pages.

use crate::plan::{PreviousTraversal, Traversal, TraversalEnd, TraversalLimit};
use crate::table::{RowDigest, Rows};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// One page of a listing, as its source has parsed it.
pub struct Page<T> {
    /// The pager passes the rows on without looking at them.
    pub rows: T,
    /// The digest of each row, in the order of the page.
    pub digests: Vec<RowDigest>,
    /// The number of records in the whole listing, if the page states it.
    pub total: Option<u64>,
    /// The version of upstream's data, if the page states it. Any write changes the version.
    pub version: Option<String>,
    /// The reply's error status, if the source declares that this status means an empty page.
    pub error_status: Option<u16>,
    /// In paging by key, this is the key of the page's second-to-last record. A request for the
    /// records after that key must return the page's last record, which tests the paging parameter.
    pub control_position: Option<String>,
}

impl<T> Page<T> {
    pub fn new(rows: T, digests: Vec<RowDigest>) -> Self {
        Self {
            rows,
            digests,
            total: None,
            version: None,
            error_status: None,
            control_position: None,
        }
    }
}

impl Page<Rows> {
    pub fn from_rows(rows: Rows) -> Self {
        let digests = rows.digests().to_vec();
        Self::new(rows, digests)
    }
}

/// What a pager knows before its traversal begins.
#[derive(Debug, Clone, Default)]
pub struct TraversalContext {
    /// What the last full read learnt. For a delta, only the page size is set.
    pub previous: PreviousTraversal,
    pub is_delta: bool,
    /// The row count of this run's preceding traversal. That many leading rows get a digest.
    pub rows_to_compare: u64,
    /// Whether to request one page at a time. The plan asks for this when upstream changed while
    /// the preceding traversal read pages in parallel.
    pub is_serial: bool,
    pub paging_parameter: PagingParameter,
}

/// Records whether upstream has accepted the paging parameter. A run's traversals all share it.
#[derive(Debug, Clone, Default)]
pub struct PagingParameter(Arc<AtomicBool>);

impl PagingParameter {
    pub(super) fn note_accepted(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub(super) fn was_accepted(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl TraversalContext {
    /// Builds the context. A delta takes only the page size from `previous`, because the length of
    /// a delta has nothing to do with the length of the whole listing.
    pub fn new(
        previous: PreviousTraversal,
        is_delta: bool,
        limit: TraversalLimit,
        paging_parameter: PagingParameter,
    ) -> Self {
        let previous = if is_delta {
            PreviousTraversal {
                page_size: previous.page_size,
                ..PreviousTraversal::default()
            }
        } else {
            previous
        };
        Self {
            previous,
            is_delta,
            rows_to_compare: limit.rows_to_compare,
            is_serial: limit.is_serial,
            paging_parameter,
        }
    }
}

/// Compares each page's version with the first page's.
pub(super) struct VersionTracker {
    pub first: Option<String>,
    /// Whether any page has had another version than the first page.
    pub has_changed: bool,
    /// The number of pages fetched, which becomes the traversal's count of requests.
    pub pages: u64,
}

impl VersionTracker {
    pub fn starting_with(first: Option<String>) -> Self {
        Self {
            first,
            has_changed: false,
            pages: 1,
        }
    }

    pub fn note_page(&mut self, version: Option<&str>) {
        self.pages += 1;
        self.has_changed |= version != self.first.as_deref();
    }

    pub fn into_traversal(self) -> Traversal {
        let end = if self.has_changed {
            TraversalEnd::Moved
        } else if self.first.is_none() && self.pages > 1 {
            // Without a version, nothing would show a write between two pages.
            TraversalEnd::Unproven
        } else {
            TraversalEnd::Stable
        };
        Traversal::new(self.first, end, self.pages)
    }
}
