//! Counts the requests that this process has sent for one endpoint, for the metrics.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Duration;
use strum::EnumCount;

#[derive(Debug, Clone, Copy, strum::EnumCount, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum RequestOutcome {
    Success,
    Throttled,
    /// The request failed in a way that a retry may fix.
    Failed,
    /// The request failed in a way that no retry would fix.
    Rejected,
}

#[derive(Debug, Default)]
pub struct RequestMeter {
    requests: [AtomicU64; RequestOutcome::COUNT],
    retries: AtomicU64,
    throttled_micros: AtomicU64,
    in_flight: AtomicI64,
}

/// Counts one request as in flight until it is dropped.
pub(super) struct InFlight<'a>(&'a RequestMeter);

impl RequestMeter {
    pub fn requests(&self, outcome: RequestOutcome) -> u64 {
        self.requests[outcome as usize].load(Relaxed)
    }

    pub fn retries(&self) -> u64 {
        self.retries.load(Relaxed)
    }

    /// Returns the total time that requests have waited for the rate limit or for a pause.
    pub fn throttled(&self) -> Duration {
        Duration::from_micros(self.throttled_micros.load(Relaxed))
    }

    pub fn in_flight(&self) -> i64 {
        self.in_flight.load(Relaxed)
    }

    pub(super) fn count_request(&self, outcome: RequestOutcome) {
        self.requests[outcome as usize].fetch_add(1, Relaxed);
    }

    pub(super) fn count_retry(&self) {
        self.retries.fetch_add(1, Relaxed);
    }

    pub(super) fn count_throttled(&self, wait: Duration) {
        self.throttled_micros
            .fetch_add(u64::try_from(wait.as_micros()).unwrap_or(0), Relaxed);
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
