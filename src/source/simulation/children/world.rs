//! A model of the database, and of the parents' endpoint. The parents are copied without the
//! planner, because the other simulations test how such an endpoint is planned.

use super::upstream::{ModelApi, Records};
use crate::plan::children::{ChildrenProblem, FinishedRun, LastRequest, ParentLoss};
use crate::plan::{Checkpoint, Mode, Position, PreviousTraversal};
use std::collections::BTreeMap;

/// The config for which a checkpoint or a previous traversal was stored.
#[derive(Clone, Copy, PartialEq)]
pub struct Origin {
    account: u64,
    /// Which of its two names the endpoint's parent had.
    parent_name: usize,
}

/// Whether a write enters the change log. The writes of a first load do not.
#[derive(Clone, Copy, PartialEq)]
pub enum Logging {
    Logged,
    FirstLoad,
}

/// Everything that is stored for one endpoint. Times are values of `World::now`.
#[derive(Default)]
pub struct StoredEndpoint {
    pub rows: Records,
    checkpoint: Option<(Checkpoint, Origin)>,
    /// The last request for each parent's children, by the parent's id.
    pub requests: BTreeMap<String, StoredRequest>,
    /// The change log: the id of each row that has been written, in order.
    pub written: Vec<String>,
    pub deleted_at: BTreeMap<String, u64>,
    pub succeeded_at: u64,
    pub read_in_full_at: u64,
    pub is_held: bool,
    pub is_locked: bool,
}

/// A row of `mirror.asked_parents`.
#[derive(Clone)]
pub struct StoredRequest {
    pub last: LastRequest,
    pub made_at: u64,
    pub error: Option<String>,
    pub previous: Option<(PreviousTraversal, Origin)>,
    /// The rows that the parent lost and gained, with the id of the run that measured them.
    pub loss: Option<(ParentLoss, i64)>,
}

/// The state that all the runs of a history share.
pub struct World {
    pub upstream: ModelApi,
    /// Each level has two endpoints, because the config can switch between two names for it.
    endpoints: [[StoredEndpoint; 2]; 3],
    /// Which of its two names each level's endpoint has.
    pub names: [usize; 3],
    /// A logical clock, which each commit advances.
    pub now: u64,
    /// The number of runs so far, which is also the id of the latest run.
    pub runs: i64,
    /// The chance, in percent, that upstream is written to and the parents are synced between two
    /// steps of a run.
    pub percent_busy: u8,
    pub is_traced: bool,
}

/// How a sync of the parents' endpoint goes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ParentSync {
    Complete,
    /// The sync finds only some of the changes, and leaves the endpoint unsettled.
    Partial,
    Fails,
}

impl StoredEndpoint {
    /// Returns the checkpoint. A checkpoint for another config is outdated and has no position.
    pub fn checkpoint(&self, origin: Origin) -> Option<Checkpoint> {
        let (checkpoint, made_for) = self.checkpoint.clone()?;
        let is_outdated = made_for != origin;
        Some(Checkpoint {
            position: if is_outdated {
                Position::None
            } else {
                checkpoint.position
            },
            is_outdated,
            ..checkpoint
        })
    }

    pub fn save_checkpoint(&mut self, checkpoint: Checkpoint, origin: Origin) {
        let checkpoint = Checkpoint {
            row_count: self.rows.len() as i64,
            ..checkpoint
        };
        self.checkpoint = Some((checkpoint, origin));
    }

    /// Writes a row, or deletes it if `revision` is `None`.
    pub fn write(&mut self, id: &str, revision: Option<u64>, logging: Logging, now: u64) {
        let before = match revision {
            Some(revision) => self.rows.insert(id.to_owned(), revision),
            None => self.rows.remove(id),
        };
        if before != revision && logging == Logging::Logged {
            self.written.push(id.to_owned());
            if revision.is_none() {
                self.deleted_at.insert(id.to_owned(), now);
            }
        }
    }

    pub fn children_of(&self, parent: &str) -> Records {
        // `0` is the character after `/`, so this range has every id that starts with `{parent}/`.
        let range = format!("{parent}/")..format!("{parent}0");
        self.rows
            .range(range)
            .map(|(id, revision)| (id.clone(), *revision))
            .collect()
    }
}

impl World {
    pub fn new(upstream: ModelApi, is_traced: bool) -> Self {
        Self {
            upstream,
            endpoints: Default::default(),
            names: [0; 3],
            now: 0,
            runs: 0,
            percent_busy: 0,
            is_traced,
        }
    }

    pub fn endpoint(&self, level: usize) -> &StoredEndpoint {
        &self.endpoints[level][self.names[level]]
    }

    pub fn endpoint_mut(&mut self, level: usize) -> &mut StoredEndpoint {
        &mut self.endpoints[level][self.names[level]]
    }

    pub fn origin(&self, level: usize) -> Origin {
        Origin {
            account: self.upstream.account,
            parent_name: level.checked_sub(1).map_or(0, |above| self.names[above]),
        }
    }

    pub fn checkpoint(&self, level: usize) -> Option<Checkpoint> {
        self.endpoint(level).checkpoint(self.origin(level))
    }

    pub fn tick(&mut self) -> u64 {
        self.now += 1;
        self.now
    }

    /// Stores what `sync` stores at the end of a run of the endpoint at `level`.
    pub fn record_finished_run(&mut self, level: usize, mode: Mode, finished: &FinishedRun) {
        let now = self.tick();
        let origin = self.origin(level);
        let endpoint = self.endpoint_mut(level);
        let checkpoint = Checkpoint {
            position: Position::Children(finished.progress),
            settled: finished.unsettled.is_none(),
            ..Checkpoint::default()
        };
        endpoint.save_checkpoint(checkpoint, origin);

        endpoint.is_held |= matches!(finished.problem, Some(ChildrenProblem::Held(_)));
        if finished.problem.is_none() {
            endpoint.succeeded_at = now;
            if mode == Mode::Full {
                endpoint.read_in_full_at = now;
                endpoint.is_held = false;
            }
        }
    }

    /// Copies upstream's parents into the mirror, as a run of their endpoint would.
    pub fn sync_parents(&mut self, sync: ParentSync) {
        if sync == ParentSync::Fails {
            return;
        }
        let now = self.tick();
        let origin = self.origin(0);
        let logging = match self.checkpoint(0) {
            Some(_) => Logging::Logged,
            None => Logging::FirstLoad,
        };

        let ids: Vec<String> = self
            .upstream
            .parents
            .keys()
            .chain(self.endpoint(0).rows.keys())
            .cloned()
            .collect();
        for id in ids {
            if sync == ParentSync::Complete || self.upstream.random.bool() {
                let revision = self.upstream.parents.get(&id).copied();
                self.endpoint_mut(0).write(&id, revision, logging, now);
            }
        }

        let checkpoint = Checkpoint {
            settled: sync == ParentSync::Complete,
            ..Checkpoint::default()
        };
        let parents = self.endpoint_mut(0);
        parents.save_checkpoint(checkpoint, origin);
        parents.succeeded_at = now;
        parents.read_in_full_at = now;
    }
}
