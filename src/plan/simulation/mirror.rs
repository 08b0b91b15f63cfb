//! A model of the store and of `sync`, which carries a plan out and checks each step of it.

use super::grid::{GROUPS, Grid, HOLDERS};
use super::upstream::{Filter, Upstream};
use crate::plan::*;
use std::collections::BTreeMap;

#[derive(Clone)]
pub struct Mirror {
    pub method: Method,
    pub rows: Grid,
    pub checkpoint: Option<Checkpoint>,
    trust: [Trust; GROUPS],
}

#[derive(Debug, Clone, Copy)]
pub struct Job {
    pub mode: Mode,
    pub parent: ParentRun,
    pub may_read_whole: bool,
    /// A crash, or a reply that fails for good.
    pub ends_at_step: Option<u32>,
    /// A delta commits between this full read's last page and its lock.
    pub is_overtaken: bool,
}

#[derive(Debug)]
pub struct Ran {
    pub began_as: Mode,
    pub requests: u64,
    /// Of those requests, the ones for deltas.
    pub delta_pages: u64,
    /// Whether they have all had one version.
    pub seemed_quiet: bool,
    pub verdict: Option<Verdict>,
}

#[derive(Clone, Copy)]
struct Staging {
    seen: Grid,
    last_pass: Grid,
    covered: Grid,
}

const BLANK: Staging = Staging { seen: Grid::EMPTY, last_pass: Grid::EMPTY, covered: Grid::EMPTY };

impl Job {
    pub fn plain(mode: Mode) -> Self {
        Self { mode, parent: ParentRun::Settled, may_read_whole: true, ends_at_step: None, is_overtaken: false }
    }
}

impl Mirror {
    pub fn new(method: Method) -> Self {
        Self { method, rows: Grid::EMPTY, checkpoint: None, trust: Default::default() }
    }

    pub fn run(&mut self, upstream: &mut Upstream, job: Job) -> Ran {
        let allows_delta =
            |stored: &Checkpoint| self.method.allows_delta(stored.version.is_some(), stored.settled, false);
        let mode = if self.checkpoint.as_ref().is_some_and(allows_delta) { job.mode } else { Mode::Full };
        let (Job { parent, may_read_whole, .. }, method) = (job, self.method);
        let mut plan =
            Plan::new(Options { method, mode, parent, guard: None, may_read_whole, needs_second_look: false });
        let (mut parents_counts, before) = (Some(upstream.counts()), self.clone());
        let mut ran = Ran { began_as: mode, requests: 0, delta_pages: 0, seemed_quiet: true, verdict: None };
        let (mut staging, mut earlier, mut step) = (BLANK, BLANK, plan.first_step());
        // A delta with no version would read in full, and so wait for this one to end.
        let has_version = self.checkpoint.as_ref().is_some_and(|stored| stored.version.is_some());
        let mut is_overtaken = job.is_overtaken && job.mode == Mode::Full && has_version;
        let mut delta_version = None;
        for steps in 0.. {
            assert!(steps < 5000, "the plan does not end");
            if job.ends_at_step == Some(steps) {
                break;
            }
            let (requests, after) = (upstream.requests, (self.rows - staging.covered) | staging.seen);
            assert_eq!((self.rows & upstream.lived_throughout) - after, Grid::EMPTY, "a live row would be removed");
            let mut pass = |staging: &mut Staging, rows: Grid| {
                earlier = *staging;
                (staging.seen, staging.last_pass) = (staging.seen | rows, rows);
            };
            step = match step {
                Step::Lock(then) => {
                    if std::mem::take(&mut is_overtaken) {
                        self.run(upstream, Job { may_read_whole: false, ..Job::plain(Mode::Delta) });
                    }
                    let written = before.rows ^ self.rows;
                    staging.seen = (staging.seen - written) | (self.rows & written);
                    staging.last_pass = staging.last_pass | written;
                    let from = before.checkpoint.clone().and_then(|stored| stored.version);
                    let checkpoint = self.checkpoint.clone().unwrap_or_default();
                    let has_moved = checkpoint.version != from;
                    step = then(
                        &mut plan,
                        Locked { has_moved, checkpoint, overtaken_from: from.filter(|_| written != Grid::EMPTY) },
                    );
                    continue;
                }
                Step::StartOver(then) => {
                    staging = BLANK;
                    then(&mut plan, false)
                }
                Step::List(selection, limit, then) => {
                    let (filter, mut rows) = (filter(&selection), Grid::EMPTY);
                    let listed = upstream.list(filter, limit, &mut rows);
                    if matches!(filter, Filter::Since(_)) {
                        ran.delta_pages += listed.requests;
                        let is_same = *delta_version.get_or_insert(upstream.version) == upstream.version;
                        ran.seemed_quiet &= staging.covered != Grid::EMPTY || (is_same && listed.end != End::Moved);
                    }
                    pass(&mut staging, rows);
                    then(&mut plan, listed)
                }
                Step::ListEach(parts, limit, then) => {
                    let mut rows = Grid::EMPTY;
                    let answers = parts.keys.iter().map(|key| list_part(upstream, parts.by, key, limit, &mut rows));
                    let answers = answers.collect();
                    pass(&mut staging, rows);
                    then(&mut plan, answers)
                }
                Step::Cover(parts, then) => {
                    staging.cover(parts.keys.iter().fold(Grid::EMPTY, |all, key| all | scope(parts.by, key)));
                    then(&mut plan, ())
                }
                Step::CoverAll(then) => {
                    staging.cover(Grid::ALL);
                    then(&mut plan, ())
                }
                Step::Discard(then) => {
                    staging = earlier;
                    then(&mut plan, ())
                }
                Step::ReadCounts(CountsFrom::ParentTable, then) => then(&mut plan, parents_counts.take()),
                Step::ReadCounts(_, then) => then(&mut plan, Some(upstream.counts())),
                Step::ReadTotal(then) => {
                    let (version, records) = upstream.total();
                    then(&mut plan, Some(Total { version: Some(version.to_string()), records: records as i64 }))
                }
                Step::Compare(then) => then(&mut plan, self.compare(after)),
                Step::FindUnseen(search, then) => {
                    then(&mut plan, unseen(search, after - staging.last_pass, self.rows | staging.seen))
                }
                Step::FindGroups(most, then) => then(&mut plan, staging.seen.groups().into_iter().take(most).collect()),
                Step::CountUnexplained(then) => then(&mut plan, (after - self.rows - staging.last_pass).len() as i64),
                Step::Commit(verdict) => {
                    self.commit(after, &verdict);
                    ran.verdict = Some(verdict);
                    break;
                }
                Step::FindIds(_) | Step::CountDepartures(_) | Step::Hold { .. } => unreachable!(),
            };
            ran.requests += upstream.requests - requests;
        }
        ran
    }

