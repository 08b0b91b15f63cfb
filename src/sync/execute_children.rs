//! Implements the planner's [`ChildrenRun`] trait with real HTTP and SQL. This file makes no
//! decisions.

use super::listing::Lister;
use super::recorder::RunRecorder;
use super::{Lease, RunError};
use crate::clock;
use crate::plan::children::{
    ChildrenAnswer, ChildrenRun, ChunkId, CommitNotes, LoadedParent, ParentState, ParentsSummary,
    RetryMode, Strays,
};
use crate::plan::{
    Changes, Checkpoint, Comparison, ExampleKeys, ParentTable, Position, Proof, TraversalLimit,
    Unseen, UnseenSearch,
};
use crate::source::Endpoint;
use crate::store::{ChildEndpoint, Commit, Diff, RunState};
use crate::text::{rough_duration, with_commas};
use chrono::{DateTime, Utc};
use std::time::{Duration, Instant};

/// After this long a batch starts no more parents, so that a restart loses under a minute's work.
const MAX_BATCH_DURATION: Duration = Duration::from_secs(40);
const LOG_PROGRESS_EVERY: Duration = Duration::from_secs(30);

/// Does what the planner asks during one run of a child endpoint.
pub(super) struct ChildrenExecutor<'a> {
    lease: &'a Lease,
    lister: Lister<'a>,
    child_endpoint: ChildEndpoint<'a>,
    parent: &'a Endpoint,
    /// This is `None` during `verify`, which writes nothing.
    commit_state: Option<CommitState<'a>>,
    began: Instant,
    logged_progress_at: Instant,
}

/// The state that a run keeps from one commit to the next.
pub(super) struct CommitState<'a> {
    recorder: RunRecorder<'a>,
    /// The checkpoint as the last commit left it.
    pub checkpoint: Checkpoint,
    /// What the run has written so far.
    pub changes: Changes,
    /// The change log has been read up to this id.
    last_change_id: i64,
    /// The number of queue chunks that have been stored, which is also the id of the last chunk.
    chunks: i32,
    /// The next scheduled time. No other run can start while this run lasts, so it has to stand in
    /// for the delta that is due then.
    next_delta_at: Option<DateTime<Utc>>,
}

impl<'a> ChildrenExecutor<'a> {
    /// Returns `None` if the lister's endpoint is not a child endpoint.
    pub fn new(lease: &'a Lease, lister: Lister<'a>) -> Result<Option<Self>, RunError> {
        let endpoint = lister.endpoint;
        let Some((parent_link, parent)) =
            endpoint.table.parent_link.as_ref().zip(endpoint.parent())
        else {
            return Ok(None);
        };
        let child_endpoint = ChildEndpoint {
            token: &lease.token,
            endpoint: &endpoint.name,
            table: &endpoint.table,
            parent_link,
            parent_endpoint: &parent.endpoint.name,
            origin: lease.origin(endpoint)?,
        };
        let now = Instant::now();
        Ok(Some(Self {
            lease,
            lister,
            child_endpoint,
            parent: &parent.endpoint,
            commit_state: None,
            began: now,
            logged_progress_at: now,
        }))
    }

