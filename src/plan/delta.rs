//! A delta where nothing counts the groups: it adds and updates, or it names sets to read again.

use super::ask::{End, Limit, Listed, Parts, Run, Selection};
use super::options::{Method, Options};
use super::unsettled::{Doubt, Unsettled};
use super::verdict::{Checkpoint, Verdict};

/// Up to this many ids are always read one by one. Past it, only if that is cheaper than everything.
const FEW_IDS: u64 = 7;
const TRIES: u32 = 3;

/// `None` where only a full read can go on.
pub async fn read<R: Run>(
    run: &mut R,
    options: Options,
    mut checkpoint: Checkpoint,
) -> Result<Option<Verdict>, R::Error> {
    let full_pages = checkpoint.full_pages.cast_unsigned();
    let Some(since) = checkpoint.version.clone() else {
        return Ok(None);
    };
    let changes = list_changes(run, options, since).await?;
    let unsettled = match (changes.end, options.method) {
        (End::Refused, _) | (End::Moved | End::Abandoned, Method::Sets) => return Ok(None),
        (End::Moved | End::Abandoned, _) => Some(Unsettled::DeltaMoved),
        _ => changes.doubt.map(Unsettled::InDoubt),
    };
    if unsettled.is_none() {
        checkpoint.version = changes.version.or(checkpoint.version);
    }
    if options.method == Method::Sets
        && !(replace_sets(run, full_pages).await? && matches_total(run, &mut checkpoint).await?)
    {
        return Ok(None);
    }
    Ok(Some(Verdict::new(checkpoint, unsettled)))
}

/// Reads a delta until a reading is stable or two agree. The version of the one that it returns is
/// the latest from which the next delta may start.
pub async fn list_changes<R: Run>(
    run: &mut R,
    options: Options,
    since: String,
) -> Result<Listed, R::Error> {
    let mut last = Listed::default();
    for _ in 0..TRIES {
        let mut listed = run
            .list(Selection::Since(since.clone()), last.limit_of_next())
            .await?;
        // A delta may well have a record twice, once for each change.
        listed.doubt = listed
            .doubt
            .filter(|doubt| !doubt.may_be_movement() && !options.overrules_doubt);
        if listed.doubt.is_none() && listed.confirms(&last) {
            return Ok(Listed {
                end: End::Stable,
                version: last.latest_version.or(last.version),
                ..listed
            });
        }
        // A row that the pages hid would be left behind the new checkpoint.
        let moves_on = listed.latest_version.is_some() || listed.version.as_ref() != Some(&since);
        if listed.end == End::Unproven
            && options.needs_second_look
            && listed.requests > 1
            && moves_on
        {
            listed.end = End::Moved;
        }
        if listed.end != End::Moved && listed.doubt.is_none() {
            return Ok(Listed {
                version: catch_up_with(run, &listed).await?,
                ..listed
            });
        }
        last = listed;
    }
    Ok(last)
}

/// A counter that a late page showed may be above that of an edit to an early one. So the checkpoint
/// moves that far only once a listing that began later has had all such edits.
pub async fn catch_up_with<R: Run>(
    run: &mut R,
    listed: &Listed,
) -> Result<Option<String>, R::Error> {
    let (End::Stable, Some(version), Some(_)) =
        (listed.end, &listed.version, &listed.latest_version)
    else {
        return Ok(listed.version.clone());
    };
    let edits = run
        .list(Selection::Since(version.clone()), Limit::NONE)
        .await?;
    let has_all = edits.end == End::Stable && edits.doubt.is_none_or(Doubt::may_be_movement);
    Ok(if has_all {
        listed.latest_version.clone()
    } else {
        listed.version.clone()
    })
}

/// Rows such as users have no identity of their own: one id has any number, and a delta may hold
/// only some of them. So each id in a delta is read again, as a set. Returns whether all could be.
async fn replace_sets<R: Run>(run: &mut R, full_pages: u64) -> Result<bool, R::Error> {
    let most = usize::try_from(full_pages.max(FEW_IDS)).unwrap_or(0);
    let sets = Parts::groups(run.find_groups(most + 1).await?);
    if sets.keys.len() > most {
        return Ok(false);
    }
    let answers = run.list_each(&sets, Limit::at_most(FEW_IDS)).await?;
    let are_all_stable = answers.iter().all(|listed| listed.end == End::Stable);
    if are_all_stable {
        run.cover(sets);
    }
    Ok(are_all_stable)
}

/// Apple does not say whether a row can vanish. If one does, no delta shows it, but the total will.
async fn matches_total<R: Run>(run: &mut R, checkpoint: &mut Checkpoint) -> Result<bool, R::Error> {
    if checkpoint.counted_version == checkpoint.version {
        return Ok(true);
    }
    // If upstream has moved on already, the next run counts.
    let Some(total) = run
        .read_total()
        .await?
        .filter(|total| total.version == checkpoint.version)
    else {
        return Ok(true);
    };
    let mirrored = run.compare().await?;
    checkpoint.counted_version = total.version;
    Ok(total.records == mirrored.rows_before + mirrored.inserted - mirrored.deleted)
}
