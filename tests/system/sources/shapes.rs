//! The shapes of records, requests and replies that real APIs have.

use crate::support::*;
use crate::upstreams::script::{PLAIN, start};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

fn with_child(keys: &str) -> String {
    format!("{PLAIN}\n[sources.api.endpoints.child]\nparent = 'items'\n{keys}")
}

const CHILDREN: &str =
    "SELECT id, parent_id, data FROM rest.records WHERE endpoint = 'child' ORDER BY 1";

#[tokio::test]
async fn a_child_that_is_a_single_object_is_one_row_for_each_parent() {
    let own = with_child("path = '/calls/{/id}'\nrecord = ''");
    let (site, _server) = start("", &own, |asked, _| {
        match asked.path.strip_prefix("/calls/") {
            Some(id) => SimulatedReply::json(200, &json!({ "next": format!("call after {id}") })),
            None => SimulatedReply::json(200, &json!([{ "id": 1 }, { "id": 2 }])),
        }
    })
    .await;
    for command in ["check", "sync", "verify"] {
        assert!(!site.ok(command).await.text().contains("next page"));
    }
    assert_eq!(
        site.db.rows(CHILDREN).await,
        [
            r#"1|1|{"next": "call after 1"}"#,
            r#"2|2|{"next": "call after 2"}"#
        ]
    );
}

#[tokio::test]
async fn a_single_record_that_is_missing_from_its_reply_is_a_failure_and_stays() {
    let own = "path = '/account'\nrecord = '/data'\nkey = '/id'";
    let (site, server) = start("", own, |_, _| {
        SimulatedReply::json(200, &json!({ "data": { "id": 7 } }))
    })
    .await;
    site.ok("sync").await;

    server.set_hook(|_, _| reply(SimulatedReply::json(200, &json!({ "busy": true }))));
    site.run("sync")
        .await
        .exited(1)
        .says("no single record at \"/data\"");
    assert_eq!(site.db.row("SELECT id FROM rest.records").await, "7");
}

#[tokio::test]
async fn a_parent_value_keeps_its_json_type_and_every_digit() {
    let own = with_child(
        "method = 'POST'\npath = '/search'\nrecords = ''\nkey = '/id'
         body = { a = [{ parent_value = '/id' }], b = '{/id}', c.parent_value = '/code', d.parent_value = '/tags' }",
    );
    let (site, server) = start("", &own, |asked, _| match &*asked.path {
        "/items" => SimulatedReply::raw(
            200,
            r#"[{"id": 123456789012345678901, "code": "007", "tags": [true]}]"#,
        ),
        _ => SimulatedReply::raw(200, "[]"),
    })
    .await;
    site.ok("check").await;
    site.ok("sync").await;

    let posts = server
        .log()
        .into_iter()
        .filter(|asked| asked.method == "POST");
    let bodies: BTreeSet<_> = posts.map(|asked| asked.body).collect();
    let expected =
        r#"{"a":[123456789012345678901],"b":"123456789012345678901","c":"007","d":[true]}"#;
    assert_eq!(Vec::from_iter(bodies), [expected]);
}

