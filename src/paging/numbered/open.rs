//! Pages with no version, whose end has to be found. They are asked for ahead, and judged in order.
//!
//! A server may cap a page below the size asked for, or leave rows out of it, so a short page is never
//! the end. Nor is the first sign of one:
//!
//! | The listing seems to end | The walk looks |
//! |---|---|
//! | At its total, on a full page | One page further, as the total may be a cap |
//! | On an empty page, a refusal or a repeated page | One page further, and as far as the last reading reached |

use super::pool::{Extent, read};
use crate::fault::Fault;
use crate::http::{Expect, Progress};
use crate::paging::limits::{growth_limit, within_page_limit};
use crate::paging::listing::{Earlier, Listing, Page};
use crate::paging::reach::{PastEnd, Reach, may_be_window, may_mean_past_end};
use crate::paging::tally::{Tail, Tally};
use crate::plan::{Doubt, End};
use std::collections::{BTreeMap, HashSet};

/// Pages that may wait in memory for an earlier one.
const MOST_AHEAD: u64 = 10;

/// What a position counts, from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Numbering {
    Pages,
    Records,
}

/// A page, and whether it says that more follow.
pub type Answer<T> = (Page<T>, Option<bool>);

/// The first sign of an end since the last record.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    Total,
    Empty,
    Refusal(u16),
    Repeat,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Reading,
    /// Until the page at this position has been judged.
    LookingPast(Sign, u64),
    /// Whether the short page at this position has filled up.
    Rechecking(u64),
    Ended(Option<Sign>),
    /// It grew as fast as it was read.
    Abandoned,
}

struct Open<'a, T> {
    numbering: Numbering,
    earlier: &'a Earlier,
    stage: Stage,
    /// The next to be judged.
    at: u64,
    /// Those from `at` on, with their answers once they have come.
    asked: BTreeMap<u64, Option<Result<Answer<T>, Fault>>>,
    requests: u64,
    tally: Tally,
    tail: Tail<u64>,
    /// A digest of each page's keys.
    pages_seen: HashSet<u64>,
    /// The latest, unless the listing has gone past it.
    total: Option<u64>,
    is_total_a_cap: bool,
    first_total: Option<u64>,
    is_more_promised: bool,
    full_pages_in_a_row: u64,
    /// Up to the last record.
    places: u64,
    past_end: Option<PastEnd>,
    has_hole: bool,
}

/// Goes on from the `first` page, and gives the rows of each to `keep` in their order.
pub async fn walk<T, F, K>(
    (numbering, earlier): (Numbering, &Earlier),
    (workers, progress): (usize, &Progress),
    first: Answer<T>,
    fetch: impl Fn(u64, Expect) -> F,
    keep: impl Fn(T) -> K,
) -> Result<Listing, Fault>
where
    F: Future<Output = Result<Answer<T>, Fault>>,
    K: Future<Output = Result<(), Fault>>,
{
    let mut open = Open {
        numbering,
        earlier,
        stage: Stage::Reading,
        at: 0,
        asked: BTreeMap::from([(0, None)]),
        requests: 1,
        tally: Tally::new(earlier.rows_to_compare),
        tail: Tail::default(),
        pages_seen: HashSet::new(),
        total: None,
        is_total_a_cap: false,
        first_total: first.0.total,
        is_more_promised: false,
        full_pages_in_a_row: 0,
        places: 0,
        past_end: None,
        has_hole: false,
    };
    for rows in open.take(0, Ok(first))? {
        keep(rows).await?;
    }
    let workers = if earlier.is_serial { 1 } else { workers };
    read(&mut open, workers, progress, fetch, keep).await?;
    Ok(open.into_listing(workers > 1))
}

