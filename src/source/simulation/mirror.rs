//! A model of the store and of `sync`. It connects the real planner to the model of a source.

use super::behaviour::Confirm;
use super::model_source::{ModelSource, StagedPage};
use super::server::Row;
use crate::fault::{Cause, Fault};
use crate::paging::{PagingParameter, TraversalContext};
use crate::plan::*;
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

/// Maps each row's id to its revision.
pub type Revisions = BTreeMap<u64, u64>;

#[derive(Default)]
pub struct ModelMirror {
    pub rows: Revisions,
    pub checkpoint: Option<Checkpoint>,
    /// The staged pages of a full read that was interrupted, from which a later run can resume.
    pub leftover: Vec<StagedPage>,
}

/// One run, which answers the planner's requests.
pub struct UnversionedRun<'a> {
    pub mirror: &'a mut ModelMirror,
    pub source: ModelSource<'a>,
    pub paging_parameter: PagingParameter,
    pub deletes_for_tombstones: bool,
    /// The staged rows of each traversal, in order.
    pub traversals: Vec<Vec<Row>>,
    pub proofs: Vec<AcceptedProof>,
}

pub struct AcceptedProof {
    /// The number of traversals that were staged. The proof applies to the last of them.
    traversals_staged: usize,
    /// The ids that the proof covers, or `None` if it covers the whole table.
    ids: Option<BTreeSet<u64>>,
}

/// Whether a traversal may take over, and leave behind, the pages of an interrupted full read.
#[derive(Clone, Copy, PartialEq)]
enum Resuming {
    Allowed,
    Never,
}

impl UnversionedRun<'_> {
    /// Returns the rows that a commit would leave.
    pub fn rows_after_commit(&self) -> Revisions {
        let mut table = self.mirror.rows.clone();
        for (index, rows) in self.traversals.iter().enumerate() {
            // A proof clears the rows that it covers, and its traversal puts back the live rows.
            let proofs = self.proofs.iter();
            for proof in proofs.filter(|proof| proof.traversals_staged == index + 1) {
                match &proof.ids {
                    Some(ids) => table.retain(|id, _| !ids.contains(id)),
                    None => table.clear(),
                }
            }
            for row in rows {
                if !row.is_tombstone {
                    table.insert(row.id, row.revision);
                } else if self.deletes_for_tombstones || !self.mirror.rows.contains_key(&row.id) {
                    table.remove(&row.id);
                }
            }
        }
        table
    }

    fn traversal_context(&self, is_delta: bool, limit: TraversalLimit) -> TraversalContext {
        let stored = self.mirror.checkpoint.clone().unwrap_or_default();
        let estimate =
            PreviousTraversal::estimate(stored.row_count as u64, stored.full_pages as u64);
        let previous = stored.previous.unwrap_or(estimate);
        TraversalContext::new(previous, is_delta, limit, self.paging_parameter.clone())
    }

    /// Traverses the listing, and stages its rows.
    async fn stage(
        &mut self,
        query: Query,
        limit: TraversalLimit,
        resuming: Resuming,
    ) -> Result<Traversal, Fault> {
        if self.source.is_traced {
            println!("  {query:?}");
        }
        let since = match &query {
            Query::Since(since) => Some(since.as_str()),
            _ => None,
        };
        let context = self.traversal_context(since.is_some(), limit);
        let pages = RefCell::new(match resuming {
            Resuming::Allowed => std::mem::take(&mut self.mirror.leftover),
            Resuming::Never => Vec::new(),
        });
        let mut was_resumed = !pages.borrow().is_empty();

        let mut result = self.source.traverse(since, &context, &pages).await;
        if matches!(&result, Err(fault) if fault.cause == Cause::TraversalExpired) {
            pages.take();
            was_resumed = false;
            result = self.source.traverse(since, &context, &pages).await;
        }
        if result.is_err() && resuming == Resuming::Allowed && self.source.is_keyset() {
            self.mirror.leftover = pages.take();
            self.mirror.leftover.retain(|page| !page.rows.is_empty());
        }
        let traversal = result?;
        if self.source.is_traced {
            println!(
                "  {:?} {:?} {:?} {:?}",
                traversal.end, traversal.doubt, traversal.version, traversal.latest_version
            );
        }

        let rows: Vec<Row> = pages
            .take()
            .into_iter()
            .flat_map(|page| page.rows)
            .collect();
        let samples = rows
            .iter()
            .filter(|row| !row.is_tombstone)
            .take(3)
            .map(|row| vec![row.id.to_string()])
            .collect();
        let traversal = Traversal {
            rows: rows.len() as u64,
            samples,
            was_resumed,
            ..traversal
        };
        self.traversals.push(rows);
        Ok(traversal)
    }
}

