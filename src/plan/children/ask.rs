//! What a run of children can ask for, and the facts that it is given.

use crate::plan::ask::{ParentRecord, TraversalLimit, Unseen, UnseenSearch};
use crate::plan::checkpoint::ChildrenProgress;
use crate::plan::comparison::{Changes, Comparison, ExampleKeys};
use crate::plan::guard::Losses;
use crate::plan::proof::{Absence, ParentTable, Proof};
use crate::plan::scope::Key;
use crate::plan::traversal::{PreviousTraversal, Traversal};
use crate::plan::unsettled::Unsettled;

/// One run's access to upstream and to the store. `sync` implements it with HTTP and SQL, and the
/// simulation implements it with a model.
pub trait ChildrenRun {
    type Error;
    /// The staged pages of some parents, which are compared and committed together.
    type Batch;

    async fn read_parent_table(&mut self) -> Result<ParentTable, Self::Error>;
    /// Returns the next `limit` parents in the order of their ids. They include the parents that
    /// were requested before, but that the parent table no longer has.
    async fn scan_parents(
        &mut self,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<ParentState>, Self::Error>;
    /// Returns these parents in any order, and leaves out an id that is not known at all.
    async fn load_parents(&mut self, ids: &[String]) -> Result<Vec<LoadedParent>, Self::Error>;
    /// Returns up to `limit` of the parents that have been written since the run began, or since
    /// the last call.
    async fn take_written_parents(&mut self, limit: usize) -> Result<Vec<String>, Self::Error>;
    /// Finds the rows whose parent no scan would return, such as rows from before the endpoint had
    /// a parent.
    async fn find_strays(&mut self, limit: usize) -> Result<Strays, Self::Error>;
    /// Sums up the state of all parents. The summary has only the losses that were found after the
    /// run `judged_until`.
    async fn summarise(&mut self, judged_until: i64) -> Result<ParentsSummary, Self::Error>;

    /// Keeps part of a queue out of memory, until it is taken back.
    async fn store_chunk(&mut self, ids: Vec<String>) -> Result<ChunkId, Self::Error>;
    async fn take_chunk(&mut self, chunk: ChunkId) -> Result<Vec<String>, Self::Error>;

    fn new_batch(&mut self) -> Self::Batch;
    /// Traverses each parent's listing, concurrently and as one staging pass. The answers are in
    /// the order of the parents.
    async fn traverse(
        &mut self,
        batch: &mut Self::Batch,
        parents: &[(&LoadedParent, TraversalLimit)],
        retry_mode: RetryMode,
    ) -> Result<Vec<ChildrenAnswer>, Self::Error>;
    /// Lets the commit delete the rows that the proof shows to be gone. The proof applies to the
    /// last staging pass.
    fn accept(&mut self, batch: &mut Self::Batch, proof: Proof);
    async fn find_unseen(
        &mut self,
        batch: &mut Self::Batch,
        search: UnseenSearch,
    ) -> Result<Vec<Unseen>, Self::Error>;
    async fn find_examples(
        &mut self,
        batch: &mut Self::Batch,
        limit: usize,
    ) -> Result<ExampleKeys, Self::Error>;
    async fn compare(&mut self, batch: &mut Self::Batch) -> Result<Comparison, Self::Error>;
    /// Moves the pages and proofs of these parents to a batch of their own.
    async fn split_off(
        &mut self,
        batch: &mut Self::Batch,
        parents: &[String],
    ) -> Result<Self::Batch, Self::Error>;
    async fn discard(&mut self, batch: Self::Batch) -> Result<(), Self::Error>;
    /// Writes the batch's rows and the `notes` in one transaction.
    async fn commit(
        &mut self,
        batch: &mut Self::Batch,
        notes: CommitNotes<'_>,
    ) -> Result<Changes, Self::Error>;
    /// Returns the store's reason, if the error means that it cannot hold one of the staged rows.
    fn rejection(error: &Self::Error) -> Option<String>;

    /// Says how many parents are still to be read, so that progress can be shown.
    fn expect_parents(&mut self, left: u64);
}

/// Identifies a part of a queue that the store keeps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ChunkId(pub i32);

/// What the store knows of one parent.
#[derive(Debug, Clone)]
pub struct ParentState {
    pub id: String,
    /// A digest of the parent's record. It is `None` if the parent table does not have the parent.
    pub digest: Option<i64>,
    /// The parent's record has every value that the request for its children needs.
    pub has_values: bool,
    pub last_request: Option<LastRequest>,
}

/// The last request for one parent's children.
#[derive(Debug, Clone, Copy)]
pub struct LastRequest {
    pub run: i64,
    pub outcome: ParentOutcome,
    /// The digest that the parent's record had when its children were last brought up to date.
    pub digest: Option<i64>,
    /// The children have been read at least once.
    pub was_read: bool,
    /// The time has come to renew the children by their age.
    pub has_expired: bool,
    /// A full read of the parent endpoint has listed the parent since this request.
    pub was_parent_listed_since: bool,
}

/// How the request for one parent's children ended. The names are stored, so they must stay.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum ParentOutcome {
    Read,
    /// The parent would lose a row, and waits for the mass-removal guard.
    #[strum(to_string = "set_aside", serialize = "emptied")]
    SetAside,
    /// Upstream answered 404, as it does when the parent has just gone.
    Missing,
    /// The listing was read, but may not have had every child.
    Unproved,
    /// A transient fault lasted through a few attempts.
    Faltered,
    Failed,
}

