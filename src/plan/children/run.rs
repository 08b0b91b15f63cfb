//! One run of children, from its survey to the judgement of its losses.

use super::ask::{
    ChildrenAnswer, ChildrenRun, FailureKind, LoadedParent, ParentOutcome, ParentResult,
    ParentsSummary, RetryMode,
};
use super::batch::{self, BatchSettings, ParentFinding};
use super::commit::{Committer, OnLoss, StagedBatch};
use super::orphans::Orphans;
use super::outcome::{
    ChildrenProblem, FinishedRun, error_if_none_answered, find_problem, result_of,
};
use super::queue::Queue;
use super::start::{ChildrenJob, ChildrenSettings};
use super::survey::{BacklogQueue, Survey};
use crate::plan::ask::TraversalLimit;
use crate::plan::checkpoint::{Checkpoint, ChildrenProgress};
use crate::plan::guard::{Judgement, LossContext, Losses};
use crate::plan::method::Mode;
use crate::plan::proof::ParentTable;
use crate::plan::unsettled::Unsettled;
use std::collections::HashMap;

/// This many parents must fail too before a batch of failures counts as an outage.
const CONTROLS: usize = 3;

/// The guard's judgement of a run's losses.
struct JudgedLosses {
    judgement: Judgement,
    /// The summary that was judged, unless a later commit has made it out of date.
    summary: Option<ParentsSummary>,
}

/// The state of one run of children.
struct ChildrenSync<'r, R: ChildrenRun> {
    run: &'r mut R,
    job: ChildrenJob,
    settings: ChildrenSettings,
    survey: Survey,
    committer: Committer<R>,
    orphans: Orphans,
    /// These parents get another attempt at the end, with all their retries.
    faltered: Queue,
    has_failures: bool,
}

/// Reads and commits the children of every parent that is due. A run that cannot begin returns only
/// its problem, and has written nothing.
pub async fn sync<R: ChildrenRun>(
    run: &mut R,
    job: ChildrenJob,
    settings: ChildrenSettings,
    stored: Option<&Checkpoint>,
) -> Result<Result<FinishedRun, ChildrenProblem>, R::Error> {
    let parent_table = run.read_parent_table().await?;
    if parent_table == ParentTable::NotLoaded {
        return Ok(Err(ChildrenProblem::ParentNotRead));
    }

    let progress = job.progress_from(stored, settings.renewal);
    let survey = Survey::scan(run, job.run, settings, progress.full_read).await?;
    if survey.parents > 0 && survey.parents_with_values == 0 {
        return Ok(Err(ChildrenProblem::NoParentHasValues));
    }

    let chunk_size = settings.sizes.chunk;
    let mut this = ChildrenSync {
        run,
        job,
        settings,
        survey,
        committer: Committer::new(progress),
        orphans: Orphans::new(parent_table, chunk_size),
        faltered: Queue::new(chunk_size),
        has_failures: false,
    };
    this.orphans
        .handle_absent_parents(this.run, &mut this.committer, &mut this.survey.absent)
        .await?;
    let stored_rows = stored.map_or(0, |checkpoint| checkpoint.row_count);
    let rows_before = stored_rows - this.committer.changes.deleted;
    let was_settled = stored.is_none_or(|checkpoint| checkpoint.settled);

    let outage = this.read_backlog().await?;
    let mut judged = None;
    if outage.is_none() {
        this.retry_faltered().await?;
        let looks_for_strays = job.mode_with(progress) == Mode::Full || !was_settled;
        judged = Some(this.judge_losses(rows_before, looks_for_strays).await?);
    }

    // Any parent that is still set aside has not passed the guard, so its pages are dropped.
    this.committer.release(this.run, |_| false).await?;
    this.finish(parent_table, judged, outage).await.map(Ok)
}

