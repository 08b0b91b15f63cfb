//! Decides which pages to request before the replies to earlier pages have arrived.

use super::state::{Numbering, Phase, UnversionedPager};

/// The pager requests at most this many pages ahead, as replies wait in memory for earlier pages.
const MAX_PAGES_AHEAD: u64 = 10;

impl<T> UnversionedPager<'_, T> {
    /// Returns the nearest position that is worth a request and has not been requested yet.
    pub(super) fn next_position_to_request(&self) -> Option<u64> {
        for pages_ahead in 0..MAX_PAGES_AHEAD {
            let position = self.current + pages_ahead * self.stride();
            if !self.is_worth_requesting(pages_ahead, position) {
                return None;
            }
            if !self.requested.contains_key(&position) {
                return Some(position);
            }
        }
        None
    }

    /// Returns whether to request the page at `position`, which is `pages_ahead` pages after the
    /// next page to examine.
    fn is_worth_requesting(&self, pages_ahead: u64, position: u64) -> bool {
        if let Phase::LookingPastEnd { until, .. } = self.phase {
            return position <= until;
        }
        if pages_ahead == 0 {
            return true;
        }

        // After a short page, the offsets of the later pages cannot be predicted.
        let has_seen_end = self.has_sign_of_end_before(position);
        let follows_short_page = self.full_pages_in_a_row == 0 || has_seen_end;
        if self.numbering == Numbering::Records && follows_short_page {
            return false;
        }
        if self.total.is_some() {
            return self.is_within_total(position);
        }
        if has_seen_end {
            return false;
        }

        // Without a total, the listing is probably as long as it was in the previous traversal.
        let previous_places = self.context.previous.places;
        let current_place = self.places_before(self.current);
        if current_place <= previous_places {
            return self.places_before(position) <= previous_places;
        }

        // Past that length, the pager requests only as many pages ahead as have been full, so that
        // a short listing wastes few requests.
        let pages_past_previous_end = (current_place - previous_places) / self.page_size();
        pages_ahead < self.full_pages_in_a_row.min(pages_past_previous_end)
    }

    /// Returns whether a reply that waits before `position` is an error, is short, or says that it
    /// is the last page.
    fn has_sign_of_end_before(&self, position: u64) -> bool {
        self.requested
            .range(..position)
            .any(|(_, reply)| match reply {
                Some(Ok((page, more))) => {
                    (page.digests.len() as u64) < self.page_size() || *more == Some(false)
                }
                Some(Err(_)) => true,
                None => false,
            })
    }
}
