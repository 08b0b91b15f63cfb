//! The pager for listings whose pages state the page count and a version, as Apple's assets,
//! assignments and users do. Any write changes the version. So there is no need to look past the
//! end, and the pages may arrive in any order.

use super::pool::{NumberedPager, fetch_pages};
use crate::fault::{Cause, Fault};
use crate::http::{Expect, RunProgress};
use crate::paging::limits::{check_page_limit, cycle_fault, growth_limit};
use crate::paging::listing::VersionTracker;
use crate::plan::{Traversal, TraversalEnd, TraversalLimit};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// What a reply says about paging.
pub struct PageInfo {
    /// The number of pages in the listing.
    pub total: Option<u64>,
    /// The index of the next page.
    pub next: Option<u64>,
    pub version: Option<String>,
}

/// A bookmark is staged with each page, so that a later run can resume. An index refers to the same
/// rows only for as long as the version stays the same.
#[derive(Serialize, Deserialize)]
pub struct Bookmark {
    index: u64,
    /// The number of pages in the listing, according to this page.
    count: u64,
    version: String,
}

/// The pages that an earlier, interrupted traversal has already staged.
#[derive(Default)]
pub struct StagedPages {
    indexes: BTreeSet<u64>,
    versions: BTreeSet<String>,
    /// The largest page count that any staged page stated.
    count: u64,
}

impl FromIterator<Bookmark> for StagedPages {
    fn from_iter<I: IntoIterator<Item = Bookmark>>(bookmarks: I) -> Self {
        let mut staged = Self::default();
        for Bookmark {
            index,
            count,
            version,
        } in bookmarks
        {
            staged.indexes.insert(index);
            staged.versions.insert(version);
            staged.count = staged.count.max(count);
        }
        staged
    }
}

impl StagedPages {
    pub fn contains(&self, index: u64) -> bool {
        self.indexes.contains(&index)
    }

    fn first_missing_from(&self, from: u64) -> u64 {
        (from..)
            .find(|index| !self.contains(*index))
            .unwrap_or(from)
    }
}

impl PageInfo {
    /// Returns the bookmark for the page at `index`, unless it has no version or no valid count.
    pub fn bookmark(&self, index: u64) -> Option<Bookmark> {
        Some(Bookmark {
            index,
            count: self.count(index).ok()?,
            version: self.version.clone()?,
        })
    }

    /// Returns the number of pages in the listing, according to the page at `index`. Either `total`
    /// or `next` may be missing.
    fn count(&self, index: u64) -> Result<u64, Fault> {
        if self.next.is_some_and(|next| next <= index) {
            return Err(cycle_fault("page index"));
        }
        let known_to_exist = self.next.unwrap_or(index).saturating_add(1);
        let count = self.total.unwrap_or(0).max(known_to_exist);
        check_page_limit(count)?;
        Ok(count)
    }
}

struct VersionedPager<'a> {
    staged: &'a StagedPages,
    versions: VersionTracker,
    /// The current page count. Replies arrive in any order, so only the furthest page can lower it.
    count: u64,
    /// The highest index for which a page has arrived.
    furthest: u64,
    /// The largest page count that any page has stated.
    promised: u64,
    /// The index of the next page to request.
    next: u64,
    /// Once the version has changed, no page is requested at or past this index.
    limit_if_changed: u64,
    /// The lowest index that upstream has rejected as out of range, or `u64::MAX`.
    first_out_of_range: u64,
    /// The number of requests that upstream has rejected as out of range.
    rejected_requests: u64,
}

/// Traverses the listing. `fetch` must keep the rows itself, and is given `None` for the first
/// page, which is requested without an index. With one worker, the pager simply follows
/// `nextPageIndex`. If every page is already staged, the last is fetched again for its version.
pub async fn traverse<F>(
    workers: usize,
    limit: TraversalLimit,
    progress: &RunProgress,
    staged: &StagedPages,
    fetch: impl Fn(Option<u64>) -> F,
) -> Result<Traversal, Fault>
where
    F: Future<Output = Result<PageInfo, Fault>>,
{
    let start = staged
        .first_missing_from(0)
        .min(staged.count.saturating_sub(1));
    let start_index = if start == 0 { None } else { Some(start) };
    let first = fetch(start_index).await?;
    let is_current = |version| Some(version) == first.version.as_ref();
    if !staged.versions.iter().all(is_current) {
        return Err(Fault::new(
            Cause::TraversalExpired,
            "upstream has changed since the staged pages were read",
        ));
    }
    let count = first.count(start)?.max(staged.count);
    if count > limit.pages {
        return Ok(Traversal::new(first.version, TraversalEnd::TooLong, 1));
    }

    let mut pager = VersionedPager {
        staged,
        versions: VersionTracker::starting_with(first.version),
        count,
        furthest: start,
        promised: count,
        next: staged.first_missing_from(start + 1),
        limit_if_changed: growth_limit(count).min(limit.pages_if_moved),
        first_out_of_range: u64::MAX,
        rejected_requests: 0,
    };
    let other_staged_pages = staged.indexes.iter().filter(|index| **index != start);
    pager.versions.pages += other_staged_pages.count() as u64;

    let workers = if limit.is_serial { 1 } else { workers };
    fetch_pages(
        &mut pager,
        workers,
        progress,
        |index, _| fetch(Some(index)),
        |()| async { Ok(()) },
    )
    .await?;

    Ok(pager.into_traversal())
}

impl VersionedPager<'_> {
    fn into_traversal(mut self) -> Traversal {
        // If a page that was ever promised did not arrive, upstream changed, whatever the versions
        // say.
        self.versions.has_changed |= self.versions.pages < self.promised;
        let has_unrequested_pages = self.next < self.count.min(self.first_out_of_range);

        let mut traversal = self.versions.into_traversal();
        traversal.requests += self.rejected_requests;
        if has_unrequested_pages {
            traversal.end = TraversalEnd::Abandoned;
        }
        traversal
    }
}

impl NumberedPager for VersionedPager<'_> {
    type Page = PageInfo;
    type Rows = ();

    fn next_page(&mut self) -> Option<(u64, Expect)> {
        if self.pages_left() == 0 {
            return None;
        }
        let index = self.next;
        self.next = self.staged.first_missing_from(index + 1);
        Some((index, Expect::Promised))
    }

    fn pages_left(&self) -> u64 {
        let mut end = self.count.min(self.first_out_of_range);
        if self.versions.has_changed {
            end = end.min(self.limit_if_changed);
        }
        end.saturating_sub(self.next)
    }

    fn receive(&mut self, index: u64, reply: Result<PageInfo, Fault>) -> Result<Vec<()>, Fault> {
        match reply {
            Err(fault) if fault.cause == Cause::PageOutOfRange => {
                self.first_out_of_range = self.first_out_of_range.min(index);
                self.rejected_requests += 1;
            }
            Err(fault) => return Err(fault),
            Ok(page) => {
                let count = page.count(index)?;
                self.versions.note_page(page.version.as_deref());
                // A page without a total cannot lower the count that an earlier page stated.
                self.count = if index > self.furthest && page.total.is_some() {
                    count
                } else {
                    self.count.max(count)
                };
                self.furthest = self.furthest.max(index);
                self.promised = self.promised.max(count);
            }
        }
        Ok(Vec::new())
    }
}
