use super::{has, settled, text};
use crate::support::*;
use futures_util::future::join_all;
use reqwest::Method;

const OURS: &str =
    "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pagemirror'";

#[tokio::test]
async fn a_download_is_the_export_for_excel_and_only_of_what_the_pages_show() {
    let apple = Apple::new(LARGE, "").await;
    apple
        .upstream()
        .app_names
        .insert(FIRST_APP.into(), "Wörterbuch".into());
    apple
        .upstream()
        .app_names
        .insert("1000000002".into(), "=SUM(A1)".into());
    let daemon = settled(&apple).await;
    let lines = |csv: &str| csv.lines().map(str::to_owned).collect::<Vec<_>>();
    for view in [
        "license_usage",
        "device_apps",
        "reclaimable_licenses",
        "assignment_history",
    ] {
        let reply = daemon
            .request(Method::GET, &format!("/export/{view}.csv"))
            .send()
            .await
            .unwrap();
        assert_eq!(
            reply.headers()["content-disposition"],
            format!("attachment; filename=\"{view}.csv\"")
        );
        let sent = String::from_utf8(reply.bytes().await.unwrap().into()).unwrap();
        assert_same(
            lines(&sent),
            lines(&apple.ok(&format!("export {view} --excel")).await.stdout),
        );
        assert_same(
            lines(sent.strip_prefix('\u{feff}').unwrap()),
            lines(&apple.ok(&format!("export {view}")).await.stdout),
        );
    }
    has(
        &daemon.get("/export/license_usage.csv").await,
        &[",Wörterbuch,", ",'=SUM(A1),"],
    );
    assert_eq!(
        daemon
            .get("/export/device_apps.csv?source=hq&adam_id=1000000002")
            .await
            .lines()
            .count(),
        1 + 1000
    );
    assert_eq!(
        daemon
            .status(Method::GET, "/export/license_usage.csv?serial_number=A")
            .await,
        400
    );
    apple
        .db
        .rows("CREATE VIEW vpp.own AS SELECT * FROM vpp.users")
        .await;
    for view in ["users", "mirror.changes", "records", "own"] {
        assert_eq!(
            daemon
                .status(Method::GET, &format!("/export/{view}.csv"))
                .await,
            404
        );
        apple.ok(&format!("export {view}")).await;
    }
    apple
        .run("export users --excel --format json")
        .await
        .exited(2)
        .says("--excel");
}

#[tokio::test]
async fn a_client_that_stops_reading_is_cut_off_and_never_gets_a_part_for_the_whole() {
    let apple = Apple::synced(LARGE, "").await;
    let daemon = settled(&apple).await;
    // Far more than the sockets on the way can hold.
    apple
        .db
        .rows("UPDATE vpp.apps SET name = repeat('long ', 1000)")
        .await;
    let stalled = daemon
        .request(Method::GET, "/export/device_apps.csv")
        .send()
        .await
        .unwrap();
    let pinned = format!("{OURS} AND backend_xmin IS NOT NULL AND query LIKE '%device_apps%'");
    apple.db.until(&format!("count(*) = 1 {pinned}")).await;
    assert_eq!(daemon.status(Method::GET, "/apps").await, 200);
    daemon.process.logs("a download was cut off").await;
    apple.db.until(&format!("count(*) = 0 {pinned}")).await;
    assert!(stalled.bytes().await.is_err());
}

#[tokio::test]
async fn slow_pages_and_downloads_leave_syncs_their_connections() {
    for (most, share) in [(3, 1), (10, 3)] {
        let apple = Apple::new(SMALL, &format!("[database]\nmax_connections = {most}")).await;
        let daemon = settled(&apple).await;
        let slow = "ALTER VIEW vpp.license_usage RENAME TO quick;
                    CREATE VIEW vpp.license_usage AS SELECT * FROM vpp.quick WHERE (SELECT pg_sleep(600)) IS NOT NULL";
        sqlx::raw_sql(slow).execute(&apple.db.pool).await.unwrap();
        let paths = ["/", "/apps", "/export/license_usage.csv"].repeat(8);
        let visits = join_all(paths.iter().map(|path| daemon.status(Method::GET, path)));
        let sleeping = format!("{OURS} AND wait_event = 'PgSleep'");
        let sync = async {
            apple
                .db
                .until(&format!("count(*) >= {share} {sleeping}"))
                .await;
            assert_eq!(
                apple.db.row(&format!("SELECT count(*) {sleeping}")).await,
                share.to_string()
            );
            apple.upstream().revoke(0);
            daemon.trigger("hq").await;
            apple.idle().await;
            apple.assert_exact().await;
        };
        let (statuses, ()) = tokio::join!(visits, sync);
        assert!(statuses.iter().all(|status| *status == 503), "{statuses:?}");
        apple.db.until(&format!("count(*) = 0 {sleeping}")).await;
        has(
            &text(&daemon, "/users/hq/user-000007").await,
            &["user-000007"],
        );
    }
}
