//! The state of one run of a child endpoint, and the checks on what it requests and writes.

use super::batch::{ChildrenDiff, ModelBatch, StagedChildren};
use super::upstream::{ModelApi, ParentFault, Records};
use super::world::{Logging, ParentSync, StoredRequest, World};
use crate::paging::{PagingParameter, TraversalContext};
use crate::plan::children::*;
use crate::plan::simulation::run_to_end;
use crate::plan::*;
use crate::source::simulation::model_source::ModelSource;
use crate::source::simulation::server::Row;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::task::Poll;

#[derive(Debug)]
pub enum ModelError {
    /// The process was killed.
    Crash,
    /// The store rejected a record.
    Rejected,
}

pub struct ChildrenModelRun<'a> {
    pub(super) world: &'a RefCell<World>,
    pub(super) level: usize,
    pub id: i64,
    guard: Option<RemovalGuard>,
    /// The process is killed after this many more steps.
    steps_left: u32,
    /// The run may begin at most this many more traversals. This checks guarantee 11 of
    /// `docs/guarantees.md`, which says that every run ends.
    pub traversals_left: i64,
    /// How far the run has read the change log of the parents' endpoint.
    pub(super) log_position: usize,
    paging_parameter: PagingParameter,
    /// The parts of the queue of parents that have overflowed into the database.
    pub(super) chunks: Vec<Vec<String>>,
    /// Whether the planner has asked for a summary, right after which the guard judges the losses.
    pub(super) has_summarised: bool,
    /// The number of rows that the run has deleted although their parent was not deleted.
    pub rows_lost: i64,
    pub requested: BTreeSet<String>,
    pub(super) has_traversed: bool,
}

/// The most traversals that one queued parent may cause. A parent may share its batch with a parent
/// that was written since the survey. Each of the two may be read twice, the second time with all
/// its retries, and each read may take three traversals. Each batch may also try three control
/// parents twice.
pub(super) const MAX_TRAVERSALS_PER_PARENT: i64 = 2 * 2 * 3 + 2 * 3;

