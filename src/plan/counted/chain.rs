//! The deltas of a counted endpoint, which keep the mirror a superset of upstream.
//!
//! Apple does not say whether a revoked assignment is left out of a delta or comes back looking
//! live. Either way, after a stable full read and an unbroken chain of stable deltas the mirror has
//! every live row and perhaps some dead ones, so a group whose count matches is exact.
//!
//! Counts are read *before* the delta. A row that is added in between then looks like one too many,
//! and can never cancel out a dead one. A delta that moved leaves a gap in the chain. Later deltas
//! go on from its version, so they stay short, and the gap is read again when upstream is quiet.

use super::group::{Group, Writes};
use super::ledger::Ledger;
use crate::plan::ask::{CountsFrom, End, Limit, Listed, Run, Selection};
use crate::plan::verdict::Checkpoint;

pub struct Chain {
    /// Where the next delta starts.
    pub version: Option<String>,
    pub link: Link,
    pub writes: Writes,
}

/// What joins the chain to the last stable read of everything.
#[derive(Clone, PartialEq, Eq)]
pub enum Link {
    Unbroken,
    /// Changes since this version may have been missed.
    Gap(String),
    /// The same, and they are too many to read again.
    LongGap(String),
    /// Any row may be missing, and no count would show it: the usual damage is one stale row and one
    /// missed row in the same group.
    Lost,
}

pub enum Followed {
    ToTheEnd,
    /// There is no version, or upstream no longer takes it.
    Refused,
    /// The delta would leave too little of the budget for its repairs, as after a purge whose revocations look live.
    TooLong,
}

impl Chain {
    pub fn new(stored: &Checkpoint, writes: Writes) -> Self {
        Self {
            version: stored.version.clone(),
            link: stored
                .unproved_since
                .clone()
                .map_or(Link::Unbroken, Link::Gap),
            writes,
        }
    }

    pub fn gap(&self) -> Option<&String> {
        if let Link::Gap(since) | Link::LongGap(since) = &self.link {
            Some(since)
        } else {
            None
        }
    }

    pub fn note(&mut self, writes: Writes) {
        self.writes = self.writes.max(writes);
    }

    /// Reads the latest delta, and then the gap if there is one.
    pub async fn follow<R: Run>(
        &mut self,
        run: &mut R,
        ledger: &mut Ledger,
        may_read_whole: bool,
    ) -> Result<Followed, R::Error> {
        let Some(since) = self.version.clone() else {
            return Ok(Followed::Refused);
        };
        let spare = spare(ledger, may_read_whole);
        // A delta that the counts show to be nothing but growth needs no repair, and so may be longer.
        let pages = if may_read_whole {
            spare.max(ledger.growth_pages(spare).min(ledger.left()))
        } else {
            u64::MAX
        };
        let limit = Limit {
            pages,
            pages_if_moved: ledger.left().min(pages),
            ..Limit::NONE
        };
        let delta = run.list(Selection::Since(since), limit).await?;
        ledger.spend(&delta);
        match delta.end {
            End::Refused => return Ok(Followed::Refused),
            End::TooLong => return run.discard().await.map(|()| Followed::TooLong),
            _ => self.advance(delta),
        }
        if let Some(since) = self.gap().cloned().filter(|_| ledger.left() > 0) {
            self.close_gap(run, ledger, since, may_read_whole).await?;
        }
        Ok(Followed::ToTheEnd)
    }

    async fn close_gap<R: Run>(
        &mut self,
        run: &mut R,
        ledger: &mut Ledger,
        since: String,
        may_read_whole: bool,
    ) -> Result<(), R::Error> {
        let limit = Limit {
            pages: spare(ledger, may_read_whole),
            ..Limit::WHILE_STABLE
        };
        let gap = run.list(Selection::Since(since.clone()), limit).await?;
        ledger.spend(&gap);
        match gap.end {
            End::Stable => {
                self.note(if gap.version == self.version {
                    Writes::BeforeThisRun
                } else {
                    Writes::DuringThisRun
                });
                self.link = Link::Unbroken;
                self.advance(gap);
                return Ok(());
            }
            End::Refused => self.link = Link::Lost,
            End::TooLong => self.link = Link::LongGap(since),
            End::Moved | End::Unproven | End::Abandoned => self.note(Writes::DuringThisRun),
        }
        // It may have rows that look live and that an earlier run has already found dead.
        run.discard().await
    }

    /// Where the counts may be older than the delta, reads them and then a delta once more. If that
    /// delta is empty, both are of one moment. That saves listing an app for a licence that is merely
    /// new, and shows a revocation that came during the run.
    pub async fn recount_if_stale<R: Run>(
        &mut self,
        run: &mut R,
        ledger: &mut Ledger,
    ) -> Result<(), R::Error> {
        let may_be_stale = self.writes >= Writes::DuringThisRun
            || ledger.groups.values().any(Group::is_within_gains);
        let is_affordable = ledger.counts().is_some() && ledger.left() > 0;
        let Some(since) = self
            .version
            .clone()
            .filter(|_| may_be_stale && is_affordable)
        else {
            return Ok(());
        };
        ledger.set_counts(run.read_counts(CountsFrom::UpstreamIfItAnswers).await?);
        let delta = run.list(Selection::Since(since), Limit::at_most(1)).await?;
        ledger.spend(&delta);
        if !self.is_still_at(&delta) {
            self.note(Writes::Ongoing);
        }
        if delta.end.is_whole() {
            self.advance(delta);
        }
        ledger.update(run.compare().await?);
        Ok(())
    }

    /// A difference is simply the count's only if upstream has stood still from before the listing
    /// until after the count. Remembering it keeps the group from being listed in every run.
    pub async fn are_differences_standing<R: Run>(
        &self,
        run: &mut R,
        ledger: &mut Ledger,
    ) -> Result<bool, R::Error> {
        let is_worth_asking =
            ledger.groups.values().any(Group::has_new_difference) && self.writes != Writes::Ongoing;
        let Some(since) = self.version.clone().filter(|_| is_worth_asking) else {
            return Ok(false);
        };
        let Some(counts) = run.read_counts(CountsFrom::UpstreamIfItAnswers).await? else {
            return Ok(false);
        };
        ledger.set_counts(Some(counts));
        let delta = run.list(Selection::Since(since), Limit::at_most(1)).await?;
        run.discard().await?;
        Ok(self.is_still_at(&delta))
    }

    /// Moves on past changes that may not all have been seen.
    pub fn skip_to(&mut self, version: Option<String>) {
        if let (Link::Unbroken, Some(from)) = (&self.link, &self.version) {
            self.link = Link::Gap(from.clone());
        }
        self.version = version.or(self.version.take());
    }

    fn is_still_at(&self, delta: &Listed) -> bool {
        delta.end == End::Stable && delta.version == self.version
    }

    fn advance(&mut self, delta: Listed) {
        if delta.end != End::Stable {
            self.note(Writes::DuringThisRun);
            self.skip_to(delta.version);
        } else if delta.version != self.version {
            self.note(Writes::BeforeThisRun);
            self.version = delta.version.or(self.version.take());
        }
    }
}

/// What a delta may cost and still leave enough to read everything, where that is to be had.
fn spare(ledger: &Ledger, may_read_whole: bool) -> u64 {
    let beside_whole = ledger
        .left()
        .checked_sub(ledger.full_pages())
        .filter(|_| may_read_whole);
    beside_whole.unwrap_or(ledger.left()).max(1)
}
