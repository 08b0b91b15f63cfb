//! What the chained pager has learnt from the pages so far, and the report that it builds.

use super::position::{Bookmark, NextPage, PositionOrder};
use crate::fault::Fault;
use crate::http::Expect;
use crate::paging::limits::CycleDetector;
use crate::paging::listing::{Page, TraversalContext, VersionTracker};
use crate::paging::previous::{may_be_result_window, may_mean_past_end};
use crate::paging::row_summary::{Gaps, RowSummary};
use crate::plan::{Doubt, PastEnd, PreviousTraversal, Traversal, TraversalEnd};
use crate::table::RowDigest;
use std::collections::HashSet;

/// Why the pager stopped following pages.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum StopReason {
    /// A page said that it was the last.
    ExplicitEnd,
    /// Records are added as fast as they are read, and the pager has read all the records that
    /// existed when it first reached the end.
    CaughtUp,
    /// A page had no pointer, or only pointed at itself.
    NoPointer,
    /// A page seemed to have its pointer in another place than the declared one.
    MisplacedPointer,
    /// Upstream rejected the next page with this status, which may mean that there is no such page.
    Rejected(u16),
    /// A promised page came with this error status, which is declared to mean an empty page.
    MissingPage(u16),
    EndlessEmptyPages,
}

/// What the pager has learnt from the pages so far.
pub(super) struct ChainState {
    pub(super) summary: RowSummary,
    pub(super) versions: VersionTracker,
    pub(super) cycles: CycleDetector,
    /// What the next traversal will know about this traversal.
    pub(super) for_next: PreviousTraversal,
    /// The index of the next page.
    pub(super) index: u64,
    pub(super) empty_pages_in_a_row: u64,
    /// The control request for the latest page that had records.
    pub(super) control: Option<ControlRequest>,
    /// The key of the latest page's last record.
    last_key: Option<u64>,
    /// The number of repeated records that do not show a wrong order: repeats within one page, and
    /// repeats of the record whose key was sent.
    harmless_repeats: u64,
}

/// A request with a known result, which shows whether upstream understands the paging parameter.
#[derive(Clone)]
pub(super) struct ControlRequest {
    pub(super) position: String,
    /// The key of a record that the reply must have.
    pub(super) expected_key: u64,
}

/// Describes a server that rejects a request for a page past the end.
pub(super) const REJECTS_PAST_END: PastEnd = PastEnd {
    refuses: true,
    repeats: false,
};

impl ChainState {
    pub(super) fn new(context: &TraversalContext) -> Self {
        let PreviousTraversal {
            page_size,
            past_end,
            ended_on_missing_page,
            ..
        } = context.previous;
        Self {
            summary: RowSummary::new(context.rows_to_compare),
            versions: VersionTracker::starting_with(None),
            cycles: CycleDetector::default(),
            for_next: PreviousTraversal {
                page_size,
                past_end,
                ended_on_missing_page,
                ..PreviousTraversal::default()
            },
            index: 0,
            empty_pages_in_a_row: 0,
            control: None,
            last_key: None,
            harmless_repeats: 0,
        }
    }

    /// Restores the counts and positions from an earlier run's bookmarks. Returns what the last
    /// staged page said about the next page.
    pub(super) fn restore(&mut self, bookmarks: Vec<Bookmark>) -> NextPage {
        let mut next_page = NextPage::End;
        for bookmark in bookmarks {
            if let Some(position) = next_page.position() {
                self.for_next.note_position(self.index, position);
            }
            next_page = bookmark.next_page;
            self.summary.rows = bookmark.rows;
            self.index += 1;
        }

        self.versions.pages = self.index;
        self.for_next.pages = self.index;
        self.for_next.places = self.summary.rows;
        next_page
    }

    /// Records a page, and returns its bookmark. The first page has no `position`.
    pub(super) fn add_page<T>(
        &mut self,
        position: Option<&str>,
        page: &Page<T>,
        next_page: &NextPage,
    ) -> Bookmark {
        if !page.digests.is_empty() || self.index == 0 {
            self.summary.note_total(page.total);
        }
        if let Some(position) = position {
            self.for_next.note_position(self.index, position);
        }

        if let Some(last_record) = page.digests.last() {
            self.empty_pages_in_a_row = 0;
            self.summary.add(&page.digests);
            self.count_harmless_repeats(&page.digests);
            self.control = page
                .control_position
                .clone()
                .map(|position| ControlRequest {
                    position,
                    expected_key: last_record.key,
                });
            self.for_next.pages = self.index + 1;
            self.for_next.places = self.summary.rows;
            // A single page may be short, so the page size is known only from the second page on.
            if self.summary.pages > 1 {
                self.for_next.page_size = Some(self.summary.largest_page_rows);
            }
        } else {
            self.empty_pages_in_a_row += 1;
        }

        self.index += 1;
        Bookmark {
            next_page: next_page.clone(),
            rows: self.summary.rows,
        }
    }

