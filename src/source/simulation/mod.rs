//! Tests the planner and the real pagers against a seeded model of a server that has no version.
//!
//! In the fault phase of a history, the server is written to and has paging defects. No live row
//! may be removed, and no change may be left behind a checkpoint. In the recovery phase that
//! follows, one full read must leave the mirror exact and settled.
//!
//! Some defects leave no trace in any reply. These are injected only in the cases in which the
//! manual promises that pagemirror detects them.

mod behaviour;
mod children;
mod mirror;
mod model_source;
mod server;

use crate::plan::simulation::{play_seeds, run_to_end};
use crate::plan::*;
use behaviour::{
    Confirm, Ending, LARGE_PAGE_SIZE, Sort, random_hidden_defect, random_visible_defect,
};
use fastrand::Rng;
use mirror::{ModelMirror, Revisions, UnversionedRun};
use model_source::ModelSource;
use server::{ModelServer, Row};
use std::cell::RefCell;

struct UnversionedHistory {
    random: Rng,
    server: RefCell<ModelServer>,
    mirror: ModelMirror,
    method: SyncMethod,
    /// Whether the removal guard has held a run, and no run has committed since.
    is_held: bool,
    /// Whether every run since the mirror was last exact has been free of defects. A defect may
    /// hide a change until the next full read.
    is_free_of_defects: bool,
    is_traced: bool,
}

/// What a run is asked to do, and what goes wrong during it.
#[derive(Debug, Default, Clone, Copy)]
struct RunSetup {
    is_full: bool,
    has_guard: bool,
    /// The run's request with this number, counted from 1, fails for good.
    fails_after: Option<u64>,
    /// Whether the run acts like `sync --full --allow-mass-delete`.
    overrules_doubt: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum RunEnding {
    /// The run committed, with the reason if it left the endpoint unsettled.
    Committed(Option<Unsettled>),
    FailedOrHeld,
}

impl RunEnding {
    /// Returns any reason why the endpoint is unsettled, and panics if the run did not commit.
    #[track_caller]
    fn expect_commit(self) -> Option<Unsettled> {
        match self {
            Self::Committed(unsettled) => unsettled,
            Self::FailedOrHeld => panic!("a run against an honest server failed or was held"),
        }
    }
}

const FULL: RunSetup = RunSetup {
    is_full: true,
    has_guard: false,
    fails_after: None,
    overrules_doubt: false,
};

#[test]
fn no_way_of_ending_early_removes_a_live_row_and_every_history_converges() {
    play_seeds(20_000, |seed, is_traced| {
        UnversionedHistory::new(seed, is_traced).play()
    });
}

impl UnversionedHistory {
    fn new(seed: u64, is_traced: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let server = RefCell::new(ModelServer::new(random.fork()));
        let method = if random.bool() {
            SyncMethod::Whole
        } else {
            SyncMethod::Upserts
        };
        Self {
            server,
            mirror: ModelMirror::default(),
            method,
            is_held: false,
            is_free_of_defects: true,
            is_traced,
            random,
        }
    }

    fn play(mut self) {
        if self.is_traced {
            println!("{:?} {:?}", self.method, self.server.borrow().behaviour);
        }
        for _ in 0..self.random.u8(1..5) {
            if self.random.u8(..4) == 0 {
                self.run_with_hidden_defect()
            } else {
                self.run_with_faults()
            }
        }
        self.converge();
        self.check_new_row_needs_one_traversal();
        self.check_busy_listing_loses_deleted_row();
    }

    /// Writes to the server, and then does one run with random settings, faults and defects.
    fn run_with_faults(&mut self) {
        let random = &mut self.random;
        let server = self.server.get_mut();
        for _ in 0..random.choice([0, 1, 1, 3, 10]).unwrap() {
            server.write();
        }
        server.percent_with_write = random.choice([0, 0, 10, 30, 100]).unwrap();
        server.defect = random_visible_defect(random, server.behaviour);

        let fails_after = (random.u8(..6) == 0).then(|| random.u64(1..8));
        let setup = RunSetup {
            is_full: random.bool(),
            has_guard: random.u8(..4) == 0,
            fails_after,
            overrules_doubt: false,
        };
        self.run(setup);
    }