impl<R: ChildrenRun> ChildrenSync<'_, R> {
    /// Reads and commits the backlog in batches. Returns the outage, if one ended the work early.
    ///
    /// Each parent gets only a few attempts here, so that a failing parent delays no others.
    async fn read_backlog(&mut self) -> Result<Option<ChildrenProblem>, R::Error> {
        let batch_size = self.settings.sizes.batch_for(self.survey.parents);
        while self.survey.backlog.left() > 0 {
            self.run.expect_parents(self.survey.backlog.left());
            let taken = self
                .survey
                .backlog
                .take(self.run, batch_size, self.settings.sizes.chunk)
                .await?;
            let (parents, origins): (Vec<_>, Vec<_>) = self.load(taken).await?.into_iter().unzip();

            let mut batch = self.run.new_batch();
            let findings = self
                .read(&mut batch, &parents, RetryMode::FewAttemptsWithDeadline)
                .await?;
            // Going backwards keeps the parents in their order at the front of the queues.
            for ((parent, origin), finding) in parents.iter().zip(origins).zip(&findings).rev() {
                if matches!(finding, ParentFinding::NotStarted) {
                    self.survey
                        .backlog
                        .put_back(parent.state.id.clone(), origin);
                }
            }
            let unanswered = error_if_none_answered(&findings);
            self.commit(
                batch,
                &parents,
                findings,
                RetryMode::FewAttemptsWithDeadline,
            )
            .await?;

            if let Some(error) = unanswered
                && self.survey.backlog.left() > 0
                && self.is_upstream_down(&parents).await?
            {
                return Ok(Some(ChildrenProblem::Outage {
                    left: self.survey.backlog.left() + self.faltered.len(),
                    error,
                }));
            }
        }
        Ok(None)
    }

    /// Loads the parents that were taken for a batch, and leaves out those that no longer need to
    /// be read. The children of any that have been deleted are removed.
    async fn load(
        &mut self,
        taken: Vec<(String, BacklogQueue)>,
    ) -> Result<Vec<(LoadedParent, BacklogQueue)>, R::Error> {
        let ids: Vec<String> = taken.iter().map(|(id, _)| id.clone()).collect();
        let loaded = self.run.load_parents(&ids).await?.into_iter();
        let mut loaded: HashMap<String, LoadedParent> = loaded
            .map(|parent| (parent.state.id.clone(), parent))
            .collect();

        let mut wanted = Vec::new();
        let mut absent = Vec::new();
        for (id, origin) in taken {
            let Some(parent) = loaded.get(&id) else {
                continue;
            };
            let outcome = parent.state.outcome_in(self.job.run);
            if outcome == Some(ParentOutcome::SetAside) {
                // The parent's staged pages wait for the guard, and would overwrite anything newer.
                continue;
            }
            if parent.absence.is_some() {
                absent.extend(loaded.remove(&id));
                continue;
            }

            let is_wanted = match origin {
                BacklogQueue::Written => parent.state.has_changed(),
                BacklogQueue::Due(_) => outcome.is_none(),
            };
            if is_wanted && let Some(parent) = loaded.remove(&id) {
                wanted.push((parent, origin));
            }
        }

        self.orphans
            .remove_deleted(self.run, &mut self.committer, absent)
            .await?;
        Ok(wanted)
    }

    /// Returns whether upstream is down, after a whole batch has failed.
    ///
    /// The batch may only be a range of parents that upstream cannot serve. This therefore requests
    /// a few parents from elsewhere, first with a few attempts and then with all their retries.
    async fn is_upstream_down(&mut self, failed: &[LoadedParent]) -> Result<bool, R::Error> {
        let has_not_failed = |id: &&String| failed.iter().all(|parent| parent.state.id != **id);
        let ids: Vec<String> = self
            .survey
            .controls
            .iter()
            .filter(has_not_failed)
            .take(CONTROLS)
            .cloned()
            .collect();
        let controls = self.run.load_parents(&ids).await?;
        let requests: Vec<_> = controls
            .iter()
            .filter(|parent| parent.state.has_values)
            .map(|parent| (parent, TraversalLimit::NONE))
            .collect();
        if requests.is_empty() {
            return Ok(false);
        }

        let is_transient_failure = |answer: &ChildrenAnswer| match answer {
            ChildrenAnswer::Failed(failure) => failure.kind == FailureKind::Transient,
            _ => false,
        };
        for retry_mode in [RetryMode::FewAttempts, RetryMode::AllRetries] {
            let mut batch = self.run.new_batch();
            let answers = self.run.traverse(&mut batch, &requests, retry_mode).await?;
            self.run.discard(batch).await?;
            if !answers.iter().all(is_transient_failure) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Requests the parents that had a transient fault again, with all their retries. It stops
    /// after a batch in which every request has such a fault again.
    async fn retry_faltered(&mut self) -> Result<(), R::Error> {
        while self.faltered.len() > 0 {
            self.run.expect_parents(self.faltered.len());
            let ids = self
                .faltered
                .pop_many(self.run, self.settings.sizes.workers)
                .await?;
            let mut parents = self.run.load_parents(&ids).await?;
            parents.retain(|parent| {
                parent.absence.is_none()
                    && parent.state.outcome_in(self.job.run) == Some(ParentOutcome::Faltered)
            });

            let mut batch = self.run.new_batch();
            let findings = self
                .read(&mut batch, &parents, RetryMode::AllRetries)
                .await?;
            let have_all_failed = error_if_none_answered(&findings).is_some();
            self.commit(batch, &parents, findings, RetryMode::AllRetries)
                .await?;
            if have_all_failed {
                break;
            }
        }
        Ok(())
    }

    async fn read(
        &mut self,
        batch: &mut R::Batch,
        parents: &[LoadedParent],
        retry_mode: RetryMode,
    ) -> Result<Vec<ParentFinding>, R::Error> {
        let batch_settings = BatchSettings {
            rules: self.settings.rules,
            retry_mode,
            parents_with_values: self.survey.parents_with_values,
        };
        batch::read(self.run, batch, parents, batch_settings).await
    }

    /// Commits a batch with a result for each parent that was started, and queues the parents that
    /// had a transient fault for another attempt.
    async fn commit(
        &mut self,
        batch: R::Batch,
        parents: &[LoadedParent],
        findings: Vec<ParentFinding>,
        retry_mode: RetryMode,
    ) -> Result<(), R::Error> {
        let mut results = Vec::new();
        for (parent, finding) in parents.iter().zip(findings) {
            if let ParentFinding::Unproved(why) = finding {
                self.committer.unsettled = Some(why);
            }
            let Some(result) = result_of(parent, finding, retry_mode) else {
                continue;
            };
            if result.outcome == ParentOutcome::Faltered {
                self.faltered.push(self.run, result.id.clone()).await?;
            }
            self.has_failures |= result.outcome == ParentOutcome::Failed;
            results.push(result);
        }
        if results.is_empty() {
            return self.run.discard(batch).await;
        }

        let has_trouble = self.has_failures || self.faltered.len() > 0;
        self.committer.is_caught_up = !has_trouble && !self.survey.backlog.has_changed_parents();
        let on_loss = if self.settings.guard.is_some() {
            OnLoss::SetAside
        } else {
            OnLoss::Commit
        };
        self.committer
            .commit(self.run, StagedBatch { batch, results }, on_loss)
            .await
    }

    /// Has the guard judge the losses, and commits those that pass.
    async fn judge_losses(
        &mut self,
        rows_before: i64,
        looks_for_strays: bool,
    ) -> Result<JudgedLosses, R::Error> {
        let progress = self.committer.progress;
        let summary = self.run.summarise(progress.judged_until_run).await?;
        // A stray row may be the old form of a row that could not be read.
        if looks_for_strays && summary.failed.count == 0 {
            self.orphans.count_strays(self.run).await?;
        }

        let losses = Losses {
            rows: summary.losses.rows + self.orphans.rows,
            ..summary.losses
        };
        let context = LossContext {
            rows_before,
            rows_now: rows_before + self.committer.changes.inserted,
            was_every_parent_requested: summary.requested_since_judged.cast_unsigned()
                >= self.survey.parents,
            have_losses_waited: progress.has_waiting_losses,
        };
        let judgement = match self.settings.guard {
            Some(guard) => guard.judge_losses(losses, context),
            None => Judgement::Pass,
        };
        let has_nothing_to_commit = !self.committer.has_set_aside() && self.orphans.rows == 0;
        if has_nothing_to_commit || matches!(judgement, Judgement::Hold(_)) {
            return Ok(JudgedLosses {
                judgement,
                summary: Some(summary),
            });
        }

        // The losses of a changed parent pass even while those of unchanged parents wait.
        let passes = |result: &ParentResult| {
            let has_parent_changed = result.loss.is_some_and(|loss| loss.has_parent_changed);
            judgement == Judgement::Pass || has_parent_changed
        };
        self.committer.release(self.run, passes).await?;
        self.orphans.release(self.run, &mut self.committer).await?;
        Ok(JudgedLosses {
            judgement,
            summary: None,
        })
    }

    /// Works out the run's final progress and any problem. `judged` is `None` after an outage.
    async fn finish(
        self,
        parent_table: ParentTable,
        judged: Option<JudgedLosses>,
        outage: Option<ChildrenProblem>,
    ) -> Result<FinishedRun, R::Error> {
        let mut progress = self.committer.progress;
        let judgement = judged.as_ref().map(|judged| judged.judgement);
        let summary = match judged.and_then(|judged| judged.summary) {
            Some(summary) => summary,
            None => self.run.summarise(progress.judged_until_run).await?,
        };
        if let Some(judgement) = judgement {
            progress.note_every_parent_requested(self.job.run, judgement);
        }

        let problem = outage.or_else(|| find_problem(judgement, &summary, self.job.parent));
        let unsettled = if summary.unproved.count > 0 {
            self.committer
                .unsettled
                .or(Some(Unsettled::TraversalsDiffer))
        } else if progress.has_waiting_losses {
            Some(Unsettled::LossesWaiting)
        } else if self.orphans.are_some_unproved {
            Some(Unsettled::ParentNotProved)
        } else {
            None
        };

        if problem.is_none() {
            if let Some(full_read) = progress.full_read.take() {
                progress.read_in_full_from_run = full_read.first_run;
            }
            progress.is_complete = parent_table.is_complete() && summary.never_found == 0;
        }
        Ok(FinishedRun {
            progress,
            unsettled,
            unproved: summary.unproved,
            problem,
        })
    }
}

impl ChildrenProgress {
    /// Records that `run` has requested every parent that was due, and how its losses were judged.
    fn note_every_parent_requested(&mut self, run: i64, judgement: Judgement) {
        self.is_first_load = false;
        if let Some(full_read) = &mut self.full_read {
            full_read.has_requested_all = true;
        }
        self.has_waiting_losses = judgement == Judgement::Wait;
        if judgement == Judgement::Pass {
            self.judged_until_run = run;
        }
    }
}
