//! The run of a child endpoint, which has a listing for each row of its parent endpoint.

use super::RunAttempt;
use crate::clock;
use crate::fault::Cause;
use crate::plan::children::{self, ChildrenRun, ChildrenSettings, FinishedRun, Sizes};
use crate::plan::{Checkpoint, Position};
use crate::store::{Commit, RunStart, RunState};
use crate::sync::execute_children::ChildrenExecutor;
use crate::sync::recorder::RunRecorder;
use crate::sync::report::{describe_parents, parents_left};
use crate::sync::{RunError, RunSuccess};
use chrono::DateTime;

impl<'a> RunAttempt<'a> {
    /// Syncs a child endpoint. The plan commits each batch of parents as it goes.
    pub(super) async fn sync_children<'r>(
        &mut self,
        mut executor: ChildrenExecutor<'r>,
        record: &'r RunStart,
        stored: Option<Checkpoint>,
    ) -> Result<RunSuccess, RunError>
    where
        'a: 'r,
    {
        let child_endpoint = executor.child_endpoint();
        let settings = ChildrenSettings {
            renewal: child_endpoint.parent_link.renewal,
            rules: self.rules(),
            guard: self.job.removal_guard(self.client.config()),
            sizes: Sizes::new(self.client.config().max_concurrency),
        };
        let job = self.children_job(record, stored.as_ref());
        self.mode = job.mode_with(job.progress_from(stored.as_ref(), settings.renewal));

        let recorder = self.recorder(record);
        let checkpoint = stored.clone().unwrap_or(Checkpoint {
            settled: true,
            ..Checkpoint::default()
        });
        executor.begin_writing(recorder, checkpoint).await?;

        let finished = children::sync(&mut executor, job, settings, stored.as_ref())
            .await
            .map_err(|error| self.with_parents_left(error))?
            .map_err(|problem| {
                RunError::from_children_problem(problem, child_endpoint, self.target())
            })?;
        self.commit_end_of_children(&mut executor, recorder, finished, stored.as_ref())
            .await
    }

    fn children_job(
        &self,
        record: &RunStart,
        stored: Option<&Checkpoint>,
    ) -> children::ChildrenJob {
        children::ChildrenJob {
            run: record.id,
            began_at: clock::now().timestamp(),
            mode: self.mode,
            is_forced: !self.job.may_resume,
            is_named: self.job.is_named,
            is_next_full_read_due: stored.is_some_and(|stored| self.is_next_full_read_due(stored)),
            parent: self.parent,
        }
    }

    /// Makes the run's last commit, which has the final checkpoint and no rows. If the plan found a
    /// problem, the checkpoint is still committed, and the problem is returned as an error.
    async fn commit_end_of_children<'r>(
        &self,
        executor: &mut ChildrenExecutor<'r>,
        recorder: RunRecorder<'r>,
        finished: FinishedRun,
        stored: Option<&Checkpoint>,
    ) -> Result<RunSuccess, RunError> {
        let FinishedRun {
            progress,
            unsettled,
            unproved,
            problem,
        } = finished;
        let unsettled = unsettled.map(|why| match unproved.count {
            0 => why.to_string(),
            _ => format!("for the children of {}, {why}", describe_parents(&unproved)),
        });

        let checkpoint = Checkpoint {
            position: Position::Children(progress),
            settled: unsettled.is_none(),
            ..executor.commit_state()?.checkpoint.clone()
        };
        let run_state = if problem.is_none() {
            RunState::Succeeded(recorder.end(None))
        } else {
            RunState::Unfinished
        };
        let commit = Commit {
            unsettled_reason: unsettled.clone(),
            is_baseline: stored.is_none(),
            ..recorder.commit(checkpoint, run_state)?
        };
        let mut empty_batch = executor.new_batch();
        executor.write(&mut empty_batch, commit).await?;

        if let Some(problem) = problem {
            return Err(RunError::from_children_problem(
                problem,
                executor.child_endpoint(),
                self.target(),
            ));
        }
        let commit_state = executor.commit_state()?;
        Ok(RunSuccess {
            changes: commit_state.changes,
            rows: commit_state.checkpoint.row_count,
            unsettled,
            corrected: 0,
            warnings: self.client.progress().listing_warnings(),
        })
    }

    /// Returns whether the checkpoint has an unfinished full read, and the scheduled time of the
    /// next full read has passed since it began.
    fn is_next_full_read_due(&self, stored: &Checkpoint) -> bool {
        let Position::Children(progress) = stored.position else {
            return false;
        };
        let began = progress
            .full_read
            .and_then(|read| DateTime::from_timestamp(read.began_at, 0));
        let definition = &self.lease.source.definition;
        let enabled = definition.endpoint(&self.job.endpoint.name);

        let next = enabled
            .zip(began)
            .and_then(|(enabled, began)| enabled.schedules.full.next_after(began));
        next.is_some_and(|next| next <= clock::now())
    }

    /// Adds the number of unread parents to the error, if the client gave up. A pause that is too
    /// long to wait for ends the run as an outage does, so the two messages give the same facts.
    fn with_parents_left(&self, error: RunError) -> RunError {
        let (read, due) = self.client.progress().pages();
        match error {
            RunError::Upstream(fault) if fault.cause == Cause::GaveUp && read < due => {
                let left = parents_left(due - read);
                fault
                    .map_detail(|detail| format!("{detail}; {left}"))
                    .into()
            }
            other => other,
        }
    }
}
