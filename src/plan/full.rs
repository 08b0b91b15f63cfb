//! A full read, and what each method does after it.

use super::ask::{End, Limit, Listed, Locked, Run, Selection};
use super::corrections::{self, Corrections};
use super::options::{Method, Mode, Options};
use super::reading::{self, Proof};
use super::unsettled::Unsettled;
use super::verdict::{Checkpoint, Verdict};
use super::{counted, delta};

pub async fn read<R: Run>(run: &mut R, options: Options) -> Result<Verdict, R::Error> {
    let first = run.list(Selection::Full, Limit::NONE).await?;
    let (reading, proof) = reading::prove(run, options, first).await?;
    let Locked {
        checkpoint: stored,
        has_moved,
        overtaken_from,
    } = run.lock().await?;
    let is_overtaken = overtaken_from.is_some();
    let mut checkpoint = measured(&stored, &reading, proof);
    if options.method == Method::Counted && matches!(proof, Proof::Lacking(_)) {
        return counted::after_moved_read(run, options, checkpoint, reading, is_overtaken).await;
    }
    (checkpoint.version, checkpoint.unproved_since) =
        (overtaken_from.or(reading.version.clone()), None);
    if let Proof::Lacking(why) = proof {
        reading::confirm_removals(run, options, &reading).await?;
        return Ok(Verdict::new(checkpoint, Some(why)));
    }

    let mut corrections = Corrections::default();
    if options.mode == Mode::Full && !has_moved && !is_overtaken && !reading.was_resumed {
        corrections = corrections::count(run, options.method, &stored, &reading.version).await?;
    }
    match options.method {
        Method::Counted if is_overtaken => {
            return counted::after_overtaken_read(run, options, checkpoint).await;
        }
        Method::Counted => {
            return counted::after_stable_read(run, options, checkpoint, corrections).await;
        }
        Method::Sets if !is_overtaken => checkpoint.counted_version = reading.version,
        Method::Upserts => {
            let version = catch_up(run, options, stored, reading, proof).await?;
            checkpoint.version = if is_overtaken {
                checkpoint.version
            } else {
                version
            };
        }
        _ => {}
    }
    Ok(Verdict {
        corrected: corrections.rows,
        ..Verdict::new(checkpoint, None)
    })
}

/// The stored checkpoint, with what the reading has learnt of the listing's size. An end in doubt
/// teaches nothing, or else the next run would take it for the usual one.
fn measured(stored: &Checkpoint, reading: &Listed, proof: Proof) -> Checkpoint {
    let has_ended =
        reading.end.is_whole() && !matches!(proof, Proof::Lacking(Unsettled::InDoubt(_)));
    Checkpoint {
        full_pages: if has_ended {
            reading.requests.cast_signed()
        } else {
            stored.full_pages
        },
        page_size: reading.page_size.map(u64::cast_signed).or(stored.page_size),
        reach: if has_ended {
            reading.reach.clone()
        } else {
            stored.reach.clone()
        },
        counted_version: None,
        ..stored.clone()
    }
}

/// Brings the changes that the reading may have missed, and returns where the next delta starts.
async fn catch_up<R: Run>(
    run: &mut R,
    options: Options,
    stored: Checkpoint,
    reading: Listed,
    proof: Proof,
) -> Result<Option<String>, R::Error> {
    let latest = reading.latest_version.clone().or(reading.version.clone());
    let is_unproven =
        proof == Proof::AccountedFor && (options.needs_second_look || reading.end == End::Moved);
    match (stored.version, &reading.version) {
        // A delta is a cheaper second look than the whole listing.
        (Some(since), _)
            if is_unproven && options.mode == Mode::Full && latest.as_ref() != Some(&since) =>
        {
            let changes = delta::list_changes(run, options, since.clone()).await?;
            Ok(match changes.end {
                End::Stable | End::Unproven if changes.doubt.is_none() => latest,
                End::Refused => reading.version,
                _ => Some(since),
            })
        }
        (since, _) if is_unproven && latest == since => Ok(since),
        // The first pages may be hours old.
        (_, Some(version)) if reading.was_resumed && reading.latest_version.is_none() => {
            run.list(Selection::Since(version.clone()), Limit::NONE)
                .await?;
            Ok(reading.version)
        }
        _ => delta::catch_up_with(run, &reading).await,
    }
}