    pub fn child_endpoint(&self) -> ChildEndpoint<'a> {
        self.child_endpoint
    }

    /// Allows the run to commit, starting from `checkpoint`.
    pub async fn begin_writing(
        &mut self,
        recorder: RunRecorder<'a>,
        checkpoint: Checkpoint,
    ) -> Result<(), RunError> {
        let store = &self.lease.store;
        let last_change_id = store
            .begin_queues(self.child_endpoint, recorder.start)
            .await?;
        self.commit_state = Some(CommitState {
            recorder,
            checkpoint,
            changes: Changes::default(),
            last_change_id,
            chunks: 0,
            next_delta_at: recorder.end(None).due_at,
        });
        Ok(())
    }

    /// Returns the state, or an error if `begin_writing` has not been called.
    pub fn commit_state(&mut self) -> Result<&mut CommitState<'a>, RunError> {
        self.commit_state.as_mut().ok_or(RunError::ReadOnly)
    }

    /// Commits `batch`, and updates the run's checkpoint and totals. Returns what was written.
    pub async fn write(
        &mut self,
        batch: &mut Diff<'a>,
        commit: Commit<'_>,
    ) -> Result<Changes, RunError> {
        let commit_state = self.commit_state()?;
        let checkpoint = commit.checkpoint.clone();
        batch.set_rows_before(commit_state.checkpoint.row_count);
        let (changes, row_count) = commit.write(batch).await?;
        commit_state.checkpoint = Checkpoint {
            row_count,
            ..checkpoint
        };
        commit_state.changes += changes;
        Ok(changes)
    }

    /// Logs how many parents have been read, with an estimate of the time that is left.
    fn log_progress(&mut self) {
        let (read, due) = self.lister.client.progress().pages();
        let is_under_way = 0 < read && read < due;
        if self.logged_progress_at.elapsed() < LOG_PROGRESS_EVERY || !is_under_way {
            return;
        }

        self.logged_progress_at = Instant::now();
        let left_per_read = (due - read) as f64 / read as f64;
        let left = rough_duration(self.began.elapsed().mul_f64(left_per_read));
        tracing::info!(
            target: "pagemirror::progress",
            "read the children of {} of {} parents; about {left} left",
            with_commas(read.cast_signed()),
            with_commas(due.cast_signed())
        );
    }
}

impl CommitState<'_> {
    /// Returns the state that a commit records for the run. A run that has passed a scheduled time,
    /// and has read every changed parent, counts as the delta for that time.
    fn state_after(&self, notes: CommitNotes<'_>) -> RunState {
        let has_passed_scheduled_time = self.next_delta_at.is_some_and(|at| at <= clock::now());
        if notes.is_caught_up && has_passed_scheduled_time {
            RunState::CaughtUp(self.recorder.end(None))
        } else {
            RunState::Unfinished
        }
    }
}

impl<'a> ChildrenRun for ChildrenExecutor<'a> {
    type Error = RunError;
    type Batch = Diff<'a>;

    async fn read_parent_table(&mut self) -> Result<ParentTable, RunError> {
        Ok(self.lease.parent_table(self.parent).await?)
    }

    async fn scan_parents(
        &mut self,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<ParentState>, RunError> {
        Ok(self
            .lease
            .store
            .scan_parents(self.child_endpoint, after, limit)
            .await?)
    }

    async fn load_parents(&mut self, ids: &[String]) -> Result<Vec<LoadedParent>, RunError> {
        Ok(self
            .lease
            .store
            .load_parents(self.child_endpoint, ids)
            .await?)
    }

    async fn take_written_parents(&mut self, limit: usize) -> Result<Vec<String>, RunError> {
        let Self {
            lease,
            child_endpoint,
            ..
        } = *self;
        Ok(lease
            .store
            .take_written_parents(
                child_endpoint,
                &mut self.commit_state()?.last_change_id,
                limit,
            )
            .await?)
    }

    async fn find_strays(&mut self, limit: usize) -> Result<Strays, RunError> {
        Ok(self
            .lease
            .store
            .find_strays(self.child_endpoint, limit)
            .await?)
    }

    async fn summarise(&mut self, judged_until: i64) -> Result<ParentsSummary, RunError> {
        Ok(self
            .lease
            .store
            .summarise_parents(self.child_endpoint, judged_until)
            .await?)
    }

    async fn store_chunk(&mut self, ids: Vec<String>) -> Result<ChunkId, RunError> {
        let Self {
            lease,
            child_endpoint,
            ..
        } = *self;
        let commit_state = self.commit_state()?;
        commit_state.chunks += 1;
        let chunk = ChunkId(commit_state.chunks);
        lease
            .store
            .store_chunk(child_endpoint, commit_state.recorder.start, chunk, &ids)
            .await?;
        Ok(chunk)
    }

    async fn take_chunk(&mut self, chunk: ChunkId) -> Result<Vec<String>, RunError> {
        let start = self.commit_state()?.recorder.start;
        Ok(self
            .lease
            .store
            .take_chunk(self.child_endpoint, start, chunk)
            .await?)
    }

    fn new_batch(&mut self) -> Diff<'a> {
        self.lease.diff(self.lister.endpoint, 0)
    }

