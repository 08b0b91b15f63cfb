//! Lists every table that has rows of a source.

use crate::table::{SideTables, Table};
use std::collections::BTreeSet;

/// The tables that say how far a source has been read. A reset empties them.
pub const PROGRESS_TABLES: [&str; 7] = [
    "mirror.staged_rows",
    "mirror.staged_pages",
    "mirror.tallies",
    "mirror.asked_parents",
    "mirror.queued_parents",
    "mirror.checkpoints",
    "mirror.endpoints",
];
pub const RUNS: &str = "mirror.runs";
pub const FORMER_HISTORY: &str = "mirror.former_history";
const STATE_TABLES: [&str; 3] = [
    "mirror.reader_roles",
    "mirror.told_alerts",
    "mirror.sources",
];

/// The tables of all kinds of source.
pub struct SourceTables {
    pub mirrored: Vec<&'static Table>,
    pub side_tables: Vec<SideTables>,
}

impl SourceTables {
    /// Returns the tables with what upstream said in the past, which cannot be fetched again.
    pub fn history(&self) -> Vec<&'static str> {
        let of_kinds = self.side_tables.iter().flat_map(|kind| kind.history);
        of_kinds.copied().chain(["mirror.changes"]).collect()
    }

    /// Returns the tables that have what came from upstream, now or in the past.
    pub(super) fn data(&self) -> Vec<&'static str> {
        let mut tables = BTreeSet::from([FORMER_HISTORY]);
        tables.extend(self.history());
        for table in &self.mirrored {
            tables.insert(&table.name);
            tables.extend(table.history_table);
        }
        tables.into_iter().collect()
    }

    /// Returns the tables that have only what the config says, and the engine's own notes.
    pub(super) fn bookkeeping(&self) -> Vec<&'static str> {
        let from_files = self.side_tables.iter().flat_map(|kind| kind.from_files);
        let of_engine = PROGRESS_TABLES
            .into_iter()
            .chain([RUNS])
            .chain(STATE_TABLES);
        from_files.copied().chain(of_engine).collect()
    }

    pub(super) fn references(&self) -> BTreeSet<&'static str> {
        let keys = self.side_tables.iter().flat_map(|kind| kind.references);
        keys.copied().collect()
    }
}
