//! A model of the store and of `sync`, which answers a plan and checks each step of it.

use super::grid::{GROUPS, Grid, HOLDERS};
use super::run_to_end;
use super::upstream::{Filter, Upstream};
use crate::plan::*;
use std::collections::BTreeMap;

#[derive(Clone)]
pub struct Mirror {
    pub method: Method,
    pub rows: Grid,
    pub checkpoint: Option<Checkpoint>,
    trust: [Trust; GROUPS],
    is_held: bool,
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
    pub guard: Option<RemovalGuard>,
}

#[derive(Debug)]
pub struct Ran {
    pub began_as: Mode,
    pub requests: u64,
    /// Of those requests, the ones for deltas.
    pub delta_pages: u64,
    /// Sets of listings that were read side by side.
    pub rounds: u64,
    /// Whether they have all had one version.
    pub seemed_quiet: bool,
    pub is_held: bool,
    pub verdict: Option<Verdict>,
}

#[derive(Clone, Copy)]
struct Staging {
    seen: Grid,
    last_pass: Grid,
    covered: Grid,
}

/// One run, which checks before each step that no live row would go.
struct ModelRun<'a> {
    mirror: &'a mut Mirror,
    upstream: &'a mut Upstream,
    before: Mirror,
    parents_counts: Option<Counts>,
    staging: Staging,
    before_last_pass: Staging,
    is_overtaken: bool,
    crashes_at: Option<u32>,
    steps: u32,
    delta_version: Option<usize>,
    ran: Ran,
}

pub struct Crash;

const BLANK: Staging = Staging {
    seen: Grid::EMPTY,
    last_pass: Grid::EMPTY,
    covered: Grid::EMPTY,
};

impl Job {
    pub fn plain(mode: Mode) -> Self {
        Self {
            mode,
            parent: ParentRun::Settled,
            may_read_whole: true,
            ends_at_step: None,
            is_overtaken: false,
            guard: None,
        }
    }
}

impl Mirror {
    pub fn new(method: Method) -> Self {
        Self {
            method,
            rows: Grid::EMPTY,
            checkpoint: None,
            trust: Default::default(),
            is_held: false,
        }
    }

    pub fn run(&mut self, upstream: &mut Upstream, job: Job) -> Ran {
        let start = Start::of(self.method, self.checkpoint.as_ref(), self.is_held);
        let mode = start.mode(job.mode);
        let (
            Job {
                parent,
                may_read_whole,
                ..
            },
            method,
        ) = (job, self.method);
        let options = Options {
            method,
            mode,
            parent,
            guard: job.guard,
            may_read_whole,
            needs_second_look: false,
            can_confirm: true,
            spot_checks: false,
            overrules_doubt: false,
            start,
        };
        // A delta with no version would read in full, and so wait for this one to end.
        let has_version = self
            .checkpoint
            .as_ref()
            .is_some_and(|stored| stored.version.is_some())
            && !self.is_held
            && method != Method::Lookup;
        let mut run = ModelRun {
            parents_counts: Some(upstream.counts()),
            before: self.clone(),
            staging: BLANK,
            before_last_pass: BLANK,
            is_overtaken: job.is_overtaken && job.mode == Mode::Full && has_version,
            crashes_at: job.ends_at_step,
            steps: 0,
            delta_version: None,
            ran: Ran {
                began_as: mode,
                requests: 0,
                delta_pages: 0,
                rounds: 0,
                seemed_quiet: true,
                is_held: false,
                verdict: None,
            },
            mirror: self,
            upstream,
        };
        match run_to_end(decide(&mut run, options)).and_then(|outcome| run.step().map(|()| outcome))
        {
            Ok(Outcome::Commit(verdict)) => {
                run.mirror.commit(run.after(), &verdict);
                run.ran.verdict = Some(*verdict);
            }
            Ok(Outcome::Hold { .. }) => (run.mirror.is_held, run.ran.is_held) = (true, true),
            Err(Crash) => {}
        }
        run.ran
    }

    fn compare(&self, after: Grid) -> Comparison {
        let (added, removed) = (after - self.rows, self.rows - after);
        let mut groups = BTreeMap::new();
        for (group, trust) in self.trust.into_iter().enumerate() {
            let [rows, removed] =
                [after, removed].map(|rows| i64::from(rows.0[group].count_ones()));
            if rows + removed > 0 || trust != Trust::default() {
                groups.insert(
                    group.to_string(),
                    GroupCount {
                        rows,
                        removed,
                        trust,
                    },
                );
            }
        }
        let [rows_before, inserted, deleted] =
            [self.rows, added, removed].map(|rows| rows.len() as i64);
        Comparison {
            rows_before,
            inserted,
            updated: 0,
            deleted,
            groups,
        }
    }

