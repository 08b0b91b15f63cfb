//! An endpoint whose deltas hide removals, and whose parent counts each group's rows.

mod chain;
mod group;
mod ledger;
mod repair;
mod strategy;
mod suspects;

use super::ask::{By, CountsFrom, End, Limit, Listed, Run, Search, Selection};
use super::budget::Budget;
use super::corrections::Corrections;
use super::options::{Options, ParentRun};
use super::unsettled::Unsettled;
use super::verdict::{Checkpoint, Verdict};
use chain::{Chain, Followed, RESERVE};
use group::{Count, Group};
use ledger::Ledger;
use repair::{Repaired, repair};
use suspects::Suspects;

/// `None` where only a full read can go on.
pub async fn delta<R: Run>(
    run: &mut R,
    options: Options,
    mut stored: Checkpoint,
    budget: &mut Budget,
) -> Result<Option<Verdict>, R::Error> {
    budget.recall_page_size(&stored);
    let (ledger, chain) = (&mut Ledger::new(*budget), &mut Chain::from(&stored));
    read_counts(run, ledger, options.parent, CountsFrom::Upstream).await?;
    let suspects = match chain.follow(run, ledger, options.may_read_whole).await? {
        Followed::ToTheEnd => Suspects::default(),
        Followed::Refused => {
            *budget = ledger.budget();
            return Ok(None);
        }
        // As after a purge whose revocations look live.
        Followed::TooLong => {
            let pages_if_moved = chain.left(ledger).saturating_sub(RESERVE).max(ledger.full_pages());
            let whole = run.list(Selection::All, Limit { pages_if_moved, ..Limit::NONE }).await?;
            ledger.spend(&whole);
            if whole.end == End::Stable {
                take_as_truth(run, ledger, chain, &mut stored, whole).await?;
                learn_differences(run, ledger, chain).await?;
                return Ok(Some(conclude(ledger, chain, stored, None)));
            }
            chain.skip_to(whole.version.clone());
            stored.full_pages = whole.requests.cast_signed();
            catch_up(run, options, ledger, chain, whole.version).await?
        }
    };
    let unsettled = settle(run, options, ledger, chain, &mut stored, suspects).await?;
    Ok(Some(conclude(ledger, chain, stored, unsettled)))
}

/// A whole traversal that moved adds and updates, and the rows that it lacked are merely suspects.
pub async fn after_moved_read<R: Run>(
    run: &mut R,
    options: Options,
    mut stored: Checkpoint,
    budget: Budget,
    reading: Listed,
    is_overtaken: bool,
) -> Result<Verdict, R::Error> {
    let (ledger, chain) = (&mut Ledger::new(budget), &mut Chain::from(&stored));
    stored.full_pages = reading.requests.cast_signed();
    let suspects = catch_up(run, options, ledger, chain, reading.version.clone()).await?;
    let unsettled = settle(run, options, ledger, chain, &mut stored, suspects).await?;
    if reading.version.is_some() && !is_overtaken {
        chain.version = reading.version;
    }
    Ok(conclude(ledger, chain, stored, unsettled))
}

/// There is nothing to repair, only counts to learn.
pub async fn after_stable_read<R: Run>(
    run: &mut R,
    options: Options,
    checkpoint: Checkpoint,
    budget: Budget,
    version: Option<String>,
    is_overtaken: bool,
    corrections: Corrections,
) -> Result<Verdict, R::Error> {
    let (ledger, chain) = (&mut Ledger::new(budget), &mut Chain { quiet_from: version, ..Chain::from(&checkpoint) });
    read_counts(run, ledger, options.parent, CountsFrom::UpstreamIfItAnswers).await?;
    ledger.note_stable_whole();
    if is_overtaken {
        let is_vouched_for = |group: &Group| matches!(group.count, Count::Is(_)) && group.excess() == 0;
        let is_exact = ledger.groups().all(|(_, group)| group.mirrored.rows == 0 || is_vouched_for(group));
        ledger.learn(false);
        chain.has_moved_on = true;
        return Ok(conclude(ledger, chain, checkpoint, (!is_exact).then_some(Unsettled::Overtaken)));
    }
    let of_one_moment = is_still_quiet(run, ledger, chain).await?;
    let mut corrected = corrections.rows;
    if corrections.awaits_counts && of_one_moment {
        corrected += ledger.groups().map(|(_, group)| (-group.excess()).clamp(0, group.mirrored.removed)).sum::<i64>();
    }
    ledger.learn(of_one_moment);
    Ok(Verdict { corrected, ..conclude(ledger, chain, checkpoint, None) })
}

