use super::{has, school, settled, text};
use crate::support::*;
use chrono::{Days, Utc};
use reqwest::Method;

const PAGES: [&str; 8] = [
    "/",
    "/apps",
    "/apps/hq/1000000001",
    "/devices/A%2FB%3F%20%23",
    "/users/hq/user-000007",
    "/search?q=img",
    "/reclaim",
    "/export/license_usage.csv",
];

fn give(apple: &Apple, adam_id: &str, serial: Option<&str>, user: Option<&str>) {
    let (serial_number, client_user_id) = (serial.map(Into::into), user.map(Into::into));
    apple.upstream().assign(
        Assignment {
            adam_id: adam_id.into(),
            pricing_param: "STDQ",
            serial_number,
            client_user_id,
            extra: None,
        },
        0,
    );
}

/// The targets of a page's links that begin so.
async fn linked(daemon: &Daemon, path: &str, start: &str) -> Vec<String> {
    let page = daemon.get(path).await;
    let targets = page.split("href=\"").skip(1).map(|rest| {
        rest.split('"')
            .next()
            .unwrap()
            .trim_start_matches(['.', '/'])
    });
    targets
        .filter_map(|target| target.strip_prefix(start))
        .map(str::to_owned)
        .collect()
}

#[tokio::test]
async fn apps_are_all_there_sorted_and_filtered_as_the_views_have_them() {
    let other = Simulator::start(Organisation::new(Size {
        assets: 600,
        assignments: 0,
        ..SMALL
    }))
    .await
    .unwrap();
    let apple = Apple::new(
        Size {
            assignments: 12_000,
            page_size: 1000,
            ..SMALL
        },
        &apple_source("north", &other, ""),
    )
    .await;
    give(&apple, "1000000003", Some("ONE-MORE"), None);
    let low = apple.upstream().assets()[3].assigned_count;
    (apple.upstream().edit_assets()[3]).total_count = low + 1;
    (apple.upstream().edit_assets()[3]).available_count = 1;
    let daemon = settled(&apple).await;
    let ids = "SELECT source || '/' || adam_id FROM vpp";
    let both = [
        linked(&daemon, "/apps", "apps/").await,
        linked(&daemon, "/apps?page=2", "apps/").await,
    ]
    .concat();
    assert_same(both, apple.db.rows(&format!("{ids}.assets")).await);
    assert_same(
        linked(&daemon, "/apps?low=1&source=", "apps/").await,
        apple.db.rows(&format!("{ids}.assets_running_low")).await,
    );
    for (asked, order) in [
        ("name", "name"),
        ("left", "available_count"),
        ("bought", "total_count DESC"),
        ("used&order=asc", "assigned_count"),
    ] {
        let sql = format!(
            "{ids}.license_usage WHERE source = 'hq' ORDER BY {order} NULLS LAST, assigned_count DESC, adam_id"
        );
        assert_eq!(
            linked(&daemon, &format!("/apps?source=hq&sort={asked}"), "apps/").await,
            apple.db.rows(&sql).await,
            "{asked}"
        );
    }
    has(
        &text(&daemon, "/apps?source=hq").await,
        &[
            "10 assets",
            "Driftwood Reader low 1,201 1,200 1",
            "unlimited 1,200 –",
        ],
    );
    apple
        .db
        .rows(
            "UPDATE vpp.assets SET available_count = 0 WHERE source = 'hq' AND available_count = 1",
        )
        .await;
    has(
        &text(&daemon, "/apps").await,
        &["Driftwood Reader none left"],
    );
    has(
        &text(&daemon, "/apps?source=north&low=1").await,
        &["Nothing is running low"],
    );
    has(
        &text(&daemon, "/apps?page=9223372036854775807&sort=;").await,
        &["ends before this page"],
    );
}

