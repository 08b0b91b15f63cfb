//! Replies that are not the page that was asked for.

use crate::support::*;
use std::io::Write;

fn on_page_seven(apple: &Apple, interference: InjectedFault, mut times: usize) {
    apple.simulator.record();
    apple.simulator.set_hook(move |asked, _| {
        times = times.checked_sub(is_page(asked, 7).then_some(1)?)?;
        Some(interference.clone())
    });
}

fn tries(apple: &Apple) -> usize {
    apple
        .simulator
        .log()
        .iter()
        .filter(|asked| is_page(asked, 7))
        .count()
}

#[tokio::test]
async fn every_passing_fault_is_retried_and_none_is_taken_for_a_page() {
    let apple = Apple::synced(SMALL, "").await;
    let answers = [
        SimulatedReply::raw(200, "{}"),
        SimulatedReply::raw(200, ""),
        SimulatedReply::raw(200, "[]"),
        SimulatedReply::raw(200, "null"),
        SimulatedReply::raw(200, r#"{"assignments":[]}"#),
        SimulatedReply::raw(200, r#"{"assignments":[{"adamId":"#),
        SimulatedReply::raw(
            200,
            r#"{"assignments":[],"currentPageIndex":0,"totalPages":1}"#,
        ),
        SimulatedReply::raw(
            200,
            r#"{"assignments":[],"currentPageIndex":7,"size":20,"totalPages":20}"#,
        ),
        SimulatedReply::raw(200, "<html>Sign in to the network</html>"),
        SimulatedReply::raw(403, "<html>Blocked by the proxy</html>"),
        SimulatedReply::raw(500, ""),
        SimulatedReply::raw(502, "<html>Bad Gateway</html>"),
        SimulatedReply::raw(429, ""),
        SimulatedReply::apple_error(200, 9603),
        SimulatedReply::apple_error(200, 9646),
        SimulatedReply::apple_error(503, 9729),
    ];
    for fault in answers
        .map(InjectedFault::Reply)
        .into_iter()
        .chain([InjectedFault::Reset, InjectedFault::CutBody])
    {
        on_page_seven(&apple, fault.clone(), 2);
        apple.ok("sync --full hq/assignments").await;
        assert_eq!(tries(&apple), 3, "{fault:?}");
        assert_eq!(
            apple.last_run("assignments", "inserted, deleted").await,
            "0|0",
            "{fault:?}"
        );
    }
}

#[tokio::test]
async fn a_request_that_times_out_is_retried() {
    let apple = Apple::new(SMALL, "request_timeout = '1s'").await;
    on_page_seven(&apple, InjectedFault::Hold(CancellationToken::new()), 1);
    apple.ok("sync").await.says("timed out");
    apple.assert_exact().await;
}

#[tokio::test]
async fn a_final_error_is_not_retried_whatever_its_status() {
    let apple = Apple::synced(SMALL, "").await;
    let before = apple.assignments_snapshot().await;
    for (status, number) in [(200, 9602), (400, 9602), (410, 9634), (200, 12345)] {
        on_page_seven(
            &apple,
            InjectedFault::Reply(SimulatedReply::apple_error(status, number)),
            usize::MAX,
        );
        apple
            .run("sync --full")
            .await
            .exited(1)
            .says(&number.to_string());
        assert_eq!(tries(&apple), 1);
        assert_eq!(apple.assignments_snapshot().await, before);
    }
}

#[tokio::test]
async fn endless_throttling_ends_at_retry_for_after_few_requests() {
    let apple = Apple::new(SMALL, "retry_for = '2s'\n#retry_delay").await;
    apple.simulator.set_hook(|asked, _| {
        is_for(asked, "assignments").then(|| reply(SimulatedReply::apple_error(429, 9646)))?
    });
    apple
        .run("sync hq/assignments")
        .await
        .exited(1)
        .says("9646")
        .says("gave up");
    assert!((2..=6).contains(&apple.requests_to("assignments").len()));
}

#[tokio::test]
async fn a_refused_checkpoint_falls_back_to_a_full_fetch_in_the_same_run() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().revoke(0);
    apple.upstream().expire_versions();
    apple.ok("sync").await;
    apple.assert_exact().await;
    assert_eq!(
        apple.last_run("assignments", "mode, outcome").await,
        "full|success"
    );
    assert_eq!(
        apple.last_run("users", "mode, outcome").await,
        "full|success"
    );
}

#[tokio::test]
async fn replies_past_a_limit_are_refused_at_once() {
    let apple = Apple::synced(SMALL, "").await;
    let huge = format!(r#"{{"padding":"{}"}}"#, " ".repeat(17 << 20));
    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    zipped.write_all(huge.as_bytes()).unwrap();
    let cases = [
        (
            SimulatedReply::raw(200, zipped.finish().unwrap())
                .with_header("content-encoding", "gzip"),
            "16 MiB",
        ),
        (SimulatedReply::raw(200, huge), "16 MiB"),
        (
            SimulatedReply::raw(200, "[".repeat(100_000)),
            "nesting limit",
        ),
        (
            SimulatedReply::raw(
                200,
                r#"{"assignments":[],"currentPageIndex":7,"totalPages":2000000000}"#,
            ),
            "100000 pages",
        ),
    ];
    for (answer, message) in cases {
        on_page_seven(&apple, InjectedFault::Reply(answer), usize::MAX);
        apple
            .run("sync --full hq/assignments")
            .await
            .exited(1)
            .says(message);
        assert_eq!(tries(&apple), 1);
    }
    apple.assert_exact().await;
}

#[tokio::test]
async fn upstreams_message_cannot_forge_a_log_line() {
    let apple = Apple::new(SMALL, "").await;
    let message = json!({ "errorNumber": 9602, "errorMessage": "x\nFORGED \u{1b}[2J\0" });
    on_page_seven(
        &apple,
        InjectedFault::Reply(SimulatedReply::json(400, &message)),
        1,
    );
    let text =
        apple.run("sync").await.exited(1).says("FORGED").text() + &apple.ok("status").await.text();
    assert!(
        !text.contains("\nFORGED") && !text.contains('\u{1b}'),
        "{text}"
    );
}
