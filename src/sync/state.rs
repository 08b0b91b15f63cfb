//! What a process remembers of a source from one lease to the next.

use super::RunReport;
use crate::clock;
use crate::fault::{Cause, Fault};
use crate::http::{RequestMeter, RunProgress, Throttle};
use crate::plan::{Changes, Mode};
use crate::source::{Account, Source};
use crate::store::RunOutcome;
use chrono::{DateTime, TimeDelta, Utc};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

/// How long before a token expires the warnings about it begin.
pub const TOKEN_EXPIRY_WARNING: TimeDelta = TimeDelta::days(30);
/// How long a rejected token is left unused, unless it is replaced or a person asks for a run.
const RETRY_REJECTED_TOKEN_AFTER: Duration = Duration::from_secs(15 * 60);
const WARN_AGAIN_AFTER: Duration = Duration::from_secs(24 * 3600);
/// The endpoint name under which the metrics count the requests that belong to no endpoint.
pub(super) const SERVICE_METER: &str = "service";

/// A configured source, with its rate limit, counters and cached credentials in this process.
pub struct SourceState {
    pub definition: Source,
    pub(super) throttle: Arc<Throttle>,
    /// `meters`, `totals` and `running` are keyed by the endpoint's name.
    meters: BTreeMap<Arc<str>, Arc<RequestMeter>>,
    totals: Mutex<BTreeMap<Arc<str>, RunTotals>>,
    /// The progress of the current runs. The references are weak, so an entry ends with its run.
    running: Mutex<BTreeMap<Arc<str>, Weak<RunProgress>>>,
    credentials: Mutex<Option<CachedCredentials>>,
}

/// The totals of an endpoint's runs since this process began.
#[derive(Default, Clone, Copy)]
pub struct RunTotals {
    pub changes: Changes,
    pub succeeded: u64,
    pub failed: u64,
}

/// An account whose credentials have been read.
#[derive(Clone)]
pub(super) struct OpenAccount {
    pub account: Account,
    /// A digest that is equal for the same credentials at the same service.
    pub fingerprint: u64,
}

/// The account is kept for as long as its credentials stay the same, because it caches what it
/// learns about upstream.
struct CachedCredentials {
    fingerprint: u64,
    account: Account,
    rejection: Option<TokenRejection>,
    /// When the last warning about the token's expiry was logged.
    warned_at: Option<Instant>,
}

struct TokenRejection {
    at: Instant,
    fault: Fault,
}

impl SourceState {
    pub fn new(definition: Source) -> Self {
        let config = &definition.config;
        let default_rate = definition.kind.requests_per_second;
        let names = definition
            .endpoints
            .iter()
            .map(|enabled| enabled.endpoint.name.clone())
            .chain([SERVICE_METER.into()]);
        Self {
            throttle: Arc::new(Throttle::new(
                config.max_concurrency,
                config.max_requests_per_second,
                default_rate,
            )),
            meters: names.map(|name| (name, Arc::default())).collect(),
            totals: Mutex::default(),
            running: Mutex::default(),
            credentials: Mutex::default(),
            definition,
        }
    }

    pub fn name(&self) -> &Arc<str> {
        &self.definition.name
    }

    pub(super) fn meter(&self, endpoint: &str) -> Arc<RequestMeter> {
        self.meters.get(endpoint).cloned().unwrap_or_default()
    }

    /// Returns each endpoint's name and request meter, including those of [`SERVICE_METER`].
    pub fn meters(&self) -> impl Iterator<Item = (&str, &RequestMeter)> {
        self.meters.iter().map(|(name, meter)| (&**name, &**meter))
    }

    /// Returns the number of pages that the endpoint's run has read, and the number known to exist.
    /// Returns `None` if this process is not running the endpoint.
    pub fn progress(&self, endpoint: &str) -> Option<(u64, u64)> {
        Some(self.running.lock().get(endpoint)?.upgrade()?.pages())
    }

