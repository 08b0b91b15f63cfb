//! How far one run has come, for its record, progress bars and the status page.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Debug, Default)]
pub struct Progress {
    requests: AtomicU64,
    pages_read: AtomicU64,
    pages_expected: AtomicU64,
    parents_asked: AtomicU64,
    parents_due: AtomicU64,
}

impl Progress {
    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }

    pub fn count_parent(&self) {
        self.parents_asked.fetch_add(1, Relaxed);
    }

    pub fn expect_more_parents(&self, remaining: u64) {
        self.parents_due
            .store(self.parents_asked.load(Relaxed) + remaining, Relaxed);
    }

    /// Pages read, and pages known to exist. For children, it counts their parents.
    pub fn pages(&self) -> (u64, u64) {
        if let due @ 1.. = self.parents_due.load(Relaxed) {
            return (self.parents_asked.load(Relaxed).min(due), due);
        }
        let read = self.pages_read.load(Relaxed);
        (read, self.pages_expected.load(Relaxed).max(read))
    }

    pub fn count_pages(&self, pages: u64) {
        self.pages_read.fetch_add(pages, Relaxed);
    }

    pub fn expect_more_pages(&self, remaining: u64) {
        self.pages_expected
            .store(self.pages_read.load(Relaxed) + remaining, Relaxed);
    }

    pub(super) fn count_request(&self) {
        self.requests.fetch_add(1, Relaxed);
    }
}
