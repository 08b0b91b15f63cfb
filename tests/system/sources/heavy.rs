//! Replies that are very large, or that have values beyond what Postgres stores.

use crate::support::*;
use crate::upstreams::mdm::{self, Mdm};
use crate::upstreams::script::{PLAIN, start};

#[tokio::test]
async fn a_number_beyond_the_range_of_postgres_is_mirrored_as_text() {
    let body = r#"[{"id": 1, "tiny": 1e-20000, "huge": [1e200000], "fine": 1e-3}]"#;
    let (site, _server) = start("", PLAIN, move |_, _| SimulatedReply::raw(200, body)).await;
    site.ok("sync").await;
    assert_eq!(
        site.db.row("SELECT data FROM rest.records").await,
        r#"{"id": 1, "fine": 0.001, "huge": ["1e200000"], "tiny": "1e-20000"}"#
    );
}

#[tokio::test]
async fn a_reply_over_max_reply_size_names_that_key() {
    let body = json!([{ "id": 1, "text": "x".repeat(3000) }]);
    let (site, _server) = start("max_reply_size = '2KiB'", PLAIN, move |_, _| {
        SimulatedReply::json(200, &body)
    })
    .await;
    site.run("sync")
        .await
        .exited(1)
        .says("limit of 2 KiB")
        .says("max_reply_size");
}

#[tokio::test]
async fn jamf_school_may_send_a_whole_district_in_one_reply() {
    let notes = "x".repeat(9000);
    let device =
        |id: usize| json!({ "UDID": id, "serialNumber": format!("S{id}"), "notes": notes });
    let body = json!({ "count": 2000, "devices": Vec::from_iter((0..2000).map(device)) });
    let server = Loopback::start(Mdm(vec![("/api/devices", body)]))
        .await
        .unwrap();
    let site = Site::new(&mdm::section(&server, "jamf_school")).await;
    site.ok("sync").await;
    assert_eq!(site.db.count("inventory.devices").await, 2000);
}

#[tokio::test]
async fn large_pages_are_not_requested_ahead_of_a_slow_one() {
    let own = "path = '/items'\nrecords = '/items'\nkey = '/id'
               paging = { style = 'page', param = 'page', total = '/total' }";
    let padding = "x".repeat(9 << 20);
    let (site, server) = start("", own, move |asked, _| {
        let page: u32 = asked.param("page").unwrap().parse().unwrap();
        let item = if page <= 4 {
            format!(r#"{{"id": {page}}}"#)
        } else {
            String::new()
        };
        SimulatedReply::raw(
            200,
            format!(r#"{{"items": [{item}], "total": 4, "padding": "{padding}"}}"#),
        )
    })
    .await;
    server.set_latency(Duration::from_millis(200));
    site.ok("sync").await;
    assert_eq!(site.db.count("rest.records").await, 4);
    assert_eq!(server.peak_in_flight(), 1);
}

#[tokio::test]
async fn a_view_does_not_repeat_a_very_long_name_for_each_field_below_it() {
    let fields =
        serde_json::Map::from_iter((0..100).map(|number| (format!("f{number}"), json!(1))));
    let page = json!([{ "id": 1, "n".repeat(5000): fields }]);
    let (site, _server) = start("", PLAIN, move |_, _| SimulatedReply::json(200, &page)).await;
    site.ok("sync").await;
    assert!(site.ok("view api/items").await.stdout.len() < 6000);
}
