//! A full read that was cut short goes on where that is sound, and begins again where it is not.

use crate::support::*;
use crate::upstreams::fleetio::stamp;
use chrono::Utc;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

const SYNC: &str = "sync fleet/vehicles";
const BRIEFLY: &str = "retry_for = '50ms'";

async fn fail_at(fleet: &Fleet, page: usize, command: &str) {
    fleet.server.set_hook(move |asked, _| {
        (whole_page(asked, "vehicles") == Some(page))
            .then(|| reply(SimulatedReply::raw(500, "")))?
    });
    fleet.run(command).await.exited(1);
    fleet.server.clear_hook();
    fleet.take_pages();
}

async fn failed_at_the_last_page() -> Fleet {
    let fleet = Fleet::new(BRIEFLY).await;
    fail_at(&fleet, 29, SYNC).await;
    assert_eq!(
        fleet.snapshot("fleetio.vehicles", "vehicles").await,
        "0|-|-|0"
    );
    fleet
}

async fn assert_begins_again(fleet: &Fleet, command: &str) {
    fleet.ok(command).await;
    assert!(fleet.take_pages().ends_with(&Vec::from_iter(0..30)));
    fleet.assert_exact().await;
    assert_eq!(fleet.db.count("mirror.staged_pages").await, 0);
}

#[tokio::test]
async fn a_cursor_goes_on_from_the_failed_page_and_catches_up_with_what_changed_between() {
    let fleet = failed_at_the_last_page().await;
    let first_page_had = fleet.server.state().records[299]["updated_at"]
        .as_str()
        .unwrap()
        .to_owned();
    fleet.server.state().rename(295);
    fleet.server.state().add(stamp(Utc::now(), 0));
    fleet.ok(SYNC).await;
    assert_eq!(fleet.take_pages(), [29]);
    fleet.assert_exact().await;
    let checkpoint = format!(
        "SELECT date_trunc('second', version::timestamptz) = date_trunc('second', timestamptz '{first_page_had}') FROM mirror.checkpoints"
    );
    assert_eq!(fleet.db.row(&checkpoint).await, "t");
    assert_eq!(fleet.db.count("mirror.staged_pages").await, 0);
}

#[tokio::test]
async fn another_process_goes_on_after_a_kill_or_a_stop() {
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        let fleet = Fleet::new("").await;
        let _release = hold(&fleet.server, |asked| {
            whole_page(asked, "vehicles") == Some(20)
        });
        let mut daemon = fleet.daemon().await;
        fleet
            .db
            .until("count(*) = 20 FROM mirror.staged_pages WHERE endpoint = 'vehicles'")
            .await;
        until(async || fleet.take_pages().contains(&20)).await;
        daemon.process.end_with(signal).await;
        fleet.server.clear_hook();
        let _daemon = fleet.daemon().await;
        fleet.idle().await;
        assert_eq!(fleet.take_pages(), Vec::from_iter(20..30));
        fleet.assert_exact().await;
    }
}

#[tokio::test]
async fn sync_full_and_verify_use_no_page_from_before_they_began() {
    let fleet = Fleet::new(BRIEFLY).await;
    fleet.ok(SYNC).await;
    fail_at(&fleet, 29, "sync --full fleet/vehicles").await;
    fleet.server.state().records.remove(295);
    fleet
        .run("verify fleet/vehicles")
        .await
        .exited(1)
        .says("1 stale");
    assert_eq!(
        fleet.db.count("mirror.staged_pages").await,
        29,
        "verify leaves them for the daemon"
    );
    assert_begins_again(&fleet, "sync --full fleet/vehicles").await;
}

#[tokio::test]
async fn other_settings_or_old_or_incomplete_staging_begin_again() {
    let fleet = failed_at_the_last_page().await;
    fleet.reconfigure(&format!("{BRIEFLY}\napi_version = '2025-05-05'"));
    assert_begins_again(&fleet, SYNC).await;
    for damage in [
        "UPDATE mirror.staged_pages SET staged_at = now() - interval '25 hours' WHERE page = 1",
        "DELETE FROM mirror.staged_pages WHERE page = 7",
    ] {
        fleet.ok("reset fleet --yes").await;
        fail_at(&fleet, 29, SYNC).await;
        fleet.db.rows(damage).await;
        assert_begins_again(&fleet, SYNC).await;
    }
}

#[tokio::test]
async fn a_cursor_that_upstream_refuses_or_answers_with_nothing_begins_again() {
    for answer in [
        SimulatedReply::raw(400, ""),
        SimulatedReply::raw(404, ""),
        SimulatedReply::json(200, &json!({ "records": [] })),
    ] {
        let fleet = failed_at_the_last_page().await;
        let mut answer = Some(answer);
        fleet.server.set_hook(move |asked, _| {
            answer.take_if(|_| asked.param("start_cursor").is_none());
            reply(answer.clone()?)
        });
        assert_begins_again(&fleet, SYNC).await;
    }
}

