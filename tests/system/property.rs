//! Random changes, faults and kills, with the first four guarantees checked after every step.
//!
//! `PROPERTY_CASES` and `PROPERTY_SEED` widen the search. A failure prints the smallest case found.

use crate::support::*;
use fastrand::Rng;
use nix::sys::signal::Signal;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use std::cell::Cell;

/// Each endpoint's table, and what tells one record from another for as long as it lives.
const TABLES: [(&str, &str); 3] = [
    ("assets", "adam_id"),
    ("assignments", "adam_id, serial_number, client_user_id"),
    ("users", "client_user_id"),
];

#[derive(Debug, Clone)]
struct Case {
    size: Size,
    revocations: Revocations,
    filters_have_own_versions: bool,
    workers: usize,
    steps: Vec<Step>,
}

#[derive(Debug, Clone, Copy)]
struct Step {
    seed: u64,
    changes_before: u8,
    /// Of the run's requests.
    percent_with_change: u8,
    percent_with_fault: u8,
    ending: Option<(Ending, usize)>,
    is_full: bool,
}

/// What cuts a run short, at one of its requests.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Ending {
    FinalError,
    Signal(Signal),
    DatabaseCut,
}

fn cases() -> impl Strategy<Value = Case> {
    use prop::sample::select;
    let endings = [
        Ending::FinalError,
        Ending::Signal(Signal::SIGKILL),
        Ending::Signal(Signal::SIGTERM),
        Ending::DatabaseCut,
    ];
    let ending = prop::option::weighted(0.35, (select(endings.to_vec()), 1..30_usize));
    let step = (
        any::<u64>(),
        0..25_u8,
        select(vec![0, 0, 5, 30, 100]),
        select(vec![0, 0, 15]),
        ending,
        any::<bool>(),
    )
        .prop_map(
            |(seed, changes_before, percent_with_change, percent_with_fault, ending, is_full)| {
                Step {
                    seed,
                    changes_before,
                    percent_with_change,
                    percent_with_fault,
                    ending,
                    is_full,
                }
            },
        );
    let size = (1..9_usize, 0..90_usize, 0..20_usize, 3..12_usize).prop_map(
        |(assets, assignments, users, page_size)| Size {
            assets,
            assignments,
            users,
            page_size,
        },
    );
    let revocations = select(vec![Revocations::LeftOut, Revocations::LookLive]);
    (
        size,
        revocations,
        any::<bool>(),
        select(vec![1, 5, 5]),
        prop::collection::vec(step, 1..5),
    )
        .prop_map(
            |(size, revocations, filters_have_own_versions, workers, steps)| Case {
                size,
                revocations,
                filters_have_own_versions,
                workers,
                steps,
            },
        )
}

