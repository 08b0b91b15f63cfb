//! The declaration of an endpoint: all that the engine needs to mirror it.

use crate::plan::Method;
use crate::table::{Column, Table};
use std::sync::Arc;

#[derive(Debug)]
pub struct Endpoint {
    /// Unique within a source.
    pub name: Arc<str>,
    /// Below the source's `base_url`.
    pub path: String,
    /// The field of a page that holds the records.
    pub list: String,
    pub table: Arc<Table>,
    pub tracking: Tracking,
    /// Columns that upstream filters by, narrowly enough to confirm that one row is gone. Those
    /// other than the group's name a row's holder.
    pub confirm_by: Vec<String>,
    pub availability: Availability,
    /// Whether a listing that nothing proves is read twice where a missed row would stay missed, and not
    /// only before a removal.
    pub needs_second_look: bool,
    /// Whether falling short of its total is a failure, as the sign of a wrong declaration.
    pub has_exact_total: bool,
    /// For a listing whose end is only a missing link, and whose cursors may expire: nothing else shows a cut.
    pub spot_checks: bool,
}

/// How changes are found between full runs.
#[derive(Debug, Clone)]
pub enum Tracking {
    /// There is no delta: every run reads everything.
    Whole,
    /// As `Whole`, and the parent's counts can confirm a mass removal.
    Vouched {
        parent: Parent,
        count_column: String,
    },
    /// A delta adds and updates. Only a full run finds removals.
    Upserts,
    /// A delta hides removals, but the parent counts each group's rows.
    Counted {
        parent: Parent,
        count_column: String,
    },
    /// A delta names the groups that changed, and each is then replaced as a set.
    Sets { group: String },
    /// There is no listing: the parent's ids are looked up. A failure is not the source's failure.
    Lookup { parent: Parent },
    /// There is a listing for each of the parent's rows. The table has a lineage.
    Children { parent: Parent },
}

impl Tracking {
    pub fn children_of(parent: &Arc<Endpoint>, column: &str) -> Self {
        Self::Children {
            parent: Parent {
                endpoint: parent.clone(),
                column: column.to_owned(),
            },
        }
    }
}

/// Another endpoint of the same source, and the column that both tables have.
#[derive(Debug, Clone)]
pub struct Parent {
    pub endpoint: Arc<Endpoint>,
    pub column: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Availability {
    Always,
    /// Some accounts do not have it, and how they say so is not documented.
    Optional,
}

impl Endpoint {
    pub fn new(name: &str, path: &str, list: &str, table: Table) -> Self {
        Self {
            name: name.into(),
            path: path.to_owned(),
            list: list.to_owned(),
            table: Arc::new(table),
            tracking: Tracking::Whole,
            confirm_by: Vec::new(),
            availability: Availability::Always,
            needs_second_look: false,
            has_exact_total: false,
            spot_checks: false,
        }
    }

    pub fn method(&self) -> Method {
        match self.tracking {
            Tracking::Whole | Tracking::Vouched { .. } => Method::Whole,
            Tracking::Upserts => Method::Upserts,
            Tracking::Counted { .. } => Method::Counted,
            Tracking::Sets { .. } => Method::Sets,
            Tracking::Lookup { .. } => Method::Lookup,
            Tracking::Children { .. } => Method::Children,
        }
    }

    /// The column that its groups or sets share.
    pub fn group(&self) -> Option<&str> {
        match &self.tracking {
            Tracking::Counted { parent, .. }
            | Tracking::Vouched { parent, .. }
            | Tracking::Lookup { parent }
            | Tracking::Children { parent } => Some(&parent.column),
            Tracking::Sets { group } => Some(group),
            Tracking::Whole | Tracking::Upserts => None,
        }
    }

    /// The columns that name a row's holder.
    pub fn holders(&self) -> Vec<Column> {
        let filters = self
            .confirm_by
            .iter()
            .filter(|name| Some(name.as_str()) != self.group());
        self.table.columns_named(&filters.collect::<Vec<_>>())
    }

    /// The parent that counts its groups, and the expression on that one's table that gives a count.
    pub fn counted_by(&self) -> Option<(&Parent, &str)> {
        match &self.tracking {
            Tracking::Counted {
                parent,
                count_column,
            }
            | Tracking::Vouched {
                parent,
                count_column,
            } => Some((parent, count_column)),
            _ => None,
        }
    }

    pub fn is_lookup(&self) -> bool {
        matches!(self.tracking, Tracking::Lookup { .. })
    }

    /// Whether it has a run whenever its parent does.
    pub fn follows_parent(&self) -> bool {
        self.is_lookup()
            || self
                .table
                .lineage
                .as_ref()
                .is_some_and(|lineage| !lineage.renewal.is_by_age())
    }

    pub fn parent(&self) -> Option<&Parent> {
        match &self.tracking {
            Tracking::Counted { parent, .. }
            | Tracking::Vouched { parent, .. }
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
