//! The inputs that a run is given before it begins.

use super::checkpoint::{Checkpoint, Position};
use super::method::{Mode, SyncMethod};
use super::proof::ProofRules;

/// How the parent endpoint's run in the same batch ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ParentRun {
    /// The parent's table is as good as a fresh listing.
    Settled,
    Failed,
    /// The parent had no run, or its run cannot be relied on.
    NotFresh,
}

/// The inputs for one run of a top-level endpoint.
#[derive(Debug, Clone, Copy)]
pub struct RunOptions {
    pub method: SyncMethod,
    pub mode: Mode,
    pub parent: ParentRun,
    /// This is `None` if mass removals are allowed.
    pub guard: Option<RemovalGuard>,
    /// Whether a delta may read everything, if that is the cheapest repair.
    pub may_read_all: bool,
    pub rules: ProofRules,
    pub start: StartingPoint,
}

/// What the mirror has for the endpoint when a run begins.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StartingPoint {
    FirstLoad,
    /// The endpoint has been read before, but no delta can start from its checkpoint.
    Rows,
    /// The endpoint has a checkpoint from which a delta can start.
    Checkpoint,
}

/// The limits for a mass removal. A removal is held if it takes every row, or if it takes both more
/// than `share` of the rows and more than `rows`.
#[derive(Debug, Clone, Copy)]
pub struct RemovalGuard {
    pub share: f64,
    pub rows: i64,
}

impl StartingPoint {
    pub fn of(method: SyncMethod, stored: Option<&Checkpoint>, is_held: bool) -> Self {
        let Some(checkpoint) = stored else {
            return Self::FirstLoad;
        };
        let has_position = checkpoint.position != Position::None;
        if method.allows_delta(has_position, checkpoint.settled, is_held) {
            Self::Checkpoint
        } else {
            Self::Rows
        }
    }

    /// Returns the requested mode, or a full read if no delta is possible.
    pub fn mode(self, requested: Mode) -> Mode {
        if self == Self::Checkpoint {
            requested
        } else {
            Mode::Full
        }
    }
}
