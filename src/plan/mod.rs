//! Every decision of a run: what to ask next, which rows are proved gone, and whether the endpoint
//! is settled. It does no I/O and has no clock. It names a [`Step`], and is told what came of it.
//!
//! A page index is an offset into changing data, so a removal on an earlier page slides an
//! unchanged row out of sight, and no later delta brings it back. The rule that follows is that a
//! row is removed only on the word of a *stable* listing that should have held it. Anything less
//! may add and update, and may suggest what to ask.

mod chain;
mod corrections;
mod delta;
mod full;
mod group;
mod guard;
mod ledger;
mod lookup;
mod repair;
#[cfg(test)]
mod simulation;
mod step;
mod strategy;
mod suspects;
mod unsettled;

pub use group::{GroupCount, Trust};
pub use guard::RemovalGuard;
pub use step::*;
pub use unsettled::Unsettled;

use ledger::Ledger;

/// What a run may spend on looking further, where no count says that a row is wrong.
const ALLOWANCE: u64 = 24;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Mode {
    Delta,
    Full,
}

/// How changes are found between full runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Whole,
    Upserts,
    Counted,
    Sets,
    Lookup,
}

/// How the parent endpoint's run in the same batch ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ParentRun {
    /// Its table is as good as a fresh listing.
    Settled,
    Failed,
    /// There was none, or none to rely on.
    Absent,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Checkpoint {
    /// Where the next delta starts.
    pub version: Option<String>,
    /// A delta that moved may have missed any change since this older version.
    pub unproved_since: Option<String>,
    pub settled: bool,
    pub row_count: i64,
    pub full_pages: i64,
    /// Unknown until a listing has had two pages.
    pub page_size: Option<i64>,
    pub counted_version: Option<String>,
}

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub method: Method,
    pub mode: Mode,
    pub parent: ParentRun,
    pub guard: Option<RemovalGuard>,
    /// Whether a delta may read everything where that is the cheapest repair.
    pub may_read_whole: bool,
    /// Whether new rows call for a second look, as absent ones do, where no version tells of movement.
    pub needs_second_look: bool,
}

pub struct Plan {
    options: Options,
    /// A delta becomes a full run by reading everything.
    mode: Mode,
    /// The stored one, until the run moves it on.
    checkpoint: Checkpoint,
    unsettled: Option<Unsettled>,
    /// Requests for the endpoint's own listings.
    spent: u64,
    full: full::State,
    delta: delta::State,
    lookup: lookup::State,
    chain: chain::State,
    repair: repair::State,
    corrections: corrections::State,
    removal: guard::Removal,
    ledger: Ledger,
}

impl Method {
    /// Only a counted endpoint can be repaired in pieces. Any other is read whole until it settles.
    /// A held removal must be looked at again, not left behind by a delta that cannot see it.
    pub fn allows_delta(self, has_version: bool, is_settled: bool, is_held: bool) -> bool {
        has_version
            && !is_held
            && match self {
                Self::Whole => false,
                Self::Counted => true,
                Self::Upserts | Self::Sets | Self::Lookup => is_settled,
            }
    }
}

impl Plan {
    pub fn new(options: Options) -> Self {
        Self {
            options,
            mode: options.mode,
            checkpoint: Checkpoint::default(),
            unsettled: None,
            spent: 0,
            full: full::State::default(),
            delta: delta::State::default(),
            lookup: lookup::State::default(),
            chain: chain::State::default(),
            repair: repair::State::default(),
            corrections: corrections::State::default(),
            removal: guard::Removal::default(),
            ledger: Ledger::default(),
        }
    }

    pub fn first_step(&self) -> Step {
        match (self.options.method, self.mode) {
            (Method::Lookup, _) => lookup::begin(),
            (_, Mode::Delta) => delta::begin(),
            (_, Mode::Full) => full::begin(),
        }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    fn spend(&mut self, listed: &Listed) {
        self.spent += listed.requests;
        if let Some(size) = listed.page_size {
            self.checkpoint.page_size = Some(size.cast_signed());
            self.ledger.set_page_size(Some(size));
        }
    }

    fn take_over(&mut self, stored: Checkpoint) {
        self.checkpoint = Checkpoint { page_size: self.checkpoint.page_size.or(stored.page_size), ..stored };
        self.ledger.set_page_size(self.checkpoint.page_size.map(i64::cast_unsigned));
    }

    /// What reading everything would cost now.
    fn full_pages(&self) -> u64 {
        match self.options.method {
            Method::Counted => self.ledger.full_pages(),
            _ => self.checkpoint.full_pages.cast_unsigned(),
        }
    }

    /// What is left of the budget, which is a quarter more than a full read, and ten.
    fn left(&self) -> u64 {
        let pages = self.full_pages();
        // While upstream changes, so does what a listing costs, and pages may be in flight when it is given up.
        let margin = if self.chain.has_seen_write { 4 } else { 0 };
        (pages + pages / 4 + 10).saturating_sub(self.spent + margin)
    }
}
