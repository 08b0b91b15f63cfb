//! A model of the staging of a batch of parents.

use super::upstream::Records;
use crate::source::simulation::server::Row;
use std::collections::BTreeMap;

/// The staging of one batch of parents.
#[derive(Default)]
pub struct ModelBatch {
    pub(super) parents: BTreeMap<String, StagedChildren>,
    /// The number of times that the batch, or a part of it, has been traversed.
    pub(super) traversals: u32,
    pub(super) deletes_for_tombstones: bool,
}

/// One parent's staged rows.
#[derive(Default)]
pub(super) struct StagedChildren {
    /// The latest copy of each row, by its id.
    pub(super) rows: BTreeMap<u64, Row>,
    /// The rows of this parent's last traversal.
    pub(super) last_traversal: Vec<Row>,
    /// Which of the batch's traversals that was, counted from 1.
    pub(super) last_traversal_number: u32,
    /// Whether a proof allows the removal of the mirrored children that are not staged.
    pub(super) is_proved: bool,
    /// Whether the store will reject one of the rows.
    pub(super) is_unstorable: bool,
}

/// One parent's children before and after a commit.
pub(super) struct ChildrenDiff {
    pub(super) parent: String,
    pub(super) before: Records,
    pub(super) after: Records,
}
