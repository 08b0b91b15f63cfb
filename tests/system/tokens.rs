//! Dead tokens, wrong tokens, and where secrets may not go.

use crate::support::*;
use nix::sys::signal::Signal;
use reqwest::Method;

#[tokio::test]
async fn a_dead_token_stops_its_source_alone_and_says_which_death_and_the_cure() {
    let apple = Apple::new(SMALL, "").await;
    let healthy = Simulator::start(Organisation::new(SMALL)).await.unwrap();
    apple.reconfigure(&apple_source("other", &healthy, ""));
    let deaths = [
        (401, 9621, "has expired", "expired"),
        (401, 9625, "was revoked", "revoked"),
        (200, 9622, "is invalid", "invalid"),
    ];
    for (status, number, words, fault) in deaths {
        apple.simulator.record();
        apple.simulator.set_hook(move |asked, _| {
            asked
                .header("authorization")
                .and(reply(SimulatedReply::apple_error(status, number)))
        });
        apple
            .run("sync")
            .await
            .exited(1)
            .says(words)
            .says("Download a new content token");
        assert!(
            apple.simulator.log().len() <= 8,
            "a dead token is not retried"
        );
        let states = apple
            .db
            .rows("SELECT source, state, token_fault FROM mirror.freshness WHERE endpoint = 'users' ORDER BY 1")
            .await;
        assert_eq!(
            states,
            [format!("hq|failing|{fault}"), "other|fresh|-".to_owned()]
        );
        apple.run("check").await.exited(1).says(words);
    }
}

#[tokio::test]
async fn a_token_for_another_location_is_refused_until_the_source_is_reset() {
    let apple = Apple::synced(SMALL, "").await;
    let before = apple.assignments_snapshot().await;
    apple.write("hq.vpptoken", token("2002", 300));
    apple.upstream().revoke(0);
    apple
        .run("sync --full")
        .await
        .exited(1)
        .says(LOCATION)
        .says("2002")
        .says("reset");
    assert_eq!(apple.assignments_snapshot().await, before);
    apple.ok("reset hq --yes").await;
    apple.ok("sync").await;
    apple.assert_exact().await;
}

#[tokio::test]
async fn two_sources_with_one_location_are_caught() {
    let apple = Apple::new(SMALL, "").await;
    apple.write("hq.vpptoken", token("twin", 100));
    apple.reconfigure(&apple_source("twin", &apple.simulator, ""));
    for command in ["check", "sync", "sync"] {
        apple
            .run(command)
            .await
            .exited(1)
            .says("already mirrored by source");
    }
    assert_eq!(apple.db.count("vpp.assignments").await, 400);
}

#[tokio::test]
async fn a_replaced_token_file_is_used_from_the_next_run_even_after_the_old_one_died() {
    let apple = Apple::new(SMALL, "delta_schedule = '300ms'").await;
    apple.write("hq.vpptoken", token(LOCATION, -1));
    let daemon = apple.daemon().await;
    apple
        .db
        .until("bool_and(token_fault = 'expired') FROM mirror.freshness")
        .await;
    assert_eq!(daemon.metric("token_expired", &["hq"]).await, 1.0);
    assert_eq!(daemon.metric("token_revoked", &["hq"]).await, 0.0);
    apple.write("hq.vpptoken", token(LOCATION, 300));
    apple
        .db
        .until("bool_and(state = 'fresh' AND token_fault IS NULL) FROM mirror.freshness")
        .await;
    apple.assert_exact().await;
}

#[tokio::test]
async fn expiry_is_warned_of_from_thirty_days_ahead() {
    let apple = Apple::new(SMALL, "").await;
    for (days, is_warned) in [(32, false), (29, true)] {
        apple.write("hq.vpptoken", token(LOCATION, days));
        assert_eq!(
            apple.ok("sync").await.text().contains("expires soon"),
            is_warned
        );
        assert_eq!(
            apple
                .ok("status")
                .await
                .text()
                .contains("Download a new one"),
            is_warned
        );
        assert_eq!(
            apple.ok("check").await.text().contains("warning"),
            is_warned
        );
    }
}

#[tokio::test]
async fn a_redirect_takes_no_token_to_another_origin() {
    let apple = Apple::new(SMALL, "").await;
    let elsewhere = Simulator::start(Organisation::new(SMALL)).await.unwrap();
    let origin = elsewhere.origin();
    apple.simulator.set_hook(move |asked, _| {
        reply(
            SimulatedReply::raw(307, "").with_header("location", format!("{origin}{}", asked.path)),
        )
    });
    apple
        .run("sync")
        .await
        .exited(1)
        .says("redirects are not followed");
    assert_eq!(elsewhere.requests(), 0);
}

