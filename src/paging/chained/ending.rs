//! The checks of whether a chain of pages really ends where the pager stopped.

use super::position::{ChainedPage, PositionOrder};
use super::state::{ChainState, REJECTS_PAST_END, StopReason};
use crate::fault::Fault;
use crate::http::Expect;
use crate::paging::listing::TraversalContext;
use crate::paging::previous::{may_be_result_window, may_mean_past_end};
use crate::plan::{Doubt, PreviousTraversal};

/// Returns any doubt that the listing really ends where the pager stopped. This may send a few more
/// requests, whose rows are not kept.
pub(super) async fn check_ending<T, F>(
    chain: &mut ChainState,
    order: PositionOrder,
    context: &TraversalContext,
    stop: StopReason,
    fetch: &impl Fn(String, Expect) -> F,
) -> Result<Option<Doubt>, Fault>
where
    F: Future<Output = Result<ChainedPage<T>, Fault>>,
{
    if let StopReason::Rejected(status) | StopReason::MissingPage(status) = stop
        && order == PositionOrder::ByKey
        && let Some(doubt) = test_paging_parameter(chain, context, status, fetch).await?
    {
        return Ok(Some(doubt));
    }

    let previous = &context.previous;
    let places = chain.for_next.places;
    match stop {
        StopReason::ExplicitEnd | StopReason::CaughtUp => return Ok(None),
        StopReason::EndlessEmptyPages => return Ok(Some(Doubt::EndlessEmptyPages)),
        StopReason::MisplacedPointer => return Ok(Some(Doubt::NextPointerMisplaced)),
        StopReason::Rejected(status) => {
            if may_be_result_window(status, places, chain.next_page_size()) {
                return Ok(Some(Doubt::PagingLimit(places)));
            }
            if previous.is_suspicious_ending(places, chain.is_last_page_full(), REJECTS_PAST_END) {
                return Ok(Some(Doubt::EndsDifferently));
            }
        }
        StopReason::MissingPage(status) => {
            if !previous.allows_end_on_missing_page(chain.for_next.pages) {
                return Ok(Some(Doubt::PromisedPageMissing(status)));
            }
        }
        StopReason::NoPointer => {}
    }
    check_previous_positions(chain, previous, fetch).await
}

/// Returns a doubt if the error for page two may only mean that upstream does not understand the
/// paging parameter. Unless upstream has already accepted that parameter in this run, this sends a
/// control request, which must return a known record.
async fn test_paging_parameter<T, F>(
    chain: &mut ChainState,
    context: &TraversalContext,
    status: u16,
    fetch: &impl Fn(String, Expect) -> F,
) -> Result<Option<Doubt>, Fault>
where
    F: Future<Output = Result<ChainedPage<T>, Fault>>,
{
    if context.paging_parameter.was_accepted() {
        return Ok(None);
    }

    let Some(control) = chain.control.clone() else {
        let doubt = if chain.summary.rows == 1 {
            Doubt::RejectedAfterOnlyRecord(status)
        } else {
            Doubt::ParameterRejected(status)
        };
        return Ok(Some(doubt));
    };

    chain.versions.pages += 1;
    let has_known_record = match fetch(control.position, Expect::PerhapsPastEnd).await {
        Ok((page, _)) => page
            .digests
            .iter()
            .any(|digest| digest.key == control.expected_key),
        Err(fault) if fault.rejection_status().is_some() => false,
        Err(fault) => return Err(fault),
    };
    if !has_known_record {
        return Ok(Some(Doubt::ParameterRejected(status)));
    }
    context.paging_parameter.note_accepted();
    Ok(None)
}

/// Requests up to two positions that the previous traversal stored: the next one past the point
/// where this traversal stopped, and the last one. A new row on either page shows that the listing
/// continues, and raises a doubt.
async fn check_previous_positions<T, F>(
    chain: &mut ChainState,
    previous: &PreviousTraversal,
    fetch: &impl Fn(String, Expect) -> F,
) -> Result<Option<Doubt>, Fault>
where
    F: Future<Output = Result<ChainedPage<T>, Fault>>,
{
    let pages = chain.for_next.pages;
    let is_last_page_full = chain.is_last_page_full();
    let Some(last) = previous.positions.last() else {
        // Only the length of the previous traversal is known.
        let has_shrunk_to_one_page = chain.index == 1 && previous.pages > 1;
        let has_fewer_records = (1..previous.places).contains(&chain.for_next.places);
        return Ok(
            (has_shrunk_to_one_page && has_fewer_records).then_some(Doubt::NextPointerMissing)
        );
    };

    let next = previous.positions.iter().find(|(index, _)| *index >= pages);
    let mut candidates = Vec::from_iter(next);
    // Rows that were added at the front push the previous traversal's last page further back. So
    // that page is worth a request even if this traversal has had as many pages.
    if Some(last) != next && (next.is_some() || is_last_page_full) {
        candidates.push(last);
    }

    for (_, position) in candidates {
        if chain.cycles.has_followed(position) {
            continue;
        }
        chain.versions.pages += 1;
        let may_continue = match fetch(position.clone(), Expect::PerhapsPastEnd).await {
            Ok((page, _)) => chain.summary.has_new_key(&page.digests),
            Err(fault) => {
                let status = fault
                    .rejection_status()
                    .filter(|status| may_mean_past_end(*status) || *status == 410)
                    .ok_or(fault)?;
                // The rejection of an expired cursor says nothing about the end. In that case the
                // length decides: a listing seldom loses several pages and ends on a full page.
                let may_have_expired = status != 416 && !previous.has_plain_positions();
                let has_lost_pages = pages + 1 < previous.pages;
                may_have_expired && is_last_page_full && has_lost_pages
            }
        };
        if may_continue {
            return Ok(Some(Doubt::NextPointerMissing));
        }
    }
    Ok(None)
}
