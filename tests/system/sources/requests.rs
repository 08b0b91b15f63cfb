//! What a declaration can say of its requests, its times and its replies, and the view of its records.

use crate::support::*;
use crate::upstreams::script::{PLAIN, Script, section, start};
use chrono::{TimeDelta, Utc};

#[tokio::test]
async fn secrets_are_sent_and_kept_out_of_everything_even_when_echoed() {
    let keys =
        "headers = { Accept = 'application/vnd.shop+json', X-Version = 2, X-Tenant = { secret_file = 'tenant.key' } }
                query = { k = { secret = 'SECRET/query' } }";
    let own = "path = '/items'\nrecords = '/items'\nkey = '/id'\nheaders.x-version = '3'\nquery.open = true
               paging = { style = 'next_url', next = '/next', keyset = true }";
    let (site, server) = start(keys, own, |asked, _| {
        let page: u32 = asked.param("page").map_or(1, |page| page.parse().unwrap());
        let next = [format!("/items/SECRET-header?page={}", page + 1), "/items?page=3&k=SECRET%2Fquery".into()];
        let item = json!({ "id": page, "self": "/items?k=SECRET%2Fquery", "tenant": asked.header("x-tenant") });
        SimulatedReply::json(200, &json!({ "items": [item], "next": next.get(page as usize - 1) }))
    })
    .await;
    site.write("tenant.key", "SECRET-header\n");
    let mut said = String::new();
    for command in ["check", "probe", "sync", "verify"] {
        said += &site
            .run_with(command, "PAGEMIRROR__LOG__LEVEL", "trace")
            .await
            .exited(0)
            .text();
    }
    for asked in server.log() {
        let sent = ["accept", "x-version", "x-tenant"].map(|name| asked.header(name).unwrap());
        assert_eq!(
            (sent, &*asked.method),
            (["application/vnd.shop+json", "3", "SECRET-header"], "GET")
        );
        assert_eq!(
            asked
                .query
                .iter()
                .filter(|(name, value)| name == "k" && value == "SECRET/query")
                .count(),
            1
        );
    }
    assert_eq!(
        site.db
            .count("rest.records WHERE data ->> 'tenant' = '[secret]'")
            .await,
        3
    );
    for table in [
        "rest.records",
        "mirror.checkpoints",
        "mirror.sources",
        "mirror.runs",
    ] {
        said += &site.db.rows(&format!("TABLE {table}")).await.concat();
    }
    assert!(!said.contains("SECRET"), "{said}");
}

#[tokio::test]
async fn a_post_has_its_paging_and_its_local_time_in_the_body() {
    let own = "method = 'POST'\npath = '/search'\nbody = { filter = { status = 'open' } }\nrecords = '/items'\nkey = '/id'
               paging = { style = 'cursor', param = '/page/after', size_param = '/page/size', size = 1, next = '/next' }
               incremental = { param = '/filter/since', field = '/updated', format = '%d.%m.%Y %H:%M', time_zone = 'Europe/Paris', overlap = '10m' }";
    let (site, server) = start("", own, |_, body| {
        let id = body["page"]["after"].as_u64().unwrap_or(0) + 1;
        let updated = ["01.10.2025 09:00", "26.10.2025 02:50"][id as usize - 1];
        SimulatedReply::json(
            200,
            &json!({ "items": [{ "id": id, "updated": updated }], "next": (id < 2).then_some(id) }),
        )
    })
    .await;
    site.ok("sync").await;
    let bodies = || {
        server
            .log()
            .iter()
            .map(|asked| serde_json::from_slice(&asked.body).unwrap())
            .collect::<Vec<Value>>()
    };
    assert_eq!(
        bodies()[1],
        json!({ "filter": { "status": "open" }, "page": { "size": 1, "after": 1 } })
    );
    server.record();
    site.ok("sync").await;
    // Ten minutes back is still within the hour that the clocks repeated that night.
    assert_eq!(
        bodies()[0]["filter"],
        json!({ "status": "open", "since": "26.10.2025 01:40" })
    );
    assert!(
        server.log().iter().all(|asked| asked.method == "POST"
            && asked.header("content-type") == Some("application/json"))
    );
}

