//! Endpoints with no listing, whose rows are looked up by their parent's ids.
//!
//! A row goes when its parent does, and not when a lookup comes back empty, which can also mean
//! that the lookup failed. The checkpoint is a digest of the parent's ids, so an id that the lookup
//! does not know is not asked for again on every delta. With it goes a digest of the table's
//! columns, so that one which a release adds is filled at once.

use super::{Ids, Limit, Mode, Parts, Plan, Selection, Step, guard};
use std::collections::BTreeSet;

#[derive(Default)]
pub struct State {
    orphans: BTreeSet<String>,
}

pub fn begin() -> Step {
    Step::Lock(|plan, locked| {
        plan.take_over(locked.checkpoint);
        Step::FindIds(look_up)
    })
}

fn look_up(plan: &mut Plan, Ids { mut in_parent, parent_digest, columns_digest, mirrored }: Ids) -> Step {
    let before = plan.checkpoint.version.replace(format!("{columns_digest} {parent_digest}"));
    let wants_all = plan.mode == Mode::Full || !before.as_ref().is_some_and(|it| it.starts_with(&columns_digest));
    if !wants_all && before == plan.checkpoint.version {
        return guard::commit(plan);
    }
    plan.lookup.orphans = mirrored.into_iter().collect();
    in_parent.retain(|id| !plan.lookup.orphans.remove(id) || wants_all);
    if in_parent.is_empty() {
        return drop_orphans(plan);
    }
    Step::List(Selection::Ids(in_parent), Limit::NONE, |plan, _| drop_orphans(plan))
}

/// The parent's rows have their own guard.
fn drop_orphans(plan: &mut Plan) -> Step {
    Step::Cover(Parts::groups(std::mem::take(&mut plan.lookup.orphans)), |plan, ()| guard::commit(plan))
}
