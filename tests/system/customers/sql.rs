//! The schema `mirror_customer`.

use super::*;
use nix::sys::signal::Signal;
use sqlx::PgPool;

/// Returns a district whose reader has a role, and a connection as that role.
async fn with_role() -> (District, String, PgPool) {
    let district = District::new().await;
    let (role, url) = district.db.add_role().await;
    district.configure(&format!("sql_role = '{role}'"));
    district.ok("sync").await;
    (district, role, PgPool::connect(&url).await.unwrap())
}

async fn visible_sources(pool: &PgPool) -> Vec<String> {
    let sql = "SELECT DISTINCT source FROM mirror_customer.freshness ORDER BY 1";
    rows(pool, sql).await.unwrap_or_default()
}

#[tokio::test]
async fn a_role_reads_everything_that_it_may_and_finds_no_trace_of_the_other_customer() {
    let (district, _, pool) = with_role().await;
    district.add_error_text().await;
    let readable = "SELECT n.nspname || '.' || relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
                    WHERE relkind IN ('r', 'v', 'm', 'p') AND nspname NOT IN ('pg_catalog', 'information_schema')
                      AND has_any_column_privilege(c.oid, 'SELECT')";
    let relations = rows(&pool, readable).await.unwrap();
    let expected = DOWNLOADS
        .into_iter()
        .chain(["freshness"])
        .map(|name| format!("mirror_customer.{name}"));
    assert_same(relations.clone(), expected.collect());

    for relation in relations {
        let all = rows(&pool, &format!("SELECT to_json(r) FROM {relation} r"))
            .await
            .unwrap();
        assert_no_trace_if(true, &relation, &all.concat());
    }
    let licences =
        "SELECT licenses FROM mirror_customer.device_overview WHERE serial_number = 'SN0000'";
    assert_eq!(rows(&pool, licences).await.unwrap(), ["1"]);
    assert_eq!(visible_sources(&pool).await, ["hq", "owned"]);
}

#[tokio::test]
async fn a_roles_own_condition_sees_no_row_before_the_filter() {
    let (_district, _, pool) = with_role().await;
    // Dividing by zero would show that the condition has met the other customer's row.
    let sql = "SELECT count(*) FROM mirror_customer.device_apps WHERE 1 / (serial_number <> 'ZEBRA1')::int = 1";
    assert_eq!(rows(&pool, sql).await.unwrap(), ["6"]);
}

#[tokio::test]
async fn with_every_customer_each_view_equals_its_download() {
    let (district, role, pool) = with_role().await;
    district.configure(&format!(
        "[readers.auditor]\ncustomers = 'all'\nsql_role = '{role}'"
    ));
    district.ok("sync").await;
    for view in DOWNLOADS {
        let schema = format!(
            "SELECT schemaname FROM pg_views WHERE viewname = '{view}' AND schemaname <> 'mirror_customer'"
        );
        let schema = district
            .db
            .rows(&schema)
            .await
            .pop()
            .unwrap_or("vpp".to_owned());
        let whole = district
            .db
            .rows(&format!("SELECT to_json(r) FROM {schema}.{view} r"))
            .await;
        let seen = rows(
            &pool,
            &format!("SELECT to_json(r) FROM mirror_customer.{view} r"),
        )
        .await;
        assert_same(seen.unwrap(), whole);
    }
}

#[tokio::test]
async fn a_reload_takes_access_away_and_a_command_beside_the_daemon_does_not() {
    let (district, _, pool) = with_role().await;
    let daemon = district.school.console().await;
    district.configure("");
    district.ok("sync").await;
    assert_eq!(visible_sources(&pool).await, ["hq", "owned"]);

    Site::configure(&district, &apple_source("zebra", &district.other, ""));
    daemon.process.signal(Signal::SIGHUP);
    daemon.process.logs("reloaded the config").await;
    assert!(
        rows(&pool, "SELECT FROM mirror_customer.freshness")
            .await
            .is_err()
    );
}

#[tokio::test]
async fn another_deployment_leaves_this_ones_access_alone() {
    let (district, _, pool) = with_role().await;
    Site::configure(&district, &apple_source("zebra", &district.other, ""));
    district.ok("sync").await;
    assert_eq!(visible_sources(&pool).await, ["hq", "owned"]);
}

#[tokio::test]
async fn a_renamed_source_stays_visible_and_a_purged_name_does_not() {
    let (district, _, pool) = with_role().await;
    district.ok("rename hq main").await;
    assert_eq!(visible_sources(&pool).await, ["main", "owned"]);
    district.ok("purge --yes main").await;
    district.ok("rename zebra main").await;
    assert_eq!(visible_sources(&pool).await, ["owned"]);
}

#[tokio::test]
async fn a_missing_role_is_a_warning_until_it_is_created() {
    let district = District::new().await;
    district.configure(&format!("sql_role = '{}'", district.db.name()));
    district.ok("sync").await.says("sql_role does not exist");
    district.ok("check").await.says("the role does not exist");

    let (_, url) = district.db.add_role().await;
    district.ok("sync").await;
    assert_eq!(
        visible_sources(&PgPool::connect(&url).await.unwrap()).await,
        ["hq", "owned"]
    );
}

#[tokio::test]
async fn check_warns_of_a_role_that_can_read_the_other_schemas() {
    let (district, role, _) = with_role().await;
    district.ok("check").await.says("can read no other schema");
    district
        .db
        .rows(&format!("GRANT pg_read_all_data TO {role}"))
        .await;
    district.ok("check").await.says("every customer's data");
}

#[tokio::test]
async fn without_a_sql_role_no_schema_is_created() {
    let district = District::new().await;
    assert_eq!(
        district
            .db
            .count("pg_namespace WHERE nspname = 'mirror_customer'")
            .await,
        0
    );
}