#[tokio::test]
async fn an_app_has_its_holders_in_pages_its_changes_and_the_day_that_it_runs_out() {
    let (apple, enrolled, retired) = school("").await;
    let daemon = settled(&apple).await;
    has(
        &text(&daemon, "/apps/hq/1000000001").await,
        &["look again tomorrow"],
    );
    let earlier = "INSERT INTO vpp.daily_usage SELECT source, day - back, adam_id, pricing_param, assigned_count - 4 * back, 0, total_count
                   FROM vpp.daily_usage, unnest(ARRAY[1, 2, 9, 20]) back";
    apple.db.rows(earlier).await;
    let days_left = apple.upstream().assets()[0]
        .available_count
        .unsigned_abs()
        .div_ceil(4);
    let on = (Utc::now() + Days::new(days_left))
        .format("runs out on %-d %b %Y")
        .to_string();
    let page = text(&daemon, "/apps/hq/1000000001").await;
    has(
        &page,
        &[
            &on,
            "rose by 80 in 20 days",
            "1–100 of 400",
            &format!("assigned {enrolled}"),
            &format!("revoked {retired}"),
        ],
    );
    has(
        &text(&daemon, "/apps/hq/1000000007").await,
        &["cannot run out"],
    );

    let mut holders = BTreeSet::new();
    for page in 1..=4 {
        holders.extend(
            linked(
                &daemon,
                &format!("/apps/hq/1000000001?page={page}"),
                "devices/",
            )
            .await,
        );
    }
    assert!(holders.remove(&retired));
    assert_eq!(
        holders,
        apple
            .upstream()
            .devices()
            .iter()
            .map(|serial| serial.to_string())
            .collect()
    );
}

#[tokio::test]
async fn a_holder_has_its_licences_since_when_its_facts_and_its_history() {
    let (apple, enrolled, retired) = school("[retention]\nchanges = 'forever'").await;
    apple
        .db
        .rows("UPDATE mirror.changes SET changed_at = '2024-03-05 12:00Z'")
        .await;
    give(&apple, "1000000002", None, Some("user-000000"));
    apple.ok("sync").await;
    let (daemon, today) = (settled(&apple).await, Utc::now().format("%-d %b %Y"));
    let page = text(&daemon, &format!("/devices/{}", enrolled.to_lowercase())).await;
    has(
        &page,
        &[
            &enrolled,
            "Model iPad",
            "15 licences",
            "Alder Notes 5 Mar 2024",
            "assigned Alder Notes",
        ],
    );
    has(
        &text(&daemon, &format!("/devices/{retired}")).await,
        &[
            "No inventory lists",
            "0 licences",
            "revoked Alder Notes 5 Mar 2024",
        ],
    );
    let old = apple.upstream().devices()[1].clone();
    has(
        &text(&daemon, &format!("/devices/{old}")).await,
        &[&format!("Alder Notes {today} or before")],
    );
    let page = text(&daemon, "/users/hq/user-000000").await;
    has(
        &page,
        &[
            "user0@example.org",
            "Associated",
            "Subscriptions Alder Notes",
            &format!("assigned Bramble Algebra {today}"),
        ],
    );
}

