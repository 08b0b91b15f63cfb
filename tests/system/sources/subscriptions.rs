use crate::support::*;

#[tokio::test]
async fn subscriptions_seats_and_admins_keep_their_ids_counts_and_version() {
    let apple = Apple::new(
        Size {
            page_size: 5,
            assignments: 10,
            ..SMALL
        },
        "",
    )
    .await;
    let first = apple.upstream().subscriptions()[0].clone();
    apple.upstream().edit_subscriptions()[0] = Subscription {
        adam_id: i64::MAX,
        parent_adam_id: None,
        ..first
    };
    apple.ok("sync").await;
    let columns = "assigned_renewing, assigned_expiring, available_renewing, available_expiring, total_renewing, total_expiring";
    let row = apple
        .db
        .row(&format!(
            "SELECT adam_id, {columns}, extra FROM vpp.subscriptions WHERE parent_adam_id IS NULL"
        ))
        .await;
    assert_eq!(row, "9223372036854775807|7|1|2|0|9|1|{}");
    assert_eq!(
        (
            apple.db.count("vpp.subscription_assignments").await,
            apple.db.count("vpp.subscription_admins").await
        ),
        (24, 3)
    );
    let version = apple.upstream().version("subscriptions");
    assert_eq!(
        apple
            .db
            .rows("SELECT DISTINCT version FROM mirror.checkpoints WHERE endpoint LIKE 'subs%'")
            .await,
        [version]
    );
}

#[tokio::test]
async fn a_location_without_subscriptions_shows_them_as_unavailable() {
    let apple = Apple::new(SMALL, "").await;
    for answer in [
        SimulatedReply::raw(404, ""),
        SimulatedReply::raw(403, ""),
        SimulatedReply::apple_error(400, 9818),
        SimulatedReply::apple_error(401, 9601),
    ] {
        apple.simulator.set_hook(move |asked, _| {
            asked
                .path
                .contains("subscriptions")
                .then(|| reply(answer.clone()))?
        });
        apple.ok("sync").await.says("unavailable");
        apple
            .ok("verify")
            .await
            .says("hq/subscriptions: unavailable");
        apple.assert_exact().await;
        assert_eq!(
            apple
                .db
                .count("mirror.freshness WHERE state = 'unavailable'")
                .await,
            3
        );
    }
    apple.simulator.clear_hook();
    apple.ok("sync").await;
    assert_eq!(apple.state("subscriptions").await, "fresh");

    apple.upstream().behaviour.offers_subscriptions = false;
    apple.run("sync").await.exited(1);
    apple
        .run("verify")
        .await
        .exited(1)
        .says("hq/subscriptions: failed");
    assert_eq!(
        apple.db.count("vpp.subscriptions").await,
        3,
        "rows that can no longer be refreshed stay, and are flagged"
    );
}
