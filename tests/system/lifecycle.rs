//! `purge`, `rename`, and a name that goes to another location.

use crate::support::*;
use nix::sys::signal::Signal;
use sqlx::postgres::PgListener;

const OUR_TABLES: &str = "
    SELECT oid::regclass FROM pg_class c
    WHERE relkind IN ('r', 'p') AND NOT relispartition
      AND relnamespace::regnamespace::text NOT IN ('public', 'pg_catalog', 'information_schema')";
/// These have nothing about a source. `staged_changes` has rows only inside a commit.
const WITHOUT_SOURCES: [&str; 5] = [
    "mirror.mail_pace",
    "mirror.report_deliveries",
    "mirror._sqlx_migrations",
    "mirror.pruning",
    "mirror.staged_changes",
];

/// Returns the tables in which any row has this text.
async fn tables_with(db: &Database, text: &str) -> Vec<String> {
    let mut found = Vec::new();
    for table in db.rows(OUR_TABLES).await {
        if db
            .count(&format!("{table} t WHERE t::text ~ '{text}'"))
            .await
            > 0
        {
            found.push(table);
        }
    }
    found
}

/// Returns a site whose source `hq` has revoked one licence, and that licence's device.
async fn with_history(keys: &str) -> (Apple, String) {
    let apple = Apple::new(SMALL, keys).await;
    assign_to_device(&apple, FIRST_APP, "SN-FIRST");
    apple.ok("sync").await;
    apple.upstream().retire_devices(&["SN-FIRST".into()]);
    apple.ok("sync").await;
    assert_eq!(apple.db.count("vpp.assignment_history").await, 1);
    (apple, "SN-FIRST".to_owned())
}

fn rename_in_config(site: &Site, old: &str, new: &str) {
    let config = std::fs::read_to_string(site.path("pagemirror.toml")).unwrap();
    let config = config.replace(&format!("sources.{old}]"), &format!("sources.{new}]"));
    site.configure(&config.replace(&format!("'{old}'"), &format!("'{new}'")));
}

async fn listen(db: &Database) -> PgListener {
    let mut listener = PgListener::connect_with(&db.pool).await.unwrap();
    listener.listen("pagemirror_changes").await.unwrap();
    listener
}

async fn next_notification(listener: &mut PgListener) -> Value {
    serde_json::from_str(listener.recv().await.unwrap().payload()).unwrap()
}

#[tokio::test]
async fn purge_and_rename_reach_every_table_in_the_catalog() {
    for (command, statement) in [("purge --yes hq", "DELETE"), ("rename hq main", "UPDATE")] {
        let apple = Apple::synced(SMALL, "").await;
        let db = &apple.db;
        db.rows("CREATE TABLE reached (name text, statement text)")
            .await;
        db.rows(
            "CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
             'BEGIN INSERT INTO public.reached VALUES (TG_RELID::regclass, TG_OP); RETURN NULL; END'",
        )
        .await;
        let mut tables = db.rows(OUR_TABLES).await;
        tables.retain(|table| !WITHOUT_SOURCES.contains(&table.as_str()));
        // A trigger on the statement fires even if the table has no row of the source.
        for table in &tables {
            db.rows(&format!(
                "CREATE TRIGGER note AFTER UPDATE OR DELETE ON {table} EXECUTE FUNCTION note()"
            ))
            .await;
        }

        apple.ok(command).await;
        let reached = format!(
            "SELECT DISTINCT name FROM reached
             WHERE statement = '{statement}' OR name = 'mirror.alert_targets'"
        );
        assert_same(db.rows(&reached).await, tables);
    }
}

