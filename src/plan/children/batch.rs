//! Reads the children of a few parents concurrently, until each parent's listing is proved or
//! cannot be proved.

use super::ask::{ChildrenAnswer, ChildrenRun, LoadedParent, ParentFailure, RetryMode};
use crate::plan::agreement::{Listings, Review, traverse_until_agreed};
use crate::plan::ask::{TraversalLimit, UnseenSearch};
use crate::plan::proof::{self, ListingEvidence, ProofRules};
use crate::plan::scope::ScopeBy;
use crate::plan::traversal::{PreviousTraversal, Traversal, TraversalEnd};
use crate::plan::unsettled::Unsettled;

/// What reading one parent's children has found.
#[derive(Debug, Clone)]
pub enum ParentFinding {
    /// The batch has the parent's children. The value is what their next traversal should know.
    Read(Option<PreviousTraversal>),
    /// The parent lacks a value that the request needs, so it has no children.
    NoListing,
    /// The batch has some of the parent's children, and may add and update them.
    Unproved(Unsettled),
    Failed(ParentFailure),
    NotStarted,
}

/// How a batch is read.
#[derive(Clone, Copy)]
pub struct BatchSettings {
    pub rules: ProofRules,
    pub retry_mode: RetryMode,
    /// The number of parents in the whole table that have the values for a request.
    pub parents_with_values: u64,
}

/// The state of one batch while its parents' listings are read.
struct BatchReader<'r, R: ChildrenRun> {
    run: &'r mut R,
    batch: &'r mut R::Batch,
    settings: BatchSettings,
    parents: &'r [LoadedParent],
    /// For each piece of evidence, the index of its parent.
    traversed: Vec<usize>,
    /// For each parent, what has been found so far.
    findings: Vec<ParentFinding>,
}

/// Stages in `batch` what a commit would write for these parents, and returns a finding for each.
pub async fn read<R: ChildrenRun>(
    run: &mut R,
    batch: &mut R::Batch,
    parents: &[LoadedParent],
    settings: BatchSettings,
) -> Result<Vec<ParentFinding>, R::Error> {
    let findings = vec![ParentFinding::NotStarted; parents.len()];
    let mut reader = BatchReader {
        run,
        batch,
        settings,
        parents,
        traversed: Vec::new(),
        findings,
    };
    reader.note_parents_without_values();
    let mut evidence = reader.traverse_first().await?;
    traverse_until_agreed(&mut reader, settings.rules, &mut evidence).await?;
    let findings = reader.findings;

    // One parent's children are whole or nothing, so the pages of a listing that failed must go.
    let failed: Vec<String> = parents
        .iter()
        .zip(&findings)
        .filter(|(_, finding)| matches!(finding, ParentFinding::Failed(_)))
        .map(|(parent, _)| parent.state.id.clone())
        .collect();
    if !failed.is_empty() {
        let pages = run.split_off(batch, &failed).await?;
        run.discard(pages).await?;
    }

    if let Some(proof) = proof::of_tombstones(settings.rules) {
        run.accept(batch, proof);
    }
    Ok(findings)
}

