//! Tests the planner against a seeded model of an API that has versions, as Apple's does.
//!
//! A *history* is the series of writes and runs that one seed produces. It has two phases. In the
//! fault phase, upstream changes during runs and runs crash. Every step must then be safe, and
//! every run must keep to its budget of requests. In the recovery phase, the writes and faults
//! stop, and the mirror must become exact.
//!
//! `SIMULATION_HISTORIES` sets the number of histories, and `SIMULATION_SEED` replays one history.

mod grid;
mod harness;
mod mirror;
mod rules;
mod run;
mod upstream;

pub use harness::{play_seeds, run_to_end};

use super::{ParentRun, RemovalGuard};
use crate::plan::method::{Mode, SyncMethod};
use fastrand::Rng;
use grid::{Grid, HOLDERS};
use mirror::ModelMirror;
use run::{RunResult, RunSetup};
use upstream::{CountAccuracy, ModelUpstream};

/// The most runs that a mirror may need to recover. The planner checks a lasting difference between
/// counts again within 64 runs, and several differences may be waiting for a check.
const MAX_RECOVERY_RUNS: usize = 100;

struct VersionedHistory {
    random: Rng,
    upstream: ModelUpstream,
    mirror: ModelMirror,
}

#[test]
fn every_history_is_safe_converges_and_keeps_its_budget() {
    play_seeds(20_000, |seed, is_replay| {
        VersionedHistory::new(seed, is_replay).play()
    });
}

impl VersionedHistory {
    fn new(seed: u64, is_replay: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let method = match random.u8(..20) {
            0 => SyncMethod::Whole,
            1 => SyncMethod::Sets,
            2 => SyncMethod::Lookup,
            _ => SyncMethod::Counted,
        };
        let mut upstream = ModelUpstream::new(random.fork());
        upstream.is_traced = is_replay;
        Self {
            upstream,
            mirror: ModelMirror::new(method),
            random,
        }
    }

    fn play(mut self) {
        if self.upstream.is_traced {
            println!("{:?} {:?}", self.mirror.method, self.upstream.behaviour);
        }

        for _ in 0..self.random.u8(1..6) {
            self.run_with_faults();
        }

        self.upstream.is_fault_phase = false;
        self.upstream.percent_with_write = 0;
        if self.mirror.method == SyncMethod::Lookup {
            return self.check_lookups_converge();
        }
        self.converge();
        if self.mirror.method == SyncMethod::Counted {
            self.check_cost_follows_change();
        }
    }

    /// Writes to upstream, and then does one run with random settings and faults.
    fn run_with_faults(&mut self) {
        let random = &mut self.random;
        for _ in 0..random.choice([0, 1, 1, 3, 10]).unwrap() {
            self.upstream.write();
        }
        self.upstream.percent_with_write = random.choice([0, 0, 3, 20, 100]).unwrap();

        let setup = RunSetup {
            mode: if random.u8(..5) == 0 {
                Mode::Full
            } else {
                Mode::Delta
            },
            parent: match random.u8(..12) {
                0 => ParentRun::Failed,
                1..4 => ParentRun::NotFresh,
                _ => ParentRun::Settled,
            },
            may_read_all: random.u8(..8) > 0,
            ends_at_step: (random.u8(..6) == 0).then(|| random.u32(..20)),
            is_overtaken: random.u8(..3) == 0,
            guard: (random.u8(..4) == 0).then_some(RemovalGuard {
                share: 0.5,
                rows: 10,
            }),
        };
        self.run(setup);
    }

    /// Checks that the mirror becomes exact and settled. With honest counts, one delta is enough.
    /// Wrong counts can hide a row from everything but a full read.
    fn converge(&mut self) {
        let count_accuracy = self.upstream.behaviour.count_accuracy;
        let mode = if count_accuracy == CountAccuracy::Wrong {
            Mode::Full
        } else {
            Mode::Delta
        };
        let mut result = self.run(RunSetup::plain(mode));
        if matches!(count_accuracy, CountAccuracy::Lagging(_)) {
            for _ in 0..MAX_RECOVERY_RUNS {
                if self.mirror.rows == self.upstream.live && is_settled(&result) {
                    break;
                }
                result = self.run(RunSetup::plain(Mode::Delta));
            }
        }

        assert_eq!(
            self.mirror.rows, self.upstream.live,
            "the mirror is not exact after the writes have stopped"
        );
        assert!(
            is_settled(&result),
            "the mirror is exact, but not settled: {result:?}"
        );
    }

    /// Checks that a lookup endpoint converges. Its parent table lists the groups, and each group
    /// is looked up once, as one row.
    fn check_lookups_converge(&mut self) {
        self.run(RunSetup::plain(Mode::Delta));
        assert_eq!(self.mirror.rows.groups(), self.upstream.live.groups());
        assert_eq!(
            self.run(RunSetup::plain(Mode::Delta)).requests,
            0,
            "an id is looked up again"
        );
    }

    /// Checks that the cost of a delta depends on what changed, and not on the size of the table.
    fn check_cost_follows_change(&mut self) {
        // The first deltas may still have to catch up from an older checkpoint or a lagging count.
        let is_idle =
            (0..=MAX_RECOVERY_RUNS).any(|_| self.run(RunSetup::plain(Mode::Delta)).requests == 1);
        assert!(is_idle, "an idle delta never gets down to one request");

        let behaviour = self.upstream.behaviour;
        let filters_by_holder =
            !behaviour.rejects_holder_filter && !behaviour.ignores_holder_filter;
        let has_true_counts = behaviour.count_accuracy == CountAccuracy::Honest
            && behaviour.uncounted_group.is_none();
        let checkpoint = self.mirror.checkpoint.as_ref();
        let has_page_size = checkpoint.is_some_and(|checkpoint| checkpoint.page_size.is_some());
        if filters_by_holder && has_true_counts && has_page_size {
            self.check_cost_of_retired_holder();
        }
    }

