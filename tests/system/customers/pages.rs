//! The console, as a reader and as the operator.

use super::*;
use nix::sys::signal::Signal;

fn source_file(path: &str) -> String {
    std::fs::read_to_string(format!("{}/src/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn matches_route(path: &str, route: &str) -> bool {
    let segments: Vec<&str> = path.split('?').next().unwrap().split('/').collect();
    let wanted: Vec<&str> = route.split('/').collect();
    let fits = |(segment, wanted): (&&str, &&str)| wanted.starts_with('{') || segment == wanted;
    segments.len() == wanted.len() && segments.iter().zip(&wanted).all(fits)
}

/// Follows every link from the `first` paths, and returns each path with its reply.
async fn crawl(daemon: &Daemon, token: &str, first: Vec<String>) -> Vec<(String, u16, String)> {
    let mut seen = BTreeSet::from_iter(first.clone());
    let mut waiting = first;
    let mut replies = Vec::new();
    while let Some(path) = waiting.pop() {
        let (status, body) = get_as(daemon, token, &path).await;
        let base = url::Url::parse(&format!("http://console{path}")).unwrap();
        for rest in body.split("href=\"").skip(1) {
            let link = base
                .join(&rest.split('"').next().unwrap().replace("&amp;", "&"))
                .unwrap();
            let next = link[url::Position::BeforePath..url::Position::AfterQuery].to_owned();
            if link.scheme() == "http" && seen.insert(next.clone()) {
                waiting.push(next);
            }
        }
        replies.push((path, status, body));
    }
    replies
}

#[tokio::test]
async fn a_reader_follows_every_link_and_finds_no_trace_of_the_other_customer() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    district.add_error_text().await;

    // These are the addresses that no link leads to.
    let mut first = Vec::from_iter(
        [
            "/",
            "/customers",
            "/status.js",
            "/api/status",
            "/api/v1/openapi.json",
            "/users/hq/nobody",
            "/search?q=a",
            "/search?q=0",
        ]
        .map(str::to_owned),
    );
    for view in DOWNLOADS {
        first.extend([format!("/export/{view}.csv"), format!("/api/v1/{view}")]);
    }
    let replies = crawl(&daemon, BURSAR, first).await;

    for (path, status, body) in &replies {
        assert_eq!(
            *status,
            if path.ends_with("nobody") { 404 } else { 200 },
            "{path}: {body}"
        );
        assert_no_trace_if(true, path, body);
        assert!(!body.contains("<button>Sync now"), "{path}");
    }
    let routes = source_file("server/console/mod.rs");
    for route in routes
        .split(".route(\"")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
    {
        assert!(
            replies.iter().any(|(path, ..)| matches_route(path, route)),
            "{route} was not visited"
        );
    }
    let downloads = source_file("downloads.rs")
        .matches("    Download::of_")
        .count();
    assert_eq!(downloads, DOWNLOADS.len());

    // The traces are there to be found.
    let (_, page) = get_as(&daemon, OPERATOR, "/devices/SN0000").await;
    assert!(
        page.contains("Zebra Paint") && page.contains("Cart 0"),
        "{page}"
    );
}

#[test]
fn the_console_reaches_the_database_only_through_the_viewer() {
    let mut folders = vec![std::path::PathBuf::from(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/src/server/console"
    ))];
    while let Some(folder) = folders.pop() {
        for path in std::fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path())
        {
            if path.is_dir() {
                folders.push(path);
            } else if path.extension().is_some_and(|it| it == "rs") {
                let code = std::fs::read_to_string(&path).unwrap();
                let has_store = regex_lite::Regex::new(r"service\s*\.store\b|Visibility").unwrap();
                assert!(!has_store.is_match(&code), "{}", path.display());
            }
        }
    }
}

#[tokio::test]
async fn what_another_customer_has_looks_exactly_like_what_does_not_exist() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    for (path, real, made_up) in [
        ("/devices/{}", "ZEBRA1", "OKAPI1"),
        ("/search?q={}", "ZEBRA1", "OKAPI1"),
        ("/apps/{}/1000000001", "zebra", "okapi"),
        ("/users/{}/user-000001", "zebra", "okapi"),
        ("/?source={}", "mdm", "okapi"),
        ("/?customer={}", "zebra", "okapi"),
        ("/reclaim?source={}", "zebra", "okapi"),
        ("/devices?source={}", "zebra", "okapi"),
        ("/export/device_apps.csv?source={}", "zebra", "okapi"),
        ("/api/v1/device_apps?customer={}", "zebra", "okapi"),
        ("/api/v1/device_apps?serial_number={}", "ZEBRA1", "OKAPI1"),
    ] {
        let (status, page) = get_as(&daemon, BURSAR, &path.replace("{}", real)).await;
        let (other_status, other_page) =
            get_as(&daemon, BURSAR, &path.replace("{}", made_up)).await;
        // Two pages can be a second apart.
        let without_ages = |page: &str| {
            page.replace(|c: char| c.is_ascii_digit(), "")
                .replace("just now", " s ago")
        };
        assert_eq!(status, other_status, "{path}");
        assert_eq!(
            without_ages(&page),
            without_ages(&other_page.replace(made_up, real)),
            "{path}"
        );
    }
}

