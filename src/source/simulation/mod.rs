//! The planner and the real walks against a seeded server that has no version. In a storm of writes and
//! troubles no live row may go, and no change may be left behind a checkpoint. In the calm that follows,
//! one full read must leave the mirror exact and settled.
//!
//! A trouble that leaves no trace in any reply comes only where the manual says that it is found.

mod mirror;
mod server;

use crate::plan::simulation::{play_seeds, run_to_end};
use crate::plan::*;
use fastrand::Rng;
use mirror::{Mirror, ModelRun, Table};
use server::{Confirm, Ending, Server, Sort, Style, Trouble};
use std::cell::RefCell;

struct History {
    random: Rng,
    server: RefCell<Server>,
    mirror: Mirror,
    method: Method,
    is_held: bool,
    /// No run has met a trouble, which may hide a change until the next full read.
    is_untroubled: bool,
    is_traced: bool,
}

#[derive(Debug, Default, Clone, Copy)]
struct Job {
    is_full: bool,
    has_guard: bool,
    fails_after: Option<u64>,
    /// As `sync --full --allow-mass-delete`.
    overrules_doubt: bool,
}

const FULL: Job = Job {
    is_full: true,
    has_guard: false,
    fails_after: None,
    overrules_doubt: false,
};

#[test]
fn no_way_of_ending_early_removes_a_live_row_and_every_history_converges() {
    play_seeds(|seed, is_traced| {
        let mut random = Rng::with_seed(seed);
        let server = RefCell::new(Server::new(random.fork()));
        let method = if random.bool() {
            Method::Whole
        } else {
            Method::Upserts
        };
        History {
            server,
            mirror: Mirror::default(),
            method,
            is_held: false,
            is_untroubled: true,
            is_traced,
            random,
        }
        .play();
    });
}

impl History {
    fn play(mut self) {
        if self.is_traced {
            println!("{:?} {:?}", self.method, self.server.borrow().habits);
        }
        for _ in 0..self.random.u8(1..5) {
            if self.random.u8(..4) == 0 {
                self.trouble_after_a_quiet_read()
            } else {
                self.storm()
            }
        }
        self.converge();
        self.one_reading_is_enough_for_a_new_row();
        self.a_busy_listing_loses_its_dead_row();
    }

    fn storm(&mut self) {
        let (random, server) = (&mut self.random, self.server.get_mut());
        (0..random.choice([0, 1, 1, 3, 10]).unwrap()).for_each(|_| server.write());
        server.percent_with_write = random.choice([0, 0, 10, 30, 100]).unwrap();
        let (size, style) = (server.habits.page_size, server.habits.style);
        let from = random.usize(..size * 4);
        server.trouble = match random.u8(..12) {
            _ if size == 250 => Some(Trouble::Window(1000, random.choice([400, 422]).unwrap())),
            0 | 1 => Some(Trouble::TotalStopsAt(size * random.usize(1..4))),
            2 if matches!(style, Style::Link | Style::Cursor) => Some(Trouble::WayMoved),
            3 if style != Style::After => Some(Trouble::Gap(from, from + random.usize(1..=size))),
            _ => None,
        };
        let fails_after = (random.u8(..6) == 0).then(|| random.u64(1..8));
        let job = Job {
            is_full: random.bool(),
            has_guard: random.u8(..4) == 0,
            fails_after,
            overrules_doubt: false,
        };
        self.run(job);
    }

    /// These are found by what the last reading knew.
    fn trouble_after_a_quiet_read(&mut self) {
        self.converge();
        let (random, server) = (&mut self.random, self.server.get_mut());
        let (habits, size) = (server.habits, server.habits.page_size);
        let pages = server.rows.len().div_ceil(size);
        if pages < 3 {
            return;
        }
        let (index, is_numbered) = (
            random.usize(1..pages - 1),
            matches!(habits.style, Style::Page | Style::Offset),
        );
        // How it ends is known only of a listing that is read past its end.
        let is_known_to_end_empty = habits.ending == Ending::Empty && !habits.has_more_flag;
        let would_show = habits.has_total || habits.has_more_flag || is_known_to_end_empty;
        server.trouble = match random.u8(..6) {
            0 => Some(Trouble::Gap(
                index * size,
                random.usize(index + 1..pages) * size,
            )),
            1 => Some(Trouble::Hole(index)),
            2 if matches!(habits.style, Style::Link | Style::Cursor) && !habits.has_more_flag => {
                Some(Trouble::WayDropped(index - 1))
            }
            3 if would_show => Some(Trouble::Window(index * size, 400)),
            4 if is_numbered && would_show => Some(Trouble::ParameterIgnored),
            5 if (is_numbered || habits.style == Style::Link) && !habits.has_tombstones => {
                Some(Trouble::SharedKeys)
            }
            _ => None,
        };
        self.run(FULL);
    }

    fn converge(&mut self) {
        let server = self.server.get_mut();
        (server.trouble, server.percent_with_write) = (None, 0);
        let rows = server.rows.len() as u64;
        self.mirror.leftover.clear();
        let mut unsettled = self.run(FULL).expect("an honest server fails");
        let needs_a_person = match unsettled {
            Some(Unsettled::InDoubt(Doubt::Window(1000))) => rows == 1000,
            Some(Unsettled::InDoubt(Doubt::EndsDifferently)) => {
                self.server.get_mut().has_ended_otherwise
            }
            _ => false,
        };
        if needs_a_person {
            unsettled = self
                .run(Job {
                    overrules_doubt: true,
                    ..FULL
                })
                .unwrap();
        }
        assert_eq!(unsettled, None, "an honest, quiet server is in doubt");
        assert_eq!(
            self.mirror.rows,
            self.upstream(),
            "the mirror is not exact once upstream is quiet"
        );
        self.is_untroubled = true;
    }

