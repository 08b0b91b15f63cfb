//! A source's semaphore, rate limit and pause.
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
/// Our own rate takes a request to have arrived after this long, so that slow replies do not slow
/// the pace. Upstream's limit assumes nothing: a request counts until a second after its reply.
const USUAL_TRAVEL: Duration = Duration::from_millis(100);
/// How often a full window is looked at again.
const RECHECK: Duration = Duration::from_millis(10);
/// The organisation's MDM draws on the same limit.
const OWN_SHARE: f64 = 2.0 / 3.0;

pub struct Throttle {
    in_flight: Arc<Semaphore>,
    concurrency: usize,
    window: Mutex<Window>,
    /// First come, first served, so that a long listing cannot crowd a delta out.
    queue: tokio::sync::Mutex<()>,
    paused_until: watch::Sender<Instant>,
}

struct Window {
    configured_rate: Option<f64>,
    default_rate: f64,
    upstream_limit: Option<u32>,
    /// Oldest first.
    sent: VecDeque<Sent>,
}

struct Sent {
    at: Instant,
    answered: Option<Instant>,
}

/// Counts a request against the rate until it is dropped.
pub(super) struct RatePermit {
    throttle: Arc<Throttle>,
    at: Instant,
}

impl Throttle {
    pub fn new(concurrency: usize, configured_rate: Option<f64>, default_rate: f64) -> Self {
        Self {
            in_flight: Arc::new(Semaphore::new(concurrency)),
            concurrency,
            window: Mutex::new(Window {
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

    pub fn watch_pauses(&self) -> watch::Receiver<Instant> {
        self.paused_until.subscribe()
    }

    /// How many requests still count against the rate, for whichever process is next.
    pub fn recent_requests(&self) -> usize {
        let mut window = self.window.lock();
        window.forget_old(Instant::now());
        window.sent.len()
    }

    /// Takes over the count that the previous holder of the source left `age` ago.
    pub fn resume(&self, requests: usize, age: Duration) {
        let at = Instant::now().checked_sub(age).unwrap_or_else(Instant::now);
        let mut window = self.window.lock();
        window.sent.extend((0..requests).map(|_| Sent {
            at,
            answered: Some(at),
        }));
        window.forget_old(Instant::now());
    }

    /// Waits until no request is in flight.
    pub async fn drained(&self) {
        self.in_flight
            .acquire_many(u32::try_from(self.concurrency).unwrap_or(1))
            .await
            .ok();
    }

    pub(super) async fn concurrency_permit(&self) -> Option<OwnedSemaphorePermit> {
        self.in_flight.clone().acquire_owned().await.ok()
    }

    /// Resolves at the head of the queue for a rate permit.
    pub(super) async fn queue(&self) -> tokio::sync::MutexGuard<'_, ()> {
        self.queue.lock().await
    }

    /// A permit, or how long to wait before asking again.
    pub(super) fn rate_permit(self: &Arc<Self>) -> Result<RatePermit, Duration> {
        let mut window = self.window.lock();
        let now = Instant::now();
        if window.is_full(now) {
            return Err(RECHECK);
        }
        window.sent.push_back(Sent {
            at: now,
            answered: None,
        });
        Ok(RatePermit {
            throttle: self.clone(),
            at: now,
        })
    }
}

impl Window {
    /// Our own rate, as whole requests per period.
    fn allowance(&self) -> (usize, Duration) {
        let shared = self
            .upstream_limit
            .map(|limit| f64::from(limit) * OWN_SHARE);
        let rate = self.configured_rate.or(shared).unwrap_or(self.default_rate);
        let requests = rate.floor().max(1.0);
        (
            requests as usize,
            Duration::from_secs_f64(requests / rate).max(SECOND),
        )
    }

    fn forget_old(&mut self, now: Instant) {
        let (_, period) = self.allowance();
        while self
            .sent
            .front()
            .and_then(|sent| sent.answered)
            .is_some_and(|answered| answered + period <= now)
        {
            self.sent.pop_front();
        }
    }

    fn is_full(&mut self, now: Instant) -> bool {
        self.forget_old(now);
        let (own, period) = self.allowance();
        let reaches = |limit: usize, counts: &dyn Fn(&Sent) -> bool| {
            self.sent.len() >= limit
                && self.sent.iter().filter(|sent| counts(sent)).count() >= limit
        };
        let arrived = |sent: &Sent| sent.answered.unwrap_or(now).min(sent.at + USUAL_TRAVEL);
        reaches(own, &|sent| arrived(sent) + period > now)
            || self.upstream_limit.is_some_and(|limit| {
                reaches(limit as usize, &|sent| {
                    sent.answered.unwrap_or(now) + SECOND > now
                })
            })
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
