//! A source's concurrency limit, rate limit and pause.
//!
//! The rate is a sliding window and not a token bucket, because a bucket that allows a burst lets
//! twice its rate through in one second, and upstream counts seconds.

use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::Instant;

const SECOND: Duration = Duration::from_secs(1);
/// The longest time that a request is assumed to take to reach upstream. Our own rate uses this,
/// so that slow replies do not lower the rate. Upstream's limit is checked without any assumption:
/// there, a request counts until one second after its reply.
const ASSUMED_TRAVEL_TIME: Duration = Duration::from_millis(100);
/// How long to wait before checking a full window again.
const RECHECK_AFTER: Duration = Duration::from_millis(10);
/// The share of upstream's limit that is used by default. The rest is left for the organisation's
/// MDM, whose requests count against the same limit.
const OWN_SHARE: f64 = 2.0 / 3.0;

pub struct Throttle {
    in_flight: Arc<Semaphore>,
    concurrency: usize,
    window: Mutex<RateWindow>,
    /// Requests get rate permits in the order of their arrival, so that a long traversal cannot
    /// starve a delta.
    queue: tokio::sync::Mutex<()>,
    paused_until: watch::Sender<Instant>,
}

/// The recent requests, and the rates that limit them. All rates are in requests per second.
struct RateWindow {
    configured_rate: Option<f64>,
    /// The rate that applies if none is configured and upstream has stated no limit.
    default_rate: f64,
    upstream_limit: Option<u32>,
    /// The requests that may still count against a rate, oldest first.
    sent: VecDeque<SentRequest>,
}

/// How many requests may be sent in each period.
struct Allowance {
    requests: usize,
    period: Duration,
}

/// A request in the window.
struct SentRequest {
    at: Instant,
    answered: Option<Instant>,
}

/// Permission to send one request. Dropping the permit records that the request has been answered.
pub(super) struct RatePermit {
    throttle: Arc<Throttle>,
    at: Instant,
}

impl Throttle {
    pub fn new(concurrency: usize, configured_rate: Option<f64>, default_rate: f64) -> Self {
        Self {
            in_flight: Arc::new(Semaphore::new(concurrency)),
            concurrency,
            window: Mutex::new(RateWindow {
                configured_rate,
                default_rate,
                upstream_limit: None,
                sent: VecDeque::new(),
            }),
            queue: tokio::sync::Mutex::default(),
            paused_until: watch::Sender::new(Instant::now()),
        }
    }

    pub fn set_upstream_limit(&self, per_second: u32) {
        self.window.lock().upstream_limit = Some(per_second);
    }

    /// Pauses the source's requests. A pause that would end later is not shortened.
    pub fn pause_for(&self, pause: Duration) {
        let until = Instant::now() + pause;
        self.paused_until.send_if_modified(|current| {
            let is_longer = until > *current;
            *current = until.max(*current);
            is_longer
        });
    }

    pub fn pause_left(&self) -> Duration {
        self.paused_until
            .borrow()
            .saturating_duration_since(Instant::now())
    }

    /// Returns a receiver that gets the new end of the pause whenever the pause is extended.
    pub fn watch_pauses(&self) -> watch::Receiver<Instant> {
        self.paused_until.subscribe()
    }

    /// Returns how many requests still count against the rate, to hand over to the next process
    /// that takes the source.
    pub fn recent_requests(&self) -> usize {
        let mut window = self.window.lock();
        window.forget_old(Instant::now());
        window.sent.len()
    }

    /// Counts the `requests` that the source's previous process handed over `age` ago.
    pub fn inherit_recent_requests(&self, requests: usize, age: Duration) {
        let at = Instant::now().checked_sub(age).unwrap_or_else(Instant::now);
        let mut window = self.window.lock();
        window.sent.extend((0..requests).map(|_| SentRequest {
            at,
            answered: Some(at),
        }));
        window.forget_old(Instant::now());
    }

    /// Waits until no request is in flight.
    pub async fn wait_until_idle(&self) {
        self.in_flight
            .acquire_many(u32::try_from(self.concurrency).unwrap_or(1))
            .await
            .ok();
    }

    pub(super) async fn concurrency_permit(&self) -> Option<OwnedSemaphorePermit> {
        self.in_flight.clone().acquire_owned().await.ok()
    }

    /// Waits until the caller is first in the queue for a rate permit. It stays first until it
    /// drops the guard.
    pub(super) async fn queue(&self) -> tokio::sync::MutexGuard<'_, ()> {
        self.queue.lock().await
    }

    /// Returns a permit, or else how long to wait before trying again.
    pub(super) fn rate_permit(self: &Arc<Self>) -> Result<RatePermit, Duration> {
        let mut window = self.window.lock();
        let now = Instant::now();
        if window.is_full(now) {
            return Err(RECHECK_AFTER);
        }
        window.sent.push_back(SentRequest {
            at: now,
            answered: None,
        });
        Ok(RatePermit {
            throttle: self.clone(),
            at: now,
        })
    }
}

impl RateWindow {
    /// Returns our own rate as a whole number of requests in a period of at least a second.
    fn allowance(&self) -> Allowance {
        let share_of_limit = self
            .upstream_limit
            .map(|limit| f64::from(limit) * OWN_SHARE);
        let rate = self
            .configured_rate
            .or(share_of_limit)
            .unwrap_or(self.default_rate);
        let requests = rate.floor().max(1.0);
        Allowance {
            requests: requests as usize,
            period: Duration::from_secs_f64(requests / rate).max(SECOND),
        }
    }

    fn forget_old(&mut self, now: Instant) {
        let period = self.allowance().period;
        while let Some(oldest) = self.sent.front()
            && let Some(answered) = oldest.answered
            && answered + period <= now
        {
            self.sent.pop_front();
        }
    }

    fn is_full(&mut self, now: Instant) -> bool {
        self.forget_old(now);
        self.is_at_own_rate(now) || self.is_at_upstream_limit(now)
    }

    fn is_at_own_rate(&self, now: Instant) -> bool {
        let Allowance { requests, period } = self.allowance();
        self.has_at_least(requests, |sent| {
            let arrived = sent
                .answered
                .unwrap_or(now)
                .min(sent.at + ASSUMED_TRAVEL_TIME);
            arrived + period > now
        })
    }

    fn is_at_upstream_limit(&self, now: Instant) -> bool {
        let Some(limit) = self.upstream_limit else {
            return false;
        };
        self.has_at_least(limit as usize, |sent| {
            sent.answered.unwrap_or(now) + SECOND > now
        })
    }

    /// Returns whether `counts` is true for at least `limit` of the requests in the window.
    fn has_at_least(&self, limit: usize, counts: impl Fn(&SentRequest) -> bool) -> bool {
        self.sent.len() >= limit && self.sent.iter().filter(|sent| counts(sent)).count() >= limit
    }
}

impl Drop for RatePermit {
    fn drop(&mut self) {
        let mut window = self.throttle.window.lock();
        if let Some(sent) = window
            .sent
            .iter_mut()
            .rev()
            .find(|sent| sent.at == self.at && sent.answered.is_none())
        {
            sent.answered = Some(Instant::now());
        }
    }
}