impl Run for UnversionedRun<'_> {
    type Error = Fault;

    async fn lock(&mut self) -> Result<LockedCheckpoint, Fault> {
        Ok(LockedCheckpoint {
            has_advanced: false,
            checkpoint: self.mirror.checkpoint.clone().unwrap_or_default(),
            overtaken_from: None,
        })
    }

    async fn become_only_full_read(&mut self) -> Result<bool, Fault> {
        self.traversals.clear();
        self.proofs.clear();
        Ok(false)
    }

    async fn begin_full_read(&mut self) -> Result<Traversal, Fault> {
        self.stage(Query::All, TraversalLimit::NONE, Resuming::Allowed)
            .await
    }

    async fn traverse(&mut self, query: Query, limit: TraversalLimit) -> Result<Traversal, Fault> {
        self.stage(query, limit, Resuming::Never).await
    }

    async fn traverse_each(
        &mut self,
        _: &Scope,
        _: TraversalLimit,
    ) -> Result<Vec<Traversal>, Fault> {
        unreachable!("a declared source has no filter")
    }

    async fn look_up(&mut self, keys: &[Key]) -> Result<Vec<Existence>, Fault> {
        let mut server = self.source.server.borrow_mut();
        assert_ne!(server.behaviour.confirm, Confirm::Undeclared);
        let existence = |key: &Key| {
            if server.has(key[0].parse().unwrap()) {
                Existence::Present
            } else {
                Existence::Gone
            }
        };
        Ok(keys.iter().map(existence).collect())
    }

    async fn read_counts(&mut self, _: CountsFrom) -> Result<Option<Counts>, Fault> {
        Ok(None)
    }

    async fn read_total(&mut self) -> Result<Option<Total>, Fault> {
        unreachable!("only an endpoint of sets reads a total")
    }

    fn accept(&mut self, proof: Proof) {
        let ids = match proof.into_reason() {
            RemovalReason::CompleteListing => None,
            RemovalReason::LookedUpAndGone(scope) => {
                let ids = scope.keys.iter().map(|key| key[0].parse().unwrap());
                Some(ids.collect())
            }
            RemovalReason::Tombstones => {
                self.deletes_for_tombstones = true;
                return;
            }
            other => unreachable!("{other:?}"),
        };
        self.proofs.push(AcceptedProof {
            traversals_staged: self.traversals.len(),
            ids,
        });
    }

    fn note_every_row_seen(&mut self) {
        let seen: BTreeSet<u64> = self.traversals.iter().flatten().map(|row| row.id).collect();
        assert!(
            self.mirror.rows.keys().all(|id| seen.contains(id)),
            "a row has not been seen"
        );
    }

    async fn find_examples(&mut self, _: usize) -> Result<ExampleKeys, Fault> {
        unreachable!("only a verification asks for examples")
    }

    async fn discard(&mut self) -> Result<(), Fault> {
        assert!(
            self.proofs
                .iter()
                .all(|proof| proof.traversals_staged < self.traversals.len()),
            "a traversal is discarded after a proof was accepted for it"
        );
        self.traversals.pop();
        Ok(())
    }

    async fn compare(&mut self) -> Result<Comparison, Fault> {
        let before = &self.mirror.rows;
        let after = self.rows_after_commit();
        let only_in = |one: &Revisions, other: &Revisions| {
            one.keys().filter(|id| !other.contains_key(id)).count() as i64
        };
        Ok(Comparison {
            rows_before: before.len() as i64,
            changes: Changes {
                inserted: only_in(&after, before),
                updated: after
                    .iter()
                    .filter(|(id, now)| before.get(id).is_some_and(|then| then != *now))
                    .count() as i64,
                deleted: only_in(before, &after),
            },
            groups: BTreeMap::new(),
        })
    }

    async fn find_unseen(&mut self, search: UnseenSearch) -> Result<Vec<Unseen>, Fault> {
        let first_searched = if search.is_never_staged {
            0
        } else {
            self.traversals.len() - 1
        };
        let (older, searched) = self.traversals.split_at(first_searched);

        let mut ids: BTreeSet<u64> = self.mirror.rows.keys().copied().collect();
        ids.extend(older.iter().flatten().map(|row| row.id));
        for row in searched.iter().flatten() {
            ids.remove(&row.id);
        }

        Ok(ids
            .iter()
            .take(search.limit)
            .map(|id| Unseen {
                key: vec![id.to_string()],
                groups: Vec::new(),
            })
            .collect())
    }

    async fn find_groups(&mut self, _: usize) -> Result<Vec<String>, Fault> {
        unreachable!("only an endpoint of sets asks for groups")
    }

    async fn find_ids(&mut self) -> Result<LookupIds, Fault> {
        unreachable!("only a lookup endpoint asks for ids")
    }

    async fn count_rows_of_removed_groups(&mut self) -> Result<i64, Fault> {
        unreachable!("only an endpoint of sets counts departures")
    }

    async fn count_changes_missing_from_delta(&mut self) -> Result<i64, Fault> {
        Ok(0)
    }
}
