//! What this process has done for one endpoint, for progress bars, metrics and the status page.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Duration;
use strum::EnumCount;

#[derive(Debug, Clone, Copy, strum::EnumCount, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum RequestOutcome {
    Success,
    Throttled,
    /// A passing fault.
    Failed,
    /// An answer that no retry would change.
    Rejected,
}

#[derive(Debug, Default)]
pub struct Meter {
    requests: [AtomicU64; RequestOutcome::COUNT],
    retries: AtomicU64,
    throttled_micros: AtomicU64,
    in_flight: AtomicI64,
    pages_read: AtomicU64,
    pages_expected: AtomicU64,
}

pub(super) struct InFlight<'a>(&'a Meter);

impl Meter {
    pub fn requests(&self, outcome: RequestOutcome) -> u64 {
        self.requests[outcome as usize].load(Relaxed)
    }

    pub fn all_requests(&self) -> u64 {
        self.requests.iter().map(|count| count.load(Relaxed)).sum()
    }

    pub fn retries(&self) -> u64 {
        self.retries.load(Relaxed)
    }

    pub fn throttled(&self) -> Duration {
        Duration::from_micros(self.throttled_micros.load(Relaxed))
    }

    pub fn in_flight(&self) -> i64 {
        self.in_flight.load(Relaxed)
    }

    /// Pages read in the current run, and pages known to exist.
    pub fn progress(&self) -> (u64, u64) {
        let read = self.pages_read.load(Relaxed);
        (read, self.pages_expected.load(Relaxed).max(read))
    }

    pub fn reset_progress(&self) {
        self.pages_read.store(0, Relaxed);
        self.pages_expected.store(0, Relaxed);
    }

    pub fn count_page(&self) {
        self.pages_read.fetch_add(1, Relaxed);
    }

    pub fn expect_more_pages(&self, remaining: u64) {
        self.pages_expected.store(self.pages_read.load(Relaxed) + remaining, Relaxed);
    }

    pub(super) fn count_request(&self, outcome: RequestOutcome) {
        self.requests[outcome as usize].fetch_add(1, Relaxed);
    }

    pub(super) fn count_retry(&self) {
        self.retries.fetch_add(1, Relaxed);
    }

    pub(super) fn count_throttled(&self, wait: Duration) {
        self.throttled_micros.fetch_add(u64::try_from(wait.as_micros()).unwrap_or(0), Relaxed);
    }

    pub(super) fn start_request(&self) -> InFlight<'_> {
        self.in_flight.fetch_add(1, Relaxed);
        InFlight(self)
    }
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.in_flight.fetch_sub(1, Relaxed);
    }
}
