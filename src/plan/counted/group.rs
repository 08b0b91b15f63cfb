//! One group's rows beside upstream's count of them, and what that calls for.

use crate::plan::verdict::{GroupCount, Trust};

/// A count that no listing could have, so that sums of counts stay in range.
const LARGEST_COUNT: i64 = 1 << 40;
/// A group whose count keeps moving is listed in every third run, and not in each of a rollout's.
const RUNS_BETWEEN_AUDITS: u64 = 3;
/// A large one more rarely, so that its audits cost no more than this on average.
const AUDIT_PAGES_A_RUN: u64 = 7;
/// A count that stays off is checked after 1, 2, 4… up to 64 runs, and not in each for ever.
const MOST_DOUBLINGS: i32 = 6;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Count {
    Is(i64),
    /// The parent does not list the group.
    Unlisted,
    /// It lists the group without a count, or could not be read.
    #[default]
    Unknown,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Need {
    #[default]
    Nothing,
    /// It has too many rows, until the count matches.
    Removals,
    /// No count can vouch for it.
    Listing,
    /// An audit, when one is due.
    Audit(Reason),
    /// It has been listed, and each row that the listing lacked is accounted for.
    Met,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// The writes that are going on explain its difference, and could hide a revocation.
    Writes,
    /// Its count is known to be off, and could have caught up while a row died.
    StandingDifference,
    /// Its count differs, but listings of other groups have shown the counts to be wrong.
    CountsDisagree,
}

#[derive(Debug, Clone, Default)]
pub struct Group {
    pub mirrored: GroupCount,
    pub count: Count,
    pub need: Need,
    /// Before this run's deltas.
    pub rows_at_start: i64,
}

/// When upstream was last seen to be written to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Writes {
    #[default]
    BeforeLastRun,
    BeforeThisRun,
    DuringThisRun,
    /// Between two requests that were sent to find out.
    Ongoing,
}

impl Count {
    pub fn of(stated: Option<&Option<i64>>) -> Self {
        stated.map_or(Self::Unlisted, |count| {
            count.map_or(Self::Unknown, |count| {
                Self::Is(count.clamp(-LARGEST_COUNT, LARGEST_COUNT))
            })
        })
    }
}

impl Group {
    /// One that has left the parent is taken to have nothing, until a listing says otherwise.
    fn count(&self) -> Option<i64> {
        match self.count {
            Count::Is(count) => Some(count),
            Count::Unlisted if !self.is_known_to_be_uncounted() => Some(0),
            Count::Unlisted | Count::Unknown => None,
        }
    }

    fn is_known_to_be_uncounted(&self) -> bool {
        self.mirrored.trust.difference == 0 && self.mirrored.trust.checks > 0
    }

    fn difference(&self) -> Option<i64> {
        Some(self.count()? - self.mirrored.rows)
    }

    /// Rows too many, whether a known difference still stands or has healed. Below 0, too few.
    pub fn excess(&self) -> i64 {
        let known = self.mirrored.trust.difference;
        self.difference()
            .filter(|now| *now != known)
            .map_or(0, |now| (known - now).max(-now))
    }

    /// What a listing would have.
    pub fn expected_rows(&self) -> u64 {
        (self.mirrored.rows - self.excess()).max(0).cast_unsigned()
    }

    /// Whether the rows that it has too many could all be newer than its count.
    pub fn is_within_gains(&self) -> bool {
        (1..=self.mirrored.rows - self.rows_at_start).contains(&self.excess())
    }

    /// With no row on either side there is nothing to list, and the doubt waits for the first.
    pub fn needs_proof(&self) -> bool {
        self.mirrored.trust.is_doubtful && (self.mirrored.rows > 0 || self.count() != Some(0))
    }

    pub fn is_open(&self) -> bool {
        !matches!(self.need, Need::Nothing | Need::Met)
    }

