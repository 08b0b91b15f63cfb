//! The declaration of an endpoint: all that the engine needs to mirror it.

use crate::table::{Column, Table};

#[derive(Debug)]
pub struct Endpoint {
    pub name: &'static str,
    /// Below the source's `base_url`.
    pub path: &'static str,
    /// The field of a page that holds the records.
    pub list: &'static str,
    pub table: Table,
    pub tracking: Tracking,
    /// Columns that upstream filters by, narrowly enough to confirm that one row is gone.
    pub confirm_by: &'static [&'static str],
    pub availability: Availability,
}

/// How changes are found between full runs.
#[derive(Debug, Clone, Copy)]
pub enum Tracking {
    /// There is no delta: every run reads everything.
    Whole,
    /// A delta adds and updates. Only a full run finds removals.
    Upserts,
    /// A delta hides removals, but the parent counts each group's rows.
    Counted { parent: Parent, count_column: &'static str },
    /// A delta names the groups that changed, and each is then replaced as a set.
    Sets { group: &'static str },
    /// There is no listing: the parent's ids are looked up. A failure is not the source's failure.
    Lookup { parent: Parent },
}

/// Another endpoint of the same source, and the column that both tables have.
#[derive(Debug, Clone, Copy)]
pub struct Parent {
    pub endpoint: &'static Endpoint,
    pub column: &'static str,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Availability {
    Always,
    /// Some accounts do not have it, and how they say so is not documented.
    Optional,
    /// It needs a person's own token.
    Personal,
}

impl Endpoint {
    pub const fn new(name: &'static str, path: &'static str, list: &'static str, table: Table) -> Self {
        Self { name, path, list, table, tracking: Tracking::Whole, confirm_by: &[], availability: Availability::Always }
    }

    pub fn is_personal(&self) -> bool {
        self.availability == Availability::Personal
    }

    pub fn is_lookup(&self) -> bool {
        matches!(self.tracking, Tracking::Lookup { .. })
    }

    pub fn parent(&self) -> Option<Parent> {
        match self.tracking {
            Tracking::Counted { parent, .. } | Tracking::Lookup { parent } => Some(parent),
            _ => None,
        }
    }

    pub fn columns_named(&self, names: &[&str]) -> Vec<&'static Column> {
        self.table.columns.iter().filter(|column| names.contains(&column.name)).collect()
    }
}

/// Each endpoint is declared once, and has a table to itself.
impl PartialEq for Endpoint {
    fn eq(&self, other: &Self) -> bool {
        self.table.name == other.table.name
    }
}
