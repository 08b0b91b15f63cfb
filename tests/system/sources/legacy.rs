use crate::support::*;
use crate::upstreams::legacy::{Legacy, batch, body, section};

async fn start(keys: &str) -> (Site, Loopback<Legacy>) {
    let server = Loopback::start(Legacy::new(65)).await.unwrap();
    server.record();
    (Site::new(&section(&server, keys)).await, server)
}

#[tokio::test]
async fn override_indexes_cover_the_listing_whether_the_first_reply_is_batch_zero_or_one() {
    for first_index in [0, 1] {
        let (site, server) = start("").await;
        server.state().first_index = first_index;
        site.ok("sync").await;
        assert_eq!(
            (
                site.db.count("vpp.legacy_licenses").await,
                site.db.count("vpp.legacy_users").await
            ),
            (65, 25)
        );
        let indexes: BTreeSet<u64> = server
            .log()
            .iter()
            .filter_map(|asked| body(asked)["overrideIndex"].as_u64())
            .collect();
        assert_eq!(indexes, (1..=6 + first_index as u64).collect());
        assert!(
            server
                .log()
                .iter()
                .all(|asked| asked.header("authorization").is_none())
        );
    }
}

#[tokio::test]
async fn released_licences_and_retired_users_arrive_by_delta() {
    let (site, server) = start("").await;
    site.ok("sync").await;
    server.state().release(3);
    server.state().retire(20);
    server.record();
    site.ok("sync").await;
    assert_eq!(
        site.db
            .row("SELECT serial_number FROM vpp.legacy_licenses WHERE status = 'Available'")
            .await,
        "-"
    );
    assert_eq!(
        site.db
            .row("SELECT user_id FROM vpp.legacy_users WHERE status = 'Retired'")
            .await,
        "20"
    );
    let sent: Vec<usize> = server
        .log()
        .iter()
        .map(|asked| body(asked)["sinceModifiedToken"].as_str().unwrap().len())
        .collect();
    assert!(sent.len() == 2 && sent[0] > 6000, "{sent:?}");
}

#[tokio::test]
async fn an_error_or_a_reply_with_neither_token_repeats_the_same_batch() {
    let (site, server) = start("max_concurrency = 1").await;
    let mut faults = vec![
        json!({ "status": 0, "licenses": [] }),
        json!({ "status": -1, "errorNumber": 9644 }),
        json!({ "status": -1 }),
    ];
    server.set_hook(move |asked, _| {
        (batch(asked, 1) == 3).then(|| reply(SimulatedReply::json(200, &faults.pop()?)))?
    });
    site.ok("sync legacy/licenses").await;
    assert_eq!(
        server
            .log()
            .iter()
            .map(|asked| batch(asked, 1))
            .collect::<Vec<_>>(),
        [0, 6, 0, 1, 2, 3, 3, 3, 3, 4, 5, 6]
    );
    assert_eq!(site.db.count("vpp.legacy_licenses").await, 65);
}

#[tokio::test]
async fn a_forgotten_batch_token_restarts_and_a_forgotten_checkpoint_falls_back() {
    let (site, server) = start("").await;
    let mut once = Some(SimulatedReply::apple_error(200, 9633));
    server.set_hook(move |asked, _| once.take_if(|_| batch(asked, 1) == 3).and_then(reply));
    site.ok("sync").await;
    server.set_hook(|asked, _| {
        body(asked)
            .get("sinceModifiedToken")
            .and(reply(SimulatedReply::apple_error(200, 9633)))
    });
    site.ok("sync").await;
    assert_eq!(site.last_run("licenses", "mode").await, "full");
    assert_eq!(site.db.count("vpp.legacy_licenses").await, 65);
}

#[tokio::test]
async fn a_moved_address_is_followed_on_the_same_origin_only() {
    let elsewhere = Loopback::start(Legacy::new(1)).await.unwrap();
    let (site, server) = start("").await;
    for (origin, code) in [(elsewhere.origin(), 1), (server.origin(), 0)] {
        server.set_hook(move |asked, _| match &*asked.path {
            "/mdm/getVPPLicensesSrv" => reply(SimulatedReply::apple_error(200, 9617)),
            "/mdm/VPPServiceConfigSrv" => reply(SimulatedReply::json(
                200,
                &json!({ "getLicensesSrvUrl": format!("{origin}/new/getVPPLicensesSrv") }),
            )),
            _ => None,
        });
        site.run("sync").await.exited(code);
    }
    assert_eq!(
        (
            elsewhere.requests(),
            site.db.count("vpp.legacy_licenses").await
        ),
        (0, 65)
    );
}

#[tokio::test]
async fn what_changes_in_an_early_batch_while_a_later_is_read_comes_with_the_next_delta() {
    for (dates_token_from_end, keys) in [(true, "max_concurrency = 1"), (true, ""), (false, "")] {
        let (site, server) = start(keys).await;
        server.state().dates_token_from_end = dates_token_from_end;
        // In a first load, and then in a delta of many batches.
        for position in [0, 65] {
            let mut once = Some(());
            server.set_hook(move |asked, legacy| {
                once.take_if(|()| batch(asked, 1) == 5)
                    .inspect(|()| legacy.release(position));
                None
            });
            site.ok("sync legacy/licenses").await;
            site.ok("sync legacy/licenses").await;
            let released = server
                .state()
                .licenses
                .iter()
                .filter(|(_, it)| it["status"] == "Available")
                .count();
            assert_eq!(
                site.db
                    .count("vpp.legacy_licenses WHERE status = 'Available'")
                    .await,
                released
            );
            assert_eq!(site.last_run("licenses", "mode").await, "delta");
            (0..65).for_each(|_| server.state().add_license());
        }
    }
}
