//! The loop that keeps several page requests in flight.

use crate::fault::Fault;
use crate::http::{Expect, RunProgress};
use crate::memory::HeldBytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

/// Decides which pages to request, from the replies that have arrived so far.
pub trait NumberedPager {
    type Page;
    type Rows;

    /// Returns the position of the next page to request, and whether that page is sure to exist.
    /// Returns `None` if there is nothing to request until another reply arrives.
    fn next_page(&mut self) -> Option<(u64, Expect)>;
    /// Counts the pages that are expected to exist and have not been requested yet.
    fn pages_left(&self) -> u64;
    /// Takes the reply for the page at `position`, and returns any rows that are ready to be kept.
    fn receive(
        &mut self,
        position: u64,
        reply: Result<Self::Page, Fault>,
    ) -> Result<Vec<Self::Rows>, Fault>;
}

/// Fetches every page that the pager wants, `workers` at a time, and gives the rows to `keep`. The
/// next request starts as soon as any request ends.
///
/// A page that is requested beside another may have to wait in memory. So it is requested only if
/// there is room for one more reply of the largest size so far.
pub async fn fetch_pages<E: NumberedPager, F, K>(
    pager: &mut E,
    workers: usize,
    progress: &RunProgress,
    fetch: impl Fn(u64, Expect) -> F,
    keep: impl Fn(E::Rows) -> K,
) -> Result<(), Fault>
where
    F: Future<Output = Result<E::Page, Fault>>,
    K: Future<Output = Result<(), Fault>>,
{
    let mut running = FuturesUnordered::new();
    loop {
        while running.len() < workers {
            let room = HeldBytes::for_look_ahead(progress.largest_reply());
            if room.is_none() && !running.is_empty() {
                break;
            }
            let Some((position, expect)) = pager.next_page() else {
                break;
            };
            let page = fetch(position, expect);
            running.push(async move {
                let _room = room;
                (position, page.await)
            });
        }
        progress.expect_more_pages(pager.pages_left() + running.len() as u64);
        let Some((position, reply)) = running.next().await else {
            return Ok(());
        };
        for rows in pager.receive(position, reply)? {
            keep(rows).await?;
        }
    }
}
