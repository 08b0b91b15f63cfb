//! Finding the removals that a delta hides: takes each repair that the strategy chooses, and notes
//! what it proved.

use super::chain::{Chain, Link};
use super::group::{Count, Group, Need, Reason, Writes};
use super::ledger::Ledger;
use super::strategy::{self, Repair, Tried};
use super::suspects::{self, Suspects};
use crate::plan::ask::{By, End, Key, Limit, Listed, Parts, Run, Search, Selection};
use crate::plan::unsettled::Unsettled;

/// Pages listed for nothing, after which the counts are taken to lag, and are not chased through every app.
const MOST_WASTED: u64 = 16;

/// Returns why the endpoint is still not proved exact, if it is not.
pub async fn repair<R: Run>(
    run: &mut R,
    ledger: &mut Ledger,
    chain: &mut Chain,
    suspects: Suspects,
    may_read_whole: bool,
) -> Result<Option<Unsettled>, R::Error> {
    let has_counts = ledger.counts().is_some();
    for group in ledger.groups.values_mut() {
        group.mirrored.trust.is_doubtful |= chain.link == Link::Lost;
        group.assess(chain.writes, has_counts);
    }
    let mut tried = Tried {
        suspects,
        may_read_whole,
        spent_on_deltas: ledger.spent(),
        ..Tried::default()
    };
    let mut wasted = 0;
    while let Some(repair) = strategy::choose(ledger, chain, &tried) {
        let answers = match repair {
            Repair::Ask(holders, limit) => {
                ask_after(run, ledger, &mut tried.suspects, holders, limit).await?
            }
            Repair::List(groups, limit) => {
                let disputed = disputed_rows(ledger, &groups);
                let answers = list_groups(run, ledger, &mut tried, &groups, limit).await?;
                wasted += pages_for_nothing(ledger, &groups, &disputed, &answers);
                answers
            }
            Repair::ReadWhole => {
                let whole = read_whole(run, ledger).await?;
                if whole.end == End::Stable {
                    (chain.version, chain.link) = (whole.version, Link::Unbroken);
                    return Ok(None);
                }
                tried.may_read_whole = false;
                vec![whole]
            }
        };
        if answers.iter().any(|listed| listed.end.has_moved()) {
            chain.note(Writes::DuringThisRun);
        }
        reassess(ledger, &tried.suspects, wasted >= MOST_WASTED);
    }
    Ok(cause(ledger, chain, &tried))
}

async fn ask_after<R: Run>(
    run: &mut R,
    ledger: &mut Ledger,
    suspects: &mut Suspects,
    holders: Vec<Key>,
    limit: Limit,
) -> Result<Vec<Listed>, R::Error> {
    let holders = Parts {
        by: By::Holder,
        keys: holders,
    };
    let answers = run.list_each(&holders, limit).await?;
    for (holder, answer) in holders.keys.iter().zip(&answers) {
        ledger.spend(answer);
        suspects.note_answer(holder, answer);
    }
    run.cover(holders.proved_by(&answers));
    ledger.update(run.compare().await?);
    Ok(answers)
}