#[tokio::test]
async fn no_secret_reaches_a_log_a_table_or_any_output() {
    use crate::upstreams::{fleetio, legacy, music};
    let apple = Apple::new(SMALL, "").await;
    let legacy = Loopback::start(legacy::Legacy::new(30)).await.unwrap();
    let fleetio = Loopback::start(fleetio::Fleetio::new(30)).await.unwrap();
    let music = Loopback::start(music::Music::new(30)).await.unwrap();
    let others = [
        legacy::section(&legacy, ""),
        fleetio::section(&fleetio, ""),
        music::section(&music, ""),
    ]
    .concat();
    apple.reconfigure(&format!(
        "notification_token = 'notification-secret'\n{others}[log]\nlevel = 'trace'\n[http]\nauth_token = 'http-secret'"
    ));
    let (_link, url) = apple.db.link().await;
    let outer = std::fs::read_to_string(apple.path("hq.vpptoken")).unwrap();

    let mut seen = String::new();
    for is_failing in [false, true] {
        if is_failing {
            // The worst case: upstream quotes the credentials back.
            let echo = |asked: &ReceivedRequest| {
                let quoted = format!(
                    "{:?} {:?} simulated-secret-{LOCATION}",
                    asked.header("authorization"),
                    asked.body
                );
                reply(SimulatedReply::json(
                    400,
                    &json!({ "status": -1, "errorNumber": 9602, "errorMessage": quoted }),
                ))
            };
            apple
                .simulator
                .set_hook(move |asked, _| asked.header("authorization").and(echo(asked)));
            legacy.set_hook(move |asked, _| {
                echo(asked).map(|_| InjectedFault::Reply(SimulatedReply::apple_error(200, 9625)))
            });
            fleetio.set_hook(move |asked, _| echo(asked));
            music.set_hook(move |asked, _| echo(asked));
        }
        let mut random = fastrand::Rng::with_seed(1);
        for command in [
            "check",
            "sync",
            "verify",
            "sync",
            "status",
            "status --json",
            "export vpp.users",
            "export mirror.changes",
        ] {
            seen += &apple.run_with(command, "DATABASE_URL", &url).await.text();
            (0..10).for_each(|_| apple.upstream().churn(&mut random));
        }
        let mut daemon = Daemon::spawn(apple.command("run").env("DATABASE_URL", &url)).await;
        daemon.ready().await;
        for path in ["/", "/?source=hq", "/metrics", "/api/status"] {
            let reply = daemon
                .request(Method::GET, path)
                .bearer_auth("http-secret")
                .send()
                .await
                .unwrap();
            seen += &reply.error_for_status().unwrap().text().await.unwrap();
        }
        seen += &daemon.process.end_with(Signal::SIGTERM).await.text();
    }
    for url in [
        "postgres://u:database-password@127.0.0.1:port/db",
        &format!("{url}_missing"),
    ] {
        seen += &apple.run_with("sync", "DATABASE_URL", url).await.text();
    }
    for broken in [
        "notification_token = notification-secret",
        "max_concurrency = 'notification-secret'",
    ] {
        apple.reconfigure(broken);
        seen += &apple.run("check").await.exited(2).text();
    }
    let tables = "SELECT schemaname || '.' || tablename FROM pg_tables WHERE schemaname IN ('vpp', 'mirror', 'fleetio', 'music')";
    for table in apple.db.rows(tables).await {
        seen += &apple
            .db
            .rows(&format!("SELECT t::text FROM {table} t"))
            .await
            .concat();
    }

    assert!(
        seen.contains("[secret]") && seen.contains("user3@example.org"),
        "the search has something to search"
    );
    let configured = [
        "notification-secret",
        "http-secret",
        "database-password",
        fleetio::KEY,
        fleetio::ACCOUNT,
    ];
    let from_upstream = [
        "simulated-secret",
        "simulated-webhook-secret",
        "invite-code",
    ];
    for secret in configured.into_iter().chain(from_upstream).chain([
        &outer[..40],
        music::DEVELOPER,
        music::USER,
    ]) {
        assert!(
            !seen.contains(secret),
            "{secret} is in: {:?}",
            seen.lines().find(|line| line.contains(secret))
        );
    }
}

#[tokio::test]
async fn a_damaged_token_file_is_no_reason_to_download_a_new_token() {
    let apple = Apple::new(SMALL, "").await;
    for contents in ["", &token(LOCATION, 300)[..40]] {
        apple.write("hq.vpptoken", contents);
        let ran = apple
            .run("check")
            .await
            .exited(2)
            .says("copy the location's .vpptoken file");
        assert!(!ran.text().contains("Download"), "{}", ran.text());
    }
}
