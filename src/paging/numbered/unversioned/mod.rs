//! The pager for numbered pages that have no version, so that the end has to be found. Pages are
//! requested ahead in parallel, and their replies are examined in listing order.
//!
//! A server may cap a page below the requested size, or leave rows out of a page, so a short page
//! alone is never the end. Most other signs of an end are tested with further requests:
//!
//! | The listing seems to end | The pager also requests |
//! |---|---|
//! | When `more` is false, or at its total on a short page | Nothing |
//! | At its total, on a full page | The next page, because the total may be a cap |
//! | On an empty, rejected or repeated page | The next page, and all up to the previous end |
//!
//! A *position* is the page number or offset in a request. A *place* is a slot for one record in
//! the listing. There are more places than rows if the server leaves rows out of its pages.

mod examine;
mod look_ahead;
mod report;
mod state;

pub use state::{NumberedPage, Numbering};

use crate::fault::Fault;
use crate::http::{Expect, RunProgress};
use crate::paging::limits::check_page_limit;
use crate::paging::listing::TraversalContext;
use crate::paging::numbered::pool::{NumberedPager, fetch_pages};
use crate::plan::Traversal;
use state::{EndSign, Phase, UnversionedPager};

/// Traverses the listing from its `first` page, which the caller has fetched. Gives the rows of
/// each page to `keep`, in listing order.
pub async fn traverse<T, F, K>(
    numbering: Numbering,
    context: &TraversalContext,
    workers: usize,
    progress: &RunProgress,
    first: NumberedPage<T>,
    fetch: impl Fn(u64, Expect) -> F,
    keep: impl Fn(T) -> K,
) -> Result<Traversal, Fault>
where
    F: Future<Output = Result<NumberedPage<T>, Fault>>,
    K: Future<Output = Result<(), Fault>>,
{
    let (first_page, _) = &first;
    let mut pager = UnversionedPager::new(numbering, context, first_page.total);
    for rows in pager.receive(0, Ok(first))? {
        keep(rows).await?;
    }

    let workers = if context.is_serial { 1 } else { workers };
    fetch_pages(&mut pager, workers, progress, fetch, keep).await?;
    Ok(pager.into_traversal(workers))
}

impl<T> NumberedPager for UnversionedPager<'_, T> {
    type Page = NumberedPage<T>;
    type Rows = T;

    fn next_page(&mut self) -> Option<(u64, Expect)> {
        let position = match self.phase {
            Phase::Ended(_) | Phase::Abandoned => return None,
            Phase::Rechecking(position) if self.requested.contains_key(&position) => return None,
            Phase::Rechecking(position) => position,
            Phase::Reading | Phase::LookingPastEnd { .. } => self.next_position_to_request()?,
        };
        self.requested.insert(position, None);
        self.requests += 1;

        let is_promised =
            self.is_within_total(position) || (self.is_more_promised && position == self.current);
        let expect = if is_promised {
            Expect::Promised
        } else {
            Expect::PerhapsPastEnd
        };
        Some((position, expect))
    }

    fn pages_left(&self) -> u64 {
        let expected_places = self.total.unwrap_or(self.context.previous.places);
        let places_left = expected_places.saturating_sub(self.places_before(self.current));
        let pages_left = places_left.div_ceil(self.page_size());
        pages_left.saturating_sub(self.requested.len() as u64)
    }

    fn receive(
        &mut self,
        position: u64,
        reply: Result<NumberedPage<T>, Fault>,
    ) -> Result<Vec<T>, Fault> {
        check_page_limit(self.requests)?;
        if self.phase == Phase::Rechecking(position) {
            self.requested.remove(&position);
            let (page, _) = reply?;
            let has_filled_up = self.short_pages.has_filled_up(&page.digests);
            self.phase = if has_filled_up {
                Phase::Ended(Some(EndSign::CaughtUp))
            } else {
                Phase::Reading
            };
        } else if let Some(slot) = self.requested.get_mut(&position) {
            *slot = Some(reply);
        }

        let mut ready = Vec::new();
        while matches!(self.phase, Phase::Reading | Phase::LookingPastEnd { .. })
            && let Some(reply) = self.requested.get_mut(&self.current).and_then(Option::take)
        {
            ready.extend(self.examine(reply)?);
            // Forget the positions that the pager has passed.
            self.requested = self.requested.split_off(&self.current);
            // Pages past `until` that were already requested are examined before the end is set.
            if let Phase::LookingPastEnd { sign, until } = self.phase
                && self.current > until
                && self.requested.is_empty()
            {
                self.phase = Phase::Ended(Some(sign));
            }
        }
        Ok(ready)
    }
}