#[tokio::test]
async fn search_finds_a_part_in_any_case_and_script_and_takes_no_character_for_a_wildcard() {
    let apple = Apple::new(SMALL, "").await;
    let names = [
        "Wörterbuch",
        "Straßenatlas",
        "ΟΔΥΣΣΕΥΣ",
        "Словарь",
        "İzmir Işık",
        "100% a_b \\d [x]",
        "Cafe\u{301} 漢字",
    ];
    for (index, name) in names.into_iter().enumerate() {
        apple
            .upstream()
            .app_names
            .insert((1_000_000_001 + index).to_string().into(), name.into());
    }
    apple.upstream().edit_user(1).email = Some("Åsa.Öberg@example.org".into());
    give(&apple, FIRST_APP, Some("dmpQ77xyz"), None);
    give(&apple, FIRST_APP, None, Some("Ünlisted"));
    let daemon = settled(&apple).await;
    let bundle_id = apple
        .db
        .row("SELECT upper(bundle_id) FROM vpp.apps WHERE adam_id = '1000000009'")
        .await;
    let apps = [
        ("WÖRTER", 1),
        ("worter", 1),
        ("cafe", 7),
        ("isik", 5),
        ("wo\u{308}rter", 1),
        ("STRASSEN", 2),
        ("straẞen", 2),
        ("οδυσσευς", 3),
        ("Οδυς", 3),
        ("СЛОВ", 4),
        ("izmir IŞIK", 5),
        ("İZM", 5),
        ("%", 6),
        ("a_b", 6),
        ("\\", 6),
        ("[X]", 6),
        (" CAFÉ ", 7),
        ("漢", 7),
        ("1000000008", 8),
        (&bundle_id, 9),
    ];
    let others = [
        ("Q77X", "devices/dmpQ77xyz"),
        ("Q77XÝ", "devices/dmpQ77xyz"),
        ("asa.ob", "users/hq/user-000001"),
        ("åSA.ö", "users/hq/user-000001"),
        ("USER-000039", "users/hq/user-000039"),
        ("üNL", "users/hq/%C3%9Cnlisted"),
    ];
    let apps = apps.map(|(typed, app)| (typed, vec![format!("apps/hq/100000000{app}")]));
    let nothing = ["ö.t", "ö|x", "\0", "'; --", "(", "\u{307}"].map(|typed| (typed, vec![]));
    for (typed, expected) in apps
        .into_iter()
        .chain(others.map(|(typed, path)| (typed, vec![path.to_owned()])))
        .chain(nothing)
    {
        let path = format!(
            "/search?q={}",
            url::form_urlencoded::byte_serialize(typed.as_bytes()).collect::<String>()
        );
        assert_eq!(daemon.status(Method::GET, &path).await, 200, "{typed}");
        let found = linked(&daemon, &path, "")
            .await
            .into_iter()
            .filter(|target| target.contains('/'));
        assert_eq!(found.collect::<Vec<_>>(), expected, "{typed}");
    }
}

#[tokio::test]
async fn reclaim_adds_up_by_reason_and_app_within_a_storefront_and_says_what_it_leaves_out() {
    let (apple, ..) = school("").await;
    let daemon = settled(&apple).await;
    apple
        .db
        .rows(
            "UPDATE vpp.apps SET price = 1000.5, price_text = '¥1,001', storefront = 'JP' WHERE adam_id = '1000000002'",
        )
        .await;
    let money = "format(CASE storefront WHEN 'JP' THEN '¥%s Japan store' ELSE '£%s United Kingdom store' END,
                        to_char(sum(price), 'FM999,990.00'))";
    let page = text(&daemon, "/reclaim").await;
    has(
        &page,
        &[
            "User retired",
            "Device unenrolled",
            "Device silent",
            "Device unknown",
        ],
    );
    has(
        &page,
        &[
            "not seen for 90 days",
            ", still enrolled in Iru",
            ", unenrolled in Iru",
            "not in Iru",
        ],
    );
    let offered = apple
        .db
        .rows(
            "SELECT DISTINCT serial_number FROM vpp.reclaimable_licenses WHERE serial_number <> ''",
        )
        .await;
    assert_same(
        linked(&daemon, "/reclaim", "devices/").await,
        offered.clone(),
    );
    let held = apple
        .db
        .count(&format!(
            "vpp.reclaimable_licenses WHERE serial_number = '{}'",
            offered[0]
        ))
        .await;
    has(
        &text(&daemon, &format!("/devices/{}", offered[0])).await,
        &[&format!("{held} licences can be taken back. Device")],
    );
    for sql in [
        format!("SELECT {money} FROM vpp.reclaimable_licenses GROUP BY storefront"),
        format!("SELECT {money} FROM vpp.reclaimable_licenses GROUP BY storefront, reason"),
        format!(
            "SELECT name || ' ' || count(*) || ' ' || {money} FROM vpp.reclaimable_licenses WHERE price > 0 GROUP BY storefront, name"
        ),
    ] {
        apple
            .db
            .rows(&sql)
            .await
            .iter()
            .for_each(|line| has(&page, &[line]));
    }
    let lost = "SELECT serial_number FROM vpp.reclaimable_licenses WHERE reason = 'device_unknown' AND adam_id = '1000000001'";
    assert_same(
        linked(
            &daemon,
            "/reclaim?reason=device_unknown&adam_id=1000000001",
            "devices/",
        )
        .await,
        apple.db.rows(lost).await,
    );

    apple.simulator.set_hook(|asked, _| {
        asked
            .path
            .ends_with("/devices")
            .then(|| reply(SimulatedReply::raw(500, "")))?
    });
    daemon.trigger("mdm").await;
    apple.idle().await;
    let page = text(&daemon, "/reclaim").await;
    has(
        &page,
        &[
            "mdm failing",
            "The devices of hq are left out",
            "User retired",
        ],
    );
    assert!(!page.contains("Device unknown"));
}

