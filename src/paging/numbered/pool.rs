//! The loop that keeps the workers busy.

use crate::fault::Fault;
use crate::http::{Expect, Progress};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

/// Which pages a listing has, as far as the answers so far tell.
pub trait Extent {
    type Page;
    type Rows;

    /// `None` if there is nothing to ask until another answer has come.
    fn next_page(&mut self) -> Option<(u64, Expect)>;
    /// That are known to exist, and have not been asked for.
    fn pages_left(&self) -> u64;
    /// Gives the rows that are now ready to be kept.
    fn take(
        &mut self,
        position: u64,
        answer: Result<Self::Page, Fault>,
    ) -> Result<Vec<Self::Rows>, Fault>;
}

/// The next request starts as soon as any ends.
pub async fn read<E: Extent, F, K>(
    extent: &mut E,
    workers: usize,
    progress: &Progress,
    fetch: impl Fn(u64, Expect) -> F,
    keep: impl Fn(E::Rows) -> K,
) -> Result<(), Fault>
where
    F: Future<Output = Result<E::Page, Fault>>,
    K: Future<Output = Result<(), Fault>>,
{
    let mut running = FuturesUnordered::new();
    loop {
        while running.len() < workers
            && let Some((position, expect)) = extent.next_page()
        {
            let page = fetch(position, expect);
            running.push(async move { (position, page.await) });
        }
        progress.expect_more_pages(extent.pages_left() + running.len() as u64);
        let Some((position, answer)) = running.next().await else {
            return Ok(());
        };
        for rows in extent.take(position, answer)? {
            keep(rows).await?;
        }
    }
}
