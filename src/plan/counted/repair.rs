//! Finding the removals that a delta hides: takes each repair that the strategy chooses, and notes
//! what it proved.

use super::chain::Chain;
use super::group::{Circumstances, Count, Need, Reason};
use super::ledger::Ledger;
use super::strategy::{self, Repair, Tried};
use super::suspects::{self, Suspects};
use crate::plan::ask::{By, End, Key, Limit, Listed, Parts, Run, Search, Selection};
use crate::plan::unsettled::Unsettled;

/// Pages listed for nothing, after which the counts are taken to be wrong or lagging.
const MOST_WASTED: u64 = 16;

pub enum Repaired {
    InPieces(Option<Unsettled>),
    /// This stable listing of everything.
    ByReading(Listed),
}

pub async fn repair<R: Run>(
    run: &mut R,
    ledger: &mut Ledger,
    chain: &mut Chain,
    suspects: Suspects,
    may_read_whole: bool,
) -> Result<Repaired, R::Error> {
    ledger.assess(Circumstances {
        has_counts: ledger.counts().is_some(),
        has_moved_on: chain.has_moved_on,
        is_busy: chain.is_busy,
        has_gap: chain.unproved_since.is_some(),
    });
    let is_shown = ledger.has_changes || ledger.groups().any(|(_, group)| group.need == Need::Removals);
    let mut tried = Tried {
        is_change_unexplained: chain.has_moved_on && !is_shown,
        spent_before: ledger.budget().spent,
        may_ask: true,
        may_read_whole,
        suspects,
        ..Tried::default()
    };
    let mut wasted = 0;
    while let Some(repair) = strategy::choose(ledger, chain, &tried) {
        match repair {
            Repair::Ask(holders, limit) => ask_after(run, ledger, chain, &mut tried, holders, limit).await?,
            Repair::List(groups, limit) => wasted += list_groups(run, ledger, chain, &mut tried, groups, limit).await?,
            Repair::ReadWhole => {
                let whole = run.list(Selection::All, Limit::WHILE_STABLE).await?;
                ledger.spend(&whole);
                if whole.end == End::Stable {
                    return Ok(Repaired::ByReading(whole));
                }
                (tried.may_read_whole, chain.has_seen_write) = (false, true);
                tried.moves_in_a_row += 1;
                run.discard().await?;
                continue;
            }
        }
        for name in tried.suspects.confirmed() {
            ledger.get_mut(name).into_iter().for_each(|group| group.need = Need::Met);
        }
        for group in ledger.groups_mut().filter(|group| group.is_open()) {
            group.recheck();
            let rests_on_count = matches!((group.need, group.count), (Need::Removals | Need::Listing, Count::Is(_)));
            if wasted >= MOST_WASTED && rests_on_count {
                group.need = Need::Audit(Reason::CountsDisagree);
            }
        }
    }
    Ok(Repaired::InPieces(cause(ledger, chain, &tried)))
}

async fn ask_after<R: Run>(
    run: &mut R,
    ledger: &mut Ledger,
    chain: &mut Chain,
    tried: &mut Tried,
    holders: Vec<Key>,
    limit: Limit,
) -> Result<(), R::Error> {
    let holders = Parts { by: By::Holder, keys: holders };
    let answers = run.list_each(&holders, limit).await?;
    for (holder, listed) in holders.keys.iter().zip(&answers) {
        ledger.spend(listed);
        tried.suspects.note_answer(holder, Some(listed.rows).filter(|_| listed.end == End::Stable));
    }
    chain.has_seen_write |= answers.iter().any(|listed| matches!(listed.end, End::Moved | End::Abandoned));
    tried.unhelpful_listings = 0;
    tried.asked += answers.len() as u64;
    tried.may_ask = answers.iter().any(|listed| listed.end != End::TooLong);
    if tried.suspects.patience() == 0 {
        tried.suspects.forget_guesses();
    }
    run.cover(Parts::proved(By::Holder, &holders.keys, &answers));
    ledger.update(run.compare().await?);
    Ok(())
}

