//! What ends a listing that never would.

use crate::fault::{Cause, Fault};
use std::collections::HashSet;
use xxhash_rust::xxh3::xxh3_64;

/// Some 280 times the largest listing in Apple's documentation.
const MAX_PAGES: u64 = 100_000;

/// The cursors or links followed so far, to catch a cycle of any length.
#[derive(Default)]
pub struct CycleDetector(HashSet<u64>);

impl CycleDetector {
    pub fn has(&self, step: &str) -> bool {
        self.0.contains(&xxh3_64(step.as_bytes()))
    }

    pub fn follow(&mut self, what: &str, step: &str) -> Result<(), Fault> {
        if !self.0.insert(xxh3_64(step.as_bytes())) {
            return Err(cycle(what));
        }
        within_page_limit(self.0.len() as u64)
    }
}

pub fn cycle(what: &str) -> Fault {
    Fault::new(
        Cause::Refused,
        format!("upstream repeated a {what}, so the listing is a cycle that would never end"),
    )
}

pub fn within_page_limit(pages: u64) -> Result<(), Fault> {
    if pages > MAX_PAGES {
        return Err(Fault::new(
            Cause::Refused,
            format!("the listing is over the limit of {MAX_PAGES} pages"),
        ));
    }
    Ok(())
}

/// A listing that grows as fast as we read it would never end. Past this it counts as moved.
pub fn growth_limit(first_total: u64) -> u64 {
    first_total * 2 + 100
}
