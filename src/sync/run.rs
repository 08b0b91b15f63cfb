//! The one sync path: record the start, carry out the plan, commit, and record how it ended.

use super::children;
use super::execute::Executor;
use super::listing::Lister;
use super::{Failure, Job, Lease, Report, RunError, Synced, Verification};
use crate::clock;
use crate::fault::Cause;
use crate::http::Client;
use crate::plan::{
    self, Checkpoint, Method, Mode, Options, ParentRun, Proof, RemovalGuard, Start, Unsettled,
};
use crate::source::Endpoint;
use crate::store::{Commit, Destination, Ending, Outcome, RunEnd, RunStart, Staging, Store};
use chrono::{DateTime, Utc};
use std::time::{Duration, Instant};

const EXAMPLES: usize = 5;
const RECORD_FAILURE_WITHIN: Duration = Duration::from_secs(5);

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
    lease
        .source
        .show_progress(&job.endpoint.name, client.progress(), job.mode);
    let mut attempt = Attempt {
        lease,
        store: &lease.store,
        job: &job,
        client,
        start: None,
        mode: job.mode,
        has_rows: false,
    };
    let result = match lease.while_held(attempt.sync(parent)).await {
        Ok(synced) => Ok(synced),
        Err(error) => Err(attempt.fail(error).await),
    };
    let RunEnd { mode, requests, .. } = attempt.end(None);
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
pub(super) async fn verify(
    lease: &Lease,
    endpoint: &Endpoint,
    is_named: bool,
) -> Result<Option<Verification>, RunError> {
    if let Some(verification) = children::verify(lease, endpoint, is_named, EXAMPLES).await? {
        return Ok(Some(verification));
    }
    let checkpoint = lease.checkpoint(endpoint).await?.unwrap_or_default();
    let has_rows = checkpoint.row_count > 0;
    match compare(lease, endpoint, checkpoint).await {
        Err(error) if error.outcome(has_rows) == Outcome::Unavailable => Ok(None),
        other => other.map(Some),
    }
}

/// Reads everything and compares. It shares the sync path up to the commit, and has none.
async fn compare(
    lease: &Lease,
    endpoint: &Endpoint,
    checkpoint: Checkpoint,
) -> Result<Verification, RunError> {
    let client = lease.client(&endpoint.name);
    let mut executor = executor(lease, endpoint, &client, &checkpoint).await?;
    let verification = async {
        let options = options(endpoint, Start::Rows, Mode::Full);
        let proof = match endpoint.is_lookup() {
            true => plan::decide(&mut executor, options)
                .await
                .map(|_| Proof::Whole)?,
            false => plan::verify(&mut executor, options).await?,
        };
        let comparison = executor.staging.compare().await?;
        let (differences, mirrored_rows) = (comparison.changes, comparison.rows_before);
        let examples = executor.staging.examples(EXAMPLES).await?;
        Ok(Verification {
            differences,
            mirrored_rows,
            examples,
            unproved: if let Proof::Lacking(why) = proof {
                Some(why)
            } else {
                None
            },
        })
    }
    .await;
    executor.staging.clear().await?;
    verification
}

/// With no parent, guard or licence to read more.
fn options(endpoint: &Endpoint, start: Start, mode: Mode) -> Options {
    Options {
        method: endpoint.method(),
        mode,
        start,
        parent: ParentRun::Absent,
        guard: None,
        may_read_whole: false,
        needs_second_look: endpoint.needs_second_look,
        can_confirm: !endpoint.confirm_by.is_empty(),
        spot_checks: endpoint.spot_checks,
        overrules_doubt: false,
    }
}

async fn executor<'a>(
    lease: &'a Lease,
    endpoint: &'a Endpoint,
    client: &'a Client,
    stored: &'a Checkpoint,
) -> Result<Executor<'a>, RunError> {
    let group = endpoint.group().filter(|_| endpoint.counted_by().is_some());
    let holders = if endpoint.method() == Method::Counted {
        endpoint.holders()
    } else {
        Vec::new()
    };
    let to = Destination {
        token: &lease.token,
        endpoint: &endpoint.name,
        table: &endpoint.table,
        group,
        holders,
    };
    Ok(Executor {
        lease,
        lister: Lister {
            upstream: &*lease.account().await?.upstream,
            client,
            endpoint,
            selection: lease.selection(endpoint)?,
            stored,
        },
        staging: Staging::new(&lease.store, to, stored.row_count),
        mode: Mode::Full,
        fingerprint: lease.listing_fingerprint(endpoint)?,
        may_resume: false,
        locks: lease.endpoint_locks(&endpoint.name),
        commit_lock: None,
        full_read_lock: None,
    })
}

