//! How an upstream record becomes a row: each table is declared once, and the encoder and the
//! store both work from that declaration. The migrations must agree with it.

mod record;
mod rows;

pub use record::{Record, as_text};
pub use rows::Rows;

#[derive(Debug)]
pub struct Table {
    /// With its schema.
    pub name: &'static str,
    /// Every column but `source`, which comes first, and the JSON column, which comes last.
    pub columns: &'static [Column],
    pub rest: Rest,
    /// Upstream may list one key several times, and each is a row of its own. The table then has
    /// the key columns `slot` and `occurrence`.
    pub repeats: bool,
}

/// Where the fields without a column go.
#[derive(Debug, Clone, Copy)]
pub enum Rest {
    /// To `extra`, less the secrets.
    Extra,
    /// The whole record goes to `data`.
    Data,
}

#[derive(Debug, Clone, Copy)]
pub struct Column {
    pub name: &'static str,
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

#[derive(Debug, Clone, Copy)]
pub enum Origin {
    /// A field; dots lead into nested objects.
    Field(&'static str),
    /// The first of two spellings that has a value.
    Either(&'static str, &'static str),
    /// Worked out from the record, as text that Postgres reads as the column's type.
    Derived(fn(&Record<'_>) -> Option<String>),
}

/// The slot whose identical repeats are one row: an id has at most one active user.
pub const ACTIVE_SLOT: &str = "active";

impl Table {
    pub const fn new(name: &'static str, rest: Rest, columns: &'static [Column]) -> Self {
        Self { name, columns, rest, repeats: false }
    }

    pub fn keys(&self) -> impl Iterator<Item = &'static Column> + use<> {
        self.columns.iter().filter(|column| column.role != Role::Value)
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
    pub const fn new(name: &'static str, kind: ColumnType, field: &'static str) -> Self {
        Self { name, kind, role: Role::Value, origin: Origin::Field(field) }
    }

    pub const fn text(name: &'static str, field: &'static str) -> Self {
        Self::new(name, ColumnType::Text, field)
    }

    pub const fn integer(name: &'static str, field: &'static str) -> Self {
        Self::new(name, ColumnType::Integer, field)
    }

    pub const fn boolean(name: &'static str, field: &'static str) -> Self {
        Self::new(name, ColumnType::Boolean, field)
    }

    pub const fn either(name: &'static str, first: &'static str, second: &'static str) -> Self {
        Self { origin: Origin::Either(first, second), ..Self::text(name, first) }
    }

    pub const fn derived(name: &'static str, kind: ColumnType, derive: fn(&Record<'_>) -> Option<String>) -> Self {
        Self { name, kind, role: Role::Value, origin: Origin::Derived(derive) }
    }

    pub const fn key(self) -> Self {
        Self { role: Role::Key, ..self }
    }

    pub const fn optional_key(self) -> Self {
        Self { role: Role::OptionalKey, ..self }
    }

    /// Upstream's name for the column.
    pub fn field(&self) -> &'static str {
        match self.origin {
            Origin::Field(field) | Origin::Either(field, _) => field,
            Origin::Derived(_) => self.name,
        }
    }
}
