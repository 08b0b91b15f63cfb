//! Builds the relation `staged`, which has the staged copies of rows. A key may have several.

use super::StatementBuilder;
use super::cells::{cast, typed_cells, typed_row_cells};
use super::key_list::KeyList;
use crate::store::sql_text::{key, list, qualified};
use crate::store::staging::HOLDER_SLOTS;
use crate::table::RepeatedKeys;

impl StatementBuilder<'_, '_> {
    /// Returns the query for `staged`. It has every staged copy of a row, unless a proof covers the
    /// row for a later staging pass.
    pub(super) fn staged_sql(&self) -> String {
        let copies = if self.focus.is_empty() {
            self.copies_from_pages()
        } else {
            self.copies_in_focus()
        };
        let copies = self.number_repeats(copies);
        let kept_keys = self.keys_written_by_deltas();

        // The copies are within the focus already, but the kept keys are not.
        let is_in_focus = if self.focus.is_empty() {
            "true".to_owned()
        } else {
            list(self.focused(), " OR ", |keys| keys.contains("s"))
        };
        let and_not_replaced = list(self.covered(), "", |keys| {
            format!(
                " AND NOT EXISTS (SELECT FROM {scope} WHERE scope._pass > s._pass AND {matches})",
                scope = keys.relation(),
                matches = keys.matches("s"),
            )
        });
        format!(
            "SELECT * FROM ({copies}{kept_keys}) s
             WHERE (NOT _is_kept OR {is_in_focus}){and_not_replaced}"
        )
    }

    /// Returns a query that unpacks the pages into rows.
    fn copies_from_pages(&self) -> String {
        // `cells[:]` makes Postgres read the array from storage once, and not once for each column.
        format!(
            "SELECT pass AS _pass,
                    (page::bigint << 32) + generate_series(1, n) AS _position,
                    false AS _is_kept,
                    {columns}
             FROM (SELECT pass, page, row_count AS n, cells[:] AS cells
                   FROM mirror.staged_pages
                   WHERE source = $1 AND staging = $2 AND pass >= {first_pass}
                   OFFSET 0) p",
            columns = typed_cells(self.table),
            first_pass = self.diff.complete_pass.unwrap_or(0),
        )
    }

    /// Returns a query that finds the rows of the focus in `mirror.staged_rows`.
    fn copies_in_focus(&self) -> String {
        let columns = typed_row_cells(self.table);
        let rows = list(self.focused(), " UNION ", |keys| self.indexed_rows(keys));
        format!(
            "SELECT pass AS _pass, position AS _position, false AS _is_kept, {columns}
             FROM ({rows}) r"
        )
    }

    /// Returns a query for the indexed rows of one list of groups or holders.
    fn indexed_rows(&self, keys: &KeyList<'_>) -> String {
        // A list of groups or holders has only one column.
        let name = list(keys.columns, "", |column| column.name.clone());
        let holders = &self.diff.staging.destination.holders;
        let matches = match holders.iter().position(|column| column.name == name) {
            // `+ 0` stops Postgres from also reading the staging's whole index for each holder.
            Some(slot) => format!("staging + 0 = $2 AND {} = scope.{name}", HOLDER_SLOTS[slot]),
            None => format!("staging = $2 AND group_key = scope.{name}"),
        };
        format!(
            "SELECT r.*
             FROM {scope} CROSS JOIN LATERAL (
                 SELECT pass, position, cells
                 FROM mirror.staged_rows
                 WHERE {matches} AND position >> 32 <= {last_page}
                 OFFSET 0) r",
            scope = keys.relation(),
            last_page = self.last_page,
        )
    }

    /// Wraps the query so that it numbers the repeats of each key, if the table allows repeats.
    ///
    /// A repeated key is a second record only in a staging pass that is complete for the row. In
    /// any other pass it may be one record that slid onto the next page.
    fn number_repeats(&self, copies: String) -> String {
        let Some(RepeatedKeys {
            column: counter,
            merge_identical_if,
        }) = &self.table.repeated_keys
        else {
            return copies;
        };

        let or_is_covered = list(self.covered(), "", |keys| {
            format!(
                " OR EXISTS (SELECT FROM {scope} WHERE scope._pass = s._pass AND {matches})",
                scope = keys.relation(),
                matches = keys.matches("s"),
            )
        });
        let number = format!(
            "CASE WHEN s._pass = {complete_pass}{or_is_covered}
                  THEN dense_rank() OVER (PARTITION BY s._pass, {key}
                      ORDER BY {values}, CASE WHEN NOT ({merge_identical_if}) THEN s._position END)
                  ELSE 1
             END AS {counter}",
            complete_pass = self.diff.complete_pass.unwrap_or(0),
            key = key("s", self.table),
            values = qualified("s", self.table.value_names()),
        );
        let columns = list(self.table.column_names(), ", ", |name| {
            if name == counter {
                number.clone()
            } else {
                name.to_owned()
            }
        });
        format!("SELECT _pass, _position, _is_kept, {columns} FROM ({copies}) s")
    }

    /// Returns a `UNION ALL` branch for the keys that deltas have written since a full read began,
    /// or an empty string if none can matter.
    ///
    /// The keys appear as copies with `_is_kept`, which are later than the full read's own copies
    /// and change nothing. So the full read's commit neither undoes nor deletes what a delta wrote.
    fn keys_written_by_deltas(&self) -> String {
        let staging = &self.diff.staging;
        let Some(read) = &staging.full_read else {
            return String::new();
        };
        let last_concurrent = read.exclusive_after.unwrap_or(staging.position());
        let was_listed_since = self.diff.complete_pass > Some(last_concurrent.pass);
        if was_listed_since || self.diff.is_first_load {
            return String::new();
        }

        let columns = list(&self.table.columns, ", ", |column| {
            cast(&format!("key ->> '{}'", column.name), column)
        });
        format!(
            " UNION ALL
              SELECT {pass}, {position}, true, {columns}, NULL::jsonb
              FROM (SELECT source, endpoint, key
                    FROM mirror.changes
                    WHERE id > {last_change_id}
                    OFFSET 0) c
              WHERE source = $1 AND endpoint = '{endpoint}'",
            pass = last_concurrent.pass,
            position = i64::from(last_concurrent.page + 1) << 32,
            last_change_id = read.last_change_id,
            endpoint = staging.destination.endpoint,
        )
    }
}