    pub fn assess(&mut self, writes: Writes, has_counts: bool) {
        let (trust, has_rows) = (self.mirrored.trust, self.mirrored.rows > 0);
        let may_have_changed =
            has_rows && (writes > Writes::BeforeLastRun || trust.unverified_runs > 0);
        self.need = match (self.difference(), self.excess()) {
            _ if !has_counts => Need::Nothing,
            (None, _) if may_have_changed || (has_rows && !self.is_known_to_be_uncounted()) => {
                Need::Listing
            }
            (None | Some(0), 0) => Need::Nothing,
            (_, 0) if may_have_changed => Need::Audit(Reason::StandingDifference),
            (_, 0) => Need::Nothing,
            (_, 1..) if writes == Writes::Ongoing && self.is_within_gains() => {
                Need::Audit(Reason::Writes)
            }
            (_, 1..) => Need::Removals,
            // Too few rows, which a later delta will bring.
            _ if writes == Writes::Ongoing => Need::Audit(Reason::Writes),
            _ => Need::Listing,
        };
        if self.is_open() || (!has_counts && may_have_changed && trust.checks > 0) {
            self.mirrored.trust.unverified_runs = trust.unverified_runs.saturating_add(1);
        }
        self.recheck();
    }

    /// After rows have gone.
    pub fn recheck(&mut self) {
        let is_exact = self.difference() == Some(0) && self.excess() == 0;
        if is_exact
            && (self.count != Count::Unlisted || self.mirrored.rows == 0)
            && self.need != Need::Met
        {
            self.need = Need::Nothing;
            self.mirrored.trust = Trust {
                is_doubtful: self.mirrored.trust.is_doubtful,
                ..Trust::default()
            };
        } else if self.need == Need::Removals && self.excess() <= 0 {
            let is_known_to_be_off = self.mirrored.trust.difference != 0;
            self.need = if is_known_to_be_off {
                Need::Audit(Reason::StandingDifference)
            } else {
                Need::Nothing
            };
        }
    }

    /// For how many runs an audit has been due, if one is.
    pub fn audit_overdue_by(&self, pages: u64) -> Option<u64> {
        let trust = self.mirrored.trust;
        let runs_between = match self.need {
            Need::Audit(Reason::StandingDifference) => {
                1 << (trust.checks - 1).clamp(0, MOST_DOUBLINGS)
            }
            Need::Audit(_) => RUNS_BETWEEN_AUDITS.max(pages.div_ceil(AUDIT_PAGES_A_RUN)),
            _ => return None,
        };
        u64::from(trust.unverified_runs.cast_unsigned()).checked_sub(runs_between)
    }

    /// A listing has had every row of it.
    pub fn note_stable_listing(&mut self) {
        (self.need, self.mirrored.trust.is_doubtful) = (Need::Met, false);
    }

    /// Whether a listing has left a difference that was not known.
    pub fn has_new_difference(&self) -> bool {
        let is_new = |now| now != 0 && now != self.mirrored.trust.difference;
        self.need == Need::Met && self.difference().is_some_and(is_new)
    }

    /// A count and a listing from different moments differ too, and remembering that would hide a
    /// later revocation. So a new difference is kept only if they were `of_one_moment`.
    pub fn learn(&mut self, of_one_moment: bool) {
        if self.need != Need::Met {
            return;
        }
        let (now, has_rows, trust) = (
            self.difference(),
            self.mirrored.rows > 0,
            &mut self.mirrored.trust,
        );
        (trust.difference, trust.checks) = match (self.count, now) {
            (Count::Is(_), Some(0)) => (0, 0),
            (Count::Is(_), Some(now)) if now == trust.difference => {
                (now, trust.checks.saturating_add(1))
            }
            (Count::Is(_), Some(now)) if of_one_moment => (now, 1),
            (Count::Is(_), _) => (
                trust.difference,
                trust.checks.min(trust.difference.abs().signum() as i32),
            ),
            (Count::Unlisted, Some(_)) => (0, i32::from(has_rows && of_one_moment)),
            (Count::Unlisted | Count::Unknown, _) => (0, i32::from(has_rows)),
        };
        trust.unverified_runs = 0;
    }
}