    fn one_reading_is_enough_for_a_new_row(&mut self) {
        let server = self.server.get_mut();
        server.add();
        let (pages, before) = (
            server.rows.len().div_ceil(server.habits.page_size) as u64,
            server.requests,
        );
        if self.method == Method::Whole && server.rows.len() != 1000 && !server.has_ended_otherwise
        {
            assert_eq!(self.run(FULL), Some(None));
            let requests = self.server.get_mut().requests - before;
            assert!(
                requests <= pages + 6 && (pages < 7 || requests < 2 * pages),
                "{requests} requests for {pages} pages"
            );
        }
    }

    fn a_busy_listing_loses_its_dead_row(&mut self) {
        let server = self.server.get_mut();
        let habits = server.habits;
        let has_witness = (habits.is_declared_keyset || habits.style == Style::After)
            && habits.ending == Ending::Empty;
        let Some(at) = server.rows.iter().rposition(|row| !row.is_tombstone) else {
            return;
        };
        if !has_witness || habits.has_total || habits.page_size == 250 || habits.sort != Sort::ById
        {
            return;
        }
        let id = server.rows[at].id;
        server.remove(at);
        server.percent_with_write = 100;
        // One that has lost a page and then grows looks cut short, until it is as long as it was.
        let unsettled = self
            .run(FULL)
            .unwrap()
            .filter(|why| *why != Unsettled::InDoubt(Doubt::LostTheWay));
        assert_eq!(unsettled, None);
        assert!(
            !self.mirror.rows.contains_key(&id)
                || !self.mirror.checkpoint.as_ref().unwrap().settled,
            "a dead row stays"
        );
    }

    fn upstream(&self) -> Table {
        self.server
            .borrow()
            .live()
            .map(|row| (row.id, row.revision))
            .collect()
    }

    /// `None` if it failed or was held.
    fn run(&mut self, job: Job) -> Option<Option<Unsettled>> {
        let server = self.server.get_mut();
        if self.mirror.leftover.is_empty() {
            server.lost.clear();
        }
        let (habits, trouble, requests) = (server.habits, server.trouble, server.requests);
        self.is_untroubled &= trouble.is_none();
        let start = Start::of(self.method, self.mirror.checkpoint.as_ref(), self.is_held);
        let options = Options {
            method: self.method,
            mode: start.mode(if job.is_full { Mode::Full } else { Mode::Delta }),
            parent: ParentRun::Absent,
            guard: job.has_guard.then_some(RemovalGuard {
                share: 0.5,
                rows: 3,
            }),
            may_read_whole: true,
            needs_second_look: true,
            can_confirm: habits.confirm != Confirm::Undeclared,
            spot_checks: false,
            overrules_doubt: job.overrules_doubt,
            start,
        };
        if self.is_traced {
            println!(
                "{job:?} {start:?} {trouble:?} {}% {:?}",
                server.percent_with_write, self.mirror.checkpoint
            );
        }
        let mut run = ModelRun {
            mirror: &mut self.mirror,
            server: &self.server,
            is_incremental: self.method == Method::Upserts,
            is_traced: self.is_traced,
            fails_at: job.fails_after.map(|more| requests + more),
            passes: Vec::new(),
            covered: Vec::new(),
        };
        let outcome = run_to_end(decide(&mut run, options));
        let after = run.after();
        if self.is_traced {
            println!("{outcome:?}\n{after:?}\n");
        }
        let Outcome::Commit(verdict) = outcome.ok()? else {
            self.is_held = true;
            return None;
        };
        self.check(job, &after, &verdict);
        self.mirror.checkpoint = Some(Checkpoint {
            row_count: after.len() as i64,
            ..verdict.checkpoint
        });
        (self.mirror.rows, self.is_held) = (after, false);
        // It is the store that keeps a delta's rows from an earlier read's pages.
        self.mirror.leftover.clear();
        Some(verdict.unsettled)
    }

    fn check(&self, job: Job, after: &Table, verdict: &Verdict) {
        let (server, before) = (self.server.borrow(), &self.mirror.rows);
        let removed = || before.keys().filter(|id| !after.contains_key(id));
        let upstream = self.upstream();
        for id in removed() {
            assert!(
                !upstream.contains_key(id) || server.lost.contains(id),
                "the live row {id} is removed"
            );
        }
        let is_mass =
            removed().count() > 3.max(before.len() / 2) || (after.is_empty() && !before.is_empty());
        assert!(!(job.has_guard && is_mass), "a mass removal is not held");
        if let Some(version) = verdict
            .checkpoint
            .version
            .as_ref()
            .filter(|_| verdict.unsettled.is_none() && self.is_untroubled)
        {
            for row in server
                .rows
                .iter()
                .filter(|row| row.revision <= version.parse().unwrap())
            {
                assert_eq!(
                    after.get(&row.id),
                    upstream.get(&row.id),
                    "a change to {} is left behind the checkpoint",
                    row.id
                );
            }
        }
    }
}
