//! The pager for listings in which each page leads to the next, by a cursor, a link or the key of
//! its last record. An empty page that still has a pointer is not the end.
//!
//! Only an explicit end is believed at once. If the pointer is merely missing, and the previous
//! traversal went further, the pager requests the page that the previous traversal read next.

mod ending;
mod position;
mod state;

pub use position::{Bookmark, ChainStart, ChainedPage, NextPage, PositionOrder};

use crate::fault::{Cause, Fault};
use crate::http::Expect;
use crate::paging::limits::cycle_fault;
use crate::paging::listing::{TraversalContext, VersionTracker};
use crate::paging::row_summary::ShortPages;
use crate::plan::{PastEnd, Traversal};
use ending::check_ending;
use state::{ChainState, StopReason};

const MAX_EMPTY_PAGES_IN_A_ROW: u64 = 1000;

/// Traverses the listing, and gives the rows of each page to `keep` with the page's bookmark.
pub async fn traverse<T, F, K>(
    order: PositionOrder,
    context: &TraversalContext,
    start: ChainStart<T>,
    fetch: impl Fn(String, Expect) -> F,
    keep: impl Fn(T, Bookmark) -> K,
) -> Result<Traversal, Fault>
where
    F: Future<Output = Result<ChainedPage<T>, Fault>>,
    K: Future<Output = Result<(), Fault>>,
{
    let mut chain = ChainState::new(context);
    let stop = follow_pages(&mut chain, order, context, start, &fetch, keep).await?;

    // An empty page after the last record shows that upstream neither rejects nor repeats there.
    if stop == StopReason::NoPointer && chain.empty_pages_in_a_row > 0 && chain.summary.rows > 0 {
        chain.for_next.past_end = Some(PastEnd::default());
    }

    let doubt = check_ending(&mut chain, order, context, stop, &fetch).await?;
    Ok(chain.into_traversal(order, stop, doubt))
}

/// Fetches one page after another, and returns the reason for stopping.
async fn follow_pages<T, F, K>(
    chain: &mut ChainState,
    order: PositionOrder,
    context: &TraversalContext,
    start: ChainStart<T>,
    fetch: &impl Fn(String, Expect) -> F,
    keep: impl Fn(T, Bookmark) -> K,
) -> Result<StopReason, Fault>
where
    F: Future<Output = Result<ChainedPage<T>, Fault>>,
    K: Future<Output = Result<(), Fault>>,
{
    let mut short_pages = ShortPages::default();
    let mut is_resuming = matches!(start, ChainStart::Resume(_));
    let mut next_page = match start {
        ChainStart::Resume(bookmarks) => chain.restore(bookmarks),
        ChainStart::FirstPage((page, next_page)) => {
            chain.versions = VersionTracker::starting_with(page.version.clone());
            let bookmark = chain.add_page(None, &page, &next_page);
            keep(page.rows, bookmark).await?;
            next_page
        }
    };

    while chain.empty_pages_in_a_row < MAX_EMPTY_PAGES_IN_A_ROW {
        let (position, expect) = match next_page {
            NextPage::To(position) => (position, Expect::Promised),
            NextPage::After(position) => (position, Expect::PerhapsPastEnd),
            NextPage::End => return Ok(StopReason::ExplicitEnd),
            NextPage::Missing => return Ok(StopReason::NoPointer),
            NextPage::Elsewhere => return Ok(StopReason::MisplacedPointer),
        };
        chain.cycles.follow("cursor or link", &position)?;

        let reply = fetch(position.clone(), expect).await;
        if is_resuming {
            require_records(&reply, expect)?;
            is_resuming = false;
        }
        let (page, next) = match reply {
            Ok(reply) => reply,
            Err(fault) => {
                return chain
                    .end_status(&fault, expect)
                    .map(StopReason::Rejected)
                    .ok_or(fault);
            }
        };
        next_page = next;

        chain.versions.note_page(page.version.as_deref());
        match (page.error_status, expect) {
            (Some(status), Expect::Promised) => return Ok(StopReason::MissingPage(status)),
            (Some(status), _) => return Ok(StopReason::Rejected(status)),
            (None, _) => context.paging_parameter.note_accepted(),
        }
        let points_at_itself = next_page.position() == Some(&position);
        if points_at_itself && chain.has_no_further_records(&page, expect) {
            return Ok(StopReason::NoPointer);
        }
        if chain.summary.is_last_page_again(&page.digests) {
            return Err(cycle_fault("page"));
        }

        let bookmark = chain.add_page(Some(&position), &page, &next_page);
        let recheck =
            short_pages.note_page(&position, &page.digests, chain.summary.largest_page_rows);
        keep(page.rows, bookmark).await?;

        let may_catch_up = order.is_keyset() && next_page.position().is_some();
        if may_catch_up && let Some(position) = recheck {
            let (again, _) = fetch(position, Expect::Promised).await?;
            if short_pages.has_filled_up(&again.digests) {
                return Ok(StopReason::CaughtUp);
            }
        }
    }
    Ok(StopReason::EndlessEmptyPages)
}

/// Fails if the first reply after resuming shows that upstream has forgotten the stored cursor.
/// Without this check, a rejection or an empty page would be taken for the end of the listing.
fn require_records<T>(reply: &Result<ChainedPage<T>, Fault>, expect: Expect) -> Result<(), Fault> {
    match reply {
        Err(fault) if fault.rejection_status().is_some() => {
            Err(fault.clone().with_cause(Cause::TraversalExpired))
        }
        Err(_) => Ok(()),
        Ok((page, _)) => {
            let lacks_promised_records = page.digests.is_empty() && expect == Expect::Promised;
            if page.error_status.is_some() || lacks_promised_records {
                return Err(Fault::new(
                    Cause::TraversalExpired,
                    "the cursor no longer leads to records",
                ));
            }
            Ok(())
        }
    }
}
