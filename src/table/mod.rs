//! Declares how an upstream record becomes a row.
//!
//! Each table is declared once, as a [`Table`]. Both the encoding of records ([`Rows`]) and the
//! store's SQL work from that declaration. The migrations must agree with it.

mod record;
mod rows;

pub use record::{Record, as_text};
pub use rows::{RowDigest, Rows, decode_cells, is_plain_decimal};

use crate::config::{Retention, RetentionPeriod};
use crate::plan::children::Renewal;
use postgres_protocol::escape::escape_literal;
use std::sync::Arc;

/// The declaration of a mirrored table.
#[derive(Debug)]
pub struct Table {
    /// The table's name, qualified by its schema.
    pub name: String,
    /// Every column except `source`, which comes first, and the JSON column, which comes last.
    pub columns: Vec<Column>,
    pub json_column: JsonColumn,
    /// The names of upstream's fields that must never be stored. They are left out of `extra`.
    pub secret_fields: &'static [&'static str],
    /// If several endpoints share the table, this is the name of the endpoint whose rows are meant.
    /// It is a plain name, and is not quoted for SQL.
    pub endpoint: Option<String>,
    pub repeated_keys: Option<RepeatedKeys>,
    pub parent_link: Option<ParentLink>,
    /// SQL that runs as part of the statement that changes rows. It runs in each commit after the
    /// first load, and in a reset. `$1` is the source. The relation `diff` has each row's `_op`,
    /// its new values, and its old values as the JSON `_old`.
    pub on_change: Option<&'static str>,
    /// The table that `on_change` fills. A reset removes the source's rows from that table too.
    pub history_table: Option<&'static str>,
    /// A statement that runs in each commit, once the rows are written. `$1` is the source.
    pub on_commit: Option<&'static str>,
    /// A column that changes so often that a change to it alone is left out of `mirror.changes`.
    pub unlogged_column: Option<&'static str>,
}

/// Describes a table in which upstream may list a key several times, each as a row of its own.
#[derive(Debug)]
pub struct RepeatedKeys {
    /// The key column that numbers a key's rows from 1. The store fills it, because only the store
    /// sees all the pages.
    pub column: String,
    /// An SQL condition on a row `s`. If it is true, identical repeats are merged into one row.
    pub merge_identical_if: &'static str,
}

/// Links a child table to its parent. The children are requested for one parent row at a time.
#[derive(Debug)]
pub struct ParentLink {
    pub parent: Arc<Table>,
    /// The parent table's key column.
    pub parent_column: &'static str,
    /// The child table's column that has the parent's key.
    pub column: &'static str,
    /// The values that a request needs from the parent's JSON column.
    pub fields: Vec<ParentField>,
    /// Whether a request uses the parent's key in place of a value that the parent lacks.
    pub falls_back_to_key: bool,
    pub renewal: Renewal,
}

/// A value that a request takes from a parent record.
#[derive(Debug)]
pub struct ParentField {
    pub path: Vec<String>,
    pub form: ValueForm,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ValueForm {
    /// A string, number or boolean as plain text.
    Text,
    /// Any value but null, as JSON.
    Json,
}

impl ParentField {
    pub fn text(path: &[&str]) -> Self {
        Self {
            path: path.iter().map(|step| (*step).to_owned()).collect(),
            form: ValueForm::Text,
        }
    }
}

/// A rule by which maintenance removes old history.
pub struct ExpiryRule {
    /// Deletes up to `$3` of the source `$1`'s rows that are more than `$2` seconds old.
    pub sql: &'static str,
    /// Picks the retention setting that applies to these rows.
    pub kept_for: fn(&Retention) -> RetentionPeriod,
}

/// A table's JSON column, which keeps the fields that have no column of their own.
#[derive(Debug, Clone, Copy)]
pub enum JsonColumn {
    /// The column `extra` has the remaining fields, except for the secret ones.
    Extra,
    /// The column `data` has the whole record.
    Data,
}

#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    pub kind: ColumnType,
    pub role: ColumnRole,
    pub origin: ValueOrigin,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ColumnType {
    Text,
    Integer,
    Decimal,
    Boolean,
    Date,
    Instant,
    TextList,
}

/// Whether a column is part of the table's key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ColumnRole {
    /// The column is part of the key. A record that has no value for it is malformed.
    Key,
    /// The column is text that is part of the key and may be NULL. An empty string counts as NULL.
    OptionalKey,
    Value,
}

