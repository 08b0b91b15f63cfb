//! Guarantee 10: no device in use is offered.

use crate::support::*;
use crate::upstreams::mdm::{Mdm, section};
use chrono::{DateTime, TimeDelta, Utc};
use std::collections::BTreeMap;

const ON: &str = "On (automatic)";
const OFF: &str = "Off";
const PENDING: &str = "Pending";
const ODD: &str = "Retiring";

/// A Fleet host: its serial number, its state, and how many days ago it was seen.
type Host = (String, &'static str, Option<i64>);

/// A location with its inventory, in which days can pass.
struct School {
    apple: Apple,
    mdm: Loopback<Mdm>,
    hosts: BTreeMap<usize, Host>,
    began: DateTime<Utc>,
}

impl School {
    async fn new() -> Self {
        let mdm = Loopback::start(Mdm(Vec::new())).await.unwrap();
        let keys = format!(
            "inventories = ['mdm']\n{}hold_mass_removal = false",
            section(&mdm, "fleetdm")
        );
        let apple = Apple::new(
            Size {
                assets: 3,
                assignments: 0,
                ..SMALL
            },
            &keys,
        )
        .await;
        Self {
            apple,
            mdm,
            hosts: [(9999, ("ANOTHER".into(), ON, None))].into(),
            began: Utc::now(),
        }
    }

    async fn sync(&self) {
        let host = |(id, (serial, state, days)): (&usize, &Host)| {
            let seen = days.map(|days| self.began - TimeDelta::days(days));
            json!({ "id": id, "hardware_serial": serial, "mdm": { "enrollment_status": state }, "seen_time": seen })
        };
        self.mdm.state().0 = vec![(
            "/api/v1/fleet/hosts",
            json!({ "hosts": self.hosts.iter().map(host).collect::<Vec<_>>() }),
        )];
        self.apple.ok("sync hq/assets hq/assignments mdm").await;
    }

    async fn pass(&mut self, days: i64) {
        self.hosts
            .values_mut()
            .flat_map(|(_, _, seen)| seen)
            .for_each(|seen| *seen += days);
        let back = format!("interval '{} hours'", days * 24);
        let sql = format!(
            "UPDATE inventory.devices SET last_seen_at = last_seen_at - {back};
             UPDATE inventory.past_signs SET last_seen_at = last_seen_at - {back}, noticed_at = noticed_at - {back};
             UPDATE vpp.latest_assignments SET assigned_at = assigned_at - {back}"
        );
        self.apple.db.rows(&sql).await;
    }

    /// Each offered device with its reason, on which the list and the evidence must agree.
    async fn offered(&self) -> BTreeMap<String, String> {
        let listed = self
            .apple
            .db
            .rows("SELECT DISTINCT serial_number, reason FROM vpp.reclaimable_licenses")
            .await;
        let judged =
            "SELECT serial_number, verdict FROM vpp.device_evidence WHERE verdict LIKE 'device%'";
        assert_same(listed.clone(), self.apple.db.rows(judged).await);
        listed
            .iter()
            .map(|row| row.split_once("|device_").unwrap())
            .map(|(a, b)| (a.into(), b.into()))
            .collect()
    }
}

fn assign(apple: &Apple, adam_id: &str, serial: &str) {
    let (adam_id, serial_number) = (adam_id.into(), Some(serial.into()));
    let seat = Assignment {
        adam_id,
        pricing_param: "STDQ",
        serial_number,
        client_user_id: None,
        extra: None,
    };
    apple.upstream().assign(seat, 0);
}

#[derive(Clone, Copy)]
enum Then {
    Stays,
    Goes,
    LosesSerial,
    Becomes(&'static str, Option<i64>),
    GetsLicence,
}

#[tokio::test]
async fn each_life_of_a_device_is_offered_when_its_evidence_says_so() {
    use Then::*;
    // The record at the first load, what happens next, and the reason then, 8 days on and 91 days on.
    let cases = [
        (
            "SILENT",
            Some((ON, Some(200))),
            Stays,
            ["silent", "silent", "silent"],
        ),
        (
            "SEEN-YESTERDAY",
            Some((ON, Some(1))),
            Stays,
            ["", "", "silent"],
        ),
        (
            "NEVER-LISTED",
            None,
            Stays,
            ["unknown", "unknown", "unknown"],
        ),
        (
            "UNENROLLED-QUIET",
            Some((OFF, Some(8))),
            Stays,
            ["unenrolled", "unenrolled", "unenrolled"],
        ),
        (
            "UNENROLLED-TODAY",
            Some((OFF, Some(0))),
            Stays,
            ["", "unenrolled", "unenrolled"],
        ),
        (
            "UNENROLLED-UNDATED",
            Some((OFF, None)),
            Stays,
            ["unenrolled", "unenrolled", "unenrolled"],
        ),
        ("DROPS-OUT", Some((ON, Some(1))), Goes, ["", "", "unknown"]),
        (
            "DROPS-OUT-SILENT",
            Some((ON, Some(200))),
            Goes,
            ["unknown", "unknown", "unknown"],
        ),
        (
            "DROPS-OUT-UNDATED",
            Some((ON, None)),
            Goes,
            ["", "", "unknown"],
        ),
        (
            "DROPS-OUT-FUTURE",
            Some((ON, Some(-9000))),
            Goes,
            ["", "", "unknown"],
        ),
        (
            "LOSES-SERIAL",
            Some((ON, Some(1))),
            LosesSerial,
            ["", "", "unknown"],
        ),
        (
            "LOSES-DATE",
            Some((ON, Some(1))),
            Becomes(OFF, None),
            ["", "unenrolled", "unenrolled"],
        ),
        (
            "DATE-GOES-BACK",
            Some((ON, Some(1))),
            Becomes(ON, Some(200)),
            ["", "", "silent"],
        ),
        (
            "TURNS-UNENROLLED",
            Some((ON, None)),
            Becomes(OFF, None),
            ["", "unenrolled", "unenrolled"],
        ),
        ("UNDATED", Some((ON, None)), Stays, ["", "", ""]),
        ("ODD-UNDATED", Some((ODD, None)), Stays, ["", "", ""]),
        (
            "ODD-SILENT",
            Some((ODD, Some(200))),
            Stays,
            ["silent", "silent", "silent"],
        ),
        ("NEW-LICENCE", None, GetsLicence, ["", "", "unknown"]),
        (
            "SILENT-NEW-LICENCE",
            Some((ON, Some(200))),
            GetsLicence,
            ["", "", "silent"],
        ),
        (
            "PENDING-LONG",
            Some((PENDING, Some(400))),
            Stays,
            ["silent", "silent", "silent"],
        ),
        (
            "PENDING-NEW",
            Some((PENDING, Some(2))),
            Stays,
            ["", "", "silent"],
        ),
        (
            "PENDING-UNDATED",
            Some((PENDING, None)),
            Stays,
            ["", "", "silent"],
        ),
        (
            "PENDING-AGAIN",
            Some((OFF, None)),
            Becomes(PENDING, None),
            ["", "", "silent"],
        ),
    ];
    let mut school = School::new().await;
    for (id, (serial, record, ..)) in cases.iter().enumerate() {
        assign(&school.apple, FIRST_APP, serial);
        school
            .hosts
            .extend(record.map(|(state, seen)| (id, (serial.to_lowercase(), state, seen))));
    }
    school.sync().await;
    for (id, (serial, _, then, _)) in cases.iter().enumerate() {
        match *then {
            Stays => {}
            Goes => drop(school.hosts.remove(&id)),
            LosesSerial => school.hosts.get_mut(&id).unwrap().0.clear(),
            Becomes(state, seen) => {
                drop(school.hosts.insert(id, (serial.to_string(), state, seen)))
            }
            GetsLicence => assign(&school.apple, "1000000002", serial),
        }
    }
    for (stage, days) in [0, 8, 83].into_iter().enumerate() {
        school.pass(days).await;
        school.sync().await;
        let offered = school.offered().await;
        for (serial, .., reasons) in &cases {
            assert_eq!(
                offered.get(*serial).map_or("", String::as_str),
                reasons[stage],
                "{serial} at stage {stage}"
            );
        }
    }
}

#[tokio::test]
async fn signs_of_life_outlast_a_reset_and_a_short_silent_after_shortens_the_week() {
    let mut school = School::new().await;
    school.apple.reconfigure(&format!(
        "silent_after = '2d'\ninventories = ['mdm']\n{}",
        section(&school.mdm, "fleetdm")
    ));
    school.hosts.extend([
        (1, ("A".into(), ON, Some(1))),
        (2, ("B".into(), OFF, Some(3))),
    ]);
    ["A", "B"]
        .into_iter()
        .for_each(|serial| assign(&school.apple, FIRST_APP, serial));
    school.sync().await;
    assign(&school.apple, FIRST_APP, "C");
    school.sync().await;
    school.hosts.remove(&1);
    school.apple.ok("reset --yes mdm").await;
    school.apple.ok("reset --yes hq").await;
    school.sync().await;
    assert_eq!(
        school.offered().await,
        [("B".into(), "unenrolled".into())].into()
    );
}

#[tokio::test]
async fn over_random_lives_only_devices_that_have_gone_are_offered_and_in_the_end_all_of_those() {
    const DEVICES: usize = 150;
    let seed = std::env::var("PROPERTY_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (mut random, mut school) = (fastrand::Rng::with_seed(seed), School::new().await);
    let serial = |device: usize| format!("S{device}");
    (0..DEVICES).for_each(|device| assign(&school.apple, FIRST_APP, &serial(device)));
    // Days since the latest sign of life that any sync could have seen.
    let mut quiet_for = [1000; DEVICES];
    let (mut has_second_app, mut offers) = ([false; DEVICES], 0);
    for round in 0..16 {
        for _ in 0..60 {
            let (device, state) = (
                random.usize(..DEVICES),
                random.choice([ON, ON, OFF, PENDING, ODD]).unwrap(),
            );
            // Each device has two ids, and now and then takes over another's record.
            let id = if random.u8(..10) == 0 {
                random.usize(..DEVICES * 2)
            } else {
                device * 2 + random.usize(..2)
            };
            match random.u8(..8) {
                0..2 => drop(school.hosts.remove(&id)),
                2 => school
                    .hosts
                    .get_mut(&id)
                    .into_iter()
                    .for_each(|host| host.0.clear()),
                3 if round > 0 && !has_second_app[device] => {
                    assign(&school.apple, "1000000002", &serial(device));
                    (has_second_app[device], quiet_for[device]) = (true, 0);
                }
                _ => {
                    let seen = random
                        .choice([None, Some(0), Some(3), Some(40), Some(200)])
                        .unwrap();
                    school.hosts.insert(id, (serial(device), state, seen));
                }
            }
        }
        school.sync().await;
        let offered = school.offered().await;
        offers += offered.len();
        for (device, quiet) in quiet_for.iter_mut().enumerate() {
            let records: Vec<&Host> = school
                .hosts
                .values()
                .filter(|host| host.0 == serial(device))
                .collect();
            *quiet = records
                .iter()
                .filter_map(|host| host.2)
                .fold(*quiet, i64::min);
            if records.iter().any(|host| host.1 == ON && host.2.is_none()) {
                assert_eq!(
                    offered.get(&serial(device)),
                    None,
                    "seed {seed}, round {round}: {records:?}"
                );
            }
            let is_unenrolled = !records.is_empty() && records.iter().all(|host| host.1 == OFF);
            if *quiet < if is_unenrolled { 7 } else { 90 } {
                assert_eq!(
                    offered.get(&serial(device)),
                    None,
                    "seed {seed}, round {round}, {quiet} days: {records:?}"
                );
            }
        }
        let days = random.choice([0, 1, 5, 30]).unwrap();
        quiet_for.iter_mut().for_each(|quiet| *quiet += days);
        school.pass(days).await;
    }
    assert!(offers > DEVICES, "{offers}");
    school.pass(91).await;
    school.sync().await;
    let is_undated = |serial: &String| {
        school
            .hosts
            .values()
            .any(|host| host.0 == *serial && host.2.is_none() && [ON, ODD].contains(&host.1))
    };
    let gone = (0..DEVICES)
        .map(serial)
        .filter(|serial| !is_undated(serial))
        .collect();
    assert_same(school.offered().await.into_keys().collect(), gone);
}

#[tokio::test]
async fn a_check_in_keeps_the_table_current_and_leaves_no_history() {
    let mut school = School::new().await;
    school.hosts.extend([
        (1, ("A".into(), ON, Some(3))),
        (2, ("B".into(), ON, Some(3))),
    ]);
    school.sync().await;
    school.hosts.extend([
        (1, ("A".into(), ON, Some(0))),
        (2, ("B".into(), OFF, Some(0))),
    ]);
    school.sync().await;
    let db = &school.apple.db;
    assert_eq!(
        db.count("inventory.devices WHERE last_seen_at > now() - interval '1 day'")
            .await,
        2
    );
    assert_eq!(
        db.rows("SELECT op, new ->> 'serial_number' FROM mirror.changes")
            .await,
        ["update|B"]
    );
    assert_eq!(db.count("inventory.past_signs").await, 0);
}

#[tokio::test]
async fn an_inventory_with_a_part_switched_off_calls_no_device_unknown_until_that_is_declared_empty()
 {
    let (old, today) = (Utc::now() - TimeDelta::days(200), Utc::now());
    let mac = |id, enrolled_at| {
        let general = json!({ "remoteManagement": { "managed": true }, "reportDate": old, "lastEnrolledDate": enrolled_at });
        json!({ "id": id, "hardware": { "serialNumber": id }, "general": general })
    };
    let macs = json!({ "totalCount": 2, "results": [mac("SILENT", old), mac("AGAIN", today)] });
    let mdm = Loopback::start(Mdm(vec![("/api/v4/computers-inventory", macs)]))
        .await
        .unwrap();
    mdm.set_hook(|asked, _| {
        asked
            .path
            .contains("mobile")
            .then(|| reply(SimulatedReply::raw(403, "")))?
    });
    let apple = Apple::new(
        Size {
            assets: 1,
            assignments: 0,
            ..SMALL
        },
        "",
    )
    .await;
    ["SILENT", "AGAIN", "IPAD"]
        .into_iter()
        .for_each(|serial| assign(&apple, FIRST_APP, serial));
    let offered = async |keys: &str| {
        apple.reconfigure(&format!(
            "inventories = ['mdm']\n{}{keys}",
            section(&mdm, "jamf")
        ));
        apple.run("sync").await;
        apple
            .db
            .rows("SELECT serial_number FROM vpp.reclaimable_licenses ORDER BY 1")
            .await
    };
    assert_eq!(offered("").await, [""; 0]);
    assert_eq!(
        offered("endpoints.mobile_devices.enabled = false").await,
        ["SILENT"]
    );
    let advice = "endpoints.mobile_devices.empty = true";
    apple
        .ok("status")
        .await
        .says("the inventory is incomplete")
        .says(advice);
    let daemon = apple.daemon().await;
    for path in ["/reclaim", "/"] {
        assert!(daemon.get(path).await.contains(advice), "{path}");
    }
    assert!(
        daemon
            .get("/devices/IPAD")
            .await
            .contains("as an inventory is incomplete")
    );
    apple.idle().await;
    drop(daemon);

    assert_eq!(offered(advice).await, ["IPAD", "SILENT"]);
    assert!(!apple.ok("status").await.text().contains("incomplete"));
    apple.ok("check").await;
}

#[tokio::test]
async fn with_wrong_partial_and_several_inventories_no_device_in_use_is_offered() {
    const DEVICES: usize = 60;
    let seed = std::env::var("PROPERTY_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut random = fastrand::Rng::with_seed(seed);
    let school = KnownSchool::new(DEVICES).await;
    let others = Loopback::start(Mdm(Vec::new())).await.unwrap();
    let other_section = section(&others, "fleetdm").replace("sources.mdm", "sources.other");
    school.configure("", &(other_section + "hold_mass_removal = false"));
    let mut offers = 0;

    for round in 0..12 {
        // The own inventory is wrong, partial or whole. Some devices have gone, and some have moved.
        let share_visible = random.choice([0, 5, 20, 35, 100, 100]).unwrap();
        let mut own = vec![fleet_host(9999, 0)];
        let mut other = vec![fleet_host(9998, 0)];
        let mut gone = Vec::new();
        for device in 0..DEVICES {
            match random.u8(..10) {
                0 => gone.push(format!("SN{device:04}")),
                1 => other.push(fleet_host(device, random.i64(0..80))),
                2 => {
                    own.push(fleet_host(device, 200));
                    other.push(fleet_host(device, 0));
                }
                _ if device * 100 < share_visible * DEVICES => own.push(fleet_host(device, 0)),
                _ => {}
            }
        }
        school.list(own);
        others.state().0 = vec![("/api/v1/fleet/hosts", json!({ "hosts": other }))];
        school.ok("sync hq/assets hq/assignments mdm other").await;
        // Each round is a new school, so no activity from an earlier one may protect a device.
        school.db.rows("DELETE FROM inventory.past_signs").await;

        let offered = school.offered().await;
        offers += offered.len();
        assert!(
            offered.iter().all(|it| gone.contains(it)),
            "seed {seed}, round {round}: {offered:?}"
        );
        if share_visible == 100 {
            assert_eq!(offered, gone, "seed {seed}, round {round}");
        }
    }
    assert!(offers > 0);
}