#[tokio::test]
async fn every_page_keeps_names_as_text_says_how_fresh_it_is_and_needs_the_token() {
    let apple = Apple::new(SMALL, "").await;
    apple
        .upstream()
        .app_names
        .insert(FIRST_APP.into(), "<img src=x>".into());
    give(&apple, FIRST_APP, Some("A/B? #"), None);
    give(&apple, FIRST_APP, None, Some("user-000007"));
    let daemon = settled(&apple).await;
    has(
        &text(&daemon, "/reclaim").await,
        &[
            "Only retired users are shown for hq",
            "[sources.hq] inventories",
            "User retired",
        ],
    );
    assert!(
        linked(&daemon, PAGES[2], "devices/")
            .await
            .contains(&"A%2FB%3F%20%23".to_owned())
    );
    for path in &PAGES[..7] {
        assert!(!daemon.get(path).await.contains("<img"), "{path}");
        has(&text(&daemon, path).await, &["&lt;img src=x&gt;", "fresh"]);
    }
    apple
        .db
        .rows("UPDATE mirror.endpoints SET due_at = now() - interval '3h', last_success_at = now() - interval '4h'")
        .await;
    for path in &PAGES[1..7] {
        has(
            &text(&daemon, path).await,
            &[
                "Licences synced 4 h ago",
                "hq stale Its data on this page may be missing or out of date",
            ],
        );
    }
    assert!(
        !daemon
            .get("/search?q=%22%3E%3C/title%3E%3Cimg")
            .await
            .contains("<img")
    );
    for path in [
        "/apps/hq/9",
        "/apps/x/1000000001",
        "/apps?source=x",
        "/devices/%00",
        "/users/hq/x",
        "/?source=x",
        "/apps/",
        "/a/b/c",
    ] {
        assert_eq!(daemon.status(Method::GET, path).await, 404, "{path}");
        has(
            &text(&daemon, path).await,
            &["There is no such", "all apps"],
        );
    }
    drop(daemon);

    apple.reconfigure("[http]\nauth_token = 'sesame'");
    let daemon = apple.daemon().await;
    for path in PAGES {
        assert_eq!(daemon.status(Method::GET, path).await, 401, "{path}");
        for (method, status) in [(Method::GET, 200), (Method::POST, 405)] {
            assert_eq!(
                daemon
                    .request(method, path)
                    .bearer_auth("sesame")
                    .send()
                    .await
                    .unwrap()
                    .status(),
                status,
                "{path}"
            );
        }
    }
}

#[tokio::test]
async fn another_deployments_source_in_the_same_database_is_on_no_page() {
    let other = Simulator::start(Organisation::new(SMALL)).await.unwrap();
    let apple = Apple::synced(SMALL, &apple_source("theirs", &other, "")).await;
    apple.reconfigure("endpoints.users.enabled = false");
    let daemon = settled(&apple).await;
    for path in [
        "/apps",
        "/search?q=0",
        "/reclaim",
        "/export/device_apps.csv",
    ] {
        let page = daemon.get(path).await;
        assert!(page.contains("hq") && !page.contains("theirs"), "{path}");
    }
    assert_eq!(
        daemon.status(Method::GET, "/apps/theirs/1000000001").await,
        404
    );
    has(
        &text(&daemon, "/apps").await,
        &["hq has the endpoint users switched off"],
    );
}
