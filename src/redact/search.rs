//! Searches a text for many secrets at once, in any mix of escapes.

use super::escapes::{readings, starts_escape};
use std::ops::Range;
use std::sync::Arc;

/// The byte strings to search for. Each has at least two bytes.
pub struct Needles {
    /// They are sorted, so the needles that share a prefix are next to each other.
    sorted: Vec<Arc<[u8]>>,
    /// One bit for each pair of bytes, which is set if a needle may start with that pair. Nearly
    /// every position of a text is ruled out by this alone.
    first_pairs: Vec<u64>,
}

/// A search in progress from one position of the text.
#[derive(PartialEq, Eq)]
struct PartialMatch {
    /// The needles that start with the bytes that have been read.
    needles: Range<usize>,
    /// How many bytes of those needles have been read.
    length: usize,
    /// The position in the text from which to read on.
    at: usize,
}

/// A form writes a space as `+`, and a server may read a `+` as a space. So the two count as equal.
fn fold(byte: u8) -> u8 {
    if byte == b' ' { b'+' } else { byte }
}

fn pair_index(first: u8, second: u8) -> usize {
    usize::from(u16::from_be_bytes([first, second]))
}

impl Needles {
    pub fn none() -> Self {
        Self {
            sorted: Vec::new(),
            first_pairs: Vec::new(),
        }
    }

    /// Returns these needles together with `more`.
    pub fn with(&self, more: impl IntoIterator<Item = String>) -> Self {
        let mut sorted = self.sorted.clone();
        sorted.extend(
            more.into_iter()
                .map(|text| text.bytes().map(fold).collect()),
        );
        sorted.sort_unstable();
        sorted.dedup();

        let unfolded = |byte: u8| {
            if byte == b'+' {
                [b'+', b' ']
            } else {
                [byte; 2]
            }
        };
        let mut first_pairs = vec![0; (1 << 16) / 64];
        let mut allow = |first, second| {
            let index = pair_index(first, second);
            first_pairs[index / 64] |= 1 << (index % 64);
        };
        for needle in &sorted {
            for first in unfolded(needle[0]) {
                for second in unfolded(needle[1]).into_iter().chain(*b"\\%&") {
                    allow(first, second);
                }
            }
        }
        Self {
            sorted,
            first_pairs,
        }
    }

    /// Returns the parts of `text` that spell a needle of at least `min_length` bytes, in order.
    /// Parts that overlap are joined.
    pub fn find(&self, text: &str, min_length: usize) -> Vec<Range<usize>> {
        let mut found: Vec<Range<usize>> = Vec::new();
        if self.sorted.is_empty() {
            return found;
        }

        let bytes = text.as_bytes();
        let mut matches = Vec::new();
        for (start, pair) in bytes.windows(2).enumerate() {
            if !self.may_start_with(pair[0], pair[1]) {
                continue;
            }
            let Some(end) = self.longest_match(bytes, start, min_length, &mut matches) else {
                continue;
            };
            let part = text.floor_char_boundary(start)..text.ceil_char_boundary(end);
            match found.last_mut() {
                Some(last) if part.start < last.end => last.end = last.end.max(part.end),
                _ => found.push(part),
            }
        }
        found
    }

    fn may_start_with(&self, first: u8, second: u8) -> bool {
        let index = pair_index(first, second);
        starts_escape(first) || self.first_pairs[index / 64] & (1 << (index % 64)) != 0
    }

    /// Returns where the longest needle that starts at `start` ends. `matches` is working space.
    fn longest_match(
        &self,
        text: &[u8],
        start: usize,
        min_length: usize,
        matches: &mut Vec<PartialMatch>,
    ) -> Option<usize> {
        matches.push(PartialMatch {
            needles: 0..self.sorted.len(),
            length: 0,
            at: start,
        });

        let mut end = None;
        // The match that is furthest behind goes on first. Two ways to read the same text then meet
        // in the list, and only one of them is kept.
        while let Some(index) = (0..matches.len()).min_by_key(|index| matches[*index].at) {
            let partial = matches.swap_remove(index);
            for reading in readings(text, partial.at) {
                let Some(next) = self.advance(&partial, &reading.bytes, reading.end) else {
                    continue;
                };
                let is_whole_needle = self.sorted[next.needles.start].len() == next.length;
                if is_whole_needle && next.length >= min_length {
                    end = end.max(Some(next.at));
                }
                if !matches.contains(&next) {
                    matches.push(next);
                }
            }
        }
        end
    }

    /// Keeps the needles that go on with `bytes`. Returns `None` if there are none.
    fn advance(&self, partial: &PartialMatch, bytes: &[u8], at: usize) -> Option<PartialMatch> {
        let mut needles = partial.needles.clone();
        let mut length = partial.length;
        for byte in bytes {
            let wanted = Some(fold(*byte));
            let candidates = &self.sorted[needles.clone()];
            let before = candidates.partition_point(|it| it.get(length).copied() < wanted);
            let until = candidates.partition_point(|it| it.get(length).copied() <= wanted);
            needles = needles.start + before..needles.start + until;
            length += 1;
        }
        (!needles.is_empty()).then_some(PartialMatch {
            needles,
            length,
            at,
        })
    }
}
