//! The ways in which an endpoint is kept up to date.

/// Whether a run reads only the changes or everything.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Mode {
    Delta,
    Full,
}

/// How changes are found between full runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SyncMethod {
    /// There is no delta, so every run reads everything.
    Whole,
    /// A delta adds and updates rows. Only a full read finds the rows that have vanished.
    Upserts,
    /// A delta does not show removals, but the parent endpoint counts each group's rows.
    Counted,
    /// A delta names the groups that changed, and each of them is then replaced as a set.
    Sets,
    /// There is no listing. The records are looked up by the parent endpoint's ids.
    Lookup,
    /// There is a listing for each row of the parent endpoint.
    Children,
}

impl SyncMethod {
    /// A full read of children also does the work of a delta, so the two never run concurrently.
    pub fn has_one_run_at_a_time(self) -> bool {
        self == Self::Children
    }

    /// Returns whether the next run can be a delta.
    ///
    /// An unsettled endpoint is read in full until it settles, unless it is counted or has a
    /// listing for each parent, as those can be repaired in parts. A held removal also needs a full
    /// read, because a delta would not see it and would leave it behind.
    pub fn allows_delta(self, has_version: bool, is_settled: bool, is_held: bool) -> bool {
        if !has_version || is_held {
            return false;
        }
        match self {
            Self::Whole => false,
            Self::Counted | Self::Children => true,
            Self::Upserts | Self::Sets | Self::Lookup => is_settled,
        }
    }
}
