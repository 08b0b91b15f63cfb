//! Tests the planner for child endpoints, with the real pagers, against a seeded model of an API.
//! The API has three levels: parents at level 0, children at level 1 and grandchildren at level 2.
//!
//! In the fault phase of a history, runs overlap while upstream is written to, requests for parents
//! fail, the process is killed, endpoints are renamed and the credentials change. Every run must
//! end, no live row may be removed, and the guard must judge every loss. In the recovery phase that
//! follows, the mirror must become exact.

mod answers;
mod batch;
mod run;
mod upstream;
mod world;

use super::behaviour::{Ending, Style};
use crate::plan::children::{self, ChildrenJob, ChildrenProblem, ChildrenSettings, Renewal, Sizes};
use crate::plan::simulation::{play_seeds, run_to_end};
use crate::plan::*;
use fastrand::Rng;
use run::{ChildrenModelRun, yield_to_other_runs};
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::pin::Pin;
use std::task::{Context, Waker};
use upstream::ModelApi;
use world::{ParentSync, World};

const CHILDREN: usize = 1;
const GRANDCHILDREN: usize = 2;
const GUARD: RemovalGuard = RemovalGuard {
    share: 0.5,
    rows: 3,
};

struct ChildrenHistory {
    random: Rng,
    world: RefCell<World>,
    renewal: Renewal,
    sizes: Sizes,
}

/// What a run is asked to do, and when it is killed.
#[derive(Debug, Clone, Copy)]
struct RunSetup {
    mode: Mode,
    is_forced: bool,
    is_next_full_read_due: bool,
    has_guard: bool,
    /// Whether the run believes a listing that is in doubt, as with `--allow-mass-delete`.
    overrules_doubt: bool,
    parent: ParentRun,
    killed_after_steps: u32,
}

const DELTA: RunSetup = RunSetup {
    mode: Mode::Delta,
    is_forced: false,
    is_next_full_read_due: false,
    has_guard: true,
    overrules_doubt: false,
    parent: ParentRun::Settled,
    killed_after_steps: u32::MAX,
};
const FULL: RunSetup = RunSetup {
    mode: Mode::Full,
    is_forced: true,
    ..DELTA
};

/// How a run ended, if it was not killed.
#[derive(Debug)]
struct RunResult {
    problem: Option<ChildrenProblem>,
    unsettled: Option<Unsettled>,
    /// The parents whose children were requested.
    requested: BTreeSet<String>,
}

#[test]
fn every_run_of_children_ends_removes_no_live_row_and_converges() {
    play_seeds(4_000, |seed, is_traced| {
        ChildrenHistory::new(seed, is_traced).play()
    });
}

impl ChildrenHistory {
    fn new(seed: u64, is_traced: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let by_age = Renewal::ByAge {
            days: 30,
            sooner_at: "",
        };
        Self {
            world: RefCell::new(World::new(ModelApi::new(random.fork()), is_traced)),
            renewal: random
                .choice([
                    Renewal::WhenParentChanges,
                    Renewal::WhenParentChanges,
                    Renewal::EveryRun,
                    by_age,
                ])
                .unwrap(),
            sizes: Sizes {
                chunk: random.usize(2..6),
                smallest_batch: random.choice([2, 4]).unwrap(),
                largest_batch: 4,
                workers: 2,
            },
            random,
        }
    }

    fn play(mut self) {
        if self.world.borrow().is_traced {
            println!(
                "{:?} {:?} {:?}",
                self.renewal,
                self.sizes,
                self.world.borrow().upstream.behaviour
            );
        }
        for _ in 0..self.random.u8(1..5) {
            self.run_with_faults();
        }
        self.converge(FULL);
        match self.random.u8(..3) {
            0 => self.check_deltas_follow_config_change(),
            1 => self.check_missing_page_removes_nothing(),
            _ => self.check_delta_reads_only_changes(),
        }
    }

    /// Writes to upstream, injects faults, and then does two to four runs.
    fn run_with_faults(&mut self) {
        if self.random.u8(..4) == 0 {
            self.change_config();
        }
        self.inject_faults();

        let random = &mut self.random;
        let parent_sync = random
            .choice([
                ParentSync::Complete,
                ParentSync::Complete,
                ParentSync::Partial,
                ParentSync::Fails,
            ])
            .unwrap();
        self.world.get_mut().sync_parents(parent_sync);

        let levels = [CHILDREN, GRANDCHILDREN, CHILDREN, GRANDCHILDREN];
        let mut setups: Vec<_> = levels
            .into_iter()
            .take(random.usize(2..=4))
            .map(|level| (level, random_setup(random)))
            .collect();
        let (_, first_run) = &mut setups[0];
        first_run.parent = if parent_sync == ParentSync::Fails {
            ParentRun::Failed
        } else {
            ParentRun::NotFresh
        };

        if random.bool() {
            self.run_side_by_side(&setups);
        } else {
            for (level, setup) in setups {
                run_to_end(self.run(level, setup));
            }
        }
    }

