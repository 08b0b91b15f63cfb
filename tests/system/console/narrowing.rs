//! Filters, searches, and the answers that an admin acts on.

use super::{has, text};
use crate::support::*;
use crate::upstreams::mdm::{self, Mdm};
use chrono::{TimeDelta, Utc};
use reqwest::Method;

/// Adds the location `annex`, in which only `SN0001` holds a licence.
async fn school_with_annex() -> (KnownSchool, Simulator) {
    let school = KnownSchool::new(4).await;
    let mut organisation = Organisation::new(Size {
        assets: 1,
        assignments: 0,
        users: 0,
        ..SMALL
    });
    let licence = Assignment {
        adam_id: FIRST_APP.into(),
        pricing_param: "STDQ",
        serial_number: Some("SN0001".into()),
        client_user_id: None,
        extra: None,
    };
    organisation.assign(licence, 0);
    let annex = Simulator::start(organisation).await.unwrap();
    school.configure("", &apple_source("annex", &annex, "inventories = ['mdm']"));
    school.ok("sync").await;
    (school, annex)
}

#[tokio::test]
async fn a_repeated_source_means_both() {
    let (school, _annex) = school_with_annex().await;
    let daemon = school.console().await;
    let download = daemon
        .get("/export/device_apps.csv?source=hq&source=annex")
        .await;
    let export = school
        .ok("export device_apps --source hq --source annex")
        .await
        .stdout;
    assert_eq!([download.lines().count(), export.lines().count()], [6, 6]);
}

#[tokio::test]
async fn a_mistyped_filter_is_a_400_and_a_foreign_parameter_is_ignored() {
    let apple = Apple::synced(SMALL, "").await;
    let daemon = apple.daemon().await;
    for (query, status) in [
        ("sources=hq", 400),
        ("adamid=1", 400),
        ("utm_source=mail", 200),
    ] {
        let path = format!("/export/license_usage.csv?{query}");
        assert_eq!(daemon.status(Method::GET, &path).await, status, "{query}");
    }
}

#[tokio::test]
async fn search_and_devices_can_be_narrowed_to_a_location_and_the_header_keeps_it() {
    let (school, _annex) = school_with_annex().await;
    let daemon = school.console().await;
    for path in [
        "/search?q=cart&source=annex",
        "/devices?source=annex",
        "/export/device_overview.csv?source=annex",
    ] {
        let page = daemon.get(path).await;
        assert!(
            page.contains("SN0001") && !page.contains("SN0002"),
            "{path}"
        );
    }
    let page = daemon.get("/apps?source=annex").await;
    let header = page.split("<main").next().unwrap();
    has(
        header,
        &[
            "devices?source=annex",
            "reclaim?source=annex",
            r#"name="source" value="annex""#,
        ],
    );
}

async fn school_with_warranties() -> KnownSchool {
    let school = KnownSchool::new(5).await;
    for (serial, days, renews) in [
        ("SN0000", -5, false),
        ("SN0001", 30, false),
        ("SN0002", 30, true),
        ("SN0003", 1500, false),
    ] {
        let status = if days > 0 { "ACTIVE" } else { "INACTIVE" };
        let plan = json!({ "status": status, "endDateTime": Utc::now() + TimeDelta::days(days), "isRenewable": renews });

        school
            .business
            .state()
            .plans
            .insert(serial.into(), vec![plan]);
    }
    school
        .business
        .state()
        .plans
        .insert("SN0004".into(), Vec::new());
    school.ok("sync").await;
    school
}

fn serials_in(page: &str) -> Vec<usize> {
    (0..5)
        .filter(|number| page.contains(&format!("SN000{number}")))
        .collect()
}

#[tokio::test]
async fn each_value_of_a_device_filter_gives_the_same_devices_on_the_page_and_in_the_download() {
    let school = school_with_warranties().await;
    let daemon = school.console().await;
    for (query, expected) in [
        ("warranty=ended", &[0][..]),
        ("warranty=ending", &[1]),
        ("warranty=covered", &[2, 3]),
        ("warranty=none&warranty=ended", &[0, 4]),
        ("warranty=not_checked", &[]),
        ("enrolment=enrolled", &[0, 1, 2, 3, 4]),
        ("enrolment=unknown", &[]),
    ] {
        for path in ["/devices", "/export/device_overview.csv"] {
            assert_eq!(
                serials_in(&daemon.get(&format!("{path}?{query}")).await),
                expected,
                "{path}?{query}"
            );
        }
    }
}

#[tokio::test]
async fn each_bar_of_the_chart_links_to_its_devices_and_a_plan_that_renews_has_none() {
    let school = school_with_warranties().await;
    let daemon = school.console().await;
    let page = daemon.get("/devices").await;
    let mut behind_bars = Vec::new();
    for link in page.split("href=\"./devices?warranty_ends=").skip(1) {
        let quarter = link.split('#').next().unwrap();
        behind_bars.push(serials_in(
            &daemon
                .get(&format!("/devices?warranty_ends={quarter}"))
                .await,
        ));
    }
    assert_eq!(behind_bars, [[1], [3]]);
    has(
        &text(&daemon, "/devices").await,
        &["Under warranty 3", "Renews, or has no end 1", "later"],
    );
}

