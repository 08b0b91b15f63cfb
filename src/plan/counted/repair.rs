//! Finds the removals that a delta does not show. It carries out each repair that the strategy
//! chooses, and records what the repair proved.

use super::chain::{Chain, Continuity};
use super::group::{AuditReason, Group, LastWrite, Need, UpstreamCount};
use super::ledger::Ledger;
use super::strategy::{self, Repair, RepairState};
use super::suspects::{self, Suspects};
use crate::plan::ask::{Query, Run, TraversalLimit, UnseenSearch};
use crate::plan::proof;
use crate::plan::scope::{Key, Scope, ScopeBy};
use crate::plan::traversal::{Traversal, TraversalEnd};
use crate::plan::unsettled::Unsettled;

/// Once listings of this many pages have only shown that the mirror was right, the counts are
/// assumed to lag. The remaining groups are then left to audits.
const MAX_WASTED_PAGES: u64 = 16;

/// Makes repairs until the strategy has no more. Returns the reason if the endpoint is still
/// unsettled.
pub async fn repair<R: Run>(
    run: &mut R,
    ledger: &mut Ledger,
    chain: &mut Chain,
    suspects: Suspects,
    may_read_all: bool,
) -> Result<Option<Unsettled>, R::Error> {
    let has_counts = ledger.counts().is_some();
    for group in ledger.groups.values_mut() {
        group.mirrored.history.is_doubtful |= chain.continuity == Continuity::Lost;
        group.assess(chain.last_write, has_counts);
    }

    let mut state = RepairState {
        suspects,
        may_read_all,
        spent_on_deltas: ledger.spent(),
        ..RepairState::default()
    };
    let mut wasted_pages = 0;
    while let Some(repair) = strategy::choose(ledger, chain, &state) {
        let traversals = match repair {
            Repair::ListHolders(holders, limit) => {
                list_holders(run, ledger, &mut state.suspects, holders, limit).await?
            }
            Repair::ListGroups(groups, limit) => {
                let disputed = disputed_rows(ledger, &groups);
                let traversals = list_groups(run, ledger, &mut state, &groups, limit).await?;
                wasted_pages += count_wasted_pages(ledger, &groups, &disputed, &traversals);
                traversals
            }
            Repair::ReadAll => {
                let whole = read_all(run, ledger).await?;
                if whole.end == TraversalEnd::Stable {
                    chain.restart_at(whole.version, Continuity::Unbroken);
                    return Ok(None);
                }
                state.may_read_all = false;
                vec![whole]
            }
        };

        if traversals
            .iter()
            .any(|traversal| traversal.end.may_have_moved())
        {
            chain.note_write(LastWrite::DuringThisRun);
        }
        reassess(ledger, &state.suspects);
        if wasted_pages >= MAX_WASTED_PAGES {
            postpone_repairs_to_audits(ledger);
        }
    }
    Ok(unsettled_reason(ledger, chain, &state))
}

/// Lists the rows of each holder. A stable listing settles that holder in every group.
async fn list_holders<R: Run>(
    run: &mut R,
    ledger: &mut Ledger,
    suspects: &mut Suspects,
    holders: Vec<Key>,
    limit: TraversalLimit,
) -> Result<Vec<Traversal>, R::Error> {
    let holders = Scope {
        by: ScopeBy::Holder,
        keys: holders,
    };
    let answers = run.traverse_each(&holders, limit).await?;
    for (holder, answer) in holders.keys.iter().zip(&answers) {
        ledger.spend(answer);
        suspects.note_answer(holder, answer);
    }
    run.accept(proof::of_filtered_listings(holders, &answers));
    ledger.update(run.compare().await?);
    Ok(answers)
}

/// Lists each group, and takes the holders that the listings lack as the new suspects.
async fn list_groups<R: Run>(
    run: &mut R,
    ledger: &mut Ledger,
    state: &mut RepairState,
    groups: &[String],
    limit: TraversalLimit,
) -> Result<Vec<Traversal>, R::Error> {
    let scope = Scope::groups(groups.to_vec());
    let traversals = run.traverse_each(&scope, limit).await?;

    let mut stable = Vec::new();
    let mut moved = Vec::new();
    for (name, traversal) in groups.iter().zip(&traversals) {
        ledger.spend(traversal);
        let group = ledger.groups.entry(name.clone()).or_default();
        state.listed.insert(name.clone());
        state.has_audited |= matches!(group.need, Need::Audit(_));
        match traversal.end {
            TraversalEnd::Stable => {
                group.note_stable_listing();
                stable.push(name.clone());
            }
            TraversalEnd::Rejected => {
                state
                    .unlistable
                    .insert(name.clone(), Unsettled::FilterRejected);
            }
            TraversalEnd::TooLong => {
                state.unlistable.insert(name.clone(), Unsettled::OverBudget);
            }
            TraversalEnd::Abandoned => {}
            TraversalEnd::Moved | TraversalEnd::Unproven => moved.push(name.clone()),
        }

        // A single page is always stable, so it does not show that the writes have stopped.
        if traversal.end.may_have_moved() {
            state.moves_in_a_row += 1;
        } else if traversal.requests > 1 {
            state.moves_in_a_row = 0;
        }
    }

    let search = UnseenSearch {
        within: Some([&stable[..], &moved].concat()),
        ..UnseenSearch::everywhere(ScopeBy::Holder, suspects::MAX_SUSPECTS)
    };
    let lacked = run.find_unseen(search).await?;
    state.suspects.note_listing(lacked, &stable, &moved);

    run.accept(proof::of_filtered_listings(scope, &traversals));
    ledger.update(run.compare().await?);
    Ok(traversals)
}

