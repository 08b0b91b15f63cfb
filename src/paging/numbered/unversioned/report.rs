//! Builds the report of a finished traversal, with any doubt about its end.

use super::state::{EndSign, ErrorPage, Phase, UnversionedPager};
use crate::paging::previous::may_be_result_window;
use crate::paging::row_summary::Gaps;
use crate::plan::{Doubt, PreviousTraversal, Traversal, TraversalEnd};

impl<T> UnversionedPager<'_, T> {
    /// Builds the report of a traversal that had up to `workers` requests in flight.
    pub(super) fn into_traversal(mut self, workers: usize) -> Traversal {
        let Phase::Ended(sign) = self.phase else {
            return Traversal::new(None, TraversalEnd::Abandoned, self.requests);
        };

        let gaps = if self.places == self.summary.rows && !self.may_have_shifted {
            Gaps::RuledOut
        } else {
            Gaps::Possible
        };
        let (mut digests, rows_doubt) = self.summary.finish(gaps, 0);
        digests.has_moved_in_parallel =
            workers > 1 && (self.summary.has_total_changed() || self.summary.has_repeats());

        // Without a version, the traversal is never `Stable`, even if it has only one page.
        let end = if self.summary.has_total_changed() {
            TraversalEnd::Moved
        } else {
            TraversalEnd::Unproven
        };
        Traversal {
            doubt: self.find_doubt(sign, rows_doubt),
            digests: Some(digests),
            for_next: Some(self.for_next_traversal(sign)),
            ..Traversal::new(None, end, self.requests)
        }
    }

    /// Returns the most telling doubt about the traversal. `rows_doubt` is any doubt that the rows
    /// raised by themselves.
    fn find_doubt(&self, sign: Option<EndSign>, rows_doubt: Option<Doubt>) -> Option<Doubt> {
        let previous = &self.context.previous;
        if self.has_hole {
            return Some(Doubt::SkippedPage);
        }
        if let Some(page) = self.missing_promised_page()
            && !previous.allows_end_on_missing_page(self.pages_to_last_record())
        {
            return Some(Doubt::PromisedPageMissing(page.status));
        }
        if let Some(EndSign::Rejected(status)) = sign
            && (self.is_more_promised || self.may_have_hit_window(status))
        {
            return Some(Doubt::PagingLimit(self.places));
        }
        if rows_doubt.is_some_and(Doubt::is_short_of_total) {
            return rows_doubt;
        }

        let is_rejected_or_repeated = matches!(sign, Some(EndSign::Rejected(_) | EndSign::Repeat));
        let is_at_total = self.total == Some(self.summary.rows);
        let ends_differently = self.past_end.is_some_and(|now| {
            previous.is_suspicious_ending(self.places, self.is_last_page_full(), now)
        });
        if is_rejected_or_repeated && !is_at_total && ends_differently {
            return Some(Doubt::EndsDifferently);
        }
        rows_doubt
    }

    /// Returns what the next traversal should know about this traversal.
    fn for_next_traversal(&self, sign: Option<EndSign>) -> PreviousTraversal {
        let previous = &self.context.previous;
        let has_records = self.places > 0;

        // While rows shift between pages, a repeat of the last page can look like a new page.
        let past_end = if has_records && !self.summary.has_repeats() {
            self.past_end.or(previous.past_end)
        } else {
            previous.past_end
        };
        let ended_on_missing_page = if sign == Some(EndSign::CaughtUp) {
            previous.ended_on_missing_page
        } else {
            has_records.then_some(self.missing_promised_page().is_some())
        };
        PreviousTraversal {
            places: self.places,
            pages: self.pages_to_last_record(),
            page_size: self.known_page_size(),
            past_end,
            positions: Vec::new(),
            ended_on_missing_page,
        }
    }

    fn pages_to_last_record(&self) -> u64 {
        self.places.div_ceil(self.page_size())
    }

    /// Returns the error page after the last record, if the page before it had promised more.
    fn missing_promised_page(&self) -> Option<ErrorPage> {
        self.error_page.filter(|page| page.was_promised)
    }

    /// Returns whether a rejection with this status may come from a result window. It may if it
    /// came at a round count, or if it is not a 404 and came short of an unchanging total.
    fn may_have_hit_window(&self, status: u16) -> bool {
        let next_page_size = if self.summary.last_page_rows >= self.page_size() {
            self.page_size()
        } else {
            1
        };
        let is_short_of_total =
            self.total > Some(self.summary.rows) && !self.summary.has_total_changed();
        may_be_result_window(status, self.places, next_page_size)
            || (status != 404 && is_short_of_total)
    }
}