#[tokio::test]
async fn a_login_can_give_a_cookie() {
    let keys = "auth = 'login'\nauth_header = 'Cookie'
                login = { path = '/login', body = { user = 'me' }, token = 'header:Set-Cookie' }";
    let (site, _server) = start(keys, PLAIN, |asked, _| {
        let mut cookies = asked.header("cookie").unwrap_or_default().split("; ");
        if asked.path == "/login" {
            SimulatedReply::raw(204, "")
                .with_header("set-cookie", "session=abc123; Path=/; HttpOnly")
        } else if cookies.any(|cookie| cookie == "session=abc123") {
            SimulatedReply::json(200, &json!([{ "id": 1 }]))
        } else {
            SimulatedReply::raw(401, "")
        }
    })
    .await;
    site.ok("sync").await;
    assert_eq!(site.db.count("rest.records").await, 1);
}

#[tokio::test]
async fn a_deltas_format_can_be_a_filter_expression() {
    let incremental =
        "{ param = '$filter', field = '/modifiedAt', format = 'modifiedAt ge %Y-%m-%dT%H:%M:%SZ' }";
    let (site, server) = start(
        "",
        &format!("{PLAIN}\nincremental = {incremental}"),
        |_, _| {
            SimulatedReply::json(
                200,
                &json!([{ "id": 1, "modifiedAt": "2025-03-04T12:30:00Z" }]),
            )
        },
    )
    .await;
    site.ok("sync").await;
    server.record();
    site.ok("sync").await;
    assert_eq!(
        server.log()[0].param("$filter"),
        Some("modifiedAt ge 2025-03-04T12:25:00Z")
    );
}

#[tokio::test]
async fn a_login_gives_a_token_that_is_renewed_after_a_401() {
    let keys = "auth = 'login'\nauth_header = 'X-Session'
                login = { path = '/login', body = { user = 'me', password = { secret_file = 'password' } }, token = '/session/id' }";
    let (mut logins, mut listings) = (0, 0);
    let (site, server) = start(
        keys,
        &format!("{PLAIN}\npaging = {{ style = 'after', param = 'after' }}"),
        move |asked, body| {
            if asked.path == "/login" {
                logins += 1;
                let is_right = body == json!({ "user": "me", "password": "open sesame" });
                return SimulatedReply::json(
                    if is_right { 200 } else { 401 },
                    &json!({ "session": { "id": format!("s{logins}") } }),
                );
            }
            listings += 1;
            if listings == 2 || asked.header("x-session") != Some(&format!("s{logins}")) {
                return SimulatedReply::raw(401, "");
            }
            SimulatedReply::json(
                200,
                &Vec::from_iter(asked.param("after").is_none().then(|| json!({ "id": 1 }))),
            )
        },
    )
    .await;
    site.write("password", "open sesame");
    site.ok("sync").await;
    assert_eq!(
        server
            .log()
            .iter()
            .filter(|asked| asked.method == "POST")
            .count(),
        2
    );
    site.write("password", "wrong word");
    assert!(
        !site
            .run("sync")
            .await
            .exited(1)
            .says("the login was rejected")
            .text()
            .contains("wrong word")
    );
}

#[tokio::test]
async fn records_without_a_key_count_once_however_they_are_written() {
    let mut replies = vec![
        r#"[{"b":"\u00e9", "a":1}, 7]"#,
        r#"[{"a":1,"b":"é"}, {"b":"é","a":1}, 7, "7", 9007199254740993, 9007199254740992]"#,
    ];
    let (site, _server) = start(
        "",
        "path = '/items'\nrecords = ''\nkey = ''",
        move |_, _| SimulatedReply::raw(200, replies.pop().unwrap()),
    )
    .await;
    for expected in ["5|0|0", "0|0|3"] {
        site.ok("sync").await;
        assert_eq!(
            site.last_run("items", "inserted, updated, deleted").await,
            expected
        );
        assert_eq!(site.state("items").await, "fresh");
    }
}

