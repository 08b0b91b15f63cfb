//! How the staged rows differ from the mirror.

use std::collections::BTreeMap;

/// What a commit would write.
#[derive(Debug, Clone, Default)]
pub struct Comparison {
    /// The number of mirrored rows before the commit.
    pub rows_before: i64,
    pub changes: Changes,
    /// The groups by name. For a counted endpoint, a group that is not here has no rows. For
    /// children, only the rows that a parent would lose and gain are counted.
    pub groups: BTreeMap<String, GroupCount>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Changes {
    pub inserted: i64,
    pub updated: i64,
    pub deleted: i64,
}

impl Changes {
    pub fn total(self) -> i64 {
        self.inserted + self.updated + self.deleted
    }
}

impl std::ops::Neg for Changes {
    type Output = Self;

    fn neg(self) -> Self {
        Self {
            inserted: -self.inserted,
            updated: -self.updated,
            deleted: -self.deleted,
        }
    }
}

impl std::ops::AddAssign for Changes {
    fn add_assign(&mut self, more: Self) {
        self.inserted += more.inserted;
        self.updated += more.updated;
        self.deleted += more.deleted;
    }
}

/// What a commit would do to one group.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct GroupCount {
    /// The group's rows after a commit.
    pub rows: i64,
    /// The rows that the commit would remove.
    pub removed: i64,
    /// The rows that the commit would add.
    pub added: i64,
    pub history: CountHistory,
}

/// What earlier runs have learnt about upstream's count of a group.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CountHistory {
    /// How far the count was above a stable listing of the same moment. This is usually 0.
    pub difference: i64,
    /// How many listings have found that difference. If the difference is 0, a positive number
    /// means that a listing found rows although the group had no count.
    pub checks: i32,
    /// The number of runs since the group may have gained a dead row that its count cannot rule
    /// out. A dead row is a mirrored row that upstream no longer has.
    pub unverified_runs: i32,
    /// Rows of the group may have been missed in a way that no count would show.
    pub is_doubtful: bool,
}

/// The keys of some rows that differ, as JSON.
#[derive(Debug, Default)]
pub struct ExampleKeys {
    /// Upstream has these rows, and the mirror does not.
    pub missing: Vec<String>,
    /// The mirror has these rows, and upstream does not.
    pub stale: Vec<String>,
    /// Both have these rows. Each key is followed by the columns that differ.
    pub different: Vec<String>,
}
