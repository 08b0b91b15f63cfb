//! What the vendors' documentation and recorded replies say, where a simpler reading would go wrong.

use crate::support::*;
use crate::upstreams::fleetio::{self, Fleetio, stamp};
use crate::upstreams::legacy::{self, Legacy};
use crate::upstreams::music::{self, Music};
use chrono::{TimeDelta, Utc};
use reqwest::Method;

fn fail_first<A: SimulatedApi>(
    server: &Loopback<A>,
    mut times: usize,
    answer: SimulatedReply,
    is_it: fn(&ReceivedRequest) -> bool,
) {
    server.set_hook(move |asked, _| {
        times = times.checked_sub(is_it(asked).then_some(1)?)?;
        reply(answer.clone())
    });
}

async fn library(songs: usize) -> (Site, Loopback<Music>) {
    let server = Loopback::start(Music::new(songs)).await.unwrap();
    (Site::new(&music::section(&server, "")).await, server)
}

#[tokio::test]
async fn ratings_and_signatures_are_no_change() {
    let (apple, mut count) = (Apple::new(SMALL, "").await, 700);
    apple.simulator.set_hook(move |asked, upstream| {
        count += (asked.path == "/lookup").then_some(1)?;
        altered(upstream, asked, |page| {
            page["results"][FIRST_APP]["userRating"] = json!({ "ratingCount": count })
        })
    });
    let (site, server) = library(3).await;
    server.set_hook(move |asked, upstream| {
        let url = format!(
            "https://art.example.org/a.png?X-Amz-Date={}&size=9&X-Amz-Signature=a%2F{0}",
            fastrand::u64(..)
        );
        asked.path.ends_with("/playlists").then_some(())?;
        altered(upstream, asked, |page| {
            page["data"][0]["attributes"]["artwork"] = json!({ "url": url })
        })
    });
    for site in [&apple.site, &site] {
        for command in ["sync", "verify", "sync --full"] {
            site.ok(command).await;
        }
        assert_eq!(site.db.count("mirror.changes").await, 0);
    }
    let link = "SELECT max(data #>> '{attributes,artwork,url}') FROM music.library_playlists";
    assert_eq!(
        site.db.row(link).await,
        "https://art.example.org/a.png?size=9"
    );
}

#[tokio::test]
async fn the_last_seats_go_when_the_counts_say_so_and_a_replaced_admin_is_never_held() {
    let apple = Apple::synced(SMALL, "").await;
    apple.simulator.set_hook(|asked, upstream| match asked.path.rsplit_once("/subscriptions/")?.1 {
        "assignments" => altered(upstream, asked, |page| page["assignments"] = json!([])),
        _ => altered(upstream, asked, |page| {
            page["admins"] = json!([{ "adamId": 1, "clientUserId": "a" }, { "adamId": 1, "clientUserId": "b" }])
        }),
    });
    apple
        .run("sync")
        .await
        .exited(1)
        .says("--allow-mass-delete hq/subscription_assignments");
    assert_eq!(
        apple
            .db
            .rows("SELECT client_user_id FROM vpp.subscription_admins ORDER BY 1")
            .await,
        ["a", "b"]
    );
    for subscription in apple.upstream().edit_subscriptions() {
        subscription
            .counts
            .insert("assigned", [("renewing", 0), ("expiring", 0)].into());
    }
    apple.ok("sync").await;
    assert_eq!(apple.db.count("vpp.subscription_assignments").await, 0);
}

#[tokio::test]
async fn the_service_config_gets_two_retries_and_an_internal_error_five_tries() {
    let apple = Apple::new(SMALL, "").await;
    for (failures, names) in [(9, 0), (2, 10)] {
        apple.simulator.record();
        fail_first(
            &apple.simulator,
            failures,
            SimulatedReply::apple_error(500, 9603),
            |asked| is_for(asked, "service/config"),
        );
        apple.ok("sync").await;
        assert_eq!(
            (
                apple.requests_to("service/config").len(),
                apple.db.count("vpp.apps").await
            ),
            (3, names)
        );
    }
    fail_first(
        &apple.simulator,
        99,
        SimulatedReply::apple_error(500, 9603),
        |asked| is_for(asked, "users"),
    );
    apple.reconfigure("retry_for = '5m'");
    apple.simulator.record();
    apple.spawn("sync hq/users").logs("wait_ms=120000").await;
    assert_eq!(apple.requests_to("users").len(), 5);
}

