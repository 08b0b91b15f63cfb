//! A full read: one traversal if it is stable, and a bounded number if it is not.

use super::ask::{By, End, Limit, Listed, Locked, Parts, Run, Search, Selection};
use super::corrections::{self, Corrections};
use super::counted;
use super::options::{Method, Mode, Options};
use super::unsettled::Unsettled;
use super::verdict::{Checkpoint, Verdict};

const TRIES: u32 = 3;
/// A second traversal that moves is given up, unless it is this short. Then it still brings the latest changes.
const SHORT_LISTING: u64 = 10;
/// Suspected removals that one run confirms one by one. The rest wait for the next.
const CONFIRMATIONS: usize = 500;

pub async fn read<R: Run>(run: &mut R, options: Options) -> Result<Verdict, R::Error> {
    let (reading, is_truth) = traverse(run, options).await?;
    if is_truth {
        run.cover_all();
    }
    let Locked { checkpoint: stored, has_moved, overtaken_from } = run.lock().await?;
    let is_overtaken = overtaken_from.is_some();
    let mut checkpoint = Checkpoint {
        full_pages: reading.requests.cast_signed(),
        page_size: reading.page_size.map(u64::cast_signed).or(stored.page_size),
        counted_version: None,
        ..stored.clone()
    };
    if !is_truth && options.method == Method::Counted {
        return counted::after_moved_read(run, options, checkpoint, reading, is_overtaken).await;
    }
    (checkpoint.version, checkpoint.unproved_since) = (overtaken_from.or(reading.version.clone()), None);
    if !is_truth {
        confirm_removals(run).await?;
        return Ok(Verdict::new(checkpoint, Some(doubt(&reading))));
    }

    let mut corrections = Corrections::default();
    if options.mode == Mode::Full && !has_moved && !is_overtaken && !reading.was_resumed {
        corrections = corrections::count(run, options.method, &stored, &reading.version).await?;
    }
    match (options.method, reading.version) {
        (Method::Counted, _) if is_overtaken => return counted::after_overtaken_read(run, options, checkpoint).await,
        (Method::Counted, _) => return counted::after_stable_read(run, options, checkpoint, corrections).await,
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
async fn traverse<R: Run>(run: &mut R, options: Options) -> Result<(Listed, bool), R::Error> {
    let mut last = run.list(Selection::Full, Limit::NONE).await?;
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
    run.cover(rows.proved_by(&answers));
    Ok(())
}

fn doubt(reading: &Listed) -> Unsettled {
    match reading.end {
        End::Short => Unsettled::FallsShort,
        End::Moved if reading.highest_key.is_none() => Unsettled::ListingMoved,
        _ => Unsettled::ReadingsDiffer,
    }
}
