//! The queries over staged pages, built from a table's declaration. Upstream's text is never part of
//! one: it reaches Postgres only as bound parameters.
//!
//! In all of them `$1` is the source, `$2` the staging's id, and `$3` a JSON array of scopes.

use super::{Scope, Staging};
use crate::table::{Column, ColumnType, Repeats, Role, Table};
use serde_json::{Value, json};
use sqlx::AssertSqlSafe;
use sqlx::postgres::{PgArguments, Postgres};
use sqlx::query::Query;
use std::ops::Range;

/// The columns of `mirror.staged_rows` for a table's holders.
pub const HOLDER_SLOTS: [&str; 2] = ["first_holder", "second_holder"];

pub fn list<T>(
    items: impl IntoIterator<Item = T>,
    separator: &str,
    each: impl Fn(T) -> String,
) -> String {
    items
        .into_iter()
        .map(each)
        .collect::<Vec<_>>()
        .join(separator)
}

pub fn qualified<'n>(alias: &str, names: impl IntoIterator<Item = &'n str>) -> String {
    list(names, ", ", |name| format!("{alias}.{name}"))
}

/// A key column as its index has it.
pub fn key_of(alias: &str, column: &Column) -> String {
    match column.role {
        Role::OptionalKey => format!("coalesce({alias}.{}, '')", column.name),
        _ => format!("{alias}.{}", column.name),
    }
}

pub fn key(alias: &str, table: &Table) -> String {
    list(table.keys(), ", ", |column| key_of(alias, column))
}

pub fn json_object<'n>(alias: &str, names: impl IntoIterator<Item = &'n str>) -> String {
    format!(
        "jsonb_build_object({})",
        list(names, ", ", |name| format!("'{name}', {alias}.{name}"))
    )
}

fn same_key(table: &Table, a: &str, b: &str) -> String {
    list(table.keys(), " AND ", |column| {
        format!("{} = {}", key_of(a, column), key_of(b, column))
    })
}

fn cast(text: &str, column: &Column) -> String {
    let to = match column.kind {
        ColumnType::Text if column.role != Role::Value => "text COLLATE \"C\"",
        ColumnType::Text => "text",
        ColumnType::Integer => "bigint",
        ColumnType::Decimal => "numeric",
        ColumnType::Boolean => "boolean",
        ColumnType::Date => "date",
        ColumnType::Instant => "timestamptz",
        ColumnType::TextList => "text[]",
    };
    format!("({text})::{to}")
}

/// A select list that turns a page's `cells` into its `n` rows.
pub fn typed_cells(table: &Table) -> String {
    let cells = |at: usize| format!("unnest(cells[{at} * n + 1 : {} * n])", at + 1);
    let columns = list(table.columns.iter().enumerate(), ", ", |(at, column)| {
        format!("{} AS {}", cast(&cells(at), column), column.name)
    });
    format!(
        "{columns}, {}::jsonb AS {}",
        cells(table.columns.len()),
        table.rest.column()
    )
}

/// Scopes that have the same columns, as one relation `scope` that also has each one's `_pass`.
pub struct Scopes<'a> {
    index: usize,
    columns: &'a [Column],
    rows: Vec<Value>,
}

impl Scopes<'_> {
    pub fn relation(&self) -> String {
        let values = list(self.columns.iter().enumerate(), ", ", |(at, column)| {
            format!("v -> 1 ->> {at} AS {}", column.name)
        });
        format!(
            "(SELECT (v ->> 0)::int AS _pass, {values} FROM jsonb_array_elements($3 -> {}) v) scope",
            self.index
        )
    }

    pub fn matches(&self, alias: &str) -> String {
        match self.columns {
            // A value by itself is never empty, and the bare column is what its own index has.
            [only] => format!("{alias}.{0} = scope.{0}", only.name),
            several => list(several, " AND ", |column| {
                format!("{} = scope.{}", key_of(alias, column), column.name)
            }),
        }
    }

    /// As `matches`, for a condition that joins nothing.
    fn contains(&self, alias: &str) -> String {
        let (keys, own) = (
            list(self.columns, ", ", |column| key_of(alias, column)),
            list(self.columns, ", ", |it| it.name.clone()),
        );
        format!("({keys}) IN (SELECT {own} FROM {})", self.relation())
    }

    /// The source's mirrored rows within the scopes, as `t`, each found by index.
    pub fn mirrored(&self, table: &Table) -> String {
        format!(
            "{} CROSS JOIN LATERAL (SELECT t.ctid AS _row, t.* FROM {} t WHERE {} AND {} OFFSET 0) t",
            self.relation(),
            table.name,
            table.own_rows(),
            self.matches("t")
        )
    }
}

