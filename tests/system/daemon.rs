//! Schedules, signals and systemd.

use crate::support::*;
use nix::sys::signal::Signal;

const RUNS: &str = "FROM mirror.runs WHERE endpoint = 'assignments' AND outcome = 'success'";

#[tokio::test]
async fn deltas_and_full_runs_follow_their_own_schedules() {
    let keys = "[sources.hq.endpoints.assignments]\ndelta_schedule = '300ms'\nfull_schedule = '*/2 * * * * *'\n\
                [sources.hq.endpoints.subscriptions]\nenabled = false";
    let apple = Apple::new(SMALL, keys).await;
    let _daemon = apple.daemon().await;
    apple
        .db
        .until(&format!(
            "count(*) FILTER (WHERE mode = 'full') >= 3 AND count(*) FILTER (WHERE mode = 'delta') >= 3 {RUNS}"
        ))
        .await;
    apple.upstream().revoke(0);
    apple.db.until("count(*) = 399 FROM vpp.assignments").await;
    assert_eq!(
        apple.db.count("mirror.runs WHERE endpoint = 'users'").await,
        1,
        "it ran at once, as it had never synced"
    );
    assert!(apple.requests_to("subscriptions").is_empty());
}

#[tokio::test]
async fn a_turn_missed_while_down_runs_at_once_and_nothing_else_does() {
    let apple = Apple::synced(SMALL, "").await;
    apple
        .db
        .rows(
            "UPDATE mirror.endpoints SET last_attempt_at = now() - interval '5 years' WHERE endpoint = 'users';
         UPDATE mirror.endpoints SET (last_full_attempt_at, last_full_success_at) = ('2001-01-01', '2001-01-01')
         WHERE endpoint = 'assignments';
         DELETE FROM mirror.runs",
        )
        .await;
    let _daemon = apple.daemon().await;
    apple
        .db
        .until("count(*) >= 2 FROM mirror.runs WHERE outcome = 'success'")
        .await;
    assert_eq!(
        apple
            .db
            .rows("SELECT endpoint, mode FROM mirror.runs ORDER BY 1")
            .await,
        ["assignments|full", "users|delta"]
    );
}

#[tokio::test]
async fn triggers_during_a_run_collapse_into_one_more_and_never_overlap_it() {
    let apple = Apple::new(SMALL, "").await;
    let release = hold(&apple.simulator, |asked| is_page(asked, 19));
    let daemon = apple.daemon().await;
    until(async || apple.simulator.log().iter().any(|asked| is_page(asked, 19))).await;
    for _ in 0..20 {
        daemon.trigger("hq").await;
    }
    apple
        .db
        .until("count(*) >= 2 FROM mirror.runs WHERE endpoint = 'users' AND outcome = 'success'")
        .await;
    assert_eq!(
        apple
            .db
            .count("mirror.runs WHERE endpoint = 'assignments'")
            .await,
        1
    );
    release.cancel();
    apple.idle().await;
    assert_eq!(
        apple
            .db
            .rows(&format!("SELECT mode {RUNS} ORDER BY id"))
            .await,
        ["full", "delta"]
    );
}

#[tokio::test]
async fn many_sources_share_a_bound_and_a_pool_and_failing_ones_delay_none() {
    let size = Size {
        assets: 2,
        assignments: 40,
        users: 2,
        page_size: 20,
    };
    let (healthy, broken) = (
        Simulator::start(Organisation::new(size)).await.unwrap(),
        Simulator::start(Organisation::new(size)).await.unwrap(),
    );
    broken.set_hook(|_, _| reply(SimulatedReply::raw(500, "")));
    healthy.set_latency(Duration::from_millis(10));
    let sources = (0..12).map(|number| match number {
        0..3 => apple_source(
            &format!("broken{number}"),
            &broken,
            "retry_for = '1h'\nretry_delay = '1s'",
        ),
        _ => apple_source(&format!("healthy{number}"), &healthy, "max_concurrency = 1"),
    });
    let site = Site::new(&format!(
        "daemon.max_parallel_sources = 2\ndatabase.max_connections = 4\n{}",
        sources.collect::<String>()
    ))
    .await;
    let _daemon = site.daemon().await;
    until(async || {
        let sessions = "pg_stat_activity WHERE datname = current_database() AND application_name = 'pagemirror'";
        assert!(site.db.count(sessions).await <= 4);
        site.db.count("mirror.freshness WHERE state = 'fresh'").await == 9 * 7
    })
    .await;
    assert_eq!(healthy.peak_in_flight(), 2);
    assert_eq!(
        site.db.count("mirror.runs WHERE source LIKE 'broken%' AND endpoint = 'assets' AND outcome = 'running'").await,
        3
    );
}

#[tokio::test]
async fn sigterm_in_mid_load_exits_zero_with_nothing_half_written() {
    let apple = Apple::new(LARGE, "[log]\nformat = 'json'").await;
    let _release = hold(&apple.simulator, |asked| is_page(asked, 39));
    let mut daemon = apple.daemon().await;
    until(async || apple.requests_to("assignments").len() == 40).await;
    let ran = daemon.process.end_with(Signal::SIGTERM).await.exited(0);
    assert_eq!(apple.assignments_snapshot().await, "0|-|-|0");
    assert_eq!(
        apple.last_run("assignments", "outcome").await,
        "interrupted"
    );
    let lines: Vec<Value> = ran
        .stderr
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(lines.iter().any(|line| line["message"] == "synced"
        && line["endpoint"] == "assets"
        && line["rows"] == 20));
    assert_eq!(lines.last().unwrap()["message"], "stopped");
}

