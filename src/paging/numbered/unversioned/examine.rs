//! Examines each reply in listing order, and decides whether the listing has ended.

use super::state::{EndSign, ErrorPage, NumberedPage, Numbering, Phase, UnversionedPager};
use crate::fault::Fault;
use crate::paging::limits::growth_limit;
use crate::paging::listing::Page;
use crate::paging::previous::may_mean_past_end;

impl<T> UnversionedPager<'_, T> {
    /// Examines the reply for the current position, and advances. Returns the page's rows if they
    /// are to be kept.
    pub(super) fn examine(
        &mut self,
        reply: Result<NumberedPage<T>, Fault>,
    ) -> Result<Option<T>, Fault> {
        let (page, more) = match reply {
            Ok(reply) => reply,
            Err(fault) => {
                let status = fault
                    .rejection_status()
                    .filter(|status| may_mean_past_end(*status))
                    .ok_or(fault)?;
                self.past_end.get_or_insert_default().refuses = true;
                self.skip_page(EndSign::Rejected(status));
                return Ok(None);
            }
        };

        // Past the end, some servers state a total of 0, so a later empty page's total is ignored.
        if !page.digests.is_empty() || self.current == 0 {
            self.summary.note_total(page.total);
            if !self.is_total_a_cap {
                self.total = page.total.or(self.total);
            }
        }
        if let Some(status) = page.error_status {
            self.error_page.get_or_insert(ErrorPage {
                status,
                was_promised: self.is_more_promised,
            });
        }
        if page.digests.is_empty() {
            self.examine_empty_page(more);
            return Ok(None);
        }

        let keys = page.digests.iter().map(|digest| digest.key);
        let keys_digest = keys.fold(0, u64::wrapping_add);
        let is_page_again = !self.pages_seen.insert(keys_digest);
        let is_looking_past_end = self.phase != Phase::Reading;
        if is_page_again || (is_looking_past_end && !self.summary.has_new_key(&page.digests)) {
            self.may_have_shifted |= !is_page_again;
            self.past_end.get_or_insert_default().repeats = true;
            // If more records were promised, this page has taken their place.
            self.has_hole |= self.is_more_promised;
            self.is_more_promised = false;
            self.skip_page(EndSign::Repeat);
            return Ok(None);
        }

        self.add_page(&page, more);
        Ok(Some(page.rows))
    }

    fn examine_empty_page(&mut self, more: Option<bool>) {
        self.is_more_promised = more == Some(true);

        let is_empty_delta = self.current == 0 && self.context.is_delta && !self.is_more_promised;
        let is_stated_end = more == Some(false) && self.phase == Phase::Reading;
        if (is_empty_delta || is_stated_end) && !self.is_within_total(self.current) {
            self.phase = Phase::Ended(None);
        } else {
            // This server answers with empty pages past the end. So if an earlier page looked like
            // a repeat, its rows had only shifted.
            self.past_end.get_or_insert_default().repeats = false;
            self.skip_page(EndSign::Empty);
        }
    }

    /// Records a page that has new records, and advances past it.
    fn add_page(&mut self, page: &Page<T>, more: Option<bool>) {
        let position = self.current;
        let rows = page.digests.len() as u64;

        self.has_hole |= self.may_have_skipped_records();
        // Any earlier page that seemed to lie past the end did not.
        self.error_page = None;
        self.past_end = None;

        self.summary.add(&page.digests);
        self.places = self.places_before(position) + rows;
        self.current += match self.numbering {
            Numbering::Pages => 1,
            Numbering::Records => rows,
        };
        if rows >= self.page_size() {
            self.full_pages_in_a_row += 1;
        } else {
            self.full_pages_in_a_row = 0;
        }
        self.is_more_promised = more == Some(true);

        let is_past_total = self.total.is_some_and(|total| self.summary.rows > total);
        if is_past_total && !self.summary.has_total_changed() {
            self.is_total_a_cap = true;
            self.total = None;
        }

        let recheck = self
            .short_pages
            .note_page(&position, &page.digests, self.page_size());
        self.phase = self.phase_after_records(more, recheck);
    }

    /// Returns whether records may be missing before the current page, which has new records.
    fn may_have_skipped_records(&self) -> bool {
        let follows_bad_page = match self.phase {
            Phase::LookingPastEnd { sign, .. } => {
                matches!(sign, EndSign::Rejected(_) | EndSign::Repeat)
            }
            _ => false,
        };
        // After an empty first page, the next offset is a guess unless the page size is known.
        let is_guessed_offset = self.numbering == Numbering::Records
            && self.current > 0
            && self.summary.pages == 0
            && self.context.previous.page_size.is_none();
        follows_bad_page || self.error_page.is_some() || is_guessed_offset
    }

    /// Chooses the phase that follows a page with new records. `recheck` is the position of a short
    /// page that is due to be requested again.
    fn phase_after_records(&self, more: Option<bool>, recheck: Option<u64>) -> Phase {
        if more == Some(false) {
            return Phase::Ended(None);
        }

        let is_at_total = self.total.is_some_and(|total| self.summary.rows >= total);
        if is_at_total && !self.is_more_promised {
            if self.may_be_cut_at_total() {
                return Phase::LookingPastEnd {
                    sign: EndSign::Total,
                    until: self.current,
                };
            }
            return Phase::Ended(None);
        }

        let is_over_growth_limit = self
            .first_total
            .is_some_and(|total| self.summary.pages > growth_limit(total / self.page_size()));
        if is_over_growth_limit && self.summary.has_total_changed() {
            return Phase::Abandoned;
        }
        recheck.map_or(Phase::Reading, Phase::Rechecking)
    }

    /// Returns whether the total, which the rows have reached, may be a cap. A cap usually ends the
    /// listing on a full page. It can also cut the last page short, but only at a round count.
    fn may_be_cut_at_total(&self) -> bool {
        let previous_size = self.context.previous.page_size.unwrap_or(0);
        let is_full = self.summary.last_page_rows >= self.page_size().max(previous_size);
        is_full || self.places.is_multiple_of(1000)
    }

    /// Advances past a page that had no new records.
    fn skip_page(&mut self, sign: EndSign) {
        // With offsets, a position less than a full page ahead may already have been requested.
        let next = self.current + self.stride();
        let nearer_request = self.requested.range(self.current + 1..next).next();
        self.current = nearer_request.map_or(next, |(position, _)| *position);
        self.full_pages_in_a_row = 0;
        self.phase = self.phase_after_sign(sign);
    }

    /// Chooses the phase that follows a page with no new records.
    fn phase_after_sign(&self, sign: EndSign) -> Phase {
        if let Phase::LookingPastEnd {
            sign: first_sign,
            until,
        } = self.phase
        {
            return match first_sign {
                EndSign::Total => Phase::LookingPastEnd {
                    sign,
                    until: until.max(self.previous_end()),
                },
                // A rejected or repeated page may hide records even if it follows an empty page.
                EndSign::Empty => Phase::LookingPastEnd { sign, until },
                EndSign::Rejected(_) | EndSign::Repeat | EndSign::CaughtUp => self.phase,
            };
        }

        let expects_more = self.is_more_promised || self.is_within_total(self.current);
        if sign == EndSign::Empty && expects_more {
            Phase::Reading
        } else if self.context.is_delta && !self.is_last_page_full() {
            // Look no further. A delta nearly always has only a few rows, and the next full read
            // brings any rows that a gap has hidden.
            Phase::LookingPastEnd { sign, until: 0 }
        } else {
            Phase::LookingPastEnd {
                sign,
                until: self.current.max(self.previous_end()),
            }
        }
    }

    /// Returns the position that held the previous traversal's last record.
    fn previous_end(&self) -> u64 {
        let last_place = self.context.previous.places.saturating_sub(1);
        match self.numbering {
            Numbering::Pages => last_place / self.page_size(),
            Numbering::Records => last_place,
        }
    }
}
