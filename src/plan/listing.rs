//! Gathers the evidence for a top-level listing, until the rows that it lacks are proved gone or
//! cannot be proved gone.

use super::agreement::{Listings, Review, traverse_until_agreed};
use super::ask::{Query, Run, TraversalLimit, UnseenSearch};
use super::method::{Mode, SyncMethod};
use super::options::{RunOptions, StartingPoint};
use super::proof::{self, ListingEvidence, RowCheck};
use super::row_checks::check_rows;
use super::scope::{Key, ScopeBy};
use super::traversal::{Traversal, TraversalEnd};
use super::unsettled::{Doubt, Unsettled};
use std::collections::BTreeSet;

/// A repeated traversal of a versioned listing is abandoned if the version changes, unless it has
/// at most this many pages. A short listing is worth finishing for its latest changes.
const SHORT_LISTING_PAGES: u64 = 10;
/// One run checks at most this many suspected removals one by one. The rest wait for the next run.
const MAX_ROW_CHECKS: usize = 500;
/// This many lacked rows are looked up to test whether a listing was cut short. A cut loses far
/// more live rows than real removals take, so a few lookups are enough to find it.
const SPOT_CHECKS: usize = 8;

/// What the evidence for a top-level listing proves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ListingFinding {
    /// The traversal had every row.
    Complete,
    /// Each mirrored row was seen, or is proved gone. A new row may have been missed.
    AccountedFor,
    Unproved(Unsettled),
}

/// The state of the attempt to prove one top-level listing.
struct ListingProver<'r, R> {
    run: &'r mut R,
    options: RunOptions,
    /// The rows that have been proved gone one by one.
    gone: BTreeSet<Key>,
    /// This is set once a review has reached a conclusion.
    finding: Option<ListingFinding>,
}

/// Gathers more evidence after the `first` traversal, and accepts any proof that results. Returns
/// the last traversal that reached its end, and what the evidence proves.
pub async fn prove<R: Run>(
    run: &mut R,
    options: RunOptions,
    first: Traversal,
) -> Result<(Traversal, ListingFinding), R::Error> {
    let was_resumed = first.was_resumed;
    let mut listing = ListingProver {
        run,
        options,
        gone: BTreeSet::new(),
        finding: None,
    };
    let mut evidence = [ListingEvidence::new(first)];
    traverse_until_agreed(&mut listing, options.rules, &mut evidence).await?;
    let [evidence] = evidence;

    let finding = match listing.finding {
        Some(finding) => finding,
        None => listing.check_every_lacked_row(&evidence).await?,
    };

    let is_confirmed = finding == ListingFinding::Complete && evidence.agrees();
    let mut traversal = Traversal {
        was_resumed,
        ..evidence.latest
    };
    if is_confirmed && let Some(before) = evidence.before {
        // Agreement proves the earlier traversal, so its version is used. The later traversal has
        // fetched the edits that were made during the earlier one.
        traversal.version = before.latest_version.or(before.version);
        traversal.latest_version = None;
        traversal.end = TraversalEnd::Stable;
    }
    Ok((traversal, finding))
}

/// Checks the rows that a traversal lacked one by one, if its version changed while it was read.
/// The rows that upstream says are gone will be removed.
pub async fn check_rows_after_version_change<R: Run>(
    run: &mut R,
    options: RunOptions,
    traversal: &Traversal,
) -> Result<(), R::Error> {
    let is_versioned = traversal.is_versioned();
    if options.rules.row_check == RowCheck::None || !is_versioned {
        return Ok(());
    }

    let search = UnseenSearch::everywhere(ScopeBy::Row, MAX_ROW_CHECKS);
    let lacked = run.find_unseen(search).await?;
    let keys = lacked.into_iter().map(|row| row.key).collect();
    check_rows(run, options, traversal, keys).await?;
    Ok(())
}

impl<R: Run> Listings for ListingProver<'_, R> {
    type Error = R::Error;

    async fn review(
        &mut self,
        evidence: &mut [ListingEvidence],
        _: &[usize],
    ) -> Result<Vec<Review>, R::Error> {
        let evidence = &mut evidence[0];
        let review = self.review_evidence(evidence).await?;
        let has_moved = matches!(
            evidence.latest.end,
            TraversalEnd::Moved | TraversalEnd::Abandoned
        );
        let has_cheaper_repair = self.options.method == SyncMethod::Counted && has_moved;
        if has_cheaper_repair {
            return Ok(vec![Review::Done]);
        }
        Ok(vec![review])
    }

    async fn traverse_again(
        &mut self,
        wanted: &[(usize, TraversalLimit)],
    ) -> Result<Vec<Option<Traversal>>, R::Error> {
        let (_, limit) = wanted[0];
        let limit = TraversalLimit {
            pages_if_moved: SHORT_LISTING_PAGES,
            ..limit
        };
        let again = self.run.traverse(Query::All, limit).await?;
        if again.end.has_read_every_page() {
            return Ok(vec![Some(again)]);
        }
        self.run.discard().await?;
        Ok(vec![None])
    }
}

