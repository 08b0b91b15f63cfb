//! Batch tokens: Apple's legacy API. Only a `sinceModifiedToken` marks the end.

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

pub async fn walk<F>(
    workers: usize,
    progress: &Progress,
    fetch: impl Fn(Option<Position>) -> F,
) -> Result<Listing, Fault>
where
    F: Future<Output = Result<Batch, Fault>>,
{
    let Batch { mut continuation, total } = fetch(None).await?;
    let total = total.unwrap_or(0);
    within_page_limit(total)?;
    let mut pages = 1;
    if let Continuation::More(token) = &continuation
        && workers > 1
        && total > 1
    {
        // Whether the first reply was index 0 or 1 is not documented, so 1 is always fetched.
        progress.expect_more_pages(total);
        let batches = (1..=total).map(|index| {
            let batch = fetch(Some(Position { token: token.clone(), override_index: Some(index) }));
            // Tokens run to kilobytes, and only the last batch's is needed.
            async move { batch.await.map(|batch| (index == total).then_some(batch.continuation)) }
        });
        if let Some(last) = in_pool(workers, batches).await?.into_iter().flatten().next() {
            continuation = last;
        }
        pages += total;
    }
    // Also finishes a parallel walk whose listing has grown past its first count.
    let mut cycles = CycleDetector::default();
    loop {
        match continuation {
            Continuation::End(token) => {
                // The count of records is an estimate, but that of batches is not.
                let doubt = (pages < total).then_some(Doubt::TooFewBatches);
                return Ok(Listing { doubt, ..Listing::new(Some(token), End::Unproven, pages) });
            }
            Continuation::More(token) => {
                cycles.follow("batch token", &token)?;
                continuation = fetch(Some(Position { token, override_index: None })).await?.continuation;
                pages += 1;
            }
        }
    }
}