impl<T> Extent for Open<'_, T> {
    type Page = Answer<T>;
    type Rows = T;

    fn next_page(&mut self) -> Option<(u64, Expect)> {
        let position = match self.stage {
            Stage::Ended(_) | Stage::Abandoned => return None,
            Stage::Rechecking(position) => {
                Some(position).filter(|position| !self.asked.contains_key(position))?
            }
            _ => {
                let ahead = (0..MOST_AHEAD).map(|pages| (pages, self.at + pages * self.stride()));
                let mut wanted =
                    ahead.take_while(|(pages, position)| self.is_worth_asking(*pages, *position));
                wanted
                    .find(|(_, position)| !self.asked.contains_key(position))?
                    .1
            }
        };
        self.asked.insert(position, None);
        self.requests += 1;
        let is_promised =
            self.is_within_total(position) || (self.is_more_promised && position == self.at);
        Some((
            position,
            if is_promised {
                Expect::Promised
            } else {
                Expect::PerhapsPastEnd
            },
        ))
    }

    fn pages_left(&self) -> u64 {
        let places = self
            .total
            .unwrap_or(self.earlier.reach.places)
            .saturating_sub(self.place(self.at));
        places
            .div_ceil(self.size())
            .saturating_sub(self.asked.len() as u64)
    }

    fn take(&mut self, position: u64, answer: Result<Answer<T>, Fault>) -> Result<Vec<T>, Fault> {
        within_page_limit(self.requests)?;
        if self.stage == Stage::Rechecking(position) {
            self.asked.remove(&position);
            let has_filled_up = self.tail.has_filled_up(&answer?.0.sightings);
            self.stage = if has_filled_up {
                Stage::Ended(None)
            } else {
                Stage::Reading
            };
        } else if let Some(slot) = self.asked.get_mut(&position) {
            *slot = Some(answer);
        }
        let mut ready = Vec::new();
        while matches!(self.stage, Stage::Reading | Stage::LookingPast(..))
            && let Some(answer) = self.asked.get_mut(&self.at).and_then(Option::take)
        {
            ready.extend(self.judge(answer)?);
            self.asked = self.asked.split_off(&self.at);
            // What has been asked for anyway is looked at too.
            if let Stage::LookingPast(sign, until) = self.stage
                && self.at > until
                && self.asked.is_empty()
            {
                self.stage = Stage::Ended(Some(sign));
            }
        }
        Ok(ready)
    }
}