    /// Writes to upstream, chooses what goes wrong next, and expires some parents' last results.
    fn inject_faults(&mut self) {
        let random = &mut self.random;
        let world = self.world.get_mut();
        for _ in 0..random.choice([0, 1, 3, 8]).unwrap() {
            world.upstream.write();
        }

        world.upstream.choose_faults();
        world.upstream.is_down = random.u8(..10) == 0;
        world.upstream.rejects_after = random.u8(..4) == 0;
        world.upstream.percent_with_write = random.choice([0, 0, 0, 20]).unwrap();
        world.percent_busy = random.choice([0, 0, 10, 100]).unwrap();

        for level in [CHILDREN, GRANDCHILDREN] {
            for request in world.endpoint_mut(level).requests.values_mut() {
                request.last.has_expired |= random.u8(..8) == 0;
            }
        }
    }

    /// Renames the parents' or the children's endpoint, perhaps back to its old name, or changes
    /// the credentials.
    fn change_config(&mut self) {
        let world = self.world.get_mut();
        match self.random.usize(..3) {
            level @ 0..2 => world.names[level] ^= 1,
            _ => world.upstream.change_account(),
        }
        if world.is_traced {
            println!(
                "names {:?}, account {}",
                world.names, world.upstream.account
            );
        }
    }

    /// Stops all faults and writes, and syncs the parents.
    fn stop_faults(&mut self) {
        let world = self.world.get_mut();
        let upstream = &mut world.upstream;
        upstream.faults.clear();
        upstream.is_down = false;
        upstream.rejects_after = false;
        upstream.missing_page = None;
        upstream.percent_with_write = 0;
        world.percent_busy = 0;

        // A run fails if no parent has the value that a request needs.
        if upstream.count_parents_with_value() == 0 {
            upstream.add_parent();
        }
        world.sync_parents(ParentSync::Complete);
    }

    /// Checks that one run for each endpoint makes it exact. A second run with a person's approval
    /// is allowed only in the cases that the manual describes.
    fn converge(&mut self, setup: RunSetup) {
        self.stop_faults();
        for level in [CHILDREN, GRANDCHILDREN] {
            let mut result = run_to_end(self.run(level, setup)).unwrap();
            if matches!(result.problem, Some(ChildrenProblem::Held(_)))
                || self.may_need_a_person(level, &result)
            {
                let approval = RunSetup {
                    has_guard: false,
                    overrules_doubt: true,
                    mode: Mode::Delta,
                    is_forced: false,
                    ..setup
                };
                result = run_to_end(self.run(level, approval)).unwrap();
            }
            assert!(
                result.problem.is_none() && result.unsettled.is_none(),
                "an honest, unchanging upstream does not settle: {result:?}"
            );
            self.assert_exact(level);
        }
    }

    /// Returns whether the run has a doubt that even an honest server can raise: a listing ends in
    /// a new way, or with an error after its only record.
    fn may_need_a_person(&self, level: usize, result: &RunResult) -> bool {
        let Some(Unsettled::InDoubt(doubt)) = result.unsettled else {
            return false;
        };
        let behaviour = self.world.borrow().upstream.behaviour[level - 1];
        match doubt {
            Doubt::RejectedAfterOnlyRecord(_) => behaviour.style == Style::After,
            Doubt::EndsDifferently => behaviour.ending != Ending::Empty,
            _ => false,
        }
    }

    fn assert_exact(&self, level: usize) {
        let world = &mut *self.world.borrow_mut();
        let upstream = world.upstream.records(level);
        assert_eq!(
            world.endpoint(level).rows,
            upstream,
            "the mirror is not exact at level {level}"
        );
    }

    fn check_deltas_follow_config_change(&mut self) {
        let world = self.world.get_mut();
        if self.random.bool() {
            world.upstream.change_account();
        } else {
            world.names[0] ^= 1;
        }

        let without_parent = RunSetup {
            parent: ParentRun::Failed,
            has_guard: false,
            ..DELTA
        };
        for level in [CHILDREN, GRANDCHILDREN] {
            run_to_end(self.run(level, without_parent));
        }
        self.converge(RunSetup {
            has_guard: false,
            ..DELTA
        });
    }

    /// Makes one page of each listing a 404. Only the previous traversal can tell that from the end
    /// of the listing. The run itself checks that it removes no live row.
    fn check_missing_page_removes_nothing(&mut self) {
        self.world.get_mut().upstream.missing_page = Some(self.random.usize(1..3));
        let unguarded = RunSetup {
            has_guard: false,
            ..FULL
        };
        run_to_end(self.run(CHILDREN, unguarded));
        self.assert_exact(CHILDREN);
    }