/// Returns the pages of those listings that a count called for, and that found the mirror right.
async fn list_groups<R: Run>(
    run: &mut R,
    ledger: &mut Ledger,
    chain: &mut Chain,
    tried: &mut Tried,
    groups: Vec<String>,
    limit: Limit,
) -> Result<u64, R::Error> {
    let answers = run.list_each(&Parts::groups(groups.clone()), limit).await?;
    let mut disputed_rows = Vec::new();
    for (group, listed) in groups.iter().zip(&answers) {
        ledger.spend(listed);
        *tried.tries.entry(group.clone()).or_default() += 1;
        tried.pages_listed += listed.requests;
        tried.unhelpful_listings += 1;
        match listed.end {
            End::Stable if listed.requests > 1 => tried.moves_in_a_row = 0,
            End::Stable => {}
            End::Moved | End::Unproven | End::Short | End::Abandoned => {
                (chain.has_seen_write, tried.moves_in_a_row) = (true, tried.moves_in_a_row + 1);
            }
            End::TooLong | End::Refused => {
                let why = if listed.end == End::Refused { Unsettled::FilterRefused } else { Unsettled::OverBudget };
                tried.given_up.insert(group.clone(), why);
                chain.needs_whole = true;
            }
        }
        let before = ledger.get(group);
        tried.has_audited |= before.is_some_and(|group| matches!(group.need, Need::Audit(_)));
        let disputed = before.filter(|group| matches!(group.count, Count::Is(_)) && group.excess() != 0);
        disputed_rows.push(disputed.map(|group| group.mirrored.rows));
    }
    let ended = |test: fn(End) -> bool| -> Vec<String> {
        groups.iter().zip(&answers).filter(|(_, listed)| test(listed.end)).map(|(group, _)| group.clone()).collect()
    };
    let within = Some(ended(End::is_whole));
    let unseen = run.find_unseen(Search { within, by: By::Holder, most: suspects::MOST }).await?;
    let pages = answers.iter().map(|listed| listed.requests).sum();
    tried.suspects.note_listing(unseen, &ended(|end| end.is_whole() && end != End::Stable), pages);
    run.cover(Parts::groups(ended(|end| end == End::Stable)));
    ledger.update(run.compare().await?);

    let mut wasted = 0;
    for ((group, listed), disputed_rows) in groups.iter().zip(&answers).zip(disputed_rows) {
        let Some(group) = ledger.get_mut(group) else { continue };
        if listed.end == End::Stable {
            (group.need, group.mirrored.trust.is_doubtful) = (Need::Met, false);
        }
        if disputed_rows.is_some_and(|rows| rows == group.mirrored.rows && rows == listed.rows.cast_signed()) {
            wasted += listed.requests;
        }
    }
    Ok(wasted)
}

/// Of several, the one that most needs a person.
fn cause(ledger: &Ledger, chain: &Chain, tried: &Tried) -> Option<Unsettled> {
    let of_groups = ledger.groups().filter_map(|(name, group)| match (group.need, tried.given_up.get(name)) {
        (Need::Nothing | Need::Met | Need::Audit(Reason::StandingDifference), _) if !group.needs_proof() => None,
        (_, Some(why)) => Some(*why),
        (Need::Audit(Reason::Writes), _) if !group.needs_proof() => Some(Unsettled::CountsMoving),
        (Need::Audit(Reason::CountsDisagree), _) if !group.needs_proof() => Some(Unsettled::CountsDisagree),
        _ if chain.has_seen_write => Some(Unsettled::ListingMoved),
        _ => Some(Unsettled::OverBudget),
    });
    let gap = if chain.has_seen_write { Unsettled::DeltaMoved } else { Unsettled::OverBudget };
    let of_run = [ledger.counts().is_none().then_some(Unsettled::NoCounts), chain.unproved_since.as_ref().map(|_| gap)];
    of_groups.chain(of_run.into_iter().flatten()).min()
}
