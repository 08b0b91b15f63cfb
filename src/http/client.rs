//! The one retry policy, and the gate that every request passes.

use super::throttle::RatePermit;
use super::{
    Expect, Meter, Progress, Reply, Request, RequestClass, RequestOutcome, SourcePermit, Throttle,
    Transport,
};
use crate::config::SourceConfig;
use crate::fault::{Cause, Fault, Remedy};
use crate::text::{one_line, rough};
use backon::{BackoffBuilder, ExponentialBuilder};
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

const LONGEST_BACKOFF: Duration = Duration::from_secs(30);
/// A wrong `Retry-After` must not silence a source for good.
pub const LONGEST_PAUSE: Duration = Duration::from_secs(6 * 3600);
/// The time-out, and the time for retries, of a request that licence data can do without.
const BRIEF: Duration = Duration::from_secs(5);

const OPTIONAL_TRIES: u32 = 3;
const QUICK_RETRY: Duration = Duration::from_millis(250);
const MISSING_PAGE_TRIES: u32 = 4;
/// Apple asks for a wait of minutes after five internal errors.
const REST_AFTER: (u32, Duration) = (5, Duration::from_secs(120));

/// What all requests share while this process holds a source.
pub struct ClientState {
    pub config: Arc<SourceConfig>,
    pub transport: Transport,
    pub throttle: Arc<Throttle>,
    pub permit: SourcePermit,
    /// Struck from upstream's messages, which may echo them.
    pub secrets: Vec<SecretString>,
    pub holds_lock: Box<dyn Fn() -> bool + Send + Sync>,
    /// The fault that stopped the source, and the signal that it has.
    pub halt: (Mutex<Option<Fault>>, CancellationToken),
}

/// A source's client, counting for one run.
#[derive(Clone)]
pub struct Client {
    state: Arc<ClientState>,
    meter: Arc<Meter>,
    progress: Arc<Progress>,
    budget: u64,
    is_impatient: bool,
}

/// A fault, and how long upstream asked us to stay away.
struct FailedAttempt(Fault, Option<Duration>);

impl ClientState {
    pub fn halted_by(&self) -> Option<Fault> {
        self.halt.0.lock().clone()
    }

    pub fn halt(&self, fault: &Fault) {
        self.halt.0.lock().get_or_insert_with(|| fault.clone());
        self.halt.1.cancel();
    }

    fn scrub(&self, fault: Fault) -> Fault {
        fault.map_detail(|detail| {
            let secrets = self
                .secrets
                .iter()
                .map(ExposeSecret::expose_secret)
                .filter(|secret| secret.len() > 3);
            one_line(
                &secrets.fold(detail, |text, secret| text.replace(secret, "[secret]")),
                500,
            )
        })
    }
}

impl Client {
    pub fn new(state: Arc<ClientState>, meter: Arc<Meter>) -> Self {
        Self {
            state,
            meter,
            progress: Arc::default(),
            budget: u64::MAX,
            is_impatient: false,
        }
    }

    /// One that sends no more than this many requests, retries included, if they go one at a time.
    pub fn with_budget(self, budget: u64) -> Self {
        Self { budget, ..self }
    }

    /// One that tries only a few times, unless upstream has asked it to wait.
    pub fn impatient(self) -> Self {
        Self {
            is_impatient: true,
            ..self
        }
    }

    pub fn config(&self) -> &SourceConfig {
        &self.state.config
    }

    pub fn throttle(&self) -> &Throttle {
        &self.state.throttle
    }

    pub fn progress(&self) -> &Arc<Progress> {
        &self.progress
    }

    /// Sends `request` until `read` accepts a reply, a fault is final, or time is up.
    pub async fn fetch<T: Send>(
        &self,
        request: Request,
        read: impl Fn(&Reply) -> Result<T, Fault> + Send + Sync,
    ) -> Result<T, Fault> {
        self.fetch_authorised(request, || async { Ok(HeaderMap::new()) }, read)
            .await
    }

    /// `authorise` gives further headers for each attempt.
    pub(super) async fn fetch_authorised<T: Send, F: Future<Output = Result<HeaderMap, Fault>>>(
        &self,
        request: Request,
        authorise: impl Fn() -> F,
        read: impl Fn(&Reply) -> Result<T, Fault> + Send + Sync,
    ) -> Result<T, Fault> {
        if !matches!(
            request.class,
            RequestClass::ThirdParty | RequestClass::Token
        ) && request.url.origin() != self.config().base_url.origin()
        {
            return Err(Fault::new(
                Cause::Refused,
                "upstream links to another origin, which gets no request",
            ));
        }
        let halted = self.state.halt.1.cancelled();
        tokio::select! {
            biased;
            result = self.retry(request, authorise, &read) => result,
            () = halted => Err(self.state.halted_by().unwrap_or_else(lock_lost)),
        }
    }

