//! Every decision of a run: what to ask next, which rows are proved gone, and whether the endpoint
//! is settled. It does no I/O and has no clock. It names a [`Step`], and is told what came of it.
//!
//! A page index is an offset into changing data, so a removal on an earlier page slides an
//! unchanged row out of sight, and no later delta brings it back. The rule that follows is that a
//! row is removed only on the word of a *stable* listing that should have held it. Anything less
//! may add and update, and may suggest what to ask.

mod ask;
mod chain;
mod corrections;
mod delta;
mod full;
mod group;
mod guard;
mod ledger;
mod lookup;
mod options;
mod repair;
#[cfg(test)]
mod simulation;
mod step;
mod strategy;
mod suspects;
mod unsettled;
mod verdict;

pub use ask::*;
pub use options::*;
pub use step::decide;
pub use unsettled::Unsettled;
pub use verdict::*;

use ledger::Ledger;
use step::{Step, Then};

/// What a run may spend on looking further, where no count says that a row is wrong.
const ALLOWANCE: u64 = 24;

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
