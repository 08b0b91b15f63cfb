//! The old planner and the new ask the same things in the same order, and come to the same verdict.

use super::History;
use super::mirror::at_once;
use crate::plan::{self, *};
use fastrand::Rng;
use std::cell::{Cell, RefCell};

thread_local! {
    static IS_OLD: Cell<bool> = const { Cell::new(false) };
    static TRACE: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

fn note(line: impl FnOnce() -> String) {
    TRACE.with_borrow_mut(|trace| trace.as_mut().map(|trace| trace.push(line())));
}

pub async fn decide<R: Run>(run: &mut R, options: Options) -> Result<Outcome, R::Error> {
    let run = &mut Traced(run);
    let outcome = if IS_OLD.get() { old::decide(run, options).await } else { plan::decide(run, options).await };
    note(|| match &outcome {
        Ok(Outcome::Commit(verdict)) => format!("{:?}", Verdict { counts: None, ..*verdict.clone() }),
        other => format!("{:?}", other.as_ref().ok()),
    });
    outcome
}

fn assert_same(seed: u64, play: impl Fn()) {
    let [old, new] = [true, false].map(|is_old| {
        IS_OLD.set(is_old);
        TRACE.set(Some(Vec::new()));
        play();
        TRACE.take().unwrap()
    });
    let same = old.iter().zip(&new).take_while(|(old, new)| old == new).count();
    assert_eq!(old.get(same), new.get(same), "seed {seed}, after {:#?}", &old[same.saturating_sub(12)..same]);
}

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("SIMULATION_HISTORIES").map_or(1000, |seeds| seeds.parse().unwrap())
}

#[test]
fn in_every_history() {
    seeds().for_each(|seed| assert_same(seed, || History::new(seed, false).play()));
}

/// Reaches what the histories leave out: every method, listings with no version, and the guard.
#[test]
fn for_answers_at_random() {
    for seed in seeds() {
        assert_same(seed, || {
            let mut random = Rng::with_seed(seed);
            let methods = [Method::Whole, Method::Upserts, Method::Counted, Method::Sets, Method::Lookup];
            let options = Options {
                method: random.choice(methods).unwrap(),
                mode: random.choice([Mode::Full, Mode::Delta]).unwrap(),
                parent: random.choice([ParentRun::Settled, ParentRun::Failed, ParentRun::Absent]).unwrap(),
                guard: random.bool().then_some(RemovalGuard { share: 0.5, rows: 1 }),
                may_read_whole: random.bool(),
                needs_second_look: random.bool(),
            };
            at_once(decide(&mut Dice { random, is_counted: options.method == Method::Counted }, options)).ok();
        });
    }
}

struct Traced<'a, R>(&'a mut R);

macro_rules! traced {
    ($($name:ident($($argument:ident: $type:ty),*) -> $answer:ty;)*) => {$(
        async fn $name(&mut self, $($argument: $type),*) -> Result<$answer, R::Error> {
            note(|| format!("{} {:?}", stringify!($name), ($(&$argument,)*)));
            self.0.$name($($argument),*).await
        }
    )*};
}

impl<R: Run> Run for Traced<'_, R> {
    type Error = R::Error;

    traced! {
        lock() -> Locked;
        start_over() -> bool;
        list(selection: Selection, limit: Limit) -> Listed;
        list_each(parts: &Parts, limit: Limit) -> Vec<Listed>;
        read_counts(from: CountsFrom) -> Option<Counts>;
        read_total() -> Option<Total>;
        discard() -> ();
        compare() -> Comparison;
        find_unseen(search: Search) -> Vec<Unseen>;
        find_groups(most: usize) -> Vec<String>;
        find_ids() -> Ids;
        count_departures() -> i64;
        count_unexplained() -> i64;
    }

    fn cover(&mut self, parts: Parts) {
        note(|| format!("cover {parts:?}"));
        self.0.cover(parts);
    }

    fn cover_all(&mut self) {
        note(|| "cover_all".to_owned());
        self.0.cover_all();
    }
}

struct Dice {
    random: Rng,
    is_counted: bool,
}

impl Dice {
    fn version(&mut self) -> Option<String> {
        self.random.choice([None, Some("1"), Some("1"), Some("2")]).unwrap().map(str::to_owned)
    }

