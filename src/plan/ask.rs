//! The operations that the planner can ask for, and the types of their answers.

use super::checkpoint::Checkpoint;
use super::comparison::{Comparison, ExampleKeys};
use super::proof::{ParentTable, Proof};
use super::scope::{Key, Scope, ScopeBy};
use super::traversal::{Existence, Traversal};
use super::verdict::Counts;

/// One run's access to upstream and to its staged rows. `sync` implements it with HTTP and SQL, and
/// the simulation implements it with a model.
///
/// Each call that traverses stages its pages as one *staging pass*, which may hold several
/// traversals. If a key is staged more than once, its latest copy wins.
pub trait Run {
    type Error;

    /// Keeps the endpoint's other runs from committing until this run has, and returns the current
    /// checkpoint. This lock is within the process. The lease keeps other processes out.
    async fn lock(&mut self) -> Result<LockedCheckpoint, Self::Error>;
    /// Releases the lock, drops all that is staged, and makes this run the endpoint's only full
    /// read. Returns whether it had to wait for another full read to end.
    async fn become_only_full_read(&mut self) -> Result<bool, Self::Error>;

    /// Makes the first traversal of a full read, which may continue from an earlier run's pages.
    async fn begin_full_read(&mut self) -> Result<Traversal, Self::Error>;
    async fn traverse(
        &mut self,
        query: Query,
        limit: TraversalLimit,
    ) -> Result<Traversal, Self::Error>;
    /// Traverses a filtered listing for each key, concurrently and as one staging pass. The answers
    /// are in the order of the keys.
    async fn traverse_each(
        &mut self,
        scope: &Scope,
        limit: TraversalLimit,
    ) -> Result<Vec<Traversal>, Self::Error>;
    /// Reads upstream's count for each group. Returns `None` if there are no counts to be had.
    async fn read_counts(&mut self, from: CountsFrom) -> Result<Option<Counts>, Self::Error>;
    /// Reads the endpoint's total. Returns `None` if upstream changed while it was read.
    async fn read_total(&mut self) -> Result<Option<Total>, Self::Error>;

    /// Looks up each record by its key, and stages nothing. The answers are in the keys' order.
    async fn look_up(&mut self, keys: &[Key]) -> Result<Vec<Existence>, Self::Error>;

    /// Lets the commit delete the rows that the proof shows to be gone. The proof applies to the
    /// last staging pass.
    fn accept(&mut self, proof: Proof);
    /// Records that the only staging pass had every mirrored row. That allows a quicker comparison,
    /// and deletes nothing.
    fn note_every_row_seen(&mut self);
    /// Drops the last staging pass.
    async fn discard(&mut self) -> Result<(), Self::Error>;

    /// Works out what a commit would write, given the staged rows and the accepted proofs.
    async fn compare(&mut self) -> Result<Comparison, Self::Error>;
    /// Returns up to `limit` keys for each kind of difference.
    async fn find_examples(&mut self, limit: usize) -> Result<ExampleKeys, Self::Error>;
    /// Returns the rows, groups or holders that the search finds missing from the staged pages.
    async fn find_unseen(&mut self, search: UnseenSearch) -> Result<Vec<Unseen>, Self::Error>;
    /// Returns up to `limit` of the groups that have a staged row.
    async fn find_groups(&mut self, limit: usize) -> Result<Vec<String>, Self::Error>;
    /// Returns the ids from which an endpoint without a listing decides what to look up.
    async fn find_ids(&mut self) -> Result<LookupIds, Self::Error>;
    /// Counts the rows that would be deleted and whose whole group would go with them.
    async fn count_rows_of_removed_groups(&mut self) -> Result<i64, Self::Error>;
    /// Counts the rows that would be added or changed although the last staging pass, which is a
    /// delta, did not have them.
    async fn count_changes_missing_from_delta(&mut self) -> Result<i64, Self::Error>;
}

