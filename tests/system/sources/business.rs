//! Apple Business: credentials, lists and warranties.

use crate::support::*;
use crate::upstreams::business::{EVERY_UNKNOWN, KEY, owned, page, section, serial};
use chrono::{TimeDelta, Utc};
use nix::sys::signal::Signal;

async fn start(business: SimulatedBusiness, keys: &str) -> (Site, Loopback<SimulatedBusiness>) {
    let server = Loopback::start(business).await.unwrap();
    server.record();
    (Site::new(&section(&server, keys)).await, server)
}

/// The devices whose coverage was asked for since the last call.
fn asked_after(server: &Loopback<SimulatedBusiness>) -> Vec<String> {
    let log = server.log();
    server.record();
    log.iter()
        .filter_map(|asked| {
            Some(
                asked
                    .path
                    .strip_suffix("/appleCareCoverage")?
                    .rsplit('/')
                    .next()?
                    .to_owned(),
            )
        })
        .collect()
}

#[tokio::test]
async fn one_token_serves_a_run_and_its_assertion_is_what_apple_asks_for() {
    let (site, server) = start(owned(25), "key_file = 'school.pem'").await;
    site.write("school.pem", KEY.replace('\n', "\r\n"));
    site.ok("sync").await;
    let posts: Vec<ReceivedRequest> = server
        .log()
        .into_iter()
        .filter(|asked| asked.method != "GET")
        .collect();
    let [grant] = &posts[..] else {
        panic!("{posts:?}")
    };
    let assertion = url::form_urlencoded::parse(&grant.body)
        .find(|(name, _)| name == "client_assertion")
        .unwrap()
        .1;
    let key = rcgen::KeyPair::from_pem(&KEY.replace("EC ", "")).unwrap();
    let [header, claims] = verified_jwt(&assertion, key.public_key_raw()).unwrap();
    assert_eq!(
        [&header["kid"], &claims["sub"], &claims["iss"]],
        ["K1", "SCHOOLAPI.1", "SCHOOLAPI.1"]
    );
    assert_eq!(
        claims["aud"],
        "https://account.apple.com/auth/oauth2/v2/token"
    );
    assert!(
        (claims["iat"].as_i64().unwrap()..claims["exp"].as_i64().unwrap())
            .contains(&Utc::now().timestamp())
    );
    assert_eq!(server.peak_in_flight(), 1);
    site.ok("check").await.says("may list devices");
    assert!(
        !site
            .ok("probe")
            .await
            .says("can be looked up by its id")
            .text()
            .contains("SN00")
    );

    let echo = |asked: &ReceivedRequest| json!({ "error": "invalid_client", "error_description": String::from_utf8_lossy(&asked.body) });
    server.set_hook(move |asked, _| reply(SimulatedReply::json(400, &echo(asked))));
    let refused = site
        .run("sync")
        .await
        .exited(1)
        .says("client_id and key_id")
        .says("key_file");
    assert!(!refused.text().contains("eyJ"));
    site.ok("alerts").await.says("token.dead");
    site.write("school.pem", "-----BEGIN CERTIFICATE-----");
    site.run("check --offline")
        .await
        .exited(2)
        .says("school.pem has no P-256 private key");
    site.run_with(
        "check --offline",
        "PAGEMIRROR__SOURCES__OWNED__CLIENT_ID",
        "K1",
    )
    .await
    .exited(2)
    .says("SCHOOLAPI.");
}

#[tokio::test]
async fn every_list_is_exact_whichever_way_apple_behaves() {
    let odd = BusinessBehaviour {
        stale_cursor_status: Some(400),
        lists_newest_first: true,
        repeats_last_record: true,
        ..BusinessBehaviour::default()
    };
    for unknowns in [BusinessBehaviour::default(), EVERY_UNKNOWN, odd] {
        let (site, server) = start(owned(65), "").await;
        server.state().behaviour = unknowns;
        let changes: [fn(&mut SimulatedBusiness); 4] = [
            |_| {},
            |business| {
                business.devices[..12]
                    .iter_mut()
                    .for_each(|device| device.server = Some(1))
            },
            |business| business.release(|serial| serial.ends_with("03")),
            |business| business.release(|serial| serial.ends_with(['1', '2', '4'])),
        ];
        for change in changes {
            change(&mut server.state());
            site.ok("sync").await;
            let listed = "SELECT serial_number, server_id FROM business.devices LEFT JOIN business.server_devices USING (serial_number)";
            let server_id =
                |device: &OwnedDevice| device.server.map_or("-".to_owned(), |at| format!("S{at}"));
            let upstream = server
                .state()
                .devices
                .iter()
                .map(|it| format!("{}|{}", it.serial_number, server_id(it)))
                .collect();
            assert_same(site.db.rows(listed).await, upstream);
            assert_eq!(
                site.db
                    .rows("SELECT DISTINCT state FROM mirror.freshness")
                    .await,
                ["fresh"]
            );
        }
        site.ok("verify").await;
        assert_eq!(
            site.db
                .count("business.warranties WHERE state = 'not_checked'")
                .await,
            0
        );
        assert_eq!(
            site.db.count("business.past_devices").await,
            65 - server.state().devices.len()
        );
        site.ok("reset --yes owned").await;
        assert_eq!(
            site.db.count("business.past_devices").await + site.db.count("business.coverage").await,
            0
        );
    }
}

