//! What a process remembers of a source from one lease to the next.

use super::Report;
use crate::clock;
use crate::fault::{Cause, Fault};
use crate::http::{Meter, Progress, Throttle};
use crate::plan::Mode;
use crate::source::{Account, Source};
use crate::store::{Changes, Outcome};
use chrono::{DateTime, TimeDelta, Utc};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

/// How far ahead a token's expiry is warned of.
pub const TOKEN_WARNING: TimeDelta = TimeDelta::days(30);
/// A refused token is left alone this long, unless it is replaced or a person asks.
const DEAD_TOKEN_REST: Duration = Duration::from_secs(15 * 60);
const WARN_AGAIN_AFTER: Duration = Duration::from_secs(24 * 3600);
/// The meter of requests that belong to no endpoint.
pub(super) const SERVICE: &str = "service";

pub struct SourceState {
    pub definition: Source,
    pub(super) throttle: Arc<Throttle>,
    meters: BTreeMap<Arc<str>, Arc<Meter>>,
    totals: Mutex<BTreeMap<Arc<str>, Totals>>,
    running: Mutex<BTreeMap<Arc<str>, Weak<Progress>>>,
    credentials: Mutex<Option<Credentials>>,
}

/// An endpoint's runs in this process.
#[derive(Default, Clone, Copy)]
pub struct Totals {
    pub changes: Changes,
    pub succeeded: u64,
    pub failed: u64,
}

/// Kept while the files stay the same, as the account caches what it learns of upstream.
struct Credentials {
    fingerprint: u64,
    account: Account,
    refused: Option<(Instant, Fault)>,
    warned_at: Option<Instant>,
}

impl SourceState {
    pub fn new(definition: Source) -> Self {
        let (config, default_rate) = (&definition.config, definition.kind.requests_per_second);
        let names = definition
            .endpoints
            .iter()
            .map(|enabled| enabled.endpoint.name.clone())
            .chain([SERVICE.into()]);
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

    pub(super) fn meter(&self, endpoint: &str) -> Arc<Meter> {
        self.meters.get(endpoint).cloned().unwrap_or_default()
    }

    pub fn meters(&self) -> impl Iterator<Item = (&str, &Meter)> {
        self.meters.iter().map(|(name, meter)| (&**name, &**meter))
    }

    /// Pages read by the endpoint's run in this process, and pages known to exist.
    pub fn progress(&self, endpoint: &str) -> Option<(u64, u64)> {
        Some(self.running.lock().get(endpoint)?.upgrade()?.pages())
    }

    /// A delta beside a full read does not displace it.
    pub(super) fn show_progress(&self, endpoint: &Arc<str>, progress: &Arc<Progress>, mode: Mode) {
        if mode == Mode::Full || self.progress(endpoint).is_none() {
            self.running
                .lock()
                .insert(endpoint.clone(), Arc::downgrade(progress));
        }
    }

    pub fn totals(&self, endpoint: &str) -> Totals {
        self.totals
            .lock()
            .get(endpoint)
            .copied()
            .unwrap_or_default()
    }

    /// Lets the next run try a token that upstream has refused.
    pub fn clear_token_refusal(&self) {
        if let Some(credentials) = &mut *self.credentials.lock() {
            credentials.refused = None;
        }
    }

    /// The credentials as they are on disk now, and their fingerprint.
    pub(super) fn account(&self) -> Result<(Account, u64), Fault> {
        let account = self.definition.connector.open()?;
        let fingerprint = account.fingerprint(&self.definition.config);
        let mut credentials = self.credentials.lock();
        credentials.take_if(|known| known.fingerprint != fingerprint);
        let known = credentials.get_or_insert(Credentials {
            fingerprint,
            account,
            refused: None,
            warned_at: None,
        });
        Ok((known.account.clone(), fingerprint))
    }

    pub(super) fn recent_refusal(&self) -> Option<Fault> {
        let mut credentials = self.credentials.lock();
        let refused = &mut credentials.as_mut()?.refused;
        refused.take_if(|(at, _)| at.elapsed() > DEAD_TOKEN_REST);
        refused.as_ref().map(|(_, fault)| fault.clone())
    }

    pub(super) fn note_refusal(&self, fingerprint: u64, fault: &Fault) {
        let mut credentials = self.credentials.lock();
        if let (Some(known), Cause::Token(_)) = (
            credentials
                .as_mut()
                .filter(|known| known.fingerprint == fingerprint),
            fault.cause,
        ) {
            known.refused = Some((Instant::now(), fault.clone()));
        }
    }

    pub(super) fn warn_of_expiry(&self, expires_at: DateTime<Utc>) {
        let left = expires_at - clock::now();
        let mut credentials = self.credentials.lock();
        let Some(known) = credentials.as_mut() else {
            return;
        };
        if left <= TOKEN_WARNING
            && known
                .warned_at
                .is_none_or(|at| at.elapsed() > WARN_AGAIN_AFTER)
        {
            known.warned_at = Some(Instant::now());
            tracing::warn!(
                source = &**self.name(),
                expires_at = %expires_at.format("%F"),
                days_left = left.num_days(),
                "the token expires soon or has expired; download a new one and replace the token file"
            );
        }
    }

    pub(super) fn count(&self, report: &Report) {
        let mut totals = self.totals.lock();
        let totals = totals.entry(report.endpoint.name.clone()).or_default();
        match &report.result {
            Ok(synced) => {
                totals.succeeded += 1;
                totals.changes += synced.changes;
            }
            Err(failure) => totals.failed += u64::from(failure.outcome != Outcome::Unavailable),
        }
    }
}
