//! The deltas of a counted endpoint, which keep the mirror a superset of upstream.
//!
//! Apple does not say whether a revoked assignment is left out of a delta or comes back looking
//! live. Either way, after a stable full read and an unbroken chain of stable deltas the mirror has
//! every live row and perhaps some dead ones, so a group whose count matches is exact.
//!
//! Counts are read *before* the delta. A row that is added in between then looks like one too many,
//! and can never cancel out a dead one. A delta that moved leaves a gap in the chain. Later deltas
//! go on from its version, so they stay short, and the gap is read again when upstream is quiet.

use super::{
    ALLOWANCE, By, Comparison, Counts, CountsFrom, End, Limit, Listed, Mode, ParentRun, Plan, Search, Selection,
};
use super::{Step, Then, full, repair, suspects};

/// Kept back for the single requests that may follow a long listing.
pub const RESERVE: u64 = 3;

#[derive(Default)]
pub struct State {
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
    /// The version of the first page of a whole traversal that moved.
    audited_from: Option<String>,
    /// Where the checkpoint is left, in place of the last delta's version.
    pub ends_at: Option<String>,
    /// A delta has written rows beside this stable full read, which leaves them alone.
    pub is_overtaken: bool,
    has_recounted: bool,
    after_counts: Option<Then<Comparison>>,
}

pub fn begin(plan: &mut Plan) -> Step {
    read_counts(plan, CountsFrom::Upstream, |plan, comparison| {
        plan.ledger.update(comparison);
        read_latest(plan)
    })
}

/// A whole traversal that moved adds and updates, and the rows that it lacked are merely suspects.
pub fn audit(plan: &mut Plan, listed: Listed, is_overtaken: bool) -> Step {
    (plan.chain.has_moved_on, plan.chain.has_seen_write) = (true, true);
    plan.checkpoint.full_pages = listed.requests.cast_signed();
    plan.chain.ends_at = listed.version.clone().filter(|_| plan.mode == Mode::Full && !is_overtaken);
    plan.chain.audited_from = listed.version.clone();
    if plan.checkpoint.version.is_none() || listed.version.is_none() {
        lose_chain(plan);
        plan.checkpoint.version = listed.version;
    }
    Step::FindUnseen(Search { within: None, by: By::Holder, most: suspects::MOST }, |plan, unseen| {
        plan.repair.suspects.note_audit(unseen);
        if plan.options.parent == ParentRun::Settled {
            // Its counts are from before the write.
            plan.options.parent = ParentRun::Absent;
        }
        begin(plan)
    })
}

/// Then compares.
pub fn read_counts(plan: &mut Plan, otherwise: CountsFrom, then: Then<Comparison>) -> Step {
    let from = match plan.options.parent {
        ParentRun::Failed => return Step::Compare(then),
        ParentRun::Settled => CountsFrom::ParentTable,
        ParentRun::Absent => otherwise,
    };
    plan.chain.after_counts = Some(then);
    Step::ReadCounts(from, |plan, counts| {
        plan.ledger.set_counts(counts);
        Step::Compare(plan.chain.after_counts.take().unwrap_or(weigh))
    })
}

fn read_latest(plan: &mut Plan) -> Step {
    let Some(since) = plan.checkpoint.version.clone() else {
        return if plan.full.has_read() { Step::Compare(weigh) } else { full::fall_back(plan) };
    };
    // Past this, a delta that turns out to need every repair would break the budget. One that the
    // counts show to be nothing but growth needs none.
    let spare = spare_beside_whole(plan).unwrap_or(plan.left());
    let growth = plan.ledger.growth_pages(spare).min(plan.left());
    let pages = if plan.options.may_read_whole { spare.max(growth).max(1) } else { u64::MAX };
    Step::List(
        Selection::Since(since),
        Limit { pages, pages_if_moved: plan.left().min(pages), ..Limit::NONE },
        latest_read,
    )
}

