//! Plans the delta of an endpoint that has no counts for its groups. Such a delta either adds and
//! updates rows, or names the sets of rows that must be read again.

use super::agreement::{Listings, Review, traverse_until_agreed};
use super::ask::{Query, Run, TraversalLimit};
use super::checkpoint::{Checkpoint, Position};
use super::method::SyncMethod;
use super::options::RunOptions;
use super::proof::{self, ListingEvidence, ProofRules};
use super::scope::Scope;
use super::traversal::{Traversal, TraversalEnd};
use super::unsettled::{Doubt, Unsettled};
use super::verdict::RunVerdict;

/// Up to this many changed sets are always read one by one. More are read that way only if it is
/// cheaper than reading everything. This is also the page limit for the listing of one set.
const FEW_IDS: u64 = 7;

/// How the traversals of one delta ended.
pub struct DeltaResult {
    pub end: TraversalEnd,
    pub doubt: Option<Doubt>,
    /// The latest version from which the next delta may start.
    pub version: Option<String>,
}

/// Reads a delta. Returns `None` if a full read is needed instead.
pub async fn read<R: Run>(
    run: &mut R,
    options: RunOptions,
    mut checkpoint: Checkpoint,
) -> Result<Option<RunVerdict>, R::Error> {
    let Some(since) = checkpoint.version().cloned() else {
        return Ok(None);
    };
    let delta = read_changes(run, options.rules, since).await?;
    let unsettled = match (delta.end, options.method) {
        (TraversalEnd::Rejected, _)
        | (TraversalEnd::Moved | TraversalEnd::Abandoned, SyncMethod::Sets) => return Ok(None),
        (TraversalEnd::Moved | TraversalEnd::Abandoned, _) => Some(Unsettled::DeltaMoved),
        _ => delta.doubt.map(Unsettled::InDoubt),
    };

    if unsettled.is_none() && delta.version.is_some() {
        let counted_version = checkpoint.counted_version().cloned();
        checkpoint.position =
            Position::at(options.method, delta.version).with_counted_version(counted_version);
    }

    if options.method == SyncMethod::Sets {
        let is_exact = replace_sets(run, checkpoint.full_pages.cast_unsigned()).await?
            && matches_total(run, &mut checkpoint).await?;
        if !is_exact {
            return Ok(None);
        }
    }
    Ok(Some(RunVerdict::new(checkpoint, unsettled)))
}

/// Traverses a delta until a traversal is stable or two agree.
pub async fn read_changes<R: Run>(
    run: &mut R,
    rules: ProofRules,
    since: String,
) -> Result<DeltaResult, R::Error> {
    let first = run
        .traverse(Query::Since(since.clone()), TraversalLimit::NONE)
        .await?;
    let mut evidence = [ListingEvidence::new(first)];
    let mut listing = ChangesSince { run, rules, since };
    traverse_until_agreed(&mut listing, rules, &mut evidence).await?;
    let [evidence] = evidence;

    let doubt = proof::doubt_of_delta(rules, &evidence.latest);
    if let Some(before) = &evidence.before
        && doubt.is_none()
        && evidence.agrees()
    {
        return Ok(DeltaResult {
            end: TraversalEnd::Stable,
            doubt,
            version: before.latest_version.clone().or(before.version.clone()),
        });
    }

    let end = listing.end_of(&evidence.latest);
    let version = if end == TraversalEnd::Moved || doubt.is_some() {
        evidence.latest.version
    } else {
        catch_up_with(run, rules, &evidence.latest).await?
    };
    Ok(DeltaResult {
        end,
        doubt,
        version,
    })
}

/// A delta, as the only listing in the loop that seeks two agreeing traversals.
struct ChangesSince<'r, R> {
    run: &'r mut R,
    rules: ProofRules,
    since: String,
}

impl<R> ChangesSince<'_, R> {
    /// Returns how the delta ended. An unproven end counts as moved if the checkpoint would move,
    /// because a row that the pages hid would be left behind the new checkpoint.
    fn end_of(&self, delta: &Traversal) -> TraversalEnd {
        let moves_checkpoint =
            delta.latest_version.is_some() || delta.version.as_ref() != Some(&self.since);
        let may_hide_rows = delta.end == TraversalEnd::Unproven
            && self.rules.confirms_even_without_removal
            && delta.requests > 1;
        if may_hide_rows && moves_checkpoint {
            TraversalEnd::Moved
        } else {
            delta.end
        }
    }
}

