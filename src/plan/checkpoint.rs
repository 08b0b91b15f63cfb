//! The state of an endpoint between two runs. A checkpoint commits with the rows that it describes.

use super::method::SyncMethod;
use super::proof::ParentTable;
use super::traversal::PreviousTraversal;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Checkpoint {
    pub position: Position,
    pub settled: bool,
    /// The checkpoint was made for another account, address or declaration, so it has no position.
    pub is_outdated: bool,
    pub row_count: i64,
    /// The number of requests that the last full read took.
    pub full_pages: i64,
    /// This is unknown until a listing has had two pages.
    pub page_size: Option<i64>,
    /// The last full read whose end was not in doubt.
    pub previous: Option<PreviousTraversal>,
}

/// Where the next run continues. There is a variant for each [`SyncMethod`]. A `version` is always
/// upstream's own token.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Position {
    /// There is nothing to continue from, so the next run reads everything.
    #[default]
    None,
    /// No delta starts from this version. It is kept for people who read `mirror.checkpoints`.
    Whole {
        version: String,
    },
    Upserts {
        version: String,
    },
    Counted {
        version: String,
        /// A delta that moved may have missed any change since this older version.
        gap_since: Option<String>,
        /// The last version at which the rows were compared with upstream's counts, by a run that
        /// saw no newer version.
        counted_version: Option<String>,
    },
    Sets {
        version: String,
        /// The last version at which the rows were compared with upstream's total.
        counted_version: Option<String>,
    },
    Lookup(LookupProgress),
    Children(ChildrenProgress),
}

/// What has been looked up. It is stored as JSON, so its fields must keep their names.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LookupProgress {
    /// A digest of the table's columns, so that a column which a release adds is filled at once.
    pub columns_digest: String,
    /// A digest of the parent's ids, so that an id which upstream does not know is not requested in
    /// every delta.
    pub parent_digest: Option<String>,
}

/// How far the children have been read. It is stored as JSON, so its fields must keep their names.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ChildrenProgress {
    /// No run has requested every parent yet. The change log leaves the rows of a first load out.
    pub is_first_load: bool,
    /// The full read that is in progress, if there is one.
    pub full_read: Option<FullRead>,
    /// The id of the run that began the last successful full read.
    pub read_in_full_from_run: i64,
    /// The losses that were found up to the run with this id have passed the mass-removal guard.
    pub judged_until_run: i64,
    /// Some losses were too few to judge, and wait for those of later runs.
    pub has_waiting_losses: bool,
    /// The last run ended with the children of every parent in the table.
    pub is_complete: bool,
}

/// A read of every parent's children. Later runs continue it until one of them succeeds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct FullRead {
    pub first_run: i64,
    /// The time at which the read began, in seconds since 1970.
    pub began_at: i64,
    /// Only the parents that failed or were set aside are left.
    pub has_requested_all: bool,
}

impl Checkpoint {
    /// Returns the version from which the next delta starts.
    pub fn version(&self) -> Option<&String> {
        match &self.position {
            Position::Whole { version }
            | Position::Upserts { version }
            | Position::Counted { version, .. }
            | Position::Sets { version, .. } => Some(version),
            Position::None | Position::Lookup(_) | Position::Children(_) => None,
        }
    }

    /// Returns the version since which changes may have been missed, if there is one.
    pub fn gap_since(&self) -> Option<&String> {
        if let Position::Counted { gap_since, .. } = &self.position {
            gap_since.as_ref()
        } else {
            None
        }
    }

    /// Returns the last version at which the rows were compared with upstream's counts or total.
    pub fn counted_version(&self) -> Option<&String> {
        match &self.position {
            Position::Counted {
                counted_version, ..
            }
            | Position::Sets {
                counted_version, ..
            } => counted_version.as_ref(),
            _ => None,
        }
    }

    /// Returns how far the endpoints that depend on this one can rely on its table.
    pub fn as_parent_table(&self, method: SyncMethod) -> ParentTable {
        if !self.settled || self.is_outdated {
            return ParentTable::Partial;
        }
        if let Position::Children(progress) = self.position
            && progress.is_complete
        {
            return ParentTable::CompleteAsOfRun(progress.read_in_full_from_run);
        }
        if method == SyncMethod::Children {
            ParentTable::Partial
        } else {
            ParentTable::Complete
        }
    }
}

impl Position {
    /// Returns the position at `version`, with no gap before it and nothing counted yet.
    pub fn at(method: SyncMethod, version: Option<String>) -> Self {
        let Some(version) = version else {
            return Self::None;
        };
        match method {
            SyncMethod::Whole => Self::Whole { version },
            SyncMethod::Upserts => Self::Upserts { version },
            SyncMethod::Counted => Self::Counted {
                version,
                gap_since: None,
                counted_version: None,
            },
            SyncMethod::Sets => Self::Sets {
                version,
                counted_version: None,
            },
            SyncMethod::Lookup | SyncMethod::Children => Self::None,
        }
    }

    /// Sets the counted version, if this kind of position has one.
    pub fn with_counted_version(mut self, version: Option<String>) -> Self {
        if let Self::Counted {
            counted_version, ..
        }
        | Self::Sets {
            counted_version, ..
        } = &mut self
        {
            *counted_version = version;
        }
        self
    }

    /// Sets the start of the gap, if this kind of position can have one.
    pub fn with_gap_since(mut self, version: Option<String>) -> Self {
        if let Self::Counted { gap_since, .. } = &mut self {
            *gap_since = version;
        }
        self
    }
}
