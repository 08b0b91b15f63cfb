//! Once, never lost, and few.

use super::*;
use nix::sys::signal::Signal;

#[tokio::test]
async fn two_replicas_tell_a_condition_once_and_a_restart_repeats_nothing() {
    let (apple, inbox) = watched(SMALL, "").await;
    inbox.0.set_latency(Duration::from_millis(1500));
    leave(&apple, 0, 2);
    let (mut first, second) = (apple.daemon().await, apple.daemon().await);
    apple.db.until("count(*) = 1 FROM mirror.told_alerts").await;
    first.process.end_with(Signal::SIGKILL).await;
    let _third = apple.daemon().await;
    leave(&apple, 0, 500);
    second.trigger("hq").await;
    apple.db.until("count(*) = 0 FROM mirror.told_alerts").await;
    assert_eq!(
        inbox.take(),
        ["licenses.low firing", "licenses.low resolved"]
    );
}

#[tokio::test]
async fn a_crash_in_mid_delivery_repeats_that_very_message_with_its_id() {
    let (apple, inbox) = watched(SMALL, "group_for = '1h'").await;
    let _held = hold(&inbox.0, |_| true);
    leave(&apple, 0, 2);
    let mut sync = apple.spawn("sync");
    inbox.has(1).await;
    sync.end_with(Signal::SIGKILL).await;
    inbox.0.clear_hook();
    apple
        .db
        .rows("UPDATE vpp.assets SET available_count = 0 WHERE adam_id = '1000000002'")
        .await;
    let _daemon = apple.daemon().await;
    inbox.has(2).await;
    assert_eq!(
        (&inbox.ids()[0], &inbox.bodies()[0]),
        (&inbox.ids()[1], &inbox.bodies()[1])
    );
}

#[tokio::test]
async fn the_end_of_an_alert_that_may_have_arrived_is_sent_even_if_its_repeat_failed() {
    let (apple, inbox) = watched(SMALL, "").await;
    let _held = hold(&inbox.0, |_| true);
    leave(&apple, 0, 2);
    let mut sync = apple.spawn("sync");
    inbox.has(1).await;
    sync.end_with(Signal::SIGKILL).await;
    inbox.0.set_hook(|_, _| reply(SimulatedReply::raw(503, "")));
    until(async || apple.ok("sync").await.text().contains("it answered 503")).await;

    inbox.0.clear_hook();
    inbox.take();
    leave(&apple, 0, 500);
    apple.ok("sync").await;
    apple.ok("sync").await;
    assert_eq!(
        inbox.take(),
        ["licenses.low firing", "licenses.low resolved"]
    );
}

#[tokio::test]
async fn a_target_that_is_down_shows_holds_up_nothing_and_later_hears_what_still_holds() {
    let (down, hung, well) = (
        Inbox::start().await,
        Inbox::start().await,
        Inbox::start().await,
    );
    let sections = [("down", &down), ("hung", &hung), ("well", &well)]
        .map(|(name, it)| it.section(name, "webhook", ""));
    let apple = Apple::new(SMALL, &sections.concat()).await;
    (0..SMALL.assets).for_each(|at| leave(&apple, at, if at < 2 { 2 } else { 500 }));
    down.0.set_hook(|asked, _| {
        reply(SimulatedReply::raw(503, asked.path.clone()).with_header("retry-after", 3))
    });
    let _held = hold(&hung.0, |_| true);
    let daemon = apple.daemon().await;
    tokio::join!(down.has(2), hung.has(1), well.has(1));
    assert!(down.0.log()[1].received_at - down.0.log()[0].received_at >= Duration::from_secs(3));
    assert_eq!(down.ids()[0], down.ids()[1]);

    let shown = [
        apple.ok("status").await.stdout,
        daemon.get("/").await,
        daemon.get("/api/status").await,
    ];
    assert!(shown.iter().all(|text| text.contains("it answered 503")));
    assert_eq!(daemon.metric("alert_target_failing", &["down"]).await, 1.0);
    assert!(
        daemon
            .metric("alert_deliveries_total", &["down", "failed"])
            .await
            >= 1.0
    );
    let stored = apple
        .db
        .rows("SELECT t::text FROM mirror.alert_targets t")
        .await;
    assert!(!(shown.concat() + &stored.concat() + &daemon.process.log()).contains("T0PSECRET"));

    leave(&apple, 0, 500);
    daemon.trigger("hq").await;
    well.has(2).await;
    down.0.clear_hook();
    apple
        .db
        .until("count(*) = 1 FROM mirror.told_alerts WHERE target = 'down'")
        .await;
    let alerts = down.bodies().pop().unwrap()["data"]["alerts"].clone();
    assert_eq!(
        (alerts.as_array().unwrap().len(), &alerts[0]["adam_id"]),
        (1, &json!("1000000002"))
    );
    assert_eq!(daemon.metric("alert_target_failing", &["down"]).await, 0.0);
}

#[tokio::test]
async fn a_daemon_that_starts_tries_at_once_whatever_the_last_refusal_was() {
    let (apple, inbox) = watched(SMALL, "group_for = '1h'").await;
    inbox
        .0
        .set_hook(|_, _| reply(SimulatedReply::raw(429, "").with_header("retry-after", 3600)));
    leave(&apple, 0, 2);
    apple.ok("sync").await.says("could not send alerts");
    inbox.0.clear_hook();
    let _daemon = apple.daemon().await;
    apple.db.until("count(*) = 1 FROM mirror.told_alerts").await;
}

#[tokio::test]
async fn what_comes_up_together_is_one_message_and_a_reload_adds_a_target() {
    let size = Size {
        assets: 80,
        ..SMALL
    };
    let (apple, inbox) = watched(size, "group_for = '6s'").await;
    let daemon = apple.daemon().await;
    apple.idle().await;
    for half in [0..40, 40..80] {
        let low = half.end;
        half.for_each(|at| leave(&apple, at, 0));
        daemon.trigger("hq").await;
        apple
            .db
            .until(&format!("count(*) = {low} FROM vpp.assets_running_low"))
            .await;
    }
    apple
        .db
        .until("count(*) = 160 FROM mirror.told_alerts")
        .await;
    let [message] = &inbox.0.log()[..] else {
        panic!("{:?}", inbox.take())
    };
    let data = &inbox.bodies()[0]["data"];
    assert!(message.body.len() <= 20_000 && data["counts"][0]["count"] == 80);
    assert_eq!(
        data["alerts"].as_array().unwrap().len() as u64 + data["omitted"].as_u64().unwrap(),
        160
    );

    let chat = Inbox::start().await;
    apple.reconfigure(&chat.section("chat", "google_chat", ""));
    daemon.process.signal(Signal::SIGHUP);
    chat.has(1).await;
    let text = chat.bodies()[0]["text"].as_str().unwrap().to_owned();
    assert!(
        text.starts_with("*No licences are left for 80 apps at hq*")
            && text.contains("And 75 more."),
        "{text}"
    );
    assert!(!text.contains("running low"), "{text}");
}
