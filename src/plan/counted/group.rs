//! Compares one group's mirrored rows with upstream's count, and decides what the group needs.
//!
//! An *audit* is a listing of a group that may have a dead row although no count says so. Audits
//! are spread over several runs, because most of them find nothing.

use crate::plan::comparison::{CountHistory, GroupCount};

/// Counts are clamped to this, which no listing could reach, so that their sums cannot overflow.
const MAX_COUNT: i64 = 1 << 40;
/// A group whose count keeps changing is audited this often, and not in every run of a rollout.
const RUNS_BETWEEN_AUDITS: u64 = 3;
/// A large group is audited more rarely, so that it costs at most this many pages a run on average.
const AUDIT_PAGES_PER_RUN: u64 = 7;
/// A count that stays wrong is audited after 1, 2, 4… runs. The interval stops growing at 64.
const MAX_DOUBLINGS: i32 = 6;

/// What the parent endpoint says about the number of rows in a group.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum UpstreamCount {
    Is(i64),
    /// The parent does not list the group.
    Unlisted,
    /// The parent lists the group without a count, or the counts could not be read.
    #[default]
    Unknown,
}

/// What this run still has to do for a group.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Need {
    #[default]
    Nothing,
    /// The group has too many rows. Dead rows must be found until the count matches.
    Removals,
    /// The group must be listed, because it has no count or has too few rows.
    Listing,
    /// The group must be listed when its next audit is due.
    Audit(AuditReason),
    /// The group has been listed, and each row that the listing lacked is accounted for.
    Done,
}

/// Why a group needs an audit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AuditReason {
    /// Ongoing writes explain the group's difference, but they could also hide a revocation.
    OngoingWrites,
    /// The count is known to be wrong. It could have been put right just as a row was removed,
    /// which would leave the difference unchanged.
    KnownDifference,
    /// The count differs, but listings of other groups have shown that the counts are wrong.
    CountsDisagree,
}

/// One group of a counted endpoint, such as the assignments of one app.
#[derive(Debug, Clone, Default)]
pub struct Group {
    /// The group's rows as they will be after the commit, given what is staged and proved so far.
    pub mirrored: GroupCount,
    pub count: UpstreamCount,
    pub need: Need,
    /// The number of mirrored rows before this run's deltas.
    pub rows_at_start: i64,
}

/// When upstream was last seen to change. The variants are ordered from oldest to most recent.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum LastWrite {
    /// Nothing has changed since the last run.
    #[default]
    BeforeLastRun,
    /// Upstream changed between the last run and this one.
    BeforeThisRun,
    DuringThisRun,
    /// Upstream changed again during the recount, so writes are probably still going on.
    Ongoing,
}

/// Whether the new differences between counts and listings are known to be errors in the counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NewDifferences {
    /// The counts and the listings describe the same moment.
    Confirmed,
    /// There is no new difference, or a write between a listing and a count may explain it.
    Unconfirmed,
}

impl UpstreamCount {
    /// Converts a group's entry in the parent's counts.
    pub fn of(stated: Option<&Option<i64>>) -> Self {
        match stated {
            None => Self::Unlisted,
            Some(None) => Self::Unknown,
            Some(&Some(count)) => Self::Is(count.clamp(-MAX_COUNT, MAX_COUNT)),
        }
    }
}

impl Group {
    /// Returns upstream's count. A group that the parent does not list is assumed to be empty,
    /// until a listing shows otherwise.
    fn count(&self) -> Option<i64> {
        match self.count {
            UpstreamCount::Is(count) => Some(count),
            UpstreamCount::Unlisted if !self.is_known_to_be_uncounted() => Some(0),
            UpstreamCount::Unlisted | UpstreamCount::Unknown => None,
        }
    }

    /// Returns whether an earlier listing found rows in this group although it had no count.
    fn is_known_to_be_uncounted(&self) -> bool {
        self.mirrored.history.difference == 0 && self.mirrored.history.checks > 0
    }

    /// Returns upstream's count minus the mirrored rows, if there is a count.
    fn difference(&self) -> Option<i64> {
        Some(self.count()? - self.mirrored.rows)
    }

    /// Returns how many rows the mirror has too many, or a negative number if it has too few.
    ///
    /// A count that is known to be wrong may still be wrong or may have been put right. If the
    /// difference has changed, this returns the larger of the two possible answers.
    pub fn excess(&self) -> i64 {
        let known = self.mirrored.history.difference;
        match self.difference() {
            Some(current) if current != known => (known - current).max(-current),
            _ => 0,
        }
    }

    /// Returns the number of rows that a listing of the group is expected to have.
    pub fn expected_rows(&self) -> u64 {
        (self.mirrored.rows - self.excess()).max(0).cast_unsigned()
    }

    /// Returns whether the group has too many rows, but no more than it gained in this run. The
    /// extra rows could then all be newer than the count.
    pub fn is_excess_within_gains(&self) -> bool {
        (1..=self.mirrored.rows - self.rows_at_start).contains(&self.excess())
    }

    /// Returns whether the group is doubtful, so that only a stable listing can settle it. If both
    /// the mirror and the count say that it is empty, the listing waits until it has a row.
    pub fn needs_stable_listing(&self) -> bool {
        self.mirrored.history.is_doubtful && (self.mirrored.rows > 0 || self.count() != Some(0))
    }

