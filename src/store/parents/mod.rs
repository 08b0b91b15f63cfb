//! Stores what is known about the parents of an endpoint. This module only reports facts, and
//! `plan::children` decides what is due.

mod queue;
mod read;
mod results;

pub(super) use results::save;

use super::FencingToken;
use super::checkpoints::CheckpointOrigin;
use crate::table::{ParentLink, Table};

/// An endpoint whose rows are read for one row of a parent endpoint at a time.
#[derive(Clone, Copy)]
pub struct ChildEndpoint<'a> {
    pub token: &'a FencingToken,
    pub endpoint: &'a str,
    pub table: &'a Table,
    pub parent_link: &'a ParentLink,
    pub parent_endpoint: &'a str,
    pub origin: CheckpointOrigin,
}

impl ChildEndpoint<'_> {
    fn source(&self) -> &str {
        &self.token.source
    }

    /// Returns `FROM` and `WHERE` clauses for the children of one parent. `id` is an expression.
    fn children(&self, id: &str) -> String {
        format!(
            "FROM {} WHERE {} AND {} = {id}",
            self.table.name,
            self.table.own_rows_condition(),
            self.parent_link.column
        )
    }

    /// Returns the names of the children's table and the parents' table, for a `LOCK` statement.
    fn tables(&self) -> String {
        format!("{}, {}", self.table.name, self.parent_link.parent.name)
    }
}
