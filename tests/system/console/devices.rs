//! Owned devices beside the licences and the inventory.

use crate::support::*;
use crate::upstreams::business::{self, owned, serial};
use crate::upstreams::mdm::{Mdm, section};
use chrono::{TimeDelta, Utc};

const ON: &str = "On (automatic)";
const HOSTS: &str = "/api/v1/fleet/hosts";

struct School {
    apple: Apple,
    mdm: Loopback<Mdm>,
    business: Loopback<SimulatedBusiness>,
}

impl School {
    /// Of its twenty devices, the first ten hold a licence.
    async fn new() -> Self {
        let (mdm, business) = (
            Loopback::start(Mdm(Vec::new())).await.unwrap(),
            Loopback::start(owned(20)).await.unwrap(),
        );
        let sections =
            section(&mdm, "fleetdm") + &business::section(&business, "inventories = ['mdm']");
        let keys = format!("inventories = ['mdm']\norganisation = 'owned'\n{sections}");
        let apple = Apple::new(
            Size {
                assets: 3,
                assignments: 0,
                ..SMALL
            },
            &keys,
        )
        .await;
        for serial_number in (0..10).map(serial).map(Some) {
            let seat = Assignment {
                adam_id: FIRST_APP.into(),
                pricing_param: "STDQ",
                serial_number,
                client_user_id: None,
                extra: None,
            };
            apple.upstream().assign(seat, 0);
        }
        Self {
            apple,
            mdm,
            business,
        }
    }

    /// All are enrolled and were seen an hour ago, but for these. The state `Gone` is not listed.
    async fn sync(&self, others: &[(usize, &str, i64)]) {
        let host = |number| {
            let (_, state, minutes) = others
                .iter()
                .find(|other| other.0 == number)
                .unwrap_or(&(0, ON, 60));
            let (serial, seen) = (
                serial(number).to_lowercase(),
                Utc::now() - TimeDelta::minutes(*minutes),
            );
            (*state != "Gone").then(|| json!({ "id": number, "hardware_serial": serial, "mdm": { "enrollment_status": state }, "seen_time": seen }))
        };
        self.mdm.state().0 = vec![(
            HOSTS,
            json!({ "hosts": (0..20).filter_map(host).collect::<Vec<_>>() }),
        )];
        self.apple.ok("sync").await;
    }

    async fn offered(&self) -> Vec<String> {
        self.apple
            .db
            .rows("SELECT serial_number, reason FROM vpp.reclaimable_licenses ORDER BY 1")
            .await
    }
}

#[tokio::test]
async fn a_released_device_is_offered_at_once_unless_it_may_be_in_use() {
    let school = School::new().await;
    school.sync(&[]).await;
    school
        .business
        .state()
        .release(|released| (0..5).any(|number| *released == serial(number)));
    // The fifth is released and enrolled, and the sixth unenrolled and still owned.
    let mut hosts = [
        (0, "Gone", 0),
        (1, "Off", 60),
        (2, "Off", 60),
        (3, "Retiring", 60),
        (5, "Off", 60),
    ];
    school.sync(&hosts).await;
    assert_eq!(
        school.offered().await,
        [
            "SN0000|device_released",
            "SN0001|device_released",
            "SN0002|device_released"
        ]
    );
    assert!(
        school
            .apple
            .daemon()
            .await
            .get("/devices/SN0000")
            .await
            .contains("left the organisation on")
    );

    hosts[1].2 = 0;
    school
        .business
        .state()
        .devices
        .push(OwnedDevice::new(serial(2)));
    school.sync(&hosts).await;
    assert_eq!(school.offered().await, ["SN0000|device_released"]);
    for doubt in ["source = 'mdm'", "endpoint = 'devices'"] {
        school
            .apple
            .db
            .rows(&format!(
                "UPDATE mirror.endpoints SET last_outcome = 'failed' WHERE {doubt}"
            ))
            .await;
        assert_eq!(school.offered().await.len(), 0, "{doubt}");
        school.sync(&hosts).await;
    }
    school.apple.ok("reset --yes owned").await;
    school.sync(&hosts).await;
    assert_eq!(school.offered().await.len(), 0);
}

