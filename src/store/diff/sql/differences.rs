//! Builds the relation `diff`, which compares `staged` with the table.

use super::StatementBuilder;
use crate::store::sql_text::{json_object, key, list, qualified, same_values};

impl StatementBuilder<'_, '_> {
    /// Returns the query for `diff`, which has a row for each write that a commit would make.
    pub(super) fn diff_sql(&self) -> String {
        if self.diff.is_first_load {
            return self.first_load_inserts();
        }
        let changed = self.changed_rows();
        if self.diff.complete_pass.is_some() || self.covered().is_empty() {
            return changed;
        }
        format!("{changed} UNION ALL ({})", self.covered_deletions())
    }

    /// Returns a query that inserts the latest copy of each key, unless that copy is a tombstone.
    /// The rows are in key order, as an index takes neighbouring keys faster than scattered ones.
    fn first_load_inserts(&self) -> String {
        format!(
            "SELECT *
             FROM (SELECT DISTINCT ON ({key})
                          'insert' AS _op, NULL::tid AS _row, NULL::jsonb AS _old, {columns}
                   FROM staged s
                   WHERE NOT _is_kept
                   ORDER BY {key}, _position DESC) s
             WHERE {json} IS NOT NULL",
            key = key("s", self.table),
            columns = qualified("s", self.table.column_names()),
            json = self.table.json_column.name(),
        )
    }

    /// Returns a query for the differences that show when `staged` is joined to the table.
    ///
    /// Only the copies that differ from the table are checked for a later copy, so an unchanged
    /// listing is never sorted.
    fn changed_rows(&self) -> String {
        let table = self.table;
        // A real row always has a value in its JSON column. So `t.{json}` is NULL only if the row
        // is not mirrored, and `s.{json}` only if the row is not staged or is a tombstone.
        let json = table.json_column.name();
        let is_allowed = format!(
            "s.{json} IS NOT NULL
             OR CASE WHEN s._position IS NULL THEN {if_absent} ELSE {if_tombstone} END",
            if_absent = self.diff.deletes_absent_rows,
            if_tombstone = self.diff.deletes_for_tombstones,
        );
        // A row that is not staged takes its key from the table.
        let new_columns = list(table.column_names(), ", ", |name| {
            if table.key_names().any(|key| key == name) {
                format!("coalesce(s.{name}, t.{name}) AS {name}")
            } else {
                format!("s.{name}")
            }
        });

        format!(
            "SELECT _op, _row, _old, {columns}
             FROM (
                 SELECT CASE WHEN t._row IS NULL THEN 'insert'
                             WHEN s.{json} IS NULL THEN 'delete'
                             ELSE 'update'
                        END AS _op,
                        t._row,
                        CASE WHEN t._row IS NOT NULL THEN {old} END AS _old,
                        s._position,
                        {new_columns}
                 FROM staged s {join}
                 WHERE s._is_kept IS NOT TRUE
                   AND ROW({mirrored_values}) IS DISTINCT FROM ROW({staged_values})
                   AND coalesce(s.{json}, t.{json}) IS NOT NULL
                   AND ({is_allowed})
                 OFFSET 0) d
             WHERE NOT EXISTS (SELECT FROM staged later
                               WHERE {same_key} AND later._position > d._position)",
            columns = qualified("d", table.column_names()),
            old = json_object("t", table.column_names()),
            join = self.join_to_table(),
            mirrored_values = qualified("t", table.value_names()),
            staged_values = qualified("s", table.value_names()),
            same_key = same_values(table.keys(), "later", "d"),
        )
    }

    /// Returns the join from the staged rows `s` to the mirrored rows `t`.
    ///
    /// A complete listing is joined to all of the source's rows. Otherwise each row is looked up by
    /// its key, so that a small delta never scans a large table.
    fn join_to_table(&self) -> String {
        let table = &self.table.name;
        let same_key = same_values(self.table.keys(), "t", "s");
        if self.diff.complete_pass.is_some() {
            let own_rows_condition = self.table.own_rows_condition();
            format!(
                "FULL JOIN (SELECT ctid AS _row, * FROM {table} WHERE {own_rows_condition}) t ON {same_key}"
            )
        } else {
            format!(
                "LEFT JOIN LATERAL (SELECT ctid AS _row, * FROM {table} t
                                    WHERE source = $1 AND {same_key}
                                    OFFSET 0) t ON true"
            )
        }
    }

    /// Returns a query that deletes the mirrored rows that a proof covers and that are not staged.
    fn covered_deletions(&self) -> String {
        let table = self.table;
        let columns = qualified("t", table.column_names());

        // With a focus, only its rows are read, and each is tested against the covered lists.
        let (lists_to_read, is_covered) = if self.focus.is_empty() {
            (self.covered(), "true".to_owned())
        } else {
            let is_covered = list(self.covered(), " OR ", |keys| keys.contains("t"));
            (self.focused(), is_covered)
        };
        let covered_rows = list(lists_to_read, " UNION ALL ", |keys| {
            let mirrored = keys.mirrored(table);
            format!("SELECT t._row, {columns} FROM {mirrored} WHERE {is_covered}")
        });

        // A row can be in several lists, such as its group's and its holder's.
        format!(
            "SELECT DISTINCT ON (t._row) 'delete', t._row, {old}, {columns}
             FROM ({covered_rows}) t
             WHERE NOT EXISTS (SELECT FROM staged s WHERE {same_key})",
            old = json_object("t", table.column_names()),
            same_key = same_values(table.keys(), "t", "s"),
        )
    }
}
