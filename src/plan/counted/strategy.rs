//! Chooses the next repair: to list some holders, to list some groups, or to read everything.
//!
//! If upstream is idle, two ways are sure to settle the endpoint: listing every group that differs,
//! and a full read. Anything cheaper is tried only while one of those would still fit the budget.
//! `simulation/rules.rs` has a test for each rule, which shows the requests that the rule saves.

use super::chain::{Chain, Continuity};
use super::group::{Group, LastWrite, Need, UpstreamCount};
use super::ledger::Ledger;
use super::suspects::Suspects;
use crate::plan::ask::TraversalLimit;
use crate::plan::scope::Key;
use crate::plan::unsettled::Unsettled;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

/// A run may spend this many requests on checks that no count calls for. That is about the cost of
/// listing one of a school's largest apps.
const CHECK_ALLOWANCE: u64 = 24;
/// After this many unstable listings in a row, a doubtful group is listed only if it fits one page.
const MAX_MOVES_IN_A_ROW: u32 = 4;

/// One step of a repair. The listings of one step are requested concurrently.
pub enum Repair {
    ListHolders(Vec<Key>, TraversalLimit),
    ListGroups(Vec<String>, TraversalLimit),
    ReadAll,
}

/// What this run's repairs have tried so far.
#[derive(Default)]
pub struct RepairState {
    pub suspects: Suspects,
    /// The groups whose listing has been requested.
    pub listed: BTreeSet<String>,
    /// The groups that cannot be listed by themselves, each with the reason.
    pub unlistable: BTreeMap<String, Unsettled>,
    /// How many listings of groups in a row were disturbed by a write.
    pub moves_in_a_row: u32,
    pub has_audited: bool,
    pub may_read_all: bool,
    /// The requests that were charged to the budget before the first repair.
    pub spent_on_deltas: u64,
}

/// A group that is open or doubtful, and so may be worth listing.
#[derive(Clone, Copy)]
struct Candidate<'a> {
    name: &'a String,
    group: &'a Group,
    /// The expected cost of listing the group.
    pages: u64,
    /// How many of the suspects in `Strategy::leads` may have a dead row in the group.
    leads: i64,
}

/// The facts from which one repair is chosen.
struct Strategy<'a> {
    ledger: &'a Ledger,
    state: &'a RepairState,
    /// The requests that are left in the budget.
    budget_left: u64,
    full_pages: u64,
    open: Vec<Candidate<'a>>,
    /// The suspects that have a row in a group which may have dead rows.
    leads: Vec<&'a Key>,
}

/// Returns the next repair, or `None` if none is needed or none fits the budget.
pub fn choose(ledger: &Ledger, chain: &Chain, state: &RepairState) -> Option<Repair> {
    let strategy = Strategy::new(ledger, state);
    let partial = strategy
        .guess_by_holder()
        .or_else(|| strategy.confirm_moved_listing())
        .or_else(|| strategy.list_differing())
        .or_else(|| strategy.audit())
        .or_else(|| strategy.prove_doubtful())
        .or_else(|| strategy.confirm_moved_full_read());
    if strategy.prefers_full_read_to(partial.as_ref(), chain) {
        Some(Repair::ReadAll)
    } else {
        partial
    }
}

impl Candidate<'_> {
    /// Returns whether the endpoint cannot settle until this group is repaired.
    fn is_required(&self) -> bool {
        self.group.need == Need::Removals || self.needs_listing()
    }

    /// Returns whether only a listing of this group can settle it, so that no guess would help.
    fn needs_listing(&self) -> bool {
        self.group.need == Need::Listing || self.group.needs_stable_listing()
    }
}