#[tokio::test]
async fn a_listing_that_is_cut_short_releases_nothing() {
    for (stale_cursor, last_page, rows) in [
        (None, 4, 10),
        (Some(400), 4, 10),
        (Some(410), 4, 3),
        (Some(400), 3, 10),
    ] {
        let (site, server) = start(owned(60), "endpoints.coverage.enabled = false").await;
        server.state().behaviour.stale_cursor_status = stale_cursor;
        site.ok("sync").await;
        server.set_hook(move |asked, business| {
            page(asked).filter(|page| *page == last_page)?;
            altered(
                business,
                asked,
                |page| *page = json!({ "data": page["data"].as_array().map(|all| &all[..rows]) }),
            )
        });
        for _ in 0..2 {
            site.ok("sync owned/devices").await.says("unsettled");
            assert_eq!(
                (
                    site.db.count("business.devices").await,
                    site.db.count("business.past_devices").await
                ),
                (60, 0)
            );
        }
    }
}

#[tokio::test]
async fn a_cursor_that_expires_in_mid_walk_begins_the_walk_again() {
    for status in [400, 410] {
        let (site, server) = start(owned(35), "").await;
        let mut refusal = Some(SimulatedReply::raw(status, "{}"));
        server.set_hook(move |asked, _| {
            page(asked)
                .filter(|page| *page == 2)
                .and_then(|_| reply(refusal.take()?))
        });
        site.ok("sync owned/devices").await;
        assert_eq!(site.db.count("business.devices").await, 35);
    }
}

#[tokio::test]
async fn each_set_of_plans_has_its_state() {
    let plan = |status: &str, days: Option<i64>, renewable: bool| {
        let end = days.map(|days| Utc::now() + TimeDelta::days(days));
        json!({ "status": status, "endDateTime": end, "isRenewable": renewable, "isCanceled": false })
    };
    let (active, inactive) = (
        |days| plan("ACTIVE", days, false),
        |days| plan("INACTIVE", days, false),
    );
    let cases = [
        (vec![], "none|-"),
        (vec![active(Some(91))], "covered|91"),
        (vec![active(Some(89))], "ending|89"),
        (vec![active(Some(-1))], "ended|-1"),
        (vec![inactive(Some(-400)), active(Some(30))], "ending|30"),
        (vec![active(Some(30)), active(None)], "covered|-"),
        (vec![inactive(None)], "ended|-"),
        (vec![inactive(Some(300)), inactive(Some(-5))], "ended|-5"),
        (vec![plan("ACTIVE", Some(20), true)], "covered|20"),
    ];
    let (site, server) = start(owned(cases.len()), "").await;
    server.state().plans = cases
        .iter()
        .enumerate()
        .map(|(at, (plans, _))| (serial(at), plans.clone()))
        .collect();
    let states = "SELECT state, round(extract(epoch FROM covered_until - now()) / 86400)::int FROM business.warranties ORDER BY serial_number";
    site.ok("sync owned/devices").await;
    assert_eq!(site.db.rows(states).await, ["not_checked|-"; 9]);
    site.ok("sync").await;
    assert_eq!(site.db.rows(states).await, cases.map(|(_, state)| state));
}

#[tokio::test]
async fn a_warranty_is_asked_for_when_it_is_new_due_or_named() {
    let (site, server) = start(owned(300), "").await;
    let end = Utc::now() + TimeDelta::hours(5);
    server.state().plans.insert(
        serial(7),
        vec![json!({ "status": "ACTIVE", "endDateTime": end })],
    );
    site.ok("sync").await;
    assert_eq!(asked_after(&server).len(), 300);
    for command in [
        "sync",
        "sync --full",
        "sync --full owned",
        "sync owned/coverage",
    ] {
        site.ok(command).await;
        assert_eq!(asked_after(&server).len(), 0, "{command}");
    }
    let pass =
        |time| format!("UPDATE mirror.asked_parents SET due_at = due_at - interval '{time}'");
    site.db.rows(&pass("6 hours")).await;
    server.state().devices.push(OwnedDevice::new(serial(900)));
    site.ok("sync").await;
    assert_eq!(asked_after(&server), ["SN0900", "SN0007"]);

    let busiest_day = "SELECT max(count) < 25 FROM (SELECT count(*) FROM mirror.asked_parents WHERE endpoint = 'coverage' GROUP BY due_at::date) days";
    assert_eq!(site.db.row(busiest_day).await, "t");
    site.db.rows(&pass("30 days")).await;
    site.ok("sync").await;
    assert_eq!(BTreeSet::from_iter(asked_after(&server)).len(), 301);
    site.ok("sync --full owned/coverage").await;
    assert_eq!(asked_after(&server).len(), 301);
}