impl<R: ChildrenRun> BatchReader<'_, R> {
    fn note_parents_without_values(&mut self) {
        for (parent, finding) in self.parents.iter().zip(&mut self.findings) {
            if !parent.state.has_values
                && let Some(proof) = proof::of_parent_without_values(
                    &parent.state.id,
                    self.settings.parents_with_values,
                )
            {
                self.run.accept(self.batch, proof);
                *finding = ParentFinding::NoListing;
            }
        }
    }

    /// Traverses each parent's listing once, and returns the evidence for those that answered.
    async fn traverse_first(&mut self) -> Result<Vec<ListingEvidence>, R::Error> {
        let wanted: Vec<(usize, TraversalLimit)> = (0..self.parents.len())
            .filter(|index| !matches!(self.findings[*index], ParentFinding::NoListing))
            .map(|index| (index, TraversalLimit::NONE))
            .collect();
        let traversals = self.traverse(&wanted, self.settings.retry_mode).await?;

        let mut evidence = Vec::new();
        for ((index, _), traversal) in wanted.into_iter().zip(traversals) {
            if let Some(traversal) = traversal {
                self.traversed.push(index);
                evidence.push(ListingEvidence::new(traversal));
            }
        }
        Ok(evidence)
    }

    /// Traverses the listings of the parents whose indexes are in `wanted`. A failure becomes that
    /// parent's finding.
    async fn traverse(
        &mut self,
        wanted: &[(usize, TraversalLimit)],
        retry_mode: RetryMode,
    ) -> Result<Vec<Option<Traversal>>, R::Error> {
        let parents: Vec<_> = wanted
            .iter()
            .map(|(index, limit)| (&self.parents[*index], *limit))
            .collect();
        let answers = self.run.traverse(self.batch, &parents, retry_mode).await?;
        let mut traversals = Vec::new();
        for ((index, _), answer) in wanted.iter().zip(answers) {
            traversals.push(match answer {
                ChildrenAnswer::Traversed(traversal) => Some(*traversal),
                ChildrenAnswer::NotStarted => None,
                ChildrenAnswer::Failed(failure) => {
                    self.findings[*index] = ParentFinding::Failed(failure);
                    None
                }
            });
        }
        Ok(traversals)
    }

    fn parent_of(&self, evidence_index: usize) -> &LoadedParent {
        &self.parents[self.traversed[evidence_index]]
    }

    /// Asks the store which of the unproved listings lack a mirrored row, and records the answer in
    /// their evidence.
    async fn find_lacking(
        &mut self,
        evidence: &mut [ListingEvidence],
        open: &[usize],
    ) -> Result<(), R::Error> {
        let rules = self.settings.rules;
        let is_unproved = |index: &usize| {
            proof::of_children(rules, &self.parent_of(*index).state.id, &evidence[*index]).is_none()
        };
        let unproved: Vec<usize> = open.iter().copied().filter(is_unproved).collect();
        let ids: Vec<String> = unproved
            .iter()
            .map(|index| self.parent_of(*index))
            .filter(|parent| parent.rows > 0)
            .map(|parent| parent.state.id.clone())
            .collect();

        let search = UnseenSearch {
            is_never_staged: false,
            limit: ids.len(),
            within: Some(ids),
            by: ScopeBy::Group,
        };
        let lacking = match self.run.find_unseen(self.batch, search).await {
            Ok(lacking) => lacking,
            // The commit will find the parent whose rows cannot be stored. Until then, any listing
            // may lack a row.
            Err(error) if R::rejection(&error).is_some() => return Ok(()),
            Err(error) => return Err(error),
        };
        for index in unproved {
            let id = &self.parent_of(index).state.id;
            evidence[index].lacks_rows = lacking.iter().any(|group| group.key.contains(id));
        }
        Ok(())
    }

    /// Returns the parent's finding so far, and whether its listing needs another traversal.
    fn review_one(
        &mut self,
        parent: &LoadedParent,
        evidence: &ListingEvidence,
    ) -> (ParentFinding, Review) {
        let rules = self.settings.rules;
        let read = || {
            (
                ParentFinding::Read(evidence.latest.for_next.clone()),
                Review::Done,
            )
        };
        if let Some(proof) = proof::of_children(rules, &parent.state.id, evidence) {
            self.run.accept(self.batch, proof);
            return read();
        }
        if let Some(doubt) = proof::doubt(rules, evidence) {
            return (
                ParentFinding::Unproved(Unsettled::InDoubt(doubt)),
                Review::InDoubt(doubt),
            );
        }

        // One traversal is enough if it removes nothing. A new row that it missed comes with the
        // next traversal.
        let was_read_before = parent.state.last_request.is_some_and(|last| last.was_read);
        let is_first_of_several_pages = !was_read_before && evidence.latest.page_size.is_some();
        let shows_movement =
            evidence.before.is_some() || evidence.latest.end == TraversalEnd::Moved;
        if evidence.lacks_rows || is_first_of_several_pages || shows_movement {
            return (
                ParentFinding::Unproved(Unsettled::TraversalsDiffer),
                Review::Unconfirmed,
            );
        }
        read()
    }
}

impl<R: ChildrenRun> Listings for BatchReader<'_, R> {
    type Error = R::Error;

    async fn review(
        &mut self,
        evidence: &mut [ListingEvidence],
        open: &[usize],
    ) -> Result<Vec<Review>, R::Error> {
        self.find_lacking(evidence, open).await?;
        let parents = self.parents;
        let mut reviews = Vec::new();
        for index in open {
            let parent_index = self.traversed[*index];
            if matches!(self.findings[parent_index], ParentFinding::Failed(_)) {
                reviews.push(Review::Done);
                continue;
            }
            let (finding, review) = self.review_one(&parents[parent_index], &evidence[*index]);
            self.findings[parent_index] = finding;
            reviews.push(review);
        }
        Ok(reviews)
    }

    async fn traverse_again(
        &mut self,
        wanted: &[(usize, TraversalLimit)],
    ) -> Result<Vec<Option<Traversal>>, R::Error> {
        let wanted: Vec<_> = wanted
            .iter()
            .map(|(index, limit)| (self.traversed[*index], *limit))
            .collect();
        // A parent that has been started is finished in this batch.
        let retry_mode = if self.settings.retry_mode == RetryMode::FewAttemptsWithDeadline {
            RetryMode::FewAttempts
        } else {
            self.settings.retry_mode
        };
        self.traverse(&wanted, retry_mode).await
    }
}