#[tokio::test]
async fn only_a_declared_reply_is_an_empty_page() {
    let declared = "empty_reply = { status = 204, field = '/status', value = 'NONE' }";
    for (status, body, is_empty) in [
        (204, "", true),
        (200, r#"{"status":"NONE"}"#, true),
        (200, r#"{"status":"BAD"}"#, false),
        (500, r#"{"status":"NONE"}"#, false),
    ] {
        let (site, server) = start("", PLAIN, move |_, _| SimulatedReply::raw(status, body)).await;
        site.run("sync").await.exited(1);
        site.configure(&section(
            &server.origin(),
            "",
            &format!("{PLAIN}\n{declared}"),
        ));
        site.run("sync").await.exited(i32::from(!is_empty));
    }
}

#[tokio::test]
async fn a_view_has_typed_columns_with_safe_names_and_no_later_record_breaks_it() {
    let odd = "it's \"odd\"\\\n; DROP";
    let mut replies = vec![
        json!([{ "id": 1, "price": "free", "inStock": 1, "at": "2030-02-30T00:00:00Z", "day": "2100-02-29", "size": 5, "local": "2030-01-01 24:61" }]),
        json!([{ "id": 1, "price": 9.5, "inStock": true, "at": "2030-01-02T03:04:05.5+01:00", "day": "2028-02-29", "size": { "Höhe": 2 },
                 "size_hohe": "own", "tags": ["a"], "local": "2030-01-02 03:04", odd: "x", "": null, "select": "y" }]),
    ];
    let (site, _server) = start("", PLAIN, move |_, _| {
        SimulatedReply::json(200, &replies.pop().unwrap())
    })
    .await;
    site.ok("migrate").await;
    site.run("view api/items")
        .await
        .exited(1)
        .says("sync api/items");
    site.run("view api").await.exited(2);
    site.ok("sync").await;
    site.db.rows(&site.ok("view api/items").await.stdout).await;
    let columns = "SELECT string_agg(attname || ' ' || typname, ', ' ORDER BY attnum)
                   FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = 'api_items'::regclass";
    assert_eq!(
        site.db.row(columns).await,
        "record_id text, value text, at timestamptz, day date, id numeric, in_stock bool, it_s_odd_drop text, local timestamp, \
         price numeric, select text, size_hohe_2 numeric, size_hohe text, tags jsonb"
    );
    let values = "SELECT price, in_stock, at AT TIME ZONE 'UTC', day, local, size_hohe_2, it_s_odd_drop FROM api_items";
    assert_eq!(
        site.db.row(values).await,
        "9.5|t|2030-01-02 02:04:05.5|2028-02-29|2030-01-02 03:04:00|2|x"
    );
    site.ok("sync").await;
    assert_eq!(site.db.row(values).await, "-|-|-|-|-|-|-");
}

#[tokio::test]
async fn check_gives_the_line_and_the_cure_of_each_mistake() {
    let site = Site::new("").await;
    let child = "path = '/a/{/id}'\nrecords = ''\nkey = '/id'";
    let circle = format!(
        "{child}\nparent = 'other' #!\n[sources.api.endpoints.other]\n{child}\nparent = 'items'"
    );
    for (own, cure) in [
        (circle, "leads in a circle: items → other → items"),
        (
            format!("{child}\nparent = 'orders' #!"),
            "names no endpoint",
        ),
        (
            "path = '/a/{/id}' #!\nrecords = ''\nkey = '/id'".to_owned(),
            "needs `parent`",
        ),
        (
            format!("{PLAIN}\nbody = {{ a = 1 }} #!"),
            "needs method = \"POST\"",
        ),
        (format!("{PLAIN}\nmethod = 'DELETE' #!"), "GET or POST"),
        (
            format!("{PLAIN}\nheaders = {{ 'a b' = 'c' }} #!"),
            "not a header",
        ),
        (
            format!("{PLAIN}\nempty_reply = {{ status = 500 }} #!"),
            "hide a failure",
        ),
        (
            format!("{PLAIN}\nincremental = {{ param = 'a', field = '/a', format = '%Q' }} #!"),
            "strftime",
        ),
    ] {
        let config = section("http://127.0.0.1:1", "", &own);
        site.configure(&config);
        let line = config
            .lines()
            .position(|line| line.ends_with("#!"))
            .unwrap()
            + 1;
        site.run("check --offline")
            .await
            .exited(2)
            .says(cure)
            .says(&format!("line {line}: "));
    }
}

#[tokio::test]
async fn the_recipes_for_schools_keep_the_mapped_fields_and_take_no_doubt_for_unenrolled() {
    let seen = Utc::now() - TimeDelta::days(3);
    let server = Loopback::start(Script(Box::new(move |asked, body| {
        let ok = |body: Value| SimulatedReply::json(200, &body);
        match (&*asked.path, asked.header("authorization").unwrap_or_default()) {
            ("/api/devices", "Basic MTIzOmtleQ==") if asked.header("x-server-protocol-version") == Some("3") => {
                let device = json!({ "UDID": "a", "serialNumber": "A", "isManaged": false, "lastCheckin": seen.format("%F %T").to_string(), "notes": "SECRET" });
                ok(json!({ "count": 1, "devices": [device] }))
            }
            ("/token", _) => ok(json!({ "access_token": "granted" })),
            ("/API/mdm/devices/search", "Bearer granted") if asked.param("page") == Some("0") => {
                assert_eq!(asked.header("accept"), Some("application/json;version=1"));
                let device = json!({ "Id": { "Value": 17 }, "SerialNumber": "A", "EnrollmentStatus": "Retired", "Imei": "SECRET",
                                     "LastSeen": "0001-01-01T00:00:00.000", "LastEnrolledOn": seen.format("%FT%T%.3f").to_string() });
                ok(json!({ "Devices": [device], "Total": 1 }))
            }
            ("/API/mdm/devices/search", _) => SimulatedReply::raw(204, ""),
            _ if asked.header("accesstoken") != Some("access") => SimulatedReply::raw(401, ""),
            ("/login", _) if body["password"] == "word" => ok(json!({})).with_header("authorization", "Bearer jwt"),
            ("/devices", "Bearer jwt") if body["options"]["os"] == "ios" && body["options"]["page"] == 1 => {
                let device = json!({ "deviceudid": "a", "serial_number": "A", "date_last_beat": "0", "date_info": seen.timestamp().to_string(), "activation_bypass": "SECRET" });
                ok(json!({ "status": "OK", "response": [{ "devices": [device] }] }))
            }
            ("/devices", "Bearer jwt") => ok(json!({ "status": "OK", "response": [{ "status": "DEVICES_NOTFOUND" }] })),
            _ => SimulatedReply::raw(401, ""),
        }
    })))
    .await
    .unwrap();
    for keys in [
        "recipe = 'jamf_school'\ntoken = 'key'\nusername = '123'",
        "recipe = 'workspace_one'\nclient_id = 'me'\nclient_secret = 'mine'\ntoken_url = '/token'",
        "recipe = 'mosyle_business'\nheaders.accessToken.secret = 'access'\nlogin.body.email = 'a@example.org'\nlogin.body.password.secret = 'word'",
    ] {
        let config = |keys| {
            source(
                "mdm",
                &format!("kind = 'rest'\nbase_url = '{}'\n{keys}", server.origin()),
            )
        };
        let site = Site::new(&config(keys.rsplit_once('\n').unwrap().0)).await;
        site.run("check --offline").await.exited(2);
        site.configure(&config(keys));
        site.ok("sync").await;
        let device = "SELECT serial_number, enrolled, floor(extract(epoch FROM last_seen_at)), d::text LIKE '%SECRET%' FROM inventory.devices d";
        assert_eq!(
            site.db.row(device).await,
            format!("A|-|{}|f", seen.timestamp()),
            "{keys}"
        );
        assert_eq!(
            site.db
                .count("mirror.freshness WHERE state <> 'fresh'")
                .await,
            0
        );
    }
}
