//! The run of an endpoint that is not a child endpoint. Such a run commits once, at its end.

use super::{FAILURE_STEP_TIMEOUT, RunAttempt};
use crate::plan::{self, RunOptions, StartingPoint};
use crate::store::{Commit, RunEnd, RunStart, RunState};
use crate::sync::execute::ListingExecutor;
use crate::sync::{RunError, RunSuccess};

impl RunAttempt<'_> {
    /// Syncs a top-level endpoint. After a failure, only the staged pages from which a later run
    /// can resume are kept.
    pub(super) async fn sync_listing(
        &mut self,
        mut executor: ListingExecutor<'_>,
        record: &RunStart,
        start: StartingPoint,
    ) -> Result<RunSuccess, RunError> {
        let job = self.job;
        executor.mode = self.mode;
        executor.may_resume = job.may_resume;
        let options = RunOptions {
            method: job.endpoint.method(),
            mode: self.mode,
            parent: self.parent,
            guard: job.removal_guard(self.client.config()),
            may_read_all: job.may_read_all && executor.locks.is_full_read_free(),
            rules: self.rules(),
            start,
        };

        let result = self.decide_and_commit(&mut executor, record, options).await;

        if let Err(error) = &result {
            let diff = &mut executor.diff;
            let clean_up = async {
                if error.invalidates_staging() {
                    diff.clear().await
                } else {
                    diff.staging.suspend().await
                }
            };
            // If this fails, the pages that cannot be resumed are dropped when a lease on the
            // source next ends or begins.
            tokio::time::timeout(FAILURE_STEP_TIMEOUT, clean_up)
                .await
                .ok();
        }
        result
    }

    async fn decide_and_commit(
        &mut self,
        executor: &mut ListingExecutor<'_>,
        record: &RunStart,
        options: RunOptions,
    ) -> Result<RunSuccess, RunError> {
        let is_first_load = options.start == StartingPoint::FirstLoad;
        if is_first_load {
            executor.diff.detect_first_load().await?;
        }

        let decision = plan::decide(executor, options).await;
        self.mode = executor.mode;
        let verdict = match decision? {
            plan::Decision::Commit(verdict) => *verdict,
            plan::Decision::Hold(removal) => {
                return Err(RunError::Held {
                    removal,
                    target: self.target(),
                });
            }
            plan::Decision::Fail(doubt) => return Err(RunError::DoubtfulListing(doubt)),
        };

        // A run must not commit after another run has found that the token is rejected, or is for
        // the wrong location.
        self.lease.account().await?;

        let recorder = self.recorder(record);
        let end = RunEnd {
            corrected: verdict.corrected,
            ..recorder.end(executor.diff.staging.read_at())
        };
        let warnings = end.warnings.all();
        let unsettled = verdict.unsettled.map(|why| why.to_string());
        let commit = Commit {
            unsettled_reason: unsettled.clone(),
            groups: verdict.groups,
            is_baseline: is_first_load,
            ..recorder.commit(verdict.checkpoint, RunState::Succeeded(end))?
        };
        let (changes, rows) = commit.write(&mut executor.diff).await?;

        Ok(RunSuccess {
            changes,
            rows,
            unsettled,
            corrected: verdict.corrected,
            warnings,
        })
    }
}
