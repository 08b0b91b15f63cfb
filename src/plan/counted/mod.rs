//! Plans an endpoint whose deltas do not show removals, but whose parent counts each group's rows.
//!
//! Licence assignments are the example. A *group* is one app's assignments, a *holder* is the
//! device or user that has a licence, and the list of assets gives each app's count. A *dead* row
//! is one that the mirror has and upstream no longer does. A run goes through these steps:
//!
//! 1. `ledger` puts upstream's count beside each group's mirrored rows, and keeps the run's budget
//!    of requests.
//! 2. `chain` reads the delta, after which the mirror has every live row and perhaps dead ones.
//! 3. `group` decides what each group needs, from the difference between its count and its rows.
//! 4. `repair` requests filtered listings, chosen by `strategy`, until the dead rows are proved
//!    gone or no repair is left that fits the budget.
//! 5. `suspects` keeps the holders that a group's listing lacked. One listing of such a holder
//!    settles its rows in every other group.

mod chain;
mod group;
mod ledger;
mod repair;
mod strategy;
mod suspects;

use super::ask::{CountsFrom, Run, UnseenSearch};
use super::corrections::Corrections;
use super::options::{ParentRun, RunOptions};
use super::unsettled::Unsettled;
use super::verdict::{Counts, RunVerdict};
use crate::plan::checkpoint::{Checkpoint, Position};
use crate::plan::method::{Mode, SyncMethod};
use crate::plan::scope::ScopeBy;
use crate::plan::traversal::Traversal;
use chain::{Chain, Continuity, DeltaOutcome};
use group::{Group, LastWrite, NewDifferences, UpstreamCount};
use ledger::Ledger;
use repair::repair;
use suspects::Suspects;

/// Reads a delta and repairs the groups whose counts differ. Returns `None` if a full read is
/// needed instead.
pub async fn delta<R: Run>(
    run: &mut R,
    options: RunOptions,
    stored: Checkpoint,
) -> Result<Option<RunVerdict>, R::Error> {
    let counts = read_counts(run, options.parent, CountsFrom::Upstream).await?;
    // Nothing is staged yet, so the comparison gives the groups' stored counts.
    let mut ledger = Ledger::open(counts, run.compare().await?, stored.page_size, 0);

    let mut chain = Chain::new(&stored, LastWrite::BeforeLastRun);
    let outcome = chain.follow(run, &mut ledger, options.may_read_all).await?;
    match outcome {
        DeltaOutcome::Read => ledger.update(run.compare().await?),
        DeltaOutcome::Rejected | DeltaOutcome::TooLong => return Ok(None),
    }
    chain.recount_if_stale(run, &mut ledger).await?;

    let suspects = Suspects::default();
    let unsettled = repair(run, &mut ledger, &mut chain, suspects, options.may_read_all).await?;
    let differences = chain.confirm_new_differences(run, &mut ledger).await?;
    Ok(Some(conclude(
        ledger,
        chain,
        stored,
        differences,
        unsettled,
    )))
}

/// Finishes a full read during which upstream changed.
///
/// Such a traversal may add and update rows, but the rows that it lacked are only suspects. A delta
/// catches up with the writes, and is then repaired like any other delta.
pub async fn after_moved_read<R: Run>(
    run: &mut R,
    options: RunOptions,
    stored: Checkpoint,
    traversal: Traversal,
    is_overtaken: bool,
) -> Result<RunVerdict, R::Error> {
    let lacked = run
        .find_unseen(UnseenSearch::everywhere(
            ScopeBy::Holder,
            suspects::MAX_SUSPECTS,
        ))
        .await?;

    // The parent's table was read before the write, so its counts are out of date.
    let parent = if options.parent == ParentRun::Settled {
        ParentRun::NotFresh
    } else {
        options.parent
    };
    let counts = read_counts(run, parent, CountsFrom::Upstream).await?;
    // A full read that was asked for is not charged to the budget. A full read that replaces a
    // delta is charged, together with that delta's first page.
    let spent = if options.mode == Mode::Full {
        0
    } else {
        traversal.requests + 1
    };
    let mut ledger = Ledger::open(counts, run.compare().await?, stored.page_size, spent);

    let mut chain = Chain::new(&stored, LastWrite::DuringThisRun);
    if chain.version.is_none() || traversal.version.is_none() {
        chain.restart_at(traversal.version.clone(), Continuity::Lost);
    }
    let outcome = chain.follow(run, &mut ledger, options.may_read_all).await?;
    match outcome {
        DeltaOutcome::Read => ledger.update(run.compare().await?),
        DeltaOutcome::Rejected => chain.restart_at(traversal.version.clone(), Continuity::Lost),
        DeltaOutcome::TooLong => chain.skip_to(traversal.version.clone()),
    }
    chain.recount_if_stale(run, &mut ledger).await?;

    let suspects = Suspects::of_full_read(lacked);
    let unsettled = repair(run, &mut ledger, &mut chain, suspects, options.may_read_all).await?;
    let differences = chain.confirm_new_differences(run, &mut ledger).await?;
    if !is_overtaken {
        // As after any full read, the next delta starts from the version of the first page.
        chain.version = traversal.version.or(chain.version);
    }
    Ok(conclude(ledger, chain, stored, differences, unsettled))
}

