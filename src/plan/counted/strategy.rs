//! Which repair comes next: ask after holders, list groups, or read everything.
//!
//! Listing the groups that differ, or else everything, is sure to settle a quiet upstream. Anything
//! cheaper is tried only while that would still fit the budget. `simulation/rules.rs` has a history
//! for each rule, which shows what it saves.

use super::chain::{Chain, Link};
use super::group::{Count, Group, Need, Writes};
use super::ledger::Ledger;
use super::suspects::Suspects;
use crate::plan::ask::{Key, Limit};
use crate::plan::unsettled::Unsettled;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

/// What a run may spend on looking further, where no count says that a row is wrong: about one of a school's largest apps.
const ALLOWANCE: u64 = 24;
/// After so many listings in a row have moved, only single pages are still tried for a proof.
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
    pub listed: BTreeSet<String>,
    /// The groups that cannot be listed by themselves, and why.
    pub given_up: BTreeMap<String, Unsettled>,
    pub moves_in_a_row: u32,
    pub has_audited: bool,
    pub may_read_whole: bool,
    pub spent_on_deltas: u64,
}

/// A group that is open or in doubt, and what listing it would cost.
#[derive(Clone, Copy)]
struct Candidate<'a> {
    name: &'a String,
    group: &'a Group,
    pages: u64,
    /// How many of the leads have a row in it.
    leads: i64,
}

struct Strategy<'a> {
    ledger: &'a Ledger,
    tried: &'a Tried,
    left: u64,
    full_pages: u64,
    open: Vec<Candidate<'a>>,
    /// The suspects that have a row in an open group.
    leads: Vec<&'a Key>,
}

pub fn choose(ledger: &Ledger, chain: &Chain, tried: &Tried) -> Option<Repair> {
    let strategy = Strategy::new(ledger, tried);
    let piece = strategy
        .guess_by_holder()
        .or_else(|| strategy.confirm_moved_listing())
        .or_else(|| strategy.list_differing())
        .or_else(|| strategy.audit())
        .or_else(|| strategy.prove_doubtful())
        .or_else(|| strategy.confirm_moved_full_read());
    if strategy.prefers_whole_to(piece.as_ref(), chain) {
        Some(Repair::ReadWhole)
    } else {
        piece
    }
}

impl Candidate<'_> {
    /// Whether the run cannot settle without repairing it.
    fn is_required(&self) -> bool {
        self.group.need == Need::Removals || self.needs_listing()
    }

    /// Whether only a listing can settle it.
    fn needs_listing(&self) -> bool {
        self.group.need == Need::Listing || self.group.needs_proof()
    }
}

impl<'a> Strategy<'a> {
    fn new(ledger: &'a Ledger, tried: &'a Tried) -> Self {
        let may_have_dead_rows = |name: &&String| {
            ledger
                .groups
                .get(*name)
                .is_some_and(|it| matches!(it.need, Need::Removals | Need::Audit(_)))
        };
        let (mut leads, mut leads_in) = (Vec::new(), BTreeMap::<&String, i64>::new());
        for (holder, groups) in tried
            .suspects
            .leads
            .iter()
            .filter(|_| tried.suspects.patience > 0)
        {
            let open: Vec<_> = groups.iter().filter(may_have_dead_rows).collect();
            leads.extend((!open.is_empty()).then_some(holder));
            open.into_iter()
                .for_each(|name| *leads_in.entry(name).or_default() += 1);
        }
        let open = (ledger.groups.iter())
            .filter(|(name, group)| {
                (group.is_open() || group.needs_proof()) && !tried.given_up.contains_key(*name)
            })
            .map(|(name, group)| Candidate {
                name,
                group,
                pages: ledger.pages(group),
                leads: leads_in.get(name).copied().unwrap_or(0),
            });
        Self {
            ledger,
            tried,
            left: ledger.left(),
            full_pages: ledger.full_pages(),
            open: open.collect(),
            leads,
        }
    }

