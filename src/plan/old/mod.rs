//! The planner as a chain of steps, kept only to be compared with.

mod chain;
mod corrections;
mod delta;
mod full;
mod group;
mod guard;
mod ledger;
mod lookup;
mod repair;
mod step;
mod strategy;
mod suspects;

use super::{ask::*, options::*, unsettled::*, verdict::*};
use ledger::Ledger;
pub use step::decide;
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
