//! The planner against a seeded model of upstream. A history has a storm, in which every step must
//! be safe and every run within its budget, and then a calm, in which the mirror must converge.
//!
//! `SIMULATION_HISTORIES` widens the search, and `SIMULATION_SEED` replays one history.

mod grid;
mod mirror;
mod rules;
mod upstream;

use super::{Method, Mode, ParentRun, RemovalGuard};
use fastrand::Rng;
use grid::{Grid, HOLDERS};
use mirror::{Job, Mirror, Ran};
use std::task::{Context, Poll, Waker};
use upstream::{Counting, Upstream};

/// A standing difference is looked at again within 64 runs, and several may wait their turn.
const MOST_CALM_RUNS: usize = 100;

struct History {
    random: Rng,
    upstream: Upstream,
    mirror: Mirror,
}

#[test]
fn every_history_is_safe_converges_and_keeps_its_budget() {
    play_seeds(|seed, is_replay| History::new(seed, is_replay).play());
}

/// `play` is told whether it replays one history, and so should tell what happens.
pub fn play_seeds(play: fn(u64, bool)) {
    let setting = |name| {
        std::env::var(name)
            .ok()
            .map(|value| value.parse::<u64>().unwrap())
    };
    if let Some(seed) = setting("SIMULATION_SEED") {
        return play(seed, true);
    }
    let histories = setting("SIMULATION_HISTORIES").unwrap_or(20_000);
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| {
        for first in 0..threads as u64 {
            scope.spawn(move || {
                for seed in (first..histories).step_by(threads) {
                    let played = std::panic::catch_unwind(|| play(seed, false));
                    assert!(played.is_ok(), "replay it with SIMULATION_SEED={seed}");
                }
            });
        }
    });
}

/// A model waits for nothing but its turn, so it needs no runtime.
pub fn run_to_end<T>(future: impl Future<Output = T>) -> T {
    let mut future = std::pin::pin!(future);
    loop {
        if let Poll::Ready(output) = future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            return output;
        }
    }
}

impl History {
    fn new(seed: u64, is_replay: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let method = match random.u8(..20) {
            0 => Method::Whole,
            1 => Method::Sets,
            2 => Method::Lookup,
            _ => Method::Counted,
        };
        let mut upstream = Upstream::new(random.fork());
        upstream.is_traced = is_replay;
        Self {
            upstream,
            mirror: Mirror::new(method),
            random,
        }
    }

    fn play(mut self) {
        if self.upstream.is_traced {
            println!("{:?} {:?}", self.mirror.method, self.upstream.habits);
        }
        for _ in 0..self.random.u8(1..6) {
            self.storm();
        }
        (self.upstream.is_stormy, self.upstream.percent_with_write) = (false, 0);
        if self.mirror.method == Method::Lookup {
            return self.look_up_each_group();
        }
        self.converge();
        if self.mirror.method == Method::Counted {
            self.cost_follows_change();
        }
    }

    fn storm(&mut self) {
        let random = &mut self.random;
        (0..random.choice([0, 1, 1, 3, 10]).unwrap()).for_each(|_| self.upstream.write());
        self.upstream.percent_with_write = random.choice([0, 0, 3, 20, 100]).unwrap();
        let job = Job {
            mode: if random.u8(..5) == 0 {
                Mode::Full
            } else {
                Mode::Delta
            },
            parent: match random.u8(..12) {
                0 => ParentRun::Failed,
                1..4 => ParentRun::Absent,
                _ => ParentRun::Settled,
            },
            may_read_whole: random.u8(..8) > 0,
            ends_at_step: (random.u8(..6) == 0).then(|| random.u32(..20)),
            is_overtaken: random.u8(..3) == 0,
            guard: (random.u8(..4) == 0).then_some(RemovalGuard {
                share: 0.5,
                rows: 10,
            }),
        };
        self.run(job);
    }

    /// With honest counts, one plain run is enough. Wrong ones can hide a row from all but a full read.
    fn converge(&mut self) {
        let counting = self.upstream.habits.counting;
        let mut ran = self.run(Job::plain(if counting == Counting::Wrong {
            Mode::Full
        } else {
            Mode::Delta
        }));
        if matches!(counting, Counting::Lagging(_)) {
            for _ in 0..MOST_CALM_RUNS {
                if self.mirror.rows == self.upstream.live && is_settled(&ran) {
                    break;
                }
                ran = self.run(Job::plain(Mode::Delta));
            }
        }
        assert_eq!(
            self.mirror.rows, self.upstream.live,
            "the mirror is not exact once upstream is quiet"
        );
        assert!(is_settled(&ran), "it is exact, but not settled: {ran:?}");
    }

