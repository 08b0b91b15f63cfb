//! A full read: one traversal if it is stable, and a bounded number if it is not.

use super::ask::{By, End, Limit, Listed, Parts, Run, Search, Selection};
use super::budget::Budget;
use super::corrections::{self, Corrections};
use super::counted;
use super::options::{Method, Options};
use super::unsettled::Unsettled;
use super::verdict::{Checkpoint, Verdict};

const TRIES: u32 = 3;
/// One that is no longer is read to its end even if it moves, as it is then still the newest.
const SHORT_LISTING: u64 = 10;
/// Suspected removals that one run confirms one by one. The rest wait for the next.
const CONFIRMATIONS: usize = 500;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    Asked,
    /// So no delta vouches for the mirror.
    DeltaFailed,
}

pub async fn read<R: Run>(
    run: &mut R,
    options: Options,
    mut budget: Budget,
    occasion: Occasion,
) -> Result<Verdict, R::Error> {
    let (reading, is_truth) = traverse(run, options, &mut budget).await?;
    if is_truth {
        run.cover_all();
    }
    let locked = run.lock().await?;
    let (stored, is_overtaken) = (locked.checkpoint, locked.overtaken_from.is_some());
    budget.recall_page_size(&stored);
    if options.method == Method::Counted && !is_truth {
        // The budget is for what follows the read that was asked for.
        let (version, spent) = if occasion == Occasion::Asked { (stored.version, 0) } else { (None, budget.spent) };
        let (stored, budget) = (Checkpoint { version, ..stored }, Budget { spent, ..budget });
        return counted::after_moved_read(run, options, stored, budget, reading, is_overtaken).await;
    }
    let mut checkpoint = Checkpoint {
        version: locked.overtaken_from.or(reading.version.clone()),
        full_pages: reading.requests.cast_signed(),
        page_size: budget.stored_page_size(),
        counted_version: None,
        ..stored.clone()
    };
    if !is_truth {
        confirm_removals(run).await?;
        return Ok(Verdict::new(checkpoint, Some(doubt(&reading))));
    }

    checkpoint.unproved_since = None;
    let is_comparable = occasion == Occasion::Asked && !locked.has_moved && !is_overtaken && !reading.was_resumed;
    let corrections = match is_comparable {
        true => corrections::count(run, options.method, &stored, &reading.version).await?,
        false => Corrections::default(),
    };
    match (options.method, reading.version) {
        (Method::Counted, version) => {
            return counted::after_stable_read(run, options, checkpoint, budget, version, is_overtaken, corrections)
                .await;
        }
        (Method::Sets, version) if !is_overtaken => checkpoint.counted_version = version,
        // The first pages may be hours old.
        (Method::Upserts, Some(version)) if reading.was_resumed => {
            run.list(Selection::Since(version), Limit::NONE).await?;
        }
        _ => {}
    }
    Ok(Verdict { corrected: corrections.rows, ..Verdict::new(checkpoint, None) })
}

/// The last traversal that reached its end, and whether the rows that it lacks are proved gone.
async fn traverse<R: Run>(run: &mut R, options: Options, budget: &mut Budget) -> Result<(Listed, bool), R::Error> {
    let mut last = run.list(Selection::Full, Limit::NONE).await?;
    budget.spend(&last);
    if last.end == End::Abandoned {
        // It grew as fast as it was read, and is all that there is.
        last.end = End::Moved;
    }
    let mut is_truth = stands_alone(run, options, &last).await?;
    for _ in 1..TRIES {
        let has_cheaper_repair = options.method == Method::Counted && last.end == End::Moved;
        if is_truth || has_cheaper_repair {
            break;
        }
        let limit = Limit { pages_if_moved: SHORT_LISTING, ceiling: last.highest_key, ..Limit::NONE };
        let again = run.list(Selection::All, limit).await?;
        budget.spend(&again);
        if again.end.is_whole() {
            is_truth = again.confirms(&last) || stands_alone(run, options, &again).await?;
            last = Listed { was_resumed: last.was_resumed, ..again };
        } else {
            run.discard().await?;
        }
    }
    Ok((last, is_truth))
}

/// Whether a traversal needs no second: it was stable, or nothing rests on what it may have missed.
async fn stands_alone<R: Run>(run: &mut R, options: Options, listed: &Listed) -> Result<bool, R::Error> {
    if listed.end != End::Unproven {
        return Ok(listed.end == End::Stable);
    }
    if !run.find_unseen(Search { within: None, by: By::Row, most: 1 }).await?.is_empty() {
        return Ok(false);
    }
    Ok(!options.needs_second_look || listed.requests <= 1 || run.compare().await?.inserted == 0)
}

/// The traversal adds and updates. Of the rows that it lacked, only those go that a filter confirms.
async fn confirm_removals<R: Run>(run: &mut R) -> Result<(), R::Error> {
    let unseen = run.find_unseen(Search { within: None, by: By::Row, most: CONFIRMATIONS }).await?;
    let rows = Parts { by: By::Row, keys: unseen.into_iter().map(|row| row.key).collect() };
    // Such a listing is one page, so it is stable however busy upstream is.
    let answers = run.list_each(&rows, Limit::at_most(1)).await?;
    run.cover(Parts::proved(By::Row, &rows.keys, &answers));
    Ok(())
}

fn doubt(reading: &Listed) -> Unsettled {
    match reading.end {
        End::Short => Unsettled::FallsShort,
        End::Moved if reading.highest_key.is_none() => Unsettled::ListingMoved,
        _ => Unsettled::ReadingsDiffer,
    }
}
