//! Stores the pages that a run has read, until it commits them.
//!
//! A run reads upstream in *staging passes*, each of which is one or more traversals. Each page is
//! written to `mirror.staged_pages` as it arrives, in a statement of its own. No method keeps a
//! connection after it returns, so nothing in Postgres waits for upstream.
//!
//! The price is that staging outlives its connection. A crash of Postgres can empty it, so whatever
//! reads the pages also checks that all of them are still there. A process that dies leaves its
//! pages behind, to be resumed or cleared. A temporary table for each run would have neither
//! problem, but would churn the catalog.

mod pages;
mod resume;
mod rows;

pub(super) use resume::ConcurrentDelta;
pub(super) use rows::HOLDER_SLOTS;

use super::{FencingToken, Store};
use crate::plan::ScopeBy;
use crate::table::{Column, Table};
use chrono::{DateTime, Utc};
use resume::FullReadState;
use rows::Indexed;
use std::collections::BTreeMap;

/// The table that a run writes to, and the columns by which its rows can be selected.
#[derive(Clone)]
pub struct Destination<'a> {
    pub token: &'a FencingToken,
    pub endpoint: &'a str,
    pub table: &'a Table,
    /// The column that names a row's group, if there is one.
    pub group: Vec<Column>,
    /// The one or two columns that name a row's holder. Only an endpoint that is repaired by group
    /// and by holder has any.
    pub holders: Vec<Column>,
    /// The columns by which one row can be looked up.
    pub row_key: Vec<Column>,
    pub grouping: Grouping,
}

/// Whether a comparison is broken down by group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Grouping {
    None,
    /// Each group's rows are counted, and the counts are kept in `mirror.tallies`.
    Counted,
    /// Each group is one parent's children, and each page has the rows of one group.
    ByParent,
}

impl Destination<'_> {
    pub(super) fn columns(&self, by: ScopeBy) -> &[Column] {
        match by {
            ScopeBy::Group => &self.group,
            ScopeBy::Holder => &self.holders,
            ScopeBy::Row => &self.row_key,
        }
    }

    /// Returns the name of the column by which a comparison is broken down.
    pub(super) fn grouped_by(&self) -> Option<&str> {
        if self.grouping == Grouping::None {
            return None;
        }
        Some(&self.group.first()?.name)
    }

    /// Returns the position of the `grouped_by` column among a page's columns.
    pub(super) fn group_position(&self) -> Option<usize> {
        let group = self.grouped_by()?;
        self.table.column_names().position(|name| name == group)
    }
}

/// A point in the sequence of staged pages.
#[derive(Clone, Copy)]
pub(super) struct StagingPosition {
    pub pass: i32,
    pub page: i32,
}

/// The pages that one run, or one batch of children, has staged.
pub struct Staging<'a> {
    pub(super) store: &'a Store,
    pub(super) destination: Destination<'a>,
    /// The value of the column `staging`. A run that resumes takes over the earlier run's id.
    pub(super) id: i64,
    /// The number of staged pages. Pages are numbered from 1, across all staging passes.
    pub(super) pages: i32,
    /// The number of rows that this run has staged.
    pub(super) rows: i64,
    /// The number of the current staging pass. The first is 1.
    pub(super) pass: i32,
    /// The number of pages that were staged when the current pass began.
    pub(super) pages_before_pass: i32,
    pub(super) full_read: Option<FullReadState>,
    /// A page may have a tombstone. That is assumed of the pages of a run that this one resumes.
    pub(super) has_tombstones: bool,
    /// When the first page arrived, in this run or in the run that it resumes.
    read_at: Option<DateTime<Utc>>,
    indexed: Indexed,
    /// For children, the numbers of each parent's pages.
    pages_by_parent: BTreeMap<String, Vec<i32>>,
}

impl<'a> Staging<'a> {
    pub fn new(store: &'a Store, destination: Destination<'a>) -> Self {
        Self {
            store,
            destination,
            id: fastrand::i64(1..),
            pages: 0,
            rows: 0,
            pass: 0,
            pages_before_pass: 0,
            full_read: None,
            has_tombstones: false,
            read_at: None,
            indexed: Indexed::default(),
            pages_by_parent: BTreeMap::new(),
        }
    }

    /// Returns when the first page arrived, or `None` if nothing was requested from upstream.
    pub fn read_at(&self) -> Option<DateTime<Utc>> {
        self.read_at
    }

    pub(super) fn source(&self) -> &'a str {
        &self.destination.token.source
    }

    /// Returns the current staging pass and the last page that was staged.
    pub(super) fn position(&self) -> StagingPosition {
        StagingPosition {
            pass: self.pass,
            page: self.pages,
        }
    }
}