    /// Revokes every licence of one holder, and checks that the next delta removes them cheaply.
    fn check_cost_of_retired_holder(&mut self) {
        let before = self.upstream.live;
        let revoked = before & Grid::holder(self.random.usize(..HOLDERS / 4));
        self.upstream.set(before - revoked);

        let pages_of_group = |group: &String| {
            let rows = self.upstream.live & Grid::group(group.parse().unwrap());
            self.upstream.pages(rows.len())
        };
        let cheapest = revoked
            .groups()
            .iter()
            .map(pages_of_group)
            .min()
            .unwrap_or(0);
        let holder_pages = self.upstream.pages(revoked.len());

        self.upstream.listed_groups = Grid::EMPTY;
        let result = self.run(RunSetup::plain(Mode::Delta));
        assert_eq!(
            self.mirror.rows, self.upstream.live,
            "a retired holder is still mirrored"
        );
        let needlessly_listed = self.upstream.listed_groups.without_groups_of(revoked);
        assert_eq!(needlessly_listed, Grid::EMPTY);
        if holder_pages == 1 {
            assert!(
                result.requests <= cheapest + 2,
                "one retired holder cost {result:?}, although a group of {cheapest} pages shows it"
            );
        }
    }

    /// Does one run, and checks what must hold after every run.
    fn run(&mut self, setup: RunSetup) -> RunResult {
        self.upstream.lived_throughout = self.upstream.live;
        self.upstream.peak_rows = self.upstream.live.len();
        let version_before = self.upstream.version;
        let rows_before = self.mirror.rows;

        let result = self.mirror.run(&mut self.upstream, setup);
        if self.upstream.is_traced {
            self.print_run(setup, &result, version_before);
        }

        if self.mirror.method == SyncMethod::Lookup {
            return result;
        }
        if setup.guard.is_some() {
            self.check_guard(setup, &result, rows_before);
        }
        if self.upstream.behaviour.count_accuracy == CountAccuracy::Honest {
            self.check_verdict(&result, version_before);
            self.check_budget(setup, &result);
        }
        result
    }

    fn print_run(&self, setup: RunSetup, result: &RunResult, version_before: usize) {
        println!(
            "{setup:?}, versions {version_before} to {}, {} pages\n{result:?}",
            self.upstream.version,
            self.pages_of_full_read()
        );
        let missing = self.upstream.live - self.mirror.rows;
        let stale = self.mirror.rows - self.upstream.live;
        println!("missing {:?}, stale {:?}\n", missing.cells(), stale.cells());
    }

    /// Checks that a mass removal needs counts that confirm it, and that a held run writes nothing.
    fn check_guard(&self, setup: RunSetup, result: &RunResult, rows_before: Grid) {
        // The delta that overtakes a run has no guard, and may write anything.
        if setup.is_overtaken {
            return;
        }
        let removed = rows_before - self.mirror.rows;
        let is_mass = removed.len() > 10.max(rows_before.len() / 2);
        let lacks_counts =
            self.mirror.method == SyncMethod::Counted && setup.parent == ParentRun::Failed;
        assert!(
            !(is_mass && lacks_counts),
            "a mass removal was committed with no counts to confirm it"
        );
        assert!(
            !result.is_held || self.mirror.rows == rows_before,
            "a run that is held has written rows"
        );
    }

    /// Checks that what the run reports about an honest upstream is true.
    fn check_verdict(&self, result: &RunResult, version_before: usize) {
        let corrected = result
            .verdict
            .as_ref()
            .map_or(0, |verdict| verdict.corrected);
        assert!(corrected == 0, "an honest upstream is blamed: {result:?}");
        if is_settled(result) {
            assert_eq!(
                self.upstream.lived_throughout - self.mirror.rows,
                Grid::EMPTY,
                "the mirror is settled, but lacks a row"
            );
            assert!(
                self.upstream.version > version_before || self.mirror.rows == self.upstream.live,
                "the mirror is settled, but has a row that upstream has removed"
            );
        }
    }

    /// Checks that a delta with its repairs costs little more than a full read.
    fn check_budget(&self, setup: RunSetup, result: &RunResult) {
        // Without counts, the planner cannot know how long a full read has become.
        let has_counts =
            setup.parent != ParentRun::Failed && self.upstream.behaviour.uncounted_group.is_none();
        let is_counted_delta =
            result.began_as == Mode::Delta && self.mirror.method == SyncMethod::Counted;
        if !is_counted_delta || !has_counts {
            return;
        }

        let full_pages = self.pages_of_full_read();
        let budget = full_pages + full_pages / 4 + 10;
        // A long delta may have to be read before the repairs, so its pages come on top.
        let is_long_delta = result.delta_pages > full_pages / 4;
        let is_excused = result.seemed_unchanged || !setup.may_read_all;
        let extra = if is_long_delta && is_excused {
            result.delta_pages
        } else {
            0
        };
        assert!(
            result.requests <= budget + extra,
            "over {budget}: {result:?}"
        );
    }

    /// Returns the pages of a full read when upstream was at its largest during the last run.
    fn pages_of_full_read(&self) -> u64 {
        self.upstream.pages(self.upstream.peak_rows)
    }
}

fn is_settled(result: &RunResult) -> bool {
    result
        .verdict
        .as_ref()
        .is_some_and(|verdict| verdict.unsettled.is_none())
}
