//! Checks single rows that a listing lacked, with a filtered listing or a lookup for each.

use super::ask::{Run, TraversalLimit};
use super::options::RunOptions;
use super::proof::{self, RowCheck};
use super::scope::{Key, Scope};
use super::traversal::{Existence, Traversal};

/// Requests each of these rows by itself, and accepts the resulting proof. Returns the keys of the
/// rows that are then accounted for.
pub async fn check_rows<R: Run>(
    run: &mut R,
    options: RunOptions,
    traversal: &Traversal,
    keys: Vec<Key>,
) -> Result<Vec<Key>, R::Error> {
    if keys.is_empty() {
        return Ok(Vec::new());
    }
    match options.rules.row_check {
        RowCheck::None => Ok(Vec::new()),
        RowCheck::Filter => check_by_filter(run, keys).await,
        RowCheck::Lookup => check_by_lookup(run, &traversal.samples, keys).await,
    }
}

/// Requests a filtered listing for each key. Returns the keys whose listing was stable.
async fn check_by_filter<R: Run>(run: &mut R, keys: Vec<Key>) -> Result<Vec<Key>, R::Error> {
    let scope = Scope::rows(keys.clone());
    let traversals = run
        .traverse_each(&scope, TraversalLimit::at_most(1))
        .await?;
    run.accept(proof::of_filtered_listings(scope, &traversals));
    let stable = keys
        .into_iter()
        .zip(&traversals)
        .filter(|(_, traversal)| proof::is_stable(traversal));
    Ok(stable.map(|(key, _)| key).collect())
}

/// Looks up each key, between two control lookups of a listed record. Returns the keys that are
/// proved gone.
async fn check_by_lookup<R: Run>(
    run: &mut R,
    samples: &[Key],
    keys: Vec<Key>,
) -> Result<Vec<Key>, R::Error> {
    let control_before = look_up_listed_record(run, samples).await?;
    if control_before != Existence::Present {
        return Ok(Vec::new());
    }
    let answers = run.look_up(&keys).await?;
    if !answers.contains(&Existence::Gone) {
        return Ok(Vec::new());
    }
    let control_after = look_up_listed_record(run, samples).await?;
    let Some(proof) = proof::of_lookups(&keys, &answers, [control_before, control_after]) else {
        return Ok(Vec::new());
    };
    run.accept(proof);
    let gone = keys
        .into_iter()
        .zip(answers)
        .filter(|(_, answer)| *answer == Existence::Gone);
    Ok(gone.map(|(key, _)| key).collect())
}

/// Looks up a record that the listing had, to show that lookups work. In a busy listing a sample
/// may have gone since, so this tries each sample until one is present.
async fn look_up_listed_record<R: Run>(
    run: &mut R,
    samples: &[Key],
) -> Result<Existence, R::Error> {
    for sample in samples.chunks(1) {
        if run.look_up(sample).await? == [Existence::Present] {
            return Ok(Existence::Present);
        }
    }
    Ok(Existence::Unknown)
}