impl<R: Run> ListingProver<'_, R> {
    async fn review_evidence(
        &mut self,
        evidence: &mut ListingEvidence,
    ) -> Result<Review, R::Error> {
        let rules = self.options.rules;
        if proof::doubt(rules, evidence).is_some_and(Doubt::only_prevents_removal) {
            let lacked = self
                .run
                .find_unseen(UnseenSearch::everywhere(ScopeBy::Row, 1))
                .await?;
            evidence.lacks_rows = !lacked.is_empty();
        }
        if let Some(doubt) = proof::doubt(rules, evidence) {
            return Ok(Review::InDoubt(doubt));
        }

        if proof::awaits_spot_checks(rules, evidence) {
            let lacked = self.find_rows_never_listed(SPOT_CHECKS).await?;
            evidence.spot_checks = Some(self.run.look_up(&lacked).await?);
            if let Some(doubt) = proof::doubt(rules, evidence) {
                return Ok(self.conclude(ListingFinding::Unproved(Unsettled::InDoubt(doubt))));
            }
        }

        if let Some(proof) = proof::of_listing(rules, evidence) {
            self.run.accept(proof);
            return Ok(self.conclude(ListingFinding::Complete));
        }

        let latest = &evidence.latest;
        if !self.is_missed_new_row_harmless(latest).await? {
            return Ok(Review::Unconfirmed);
        }
        // To check more rows than the listing has pages costs more than to traverse it again.
        // If rows cannot be checked one by one, any row that is lacking forces another traversal.
        let max_checks = usize::try_from(latest.requests).unwrap_or(0);
        if !self.accounts_for_every_row(latest, max_checks).await? {
            return Ok(Review::Unconfirmed);
        }
        if evidence.before.is_none() && self.gone.is_empty() {
            self.run.note_every_row_seen();
        }
        Ok(self.conclude(ListingFinding::AccountedFor))
    }

    fn conclude(&mut self, finding: ListingFinding) -> Review {
        self.finding = Some(finding);
        Review::Done
    }

    /// Checks the lacked rows one by one. This is the last resort, once further traversals have not
    /// helped.
    async fn check_every_lacked_row(
        &mut self,
        evidence: &ListingEvidence,
    ) -> Result<ListingFinding, R::Error> {
        let traversal = &evidence.latest;
        let is_versioned = traversal.is_versioned();
        let is_accounted_for =
            !is_versioned && self.accounts_for_every_row(traversal, usize::MAX).await?;
        if let Some(doubt) = proof::doubt(self.options.rules, evidence) {
            return Ok(ListingFinding::Unproved(Unsettled::InDoubt(doubt)));
        }
        if is_accounted_for && self.is_missed_new_row_harmless(traversal).await? {
            return Ok(ListingFinding::AccountedFor);
        }
        Ok(ListingFinding::Unproved(if is_versioned {
            Unsettled::ListingMoved
        } else {
            Unsettled::TraversalsDiffer
        }))
    }

    /// Returns whether it would do no harm if the traversal had missed a new row.
    ///
    /// That is so if the row would soon come anyway, with the next full read or with a delta from
    /// the stored checkpoint. It is also so if the traversal brought no new row at all.
    async fn is_missed_new_row_harmless(
        &mut self,
        traversal: &Traversal,
    ) -> Result<bool, R::Error> {
        let RunOptions {
            method,
            mode,
            start,
            rules,
            ..
        } = self.options;
        let is_versioned = traversal.is_versioned();
        if is_versioned {
            return Ok(false);
        }

        let comes_later = match method {
            SyncMethod::Whole => start != StartingPoint::FirstLoad,
            _ => start == StartingPoint::Checkpoint && mode == Mode::Full,
        };
        let is_trusted = traversal.end == TraversalEnd::Unproven
            && (!rules.confirms_even_without_removal || traversal.requests <= 1);
        if comes_later || is_trusted || traversal.rows == 0 {
            return Ok(true);
        }

        if start == StartingPoint::FirstLoad {
            return Ok(false);
        }
        Ok(self.run.compare().await?.changes.inserted == 0)
    }

    /// Checks the mirrored rows that no traversal has had, unless there are more than `max_checks`.
    /// Returns whether all of them are accounted for.
    async fn accounts_for_every_row(
        &mut self,
        traversal: &Traversal,
        max_checks: usize,
    ) -> Result<bool, R::Error> {
        // The search asks for one row more than can be checked, to learn whether there are more.
        let limit = self.gone.len() + max_checks.min(MAX_ROW_CHECKS) + 1;
        let mut lacked = self.find_rows_never_listed(limit).await?;
        lacked.retain(|key| !self.gone.contains(key));

        if lacked.len() <= max_checks {
            let keys = lacked.iter().take(MAX_ROW_CHECKS).cloned().collect();
            let accounted_for = check_rows(self.run, self.options, traversal, keys).await?;
            self.gone.extend(accounted_for);
        }
        Ok(lacked.iter().all(|key| self.gone.contains(key)))
    }

    async fn find_rows_never_listed(&mut self, limit: usize) -> Result<Vec<Key>, R::Error> {
        let search = UnseenSearch {
            is_never_staged: true,
            ..UnseenSearch::everywhere(ScopeBy::Row, limit)
        };
        let lacked = self.run.find_unseen(search).await?;
        Ok(lacked.into_iter().map(|row| row.key).collect())
    }
}