#[tokio::test]
async fn purge_leaves_nothing_that_names_the_sources_or_came_from_them() {
    let school = KnownSchool::new(3).await;
    let dead_target = "[alerts.chat]\nkind = 'webhook'\nurl = '{}/hook'";
    let target = dead_target.replace("{}", &school.mdm.origin());
    school.configure("", &target);
    school.leave(0, 0);
    school.run("sync").await;
    school.list([fleet_host(0, 0), fleet_host(1, 0)]);
    school.run("sync --full").await;
    let traces = r"\m(hq|mdm)\M|example\.org";
    assert!(tables_with(&school.db, traces).await.len() > 10);
    let owned = "SELECT md5(string_agg(d::text, '' ORDER BY id)) FROM business.devices d";
    let owned_before = school.db.row(owned).await;

    Site::configure(&school, "");
    let mut listener = listen(&school.db).await;
    school.ok("purge --yes hq mdm").await;

    assert_eq!(tables_with(&school.db, traces).await, [""; 0]);
    assert_eq!(school.db.row(owned).await, owned_before);
    assert_eq!(
        next_notification(&mut listener).await,
        json!({ "source": "hq", "reset": true, "purged": true })
    );
}

#[tokio::test]
async fn a_location_offers_no_device_after_one_of_its_inventories_is_purged() {
    let school = KnownSchool::new(3).await;
    school.list([fleet_host(0, 0), fleet_host(1, 0), fleet_host(2, 400)]);
    school.ok("sync").await;
    assert_eq!(school.offered().await, ["SN0002"]);
    school
        .ok("purge --yes mdm")
        .await
        .says("still in the config");
    assert_eq!(school.verdict("SN0000").await, "inventory_not_fresh");
}

#[tokio::test]
async fn purge_says_what_it_will_delete_and_asks() {
    let apple = Apple::synced(SMALL, "").await;
    apple
        .run("purge hq")
        .await
        .exited(2)
        .says("400  vpp.assignments")
        .says("--yes");
    apple
        .run("purge --yes hq qh")
        .await
        .exited(2)
        .says("no source `qh`");
    apple.assert_exact().await;
}

#[tokio::test]
async fn both_refuse_until_the_daemon_has_let_the_source_go() {
    let other = Simulator::start(Organisation::new(SMALL)).await.unwrap();
    let east = apple_source("east", &other, "");
    let apple = Apple::synced(SMALL, &east).await;
    let daemon = apple.daemon().await;
    for command in ["purge --yes hq", "rename hq main"] {
        apple
            .run(command)
            .await
            .exited(1)
            .says("a running daemon has the source `hq`");
    }

    apple.configure(&east);
    daemon.process.signal(Signal::SIGHUP);
    daemon.process.logs("reloaded the config").await;
    apple
        .run("rename hq east")
        .await
        .exited(1)
        .says("a running daemon has the source `east`");
    apple.ok("purge --yes hq").await;
    assert_eq!(tables_with(&apple.db, r"\mhq\M").await, [""; 0]);
}

#[tokio::test]
async fn after_the_rename_that_the_error_names_the_history_is_whole_and_the_next_run_is_a_delta() {
    let (apple, serial) = with_history("").await;
    rename_in_config(&apple, "hq", "main");
    apple.run("sync").await.exited(1).says("pagemirror rename");
    let mut listener = listen(&apple.db).await;
    apple.ok("rename hq main").await;

    assert_eq!(tables_with(&apple.db, r"\mhq\M").await, [""; 0]);
    let history = "SELECT source, serial_number FROM vpp.assignment_history";
    assert_eq!(apple.db.rows(history).await, [format!("main|{serial}")]);
    assert_eq!(next_notification(&mut listener).await["renamed_to"], "main");
    assert_eq!(next_notification(&mut listener).await["renamed_from"], "hq");
    apple.ok("sync").await;
    assert_eq!(
        apple.last_run("assignments", "mode, inserted").await,
        "delta|0"
    );
}

#[tokio::test]
async fn a_renamed_inventory_is_still_the_locations_inventory() {
    let school = KnownSchool::new(3).await;
    school.list([fleet_host(0, 0), fleet_host(1, 0), fleet_host(2, 400)]);
    school.ok("sync").await;
    rename_in_config(&school, "mdm", "fleet");
    school.ok("rename mdm fleet").await;
    assert_eq!(school.offered().await, ["SN0002"]);
}

