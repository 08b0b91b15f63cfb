//! A school's licences and the devices that it owns, mirrored together.

use crate::support::*;
use crate::upstreams::business;

#[tokio::test]
async fn a_school_stays_exact_through_a_failed_full_read_a_rollout_and_a_retired_device() {
    let apple = Apple::of(Organisation::school(300), "").await;
    apple.reconfigure(&format!(
        "organisation = 'owned'\n{}",
        business::section_at(&apple.simulator.origin(), "")
    ));
    apple.ok("sync").await;

    apple.simulator.set_hook(|asked, _| {
        let is_refused = asked.path.ends_with("/relationships/devices") || is_page(asked, 2);
        is_refused.then(|| reply(SimulatedReply::raw(403, "")))?
    });
    apple
        .run("sync --full")
        .await
        .exited(1)
        .says("server_devices");
    apple.simulator.clear_hook();

    apple.upstream().roll_out(200);
    let enrolled = apple.upstream().enrol_device();
    apple.ok("sync").await;
    let retired = apple.upstream().devices()[0].clone();
    let warranties_of =
        |serial: &str| format!("business.warranties WHERE serial_number = '{serial}'");
    assert_eq!(apple.db.count(&warranties_of(&retired)).await, 1);
    apple
        .upstream()
        .retire_devices(std::slice::from_ref(&retired));
    apple.ok("sync").await;

    apple.assert_exact().await;
    assert_eq!(apple.db.count(&warranties_of(&retired)).await, 0);
    assert_eq!(
        apple
            .db
            .count(&format!(
                "{} AND state <> 'not_checked'",
                warranties_of(&enrolled)
            ))
            .await,
        1
    );
    apple.ok("verify").await;
    apple.ok("verify owned/coverage").await;

    // An endpoint is `failing` until its full read succeeds. This stands for the end of the backoff.
    apple
        .db
        .rows("UPDATE mirror.endpoints SET full_failures = 0")
        .await;
    apple.ok("sync").await;
    assert_eq!(
        apple
            .db
            .rows("SELECT endpoint FROM mirror.freshness WHERE state <> 'fresh'")
            .await,
        [""; 0]
    );
}