#[tokio::test]
async fn the_page_its_filters_its_download_and_search_agree_with_the_views() {
    let school = School::new().await;
    school.business.state().devices[13].added_at = Utc::now() - TimeDelta::days(6);
    let plan = |number| json!({ "status": "ACTIVE", "endDateTime": Utc::now() + TimeDelta::days(if number % 11 == 0 { 30 } else { 400 }) });
    school.business.state().plans = (0..20)
        .map(|number| (serial(number), vec![plan(number)]))
        .collect();
    school.business.state().devices[11].model.0 = "<b>iPad</b>";
    school
        .sync(&[
            (10, "Off", 60),
            (11, "Gone", 0),
            (12, "Pending", 60),
            (13, "Gone", 0),
            (14, "Retiring", 60),
        ])
        .await;
    let (db, daemon) = (&school.apple.db, school.apple.daemon().await);
    let unenrolled = "SELECT serial_number FROM business.unenrolled_devices ORDER BY 1";
    assert_eq!(db.rows(unenrolled).await, ["SN0010", "SN0011", "SN0012"]);

    let listed = |text: String| {
        (0..20)
            .filter(|number| text.contains(&*serial(*number)))
            .collect::<Vec<_>>()
    };
    for (query, devices) in [
        ("", Vec::from_iter(0..20)),
        ("warranty=ending", vec![0, 11]),
        ("enrolment=not_enrolled", vec![10, 11, 12]),
        (
            "warranty=ending&enrolment=not_enrolled&source=owned",
            vec![11],
        ),
    ] {
        assert_eq!(
            listed(daemon.get(&format!("/devices?{query}")).await),
            devices
        );
        assert_eq!(
            listed(
                daemon
                    .get(&format!("/export/device_overview.csv?{query}"))
                    .await
            ),
            devices
        );
    }
    let page = daemon.get("/devices").await;
    assert!(
        page.contains(": 2\"") && page.contains(": 18\"") && page.contains("&lt;b&gt;iPad"),
        "{page}"
    );
    assert_eq!(
        db.row("SELECT licenses, enrolment FROM business.device_overview WHERE serial_number = 'SN0003'").await,
        "1|enrolled"
    );
    assert_eq!(listed(daemon.get("/search?q=n0011").await), [11]);
    let own_page = daemon.get("/devices/sn0011").await;
    assert!(
        ["SN0011", "PO-", "not enrolled", "ends "]
            .iter()
            .all(|text| own_page.contains(text)),
        "{own_page}"
    );

    db.rows("UPDATE mirror.endpoints SET last_outcome = 'failed' WHERE source = 'mdm'")
        .await;
    assert_eq!(db.rows(unenrolled).await.len(), 0);
}

#[tokio::test]
#[ignore = "needs Chromium; tests/run installs it and runs this"]
async fn the_devices_are_narrowed_by_keyboard_and_fit_a_phone() {
    let school = School::new().await;
    school.sync(&[(11, "Gone", 0)]).await;
    let (daemon, mut browser) = (school.apple.daemon().await, Browser::start().await);
    browser
        .open(&format!("http://{}/apps", daemon.address), 360, "light")
        .await;
    browser.follow("Devices").await;
    browser
        .until(&format!(
            "{} && {FITS} && !!document.querySelector('svg.chart rect')",
            shows("20 devices")
        ))
        .await;
    browser.tab_to("name == 'enrolment'").await;
    browser.press("n").await;
    browser.follow("Filter").await;
    browser.until(&shows("1 device")).await;
    browser.follow("SN0011").await;
    browser
        .until(&format!("{} && {FITS}", shows("Organisation")))
        .await;
}