#[tokio::test]
async fn rename_refuses_a_name_that_has_only_history() {
    let other = Simulator::start(Organisation::new(SMALL)).await.unwrap();
    let (apple, _) = with_history(&apple_source("east", &other, "")).await;
    apple
        .ok("reset --yes hq")
        .await
        .says("history stays")
        .says("pagemirror purge hq");
    apple
        .run("rename east hq")
        .await
        .exited(1)
        .says("pagemirror purge hq");
    assert_eq!(
        apple
            .db
            .count("vpp.assignments WHERE source = 'east'")
            .await,
        400
    );
}

#[tokio::test]
async fn a_killed_command_changes_nothing_and_holds_no_other_source_up() {
    for command in ["purge --yes hq", "rename hq main"] {
        let other = Simulator::start(Organisation::new(SMALL)).await.unwrap();
        let (apple, _) = with_history(&apple_source("east", &other, "")).await;
        let before = tables_with(&apple.db, r"\mhq\M").await;

        // The command changes most tables before it reaches this row.
        let mut blocker = apple.db.pool.begin().await.unwrap();
        let lock = "SELECT 1 FROM mirror.runs WHERE source = 'hq' FOR UPDATE";
        rows(&mut *blocker, lock).await.unwrap();
        let mut process = apple.spawn(command);
        let is_waiting = "count(*) = 1 FROM pg_stat_activity
                          WHERE datname = current_database() AND wait_event_type = 'Lock'";
        apple.db.until(is_waiting).await;
        other.state().revoke(0);
        apple.ok("sync east").await;
        process.end_with(Signal::SIGKILL).await;
        blocker.rollback().await.unwrap();

        assert_eq!(tables_with(&apple.db, r"\mhq\M").await, before);
        assert_eq!(
            apple
                .db
                .count("vpp.assignments WHERE source = 'east'")
                .await,
            399
        );
        apple.ok(command).await;
    }
}

#[tokio::test]
async fn another_location_under_a_used_name_has_none_of_its_history_and_the_first_gets_it_back() {
    let (apple, serial) = with_history("").await;
    apple
        .db
        .rows("UPDATE vpp.daily_usage SET day = day - 5")
        .await;
    let past_days = "vpp.daily_usage WHERE day < current_date - 2";
    let switch_to = async |location| {
        apple.ok("reset --yes hq").await;
        apple.write("hq.vpptoken", token(location, 300));
        apple.ok("sync").await;
    };

    switch_to("2002").await;
    assert_eq!(
        tables_with(&apple.db, &serial).await,
        ["mirror.former_history"]
    );
    assert_eq!(apple.db.count(past_days).await, 0);

    switch_to(LOCATION).await;
    let history = "SELECT serial_number FROM vpp.assignment_history";
    assert_eq!(apple.db.rows(history).await, [serial]);
    assert_eq!(apple.db.count(past_days).await, SMALL.assets);
}

#[tokio::test]
async fn the_same_location_keeps_its_history_after_a_reset() {
    let (apple, _) = with_history("").await;
    apple.ok("reset --yes hq").await;
    apple.ok("sync").await;
    assert_eq!(apple.db.count("vpp.assignment_history").await, 1);
}

#[tokio::test]
async fn the_status_page_shows_no_change_of_an_inventory_from_before_its_reset() {
    let school = KnownSchool::new(3).await;
    school.ok("sync").await;
    school.list([fleet_host(0, 0), fleet_host(1, 0)]);
    school.ok("sync --full").await;
    let daemon = school.console().await;
    assert!(daemon.get("/?source=mdm").await.contains("Cart 2"));
    school.ok("reset --yes mdm").await;
    school.ok("sync mdm").await;
    assert!(!daemon.get("/?source=mdm").await.contains("Cart 2"));
}
