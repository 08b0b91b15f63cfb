//! Removes the children whose parent has gone.
//!
//! If the parent's own row was deleted, its endpoint's guard has already judged that removal, and
//! the children go at once. A parent can also be absent without having been deleted, as after its
//! endpoint was renamed. No guard has seen that, so its children count among the run's losses.

use super::ask::{ChildrenRun, LoadedParent};
use super::commit::Committer;
use super::queue::Queue;
use crate::plan::proof::{self, ParentTable};
use crate::plan::scope::Scope;

/// The children without a parent that one run has found.
pub struct Orphans {
    table: ParentTable,
    chunk_size: usize,
    /// The absent parents whose children wait for the guard.
    unjudged: Queue,
    /// The number of rows that wait for the guard.
    pub rows: i64,
    /// Some rows belong to no known parent, are proved gone, and wait for the guard.
    has_strays: bool,
    /// Some rows have no parent, but nothing proves that their parent has gone.
    pub are_some_unproved: bool,
}

impl Orphans {
    pub fn new(table: ParentTable, chunk_size: usize) -> Self {
        Self {
            table,
            chunk_size,
            unjudged: Queue::new(chunk_size),
            rows: 0,
            has_strays: false,
            are_some_unproved: false,
        }
    }

    /// Goes through the parents that the survey found absent. It removes the children of deleted
    /// parents, and queues the other parents that are proved gone for the guard.
    pub async fn handle_absent_parents<R: ChildrenRun>(
        &mut self,
        run: &mut R,
        committer: &mut Committer<R>,
        absent: &mut Queue,
    ) -> Result<(), R::Error> {
        while absent.len() > 0 {
            let ids = absent.pop_many(run, self.chunk_size).await?;
            let parents = run.load_parents(&ids).await?;
            let (deleted, others): (Vec<_>, Vec<_>) = parents.into_iter().partition(needs_no_guard);
            self.remove(run, committer, &deleted).await?;

            for parent in others {
                let Some(absence) = parent.absence else {
                    continue;
                };
                if proof::of_absent_parent(&parent.state.id, absence, self.table).is_none() {
                    self.are_some_unproved = true;
                    continue;
                }
                self.rows += parent.rows;
                self.unjudged.push(run, parent.state.id).await?;
            }
        }
        Ok(())
    }

    /// Removes the children of those `parents` that have been deleted during the run.
    pub async fn remove_deleted<R: ChildrenRun>(
        &self,
        run: &mut R,
        committer: &mut Committer<R>,
        mut parents: Vec<LoadedParent>,
    ) -> Result<(), R::Error> {
        parents.retain(needs_no_guard);
        self.remove(run, committer, &parents).await
    }

    /// Counts the rows that belong to no known parent. That takes a scan of the whole table.
    pub async fn count_strays<R: ChildrenRun>(&mut self, run: &mut R) -> Result<(), R::Error> {
        let strays = run.find_strays(1).await?;
        if strays.count == 0 {
            return Ok(());
        }
        self.has_strays =
            proof::of_rows_without_parent(Scope::rows(strays.keys), self.table).is_some();
        if self.has_strays {
            self.rows += strays.count;
        } else {
            self.are_some_unproved = true;
        }
        Ok(())
    }

    /// Removes the rows that have waited for the guard.
    pub async fn release<R: ChildrenRun>(
        &mut self,
        run: &mut R,
        committer: &mut Committer<R>,
    ) -> Result<(), R::Error> {
        while self.unjudged.len() > 0 {
            let ids = self.unjudged.pop_many(run, self.chunk_size).await?;
            let parents = run.load_parents(&ids).await?;
            self.remove(run, committer, &parents).await?;
        }

        while self.has_strays {
            let strays = run.find_strays(self.chunk_size).await?;
            let Some(proof) = proof::of_rows_without_parent(Scope::rows(strays.keys), self.table)
            else {
                break;
            };
            let mut batch = run.new_batch();
            run.accept(&mut batch, proof);
            let deleted_before = committer.changes.deleted;
            committer.write(run, &mut batch, &[], &[]).await?;
            let deleted = committer.changes.deleted - deleted_before;
            // The loop stops once nothing is left, or if a commit makes no progress.
            self.has_strays = 0 < deleted && deleted < strays.count;
        }
        Ok(())
    }

    /// Removes the children of the `parents` that are proved gone, and forgets those parents. An
    /// absent parent without children is forgotten even without a proof.
    async fn remove<R: ChildrenRun>(
        &self,
        run: &mut R,
        committer: &mut Committer<R>,
        parents: &[LoadedParent],
    ) -> Result<(), R::Error> {
        let mut batch = run.new_batch();
        let mut forgotten = Vec::new();
        for parent in parents {
            let Some(absence) = parent.absence else {
                continue;
            };
            match proof::of_absent_parent(&parent.state.id, absence, self.table) {
                Some(proof) => run.accept(&mut batch, proof),
                None if parent.rows > 0 => continue,
                None => {}
            }
            forgotten.push(parent.state.id.clone());
        }
        if forgotten.is_empty() {
            return Ok(());
        }
        committer.write(run, &mut batch, &[], &forgotten).await
    }
}

/// Returns whether the parent is absent, and either was deleted or has no children to lose.
fn needs_no_guard(parent: &LoadedParent) -> bool {
    parent
        .absence
        .is_some_and(|absence| absence.was_deleted || parent.rows == 0)
}
