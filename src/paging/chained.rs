//! Pages that each lead to the next, by a cursor, a link or their last key. An empty page is not the end.
//!
//! Only an explicit end is believed at once. Where the way on is merely missing, and the last reading
//! went on from there, the walk asks for that reading's next page.

use super::limits::{CycleDetector, cycle};
use super::listing::{Earlier, Listing, Page, Versions};
use super::reach::{PastEnd, Reach, may_be_window, may_mean_past_end};
use super::tally::{Tail, Tally};
use crate::fault::{Cause, Fault};
use crate::http::Expect;
use crate::plan::{Doubt, End};
use serde::{Deserialize, Serialize};

const MOST_EMPTY_PAGES_IN_A_ROW: u64 = 1000;

/// What a page says of the next.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Onward {
    /// It is at this position.
    To(String),
    /// If there is one, it comes after this key.
    After(String),
    /// There is none: a null, or a flag that says so.
    End,
    Missing,
    /// Missing where it was looked for, and something else seems to lead on.
    Elsewhere,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// A position is a place in an order that never changes, so no write can move a row past it.
    Keyset,
    Unknown,
}

pub type Answer<T> = (Page<T>, Onward);

/// Goes with each page. In a keyset order, a later run can go on from there.
#[derive(Serialize, Deserialize)]
pub struct Bookmark {
    onward: Onward,
    rows: u64,
}

pub enum Begin<T> {
    With(Answer<T>),
    /// The pages that an earlier run has staged.
    After(Vec<Bookmark>),
}

/// Why the walk asked no further.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stop {
    Told,
    WayMissing,
    WayElsewhere,
    Refused(u16),
    EndlessEmptyPages,
}

/// What the pages so far add up to.
struct Trail {
    tally: Tally,
    versions: Versions,
    followed: CycleDetector,
    reach: Reach,
    /// Of the next page.
    index: u64,
    empty_in_a_row: u64,
}

/// Gives the rows of each page to `keep`.
pub async fn walk<T, F, K>(
    (order, earlier): (Order, &Earlier),
    begin: Begin<T>,
    fetch: impl Fn(String, Expect) -> F,
    keep: impl Fn(T, Bookmark) -> K,
) -> Result<Listing, Fault>
where
    F: Future<Output = Result<Answer<T>, Fault>>,
    K: Future<Output = Result<(), Fault>>,
{
    let (mut trail, mut tail) = (Trail::new(earlier), Tail::default());
    let mut is_resuming = matches!(begin, Begin::After(_));
    let mut onward = match begin {
        Begin::After(bookmarks) => trail.retrace(bookmarks),
        Begin::With((page, onward)) => {
            trail.versions = Versions::starting_with(page.version.clone());
            let bookmark = trail.add(None, &page, &onward);
            keep(page.rows, bookmark).await?;
            onward
        }
    };
    let stop = loop {
        let (position, expect) = match onward {
            _ if trail.empty_in_a_row >= MOST_EMPTY_PAGES_IN_A_ROW => {
                break Stop::EndlessEmptyPages;
            }
            Onward::To(position) => (position, Expect::Promised),
            Onward::After(position) => (position, Expect::PerhapsPastEnd),
            Onward::End => break Stop::Told,
            Onward::Missing => break Stop::WayMissing,
            Onward::Elsewhere => break Stop::WayElsewhere,
        };
        trail.followed.follow("cursor or link", &position)?;
        let answer = fetch(position.clone(), expect).await;
        if std::mem::take(&mut is_resuming) {
            require_records(&answer, expect)?;
        }
        let page;
        (page, onward) = match answer.map_err(|fault| (trail.refusal(&fault, expect), fault)) {
            Ok(answer) => answer,
            Err((Some(status), _)) => break Stop::Refused(status),
            Err((None, fault)) => return Err(fault),
        };
        trail.versions.see(page.version.as_deref());
        // A feed that waits for more hands back the cursor that it was given, and some `after` includes its key.
        let leads_here =
            matches!(&onward, Onward::To(next) | Onward::After(next) if *next == position);
        if leads_here
            && page.sightings.len()
                <= usize::from(expect == Expect::PerhapsPastEnd && trail.tally.largest_page > 1)
        {
            break Stop::WayMissing;
        }
        if trail.tally.is_last_page_again(&page.sightings) {
            return Err(cycle("page"));
        }
        let bookmark = trail.add(Some(&position), &page, &onward);
        let recheck = tail.see(&position, &page.sightings, trail.tally.largest_page);
        keep(page.rows, bookmark).await?;
        if let (Some(position), Onward::After(_) | Onward::To(_)) = (recheck, &onward)
            && order == Order::Keyset
            && tail.has_filled_up(&fetch(position, Expect::Promised).await?.0.sightings)
        {
            break Stop::Told;
        }
    };
    if stop == Stop::WayMissing && trail.empty_in_a_row > 0 && trail.tally.rows > 0 {
        trail.reach.past_end = Some(PastEnd::default());
    }
    let doubt = match stop {
        Stop::Told => None,
        Stop::EndlessEmptyPages => Some(Doubt::EndlessEmptyPages),
        Stop::WayElsewhere => Some(Doubt::Misplaced),
        Stop::Refused(status)
            if may_be_window(status, trail.reach.places, trail.next_page_size()) =>
        {
            Some(Doubt::Window(trail.reach.places))
        }
        Stop::Refused(_)
            if earlier.reach.is_ended_differently_by(
                trail.reach.places,
                trail.is_last_page_full(),
                REFUSAL,
            ) =>
        {
            Some(Doubt::EndsDifferently)
        }
        Stop::Refused(_) | Stop::WayMissing => {
            look_where_last_reading_went(&mut trail, &earlier.reach, &fetch).await?
        }
    };
    Ok(trail.into_listing(order, stop, doubt))
}

