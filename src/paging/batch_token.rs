//! Batch tokens: Apple's legacy API. Only a `sinceModifiedToken` marks the end.
//!
//! That token may date from the last batch, and a delta from it would then lack what changed in an earlier
//! batch meanwhile. So the checkpoint of several batches is a token that was had before they were read.

use super::limits::{CycleDetector, within_page_limit};
use super::{Listing, in_pool};
use crate::fault::Fault;
use crate::http::Progress;
use crate::plan::{Doubt, End};

pub struct Batch {
    pub continuation: Continuation,
    pub total: Option<u64>,
}

pub enum Continuation {
    More(String),
    End(String),
}

pub struct Position {
    pub token: String,
    pub override_index: Option<u64>,
}

/// Gives the rows of each batch to `keep`.
pub async fn walk<T, F, K>(
    workers: usize,
    progress: &Progress,
    fetch: impl Fn(Option<Position>) -> F,
    keep: impl Fn(T) -> K,
) -> Result<Listing, Fault>
where
    F: Future<Output = Result<(Batch, T), Fault>>,
    K: Future<Output = Result<(), Fault>>,
{
    let (first, rows) = fetch(None).await?;
    within_page_limit(first.total.unwrap_or(0))?;
    let token = match first.continuation {
        Continuation::More(token) => token,
        Continuation::End(token) => {
            keep(rows).await?;
            return Ok(listing(token, 1, first.total));
        }
    };
    drop(rows);
    let skim = |position| async { Ok(fetch(position).await?.0) };
    let last = skim(Some(Position {
        token,
        override_index: first.total.filter(|total| *total > 1),
    }))
    .await?;
    let (checkpoint, _) = follow(last.continuation, skim).await?;

    let read = |position| async {
        let (batch, rows) = fetch(position).await?;
        keep(rows).await.map(|()| batch)
    };
    let Batch {
        mut continuation,
        total,
    } = read(None).await?;
    let mut pages = 1;
    if let (Continuation::More(token), Some(total @ 2..)) = (&continuation, total)
        && workers > 1
    {
        within_page_limit(total)?;
        // Whether the first reply was index 0 or 1 is not documented, so 1 is always fetched.
        progress.expect_more_pages(total);
        let batches = (1..=total).map(|index| {
            let batch = read(Some(Position {
                token: token.clone(),
                override_index: Some(index),
            }));
            // Tokens run to kilobytes, and only the last batch's is needed.
            async move {
                batch
                    .await
                    .map(|batch| (index == total).then_some(batch.continuation))
            }
        });
        if let Some(last) = in_pool(workers, batches)
            .await?
            .into_iter()
            .flatten()
            .next()
        {
            continuation = last;
        }
        pages += total;
    }
    // Also finishes a parallel walk whose listing has grown past its first count.
    let (_, followed) = follow(continuation, read).await?;
    Ok(listing(checkpoint, pages + followed, total))
}

/// Gives the token at the end, and the number of batches on the way.
async fn follow<F>(
    mut continuation: Continuation,
    fetch: impl Fn(Option<Position>) -> F,
) -> Result<(String, u64), Fault>
where
    F: Future<Output = Result<Batch, Fault>>,
{
    let (mut cycles, mut batches) = (CycleDetector::default(), 0);
    loop {
        match continuation {
            Continuation::End(token) => return Ok((token, batches)),
            Continuation::More(token) => {
                cycles.follow("batch token", &token)?;
                continuation = fetch(Some(Position {
                    token,
                    override_index: None,
                }))
                .await?
                .continuation;
                batches += 1;
            }
        }
    }
}

fn listing(checkpoint: String, batches: u64, total: Option<u64>) -> Listing {
    // The count of records is an estimate, but that of batches is not.
    let doubt = (Some(batches) < total).then_some(Doubt::TooFewBatches);
    Listing {
        doubt,
        ..Listing::new(Some(checkpoint), End::Unproven, batches)
    }
}