    fn count_harmless_repeats(&mut self, records: &[RowDigest]) {
        let keys: HashSet<u64> = records.iter().map(|record| record.key).collect();
        let has_key_that_was_sent = self.last_key.is_some_and(|key| keys.contains(&key));
        let repeats_within_page = (records.len() - keys.len()) as u64;
        self.harmless_repeats += repeats_within_page + u64::from(has_key_that_was_sent);
        self.last_key = records.last().map(|record| record.key);
    }

    /// Returns whether a page that points at itself is an ordinary end, and not a cycle. A feed
    /// that waits for more records returns an empty page with the cursor that it was given. Some
    /// servers include the record whose key was sent as `after`, so their last page has one record.
    pub(super) fn has_no_further_records<T>(&self, page: &Page<T>, expect: Expect) -> bool {
        let may_include_sent_key =
            expect == Expect::PerhapsPastEnd && self.summary.largest_page_rows > 1;
        page.digests.is_empty() || (page.digests.len() == 1 && may_include_sent_key)
    }

    /// Returns the status of a rejection that may mark the end of the listing. The rejection of a
    /// promised page is a failure, unless that page may lie beyond a result window.
    pub(super) fn end_status(&self, fault: &Fault, expect: Expect) -> Option<u16> {
        fault.rejection_status().filter(|status| match expect {
            Expect::Promised => {
                may_be_result_window(*status, self.for_next.places, self.next_page_size())
            }
            _ => may_mean_past_end(*status),
        })
    }

    pub(super) fn is_last_page_full(&self) -> bool {
        self.summary.last_page_rows >= self.for_next.page_size.unwrap_or(0)
    }

    /// Estimates the rows on the next page, to judge whether it would reach past a result window.
    pub(super) fn next_page_size(&self) -> u64 {
        if self.is_last_page_full() {
            self.summary.largest_page_rows
        } else {
            1
        }
    }

    /// Builds the report of the traversal. `ending_doubt` is any doubt about where it stopped.
    pub(super) fn into_traversal(
        mut self,
        order: PositionOrder,
        stop: StopReason,
        ending_doubt: Option<Doubt>,
    ) -> Traversal {
        // In a busy listing, rows are added behind the cursor and removed ahead of it. So the rows
        // may fall short of a changing total by up to one page.
        let slack = self.summary.largest_page_rows;
        let (digests, rows_doubt) = self.summary.finish(Gaps::Possible, slack);
        let is_rejected = matches!(stop, StopReason::Rejected(_));
        let has_version = self.versions.first.is_some();

        if is_rejected {
            self.for_next.past_end = Some(REJECTS_PAST_END);
        }
        if stop != StopReason::CaughtUp {
            self.for_next.ended_on_missing_page =
                (self.summary.rows > 0).then_some(matches!(stop, StopReason::MissingPage(_)));
        }
        self.for_next
            .positions
            .retain(|(index, _)| *index < self.for_next.pages);

        let by_version = self.versions.into_traversal();
        let end = if has_version {
            by_version.end
        } else if order.is_keyset() && !is_rejected {
            // A rejection proves no end, as upstream may also reject the key of a deleted record.
            TraversalEnd::Stable
        } else if self.summary.has_total_changed() {
            TraversalEnd::Moved
        } else {
            TraversalEnd::Unproven
        };

        // In key order, the page after a key cannot have a record that came before that key.
        let is_out_of_order = order == PositionOrder::ByKey
            && self.summary.identical_repeats() > self.harmless_repeats;
        let doubt = if is_out_of_order {
            Some(Doubt::WrongOrder)
        } else if has_version {
            ending_doubt
        } else {
            ending_doubt.or(rows_doubt)
        };

        let digests = if has_version { None } else { Some(digests) };
        Traversal {
            end,
            doubt,
            digests,
            for_next: Some(self.for_next),
            ..by_version
        }
    }
}