impl<T> Open<'_, T> {
    /// Takes the answer for the page at `at`, and moves on.
    fn judge(&mut self, answer: Result<Answer<T>, Fault>) -> Result<Option<T>, Fault> {
        let (page, more) = match answer {
            Ok(answer) => answer,
            Err(fault) => {
                let status = fault
                    .refusal()
                    .filter(|status| may_mean_past_end(*status))
                    .ok_or(fault)?;
                self.past_end.get_or_insert_default().refuses = true;
                self.pass_over(Sign::Refusal(status));
                return Ok(None);
            }
        };
        let digest = page
            .sightings
            .iter()
            .fold(0, |digest: u64, sighting| digest.wrapping_add(sighting.key));
        // Past the end, some servers state a total of 0.
        if !page.sightings.is_empty() || self.at == 0 {
            self.tally.see_total(page.total);
            self.total = page.total.or(self.total).filter(|_| !self.is_total_a_cap);
        }
        if page.sightings.is_empty() {
            self.is_more_promised = more == Some(true);
            let is_all = self.at == 0
                && self.earlier.is_delta
                && !self.is_more_promised
                && !self.is_within_total(0);
            if is_all
                || (more == Some(false)
                    && self.stage == Stage::Reading
                    && !self.is_within_total(self.at))
            {
                self.stage = Stage::Ended(None);
            } else {
                // Then what looked like a repeat was rows that had slid.
                self.past_end.get_or_insert_default().repeats = false;
                self.pass_over(Sign::Empty);
            }
        } else if !self.pages_seen.insert(digest)
            || (self.stage != Stage::Reading && !self.tally.is_new(&page.sightings))
        {
            self.past_end.get_or_insert_default().repeats = true;
            self.has_hole |= std::mem::take(&mut self.is_more_promised);
            self.pass_over(Sign::Repeat);
        } else {
            self.add(&page, more);
            return Ok(Some(page.rows));
        }
        Ok(None)
    }

    fn add(&mut self, page: &Page<T>, more: Option<bool>) {
        let (position, rows) = (self.at, page.sightings.len() as u64);
        if let Stage::LookingPast(sign, _) = self.stage {
            self.has_hole |= matches!(sign, Sign::Refusal(_) | Sign::Repeat);
        }
        // Without a page's size, the look past an empty first page may have leapt over records.
        let has_leapt =
            self.numbering == Numbering::Records && position > 0 && self.tally.pages == 0;
        self.has_hole |= has_leapt && self.earlier.reach.page_size.is_none();
        // What seemed to lie past the end did not.
        self.past_end = None;
        self.tally.add(&page.sightings);
        self.places = self.place(position) + rows;
        self.at += if self.numbering == Numbering::Pages {
            1
        } else {
            rows
        };
        self.full_pages_in_a_row = if rows >= self.size() {
            self.full_pages_in_a_row + 1
        } else {
            0
        };
        self.is_more_promised = more == Some(true);
        self.is_total_a_cap |=
            self.total.is_some_and(|total| self.tally.rows > total) && !self.tally.has_moved();
        self.total = self.total.filter(|_| !self.is_total_a_cap);
        let recheck = self.tail.see(&position, &page.sightings, self.size());
        let is_at_total =
            self.total.is_some_and(|total| self.tally.rows >= total) && !self.is_more_promised;
        let has_outgrown =
            |first| self.tally.pages > growth_limit(first / self.size()) && self.tally.has_moved();
        self.stage = match recheck {
            _ if more == Some(false) => Stage::Ended(None),
            _ if is_at_total && self.may_be_cut_at_total() => {
                Stage::LookingPast(Sign::Total, self.at)
            }
            _ if is_at_total => Stage::Ended(None),
            _ if self.first_total.is_some_and(has_outgrown) => Stage::Abandoned,
            Some(position) => Stage::Rechecking(position),
            None => Stage::Reading,
        };
    }

    /// For a page that brought nothing.
    fn pass_over(&mut self, sign: Sign) {
        let next = self.at + self.stride();
        self.at = self
            .asked
            .range(self.at + 1..next)
            .next()
            .map_or(next, |(position, _)| *position);
        self.full_pages_in_a_row = 0;
        let reached = self.earlier.reach.places.saturating_sub(1)
            / if self.numbering == Numbering::Pages {
                self.size()
            } else {
                1
            };
        self.stage = match self.stage {
            Stage::LookingPast(Sign::Total, until) => Stage::LookingPast(sign, until.max(reached)),
            Stage::LookingPast(first, until) if first != Sign::Empty || sign == Sign::Empty => {
                Stage::LookingPast(first, until)
            }
            // An empty page and then a refusal: what lies behind that one is just as unknown.
            Stage::LookingPast(_, until) => Stage::LookingPast(sign, until),
            _ if sign == Sign::Empty
                && (self.is_more_promised || self.is_within_total(self.at)) =>
            {
                Stage::Reading
            }
            // A delta is nearly always a few rows, and the next full read brings what a gap in it hid.
            _ if self.earlier.is_delta && !self.is_last_page_full() => Stage::LookingPast(sign, 0),
            _ => Stage::LookingPast(sign, self.at.max(reached)),
        };
    }

    /// A guess is asked for only as far ahead as pages have been full, so a short listing wastes few.
    fn is_worth_asking(&self, pages_ahead: u64, position: u64) -> bool {
        let has_seen_end = self
            .asked
            .range(..position)
            .any(|(_, answer)| match answer {
                Some(Ok((page, more))) => {
                    (page.sightings.len() as u64) < self.size() || *more == Some(false)
                }
                other => other.is_some(),
            });
        let (place, reached) = (self.place(position), self.earlier.reach.places);
        match self.stage {
            Stage::LookingPast(_, until) => position <= until,
            _ if pages_ahead == 0 => true,
            // After a short page, the next offset is anybody's guess.
            _ if self.numbering == Numbering::Records
                && (self.full_pages_in_a_row == 0 || has_seen_end) =>
            {
                false
            }
            _ if self.total.is_some() => self.is_within_total(position),
            _ if self.place(self.at) <= reached => place <= reached && !has_seen_end,
            _ => {
                pages_ahead
                    < self
                        .full_pages_in_a_row
                        .min((self.place(self.at) - reached) / self.size())
                    && !has_seen_end
            }
        }
    }

    fn into_listing(mut self, is_side_by_side: bool) -> Listing {
        let Stage::Ended(sign) = self.stage else {
            return Listing::new(None, End::Abandoned, self.requests);
        };
        let (size, last) = (self.size(), &self.earlier.reach);
        let is_at_total = self.total == Some(self.tally.rows);
        let (mut witness, of_rows) = self.tally.close(self.places == self.tally.rows, 0);
        witness.is_jumbled =
            is_side_by_side && (self.tally.has_moved() || self.tally.has_repeats());
        let doubt = match sign {
            _ if self.has_hole => Some(Doubt::Hole),
            Some(Sign::Refusal(status)) if self.is_more_promised || self.is_window(status) => {
                Some(Doubt::Window(self.places))
            }
            _ if of_rows.is_some_and(Doubt::is_short_of_total) => of_rows,
            Some(Sign::Refusal(_) | Sign::Repeat)
                if !is_at_total
                    && self.past_end.is_some_and(|now| {
                        last.is_ended_differently_by(self.places, self.is_last_page_full(), now)
                    }) =>
            {
                Some(Doubt::EndsDifferently)
            }
            _ => of_rows,
        };
        let reach = Reach {
            places: self.places,
            pages: self.places.div_ceil(size),
            page_size: if self.tally.pages > 1 {
                Some(size)
            } else {
                last.page_size
            },
            // While rows slide, the last page again can pass for another.
            past_end: self
                .past_end
                .filter(|_| self.places > 0 && !self.tally.has_repeats())
                .or(last.past_end),
            positions: Vec::new(),
        };
        let end = if self.tally.has_moved() {
            End::Moved
        } else {
            End::Unproven
        };
        Listing {
            doubt,
            witness: Some(witness),
            reach: Some(reach),
            ..Listing::new(None, end, self.requests)
        }
    }

    fn is_window(&self, status: u16) -> bool {
        let next_page = if self.tally.last_page >= self.size() {
            self.size()
        } else {
            1
        };
        may_be_window(status, self.places, next_page)
            || (status != 404 && self.total > Some(self.tally.rows) && !self.tally.has_moved())
    }

    /// A cap can also cut the last page short, but then at a round count.
    fn may_be_cut_at_total(&self) -> bool {
        let is_short =
            self.tally.last_page < self.size().max(self.earlier.reach.page_size.unwrap_or(0));
        !is_short || self.places.is_multiple_of(1000)
    }

    fn is_last_page_full(&self) -> bool {
        let size = if self.tally.pages > 1 {
            Some(self.size())
        } else {
            self.earlier.reach.page_size
        };
        size.is_some_and(|size| self.tally.last_page >= size)
    }

    fn is_within_total(&self, position: u64) -> bool {
        self.total
            .is_some_and(|total| self.place(position).max(self.tally.rows) < total)
    }

    /// The largest page so far, or before the first record what the last reading had.
    fn size(&self) -> u64 {
        let last = &self.earlier.reach;
        let earlier = last.page_size.unwrap_or(last.places / last.pages.max(1));
        if self.tally.pages > 0 {
            self.tally.largest_page
        } else {
            earlier.max(1)
        }
    }

    fn stride(&self) -> u64 {
        if self.numbering == Numbering::Pages {
            1
        } else {
            self.size()
        }
    }

    /// The places before the page at `position`.
    fn place(&self, position: u64) -> u64 {
        if self.numbering == Numbering::Pages {
            position.saturating_mul(self.size())
        } else {
            position
        }
    }
}
