//! The one sync path: choose full or delta, read, repair, guard, commit, and record how it ended.

use super::{Failure, Job, Lease, Report, RunError, Synced, Verification};
use crate::fault::{Cause, Remedy};
use crate::http::Client;
use crate::paging::Stability;
use crate::source::{Account, Counts, Endpoint, Query, Tracking};
use crate::store::{Checkpoint, Commit, GroupCount, Loading, Mode, Outcome, RunEnd, RunStart, Staging};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

const EXAMPLES: usize = 5;
const RECORD_FAILURE_WITHIN: Duration = Duration::from_secs(5);

/// How the parent endpoint's run in the same batch ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ParentRun {
    /// Its table is as good as a fresh listing.
    Settled,
    Failed,
    /// There was none, or none to rely on.
    Absent,
}

impl ParentRun {
    pub fn of(report: &Report) -> Self {
        match &report.result {
            Ok(synced) if synced.settled => Self::Settled,
            Ok(_) => Self::Absent,
            Err(_) => Self::Failed,
        }
    }
}

/// A run in progress. Each way of tracking changes adds its steps in a file of its own.
pub(super) struct Run<'a> {
    pub lease: &'a Lease,
    pub account: &'a Account,
    pub client: Client,
    pub endpoint: &'a Endpoint,
    pub staging: Staging<'a>,
    pub mode: Mode,
    /// The stored one, until the run moves it on.
    pub checkpoint: Checkpoint,
    pub parent: ParentRun,
    /// For [`Tracking::Counted`].
    pub counts: Option<Counts>,
    pub tallies: Option<BTreeMap<String, GroupCount>>,
}

/// What is known of a run whether or not it succeeds.
struct Attempt<'a> {
    lease: &'a Lease,
    job: Job,
    requests_before: u64,
    start: Option<RunStart>,
    mode: Mode,
    has_rows: bool,
}

pub(super) async fn sync(lease: &Lease, job: Job, parent: ParentRun) -> Report {
    let (began, meter) = (Instant::now(), lease.source.meter(&job.endpoint.name));
    meter.reset_progress();
    let requests_before = meter.all_requests();
    let mut attempt =
        Attempt { lease, job: job.clone(), requests_before, start: None, mode: job.mode, has_rows: false };
    let result = match lease.while_held(attempt.sync(parent)).await {
        Ok(synced) => Ok(synced),
        Err(error) => Err(attempt.fail(error).await),
    };
    let RunEnd { mode, requests, .. } = attempt.end();
    Report {
        source: lease.source.name().clone(),
        endpoint: job.endpoint,
        mode,
        requests,
        duration: began.elapsed(),
        result,
    }
}

/// Gives `None` for an endpoint that is unavailable.
pub(super) async fn verify(lease: &Lease, endpoint: &Endpoint) -> Result<Option<Verification>, RunError> {
    let checkpoint = lease.engine.store.checkpoint(lease.source.name(), endpoint).await?.unwrap_or_default();
    let has_rows = checkpoint.row_count > 0;
    match compare(lease, endpoint, checkpoint).await {
        Err(error) if error.outcome(has_rows) == Outcome::Unavailable => Ok(None),
        other => other.map(Some),
    }
}

/// Reads everything once and compares. It shares the sync path up to the commit, and has none.
async fn compare(lease: &Lease, endpoint: &Endpoint, checkpoint: Checkpoint) -> Result<Verification, RunError> {
    let mut run = Run::new(lease, endpoint, checkpoint, Loading::Staged).await?;
    let upstream_moved = if let Tracking::Lookup { parent } = &endpoint.tracking {
        run.look_up(parent).await?;
        false
    } else {
        let (listing, _) = run.read(Query::All).await?;
        run.staging.cover_all().await?;
        listing.stability == Stability::Moved
    };
    let verification = Verification {
        differences: run.staging.compare().await?,
        examples: run.staging.examples(EXAMPLES).await?,
        mirrored_rows: run.staging.rows_held().await?,
        upstream_moved,
    };
    run.staging.discard().await;
    Ok(verification)
}