fn latest_read(plan: &mut Plan, listed: Listed) -> Step {
    plan.spend(&listed);
    match (listed.end, plan.chain.audited_from.clone()) {
        (End::Refused, None) => full::fall_back(plan),
        (End::TooLong, None) => Step::Discard(|plan, ()| {
            let pages_if_moved = plan.left().saturating_sub(RESERVE).max(plan.full_pages());
            Step::List(Selection::All, Limit { pages_if_moved, ..Limit::NONE }, whole_read)
        }),
        (End::Refused, audited_from) => {
            lose_chain(plan);
            plan.checkpoint.version = audited_from;
            Step::Compare(weigh)
        }
        (End::TooLong, audited_from) => {
            skip_to(plan, audited_from);
            plan.chain.needs_whole = true;
            Step::Discard(|_, ()| Step::Compare(weigh))
        }
        (end, _) => {
            let is_worth_trying = end == End::Stable || listed.requests <= ALLOWANCE;
            advance(plan, listed);
            match plan.checkpoint.unproved_since.clone().filter(|_| is_worth_trying && plan.left() > RESERVE) {
                Some(since) => {
                    let pages = spare_beside_whole(plan).unwrap_or(plan.left() - RESERVE).max(1);
                    Step::List(Selection::Since(since), Limit { pages, ..Limit::WHILE_STABLE }, gap_read)
                }
                None => Step::Compare(weigh),
            }
        }
    }
}

/// In place of a delta that is too long, as after a purge whose revocations look live.
fn whole_read(plan: &mut Plan, listed: Listed) -> Step {
    if listed.end == End::Stable {
        return repair::whole_read(plan, listed);
    }
    plan.spend(&listed);
    skip_to(plan, listed.version.clone());
    audit(plan, listed, false)
}

fn gap_read(plan: &mut Plan, listed: Listed) -> Step {
    plan.spend(&listed);
    match listed.end {
        End::Stable => {
            (plan.checkpoint.unproved_since, plan.chain.has_moved_on) = (None, true);
            plan.chain.has_seen_write |= listed.version != plan.checkpoint.version;
            advance(plan, listed);
            return Step::Compare(weigh);
        }
        End::Refused => {
            lose_chain(plan);
            return Step::Compare(weigh);
        }
        End::TooLong => plan.chain.needs_whole = true,
        End::Moved | End::Unproven | End::Short | End::Abandoned => plan.chain.has_seen_write = true,
    }
    // It may have rows that look live and that an earlier run has already found dead.
    Step::Discard(|_, ()| Step::Compare(weigh))
}

/// Where new rows could explain a difference, reads the counts and then a delta once more. If that
/// delta is empty, both are of one moment.
fn weigh(plan: &mut Plan, comparison: Comparison) -> Step {
    plan.ledger.update(comparison);
    let may_be_stale = plan.chain.has_seen_write || plan.ledger.has_difference_within_gains();
    if !may_be_stale || plan.left() == 0 || plan.chain.has_recounted || plan.ledger.counts().is_none() {
        return repair::begin(plan);
    }
    plan.chain.has_recounted = true;
    Step::ReadCounts(CountsFrom::UpstreamIfItAnswers, catch_up)
}

fn catch_up(plan: &mut Plan, counts: Option<Counts>) -> Step {
    plan.ledger.set_counts(counts);
    let Some(since) = plan.checkpoint.version.clone() else { return repair::begin(plan) };
    Step::List(Selection::Since(since), Limit::at_most(1), |plan, listed| {
        plan.spend(&listed);
        plan.chain.is_busy = listed.end != End::Stable || listed.version != plan.checkpoint.version;
        plan.chain.has_seen_write |= plan.chain.is_busy;
        if listed.end.is_whole() {
            advance(plan, listed);
        }
        Step::Compare(weigh)
    })
}

/// What may be spent and still leave enough to read everything. `None` if that is not to be had.
fn spare_beside_whole(plan: &Plan) -> Option<u64> {
    plan.left().checked_sub(plan.full_pages() + RESERVE).filter(|_| plan.options.may_read_whole)
}

fn advance(plan: &mut Plan, listed: Listed) {
    plan.chain.has_moved_on |= listed.version != plan.checkpoint.version;
    plan.chain.quiet_from = listed.version.clone();
    if listed.end == End::Stable {
        plan.checkpoint.version = listed.version.or(plan.checkpoint.version.take());
    } else {
        plan.chain.has_seen_write = true;
        skip_to(plan, listed.version);
    }
}

/// Moves the checkpoint on past changes that may not all have been seen.
fn skip_to(plan: &mut Plan, version: Option<String>) {
    let from = plan.checkpoint.version.clone();
    plan.checkpoint.version = version.or(from.clone());
    plan.checkpoint.unproved_since = plan.checkpoint.unproved_since.take().or(from);
}

/// Any row may be missing, and no count would show it: the usual damage is one stale row and one
/// missed row in the same group.
fn lose_chain(plan: &mut Plan) {
    plan.checkpoint.unproved_since = None;
    plan.ledger.doubt_all();
}
