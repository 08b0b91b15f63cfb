//! The pager for Apple's legacy API, which calls a page a batch. Each batch has a token for the
//! next batch. Only a `sinceModifiedToken` marks the end, and a later delta starts from that token.
//!
//! The `sinceModifiedToken` may date from the time of the last batch. A delta from it would then
//! miss a change that was made to an earlier batch during the traversal. So when there are several
//! batches, the pager first obtains a `sinceModifiedToken` for the checkpoint, and only then reads
//! the rows.

use super::limits::{CycleDetector, check_page_limit};
use super::run_in_pool;
use crate::fault::Fault;
use crate::http::RunProgress;
use crate::plan::{Doubt, Traversal, TraversalEnd};

/// What a reply says about paging.
pub struct BatchInfo {
    pub continuation: Continuation,
    /// The number of batches in the listing.
    pub total: Option<u64>,
}

/// The token that comes with a batch.
pub enum Continuation {
    /// More batches follow, and this token requests them.
    More(String),
    /// This is the last batch, and this token is its `sinceModifiedToken`.
    End(String),
}

/// Identifies a batch after the first.
pub struct BatchPosition {
    pub token: String,
    /// The index of the batch to fetch in place of the batch that the token leads to.
    pub override_index: Option<u64>,
}

/// The result of following batch tokens to the last batch.
struct ListingEnd {
    since_modified_token: String,
    batches_fetched: u64,
}

/// Traverses the listing, and gives the rows of each batch to `keep`. `fetch` is given `None` for
/// the first batch.
pub async fn traverse<T, F, K>(
    workers: usize,
    progress: &RunProgress,
    fetch: impl Fn(Option<BatchPosition>) -> F,
    keep: impl Fn(T) -> K,
) -> Result<Traversal, Fault>
where
    F: Future<Output = Result<(BatchInfo, T), Fault>>,
    K: Future<Output = Result<(), Fault>>,
{
    let (first, rows) = fetch(None).await?;
    check_page_limit(first.total.unwrap_or(0))?;
    let token = match first.continuation {
        Continuation::More(token) => token,
        Continuation::End(token) => {
            keep(rows).await?;
            return Ok(build_traversal(token, 1, first.total));
        }
    };

    // Skip to the last batch for its `sinceModifiedToken`. No rows are kept in this step.
    drop(rows);
    let fetch_without_rows = |position| async {
        let (batch, _) = fetch(position).await?;
        Ok(batch)
    };
    let last_position = BatchPosition {
        token,
        override_index: first.total.filter(|total| *total > 1),
    };
    let last = fetch_without_rows(Some(last_position)).await?;
    let checkpoint = follow_to_end(last.continuation, fetch_without_rows)
        .await?
        .since_modified_token;

    // Start again from the first batch, and keep the rows.
    let read = |position| async {
        let (batch, rows) = fetch(position).await?;
        keep(rows).await?;
        Ok(batch)
    };
    let BatchInfo {
        mut continuation,
        total,
    } = read(None).await?;
    let mut pages = 1;
    if let (Continuation::More(token), Some(total @ 2..)) = (&continuation, total)
        && workers > 1
    {
        check_page_limit(total)?;
        // Apple does not document whether the first batch has index 0 or 1, so 1 is always fetched.
        progress.expect_more_pages(total);
        let batches = (1..=total).map(|index| {
            let batch = read(Some(BatchPosition {
                token: token.clone(),
                override_index: Some(index),
            }));
            // A token can be several kilobytes long, and only the last batch's token is needed.
            async move {
                let batch = batch.await?;
                Ok((index == total).then_some(batch.continuation))
            }
        });
        let continuations = run_in_pool(workers, batches).await?;
        if let Some(last) = continuations.into_iter().flatten().next() {
            continuation = last;
        }
        pages += total;
    }

    // After parallel requests, this fetches any batches that were added since the first count.
    let end = follow_to_end(continuation, read).await?;
    Ok(build_traversal(
        checkpoint,
        pages + end.batches_fetched,
        total,
    ))
}

/// Fetches one batch after another until the listing ends.
async fn follow_to_end<F>(
    mut continuation: Continuation,
    fetch: impl Fn(Option<BatchPosition>) -> F,
) -> Result<ListingEnd, Fault>
where
    F: Future<Output = Result<BatchInfo, Fault>>,
{
    let mut cycles = CycleDetector::default();
    let mut batches = 0;
    loop {
        match continuation {
            Continuation::End(token) => {
                return Ok(ListingEnd {
                    since_modified_token: token,
                    batches_fetched: batches,
                });
            }
            Continuation::More(token) => {
                cycles.follow("batch token", &token)?;
                let position = BatchPosition {
                    token,
                    override_index: None,
                };
                continuation = fetch(Some(position)).await?.continuation;
                batches += 1;
            }
        }
    }
}

fn build_traversal(checkpoint: String, batches: u64, total: Option<u64>) -> Traversal {
    // Apple's count of records is an estimate, but its count of batches is exact.
    let has_too_few_batches = total.is_some_and(|total| batches < total);
    let doubt = has_too_few_batches.then_some(Doubt::TooFewBatches);
    Traversal {
        doubt,
        ..Traversal::new(Some(checkpoint), TraversalEnd::Unproven, batches)
    }
}
