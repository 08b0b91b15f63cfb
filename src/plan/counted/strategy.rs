//! Which repair comes next: guess by holder, list a group, or read everything.
//!
//! A guess is made only while listing the groups, or else everything, would still fit the budget.

use super::chain::{ALLOWANCE, Chain, RESERVE};
use super::group::{Count, Group, Need, Reason};
use super::ledger::Ledger;
use super::suspects::{Guesses, Suspects};
use crate::plan::ask::{Key, Limit};
use crate::plan::unsettled::Unsettled;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// Listings of one group in one run.
const TRIES: u32 = 3;
/// After this many listings in a row have moved, only single pages can still be stable.
const MOVES_IN_A_ROW: u32 = 4;

pub enum Repair {
    Ask(Vec<Key>, Limit),
    List(Vec<String>, Limit),
    ReadWhole,
}

/// What this run's repairs have tried so far.
#[derive(Default)]
pub struct Tried {
    pub suspects: Suspects,
    /// Listings of each group.
    pub tries: BTreeMap<String, u32>,
    /// The groups that cannot be listed by themselves, and why.
    pub given_up: BTreeMap<String, Unsettled>,
    pub may_ask: bool,
    pub may_read_whole: bool,
    pub asked: u64,
    pub pages_listed: u64,
    pub moves_in_a_row: u32,
    /// Since the last one that led to a guess.
    pub unhelpful_listings: u64,
    pub has_audited: bool,
    /// The version has moved, and neither the delta nor a count shows why.
    pub is_change_unexplained: bool,
    pub spent_before: u64,
}

#[derive(Clone, Copy)]
struct Candidate<'a> {
    name: &'a String,
    group: &'a Group,
    pages: u64,
    tries: u32,
}

struct Strategy<'a> {
    ledger: &'a Ledger,
    chain: &'a Chain,
    tried: &'a Tried,
    spent: u64,
    left: u64,
    full_pages: u64,
    /// The groups that are open or in doubt, but for those that upstream will not list.
    open: Vec<Candidate<'a>>,
    guesses: Guesses<'a>,
}

pub fn choose(ledger: &Ledger, chain: &Chain, state: &Tried) -> Option<Repair> {
    let open = ledger.groups().filter(|(_, group)| group.is_open() || group.needs_proof());
    let open = open.map(|(name, group)| Candidate {
        name,
        group,
        pages: ledger.pages(group),
        tries: state.tries.get(name).copied().unwrap_or(0),
    });
    let is_guessing = state.may_ask && state.suspects.patience() > 0;
    let strategy = Strategy {
        ledger,
        chain,
        tried: state,
        spent: ledger.budget().spent,
        // One request is kept for finding out whether a difference stands.
        left: chain.left(ledger).saturating_sub(1),
        full_pages: ledger.full_pages(),
        open: open.filter(|candidate| !state.given_up.contains_key(candidate.name)).collect(),
        guesses: if is_guessing { state.suspects.guesses(ledger) } else { Guesses::default() },
    };
    let piece = strategy
        .guess()
        .or_else(|| strategy.confirm())
        .or_else(|| strategy.list_differing())
        .or_else(|| strategy.audit())
        .or_else(|| strategy.prove())
        .or_else(|| strategy.finish_audit());
    if strategy.prefers_whole_to(piece.as_ref()) { Some(Repair::ReadWhole) } else { piece }
}

impl Candidate<'_> {
    fn is_required(&self) -> bool {
        matches!(self.group.need, Need::Removals | Need::Listing) || self.group.needs_proof()
    }

    /// Whether only a listing can settle it.
    fn needs_listing(&self) -> bool {
        self.group.need == Need::Listing || self.group.needs_proof()
    }

    fn excess(&self) -> u64 {
        self.group.excess().max(0).cast_unsigned()
    }
}

