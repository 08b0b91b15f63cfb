//! Views, history and exports.

use crate::support::*;

#[tokio::test]
async fn usage_keeps_device_and_user_seats_apart_and_shows_no_total_for_unlimited_assets() {
    let apple = Apple::new(Size { users: 15, ..SMALL }, "").await;
    let first = apple.upstream().assets()[0].clone();
    apple.upstream().edit_assets()[0] = Asset {
        total_count: 42,
        available_count: 2,
        ..first
    };
    apple.ok("sync").await;
    let usage = async |id: &str, columns: &str| {
        apple
            .db
            .row(&format!(
                "SELECT {columns} FROM vpp.license_usage WHERE adam_id = '{id}'"
            ))
            .await
    };
    assert_eq!(
        usage(
            FIRST_APP,
            "name, assigned_count, available_count, total_count, percent_used"
        )
        .await,
        "Alder Notes|40|2|42|95.2"
    );
    assert_eq!(
        usage("1000000005", "device_count, user_count").await,
        "25|15"
    );
    assert_eq!(
        usage(
            "1000000007",
            "unlimited, assigned_count, available_count, total_count"
        )
        .await,
        "t|40|-|-"
    );
    assert_eq!(
        apple
            .db
            .rows("SELECT adam_id FROM vpp.assets_running_low")
            .await,
        [FIRST_APP]
    );
    assert_eq!(
        apple
            .db
            .rows("SELECT name, assigned_expiring FROM vpp.expiring_subscriptions")
            .await,
        ["Alder Notes|1"]
    );
    assert_eq!(
        apple
            .db
            .count("vpp.device_apps WHERE name IS NOT NULL")
            .await,
        370
    );
}

#[tokio::test]
async fn joins_on_users_multiply_no_rows_and_only_the_wholly_retired_can_be_reclaimed() {
    let apple = Apple::new(Size { users: 10, ..SMALL }, "").await;
    let users: Vec<User> = apple.upstream().users().cloned().collect();
    for position in [0, 0, 7] {
        apple.upstream().add_user(User {
            status: "Retired",
            id_hash: Some("earlier".into()),
            ..users[position].clone()
        });
    }
    apple.ok("sync").await;
    assert_eq!(
        apple
            .db
            .count("vpp.user_apps WHERE status IS NOT NULL")
            .await,
        20
    );
    assert_eq!(
        apple
            .db
            .rows("SELECT email FROM vpp.retired_user_licenses")
            .await,
        ["user7@example.org"; 2]
    );
}

#[tokio::test]
async fn changes_are_logged_after_the_baseline_and_each_commit_is_announced() {
    let apple = Apple::synced(SMALL, "").await;
    assert_eq!(apple.db.count("mirror.changes").await, 0);
    let mut listener = sqlx::postgres::PgListener::connect(&apple.db.url)
        .await
        .unwrap();
    listener.listen("pagemirror_changes").await.unwrap();
    let gone = apple.upstream().revoke(0).serial_number.unwrap();
    let new = apple
        .upstream()
        .assign_new_device("1000000002", 0)
        .serial_number
        .unwrap();
    apple.ok("sync").await;
    let sql = "SELECT endpoint, op, key ->> 'adam_id', key ->> 'serial_number', old ->> 'assigned_count', new ->> 'assigned_count',
                      old IS NULL, new IS NULL FROM mirror.changes ORDER BY 1, 3";
    let expected = [
        "assets|update|1000000001|-|40|39|f|f",
        "assets|update|1000000002|-|40|41|f|f",
        &format!("assignments|delete|1000000001|{gone}|-|-|f|t"),
        &format!("assignments|insert|1000000002|{new}|-|-|t|f"),
    ];
    assert_eq!(apple.db.rows(sql).await, expected);
    for endpoint in ["assets", "assignments"] {
        let heard = tokio::time::timeout(PATIENCE, listener.recv())
            .await
            .unwrap()
            .unwrap();
        assert_eq!(
            serde_json::from_str::<Value>(heard.payload()).unwrap()["endpoint"],
            endpoint
        );
    }
}

#[tokio::test]
async fn a_change_is_never_visible_before_one_with_a_lower_id() {
    let apple = Apple::new(SMALL, "").await;
    apple.reconfigure(&apple_source("branch", &apple.simulator, ""));
    apple.ok("sync").await;
    // Stops hq's commit after it has taken its id.
    apple.db.rows(
        "CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
         CREATE TRIGGER stall AFTER INSERT ON mirror.changes FOR EACH ROW WHEN (NEW.source = 'hq') EXECUTE FUNCTION stall()",
    ).await;
    let mut lock = apple.db.pool.begin().await.unwrap();
    rows(&mut *lock, "SELECT pg_advisory_xact_lock(1)")
        .await
        .unwrap();
    apple.upstream().edit_user(0).email = None;
    let waiting = "(SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory')";
    let mut first = apple.spawn("sync hq/users");
    apple.db.until(&format!("{waiting} = 1")).await;
    let mut second = apple.spawn("sync branch/users");
    apple
        .db
        .until(&format!("{waiting} = 2 OR EXISTS (TABLE mirror.changes)"))
        .await;
    assert_eq!(apple.db.count("mirror.changes").await, 0);
    lock.rollback().await.unwrap();
    first.ended().await.exited(0);
    second.ended().await.exited(0);
    assert_eq!(
        apple
            .db
            .rows("SELECT source FROM mirror.changes ORDER BY id")
            .await,
        ["hq", "branch"]
    );
}

