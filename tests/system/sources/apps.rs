use crate::support::*;

fn lookups(apple: &Apple) -> Vec<ReceivedRequest> {
    apple
        .simulator
        .log()
        .into_iter()
        .filter(|asked| asked.path == "/lookup")
        .collect()
}

#[tokio::test]
async fn one_plain_sync_gives_names_in_batches_in_the_locations_country_and_without_the_token() {
    let apple = Apple::new(
        Size {
            assets: 120,
            ..SMALL
        },
        "lookup_custom_apps = true",
    )
    .await;
    apple.ok("sync").await;
    let app = apple
        .db
        .row(&format!(
            "SELECT name, bundle_id, kind, icon_url FROM vpp.apps WHERE adam_id = '{FIRST_APP}'"
        ))
        .await;
    assert_eq!(
        app,
        "Alder Notes|org.example.aldernotes|iosSoftware|https://images.example.org/1000000001/512x512bb.png"
    );
    assert_eq!(
        apple
            .db
            .count("vpp.apps WHERE publisher IS NOT NULL AND version IS NOT NULL")
            .await,
        120
    );
    assert_eq!(lookups(&apple).len(), 3);
    for asked in lookups(&apple) {
        assert_eq!(
            (asked.param("cc"), asked.param("platform")),
            (Some("gb"), Some("volumestore"))
        );
        assert_eq!(
            (asked.header("cookie"), asked.header("authorization")),
            (None, None),
            "this host is not Apple's"
        );
    }
}

#[tokio::test]
async fn new_ids_are_looked_up_after_the_assets_and_all_on_a_full_run() {
    let apple = Apple::synced(SMALL, "").await;
    let new = apple.upstream().add_asset(5);
    apple.upstream().remove_asset("1000000002");
    apple
        .upstream()
        .app_names
        .insert(FIRST_APP.into(), "Renamed".into());
    apple.ok("sync hq/assets").await;
    assert_eq!(
        lookups(&apple)
            .iter()
            .map(|asked| asked.param("id").unwrap())
            .collect::<Vec<_>>(),
        [&*new]
    );
    assert_eq!(
        (
            apple.db.count("vpp.apps").await,
            apple.db.count("vpp.apps WHERE name = 'Renamed'").await
        ),
        (10, 0)
    );
    apple.ok("sync --full").await;
    assert_eq!(apple.db.count("vpp.apps WHERE name = 'Renamed'").await, 1);
}

#[tokio::test]
async fn an_unknown_id_or_a_failed_lookup_neither_fails_nor_hides_licences() {
    let apple = Apple::new(SMALL, "retry_for = '200ms'").await;
    apple.upstream().app_names.remove(FIRST_APP);
    for status in [500, 401] {
        apple.simulator.set_hook(move |asked, _| {
            (asked.path == "/lookup").then(|| reply(SimulatedReply::raw(status, "")))?
        });
        apple.ok("sync").await;
        assert_eq!(
            apple.db.count("vpp.license_usage WHERE name IS NULL").await,
            10
        );
        assert_eq!(
            apple
                .db
                .rows("SELECT endpoint FROM mirror.freshness WHERE state <> 'fresh'")
                .await,
            ["apps"]
        );
    }
    apple.simulator.clear_hook();
    apple.ok("sync").await;
    assert_eq!(
        apple
            .db
            .rows("SELECT adam_id FROM vpp.license_usage WHERE name IS NULL")
            .await,
        [FIRST_APP]
    );
    apple.simulator.record();
    apple.ok("sync").await;
    assert_eq!(lookups(&apple).len(), 0);
}

#[tokio::test]
async fn no_name_goes_while_the_assets_are_not_mirrored() {
    let apple = Apple::synced(SMALL, "retry_for = '0s'").await;
    apple.db.rows("DELETE FROM vpp.assets").await;
    apple.simulator.set_hook(|asked, _| {
        is_for(asked, "assets").then(|| reply(SimulatedReply::raw(503, "")))?
    });
    apple.run("sync hq/assets hq/apps").await.exited(1);
    assert_eq!(apple.db.count("vpp.apps").await, SMALL.assets);
}
