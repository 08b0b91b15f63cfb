//! Rate limits and pauses. Times here are lower bounds, which a slow machine cannot break.

use crate::support::*;
use std::time::SystemTime;

fn busiest_second(apple: &Apple) -> usize {
    let times: Vec<_> = apple
        .simulator
        .log()
        .iter()
        .map(|asked| asked.received_at)
        .collect();
    let within = |from| {
        times
            .iter()
            .filter(|at| **at >= from && **at < from + Duration::from_secs(1))
            .count()
    };
    times.iter().map(|from| within(*from)).max().unwrap()
}

#[tokio::test]
async fn no_second_exceeds_the_service_configs_limit_whatever_is_configured_or_however_many_runs() {
    let apple = Apple::new(
        Size {
            assignments: 200,
            ..SMALL
        },
        "",
    )
    .await;
    apple.upstream().behaviour.requests_per_second = Some(12);
    apple.ok("sync").await;
    apple.ok("sync --full hq/assignments").await;
    assert!(busiest_second(&apple) <= 12, "{}", busiest_second(&apple));
}

#[tokio::test]
async fn by_default_a_third_of_the_limit_is_left_to_the_mdm() {
    let apple = Apple::new(
        Size {
            assignments: 800,
            ..SMALL
        },
        "#max_requests_per_second",
    )
    .await;
    apple.upstream().behaviour.requests_per_second = Some(30);
    apple.ok("sync hq/assignments").await;
    let log = apple.simulator.log();
    assert!(
        log[40].received_at - log[0].received_at > Duration::from_millis(1500),
        "41 requests at 20 a second take two seconds"
    );
}

#[tokio::test]
async fn a_sync_carries_on_without_the_service_config() {
    let apple = Apple::new(SMALL, "").await;
    apple.simulator.set_hook(|asked, _| {
        is_for(asked, "service/config").then(|| reply(SimulatedReply::raw(503, "")))?
    });
    apple.ok("sync").await;
    apple.assert_exact().await;
}

#[tokio::test]
async fn retry_after_pauses_the_whole_source_as_seconds_or_a_date_on_any_status() {
    let apple = Apple::synced(SMALL, "max_concurrency = 1").await;
    for (status, is_date) in [(429, false), (503, true), (200, false)] {
        let mut is_first = true;
        apple.simulator.record();
        apple.simulator.set_hook(move |asked, upstream| {
            (is_for(asked, "assets") && std::mem::take(&mut is_first)).then_some(())?;
            let answer = if status == 200 {
                upstream.answer(asked)
            } else {
                SimulatedReply::raw(status, "")
            };
            let date = httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(2));
            reply(answer.with_header("retry-after", if is_date { &date } else { "1" }))
        });
        apple.ok("sync --full").await;
        let log = apple.simulator.log();
        let paused = log
            .iter()
            .position(|asked| is_for(asked, "assets"))
            .unwrap();
        assert!(
            log[paused + 1].received_at - log[paused].received_at >= Duration::from_secs(1),
            "{status}"
        );
    }
}

#[tokio::test]
async fn a_pause_beyond_retry_for_fails_at_once_holds_for_later_runs_and_is_capped() {
    let apple = Apple::synced(SMALL, "").await;
    apple.simulator.set_hook(|asked, _| {
        is_page(asked, 0).then(|| {
            reply(SimulatedReply::raw(503, "").with_header("retry-after", "9".repeat(30)))
        })?
    });
    apple.run("sync").await.exited(1).says("Retry-After");
    apple.simulator.clear_hook();
    apple.simulator.record();
    for command in ["sync", "verify", "check"] {
        apple.run(command).await.exited(1).says("paused");
    }
    assert_eq!(apple.simulator.log().len(), 0);
    let hours = "SELECT DISTINCT round(extract(epoch FROM paused_until - now()) / 3600) FROM mirror.freshness";
    assert_eq!(apple.db.row(hours).await, "6");
    apple.ok("status").await.says("paused until");
}
