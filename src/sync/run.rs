//! The one sync path: choose full or delta, read, repair, guard, commit, and record how it ended.

use super::lease::EndpointLocks;
use super::{Failure, Job, Lease, Report, RunError, Synced, Verification};
use crate::fault::{Cause, Remedy};
use crate::http::Client;
use crate::paging::Stability;
use crate::source::{Counts, Endpoint, Query, Tracking, Upstream};
use crate::store::{Checkpoint, Commit, Destination, GroupCount, Mode, Outcome, RunEnd, RunStart, Staging, Store};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use tokio::sync::MutexGuard;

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
    pub store: &'a Store,
    pub source: &'a str,
    pub upstream: &'a dyn Upstream,
    pub client: Client,
    pub endpoint: &'a Endpoint,
    pub staging: Staging<'a>,
    /// Of the credentials and settings, for a full read that may be resumed.
    pub fingerprint: Option<u64>,
    pub may_resume: bool,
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
    store: &'a Store,
    job: &'a Job,
    client: Client,
    start: Option<RunStart>,
    mode: Mode,
    has_rows: bool,
}

pub(super) async fn sync(lease: &Lease, job: Job, parent: ParentRun) -> Report {
    let (began, client) = (Instant::now(), lease.client(&job.endpoint.name));
    lease.source.show_progress(&job.endpoint.name, client.progress(), job.mode);
    let mut attempt =
        Attempt { lease, store: &lease.store, job: &job, client, start: None, mode: job.mode, has_rows: false };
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
    let checkpoint = lease.store.checkpoint(lease.source.name(), &endpoint.name).await?.unwrap_or_default();
    let has_rows = checkpoint.row_count > 0;
    match compare(lease, endpoint, checkpoint).await {
        Err(error) if error.outcome(has_rows) == Outcome::Unavailable => Ok(None),
        other => other.map(Some),
    }
}

/// Reads everything once and compares. It shares the sync path up to the commit, and has none.
async fn compare(lease: &Lease, endpoint: &Endpoint, checkpoint: Checkpoint) -> Result<Verification, RunError> {
    let mut run = Run::new(lease, endpoint, lease.client(&endpoint.name), checkpoint).await?;
    let verification = async {
        let upstream_moved = if let Tracking::Lookup { parent } = &endpoint.tracking {
            run.look_up(parent).await?;
            false
        } else {
            let (listing, _) = run.read(Query::All).await?;
            run.staging.cover_all();
            listing.stability == Stability::Moved
        };
        let comparison = run.staging.compare().await?;
        let (differences, mirrored_rows) = (comparison.changes, comparison.rows_before);
        Ok(Verification { differences, mirrored_rows, examples: run.staging.examples(EXAMPLES).await?, upstream_moved })
    }
    .await;
    run.staging.clear().await?;
    verification
}

impl Attempt<'_> {
    async fn sync(&mut self, parent: ParentRun) -> Result<Synced, RunError> {
        let (lease, endpoint) = (self.lease, &*self.job.endpoint);
        let stored = self.store.checkpoint(lease.source.name(), &endpoint.name).await?;
        if !stored
            .as_ref()
            .is_some_and(|checkpoint| endpoint.allows_delta(checkpoint.version.is_some(), checkpoint.settled))
        {
            self.mode = Mode::Full;
        }
        // A held removal must be looked at again, not left behind by a delta that cannot see it.
        if self.start.insert(self.store.begin_run(&lease.token, &endpoint.name, self.mode).await?).was_held {
            self.mode = Mode::Full;
        }
        self.has_rows = stored.as_ref().is_some_and(|checkpoint| checkpoint.row_count > 0);

        let is_baseline = stored.is_none();
        let mut run = Run {
            mode: self.mode,
            parent,
            fingerprint: Some(lease.listing_fingerprint()?),
            may_resume: self.job.may_resume,
            ..Run::new(lease, endpoint, self.client.clone(), stored.unwrap_or_default()).await?
        };
        let result = self.gather_and_commit(&mut run, is_baseline).await;
        if let Err(error) = &result {
            let tidied =
                async { if error.spoils_staging() { run.staging.clear().await } else { run.staging.suspend().await } };
            // Otherwise they go when the source next changes hands.
            tokio::time::timeout(RECORD_FAILURE_WITHIN, tidied).await.ok();
        }
        result
    }

    async fn gather_and_commit(&mut self, run: &mut Run<'_>, is_baseline: bool) -> Result<Synced, RunError> {
        if is_baseline {
            run.staging.expect_first_load().await?;
        }
        let gathered = run.gather(self.lease.endpoint_locks(&self.job.endpoint.name)).await;
        self.mode = run.mode;
        let _commit_lock = gathered?;
        if !self.job.allow_mass_delete {
            run.guard_against_mass_removal().await?;
        }
        let Some(start) = &self.start else { return Err(crate::http::lock_lost().into()) };
        let commit = Commit {
            start,
            end: &self.end(),
            checkpoint: run.checkpoint.clone(),
            tallies: run.tallies.as_ref(),
            location: self.lease.account().await?.identity.location(),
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
            let recorded = self.store.fail_run(start, &end, outcome, &message);
            is_recorded = matches!(tokio::time::timeout(RECORD_FAILURE_WITHIN, recorded).await, Ok(Ok(())));
        }
        Failure { outcome, error, is_recorded }
    }

    fn end(&self) -> RunEnd {
        let schedules =
            self.lease.source.definition.endpoint(&self.job.endpoint.name).map(|enabled| &enabled.schedules);
        RunEnd {
            mode: self.mode,
            requests: self.client.progress().requests(),
            due_at: schedules.and_then(|schedules| schedules.next_after(chrono::Utc::now())),
        }
    }
}