/// Finishes a stable full read. No group needs a repair, so the run only learns which counts differ
/// from the listing.
pub async fn after_stable_read<R: Run>(
    run: &mut R,
    options: RunOptions,
    checkpoint: Checkpoint,
    corrections: Corrections,
) -> Result<RunVerdict, R::Error> {
    let mut ledger = ledger_of_stable_read(run, options, &checkpoint).await?;
    let chain = Chain::new(&checkpoint, LastWrite::BeforeLastRun);
    let differences = chain.confirm_new_differences(run, &mut ledger).await?;

    let mut corrected = corrections.rows;
    if corrections.awaits_counts && differences == NewDifferences::Confirmed {
        // If a count still includes a removed row, no delta's repair could have found that removal.
        let uncounted_removals = |group: &Group| (-group.excess()).clamp(0, group.mirrored.removed);
        corrected += ledger.groups.values().map(uncounted_removals).sum::<i64>();
    }
    Ok(RunVerdict {
        corrected,
        ..conclude(ledger, chain, checkpoint, differences, None)
    })
}

/// Finishes a stable full read during which a delta committed rows. The full read leaves those rows
/// alone, so only the counts can confirm that they are right.
pub async fn after_overtaken_read<R: Run>(
    run: &mut R,
    options: RunOptions,
    checkpoint: Checkpoint,
) -> Result<RunVerdict, R::Error> {
    let ledger = ledger_of_stable_read(run, options, &checkpoint).await?;
    let matches_count =
        |group: &Group| matches!(group.count, UpstreamCount::Is(_)) && group.excess() == 0;
    let is_exact = ledger
        .groups
        .values()
        .all(|group| group.mirrored.rows == 0 || matches_count(group));
    let unsettled = (!is_exact).then_some(Unsettled::Overtaken);

    let chain = Chain::new(&checkpoint, LastWrite::DuringThisRun);
    Ok(conclude(
        ledger,
        chain,
        checkpoint,
        NewDifferences::Unconfirmed,
        unsettled,
    ))
}

/// Opens a ledger in which every group counts as listed.
async fn ledger_of_stable_read<R: Run>(
    run: &mut R,
    options: RunOptions,
    checkpoint: &Checkpoint,
) -> Result<Ledger, R::Error> {
    let counts = read_counts(run, options.parent, CountsFrom::UpstreamIfItAnswers).await?;
    let mut ledger = Ledger::open(counts, run.compare().await?, checkpoint.page_size, 0);
    ledger
        .groups
        .values_mut()
        .for_each(Group::note_stable_listing);
    Ok(ledger)
}

/// Reads the counts from the parent's table if that is fresh, and from `otherwise` if it is not.
/// Returns `None` without a request if the parent's run has just failed.
async fn read_counts<R: Run>(
    run: &mut R,
    parent: ParentRun,
    otherwise: CountsFrom,
) -> Result<Option<Counts>, R::Error> {
    match parent {
        ParentRun::Failed => Ok(None),
        ParentRun::Settled => run.read_counts(CountsFrom::ParentTable).await,
        ParentRun::NotFresh => run.read_counts(otherwise).await,
    }
}

/// Builds the verdict: the next checkpoint, and what the run has learnt about each group's count.
fn conclude(
    mut ledger: Ledger,
    chain: Chain,
    stored: Checkpoint,
    differences: NewDifferences,
    unsettled: Option<Unsettled>,
) -> RunVerdict {
    let counts = ledger.counts().cloned();
    if counts.is_some() {
        for group in ledger.groups.values_mut() {
            group.learn(differences);
        }
    }

    // The counts were read before the delta. If the delta had a newer version, the counts say
    // nothing about a removal between the two.
    let is_counted = counts.is_some() && chain.last_write == LastWrite::BeforeLastRun;
    let counted_version = if is_counted {
        chain.version.clone()
    } else {
        stored.counted_version().cloned()
    };
    // A lost chain marks every group as doubtful. Without the counts some groups may be unknown,
    // and so cannot be marked. The version is then dropped, which makes the next run a full read.
    let version = if counts.is_none() && chain.continuity == Continuity::Lost {
        None
    } else {
        chain.version.clone()
    };
    let position = Position::at(SyncMethod::Counted, version)
        .with_counted_version(counted_version)
        .with_gap_since(chain.gap().cloned());
    let checkpoint = Checkpoint {
        position,
        page_size: ledger.page_size(),
        ..stored
    };
    let groups = ledger
        .groups
        .into_iter()
        .map(|(name, group)| (name, group.mirrored))
        .collect();
    RunVerdict {
        groups: Some(groups),
        counts,
        ..RunVerdict::new(checkpoint, unsettled)
    }
}
