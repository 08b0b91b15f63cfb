//! The declaration of an endpoint, which has everything that the engine needs to mirror it.

use crate::plan::{Key, ProofRules, ScopeBy, SyncMethod};
use crate::table::{Column, Table};
use std::sync::Arc;

/// One upstream listing, and the table in which it is mirrored.
#[derive(Debug)]
pub struct Endpoint {
    /// The name is unique within a source.
    pub name: Arc<str>,
    /// The listing's path, relative to the source's `base_url`.
    pub path: String,
    /// The field of a page that holds the records.
    pub records_field: String,
    pub table: Arc<Table>,
    pub tracking: Tracking,
    /// The columns by which upstream can filter narrowly enough to confirm that one row is gone.
    /// Apart from the group's column, these columns identify the row's holder.
    pub confirm_by: Vec<String>,
    pub availability: Availability,
    /// The properties that decide how much evidence a removal needs.
    pub rules: ProofRules,
}

/// How changes are found between full runs.
#[derive(Debug, Clone)]
pub enum Tracking {
    /// There is no delta: every run reads everything.
    Whole,
    /// Every run reads everything, and the parent's counts can confirm a mass removal.
    WholeWithCounts {
        parent: ParentEndpoint,
        /// An SQL expression on the parent's table that gives the number of rows in a group.
        count_column: String,
    },
    /// A delta adds and updates. Only a full run finds removals.
    Upserts,
    /// A delta does not show removals, but the parent has a count of each group's rows.
    Counted {
        parent: ParentEndpoint,
        /// An SQL expression on the parent's table that gives the number of rows in a group.
        count_column: String,
    },
    /// A delta names the groups that changed, and all the rows of each such group are then
    /// replaced. The rows of a group have the same value in the column `group`.
    Sets { group: String },
    /// There is no listing, so the parent's ids are looked up. A failed lookup does not count as a
    /// failure of the source.
    Lookup { parent: ParentEndpoint },
    /// There is a listing for each of the parent's rows. The table must have a `ParentLink`.
    Children { parent: ParentEndpoint },
}

impl Tracking {
    pub fn children_of(parent: &Arc<Endpoint>, column: &str) -> Self {
        Self::Children {
            parent: ParentEndpoint {
                endpoint: parent.clone(),
                column: column.to_owned(),
            },
        }
    }
}

/// Another endpoint of the same source, and the column that both tables have.
#[derive(Debug, Clone)]
pub struct ParentEndpoint {
    pub endpoint: Arc<Endpoint>,
    pub column: String,
}

/// Whether every account has an endpoint.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Availability {
    Always,
    /// Some accounts lack the endpoint, and upstream does not document how it answers them.
    Optional,
}

impl Endpoint {
    /// Returns an endpoint that is always available and is read in full by every run.
    pub fn new(name: &str, path: &str, list: &str, table: Table) -> Self {
        Self {
            name: name.into(),
            path: path.to_owned(),
            records_field: list.to_owned(),
            table: Arc::new(table),
            tracking: Tracking::Whole,
            confirm_by: Vec::new(),
            availability: Availability::Always,
            rules: ProofRules::default(),
        }
    }

    pub fn method(&self) -> SyncMethod {
        match self.tracking {
            Tracking::Whole | Tracking::WholeWithCounts { .. } => SyncMethod::Whole,
            Tracking::Upserts => SyncMethod::Upserts,
            Tracking::Counted { .. } => SyncMethod::Counted,
            Tracking::Sets { .. } => SyncMethod::Sets,
            Tracking::Lookup { .. } => SyncMethod::Lookup,
            Tracking::Children { .. } => SyncMethod::Children,
        }
    }

    /// Returns the column that divides the endpoint's rows into groups, such as an app's id.
    pub fn group(&self) -> Option<&str> {
        match &self.tracking {
            Tracking::Counted { parent, .. }
            | Tracking::WholeWithCounts { parent, .. }
            | Tracking::Lookup { parent }
            | Tracking::Children { parent } => Some(&parent.column),
            Tracking::Sets { group } => Some(group),
            Tracking::Whole | Tracking::Upserts => None,
        }
    }

    /// Returns the columns that identify a row's holder.
    pub fn holder_columns(&self) -> Vec<Column> {
        let is_group = |name: &str| Some(name) == self.group();
        let names: Vec<_> = self
            .confirm_by
            .iter()
            .filter(|name| !is_group(name))
            .collect();
        self.table.columns_named(&names)
    }

    /// Returns the columns whose values identify a group, a holder or a row, as `by` chooses.
    pub fn columns(&self, by: ScopeBy) -> Vec<Column> {
        match by {
            ScopeBy::Group => self.table.columns_named(self.group().as_slice()),
            ScopeBy::Holder => self.holder_columns(),
            ScopeBy::Row if self.confirm_by.is_empty() => self.table.keys().cloned().collect(),
            ScopeBy::Row => self.table.columns_named(&self.confirm_by),
        }
    }

    /// Returns the filter that selects `key`: each of its non-empty values, with its column.
    pub fn filter(&self, by: ScopeBy, key: &Key) -> Vec<(Column, String)> {
        let pairs = self.columns(by).into_iter().zip(key.iter().cloned());
        pairs.filter(|(_, value)| !value.is_empty()).collect()
    }

    /// Returns the parent that counts this endpoint's groups, and the SQL expression on the
    /// parent's table that gives a group's count.
    pub fn counted_by(&self) -> Option<(&ParentEndpoint, &str)> {
        match &self.tracking {
            Tracking::Counted {
                parent,
                count_column,
            }
            | Tracking::WholeWithCounts {
                parent,
                count_column,
            } => Some((parent, count_column)),
            _ => None,
        }
    }

    pub fn is_lookup(&self) -> bool {
        matches!(self.tracking, Tracking::Lookup { .. })
    }

    /// Returns whether the endpoint runs whenever its parent runs.
    pub fn follows_parent(&self) -> bool {
        match &self.table.parent_link {
            Some(lineage) if !lineage.renewal.is_by_age() => true,
            _ => self.is_lookup(),
        }
    }

    pub fn parent(&self) -> Option<&ParentEndpoint> {
        match &self.tracking {
            Tracking::Counted { parent, .. }
            | Tracking::WholeWithCounts { parent, .. }
            | Tracking::Lookup { parent }
            | Tracking::Children { parent } => Some(parent),
            _ => None,
        }
    }
}

impl PartialEq for Endpoint {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.table.name == other.table.name
    }
}