    async fn traverse(
        &mut self,
        batch: &mut Diff<'a>,
        parents: &[(&LoadedParent, TraversalLimit)],
        retry_mode: RetryMode,
    ) -> Result<Vec<ChildrenAnswer>, RunError> {
        let few_attempts = self.lister.client.clone().with_few_attempts();
        let client = match retry_mode {
            RetryMode::AllRetries => self.lister.client,
            RetryMode::FewAttemptsWithDeadline | RetryMode::FewAttempts => &few_attempts,
        };
        let deadline = match retry_mode {
            RetryMode::FewAttemptsWithDeadline => Some(Instant::now() + MAX_BATCH_DURATION),
            RetryMode::FewAttempts | RetryMode::AllRetries => None,
        };

        let lister = Lister {
            client,
            ..self.lister
        };
        lister.traverse_children(batch, parents, deadline).await
    }

    fn accept(&mut self, batch: &mut Diff<'a>, proof: Proof) {
        batch.accept(proof);
    }

    async fn find_unseen(
        &mut self,
        batch: &mut Diff<'a>,
        search: UnseenSearch,
    ) -> Result<Vec<Unseen>, RunError> {
        Ok(batch.find_unseen(search).await?)
    }

    async fn find_examples(
        &mut self,
        batch: &mut Diff<'a>,
        limit: usize,
    ) -> Result<ExampleKeys, RunError> {
        Ok(batch.find_examples(limit).await?)
    }

    async fn compare(&mut self, batch: &mut Diff<'a>) -> Result<Comparison, RunError> {
        Ok(batch.compare().await?)
    }

    async fn split_off(
        &mut self,
        batch: &mut Diff<'a>,
        parents: &[String],
    ) -> Result<Diff<'a>, RunError> {
        Ok(batch.split_off(parents).await?)
    }

    async fn discard(&mut self, mut batch: Diff<'a>) -> Result<(), RunError> {
        Ok(batch.clear().await?)
    }

    async fn commit(
        &mut self,
        batch: &mut Diff<'a>,
        notes: CommitNotes<'_>,
    ) -> Result<Changes, RunError> {
        let child_endpoint = self.child_endpoint;
        let commit_state = self.commit_state()?;
        let checkpoint = Checkpoint {
            position: Position::Children(notes.progress),
            settled: commit_state.checkpoint.settled && notes.unsettled.is_none(),
            ..commit_state.checkpoint.clone()
        };
        let run_state = commit_state.state_after(notes);
        let next_delta_at = if let RunState::CaughtUp(end) = &run_state {
            end.due_at
        } else {
            commit_state.next_delta_at
        };

        let commit = Commit {
            unsettled_reason: notes.unsettled.map(|why| why.to_string()),
            parents: Some((child_endpoint, notes)),
            is_baseline: notes.progress.is_first_load,
            ..commit_state.recorder.commit(checkpoint, run_state)?
        };
        let changes = self.write(batch, commit).await?;

        // The next scheduled time moves on only after the commit has succeeded.
        self.commit_state()?.next_delta_at = next_delta_at;
        Ok(changes)
    }

    fn rejection(error: &RunError) -> Option<String> {
        if let RunError::Store(error) = error {
            error.rejection()
        } else {
            None
        }
    }

    fn expect_parents(&mut self, left: u64) {
        self.lister.client.progress().expect_more_parents(left);
        self.log_progress();
    }
}