impl<'a> Strategy<'a> {
    fn new(ledger: &'a Ledger, state: &'a RepairState) -> Self {
        let may_have_dead_rows = |name: &String| {
            ledger
                .groups
                .get(name)
                .is_some_and(|group| matches!(group.need, Need::Removals | Need::Audit(_)))
        };
        let mut leads = Vec::new();
        let mut leads_by_group = BTreeMap::<&String, i64>::new();
        if state.suspects.wrong_guesses_left > 0 {
            for (holder, groups) in &state.suspects.leads {
                let mut is_lead = false;
                for name in groups.iter().filter(|name| may_have_dead_rows(name)) {
                    *leads_by_group.entry(name).or_default() += 1;
                    is_lead = true;
                }
                if is_lead {
                    leads.push(holder);
                }
            }
        }

        let open = ledger
            .groups
            .iter()
            .filter(|(_, group)| group.is_open() || group.needs_stable_listing())
            .filter(|(name, _)| !state.unlistable.contains_key(*name))
            .map(|(name, group)| Candidate {
                name,
                group,
                pages: ledger.pages_to_list(group),
                leads: leads_by_group.get(name).copied().unwrap_or(0),
            });
        Self {
            ledger,
            state,
            budget_left: ledger.budget_left(),
            full_pages: ledger.full_pages(),
            open: open.collect(),
            leads,
        }
    }

    /// Lists the suspects, because one request for a retired device saves listing each of its apps.
    /// No guess is made if listing those apps is cheaper.
    fn guess_by_holder(&self) -> Option<Repair> {
        let needed = self.guesses_needed();
        if needed > self.pages_of(|candidate| candidate.leads > 0) {
            return None;
        }

        let group_pages = self.pages_of(Candidate::is_required);
        let fallback_pages = if self.state.may_read_all {
            group_pages.min(self.full_pages)
        } else {
            group_pages
        };
        let keeps_room_for_fallback = fallback_pages <= self.budget_left && !self.trusts_guesses();
        let budget = if keeps_room_for_fallback {
            self.budget_left - fallback_pages
        } else {
            self.budget_left
        };

        let max_holders = needed.min(self.state.suspects.wrong_guesses_left);
        self.plan_holder_listings(self.leads.iter().copied(), max_holders, budget)
    }

    /// Lists the holders that a group's unstable listing lacked.
    ///
    /// An unstable listing still lacks every dead row, and a holder's single page is always stable.
    /// Removals therefore continue however busy upstream is.
    fn confirm_moved_listing(&self) -> Option<Repair> {
        let suspects = &self.state.suspects;
        let max_holders = CHECK_ALLOWANCE.saturating_sub(suspects.requested_count());
        self.open
            .iter()
            .filter(|candidate| candidate.group.is_open())
            .find_map(|candidate| {
                self.plan_holder_listings(
                    suspects.unconfirmed(candidate.name),
                    max_holders,
                    self.budget_left,
                )
            })
    }

    /// Lists a group that its count does not confirm. The group with the largest excess goes first,
    /// because its listing reveals the most suspects. Among equals, the shortest goes first.
    fn list_differing(&self) -> Option<Repair> {
        let mut differing = self
            .unlisted(|candidate| matches!(candidate.group.need, Need::Removals | Need::Listing));
        differing
            .sort_by_key(|candidate| (Reverse(candidate.group.excess().max(0)), candidate.pages));
        self.plan_group_listings(&differing, TraversalLimit::NONE)
    }

    /// Lists a group whose audit is due.
    ///
    /// A run's first audit may exceed the allowance, and further audits must fit it. Among groups
    /// that are equally overdue the largest goes first, as nearly every holder has a row in it.
    fn audit(&self) -> Option<Repair> {
        let spent = self.spent_on_repairs();
        let overdue_by =
            |candidate: &Candidate<'_>| candidate.group.audit_overdue_by(candidate.pages);
        let is_allowed = |candidate: &Candidate<'_>| {
            !self.state.has_audited || spent + candidate.pages <= CHECK_ALLOWANCE
        };

