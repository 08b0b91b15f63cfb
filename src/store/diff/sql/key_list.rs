//! Passes the keys of groups, holders or rows to a statement, and matches rows against them.

use crate::store::sql_text::{key_of, list};
use crate::table::{Column, Table};
use serde_json::Value;

/// Keys that have the same columns. A statement reads them as the relation `scope`.
pub struct KeyList<'a> {
    /// The list's position in the parameter `$3`.
    pub(super) index: usize,
    pub(super) columns: &'a [Column],
    /// Each entry is `[pass, [value, ...]]`, with the staging pass that covers the key, or else 0.
    pub(super) entries: Vec<Value>,
}

impl KeyList<'_> {
    /// Returns a `FROM` item called `scope`, which has the keys' columns and `_pass`.
    pub fn relation(&self) -> String {
        let index = self.index;
        let values = list(self.columns.iter().enumerate(), ", ", |(at, column)| {
            format!("v -> 1 ->> {at} AS {}", column.name)
        });
        format!(
            "(SELECT (v ->> 0)::int AS _pass, {values}
              FROM jsonb_array_elements($3 -> {index}) v) scope"
        )
    }

    /// Returns a condition that joins the row `alias` to `scope`.
    pub fn matches(&self, alias: &str) -> String {
        match self.columns {
            // A key of one column is never empty, and that column's own index has no `coalesce`.
            [only] => format!("{alias}.{name} = scope.{name}", name = only.name),
            several => list(several, " AND ", |column| {
                format!("{} = scope.{}", key_of(alias, column), column.name)
            }),
        }
    }

    /// Returns a condition that the row `alias` has one of the keys. It needs no join to `scope`.
    pub(super) fn contains(&self, alias: &str) -> String {
        let row_key = list(self.columns, ", ", |column| key_of(alias, column));
        let names = list(self.columns, ", ", |column| column.name.clone());
        format!("({row_key}) IN (SELECT {names} FROM {})", self.relation())
    }

    /// Returns a `FROM` item for the source's mirrored rows that have one of the keys. The rows are
    /// called `t`, and are found by index.
    pub fn mirrored(&self, table: &Table) -> String {
        format!(
            "{scope} CROSS JOIN LATERAL (SELECT t.ctid AS _row, t.*
                                         FROM {table} t
                                         WHERE {own_rows_condition} AND {matches}
                                         OFFSET 0) t",
            scope = self.relation(),
            table = table.name,
            own_rows_condition = table.own_rows_condition(),
            matches = self.matches("t"),
        )
    }

    /// Returns a `FROM` item for the staged rows that have one of the keys. They are called `t`.
    pub fn staged(&self) -> String {
        format!("staged t JOIN {} ON {}", self.relation(), self.matches("t"))
    }

    pub(super) fn has_columns(&self, columns: &[Column]) -> bool {
        let own_names = self.columns.iter().map(|column| &column.name);
        own_names.eq(columns.iter().map(|column| &column.name))
    }
}
