//! The client through which every request of a source is sent. It waits for the source's limits,
//! retries what may succeed later, and stops all requests after a fault that affects the source.

use super::blocking::process_reply;
use super::retry::{
    AttemptLimit, MAX_PAUSE, OPTIONAL_TIME_LIMIT, Retries, RetryDecision, pause_too_long,
};
use super::throttle::RatePermit;
use super::transport::ConnectionUse;
use super::{
    Expect, KnownSecrets, Reply, Request, RequestClass, RequestMeter, RequestOutcome, RunProgress,
    SourcePermit, Throttle, Transport,
};
use crate::config::SourceConfig;
use crate::fault::{Cause, Fault, Remedy};
use crate::text::one_line;
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Semaphore;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

/// The state that all requests of a source share while this process has its lease.
pub struct ClientState {
    pub config: Arc<SourceConfig>,
    pub transport: Transport,
    pub throttle: Arc<Throttle>,
    pub permit: SourcePermit,
    /// These are redacted from faults and records, because upstream may repeat them.
    pub secrets: KnownSecrets,
    /// Returns whether this process still holds the source's lock. No request is sent otherwise.
    pub holds_lock: Box<dyn Fn() -> bool + Send + Sync>,
    pub halt: Halt,
}

/// Stops all requests of a source after a fault that would fail each of them.
#[derive(Default)]
pub struct Halt {
    /// The first fault that stopped the source.
    fault: Mutex<Option<Fault>>,
    /// Cancelled when `fault` is set, to end the requests that are waiting.
    signal: CancellationToken,
}

/// Sends the requests of one run, and counts them. The clients of a source share its limits.
#[derive(Clone)]
pub struct Client {
    state: Arc<ClientState>,
    meter: Arc<RequestMeter>,
    progress: Arc<RunProgress>,
    /// The most requests that this client may send. `u64::MAX` means that there is no limit.
    budget: u64,
    has_few_attempts: bool,
    /// Whether a fault may quote upstream's explanation.
    quotes_replies: bool,
}

struct FailedAttempt {
    fault: Fault,
    /// How long upstream asked us to wait, if it did.
    pause_asked: Option<Duration>,
}

impl From<Fault> for FailedAttempt {
    fn from(fault: Fault) -> Self {
        Self {
            fault,
            pause_asked: None,
        }
    }
}

impl ClientState {
    /// Returns the fault that stopped the source, if it has been stopped.
    pub fn halted_by(&self) -> Option<Fault> {
        self.halt.fault.lock().clone()
    }

    /// Stops the source. Its waiting and later requests fail with the first fault given here.
    pub fn halt(&self, fault: &Fault) {
        self.halt.fault.lock().get_or_insert_with(|| fault.clone());
        self.halt.signal.cancel();
    }

    /// Removes the source's secrets from the fault's text, and shortens the text to one line.
    fn redact(&self, fault: Fault) -> Fault {
        fault.map_detail(|detail| one_line(&self.secrets.redactor().message(&detail), 500))
    }
}

impl Client {
    pub fn new(state: Arc<ClientState>, meter: Arc<RequestMeter>) -> Self {
        Self {
            state,
            meter,
            progress: Arc::default(),
            budget: u64::MAX,
            has_few_attempts: false,
            quotes_replies: true,
        }
    }

    /// Returns a client for requests that belong to no source, and so share no limits.
    pub async fn standalone(
        config: SourceConfig,
        transport: Transport,
        secrets: KnownSecrets,
    ) -> Self {
        let requests_per_second = 10.0;
        let state = ClientState {
            throttle: Arc::new(Throttle::new(
                config.max_concurrency,
                None,
                requests_per_second,
            )),
            config: Arc::new(config),
            transport,
            permit: SourcePermit::take(&Arc::new(Semaphore::new(1))).await,
            secrets,
            holds_lock: Box::new(|| true),
            halt: Halt::default(),
        };
        Self::new(Arc::new(state), Arc::default())
    }

    /// Returns a client whose faults leave out upstream's explanation, which may name the account.
    pub fn without_quotations(self) -> Self {
        Self {
            quotes_replies: false,
            ..self
        }
    }

