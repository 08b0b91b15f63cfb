//! What a run is told before it begins.

use super::verdict::Checkpoint;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Mode {
    Delta,
    Full,
}

/// How changes are found between full runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Whole,
    Upserts,
    Counted,
    Sets,
    Lookup,
    Children,
}

/// How the parent endpoint's run in the same batch ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ParentRun {
    /// Its table is as good as a fresh listing.
    Settled,
    Failed,
    /// There was none, or none to rely on.
    Absent,
}

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub method: Method,
    pub mode: Mode,
    pub parent: ParentRun,
    pub guard: Option<RemovalGuard>,
    /// Whether a delta may read everything where that is the cheapest repair.
    pub may_read_whole: bool,
    /// Whether an unproven listing is read twice where a missed row would stay missed, and not only before a removal.
    pub needs_second_look: bool,
    /// Whether upstream can be asked after one row.
    pub can_confirm: bool,
    /// Whether a few of the rows that two readings lack are asked after, before all of them go.
    pub spot_checks: bool,
    /// A person has said that the listing is whole.
    pub overrules_doubt: bool,
    pub start: Start,
}

/// What the run finds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Start {
    FirstLoad,
    /// Rows, but no checkpoint from which a delta could go on.
    Rows,
    Checkpoint,
}

#[derive(Debug, Clone, Copy)]
pub struct RemovalGuard {
    pub share: f64,
    pub rows: i64,
}

impl Start {
    pub fn of(method: Method, stored: Option<&Checkpoint>, is_held: bool) -> Self {
        match stored {
            None => Self::FirstLoad,
            Some(it) if method.allows_delta(it.version.is_some(), it.settled, is_held) => {
                Self::Checkpoint
            }
            Some(_) => Self::Rows,
        }
    }

    /// A delta is a wish: where there can be none, the run is full.
    pub fn mode(self, wished: Mode) -> Mode {
        if self == Self::Checkpoint {
            wished
        } else {
            Mode::Full
        }
    }
}

impl Method {
    /// Only a counted endpoint can be repaired in pieces. Any other is read whole until it settles.
    /// A held removal must be looked at again, not left behind by a delta that cannot see it.
    pub fn allows_delta(self, has_version: bool, is_settled: bool, is_held: bool) -> bool {
        has_version
            && !is_held
            && match self {
                Self::Whole => false,
                Self::Counted | Self::Children => true,
                Self::Upserts | Self::Sets | Self::Lookup => is_settled,
            }
    }
}
