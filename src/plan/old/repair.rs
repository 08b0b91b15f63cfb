//! Finding the removals that a delta hides: takes each repair that the strategy chooses, notes what
//! it proved, and ends by learning which counts are simply off.

use super::group::{Circumstances, Count, Group, Need, Reason};
use super::strategy::{self, Repair};
use super::suspects::{self, Suspects};
use super::{By, Comparison, CountsFrom, End, Key, Limit, Listed, Mode, Parts, Plan, Search, Selection, Step};
use super::{Unsettled, guard};
use std::collections::BTreeMap;

/// Pages listed for nothing, after which the counts are taken to be wrong or lagging.
const MOST_WASTED: u64 = 16;

#[derive(Default)]
pub struct State {
    pub suspects: Suspects,
    /// Listings of each group.
    pub tries: BTreeMap<String, u32>,
    /// The groups that cannot be listed by themselves, and why.
    pub given_up: BTreeMap<String, Unsettled>,
    pub may_ask: bool,
    pub asked: u64,
    pub pages_listed: u64,
    pub moves_in_a_row: u32,
    /// Since the last one that led to a guess.
    pub unhelpful_listings: u64,
    pub has_tried_whole: bool,
    pub has_audited: bool,
    /// The version has moved, and neither the delta nor a count shows why.
    pub is_change_unexplained: bool,
    spent_before: u64,
    wasted: u64,
    /// What the step under way asks for.
    keys: Vec<Key>,
    listings: Vec<Listing>,
}

struct Listing {
    group: String,
    listed: Listed,
    /// Its rows before, if a count said that they were wrong.
    disputed_rows: Option<i64>,
}

impl State {
    pub fn spent(&self, plan: &Plan) -> u64 {
        plan.spent - self.spent_before
    }
}

pub fn begin(plan: &mut Plan) -> Step {
    plan.ledger.assess(Circumstances {
        has_counts: plan.ledger.counts().is_some(),
        has_moved_on: plan.chain.has_moved_on,
        is_busy: plan.chain.is_busy,
        has_gap: plan.checkpoint.unproved_since.is_some(),
    });
    let is_shown = plan.ledger.has_changes || plan.ledger.groups().any(|(_, group)| group.need == Need::Removals);
    plan.repair.is_change_unexplained = plan.chain.has_moved_on && !is_shown;
    (plan.repair.may_ask, plan.repair.spent_before) = (true, plan.spent);
    next(plan)
}

/// There is nothing to repair, only counts to learn.
pub fn after_stable_full(plan: &mut Plan, comparison: Comparison) -> Step {
    plan.ledger.update(comparison);
    plan.ledger.note_stable_whole();
    if plan.chain.is_overtaken {
        let is_vouched_for = |group: &Group| matches!(group.count, Count::Is(_)) && group.excess() == 0;
        let is_exact = plan.ledger.groups().all(|(_, group)| group.mirrored.rows == 0 || is_vouched_for(group));
        plan.unsettled = (!is_exact).then_some(Unsettled::Overtaken);
        return finish(plan, false);
    }
    check_differences(plan)
}

pub fn whole_read(plan: &mut Plan, listed: Listed) -> Step {
    plan.spend(&listed);
    plan.repair.has_tried_whole = true;
    if listed.end != End::Stable {
        plan.chain.has_seen_write = true;
        plan.repair.moves_in_a_row += 1;
        return Step::Discard(|plan, ()| next(plan));
    }
    (plan.mode, plan.checkpoint.full_pages) = (Mode::Full, listed.requests.cast_signed());
    (plan.checkpoint.version, plan.checkpoint.unproved_since) = (listed.version.clone(), None);
    plan.chain.quiet_from = listed.version;
    Step::CoverAll(|_, ()| Step::Compare(after_stable_full))
}

