//! Plans an endpoint that has no listing, and whose rows are looked up by their parent's ids.
//!
//! A row is removed when its parent is. An empty answer to a lookup removes nothing, because it can
//! also mean that the lookup failed.

use super::ask::{LookupIds, Query, Run, TraversalLimit};
use super::checkpoint::{LookupProgress, Position};
use super::method::Mode;
use super::proof;
use super::scope::Scope;
use super::verdict::RunVerdict;
use std::collections::BTreeSet;

/// Looks up the parent's new ids, or all of them in a full read or after the table's columns have
/// changed. It also removes the rows whose parent has gone.
pub async fn look_up<R: Run>(run: &mut R, mode: Mode) -> Result<RunVerdict, R::Error> {
    let mut checkpoint = run.lock().await?.checkpoint;
    let LookupIds {
        parent_table,
        mut in_parent,
        parent_digest,
        columns_digest,
        mirrored,
    } = run.find_ids().await?;

    let before = match &checkpoint.position {
        Position::Lookup(before) => Some(before),
        _ => None,
    };
    let wants_all =
        mode == Mode::Full || before.is_none_or(|before| before.columns_digest != columns_digest);
    let mut progress = LookupProgress {
        columns_digest,
        parent_digest: Some(parent_digest),
    };

    if wants_all || before != Some(&progress) {
        // The mirrored ids that are left in this set are those that the parent lacks.
        let mut orphans: BTreeSet<String> = mirrored.into_iter().collect();
        in_parent.retain(|id| {
            let is_mirrored = orphans.remove(id);
            wants_all || !is_mirrored
        });
        if !in_parent.is_empty() {
            run.traverse(Query::Ids(in_parent), TraversalLimit::NONE)
                .await?;
        }

        let has_orphans = !orphans.is_empty();
        match proof::of_rows_without_parent(Scope::groups(orphans), parent_table) {
            Some(proof) => run.accept(proof),
            // The next run must look at the orphans again, even if the parent's ids stay the same.
            None if has_orphans => progress.parent_digest = None,
            None => {}
        }
    }

    checkpoint.position = Position::Lookup(progress);
    Ok(RunVerdict::new(checkpoint, None))
}