    /// Returns whether the group still needs a repair or an audit.
    pub fn is_open(&self) -> bool {
        !matches!(self.need, Need::Nothing | Need::Done)
    }

    /// Decides what the group needs, once the run's deltas have been read.
    pub fn assess(&mut self, last_write: LastWrite, has_counts: bool) {
        let history = self.mirrored.history;
        let has_rows = self.mirrored.rows > 0;
        let may_have_changed =
            has_rows && (last_write > LastWrite::BeforeLastRun || history.unverified_runs > 0);

        self.need = if has_counts {
            self.find_need(last_write, may_have_changed)
        } else {
            Need::Nothing
        };

        // A run without counts cannot check a group whose count is known to be wrong or absent.
        let has_missed_a_check = !has_counts && may_have_changed && history.checks > 0;
        if self.is_open() || has_missed_a_check {
            self.mirrored.history.unverified_runs = history.unverified_runs.saturating_add(1);
        }
        self.recheck();
    }

    fn find_need(&self, last_write: LastWrite, may_have_changed: bool) -> Need {
        let Some(difference) = self.difference() else {
            let is_newly_uncounted = self.mirrored.rows > 0 && !self.is_known_to_be_uncounted();
            return if may_have_changed || is_newly_uncounted {
                Need::Listing
            } else {
                Need::Nothing
            };
        };

        let are_writes_ongoing = last_write == LastWrite::Ongoing;
        match self.excess() {
            0 if difference != 0 && may_have_changed => Need::Audit(AuditReason::KnownDifference),
            0 => Need::Nothing,
            1.. if are_writes_ongoing && self.is_excess_within_gains() => {
                Need::Audit(AuditReason::OngoingWrites)
            }
            1.. => Need::Removals,
            // The mirror has too few rows, and a later delta will bring the rest.
            ..0 if are_writes_ongoing => Need::Audit(AuditReason::OngoingWrites),
            ..0 => Need::Listing,
        }
    }

    /// Lowers the group's need if its rows match its count, as they may after a removal.
    pub fn recheck(&mut self) {
        let is_exact = self.difference() == Some(0) && self.excess() == 0;
        let has_rows_but_no_parent =
            self.count == UpstreamCount::Unlisted && self.mirrored.rows != 0;
        if is_exact && !has_rows_but_no_parent && self.need != Need::Done {
            self.need = Need::Nothing;
            self.mirrored.history = CountHistory {
                is_doubtful: self.mirrored.history.is_doubtful,
                ..CountHistory::default()
            };
        } else if self.need == Need::Removals && self.excess() <= 0 {
            let is_known_to_be_off = self.mirrored.history.difference != 0;
            self.need = if is_known_to_be_off {
                Need::Audit(AuditReason::KnownDifference)
            } else {
                Need::Nothing
            };
        }
    }

    /// Returns for how many runs an audit has been due, or `None` if no audit is due. `pages` is
    /// the cost of listing the group.
    pub fn audit_overdue_by(&self, pages: u64) -> Option<u64> {
        let history = self.mirrored.history;
        let runs_between = match self.need {
            Need::Audit(AuditReason::KnownDifference) => {
                1 << (history.checks - 1).clamp(0, MAX_DOUBLINGS)
            }
            Need::Audit(_) => RUNS_BETWEEN_AUDITS.max(pages.div_ceil(AUDIT_PAGES_PER_RUN)),
            _ => return None,
        };
        u64::from(history.unverified_runs.cast_unsigned()).checked_sub(runs_between)
    }

    /// Records that a stable listing has had every row of the group.
    pub fn note_stable_listing(&mut self) {
        self.need = Need::Done;
        self.mirrored.history.is_doubtful = false;
    }

    /// Returns whether the group has been listed, and differs from its count by a new amount.
    pub fn has_new_difference(&self) -> bool {
        let is_new = |current| current != 0 && current != self.mirrored.history.difference;
        self.need == Need::Done && self.difference().is_some_and(is_new)
    }

    /// Records what this run's listing has shown about the group's count, for later runs.
    ///
    /// A count and a listing from different moments can differ although both are right. To remember
    /// that difference would hide a later revocation, so a new difference is kept only if it has
    /// been confirmed.
    pub fn learn(&mut self, differences: NewDifferences) {
        if self.need != Need::Done {
            return;
        }
        let is_confirmed = differences == NewDifferences::Confirmed;
        let has_rows = self.mirrored.rows > 0;
        let difference = self.difference();

        let history = &mut self.mirrored.history;
        match (self.count, difference) {
            (UpstreamCount::Is(_), Some(0)) => {
                history.difference = 0;
                history.checks = 0;
            }
            (UpstreamCount::Is(_), Some(current)) if current == history.difference => {
                history.checks = history.checks.saturating_add(1);
            }
            (UpstreamCount::Is(_), Some(current)) if is_confirmed => {
                history.difference = current;
                history.checks = 1;
            }
            // The known difference stays, but its audits return to the shortest interval.
            (UpstreamCount::Is(_), _) => {
                history.checks = history.checks.min(i32::from(history.difference != 0))
            }
            (UpstreamCount::Unlisted, Some(_)) => {
                history.difference = 0;
                history.checks = i32::from(has_rows && is_confirmed);
            }
            (UpstreamCount::Unlisted | UpstreamCount::Unknown, _) => {
                history.difference = 0;
                history.checks = i32::from(has_rows);
            }
        }
        history.unverified_runs = 0;
    }
}
