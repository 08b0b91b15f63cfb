//! The end of every plan, with the mass-removal hold. An upstream that answers "nothing here" in
//! good form is more often broken than empty, and dashboards would believe it.

use super::{Checkpoint, Method, Plan, Step, Verdict};
use super::{Comparison, CountsFrom, ParentRun};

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
        counts: None,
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
