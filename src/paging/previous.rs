//! How a pager tells an early end from a shorter listing, by the previous traversal and by the
//! status with which upstream rejects a page.

use crate::plan::{PastEnd, PreviousTraversal};

/// The positions of a chain are thinned out once they take more than this many bytes.
const MAX_POSITION_BYTES: usize = 4096;

impl PreviousTraversal {
    /// Returns whether the current traversal ends suspiciously. That is so if upstream has started
    /// to reject or repeat pages past the end, and a new limit could have cut the listing there,
    /// because the listing has shrunk or its last page is full.
    pub(super) fn is_suspicious_ending(
        &self,
        places: u64,
        is_last_page_full: bool,
        now: PastEnd,
    ) -> bool {
        let Some(before) = self.past_end else {
            return false;
        };
        let has_started_rejecting = now.refuses && !before.refuses;
        let has_started_repeating = now.repeats && !before.repeats;
        let may_be_cut = places < self.places || is_last_page_full;
        may_be_cut && (has_started_rejecting || has_started_repeating)
    }

    /// Returns whether a listing of `pages` pages may end with an error status for a promised page.
    /// It may if the previous traversal ended that way too. If that ending is unknown, the listing
    /// must be at least as long as before, which is always true of a first traversal.
    pub(super) fn allows_end_on_missing_page(&self, pages: u64) -> bool {
        self.ended_on_missing_page.unwrap_or(pages >= self.pages)
    }

    /// Records the position of the page at `index`. If the positions then take too much room, one
    /// is dropped so that the rest stay evenly spread. The first two and the last always stay.
    pub(super) fn note_position(&mut self, index: u64, position: &str) {
        self.positions.push((index, position.to_owned()));

        let last = self.positions.len() - 1;
        let entry_bytes = |(_, position): &(u64, String)| position.len() + size_of::<u64>();
        let bytes: usize = self.positions.iter().map(entry_bytes).sum();
        if bytes <= MAX_POSITION_BYTES {
            return;
        }

        // Drop the position whose two neighbours are closest together.
        let page_index = |at: usize| self.positions[at].0;
        let gap_without = |at: &usize| page_index(at + 1) - page_index(at - 1);
        if let Some(at) = (2..last).min_by_key(gap_without) {
            self.positions.remove(at);
        }
    }

    /// Returns whether the positions differ only in plain numbers, such as offsets. Upstream
    /// rejects a plain position only past the end, whereas any other position can expire.
    pub(super) fn has_plain_positions(&self) -> bool {
        let [(_, first), (_, second), ..] = &self.positions[..] else {
            return false;
        };
        let parts = |position| str::split(position, ['=', '&', '/', '?']);
        let is_number = |part: &str| part.parse::<u32>().is_ok();
        parts(first)
            .zip(parts(second))
            .all(|(first, second)| first == second || (is_number(first) && is_number(second)))
    }
}

/// Returns whether a rejection with this status, for the page after the first `places` records, may
/// come from a result window. A window is a limit on how deep a client may page. Such limits are
/// multiples of 1,000, and upstream rejects any page that would reach past them.
pub(super) fn may_be_result_window(status: u16, places: u64, page_size: u64) -> bool {
    matches!(status, 400 | 422)
        && places > 0
        && places.next_multiple_of(1000) < places.saturating_add(page_size.max(1))
}

/// Returns whether this status can mean that a page lies past the end. Other statuses are failures.
pub(super) fn may_mean_past_end(status: u16) -> bool {
    matches!(status, 400 | 404 | 416 | 422)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_chain_keeps_a_few_positions_from_end_to_end() {
        let mut previous = PreviousTraversal::default();
        (1..=5000).for_each(|index| previous.note_position(index, &format!("{index:0100}")));
        let indexes: Vec<u64> = previous.positions.iter().map(|(index, _)| *index).collect();
        assert!(
            indexes.len() < 40 && indexes.starts_with(&[1, 2]) && indexes.ends_with(&[5000]),
            "{indexes:?}"
        );
        assert!(
            indexes.windows(2).all(|pair| pair[1] - pair[0] < 500),
            "{indexes:?}"
        );
    }
}
