//! Pages counted from 0, each carrying a version: Apple's assets, assignments and users.

use super::{Listing, Versions, cycle, growth_limit, within_page_limit};
use crate::fault::{Cause, Fault};
use crate::http::Progress;
use crate::plan::{End, Limit};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

pub struct Page {
    pub total: Option<u64>,
    pub next: Option<u64>,
    pub version: Option<String>,
}

/// One staged page. An index means the same rows only for as long as the version is the same.
#[derive(Serialize, Deserialize)]
pub struct Bookmark {
    index: u64,
    count: u64,
    version: String,
}

/// The pages that an earlier walk has read.
#[derive(Default)]
pub struct Resumed {
    indexes: BTreeSet<u64>,
    versions: BTreeSet<String>,
    count: u64,
}

impl FromIterator<Bookmark> for Resumed {
    fn from_iter<I: IntoIterator<Item = Bookmark>>(bookmarks: I) -> Self {
        let mut resumed = Self::default();
        for Bookmark { index, count, version } in bookmarks {
            resumed.indexes.insert(index);
            resumed.versions.insert(version);
            resumed.count = resumed.count.max(count);
        }
        resumed
    }
}

impl Resumed {
    pub fn has(&self, index: u64) -> bool {
        self.indexes.contains(&index)
    }

    fn first_missing_from(&self, from: u64) -> u64 {
        (from..).find(|index| !self.has(*index)).unwrap_or(from)
    }
}

impl Page {
    pub fn bookmark(&self, index: u64) -> Option<Bookmark> {
        Some(Bookmark { index, count: self.count(index).ok()?, version: self.version.clone()? })
    }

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

/// The first page is asked for without an index. With one worker, this is a plain walk along
/// `nextPageIndex`. If `resumed` has every page, the last is fetched again for its version.
pub async fn walk<F>(
    workers: usize,
    limit: Limit,
    progress: &Progress,
    resumed: &Resumed,
    fetch: impl Fn(Option<u64>) -> F,
) -> Result<Listing, Fault>
where
    F: Future<Output = Result<Page, Fault>>,
{
    let start = resumed.first_missing_from(0).min(resumed.count.saturating_sub(1));
    let first = fetch(Some(start).filter(|index| *index > 0)).await?;
    if resumed.versions.iter().any(|version| Some(version) != first.version.as_ref()) {
        return Err(Fault::new(Cause::TraversalExpired, "upstream has changed since the staged pages were read"));
    }
    let mut count = first.count(start)?.max(resumed.count);
    if count > limit.pages {
        return Ok(Listing { version: first.version, end: End::TooLong, pages: 1 });
    }
    let (workers, most) = (if limit.is_serial { 1 } else { workers }, growth_limit(count).min(limit.pages_if_moved));
    let mut versions = Versions::starting_with(first.version);
    versions.pages += resumed.indexes.iter().filter(|index| **index != start).count() as u64;
    // `count` follows the furthest page heard from, as replies come in any order.
    let (mut next, mut furthest) = (resumed.first_missing_from(start + 1), start);
    let mut running = FuturesUnordered::new();
    let (mut first_missing, mut missing) = (u64::MAX, 0);
    let mut promised = count;
    loop {
        let end = count.min(first_missing).min(if versions.moved { most } else { u64::MAX });
        while running.len() < workers && next < end {
            let (index, page) = (next, fetch(Some(next)));
            running.push(async move { (index, page.await) });
            next = resumed.first_missing_from(next + 1);
        }
        progress.expect_more_pages(end.saturating_sub(next) + running.len() as u64);
        match running.next().await {
            None => break,
            Some((index, Err(fault))) if fault.cause == Cause::PageOutOfRange => {
                (first_missing, missing) = (first_missing.min(index), missing + 1);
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
    let listing = versions.into_listing();
    let end = if next < count.min(first_missing) { End::Abandoned } else { listing.end };
    Ok(Listing { end, pages: listing.pages + missing, ..listing })
}