const REFUSAL: PastEnd = PastEnd {
    refuses: true,
    repeats: false,
};

/// Upstream may have forgotten a cursor in the meantime, and an empty page would pass for the end.
fn require_records<T>(answer: &Result<Answer<T>, Fault>, expect: Expect) -> Result<(), Fault> {
    match answer {
        Err(fault) if fault.refusal().is_some() => {
            Err(fault.clone().into_cause(Cause::TraversalExpired))
        }
        Ok((page, _)) if page.sightings.is_empty() && expect == Expect::Promised => {
            Err(Fault::new(
                Cause::TraversalExpired,
                "the cursor no longer leads to records",
            ))
        }
        _ => Ok(()),
    }
}

/// Asks for the last reading's next page from here, and for its last. New rows in either show that the
/// listing goes on.
async fn look_where_last_reading_went<T, F>(
    trail: &mut Trail,
    last: &Reach,
    fetch: &impl Fn(String, Expect) -> F,
) -> Result<Option<Doubt>, Fault>
where
    F: Future<Output = Result<Answer<T>, Fault>>,
{
    let (pages, is_full) = (trail.reach.pages, trail.is_last_page_full());
    if last.positions.is_empty() {
        // Nothing is known of the last reading but its length.
        let is_cut =
            trail.index == 1 && last.pages > 1 && (1..last.places).contains(&trail.reach.places);
        return Ok(is_cut.then_some(Doubt::LostTheWay));
    }
    let next = last.positions.iter().find(|(index, _)| *index >= pages);
    // Rows that were added in front have pushed the last reading's end further back.
    let end = last
        .positions
        .last()
        .filter(|end| Some(*end) != next && (next.is_some() || is_full));
    for (_, position) in next
        .into_iter()
        .chain(end)
        .filter(|(_, position)| !trail.followed.has(position))
    {
        trail.versions.pages += 1;
        match fetch(position.clone(), Expect::PerhapsPastEnd).await {
            Ok((page, _)) if trail.tally.is_new(&page.sightings) => {
                return Ok(Some(Doubt::LostTheWay));
            }
            Ok(_) => {}
            Err(fault) => {
                let status = fault
                    .refusal()
                    .filter(|status| may_mean_past_end(*status) || *status == 410)
                    .ok_or(fault)?;
                // A cursor that has expired says nothing. A listing seldom loses pages and ends on a full one.
                let may_have_expired = status != 416 && !last.has_plain_positions();
                if may_have_expired && is_full && pages + 1 < last.pages {
                    return Ok(Some(Doubt::LostTheWay));
                }
            }
        }
    }
    Ok(None)
}

