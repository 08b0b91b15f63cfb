//! Plans a full read, and the work that each method does after it.

use super::ask::{LockedCheckpoint, Query, Run, TraversalLimit};
use super::checkpoint::{Checkpoint, Position};
use super::corrections::{self, Corrections};
use super::listing::{self, ListingFinding};
use super::method::{Mode, SyncMethod};
use super::options::RunOptions;
use super::traversal::{Traversal, TraversalEnd};
use super::unsettled::Unsettled;
use super::verdict::RunVerdict;
use super::{counted, delta};

/// Traverses the whole listing, proves what it can, and works out the next checkpoint.
pub async fn read<R: Run>(run: &mut R, options: RunOptions) -> Result<RunVerdict, R::Error> {
    let method = options.method;
    let first = run.begin_full_read().await?;
    let (traversal, finding) = listing::prove(run, options, first).await?;

    let LockedCheckpoint {
        checkpoint: stored,
        has_advanced,
        overtaken_from,
    } = run.lock().await?;
    let is_overtaken = overtaken_from.is_some();
    let mut checkpoint = with_listing_size(&stored, &traversal, finding);
    if method == SyncMethod::Counted && matches!(finding, ListingFinding::Unproved(_)) {
        return counted::after_moved_read(run, options, checkpoint, traversal, is_overtaken).await;
    }

    checkpoint.position = Position::at(method, overtaken_from.or(traversal.version.clone()));
    if let ListingFinding::Unproved(why) = finding {
        listing::check_rows_after_version_change(run, options, &traversal).await?;
        return Ok(RunVerdict::new(checkpoint, Some(why)));
    }

    let is_undisturbed = !has_advanced && !is_overtaken && !traversal.was_resumed;
    let corrections = if options.mode == Mode::Full && is_undisturbed {
        corrections::count(run, options, &stored, traversal.version.as_ref()).await?
    } else {
        Corrections::default()
    };

    match method {
        SyncMethod::Counted if is_overtaken => {
            return counted::after_overtaken_read(run, options, checkpoint).await;
        }
        SyncMethod::Counted => {
            return counted::after_stable_read(run, options, checkpoint, corrections).await;
        }
        SyncMethod::Sets if !is_overtaken => {
            checkpoint.position = checkpoint.position.with_counted_version(traversal.version);
        }
        SyncMethod::Upserts => {
            let version =
                catch_up(run, options, stored.version().cloned(), traversal, finding).await?;
            if !is_overtaken {
                checkpoint.position = Position::at(method, version);
            }
        }
        _ => {}
    }
    Ok(RunVerdict {
        corrected: corrections.rows,
        ..RunVerdict::new(checkpoint, None)
    })
}

/// Returns the stored checkpoint, updated with what the traversal has learnt about the listing's
/// size. An end that is in doubt is not recorded, because the next run would take it as normal.
fn with_listing_size(
    stored: &Checkpoint,
    traversal: &Traversal,
    finding: ListingFinding,
) -> Checkpoint {
    let mut checkpoint = stored.clone();
    checkpoint.position = checkpoint.position.with_counted_version(None);
    if let Some(page_size) = traversal.page_size {
        checkpoint.page_size = Some(page_size.cast_signed());
    }

    let is_in_doubt = matches!(finding, ListingFinding::Unproved(Unsettled::InDoubt(_)));
    if traversal.end.has_read_every_page() && !is_in_doubt {
        checkpoint.full_pages = traversal.requests.cast_signed();
        checkpoint.previous = traversal.for_next.clone();
    }
    checkpoint
}

/// Fetches the changes that the traversal may have missed, and returns the version from which the
/// next delta starts.
async fn catch_up<R: Run>(
    run: &mut R,
    options: RunOptions,
    stored_version: Option<String>,
    traversal: Traversal,
    finding: ListingFinding,
) -> Result<Option<String>, R::Error> {
    let rules = options.rules;
    let latest = traversal
        .latest_version
        .clone()
        .or(traversal.version.clone());
    let may_have_missed_rows = finding == ListingFinding::AccountedFor
        && (rules.confirms_even_without_removal || traversal.end == TraversalEnd::Moved);
    if may_have_missed_rows {
        if latest == stored_version {
            return Ok(stored_version);
        }
        if let Some(since) = stored_version
            && options.mode == Mode::Full
        {
            // A delta finds the missed rows more cheaply than a second traversal would.
            let changes = delta::read_changes(run, rules, since.clone()).await?;
            return Ok(match changes.end {
                TraversalEnd::Stable | TraversalEnd::Unproven if changes.doubt.is_none() => latest,
                TraversalEnd::Rejected => traversal.version,
                _ => Some(since),
            });
        }
    }

    if let Some(version) = &traversal.version
        && traversal.was_resumed
        && traversal.latest_version.is_none()
    {
        // The first pages of a resumed traversal may be hours old.
        run.traverse(Query::Since(version.clone()), TraversalLimit::NONE)
            .await?;
        return Ok(traversal.version);
    }
    delta::catch_up_with(run, rules, &traversal).await
}
