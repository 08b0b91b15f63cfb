//! The traversal styles, one to a file. Each is given a function that fetches one page, decides
//! which pages to ask for and when the listing has ended, and says how far the result can be trusted.

pub mod batch_token;
pub mod cursor;
pub mod next_link;
pub mod page_index;
pub mod page_number;

use crate::fault::{Cause, Fault};
use crate::plan::End;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use std::collections::HashSet;
use xxhash_rust::xxh3::xxh3_64;

/// Some 280 times the largest listing in Apple's documentation.
const MAX_PAGES: u64 = 100_000;

/// How a traversal ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Listing {
    /// Where the next delta starts.
    pub version: Option<String>,
    pub end: End,
    pub pages: u64,
}

/// Compares each page's version with the first page's.
struct Versions {
    first: Option<String>,
    moved: bool,
    pages: u64,
}

impl Versions {
    fn starting_with(first: Option<String>) -> Self {
        Self { first, moved: false, pages: 1 }
    }

    fn see(&mut self, version: Option<&str>) {
        self.pages += 1;
        self.moved |= version != self.first.as_deref();
    }

    fn into_listing(self) -> Listing {
        let end = match (self.moved, &self.first, self.pages) {
            (true, ..) => End::Moved,
            (false, None, 2..) => End::Unproven,
            _ => End::Stable,
        };
        Listing { version: self.first, end, pages: self.pages }
    }
}

/// The cursors or links followed so far, to catch a cycle of any length.
#[derive(Default)]
struct CycleDetector(HashSet<u64>);

impl CycleDetector {
    fn follow(&mut self, what: &str, step: &str) -> Result<(), Fault> {
        if !self.0.insert(xxh3_64(step.as_bytes())) {
            return Err(cycle(what));
        }
        within_page_limit(self.0.len() as u64)
    }
}

fn cycle(what: &str) -> Fault {
    Fault::new(Cause::Refused, format!("upstream repeated a {what}, so the listing is a cycle that would never end"))
}

fn within_page_limit(pages: u64) -> Result<(), Fault> {
    if pages > MAX_PAGES {
        return Err(Fault::new(Cause::Refused, format!("the listing is over the limit of {MAX_PAGES} pages")));
    }
    Ok(())
}

/// A listing that grows as fast as we read it would never end. Past this it counts as moved.
fn growth_limit(first_total: u64) -> u64 {
    first_total * 2 + 100
}

/// Runs the tasks, `workers` at a time. The next starts as soon as any ends, and the first fault
/// ends them all. Results come in the order of finishing.
pub async fn in_pool<T, F>(workers: usize, tasks: impl IntoIterator<Item = F>) -> Result<Vec<T>, Fault>
where
    F: Future<Output = Result<T, Fault>>,
{
    let mut waiting = tasks.into_iter();
    let mut running: FuturesUnordered<F> = waiting.by_ref().take(workers).collect();
    let mut results = Vec::new();
    while let Some(result) = running.next().await {
        results.push(result?);
        running.extend(waiting.next());
    }
    Ok(results)
}
