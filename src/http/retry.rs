//! The retry policy. It decides whether a failed request is sent again, and after what wait.

use super::RequestClass;
use crate::backoff::Backoff;
use crate::config::SourceConfig;
use crate::fault::{Cause, Fault, Remedy};
use crate::text::rough_duration;
use std::time::Duration;
use tokio::time::Instant;

const MAX_BACKOFF: Duration = Duration::from_secs(30);
/// The longest pause that is honoured, so that a wrong `Retry-After` cannot stop a source for ever.
pub const MAX_PAUSE: Duration = Duration::from_secs(6 * 3600);
/// The limit on the timeout, and on the time for retries, of an optional or third-party request.
pub(super) const OPTIONAL_TIME_LIMIT: Duration = Duration::from_secs(5);

/// How many attempts a request gets under an [`AttemptLimit`].
const FEW_ATTEMPTS: u32 = 3;
/// The limit on the first backoff of an optional request.
const OPTIONAL_FIRST_DELAY: Duration = Duration::from_millis(250);
/// How many attempts a request gets if its page was promised but is missing.
const MISSING_PAGE_ATTEMPTS: u32 = 4;
/// Apple asks for a wait of some minutes after five internal errors.
const INTERNAL_ERRORS_BEFORE_LONG_WAIT: u32 = 5;
const WAIT_AFTER_INTERNAL_ERRORS: Duration = Duration::from_secs(120);

/// Whether a request gives up after a few attempts, even if there is time left for more.
#[derive(Clone, Copy)]
pub(super) enum AttemptLimit {
    Unlimited,
    Few,
    FewUnlessThrottled,
}

/// What to do after a failed attempt.
pub(super) enum RetryDecision {
    RetryAtOnce,
    RetryAfter(Duration),
    GiveUp(Fault),
}

/// The retry policy of one request, and the failures that the request has had so far.
pub(super) struct Retries {
    /// How long the request may be retried, counted from `first_sent`.
    retry_for: Duration,
    backoff: Backoff,
    limit: AttemptLimit,
    /// When the first attempt was sent. Waiting in the queue before that does not count as
    /// retrying.
    pub(super) first_sent: Option<Instant>,
    attempts: u32,
    /// How many times the request has backed off.
    waits: u32,
    internal_errors: u32,
    has_renewed_token: bool,
}

impl Retries {
    pub(super) fn new(config: &SourceConfig, class: RequestClass, limit: AttemptLimit) -> Self {
        let retry_for = match class {
            RequestClass::Required | RequestClass::Token => config.retry_for,
            RequestClass::Optional | RequestClass::ThirdParty => {
                config.retry_for.min(OPTIONAL_TIME_LIMIT)
            }
        };
        let first_delay = match class {
            RequestClass::Optional => config.retry_delay.min(OPTIONAL_FIRST_DELAY),
            _ => config.retry_delay,
        };
        Self {
            retry_for,
            backoff: Backoff {
                first: first_delay,
                longest: MAX_BACKOFF.max(config.retry_delay),
            },
            limit,
            first_sent: None,
            attempts: 0,
            waits: 0,
            internal_errors: 0,
            has_renewed_token: false,
        }
    }

    /// Counts a failed attempt, and decides whether and when to send the request again.
    pub(super) fn after_failure(
        &mut self,
        fault: &Fault,
        pause_asked: Option<Duration>,
    ) -> RetryDecision {
        self.attempts += 1;
        let is_page_gone =
            fault.cause == Cause::PageMissing && self.attempts >= MISSING_PAGE_ATTEMPTS;
        if fault.remedy() != Remedy::Retry || is_page_gone {
            return RetryDecision::GiveUp(fault.clone());
        }

        // It is normal for a short-lived token to be rejected once. That retry needs no wait, and
        // is made even if no time is left.
        if fault.cause == Cause::AccessTokenRejected && !self.has_renewed_token {
            self.has_renewed_token = true;
            return RetryDecision::RetryAtOnce;
        }

        if fault.cause == Cause::InternalError {
            self.internal_errors += 1;
        }
        let min_wait = if self.internal_errors >= INTERNAL_ERRORS_BEFORE_LONG_WAIT {
            WAIT_AFTER_INTERNAL_ERRORS
        } else {
            Duration::ZERO
        };
        let delay = self.backoff.delay_with_jitter(self.waits).max(min_wait);
        self.waits += 1;

        let time_left = self.time_left();
        let pause_asked = pause_asked.unwrap_or_default();
        if pause_asked > time_left {
            let pause = pause_asked.min(MAX_PAUSE);
            return RetryDecision::GiveUp(pause_too_long(pause, fault.detail()));
        }
        if time_left.is_zero() || min_wait > time_left || self.is_out_of_attempts(fault) {
            let add_attempts =
                |detail| format!("{detail}; gave up after attempt {}", self.attempts);
            return RetryDecision::GiveUp(fault.clone().map_detail(add_attempts));
        }
        RetryDecision::RetryAfter(delay.min(time_left).max(pause_asked))
    }

    fn time_left(&self) -> Duration {
        let elapsed = self
            .first_sent
            .map_or(Duration::ZERO, |sent| sent.elapsed());
        self.retry_for.saturating_sub(elapsed)
    }

    fn is_out_of_attempts(&self, fault: &Fault) -> bool {
        let is_limited = match self.limit {
            AttemptLimit::Unlimited => false,
            AttemptLimit::Few => true,
            AttemptLimit::FewUnlessThrottled => fault.cause != Cause::Throttled,
        };
        is_limited && self.attempts >= FEW_ATTEMPTS
    }
}

/// Returns the fault for a pause that is too long to wait for within this run.
pub(super) fn pause_too_long(pause: Duration, context: &str) -> Fault {
    let detail = format!(
        "{context}: upstream's Retry-After of {} is more than retry_for allows",
        rough_duration(pause)
    );
    Fault::new(Cause::GaveUp, detail)
        .advise("No request is sent until then, as calling early can get the account suspended")
}
