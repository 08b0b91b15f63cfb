//! The deltas of a counted endpoint, which keep the mirror a superset of upstream.
//!
//! Apple does not say whether a revoked assignment is left out of a delta or comes back looking
//! live. Either way, after a stable full read and an unbroken chain of stable deltas, the mirror
//! has every live row and perhaps some dead ones. A group whose count matches is therefore exact.
//!
//! Counts are read *before* the delta. A row that is added in between then looks like one too many,
//! and can never cancel out a dead row. If upstream changes during a delta, that leaves a gap in
//! the chain. Later deltas continue from the newer version, so that they stay short, and the gap is
//! read again when upstream is idle.

use super::group::{Group, LastWrite, NewDifferences};
use super::ledger::Ledger;
use crate::plan::ask::{CountsFrom, Query, Run, TraversalLimit};
use crate::plan::checkpoint::Checkpoint;
use crate::plan::traversal::{Traversal, TraversalEnd};

/// The sequence of deltas since the last stable full read.
pub struct Chain {
    /// The version from which the next delta starts.
    pub version: Option<String>,
    pub continuity: Continuity,
    pub last_write: LastWrite,
}

/// Whether the deltas since the last stable full read cover every change.
#[derive(Clone, PartialEq, Eq)]
pub enum Continuity {
    Unbroken,
    /// Changes since this version may have been missed.
    Gap(String),
    /// Changes since this version may have been missed, and they are too many to read again.
    LongGap(String),
    /// Any row may be missing, and no count would show it. The usual damage is one dead row and one
    /// missed row in the same group, which leaves the count right.
    Lost,
}

/// How an attempt to read the latest delta ended.
pub enum DeltaOutcome {
    Read,
    /// There is no stored version, or upstream no longer accepts it.
    Rejected,
    /// The delta would leave too little of the budget for its repairs. That happens after a mass
    /// revocation, if upstream sends the revoked rows as if they were live.
    TooLong,
}

impl Chain {
    pub fn new(stored: &Checkpoint, last_write: LastWrite) -> Self {
        Self {
            version: stored.version().cloned(),
            continuity: stored
                .gap_since()
                .cloned()
                .map_or(Continuity::Unbroken, Continuity::Gap),
            last_write,
        }
    }

    /// Returns the version since which changes may have been missed, if there is a gap.
    pub fn gap(&self) -> Option<&String> {
        if let Continuity::Gap(since) | Continuity::LongGap(since) = &self.continuity {
            Some(since)
        } else {
            None
        }
    }

    /// Records evidence of a write upstream, unless a more recent write is already known.
    pub fn note_write(&mut self, last_write: LastWrite) {
        self.last_write = self.last_write.max(last_write);
    }

    /// Reads the latest delta, and then the gap if there is one.
    pub async fn follow<R: Run>(
        &mut self,
        run: &mut R,
        ledger: &mut Ledger,
        may_read_all: bool,
    ) -> Result<DeltaOutcome, R::Error> {
        let Some(since) = self.version.clone() else {
            return Ok(DeltaOutcome::Rejected);
        };
        let spare_pages = spare_pages(ledger, may_read_all);
        // If the counts show that a delta mostly adds rows, it needs little repair and may be
        // longer.
        let pages = if may_read_all {
            spare_pages.max(ledger.growth_pages(spare_pages).min(ledger.budget_left()))
        } else {
            u64::MAX
        };
        let limit = TraversalLimit {
            pages,
            pages_if_moved: ledger.budget_left().min(pages),
            ..TraversalLimit::NONE
        };

        let delta = run.traverse(Query::Since(since), limit).await?;
        ledger.spend(&delta);
        match delta.end {
            TraversalEnd::Rejected => return Ok(DeltaOutcome::Rejected),
            TraversalEnd::TooLong => {
                run.discard().await?;
                return Ok(DeltaOutcome::TooLong);
            }
            _ => self.advance(delta),
        }

        if let Some(since) = self.gap().cloned()
            && ledger.budget_left() > 0
        {
            self.close_gap(run, ledger, since, may_read_all).await?;
        }
        Ok(DeltaOutcome::Read)
    }

    /// Reads the changes since the start of the gap. Only a stable traversal closes the gap.
    async fn close_gap<R: Run>(
        &mut self,
        run: &mut R,
        ledger: &mut Ledger,
        since: String,
        may_read_all: bool,
    ) -> Result<(), R::Error> {
        let limit = TraversalLimit {
            pages: spare_pages(ledger, may_read_all),
            ..TraversalLimit::WHILE_STABLE
        };
        let gap = run.traverse(Query::Since(since.clone()), limit).await?;
        ledger.spend(&gap);
        match gap.end {
            TraversalEnd::Stable => {
                self.note_write(if gap.version == self.version {
                    LastWrite::BeforeThisRun
                } else {
                    LastWrite::DuringThisRun
                });
                self.continuity = Continuity::Unbroken;
                self.advance(gap);
                return Ok(());
            }
            TraversalEnd::Rejected => self.continuity = Continuity::Lost,
            TraversalEnd::TooLong => self.continuity = Continuity::LongGap(since),
            TraversalEnd::Moved | TraversalEnd::Unproven | TraversalEnd::Abandoned => {
                self.note_write(LastWrite::DuringThisRun)
            }
        }
        // The delta may have rows that look live, but that an earlier run has already found dead.
        run.discard().await
    }

