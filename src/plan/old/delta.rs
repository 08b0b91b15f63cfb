//! A delta where nothing counts the groups: it adds and updates, or it names sets to read again.

use super::{By, End, Key, Limit, Listed, Method, Parts, Plan, Selection, Step, Unsettled, chain, full, guard};

/// Up to this many ids are always read one by one. Past it, only if that is cheaper than everything.
const FEW_IDS: u64 = 7;
const TRIES: u32 = 3;

#[derive(Default)]
pub struct State {
    tries: u32,
    last: Listed,
    ids: Vec<Key>,
    total: i64,
}

pub fn begin() -> Step {
    Step::Lock(|plan, locked| {
        plan.take_over(locked.checkpoint);
        if plan.options.method == Method::Counted { chain::begin(plan) } else { read(plan) }
    })
}

fn read(plan: &mut Plan) -> Step {
    let Some(since) = plan.checkpoint.version.clone() else { return full::fall_back(plan) };
    Step::List(Selection::Since(since), Limit { ceiling: plan.delta.last.highest_key, ..Limit::NONE }, listed)
}

fn listed(plan: &mut Plan, listed: Listed) -> Step {
    plan.spend(&listed);
    plan.delta.tries += 1;
    let before = std::mem::replace(&mut plan.delta.last, listed.clone());
    // A row that the pages hid would be left behind the new checkpoint.
    let may_hide = plan.options.needs_second_look && listed.requests > 1 && listed.version != plan.checkpoint.version;
    let end = if listed.end == End::Unproven && may_hide { End::Moved } else { listed.end };
    match (end, plan.options.method) {
        _ if listed.confirms(&before) => {}
        (End::Moved, _) if may_hide && plan.delta.tries < TRIES => return read(plan),
        (End::Moved | End::Short, _) if plan.delta.tries < TRIES && listed.requests <= plan.left() => {
            return read(plan);
        }
        (End::Refused, _) | (End::Moved | End::Abandoned, Method::Sets) => return full::fall_back(plan),
        (End::Short, _) => plan.unsettled = Some(Unsettled::FallsShort),
        (End::Moved | End::Abandoned, _) => plan.unsettled = Some(Unsettled::DeltaMoved),
        _ => {}
    }
    plan.checkpoint.version = listed.version.or(plan.checkpoint.version.take());
    if plan.options.method == Method::Sets { replace_sets(plan) } else { guard::finish(plan) }
}

/// Rows such as users have no identity of their own: one id has any number, and a delta may hold
/// only some of them. So each id in a delta is read again, as a set.
fn replace_sets(plan: &mut Plan) -> Step {
    Step::FindGroups(most_ids(plan) + 1, |plan, ids| {
        if ids.len() > most_ids(plan) {
            return full::fall_back(plan);
        }
        let parts = Parts::groups(ids);
        plan.delta.ids = parts.keys.clone();
        Step::ListEach(parts, Limit::at_most(FEW_IDS), |plan, answers| {
            answers.iter().for_each(|listed| plan.spend(listed));
            let proved = Parts::proved(By::Group, &plan.delta.ids, &answers);
            if proved.keys.len() < answers.len() { full::fall_back(plan) } else { Step::Cover(proved, check_total) }
        })
    })
}

fn most_ids(plan: &Plan) -> usize {
    usize::try_from(plan.full_pages().max(FEW_IDS)).unwrap_or(0)
}

/// Apple does not say whether a row can vanish. If one does, no delta shows it, but the total will.
fn check_total(plan: &mut Plan, (): ()) -> Step {
    if plan.checkpoint.counted_version == plan.checkpoint.version {
        return guard::finish(plan);
    }
    Step::ReadTotal(|plan, total| {
        // If upstream has moved on already, the next run counts.
        let Some(total) = total.filter(|total| total.version == plan.checkpoint.version) else {
            return guard::finish(plan);
        };
        plan.delta.total = total.records;
        Step::Compare(|plan, comparison| {
            if plan.delta.total != comparison.rows_before + comparison.inserted - comparison.deleted {
                return full::fall_back(plan);
            }
            plan.checkpoint.counted_version = plan.checkpoint.version.clone();
            guard::finish(plan)
        })
    })
}