    /// Makes this the run whose progress is shown for the endpoint. A delta does not replace a run
    /// that is still going, such as a full read.
    pub(super) fn track_progress(
        &self,
        endpoint: &Arc<str>,
        progress: &Arc<RunProgress>,
        mode: Mode,
    ) {
        if mode == Mode::Full || self.progress(endpoint).is_none() {
            self.running
                .lock()
                .insert(endpoint.clone(), Arc::downgrade(progress));
        }
    }

    pub fn totals(&self, endpoint: &str) -> RunTotals {
        self.totals
            .lock()
            .get(endpoint)
            .copied()
            .unwrap_or_default()
    }

    /// Lets the next run try a token that upstream has rejected.
    pub fn clear_token_rejection(&self) {
        if let Some(credentials) = &mut *self.credentials.lock() {
            credentials.rejection = None;
        }
    }

    /// Reads the credentials again, since their files may have been replaced. Returns the cached
    /// account if they have not changed.
    pub(super) fn account(&self) -> Result<OpenAccount, Fault> {
        let account = self.definition.connector.open()?;
        let fingerprint = account.fingerprint(&self.definition.config);

        let mut credentials = self.credentials.lock();
        credentials.take_if(|cached| cached.fingerprint != fingerprint);
        let cached = credentials.get_or_insert(CachedCredentials {
            fingerprint,
            account,
            rejection: None,
            warned_at: None,
        });
        Ok(OpenAccount {
            account: cached.account.clone(),
            fingerprint,
        })
    }

    /// Returns the fault with which upstream rejected the token, until it is time to try it again.
    pub(super) fn recent_token_rejection(&self) -> Option<Fault> {
        let mut credentials = self.credentials.lock();
        let rejection = &mut credentials.as_mut()?.rejection;
        rejection.take_if(|rejection| rejection.at.elapsed() > RETRY_REJECTED_TOKEN_AFTER);
        rejection.as_ref().map(|rejection| rejection.fault.clone())
    }

    /// Remembers that upstream has rejected the token. Does nothing if the fault has another cause,
    /// or if the credentials with this `fingerprint` have been replaced.
    pub(super) fn note_token_rejection(&self, fingerprint: u64, fault: &Fault) {
        let mut credentials = self.credentials.lock();
        if let Some(cached) = credentials.as_mut()
            && cached.fingerprint == fingerprint
            && matches!(fault.cause, Cause::Token(_))
        {
            cached.rejection = Some(TokenRejection {
                at: Instant::now(),
                fault: fault.clone(),
            });
        }
    }

    /// Logs a warning if the token expires soon, at most once a day.
    pub(super) fn warn_of_expiry(&self, expires_at: DateTime<Utc>) {
        let left = expires_at - clock::now();
        let mut credentials = self.credentials.lock();
        let Some(cached) = credentials.as_mut() else {
            return;
        };

        let has_warned_recently = cached
            .warned_at
            .is_some_and(|at| at.elapsed() <= WARN_AGAIN_AFTER);
        if left > TOKEN_EXPIRY_WARNING || has_warned_recently {
            return;
        }

        cached.warned_at = Some(Instant::now());
        tracing::warn!(
            source = &**self.name(),
            expires_at = %expires_at.format("%F"),
            days_left = left.num_days(),
            "the token expires soon or has expired; download a new one and replace the token file"
        );
    }

    /// Adds a finished run to its endpoint's totals. An unavailable endpoint is not a failure.
    pub(super) fn add_to_totals(&self, report: &RunReport) {
        let mut totals = self.totals.lock();
        let totals = totals.entry(report.endpoint.name.clone()).or_default();
        match &report.result {
            Ok(success) => {
                totals.succeeded += 1;
                totals.changes += success.changes;
            }
            Err(failure) if failure.outcome == RunOutcome::Unavailable => {}
            Err(_) => totals.failed += 1,
        }
    }
}
