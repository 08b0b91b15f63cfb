//! Every decision of a run: what to ask next, which rows are proved gone, and whether the endpoint
//! is settled. It does no I/O and has no clock. It awaits the answers of a [`Run`].
//!
//! A page index is an offset into changing data, so a removal on an earlier page slides an
//! unchanged row out of sight, and no later delta brings it back. The rule that follows is that a
//! row is removed only on the word of a *stable* listing that should have held it. Anything less
//! may add and update, and may suggest what to ask.

mod ask;
pub mod children;
mod corrections;
mod counted;
mod delta;
mod full;
mod guard;
mod lookup;
mod options;
mod reading;
#[cfg(test)]
pub mod simulation;
mod unsettled;
mod verdict;

pub use ask::*;
pub use options::*;
pub use reading::{Proof, verify};
pub use unsettled::{Doubt, Unsettled};
pub use verdict::*;

/// A whole run, up to its commit.
pub async fn decide<R: Run>(run: &mut R, options: Options) -> Result<Outcome, R::Error> {
    let verdict = match (options.method, options.mode) {
        // The parent's rows have their own guard.
        (Method::Lookup, mode) => {
            return Ok(Outcome::Commit(Box::new(lookup::look_up(run, mode).await?)));
        }
        (_, Mode::Delta) => delta_or_full_read(run, options).await?,
        (_, Mode::Full) => {
            run.start_over().await?;
            full::read(run, options).await?
        }
    };
    guard::judge(run, options, verdict).await
}

async fn delta_or_full_read<R: Run>(run: &mut R, options: Options) -> Result<Verdict, R::Error> {
    loop {
        let stored = run.lock().await?.checkpoint;
        let verdict = match options.method {
            Method::Counted => counted::delta(run, options, stored).await?,
            _ => delta::read(run, options, stored).await?,
        };
        if let Some(verdict) = verdict {
            return Ok(verdict);
        }
        // A full read that had to end first has left a new checkpoint to try.
        let has_waited = run.start_over().await?;
        if !has_waited {
            return full::read(run, options).await;
        }
    }
}
