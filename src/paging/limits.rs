//! The limits that stop a traversal which would otherwise never end.

use crate::fault::{Cause, Fault};
use std::collections::HashSet;
use xxhash_rust::xxh3::xxh3_64;

/// This is about 280 times the size of the largest listing in Apple's documentation.
const MAX_PAGES: u64 = 100_000;

/// Remembers a hash of each cursor or link that was followed, to catch a cycle of any length.
#[derive(Default)]
pub struct CycleDetector(HashSet<u64>);

impl CycleDetector {
    pub fn has_followed(&self, step: &str) -> bool {
        self.0.contains(&xxh3_64(step.as_bytes()))
    }

    /// Records a step to another page. Fails if the step was taken before, or if there have been
    /// too many steps. `what` names the kind of step in the error.
    pub fn follow(&mut self, what: &str, step: &str) -> Result<(), Fault> {
        if !self.0.insert(xxh3_64(step.as_bytes())) {
            return Err(cycle_fault(what));
        }
        check_page_limit(self.0.len() as u64)
    }
}

pub fn cycle_fault(what: &str) -> Fault {
    Fault::new(
        Cause::UnusableReply,
        format!("upstream repeated a {what}, so the listing is a cycle that would never end"),
    )
}

pub fn check_page_limit(pages: u64) -> Result<(), Fault> {
    if pages > MAX_PAGES {
        return Err(Fault::new(
            Cause::UnusableReply,
            format!("the listing is over the limit of {MAX_PAGES} pages"),
        ));
    }
    Ok(())
}

/// Returns how many pages to read of a listing that first had `first_total` pages. A listing that
/// grows as fast as it is read would never end, so the pager abandons it past this limit.
pub fn growth_limit(first_total: u64) -> u64 {
    first_total * 2 + 100
}