#[test]
fn the_guarantees_hold_after_every_step() {
    let setting =
        |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let config = Config {
        cases: setting("PROPERTY_CASES", 24),
        rng_seed: RngSeed::Fixed(setting("PROPERTY_SEED", 1).into()),
        max_shrink_iters: 60,
        failure_persistence: None,
        ..Config::default()
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let _within = runtime.enter();
    let apple = runtime.block_on(Apple::synced(SMALL, ""));
    apple.simulator.set_latency(Duration::from_millis(1));
    let (steps, cut_short) = (Cell::new(0), Cell::new(0));
    let result = TestRunner::new(config.clone()).run(&cases(), |case| {
        steps.set(steps.get() + case.steps.len());
        cut_short.set(cut_short.get() + runtime.block_on(check(&apple, case)));
        Ok(())
    });
    result.unwrap_or_else(|failure| panic!("{failure}"));
    println!(
        "{} cases, {} steps, {} of them cut short",
        config.cases,
        steps.get(),
        cut_short.get()
    );
}

/// Returns how many runs were cut short.
async fn check(apple: &Apple, case: Case) -> usize {
    let forgotten = [
        "sources",
        "endpoints",
        "checkpoints",
        "tallies",
        "staged_pages",
        "runs",
        "changes",
    ]
    .map(|table| format!("mirror.{table}"));
    let emptied = forgotten
        .into_iter()
        .chain(TABLES.map(|(table, _)| format!("vpp.{table}")));
    apple
        .db
        .rows(
            &emptied
                .map(|table| format!("DELETE FROM {table};"))
                .collect::<String>(),
        )
        .await;
    *apple.upstream() = Organisation::new(case.size);
    apple.upstream().behaviour.revocations = case.revocations;
    apple.upstream().behaviour.filters_have_own_versions = case.filters_have_own_versions;
    apple.reconfigure(&format!(
        "max_concurrency = {}\nhold_mass_removal = false\nretry_delay = '1ms'",
        case.workers
    ));

    let quiet = Step {
        seed: 0,
        changes_before: 0,
        percent_with_change: 0,
        percent_with_fault: 0,
        ending: None,
        is_full: false,
    };
    let mut cut_short = 0;
    for step in case.steps.into_iter().chain([quiet]) {
        let mut random = Rng::with_seed(step.seed);
        (0..step.changes_before).for_each(|_| change(&mut apple.upstream(), &mut random));
        let (before, live_before) = (observe(apple).await, live(apple));
        let succeeded = run(apple, step, random).await;
        let (after, live_after) = (observe(apple).await, live(apple));

        for (index, (before, after)) in before.iter().zip(&after).enumerate() {
            assert_whole_or_nothing(before, after);
            let lived_throughout = before.keys.iter().filter(|key| {
                live_before[index].contains(*key) && live_after[index].contains(*key)
            });
            let lost: Vec<_> = lived_throughout
                .filter(|key| !after.keys.contains(key))
                .collect();
            assert!(lost.is_empty(), "falsely removed: {lost:?}");
        }
        assert!(
            succeeded || step.ending.is_some(),
            "passing faults and moving data do not fail a run"
        );
        if succeeded && step.percent_with_change == 0 {
            apple.assert_exact().await;
        }
        assert!(apple.simulator.peak_in_flight() <= 5);
        assert!(
            apple
                .simulator
                .log()
                .iter()
                .all(|asked| asked.method == "GET")
        );
        cut_short += usize::from(!succeeded);
    }
    cut_short
}

/// Nothing that has gone comes back, so a record that is there before and after was there throughout.
fn change(upstream: &mut Organisation, random: &mut Rng) {
    let (assets, users) = (upstream.assets().len(), upstream.users().len());
    match random.u8(..60) {
        0 if assets > 1 => {
            let doomed = upstream.assets()[random.usize(..assets - 1)]
                .adam_id
                .clone();
            upstream.remove_asset(&doomed);
        }
        1 => drop(upstream.add_asset(50)),
        2 if users > 0 => drop(upstream.erase_user(random.usize(..users))),
        3 => upstream.expire_versions(),
        _ => upstream.churn(random),
    }
}

async fn run(apple: &Apple, step: Step, mut random: Rng) -> bool {
    let (reached, mut requests) = (CancellationToken::new(), 0);
    let announce = reached.clone();
    apple.simulator.record();
    apple.simulator.set_hook(move |_, upstream| {
        requests += 1;
        if random.u8(..100) < step.percent_with_change {
            change(upstream, &mut random);
        }
        match step.ending.filter(|(_, at)| *at == requests) {
            Some((Ending::FinalError, _)) => return reply(SimulatedReply::apple_error(200, 9634)),
            Some(_) => announce.cancel(),
            None => {}
        }
        (random.u8(..100) < step.percent_with_fault)
            .then(|| InjectedFault::random_transient(&mut random))
    });
    let sessions = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pagemirror'";
    let mut sync = apple.spawn(&format!(
        "sync hq/assets hq/assignments hq/users {}",
        if step.is_full { "--full" } else { "" }
    ));
    let ran = match (reached.run_until_cancelled(sync.ended()).await, step.ending) {
        (Some(ran), _) => ran,
        (None, Some((Ending::Signal(signal), _))) => sync.end_with(signal).await,
        (None, _) => {
            apple
                .db
                .rows(&format!("SELECT pg_terminate_backend(pid) {sessions}"))
                .await;
            sync.ended().await
        }
    };
    assert!(!ran.stderr.contains("panicked"), "{}", ran.stderr);
    // A commit that was on its way when the process died may still land.
    apple
        .db
        .until(&format!("count(*) = 0 {sessions} AND state <> 'idle'"))
        .await;
    until(async || apple.simulator.in_flight() == 0).await;
    ran.code == Some(0)
}

#[derive(Debug, PartialEq)]
struct Observed {
    commits: usize,
    checkpoint: Vec<String>,
    keys: Vec<String>,
    rows: BTreeSet<String>,
    /// Each change's old row and new row.
    log: Vec<String>,
}

async fn observe(apple: &Apple) -> Vec<Observed> {
    let mut observed = Vec::new();
    for (table, key) in TABLES {
        let (db, own) = (&apple.db, format!("WHERE endpoint = '{table}'"));
        observed.push(Observed {
            commits: db
                .count(&format!("mirror.runs {own} AND outcome = 'success'"))
                .await,
            checkpoint: db
                .rows(&format!(
                    "SELECT row_count, version, settled FROM mirror.checkpoints {own}"
                ))
                .await,
            keys: db.rows(&format!("SELECT {key} FROM vpp.{table}")).await,
            rows: db
                .rows(&format!("SELECT to_jsonb(t) - 'source' FROM vpp.{table} t"))
                .await
                .into_iter()
                .collect(),
            log: db
                .rows(&format!(
                    "SELECT old, new FROM mirror.changes {own} ORDER BY id"
                ))
                .await,
        });
    }
    observed
}

fn live(apple: &Apple) -> [BTreeSet<String>; 3] {
    let upstream = apple.upstream();
    [
        upstream
            .assets()
            .iter()
            .map(|asset| asset.adam_id.to_string())
            .collect(),
        upstream.assignments().map(line).collect(),
        upstream
            .users()
            .map(|user| user.client_user_id.to_string())
            .collect(),
    ]
}

/// Without a commit nothing differs. With one, the checkpoint counts the rows and the log leads to them.
fn assert_whole_or_nothing(before: &Observed, after: &Observed) {
    if after.commits == before.commits {
        return assert_eq!(before, after);
    }
    assert!(
        after.checkpoint[0].starts_with(&format!("{}|", after.rows.len())),
        "{after:?}"
    );
    if before.commits == 0 {
        return assert!(after.log.is_empty());
    }
    let mut replayed = before.rows.clone();
    for (old, new) in after.log[before.log.len()..]
        .iter()
        .map(|change| change.split_once('|').unwrap())
    {
        assert!(
            old == "-" || replayed.remove(old),
            "the log removes a row that was not there: {old}"
        );
        replayed.extend((new != "-").then(|| new.to_owned()));
    }
    assert_eq!(replayed, after.rows);
}
