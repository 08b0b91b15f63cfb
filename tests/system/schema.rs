//! Migrations, roles and comments.

use crate::support::*;

#[tokio::test]
async fn migrating_can_be_left_to_the_command() {
    let apple = Apple::new(SMALL, "").await;
    for command in ["sync --no-migrate", "run --no-migrate", "verify"] {
        apple
            .run(command)
            .await
            .exited(1)
            .says("pagemirror migrate");
    }
    apple.ok("status").await.says("never synced");
    apple.ok("migrate").await.says("applied");
    apple.ok("migrate").await.says("up to date");
    apple.ok("sync --no-migrate").await;
}

#[tokio::test]
async fn a_newer_schema_is_refused() {
    let apple = Apple::synced(SMALL, "").await;
    apple
        .db
        .rows("INSERT INTO mirror._sqlx_migrations VALUES (9999, 'later', now(), true, '', 0)")
        .await;
    for command in [
        "sync",
        "run",
        "migrate",
        "status",
        "check",
        "reset hq --yes",
    ] {
        apple
            .run(command)
            .await
            .exited(1)
            .says("newer than this pagemirror");
    }
    assert_eq!(apple.db.count("mirror.runs").await, 7);
}

#[tokio::test]
async fn no_superuser_is_needed() {
    let apple = Apple::new(SMALL, "").await;
    let (role, url) = apple.db.add_role().await;
    apple
        .run_with("sync", "DATABASE_URL", &url)
        .await
        .exited(1)
        .says("CREATE privilege");
    apple
        .db
        .rows(&format!(
            "GRANT CREATE ON DATABASE {} TO {role}",
            apple.db.name()
        ))
        .await;
    for command in ["sync", "reset hq --yes", "sync", "sync --full", "verify"] {
        apple
            .run_with(command, "DATABASE_URL", &url)
            .await
            .exited(0);
    }
    apple.assert_exact().await;
}

#[tokio::test]
async fn every_table_view_and_column_has_a_comment_and_is_in_the_manual() {
    let site = Site::new("").await;
    site.ok("migrate").await;
    let ours = "FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0
                WHERE c.relkind IN ('r', 'v') AND c.relnamespace::regnamespace::text IN ('vpp', 'mirror', 'fleetio', 'music', 'rest', 'inventory', 'business')
                  AND c.relname <> '_sqlx_migrations'";
    let bare = format!(
        "SELECT c.relname, a.attname {ours} AND (obj_description(c.oid) IS NULL OR col_description(c.oid, a.attnum) IS NULL)"
    );
    assert_eq!(site.db.rows(&bare).await, [""; 0]);
    let relations = site
        .db
        .rows(&format!("SELECT DISTINCT c.relname {ours}"))
        .await;
    assert!(relations.len() > 40);
    for relation in relations {
        assert!(
            include_str!("../../docs/schema.md").contains(&format!("{relation}`")),
            "{relation}"
        );
    }
}

#[tokio::test]
async fn lookups_by_device_user_and_app_use_an_index() {
    let apple = Apple::synced(
        Size {
            assets: 200,
            users: 100,
            ..LARGE
        },
        "",
    )
    .await;
    apple.db.rows("ANALYZE").await;
    // From 18 on, Postgres can also skip over the key's first column.
    let can_skip = apple
        .db
        .row("SELECT current_setting('server_version_num')::int >= 180000")
        .await
        == "t";
    for query in [
        "vpp.assignments WHERE serial_number = 'X'",
        "vpp.assignments WHERE client_user_id = 'x'",
        "vpp.assignments WHERE adam_id = '1000000001'",
        "vpp.device_apps WHERE serial_number = 'X'",
        "vpp.user_apps WHERE client_user_id = 'x'",
    ] {
        let plan = apple
            .db
            .rows(&format!("EXPLAIN SELECT * FROM {query}"))
            .await
            .concat();
        let skips = can_skip && query.contains("adam_id") && plan.contains("assignments_key");
        assert!(plan.contains("assignments_by_") || skips, "{query}: {plan}");
    }
}

#[tokio::test]
async fn a_running_daemon_changes_nothing_more_and_exits_once_a_newer_release_has_migrated() {
    let apple = Apple::synced(SMALL, "").await;
    let mut daemon = apple.daemon().await;
    apple.upstream().revoke(5);
    let release = hold(&apple.simulator, |_| true);
    daemon.trigger("hq").await;
    apple
        .db
        .rows("INSERT INTO mirror._sqlx_migrations VALUES (9999, 'later', now(), true, '', 0)")
        .await;
    release.cancel();
    daemon
        .process
        .ended()
        .await
        .exited(1)
        .says("newer than this pagemirror");
    assert_eq!(apple.db.count("mirror.changes").await, 0);
}
