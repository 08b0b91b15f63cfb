//! The end of every plan, with the mass-removal hold. An upstream that answers "nothing here" in
//! good form is more often broken than empty, and dashboards would believe it.

use super::{Checkpoint, Method, Plan, RemovalGuard, Step, Verdict};
use super::{Comparison, Counts, CountsFrom, GroupCount, ParentRun};
use std::collections::BTreeMap;

/// Counts are read a moment apart from the listing, and some are simply off.
const UNCONFIRMED_SHARE: f64 = 0.02;

#[derive(Clone, Copy, Default)]
pub struct Removal {
    rows: i64,
    of: i64,
    leaves_none: bool,
}

pub fn finish(plan: &mut Plan) -> Step {
    if plan.options.guard.is_none() {
        return commit(plan);
    }
    Step::Compare(|plan, comparison| {
        let Comparison { rows_before, inserted, deleted, .. } = comparison;
        plan.removal = Removal { rows: deleted, of: rows_before, leaves_none: rows_before + inserted == deleted };
        if plan.options.method == Method::Whole {
            plan.ledger.update(comparison);
        }
        // A retired user has been changed, not removed.
        if plan.options.method == Method::Sets && deleted > 0 {
            return Step::CountDepartures(|plan, departures| {
                plan.removal.rows = departures;
                judge(plan)
            });
        }
        let may_be_vouched_for = plan.options.method == Method::Whole && plan.options.parent != ParentRun::Failed;
        if may_be_vouched_for && matches!(judge(plan), Step::Hold { .. }) {
            return Step::ReadCounts(CountsFrom::ParentTable, |plan, counts| {
                plan.ledger.set_counts(counts);
                judge(plan)
            });
        }
        judge(plan)
    })
}

pub fn commit(plan: &mut Plan) -> Step {
    Step::Commit(Verdict {
        checkpoint: Checkpoint { settled: plan.unsettled.is_none(), ..plan.checkpoint.clone() },
        unsettled: plan.unsettled,
        corrected: plan.corrections.rows,
        groups: (plan.options.method == Method::Counted).then(|| plan.ledger.group_counts()),
    })
}

fn judge(plan: &mut Plan) -> Step {
    let Removal { rows: removed, of, leaves_none } = plan.removal;
    let is_held = plan.options.guard.is_some_and(|guard| {
        let is_confirmed = |counts| guard.is_confirmed(counts, &plan.ledger.group_counts());
        removed > 0 && (leaves_none || guard.is_mass(removed, of)) && !plan.ledger.counts().is_some_and(is_confirmed)
    });
    if is_held { Step::Hold { removed, of } } else { commit(plan) }
}

impl RemovalGuard {
    fn is_mass(self, removed: i64, of: i64) -> bool {
        removed > self.rows && (removed >= of || removed as f64 > self.share * of as f64)
    }

    /// Whether the parent's counts have fallen as the listing has. A group that has left the parent
    /// confirms its own removal, unless so many have left that the parent is in doubt too.
    fn is_confirmed(self, counts: &Counts, groups: &BTreeMap<String, GroupCount>) -> bool {
        let vanished = groups.keys().filter(|name| !counts.contains_key(*name)).count();
        let is_parent_sound = vanished < groups.len() && !self.is_mass(vanished as i64, groups.len() as i64);
        let unconfirmed = groups.iter().map(|(name, group)| match counts.get(name) {
            Some(Some(count)) => count.saturating_sub(group.rows).clamp(0, group.removed),
            None if is_parent_sound => 0,
            _ => group.removed,
        });
        let removed: i64 = groups.values().map(|group| group.removed).sum();
        unconfirmed.sum::<i64>() as f64 <= UNCONFIRMED_SHARE * removed as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mass_means_over_half_and_over_a_hundred() {
        let guard = RemovalGuard { share: 0.5, rows: 100 };
        let held =
            [(3, 3), (101, 200), (100, 101), (500, 1000), (501, 1000)].map(|(removed, of)| guard.is_mass(removed, of));
        assert_eq!(held, [false, true, false, false, true]);
    }
}