impl Attempt<'_> {
    async fn sync(&mut self, parent: ParentRun) -> Result<Synced, RunError> {
        let (lease, job, endpoint) = (self.lease, self.job, &*self.job.endpoint);
        let name = lease.source.name();
        let start =
            |stored: Option<&Checkpoint>, is_held| Start::of(endpoint.method(), stored, is_held);
        let mut stored = lease.checkpoint(endpoint).await?;
        self.mode = start(stored.as_ref(), false).mode(job.mode);
        // Before anything that touches the table, so that a failure there is recorded.
        let was_held = self
            .start
            .insert(
                self.store
                    .begin_run(&lease.token, &endpoint.name, self.mode)
                    .await?,
            )
            .was_held;
        if let Some((rows, expected)) = self
            .store
            .check_rows(name, &endpoint.name, &endpoint.table)
            .await?
        {
            tracing::warn!(
                rows,
                expected,
                "the table does not have its checkpoint's rows, as after a restore, so it is read in full"
            );
            stored = lease.checkpoint(endpoint).await?;
        }
        let start = start(stored.as_ref(), was_held);
        let (stored, client) = (stored.unwrap_or_default(), self.client.clone());
        (self.mode, self.has_rows) = (start.mode(job.mode), stored.row_count > 0);

        if let Some(run) = self
            .start
            .as_ref()
            .and_then(|start| children::Run::new(lease, job, &client, start, self.mode))
        {
            return run.sync(parent, || self.end(None)).await;
        }
        let mut executor = Executor {
            mode: self.mode,
            may_resume: job.may_resume,
            ..executor(lease, endpoint, &client, &stored).await?
        };
        let guard = client
            .config()
            .removal_guard
            .filter(|_| !job.allow_mass_delete);
        let options = Options {
            parent,
            guard: guard.map(|guard| RemovalGuard {
                share: guard.share,
                rows: guard.rows,
            }),
            may_read_whole: job.may_read_whole && executor.locks.full_read.try_lock().is_ok(),
            overrules_doubt: job.allow_mass_delete,
            ..options(endpoint, start, self.mode)
        };
        let result = self.decide_and_commit(&mut executor, options).await;
        if let Err(error) = &result {
            let staging = &mut executor.staging;
            let tidied = async {
                if error.spoils_staging() {
                    staging.clear().await
                } else {
                    staging.suspend().await
                }
            };
            // Otherwise they go when the source next changes hands.
            tokio::time::timeout(RECORD_FAILURE_WITHIN, tidied)
                .await
                .ok();
        }
        result
    }

    async fn decide_and_commit(
        &mut self,
        executor: &mut Executor<'_>,
        options: Options,
    ) -> Result<Synced, RunError> {
        let is_baseline = options.start == Start::FirstLoad;
        if is_baseline {
            executor.staging.expect_first_load().await?;
        }
        let outcome = plan::decide(executor, options).await;
        self.mode = executor.mode;
        let verdict = match outcome? {
            plan::Outcome::Commit(verdict) => *verdict,
            plan::Outcome::Hold { removed, of } => {
                let target = format!("{}/{}", self.lease.source.name(), self.job.endpoint.name);
                return Err(RunError::Held {
                    removed,
                    of,
                    target,
                });
            }
        };
        if let Some(Unsettled::InDoubt(doubt)) = verdict.unsettled
            && doubt.is_short_of_total()
            && self.job.endpoint.has_exact_total
        {
            return Err(RunError::ShortOfTotal(doubt));
        }
        let Some(start) = &self.start else {
            return Err(crate::http::lock_lost().into());
        };
        let (unsettled, location) = (
            verdict.unsettled,
            self.lease.account().await?.identity.location(),
        );
        let end = RunEnd {
            corrected: verdict.corrected,
            ..self.end(executor.staging.read_at())
        };
        let made_for = self.lease.checkpoint_origin(&self.job.endpoint);
        let commit = Commit {
            start,
            ending: Ending::Run(&end),
            verdict,
            location,
            made_for,
            is_baseline,
        };
        let (changes, rows) = executor.staging.commit(commit).await?;
        Ok(Synced {
            changes,
            rows,
            unsettled,
            corrected: end.corrected,
        })
    }

    async fn fail(&self, error: RunError) -> Failure {
        let outcome = error.outcome(self.has_rows);
        let mut is_recorded = false;
        // Without the lock, the job is left due for whichever process has it next.
        if let Some(start) = self
            .start
            .as_ref()
            .filter(|_| error.cause() != Some(Cause::LockLost))
        {
            let (end, message) = (self.end(None), error.to_string());
            let recorded = self.store.fail_run(start, &end, outcome, &message);
            is_recorded = matches!(
                tokio::time::timeout(RECORD_FAILURE_WITHIN, recorded).await,
                Ok(Ok(()))
            );
        }
        Failure {
            outcome,
            error,
            is_recorded,
        }
    }

    fn end(&self, read_at: Option<DateTime<Utc>>) -> RunEnd {
        let read_at = read_at.unwrap_or_else(clock::now);
        let full_read_at = match self.mode {
            Mode::Full => Some(read_at),
            Mode::Delta => self
                .start
                .as_ref()
                .and_then(|start| start.last_full_read_at),
        };
        let schedules = self
            .lease
            .source
            .definition
            .endpoint(&self.job.endpoint.name)
            .map(|enabled| &enabled.schedules);
        RunEnd {
            mode: self.mode,
            requests: self.client.progress().requests(),
            corrected: 0,
            is_beside_daemon: self.job.is_beside_daemon,
            read_at,
            due_at: schedules.and_then(|schedules| schedules.next_after(read_at)),
            full_due_after: schedules
                .zip(full_read_at)
                .and_then(|(it, at)| Some(it.full.next_after(at)? - at)),
        }
    }
}