impl<R: Run> Listings for ChangesSince<'_, R> {
    type Error = R::Error;

    async fn review(
        &mut self,
        evidence: &mut [ListingEvidence],
        _: &[usize],
    ) -> Result<Vec<Review>, R::Error> {
        let evidence = &evidence[0];
        let has_moved = self.end_of(&evidence.latest) == TraversalEnd::Moved;
        let review = match proof::doubt_of_delta(self.rules, &evidence.latest) {
            Some(doubt) => Review::InDoubt(doubt),
            None if has_moved && !evidence.agrees() => Review::Unconfirmed,
            None => Review::Done,
        };
        Ok(vec![review])
    }

    async fn traverse_again(
        &mut self,
        wanted: &[(usize, TraversalLimit)],
    ) -> Result<Vec<Option<Traversal>>, R::Error> {
        let (_, limit) = wanted[0];
        let again = self
            .run
            .traverse(Query::Since(self.since.clone()), limit)
            .await?;
        Ok(vec![Some(again)])
    }
}

/// Fetches the edits that were made during a stable traversal, and returns the version from which
/// the next delta starts.
///
/// A late page may show a counter that is higher than that of an edit to an early page. The
/// checkpoint therefore moves that far only after a later traversal has fetched all such edits.
pub async fn catch_up_with<R: Run>(
    run: &mut R,
    rules: ProofRules,
    traversal: &Traversal,
) -> Result<Option<String>, R::Error> {
    let (TraversalEnd::Stable, Some(version), Some(_)) =
        (traversal.end, &traversal.version, &traversal.latest_version)
    else {
        return Ok(traversal.version.clone());
    };
    let edits = run
        .traverse(Query::Since(version.clone()), TraversalLimit::NONE)
        .await?;
    let has_all =
        edits.end == TraversalEnd::Stable && proof::doubt_of_delta(rules, &edits).is_none();
    Ok(if has_all {
        traversal.latest_version.clone()
    } else {
        traversal.version.clone()
    })
}

/// Reads each group that the delta named again, and replaces its rows. Returns whether every group
/// could be replaced.
///
/// Rows such as users have no identity of their own. One id can have any number of rows, and a
/// delta may hold only some of them, so the id's rows are read as a set.
async fn replace_sets<R: Run>(run: &mut R, full_pages: u64) -> Result<bool, R::Error> {
    let max_sets = usize::try_from(full_pages.max(FEW_IDS)).unwrap_or(0);
    let sets = Scope::groups(run.find_groups(max_sets + 1).await?);
    if sets.keys.len() > max_sets {
        return Ok(false);
    }

    let traversals = run
        .traverse_each(&sets, TraversalLimit::at_most(FEW_IDS))
        .await?;
    let are_all_stable = traversals.iter().all(proof::is_stable);
    if are_all_stable {
        run.accept(proof::of_filtered_listings(sets, &traversals));
    }
    Ok(are_all_stable)
}

/// Compares the number of rows with upstream's total, and records the counted version. Returns
/// `false` only if they differ.
///
/// Apple does not say whether a row can vanish. No delta would show that, but the total would.
async fn matches_total<R: Run>(run: &mut R, checkpoint: &mut Checkpoint) -> Result<bool, R::Error> {
    if checkpoint.counted_version() == checkpoint.version() {
        return Ok(true);
    }

    // If upstream has changed again since the delta, the comparison is left to the next run.
    let total = run.read_total().await?;
    let Some(total) = total.filter(|total| total.version.as_ref() == checkpoint.version()) else {
        return Ok(true);
    };

    let mirrored = run.compare().await?;
    let rows_after = mirrored.rows_before + mirrored.changes.inserted - mirrored.changes.deleted;
    checkpoint.position = checkpoint
        .position
        .clone()
        .with_counted_version(total.version);
    Ok(total.records == rows_after)
}