#[tokio::test]
async fn sighup_reloads_sources_and_schedules_and_a_bad_config_leaves_the_old() {
    let apple = Apple::new(SMALL, "").await;
    let daemon = apple.daemon().await;
    apple.idle().await;
    apple.reconfigure(&format!(
        "delta_schedule = '300ms'\n{}",
        apple_source("branch", &apple.simulator, "")
    ));
    daemon.process.signal(Signal::SIGHUP);
    apple
        .db
        .until("count(*) = 400 FROM vpp.assignments WHERE source = 'branch'")
        .await;

    apple.reconfigure("delta_shedule = '1h'");
    daemon.process.signal(Signal::SIGHUP);
    daemon.process.logs("delta_shedule").await;
    apple.upstream().revoke(0);
    apple
        .db
        .until("count(*) = 399 FROM vpp.assignments WHERE source = 'hq'")
        .await;

    apple.reconfigure("");
    daemon.process.signal(Signal::SIGHUP);
    until(async || !daemon.get("/api/status").await.contains("branch")).await;
    assert_eq!(
        apple
            .db
            .count("vpp.assignments WHERE source = 'branch'")
            .await,
        400,
        "only `reset` removes rows"
    );
}

#[tokio::test]
async fn systemd_hears_of_readiness_the_watchdog_reloads_and_the_stop() {
    let apple = Apple::new(SMALL, "").await;
    let socket = tokio::net::UnixDatagram::bind(apple.path("notify")).unwrap();
    let hears = async |wanted: &str| {
        let mut message = [0; 256];
        until(async || {
            socket
                .try_recv(&mut message)
                .is_ok_and(|size| String::from_utf8_lossy(&message[..size]).contains(wanted))
        })
        .await;
    };
    let process = Process::spawn(
        apple
            .command("run")
            .env("NOTIFY_SOCKET", apple.path("notify"))
            .env("WATCHDOG_USEC", "600000"),
    );
    for wanted in ["READY=1", "WATCHDOG=1", "WATCHDOG=1"] {
        hears(wanted).await;
    }
    process.signal(Signal::SIGHUP);
    hears("RELOADING=1").await;
    hears("READY=1").await;
    process.signal(Signal::SIGTERM);
    hears("STOPPING=1").await;
}

#[tokio::test]
async fn old_history_is_pruned_by_its_retention_settings() {
    let apple = Apple::synced(
        SMALL,
        "[retention]\nruns = '2d'\nchanges = '5d'\ndaily_usage = '5d'",
    )
    .await;
    for days in [3, 4] {
        apple.upstream().edit_user(0).email = Some(format!("{days}@example.org"));
        apple.ok("sync").await;
        apple
            .db
            .rows(&format!(
                "UPDATE mirror.runs SET started_at = started_at - interval '{days} days';
             UPDATE mirror.changes SET changed_at = changed_at - interval '{days} days';
             UPDATE vpp.daily_usage SET day = day - {days} * 2"
            ))
            .await;
    }
    apple.ok("sync").await;
    let _daemon = apple.daemon().await;
    apple
        .db
        .until("count(DISTINCT day) = 1 FROM vpp.daily_usage")
        .await;
    assert_eq!(apple.db.count("mirror.runs").await, 7);
    assert_eq!(
        apple
            .db
            .row("SELECT new ->> 'email' FROM mirror.changes")
            .await,
        "4@example.org"
    );
}

#[tokio::test]
async fn a_token_file_needs_no_config_file() {
    let apple = Apple::new(SMALL, "").await;
    apple.configure("this is not read");
    let mut command = apple.command("run --token-file hq.vpptoken");
    command.env(
        "PAGEMIRROR__SOURCES__DEFAULT__BASE_URL",
        apple.simulator.base_url(),
    );
    let _daemon = Daemon::spawn(command.env(
        "PAGEMIRROR__SOURCES__DEFAULT__MAX_REQUESTS_PER_SECOND",
        "1000",
    ))
    .await;
    apple
        .db
        .until("count(*) = 400 FROM vpp.assignments WHERE source = 'default'")
        .await;
}

#[tokio::test]
async fn a_clock_that_leaps_ahead_prunes_nothing_until_it_has_held_for_a_week() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().revoke(5);
    apple.ok("sync").await;
    let logged = apple.db.count("mirror.changes").await;
    let leap = "UPDATE mirror.changes SET changed_at = changed_at - interval '5 years';
                UPDATE mirror.pruning SET looked_at = looked_at - interval '5 years'";
    apple.db.rows(leap).await;
    for _ in 0..2 {
        apple
            .daemon()
            .await
            .process
            .logs("history is not pruned")
            .await;
    }
    assert_eq!(apple.db.count("mirror.changes").await, logged);
    apple
        .db
        .rows("UPDATE mirror.pruning SET paused_until = now()")
        .await;
    let _daemon = apple.daemon().await;
    apple.db.until("count(*) = 0 FROM mirror.changes").await;
}

#[tokio::test]
async fn a_reload_names_the_settings_that_need_a_restart() {
    let apple = Apple::synced(SMALL, "").await;
    let daemon = apple.daemon().await;
    apple.reconfigure("[log]\nlevel = 'debug'");
    daemon.process.signal(Signal::SIGHUP);
    daemon.process.logs("reloaded the config").await;
    let log = daemon.process.log();
    assert!(log.contains("log.level has changed"), "{log}");
    assert_eq!(log.matches("only after a restart").count(), 1);
}