#[tokio::test]
async fn the_service_configs_addresses_are_followed_within_the_origin() {
    let (apple, elsewhere) = (
        Apple::new(SMALL, "").await,
        Simulator::start(Organisation::new(SMALL)).await.unwrap(),
    );
    let urls = json!({ "getAssets": apple.simulator.origin() + "/moved/assets", "getUsers": elsewhere.base_url() + "/users" });
    apple
        .simulator
        .set_hook(move |asked, upstream| match asked.path.as_str() {
            "/mdm/v2/service/config" => {
                altered(upstream, asked, |config| config["urls"] = urls.clone())
            }
            "/mdm/v2/assets" => reply(SimulatedReply::apple_error(410, 9634)),
            "/moved/assets" => reply(upstream.answer(&ReceivedRequest {
                path: "/mdm/v2/assets".into(),
                ..asked.clone()
            })),
            _ => None,
        });
    apple.ok("check").await;
    apple.ok("sync").await;
    apple.assert_exact().await;
    assert_eq!(elsewhere.requests(), 0);
}

#[tokio::test]
async fn a_refused_lookup_is_retried_and_is_not_blamed_on_the_token() {
    let apple = Apple::new(SMALL, "retry_for = '300ms'").await;
    fail_first(
        &apple.simulator,
        999,
        SimulatedReply::raw(403, ""),
        |asked| asked.path == "/lookup",
    );
    assert!(
        !apple
            .ok("sync")
            .await
            .says("needs no token")
            .text()
            .contains("Grant")
    );
    fail_first(&apple.simulator, 1, SimulatedReply::raw(403, ""), |asked| {
        asked.path == "/lookup"
    });
    apple.ok("sync hq/apps").await;
    assert_eq!(apple.db.count("vpp.apps").await, 10);
}

