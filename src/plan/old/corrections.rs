//! The mirror's check on itself. A stable full read that changes a row which the deltas should have
//! caught is evidence that an assumption about upstream is broken.

use super::{Checkpoint, End, Limit, Method, Plan, Selection, Step, full};

/// Of the delta that tells new changes from missed ones. Past it, none is counted.
const MOST_PAGES: u64 = 5;

#[derive(Default)]
pub struct State {
    pub rows: i64,
    /// Removals count too, where the groups' counts turn out not to show them.
    pub awaits_counts: bool,
    since: Option<String>,
    /// A count has vouched that the mirror had no dead row.
    was_counted: bool,
}

/// `before` is the checkpoint that the read found.
pub fn count(plan: &mut Plan, before: Checkpoint) -> Step {
    plan.corrections.was_counted = before.counted_version == before.version;
    plan.corrections.since = before.version.filter(|_| before.settled && plan.options.method != Method::Whole);
    if plan.corrections.since.is_none() {
        return full::conclude(plan);
    }
    Step::Compare(|plan, changes| {
        let Some(since) = plan.corrections.since.take() else { return full::conclude(plan) };
        if plan.options.method != Method::Upserts && plan.checkpoint.version.as_ref() == Some(&since) {
            plan.corrections.rows =
                changes.inserted + changes.updated + changes.deleted * i64::from(plan.corrections.was_counted);
            plan.corrections.awaits_counts = !plan.corrections.was_counted;
            return full::conclude(plan);
        }
        plan.corrections.awaits_counts = true;
        if changes.inserted + changes.updated == 0 {
            return full::conclude(plan);
        }
        Step::List(Selection::Since(since), Limit::at_most(MOST_PAGES), |plan, listed| {
            // A row that has been written since the read may have left the delta too.
            let is_sound = match plan.options.method {
                Method::Upserts => matches!(listed.end, End::Stable | End::Unproven),
                _ => listed.end == End::Stable && listed.version == plan.checkpoint.version,
            };
            if !is_sound {
                return Step::Discard(|plan, ()| full::conclude(plan));
            }
            Step::CountUnexplained(|plan, rows| {
                plan.corrections.rows = rows;
                Step::Discard(|plan, ()| full::conclude(plan))
            })
        })
    })
}