#[tokio::test]
async fn an_ignored_field_is_not_stored_and_is_no_change() {
    for key in ["'/id'", "''"] {
        let own = format!(
            "path = '/items'\nrecords = ''\nkey = {key}\nignore = ['/seq', '/lines/*/seq', '/no/such']"
        );
        let mut seq = 0;
        let (site, _server) = start("", &own, move |_, _| {
            seq += 1;
            SimulatedReply::json(
                200,
                &json!([{ "id": 1, "seq": seq, "lines": [{ "n": 2, "seq": seq }, 3] }]),
            )
        })
        .await;
        site.ok("sync").await;
        site.ok("sync").await;
        let stored = site.db.row("SELECT data FROM rest.records").await;
        assert_eq!(stored, r#"{"id": 1, "lines": [{"n": 2}, 3]}"#);
        assert_eq!(
            site.last_run("items", "inserted, updated, deleted").await,
            "0|0|0"
        );
    }
}

#[tokio::test]
async fn a_409_can_mean_that_a_parent_has_no_children() {
    let own =
        with_child("path = '/commits/{/id}'\nrecords = ''\nkey = '/id'\nempty_reply.status = 409");
    let (site, _server) = start("", &own, |asked, _| match &*asked.path {
        "/commits/1" => SimulatedReply::raw(409, "Git Repository is empty."),
        "/commits/2" => SimulatedReply::json(200, &json!([{ "id": "a" }])),
        _ => SimulatedReply::json(200, &json!([{ "id": 1 }, { "id": 2 }])),
    })
    .await;
    site.ok("sync").await;
    assert_eq!(site.db.rows(CHILDREN).await, [r#"["2","a"]|2|{"id": "a"}"#]);
    assert_eq!(site.state("child").await, "fresh");
}

#[tokio::test]
async fn records_with_rfc_2822_times_have_deltas_in_iso_8601() {
    for (format, expected) in [
        ("", "2025-03-04T09:55:00Z"),
        (", format = '%Y-%m-%d'", "2025-03-04"),
    ] {
        let own = format!("{PLAIN}\nincremental = {{ param = 'since', field = '/at'{format} }}");
        let (site, server) = start("", &own, |_, _| {
            SimulatedReply::json(
                200,
                &json!([{ "id": 1, "at": "Tue, 04 Mar 2025 11:00:00 +0100" }]),
            )
        })
        .await;
        site.ok("sync").await;
        site.ok("sync").await;
        assert_eq!(site.last_run("items", "mode").await, "delta");
        assert_eq!(server.log().last().unwrap().param("since"), Some(expected));
    }
}

const BY_LINK: &str = "path = '/items'\nrecords = ''\nkey = '/id'\npaging.style = 'next_url'";

#[tokio::test]
async fn a_link_whose_anchor_is_the_page_itself_is_followed() {
    let (site, _server) = start("", BY_LINK, |asked, _| match asked.param("page") {
        None => SimulatedReply::json(200, &json!([{ "id": 1 }]))
            .with_header("link", r#"<?page=2>; rel="next"; anchor="/items""#),
        Some(_) => SimulatedReply::json(200, &json!([{ "id": 2 }])),
    })
    .await;
    site.ok("sync").await;
    assert_eq!(site.db.count("rest.records").await, 2);
}

#[tokio::test]
async fn a_link_header_that_is_folded_over_lines_is_followed() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        loop {
            let (mut stream, _) = listener.accept().await.unwrap();
            let mut request = Vec::new();
            while !request.ends_with(b"\r\n\r\n") {
                request.push(stream.read_u8().await.unwrap());
            }
            let (link, id) = match String::from_utf8(request).unwrap().contains("page=2") {
                false => (
                    "Link: </items>; rel=first,\r\n\t</items?page=2>;\r\n rel=next\r\n",
                    1,
                ),
                true => ("", 2),
            };
            let reply =
                format!("HTTP/1.1 200 OK\r\n{link}Connection: close\r\n\r\n[{{\"id\": {id}}}]");
            stream.write_all(reply.as_bytes()).await.unwrap();
        }
    });
    let site = Site::new(&crate::upstreams::script::section(&origin, "", BY_LINK)).await;
    site.ok("sync").await;
    assert_eq!(site.db.count("rest.records").await, 2);
}

#[tokio::test]
async fn a_time_that_means_never_does_not_make_its_column_text() {
    let items = json!([
        { "id": 1, "at": "2030-01-02 03:04:05", "zoned": "2030-01-02T03:04:05Z" },
        { "id": 2, "at": "0000-00-00 00:00:00", "zoned": "0001-01-01T00:00:00" },
    ]);
    let (site, _server) = start("", PLAIN, move |_, _| SimulatedReply::json(200, &items)).await;
    site.ok("sync").await;
    site.db.rows(&site.ok("view api/items").await.stdout).await;
    let years = "SELECT extract(year FROM at), extract(year FROM zoned) FROM api_items ORDER BY id";
    assert_eq!(site.db.rows(years).await, ["2030|2030", "-|-"]);
}

#[tokio::test]
async fn each_misuse_of_the_keys_for_these_shapes_is_a_config_error_with_its_cure() {
    let site = Site::new("").await;
    for (own, cure) in [
        ("path = '/a'\nkey = '/id'".to_owned(), "or set `record`"),
        (format!("{PLAIN}\nrecord = ''"), "keep one"),
        (
            format!("{PLAIN}\nempty_reply.status = 409"),
            "for a child 409",
        ),
        (
            format!("{PLAIN}\nmethod = 'POST'\nbody.a.parent_value = '/id'"),
            "needs `parent`",
        ),
        (
            format!("{PLAIN}\nmethod = 'POST'\nbody.a.parent_value = 'id'"),
            "write it like /id",
        ),
        (
            format!("{PLAIN}\nquery.a.parent_value = '/id'"),
            "is for `body`",
        ),
        (format!("{PLAIN}\nignore = ['']"), "must name fields"),
    ] {
        site.configure(&crate::upstreams::script::section(
            "http://127.0.0.1:1",
            "",
            &own,
        ));
        site.run("check --offline").await.exited(2).says(cure);
    }
}
