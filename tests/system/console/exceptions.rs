//! Inventories that do not match, devices that have moved or are kept, and apps that may run low.

use super::{has, text};
use crate::support::*;
use crate::upstreams::mdm::{self, Mdm};

async fn school_that_lists(listed: usize, devices: usize, keys: &str) -> KnownSchool {
    let school = KnownSchool::new(devices).await;
    school.configure(keys, "");
    school.list(
        (0..listed)
            .chain([9999])
            .map(|number| fleet_host(number, 0)),
    );
    school.ok("sync hq mdm").await;
    school
}

#[tokio::test]
async fn unknown_devices_are_offered_only_if_the_inventory_matches() {
    for (listed, devices, keys, offered) in [
        (0, 5, "", 0),
        (20, 100, "", 0),
        (70, 100, "", 30),
        (4, 24, "", 20),
        (4, 25, "", 0),
        (20, 100, "min_inventory_match = 0.2", 80),
        (0, 5, "min_inventory_match = 0", 5),
    ] {
        let school = school_that_lists(listed, devices, keys).await;
        assert_eq!(
            school.offered().await.len(),
            offered,
            "{listed} of {devices} {keys}"
        );
    }
}

#[tokio::test]
async fn a_mismatch_says_how_many_matched_and_still_offers_a_silent_device() {
    let school = KnownSchool::new(100).await;
    school.list((0..20).map(|number| fleet_host(number, if number == 0 { 200 } else { 0 })));
    school.ok("sync").await;
    assert_eq!(school.offered().await, ["SN0000"]);
    assert_eq!(school.verdict("SN0050").await, "inventory_mismatch");

    let words = ["list only 20 of its 100 devices", "`inventories`"];
    has(&school.ok("status").await.stdout, &words);
    has(
        &school.ok("export reclaimable_licenses").await.stderr,
        &words,
    );
    let daemon = school.console().await;
    for path in ["/", "/reclaim"] {
        has(&text(&daemon, path).await, &words);
    }
}

#[tokio::test]
async fn a_device_that_is_in_use_at_another_school_is_not_offered() {
    let school = school_that_lists(8, 10, "").await;
    let hosts = json!({ "hosts": [fleet_host(8, 0), fleet_host(9, 200)] });
    let other = Loopback::start(Mdm(vec![("/api/v1/fleet/hosts", hosts)]))
        .await
        .unwrap();
    school.configure(
        "",
        &mdm::section(&other, "fleetdm").replace("sources.mdm", "sources.other"),
    );
    school.ok("sync other").await;
    assert_eq!(school.offered().await, ["SN0009"]);
    assert_eq!(school.verdict("SN0008").await, "in_other_inventory");

    // The other inventory then stops being read. What it last knew must not grow old meanwhile.
    let a_year_passes = "UPDATE inventory.devices SET last_seen_at = last_seen_at - interval '1 year' WHERE source = 'other';
        UPDATE mirror.endpoints SET last_full_success_at = now() - interval '1 year' WHERE source = 'other'";
    school.db.rows(a_year_passes).await;
    assert_eq!(school.offered().await, ["SN0009"]);
}

const KEEP: &str = "keep_file = 'keep.csv'";

#[tokio::test]
async fn a_kept_device_is_not_offered_and_shows_its_note() {
    let school = KnownSchool::new(10).await;
    school.configure(KEEP, "");
    school.list((0..7).map(|number| fleet_host(number, 0)));
    school.write("keep.csv", b"Spares\r\nSerial Number;Until;Note\r\n sn0007 ;25.07.2099;Salle d'\xe9tude <b>\r\nSN0008;2020-01-01;\r\nSNOOO9");
    school.ok("sync").await;
    assert_eq!(school.offered().await, ["SN0008", "SN0009"]);
    assert_eq!(school.verdict("SN0007").await, "kept");

    let daemon = school.console().await;
    for path in ["/devices/SN0007", "/reclaim"] {
        has(
            &text(&daemon, path).await,
            &["25 Jul 2099", "Salle d'étude &lt;b&gt;"],
        );
    }
    assert_eq!(
        text(&daemon, "/reclaim")
            .await
            .matches("holds no licence")
            .count(),
        1
    );
}

#[tokio::test]
async fn a_keep_file_that_goes_bad_names_its_line_and_the_last_good_list_applies() {
    let school = KnownSchool::new(10).await;
    school.configure(KEEP, "");
    school.list((0..8).map(|number| fleet_host(number, 0)));
    school.write("keep.csv", "serial_number\nSN0008\n");
    school.ok("sync hq mdm").await;

    school.write("keep.csv", "serial_number,until\nSN0009,01/02/2099\n");
    let error = "line 2: the date `01/02/2099` is ambiguous";
    school.ok("sync hq").await.says(error);
    school
        .ok("status")
        .await
        .says(error)
        .says("the last good list applies");
    school.run("check --offline").await.exited(2).says(error);
    assert_eq!(school.offered().await, ["SN0009"]);

    school.write("keep.csv", "serial_number,until\nSN0009,2099-02-01\n");
    school.ok("sync hq").await;
    assert_eq!(school.offered().await, ["SN0008"]);
}

#[tokio::test]
async fn no_device_is_offered_while_the_keep_file_has_never_been_readable() {
    let school = school_that_lists(8, 10, KEEP).await;
    assert_eq!(school.offered().await, [""; 0]);
    school
        .ok("status")
        .await
        .says("no device is offered")
        .says("keep.csv");
}

#[tokio::test]
async fn low_at_decides_for_the_view_the_console_the_metrics_and_the_alerts() {
    let school = KnownSchool::new(80).await;
    school.leave(0, 20);
    for (keys, low) in [
        (String::new(), 0),
        ("low_at = '20 %'".to_owned(), 1),
        ("low_at = 19".to_owned(), 0),
        (format!("low_at_by_app = {{ '{FIRST_APP}' = 20 }}"), 1),
        (
            format!("low_at = '20%'\nlow_at_by_app = {{ '{FIRST_APP}' = 'never' }}"),
            0,
        ),
    ] {
        school.configure(&keys, "");
        school.ok("sync hq/assets").await;
        let daemon = school.console().await;
        let page = text(&daemon, "/apps?low=1").await;
        let found = [
            school.db.count("vpp.assets_running_low").await,
            usize::from(page.contains("1 asset running low")),
            daemon.metric("assets_running_low", &["hq"]).await as usize,
            school
                .ok("alerts")
                .await
                .stdout
                .matches("licenses.low")
                .count(),
        ];
        assert_eq!(found, [low; 4], "{keys}");
    }
}

#[tokio::test]
async fn an_app_that_is_never_low_does_not_alert_when_it_is_used_up() {
    let school = KnownSchool::new(5).await;
    school.leave(0, 0);
    school.configure(&format!("low_at_by_app.{FIRST_APP} = 'never'"), "");
    school.ok("sync hq/assets").await;
    assert_eq!(
        school
            .db
            .count("mirror.conditions WHERE event LIKE 'licenses.%'")
            .await,
        0
    );
}

#[tokio::test]
async fn check_warns_of_a_threshold_for_an_app_that_the_location_lacks() {
    let school = KnownSchool::new(1).await;
    school.configure(
        &format!("low_at_by_app = {{ '{FIRST_APP}' = 1, '42' = 1 }}"),
        "",
    );
    school.ok("sync hq/assets").await;
    let check = school.ok("check hq").await.says("low_at_by_app names 42");
    assert!(!check.text().contains(FIRST_APP));
}