/// Traverses the whole listing, which settles every group. The pages are discarded unless the
/// traversal is stable.
async fn read_all<R: Run>(run: &mut R, ledger: &mut Ledger) -> Result<Traversal, R::Error> {
    let whole = run
        .traverse(Query::All, TraversalLimit::WHILE_STABLE)
        .await?;
    ledger.spend(&whole);
    if let Some(proof) = proof::of_stable_listing(&whole) {
        run.accept(proof);
        ledger.update(run.compare().await?);
        ledger
            .groups
            .values_mut()
            .for_each(Group::note_stable_listing);
    } else {
        run.discard().await?;
    }
    Ok(whole)
}

/// Returns each group's number of mirrored rows if its count disagrees, and `None` otherwise.
fn disputed_rows(ledger: &Ledger, groups: &[String]) -> Vec<Option<i64>> {
    let rows_if_disputed = |name: &String| {
        let group = ledger.groups.get(name)?;
        let is_disputed = matches!(group.count, UpstreamCount::Is(_)) && group.excess() != 0;
        is_disputed.then_some(group.mirrored.rows)
    };
    groups.iter().map(rows_if_disputed).collect()
}

/// Counts the pages of the listings which showed that the mirror was right and the count was wrong.
/// `disputed` is the result of [`disputed_rows`] from before the listings.
fn count_wasted_pages(
    ledger: &Ledger,
    groups: &[String],
    disputed: &[Option<i64>],
    traversals: &[Traversal],
) -> u64 {
    let mut pages = 0;
    for ((name, rows_before), traversal) in groups.iter().zip(disputed).zip(traversals) {
        let rows_after = ledger.groups.get(name).map(|group| group.mirrored.rows);
        let rows_listed = Some(traversal.rows.cast_signed());
        if *rows_before == rows_after && rows_after == rows_listed {
            pages += traversal.requests;
        }
    }
    pages
}

/// Updates each group's need after a repair.
fn reassess(ledger: &mut Ledger, suspects: &Suspects) {
    for (name, group) in &mut ledger.groups {
        if suspects.is_confirmed(name) {
            group.need = Need::Done;
        } else if group.is_open() {
            group.recheck();
        }
    }
}

/// Stops repairing the groups whose count differs, because the counts seem to lag.
fn postpone_repairs_to_audits(ledger: &mut Ledger) {
    for group in ledger.groups.values_mut() {
        let needs_repair = matches!(group.need, Need::Removals | Need::Listing);
        if needs_repair && matches!(group.count, UpstreamCount::Is(_)) {
            group.need = Need::Audit(AuditReason::CountsDisagree);
        }
    }
}

/// Returns why the endpoint is unsettled, if it is. Of several reasons, this picks the one that
/// most needs a person's attention.
fn unsettled_reason(ledger: &Ledger, chain: &Chain, state: &RepairState) -> Option<Unsettled> {
    // If no write has disturbed the run, only the budget can have left work undone.
    let unfinished = |reason_if_busy| {
        if chain.last_write >= LastWrite::DuringThisRun {
            reason_if_busy
        } else {
            Unsettled::OverBudget
        }
    };

    let mut reasons = Vec::new();
    for (name, group) in &ledger.groups {
        let reason = if group.needs_stable_listing() {
            unfinished(Unsettled::ListingMoved)
        } else {
            match group.need {
                Need::Nothing | Need::Done | Need::Audit(AuditReason::KnownDifference) => continue,
                Need::Audit(AuditReason::OngoingWrites) => Unsettled::CountsMoving,
                Need::Audit(AuditReason::CountsDisagree) => Unsettled::CountsDisagree,
                Need::Removals | Need::Listing => unfinished(Unsettled::ListingMoved),
            }
        };
        reasons.push(state.unlistable.get(name).copied().unwrap_or(reason));
    }
    if ledger.counts().is_none() {
        reasons.push(Unsettled::NoCounts);
    }
    if chain.gap().is_some() {
        reasons.push(unfinished(Unsettled::DeltaMoved));
    }
    reasons.into_iter().min()
}
