//! Other sessions' locks and writes, and one source's large commit, hold up nobody else.

use crate::support::*;
use crate::upstreams::fleetio::{self, Fleetio};
use reqwest::Method;

const WAITS: &str = "count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";

#[tokio::test]
async fn sources_with_other_tables_go_on_while_nine_wait_for_a_lock() {
    for blocker in [
        "LOCK vpp.assignments IN SHARE MODE",
        "LOCK vpp.assets, vpp.assignments",
        "SELECT FROM vpp.assignments FOR UPDATE",
    ] {
        let simulator = Simulator::start(Organisation::new(Size {
            assignments: 40,
            ..SMALL
        }))
        .await
        .unwrap();
        let fleet = Loopback::start(Fleetio::new(5)).await.unwrap();
        let locations: String = (0..9)
            .map(|number| apple_source(&format!("s{number}"), &simulator, ""))
            .collect();
        let limits = "database.max_connections = 4\ndaemon.max_parallel_sources = 4";
        let site = Site::new(&format!(
            "{limits}\n{locations}{}",
            fleetio::section(&fleet, "")
        ))
        .await;
        let daemon = site.daemon().await;
        site.idle().await;
        let mut user = site.db.pool.begin().await.unwrap();
        rows(&mut *user, blocker).await.unwrap();
        simulator.state().revoke(5);
        for number in 0..9 {
            daemon.trigger(&format!("s{number}")).await;
        }
        site.db
            .until("count(DISTINCT source) = 9 FROM mirror.runs WHERE outcome = 'running'")
            .await;
        site.db.until(WAITS).await;
        fleet.state().rename(0);
        daemon.trigger("fleet").await;
        site.db
            .until("count(*) = 1 FROM fleetio.vehicles WHERE name = 'Lorry'")
            .await;
        user.rollback().await.unwrap();
        site.db
            .until("count(*) = 9 * 39 FROM vpp.assignments")
            .await;
        assert_eq!(
            site.db.count("mirror.runs WHERE outcome = 'failed'").await,
            0,
            "{blocker}"
        );
    }
}

#[tokio::test]
async fn notifications_are_answered_while_a_commit_waits_for_the_change_log() {
    // The second blocks the insert itself, by when the commit holds the source's rows.
    let gate = "CREATE TABLE public.gate ();
                CREATE FUNCTION public.pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN LOCK public.gate; RETURN NULL; END';
                CREATE TRIGGER gate BEFORE INSERT ON mirror.changes EXECUTE FUNCTION public.pass()";
    for blocker in ["LOCK mirror.changes", "LOCK public.gate"] {
        let apple = Apple::synced(SMALL, "notification_token = 'hint'").await;
        apple.db.rows(gate).await;
        let daemon = apple.daemon().await;
        let mut user = apple.db.pool.begin().await.unwrap();
        rows(&mut *user, blocker).await.unwrap();
        apple.upstream().revoke(5);
        daemon.trigger("hq").await;
        apple.db.until(WAITS).await;
        let notify = |_| {
            daemon
                .request(Method::POST, "/notifications/hq")
                .bearer_auth("hint")
                .body(r#"{"notificationType": "ASSET_MANAGEMENT"}"#)
                .send()
        };
        for answer in futures_util::future::join_all((0..10).map(notify)).await {
            assert_eq!(answer.unwrap().status(), 202, "{blocker}");
        }
        assert_eq!(daemon.status(Method::GET, "/readyz").await, 200);
        user.rollback().await.unwrap();
        apple.db.until("count(*) = 399 FROM vpp.assignments").await;
    }
}

#[tokio::test]
async fn a_row_that_another_session_updates_under_the_commit_is_removed_as_logged() {
    let apple = Apple::synced(SMALL, "").await;
    let mut user = apple.db.pool.begin().await.unwrap();
    rows(&mut *user, "UPDATE vpp.assignments SET extra = extra")
        .await
        .unwrap();
    apple.upstream().revoke(5);
    let mut sync = apple.spawn("sync");
    apple.db.until(WAITS).await;
    user.commit().await.unwrap();
    sync.ended().await.exited(0);
    apple.assert_exact().await;
    assert_eq!(
        apple
            .db
            .count("mirror.changes WHERE endpoint = 'assignments'")
            .await,
        1
    );

    let keep = "CREATE FUNCTION public.keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
                CREATE TRIGGER keep BEFORE DELETE ON vpp.assignments FOR EACH ROW EXECUTE FUNCTION public.keep()";
    apple.db.rows(keep).await;
    apple.upstream().revoke(5);
    apple
        .run("sync")
        .await
        .exited(1)
        .says("did not take every change");
    assert_eq!(
        apple
            .db
            .count("mirror.changes WHERE endpoint = 'assignments'")
            .await,
        1
    );
}

#[tokio::test]
async fn others_commit_while_a_purge_writes_its_log_and_ids_stay_in_order() {
    let fleet = Loopback::start(Fleetio::new(5)).await.unwrap();
    let apple = Apple::synced(LARGE, &fleetio::section(&fleet, "")).await;
    // Holds the purge once it has written to the log, for as long as the table has a row.
    let gate = "CREATE TABLE public.gate AS SELECT 1;
                CREATE FUNCTION public.pass() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                    WHILE (SELECT count(*) > 1000 FROM written) AND EXISTS (TABLE public.gate) LOOP PERFORM pg_sleep(0.02); END LOOP;
                    RETURN NULL;
                END $$;
                CREATE TRIGGER gate AFTER INSERT ON mirror.changes REFERENCING NEW TABLE AS written EXECUTE FUNCTION public.pass()";
    apple.db.rows(gate).await;
    apple
        .upstream()
        .revoke_where(|seat| &*seat.adam_id != FIRST_APP);
    let mut purge = apple.spawn("sync hq");
    apple
        .db
        .until("count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'")
        .await;
    fleet.state().rename(0);
    apple.ok("sync fleet/vehicles").await;
    // As if others had used up the room that it left them, so that it has to go again.
    let taken = "SELECT setval(pg_get_serial_sequence('mirror.changes', 'id'), 5000000)";
    apple.db.rows(taken).await;
    fleet.state().rename(1);
    apple.ok("sync fleet/vehicles").await;
    let seen = apple.db.row("SELECT max(id) FROM mirror.changes").await;
    apple.db.rows("DELETE FROM public.gate").await;
    purge.ended().await.exited(0);
    apple.assert_exact().await;
    let removed = 20_000 - apple.upstream().assignments().len();
    assert_eq!(
        apple
            .db
            .count(&format!(
                "mirror.changes WHERE id > {seen} AND endpoint = 'assignments'"
            ))
            .await,
        removed
    );
    fleet.state().rename(2);
    apple.ok("sync fleet/vehicles").await;
    assert_eq!(
        apple
            .db
            .row("SELECT endpoint FROM mirror.changes ORDER BY id DESC LIMIT 1")
            .await,
        "vehicles"
    );
}
