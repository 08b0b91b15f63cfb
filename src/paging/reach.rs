//! What a full read leaves for the next, which uses it to tell an early end from a shorter listing.

use serde::{Deserialize, Serialize};

/// Of the positions in a chain, no more than this many bytes are kept.
const MOST_BYTES: usize = 4096;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reach {
    /// The places for records, shown or hidden, up to the last record.
    pub places: u64,
    /// Up to the last with a record.
    pub pages: u64,
    /// Unknown until a listing has had two pages.
    pub page_size: Option<u64>,
    /// Unknown until a page past the end has been asked for.
    pub past_end: Option<PastEnd>,
    /// Some of a chain's cursors or links, each with its page's index. The first and the last are among them.
    pub positions: Vec<(u64, String)>,
}

/// What upstream has answered past the end, besides an empty page.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PastEnd {
    pub refuses: bool,
    pub repeats: bool,
}

impl Reach {
    /// Where none was stored, the mirror's size stands in.
    pub fn estimate(rows: u64, pages: u64) -> Self {
        Self {
            places: rows,
            pages,
            ..Self::default()
        }
    }

    /// Whether a listing of `places` ends in a way in which it never has, and where a new limit could have cut it.
    pub(super) fn is_ended_differently_by(
        &self,
        places: u64,
        is_last_page_full: bool,
        now: PastEnd,
    ) -> bool {
        let is_new =
            |before: PastEnd| (now.refuses && !before.refuses) || (now.repeats && !before.repeats);
        (places < self.places || is_last_page_full) && self.past_end.is_some_and(is_new)
    }

    /// Thins the positions out evenly once they are too many.
    pub(super) fn note_position(&mut self, index: u64, position: &str) {
        self.positions.push((index, position.to_owned()));
        let last = self.positions.len() - 1;
        if last > 2
            && self
                .positions
                .iter()
                .map(|(_, position)| position.len() + 8)
                .sum::<usize>()
                > MOST_BYTES
        {
            // The one that is closest to the one before it tells least.
            let gap = |at: &usize| self.positions[at + 1].0 - self.positions[at - 1].0;
            (2..last)
                .min_by_key(gap)
                .map(|at| self.positions.remove(at));
        }
    }

    /// Whether its positions are plain numbers, which upstream refuses only past the end. Others can expire.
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

/// Whether a refusal with this status, of the page that follows `places`, may be a limit on how deep
/// one may page. Such limits are round, and turn down a page that would reach past them.
pub(super) fn may_be_window(status: u16, places: u64, page_size: u64) -> bool {
    matches!(status, 400 | 422)
        && places > 0
        && places.next_multiple_of(1000) < places.saturating_add(page_size.max(1))
}

/// Whether this status can mean that a page lies past the end. Any other is a failure.
pub(super) fn may_mean_past_end(status: u16) -> bool {
    matches!(status, 400 | 404 | 416 | 422)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_chain_keeps_a_few_positions_from_end_to_end() {
        let mut reach = Reach::default();
        (1..=5000).for_each(|index| reach.note_position(index, &format!("{index:0100}")));
        let indexes: Vec<u64> = reach.positions.iter().map(|(index, _)| *index).collect();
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
