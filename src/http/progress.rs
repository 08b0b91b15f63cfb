//! How far one run has come and what it has noticed, for its record, progress bars and the status
//! page.

use parking_lot::Mutex;
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

/// A run keeps this many different warnings, however many parents or pages it reads.
const MAX_WARNINGS: usize = 5;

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
    largest_reply: AtomicUsize,
    has_logged_in_again: AtomicBool,
    listing_warnings: Mutex<BTreeSet<String>>,
    delta_rejection: Mutex<Option<String>>,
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

    /// Returns the size of the run's largest reply so far, in bytes.
    pub fn largest_reply(&self) -> usize {
        self.largest_reply.load(Relaxed)
    }

    pub(super) fn note_reply_size(&self, bytes: usize) {
        self.largest_reply.fetch_max(bytes, Relaxed);
    }

    /// Returns true the first time that it is called in a run.
    pub(super) fn take_chance_to_log_in_again(&self) -> bool {
        !self.has_logged_in_again.swap(true, Relaxed)
    }

    /// Notes something about the replies that a person should look at, although the run goes on.
    pub fn warn(&self, warning: String) {
        let mut warnings = self.listing_warnings.lock();
        if warnings.len() < MAX_WARNINGS {
            warnings.insert(warning);
        }
    }

    pub fn listing_warnings(&self) -> Vec<String> {
        self.listing_warnings.lock().iter().cloned().collect()
    }

    /// Notes what upstream answered when it rejected the run's delta.
    pub fn note_delta_rejection(&self, answer: &str) {
        *self.delta_rejection.lock() = Some(answer.to_owned());
    }

    pub fn delta_rejection(&self) -> Option<String> {
        self.delta_rejection.lock().clone()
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