fn next(plan: &mut Plan) -> Step {
    match strategy::choose(plan) {
        Some(Repair::ReadWhole) => Step::List(Selection::All, Limit::WHILE_STABLE, whole_read),
        Some(Repair::Ask(holders, limit)) => {
            plan.repair.unhelpful_listings = 0;
            plan.repair.keys = holders.clone();
            Step::ListEach(Parts { by: By::Holder, keys: holders }, limit, holders_listed)
        }
        Some(Repair::List(groups, limit)) => {
            let parts = Parts::groups(groups);
            plan.repair.keys = parts.keys.clone();
            Step::ListEach(parts, limit, groups_listed)
        }
        None => {
            plan.unsettled = cause(plan);
            check_differences(plan)
        }
    }
}

fn holders_listed(plan: &mut Plan, answers: Vec<Listed>) -> Step {
    answers.iter().for_each(|listed| plan.spend(listed));
    let state = &mut plan.repair;
    for (holder, listed) in state.keys.iter().zip(&answers) {
        state.suspects.note_answer(holder, Some(listed.rows).filter(|_| listed.end == End::Stable));
    }
    plan.chain.has_seen_write |= answers.iter().any(|listed| matches!(listed.end, End::Moved | End::Abandoned));
    state.asked += answers.len() as u64;
    state.may_ask = answers.iter().any(|listed| listed.end != End::TooLong);
    if state.suspects.patience() == 0 {
        state.suspects.forget_guesses();
    }
    Step::Cover(Parts::proved(By::Holder, &state.keys, &answers), |_, ()| Step::Compare(compared))
}

fn groups_listed(plan: &mut Plan, answers: Vec<Listed>) -> Step {
    answers.iter().for_each(|listed| plan.spend(listed));
    let state = &mut plan.repair;
    for (group, listed) in std::mem::take(&mut state.keys).into_iter().flatten().zip(answers) {
        *state.tries.entry(group.clone()).or_default() += 1;
        state.pages_listed += listed.requests;
        state.unhelpful_listings += 1;
        match listed.end {
            End::Stable if listed.requests > 1 => state.moves_in_a_row = 0,
            End::Stable => {}
            End::Moved | End::Unproven | End::Short | End::Abandoned => {
                (plan.chain.has_seen_write, state.moves_in_a_row) = (true, state.moves_in_a_row + 1);
            }
            End::TooLong | End::Refused => {
                let why = if listed.end == End::Refused { Unsettled::FilterRefused } else { Unsettled::OverBudget };
                state.given_up.insert(group.clone(), why);
                plan.chain.needs_whole = true;
            }
        }
        let before = plan.ledger.get(&group);
        state.has_audited |= before.is_some_and(|group| matches!(group.need, Need::Audit(_)));
        let is_disputed = |count, excess| matches!(count, Count::Is(_)) && excess != 0;
        let disputed = before.filter(|group| is_disputed(group.count, group.excess()));
        state.listings.push(Listing { disputed_rows: disputed.map(|group| group.mirrored.rows), group, listed });
    }
    let whole = state.listings.iter().filter(|listing| listing.listed.end.is_whole());
    let within = Some(whole.map(|listing| listing.group.clone()).collect());
    Step::FindUnseen(Search { within, by: By::Holder, most: suspects::MOST }, |plan, unseen| {
        let state = &mut plan.repair;
        let ended = |test: fn(End) -> bool| -> Vec<String> {
            state.listings.iter().filter(|it| test(it.listed.end)).map(|it| it.group.clone()).collect()
        };
        let (stable, moved) = (ended(|end| end == End::Stable), ended(|end| end.is_whole() && end != End::Stable));
        let pages = state.listings.iter().map(|listing| listing.listed.requests).sum();
        state.suspects.note_listing(unseen, &moved, pages);
        Step::Cover(Parts::groups(stable), |_, ()| Step::Compare(compared))
    })
}