    /// Makes the mirror exact, and then does a full read with a defect that the pager can detect
    /// only by comparison with the previous traversal.
    fn run_with_hidden_defect(&mut self) {
        self.converge();
        let server = self.server.get_mut();
        let pages = server.rows.len().div_ceil(server.behaviour.page_size);
        if pages < 3 {
            return;
        }
        server.defect = random_hidden_defect(&mut self.random, server.behaviour, pages);
        self.run(FULL);
    }

    /// Stops the writes and defects, and checks that a full read makes the mirror exact.
    fn converge(&mut self) {
        let server = self.server.get_mut();
        server.defect = None;
        server.percent_with_write = 0;
        self.mirror.leftover.clear();

        let mut unsettled = self.run(FULL).expect_commit();
        if let Some(Unsettled::InDoubt(doubt)) = unsettled
            && self.may_need_a_person(doubt)
        {
            let approval = RunSetup {
                overrules_doubt: true,
                ..FULL
            };
            unsettled = self.run(approval).expect_commit();
        }

        assert_eq!(unsettled, None, "an honest, unchanging server is in doubt");
        assert_eq!(
            self.mirror.rows,
            self.upstream_rows(),
            "the mirror is not exact after the writes have stopped"
        );
        self.is_free_of_defects = true;
    }

    /// Returns whether even an honest server can raise this doubt, which a person must overrule.
    fn may_need_a_person(&self, doubt: Doubt) -> bool {
        let server = self.server.borrow();
        match doubt {
            Doubt::PagingLimit(1000) => server.rows.len() == 1000,
            Doubt::EndsDifferently => server.has_had_unusual_ending,
            Doubt::RejectedAfterOnlyRecord(_) => server.rows.len() == 1,
            // The listing has shrunk, and was too busy for any earlier traversal to see its end.
            Doubt::PromisedPageMissing(_) => {
                let checkpoint = self.mirror.checkpoint.as_ref();
                let previous = checkpoint.and_then(|checkpoint| checkpoint.previous.as_ref());
                previous.is_some_and(|previous| previous.ended_on_missing_page.is_none())
            }
            _ => false,
        }
    }

    /// Adds a row, and checks that a full read does not need a second traversal for it.
    fn check_new_row_needs_one_traversal(&mut self) {
        let server = self.server.get_mut();
        server.add();
        let may_raise_doubt = server.rows.len() == 1000 || server.has_had_unusual_ending;
        if self.method != SyncMethod::Whole || may_raise_doubt {
            return;
        }

        let pages = server.rows.len().div_ceil(server.behaviour.page_size) as u64;
        let requests_before = server.requests;
        assert_eq!(self.run(FULL), RunEnding::Committed(None));
        let requests = self.server.get_mut().requests - requests_before;
        assert!(
            requests <= pages + 6 && (pages < 7 || requests < 2 * pages),
            "{requests} requests for {pages} pages"
        );
    }

    /// Checks that a deleted row leaves the mirror even if a write comes before every request. This
    /// is promised only for a keyset order, in which a single traversal is a proof.
    fn check_busy_listing_loses_deleted_row(&mut self) {
        let server = self.server.get_mut();
        let behaviour = server.behaviour;
        let can_prove_while_busy = behaviour.is_keyset()
            && behaviour.sort == Sort::ById
            && behaviour.ending == Ending::Empty
            && !behaviour.has_total
            && behaviour.page_size != LARGE_PAGE_SIZE;
        if !can_prove_while_busy {
            return;
        }
        let Some(at) = server.rows.iter().rposition(|row| !row.is_tombstone) else {
            return;
        };

        let id = server.rows[at].id;
        server.remove(at);
        server.percent_with_write = 100;

        // A listing that loses a page and then grows looks cut short until it regains its length.
        let unsettled = self
            .run(FULL)
            .expect_commit()
            .filter(|why| *why != Unsettled::InDoubt(Doubt::NextPointerMissing));
        assert_eq!(unsettled, None);
        assert!(
            !self.mirror.rows.contains_key(&id)
                || !self.mirror.checkpoint.as_ref().unwrap().settled,
            "a deleted row is still mirrored"
        );
    }

    /// Returns the rows that an exact mirror would have.
    fn upstream_rows(&self) -> Revisions {
        self.server
            .borrow()
            .live()
            .map(|row| (row.id, row.revision))
            .collect()
    }