#[tokio::test]
async fn history_says_who_held_an_app_and_how_usage_went() {
    let apple = Apple::synced(SMALL, "").await;
    let holders = async |of: &str| {
        apple
            .db
            .rows(&format!("SELECT serial_number FROM {of} ORDER BY 1"))
            .await
    };
    let (mut held, mut revoked) = (Vec::new(), None);
    for _ in 0..3 {
        held.push(holders(&format!("vpp.assignments WHERE adam_id = '{FIRST_APP}'")).await);
        apple
            .db
            .rows(
                "UPDATE mirror.changes SET changed_at = changed_at - interval '1 day';
             UPDATE mirror.checkpoints SET history_from = history_from - interval '1 day';
             UPDATE vpp.daily_usage SET day = day - 1000; UPDATE vpp.daily_usage SET day = day + 999",
            )
            .await;
        // One device loses the app, gets it back and loses it again.
        match revoked.take() {
            None => revoked = Some(apple.upstream().revoke(0)),
            Some(record) => apple.upstream().assign(record, 0),
        }
        apple.upstream().assign_new_device(FIRST_APP, 9);
        apple.ok("sync").await;
    }
    for (days_ago, held) in [3, 2, 1].into_iter().zip(held) {
        assert_eq!(
            holders(&format!(
                "vpp.holders_on('{FIRST_APP}', current_date - {days_ago})"
            ))
            .await,
            held
        );
    }
    let too_early = rows(
        &apple.db.pool,
        &format!("SELECT vpp.holders_on('{FIRST_APP}', current_date - 9)"),
    )
    .await;
    assert!(
        too_early
            .unwrap_err()
            .to_string()
            .contains("does not reach back")
    );
    let trend = apple
        .db
        .rows(&format!(
            "SELECT assigned_count FROM vpp.daily_usage WHERE adam_id = '{FIRST_APP}' ORDER BY day"
        ))
        .await;
    assert_eq!(trend, ["40", "40", "42", "42"]);
}

#[tokio::test]
async fn an_export_keeps_formulas_as_text_in_csv_and_values_whole_in_json() {
    let apple = Apple::new(Size { assets: 5, ..SMALL }, "").await;
    let names = ["=1+1", "+1", " @SUM(A1)", "-2,\"x\"\ny", "Plain é"];
    apple
        .upstream()
        .app_names
        .values_mut()
        .zip(names)
        .for_each(|(name, new)| *name = new.to_owned());
    apple.upstream().edit_assets()[0].available_count = -3;
    apple.ok("sync").await;

    let csv = apple.ok("export license_usage").await.stdout;
    let records: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_reader(csv.as_bytes())
            .deserialize()
            .map(Result::unwrap)
            .collect();
    let cells = records
        .iter()
        .map(|record| record["name"].clone())
        .collect();
    assert_same(
        cells,
        ["'=1+1", "'+1", "' @SUM(A1)", "'-2,\"x\"\ny", "Plain é"]
            .map(String::from)
            .into(),
    );
    assert!(
        records
            .iter()
            .any(|record| record["available_count"] == "-3")
    );

    apple
        .ok("export vpp.license_usage --source hq -o usage.json")
        .await;
    let json: Vec<Value> =
        serde_json::from_slice(&std::fs::read(apple.path("usage.json")).unwrap()).unwrap();
    assert_same(
        json.iter()
            .map(|row| row["name"].as_str().unwrap().to_owned())
            .collect(),
        names.map(String::from).into(),
    );
    apple
        .run("export licence_usage")
        .await
        .exited(2)
        .says("Did you mean `vpp.license_usage`");
    apple.run("export pg_catalog.pg_authid").await.exited(2);
}

#[tokio::test]
async fn an_export_keeps_a_files_mode_and_writes_through_a_link_or_a_pipe() {
    use std::fs;
    use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
    let apple = Apple::synced(SMALL, "").await;
    let [file, link, pipe] = ["private.csv", "link.csv", "pipe"].map(|name| apple.path(name));
    fs::write(&file, "old").unwrap();
    fs::set_permissions(&file, fs::Permissions::from_mode(0o600)).unwrap();
    symlink(&file, &link).unwrap();
    apple.ok("export assets -o link.csv").await;
    let exported = fs::read_to_string(&file).unwrap();
    assert!(
        exported.contains(FIRST_APP) && link.is_symlink(),
        "{exported}"
    );
    assert_eq!(
        fs::metadata(&file).unwrap().permissions().mode() & 0o777,
        0o600
    );

    nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let reader = std::thread::spawn({
        let pipe = pipe.clone();
        move || fs::read_to_string(pipe).unwrap()
    });
    apple.ok("export assets -o pipe").await;
    assert!(fs::metadata(&pipe).unwrap().file_type().is_fifo());
    assert_eq!(reader.join().unwrap(), exported);
}

#[tokio::test]
async fn an_endpoint_that_nobody_syncs_any_more_turns_stale() {
    let apple = Apple::synced(SMALL, "delta_schedule = '5m'").await;
    assert_eq!(apple.state("users").await, "fresh");
    apple
        .db
        .rows("UPDATE mirror.endpoints SET due_at = due_at - interval '21 minutes'")
        .await;
    assert_eq!(apple.state("users").await, "stale");
}