    /// One request for a retired device saves listing each of its apps. No guess is made where listing them is cheaper.
    fn guess_by_holder(&self) -> Option<Repair> {
        let (needed, by_groups) = (self.guesses_needed(), self.pages_of(Candidate::is_required));
        if needed > self.pages_of(|candidate| candidate.leads > 0) {
            return None;
        }
        let sure_way = if self.tried.may_read_whole {
            by_groups.min(self.full_pages)
        } else {
            by_groups
        };
        let spare = self
            .left
            .checked_sub(sure_way)
            .filter(|_| !self.trusts_guesses())
            .unwrap_or(self.left);
        self.ask(
            self.leads.iter().copied(),
            needed.min(self.tried.suspects.patience),
            spare,
        )
    }

    /// A listing that moved still lacked every dead row, and a holder's single page is always stable.
    /// So removals go on however busy upstream is.
    fn confirm_moved_listing(&self) -> Option<Repair> {
        let suspects = &self.tried.suspects;
        let most = ALLOWANCE.saturating_sub(suspects.asked());
        let mut open = self
            .open
            .iter()
            .filter(|candidate| candidate.group.is_open());
        open.find_map(|candidate| self.ask(suspects.unconfirmed(candidate.name), most, self.left))
    }

    /// First the group with the most rows too many, as its listing gives the most leads.
    fn list_differing(&self) -> Option<Repair> {
        let mut differing = self
            .unlisted(|candidate| matches!(candidate.group.need, Need::Removals | Need::Listing));
        differing
            .sort_by_key(|candidate| (Reverse(candidate.group.excess().max(0)), candidate.pages));
        self.list(&differing, Limit::NONE)
    }

