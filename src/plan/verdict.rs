//! The result of planning a run, which the commit stores for the next run.

use super::checkpoint::Checkpoint;
use super::comparison::GroupCount;
use super::unsettled::{Doubt, Unsettled};
use std::collections::BTreeMap;

/// How many records upstream says that each group has. The value is `None` for a group that
/// upstream lists without a count.
pub type Counts = BTreeMap<String, Option<i64>>;

/// Whether a run may commit.
#[derive(Debug)]
pub enum Decision {
    Commit(Box<RunVerdict>),
    /// The run would make a mass removal, so nothing is written.
    Hold(Removal),
    /// The listing raised a doubt that counts as a failure, so nothing is written.
    Fail(Doubt),
}

/// The size of a removal, as the mass-removal guard judges it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Removal {
    pub rows: i64,
    /// The number of rows that the removal is compared with.
    pub of: i64,
}

/// What a run's commit records beside the rows.
#[derive(Debug, Clone)]
pub struct RunVerdict {
    /// The next checkpoint. The commit fills in its `row_count`.
    pub checkpoint: Checkpoint,
    pub unsettled: Option<Unsettled>,
    /// The number of rows that a full read corrected although the deltas should have.
    pub corrected: i64,
    /// The state of each group. Only a counted endpoint has this.
    pub groups: Option<BTreeMap<String, GroupCount>>,
    /// Upstream's count for each group, which can confirm a mass removal.
    pub counts: Option<Counts>,
}

impl RunVerdict {
    pub fn new(checkpoint: Checkpoint, unsettled: Option<Unsettled>) -> Self {
        let checkpoint = Checkpoint {
            settled: unsettled.is_none(),
            ..checkpoint
        };
        Self {
            checkpoint,
            unsettled,
            corrected: 0,
            groups: None,
            counts: None,
        }
    }
}