    fn commit(&mut self, rows: Grid, verdict: &Verdict) {
        (self.rows, self.is_held) = (rows, false);
        self.checkpoint = Some(Checkpoint {
            row_count: rows.len() as i64,
            ..verdict.checkpoint.clone()
        });
        self.trust = Default::default();
        for (name, group) in verdict.groups.iter().flatten() {
            let index: usize = name.parse().unwrap();
            assert_eq!(
                group.rows,
                i64::from(rows.0[index].count_ones()),
                "a stored count is wrong"
            );
            self.trust[index] = group.trust;
        }
    }
}

impl ModelRun<'_> {
    /// The rows that a commit would leave.
    fn after(&self) -> Grid {
        (self.mirror.rows - self.staging.covered) | self.staging.seen
    }

    fn step(&mut self) -> Result<(), Crash> {
        assert!(self.steps < 5000, "the plan does not end");
        let live = self.mirror.rows & self.upstream.lived_throughout;
        assert_eq!(
            live - self.after(),
            Grid::EMPTY,
            "a live row would be removed"
        );
        self.steps += 1;
        if self.crashes_at.is_some_and(|step| self.steps > step) {
            Err(Crash)
        } else {
            Ok(())
        }
    }

    fn stage(&mut self, rows: Grid) {
        self.before_last_pass = self.staging;
        (self.staging.seen, self.staging.last_pass) = (self.staging.seen | rows, rows);
    }
}