    fn names(&mut self, most: usize) -> Vec<String> {
        (0..most).filter(|_| self.random.bool()).map(|name| name.to_string()).collect()
    }

    fn listed(&mut self, ends: &[End]) -> Listed {
        Listed {
            end: *self.random.choice(ends).unwrap(),
            version: self.version().or(self.is_counted.then(|| "3".to_owned())),
            requests: self.random.u64(1..8),
            rows: self.random.u64(..6),
            page_size: self.random.bool().then_some(2),
            digest: self.random.u64(..2),
            digest_to_ceiling: self.random.u64(..2),
            highest_key: self.random.bool().then_some(7),
            was_resumed: false,
        }
    }
}

const ENDS: [End; 8] =
    [End::Stable, End::Stable, End::Moved, End::Unproven, End::Short, End::Abandoned, End::TooLong, End::Refused];

impl Run for Dice {
    type Error = ();

    async fn lock(&mut self) -> Result<Locked, ()> {
        let checkpoint = Checkpoint {
            version: self.version(),
            unproved_since: self.version().filter(|_| self.random.bool()),
            settled: self.random.bool(),
            row_count: 0,
            full_pages: self.random.i64(..).rem_euclid(12),
            page_size: self.random.bool().then_some(3),
            counted_version: self.version(),
        };
        let overtaken_from = self.version().filter(|_| self.random.bool());
        Ok(Locked { has_moved: self.random.bool(), overtaken_from, checkpoint })
    }

    async fn start_over(&mut self) -> Result<bool, ()> {
        Ok(self.random.u8(..4) == 0)
    }

    async fn list(&mut self, selection: Selection, _: Limit) -> Result<Listed, ()> {
        Ok(match selection {
            Selection::Full => Listed { was_resumed: self.random.bool(), ..self.listed(&ENDS[..6]) },
            Selection::All => self.listed(&ENDS[..6]),
            _ => self.listed(&ENDS),
        })
    }

    async fn list_each(&mut self, parts: &Parts, _: Limit) -> Result<Vec<Listed>, ()> {
        let ends = if self.random.bool() { &ENDS[..] } else { &ENDS[..1] };
        Ok(parts.keys.iter().map(|_| self.listed(ends)).collect())
    }

    async fn read_counts(&mut self, _: CountsFrom) -> Result<Option<Counts>, ()> {
        let counts = self.names(5).into_iter().map(|name| (name, Some(self.random.i64(-1..6)).filter(|it| *it >= 0)));
        Ok(Some(counts.collect()).filter(|_| self.random.u8(..5) > 0))
    }

    async fn read_total(&mut self) -> Result<Option<Total>, ()> {
        Ok(self.random.bool().then(|| Total { version: self.version(), records: self.random.i64(0..4) }))
    }

    fn cover(&mut self, _: Parts) {}

    fn cover_all(&mut self) {}

    async fn discard(&mut self) -> Result<(), ()> {
        Ok(())
    }

    async fn compare(&mut self) -> Result<Comparison, ()> {
        let [rows_before, inserted, updated, deleted] = [5, 2, 2, 5].map(|most| self.random.i64(0..most));
        let groups = self.names(5).into_iter().map(|name| {
            (name, GroupCount { rows: self.random.i64(0..6), removed: self.random.i64(0..3), trust: Trust::default() })
        });
        Ok(Comparison { rows_before, inserted, updated, deleted, groups: groups.collect() })
    }

    async fn find_unseen(&mut self, _: Search) -> Result<Vec<Unseen>, ()> {
        Ok(self.names(2).into_iter().map(|name| Unseen { key: vec![name], groups: self.names(5) }).collect())
    }

    async fn find_groups(&mut self, most: usize) -> Result<Vec<String>, ()> {
        Ok(self.names(most + 4).into_iter().take(most).collect())
    }

    async fn find_ids(&mut self) -> Result<Ids, ()> {
        let [parent_digest, columns_digest] = [(); 2].map(|()| self.version().unwrap_or_default());
        Ok(Ids { in_parent: self.names(3), mirrored: self.names(3), parent_digest, columns_digest })
    }

    async fn count_departures(&mut self) -> Result<i64, ()> {
        Ok(self.random.i64(0..5))
    }

    async fn count_unexplained(&mut self) -> Result<i64, ()> {
        Ok(self.random.i64(0..3))
    }
}