    fn check_delta_reads_only_changes(&mut self) {
        let world = self.world.get_mut();
        let Some(parent) = world
            .upstream
            .any_parent()
            .filter(|id| !world.upstream.without_value.contains(id))
        else {
            return;
        };
        world.upstream.touch(&parent);
        world.sync_parents(ParentSync::Complete);
        let result = run_to_end(self.run(CHILDREN, DELTA)).unwrap();
        if self.renewal == Renewal::WhenParentChanges {
            assert_eq!(result.requested, [parent].into());
        }

        let mut run = self.model_run(CHILDREN, DELTA);
        // A verification scans the parents between its traversals, so its limit is set here.
        run.traversals_left = 3 * self.world.borrow().upstream.parents.len() as i64;
        let verification = run_to_end(verify::children(
            &mut run,
            self.settings(CHILDREN, DELTA),
            usize::MAX,
        ));
        assert_eq!(verification.unwrap().differences, Changes::default());
    }

    /// Interleaves the runs, by taking one step of a random run at a time. Each run comes with the
    /// level of its endpoint.
    fn run_side_by_side(&mut self, setups: &[(usize, RunSetup)]) {
        let mut random = self.random.fork();
        let mut runs: Vec<Pin<Box<_>>> = setups
            .iter()
            .map(|(level, setup)| Box::pin(self.run(*level, *setup)))
            .collect();
        while !runs.is_empty() {
            let index = random.usize(..runs.len());
            let mut context = Context::from_waker(Waker::noop());
            if runs[index].as_mut().poll(&mut context).is_ready() {
                drop(runs.swap_remove(index));
            }
        }
    }

    /// Does one run, with the steps that `sync` takes before and after the planner. Returns `None`
    /// if the process was killed.
    async fn run(&self, level: usize, setup: RunSetup) -> Option<RunResult> {
        while SyncMethod::Children.has_one_run_at_a_time()
            && self.world.borrow().endpoint(level).is_locked
        {
            yield_to_other_runs().await;
        }
        let mut run = self.model_run(level, setup);
        self.world.borrow_mut().endpoint_mut(level).is_locked = true;

        let stored = self.world.borrow().checkpoint(level);
        let start = StartingPoint::of(
            SyncMethod::Children,
            stored.as_ref(),
            self.world.borrow().endpoint(level).is_held,
        );
        let job = ChildrenJob {
            run: run.id,
            began_at: 0,
            mode: start.mode(setup.mode),
            is_forced: setup.is_forced,
            is_named: setup.is_forced,
            is_next_full_read_due: setup.is_next_full_read_due,
            parent: setup.parent,
        };
        if self.world.borrow().is_traced {
            println!("level {level}: {setup:?} {job:?} {stored:?}");
        }
        let planned =
            children::sync(&mut run, job, self.settings(level, setup), stored.as_ref()).await;

        let world = &mut *self.world.borrow_mut();
        world.endpoint_mut(level).is_locked = false;
        if world.is_traced {
            println!(
                "level {level}: {planned:?}\n{:?}\n",
                world.endpoint(level).rows
            );
        }

        let rows_before = stored.as_ref().map_or(0, |stored| stored.row_count);
        let is_mass = run.rows_lost > GUARD.rows.max(rows_before / 2);
        assert!(!(setup.has_guard && is_mass), "a mass removal is not held");

        let (problem, unsettled) = match planned.ok()? {
            Ok(finished) => {
                let mode = job.mode_with(job.progress_from(stored.as_ref(), self.renewal));
                world.record_finished_run(level, mode, &finished);
                (finished.problem, finished.unsettled)
            }
            Err(problem) => (Some(problem), None),
        };
        Some(RunResult {
            problem,
            unsettled,
            requested: run.requested,
        })
    }

    fn settings(&self, level: usize, setup: RunSetup) -> ChildrenSettings {
        let has_tombstones = self.world.borrow().upstream.behaviour[level - 1].has_tombstones;
        ChildrenSettings {
            renewal: self.renewal,
            rules: ProofRules {
                confirms_even_without_removal: true,
                has_tombstones,
                overrules_doubt: setup.overrules_doubt,
                ..ProofRules::default()
            },
            guard: setup.has_guard.then_some(GUARD),
            sizes: self.sizes,
        }
    }

    fn model_run(&self, level: usize, setup: RunSetup) -> ChildrenModelRun<'_> {
        let guard = setup.has_guard.then_some(GUARD);
        ChildrenModelRun::begin(&self.world, level, guard, setup.killed_after_steps)
    }
}

fn random_setup(random: &mut Rng) -> RunSetup {
    let is_full = random.bool();
    RunSetup {
        mode: if is_full { Mode::Full } else { Mode::Delta },
        is_forced: is_full && random.bool(),
        is_next_full_read_due: random.bool(),
        has_guard: random.u8(..4) > 0,
        killed_after_steps: if random.u8(..4) == 0 {
            random.u32(..30)
        } else {
            u32::MAX
        },
        ..DELTA
    }
}