async fn list_groups<R: Run>(
    run: &mut R,
    ledger: &mut Ledger,
    tried: &mut Tried,
    groups: &[String],
    limit: Limit,
) -> Result<Vec<Listed>, R::Error> {
    let answers = run
        .list_each(&Parts::groups(groups.to_vec()), limit)
        .await?;
    let (mut stable, mut moved) = (Vec::new(), Vec::new());
    for (name, listed) in groups.iter().zip(&answers) {
        ledger.spend(listed);
        let group = ledger.groups.entry(name.clone()).or_default();
        tried.listed.insert(name.clone());
        tried.has_audited |= matches!(group.need, Need::Audit(_));
        match listed.end {
            End::Stable => {
                group.note_stable_listing();
                stable.push(name.clone());
            }
            End::Refused => drop(
                tried
                    .given_up
                    .insert(name.clone(), Unsettled::FilterRefused),
            ),
            End::TooLong => drop(tried.given_up.insert(name.clone(), Unsettled::OverBudget)),
            End::Abandoned => {}
            _ => moved.push(name.clone()),
        }
        if listed.end.has_moved() || listed.requests > 1 {
            tried.moves_in_a_row = if listed.end.has_moved() {
                tried.moves_in_a_row + 1
            } else {
                0
            };
        }
    }
    let within = Some([&stable[..], &moved].concat());
    let lacked = run
        .find_unseen(Search {
            within,
            ..Search::everywhere(By::Holder, suspects::MOST)
        })
        .await?;
    tried.suspects.note_listing(lacked, &stable, &moved);
    run.cover(Parts::groups(stable));
    ledger.update(run.compare().await?);
    Ok(answers)
}

async fn read_whole<R: Run>(run: &mut R, ledger: &mut Ledger) -> Result<Listed, R::Error> {
    let whole = run.list(Selection::All, Limit::WHILE_STABLE).await?;
    ledger.spend(&whole);
    if whole.end == End::Stable {
        run.cover_all();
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

/// For each group its rows, if a count says that they are wrong.
fn disputed_rows(ledger: &Ledger, groups: &[String]) -> Vec<Option<i64>> {
    let is_disputed = |group: &&Group| matches!(group.count, Count::Is(_)) && group.excess() != 0;
    groups
        .iter()
        .map(|name| Some(ledger.groups.get(name).filter(is_disputed)?.mirrored.rows))
        .collect()
}

/// Of those listings that had just the rows which a count disputed.
fn pages_for_nothing(
    ledger: &Ledger,
    groups: &[String],
    disputed: &[Option<i64>],
    answers: &[Listed],
) -> u64 {
    let listings = groups
        .iter()
        .zip(disputed)
        .zip(answers)
        .filter(|((name, before), listed)| {
            let now = ledger.groups.get(*name).map(|group| group.mirrored.rows);
            **before == now && now == Some(listed.rows.cast_signed())
        });
    listings.map(|(_, listed)| listed.requests).sum()
}

fn reassess(ledger: &mut Ledger, suspects: &Suspects, do_counts_lag: bool) {
    for (name, group) in &mut ledger.groups {
        if suspects.is_confirmed(name) {
            group.need = Need::Met;
        } else if group.is_open() {
            group.recheck();
        }
        if do_counts_lag
            && matches!(
                (group.need, group.count),
                (Need::Removals | Need::Listing, Count::Is(_))
            )
        {
            group.need = Need::Audit(Reason::CountsDisagree);
        }
    }
}

/// Of several, the one that most needs a person.
fn cause(ledger: &Ledger, chain: &Chain, tried: &Tried) -> Option<Unsettled> {
    let unless_quiet = |moved| {
        if chain.writes >= Writes::DuringThisRun {
            moved
        } else {
            Unsettled::OverBudget
        }
    };
    let of_groups = ledger.groups.iter().filter_map(|(name, group)| {
        match (group.need, tried.given_up.get(name)) {
            (Need::Nothing | Need::Met | Need::Audit(Reason::StandingDifference), _)
                if !group.needs_proof() =>
            {
                None
            }
            (_, Some(why)) => Some(*why),
            (Need::Audit(Reason::Writes), _) if !group.needs_proof() => {
                Some(Unsettled::CountsMoving)
            }
            (Need::Audit(Reason::CountsDisagree), _) if !group.needs_proof() => {
                Some(Unsettled::CountsDisagree)
            }
            _ => Some(unless_quiet(Unsettled::ListingMoved)),
        }
    });
    let no_counts = ledger.counts().is_none().then_some(Unsettled::NoCounts);
    of_groups
        .chain(no_counts)
        .chain(chain.gap().map(|_| unless_quiet(Unsettled::DeltaMoved)))
        .min()
}
