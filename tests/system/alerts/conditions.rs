//! What is told, and when.

use super::*;

const NOTHING: [&str; 0] = [];

#[tokio::test]
async fn a_count_is_told_when_it_crosses_and_does_not_flap_around_the_threshold() {
    // Forty are in use.
    let (apple, inbox) = watched(SMALL, "").await;
    for (left, told) in [
        (5, ""),
        (4, "licenses.low firing"),
        (5, ""),
        (4, ""),
        (0, "licenses.none_left firing"),
        (1, ""),
        (0, ""),
        (3, "licenses.none_left resolved"),
        (20, "licenses.low resolved"),
        (5, ""),
    ] {
        leave(&apple, 0, left);
        apple.ok("sync").await;
        assert_eq!(inbox.take().concat(), told, "with {left} left");
    }
    assert_eq!(
        apple.db.count("mirror.told_alerts").await + apple.db.count("mirror.alert_targets").await,
        0
    );
}

#[tokio::test]
async fn an_expiry_is_told_at_each_of_its_days_and_a_dead_token_speaks_for_its_endpoints() {
    let (apple, inbox) = watched(SMALL, "").await;
    let firing = "token.expiring firing";
    for (days, told) in [
        (31, ""),
        (30, firing),
        (15, ""),
        (14, firing),
        (7, firing),
        (2, ""),
        (1, firing),
        (1, ""),
        (365, "token.expiring resolved"),
    ] {
        apple.write("hq.vpptoken", token(LOCATION, days));
        apple.ok("sync").await;
        assert_eq!(inbox.take().concat(), told, "with {days} days left");
    }
    apple.simulator.set_hook(|_, _| {
        reply(SimulatedReply::json(
            401,
            &json!({"errorNumber": 9625, "errorMessage": "revoked"}),
        ))
    });
    apple.run("sync").await.exited(1);
    assert_eq!(
        inbox.bodies()[0]["data"]["alerts"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    assert_eq!(inbox.take(), ["token.dead firing"]);
    apple
        .db
        .rows("UPDATE mirror.endpoints SET due_at = now() - interval '1 day', failing_since = now() - interval '1 day'")
        .await;
    apple.run("sync").await.exited(1);
    assert_eq!(inbox.take(), NOTHING);
    apple.simulator.clear_hook();
    apple.ok("sync hq/users").await;
    assert_eq!(inbox.take(), ["token.dead resolved"]);
}

#[tokio::test]
async fn troubles_of_a_sync_wait_as_long_as_the_prometheus_rules_do() {
    let (apple, inbox) = watched(SMALL, "").await;
    apple.ok("sync").await;
    apple.simulator.set_hook(|asked, _| {
        is_for(asked, "users").then(|| InjectedFault::Reply(SimulatedReply::raw(403, "")))
    });
    apple.run("sync").await.exited(1);
    let users = |table: &str, set: &str| {
        format!("UPDATE mirror.{table} SET {set} WHERE endpoint = 'users'")
    };
    for (change, told) in [
        (
            users("endpoints", "due_at = now() - interval '29 minutes'"),
            "",
        ),
        (
            users("endpoints", "due_at = now() - interval '31 minutes'"),
            "sync.stale firing",
        ),
        (
            users(
                "endpoints",
                "failing_since = failing_since - interval '5 hours 58 minutes'",
            ),
            "",
        ),
        (
            users(
                "endpoints",
                "failing_since = failing_since - interval '2 minutes'",
            ),
            "sync.failing firing",
        ),
        (
            users(
                "checkpoints",
                "settled = false, unsettled_since = now() - interval '5 hours'",
            ),
            "",
        ),
        (
            users(
                "checkpoints",
                "unsettled_since = now() - interval '6 hours'",
            ),
            "sync.unsettled firing",
        ),
    ] {
        apple.db.rows(&change).await;
        apple.run("sync").await.exited(1);
        assert_eq!(inbox.take().concat(), told, "{change}");
    }
    apple
        .ok("alerts")
        .await
        .says("Syncs of hq (users) have failed for over six hours. The cause: HTTP 403");
    apple.simulator.clear_hook();
    apple.ok("sync --full").await;
    assert_eq!(
        inbox.take(),
        ["sync.failing resolved, sync.stale resolved, sync.unsettled resolved"]
    );

    (0..SMALL.users).for_each(|_| drop(apple.upstream().erase_user(0)));
    apple.run("sync --full").await.exited(1);
    assert_eq!(inbox.take(), ["sync.held firing"]);
    apple.ok("sync --full --allow-mass-delete").await;
    assert_eq!(inbox.take(), ["sync.held resolved"]);
    apple.ok("alerts").await.says("No alert is firing.");
}

#[tokio::test]
async fn status_the_console_the_metrics_and_the_alerts_agree_and_a_target_hears_only_its_own() {
    let (apple, inbox) = watched(SMALL, "events = ['licenses.none_left']").await;
    let other = Inbox::start().await;
    let elsewhere = Simulator::start(Organisation::new(Size {
        assets: 0,
        assignments: 0,
        ..SMALL
    }))
    .await
    .unwrap();
    let config = std::fs::read_to_string(apple.path("pagemirror.toml")).unwrap();
    apple.configure(
        &(config
            + &other.section("b", "webhook", "sources = ['east']")
            + &apple_source("east", &elsewhere, "")),
    );
    [(0, 0), (1, 2), (2, 3)]
        .into_iter()
        .for_each(|(at, left)| leave(&apple, at, left));
    apple.ok("sync").await;
    assert_eq!(inbox.bodies()[0]["data"]["alerts"][0]["adam_id"], FIRST_APP);
    assert_eq!(
        (inbox.take(), other.take()),
        (vec!["licenses.none_left firing".to_owned()], vec![])
    );

    let (daemon, heading) = (
        apple.daemon().await,
        // The third has none left, which has a heading of its own.
        "Licences are running low for 2 apps at hq",
    );
    assert_eq!(
        apple
            .ok("alerts")
            .await
            .stdout
            .matches("licenses.low")
            .count(),
        3
    );
    assert_eq!(apple.db.count("vpp.assets_running_low").await, 3);
    apple.ok("status").await.says(heading);
    assert!(daemon.get("/").await.contains(heading));
    for (name, hq) in [("assets_running_low", 3.0), ("assets_none_left", 1.0)] {
        assert_eq!(
            (
                daemon.metric(name, &["hq"]).await,
                daemon.metric(name, &["east"]).await
            ),
            (hq, 0.0)
        );
    }
    let reclaimable = apple.db.count("vpp.reclaimable_licenses").await as f64;
    assert_eq!(
        daemon.metric("reclaimable_licenses", &["hq"]).await,
        reclaimable
    );
}

#[tokio::test]
async fn a_lost_database_is_told_after_a_minute_and_the_heartbeat_stops_with_it() {
    let (inbox, monitor) = (Inbox::start().await, Inbox::start().await);
    let heartbeat = format!("[daemon]\nheartbeat_url = '{}/ping'\n", monitor.0.origin());
    let apple = Apple::new(
        SMALL,
        &(inbox.section("it", "webhook", "events = ['database.down']") + &heartbeat),
    )
    .await;
    let (link, url) = apple.db.link().await;
    let daemon = Daemon::spawn(apple.command("run").env("DATABASE_URL", url)).await;
    daemon.ready().await;
    monitor.has(1).await;
    let cut_at = std::time::Instant::now();
    link.set_cut(true);
    inbox.has(1).await;
    assert!(inbox.0.log()[0].received_at - cut_at > Duration::from_secs(55));
    assert_eq!(
        (monitor.0.log().len(), &*monitor.0.log()[0].method),
        (1, "GET")
    );
    link.set_cut(false);
    tokio::join!(inbox.has(2), monitor.has(2));
    assert_eq!(
        inbox.take(),
        ["database.down firing", "database.down resolved"]
    );
}