#[tokio::test]
async fn warranties_show_as_they_come_survive_a_kill_and_leave_the_list_its_turns() {
    let (site, server) = start(
        owned(400),
        "max_requests_per_second = 40\nendpoints.devices.delta_schedule = '2s'",
    )
    .await;
    server.state().page_size = 1000;
    let mut daemon = site.daemon().await;
    site.db
        .until("count(*) > 20 FROM business.warranties WHERE state <> 'not_checked'")
        .await;
    server.state().devices.push(OwnedDevice::new(serial(900)));
    site.db.until("count(*) = 401 FROM business.devices").await;
    daemon.process.end_with(Signal::SIGKILL).await;
    assert!(
        site.db
            .count("business.warranties WHERE state = 'not_checked'")
            .await
            > 1
    );
    site.configure(&section(&server, ""));
    site.ok("sync").await;
    assert!((401..=401 + 16).contains(&asked_after(&server).len()));
    assert_eq!(
        site.db
            .count("business.warranties WHERE state = 'not_checked'")
            .await,
        0
    );
}

#[tokio::test]
async fn the_default_rate_is_twenty_requests_a_minute() {
    let (site, server) = start(owned(1), "#max_requests_per_second").await;
    let began = std::time::Instant::now();
    site.ok("sync owned/devices").await;
    assert!(server.log()[1].received_at - began >= Duration::from_secs(3));
}

#[tokio::test]
async fn a_deleted_server_has_no_devices_whatever_apple_answers_for_them() {
    for status in [404, 409] {
        let (site, server) = start(owned(5), "endpoints.coverage.enabled = false").await;
        site.ok("sync").await;
        let id = site
            .db
            .row("SELECT min(server_id) FROM business.server_devices")
            .await;

        let deleted = id.clone();
        server.set_hook(move |asked, api| {
            if asked.path.contains(&deleted) {
                return reply(SimulatedReply::raw(status, "{}"));
            }
            (asked.path == "/v1/mdmServers").then_some(())?;
            altered(api, asked, |body| {
                for server in body["data"].as_array_mut().unwrap() {
                    if server["id"] == deleted {
                        server["attributes"]["status"] = "DELETED".into();
                    }
                }
            })
        });
        site.ok("sync --allow-mass-delete").await;
        site.ok("sync").await;
        assert_eq!(
            site.db
                .count(&format!("business.server_devices WHERE server_id = '{id}'"))
                .await,
            0
        );
        assert_eq!(site.state("server_devices").await, "fresh");
    }
}

#[tokio::test]
async fn a_device_that_was_added_by_hand_has_no_order_date() {
    let (site, server) = start(owned(2), "").await;
    server.set_hook(|asked, api| {
        page(asked)?;
        altered(api, asked, |body| {
            body["data"][0]["attributes"]["purchaseSourceType"] = "MANUALLY_ADDED".into();
        })
    });
    site.ok("sync owned/devices").await;
    let has_date =
        "SELECT ordered_at IS NOT NULL FROM business.device_overview ORDER BY serial_number";
    assert_eq!(site.db.rows(has_date).await, ["f", "t"]);
}

#[tokio::test]
async fn a_device_that_its_mdm_lists_but_that_has_never_enrolled_is_unenrolled() {
    use crate::upstreams::mdm::{self, Mdm};
    let school = |id, kind, is_managed| json!({ "UDID": id, "serialNumber": id, "enrollType": kind, "isManaged": is_managed });
    let workspace = |id, status| json!({ "Id": { "Value": id }, "SerialNumber": id, "EnrollmentStatus": status });
    let jamf_school = json!({ "count": 3, "devices": [
        school("SN0000", "dep", false), school("SN0001", "depPending", false), school("SN0002", "ac2Pending", false)] });
    let workspace_one = json!({ "Total": 3, "Devices": [
        workspace("SN0000", "Enrolled"), workspace("SN0001", "Registered"), workspace("SN0002", "Pending Enrollment")] });

    for (recipe, page) in [
        ("jamf_school", ("/api/devices", jamf_school)),
        ("workspace_one", ("/API/mdm/devices/search", workspace_one)),
    ] {
        let inventory = Loopback::start(Mdm(vec![page])).await.unwrap();
        let keys = format!(
            "inventories = ['mdm']\n{}",
            mdm::section(&inventory, recipe)
        );
        let (site, _server) = start(owned(3), &keys).await;
        site.ok("sync").await;
        let unenrolled = "SELECT serial_number FROM business.unenrolled_devices ORDER BY 1";
        assert_eq!(
            site.db.rows(unenrolled).await,
            ["SN0001", "SN0002"],
            "{recipe}"
        );
    }
}
