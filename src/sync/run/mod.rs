//! The steps of every run: record its start, carry out the plan, commit, and record how it ended.

mod children;
mod top_level;

use crate::fault::Cause;
use crate::http::Client;
use crate::paging::PagingParameter;
use crate::plan::{Mode, ParentRun, ProofRules, StartingPoint};
use crate::store::RunStart;
use crate::sync::execute::ListingExecutor;
use crate::sync::execute_children::ChildrenExecutor;
use crate::sync::listing::Lister;
use crate::sync::recorder::RunRecorder;
use crate::sync::{Lease, RunError, RunFailure, RunReport, RunSuccess, SyncJob};
use std::time::{Duration, Instant};

/// The time limit for each step that follows a failure, since the database may be the cause.
const FAILURE_STEP_TIMEOUT: Duration = Duration::from_secs(5);

/// A run in progress. It has what the run's record and report need, even if the run fails.
struct RunAttempt<'a> {
    lease: &'a Lease,
    job: &'a SyncJob,
    client: &'a Client,
    parent: ParentRun,
    /// The actual mode, which becomes `Full` once it is known that a delta will not do.
    mode: Mode,
    /// Whether the mirror had rows for the endpoint when the run began.
    has_rows: bool,
}

/// Runs one job. `parent` says how the run of the parent endpoint ended.
pub(super) async fn sync(lease: &Lease, job: SyncJob, parent: ParentRun) -> RunReport {
    let began = Instant::now();
    let client = lease.client(&job.endpoint.name);
    lease
        .source
        .track_progress(&job.endpoint.name, client.progress(), job.mode);

    let mut attempt = RunAttempt {
        lease,
        job: &job,
        client: &client,
        parent,
        mode: job.mode,
        has_rows: false,
    };
    let mut record = None;
    let result = match lease.run_while_locked(attempt.sync(&mut record)).await {
        Ok(success) => Ok(success),
        Err(error) => Err(attempt.fail(record.as_ref(), error).await),
    };

    RunReport {
        source: lease.source.name().clone(),
        mode: attempt.mode,
        endpoint: job.endpoint,
        requests: client.progress().requests(),
        duration: began.elapsed(),
        result,
    }
}

impl<'a> RunAttempt<'a> {
    /// Does the run. Its record is put in `recorded` as soon as it exists, so that the caller can
    /// record a failure even if this future is dropped.
    async fn sync(&mut self, recorded: &mut Option<RunStart>) -> Result<RunSuccess, RunError> {
        let Self {
            lease, job, client, ..
        } = *self;
        let endpoint = &*job.endpoint;
        let method = endpoint.method();

        // The lock is taken before the run gets its id, so that the ids of these runs are in the
        // order in which they do their work.
        let _only_run = if method.has_one_run_at_a_time() {
            Some(lease.endpoint_locks(&endpoint.name).full_read.lock().await)
        } else {
            None
        };

        // The run is recorded before anything touches the table, so that a failure there is
        // recorded too. Whether the last run was held is not known until then.
        let mut stored = lease.checkpoint(endpoint).await?;
        let was_held = false;
        self.mode = StartingPoint::of(method, stored.as_ref(), was_held).mode(job.mode);
        let record = lease
            .store
            .begin_run(&lease.token, &endpoint.name, self.mode)
            .await?;
        let record = &*recorded.insert(record);

        self.save_local_input().await?;
        if self.void_checkpoint_if_rows_differ().await? {
            stored = lease.checkpoint(endpoint).await?;
        }
        let start = StartingPoint::of(method, stored.as_ref(), record.was_held);
        self.mode = start.mode(job.mode);
        let checkpoint = stored.clone().unwrap_or_default();
        self.has_rows = checkpoint.row_count > 0;

        let paging_parameter = PagingParameter::default();
        let upstream = &*lease.account().await?.upstream;
        let lister = Lister {
            upstream,
            client,
            endpoint,
            stored: &checkpoint,
            paging_parameter: &paging_parameter,
        };
        match ChildrenExecutor::new(lease, lister)? {
            Some(executor) => self.sync_children(executor, record, stored).await,
            None => {
                let executor = ListingExecutor::new(lease, lister)?;
                self.sync_listing(executor, record, start).await
            }
        }
    }

    /// Reads and stores the source's local file, if it has one. This needs no credentials, so an
    /// edit takes effect even while upstream cannot be reached.
    async fn save_local_input(&self) -> Result<(), RunError> {
        let source = &self.lease.source;
        let Some(input) = source.definition.connector.read_local_input() else {
            return Ok(());
        };
        if let Some(problem) = &input.problem
            && self.lease.is_first_to_report_local_input()
        {
            tracing::warn!("{problem}");
        }
        Ok(self
            .lease
            .store
            .save_local_input(source.name(), input.sql, &input.value)
            .await?)
    }

    /// Has the store check the table's number of rows against the checkpoint. Returns whether they
    /// differ, in which case the checkpoint is void and the run has to read everything.
    async fn void_checkpoint_if_rows_differ(&self) -> Result<bool, RunError> {
        let lease = self.lease;
        let endpoint = &self.job.endpoint;
        let mismatch = lease
            .store
            .check_rows(lease.source.name(), &endpoint.name, &endpoint.table)
            .await?;
        let Some(count) = mismatch else {
            return Ok(false);
        };

        tracing::warn!(
            rows = count.found,
            expected = count.expected,
            "the table does not have the number of rows that the last sync left, \
             as after a restore, so the endpoint is read in full"
        );
        Ok(true)
    }

    /// Records a failed run in the database if it can, and returns the failure for the report.
    async fn fail(&self, record: Option<&RunStart>, error: RunError) -> RunFailure {
        let outcome = error.outcome(self.has_rows);

        // A run that has lost the lock records nothing, so the job stays due for the next process
        // that takes the lock.
        let has_lost_lock = error.cause() == Some(Cause::LockLost);
        let mut is_recorded = false;
        if let Some(record) = record
            && !has_lost_lock
        {
            let end = self.recorder(record).end(None);
            let message = error.to_string();
            let write = self.lease.store.fail_run(record, &end, outcome, &message);
            let written = tokio::time::timeout(FAILURE_STEP_TIMEOUT, write).await;
            is_recorded = matches!(written, Ok(Ok(())));
        }

        RunFailure {
            outcome,
            error,
            is_recorded,
        }
    }

    fn rules(&self) -> ProofRules {
        ProofRules {
            overrules_doubt: self.job.allow_mass_delete,
            ..self.job.endpoint.rules
        }
    }

    /// Returns the endpoint's name as it is written on the command line, `SOURCE/ENDPOINT`.
    fn target(&self) -> String {
        format!("{}/{}", self.lease.source.name(), self.job.endpoint.name)
    }

    fn recorder<'r>(&self, start: &'r RunStart) -> RunRecorder<'r>
    where
        'a: 'r,
    {
        RunRecorder {
            lease: self.lease,
            job: self.job,
            client: self.client,
            start,
            mode: self.mode,
        }
    }
}
