//! The daemon's routes, and who may use them.

use crate::support::*;
use reqwest::Method;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const SYNC: &str = "/api/sources/hq/sync";
const OPERATOR_ROUTES: [(Method, &str); 3] = [
    (Method::GET, "/"),
    (Method::GET, "/api/status"),
    (Method::POST, SYNC),
];

async fn status(request: reqwest::RequestBuilder) -> u16 {
    request.send().await.unwrap().status().as_u16()
}

fn notification(daemon: &Daemon, id: usize, kind: &str) -> reqwest::RequestBuilder {
    let body = json!({ "notificationId": format!("n-{id}"), "notificationType": kind, "notification": {} });
    daemon
        .request(Method::POST, "/notifications/hq")
        .body(body.to_string())
}

#[tokio::test]
async fn metrics_tell_of_runs_requests_and_trouble() {
    let apple = Apple::new(SMALL, "").await;
    let mut faults = vec![
        SimulatedReply::raw(500, ""),
        SimulatedReply::apple_error(429, 9646),
    ];
    apple
        .simulator
        .set_hook(move |asked, _| is_page(asked, 3).then(|| reply(faults.pop()?))?);
    let daemon = apple.daemon().await;
    apple.idle().await;
    until(async || {
        daemon
            .metric("runs_total", &["assignments", "success"])
            .await
            == 1.0
    })
    .await;
    let now = chrono::Utc::now().timestamp() as f64;
    for (name, label, expected) in [
        ("requests_total", "success", 20.0..=20.0),
        ("requests_total", "failed", 1.0..=1.0),
        ("requests_total", "throttled", 1.0..=1.0),
        ("retries_total", "hq", 2.0..=2.0),
        ("rows_changed_total", "insert", 400.0..=400.0),
        ("throttled_seconds_total", "hq", 0.001..=90.0),
        ("last_run_duration_seconds", "hq", 0.001..=90.0),
        (
            "last_success_timestamp_seconds",
            "hq",
            now - 90.0..=now + 1.0,
        ),
        ("requests_in_flight", "hq", 0.0..=0.0),
        ("unsettled", "hq", 0.0..=0.0),
    ] {
        let value = daemon.metric(name, &["assignments", label]).await;
        assert!(expected.contains(&value), "{name} {label} is {value}");
    }
    assert!(
        daemon
            .metric("token_expiry_timestamp_seconds", &["hq"])
            .await
            > now + 299.0 * 86_400.0
    );

    (0..40).for_each(|_| drop(apple.upstream().erase_user(0)));
    daemon.trigger("hq").await;
    until(async || daemon.metric("held", &["users"]).await == 1.0).await;
    apple
        .simulator
        .set_hook(|_, _| reply(SimulatedReply::apple_error(401, 9625)));
    daemon.trigger("hq").await;
    until(async || daemon.metric("token_revoked", &["hq"]).await == 1.0).await;
    for endpoint in ["assets", "assignments"] {
        until(async || daemon.metric("failing", &[endpoint]).await == 1.0).await;
    }
    assert_eq!(daemon.metric("token_expired", &["hq"]).await, 0.0);
    assert_eq!(
        daemon.status(Method::GET, "/readyz").await,
        200,
        "readiness does not need Apple"
    );
    let document: Value = serde_json::from_str(&daemon.get("/api/status").await).unwrap();
    assert!(
        document["endpoints"][1]["last_error"]
            .as_str()
            .unwrap()
            .contains("revoked")
    );
}

#[tokio::test]
async fn with_a_token_everything_but_the_probes_needs_it() {
    let apple = Apple::new(SMALL, "[http]\nauth_token_file = 'auth'").await;
    apple.write("auth", "open:sesame\n");
    let daemon = apple.daemon().await;
    assert_eq!(daemon.status(Method::GET, "/healthz").await, 200);
    for (method, path) in OPERATOR_ROUTES
        .into_iter()
        .chain([(Method::GET, "/metrics")])
    {
        let request = || daemon.request(method.clone(), path);
        for refused in [
            request(),
            request().bearer_auth("open:sesam"),
            request().basic_auth("open:sesame", Some("")),
        ] {
            assert_eq!(status(refused).await, 401, "{path}");
        }
        for accepted in [
            request().bearer_auth("open:sesame"),
            request().basic_auth("anyone", Some("open:sesame")),
        ] {
            assert!(status(accepted).await < 300, "{path}");
        }
    }
}

