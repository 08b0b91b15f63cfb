//! The counts of a comparison, in a form that can be brought up to date one group at a time.

use crate::plan::Changes;
use std::collections::BTreeMap;

/// How many rows a commit would write, in total and for each group.
#[derive(Debug, Clone, Default)]
pub struct DiffCounts {
    pub changes: Changes,
    /// The number of the source's rows in the table, before the commit.
    pub rows_before: i64,
    /// The groups that would change, and the groups whose rows were counted in the table.
    pub groups: BTreeMap<String, GroupChanges>,
    /// Every group was counted in the table, so a group that is not in `groups` has no rows.
    pub has_every_group: bool,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct GroupChanges {
    /// The group's rows before the commit. This is known only if they were counted in the table.
    pub rows_before: Option<i64>,
    pub changes: Changes,
}

/// How many pages and covered scopes a diff had when its counts were made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CountsBasis {
    pub pages: i32,
    pub covered: usize,
}

/// Counts, with the state of the diff that they describe.
pub struct CachedCounts {
    pub basis: CountsBasis,
    pub counts: DiffCounts,
}

impl GroupChanges {
    /// Describes a group that has this many rows and no changes.
    pub fn unchanged(rows: i64) -> Self {
        Self {
            rows_before: Some(rows),
            changes: Changes::default(),
        }
    }
}

impl DiffCounts {
    pub fn add(&mut self, group: String, changes: Changes) {
        self.groups.entry(group).or_default().changes += changes;
        self.changes += changes;
    }

    pub fn add_all(&mut self, changes_by_group: Vec<(String, Changes)>) {
        for (group, changes) in changes_by_group {
            self.add(group, changes);
        }
    }

    /// Moves these groups to counts of their own.
    pub fn split_off(&mut self, groups: &[String]) -> Self {
        let mut other = Self {
            rows_before: self.rows_before,
            ..Self::default()
        };
        for (name, group) in groups
            .iter()
            .filter_map(|name| self.groups.remove_entry(name))
        {
            self.changes += -group.changes;
            other.add(name, group.changes);
        }
        other
    }

    /// Removes a group's changes, so that the group can be compared again.
    pub fn forget(&mut self, group: &str) {
        if let Some(known) = self.groups.get_mut(group) {
            self.changes += -std::mem::take(&mut known.changes);
        }
    }
}