impl Trail {
    fn new(earlier: &Earlier) -> Self {
        let Reach {
            page_size,
            past_end,
            ..
        } = earlier.reach;
        Self {
            tally: Tally::new(earlier.rows_to_compare),
            versions: Versions::starting_with(None),
            followed: CycleDetector::default(),
            reach: Reach {
                page_size,
                past_end,
                ..Reach::default()
            },
            index: 0,
            empty_in_a_row: 0,
        }
    }

    /// Gives where the last of them leads.
    fn retrace(&mut self, bookmarks: Vec<Bookmark>) -> Onward {
        let mut onward = Onward::End;
        for bookmark in bookmarks {
            if let Onward::To(position) | Onward::After(position) = &onward {
                self.reach.note_position(self.index, position);
            }
            (onward, self.tally.rows, self.index) =
                (bookmark.onward, bookmark.rows, self.index + 1);
        }
        (self.versions.pages, self.reach.pages, self.reach.places) =
            (self.index, self.index, self.tally.rows);
        onward
    }

    fn add<T>(&mut self, position: Option<&str>, page: &Page<T>, onward: &Onward) -> Bookmark {
        if !page.sightings.is_empty() || self.index == 0 {
            self.tally.see_total(page.total);
        }
        position.inspect(|position| self.reach.note_position(self.index, position));
        if page.sightings.is_empty() {
            self.empty_in_a_row += 1;
        } else {
            self.tally.add(&page.sightings);
            (self.reach.pages, self.reach.places, self.empty_in_a_row) =
                (self.index + 1, self.tally.rows, 0);
            self.reach.page_size = Some(self.tally.largest_page)
                .filter(|_| self.tally.pages > 1)
                .or(self.reach.page_size);
        }
        self.index += 1;
        Bookmark {
            onward: onward.clone(),
            rows: self.tally.rows,
        }
    }

    /// The status, if it may mark the end. A page that was promised must come, unless it lies behind a window.
    fn refusal(&self, fault: &Fault, expect: Expect) -> Option<u16> {
        fault.refusal().filter(|status| match expect {
            Expect::Promised => may_be_window(*status, self.reach.places, self.next_page_size()),
            _ => may_mean_past_end(*status),
        })
    }

    fn is_last_page_full(&self) -> bool {
        self.tally.last_page >= self.reach.page_size.unwrap_or(0)
    }

    fn next_page_size(&self) -> u64 {
        if self.is_last_page_full() {
            self.tally.largest_page
        } else {
            1
        }
    }

    fn into_listing(mut self, order: Order, stop: Stop, doubt: Option<Doubt>) -> Listing {
        // In a busy listing, rows come behind the cursor and go ahead of it.
        let (witness, of_rows) = self.tally.close(false, self.tally.largest_page);
        let (is_refused, has_version) = (
            matches!(stop, Stop::Refused(_)),
            self.versions.first.is_some(),
        );
        if is_refused {
            self.reach.past_end = Some(REFUSAL);
        }
        self.reach
            .positions
            .retain(|(index, _)| *index < self.reach.pages);
        let listing = self.versions.into_listing();
        let (end, witness) = match order {
            _ if has_version => (listing.end, None),
            // A key is also refused once its record has gone.
            Order::Keyset if !is_refused => (End::Stable, Some(witness)),
            _ if self.tally.has_moved() => (End::Moved, Some(witness)),
            _ => (End::Unproven, Some(witness)),
        };
        let doubt = doubt.or(of_rows.filter(|_| !has_version));
        Listing {
            end,
            doubt,
            witness,
            reach: Some(self.reach),
            ..listing
        }
    }
}