#[tokio::test]
async fn a_readers_first_page_has_its_customers_figures() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    let (_, page) = get_as(&daemon, BURSAR, "/").await;
    for part in [
        "Oakfield School",
        "<dt>Used</dt><dd><a href=\"./apps\">6</a>",
        "<dt>Can be taken back</dt><dd><a href=\"./reclaim\">2</a>",
        "<dt>Devices owned</dt><dd><a href=\"./devices\">5</a>",
    ] {
        assert!(
            page.contains(part),
            "{part}: {}",
            page.split_once("<main").unwrap().1
        );
    }
}

#[tokio::test]
async fn the_operators_list_starts_with_the_customer_that_needs_attention() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    for (source, first, second) in [
        ("zebra", "Zebra", "Oakfield"),
        ("owned", "Oakfield", "Zebra"),
    ] {
        let sql = format!("UPDATE mirror.endpoints SET held = (source = '{source}')");
        district.db.rows(&sql).await;
        let (_, page) = get_as(&daemon, OPERATOR, "/").await;
        let list = page.split_once("id=\"customers\"").unwrap().1;
        assert!(
            list.find(first).unwrap() < list.find(second).unwrap(),
            "{list}"
        );
    }
}

#[tokio::test]
async fn the_operators_choice_of_a_customer_survives_every_link_but_one() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    for path in [
        "/",
        "/customers",
        "/apps",
        "/devices",
        "/reclaim",
        "/devices/SN0000",
    ] {
        let (_, page) = get_as(&daemon, OPERATOR, &format!("{path}?customer=oakfield")).await;
        assert_no_trace_if(true, path, &page);
        let links = page
            .split("href=\"")
            .skip(1)
            .map(|rest| rest.split('"').next().unwrap());
        let wider: Vec<&str> = links
            .filter(|it| it.starts_with('.') && !it.contains("customer=oakfield"))
            .collect();
        assert_eq!(wider.len(), 1, "{path}: {wider:?}");
        let fields = page.matches("name=\"customer\" value=\"oakfield\"").count();
        assert_eq!(
            fields,
            page.matches("<form").count() - page.matches("method=\"post\"").count(),
            "{path}"
        );
    }
}

#[tokio::test]
async fn a_reader_can_neither_start_a_sync_nor_get_the_metrics() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    assert_eq!(get_as(&daemon, BURSAR, "/metrics").await.0, 403);
    for source in ["hq", "zebra", "okapi"] {
        let request = daemon.request(Method::POST, &format!("/api/sources/{source}/sync"));
        assert_eq!(
            request.bearer_auth(BURSAR).send().await.unwrap().status(),
            403
        );
    }
}

#[tokio::test]
async fn a_replaced_token_stops_working_at_once_and_a_removed_reader_at_the_reload() {
    const NEW: &str = "the-bursars-new-token";
    let district = District::new().await;
    let daemon = district.school.console().await;
    district.write("bursar.token", NEW);
    assert_eq!(get_as(&daemon, BURSAR, "/apps").await.0, 401);
    assert_eq!(get_as(&daemon, NEW, "/apps").await.0, 200);

    district
        .school
        .configure("", &format!("[http]\nauth_token = '{OPERATOR}'"));
    daemon.process.signal(Signal::SIGHUP);
    daemon.process.logs("reloaded the config").await;
    assert_eq!(get_as(&daemon, NEW, "/apps").await.0, 401);
}

#[tokio::test]
async fn export_gives_a_customer_what_its_reader_gets() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    for view in ["device_overview", "reclaimable_licenses", "device_apps"] {
        let exported = district
            .ok(&format!("export {view} --customer oakfield --format json"))
            .await;
        let rows: Value = serde_json::from_str(&exported.stdout).unwrap();
        assert_eq!(
            rows,
            json_as(&daemon, BURSAR, &format!("/api/v1/{view}")).await["rows"]
        );
    }
    district
        .run("export device_apps --customer oakfeld")
        .await
        .exited(2)
        .says("oakfield");
}

#[tokio::test]
async fn a_customers_overview_warns_the_operator_of_an_inventory_that_it_only_relies_on() {
    let district = District::new().await;
    let daemon = district.daemon().await;
    district
        .db
        .rows("UPDATE mirror.endpoints SET last_outcome = 'failed' WHERE source = 'mdm'")
        .await;
    let page = get_as(&daemon, OPERATOR, "/customers").await.1;
    let overview = page
        .split("<section>")
        .find(|it| it.contains("<bdi>Oakfield School"));
    assert!(overview.unwrap().contains("Zebra College (mdm)"), "{page}");
}

#[tokio::test]
async fn a_reader_has_no_history_of_a_reset_source_until_its_location_is_known() {
    let district = District::new().await;
    let daemon = district.daemon().await;
    let has_history = async |view: &str| {
        let reply = json_as(&daemon, BURSAR, &format!("/api/v1/{view}")).await;
        reply["rows"] != json!([])
    };
    assert!(has_history("assignment_history").await && has_history("daily_usage").await);

    let _release = hold(&district.school.apple.simulator, |_| true);
    district.ok("reset --yes hq").await;
    assert!(!has_history("assignment_history").await && !has_history("daily_usage").await);
    assert_eq!(
        get_as(&daemon, BURSAR, "/devices/SN0001")
            .await
            .1
            .matches("1000000002")
            .count(),
        0
    );
}