impl<'a> Run<'a> {
    async fn new(
        lease: &'a Lease,
        endpoint: &'a Endpoint,
        client: Client,
        checkpoint: Checkpoint,
    ) -> Result<Self, RunError> {
        let group =
            if let Tracking::Counted { parent, .. } = &endpoint.tracking { Some(&*parent.column) } else { None };
        let to = Destination { token: &lease.token, endpoint: &endpoint.name, table: &endpoint.table, group };
        Ok(Self {
            store: &lease.store,
            source: lease.source.name(),
            upstream: &*lease.account().await?.upstream,
            staging: Staging::new(&lease.store, to, checkpoint.row_count),
            fingerprint: None,
            may_resume: false,
            mode: Mode::Full,
            parent: ParentRun::Absent,
            counts: None,
            tallies: None,
            client,
            endpoint,
            checkpoint,
        })
    }

    /// Returns with the lock that must be held until the commit.
    async fn gather<'l>(&mut self, locks: &'l EndpointLocks) -> Result<MutexGuard<'l, ()>, RunError> {
        if let Tracking::Lookup { parent } = &self.endpoint.tracking {
            let (commit_lock, _) = self.lock(locks).await?;
            return self.look_up(parent).await.map(|()| commit_lock);
        }
        while self.mode == Mode::Delta {
            let (commit_lock, _) = self.lock(locks).await?;
            let Some(since) = self.checkpoint.version.clone() else { break };
            match self.gather_delta(since).await {
                Err(RunError::Upstream(fault)) if fault.remedy() == Remedy::FallBack => {
                    tracing::info!(reason = fault.detail(), "falling back to a full fetch");
                }
                other => return other.map(|()| commit_lock),
            }
            drop(commit_lock);
            self.staging.clear().await?;
            if locks.full_read.try_lock().is_ok() {
                break;
            }
            // One is under way, and will leave a new checkpoint to try.
            drop(locks.full_read.lock().await);
        }
        self.mode = Mode::Full;
        self.gather_full(locks).await
    }

    /// Shuts other runs of the endpoint out. Also gives the version to fall back to, if a delta has overtaken this run.
    async fn lock<'l>(&mut self, locks: &'l EndpointLocks) -> Result<(MutexGuard<'l, ()>, Option<String>), RunError> {
        let commit_lock = locks.commit.lock().await;
        self.checkpoint = self.store.checkpoint(self.source, &self.endpoint.name).await?.unwrap_or_default();
        Ok((commit_lock, self.staging.exclude_deltas(self.checkpoint.row_count).await?))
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

    async fn gather_full<'l>(&mut self, locks: &'l EndpointLocks) -> Result<MutexGuard<'l, ()>, RunError> {
        let _full_read = locks.full_read.lock().await;
        let (listing, is_complete, was_resumed) = self.read_whole().await?;
        let (commit_lock, base_version) = self.lock(locks).await?;
        self.checkpoint.settled = is_complete;
        self.checkpoint.full_pages = listing.pages.cast_signed();
        self.checkpoint.counted_version = listing.version.clone().filter(|_| {
            is_complete && base_version.is_none() && matches!(self.endpoint.tracking, Tracking::Sets { .. })
        });
        self.checkpoint.version = base_version.or(listing.version.clone());
        match (&self.endpoint.tracking, listing.version) {
            (Tracking::Counted { parent, count_column }, _) => {
                self.reconcile(parent, count_column, super::counted::Basis::after_full(is_complete)).await?;
            }
            // The first pages may be hours old.
            (Tracking::Upserts, Some(version)) if was_resumed => match self.read(Query::Since(version)).await {
                Err(error) if !error.calls_for(Remedy::FallBack) => return Err(error),
                _ => {}
            },
            _ if is_complete => {}
            _ => drop(self.confirm_absences(None).await?),
        }
        Ok(commit_lock)
    }
}
