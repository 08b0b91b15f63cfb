//! An endpoint whose deltas hide removals, and whose parent counts each group's rows.

mod chain;
mod group;
mod ledger;
mod repair;
mod strategy;
mod suspects;

use super::ask::{By, CountsFrom, Listed, Run, Search};
use super::corrections::Corrections;
use super::options::{Mode, Options, ParentRun};
use super::unsettled::Unsettled;
use super::verdict::{Checkpoint, Counts, Verdict};
use chain::{Chain, Followed, Link};
use group::{Count, Group, Writes};
use ledger::Ledger;
use repair::repair;
use suspects::Suspects;

/// A delta with its repair. `None` where only a full read can go on.
pub async fn delta<R: Run>(
    run: &mut R,
    options: Options,
    stored: Checkpoint,
) -> Result<Option<Verdict>, R::Error> {
    let counts = read_counts(run, options.parent, CountsFrom::Upstream).await?;
    let mut ledger = Ledger::open(counts, run.compare().await?, stored.page_size, 0);
    let mut chain = Chain::new(&stored, Writes::BeforeLastRun);
    match chain
        .follow(run, &mut ledger, options.may_read_whole)
        .await?
    {
        Followed::ToTheEnd => ledger.update(run.compare().await?),
        Followed::Refused | Followed::TooLong => return Ok(None),
    }
    chain.recount_if_stale(run, &mut ledger).await?;
    let unsettled = repair(
        run,
        &mut ledger,
        &mut chain,
        Suspects::default(),
        options.may_read_whole,
    )
    .await?;
    let are_standing = chain.are_differences_standing(run, &mut ledger).await?;
    Ok(Some(conclude(
        ledger,
        chain,
        stored,
        are_standing,
        unsettled,
    )))
}

/// A whole traversal that moved adds and updates, and the rows that it lacked are merely suspects.
/// A delta catches up with the writes, and is repaired as any other.
pub async fn after_moved_read<R: Run>(
    run: &mut R,
    options: Options,
    stored: Checkpoint,
    reading: Listed,
    is_overtaken: bool,
) -> Result<Verdict, R::Error> {
    let lacked = run
        .find_unseen(Search::everywhere(By::Holder, suspects::MOST))
        .await?;
    // The parent's table is from before the write.
    let parent = if options.parent == ParentRun::Settled {
        ParentRun::Absent
    } else {
        options.parent
    };
    let counts = read_counts(run, parent, CountsFrom::Upstream).await?;
    // The budget is for what follows a read that was asked for. One in place of a delta counts, with that delta's page.
    let spent = if options.mode == Mode::Full {
        0
    } else {
        reading.requests + 1
    };
    let mut ledger = Ledger::open(counts, run.compare().await?, stored.page_size, spent);
    let mut chain = Chain::new(&stored, Writes::DuringThisRun);
    if chain.version.is_none() || reading.version.is_none() {
        (chain.version, chain.link) = (reading.version.clone(), Link::Lost);
    }
    match chain
        .follow(run, &mut ledger, options.may_read_whole)
        .await?
    {
        Followed::ToTheEnd => ledger.update(run.compare().await?),
        Followed::Refused => (chain.version, chain.link) = (reading.version.clone(), Link::Lost),
        Followed::TooLong => chain.skip_to(reading.version.clone()),
    }
    chain.recount_if_stale(run, &mut ledger).await?;
    let suspects = Suspects::of_full_read(lacked);
    let unsettled = repair(
        run,
        &mut ledger,
        &mut chain,
        suspects,
        options.may_read_whole,
    )
    .await?;
    let are_standing = chain.are_differences_standing(run, &mut ledger).await?;
    if !is_overtaken {
        // As after any full read, the next delta starts from its first page.
        chain.version = reading.version.or(chain.version);
    }
    Ok(conclude(ledger, chain, stored, are_standing, unsettled))
}

/// There is nothing to repair, only counts to learn.
pub async fn after_stable_read<R: Run>(
    run: &mut R,
    options: Options,
    checkpoint: Checkpoint,
    corrections: Corrections,
) -> Result<Verdict, R::Error> {
    let mut ledger = ledger_of_stable_read(run, options, &checkpoint).await?;
    let chain = Chain::new(&checkpoint, Writes::BeforeLastRun);
    let are_standing = chain.are_differences_standing(run, &mut ledger).await?;
    let mut corrected = corrections.rows;
    if corrections.awaits_counts && are_standing {
        let uncounted_removals = |group: &Group| (-group.excess()).clamp(0, group.mirrored.removed);
        corrected += ledger.groups.values().map(uncounted_removals).sum::<i64>();
    }
    Ok(Verdict {
        corrected,
        ..conclude(ledger, chain, checkpoint, are_standing, None)
    })
}

/// A delta has written rows beside this stable read, which leaves them alone. Only the counts can vouch for them.
pub async fn after_overtaken_read<R: Run>(
    run: &mut R,
    options: Options,
    checkpoint: Checkpoint,
) -> Result<Verdict, R::Error> {
    let ledger = ledger_of_stable_read(run, options, &checkpoint).await?;
    let is_vouched_for = |group: &Group| matches!(group.count, Count::Is(_)) && group.excess() == 0;
    let is_exact = ledger
        .groups
        .values()
        .all(|group| group.mirrored.rows == 0 || is_vouched_for(group));
    let chain = Chain::new(&checkpoint, Writes::DuringThisRun);
    Ok(conclude(
        ledger,
        chain,
        checkpoint,
        false,
        (!is_exact).then_some(Unsettled::Overtaken),
    ))
}

async fn ledger_of_stable_read<R: Run>(
    run: &mut R,
    options: Options,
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

async fn read_counts<R: Run>(
    run: &mut R,
    parent: ParentRun,
    otherwise: CountsFrom,
) -> Result<Option<Counts>, R::Error> {
    match parent {
        ParentRun::Failed => Ok(None),
        ParentRun::Settled => run.read_counts(CountsFrom::ParentTable).await,
        ParentRun::Absent => run.read_counts(otherwise).await,
    }
}

fn conclude(
    mut ledger: Ledger,
    chain: Chain,
    stored: Checkpoint,
    are_differences_standing: bool,
    unsettled: Option<Unsettled>,
) -> Verdict {
    let counts = ledger.counts().cloned();
    if counts.is_some() {
        ledger
            .groups
            .values_mut()
            .for_each(|group| group.learn(are_differences_standing));
    }
    // Counts that were read before a delta that moved on say nothing of a removal in between.
    let is_counted = counts.is_some() && chain.writes == Writes::BeforeLastRun;
    let checkpoint = Checkpoint {
        counted_version: if is_counted {
            chain.version.clone()
        } else {
            stored.counted_version
        },
        unproved_since: chain.gap().cloned(),
        // Without the counts there may be groups that we know nothing of, and so cannot doubt.
        version: chain
            .version
            .filter(|_| counts.is_some() || chain.link != Link::Lost),
        page_size: ledger.page_size(),
        ..stored
    };
    let groups = ledger
        .groups
        .into_iter()
        .map(|(name, group)| (name, group.mirrored))
        .collect();
    Verdict {
        groups: Some(groups),
        counts,
        ..Verdict::new(checkpoint, unsettled)
    }
}
