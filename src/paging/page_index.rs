//! Pages counted from 0, each carrying a version: Apple's assets, assignments and users.

use super::{Listing, Versions, cycle, growth_limit, within_page_limit};
use crate::fault::{Cause, Fault};
use crate::http::Meter;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

pub struct Page {
    pub total: Option<u64>,
    pub next: Option<u64>,
    pub version: Option<String>,
}

impl Page {
    /// How many pages there are, according to the page at `index`. Either field may be missing.
    fn count(&self, index: u64) -> Result<u64, Fault> {
        if self.next.is_some_and(|next| next <= index) {
            return Err(cycle("page index"));
        }
        let count = self.total.unwrap_or(0).max(self.next.unwrap_or(index).saturating_add(1));
        within_page_limit(count)?;
        Ok(count)
    }
}

/// The first request has no index. With one worker, this is a plain walk along `nextPageIndex`.
pub async fn walk<F>(workers: usize, meter: &Meter, fetch: impl Fn(Option<u64>) -> F) -> Result<Listing, Fault>
where
    F: Future<Output = Result<Page, Fault>>,
{
    let first = fetch(None).await?;
    let mut count = first.count(0)?;
    let limit = growth_limit(count);
    let mut versions = Versions::starting_with(first.version);
    // `count` follows the furthest page heard from, as replies come in any order.
    let (mut next, mut furthest) = (1, 0);
    let mut running = FuturesUnordered::new();
    let mut first_missing = u64::MAX;
    let mut promised = count;
    loop {
        let end = count.min(first_missing).min(if versions.moved { limit } else { u64::MAX });
        while running.len() < workers && next < end {
            let (index, page) = (next, fetch(Some(next)));
            running.push(async move { (index, page.await) });
            next += 1;
        }
        meter.expect_more_pages(end.saturating_sub(next) + running.len() as u64);
        match running.next().await {
            None => break,
            Some((index, Err(fault))) if fault.cause == Cause::PageOutOfRange => {
                first_missing = first_missing.min(index);
            }
            Some((_, Err(fault))) => return Err(fault),
            Some((index, Ok(page))) => {
                let told = page.count(index)?;
                versions.see(page.version.as_deref());
                // A page without a total cannot take back what an earlier one promised.
                count = if index > furthest && page.total.is_some() { told } else { count.max(told) };
                furthest = furthest.max(index);
                promised = promised.max(told);
            }
        }
    }
    // Every page that was ever promised must have come, whatever the versions say.
    versions.moved |= versions.pages < promised;
    Ok(versions.into_listing())
}