/// One parent, with all that reading its children takes.
#[derive(Debug, Clone)]
pub struct LoadedParent {
    pub state: ParentState,
    pub record: ParentRecord,
    /// The number of its mirrored children.
    pub rows: i64,
    pub previous: Option<PreviousTraversal>,
    /// This is set only if the parent table does not have the parent.
    pub absence: Option<Absence>,
}

/// The rows that belong to no known parent.
#[derive(Debug, Default)]
pub struct Strays {
    pub count: i64,
    /// The keys of the first few rows.
    pub keys: Vec<Key>,
}

/// How much time a batch may spend on its parents.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RetryMode {
    /// Each request gets a few attempts. Once the batch has taken a long time, no further parent is
    /// started, so that a restart loses little. The first two parents are always started.
    FewAttemptsWithDeadline,
    /// Each request gets a few attempts, and every parent is started.
    FewAttempts,
    /// Each request gets all its retries.
    AllRetries,
}

/// The result of one attempt to traverse a parent's listing.
#[derive(Debug)]
pub enum ChildrenAnswer {
    Traversed(Box<Traversal>),
    Failed(ParentFailure),
    NotStarted,
}

/// A fault that concerns one parent's listing alone.
#[derive(Debug, Clone)]
pub struct ParentFailure {
    pub kind: FailureKind,
    pub message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FailureKind {
    NotFound,
    /// The fault may go away by itself, as a time-out or a 503 may.
    Transient,
    Permanent,
}

/// What a commit records beside the rows.
#[derive(Clone, Copy)]
pub struct CommitNotes<'a> {
    pub progress: ChildrenProgress,
    pub results: &'a [ParentResult],
    /// These parents have gone, and nothing more is kept about them.
    pub forgotten: &'a [String],
    /// A batch can make the endpoint unsettled. Only the end of a run can settle it.
    pub unsettled: Option<Unsettled>,
    /// Every changed parent has been read, so the run has done the work of a delta.
    pub is_caught_up: bool,
}

/// What became of one parent in this run.
#[derive(Debug, Clone)]
pub struct ParentResult {
    pub id: String,
    pub outcome: ParentOutcome,
    pub error: Option<String>,
    /// For `digest`, `previous` and `loss`, `None` keeps the stored value.
    pub digest: Option<i64>,
    pub previous: Option<PreviousTraversal>,
    pub loss: Option<ParentLoss>,
}

/// What one parent adds to the losses that the guard judges.
#[derive(Debug, Clone, Copy)]
pub struct ParentLoss {
    pub has_parent_changed: bool,
    pub rows_before: i64,
    /// The rows that would go, and have not gone yet.
    pub rows_lost: i64,
    /// The rows that would be added with that loss.
    pub rows_gained: i64,
}

/// The state of all parents together.
#[derive(Debug, Default)]
pub struct ParentsSummary {
    pub failed: ParentSample,
    /// The error of the first parent that failed.
    pub error: Option<String>,
    pub unproved: ParentSample,
    /// The number of parents that have been requested at any time.
    pub requested: i64,
    /// The number of requested parents for which upstream has only ever answered 404.
    pub never_found: i64,
    /// The number of parents that have been requested since the guard last let a loss through.
    pub requested_since_judged: i64,
    pub losses: Losses,
}

/// A number of parents, with the ids of the first few for use in a message.
#[derive(Debug, Clone, Default)]
pub struct ParentSample {
    pub count: i64,
    pub first_ids: Vec<String>,
}

impl ParentState {
    /// Returns whether the parent is new, or its record has changed since its children were last
    /// brought up to date.
    pub fn has_changed(&self) -> bool {
        self.last_request
            .is_none_or(|last| last.digest != self.digest)
    }

    /// Returns the outcome of the last request, if this `run` made it.
    pub fn outcome_in(&self, run: i64) -> Option<ParentOutcome> {
        self.last_request
            .filter(|last| last.run == run)
            .map(|last| last.outcome)
    }
}