fn compared(plan: &mut Plan, comparison: Comparison) -> Step {
    let (ledger, state) = (&mut plan.ledger, &mut plan.repair);
    ledger.update(comparison);
    for Listing { group, listed, disputed_rows } in state.listings.drain(..) {
        let Some(group) = ledger.get_mut(&group) else { continue };
        if listed.end == End::Stable {
            (group.need, group.mirrored.trust.is_doubtful) = (Need::Met, false);
        }
        if disputed_rows.is_some_and(|rows| rows == group.mirrored.rows && rows == listed.rows.cast_signed()) {
            state.wasted += listed.requests;
        }
    }
    for name in state.suspects.confirmed() {
        ledger.get_mut(name).into_iter().for_each(|group| group.need = Need::Met);
    }
    for group in ledger.groups_mut().filter(|group| group.is_open()) {
        group.recheck();
        let rests_on_count = matches!((group.need, group.count), (Need::Removals | Need::Listing, Count::Is(_)));
        if state.wasted >= MOST_WASTED && rests_on_count {
            group.need = Need::Audit(Reason::CountsDisagree);
        }
    }
    next(plan)
}

/// Of several, the one that most needs a person.
fn cause(plan: &Plan) -> Option<Unsettled> {
    let of_groups =
        plan.ledger.groups().filter_map(|(name, group)| match (group.need, plan.repair.given_up.get(name)) {
            (Need::Nothing | Need::Met | Need::Audit(Reason::StandingDifference), _) if !group.needs_proof() => None,
            (_, Some(why)) => Some(*why),
            (Need::Audit(Reason::Writes), _) if !group.needs_proof() => Some(Unsettled::CountsMoving),
            (Need::Audit(Reason::CountsDisagree), _) if !group.needs_proof() => Some(Unsettled::CountsDisagree),
            _ if plan.chain.has_seen_write => Some(Unsettled::ListingMoved),
            _ => Some(Unsettled::OverBudget),
        });
    let gap = if plan.chain.has_seen_write { Unsettled::DeltaMoved } else { Unsettled::OverBudget };
    let of_run = [
        plan.ledger.counts().is_none().then_some(Unsettled::NoCounts),
        plan.checkpoint.unproved_since.as_ref().map(|_| gap),
    ];
    of_groups.chain(of_run.into_iter().flatten()).min()
}

/// A difference is simply the count's only if upstream has stood still from before the listing
/// until after the count. Remembering it keeps the group from being listed in every run.
fn check_differences(plan: &mut Plan) -> Step {
    let is_any_new = plan.ledger.groups().any(|(_, group)| group.has_new_difference());
    if !is_any_new || plan.chain.is_busy || plan.chain.quiet_from.is_none() || plan.left() == 0 {
        return finish(plan, false);
    }
    Step::ReadCounts(CountsFrom::UpstreamIfItAnswers, |plan, counts| {
        let Some(version) = plan.chain.quiet_from.clone().filter(|_| counts.is_some()) else {
            return finish(plan, false);
        };
        plan.ledger.set_counts(counts);
        Step::List(Selection::Since(version), Limit::at_most(1), |plan, listed| {
            if listed.end == End::Stable && listed.version == plan.chain.quiet_from {
                Step::Discard(|plan, ()| finish(plan, true))
            } else {
                Step::Discard(|plan, ()| finish(plan, false))
            }
        })
    })
}

fn finish(plan: &mut Plan, of_one_moment: bool) -> Step {
    if plan.corrections.awaits_counts && of_one_moment {
        let uncounted = |group: &Group| (-group.excess()).clamp(0, group.mirrored.removed);
        plan.corrections.rows += plan.ledger.groups().map(|(_, group)| uncounted(group)).sum::<i64>();
    }
    if plan.ledger.counts().is_some() {
        plan.ledger.groups_mut().for_each(|group| group.learn(of_one_moment));
    }
    if let Some(version) = plan.chain.ends_at.take() {
        plan.checkpoint.version = Some(version);
    }
    // Counts that were read before a delta that moved on say nothing of a removal in between.
    if !plan.chain.has_moved_on && !plan.chain.is_overtaken && plan.ledger.counts().is_some() {
        plan.checkpoint.counted_version = plan.checkpoint.version.clone();
    }
    // Without the counts there may be groups that we know nothing of, and so cannot doubt.
    if plan.ledger.doubts_all() && plan.ledger.counts().is_none() {
        plan.checkpoint.version = None;
    }
    guard::finish(plan)
}