#[tokio::test]
async fn without_a_token_a_listener_beyond_loopback_serves_only_probes_metrics_and_notifications() {
    let apple = Apple::new(SMALL, "notification_token = 'hint'").await;
    let daemon = Daemon::spawn(
        apple
            .command("run")
            .env("PAGEMIRROR__HTTP__LISTEN", "0.0.0.0:0"),
    )
    .await;
    daemon.ready().await;
    assert_eq!(daemon.status(Method::GET, "/metrics").await, 200);
    assert_eq!(
        status(notification(&daemon, 1, "ASSET_COUNT").bearer_auth("hint")).await,
        202
    );
    for (method, path) in OPERATOR_ROUTES {
        assert_eq!(daemon.status(method, path).await, 403, "{path}");
    }
}

#[tokio::test]
async fn no_page_from_another_origin_can_trigger_a_sync() {
    let apple = Apple::synced(SMALL, "").await;
    let daemon = apple.daemon().await;
    let foreign = [
        ("origin", "https://example.org"),
        ("origin", "null"),
        ("sec-fetch-site", "same-site"),
        ("host", "example.org"),
    ];
    for (name, value) in foreign {
        assert_eq!(
            status(daemon.request(Method::POST, SYNC).header(name, value)).await,
            403,
            "{name}: {value}"
        );
    }
    assert_eq!(daemon.status(Method::GET, SYNC).await, 405);
    assert_eq!(
        daemon.status(Method::POST, "/api/sources/other/sync").await,
        404
    );
    assert_eq!(
        apple.db.count("mirror.endpoints WHERE requested > 0").await,
        0
    );
    assert_eq!(
        status(
            daemon
                .request(Method::POST, SYNC)
                .header("origin", format!("http://{}", daemon.address))
        )
        .await,
        202
    );
}

#[tokio::test]
async fn a_notification_is_a_hint_for_its_own_endpoints_and_bursts_collapse() {
    let apple = Apple::synced(
        SMALL,
        "notification_token = 'hint'\n[http]\nauth_token = 'operator'",
    )
    .await;
    let daemon = apple.daemon().await;
    let request = || notification(&daemon, 0, "USER_MANAGEMENT");
    let unknown_source = daemon
        .request(Method::POST, "/notifications/other")
        .bearer_auth("hint");
    for refused in [
        request(),
        request().bearer_auth("operator"),
        request().basic_auth("", Some("hint")),
        unknown_source,
    ] {
        assert_eq!(status(refused).await, 401);
    }
    assert_eq!(
        status(request().bearer_auth("hint").body("not JSON")).await,
        400
    );

    apple.upstream().edit_user(0).email = None;
    for _ in 0..3 {
        assert_eq!(status(request().bearer_auth("hint")).await, 202);
        apple.idle().await;
    }
    assert_eq!(
        apple
            .db
            .rows("SELECT endpoint, mode, updated FROM mirror.runs WHERE id > 7")
            .await,
        ["users|delta|1"]
    );

    apple.upstream().revoke(0);
    let release = hold(&apple.simulator, |asked| is_for(asked, "assets"));
    for id in 1..=50 {
        assert_eq!(
            status(notification(&daemon, id, "ASSET_MANAGEMENT").bearer_auth("hint")).await,
            202
        );
    }
    release.cancel();
    apple.idle().await;
    apple.assert_exact().await;
    assert!(
        apple
            .db
            .count("mirror.runs WHERE id > 7 AND endpoint = 'assignments'")
            .await
            <= 2
    );
}

#[tokio::test]
async fn large_bodies_and_slow_clients_are_bounded() {
    let apple = Apple::new(SMALL, "notification_token = 'hint'").await;
    let daemon = apple.daemon().await;
    let large = notification(&daemon, 1, &"x".repeat(1 << 20)).bearer_auth("hint");
    assert_eq!(status(large).await, 413);
    let mut idlers = Vec::new();
    for _ in 0..270 {
        let mut idler = TcpStream::connect(&daemon.address).await.unwrap();
        idler.write_all(b"GET /healthz HT").await.unwrap();
        idlers.push(idler);
    }
    assert_eq!(daemon.status(Method::GET, "/healthz").await, 200);
    let closed = tokio::time::timeout(PATIENCE, idlers[269].read_to_end(&mut Vec::new()))
        .await
        .is_ok();
    assert!(closed);
}
