//! What a run leaves for the commit, and so for the next run.

use super::unsettled::Unsettled;
use std::collections::BTreeMap;

/// How many records upstream says each group has. `None` where it lists the group without a count.
pub type Counts = BTreeMap<String, Option<i64>>;

#[derive(Debug)]
pub enum Outcome {
    Commit(Box<Verdict>),
    /// A mass removal. Nothing is written.
    Hold {
        removed: i64,
        of: i64,
    },
}

#[derive(Debug, Clone)]
pub struct Verdict {
    /// The commit fills in `row_count`.
    pub checkpoint: Checkpoint,
    pub unsettled: Option<Unsettled>,
    /// Rows that a full read puts right although the deltas should have.
    pub corrected: i64,
    /// For a counted endpoint.
    pub groups: Option<BTreeMap<String, GroupCount>>,
    /// What upstream said that each group has, which can confirm a mass removal.
    pub counts: Option<Counts>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Checkpoint {
    /// Where the next delta starts.
    pub version: Option<String>,
    /// A delta that moved may have missed any change since this older version.
    pub unproved_since: Option<String>,
    pub settled: bool,
    pub row_count: i64,
    pub full_pages: i64,
    /// Unknown until a listing has had two pages.
    pub page_size: Option<i64>,
    pub counted_version: Option<String>,
    /// How far the last full read went whose end was not in doubt. The plan does not look into it.
    pub reach: Option<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct GroupCount {
    /// As they would be after a commit.
    pub rows: i64,
    /// Of which the commit would remove.
    pub removed: i64,
    pub trust: Trust,
}

/// What earlier runs have learnt of a group's count.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Trust {
    /// How far the count stood above a stable listing of the same moment. Usually 0.
    pub difference: i64,
    /// Listings that have found it so. With no difference, they found rows and no count.
    pub checks: i32,
    /// Runs since the group may have gained a dead row that its count cannot rule out.
    pub unverified_runs: i32,
    /// Rows may have been missed, which no count would show.
    pub is_doubtful: bool,
}

impl Verdict {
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
