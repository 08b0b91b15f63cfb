//! How an upstream record becomes a row: each table is declared once, and the encoder and the
//! store both work from that declaration. The migrations must agree with it.

mod record;
mod rows;

pub use record::{Record, as_text};
pub use rows::{Rows, Sighting, cells, is_plain_decimal};

use crate::config::{KeptFor, Retention};
use postgres_protocol::escape::escape_literal;
use std::sync::Arc;

#[derive(Debug)]
pub struct Table {
    /// With its schema.
    pub name: String,
    /// Every column but `source`, which comes first, and the JSON column, which comes last.
    pub columns: Vec<Column>,
    pub rest: Rest,
    /// Where endpoints share the table, the one whose rows these are. It is a plain name.
    pub endpoint: Option<String>,
    pub repeats: Option<Repeats>,
    pub lineage: Option<Lineage>,
    /// A statement that is part of the one that changes rows, after the first load and in a reset. `$1` is the
    /// source, and `diff` has each row's `_op`, its new values, and its old ones as the JSON `_old`.
    pub on_change: Option<&'static str>,
    /// A table that `on_change` fills, and that a reset empties of the source's rows.
    pub forgotten_with: Option<&'static str>,
    /// A statement that runs in each commit, once the rows are written. `$1` is the source.
    pub on_commit: Option<&'static str>,
    /// A column that changes so often that a change of it alone is not logged.
    pub unlogged: Option<&'static str>,
}

/// For a table in which upstream may list one key several times, and each is a row of its own.
#[derive(Debug)]
pub struct Repeats {
    /// The key column that numbers them from 1. The store fills it, as only it sees all the pages.
    pub column: String,
    /// An SQL condition on a row `s`, under which identical repeats are one row all the same.
    pub merge_identical_if: &'static str,
}

/// For a table whose rows are read for one row of a parent at a time.
#[derive(Debug)]
pub struct Lineage {
    pub parent: Arc<Table>,
    /// The parent's key, and this table's column that has it.
    pub parent_column: &'static str,
    pub column: &'static str,
    /// Into the parent's JSON column, to the values that a request needs.
    pub paths: Vec<Vec<String>>,
    pub renewal: Renewal,
}

/// When children are read again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Renewal {
    /// And in each full run.
    WhenParentChanges,
    EveryRun,
    /// For those that are too dear to read in each full run. `sooner_at` is a column with a time.
    ByAge {
        days: i32,
        sooner_at: &'static str,
    },
}

impl Renewal {
    pub fn is_by_age(self) -> bool {
        matches!(self, Self::ByAge { .. })
    }
}

#[derive(Debug, Clone)]
pub struct ParentRow {
    pub id: String,
    /// One for each of [`Lineage::paths`].
    pub values: Vec<Option<String>>,
}

/// Removes old history.
pub struct Expiry {
    /// Deletes up to `$3` of the source `$1`'s rows that are more than `$2` seconds old.
    pub sql: &'static str,
    pub kept_for: fn(&Retention) -> KeptFor,
}

/// Where the fields without a column go.
#[derive(Debug, Clone, Copy)]
pub enum Rest {
    /// To `extra`, less the secrets.
    Extra,
    /// The whole record goes to `data`.
    Data,
}

#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    pub kind: ColumnType,
    pub role: Role,
    pub origin: Origin,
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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A record without it is malformed.
    Key,
    /// Text that is part of the key and may be NULL. The empty string counts as NULL.
    OptionalKey,
    Value,
}

#[derive(Debug, Clone)]
pub enum Origin {
    /// The first of these fields that has a value. Dots lead into nested objects.
    Fields(Vec<String>),
    /// Worked out from the record, as text that Postgres reads as the column's type.
    Derived(fn(&Record<'_>) -> Option<String>),
}

impl Table {
    pub fn new(name: &str, rest: Rest, columns: impl Into<Vec<Column>>) -> Self {
        Self {
            name: name.to_owned(),
            columns: columns.into(),
            rest,
            endpoint: None,
            repeats: None,
            lineage: None,
            on_change: None,
            forgotten_with: None,
            on_commit: None,
            unlogged: None,
        }
    }

    /// An SQL condition for the rows of the source `$1`.
    pub fn own_rows(&self) -> String {
        self.endpoint
            .as_ref()
            .map_or("source = $1".to_owned(), |name| {
                format!("source = $1 AND endpoint = {}", escape_literal(name))
            })
    }

    /// `on_change` as a further item of a `WITH`, or nothing.
    pub fn with_on_change(&self) -> String {
        self.on_change
            .map(|sql| format!(", on_change AS ({sql})"))
            .unwrap_or_default()
    }

    pub fn keys(&self) -> impl Iterator<Item = &Column> {
        self.columns
            .iter()
            .filter(|column| column.role != Role::Value)
    }

    pub fn key_names(&self) -> impl Iterator<Item = &str> {
        self.keys().map(|column| column.name.as_str())
    }

    pub fn value_names(&self) -> impl Iterator<Item = &str> {
        let values = self
            .columns
            .iter()
            .filter(|column| column.role == Role::Value);
        values
            .map(|column| column.name.as_str())
            .chain([self.rest.column()])
    }

    /// All but `source`, in the order of a page's cells.
    pub fn column_names(&self) -> impl Iterator<Item = &str> {
        self.columns
            .iter()
            .map(|column| column.name.as_str())
            .chain([self.rest.column()])
    }

    pub fn columns_named(&self, names: &[impl AsRef<str>]) -> Vec<Column> {
        self.columns
            .iter()
            .filter(|column| names.iter().any(|name| name.as_ref() == column.name))
            .cloned()
            .collect()
    }
}

impl Rest {
    pub fn column(self) -> &'static str {
        match self {
            Self::Extra => "extra",
            Self::Data => "data",
        }
    }
}

impl Column {
    pub fn new(name: &str, kind: ColumnType, field: &str) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            role: Role::Value,
            origin: Origin::Fields(vec![field.to_owned()]),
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

    /// Adds a field to read where the earlier ones have no value.
    pub fn or(mut self, field: &str) -> Self {
        if let Origin::Fields(fields) = &mut self.origin {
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
            role: Role::Value,
            origin: Origin::Derived(derive),
        }
    }

    pub fn key(self) -> Self {
        Self {
            role: Role::Key,
            ..self
        }
    }

    pub fn optional_key(self) -> Self {
        Self {
            role: Role::OptionalKey,
            ..self
        }
    }

    /// Upstream's name for the column.
    pub fn field(&self) -> &str {
        self.fields().next().unwrap_or(&self.name)
    }

    pub fn fields(&self) -> impl Iterator<Item = &str> {
        let fields = if let Origin::Fields(fields) = &self.origin {
            fields.as_slice()
        } else {
            &[]
        };
        fields.iter().map(String::as_str)
    }
}
