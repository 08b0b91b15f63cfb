//! Holders that a listing lacked. Removals cluster, as a retired device loses all its apps, so one
//! request for such a holder may settle many groups. A guess only chooses that request.

use super::group::Need;
use super::ledger::Ledger;
use crate::plan::ask::{Key, Unseen};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

/// Kept in memory at once.
pub const MOST: usize = 2000;
/// Wrong guesses that are put up with before any has been right.
const PATIENCE: u64 = 5;
const RETIRED_IN_A_ROW: u64 = 8;
/// A listing earns one more for this many pages.
const PAGES_A_GUESS: u64 = 4;

#[derive(Default)]
pub struct Suspects {
    /// Each with the groups in which it has rows.
    holders: BTreeMap<Key, Vec<String>>,
    /// Those that a whole traversal lacked, which are asked after even where the counts match.
    audited: Vec<Key>,
    /// For a group whose listing moved, those that it lacked, and whether that is all of them.
    unconfirmed: BTreeMap<String, (BTreeSet<Key>, bool)>,
    asked: BTreeSet<Key>,
    /// Of any one holder. A much longer answer is from an upstream that ignores the filter.
    pub most_rows: u64,
    right: u64,
    wrong: u64,
    /// Answers with no row at all.
    emptied: u64,
    pages_listed: u64,
}

/// The holders worth asking after, best first.
#[derive(Default)]
pub struct Guesses<'a> {
    pub holders: Vec<&'a Key>,
    /// How many of them have a row in each open group.
    pub reach: BTreeMap<&'a str, i64>,
}

impl Suspects {
    pub fn note_audit(&mut self, unseen: Vec<Unseen>) {
        self.audited = unseen.iter().map(|holder| holder.key.clone()).collect();
        self.note(unseen);
    }

    /// `unseen` is what listings of some groups lacked. Those in `moved` were not stable.
    pub fn note_listing(&mut self, unseen: Vec<Unseen>, moved: &[String], pages: u64) {
        self.pages_listed += pages;
        for group in moved {
            let own = unseen.iter().filter(|holder| holder.groups.contains(group));
            let own = own.map(|holder| holder.key.clone()).collect();
            self.unconfirmed.insert(group.clone(), (own, unseen.len() < MOST));
        }
        self.note(unseen);
    }

    fn note(&mut self, unseen: Vec<Unseen>) {
        // What the latest listing lacked is the better lead.
        if self.holders.len() + unseen.len() > MOST {
            self.holders.clear();
        }
        self.most_rows = unseen.iter().map(|holder| holder.groups.len() as u64).fold(self.most_rows, u64::max);
        let new = unseen.into_iter().filter(|holder| !self.asked.contains(&holder.key));
        self.holders.extend(new.map(|holder| (holder.key, holder.groups)));
    }

    /// `rows` is what a stable answer had.
    pub fn note_answer(&mut self, holder: &Key, rows: Option<u64>) {
        let mirrored = self.holders.remove(holder).map_or(0, |groups| groups.len() as u64);
        *if rows.is_some_and(|rows| rows < mirrored) { &mut self.right } else { &mut self.wrong } += 1;
        self.emptied += u64::from(rows == Some(0));
        for (holders, is_all) in self.unconfirmed.values_mut() {
            *is_all &= !holders.remove(holder) || rows.is_some();
        }
        self.asked.insert(holder.clone());
    }

    /// Whether a good many have been asked after, and each had lost everything.
    pub fn are_all_retired(&self) -> bool {
        self.emptied >= RETIRED_IN_A_ROW && self.emptied == self.right + self.wrong
    }

    /// How many more may be asked after on a guess.
    pub fn patience(&self) -> u64 {
        (PATIENCE + self.right + self.pages_listed / PAGES_A_GUESS).saturating_sub(self.wrong)
    }

    /// Leaves the next listing's suspects the patience that it earns.
    pub fn forget_guesses(&mut self) {
        self.holders.clear();
    }

    /// A holder with rows in groups that are in step has not lost everything, and comes later.
    pub fn guesses(&self, ledger: &Ledger) -> Guesses<'_> {
        let (mut ranked, mut reach) = (Vec::new(), BTreeMap::new());
        for (holder, groups) in &self.holders {
            let need = |name: &String| ledger.get(name).map_or(Need::Nothing, |group| group.need);
            let open = || groups.iter().filter(|name| matches!(need(name), Need::Removals | Need::Audit(_)));
            open().for_each(|name| *reach.entry(name.as_str()).or_default() += 1);
            let in_step = groups.iter().filter(|name| need(name) == Need::Nothing).count();
            ranked.extend(Some((in_step, Reverse(open().count()), holder)).filter(|(_, open, _)| open.0 > 0));
        }
        ranked.sort();
        Guesses { holders: ranked.into_iter().map(|(.., holder)| holder).collect(), reach }
    }

    /// `None` unless a listing of the group has moved.
    pub fn unconfirmed(&self, group: &str) -> Option<&BTreeSet<Key>> {
        self.unconfirmed.get(group).map(|(holders, _)| holders)
    }

    /// Groups in which every row that a listing lacked has been answered for.
    pub fn confirmed(&self) -> impl Iterator<Item = &String> {
        self.unconfirmed.iter().filter(|(_, (holders, is_all))| holders.is_empty() && *is_all).map(|(group, _)| group)
    }

    pub fn left_from_audit(&self) -> impl Iterator<Item = &Key> {
        self.audited.iter().filter(|holder| !self.asked.contains(*holder))
    }
}
