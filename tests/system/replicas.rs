//! Several real processes on one database.

use crate::support::*;
use futures_util::future::join_all;
use nix::sys::signal::Signal;

/// Two daemons, the first being the one whose run of assignments is under way.
async fn holder_and_other(apple: &Apple) -> [Daemon; 2] {
    let mut daemons = [apple.daemon().await, apple.daemon().await];
    daemons[0].trigger("hq").await;
    apple
        .db
        .until(
            "count(*) = 1 FROM mirror.runs WHERE endpoint = 'assignments' AND outcome = 'running'",
        )
        .await;
    if !apple
        .last_run("assignments", "holder")
        .await
        .ends_with(&format!(":{}", daemons[0].process.pid))
    {
        daemons.reverse();
    }
    daemons
}

#[tokio::test]
async fn simultaneous_first_starts_migrate_safely_and_keep_to_five_requests() {
    let apple = Apple::new(SMALL, "delta_schedule = '500ms'").await;
    apple.simulator.set_latency(Duration::from_millis(20));
    let commands = join_all(
        ["sync --full", "sync --full", "migrate", "sync"].map(|command| apple.ok(command)),
    );
    let (_daemons, _) = tokio::join!(join_all([apple.daemon(), apple.daemon()]), commands);
    join_all(["verify", "check", "sync --full"].map(|command| apple.ok(command))).await;
    assert!(apple.simulator.peak_in_flight() <= 5);
    apple.assert_exact().await;
}

#[tokio::test]
async fn a_turn_is_run_once_and_sources_spread_over_the_replicas() {
    let simulator = Simulator::start(Organisation::new(Size {
        assets: 1,
        assignments: 1,
        users: 1,
        page_size: 9,
    }))
    .await
    .unwrap();
    let keys = "endpoints.users.delta_schedule = '2s'";
    let site = Site::new(
        &(0..20)
            .map(|number| apple_source(&format!("s{number}"), &simulator, keys))
            .collect::<String>(),
    )
    .await;
    site.ok("sync").await;
    site.db.rows("DELETE FROM mirror.runs").await;
    let _daemons = join_all([site.daemon(), site.daemon()]).await;
    site.db
        .until("count(*) >= 80 AND count(DISTINCT holder) = 2 FROM mirror.runs")
        .await;
    let twice = "SELECT source FROM mirror.runs GROUP BY source, floor(extract(epoch FROM started_at) / 2) HAVING count(*) > 1";
    assert_eq!(site.db.rows(twice).await, [""; 0]);
}

#[tokio::test]
async fn another_replica_takes_over_from_a_killed_one() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().revoke(0);
    let _release = hold(&apple.simulator, |asked| is_page(asked, 0));
    let [mut holder, other] = holder_and_other(&apple).await;
    until(async || !apple.requests_to("assignments").is_empty()).await;
    apple.simulator.clear_hook();
    holder.process.end_with(Signal::SIGKILL).await;
    apple.db.until("count(*) = 399 FROM vpp.assignments").await;
    assert!(
        apple
            .last_run("assignments", "holder")
            .await
            .ends_with(&format!(":{}", other.process.pid))
    );
}

#[tokio::test]
async fn another_replica_takes_over_from_a_frozen_one_whose_late_commit_loses() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().assign_new_device(FIRST_APP, 0);
    // Stops the run in its commit, with the new row written and locked.
    let mut lock = apple.db.pool.begin().await.unwrap();
    rows(&mut *lock, "LOCK mirror.tallies IN SHARE MODE")
        .await
        .unwrap();
    let [holder, _other] = holder_and_other(&apple).await;
    apple.db.until("count(*) > 0 FROM pg_locks WHERE NOT granted AND relation = 'mirror.tallies'::regclass").await;
    holder.process.freeze();
    lock.rollback().await.unwrap();
    apple.upstream().revoke(0);
    apple.upstream().revoke(0);

    apple.db.until("count(*) = 399 FROM vpp.assignments").await;
    let taken_over = apple.assignments_snapshot().await;
    holder.process.signal(Signal::SIGCONT);
    holder.process.logs("sync failed").await;
    holder.ready().await;
    assert_eq!(apple.assignments_snapshot().await, taken_over);
    apple.assert_assignments_exact().await;
}

#[tokio::test]
async fn a_commit_loses_to_a_newer_claim_even_if_its_process_has_noticed_nothing() {
    let apple = Apple::synced(SMALL, "").await;
    let before = apple.assignments_snapshot().await;
    apple.upstream().revoke(0);
    let release = hold(&apple.simulator, |asked| is_page(asked, 0));
    let mut sync = apple.spawn("sync hq/assignments");
    until(async || !apple.requests_to("assignments").is_empty()).await;
    apple
        .db
        .rows("UPDATE mirror.sources SET epoch = nextval('mirror.epochs')")
        .await;
    release.cancel();
    sync.ended().await.exited(1).says("taken over");
    assert_eq!(apple.assignments_snapshot().await, before);
}

#[tokio::test]
async fn a_trigger_sent_to_a_replica_that_does_not_have_the_source_takes_effect() {
    let apple = Apple::synced(SMALL, "").await;
    let release = hold(&apple.simulator, |asked| is_page(asked, 0));
    let [_holder, other] = holder_and_other(&apple).await;
    apple
        .db
        .until("count(*) = 2 FROM mirror.runs WHERE endpoint = 'users' AND outcome = 'success'")
        .await;
    apple.upstream().edit_user(0).email = Some("changed@example.org".into());
    other.trigger("hq").await;
    apple
        .db
        .until("count(*) = 1 FROM vpp.users WHERE email = 'changed@example.org'")
        .await;
    release.cancel();
}