impl<'a> Strategy<'a> {
    fn those(&self, test: impl Fn(&Candidate<'a>) -> bool) -> impl Iterator<Item = Candidate<'a>> {
        self.open.iter().copied().filter(move |candidate| test(candidate))
    }

    fn pages_of(&self, test: impl Fn(&Candidate<'a>) -> bool) -> u64 {
        self.those(test).map(|candidate| candidate.pages).sum()
    }

    fn may_read_whole(&self) -> bool {
        self.tried.may_read_whole
    }

    /// The group with the most rows too many, as it lacks the most holders.
    fn target(&self) -> Option<Candidate<'a>> {
        let differing = self.those(|candidate| candidate.group.need == Need::Removals && candidate.tries == 0);
        differing.min_by_key(|candidate| (Reverse(candidate.excess()), candidate.pages))
    }

    /// Whether the guesses have just as many rows in it as it has too many.
    fn is_reached(&self, candidate: &Candidate<'_>) -> bool {
        let holders = self.guesses.reach.get(candidate.name.as_str()).copied().unwrap_or(0);
        !candidate.needs_listing() && holders == candidate.group.excess()
    }

    /// The guesses that it would take if each were right.
    fn guesses_needed(&self) -> u64 {
        let reached = self.those(|candidate| self.guesses.reach.contains_key(candidate.name.as_str()));
        let needed = reached.map(|candidate| match candidate.group.need {
            Need::Removals => candidate.excess(),
            _ => u64::MAX,
        });
        needed.max().unwrap_or(0).min(self.guesses.holders.len() as u64)
    }

    /// Whether the guesses have been right so far, and the rest of them would fit.
    fn trusts_guesses(&self) -> bool {
        let suspects = &self.tried.suspects;
        let pages_each = self.ledger.pages_for(suspects.most_rows);
        let rest = || self.pages_of(|candidate| candidate.is_required() && !self.is_reached(candidate));
        let fits = || self.guesses.holders.len() as u64 * pages_each + rest() <= self.left.min(self.full_pages);
        suspects.are_all_retired() && fits()
    }

    fn prefers_whole_to(&self, piece: Option<&Repair>) -> bool {
        let (listing, full) = (self.pages_of(Candidate::is_required), self.full_pages);
        let is_wanted = if full > self.left {
            // Past the budget only to keep the promise that one quiet run converges, where a long
            // delta has used it up or a group has no count to plan by.
            let was_unforeseeable = (self.spent - self.tried.spent_before == 0 && self.spent > full / 4)
                || self.ledger.groups().any(|(_, group)| group.count == Count::Unknown);
            was_unforeseeable && !self.chain.has_seen_write && (listing > self.left || self.chain.needs_whole)
        } else {
            let unavoidable = self.pages_of(Candidate::needs_listing);
            let at_best = match (self.guesses_needed(), self.target()) {
                (0, Some(target)) => target.pages + target.excess(),
                (guesses, _) => guesses,
            };
            let next = match piece {
                Some(Repair::List(groups, _)) => self.pages_of(|candidate| groups.contains(candidate.name)),
                Some(_) => 0,
                None => self.left,
            };
            let is_last_chance = next + full > self.left && listing > self.left;
            self.chain.needs_whole
                || (self.ledger.doubts_all() && unavoidable >= full)
                || (listing > full && (unavoidable + at_best > full || is_last_chance))
        };
        is_wanted && self.may_read_whole() && !self.trusts_guesses()
    }

    fn guess(&self) -> Option<Repair> {
        let needed = self.guesses_needed();
        let saved = self.pages_of(|candidate| self.guesses.reach.contains_key(candidate.name.as_str()));
        let listing = self.pages_of(Candidate::is_required);
        let sure_way = if self.may_read_whole() { listing.min(self.full_pages) } else { listing };
        let spare = self.left.checked_sub(sure_way).filter(|_| !self.trusts_guesses()).unwrap_or(self.left);
        let batch = needed.min(self.tried.suspects.patience());
        (needed <= saved).then(|| self.ask(self.guesses.holders.iter().copied(), batch, spare))?
    }

    /// A listing that moved still lacked every dead row, and a holder's single page is always stable.
    fn confirm(&self) -> Option<Repair> {
        let state = self.tried;
        self.those(|candidate| candidate.group.is_open() && candidate.tries > 0).find_map(|candidate| {
            let holders = state.suspects.unconfirmed(candidate.name).filter(|_| state.may_ask);
            let is_few = holders.is_some_and(|holders| (1..=candidate.pages).contains(&(holders.len() as u64)));
            let again = || self.list_stably(candidate).filter(|_| !is_few);
            let most = if is_few { u64::MAX } else { ALLOWANCE.saturating_sub(state.asked) };
            again().or_else(|| self.ask(holders?.iter(), most, self.left))
        })
    }

    fn list_differing(&self) -> Option<Repair> {
        let is_new = |candidate: &Candidate<'_>| {
            matches!(candidate.group.need, Need::Removals | Need::Listing) && self.is_listable(candidate)
        };
        let mut cheapest: Vec<_> = self.those(is_new).collect();
        cheapest.sort_by_key(|candidate| (candidate.pages, Reverse(candidate.excess())));
        let first = match self.target().filter(is_new) {
            Some(target) if !self.may_find_holders_of(target, &cheapest) => target,
            _ => *cheapest.first()?,
        };
        Some(self.list(first, cheapest, Limit::NONE))
    }

    /// Whether small groups may well lack the holders that `target` does, for half of its price.
    fn may_find_holders_of(&self, target: Candidate<'_>, cheapest: &[Candidate<'_>]) -> bool {
        let mut spare = (target.pages / 2).saturating_sub(self.tried.pages_listed);
        let affordable = cheapest
            .iter()
            .take_while(|candidate| spare.checked_sub(candidate.pages).inspect(|rest| spare = *rest).is_some());
        affordable.map(Candidate::excess).sum::<u64>() >= target.excess()
    }