/// A statement in the making.
pub struct Builder<'s, 'a> {
    staging: &'s Staging<'a>,
    table: &'a Table,
    /// The covered ones come first.
    scopes: Vec<Scopes<'s>>,
    covered: usize,
    /// Those of the scopes that the statement keeps to. With none, it is about every row.
    focus: Range<usize>,
    pages: i32,
}

impl<'s, 'a> Builder<'s, 'a> {
    pub fn new(staging: &'s Staging<'a>) -> Self {
        Self::as_of(staging, staging.pages, staging.covered.len())
    }

    /// As staging was with so many pages and covered scopes. That takes a focus.
    pub fn as_of(staging: &'s Staging<'a>, pages: i32, covered: usize) -> Self {
        let mut builder = Self {
            staging,
            table: staging.to.table,
            scopes: Vec::new(),
            covered: 0,
            focus: 0..0,
            pages,
        };
        for (pass, scope) in &staging.covered[..covered] {
            let names = |columns: &'s [Column]| columns.iter().map(|column| &column.name);
            match builder
                .scopes
                .iter_mut()
                .find(|known| names(known.columns).eq(names(&scope.columns)))
            {
                Some(known) => known
                    .rows
                    .extend(scope.values.iter().map(|values| json!([pass, values]))),
                None => drop(builder.add_scope(*pass, scope)),
            }
        }
        Self {
            covered: builder.scopes.len(),
            ..builder
        }
    }

    /// Keeps to some groups, or to some holders. The pages must have been laid out.
    pub fn focus(mut self, scopes: &'s [Scope]) -> Self {
        let start = self.scopes.len();
        for scope in scopes {
            self.add_scope(0, scope);
        }
        Self {
            focus: start..self.scopes.len(),
            ..self
        }
    }

    pub fn add_scope(&mut self, pass: i32, scope: &'s Scope) -> &Scopes<'s> {
        let rows = scope
            .values
            .iter()
            .map(|values| json!([pass, values]))
            .collect();
        let index = self.scopes.len();
        self.scopes.push(Scopes {
            index,
            columns: &scope.columns,
            rows,
        });
        &self.scopes[index]
    }

    /// `rest` follows a `WITH` of `staged`: every sighting that no later covering pass has replaced.
    pub fn with_staged(mut self, rest: &str) -> Query<'static, Postgres, PgArguments> {
        let excluded = self
            .staging
            .excluded
            .as_ref()
            .map(|scope| format!(" AND NOT {}", self.add_scope(0, scope).contains("s")));
        let replaced = self.covered().map(|scopes| {
            format!(
                " AND NOT EXISTS (SELECT FROM {} WHERE scope._pass > s._pass AND {})",
                scopes.relation(),
                scopes.matches("s")
            )
        });
        let sql = format!(
            "WITH staged AS NOT MATERIALIZED (SELECT * FROM ({}{}) s WHERE (NOT _is_kept OR {}){}) {rest}",
            self.numbered(self.sightings()),
            self.written_by_deltas(),
            if self.focus.is_empty() {
                "true".to_owned()
            } else {
                list(self.focused(), " OR ", |it| it.contains("s"))
            },
            replaced.chain(excluded).collect::<String>(),
        );
        let scopes: Value = self.scopes.into_iter().map(|scopes| scopes.rows).collect();
        // Not kept prepared: the text changes from pass to pass.
        sqlx::query(AssertSqlSafe(sql))
            .persistent(false)
            .bind(self.staging.source().to_owned())
            .bind(self.staging.id)
            .bind(scopes)
    }

