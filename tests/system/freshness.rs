//! `fresh` is said only of data that is.

use crate::support::*;
use crate::upstreams::fleetio::{self, Fleetio};
use crate::upstreams::shop;

#[tokio::test]
async fn a_run_that_fails_before_its_first_request_is_failing_with_the_cause() {
    let apple = Apple::synced(SMALL, "").await;
    apple
        .db
        .rows("ALTER TABLE vpp.users RENAME TO people")
        .await;
    apple.run("sync").await.exited(1);
    assert_eq!(apple.state("users").await, "failing");
    apple
        .ok("status")
        .await
        .says("vpp.users")
        .says("put it back");
    apple
        .db
        .rows("ALTER TABLE vpp.people RENAME TO users")
        .await;
    apple.ok("sync").await;
    assert_eq!(apple.state("users").await, "fresh");
}

#[tokio::test]
async fn a_checkpoint_counts_only_for_the_account_that_made_it() {
    let fleet = Fleet::new("hold_mass_removal = false").await;
    fleet.ok("sync fleet/vehicles").await;
    let mut other = Fleetio::new(310);
    other.records.drain(..300);
    fleet.server.set_hook(move |asked, _| {
        let mut asked = asked.clone();
        asked
            .headers
            .insert("account-token", fleetio::ACCOUNT.parse().unwrap());
        reply(other.answer(&asked))
    });
    for expected in ["full|10|300", "delta|0|0"] {
        fleet
            .run_with(
                "sync fleet/vehicles",
                "PAGEMIRROR__SOURCES__FLEET__ACCOUNT_TOKEN",
                "another",
            )
            .await
            .exited(0);
        assert_eq!(
            fleet.last_run("vehicles", "mode, inserted, deleted").await,
            expected
        );
    }
}

#[tokio::test]
async fn a_changed_selection_or_address_is_read_in_full_and_a_renewed_apple_token_is_not() {
    let incremental = "incremental = { param = 'since', field = '/revision' }";
    let (site, server) = shop::start(25, shop::STYLES[3], "", incremental).await;
    let moved = Loopback::start(shop::Shop::new(24)).await.unwrap();
    site.ok("sync").await;
    let selecting = format!("{incremental}\nquery = {{ status = 'open' }}");
    for (server, own, mode) in [
        (&server, incremental, "delta"),
        (&server, &selecting, "full"),
        (&server, &selecting, "delta"),
        (&moved, &selecting, "full"),
    ] {
        site.configure(&shop::section(server, shop::STYLES[3], "", own));
        site.ok("sync").await;
        assert_eq!(site.last_run("orders", "mode").await, mode, "{own}");
    }
    shop::assert_exact(&site, &moved).await;
    drop(site);

    let apple = Apple::synced(SMALL, "").await;
    apple.write("hq.vpptoken", token(LOCATION, 365));
    apple.ok("sync").await;
    assert_eq!(apple.last_run("assignments", "mode").await, "delta");
}

#[tokio::test]
async fn a_resumed_read_is_as_old_as_its_first_page() {
    let fleet = Fleet::new("retry_for = '0s'\ndelta_schedule = '1h'").await;
    fleet.server.set_hook(|asked, _| {
        (whole_page(asked, "vehicles") == Some(20)).then(|| reply(SimulatedReply::raw(500, "")))?
    });
    fleet.run("sync fleet/vehicles").await.exited(1);
    fleet
        .db
        .rows("UPDATE mirror.staged_pages SET staged_at = staged_at - interval '5 hours'")
        .await;
    fleet.server.set_hook(|_, _| None);
    fleet.ok("sync fleet/vehicles").await;
    let state = "SELECT state, age > '5 hours' FROM mirror.freshness WHERE endpoint = 'vehicles'";
    assert_eq!(fleet.db.row(state).await, "stale|t");
    fleet.ok("sync fleet/vehicles").await;
    assert_eq!(fleet.db.row(state).await, "fresh|f");
}

#[tokio::test]
async fn an_overdue_full_read_is_stale_however_recent_the_deltas() {
    let apple = Apple::synced(SMALL, "full_schedule = '24h'").await;
    let daemon = apple.daemon().await;
    apple.idle().await;
    let _release = hold(&apple.simulator, |_| true);
    apple
        .db
        .rows("UPDATE mirror.endpoints SET last_full_success_at = now() - interval '26 hours'")
        .await;
    assert_eq!(apple.state("users").await, "stale");
    apple.ok("status").await.says("the full read is overdue");
    assert!(
        daemon
            .metric("full_due_timestamp_seconds", &["users"])
            .await
            < chrono::Utc::now().timestamp() as f64
    );
}

#[tokio::test]
async fn sync_makes_the_full_read_that_is_due_and_a_delta_beside_one_that_fails() {
    let fleet = Fleet::new("full_schedule = '0 0 1 1 *'\nretry_for = '0s'").await;
    fleet.ok("sync fleet/vehicles").await;
    fleet.server.state().records.remove(5);
    fleet.ok("sync fleet/vehicles").await;
    assert_eq!(fleet.last_run("vehicles", "mode, deleted").await, "delta|0");

    fleet
        .db
        .rows("UPDATE mirror.endpoints SET last_full_success_at = now() - interval '400 days'")
        .await;
    fleet.server.set_hook(|asked, _| {
        whole_page(asked, "vehicles").and(reply(SimulatedReply::raw(500, "")))
    });
    fleet.run("sync fleet/vehicles").await.exited(1);
    fleet.server.state().rename(0);
    fleet.run("sync fleet/vehicles").await.exited(1);
    assert_eq!(
        fleet
            .db
            .count("fleetio.vehicles WHERE name = 'Lorry'")
            .await,
        1
    );
    assert_eq!(fleet.state("vehicles").await, "failing");

    fleet.server.set_hook(|_, _| None);
    fleet.ok("sync fleet/vehicles").await;
    fleet.assert_exact().await;
    assert_eq!(fleet.state("vehicles").await, "fresh");
}
