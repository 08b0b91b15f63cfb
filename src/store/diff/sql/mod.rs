//! Builds the statements over staged pages from a table's declaration. Upstream's text is never
//! part of a statement: it reaches Postgres only in bound parameters.
//!
//! Every statement has this shape, and the caller supplies the last line:
//!
//! ```sql
//! WITH staged AS (...), -- the staged copies of rows
//!      diff AS (...)    -- what a commit would write, if the caller wants it
//! SELECT ...
//! ```
//!
//! `$1` is the source, `$2` is the staging's id, and `$3` is a JSON array of lists of keys. The
//! alias `s` is a staged row, `t` is usually a row of the table, and `d` is a row of `diff`.
//! Besides the table's own columns, the relations have these:
//!
//! | Relation | Column      | Meaning                                                      |
//! |----------|-------------|--------------------------------------------------------------|
//! | `staged` | `_pass`     | The staging pass that had the row                            |
//! | `staged` | `_position` | The order of arrival: `(page << 32) + place on the page`     |
//! | `staged` | `_is_kept`  | A delta wrote this key, so the table's row must stay as it is |
//! | `diff`   | `_op`       | `insert`, `update` or `delete`                               |
//! | `diff`   | `_row`      | The `ctid` of the mirrored row, if there is one              |
//! | `diff`   | `_old`      | The values of the mirrored row, as JSON                      |
//!
//! `OFFSET 0` stops Postgres from merging a subquery into the query around it, and so fixes that
//! part of the query plan.

mod cells;
mod differences;
mod key_list;
mod staged;

pub use cells::typed_cells;

use super::Diff;
use super::counts::CountsBasis;
use crate::plan::{Scope, ScopeBy};
use crate::table::{Column, Table};
use key_list::KeyList;
use serde_json::{Value, json};
use sqlx::AssertSqlSafe;
use sqlx::postgres::{PgArguments, Postgres};
use sqlx::query::Query;
use std::ops::Range;

/// Builds one statement over a diff's staged pages.
pub struct StatementBuilder<'s, 'a> {
    diff: &'s Diff<'a>,
    table: &'a Table,
    /// The lists that are bound as `$3`. The lists that proofs cover come first.
    key_lists: Vec<KeyList<'s>>,
    /// How many of `key_lists` are covered by proofs.
    covered_lists: usize,
    /// The lists that the statement is restricted to. If there are none, it reads every row.
    focus: Range<usize>,
    /// A statement with a focus ignores the pages after this one.
    last_page: i32,
}

impl<'s, 'a> StatementBuilder<'s, 'a> {
    pub fn new(diff: &'s Diff<'a>) -> Self {
        Self::as_of(diff, diff.basis())
    }

    /// Returns a builder that sees the pages and proofs as they were at `basis`. The caller must
    /// give it a focus, or else it reads the later pages too.
    pub fn as_of(diff: &'s Diff<'a>, basis: CountsBasis) -> Self {
        let mut builder = Self {
            diff,
            table: diff.table(),
            key_lists: Vec::new(),
            covered_lists: 0,
            focus: 0..0,
            last_page: basis.pages,
        };
        // Scopes with the same columns share a list, so more proofs do not make a longer statement.
        for covered in &diff.covered[..basis.covered] {
            for (columns, entries) in builder.split_by_columns(covered.pass, &covered.scope) {
                let mut lists = builder.key_lists.iter_mut();
                match lists.find(|known| known.has_columns(columns)) {
                    Some(known) => known.entries.extend(entries),
                    None => builder.push_key_list(columns, entries),
                }
            }
        }
        builder.covered_lists = builder.key_lists.len();
        builder
    }

    /// Restricts the statement to some groups or some holders, if a scope is given. The staged rows
    /// must have been indexed.
    pub fn focus(mut self, scope: Option<&Scope>) -> Self {
        let start = self.key_lists.len();
        if let Some(scope) = scope {
            self.add_scope(scope);
        }
        self.focus = start..self.key_lists.len();
        self
    }

    /// Binds the scope's keys, and returns the lists that have them. There is at least one list.
    pub fn add_scope(&mut self, scope: &Scope) -> &[KeyList<'s>] {
        let start = self.key_lists.len();
        for (columns, entries) in self.split_by_columns(0, scope) {
            self.push_key_list(columns, entries);
        }
        &self.key_lists[start..]
    }

    /// Returns the statement `WITH staged AS (...) {rest}`, with its parameters bound.
    pub fn with_staged(self, rest: &str) -> Query<'static, Postgres, PgArguments> {
        let staged = self.staged_sql();
        let sql = format!("WITH staged AS NOT MATERIALIZED ({staged}) {rest}");
        let key_lists: Value = self
            .key_lists
            .into_iter()
            .map(|keys| keys.entries)
            .collect();

        // The statement is not kept prepared, because its text changes from pass to pass.
        sqlx::query(AssertSqlSafe(sql))
            .persistent(false)
            .bind(self.diff.staging.source().to_owned())
            .bind(self.diff.staging.id)
            .bind(key_lists)
    }

    /// Returns the statement `WITH staged AS (...), diff AS (...) {rest}`, with its parameters
    /// bound.
    pub fn with_diff(self, rest: &str) -> Query<'static, Postgres, PgArguments> {
        let diff = self.diff_sql();
        self.with_staged(&format!(", diff AS ({diff}) {rest}"))
    }

    fn push_key_list(&mut self, columns: &'s [Column], entries: Vec<Value>) {
        self.key_lists.push(KeyList {
            index: self.key_lists.len(),
            columns,
            entries,
        });
    }

    /// Returns the columns and the entries of each list that the scope needs. Holders need a list
    /// for each column that can name one, because each of those columns has an index of its own.
    fn split_by_columns(&self, pass: i32, scope: &Scope) -> Vec<(&'s [Column], Vec<Value>)> {
        let columns = self.diff.staging.destination.columns(scope.by);
        if scope.by != ScopeBy::Holder {
            let entries = scope.keys.iter().map(|key| json!([pass, key])).collect();
            return vec![(columns, entries)];
        }

        let mut lists = Vec::new();
        for (slot, column) in columns.chunks(1).enumerate() {
            let entries: Vec<Value> = scope
                .keys
                .iter()
                .filter_map(|key| key.get(slot))
                .filter(|holder| !holder.is_empty())
                .map(|holder| json!([pass, [holder]]))
                .collect();
            // An empty scope keeps its lists, because a focus without a list would mean every row.
            if !entries.is_empty() || scope.keys.is_empty() {
                lists.push((column, entries));
            }
        }
        lists
    }

    fn covered(&self) -> &[KeyList<'s>] {
        &self.key_lists[..self.covered_lists]
    }

    fn focused(&self) -> &[KeyList<'s>] {
        &self.key_lists[self.focus.clone()]
    }
}
