//! Batch tokens: Apple's legacy API. Only a `sinceModifiedToken` marks the end.

use super::{Listing, Stability, Trail, in_pool, within_page_limit};
use crate::fault::Fault;
use crate::http::Meter;

pub struct Batch {
    pub onward: Onward,
    pub total: Option<u64>,
}

pub enum Onward {
    More(String),
    End(String),
}

pub struct Position {
    pub token: String,
    pub override_index: Option<u64>,
}

pub async fn walk<F>(workers: usize, meter: &Meter, fetch: impl Fn(Option<Position>) -> F) -> Result<Listing, Fault>
where
    F: Future<Output = Result<Batch, Fault>>,
{
    let Batch { mut onward, total } = fetch(None).await?;
    let total = total.unwrap_or(0);
    within_page_limit(total)?;
    let mut pages = 1;
    if let Onward::More(token) = &onward
        && workers > 1
        && total > 1
    {
        // Whether the first reply was index 0 or 1 is not documented, so 1 is always fetched.
        meter.expect_more_pages(total);
        let batches = (1..=total).map(|index| {
            let batch = fetch(Some(Position { token: token.clone(), override_index: Some(index) }));
            // Tokens run to kilobytes, and only the last batch's is needed.
            async move { batch.await.map(|batch| (index == total).then_some(batch.onward)) }
        });
        if let Some(last) = in_pool(workers, batches).await?.into_iter().flatten().next() {
            onward = last;
        }
        pages += total;
    }
    // Also finishes a parallel walk whose listing has grown past its first count.
    let mut trail = Trail::default();
    loop {
        match onward {
            Onward::End(token) => return Ok(Listing { version: Some(token), stability: Stability::Unproven, pages }),
            Onward::More(token) => {
                trail.follow("batch token", &token)?;
                onward = fetch(Some(Position { token, override_index: None })).await?.onward;
                pages += 1;
            }
        }
    }
}
