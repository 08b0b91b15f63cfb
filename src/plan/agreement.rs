//! The loop that traverses listings until two traversals agree.
//!
//! A top-level listing or a delta goes through the loop alone. A batch of children has a listing
//! for each parent, and those are traversed concurrently. Each caller says in its `review` how much
//! evidence is enough.

use super::ask::TraversalLimit;
use super::proof::{self, ListingEvidence, ProofRules};
use super::traversal::Traversal;
use super::unsettled::Doubt;

/// No listing is traversed more often than this in one attempt to prove it.
const MAX_TRAVERSALS: u32 = 3;

/// Whether a listing needs another traversal.
#[derive(Debug, Clone, Copy)]
pub enum Review {
    /// The listing is proved, or another traversal would not help.
    Done,
    /// The listing needs another traversal to confirm the latest one.
    Unconfirmed,
    /// The listing needs another traversal, unless the one before raised the same doubt.
    InDoubt(Doubt),
}

/// The listings that go through the loop together. Each is identified by its index in the evidence.
pub trait Listings {
    type Error;

    /// Reviews the evidence for each of the `open` listings, and accepts any proof that it gives.
    async fn review(
        &mut self,
        evidence: &mut [ListingEvidence],
        open: &[usize],
    ) -> Result<Vec<Review>, Self::Error>;
    /// Traverses the `wanted` listings as one staging pass. An answer is `None` if that traversal
    /// is of no use.
    async fn traverse_again(
        &mut self,
        wanted: &[(usize, TraversalLimit)],
    ) -> Result<Vec<Option<Traversal>>, Self::Error>;
}

/// Traverses each listing again until its review is satisfied or the attempts run out. `evidence`
/// must begin with the first traversal of each listing.
pub async fn traverse_until_agreed<L: Listings>(
    listings: &mut L,
    rules: ProofRules,
    evidence: &mut [ListingEvidence],
) -> Result<(), L::Error> {
    let mut open: Vec<usize> = (0..evidence.len()).collect();
    for traversals in 1..=MAX_TRAVERSALS {
        let reviews = listings.review(evidence, &open).await?;
        let may_help = |(index, review): &(usize, Review)| match *review {
            Review::Done => false,
            Review::Unconfirmed => true,
            Review::InDoubt(doubt) => !proof::is_lasting(rules, &evidence[*index], doubt),
        };
        open = open
            .into_iter()
            .zip(reviews)
            .filter(may_help)
            .map(|(index, _)| index)
            .collect();
        if open.is_empty() || traversals == MAX_TRAVERSALS {
            break;
        }

        let wanted: Vec<_> = open
            .iter()
            .map(|index| (*index, limit_after(&evidence[*index].latest)))
            .collect();
        let answers = listings.traverse_again(&wanted).await?;
        for (index, again) in open.iter().zip(answers) {
            if let Some(again) = again {
                evidence[*index].add(again);
            }
        }
    }
    Ok(())
}

/// Returns the limit for the next traversal, which is meant to confirm `traversal`.
fn limit_after(traversal: &Traversal) -> TraversalLimit {
    let is_serial = traversal
        .digests
        .is_some_and(|digests| digests.has_moved_in_parallel);
    TraversalLimit {
        rows_to_compare: traversal.rows,
        is_serial,
        ..TraversalLimit::NONE
    }
}
