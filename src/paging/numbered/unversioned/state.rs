//! The state of a traversal of unversioned pages, and the arithmetic of its positions.

use crate::fault::Fault;
use crate::paging::listing::{Page, TraversalContext};
use crate::paging::row_summary::{RowSummary, ShortPages};
use crate::plan::PastEnd;
use std::collections::{BTreeMap, HashSet};

/// What a position counts. Positions start at 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Numbering {
    Pages,
    Records,
}

/// A page, and its flag for whether more pages follow, if it has such a flag.
pub type NumberedPage<T> = (Page<T>, Option<bool>);

/// A sign that the listing has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EndSign {
    /// As many rows have been read as the listing's total states.
    Total,
    /// A page had no records.
    Empty,
    /// Upstream rejected a page with this status.
    Rejected(u16),
    /// A page had only records that were already read.
    Repeat,
    /// Records are added as fast as they are read, and the pager has read all the records that
    /// existed when it first reached the end.
    CaughtUp,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Reading,
    /// The pager has seen a sign of the end, and tests it by reading on to the position `until`.
    LookingPastEnd {
        sign: EndSign,
        until: u64,
    },
    /// The pager requests the short page at this position again, to see whether it has filled up.
    Rechecking(u64),
    /// The listing has ended. There is no sign if the end needed no test, as when a page stated it.
    Ended(Option<EndSign>),
    /// The listing grew as fast as it was read.
    Abandoned,
}

pub(super) struct UnversionedPager<'a, T> {
    pub(super) numbering: Numbering,
    pub(super) context: &'a TraversalContext,
    pub(super) phase: Phase,
    /// The position of the next page to examine.
    pub(super) current: u64,
    /// The requested positions that are not yet examined, each with its reply once that arrives.
    pub(super) requested: BTreeMap<u64, Option<Result<NumberedPage<T>, Fault>>>,
    pub(super) requests: u64,
    pub(super) summary: RowSummary,
    pub(super) short_pages: ShortPages<u64>,
    /// A digest of each page's keys.
    pub(super) pages_seen: HashSet<u64>,
    /// The latest total that a page has stated. It is `None` once it has turned out to be a cap.
    pub(super) total: Option<u64>,
    /// Whether more rows have arrived than an unchanging total states.
    pub(super) is_total_a_cap: bool,
    pub(super) first_total: Option<u64>,
    /// Whether the latest page said that more pages follow.
    pub(super) is_more_promised: bool,
    pub(super) full_pages_in_a_row: u64,
    /// The number of places up to and including the last record.
    pub(super) places: u64,
    /// How upstream has answered for the pages after the last record.
    pub(super) past_end: Option<PastEnd>,
    /// Whether records may have been skipped in the middle of the listing.
    pub(super) has_hole: bool,
    /// Whether a page past the end had only known records, without being a copy of an earlier page.
    /// Rows have then shifted between pages, so there may be more places than records.
    pub(super) may_have_shifted: bool,
    /// The first error page since the last record.
    pub(super) error_page: Option<ErrorPage>,
}

/// A page that came with an error status which the source declares to mean an empty page.
#[derive(Clone, Copy)]
pub(super) struct ErrorPage {
    pub(super) status: u16,
    /// Whether the page before it said that more pages follow.
    pub(super) was_promised: bool,
}

impl<'a, T> UnversionedPager<'a, T> {
    /// Returns a pager that has requested the first page.
    pub(super) fn new(
        numbering: Numbering,
        context: &'a TraversalContext,
        first_total: Option<u64>,
    ) -> Self {
        Self {
            numbering,
            context,
            phase: Phase::Reading,
            current: 0,
            requested: BTreeMap::from([(0, None)]),
            requests: 1,
            summary: RowSummary::new(context.rows_to_compare),
            short_pages: ShortPages::default(),
            pages_seen: HashSet::new(),
            total: None,
            is_total_a_cap: false,
            first_total,
            is_more_promised: false,
            full_pages_in_a_row: 0,
            places: 0,
            past_end: None,
            has_hole: false,
            may_have_shifted: false,
            error_page: None,
        }
    }

    /// Returns the page size, or `None` while no traversal has had two pages to show it.
    pub(super) fn known_page_size(&self) -> Option<u64> {
        if self.summary.pages > 1 {
            Some(self.page_size())
        } else {
            self.context.previous.page_size
        }
    }

    pub(super) fn is_last_page_full(&self) -> bool {
        self.known_page_size()
            .is_some_and(|size| self.summary.last_page_rows >= size)
    }

    /// Returns whether the total says that the page at `position` has records.
    pub(super) fn is_within_total(&self, position: u64) -> bool {
        self.total
            .is_some_and(|total| self.places_before(position).max(self.summary.rows) < total)
    }

    /// Returns the best estimate of the page size, which is the size of the largest page so far.
    /// Before the first record, the estimate comes from the previous traversal.
    pub(super) fn page_size(&self) -> u64 {
        if self.summary.pages > 0 {
            return self.summary.largest_page_rows;
        }
        let previous = &self.context.previous;
        let average = previous.places / previous.pages.max(1);
        previous.page_size.unwrap_or(average).max(1)
    }

    /// Returns the distance from the position of a full page to the position of the next page.
    pub(super) fn stride(&self) -> u64 {
        match self.numbering {
            Numbering::Pages => 1,
            Numbering::Records => self.page_size(),
        }
    }

    /// Returns the number of places before the page at `position`.
    pub(super) fn places_before(&self, position: u64) -> u64 {
        match self.numbering {
            Numbering::Pages => position.saturating_mul(self.page_size()),
            Numbering::Records => position,
        }
    }
}
