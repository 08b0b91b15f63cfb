//! A full read: one traversal if it is stable, and a bounded number if it is not.

use super::{By, CountsFrom, End, Key, Limit, Listed, Locked, Method, Mode, Parts, Plan, Search, Selection, Step};
use super::{Unsettled, chain, corrections, delta, guard, repair};

const TRIES: u32 = 3;
/// One that is no longer is read to its end even if it moves, as it is then still the newest.
const SHORT_LISTING: u64 = 10;
/// Suspected removals that one run confirms one by one. The rest wait for the next.
const CONFIRMATIONS: usize = 500;

#[derive(Default)]
pub struct State {
    tries: u32,
    was_resumed: bool,
    /// The last traversal that reached its end.
    last: Listed,
    /// Upstream refused the checkpoint, so no delta vouches for the mirror.
    has_lost_chain: bool,
    asked: Vec<Key>,
}

impl State {
    pub fn has_read(&self) -> bool {
        self.tries > 0
    }
}

pub fn begin() -> Step {
    Step::StartOver(|plan, _| read(plan))
}

/// For a delta that cannot go on. A full read that was under way leaves a new checkpoint to try.
pub fn fall_back(plan: &mut Plan) -> Step {
    *plan = Plan { spent: plan.spent, ..Plan::new(plan.options) };
    Step::StartOver(|plan, has_waited| {
        plan.full.has_lost_chain = !has_waited;
        if has_waited { delta::begin() } else { read(plan) }
    })
}

fn read(plan: &mut Plan) -> Step {
    plan.mode = Mode::Full;
    Step::List(Selection::Full, Limit::NONE, traversed)
}

fn traversed(plan: &mut Plan, listed: Listed) -> Step {
    plan.spend(&listed);
    let state = &mut plan.full;
    state.tries += 1;
    state.was_resumed |= listed.was_resumed;
    if listed.end == End::Abandoned && state.tries == 1 {
        // It grew as fast as it was read, and is all that there is.
        state.last = Listed { end: End::Moved, ..listed };
        return read_again(plan);
    }
    if !listed.end.is_whole() {
        return Step::Discard(|plan, ()| read_again(plan));
    }
    let before = std::mem::replace(&mut state.last, listed);
    match state.last.end {
        End::Stable => take_as_truth(),
        _ if state.last.confirms(&before) => take_as_truth(),
        End::Unproven => Step::FindUnseen(Search { within: None, by: By::Row, most: 1 }, |plan, unseen| {
            match (unseen.is_empty(), plan.options.needs_second_look && plan.full.last.requests > 1) {
                (false, _) => read_again(plan),
                (true, false) => take_as_truth(),
                (true, true) => {
                    Step::Compare(|plan, new| if new.inserted == 0 { take_as_truth() } else { read_again(plan) })
                }
            }
        }),
        _ => read_again(plan),
    }
}

fn read_again(plan: &mut Plan) -> Step {
    let has_cheaper_repair = plan.options.method == Method::Counted && plan.full.last.end == End::Moved;
    if plan.full.tries < TRIES && !has_cheaper_repair {
        return Step::List(
            Selection::All,
            Limit { pages_if_moved: SHORT_LISTING, ceiling: plan.full.last.highest_key, ..Limit::NONE },
            traversed,
        );
    }
    Step::Lock(make_the_most_of_it)
}

fn take_as_truth() -> Step {
    Step::CoverAll(|_, ()| {
        Step::Lock(|plan, locked| {
            let (before, has_moved) = (locked.checkpoint.clone(), locked.has_moved);
            plan.chain.is_overtaken = locked.overtaken_from.is_some();
            move_checkpoint(plan, locked);
            plan.checkpoint.unproved_since = None;
            let is_comparable =
                !has_moved && !plan.chain.is_overtaken && !plan.full.was_resumed && !plan.full.has_lost_chain;
            if is_comparable { corrections::count(plan, before) } else { conclude(plan) }
        })
    })
}

/// After a traversal that is the truth.
pub fn conclude(plan: &mut Plan) -> Step {
    match (plan.options.method, plan.full.last.version.clone()) {
        (Method::Counted, version) => {
            plan.chain.quiet_from = version;
            chain::read_counts(plan, CountsFrom::UpstreamIfItAnswers, repair::after_stable_full)
        }
        (Method::Sets, version) if !plan.chain.is_overtaken => {
            plan.checkpoint.counted_version = version;
            guard::finish(plan)
        }
        // The first pages may be hours old.
        (Method::Upserts, Some(version)) if plan.full.was_resumed => {
            Step::List(Selection::Since(version), Limit::NONE, |plan, _| guard::finish(plan))
        }
        _ => guard::finish(plan),
    }
}

/// The traversal adds and updates. Of the rows that it lacked, only those go that a filter confirms.
fn make_the_most_of_it(plan: &mut Plan, locked: Locked) -> Step {
    if plan.options.method == Method::Counted {
        let listed = plan.full.last.clone();
        plan.take_over(locked.checkpoint);
        if plan.options.mode == Mode::Full {
            // The budget is for what follows the read that was asked for.
            plan.spent = 0;
        }
        if plan.full.has_lost_chain {
            plan.checkpoint.version = None;
        }
        return chain::audit(plan, listed, locked.overtaken_from.is_some());
    }
    move_checkpoint(plan, locked);
    plan.unsettled = Some(match plan.full.last.end {
        End::Short => Unsettled::FallsShort,
        End::Moved if plan.full.last.highest_key.is_none() => Unsettled::ListingMoved,
        _ => Unsettled::ReadingsDiffer,
    });
    Step::FindUnseen(Search { within: None, by: By::Row, most: CONFIRMATIONS }, |plan, unseen| {
        plan.full.asked = unseen.into_iter().map(|row| row.key).collect();
        // Such a listing is one page, so it is stable however busy upstream is.
        let limit = Limit::at_most(1);
        Step::ListEach(Parts { by: By::Row, keys: plan.full.asked.clone() }, limit, |plan, answers| {
            Step::Cover(Parts::proved(By::Row, &plan.full.asked, &answers), |plan, ()| guard::finish(plan))
        })
    })
}

fn move_checkpoint(plan: &mut Plan, locked: Locked) {
    plan.take_over(locked.checkpoint);
    plan.checkpoint.version = locked.overtaken_from.or(plan.full.last.version.clone());
    plan.checkpoint.full_pages = plan.full.last.requests.cast_signed();
    plan.checkpoint.counted_version = None;
}
