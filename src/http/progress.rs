//! How far one run has come, for its record, progress bars and the status page.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

#[derive(Debug, Default)]
pub struct RunProgress {
    requests: AtomicU64,
    has_token_worked: AtomicBool,
    pages_read: AtomicU64,
    pages_expected: AtomicU64,
    /// How many parents have had their children read. Only a run of a child endpoint counts these.
    parents_read: AtomicU64,
    /// How many parents the run expects to read in all.
    parents_due: AtomicU64,
}

impl RunProgress {
    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }

    /// Whether the source's own API has answered a request of this run with success.
    pub fn has_token_worked(&self) -> bool {
        self.has_token_worked.load(Relaxed)
    }

    pub(super) fn note_token_worked(&self) {
        self.has_token_worked.store(true, Relaxed);
    }

    pub fn count_parent(&self) {
        self.parents_read.fetch_add(1, Relaxed);
    }

    /// Sets the expected total to the parents read so far plus `remaining`.
    pub fn expect_more_parents(&self, remaining: u64) {
        self.parents_due
            .store(self.parents_read.load(Relaxed) + remaining, Relaxed);
    }

    /// Returns the number of pages read and the number known to exist, in that order. For a child
    /// endpoint, both numbers count parents instead.
    pub fn pages(&self) -> (u64, u64) {
        let parents_due = self.parents_due.load(Relaxed);
        if parents_due > 0 {
            let parents_read = self.parents_read.load(Relaxed);
            return (parents_read.min(parents_due), parents_due);
        }
        let read = self.pages_read.load(Relaxed);
        (read, self.pages_expected.load(Relaxed).max(read))
    }

    pub fn count_pages(&self, pages: u64) {
        self.pages_read.fetch_add(pages, Relaxed);
    }

    /// Sets the expected total to the pages read so far plus `remaining`.
    pub fn expect_more_pages(&self, remaining: u64) {
        self.pages_expected
            .store(self.pages_read.load(Relaxed) + remaining, Relaxed);
    }

    pub(super) fn count_request(&self) {
        self.requests.fetch_add(1, Relaxed);
    }
}