    /// One audit that is due is always made, and more within the allowance. Of those equally overdue
    /// the largest goes first, as nearly every holder has a row in it.
    fn audit(&self) -> Option<Repair> {
        let spent = self.ledger.spent() - self.tried.spent_on_deltas;
        let overdue_by =
            |candidate: &Candidate<'_>| candidate.group.audit_overdue_by(candidate.pages);
        let is_allowed = |candidate: &Candidate<'_>| {
            !self.tried.has_audited || spent + candidate.pages <= ALLOWANCE
        };
        let due =
            self.unlisted(|candidate| overdue_by(candidate).is_some() && is_allowed(candidate));
        self.list(
            &[due
                .into_iter()
                .max_by_key(|it| (overdue_by(it), it.pages))?],
            Limit::NONE,
        )
    }

    /// Only a stable listing proves a group in doubt, so the shortest go first.
    fn prove_doubtful(&self) -> Option<Repair> {
        let moves = self.tried.moves_in_a_row;
        let has_chance = |it: &Candidate<'_>| {
            moves < MOVES_IN_A_ROW || (it.pages == 1 && !self.tried.listed.contains(it.name))
        };
        let mut doubtful: Vec<_> = self
            .open
            .iter()
            .copied()
            .filter(|it| it.group.needs_proof() && has_chance(it))
            .collect();
        doubtful.sort_by_key(|candidate| candidate.pages);
        self.list(
            &doubtful,
            Limit {
                is_serial: moves > 0,
                ..Limit::WHILE_STABLE
            },
        )
    }

    /// A full read is there to catch what the counts do not show, also on a night when it moves.
    fn confirm_moved_full_read(&self) -> Option<Repair> {
        let spare = ALLOWANCE.saturating_sub(self.ledger.spent() - self.tried.spent_on_deltas);
        self.ask(
            self.tried.suspects.left_from_full_read(),
            u64::MAX,
            spare.min(self.left),
        )
    }

    fn prefers_whole_to(&self, piece: Option<&Repair>, chain: &Chain) -> bool {
        if !self.tried.may_read_whole || self.trusts_guesses() {
            return false;
        }
        let is_only_way = matches!(chain.link, Link::LongGap(_)) || !self.tried.given_up.is_empty();
        let (by_groups, whole) = (self.pages_of(Candidate::is_required), self.full_pages);
        if whole > self.left {
            // Past the budget only so that one quiet run converges, where a long delta has used it up
            // or a group has no count to plan by.
            let is_used_up = self.ledger.spent() == self.tried.spent_on_deltas
                && self.ledger.spent() > whole / 4;
            let is_unplanned = self
                .ledger
                .groups
                .values()
                .any(|group| group.count == Count::Unknown);
            let is_quiet = chain.writes < Writes::DuringThisRun;
            return (is_used_up || is_unplanned)
                && is_quiet
                && (is_only_way || by_groups > self.left);
        }
        // With luck, a listing and a guess for each row that it lacks would do.
        let guesses = match (self.guesses_needed(), self.most_differing()) {
            (0, Some(target)) => target.pages + target.group.excess().cast_unsigned(),
            (guesses, _) => guesses,
        };
        let is_cheapest = self.pages_of(Candidate::needs_listing) + guesses > whole;
        let next = match piece {
            Some(Repair::List(groups, _)) => {
                self.pages_of(|candidate| groups.contains(candidate.name))
            }
            Some(_) => 0,
            None => self.left,
        };
        let is_last_chance = next + whole > self.left && by_groups > self.left;
        is_only_way || (by_groups > whole && (is_cheapest || is_last_chance))
    }

    /// Whether the guesses have been right so far, and the rest of them would fit. Then no room is
    /// kept for a sure way, which saves the full read when a year group leaves.
    fn trusts_guesses(&self) -> bool {
        let suspects = &self.tried.suspects;
        let is_explained = |candidate: &Candidate<'_>| {
            !candidate.needs_listing() && candidate.leads == candidate.group.excess()
        };
        let guesses = self.leads.len() as u64 * self.ledger.pages_for(suspects.most_rows);
        let rest =
            || self.pages_of(|candidate| candidate.is_required() && !is_explained(candidate));
        suspects.are_all_retired() && guesses + rest() <= self.left.min(self.full_pages)
    }

    /// The guesses that it would take if each were right.
    fn guesses_needed(&self) -> u64 {
        let needed = self
            .open
            .iter()
            .filter(|candidate| candidate.leads > 0)
            .map(|candidate| match candidate.group.need {
                Need::Removals => candidate.group.excess().cast_unsigned(),
                _ => u64::MAX,
            });
        needed.max().unwrap_or(0).min(self.leads.len() as u64)
    }

    fn most_differing(&self) -> Option<Candidate<'a>> {
        let differing = self.unlisted(|candidate| candidate.group.need == Need::Removals);
        differing
            .into_iter()
            .min_by_key(|candidate| (Reverse(candidate.group.excess()), candidate.pages))
    }

    fn unlisted(&self, test: impl Fn(&Candidate<'a>) -> bool) -> Vec<Candidate<'a>> {
        let is_listable = |candidate: &Candidate<'_>| {
            !self.tried.listed.contains(candidate.name) && candidate.pages <= self.left
        };
        self.open
            .iter()
            .copied()
            .filter(|candidate| is_listable(candidate) && test(candidate))
            .collect()
    }

    fn pages_of(&self, test: impl Fn(&Candidate<'a>) -> bool) -> u64 {
        self.open
            .iter()
            .filter(|candidate| test(candidate))
            .map(|candidate| candidate.pages)
            .sum()
    }

    fn ask<'k>(
        &self,
        holders: impl IntoIterator<Item = &'k Key>,
        most: u64,
        spare: u64,
    ) -> Option<Repair> {
        let pages = self.ledger.pages_for(self.tried.suspects.most_rows);
        let holders: Vec<Key> = holders
            .into_iter()
            .take(most.min(spare / pages) as usize)
            .cloned()
            .collect();
        (!holders.is_empty()).then_some(Repair::Ask(
            holders,
            Limit {
                pages,
                ..Limit::WHILE_STABLE
            },
        ))
    }

    /// Lists the first of `queue`. Longer listings go one at a time, as side by side one write would
    /// spoil them all. Single pages go together, twice as many each time, which saves rounds.
    fn list(&self, queue: &[Candidate<'_>], limit: Limit) -> Option<Repair> {
        let first = queue.first().filter(|first| first.pages <= self.left)?;
        let most = if first.pages == 1 {
            self.left.min(self.tried.listed.len() as u64 + 1)
        } else {
            1
        };
        let together = queue
            .iter()
            .filter(|other| other.pages == first.pages)
            .take(most as usize);
        let names: Vec<String> = together.map(|candidate| candidate.name.clone()).collect();
        let pages = if names.len() > 1 { 2 } else { self.left };
        Some(Repair::List(
            names,
            Limit {
                pages,
                pages_if_moved: limit.pages_if_moved.min(pages),
                ..limit
            },
        ))
    }
}