    async fn retry<T: Send, F: Future<Output = Result<HeaderMap, Fault>>>(
        &self,
        mut request: Request,
        authorise: impl Fn() -> F,
        read: &(impl Fn(&Reply) -> Result<T, Fault> + Sync),
    ) -> Result<T, Fault> {
        let config = self.config();
        let patience = match request.class {
            RequestClass::Required | RequestClass::Token => config.retry_for,
            RequestClass::Optional | RequestClass::ThirdParty => config.retry_for.min(BRIEF),
        };
        let mut backoffs = ExponentialBuilder::new()
            .with_min_delay(if request.class == RequestClass::Optional {
                config.retry_delay.min(QUICK_RETRY)
            } else {
                config.retry_delay
            })
            .with_max_delay(LONGEST_BACKOFF.max(config.retry_delay))
            .without_max_times()
            .with_jitter()
            .build();
        // The clock starts with the first attempt: waiting in line is not retrying.
        let mut first_sent = None;
        let (mut attempts, mut internal_errors, mut lapses) = (0, 0, 0);
        loop {
            if self.progress.requests() >= self.budget {
                return Err(Fault::new(Cause::GaveUp, "no more requests may be sent"));
            }
            attempts += 1;
            request.headers.extend(authorise().await?);
            let FailedAttempt(fault, asked) =
                match self.attempt(&request, read, &mut first_sent).await {
                    Ok(value) => return Ok(value),
                    Err(failed) => failed,
                };
            if fault.remedy() != Remedy::Retry {
                return Err(fault);
            }
            if fault.cause == Cause::PageMissing && attempts >= MISSING_PAGE_TRIES {
                return Err(fault);
            }
            // A token's first lapse is no sign of trouble, so it takes no wait and none of the time.
            lapses += u32::from(fault.cause == Cause::TokenLapsed);
            if fault.cause == Cause::TokenLapsed && lapses == 1 {
                continue;
            }
            internal_errors += u32::from(fault.cause == Cause::InternalError);
            let rest = if internal_errors >= REST_AFTER.0 {
                REST_AFTER.1
            } else {
                Duration::ZERO
            };
            let backoff = backoffs.next().unwrap_or(LONGEST_BACKOFF).max(rest);
            let left = patience
                .saturating_sub(first_sent.map_or(Duration::ZERO, |sent: Instant| sent.elapsed()));
            if let Some(asked) = asked.filter(|asked| *asked > left) {
                return Err(pause_too_long(asked.min(LONGEST_PAUSE), fault.detail()));
            }
            // A probe has few requests, and other things to spend them on.
            let is_brief = request.class == RequestClass::Optional
                || self.budget < u64::MAX
                || (self.is_impatient && fault.cause != Cause::Throttled);
            if left.is_zero() || rest > left || (is_brief && attempts >= OPTIONAL_TRIES) {
                return Err(fault
                    .map_detail(|detail| format!("{detail}; gave up after attempt {attempts}")));
            }
            let wait = backoff.min(left).max(asked.unwrap_or_default());
            tracing::warn!(
                fault = fault.detail(),
                wait_ms = wait.as_millis(),
                "retrying"
            );
            if fault.cause == Cause::Throttled {
                self.meter.count_throttled(wait);
                if request.class != RequestClass::ThirdParty {
                    self.throttle().pause_for(wait);
                }
            }
            self.state.permit.release_for(wait).await;
            self.meter.count_retry();
        }
    }

