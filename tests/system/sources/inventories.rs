use crate::support::*;
use crate::upstreams::mdm::{Mdm, section};
use chrono::{TimeDelta, Utc};

#[tokio::test]
async fn each_recipe_keeps_the_mapped_fields_and_no_others() {
    let (day, never) = ("2026-09-01T08:00:00Z", "0001-01-01T00:00:00Z");
    let jamf = vec![
        (
            "/api/v2/mobile-devices/detail",
            json!({ "totalCount": 1, "results": [{ "mobileDeviceId": "1", "hardware": { "serialNumber": "A" },
            "general": { "managed": true, "lastInventoryUpdateDate": "2020-01-01T00:00:00Z", "lastEnrolledDate": day, "airPlayPassword": "SECRET" } }] }),
        ),
        (
            "/api/v2/computers-inventory",
            json!({ "totalCount": 1, "results": [{ "id": "1", "hardware": { "serialNumber": "B" },
            "general": { "remoteManagement": { "managed": false }, "lastContactTime": day, "reportDate": "2020-01-01T00:00:00Z" } }] }),
        ),
    ];
    let intune = |id, state, seen| json!({ "id": id, "serialNumber": id, "managementState": state, "lastSyncDateTime": seen, "notes": "SECRET" });
    let fleet = |id, state| json!({ "id": id, "hardware_serial": id, "mdm": { "enrollment_status": state }, "last_enrolled_at": day, "seen_time": never });
    let iru = |id, on, gone| json!({ "device_id": id, "serial_number": id, "mdm_enabled": on, "is_removed": gone, "user": "", "last_check_in": "", "last_enrollment": "2026-09-01 08:00:00.1+00:00" });
    let simple = |id, state| json!({ "id": id, "attributes": { "serial_number": id, "status": state, "last_seen_at": "2026-09-01 01:00:00 -0700", "filevault_recovery_key": "SECRET" } });
    let all = ["A|t|8", "B|f|8", "C|-|8"];
    for (recipe, pages, expected) in [
        ("jamf", jamf, &all[..2]),
        (
            "intune",
            vec![(
                "/v1.0/deviceManagement/managedDevices",
                json!({ "value": [intune("A", "managed", day), intune("B", "discovered", never), intune("C", "wipePending", day)] }),
            )],
            &["A|t|8", "B|f|-", "C|-|8"],
        ),
        (
            "fleetdm",
            vec![(
                "/api/v1/fleet/hosts",
                json!({ "hosts": [fleet("A", "On (manual)"), fleet("B", "Off"), fleet("C", "Pending")] }),
            )],
            &all,
        ),
        (
            "iru",
            vec![(
                "/api/v1/devices",
                json!([
                    iru("A", true, false),
                    iru("B", false, false),
                    iru("C", true, true)
                ]),
            )],
            &all,
        ),
        (
            "simplemdm",
            vec![(
                "/api/v1/devices",
                json!({ "has_more": false, "data": [simple("A", "enrolled"), simple("B", "unenrolled"), simple("C", "awaiting enrollment")] }),
            )],
            &all,
        ),
    ] {
        let server = Loopback::start(Mdm(pages)).await.unwrap();
        let site = Site::new(&section(&server, recipe)).await;
        let said = site
            .run_with("sync", "PAGEMIRROR__LOG__LEVEL", "trace")
            .await
            .exited(0)
            .text();
        let columns = "serial_number, enrolled, extract(hour FROM last_seen_at AT TIME ZONE 'UTC')";
        assert_eq!(
            site.db
                .rows(&format!(
                    "SELECT {columns} FROM inventory.devices ORDER BY 1"
                ))
                .await,
            expected,
            "{recipe}"
        );
        let awaited = usize::from(["fleetdm", "simplemdm"].contains(&recipe));
        assert_eq!(
            site.db
                .count("inventory.devices WHERE awaits_enrolment")
                .await,
            awaited,
            "{recipe}"
        );
        assert!(!(said + &site.ok("export devices").await.text()).contains("SECRET"));
    }
}