    /// One audit that is due is always made, and more within the allowance.
    fn audit(&self) -> Option<Repair> {
        let state = self.tried;
        let audits = || self.those(|candidate| matches!(candidate.group.need, Need::Audit(_)));
        let urgency = |candidate: &Candidate<'_>| candidate.group.urgency(candidate.pages).unwrap_or(0.0);
        let is_due = |candidate: &Candidate<'_>| urgency(candidate) >= 1.0;
        // Nearly every holder has a row in the largest, so it shows the most retirements.
        let moving = audits().filter(|candidate| candidate.group.need == Need::Audit(Reason::Writes));
        let largest = moving.max_by_key(|candidate| candidate.group.mirrored.rows).filter(is_due);
        let mut waiting: Vec<_> = audits().filter(|candidate| self.is_listable(candidate)).collect();
        waiting.sort_by(|a, b| urgency(b).total_cmp(&urgency(a)).then(a.pages.cmp(&b.pages)));
        let is_wanted = |candidate: &Candidate<'_>| match candidate.group.need {
            _ if is_due(candidate) && !state.has_audited => true,
            _ if self.spent - state.spent_before + candidate.pages > ALLOWANCE => false,
            Need::Audit(Reason::StandingDifference) => is_due(candidate) || state.is_change_unexplained,
            Need::Audit(Reason::Writes) => is_due(candidate),
            _ => true,
        };
        let chosen = largest.into_iter().chain(waiting).find(|it| self.is_listable(it) && is_wanted(it))?;
        Some(self.list(chosen, [], Limit::NONE))
    }

    fn prove(&self) -> Option<Repair> {
        let mut doubtful: Vec<_> = self.those(|candidate| candidate.group.needs_proof()).collect();
        doubtful.sort_by_key(|candidate| (candidate.pages, Reverse(candidate.tries)));
        match *doubtful.first()? {
            first if first.pages == 1 && first.tries == 0 && self.left > 0 => {
                Some(self.list(first, doubtful, Limit::WHILE_STABLE))
            }
            _ => doubtful.into_iter().find_map(|candidate| self.list_stably(candidate)),
        }
    }

    /// A full read is there to catch what the counts do not show.
    fn finish_audit(&self) -> Option<Repair> {
        let state = self.tried;
        let spare = (ALLOWANCE + RESERVE).saturating_sub(self.spent).min(self.left);
        self.ask(state.suspects.left_from_audit().filter(|_| state.may_ask), u64::MAX, spare)
    }

    fn ask<'k>(&self, holders: impl Iterator<Item = &'k Key>, most: u64, spare: u64) -> Option<Repair> {
        let pages = self.ledger.pages_for(self.tried.suspects.most_rows);
        let holders: Vec<Key> = holders.take(most.min(spare / pages) as usize).cloned().collect();
        (!holders.is_empty()).then_some(Repair::Ask(holders, Limit { pages, ..Limit::WHILE_STABLE }))
    }

    /// Once two listings have moved and could not be confirmed, another would fare no better.
    fn is_listable(&self, candidate: &Candidate<'_>) -> bool {
        let unconfirmed = || self.those(|other| other.group.is_open() && other.tries > 0).count();
        candidate.tries == 0 && candidate.pages <= self.left && (candidate.pages == 1 || unconfirmed() < 2)
    }

    fn list_stably(&self, candidate: Candidate<'_>) -> Option<Repair> {
        let has_chance = candidate.tries < TRIES && self.tried.moves_in_a_row < MOVES_IN_A_ROW;
        let limit = Limit { is_serial: self.tried.moves_in_a_row > 0, ..Limit::WHILE_STABLE };
        (has_chance && candidate.pages <= self.left).then(|| self.list(candidate, [], limit))
    }

    /// Longer listings go one at a time, as side by side one write would spoil them all. Single
    /// pages go together, and more of them the less each has led to a guess.
    fn list(&self, first: Candidate<'_>, others: impl IntoIterator<Item = Candidate<'a>>, limit: Limit) -> Repair {
        let can_finish = self.pages_of(Candidate::is_required) <= self.left || !self.may_read_whole();
        let spare = if can_finish { self.left } else { self.left.saturating_sub(self.full_pages) };
        let more = if first.pages == 1 { self.tried.unhelpful_listings.min(spare.saturating_sub(1)) } else { 0 };
        let others =
            others.into_iter().filter(|other| other.pages == 1 && other.tries == 0 && other.name != first.name);
        let names = std::iter::once(first.name).chain(others.take(more as usize).map(|other| other.name));
        let pages = if more > 0 { 2 } else { self.left };
        Repair::List(
            names.cloned().collect(),
            Limit { pages, pages_if_moved: limit.pages_if_moved.min(pages), ..limit },
        )
    }
}
