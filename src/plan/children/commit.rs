//! Commits the batches of one run.
//!
//! A parent that would lose a row is set aside with its staged pages, until the guard has judged
//! all the losses together. An interrupted run therefore lets no part of a mass removal through.
//! The next run reads those parents again.

use super::ask::{ChildrenRun, CommitNotes, ParentLoss, ParentOutcome, ParentResult};
use crate::plan::checkpoint::ChildrenProgress;
use crate::plan::comparison::Changes;
use crate::plan::unsettled::Unsettled;

/// Staged pages, and what became of the parents that they are for.
pub struct StagedBatch<B> {
    pub batch: B,
    pub results: Vec<ParentResult>,
}

/// Whether a parent that would lose a row is set aside.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnLoss {
    SetAside,
    Commit,
}

/// Commits batches, and keeps the parents that are set aside until the guard has judged them.
pub struct Committer<R: ChildrenRun> {
    /// Each commit records `progress`, `unsettled` and `is_caught_up` in its [`CommitNotes`].
    pub progress: ChildrenProgress,
    pub unsettled: Option<Unsettled>,
    pub is_caught_up: bool,
    /// What the run has written so far.
    pub changes: Changes,
    set_aside: Vec<StagedBatch<R::Batch>>,
}

impl<R: ChildrenRun> Committer<R> {
    pub fn new(progress: ChildrenProgress) -> Self {
        Self {
            progress,
            unsettled: None,
            is_caught_up: false,
            changes: Changes::default(),
            set_aside: Vec::new(),
        }
    }

    /// Commits a batch. If the store cannot hold a row, this halves the batch until it has found
    /// that row's parent, and only that parent fails.
    pub async fn commit(
        &mut self,
        run: &mut R,
        staged: StagedBatch<R::Batch>,
        on_loss: OnLoss,
    ) -> Result<(), R::Error> {
        let mut parts = vec![staged];
        while let Some(mut part) = parts.pop() {
            let Err(error) = self.try_commit(run, &mut part, on_loss).await else {
                continue;
            };
            let Some(reason) = R::rejection(&error) else {
                return Err(error);
            };

            if part.results.len() > 1 {
                let second_half = part.results.split_off(part.results.len() / 2);
                let second_half = split_off(run, &mut part.batch, second_half).await?;
                parts.extend([second_half, part]);
                continue;
            }

            run.discard(part.batch).await?;
            let failed = |result: ParentResult| {
                ParentResult::failed(result.id, ParentOutcome::Failed, reason.clone())
            };
            let results: Vec<_> = part.results.into_iter().map(failed).collect();
            let mut empty = run.new_batch();
            self.write(run, &mut empty, &results, &[]).await?;
        }
        Ok(())
    }

    /// Commits the parents that were set aside and that `passes` accepts. The pages of the other
    /// parents are dropped.
    pub async fn release(
        &mut self,
        run: &mut R,
        passes: impl Fn(&ParentResult) -> bool,
    ) -> Result<(), R::Error> {
        for StagedBatch { mut batch, results } in std::mem::take(&mut self.set_aside) {
            let (passed, held): (Vec<_>, Vec<_>) = results.into_iter().partition(&passes);
            if passed.is_empty() {
                run.discard(batch).await?;
                continue;
            }
            if !held.is_empty() {
                let held = split_off(run, &mut batch, held).await?;
                run.discard(held.batch).await?;
            }

            let staged = StagedBatch {
                batch,
                results: passed,
            };
            self.commit(run, staged, OnLoss::Commit).await?;
        }
        Ok(())
    }

    pub fn has_set_aside(&self) -> bool {
        !self.set_aside.is_empty()
    }

    /// Commits a batch as it is, without setting any parent aside.
    pub async fn write(
        &mut self,
        run: &mut R,
        batch: &mut R::Batch,
        results: &[ParentResult],
        forgotten: &[String],
    ) -> Result<(), R::Error> {
        let notes = CommitNotes {
            progress: self.progress,
            results,
            forgotten,
            unsettled: self.unsettled,
            is_caught_up: self.is_caught_up,
        };
        self.changes += run.commit(batch, notes).await?;
        Ok(())
    }

    async fn try_commit(
        &mut self,
        run: &mut R,
        staged: &mut StagedBatch<R::Batch>,
        on_loss: OnLoss,
    ) -> Result<(), R::Error> {
        if on_loss == OnLoss::SetAside {
            self.set_aside_losses(run, staged).await?;
        }
        self.write(run, &mut staged.batch, &staged.results, &[])
            .await
    }

    /// Sets aside each parent that would lose a row, with its pages and its result. In place of
    /// that result, the batch records the loss.
    async fn set_aside_losses(
        &mut self,
        run: &mut R,
        staged: &mut StagedBatch<R::Batch>,
    ) -> Result<(), R::Error> {
        let groups = run.compare(&mut staged.batch).await?.groups;
        let mut with_losses = Vec::new();
        for result in &mut staged.results {
            let Some(group) = groups.get(&result.id).filter(|group| group.removed > 0) else {
                continue;
            };
            let with_loss = |counts| ParentLoss {
                rows_lost: group.removed,
                rows_gained: group.added,
                ..counts
            };
            let placeholder = ParentResult {
                loss: result.loss.map(with_loss),
                ..ParentResult::new(result.id.clone(), ParentOutcome::SetAside)
            };
            with_losses.push(std::mem::replace(result, placeholder));
        }
        if !with_losses.is_empty() {
            let set_aside = split_off(run, &mut staged.batch, with_losses).await?;
            self.set_aside.push(set_aside);
        }
        Ok(())
    }
}

/// Moves the pages of the parents in `results` out of `batch`, into a batch of their own.
async fn split_off<R: ChildrenRun>(
    run: &mut R,
    batch: &mut R::Batch,
    results: Vec<ParentResult>,
) -> Result<StagedBatch<R::Batch>, R::Error> {
    let ids: Vec<String> = results.iter().map(|result| result.id.clone()).collect();
    Ok(StagedBatch {
        batch: run.split_off(batch, &ids).await?,
        results,
    })
}

impl ParentResult {
    pub(super) fn new(id: String, outcome: ParentOutcome) -> Self {
        Self {
            id,
            outcome,
            error: None,
            digest: None,
            previous: None,
            loss: None,
        }
    }

    pub(super) fn failed(id: String, outcome: ParentOutcome, error: String) -> Self {
        Self {
            error: Some(error),
            ..Self::new(id, outcome)
        }
    }
}