impl Attempt<'_> {
    async fn sync(&mut self, parent: ParentRun) -> Result<Synced, RunError> {
        let (lease, endpoint) = (self.lease, &self.job.endpoint.clone());
        let store = &lease.engine.store;
        let stored = store.checkpoint(lease.source.name(), endpoint).await?;
        if !stored.as_ref().is_some_and(|checkpoint| allows_delta(endpoint, checkpoint)) {
            self.mode = Mode::Full;
        }
        // A held removal must be looked at again, not left behind by a delta that cannot see it.
        if self.start.insert(store.begin_run(&lease.claim, endpoint, self.mode).await?).was_held {
            self.mode = Mode::Full;
        }
        self.has_rows = stored.as_ref().is_some_and(|checkpoint| checkpoint.row_count > 0);

        let is_baseline = stored.is_none();
        let loading = if is_baseline { Loading::DirectIfEmpty } else { Loading::Staged };
        let mut run =
            Run { mode: self.mode, parent, ..Run::new(lease, endpoint, stored.unwrap_or_default(), loading).await? };
        let gathered = run.gather().await;
        self.mode = run.mode;
        gathered?;
        if !self.job.allow_mass_delete {
            run.guard_against_mass_removal().await?;
        }

        let Some(start) = &self.start else { return Err(crate::http::lock_lost().into()) };
        let commit = Commit {
            start,
            end: &self.end(),
            checkpoint: run.checkpoint.clone(),
            tallies: run.tallies.as_ref(),
            location: run.account.identity.location(),
            is_baseline,
        };
        let (changes, rows) = run.staging.commit(commit).await?;
        Ok(Synced { changes, rows, settled: run.checkpoint.settled })
    }

    async fn fail(&self, error: RunError) -> Failure {
        let outcome = error.outcome(self.has_rows);
        let mut is_recorded = false;
        // Without the lock, the job is left due for whichever process has it next.
        if let Some(start) = self.start.as_ref().filter(|_| error.cause() != Some(Cause::LockLost)) {
            let (end, message) = (self.end(), error.to_string());
            let recorded = self.lease.engine.store.fail_run(start, &end, outcome, &message);
            is_recorded = matches!(tokio::time::timeout(RECORD_FAILURE_WITHIN, recorded).await, Ok(Ok(())));
        }
        Failure { outcome, error, is_recorded }
    }

    fn end(&self) -> RunEnd {
        let source = &self.lease.source;
        let config = source.definition.endpoints.iter().find(|config| config.endpoint == self.job.endpoint);
        let schedules = config.into_iter().flat_map(|config| [&config.schedules.delta, &config.schedules.full]);
        RunEnd {
            mode: self.mode,
            requests: source.meter(&self.job.endpoint.name).all_requests() - self.requests_before,
            due_at: schedules.filter_map(|schedule| schedule.next_after(chrono::Utc::now())).min(),
        }
    }
}

/// Only a counted endpoint can be repaired in pieces. Any other is read whole until it settles.
fn allows_delta(endpoint: &Endpoint, checkpoint: &Checkpoint) -> bool {
    checkpoint.version.is_some()
        && match &endpoint.tracking {
            Tracking::Whole => false,
            Tracking::Counted { .. } => true,
            Tracking::Upserts | Tracking::Sets { .. } | Tracking::Lookup { .. } => checkpoint.settled,
        }
}

impl<'a> Run<'a> {
    async fn new(
        lease: &'a Lease,
        endpoint: &'a Endpoint,
        checkpoint: Checkpoint,
        loading: Loading,
    ) -> Result<Self, RunError> {
        Ok(Self {
            account: lease.account().await?,
            client: lease.client(&endpoint.name),
            staging: Staging::new(&lease.engine.store, &lease.claim, endpoint, checkpoint.row_count, loading),
            mode: Mode::Full,
            parent: ParentRun::Absent,
            counts: None,
            tallies: None,
            lease,
            endpoint,
            checkpoint,
        })
    }

    async fn gather(&mut self) -> Result<(), RunError> {
        if let Tracking::Lookup { parent } = &self.endpoint.tracking {
            return self.look_up(parent).await;
        }
        if let (Mode::Delta, Some(since)) = (self.mode, self.checkpoint.version.clone()) {
            match self.gather_delta(since).await {
                Err(RunError::Upstream(fault)) if fault.remedy() == Remedy::FallBack => {
                    tracing::info!(reason = fault.detail(), "falling back to a full fetch");
                    self.mode = Mode::Full;
                }
                other => return other,
            }
        }
        self.gather_full().await
    }

    async fn gather_delta(&mut self, since: String) -> Result<(), RunError> {
        let listing = self.read_delta(&since).await?;
        let has_moved_on = listing.version.as_ref() != Some(&since);
        self.checkpoint.version = listing.version.or(Some(since));
        self.checkpoint.settled = listing.stability != Stability::Moved;
        match &self.endpoint.tracking {
            Tracking::Counted { parent, count_column } => {
                let basis = super::counted::Basis::after_delta(listing.stability, has_moved_on);
                self.reconcile(parent, count_column, basis).await
            }
            Tracking::Sets { group } => self.replace_sets(group).await,
            Tracking::Whole | Tracking::Upserts | Tracking::Lookup { .. } => Ok(()),
        }
    }

    async fn gather_full(&mut self) -> Result<(), RunError> {
        let (listing, is_complete) = self.read_whole().await?;
        self.checkpoint.settled = is_complete;
        self.checkpoint.full_pages = listing.pages.cast_signed();
        self.checkpoint.counted_version =
            listing.version.clone().filter(|_| is_complete && matches!(self.endpoint.tracking, Tracking::Sets { .. }));
        self.checkpoint.version = listing.version;
        match &self.endpoint.tracking {
            Tracking::Counted { parent, count_column } => {
                self.reconcile(parent, count_column, super::counted::Basis::after_full(is_complete)).await
            }
            _ if is_complete => Ok(()),
            _ => self.confirm_absences(None).await.map(drop),
        }
    }
}