impl Run for ModelRun<'_> {
    type Error = Crash;

    async fn lock(&mut self) -> Result<Locked, Crash> {
        self.step()?;
        if std::mem::take(&mut self.is_overtaken) {
            self.mirror.run(
                self.upstream,
                Job {
                    may_read_whole: false,
                    ..Job::plain(Mode::Delta)
                },
            );
        }
        let (written, staging) = (self.before.rows ^ self.mirror.rows, &mut self.staging);
        staging.seen = (staging.seen - written) | (self.mirror.rows & written);
        staging.last_pass = staging.last_pass | written;
        let from = self
            .before
            .checkpoint
            .clone()
            .and_then(|stored| stored.version);
        let checkpoint = self.mirror.checkpoint.clone().unwrap_or_default();
        let has_moved = checkpoint.version != from;
        Ok(Locked {
            has_moved,
            checkpoint,
            overtaken_from: from.filter(|_| written != Grid::EMPTY),
        })
    }

    async fn start_over(&mut self) -> Result<bool, Crash> {
        self.step()?;
        self.staging = BLANK;
        Ok(false)
    }

    async fn list(&mut self, selection: Selection, limit: Limit) -> Result<Listed, Crash> {
        self.step()?;
        if let Selection::Ids(ids) = &selection {
            self.ran.requests += 1;
            self.stage(
                ids.iter().fold(Grid::EMPTY, |all, id| {
                    all | scope(By::Group, &vec![id.clone()])
                }) & Grid::holder(0),
            );
            return Ok(Listed {
                end: End::Stable,
                requests: 1,
                ..Listed::default()
            });
        }
        let (filter, mut rows) = (filter(&selection), Grid::EMPTY);
        let listed = self.upstream.list(filter, limit, &mut rows);
        self.ran.requests += listed.requests;
        if matches!(filter, Filter::Since(_)) {
            self.ran.delta_pages += listed.requests;
            let is_same =
                *self.delta_version.get_or_insert(self.upstream.version) == self.upstream.version;
            self.ran.seemed_quiet &=
                self.staging.covered != Grid::EMPTY || (is_same && listed.end != End::Moved);
        }
        self.stage(rows);
        Ok(listed)
    }

    async fn list_each(&mut self, parts: &Parts, limit: Limit) -> Result<Vec<Listed>, Crash> {
        self.step()?;
        self.ran.rounds += 1;
        let mut rows = Grid::EMPTY;
        let answers = parts
            .keys
            .iter()
            .map(|key| list_part(self.upstream, parts.by, key, limit, &mut rows));
        let answers: Vec<Listed> = answers.collect();
        self.ran.requests += answers.iter().map(|listed| listed.requests).sum::<u64>();
        self.stage(rows);
        Ok(answers)
    }

    async fn read_counts(&mut self, from: CountsFrom) -> Result<Option<Counts>, Crash> {
        self.step()?;
        Ok(if from == CountsFrom::ParentTable {
            self.parents_counts.take()
        } else {
            Some(self.upstream.counts())
        })
    }

    async fn read_total(&mut self) -> Result<Option<Total>, Crash> {
        self.step()?;
        self.ran.requests += 2;
        let (version, records) = self.upstream.total();
        Ok(Some(Total {
            version: Some(version.to_string()),
            records: records as i64,
        }))
    }

    fn cover(&mut self, parts: Parts) {
        self.staging.cover(
            parts
                .keys
                .iter()
                .fold(Grid::EMPTY, |all, key| all | scope(parts.by, key)),
        );
    }

    fn cover_all(&mut self) {
        self.staging.cover(Grid::ALL);
    }

    async fn discard(&mut self) -> Result<(), Crash> {
        self.step()?;
        self.staging = self.before_last_pass;
        Ok(())
    }

    async fn compare(&mut self) -> Result<Comparison, Crash> {
        self.step()?;
        Ok(self.mirror.compare(self.after()))
    }

    async fn find_unseen(&mut self, search: Search) -> Result<Vec<Unseen>, Crash> {
        self.step()?;
        Ok(unseen(
            search,
            self.after() - self.staging.last_pass,
            self.mirror.rows | self.staging.seen,
        ))
    }

    async fn find_groups(&mut self, most: usize) -> Result<Vec<String>, Crash> {
        self.step()?;
        Ok(self.staging.seen.groups().into_iter().take(most).collect())
    }

    async fn find_ids(&mut self) -> Result<Ids, Crash> {
        self.step()?;
        let in_parent = self.upstream.live.groups();
        let (parent_digest, columns_digest) = (in_parent.join(","), "columns".to_owned());
        Ok(Ids {
            parent_digest,
            columns_digest,
            in_parent,
            mirrored: self.mirror.rows.groups(),
        })
    }

    async fn count_departures(&mut self) -> Result<i64, Crash> {
        self.step()?;
        let after = self.after();
        Ok((self.mirror.rows - after)
            .map(|group, rows| if after.0[group] == 0 { rows } else { 0 })
            .len() as i64)
    }

    async fn count_unexplained(&mut self) -> Result<i64, Crash> {
        self.step()?;
        Ok((self.after() - self.mirror.rows - self.staging.last_pass).len() as i64)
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
        Selection::Since(version) => Filter::Since(
            version
                .parse()
                .expect("a filtered listing's version was kept"),
        ),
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
    }
    let is_refused = if by == By::Group {
        habits.refuses_groups
    } else {
        habits.refuses_holders
    };
    if is_refused {
        return Listed {
            requests: 1,
            ..Listed::default()
        };
    }
    let mut listed = Grid::EMPTY;
    let is_ignored = by != By::Group && habits.ignores_holders;
    let answer = upstream.list(
        Filter::Only(if is_ignored { Grid::ALL } else { scope }),
        limit,
        &mut listed,
    );
    *rows = *rows | (listed & scope);
    Listed {
        rows: if is_ignored {
            (listed & scope).len() as u64
        } else {
            answer.rows
        },
        page_size: None,
        ..answer
    }
}

fn unseen(search: Search, lacked: Grid, known: Grid) -> Vec<Unseen> {
    let within = |groups: Vec<String>| {
        groups.iter().fold(Grid::EMPTY, |all, it| {
            all | Grid::group(it.parse().unwrap())
        })
    };
    let lacked = lacked & search.within.map_or(Grid::ALL, within);
    if search.by == By::Row {
        let cells = lacked.cells().into_iter().take(search.most);
        return cells
            .map(|cell| Unseen {
                key: vec![cell.to_string()],
                groups: Vec::new(),
            })
            .collect();
    }
    let holders = lacked.0.iter().fold(0, |all, holders| all | holders);
    let holders = (0..HOLDERS)
        .filter(|holder| holders >> holder & 1 == 1)
        .take(search.most);
    holders
        .map(|it| Unseen {
            key: vec![it.to_string()],
            groups: (known & Grid::holder(it)).groups(),
        })
        .collect()
}