/// Lets the other runs take a step.
pub async fn yield_to_other_runs() {
    let mut has_waited = false;
    std::future::poll_fn(|_| {
        if std::mem::replace(&mut has_waited, true) {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    })
    .await;
}

impl<'a> ChildrenModelRun<'a> {
    pub fn begin(
        world: &'a RefCell<World>,
        level: usize,
        guard: Option<RemovalGuard>,
        steps_left: u32,
    ) -> Self {
        world.borrow_mut().runs += 1;
        Self {
            world,
            level,
            id: world.borrow().runs,
            guard,
            steps_left,
            traversals_left: 0,
            log_position: world.borrow().endpoint(level - 1).written.len(),
            paging_parameter: PagingParameter::default(),
            chunks: Vec::new(),
            has_summarised: false,
            rows_lost: 0,
            requested: BTreeSet::new(),
            has_traversed: false,
        }
    }

    /// Lets other runs and upstream's writes come in between, and crashes if the run is set to.
    pub(super) async fn step(&mut self) -> Result<(), ModelError> {
        yield_to_other_runs().await;
        let world = &mut *self.world.borrow_mut();
        if world.percent_busy > 0 && world.upstream.random.u8(..100) < world.percent_busy {
            world.upstream.write();
            world.sync_parents(ParentSync::Complete);
        }
        self.steps_left = self.steps_left.checked_sub(1).ok_or(ModelError::Crash)?;
        Ok(())
    }

    /// Returns what a scan finds for a parent, or `None` if it is neither mirrored nor remembered.
    pub(super) fn state(&self, world: &World, id: &str) -> Option<ParentState> {
        let parents = world.endpoint(self.level - 1);
        let digest = parents.rows.get(id).map(|revision| revision.cast_signed());
        let request = world.endpoint(self.level).requests.get(id);
        let last_request = request.map(|request| LastRequest {
            was_parent_listed_since: request.made_at < parents.read_in_full_at,
            ..request.last
        });
        let has_values = digest.is_some() && !world.upstream.without_value.contains(id);
        (digest.is_some() || request.is_some()).then(|| ParentState {
            id: id.to_owned(),
            digest,
            has_values,
            last_request,
        })
    }

    pub(super) fn parent(&self, world: &World, id: &str) -> Option<LoadedParent> {
        let state = self.state(world, id)?;
        let parents = world.endpoint(self.level - 1);
        let own = world.endpoint(self.level);
        let request = own.requests.get(id);
        let made_at = request.map_or(0, |request| request.made_at);
        let absence = Absence {
            last_run: request.map_or(i64::MAX, |request| request.last.run),
            was_deleted: parents
                .deleted_at
                .get(id)
                .is_some_and(|deleted_at| *deleted_at > made_at),
            is_table_newer: parents.succeeded_at > made_at,
        };
        let previous = request.and_then(|request| request.previous.clone());
        Some(LoadedParent {
            record: ParentRecord {
                id: id.to_owned(),
                values: Vec::new(),
            },
            rows: own.children_of(id).len() as i64,
            previous: previous
                .filter(|(_, origin)| *origin == world.origin(self.level))
                .map(|(previous, _)| previous),
            absence: state.digest.is_none().then_some(absence),
            state,
        })
    }

    /// Traverses one parent's listing with the real pager. Returns the answer for the planner, and
    /// the rows that were read.
    pub(super) fn request(
        &mut self,
        parent: &LoadedParent,
        limit: TraversalLimit,
    ) -> (ChildrenAnswer, Vec<Row>) {
        let id = &parent.state.id;
        self.requested.insert(id.clone());
        self.traversals_left -= 1;
        assert!(self.traversals_left >= 0, "the run does not end");

        let world = &mut *self.world.borrow_mut();
        let upstream = &mut world.upstream;
        let failed = |kind| {
            ChildrenAnswer::Failed(ParentFailure {
                kind,
                message: format!("{kind:?}"),
            })
        };
        if let Some(kind) = request_failure(upstream, id) {
            return (failed(kind), Vec::new());
        }

        let server = upstream.listing(id);
        server.borrow_mut().defect = upstream.paging_defect(id);
        server.borrow_mut().percent_with_write = upstream.percent_with_write;
        let previous = parent
            .previous
            .clone()
            .unwrap_or(PreviousTraversal::estimate(parent.rows as u64, 0));
        let context = TraversalContext::new(previous, false, limit, self.paging_parameter.clone());
        let pages = RefCell::new(Vec::new());
        let source = ModelSource {
            server: &server,
            is_incremental: false,
            is_traced: world.is_traced,
            fails_at: None,
        };
        let traversal = run_to_end(source.traverse(None, &context, &pages));
        let pages: Vec<Vec<Row>> = pages.take().into_iter().map(|page| page.rows).collect();
        let rows = pages.concat();
        let Ok(traversal) = traversal else {
            return (failed(FailureKind::Permanent), rows);
        };

        let page_size = if pages.len() > 1 {
            pages.iter().map(|page| page.len() as u64).max()
        } else {
            None
        };
        let traversal = Traversal {
            rows: rows.len() as u64,
            page_size,
            ..traversal
        };
        (ChildrenAnswer::Traversed(Box::new(traversal)), rows)
    }

    /// Returns what a commit would do to the children of each parent in the batch.
    pub(super) fn diffs(&self, batch: &ModelBatch) -> Vec<ChildrenDiff> {
        let world = self.world.borrow();
        let outcome = |(parent, staged): (&String, &StagedChildren)| {
            let before = world.endpoint(self.level).children_of(parent);
            let mut after = if staged.is_proved {
                Records::new()
            } else {
                before.clone()
            };
            for row in staged.rows.values() {
                let id = format!("{parent}/{}", row.id);
                if !row.is_tombstone {
                    after.insert(id, row.revision);
                } else if batch.deletes_for_tombstones {
                    after.remove(&id);
                }
            }
            ChildrenDiff {
                parent: parent.clone(),
                before,
                after,
            }
        };
        batch.parents.iter().map(outcome).collect()
    }

    /// Writes one parent's children, and checks that each change is allowed.
    pub(super) fn write_children(
        &mut self,
        diff: &ChildrenDiff,
        notes: CommitNotes<'_>,
    ) -> Changes {
        let ChildrenDiff {
            parent,
            before,
            after,
        } = diff;
        let world = &mut *self.world.borrow_mut();
        let outcome = notes
            .results
            .iter()
            .find(|result| result.id == *parent)
            .map(|result| result.outcome);
        let is_read = matches!(outcome, Some(ParentOutcome::Read | ParentOutcome::Unproved));
        let is_forgotten = notes.forgotten.iter().any(|id| id == parent);
        assert!(
            before == after || is_read || is_forgotten,
            "the children of {parent} change, although its outcome is {outcome:?}"
        );

        let parents = world.endpoint(self.level - 1);
        let was_parent_deleted = is_forgotten && parents.deleted_at.contains_key(parent);
        let logging = if notes.progress.is_first_load {
            Logging::FirstLoad
        } else {
            Logging::Logged
        };
        let now = world.now;

        let mut changes = Changes::default();
        for id in before.keys().filter(|id| !after.contains_key(*id)) {
            assert!(!world.upstream.has(id), "the live row {id} is removed");
            assert!(
                was_parent_deleted || self.has_summarised || self.guard.is_none(),
                "{id} is removed before the guard has judged the losses"
            );
            self.rows_lost += i64::from(!was_parent_deleted);
            changes.deleted += 1;
            world.endpoint_mut(self.level).write(id, None, logging, now);
        }
        for (id, revision) in after {
            changes.inserted += i64::from(!before.contains_key(id));
            world
                .endpoint_mut(self.level)
                .write(id, Some(*revision), logging, now);
        }
        changes
    }

    /// Merges one parent's result into its row of `mirror.asked_parents`.
    pub(super) fn save_result(&self, result: &ParentResult) {
        let world = &mut *self.world.borrow_mut();
        let now = world.now;
        let origin = world.origin(self.level);
        let requests = &mut world.endpoint_mut(self.level).requests;
        let known = requests.remove(&result.id);
        let known = known.as_ref();
        let was_set_aside = |known: &&StoredRequest| {
            known.last.outcome == ParentOutcome::SetAside && known.last.run == self.id
        };
        let last = LastRequest {
            run: self.id,
            outcome: result.outcome,
            digest: result.digest.or(known.and_then(|known| known.last.digest)),
            was_read: result.outcome == ParentOutcome::Read
                || known.is_some_and(|known| known.last.was_read),
            has_expired: result.outcome != ParentOutcome::Read
                && known.is_some_and(|known| known.last.has_expired),
            was_parent_listed_since: false,
        };
        let request = StoredRequest {
            last,
            made_at: known
                .filter(was_set_aside)
                .map_or(now, |known| known.made_at),
            error: result.error.clone(),
            previous: result
                .previous
                .clone()
                .map(|it| (it, origin))
                .or(known.and_then(|known| known.previous.clone())),
            loss: result
                .loss
                .map(|loss| (loss, self.id))
                .or(known.and_then(|known| known.loss)),
        };
        requests.insert(result.id.clone(), request);
    }
}

/// Returns how a request for the children of `parent` fails, if it does.
fn request_failure(upstream: &ModelApi, parent: &str) -> Option<FailureKind> {
    if upstream.is_down {
        return Some(FailureKind::Transient);
    }
    if !upstream.has(parent) {
        return Some(FailureKind::NotFound);
    }
    match upstream.faults.get(parent)? {
        ParentFault::Forbidden => Some(FailureKind::Permanent),
        ParentFault::Unavailable => Some(FailureKind::Transient),
        ParentFault::NotFound => Some(FailureKind::NotFound),
        ParentFault::Unstorable => None,
    }
}