#[tokio::test]
async fn search_matches_each_word_and_any_apostrophe_or_dash() {
    let school = KnownSchool::new(2).await;
    let mut host = fleet_host(0, 0);
    host["display_name"] = "Zoë’s iPad – Year 4".into();
    host["device_mapping"][0]["email"] = "jane.doe@example.org".into();
    school.list([host, fleet_host(1, 0)]);
    school.ok("sync").await;
    let daemon = school.console().await;
    for typed in ["zoe's", "year+-+ipad", "Doe+Jane", "Doe,+Jane+sn0000"] {
        let page = text(&daemon, &format!("/search?q={typed}")).await;
        has(&page, &["SN0000", "jane.doe@example.org"]);
        assert!(!page.contains("SN0001"), "{typed}");
    }
}

#[tokio::test]
async fn a_full_name_is_stored_and_found_only_with_store_full_names() {
    let device = json!({ "device_id": 1, "serial_number": "A1", "user": { "email": "s17@example.org", "name": "Jane O’Doe" } });
    let server = Loopback::start(Mdm(vec![("/api/v1/devices", json!([device]))]))
        .await
        .unwrap();
    let site = Site::new("").await;
    for is_stored in [true, false] {
        site.configure(&format!(
            "{}store_full_names = {is_stored}",
            mdm::section(&server, "iru")
        ));
        site.ok("sync").await;
        let daemon = site.daemon().await;
        assert_eq!(
            text(&daemon, "/search?q=o'doe+jane").await.contains("A1"),
            is_stored
        );
        assert_eq!(
            site.db
                .count("inventory.devices WHERE full_name IS NOT NULL")
                .await,
            usize::from(is_stored)
        );
    }
}

/// `SN0008` and `SN0009` are silent, and the second also holds another app. Each app costs 2.50.
async fn school_with_silent_devices() -> KnownSchool {
    let school = KnownSchool::new(10).await;
    assign_to_device(&school.apple, "1000000002", "SN0009");
    [7, 3, 0]
        .into_iter()
        .enumerate()
        .for_each(|(index, left)| school.leave(index, left));
    school.list((0..10).map(|number| fleet_host(number, if number < 8 { 0 } else { 200 })));
    school.ok("sync").await;
    school
}

const SET_PRICES: &str = "UPDATE vpp.apps SET price = 2.5, price_text = '$2.50', storefront = 'us'";

#[tokio::test]
async fn the_reclaim_download_ends_with_the_device_its_user_its_id_and_the_reason_in_words() {
    let school = school_with_silent_devices().await;
    let csv = school.ok("export reclaimable_licenses").await.stdout;
    has(
        &csv,
        &[
            ",storefront,device_name,user_name,mdm_id,reason_text\n",
            ",Cart 8,pupil8@example.org,9,The device has stopped checking in\n",
        ],
    );
}

#[tokio::test]
async fn the_reclaim_page_can_be_sorted_by_worth() {
    let school = school_with_silent_devices().await;
    let daemon = school.console().await;
    school.db.rows(SET_PRICES).await;
    for (query, is_dearer_first) in [("", false), ("?sort=worth", true)] {
        let page = text(&daemon, &format!("/reclaim{query}")).await;
        assert_eq!(page.find("SN0009") < page.find("SN0008"), is_dearer_first);
    }
}

#[tokio::test]
async fn an_apps_page_says_how_many_of_its_licences_can_be_taken_back() {
    let school = school_with_silent_devices().await;
    let daemon = school.console().await;
    has(
        &text(&daemon, &format!("/apps/hq/{FIRST_APP}")).await,
        &["2 licences can be taken back"],
    );
}

#[tokio::test]
async fn spare_licences_have_a_worth() {
    let school = school_with_silent_devices().await;
    let daemon = school.console().await;
    school.db.rows(SET_PRICES).await;
    for path in ["/apps", "/reclaim"] {
        has(&text(&daemon, path).await, &["worth $25.00"]);
    }
    assert_eq!(
        school
            .db
            .row("SELECT sum(price * available_count) FROM vpp.license_usage")
            .await,
        "25.0"
    );
}

#[tokio::test]
async fn the_apps_that_will_run_out_are_listed_soonest_first_as_their_own_pages_say() {
    let school = school_with_silent_devices().await;
    let daemon = school.console().await;
    // In ten days the first app rose by 10, with 7 left. The second rose by 1, with 3 left.
    let earlier = "INSERT INTO vpp.daily_usage SELECT source, day - 10, adam_id, pricing_param, 0 FROM vpp.daily_usage";
    school.db.rows(earlier).await;
    let page = text(&daemon, "/apps?running_out=1").await;
    assert!(
        page.find("in 7 days").unwrap() < page.find("in 30 days").unwrap(),
        "{page}"
    );
    has(&text(&daemon, "/apps/hq/1000000002").await, &["in 30 days"]);
}