    /// The parent has the groups, and each is looked up as one row.
    fn look_up_each_group(&mut self) {
        self.run(Job::plain(Mode::Delta));
        assert_eq!(self.mirror.rows.groups(), self.upstream.live.groups());
        assert_eq!(
            self.run(Job::plain(Mode::Delta)).requests,
            0,
            "an id is looked up again"
        );
    }

    fn cost_follows_change(&mut self) {
        let habits = self.upstream.habits;
        let ran = self.run(Job::plain(Mode::Delta));
        // An earlier checkpoint, or a count that has lagged, may be left to clear up.
        let is_idle = ran.requests == 1
            || (0..MOST_CALM_RUNS).any(|_| self.run(Job::plain(Mode::Delta)).requests == 1);
        assert!(is_idle, "an idle delta never comes to be one request");
        let is_plain =
            !habits.refuses_holders && !habits.ignores_holders && habits.uncounted.is_none();
        let has_page_size = self
            .mirror
            .checkpoint
            .as_ref()
            .is_some_and(|checkpoint| checkpoint.page_size.is_some());
        if habits.counting != Counting::Honest || !is_plain || !has_page_size {
            return;
        }
        let before = self.upstream.live;
        let held = before & Grid::holder(self.random.usize(..HOLDERS / 4));
        self.upstream.set(before - held);
        let listing = |group: &String| {
            self.upstream
                .pages((self.upstream.live & Grid::group(group.parse().unwrap())).len())
        };
        let (cheapest, own) = (
            held.groups().iter().map(listing).min().unwrap_or(0),
            self.upstream.pages(held.len()),
        );
        self.upstream.group_listings = Grid::EMPTY;
        let ran = self.run(Job::plain(Mode::Delta));
        assert_eq!(
            self.mirror.rows, self.upstream.live,
            "a retired holder stays"
        );
        assert_eq!(
            self.upstream
                .group_listings
                .map(|group, all| if held.0[group] == 0 { all } else { 0 }),
            Grid::EMPTY
        );
        if own == 1 {
            assert!(
                ran.requests <= cheapest + 2,
                "one retired holder cost {ran:?}, where {cheapest} pages show it"
            );
        }
    }

    fn run(&mut self, job: Job) -> Ran {
        let upstream = &mut self.upstream;
        (upstream.lived_throughout, upstream.most_rows) = (upstream.live, upstream.live.len());
        let (version, before) = (upstream.version, self.mirror.rows);
        let ran = self.mirror.run(upstream, job);
        let full_pages = upstream.pages(upstream.most_rows);
        if upstream.is_traced {
            let (missing, stale) = (
                upstream.live - self.mirror.rows,
                self.mirror.rows - upstream.live,
            );
            println!(
                "{job:?}, versions {version} to {}, {full_pages} pages\n{ran:?}",
                upstream.version
            );
            println!("missing {:?}, stale {:?}\n", missing.cells(), stale.cells());
        }
        if job.guard.is_some() && self.mirror.method != Method::Lookup {
            let is_mass =
                !job.is_overtaken && (before - self.mirror.rows).len() > 10.max(before.len() / 2);
            assert!(
                !is_mass
                    || self.mirror.method != Method::Counted
                    || job.parent != ParentRun::Failed,
                "nothing confirms it"
            );
            assert!(
                !ran.is_held || job.is_overtaken || self.mirror.rows == before,
                "a run that is held has written"
            );
        }
        if upstream.habits.counting != Counting::Honest || self.mirror.method == Method::Lookup {
            return ran;
        }
        let corrected = ran.verdict.as_ref().map_or(0, |verdict| verdict.corrected);
        assert!(corrected == 0, "an honest upstream is blamed: {ran:?}");
        if is_settled(&ran) {
            assert_eq!(
                upstream.lived_throughout - self.mirror.rows,
                Grid::EMPTY,
                "it is settled, and lacks a row"
            );
            assert!(
                upstream.version > version || self.mirror.rows == upstream.live,
                "it is settled, with a dead row"
            );
        }
        // Only the counts tell how long a full read has become.
        let has_counts = job.parent != ParentRun::Failed && upstream.habits.uncounted.is_none();
        if ran.began_as == Mode::Delta && self.mirror.method == Method::Counted && has_counts {
            // A delta that is itself a large part of everything is read first, whatever follows.
            let long_delta = Some(ran.delta_pages)
                .filter(|pages| *pages > full_pages / 4)
                .unwrap_or(0);
            let budget = full_pages + full_pages / 4 + 10;
            let is_excused = ran.seemed_quiet || !job.may_read_whole;
            assert!(
                ran.requests <= budget + long_delta * u64::from(is_excused),
                "over {budget}: {ran:?}"
            );
        }
        ran
    }
}

fn is_settled(ran: &Ran) -> bool {
    ran.verdict
        .as_ref()
        .is_some_and(|verdict| verdict.unsettled.is_none())
}