    fn compare(&self, after: Grid) -> Comparison {
        let (added, removed) = (after - self.rows, self.rows - after);
        let mut groups = BTreeMap::new();
        for (group, trust) in self.trust.into_iter().enumerate() {
            let [rows, removed] = [after, removed].map(|rows| i64::from(rows.0[group].count_ones()));
            if rows + removed > 0 || trust != Trust::default() {
                groups.insert(group.to_string(), GroupCount { rows, removed, trust });
            }
        }
        let [rows_before, inserted, deleted] = [self.rows, added, removed].map(|rows| rows.len() as i64);
        Comparison { rows_before, inserted, updated: 0, deleted, groups }
    }

    fn commit(&mut self, rows: Grid, verdict: &Verdict) {
        self.rows = rows;
        self.checkpoint = Some(Checkpoint { row_count: rows.len() as i64, ..verdict.checkpoint.clone() });
        self.trust = Default::default();
        for (name, group) in verdict.groups.iter().flatten() {
            let index: usize = name.parse().unwrap();
            assert_eq!(group.rows, i64::from(rows.0[index].count_ones()), "a stored count is wrong");
            self.trust[index] = group.trust;
        }
    }
}

impl Staging {
    fn cover(&mut self, scope: Grid) {
        self.seen = (self.seen - scope) | (self.last_pass & scope);
        self.covered = self.covered | scope;
    }
}

fn filter(selection: &Selection) -> Filter {
    match selection {
        Selection::Since(version) => Filter::Since(version.parse().expect("a filtered listing's version was kept")),
        _ => Filter::None,
    }
}

fn scope(by: By, key: &Key) -> Grid {
    let number = key[0].parse().unwrap();
    match by {
        By::Group => Grid::group(number),
        By::Holder => Grid::holder(number),
        By::Row => Grid::group(number / HOLDERS) & Grid::holder(number % HOLDERS),
    }
}

fn list_part(upstream: &mut Upstream, by: By, key: &Key, limit: Limit, rows: &mut Grid) -> Listed {
    let (scope, habits) = (scope(by, key), upstream.habits);
    if by == By::Group {
        upstream.group_listings = upstream.group_listings | scope;
    } else if habits.refuses_holders {
        upstream.requests += 1;
        return Listed { requests: 1, ..Listed::default() };
    }
    let mut listed = Grid::EMPTY;
    let is_ignored = by != By::Group && habits.ignores_holders;
    let answer = upstream.list(Filter::Only(if is_ignored { Grid::ALL } else { scope }), limit, &mut listed);
    *rows = *rows | (listed & scope);
    Listed { rows: if is_ignored { (listed & scope).len() as u64 } else { answer.rows }, page_size: None, ..answer }
}

fn unseen(search: Search, lacked: Grid, known: Grid) -> Vec<Unseen> {
    let within =
        |groups: Vec<String>| groups.iter().fold(Grid::EMPTY, |all, it| all | Grid::group(it.parse().unwrap()));
    let lacked = lacked & search.within.map_or(Grid::ALL, within);
    if search.by == By::Row {
        let cells = lacked.cells().into_iter().take(search.most);
        return cells.map(|cell| Unseen { key: vec![cell.to_string()], groups: Vec::new() }).collect();
    }
    let holders = lacked.0.iter().fold(0, |all, holders| all | holders);
    let holders = (0..HOLDERS).filter(|holder| holders >> holder & 1 == 1).take(search.most);
    holders.map(|it| Unseen { key: vec![it.to_string()], groups: (known & Grid::holder(it)).groups() }).collect()
}
