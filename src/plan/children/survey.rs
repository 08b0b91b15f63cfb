//! Scans the parents once at the start of a run, and then hands out the due parents in batches.

use super::ask::{ChildrenRun, ParentState};
use super::due::{self, Due};
use super::queue::Queue;
use super::start::ChildrenSettings;
use crate::plan::checkpoint::FullRead;
use std::collections::{BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};

/// This many parents are kept as candidates for the test of whether upstream is down.
const CONTROL_CANDIDATES: usize = 16;

/// What the scan has found.
pub struct Survey {
    /// The number of parents in the parent table.
    pub parents: u64,
    /// The number of parents that have every value which the request needs.
    pub parents_with_values: u64,
    /// The parents that were requested before, but that the parent table no longer has.
    pub absent: Queue,
    pub backlog: Backlog,
    /// Parents from all over the table, which are requested to test whether upstream is down. Those
    /// whose last request went well come first.
    pub controls: Vec<String>,
}

/// The parents that a run has yet to read.
pub struct Backlog {
    changed: Queue,
    unchanged: Queue,
    troubled: Queue,
    /// These parents have been written since the run began. The run reads them as it goes, but it
    /// can end without them.
    written: VecDeque<String>,
}

/// The queue of the backlog from which a parent was taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BacklogQueue {
    Due(Due),
    Written,
}

/// A parent that may become a control. The order of the fields is the order of preference.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ControlCandidate {
    is_troubled: bool,
    hash: u64,
    id: String,
}

impl Survey {
    pub async fn scan<R: ChildrenRun>(
        run: &mut R,
        run_id: i64,
        settings: ChildrenSettings,
        full_read: Option<FullRead>,
    ) -> Result<Self, R::Error> {
        let chunk = settings.sizes.chunk;
        let mut survey = Self {
            parents: 0,
            parents_with_values: 0,
            absent: Queue::new(chunk),
            backlog: Backlog::new(chunk),
            controls: Vec::new(),
        };

        let mut candidates = BTreeSet::new();
        let mut after = None;
        loop {
            let states = run.scan_parents(after.as_deref(), chunk).await?;
            let is_last_chunk = states.len() < chunk;
            after = states.last().map(|state| state.id.clone());
            for state in states {
                if state.digest.is_none() {
                    survey.absent.push(run, state.id).await?;
                    continue;
                }
                let due = due::why(&state, settings.renewal, full_read);
                survey.parents += 1;
                if state.has_values {
                    survey.parents_with_values += 1;
                    consider_as_control(&mut candidates, &state, due, run_id);
                }
                if let Some(due) = due {
                    survey.backlog.queue(due).push(run, state.id).await?;
                }
            }
            if is_last_chunk {
                survey.controls = candidates
                    .into_iter()
                    .map(|candidate| candidate.id)
                    .collect();
                return Ok(survey);
            }
        }
    }
}

/// Keeps the parents with the lowest hashes, which are spread over the table and differ from run to
/// run.
fn consider_as_control(
    candidates: &mut BTreeSet<ControlCandidate>,
    state: &ParentState,
    due: Option<Due>,
    run: i64,
) {
    let mut hasher = DefaultHasher::new();
    (run, &state.id).hash(&mut hasher);
    candidates.insert(ControlCandidate {
        is_troubled: due == Some(Due::Troubled),
        hash: hasher.finish(),
        id: state.id.clone(),
    });
    if candidates.len() > CONTROL_CANDIDATES {
        candidates.pop_last();
    }
}

impl Backlog {
    fn new(chunk_size: usize) -> Self {
        Self {
            changed: Queue::new(chunk_size),
            unchanged: Queue::new(chunk_size),
            troubled: Queue::new(chunk_size),
            written: VecDeque::new(),
        }
    }

    /// Returns the number of parents that the run began with and has not taken yet.
    pub fn left(&self) -> u64 {
        self.changed.len() + self.unchanged.len() + self.troubled.len()
    }

    pub fn has_changed_parents(&self) -> bool {
        self.changed.len() > 0 || !self.written.is_empty()
    }

    /// Takes up to `size` parents. Changed and new parents get every second place, so they never
    /// delay the others for long, even in a batch that is cut short.
    pub async fn take<R: ChildrenRun>(
        &mut self,
        run: &mut R,
        size: usize,
        chunk: usize,
    ) -> Result<Vec<(String, BacklogQueue)>, R::Error> {
        const CHANGED_FIRST: &[BacklogQueue] = &[
            BacklogQueue::Written,
            BacklogQueue::Due(Due::Changed),
            BacklogQueue::Due(Due::Unchanged),
            BacklogQueue::Due(Due::Troubled),
        ];
        const OTHERS_FIRST: &[BacklogQueue] = &[
            BacklogQueue::Due(Due::Unchanged),
            BacklogQueue::Due(Due::Changed),
            BacklogQueue::Due(Due::Troubled),
        ];

        if self.written.is_empty() {
            self.written = run.take_written_parents(chunk).await?.into();
        }

        let mut taken = Vec::new();
        while taken.len() < size && self.left() > 0 {
            let origins = if taken.len() % 2 == 0 {
                CHANGED_FIRST
            } else {
                OTHERS_FIRST
            };
            for origin in origins {
                let id = match origin {
                    BacklogQueue::Written => self.written.pop_front(),
                    BacklogQueue::Due(due) => self.queue(*due).pop(run).await?,
                };
                if let Some(id) = id {
                    taken.push((id, *origin));
                    break;
                }
            }
        }
        Ok(taken)
    }

    /// Returns a parent that was not started to the front of its queue.
    pub fn put_back(&mut self, id: String, origin: BacklogQueue) {
        match origin {
            BacklogQueue::Written => self.written.push_front(id),
            BacklogQueue::Due(due) => self.queue(due).put_back(id),
        }
    }

    fn queue(&mut self, due: Due) -> &mut Queue {
        match due {
            Due::Changed => &mut self.changed,
            Due::Unchanged => &mut self.unchanged,
            Due::Troubled => &mut self.troubled,
        }
    }
}
