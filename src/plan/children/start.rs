//! The inputs of a run of children, and whether the run begins a full read or continues one.

use crate::plan::checkpoint::{Checkpoint, ChildrenProgress, FullRead, Position};
use crate::plan::method::Mode;
use crate::plan::options::{ParentRun, RemovalGuard};
use crate::plan::proof::ProofRules;

/// When a parent's children are read again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Renewal {
    /// The children are read when the parent's record changes, and in each full read.
    WhenParentChanges,
    EveryRun,
    /// The children cost too much to read in each full read. They are read again after `days`, or
    /// sooner at the time in their column `sooner_at`.
    ByAge {
        days: i32,
        sooner_at: &'static str,
    },
}

/// What a run is told about its endpoint.
#[derive(Debug, Clone, Copy)]
pub struct ChildrenSettings {
    pub renewal: Renewal,
    pub rules: ProofRules,
    pub guard: Option<RemovalGuard>,
    pub sizes: Sizes,
}

/// How many parents are handled at once.
#[derive(Debug, Clone, Copy)]
pub struct Sizes {
    /// The number of parents in one step of a scan, and in one chunk of a queue.
    pub chunk: usize,
    pub smallest_batch: usize,
    pub largest_batch: usize,
    /// The number of requests that may be in progress at once.
    pub workers: usize,
}

/// What a run is asked to do.
#[derive(Debug, Clone, Copy)]
pub struct ChildrenJob {
    /// The run's id, which is higher than that of every earlier run.
    pub run: i64,
    /// The time at which the run began, in seconds since 1970.
    pub began_at: i64,
    pub mode: Mode,
    /// A person has asked for a full read that uses nothing from before.
    pub is_forced: bool,
    /// A person has asked for this endpoint by its name.
    pub is_named: bool,
    /// The schedule has called for another full read since the unfinished one began.
    pub is_next_full_read_due: bool,
    pub parent: ParentRun,
}

impl Renewal {
    pub fn is_by_age(self) -> bool {
        matches!(self, Self::ByAge { .. })
    }
}

impl Sizes {
    pub fn new(workers: usize) -> Self {
        Self {
            chunk: 1000,
            smallest_batch: 10,
            largest_batch: 100,
            workers,
        }
    }

    /// Returns the size of a batch. A batch is a small share of all the parents, so that a restart
    /// repeats little. Its size is even, so that it has two equal halves.
    pub(super) fn batch_for(self, parents: u64) -> usize {
        let share = usize::try_from(parents / 25).unwrap_or(usize::MAX);
        share
            .clamp(self.smallest_batch, self.largest_batch)
            .next_multiple_of(2)
    }
}

impl ChildrenJob {
    /// Returns the progress that the run begins with.
    pub fn progress_from(self, stored: Option<&Checkpoint>, renewal: Renewal) -> ChildrenProgress {
        let full_read = Some(FullRead {
            first_run: self.run,
            began_at: self.began_at,
            has_requested_all: false,
        });
        let Some(Position::Children(progress)) = stored.map(|checkpoint| &checkpoint.position)
        else {
            // Any earlier read was for another account or declaration, or its rows are no longer
            // in the table.
            let is_first_load = stored.is_none();
            return ChildrenProgress {
                is_first_load,
                full_read,
                judged_until_run: self.run - 1,
                ..Default::default()
            };
        };
        let full_read = if self.begins_full_read(progress.full_read, renewal) {
            full_read
        } else {
            progress.full_read
        };
        ChildrenProgress {
            full_read,
            is_complete: false,
            ..*progress
        }
    }

    /// Returns the run's mode. A delta that continues an unfinished full read counts as that full
    /// read, unless the next full read is already due.
    pub fn mode_with(self, progress: ChildrenProgress) -> Mode {
        if progress.full_read.is_some() && !self.is_next_full_read_due {
            Mode::Full
        } else {
            self.mode
        }
    }

    /// Returns whether the run begins a new full read.
    ///
    /// An interrupted full read continues, however old it is. Otherwise a process that is often
    /// restarted might never reach the last parents.
    fn begins_full_read(self, unfinished: Option<FullRead>, renewal: Renewal) -> bool {
        if self.mode == Mode::Delta {
            return false;
        }
        if renewal.is_by_age() {
            return self.is_forced && self.is_named;
        }
        self.is_forced
            || unfinished.is_none_or(|read| read.has_requested_all && self.is_next_full_read_due)
    }
}
