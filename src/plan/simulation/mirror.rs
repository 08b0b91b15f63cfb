//! A model of the store: one endpoint's rows and checkpoint.

use super::grid::{GROUPS, Grid};
use crate::plan::*;
use std::collections::BTreeMap;

/// What the database holds for one endpoint.
#[derive(Clone)]
pub struct ModelMirror {
    pub method: SyncMethod,
    pub rows: Grid,
    pub checkpoint: Option<Checkpoint>,
    history: [CountHistory; GROUPS],
    /// Whether the removal guard has held a run, and no run has committed since.
    pub is_held: bool,
}

impl ModelMirror {
    pub fn new(method: SyncMethod) -> Self {
        Self {
            method,
            rows: Grid::EMPTY,
            checkpoint: None,
            history: Default::default(),
            is_held: false,
        }
    }

    /// Returns whether a delta could run beside a full read. Without a usable version, a delta
    /// would itself become a full read, and would wait for the other full read to end.
    pub fn can_run_delta(&self) -> bool {
        let checkpoint = self.checkpoint.as_ref();
        let has_version = checkpoint.is_some_and(|stored| stored.version().is_some());
        has_version && !self.is_held && self.method != SyncMethod::Lookup
    }

    pub fn compare(&self, after: Grid) -> Comparison {
        let added = after - self.rows;
        let removed = self.rows - after;

        let mut groups = BTreeMap::new();
        for (group, history) in self.history.into_iter().enumerate() {
            let rows = i64::from(after.0[group].count_ones());
            let removed = i64::from(removed.0[group].count_ones());
            if rows + removed > 0 || history != CountHistory::default() {
                groups.insert(
                    group.to_string(),
                    GroupCount {
                        rows,
                        removed,
                        history,
                        ..GroupCount::default()
                    },
                );
            }
        }

        Comparison {
            rows_before: self.rows.len() as i64,
            changes: Changes {
                inserted: added.len() as i64,
                updated: 0,
                deleted: removed.len() as i64,
            },
            groups,
        }
    }

    pub fn commit(&mut self, rows: Grid, verdict: &RunVerdict) {
        self.rows = rows;
        self.is_held = false;
        self.checkpoint = Some(Checkpoint {
            row_count: rows.len() as i64,
            ..verdict.checkpoint.clone()
        });
        self.history = Default::default();
        for (name, group) in verdict.groups.iter().flatten() {
            let index: usize = name.parse().unwrap();
            assert_eq!(
                group.rows,
                i64::from(rows.0[index].count_ones()),
                "a stored count is wrong"
            );
            self.history[index] = group.history;
        }
    }
}
