//! Killed processes, a Postgres that goes away, and what a reader sees meanwhile.

use crate::support::*;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

const STAGED: &str = "count(*) = 39 FROM mirror.staged_pages WHERE endpoint = 'assignments'";

fn change(apple: &Apple) {
    for position in (0..10_000).step_by(100) {
        apple.upstream().revoke(position);
        apple.upstream().assign_new_device(FIRST_APP, position);
    }
}

#[tokio::test]
async fn a_kill_at_any_step_of_the_commit_leaves_the_old_state() {
    let apple = Apple::synced(LARGE, "").await;
    apple
        .db
        .rows("CREATE VIEW public.mine AS SELECT count(*) FROM vpp.assignments")
        .await;
    let before = apple.assignments_snapshot().await;
    change(&apple);
    // The commit writes these in turn, so a lock on each stops it at that step.
    for table in [
        "vpp.assignments",
        "mirror.tallies",
        "mirror.checkpoints",
        "mirror.changes",
    ] {
        let mut lock = apple.db.pool.begin().await.unwrap();
        rows(&mut *lock, &format!("LOCK {table} IN SHARE MODE"))
            .await
            .unwrap();
        let mut sync = apple.spawn("sync hq/assignments");
        apple
            .db
            .until(&format!(
                "count(*) > 0 FROM pg_locks WHERE NOT granted AND relation = '{table}'::regclass"
            ))
            .await;
        assert_eq!(
            apple.assignments_snapshot().await,
            before,
            "a reader is neither blocked nor shown half, at {table}"
        );
        sync.end_with(Signal::SIGKILL).await;
        apple
            .db
            .rows(
                "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity
                       WHERE datname = current_database() AND wait_event_type = 'Lock'",
            )
            .await;
        lock.rollback().await.unwrap();
        assert_eq!(apple.assignments_snapshot().await, before, "{table}");
    }
    apple.ok("sync").await;
    apple.assert_exact().await;
    assert_eq!(
        apple
            .db
            .count("mirror.runs WHERE outcome = 'interrupted'")
            .await,
        4
    );
    assert_eq!(apple.db.row("TABLE public.mine").await, "20000");
}

#[tokio::test]
async fn a_reader_polling_through_loads_and_kills_sees_only_whole_states() {
    let apple = Apple::new(LARGE, "").await;
    apple.ok("migrate").await;
    let (mut seen, mut whole) = (
        BTreeSet::new(),
        BTreeSet::from([apple.assignments_snapshot().await]),
    );
    let work = async {
        for _ in 0..2 {
            let _release = hold(&apple.simulator, |asked| is_page(asked, 39));
            let mut sync = apple.spawn("sync --full hq/assignments");
            apple.db.until(STAGED).await;
            sync.end_with(Signal::SIGKILL).await;
            apple.simulator.clear_hook();
            apple.ok("sync --full").await;
            apple.assert_exact().await;
            whole.insert(apple.assignments_snapshot().await);
            change(&apple);
        }
    };
    let read = async {
        loop {
            seen.insert(apple.assignments_snapshot().await);
        }
    };
    tokio::select! { () = work => {}, () = read => {} }
    assert!(
        seen.len() >= 2 && seen.is_subset(&whole),
        "{seen:?} against {whole:?}"
    );
}

#[tokio::test]
async fn a_cut_link_changes_nothing_and_the_daemon_reconnects() {
    let apple = Apple::synced(LARGE, "").await;
    let (link, url) = apple.db.link().await;
    let before = apple.assignments_snapshot().await;
    change(&apple);
    let release = hold(&apple.simulator, |asked| is_page(asked, 39));
    let mut sync = Process::spawn(
        apple
            .command("sync --full hq/assignments")
            .env("DATABASE_URL", &url),
    );
    apple.db.until(STAGED).await;
    link.set_cut(true);
    release.cancel();
    sync.ended().await.exited(1).says("database");
    assert_eq!(apple.assignments_snapshot().await, before);

    apple.reconfigure("delta_schedule = '500ms'");
    let daemon = Daemon::spawn(apple.command("run").env("DATABASE_URL", &url)).await;
    for _ in 0..2 {
        link.set_cut(true);
        until(async || daemon.status(reqwest::Method::GET, "/readyz").await == 503).await;
        assert_eq!(daemon.status(reqwest::Method::GET, "/healthz").await, 200);
        let serial = apple
            .upstream()
            .assign_new_device(FIRST_APP, 0)
            .serial_number
            .unwrap();
        link.set_cut(false);
        apple
            .db
            .until(&format!(
                "count(*) = 1 FROM vpp.assignments WHERE serial_number = '{serial}'"
            ))
            .await;
    }
    apple.assert_assignments_exact().await;
}

#[tokio::test]
async fn a_postgres_crash_or_restart_in_mid_load_does_not_pass_for_an_empty_upstream() {
    let apple = Apple::new(LARGE, "full_schedule = '1s'\nhold_mass_removal = false").await;
    // A server of its own, as the other tests share theirs.
    let server = PrivatePostgres::start(&apple.path("crashing")).unwrap();
    let pool = sqlx::PgPool::connect_lazy(&server.url()).unwrap();
    let is = async |condition: &str| {
        rows(&pool, &format!("SELECT {condition}"))
            .await
            .is_ok_and(|rows| rows == ["t"])
    };
    let _daemon = Daemon::spawn(apple.command("run").env("DATABASE_URL", server.url())).await;
    until(async || is("count(*) = 20000 FROM vpp.assignments").await).await;

    for (signal, left) in [(Signal::SIGQUIT, 19_999), (Signal::SIGINT, 19_998)] {
        let release = hold(&apple.simulator, |asked| is_page(asked, 39));
        until(async || apple.simulator.in_flight() == 1 && is(STAGED).await).await;
        let pid_file = apple.path("crashing/postgres/server/data/postmaster.pid");
        let postmaster = std::fs::read_to_string(&pid_file)
            .unwrap()
            .lines()
            .next()
            .unwrap()
            .parse()
            .unwrap();
        kill(Pid::from_raw(postmaster), signal).unwrap();
        until(async || !pid_file.exists()).await;
        server.ensure_running().unwrap();
        apple.upstream().revoke(0);
        release.cancel();
        until(async || is(&format!("count(*) = {left} FROM vpp.assignments")).await).await;
    }
    assert!(is("count(*) = 2 FROM mirror.changes WHERE endpoint = 'assignments'").await);
}