    async fn attempt<T: Send>(
        &self,
        request: &Request,
        read: &(impl Fn(&Reply) -> Result<T, Fault> + Sync),
        first_sent: &mut Option<Instant>,
    ) -> Result<T, FailedAttempt> {
        self.state.permit.regain().await;
        let concurrency_permit = self.throttle().concurrency_permit().await;
        let rate_permit = self
            .wait_for_rate_permit()
            .await
            .map_err(|fault| FailedAttempt(fault, None))?;
        let is_retry = first_sent.is_some();
        first_sent.get_or_insert_with(Instant::now);

        // Upstream goes on working on a request whose run has failed. So the exchange is a task
        // that outlives its caller, and keeps the permit until the reply is in.
        let exchange = self
            .clone()
            .exchange(request.clone(), rate_permit, is_retry);
        let ended = tokio::spawn(async move { (exchange.await, concurrency_permit) }).await;
        let ((reply, asked), _concurrency_permit) = ended.map_err(|_| {
            FailedAttempt(
                Fault::new(Cause::Connection, "the request was abandoned"),
                None,
            )
        })?;
        let result = reply.and_then(|reply| {
            read(&reply).map_err(|fault| in_view_of(request.expect, &reply, fault))
        });
        let result = result.map_err(|fault| self.state.scrub(fault));
        self.progress.count_request();
        self.meter.count_request(match &result {
            Ok(_) => RequestOutcome::Success,
            Err(fault) if fault.cause == Cause::Throttled => RequestOutcome::Throttled,
            Err(fault) if fault.remedy() == Remedy::Retry => RequestOutcome::Failed,
            Err(_) => RequestOutcome::Rejected,
        });
        // Before the permit is free, so that the next in line does not repeat the mistake.
        match &result {
            Err(fault)
                if matches!(request.class, RequestClass::Required | RequestClass::Token)
                    && fault.remedy() == Remedy::StopSource =>
            {
                self.state.halt(fault);
            }
            Err(fault)
                if request.class != RequestClass::ThirdParty && fault.cause == Cause::Throttled =>
            {
                self.throttle()
                    .pause_for(self.config().retry_delay.min(self.config().retry_for));
            }
            _ => {}
        }
        result.map_err(|fault| FailedAttempt(fault, asked))
    }

    /// The reply, and the pause that its headers ask for even if its body never comes.
    async fn exchange(
        self,
        request: Request,
        rate_permit: RatePermit,
        is_retry: bool,
    ) -> (Result<Reply, Fault>, Option<Duration>) {
        let timeout = match request.class {
            RequestClass::Required | RequestClass::Token => self.config().request_timeout,
            RequestClass::Optional | RequestClass::ThirdParty => {
                self.config().request_timeout.min(BRIEF)
            }
        };
        let _in_flight = self.meter.start_request();
        let pending = match self.state.transport.send(&request, timeout, is_retry).await {
            Ok(pending) => pending,
            Err(fault) => return (Err(fault), None),
        };
        drop(rate_permit);
        let asked = pending.pause_asked();
        if let Some(pause) = asked.filter(|_| request.class != RequestClass::ThirdParty) {
            self.throttle().pause_for(pause.min(LONGEST_PAUSE));
        }
        (pending.finish().await, asked)
    }

    async fn wait_for_rate_permit(&self) -> Result<RatePermit, Fault> {
        let joined = Instant::now();
        let _head_of_queue = self.throttle().queue().await;
        self.meter.count_throttled(joined.elapsed());
        loop {
            if let Some(fault) = self.state.halted_by() {
                return Err(fault);
            }
            if !(self.state.holds_lock)() {
                return Err(lock_lost());
            }
            let pause = self.throttle().pause_left();
            if pause > self.config().retry_for {
                return Err(pause_too_long(pause, "the source is paused"));
            }
            if !pause.is_zero() {
                self.meter.count_throttled(pause);
                self.state.permit.release_for(pause).await;
                continue;
            }
            match self.state.throttle.rate_permit() {
                Ok(rate_permit) => return Ok(rate_permit),
                Err(wait) => {
                    self.meter.count_throttled(wait);
                    tokio::time::sleep(wait).await;
                }
            }
        }
    }
}

fn in_view_of(expect: Expect, reply: &Reply, fault: Fault) -> Fault {
    let fault = match (expect, fault.cause, reply.status.as_u16()) {
        (Expect::Promised, Cause::NotFound, 404) => fault
            .into_cause(Cause::PageMissing)
            .map_detail(|detail| format!("a page that was promised is missing: {detail}")),
        // Frameworks refuse in HTML too, and there is no point in asking again.
        (Expect::PerhapsPastEnd, Cause::NotAPage, 400 | 416 | 422) => {
            fault.into_cause(Cause::Rejected)
        }
        _ => fault,
    };
    fault.with_status(reply.status.as_u16())
}

fn pause_too_long(pause: Duration, context: &str) -> Fault {
    let detail = format!(
        "{context}: upstream's Retry-After of {} is more than retry_for allows",
        rough(pause)
    );
    Fault::new(Cause::GaveUp, detail)
        .advise("No request is sent until then, as calling early can get the account suspended")
}

pub fn lock_lost() -> Fault {
    Fault::new(
        Cause::LockLost,
        "the database session that held this source's lock has ended",
    )
}