/// Where a column's value comes from.
#[derive(Debug, Clone)]
pub enum ValueOrigin {
    /// The value is that of the first of these fields that has one. Dots lead into nested objects.
    Fields(Vec<String>),
    /// The function works the value out, as text that Postgres can read as the column's type.
    Derived(fn(&Record<'_>) -> Option<String>),
}

impl Table {
    pub fn new(name: &str, json_column: JsonColumn, columns: impl Into<Vec<Column>>) -> Self {
        Self {
            name: name.to_owned(),
            columns: columns.into(),
            json_column,
            secret_fields: &[],
            endpoint: None,
            repeated_keys: None,
            parent_link: None,
            on_change: None,
            history_table: None,
            on_commit: None,
            unlogged_column: None,
        }
    }

    /// Returns an SQL condition that selects this endpoint's rows for the source `$1`.
    pub fn own_rows_condition(&self) -> String {
        match &self.endpoint {
            Some(name) => format!("source = $1 AND endpoint = {}", escape_literal(name)),
            None => "source = $1".to_owned(),
        }
    }

    /// Returns `on_change` as SQL to append to a `WITH` list, or an empty string if there is none.
    pub fn on_change_cte(&self) -> String {
        self.on_change
            .map(|sql| format!(", on_change AS ({sql})"))
            .unwrap_or_default()
    }

    pub fn keys(&self) -> impl Iterator<Item = &Column> {
        self.columns
            .iter()
            .filter(|column| column.role != ColumnRole::Value)
    }

    pub fn key_names(&self) -> impl Iterator<Item = &str> {
        self.keys().map(|column| column.name.as_str())
    }

    /// Returns the names of the columns that are not part of the key, including the JSON column.
    pub fn value_names(&self) -> impl Iterator<Item = &str> {
        let values = self
            .columns
            .iter()
            .filter(|column| column.role == ColumnRole::Value);
        values
            .map(|column| column.name.as_str())
            .chain([self.json_column.name()])
    }

    /// Returns the name of every column except `source`, in the order of a page's cells.
    pub fn column_names(&self) -> impl Iterator<Item = &str> {
        self.columns
            .iter()
            .map(|column| column.name.as_str())
            .chain([self.json_column.name()])
    }

    /// Returns the columns with these names, in the table's order.
    pub fn columns_named(&self, names: &[impl AsRef<str>]) -> Vec<Column> {
        self.columns
            .iter()
            .filter(|column| names.iter().any(|name| name.as_ref() == column.name))
            .cloned()
            .collect()
    }
}

impl JsonColumn {
    pub fn name(self) -> &'static str {
        match self {
            Self::Extra => "extra",
            Self::Data => "data",
        }
    }
}

impl Column {
    /// Returns a column that is not part of the key, and that is read from upstream's `field`.
    pub fn new(name: &str, kind: ColumnType, field: &str) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            role: ColumnRole::Value,
            origin: ValueOrigin::Fields(vec![field.to_owned()]),
        }
    }

    pub fn text(name: &str, field: &str) -> Self {
        Self::new(name, ColumnType::Text, field)
    }

    pub fn integer(name: &str, field: &str) -> Self {
        Self::new(name, ColumnType::Integer, field)
    }

    pub fn boolean(name: &str, field: &str) -> Self {
        Self::new(name, ColumnType::Boolean, field)
    }

    /// Adds a field that is used if the earlier fields have no value.
    pub fn or_field(mut self, field: &str) -> Self {
        if let ValueOrigin::Fields(fields) = &mut self.origin {
            fields.push(field.to_owned());
        }
        self
    }

    pub fn derived(
        name: &str,
        kind: ColumnType,
        derive: fn(&Record<'_>) -> Option<String>,
    ) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            role: ColumnRole::Value,
            origin: ValueOrigin::Derived(derive),
        }
    }

    pub fn key(self) -> Self {
        Self {
            role: ColumnRole::Key,
            ..self
        }
    }

    pub fn optional_key(self) -> Self {
        Self {
            role: ColumnRole::OptionalKey,
            ..self
        }
    }

    /// Returns upstream's name for the column, or the column's own name if its value is derived.
    pub fn field(&self) -> &str {
        self.fields().next().unwrap_or(&self.name)
    }

    /// Returns all the upstream fields that the column is read from. A derived column has none.
    pub fn fields(&self) -> impl Iterator<Item = &str> {
        let fields = match &self.origin {
            ValueOrigin::Fields(fields) => fields.as_slice(),
            ValueOrigin::Derived(_) => &[],
        };
        fields.iter().map(String::as_str)
    }
}

/// What a kind of source stores besides its mirrored rows. `purge` and `rename` must reach it all.
#[derive(Clone, Copy)]
pub struct SideTables {
    /// The tables with what upstream said in the past. They outlast a reset.
    pub history: &'static [&'static str],
    /// The tables with what a source has read from the operator's files.
    pub from_files: &'static [&'static str],
    /// The keys of `mirror.sources.settings` whose values are names of other sources.
    pub references: &'static [&'static str],
}

impl SideTables {
    pub const NONE: Self = Self {
        history: &[],
        from_files: &[],
        references: &[],
    };
}
