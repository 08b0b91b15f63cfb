//! Plans an endpoint that has a listing for each row of a parent.
//!
//! Reading all the listings can take hours, so the unit of "whole or nothing" is one parent's
//! children, and a run commits a batch of parents at a time. Each listing is proved by the same
//! loop and the same rules as a top-level listing.
//!
//! A run goes through these steps:
//!
//! 1. `survey` scans the parents once, and queues those that `due` says are due.
//! 2. `orphans` removes the children of parents that have been deleted.
//! 3. `batch` reads the queued parents, and `commit` writes each batch. A parent that would lose a
//!    row is set aside.
//! 4. The guard judges all the losses together, and only then are the parents that were set aside
//!    committed.
//!
//! The queues are filled once, and each batch takes at least half of its parents from them. A run
//! therefore ends, however fast parents change and whatever other runs do.

mod ask;
pub(super) mod batch;
mod commit;
mod due;
mod orphans;
mod outcome;
mod queue;
mod run;
mod start;
mod survey;

pub use ask::*;
pub use outcome::{ChildrenProblem, FinishedRun};
pub use run::sync;
pub use start::{ChildrenJob, ChildrenSettings, Renewal, Sizes};
