//! A model of `sync` and of the store, which answers the real planner for children.

use super::batch::{ChildrenDiff, ModelBatch};
use super::run::{ChildrenModelRun, MAX_TRAVERSALS_PER_PARENT, ModelError};
use super::upstream::{ParentFault, Records};
use super::world::StoredRequest;
use crate::plan::children::*;
use crate::plan::*;
use std::collections::BTreeSet;

impl ChildrenRun for ChildrenModelRun<'_> {
    type Error = ModelError;
    type Batch = ModelBatch;

    async fn read_parent_table(&mut self) -> Result<ParentTable, ModelError> {
        self.step().await?;
        let method = if self.level == 1 {
            SyncMethod::Whole
        } else {
            SyncMethod::Children
        };
        let checkpoint = self.world.borrow().checkpoint(self.level - 1);
        Ok(checkpoint.map_or(ParentTable::NotLoaded, |checkpoint| {
            checkpoint.as_parent_table(method)
        }))
    }

    async fn scan_parents(
        &mut self,
        after: Option<&str>,
        most: usize,
    ) -> Result<Vec<ParentState>, ModelError> {
        self.step().await?;
        let world = self.world.borrow();
        let ids = world
            .endpoint(self.level - 1)
            .rows
            .keys()
            .chain(world.endpoint(self.level).requests.keys());
        let ids: BTreeSet<&String> = ids.filter(|id| Some(id.as_str()) > after).collect();
        let states: Vec<ParentState> = ids
            .into_iter()
            .take(most)
            .filter_map(|id| self.state(&world, id))
            .collect();
        // Only the survey, which comes before the first traversal, raises the run's limit.
        if !self.has_traversed {
            self.traversals_left += MAX_TRAVERSALS_PER_PARENT * states.len() as i64;
        }
        Ok(states)
    }

    async fn load_parents(&mut self, ids: &[String]) -> Result<Vec<LoadedParent>, ModelError> {
        self.step().await?;
        let world = self.world.borrow();
        Ok(BTreeSet::from_iter(ids)
            .into_iter()
            .filter_map(|id| self.parent(&world, id))
            .collect())
    }

    async fn take_written_parents(&mut self, most: usize) -> Result<Vec<String>, ModelError> {
        self.step().await?;
        let world = self.world.borrow();
        let ids: Vec<String> = world
            .endpoint(self.level - 1)
            .written
            .iter()
            .skip(self.log_position)
            .take(most)
            .cloned()
            .collect();
        self.log_position += ids.len();
        Ok(ids)
    }

    async fn find_strays(&mut self, _: usize) -> Result<Strays, ModelError> {
        Ok(Strays::default())
    }

    async fn summarise(&mut self, judged_until: i64) -> Result<ParentsSummary, ModelError> {
        self.step().await?;
        self.has_summarised = true;

        let world = self.world.borrow();
        let mut summary = ParentsSummary::default();
        for request in world.endpoint(self.level).requests.values() {
            let StoredRequest {
                last, error, loss, ..
            } = request;
            if matches!(
                last.outcome,
                ParentOutcome::Failed | ParentOutcome::Faltered
            ) {
                summary.failed.count += 1;
                summary.error = error.clone();
            }
            summary.unproved.count += i64::from(last.outcome == ParentOutcome::Unproved);
            summary.requested += 1;
            summary.never_found +=
                i64::from(last.outcome == ParentOutcome::Missing && !last.was_read);
            summary.requested_since_judged += i64::from(last.run > judged_until);
            let Some((loss, _)) = loss.filter(|(_, run)| *run > judged_until) else {
                continue;
            };
            summary.losses.rows += loss.rows_lost;
            summary.losses.replacements += loss.rows_gained;
            if !loss.has_parent_changed {
                summary.losses.rows_of_unchanged += loss.rows_lost;
                summary.losses.rows_read_of_unchanged += loss.rows_before;
            }
        }
        Ok(summary)
    }

    async fn store_chunk(&mut self, ids: Vec<String>) -> Result<ChunkId, ModelError> {
        self.chunks.push(ids);
        Ok(ChunkId(self.chunks.len() as i32 - 1))
    }

    async fn take_chunk(&mut self, chunk: ChunkId) -> Result<Vec<String>, ModelError> {
        Ok(std::mem::take(&mut self.chunks[chunk.0 as usize]))
    }

    fn new_batch(&mut self) -> ModelBatch {
        ModelBatch::default()
    }

    async fn traverse(
        &mut self,
        batch: &mut ModelBatch,
        parents: &[(&LoadedParent, TraversalLimit)],
        retry_mode: RetryMode,
    ) -> Result<Vec<ChildrenAnswer>, ModelError> {
        self.step().await?;
        self.has_traversed = true;
        batch.traversals += 1;
        // A slow upstream sometimes leaves time to start only the first two parents.
        let is_slow = retry_mode == RetryMode::FewAttemptsWithDeadline
            && self.world.borrow_mut().upstream.random.u8(..4) == 0;
        let mut answers = Vec::new();
        for (position, (parent, limit)) in parents.iter().enumerate() {
            if is_slow && position >= 2 {
                answers.push(ChildrenAnswer::NotStarted);
                continue;
            }
            let id = &parent.state.id;
            let (answer, rows) = self.request(parent, *limit);
            let world = self.world.borrow();
            if world.is_traced {
                println!("  {id} with {} rows: {answer:?}", parent.rows);
            }
            let staged = batch.parents.entry(id.clone()).or_default();
            staged.is_unstorable =
                !rows.is_empty() && world.upstream.faults.get(id) == Some(&ParentFault::Unstorable);
            staged.rows.extend(rows.iter().map(|row| (row.id, *row)));
            staged.last_traversal = rows;
            staged.last_traversal_number = batch.traversals;
            answers.push(answer);
        }
        Ok(answers)
    }

    fn accept(&mut self, batch: &mut ModelBatch, proof: Proof) {
        match proof.into_reason() {
            RemovalReason::CompleteScope(scope) | RemovalReason::ParentGone(scope) => {
                for key in scope.keys {
                    let staged = batch.parents.entry(key[0].clone()).or_default();
                    assert_eq!(
                        staged.last_traversal_number, batch.traversals,
                        "a proof applies to the last traversal, which lacks {key:?}"
                    );
                    staged.rows = staged
                        .last_traversal
                        .iter()
                        .map(|row| (row.id, *row))
                        .collect();
                    staged.is_proved = true;
                }
            }
            RemovalReason::Tombstones => batch.deletes_for_tombstones = true,
            other => unreachable!("{other:?}"),
        }
    }

    async fn find_unseen(
        &mut self,
        batch: &mut ModelBatch,
        search: UnseenSearch,
    ) -> Result<Vec<Unseen>, ModelError> {
        let world = self.world.borrow();
        let lacks_a_row = |parent: &String| {
            let staged = &batch.parents[parent];
            let seen: BTreeSet<String> = staged
                .last_traversal
                .iter()
                .map(|row| format!("{parent}/{}", row.id))
                .collect();
            let mirrored = world.endpoint(self.level).children_of(parent);
            let lacks_staged_row = staged.rows.len() > seen.len();
            lacks_staged_row || mirrored.keys().any(|id| !seen.contains(id))
        };
        let lacking = search.within.unwrap().into_iter().filter(lacks_a_row);
        Ok(lacking
            .map(|parent| Unseen {
                key: vec![parent],
                groups: Vec::new(),
            })
            .collect())
    }

    async fn find_examples(
        &mut self,
        _: &mut ModelBatch,
        _: usize,
    ) -> Result<ExampleKeys, ModelError> {
        Ok(ExampleKeys::default())
    }

    async fn compare(&mut self, batch: &mut ModelBatch) -> Result<Comparison, ModelError> {
        let mut comparison = Comparison::default();
        for ChildrenDiff {
            parent,
            before,
            after,
        } in self.diffs(batch)
        {
            let only_in = |one: &Records, other: &Records| {
                one.keys().filter(|id| !other.contains_key(*id)).count() as i64
            };
            let removed = only_in(&before, &after);
            let added = only_in(&after, &before);
            let updated = after
                .iter()
                .filter(|(id, now)| before.get(*id).is_some_and(|then| then != *now))
                .count() as i64;
            comparison.changes += Changes {
                inserted: added,
                updated,
                deleted: removed,
            };
            comparison.groups.insert(
                parent,
                GroupCount {
                    removed,
                    added,
                    ..GroupCount::default()
                },
            );
        }
        Ok(comparison)
    }

    async fn split_off(
        &mut self,
        batch: &mut ModelBatch,
        parents: &[String],
    ) -> Result<ModelBatch, ModelError> {
        let parents = parents
            .iter()
            .filter_map(|id| batch.parents.remove_entry(id))
            .collect();
        Ok(ModelBatch { parents, ..*batch })
    }

    async fn discard(&mut self, _: ModelBatch) -> Result<(), ModelError> {
        Ok(())
    }

    async fn commit(
        &mut self,
        batch: &mut ModelBatch,
        notes: CommitNotes<'_>,
    ) -> Result<Changes, ModelError> {
        self.step().await?;
        if batch.parents.values().any(|staged| staged.is_unstorable) {
            return Err(ModelError::Rejected);
        }

        self.world.borrow_mut().tick();
        let mut changes = Changes::default();
        for diff in self.diffs(batch) {
            changes += self.write_children(&diff, notes);
        }
        for result in notes.results {
            self.save_result(result);
        }

        let world = &mut *self.world.borrow_mut();
        let was_settled = world
            .checkpoint(self.level)
            .is_none_or(|stored| stored.settled);
        let settled = was_settled && notes.unsettled.is_none();
        let checkpoint = Checkpoint {
            position: Position::Children(notes.progress),
            settled,
            ..Checkpoint::default()
        };
        let origin = world.origin(self.level);
        let endpoint = world.endpoint_mut(self.level);
        endpoint
            .requests
            .retain(|id, _| !notes.forgotten.contains(id));
        endpoint.save_checkpoint(checkpoint, origin);
        Ok(changes)
    }

    fn rejection(error: &ModelError) -> Option<String> {
        matches!(error, ModelError::Rejected).then(|| "it cannot be stored".to_owned())
    }

    fn expect_parents(&mut self, _: u64) {}
}