async fn read_counts<R: Run>(
    run: &mut R,
    ledger: &mut Ledger,
    parent: ParentRun,
    otherwise: CountsFrom,
) -> Result<(), R::Error> {
    match parent {
        ParentRun::Failed => {}
        ParentRun::Settled => ledger.set_counts(run.read_counts(CountsFrom::ParentTable).await?),
        ParentRun::Absent => ledger.set_counts(run.read_counts(otherwise).await?),
    }
    ledger.update(run.compare().await?);
    Ok(())
}

/// Follows the chain past a whole traversal that began at `version` and moved. Returns the holders that it lacked.
async fn catch_up<R: Run>(
    run: &mut R,
    options: Options,
    ledger: &mut Ledger,
    chain: &mut Chain,
    version: Option<String>,
) -> Result<Suspects, R::Error> {
    (chain.has_moved_on, chain.has_seen_write) = (true, true);
    if chain.version.is_none() || version.is_none() {
        chain.lose(ledger);
        chain.version = version.clone();
    }
    let mut suspects = Suspects::default();
    suspects.note_audit(run.find_unseen(Search { within: None, by: By::Holder, most: suspects::MOST }).await?);
    // The parent's counts are from before the write.
    let parent = if options.parent == ParentRun::Failed { ParentRun::Failed } else { ParentRun::Absent };
    read_counts(run, ledger, parent, CountsFrom::Upstream).await?;
    match chain.follow(run, ledger, options.may_read_whole).await? {
        Followed::ToTheEnd => {}
        Followed::Refused => {
            chain.lose(ledger);
            chain.version = version;
        }
        Followed::TooLong => {
            chain.skip_to(version);
            chain.needs_whole = true;
        }
    }
    Ok(suspects)
}

async fn settle<R: Run>(
    run: &mut R,
    options: Options,
    ledger: &mut Ledger,
    chain: &mut Chain,
    checkpoint: &mut Checkpoint,
    suspects: Suspects,
) -> Result<Option<Unsettled>, R::Error> {
    ledger.update(run.compare().await?);
    chain.recount_if_stale(run, ledger).await?;
    let unsettled = match repair(run, ledger, chain, suspects, options.may_read_whole).await? {
        Repaired::InPieces(unsettled) => unsettled,
        Repaired::ByReading(whole) => {
            take_as_truth(run, ledger, chain, checkpoint, whole).await?;
            None
        }
    };
    learn_differences(run, ledger, chain).await?;
    Ok(unsettled)
}

async fn take_as_truth<R: Run>(
    run: &mut R,
    ledger: &mut Ledger,
    chain: &mut Chain,
    checkpoint: &mut Checkpoint,
    whole: Listed,
) -> Result<(), R::Error> {
    checkpoint.full_pages = whole.requests.cast_signed();
    (chain.version, chain.unproved_since) = (whole.version.clone(), None);
    chain.quiet_from = whole.version;
    run.cover_all();
    ledger.update(run.compare().await?);
    ledger.note_stable_whole();
    Ok(())
}

async fn learn_differences<R: Run>(run: &mut R, ledger: &mut Ledger, chain: &Chain) -> Result<(), R::Error> {
    let of_one_moment = is_still_quiet(run, ledger, chain).await?;
    ledger.learn(of_one_moment);
    Ok(())
}

/// A difference is simply the count's only if upstream has stood still from before the listing
/// until after the count. Remembering it keeps the group from being listed in every run.
async fn is_still_quiet<R: Run>(run: &mut R, ledger: &mut Ledger, chain: &Chain) -> Result<bool, R::Error> {
    let is_any_new = ledger.groups().any(|(_, group)| group.has_new_difference());
    let Some(version) = chain.quiet_from.clone().filter(|_| is_any_new && !chain.is_busy && chain.left(ledger) > 0)
    else {
        return Ok(false);
    };
    let Some(counts) = run.read_counts(CountsFrom::UpstreamIfItAnswers).await? else { return Ok(false) };
    ledger.set_counts(Some(counts));
    let delta = run.list(Selection::Since(version), Limit::at_most(1)).await?;
    run.discard().await?;
    Ok(delta.end == End::Stable && delta.version == chain.quiet_from)
}

fn conclude(ledger: &Ledger, chain: &Chain, stored: Checkpoint, unsettled: Option<Unsettled>) -> Verdict {
    let has_counts = ledger.counts().is_some();
    let checkpoint = Checkpoint {
        // Without the counts there may be groups that we know nothing of, and so cannot doubt.
        version: chain.version.clone().filter(|_| has_counts || !ledger.doubts_all()),
        unproved_since: chain.unproved_since.clone(),
        // Counts that were read before a delta that moved on say nothing of a removal in between.
        counted_version: if has_counts && !chain.has_moved_on { chain.version.clone() } else { stored.counted_version },
        page_size: ledger.budget().stored_page_size(),
        ..stored
    };
    Verdict {
        groups: Some(ledger.group_counts()),
        counts: ledger.counts().cloned(),
        ..Verdict::new(checkpoint, unsettled)
    }
}