#[tokio::test]
async fn page_numbers_without_a_version_never_resume() {
    let fleet = Fleet::new(&format!(
        "{BRIEFLY}\napi_version = '2023-03-01'\nmax_concurrency = 1"
    ))
    .await;
    fail_at(&fleet, 29, SYNC).await;
    assert_eq!(fleet.db.count("mirror.staged_pages").await, 0);
    assert_begins_again(&fleet, SYNC).await;
}

#[tokio::test]
async fn a_page_index_goes_on_only_while_the_version_and_the_token_are_unchanged() {
    let changes: [fn(&Apple); 3] = [
        |_| {},
        |apple| drop(apple.upstream().revoke(0)),
        |apple| apple.write("hq.vpptoken", token(LOCATION, 100)),
    ];
    for (change, requests) in changes.into_iter().zip([2, 21, 20]) {
        let apple = Apple::new(SMALL, "").await;
        let _release = hold(&apple.simulator, |asked| {
            is_page(asked, 7) || is_page(asked, 19)
        });
        let mut sync = apple.spawn("sync hq/assignments");
        apple
            .db
            .until("count(*) = 18 FROM mirror.staged_pages")
            .await;
        sync.end_with(Signal::SIGKILL).await;
        apple.simulator.clear_hook();
        apple.simulator.record();
        change(&apple);
        apple.ok("sync hq/assignments").await;
        assert_eq!(apple.requests_to("assignments").len(), requests);
        apple.assert_assignments_exact().await;
        assert_eq!(apple.state("assignments").await, "fresh");
    }
}

#[tokio::test]
async fn staging_that_is_emptied_under_a_run_does_not_pass_for_an_empty_upstream() {
    let apple = Apple::synced(SMALL, "hold_mass_removal = false").await;
    let before = apple.assignments_snapshot().await;
    for command in ["sync --full hq/assignments", "verify hq/assignments"] {
        let release = hold(&apple.simulator, |asked| is_page(asked, 19));
        let mut sync = apple.spawn(command);
        apple
            .db
            .until("count(*) = 19 FROM mirror.staged_pages")
            .await;
        apple
            .db
            .rows("DELETE FROM mirror.staged_pages WHERE page = 3")
            .await;
        release.cancel();
        sync.ended()
            .await
            .exited(1)
            .says("19 of this run's 20 pages");
        assert_eq!(apple.assignments_snapshot().await, before);
    }
}

#[tokio::test]
async fn a_crash_of_postgres_loses_a_young_reads_pages_and_keeps_a_long_ones() {
    for (age, resumes_at) in [("1 minute", 0), ("11 minutes", 29)] {
        let fleet = Fleet::new(BRIEFLY).await;
        let server = PrivatePostgres::start(&fleet.path("crashing")).unwrap();
        fleet.reconfigure(&format!("{BRIEFLY}\n[database]\nurl = '{}'", server.url()));
        let pool = sqlx::PgPool::connect_lazy(&server.url()).unwrap();
        fail_at(&fleet, 20, SYNC).await;
        rows(
            &pool,
            &format!("UPDATE mirror.staged_pages SET staged_at = now() - interval '{age}'"),
        )
        .await
        .unwrap();
        fail_at(&fleet, 29, SYNC).await;

        let pid_file = fleet.path("crashing/postgres/server/data/postmaster.pid");
        let postmaster = std::fs::read_to_string(&pid_file)
            .unwrap()
            .lines()
            .next()
            .unwrap()
            .parse()
            .unwrap();
        kill(Pid::from_raw(postmaster), Signal::SIGQUIT).unwrap();
        until(async || !pid_file.exists()).await;
        server.ensure_running().unwrap();
        fleet.server.state().rename(295);
        fleet.ok(SYNC).await;
        assert_eq!(fleet.take_pages(), Vec::from_iter(resumes_at..30));
        fleet.ok("verify fleet/vehicles").await;
    }
}

#[tokio::test]
async fn the_daemon_clears_what_a_dropped_source_left_a_day_ago() {
    let fleet = failed_at_the_last_page().await;
    fleet.db.rows("UPDATE mirror.staged_pages SET source = 'dropped', staged_at = now() - interval '25 hours'").await;
    let _daemon = fleet.daemon().await;
    fleet
        .db
        .until("count(*) = 0 FROM mirror.staged_pages WHERE source = 'dropped'")
        .await;
}