#[tokio::test]
async fn a_notification_while_the_database_is_down_may_be_sent_again() {
    let apple = Apple::new(SMALL, "notification_token = 'forwarded'").await;
    let (link, url) = apple.db.link().await;
    link.set_cut(true);
    let daemon = Daemon::spawn(apple.command("run").env("DATABASE_URL", url)).await;
    for (token, status) in [("forwarded", 503), ("wrong", 401)] {
        let request = daemon
            .request(Method::POST, "/notifications/hq")
            .bearer_auth(token);
        assert_eq!(
            request
                .body(r#"{"notificationType":"ASSET_COUNT"}"#)
                .send()
                .await
                .unwrap()
                .status(),
            status
        );
    }
    assert_eq!(
        daemon.status(Method::POST, "/api/sources/hq/sync").await,
        503
    );
}

#[tokio::test]
async fn a_legacy_holder_is_read_from_a_nested_user_whose_invitation_is_not_kept() {
    let server = Loopback::start(Legacy::new(2)).await.unwrap();
    server.state().licenses[0].1["user"] =
        json!({ "userId": 7, "clientUserIdStr": "u", "itsIdHash": "h", "inviteCode": "secret" });
    server.state().licenses[1].1["others"] = json!([{ "inviteUrl": "secret", "n": 1 }]);
    let site = Site::new(&legacy::section(&server, "")).await;
    site.ok("sync").await;
    let rows = site
        .db
        .rows("SELECT user_id, client_user_id, id_hash, extra FROM vpp.legacy_licenses ORDER BY 1")
        .await;
    assert_eq!(rows, ["7|u|h|{}", r#"-|-|-|{"others": [{"n": 1}]}"#]);
}

#[tokio::test]
async fn an_idle_delta_of_any_fleetio_list_is_one_request() {
    for version in ["2023-03-01", "2024-06-30", "2031-01-01"] {
        let fleet = Fleet::new(&format!("api_version = '{version}'")).await;
        let imported = stamp(Utc::now() - TimeDelta::hours(1), 0);
        fleet.server.state().records.truncate(35);
        fleet
            .server
            .state()
            .records
            .iter_mut()
            .for_each(|record| record["updated_at"] = imported.clone());
        fleet.server.state().numbered = vec!["issues"];
        fleet
            .server
            .set_hook(|asked, upstream| match asked.path.rsplit('/').next()? {
                "parts" => reply(Fleetio::new(0).answer(asked)),
                "vehicles" => altered(upstream, asked, |page| {
                    let records = if page.is_array() {
                        page
                    } else {
                        &mut page["records"]
                    };
                    records
                        .as_array_mut()
                        .unwrap()
                        .iter_mut()
                        .for_each(|it| drop(it.as_object_mut().unwrap().remove("updated_at")));
                }),
                _ => None,
            });
        for _ in 0..2 {
            fleet.ok("sync").await;
        }
        assert_eq!(
            fleet
                .db
                .count("mirror.runs WHERE mode = 'delta' AND requests = 1")
                .await,
            12,
            "{version}"
        );
        assert!(
            fleet
                .server
                .log()
                .iter()
                .all(|asked| asked.header("x-api-version") == Some(version))
        );
        fleet.server.state().rename(3);
        fleet.ok("sync").await;
        fleet.assert_exact().await;
    }
}

#[tokio::test]
async fn a_numbered_list_that_keeps_growing_settles_and_loses_its_deleted_rows() {
    let fleet = Fleet::new("api_version = '2023-03-01'").await;
    fleet.server.set_hook(|_, upstream| {
        upstream.add(stamp(Utc::now(), 0));
        None
    });
    fleet.ok("sync fleet/vehicles").await;
    let gone = fleet.server.state().records.remove(40)["id"].clone();
    for (command, mode) in [
        ("sync fleet/vehicles", "delta"),
        ("sync --full fleet/vehicles", "full"),
    ] {
        fleet.ok(command).await;
        assert_eq!(
            (
                fleet.last_run("vehicles", "mode").await,
                fleet.state("vehicles").await
            ),
            (mode.into(), "fresh".into())
        );
    }
    assert_eq!(
        fleet
            .db
            .rows("SELECT key ->> 'id' FROM mirror.changes WHERE op = 'delete'")
            .await,
        [gone.to_string()]
    );
}

#[tokio::test]
async fn the_oldest_versions_fields_fill_the_typed_columns() {
    let fleet = Fleet::new("api_version = '2023-03-01'").await;
    let old = |id, amount| json!({ "id": id, "current_meter_value": 1200.5, "meter_unit": "km", "total_amount": amount });
    fleet.server.state().records = vec![
        old(1, json!(61.25)),
        old(2, json!("-0.075")),
        old(3, json!(7)),
    ];
    fleet.ok("sync").await;
    assert_eq!(
        fleet
            .db
            .row("SELECT DISTINCT primary_meter_value, primary_meter_unit FROM fleetio.vehicles")
            .await,
        "1200.5|km"
    );
    assert_eq!(
        fleet
            .db
            .rows("SELECT total_amount_cents FROM fleetio.fuel_entries ORDER BY id")
            .await,
        ["6125", "-7.5", "700"]
    );
}

#[tokio::test]
async fn one_404_on_a_later_page_is_retried() {
    let (site, server) = library(35).await;
    fail_first(&server, 1, SimulatedReply::raw(404, ""), |asked| {
        music::page(asked) == 2
    });
    let (fleet, apple) = (
        Loopback::start(Fleetio::new(35)).await.unwrap(),
        Simulator::start(Organisation::new(SMALL)).await.unwrap(),
    );
    fail_first(&fleet, 1, SimulatedReply::raw(404, ""), |asked| {
        fleetio::position(asked).0 == 2
    });
    fail_first(&apple, 1, SimulatedReply::raw(404, ""), |asked| {
        is_page(asked, 2)
    });
    site.configure(
        &(music::section(&server, "")
            + &fleetio::section(&fleet, "")
            + &apple_source("hq", &apple, "")),
    );
    site.ok("sync").await;
    assert_eq!(
        site.db
            .rows("SELECT DISTINCT state FROM mirror.freshness")
            .await,
        ["fresh"]
    );
}

#[tokio::test]
async fn a_read_that_falls_short_of_its_total_removes_nothing_but_hidden_rows_are_no_shortfall() {
    let (site, server) = library(45).await;
    for (total, last_page, state) in [(48, 4, "fresh"), (45, 2, "unsettled")] {
        server.set_hook(move |asked, upstream| {
            altered(upstream, asked, |page| {
                page["meta"]["total"] = json!(total);
                page["next"] = if music::page(asked) == last_page {
                    Value::Null
                } else {
                    page["next"].take()
                };
            })
        });
        site.ok("sync music/library_songs").await;
        assert_eq!(
            (
                site.db.count("music.library_songs").await,
                site.state("library_songs").await
            ),
            (45, state.into())
        );
    }
    let fleet = Fleet::new("api_version = '2023-03-01'").await;
    fleet.ok("sync fleet/vehicles").await;
    fleet.server.set_hook(|asked, upstream| {
        (fleetio::position(asked).0 == 29)
            .then(|| altered(upstream, asked, |page| *page = json!([])))?
    });
    fleet
        .ok("sync --full fleet/vehicles")
        .await
        .says("fewer records than upstream says");
    fleet.assert_exact().await;
}
