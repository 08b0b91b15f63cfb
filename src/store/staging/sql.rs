//! Pieces of SQL, built from a table's declaration. Upstream's text is never part of one: it
//! reaches Postgres only as `COPY` data and as bound parameters.

use super::Scope;
use crate::table::{Column, Role, Table};
use sqlx::AssertSqlSafe;
use sqlx::postgres::{PgArguments, Postgres};
use sqlx::query::Query;

pub type Statement<'q> = Query<'q, Postgres, PgArguments>;

/// Not kept prepared: the temporary tables it names are new in every run.
pub fn statement<'q>(sql: String) -> Statement<'q> {
    sqlx::query(AssertSqlSafe(sql)).persistent(false)
}

pub fn list<T>(items: impl IntoIterator<Item = T>, separator: &str, each: impl Fn(T) -> String) -> String {
    items.into_iter().map(each).collect::<Vec<_>>().join(separator)
}

/// A key column as its index has it.
pub fn key_of(alias: &str, column: &Column) -> String {
    match column.role {
        Role::OptionalKey => format!("coalesce({alias}.{}, '')", column.name),
        _ => format!("{alias}.{}", column.name),
    }
}

#[derive(Clone, Copy)]
pub struct TableSql<'a>(pub &'a Table);

impl<'a> TableSql<'a> {
    pub fn name(self) -> &'a str {
        &self.0.name
    }

    pub fn key_names(self) -> Vec<&'a str> {
        self.0.keys().map(|column| column.name.as_str()).collect()
    }

    pub fn value_names(self) -> Vec<&'a str> {
        let values = self.0.columns.iter().filter(|column| column.role == Role::Value);
        values.map(|column| column.name.as_str()).chain([self.0.rest.column()]).collect()
    }

    /// In the order of the `COPY` text, less `source`.
    pub fn names(self) -> Vec<&'a str> {
        self.0.columns.iter().map(|column| column.name.as_str()).chain([self.0.rest.column()]).collect()
    }

    pub fn columns(self) -> String {
        format!("source, {}", self.names().join(", "))
    }

    pub fn values(self, alias: &str) -> String {
        list(self.value_names(), ", ", |name| format!("{alias}.{name}"))
    }

    pub fn same_key(self, a: &str, b: &str) -> String {
        list(self.0.keys(), " AND ", |column| format!("{} = {}", key_of(a, column), key_of(b, column)))
    }
}

pub fn json_object(alias: &str, names: Vec<&str>) -> String {
    format!("jsonb_build_object({})", list(names, ", ", |name| format!("'{name}', {alias}.{name}")))
}

impl Scope {
    pub fn groups(column: Vec<Column>, groups: impl IntoIterator<Item = String>) -> Self {
        Self { columns: column, values: groups.into_iter().map(|group| vec![group]).collect() }
    }

    /// The scope as a relation called `scope`, from the parameters `$2` and on.
    pub(super) fn relation(&self) -> String {
        let arrays = list(0..self.columns.len(), ", ", |position| format!("${}::text[]", position + 2));
        format!("unnest({arrays}) AS scope ({})", list(&self.columns, ", ", |column| column.name.to_owned()))
    }

    pub(super) fn matches(&self, alias: &str) -> String {
        list(&self.columns, " AND ", |column| format!("{} = scope.{}", key_of(alias, column), column.name))
    }

    /// The source's mirrored rows within the scope, as `t`, each found by index.
    pub(super) fn mirrored(&self, table: TableSql<'_>) -> String {
        format!(
            "{} CROSS JOIN LATERAL (SELECT t.ctid AS _row, t.* FROM {} t WHERE t.source = $1 AND {} OFFSET 0) t",
            self.relation(),
            table.name(),
            self.matches("t")
        )
    }

    pub(super) fn bind<'q>(&self, statement: Statement<'q>) -> Statement<'q> {
        (0..self.columns.len()).fold(statement, |statement, position| {
            statement.bind(self.values.iter().filter_map(|values| values.get(position).cloned()).collect::<Vec<_>>())
        })
    }
}