    /// Does one run, checks its result, and commits it.
    fn run(&mut self, setup: RunSetup) -> RunEnding {
        let options = self.options(setup);
        let server = self.server.get_mut();
        // A resumed traversal continues an earlier one, so it may lack rows that were lost then.
        if self.mirror.leftover.is_empty() {
            server.lost.clear();
        }
        self.is_free_of_defects &= server.defect.is_none();
        if self.is_traced {
            println!(
                "{setup:?} {:?} {:?} {}% {:?}",
                options.start, server.defect, server.percent_with_write, self.mirror.checkpoint
            );
        }

        let fails_at = setup.fails_after.map(|more| server.requests + more);
        let mut run = UnversionedRun {
            mirror: &mut self.mirror,
            source: ModelSource {
                server: &self.server,
                is_incremental: self.method == SyncMethod::Upserts,
                is_traced: self.is_traced,
                fails_at,
            },
            paging_parameter: Default::default(),
            deletes_for_tombstones: false,
            traversals: Vec::new(),
            proofs: Vec::new(),
        };
        let outcome = run_to_end(decide(&mut run, options));
        let after = run.rows_after_commit();
        if self.is_traced {
            println!("{outcome:?}\n{after:?}\n");
        }

        let verdict = match outcome {
            Ok(Decision::Commit(verdict)) => verdict,
            Ok(_) => {
                self.is_held = true;
                return RunEnding::FailedOrHeld;
            }
            Err(_) => return RunEnding::FailedOrHeld,
        };
        self.check_removals(setup, &after);
        self.check_checkpoint(&after, &verdict);

        self.mirror.checkpoint = Some(Checkpoint {
            row_count: after.len() as i64,
            ..verdict.checkpoint
        });
        self.mirror.rows = after;
        self.is_held = false;
        // The real store stops an earlier read's pages from overwriting a delta's rows. The model
        // has no such step, so it drops those pages.
        self.mirror.leftover.clear();
        RunEnding::Committed(verdict.unsettled)
    }

    fn options(&self, setup: RunSetup) -> RunOptions {
        let behaviour = self.server.borrow().behaviour;
        let start = StartingPoint::of(self.method, self.mirror.checkpoint.as_ref(), self.is_held);
        RunOptions {
            method: self.method,
            mode: start.mode(if setup.is_full {
                Mode::Full
            } else {
                Mode::Delta
            }),
            parent: ParentRun::NotFresh,
            guard: setup.has_guard.then_some(RemovalGuard {
                share: 0.5,
                rows: 3,
            }),
            may_read_all: true,
            rules: ProofRules {
                confirms_even_without_removal: true,
                row_check: if behaviour.confirm == Confirm::Undeclared {
                    RowCheck::None
                } else {
                    RowCheck::Lookup
                },
                has_tombstones: behaviour.has_tombstones,
                overrules_doubt: setup.overrules_doubt,
                ..ProofRules::default()
            },
            start,
        }
    }

    /// Checks that a commit which leaves `after` removes no live row, and respects the guard.
    fn check_removals(&self, setup: RunSetup, after: &Revisions) {
        let server = self.server.borrow();
        let upstream = self.upstream_rows();
        let before = &self.mirror.rows;
        let removed: Vec<_> = before.keys().filter(|id| !after.contains_key(id)).collect();
        for id in &removed {
            assert!(
                !upstream.contains_key(id) || server.lost.contains(id),
                "the live row {id} is removed"
            );
        }

        let empties_table = after.is_empty() && !before.is_empty();
        let is_mass = removed.len() > 3.max(before.len() / 2) || empties_table;
        assert!(!(setup.has_guard && is_mass), "a mass removal is not held");
    }

    /// Checks that a settled commit has every change up to its checkpoint's version.
    fn check_checkpoint(&self, after: &Revisions, verdict: &RunVerdict) {
        if verdict.unsettled.is_some() || !self.is_free_of_defects {
            return;
        }
        let Some(version) = verdict.checkpoint.version() else {
            return;
        };

        let server = self.server.borrow();
        let upstream = self.upstream_rows();
        let is_behind_checkpoint = |row: &&Row| row.revision <= version.parse().unwrap();
        for row in server.rows.iter().filter(is_behind_checkpoint) {
            assert_eq!(
                after.get(&row.id),
                upstream.get(&row.id),
                "a change to {} is left behind the checkpoint",
                row.id
            );
        }
    }
}