        let most_overdue = self
            .unlisted(|candidate| overdue_by(candidate).is_some() && is_allowed(candidate))
            .into_iter()
            .max_by_key(|candidate| (overdue_by(candidate), candidate.pages))?;
        self.plan_group_listings(&[most_overdue], TraversalLimit::NONE)
    }

    /// Lists a doubtful group. Only a stable listing proves such a group, so the shortest go first.
    fn prove_doubtful(&self) -> Option<Repair> {
        let moves = self.state.moves_in_a_row;
        let may_succeed = |candidate: &Candidate<'_>| {
            let is_untried_single_page =
                candidate.pages == 1 && !self.state.listed.contains(candidate.name);
            moves < MAX_MOVES_IN_A_ROW || is_untried_single_page
        };
        let mut doubtful: Vec<_> = self
            .open
            .iter()
            .copied()
            .filter(|candidate| candidate.group.needs_stable_listing() && may_succeed(candidate))
            .collect();
        doubtful.sort_by_key(|candidate| candidate.pages);

        let limit = TraversalLimit {
            is_serial: moves > 0,
            ..TraversalLimit::WHILE_STABLE
        };
        self.plan_group_listings(&doubtful, limit)
    }

    /// Lists the holders that an unstable full read lacked. A full read exists to catch what the
    /// counts do not show, and it should do so on a busy night too.
    fn confirm_moved_full_read(&self) -> Option<Repair> {
        let allowance_left = CHECK_ALLOWANCE.saturating_sub(self.spent_on_repairs());
        self.plan_holder_listings(
            self.state.suspects.left_from_full_read(),
            u64::MAX,
            allowance_left.min(self.budget_left),
        )
    }

    /// Returns whether a full read is better than `partial`, the repair that would come next.
    fn prefers_full_read_to(&self, partial: Option<&Repair>, chain: &Chain) -> bool {
        if !self.state.may_read_all || self.trusts_guesses() {
            return false;
        }
        let is_only_way =
            matches!(chain.continuity, Continuity::LongGap(_)) || !self.state.unlistable.is_empty();
        let group_pages = self.pages_of(Candidate::is_required);
        let do_groups_fit = group_pages <= self.budget_left;
        if self.full_pages > self.budget_left {
            return self.may_exceed_budget(chain) && (is_only_way || !do_groups_fit);
        }

        let is_cheapest = self.best_case_pages() > self.full_pages;
        let next_pages = match partial {
            Some(Repair::ListGroups(groups, _)) => {
                self.pages_of(|candidate| groups.contains(candidate.name))
            }
            Some(_) => 0,
            None => self.budget_left,
        };
        let is_last_chance = next_pages + self.full_pages > self.budget_left && !do_groups_fit;
        is_only_way || (group_pages > self.full_pages && (is_cheapest || is_last_chance))
    }

    /// Returns whether a full read may go over the budget, so that one run is enough to settle an
    /// idle upstream. That is allowed if a long delta has used the budget up, or if a group has no
    /// count from which its cost could be planned.
    fn may_exceed_budget(&self, chain: &Chain) -> bool {
        let was_used_by_deltas =
            self.spent_on_repairs() == 0 && self.ledger.spent() > self.full_pages / 4;
        let has_uncounted_group = self
            .ledger
            .groups
            .values()
            .any(|group| group.count == UpstreamCount::Unknown);
        let is_upstream_idle = chain.last_write < LastWrite::DuringThisRun;
        (was_used_by_deltas || has_uncounted_group) && is_upstream_idle
    }

    /// Returns the cost of the repairs without a full read, if every guess turns out right.
    fn best_case_pages(&self) -> u64 {
        let guess_pages = match (self.guesses_needed(), self.group_with_largest_excess()) {
            // There are no leads yet. They take one listing, and then a guess for each lacked row.
            (0, Some(target)) => target.pages + target.group.excess().cast_unsigned(),
            (guesses, _) => guesses,
        };
        self.pages_of(Candidate::needs_listing) + guess_pages
    }

    fn spent_on_repairs(&self) -> u64 {
        self.ledger.spent() - self.state.spent_on_deltas
    }

    /// Returns whether every guess so far has found a retired holder, and the remaining guesses fit
    /// the budget. No room is then kept for a fallback, which saves a full read when a school
    /// retires a whole year's devices.
    fn trusts_guesses(&self) -> bool {
        let suspects = &self.state.suspects;
        if !suspects.are_all_retired() {
            return false;
        }

        let is_explained_by_leads = |candidate: &Candidate<'_>| {
            !candidate.needs_listing() && candidate.leads == candidate.group.excess()
        };
        let guess_pages = self.leads.len() as u64 * self.ledger.pages_for(suspects.max_holder_rows);
        let other_pages =
            self.pages_of(|candidate| candidate.is_required() && !is_explained_by_leads(candidate));
        guess_pages + other_pages <= self.budget_left.min(self.full_pages)
    }

    /// Returns how many guesses would settle the groups that have leads, if each guess were right.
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

    /// Returns the group with the largest excess, of those that can still be listed.
    fn group_with_largest_excess(&self) -> Option<Candidate<'a>> {
        let differing = self.unlisted(|candidate| candidate.group.need == Need::Removals);
        differing
            .into_iter()
            .min_by_key(|candidate| (Reverse(candidate.group.excess()), candidate.pages))
    }

    /// Returns the candidates that pass `test`, have not been listed yet, and fit the budget.
    fn unlisted(&self, test: impl Fn(&Candidate<'a>) -> bool) -> Vec<Candidate<'a>> {
        let is_listable = |candidate: &Candidate<'_>| {
            !self.state.listed.contains(candidate.name) && candidate.pages <= self.budget_left
        };
        self.open
            .iter()
            .copied()
            .filter(|candidate| is_listable(candidate) && test(candidate))
            .collect()
    }

    /// Returns the cost of listing all the candidates that pass `test`.
    fn pages_of(&self, test: impl Fn(&Candidate<'a>) -> bool) -> u64 {
        self.open
            .iter()
            .filter(|candidate| test(candidate))
            .map(|candidate| candidate.pages)
            .sum()
    }

    /// Returns a repair that lists as many of `holders` as both limits allow, if they allow any.
    fn plan_holder_listings<'k>(
        &self,
        holders: impl IntoIterator<Item = &'k Key>,
        max_holders: u64,
        budget: u64,
    ) -> Option<Repair> {
        let pages = self.ledger.pages_for(self.state.suspects.max_holder_rows);
        let holders: Vec<Key> = holders
            .into_iter()
            .take(max_holders.min(budget / pages) as usize)
            .cloned()
            .collect();
        if holders.is_empty() {
            return None;
        }

        let limit = TraversalLimit {
            pages,
            ..TraversalLimit::WHILE_STABLE
        };
        Some(Repair::ListHolders(holders, limit))
    }

    /// Returns a repair that lists the first group of `queue`, if that fits the budget.
    ///
    /// Listings of several pages go one at a time, because one write would spoil all that were in
    /// progress. Single pages go together, twice as many each time, which saves round trips.
    fn plan_group_listings(
        &self,
        queue: &[Candidate<'_>],
        limit: TraversalLimit,
    ) -> Option<Repair> {
        let first = queue
            .first()
            .filter(|first| first.pages <= self.budget_left)?;
        let max_groups = if first.pages == 1 {
            self.budget_left.min(self.state.listed.len() as u64 + 1)
        } else {
            1
        };
        let names: Vec<String> = queue
            .iter()
            .filter(|other| other.pages == first.pages)
            .take(max_groups as usize)
            .map(|candidate| candidate.name.clone())
            .collect();

        let pages = if names.len() > 1 { 2 } else { self.budget_left };
        let limit = TraversalLimit {
            pages,
            pages_if_moved: limit.pages_if_moved.min(pages),
            ..limit
        };
        Some(Repair::ListGroups(names, limit))
    }
}