#[tokio::test]
async fn a_licence_is_reclaimable_only_when_that_is_sure() {
    let (recent, old) = (json!(Utc::now()), json!(Utc::now() - TimeDelta::days(100)));
    let records = [
        ("used", true, false, &recent),
        (" un enrolled", false, false, &old),
        ("silent", true, false, &old),
        ("twice", false, false, &old),
        ("TWICE", true, false, &recent),
        ("undated", true, false, &json!("")),
        ("leaving", true, true, &recent),
        ("", true, false, &recent),
    ];
    let device = |((serial, on, gone, seen), id)| json!({ "device_id": id, "serial_number": serial, "mdm_enabled": on, "is_removed": gone, "last_check_in": seen });
    let mdm = Loopback::start(Mdm(vec![(
        "/api/v1/devices",
        records.into_iter().zip(1..).map(device).collect(),
    )]))
    .await
    .unwrap();
    let apple = Apple::new(
        Size {
            assets: 3,
            assignments: 0,
            ..SMALL
        },
        &format!("inventories = ['mdm']\n{}", section(&mdm, "iru")),
    )
    .await;
    let assign = |adam_id: &str, serial: Option<&str>, user| {
        let seat = Assignment {
            adam_id: adam_id.into(),
            pricing_param: "STDQ",
            serial_number: serial.map(Into::into),
            client_user_id: user,
            extra: None,
        };
        apple.upstream().assign(seat, 0);
    };
    for serial in [
        "USED",
        "UNENROLLED",
        "SILENT",
        "TWICE",
        "UNDATED",
        "LEAVING",
        "LOST",
        " ",
    ] {
        assign("1000000002", Some(serial), None);
        assign("1000000003", Some(serial), None);
    }
    let retired = apple
        .upstream()
        .users()
        .find(|user| user.status == "Retired")
        .map(|user| user.client_user_id.clone());
    assign("1000000002", None, retired);
    apple.upstream().edit_assets()[2].revocable = false;
    let reclaimable = async |commands: &[&str]| {
        for command in commands {
            apple.run(command).await;
        }
        apple
            .db
            .rows("SELECT serial_number, reason FROM vpp.reclaimable_licenses ORDER BY 1")
            .await
    };
    let all = [
        "LOST|device_unknown",
        "SILENT|device_silent",
        "UNENROLLED|device_unenrolled",
        "-|user_retired",
    ];
    assert_eq!(reclaimable(&["sync hq"]).await, all[3..]);
    assert_eq!(
        reclaimable(&["reset --yes hq", "sync mdm", "sync hq"]).await,
        all[1..]
    );
    assert_eq!(reclaimable(&["sync mdm"]).await, all);
    assert_eq!(reclaimable(&["reset --yes hq", "sync"]).await, all);
    assert_eq!(reclaimable(&["reset --yes hq"]).await, [""; 0]);
    let daemon = apple.daemon().await;
    until(async || reclaimable(&[]).await == all).await;
    apple.idle().await;
    drop(daemon);
    assert_eq!(
        apple
            .db
            .row("SELECT DISTINCT price, storefront FROM vpp.reclaimable_licenses")
            .await,
        "0.99|GB"
    );
    assign("1000000002", Some("NEW"), None);
    assert_eq!(reclaimable(&["sync hq"]).await, all);
    assert_eq!(reclaimable(&["sync mdm"]).await, all);
    apple
        .ok("export reclaimable_licenses")
        .await
        .says("device_silent");
    mdm.set_hook(|_, _| reply(SimulatedReply::raw(500, "")));
    assert_eq!(reclaimable(&["sync mdm"]).await, all[3..]);
    apple.reconfigure("inventories = ['mdm']");
    apple
        .run("check --offline")
        .await
        .exited(2)
        .says("names `mdm`");
}
