use crate::support::*;
use crate::upstreams::fleetio::{Fleetio, section, stamp};
use chrono::{TimeDelta, Utc};

async fn start(keys: &str) -> (Site, Loopback<Fleetio>) {
    let server = Loopback::start(Fleetio::new(25)).await.unwrap();
    server.record();
    (Site::new(&section(&server, keys)).await, server)
}

#[tokio::test]
async fn all_twelve_lists_are_mirrored_in_every_version_and_whichever_style_the_reply_has() {
    for version in ["2023-03-01", "2024-01-01", "2024-03-15", "2025-05-05"] {
        let (site, server) = start(&format!("api_version = '{version}'")).await;
        server.state().numbered = vec!["issues"];
        site.ok("sync").await;
        server.state().rename(0);
        site.ok("sync").await;
        let lists = site
            .db
            .rows("SELECT endpoint FROM mirror.runs WHERE mode = 'delta' AND updated = 1")
            .await;
        assert_eq!(lists.len(), 12, "{version}");
        for list in lists {
            assert_eq!(
                site.db
                    .count(&format!("fleetio.{list} WHERE updated_at IS NOT NULL"))
                    .await,
                25,
                "{version} {list}"
            );
        }
        assert!(
            server
                .log()
                .iter()
                .all(|asked| asked.header("x-api-version") == Some(version))
        );
        let columns =
            "id, year, primary_meter_value, in_service_date, data -> 'custom_fields' ->> 'depot'";
        let vehicle = site
            .db
            .row(&format!(
                "SELECT {columns} FROM fleetio.vehicles WHERE name = 'Lorry'"
            ))
            .await;
        assert_eq!(vehicle, "5000000001|2020|1200.5|2020-02-03|North");
    }
}

#[tokio::test]
async fn ties_late_writes_and_future_dates_lose_nothing() {
    for version in ["2023-03-01", "2024-03-15"] {
        let (site, server) = start(&format!("api_version = '{version}'")).await;
        let newest = Utc::now() - TimeDelta::minutes(20);
        server.state().add(stamp(newest, 13));
        server
            .state()
            .add(stamp(Utc::now() + TimeDelta::days(400), 0));
        site.ok("sync fleet/vehicles").await;
        for instant in [newest, newest - TimeDelta::minutes(2), Utc::now()] {
            server.state().add(stamp(instant, -11));
        }
        site.ok("sync fleet/vehicles").await;
        assert_eq!(
            site.last_run("vehicles", "mode, inserted, requests").await,
            "delta|3|1"
        );
    }
}

#[tokio::test]
async fn a_list_that_the_key_may_not_read_is_reported_and_the_rest_go_on() {
    let (site, server) = start("").await;
    server.set_hook(|asked, _| {
        asked
            .path
            .ends_with("/parts")
            .then(|| reply(SimulatedReply::raw(403, "")))?
    });
    site.run("sync")
        .await
        .exited(1)
        .says("may not read this list")
        .says("enabled = false");
    assert_eq!(
        site.db
            .rows("SELECT endpoint FROM mirror.freshness WHERE state <> 'fresh'")
            .await,
        ["parts"]
    );
    site.run_with("check", "PAGEMIRROR__SOURCES__FLEET__TOKEN", "wrong")
        .await
        .exited(1)
        .says("API key");
}

#[tokio::test]
async fn the_default_rate_suits_twenty_requests_a_minute() {
    let (site, server) = start("#max_requests_per_second").await;
    // A busy machine can delay the first request, so the gap is measured from before it.
    let before_first = std::time::Instant::now();
    let _sync = site.spawn("sync");
    until(async || server.requests() >= 2).await;
    assert!(server.log()[1].received_at - before_first >= Duration::from_secs(3));
}
