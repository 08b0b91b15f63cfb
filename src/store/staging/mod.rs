//! One run's view of an endpoint: fetched first, and committed briefly.
//!
//! A run reads upstream in passes. Each page goes to `mirror.staged_pages` in a statement of its
//! own as it arrives. A pass that is known to be complete for some rows *covers* them. At the end a
//! key's latest sighting wins, covered rows without a sighting go, and one transaction writes those
//! differences. No method returns with a connection in hand, so nothing in Postgres waits on upstream.
//!
//! The price is staging that outlives its connection. A crash can empty it, so whatever reads it
//! also proves that every page is still there; and a dead process leaves it behind, to be resumed
//! or cleared. A table for each run would need neither, but would churn the catalog.

mod commit;
mod compare;
mod counts;
mod digest;
mod first_load;
mod log;
mod pages;
mod pieces;
mod resume;
mod sql;

pub use commit::{Commit, Ending};
use compare::GroupChanges;
pub use compare::{Comparison, Examples};
pub(super) use log::CHANGES_CHANNEL;

use super::transaction::Transaction;
use super::{Changes, FencingToken, Store, StoreError};
use crate::plan::GroupCount;
use crate::table::{Column, Table};
use chrono::{DateTime, Utc};
use resume::FullRead;
use std::collections::BTreeMap;

/// The rows whose `columns` have one of these sets of values. NULL is the empty string.
#[derive(Debug, Clone)]
pub struct Scope {
    pub columns: Vec<Column>,
    pub values: Vec<Vec<String>>,
}

impl Scope {
    pub fn of(column: Column, values: impl IntoIterator<Item = String>) -> Self {
        Self {
            columns: vec![column],
            values: values.into_iter().map(|value| vec![value]).collect(),
        }
    }
}

/// Where the rows go.
#[derive(Clone)]
pub struct Destination<'a> {
    pub token: &'a FencingToken,
    pub endpoint: &'a str,
    pub table: &'a Table,
    /// The column by which a comparison is broken down.
    pub group: Option<&'a str>,
    /// For an endpoint that is repaired in pieces, the one or two columns that name a row's holder.
    pub holders: Vec<Column>,
}

pub struct Staging<'a> {
    store: &'a Store,
    to: Destination<'a>,
    id: i64,
    pages: i32,
    /// Those that this run has staged.
    rows: i64,
    pass: i32,
    pages_before_pass: i32,
    /// The last pass that listed everything. Earlier ones no longer count.
    complete_pass: Option<i32>,
    /// Each with the pass that covers it.
    covered: Vec<(i32, Scope)>,
    /// Rows that count as unseen, as their listing did not come to its end.
    excluded: Option<Scope>,
    full_read: Option<FullRead>,
    /// The checkpoint's row count.
    rows_before: i64,
    /// The source has no row in the table, so there is nothing to join.
    is_first_load: bool,
    /// A page may have one, in this run or in the one that it resumes.
    has_tombstones: bool,
    /// Of the last pass, and of the complete one.
    arrivals: Option<first_load::Arrivals>,
    complete_arrivals: Option<first_load::Arrivals>,
    digests: Option<digest::Digests>,
    /// When the first page arrived, in this run or in the one that it resumes.
    read_at: Option<DateTime<Utc>>,
    /// The last comparison, unless something that it rests on has been taken back.
    compared: Option<compare::Compared>,
    touched: pieces::Touched,
    laid_out: pieces::LaidOut,
    stored_tallies: Option<BTreeMap<String, GroupCount>>,
}

impl<'a> Staging<'a> {
    pub fn new(store: &'a Store, to: Destination<'a>, rows_before: i64) -> Self {
        Self {
            store,
            to,
            id: fastrand::i64(1..),
            pages: 0,
            rows: 0,
            pass: 0,
            pages_before_pass: 0,
            complete_pass: None,
            covered: Vec::new(),
            excluded: None,
            full_read: None,
            rows_before,
            is_first_load: false,
            has_tombstones: false,
            arrivals: None,
            complete_arrivals: None,
            digests: None,
            read_at: None,
            compared: None,
            touched: Default::default(),
            laid_out: Default::default(),
            stored_tallies: None,
        }
    }

    /// The last pass listed everything that upstream has.
    pub fn cover_all(&mut self) {
        self.complete_pass = Some(self.pass);
        self.complete_arrivals = self.arrivals.take();
        self.covered.clear();
        self.compared = None;
    }

    /// The last pass listed everything that upstream has within `scope`.
    pub fn cover(&mut self, scope: Scope) {
        if !scope.values.is_empty() {
            self.covered.push((self.pass, scope));
        }
    }

    /// Nothing is written within `scope`. Call it before any comparison.
    pub fn exclude(&mut self, scope: Scope) {
        self.excluded = Some(scope).filter(|scope| !scope.values.is_empty());
    }

    /// `None` if upstream was not asked.
    pub fn read_at(&self) -> Option<DateTime<Utc>> {
        self.read_at
    }

    fn source(&self) -> &'a str {
        &self.to.token.source
    }

    /// A full read also looks in the change log for what deltas have written.
    async fn begin_reading(&self) -> Result<Transaction<'a>, StoreError> {
        let log = if self.full_read.is_some() {
            ", mirror.changes"
        } else {
            ""
        };
        self.store
            .begin_reading(self.to.token, &format!("{}{log}", self.to.table.name))
            .await
    }

    fn is_of_groups(&self, scope: &Scope) -> bool {
        matches!(&scope.columns[..], [only] if Some(&*only.name) == self.to.group)
    }

    /// Whether there can be no difference, so that the table need not be touched.
    fn is_blank(&self) -> bool {
        self.pages == 0 && self.complete_pass.is_none() && self.covered.is_empty()
    }
}