    /// Returns a client that sends at most `budget` requests, including retries, and gives each
    /// request only a few attempts. Requests that are sent in parallel can exceed the budget.
    pub fn with_budget(self, budget: u64) -> Self {
        Self { budget, ..self }
    }

    /// Returns a client that gives up after a few attempts, unless upstream is throttling it.
    pub fn with_few_attempts(self) -> Self {
        Self {
            has_few_attempts: true,
            ..self
        }
    }

    pub fn config(&self) -> &SourceConfig {
        &self.state.config
    }

    pub fn secrets(&self) -> &KnownSecrets {
        &self.state.secrets
    }

    pub fn throttle(&self) -> &Throttle {
        &self.state.throttle
    }

    pub fn progress(&self) -> &Arc<RunProgress> {
        &self.progress
    }

    /// Sends `request` until `read` accepts a reply, a fault cannot be retried, or the time for
    /// retries is up.
    pub async fn fetch<T: Send>(
        &self,
        request: Request,
        read: impl Fn(&Reply) -> Result<T, Fault> + Send + Sync,
    ) -> Result<T, Fault> {
        self.fetch_authorised(request, || async { Ok(HeaderMap::new()) }, read)
            .await
    }

    /// Works like [`Self::fetch`], but calls `authorise` before each attempt for more headers.
    pub(super) async fn fetch_authorised<T: Send, F: Future<Output = Result<HeaderMap, Fault>>>(
        &self,
        request: Request,
        authorise: impl Fn() -> F,
        read: impl Fn(&Reply) -> Result<T, Fault> + Send + Sync,
    ) -> Result<T, Fault> {
        let may_leave_origin = matches!(
            request.class,
            RequestClass::ThirdParty | RequestClass::Token
        );
        if !may_leave_origin && request.url.origin() != self.config().base_url.origin() {
            return Err(Fault::new(
                Cause::UnusableReply,
                "upstream links to another origin, so the link was not followed",
            ));
        }

        let halted = self.state.halt.signal.cancelled();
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
        let limit = self.attempt_limit(request.class);
        let mut retries = Retries::new(self.config(), request.class, limit);
        loop {
            if self.progress.requests() >= self.budget {
                return Err(Fault::new(Cause::GaveUp, "no more requests may be sent"));
            }

            request.headers.extend(authorise().await?);
            let FailedAttempt { fault, pause_asked } =
                match self.attempt(&request, read, &mut retries.first_sent).await {
                    Ok(value) => return Ok(value),
                    Err(failed) => failed,
                };

            let wait = match retries.after_failure(&fault, pause_asked) {
                RetryDecision::GiveUp(fault) => return Err(fault),
                RetryDecision::RetryAtOnce => continue,
                RetryDecision::RetryAfter(wait) => wait,
            };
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

    fn attempt_limit(&self, class: RequestClass) -> AttemptLimit {
        // A probe has a small budget, which one failing request must not use up.
        let has_budget = self.budget < u64::MAX;
        if class == RequestClass::Optional || has_budget {
            AttemptLimit::Few
        } else if self.has_few_attempts {
            AttemptLimit::FewUnlessThrottled
        } else {
            AttemptLimit::Unlimited
        }
    }

    /// Waits for the source's limits, sends `request` once and reads the reply. Sets `first_sent`
    /// if this is the first attempt.
    async fn attempt<T: Send>(
        &self,
        request: &Request,
        read: &(impl Fn(&Reply) -> Result<T, Fault> + Sync),
        first_sent: &mut Option<Instant>,
    ) -> Result<T, FailedAttempt> {
        self.state.permit.regain().await;
        let concurrency_permit = self.throttle().concurrency_permit().await;
        let rate_permit = self.wait_for_rate_permit().await?;

        // A retry opens a new connection, because the old one may lead to a server that has moved.
        let connection = match first_sent {
            None => ConnectionUse::Pooled,
            Some(_) => ConnectionUse::New,
        };
        first_sent.get_or_insert_with(Instant::now);

        // Upstream keeps working on a request even if its run has failed. The exchange is therefore
        // a task that outlives its caller, and keeps the permit until the reply has arrived.
        let exchange = self
            .clone()
            .exchange(request.clone(), rate_permit, connection);
        let task = tokio::spawn(async move { (exchange.await, concurrency_permit) });
        let ((reply, pause_asked), _concurrency_permit) = task
            .await
            .map_err(|_| Fault::new(Cause::Connection, "the request was abandoned"))?;

        let result = reply.and_then(|mut reply| {
            self.progress.note_reply_size(reply.size());
            if self.quotes_replies {
                reply.allow_quoting(self.secrets().redactor());
            }
            process_reply(reply.size(), || read(&reply))
                .map_err(|fault| apply_expectation(request.expect, &reply, fault))
        });
        let result = result.map_err(|fault| self.state.redact(fault));
        self.count_attempt(request.class, &result);

        // This happens before the permit is released, so that the next request in the queue is not
        // sent only to fail in the same way.
        if let Err(fault) = &result {
            self.halt_or_pause_source(request.class, fault);
        }
        result.map_err(|fault| FailedAttempt { fault, pause_asked })
    }

    fn count_attempt<T>(&self, class: RequestClass, result: &Result<T, Fault>) {
        self.progress.count_request();
        if result.is_ok() && class == RequestClass::Required {
            self.progress.note_token_worked();
        }
        self.meter.count_request(match result {
            Ok(_) => RequestOutcome::Success,
            Err(fault) if fault.cause == Cause::Throttled => RequestOutcome::Throttled,
            Err(fault) if fault.remedy() == Remedy::Retry => RequestOutcome::Failed,
            Err(_) => RequestOutcome::Rejected,
        });
    }

    /// Stops or pauses the whole source if its other requests would meet the same fault.
    fn halt_or_pause_source(&self, class: RequestClass, fault: &Fault) {
        let is_essential = matches!(class, RequestClass::Required | RequestClass::Token);
        if is_essential && fault.remedy() == Remedy::StopSource {
            self.state.halt(fault);
        } else if class != RequestClass::ThirdParty && fault.cause == Cause::Throttled {
            let config = self.config();
            self.throttle()
                .pause_for(config.retry_delay.min(config.retry_for));
        }
    }

    /// Sends `request` and receives the whole reply. Also returns the pause that the reply's
    /// headers ask for, which applies even if the body never arrives.
    async fn exchange(
        self,
        request: Request,
        rate_permit: RatePermit,
        connection: ConnectionUse,
    ) -> (Result<Reply, Fault>, Option<Duration>) {
        let timeout = match request.class {
            RequestClass::Required | RequestClass::Token => self.config().request_timeout,
            RequestClass::Optional | RequestClass::ThirdParty => {
                self.config().request_timeout.min(OPTIONAL_TIME_LIMIT)
            }
        };

        let _in_flight = self.meter.start_request();
        let pending = match self
            .state
            .transport
            .send(&request, timeout, connection)
            .await
        {
            Ok(pending) => pending,
            Err(fault) => return (Err(fault), None),
        };
        drop(rate_permit);

        let pause_asked = pending.pause_asked();
        if let Some(pause) = pause_asked
            && request.class != RequestClass::ThirdParty
        {
            self.throttle().pause_for(pause.min(MAX_PAUSE));
        }
        let reply = pending.finish(self.config().max_reply_size).await;
        (reply, pause_asked)
    }

    /// Waits until any pause is over and the rate limit allows a request. Fails if the source has
    /// been stopped, has lost its lock, or is paused for longer than `retry_for`.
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

/// Corrects a fault's cause in the light of what was expected of the page, and adds the status.
fn apply_expectation(expect: Expect, reply: &Reply, fault: Fault) -> Fault {
    let fault = match (expect, fault.cause, reply.status.as_u16()) {
        (Expect::Promised, Cause::NotFound, 404) => fault
            .with_cause(Cause::PageMissing)
            .map_detail(|detail| format!("a page that should exist is missing: {detail}")),
        // A web framework may reject a page number in HTML. A retry would get the same answer.
        (Expect::PerhapsPastEnd, Cause::NotAPage, 400 | 416 | 422) => {
            fault.with_cause(Cause::Rejected)
        }
        _ => fault,
    };
    fault.with_status(reply.status.as_u16())
}

pub fn lock_lost() -> Fault {
    Fault::new(
        Cause::LockLost,
        "the database session that held this source's lock has ended",
    )
}
