//! The deltas of a counted endpoint, which keep the mirror a superset of upstream.
//!
//! Apple does not say whether a revoked assignment is left out of a delta or comes back looking
//! live. Either way, after a stable full read and an unbroken chain of stable deltas the mirror has
//! every live row and perhaps some dead ones, so a group whose count matches is exact.
//!
//! Counts are read *before* the delta. A row that is added in between then looks like one too many,
//! and can never cancel out a dead one. A delta that moved leaves a gap in the chain. Later deltas
//! go on from its version, so they stay short, and the gap is read again when upstream is quiet.

use super::ledger::Ledger;
use crate::plan::ask::{CountsFrom, End, Limit, Listed, Run, Selection};
use crate::plan::verdict::Checkpoint;

/// What a run may spend on looking further, where no count says that a row is wrong.
pub const ALLOWANCE: u64 = 24;
/// Kept back for the single requests that may follow a long listing.
pub const RESERVE: u64 = 3;

#[derive(Default)]
pub struct Chain {
    /// Where the next delta starts.
    pub version: Option<String>,
    /// Where the gap begins, if there is one.
    pub unproved_since: Option<String>,
    /// Upstream has been written to since the last run.
    pub has_moved_on: bool,
    /// It has been written to during this one.
    pub has_seen_write: bool,
    /// It still is.
    pub is_busy: bool,
    /// Reading everything is the only way, or the cheapest, to close the gap.
    pub needs_whole: bool,
    /// While upstream stays at this version, every later listing and count is of one moment.
    pub quiet_from: Option<String>,
}

pub enum Followed {
    ToTheEnd,
    /// There is no version, or upstream no longer takes it.
    Refused,
    /// The delta would leave too little of the budget for repairs.
    TooLong,
}

impl Chain {
    pub fn from(stored: &Checkpoint) -> Self {
        Self { version: stored.version.clone(), unproved_since: stored.unproved_since.clone(), ..Self::default() }
    }

    pub fn left(&self, ledger: &Ledger) -> u64 {
        // While upstream changes, so does what a listing costs, and pages may be in flight when it is given up.
        let margin = if self.has_seen_write { 4 } else { 0 };
        ledger.budget().left(ledger.full_pages()).saturating_sub(margin)
    }

    /// Reads the latest delta, and then the gap if there is one.
    pub async fn follow<R: Run>(
        &mut self,
        run: &mut R,
        ledger: &mut Ledger,
        may_read_whole: bool,
    ) -> Result<Followed, R::Error> {
        let Some(since) = self.version.clone() else { return Ok(Followed::Refused) };
        // Past this, a delta that turns out to need every repair would break the budget. One that the
        // counts show to be nothing but growth needs none.
        let left = self.left(ledger);
        let spare = self.spare_beside_whole(ledger, may_read_whole).unwrap_or(left);
        let pages = if may_read_whole { spare.max(ledger.growth_pages(spare).min(left)).max(1) } else { u64::MAX };
        let limit = Limit { pages, pages_if_moved: left.min(pages), ..Limit::NONE };
        let delta = run.list(Selection::Since(since), limit).await?;
        ledger.spend(&delta);
        match delta.end {
            End::Refused => return Ok(Followed::Refused),
            End::TooLong => {
                run.discard().await?;
                return Ok(Followed::TooLong);
            }
            _ => self.advance(&delta),
        }
        if (delta.end == End::Stable || delta.requests <= ALLOWANCE) && self.left(ledger) > RESERVE {
            self.close_gap(run, ledger, may_read_whole).await?;
        }
        Ok(Followed::ToTheEnd)
    }

    async fn close_gap<R: Run>(
        &mut self,
        run: &mut R,
        ledger: &mut Ledger,
        may_read_whole: bool,
    ) -> Result<(), R::Error> {
        let Some(since) = self.unproved_since.clone() else { return Ok(()) };
        let pages = self.spare_beside_whole(ledger, may_read_whole).unwrap_or(self.left(ledger) - RESERVE).max(1);
        let gap = run.list(Selection::Since(since), Limit { pages, ..Limit::WHILE_STABLE }).await?;
        ledger.spend(&gap);
        match gap.end {
            End::Stable => {
                (self.unproved_since, self.has_moved_on) = (None, true);
                self.has_seen_write |= gap.version != self.version;
                self.advance(&gap);
                return Ok(());
            }
            End::Refused => {
                self.lose(ledger);
                return Ok(());
            }
            End::TooLong => self.needs_whole = true,
            End::Moved | End::Unproven | End::Short | End::Abandoned => self.has_seen_write = true,
        }
        // It may have rows that look live and that an earlier run has already found dead.
        run.discard().await
    }

    /// Where new rows could explain a difference, reads the counts and then a delta once more. If that
    /// delta is empty, both are of one moment.
    pub async fn recount_if_stale<R: Run>(&mut self, run: &mut R, ledger: &mut Ledger) -> Result<(), R::Error> {
        let may_be_stale = self.has_seen_write || ledger.has_difference_within_gains();
        if !may_be_stale || self.left(ledger) == 0 || ledger.counts().is_none() {
            return Ok(());
        }
        ledger.set_counts(run.read_counts(CountsFrom::UpstreamIfItAnswers).await?);
        let Some(since) = self.version.clone() else { return Ok(()) };
        let delta = run.list(Selection::Since(since), Limit::at_most(1)).await?;
        ledger.spend(&delta);
        self.is_busy = delta.end != End::Stable || delta.version != self.version;
        self.has_seen_write |= self.is_busy;
        if delta.end.is_whole() {
            self.advance(&delta);
        }
        ledger.update(run.compare().await?);
        Ok(())
    }

    /// Moves on past changes that may not all have been seen.
    pub fn skip_to(&mut self, version: Option<String>) {
        let from = self.version.clone();
        self.version = version.or(from.clone());
        self.unproved_since = self.unproved_since.take().or(from);
    }

    /// Any row may be missing, and no count would show it: the usual damage is one stale row and one
    /// missed row in the same group.
    pub fn lose(&mut self, ledger: &mut Ledger) {
        self.unproved_since = None;
        ledger.doubt_all();
    }

    /// What may be spent and still leave enough to read everything. `None` if that is not to be had.
    fn spare_beside_whole(&self, ledger: &Ledger, may_read_whole: bool) -> Option<u64> {
        self.left(ledger).checked_sub(ledger.full_pages() + RESERVE).filter(|_| may_read_whole)
    }

    fn advance(&mut self, delta: &Listed) {
        self.has_moved_on |= delta.version != self.version;
        self.quiet_from = delta.version.clone();
        if delta.end == End::Stable {
            self.version = delta.version.clone().or(self.version.take());
        } else {
            self.has_seen_write = true;
            self.skip_to(delta.version.clone());
        }
    }
}