    /// Reads the counts and then a delta once more, if the counts may be older than the last delta.
    ///
    /// If the new delta is empty, the counts and the rows describe the same moment. That saves
    /// listing an app for a licence that is merely new, and shows a revocation during the run.
    pub async fn recount_if_stale<R: Run>(
        &mut self,
        run: &mut R,
        ledger: &mut Ledger,
    ) -> Result<(), R::Error> {
        let may_be_stale = self.last_write >= LastWrite::DuringThisRun
            || ledger.groups.values().any(Group::is_excess_within_gains);
        let is_affordable = ledger.counts().is_some() && ledger.budget_left() > 0;
        if !may_be_stale || !is_affordable {
            return Ok(());
        }
        let Some(since) = self.version.clone() else {
            return Ok(());
        };

        ledger.set_counts(run.read_counts(CountsFrom::UpstreamIfItAnswers).await?);
        let delta = run
            .traverse(Query::Since(since), TraversalLimit::at_most(1))
            .await?;
        ledger.spend(&delta);
        if !self.is_still_at(&delta) {
            self.note_write(LastWrite::Ongoing);
        }
        if delta.end.has_read_every_page() {
            self.advance(delta);
        }
        ledger.update(run.compare().await?);
        Ok(())
    }

    /// Checks whether the new differences between counts and listings are errors in the counts.
    ///
    /// That is certain only if upstream did not change from before the listing until after the
    /// count. A confirmed difference is remembered, so that the group is not listed in every run.
    pub async fn confirm_new_differences<R: Run>(
        &self,
        run: &mut R,
        ledger: &mut Ledger,
    ) -> Result<NewDifferences, R::Error> {
        let has_new_difference = ledger.groups.values().any(Group::has_new_difference);
        if !has_new_difference || self.last_write == LastWrite::Ongoing {
            return Ok(NewDifferences::Unconfirmed);
        }
        let Some(since) = self.version.clone() else {
            return Ok(NewDifferences::Unconfirmed);
        };

        let Some(counts) = run.read_counts(CountsFrom::UpstreamIfItAnswers).await? else {
            return Ok(NewDifferences::Unconfirmed);
        };
        ledger.set_counts(Some(counts));

        let delta = run
            .traverse(Query::Since(since), TraversalLimit::at_most(1))
            .await?;
        run.discard().await?;
        if self.is_still_at(&delta) {
            Ok(NewDifferences::Confirmed)
        } else {
            Ok(NewDifferences::Unconfirmed)
        }
    }

    /// Starts the chain again at the version of a traversal of the whole listing.
    pub fn restart_at(&mut self, version: Option<String>, continuity: Continuity) {
        self.version = version;
        self.continuity = continuity;
    }

    /// Moves to a later version although some changes may not have been seen, which opens a gap.
    pub fn skip_to(&mut self, version: Option<String>) {
        if let (Continuity::Unbroken, Some(from)) = (&self.continuity, &self.version) {
            self.continuity = Continuity::Gap(from.clone());
        }
        self.version = version.or(self.version.take());
    }

    /// Returns whether `delta` shows that upstream has not changed since the chain's version.
    fn is_still_at(&self, delta: &Traversal) -> bool {
        delta.end == TraversalEnd::Stable && delta.version == self.version
    }

    /// Moves to the version of `delta`. A delta that was not stable leaves a gap.
    fn advance(&mut self, delta: Traversal) {
        if delta.end != TraversalEnd::Stable {
            self.note_write(LastWrite::DuringThisRun);
            self.skip_to(delta.version);
        } else if delta.version != self.version {
            self.note_write(LastWrite::BeforeThisRun);
            self.version = delta.version.or(self.version.take());
        }
    }
}

/// Returns how many pages a delta may take. If a full read is allowed and fits the budget, enough
/// is kept back for it.
fn spare_pages(ledger: &Ledger, may_read_all: bool) -> u64 {
    let budget_left = ledger.budget_left();
    let full_pages = ledger.full_pages();
    let spare_pages = if may_read_all && full_pages <= budget_left {
        budget_left - full_pages
    } else {
        budget_left
    };
    spare_pages.max(1)
}
