//! Makes every decision of a run: what to request next, which rows are proved gone, and whether the
//! endpoint is settled. The planner does no I/O and has no clock. It awaits the answers of a
//! [`Run`].
//!
//! A page index is an offset into changing data. A removal on an earlier page slides an unchanged
//! row out of sight, and no later delta brings it back. A row is therefore deleted only for a
//! [`Proof`]. Weaker evidence may add and update rows, and may suggest what to request next.
//!
//! These words have one meaning throughout the module:
//!
//! - A *traversal* is one read of a listing, from its first page to its last.
//! - A traversal is *stable* if it cannot have missed a record that existed throughout. It *moved*
//!   if upstream changed while it was read.
//! - A *version* is upstream's token for a moment in its history, from which a delta can start.
//! - An endpoint is *settled* if its table is proved to match upstream.
//! - A full read is *overtaken* if a delta commits rows while the full read is in progress.

mod agreement;
mod ask;
mod checkpoint;
pub mod children;
mod comparison;
mod corrections;
mod counted;
mod delta;
mod full;
mod guard;
mod listing;
mod lookup;
mod method;
mod options;
mod proof;
mod row_checks;
mod scope;
#[cfg(test)]
pub mod simulation;
mod traversal;
mod unsettled;
mod verdict;
pub mod verify;

pub use ask::*;
pub use checkpoint::*;
pub use comparison::*;
pub use guard::Losses;
pub use method::{Mode, SyncMethod};
pub use options::*;
pub use proof::{Absence, ParentTable, Proof, ProofRules, RemovalReason, RowCheck};
pub use scope::{Key, Scope, ScopeBy};
pub use traversal::*;
pub use unsettled::{Doubt, Unsettled};
pub use verdict::*;

/// Plans a whole run of a top-level endpoint, up to its commit. An endpoint of children commits in
/// batches instead, in [`children::sync`].
pub async fn decide<R: Run>(run: &mut R, options: RunOptions) -> Result<Decision, R::Error> {
    let verdict = match (options.method, options.mode) {
        // A row goes only with its parent, and the guard has already judged the parent's removal.
        (SyncMethod::Lookup, mode) => {
            let verdict = lookup::look_up(run, mode).await?;
            return Ok(Decision::Commit(Box::new(verdict)));
        }
        (_, Mode::Delta) => delta_or_full_read(run, options).await?,
        (_, Mode::Full) => {
            run.become_only_full_read().await?;
            full::read(run, options).await?
        }
    };

    if let Some(proof) = proof::of_tombstones(options.rules) {
        run.accept(proof);
    }
    if let Some(removal) = guard::judge(run, options, &verdict).await? {
        return Ok(Decision::Hold(removal));
    }
    Ok(match verdict.unsettled {
        Some(Unsettled::InDoubt(doubt)) if proof::is_failure(options.rules, doubt) => {
            Decision::Fail(doubt)
        }
        _ => Decision::Commit(Box::new(verdict)),
    })
}

/// Reads a delta, and falls back to a full read if the delta is not enough.
async fn delta_or_full_read<R: Run>(
    run: &mut R,
    options: RunOptions,
) -> Result<RunVerdict, R::Error> {
    loop {
        let stored = run.lock().await?.checkpoint;
        let verdict = match options.method {
            SyncMethod::Counted => counted::delta(run, options, stored).await?,
            _ => delta::read(run, options, stored).await?,
        };
        if let Some(verdict) = verdict {
            return Ok(verdict);
        }

        // If this run had to wait for another full read, that read has left a new checkpoint, and
        // a delta is worth trying again.
        let has_waited = run.become_only_full_read().await?;
        if !has_waited {
            return full::read(run, options).await;
        }
    }
}
