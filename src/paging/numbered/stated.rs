//! Pages that state their number and a version: Apple's assets, assignments and users. Any write
//! shows in the version, so there is no need to look past the end, and pages may come in any order.

use super::pool::{Extent, read};
use crate::fault::{Cause, Fault};
use crate::http::{Expect, Progress};
use crate::paging::limits::{cycle, growth_limit, within_page_limit};
use crate::paging::listing::{Listing, Versions};
use crate::plan::{End, Limit};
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
        for Bookmark {
            index,
            count,
            version,
        } in bookmarks
        {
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
        Some(Bookmark {
            index,
            count: self.count(index).ok()?,
            version: self.version.clone()?,
        })
    }

    /// How many pages there are, according to the page at `index`. Either field may be missing.
    fn count(&self, index: u64) -> Result<u64, Fault> {
        if self.next.is_some_and(|next| next <= index) {
            return Err(cycle("page index"));
        }
        let count = self
            .total
            .unwrap_or(0)
            .max(self.next.unwrap_or(index).saturating_add(1));
        within_page_limit(count)?;
        Ok(count)
    }
}

struct Stated<'a> {
    resumed: &'a Resumed,
    versions: Versions,
    /// Follows the furthest page heard from, as replies come in any order.
    count: u64,
    furthest: u64,
    /// The most that any page has stated.
    promised: u64,
    next: u64,
    /// Once upstream has moved, no page is asked for from here on.
    most_if_moved: u64,
    first_missing: u64,
    missing: u64,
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
    let start = resumed
        .first_missing_from(0)
        .min(resumed.count.saturating_sub(1));
    let first = fetch(Some(start).filter(|index| *index > 0)).await?;
    if resumed
        .versions
        .iter()
        .any(|version| Some(version) != first.version.as_ref())
    {
        return Err(Fault::new(
            Cause::TraversalExpired,
            "upstream has changed since the staged pages were read",
        ));
    }
    let count = first.count(start)?.max(resumed.count);
    if count > limit.pages {
        return Ok(Listing::new(first.version, End::TooLong, 1));
    }
    let mut stated = Stated {
        resumed,
        versions: Versions::starting_with(first.version),
        count,
        furthest: start,
        promised: count,
        next: resumed.first_missing_from(start + 1),
        most_if_moved: growth_limit(count).min(limit.pages_if_moved),
        first_missing: u64::MAX,
        missing: 0,
    };
    stated.versions.pages += resumed
        .indexes
        .iter()
        .filter(|index| **index != start)
        .count() as u64;
    let workers = if limit.is_serial { 1 } else { workers };
    read(
        &mut stated,
        workers,
        progress,
        |index, _| fetch(Some(index)),
        |()| async { Ok(()) },
    )
    .await?;

    // Every page that was ever promised must have come, whatever the versions say.
    stated.versions.moved |= stated.versions.pages < stated.promised;
    let listing = stated.versions.into_listing();
    let end = if stated.next < stated.count.min(stated.first_missing) {
        End::Abandoned
    } else {
        listing.end
    };
    Ok(Listing {
        end,
        pages: listing.pages + stated.missing,
        ..listing
    })
}

impl Extent for Stated<'_> {
    type Page = Page;
    type Rows = ();

    fn next_page(&mut self) -> Option<(u64, Expect)> {
        let index = (self.pages_left() > 0).then_some(self.next)?;
        self.next = self.resumed.first_missing_from(index + 1);
        Some((index, Expect::Promised))
    }

    fn pages_left(&self) -> u64 {
        let most = if self.versions.moved {
            self.most_if_moved
        } else {
            u64::MAX
        };
        self.count
            .min(self.first_missing)
            .min(most)
            .saturating_sub(self.next)
    }

    fn take(&mut self, index: u64, answer: Result<Page, Fault>) -> Result<Vec<()>, Fault> {
        match answer {
            Err(fault) if fault.cause == Cause::PageOutOfRange => {
                (self.first_missing, self.missing) =
                    (self.first_missing.min(index), self.missing + 1);
            }
            Err(fault) => return Err(fault),
            Ok(page) => {
                let told = page.count(index)?;
                self.versions.see(page.version.as_deref());
                // A page without a total cannot take back what an earlier one promised.
                self.count = if index > self.furthest && page.total.is_some() {
                    told
                } else {
                    self.count.max(told)
                };
                (self.furthest, self.promised) =
                    (self.furthest.max(index), self.promised.max(told));
            }
        }
        Ok(Vec::new())
    }
}