    /// `rest` can also use `diff`: what a commit would write. That has the table's columns, `_op`,
    /// and for a row that is there already its address `_row` and its values `_old`.
    pub fn with_diff(self, rest: &str) -> Query<'static, Postgres, PgArguments> {
        let diff = if self.staging.is_first_load {
            self.latest_sightings()
        } else {
            self.differences()
        };
        self.with_staged(&format!(", diff AS ({diff}) {rest}"))
    }

    fn covered(&self) -> impl Iterator<Item = &Scopes<'s>> {
        self.scopes.iter().take(self.covered)
    }

    fn focused(&self) -> &[Scopes<'s>] {
        &self.scopes[self.focus.clone()]
    }

    fn focused_sightings(&self) -> String {
        let within = |scopes: &Scopes<'_>| {
            let name = list(scopes.columns, "", |column| column.name.clone());
            let holder = self
                .staging
                .to
                .holders
                .iter()
                .position(|column| column.name == name);
            // The sum keeps the planner from also reading the staging's whole index for each holder.
            let (staging, column) = holder.map_or(("staging", "group_key"), |slot| {
                ("staging + 0", HOLDER_SLOTS[slot])
            });
            format!(
                "SELECT r.* FROM {} CROSS JOIN LATERAL (
                     SELECT pass, position, cells FROM mirror.staged_rows
                     WHERE {staging} = $2 AND {column} = scope.{name} AND position >> 32 <= {} OFFSET 0) r",
                scopes.relation(),
                self.pages,
            )
        };
        let columns = list(self.table.columns.iter().zip(1..), ", ", |(column, at)| {
            format!(
                "{} AS {}",
                cast(&format!("cells[{at}]"), column),
                column.name
            )
        });
        format!(
            "SELECT pass AS _pass, position AS _position, false AS _is_kept, {columns}, cells[{}]::jsonb AS {} FROM ({}) r",
            self.table.columns.len() + 1,
            self.table.rest.column(),
            list(self.focused(), " UNION ", within),
        )
    }

    /// The pages as rows. `_position` orders them by arrival.
    fn sightings(&self) -> String {
        if !self.focus.is_empty() {
            return self.focused_sightings();
        }
        // The slice of the whole reads the array from storage once, and not for each column.
        format!(
            "SELECT pass AS _pass, (page::bigint << 32) + generate_series(1, n) AS _position, false AS _is_kept,
                    {}
             FROM (SELECT pass, page, row_count AS n, cells[:] AS cells FROM mirror.staged_pages
                   WHERE source = $1 AND staging = $2 AND pass >= {} OFFSET 0) p",
            typed_cells(self.table),
            self.staging.complete_pass.unwrap_or(0),
        )
    }

    /// Only in a covering pass is a repeated key a second record, and not one that slid onto the next page.
    fn numbered(&self, sightings: String) -> String {
        let Some(Repeats {
            column: counter,
            merge_identical_if,
        }) = &self.table.repeats
        else {
            return sightings;
        };
        let is_covering = self.covered().map(|scopes| {
            format!(
                " OR EXISTS (SELECT FROM {} WHERE scope._pass = s._pass AND {})",
                scopes.relation(),
                scopes.matches("s")
            )
        });
        let number = format!(
            "CASE WHEN s._pass = {}{} THEN dense_rank() OVER (PARTITION BY s._pass, {}
                 ORDER BY {}, CASE WHEN NOT ({merge_identical_if}) THEN s._position END) ELSE 1 END AS {counter}",
            self.staging.complete_pass.unwrap_or(0),
            is_covering.collect::<String>(),
            key("s", self.table),
            qualified("s", self.table.value_names()),
        );
        let columns = list(self.table.column_names(), ", ", |name| {
            if name == counter {
                number.clone()
            } else {
                name.to_owned()
            }
        });
        format!("SELECT _pass, _position, _is_kept, {columns} FROM ({sightings}) s")
    }

    /// The keys that deltas have written since a full read began, as sightings that are newer than
    /// the read's own and change nothing. So its commit neither undoes nor removes what they wrote.
    fn written_by_deltas(&self) -> String {
        let Some(read) = &self.staging.full_read else {
            return String::new();
        };
        let (pass, page) = read
            .exclusive_after
            .unwrap_or((self.staging.pass, self.staging.pages));
        if self.staging.complete_pass > Some(pass) || self.staging.is_first_load {
            return String::new();
        }
        let keys = list(&self.table.columns, ", ", |column| {
            cast(&format!("key ->> '{}'", column.name), column)
        });
        format!(
            " UNION ALL
              SELECT {pass}, {}, true, {keys}, NULL::jsonb
              FROM (SELECT source, endpoint, key FROM mirror.changes WHERE id > {} OFFSET 0) c
              WHERE source = $1 AND endpoint = '{}'",
            i64::from(page + 1) << 32,
            read.last_change_id,
            self.staging.to.endpoint,
        )
    }

    /// In the key's order, as an index takes neighbouring keys faster than scattered ones.
    fn latest_sightings(&self) -> String {
        let key = key("s", self.table);
        format!(
            "SELECT * FROM (SELECT DISTINCT ON ({key}) 'insert' AS _op, NULL::tid AS _row, NULL::jsonb AS _old, {}
                            FROM staged s WHERE NOT _is_kept ORDER BY {key}, _position DESC) s
             WHERE {} IS NOT NULL",
            qualified("s", self.table.column_names()),
            self.table.rest.column(),
        )
    }

    /// A complete listing is joined to all the source's rows. Anything less looks each row up by its
    /// key, so that a small delta never scans a large table. Only the sightings that differ are then
    /// checked for a later one, so an unchanged listing is never sorted.
    fn differences(&self) -> String {
        let table = self.table;
        let (name, same) = (&table.name, same_key(table, "t", "s"));
        let is_complete = self.staging.complete_pass.is_some();
        let join = if is_complete {
            format!(
                "FULL JOIN (SELECT ctid AS _row, * FROM {name} WHERE {}) t ON {same}",
                table.own_rows()
            )
        } else {
            format!(
                "LEFT JOIN LATERAL (SELECT ctid AS _row, * FROM {name} t WHERE source = $1 AND {same} OFFSET 0) t ON true"
            )
        };
        // A row always has its JSON column, so that is NULL only for no row, no sighting or a tombstone.
        let (old, json) = (json_object("t", table.column_names()), table.rest.column());
        let is_key = |name: &str| table.key_names().any(|key| key == name);
        let changed = format!(
            "SELECT _op, _row, _old, {} FROM (
                 SELECT CASE WHEN t._row IS NULL THEN 'insert' WHEN s.{json} IS NULL THEN 'delete' ELSE 'update' END AS _op,
                        t._row, CASE WHEN t._row IS NOT NULL THEN {old} END AS _old, s._position, {}
                 FROM staged s {join}
                 WHERE s._is_kept IS NOT TRUE AND ROW({}) IS DISTINCT FROM ROW({}) AND coalesce(s.{json}, t.{json}) IS NOT NULL
                 OFFSET 0) d
             WHERE NOT EXISTS (SELECT FROM staged later WHERE {} AND later._position > d._position)",
            qualified("d", table.column_names()),
            list(table.column_names(), ", ", |name| {
                if is_key(name) { format!("coalesce(s.{name}, t.{name}) AS {name}") } else { format!("s.{name}") }
            }),
            qualified("t", table.value_names()),
            qualified("s", table.value_names()),
            same_key(table, "later", "d"),
        );
        if is_complete || self.covered == 0 {
            return changed;
        }
        let columns = qualified("t", table.column_names());
        let (looked_up, is_covered) = match self.focused() {
            [] => (&self.scopes[..self.covered], "true".to_owned()),
            focus => (
                focus,
                list(self.covered(), " OR ", |scopes| scopes.contains("t")),
            ),
        };
        let in_scope = list(looked_up, " UNION ALL ", |scopes| {
            format!(
                "SELECT t._row, {columns} FROM {} WHERE {is_covered}",
                scopes.mirrored(table)
            )
        });
        format!(
            "{changed} UNION ALL
             (SELECT DISTINCT ON (t._row) 'delete', t._row, {old}, {columns} FROM ({in_scope}) t
              WHERE NOT EXISTS (SELECT FROM staged s WHERE {same}))"
        )
    }
}