/// The state of the endpoint once a run has taken its lock.
pub struct LockedCheckpoint {
    /// Another run has moved the checkpoint since this one began, whether or not it wrote a row.
    pub has_advanced: bool,
    pub checkpoint: Checkpoint,
    /// If a delta has changed rows during this full read, this is the version from before both.
    pub overtaken_from: Option<String>,
}

/// Which of an endpoint's records to request.
#[derive(Debug, Clone)]
pub enum Query {
    All,
    /// The remainder of `All`, after the pages that had these bookmarks.
    Rest(Vec<String>),
    /// The records that have changed since this version.
    Since(String),
    /// The records of one group, of one holder or with one key.
    Matching(ScopeBy, Key),
    /// The records with these ids, for an endpoint that has no listing.
    Ids(Vec<String>),
    Children(ParentRecord),
}

/// What the request for one parent's children needs.
#[derive(Debug, Clone)]
pub struct ParentRecord {
    pub id: String,
    /// The values that the request takes from the parent, in the order in which they are declared.
    pub values: Vec<Option<String>>,
}

/// When to stop a traversal early, and how to read its pages. Only a listing that has a page index
/// and a version can be stopped early.
#[derive(Debug, Clone, Copy)]
pub struct TraversalLimit {
    /// The traversal stops after its first page if that page announces more pages than this.
    pub pages: u64,
    /// Once upstream has changed, no page is requested beyond this many.
    pub pages_if_moved: u64,
    /// Pages are requested one at a time. That keeps them in order, and it lets the next attempt
    /// begin straight after the write that ended this one.
    pub is_serial: bool,
    /// The number of rows in an earlier traversal. That many rows of this traversal get a digest of
    /// their own, so that the two can be compared.
    pub rows_to_compare: u64,
}

/// Where to read the groups' counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CountsFrom {
    ParentTable,
    /// The counts are requested from upstream, and a failure fails the run.
    Upstream,
    /// The counts are requested from upstream, and the run continues without them after a failure.
    UpstreamIfItAnswers,
}

/// How many records an endpoint had at one version.
pub struct Total {
    pub version: Option<String>,
    pub records: i64,
}

/// A search for the rows that the last staging pass lacked, although they are mirrored or were
/// staged earlier.
#[derive(Debug)]
pub struct UnseenSearch {
    /// Restricts the search to the mirrored rows that every staging pass lacked.
    pub is_never_staged: bool,
    /// The groups to search, or `None` for all of them.
    pub within: Option<Vec<String>>,
    /// Whether the results are rows, or the groups or holders that have such a row.
    pub by: ScopeBy,
    pub limit: usize,
}

/// A row, group or holder that a search found.
#[derive(Debug, Clone)]
pub struct Unseen {
    pub key: Key,
    /// For a holder, this has every group in which the holder has a row.
    pub groups: Vec<String>,
}

/// The ids from which an endpoint without a listing decides what to look up.
#[derive(Default)]
pub struct LookupIds {
    pub parent_table: ParentTable,
    pub in_parent: Vec<String>,
    /// A digest of the ids in `in_parent`.
    pub parent_digest: String,
    /// A digest of the column names of the table that the lookups fill.
    pub columns_digest: String,
    pub mirrored: Vec<String>,
}

impl TraversalLimit {
    pub const NONE: Self = Self {
        pages: u64::MAX,
        pages_if_moved: u64::MAX,
        is_serial: false,
        rows_to_compare: 0,
    };
    /// Stops the traversal as soon as upstream changes.
    pub const WHILE_STABLE: Self = Self {
        pages_if_moved: 0,
        ..Self::NONE
    };

    pub fn at_most(pages: u64) -> Self {
        Self {
            pages,
            pages_if_moved: pages,
            ..Self::NONE
        }
    }
}

impl UnseenSearch {
    pub(super) fn everywhere(by: ScopeBy, limit: usize) -> Self {
        Self {
            is_never_staged: false,
            within: None,
            by,
            limit,
        }
    }
}
