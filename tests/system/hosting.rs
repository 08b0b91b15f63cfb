//! Guarantee 5 on Postgres as people have it: restored, switched over, pooled, published and shared.

use crate::support::*;
use nix::sys::signal::Signal;
use reqwest::Method;
use std::process::{Command, Stdio};

const OURS: &str =
    "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pagemirror'";

async fn a_new_licence_arrives(apple: &Apple) {
    let serial = apple
        .upstream()
        .assign_new_device(FIRST_APP, 0)
        .serial_number
        .unwrap();
    apple
        .db
        .until(&format!(
            "count(*) = 1 FROM vpp.assignments WHERE serial_number = '{serial}'"
        ))
        .await;
}

fn run(program: &str, arguments: &[&str]) {
    let beside_server = installed_binaries(None)
        .map(|folder| folder.join(program))
        .filter(|path| path.exists());
    let output = Command::new(beside_server.unwrap_or(program.into()))
        .args(arguments)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{program}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
}

#[tokio::test]
async fn times_from_a_clock_that_was_ahead_are_not_believed() {
    let apple = Apple::synced(SMALL, "delta_schedule = '1s'").await;
    let times = [
        "last_attempt_at",
        "last_full_attempt_at",
        "last_success_at",
        "last_full_success_at",
        "due_at",
    ];
    let ahead = times
        .map(|time| format!("{time} = {time} + '9 hours'"))
        .join(", ");
    apple
        .db
        .rows(&format!("UPDATE mirror.endpoints SET {ahead}"))
        .await;
    assert_eq!(apple.state("assignments").await, "stale");
    let _daemon = apple.daemon().await;
    a_new_licence_arrives(&apple).await;
    apple
        .db
        .until("bool_and(state = 'fresh' AND due_at < now() + '1 minute') FROM mirror.freshness")
        .await;
}

#[tokio::test]
async fn a_pause_stored_by_such_a_clock_holds_but_within_its_cap() {
    let apple = Apple::synced(SMALL, "").await;
    apple
        .db
        .rows("UPDATE mirror.sources SET paused_until = now() + '1 year'")
        .await;
    apple.run("sync").await.exited(1).says("paused");
    assert_eq!(
        apple
            .db
            .row(
                "SELECT paused_until - now() BETWEEN '5 hours' AND '6.1 hours' FROM mirror.sources"
            )
            .await,
        "t"
    );
}

#[tokio::test]
async fn the_manuals_backups_restore_and_rows_that_are_missing_are_read_again() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().revoke(0);
    apple.ok("sync").await;
    let dump = apple.path("mirror.dump").display().to_string();
    for (left_out, mode) in [("mirror.staged_*", "delta"), ("vpp.assignments", "full")] {
        run(
            "pg_dump",
            &[
                "--format=custom",
                &format!("--exclude-table-data={left_out}"),
                "--file",
                &dump,
                &apple.db.url,
            ],
        );
        let restored = Database::beside(&apple.db).await;
        run(
            "pg_restore",
            &[
                "--no-owner",
                "--single-transaction",
                "--dbname",
                &restored.url,
                &dump,
            ],
        );
        apple
            .run_with("sync", "DATABASE_URL", &restored.url)
            .await
            .exited(0);
        assert_eq!(
            restored.row("SELECT mode FROM mirror.runs WHERE endpoint = 'assignments' ORDER BY id DESC LIMIT 1").await,
            mode
        );
        assert_eq!(restored.count("vpp.assignments").await, 399);
        assert_eq!(
            restored
                .count("mirror.changes WHERE endpoint = 'assignments'")
                .await,
            1
        );
    }
    for damage in [
        "DELETE FROM vpp.assignments; DELETE FROM vpp.apps; DELETE FROM vpp.users",
        "CREATE TABLE some_rows AS SELECT * FROM vpp.assignments LIMIT 99; TRUNCATE vpp.assignments;
         INSERT INTO vpp.assignments TABLE some_rows",
    ] {
        apple.db.rows(damage).await;
        apple.ok("sync").await.says("as after a restore");
        apple.assert_exact().await;
        assert_eq!(apple.db.count("vpp.apps").await, 10);
    }
}

#[tokio::test]
async fn connections_to_a_standby_are_dropped_and_the_daemon_is_not_ready_meanwhile() {
    let apple = Apple::synced(SMALL, "delta_schedule = '1s'").await;
    let daemon = apple.daemon().await;
    let set = |value| {
        format!(
            "ALTER DATABASE {} SET default_transaction_read_only = {value}",
            apple.db.name()
        )
    };
    let mut own = apple.db.pool.acquire().await.unwrap();
    rows(&mut *own, &set("on")).await.unwrap();
    rows(
        &mut *own,
        &format!("SELECT pg_terminate_backend(pid) {OURS}"),
    )
    .await
    .unwrap();
    for _ in 0..2 {
        until(async || daemon.status(Method::GET, "/readyz").await == 503).await;
    }
    rows(&mut *own, &set("off")).await.unwrap();
    a_new_licence_arrives(&apple).await;
    daemon.ready().await;
}

#[tokio::test]
async fn connections_that_go_silent_are_replaced() {
    let apple = Apple::synced(SMALL, "delta_schedule = '200ms'").await;
    let (link, url) = apple.db.link().await;
    let daemon = Daemon::spawn(apple.command("run").env("DATABASE_URL", &url)).await;
    a_new_licence_arrives(&apple).await;
    link.silence();
    a_new_licence_arrives(&apple).await;
    daemon.ready().await;
}

#[tokio::test]
async fn a_reload_gives_new_connections_the_new_credentials() {
    let apple = Apple::synced(SMALL, "").await;
    let (role, url) = apple.db.add_role().await;
    apple
        .db
        .rows(&format!(
            "GRANT {} TO {role}",
            apple.db.pool.connect_options().get_username()
        ))
        .await;
    apple.write("database.url", &apple.db.url);
    apple.reconfigure("delta_schedule = '1s'\n[database]\nurl_file = 'database.url'");
    let daemon = apple.daemon().await;
    apple.write("database.url", url);
    daemon.process.signal(Signal::SIGHUP);
    daemon.process.logs("reloaded").await;
    apple
        .db
        .rows(&format!("SELECT pg_terminate_backend(pid) {OURS}"))
        .await;
    a_new_licence_arrives(&apple).await;
    apple
        .db
        .until(&format!("bool_and(usename = '{role}') {OURS}"))
        .await;
}

#[tokio::test]
async fn a_publication_of_all_tables_reaches_a_subscriber() {
    let apple = Apple::new(SMALL, "").await;
    let server = PrivatePostgres::start(&apple.path("published")).unwrap();
    let pool = sqlx::PgPool::connect_lazy(&server.url()).unwrap();
    rows(&pool, "ALTER SYSTEM SET wal_level = logical")
        .await
        .unwrap();
    pool.close().await;
    drop(server);
    until(async || {
        !apple
            .path("published/postgres/server/data/postmaster.pid")
            .exists()
    })
    .await;
    let server = PrivatePostgres::start(&apple.path("published")).unwrap();
    let (url, copy_url) = (
        server.url(),
        server.url().replacen("///postgres", "///copy", 1),
    );
    let (pool, copy) = (
        sqlx::PgPool::connect_lazy(&url).unwrap(),
        sqlx::PgPool::connect_lazy(&copy_url).unwrap(),
    );
    let slot = "SELECT pg_create_logical_replication_slot('copy', 'pgoutput')";
    for sql in [
        "CREATE DATABASE copy",
        "CREATE PUBLICATION everything FOR ALL TABLES",
    ] {
        rows(&pool, sql).await.unwrap();
    }
    for url in [&url, &copy_url] {
        apple
            .run_with("migrate", "DATABASE_URL", url)
            .await
            .exited(0);
    }
    rows(&pool, slot).await.unwrap();
    // The server's own account cannot enter the folder above its socket.
    let link = Link::plain(Peer::Unix(
        server
            .connect_options()
            .get_socket()
            .unwrap()
            .join(".s.PGSQL.5432"),
    ))
    .await;
    let subscribe = format!(
        "CREATE SUBSCRIPTION copy CONNECTION 'host=127.0.0.1 port={} user=pagemirror dbname=postgres'
         PUBLICATION everything WITH (create_slot = false, copy_data = false)",
        link.port
    );
    rows(&copy, &subscribe).await.unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..2 {
        apple.run_with("sync", "DATABASE_URL", &url).await.exited(0);
        (0..40).for_each(|_| apple.upstream().churn(&mut random));
        apple.upstream().edit_subscriptions()[0].status = "PAUSED";
    }
    for table in [
        "assignments",
        "assets",
        "users",
        "subscriptions",
        "daily_usage",
    ] {
        let all = format!("SELECT t::text FROM vpp.{table} t ORDER BY 1");
        until(async || rows(&copy, &all).await.unwrap() == rows(&pool, &all).await.unwrap()).await;
    }
}

#[tokio::test]
async fn a_command_does_not_redefine_what_a_running_daemon_does() {
    let apple = Apple::new(
        SMALL,
        "delta_schedule = '1h'\nendpoints.apps.enabled = false",
    )
    .await;
    let mut daemon = apple.daemon().await;
    apple.idle().await;
    let shown = "SELECT endpoint, due_at < now() + '2 hours' FROM mirror.freshness WHERE endpoint IN ('apps', 'assets', 'users') ORDER BY 1";
    apple.reconfigure("endpoints.users.enabled = false");
    apple.ok("sync").await;
    assert_eq!(apple.db.rows(shown).await, ["assets|t", "users|t"]);
    apple.ok("reset --yes hq").await;
    assert_eq!(
        apple
            .db
            .count("mirror.freshness WHERE endpoint IN ('apps', 'users')")
            .await,
        1
    );
    assert_eq!(apple.state("users").await, "never_synced");
    daemon.process.end_with(Signal::SIGTERM).await;
    apple.db.until(&format!("count(*) = 0 {OURS}")).await;
    apple.ok("sync").await;
    assert_eq!(apple.db.rows(shown).await, ["apps|f", "assets|f"]);
}

#[tokio::test]
#[ignore = "needs PgBouncer, which tests/run installs"]
async fn pgbouncer_works_with_a_pool_of_three_and_one_that_is_too_small_is_named() {
    let apple = Apple::new(LARGE, "").await;
    let (link, _) = apple.db.link().await;
    let (folder, user) = (
        tempfile::tempdir().unwrap(),
        apple.db.pool.connect_options().get_username().to_owned(),
    );
    std::fs::set_permissions(
        folder.path(),
        std::os::unix::fs::PermissionsExt::from_mode(0o755),
    )
    .unwrap();
    for (size, code) in [(3, 0), (1, 1)] {
        let port = std::net::TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port();
        let config = format!(
            "[databases]\n* = host=127.0.0.1 port={} user={user} password={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = session\ndefault_pool_size = {size}\n{}",
            link.port,
            apple.db.password(),
            if nix::unistd::geteuid().is_root() {
                "user = nobody"
            } else {
                ""
            }
        );
        std::fs::write(folder.path().join("pgbouncer.ini"), config).unwrap();
        let mut command = tokio::process::Command::new("pgbouncer");
        command
            .env("PATH", format!("{}:/usr/sbin", env!("PATH")))
            .arg(folder.path().join("pgbouncer.ini"));
        let _pgbouncer = command
            .stderr(Stdio::null())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        until(async || {
            tokio::net::TcpStream::connect(("127.0.0.1", port))
                .await
                .is_ok()
        })
        .await;
        let ran = apple
            .run_with("sync", "DATABASE_URL", &apple.db.url_at(port))
            .await
            .exited(code);
        assert!(
            code == 0 || ran.text().contains("PgBouncer"),
            "{}",
            ran.text()
        );
    }
    apple.assert_exact().await;
}

#[tokio::test]
async fn check_and_sync_agree_on_what_the_role_may_do() {
    let apple = Apple::new(SMALL, "").await;
    let (role, url) = apple.db.add_role().await;
    let mut needed = String::new();
    for command in ["check", "sync"] {
        needed = apple
            .run_with(command, "DATABASE_URL", &url)
            .await
            .exited(1)
            .says("CREATE SCHEMA vpp")
            .text();
    }
    assert_eq!(
        apple
            .db
            .count("pg_namespace WHERE nspname = 'mirror'")
            .await,
        0
    );
    apple.db.rows(needed.split_once("run: ").unwrap().1).await;
    for command in ["check", "sync", "check"] {
        apple
            .run_with(command, "DATABASE_URL", &url)
            .await
            .exited(0);
    }
    apple
        .db
        .rows(&format!("REVOKE INSERT ON mirror.runs FROM {role}"))
        .await;
    for (command, code) in [
        ("check", 1),
        ("sync", 1),
        ("status", 0),
        ("export assets", 0),
    ] {
        apple
            .run_with(command, "DATABASE_URL", &url)
            .await
            .exited(code);
    }
}

#[tokio::test]
async fn retention_covers_a_dropped_source_in_batches_and_spares_another_deployments() {
    let apple = Apple::new(SMALL, "").await;
    apple.reconfigure(
        &(apple_source("gone", &apple.simulator, "")
            + &apple_source("theirs", &apple.simulator, "")),
    );
    apple.ok("sync").await;
    apple.reconfigure("");
    apple.ok("reset --yes gone").await;
    let old = "INSERT INTO mirror.changes (source, endpoint, op, key, changed_at)
               SELECT source, 'users', 'delete', '{}', now() - interval '500 days' FROM mirror.sources,
                      generate_series(1, CASE source WHEN 'hq' THEN 300000 ELSE 3 END);
               UPDATE vpp.daily_usage SET day = day - 2000; UPDATE mirror.runs SET started_at = now() - interval '20 days'";
    apple.db.rows(old).await;
    let url = format!(
        "{}{}options=-c%20statement_timeout%3D150",
        apple.db.url,
        if apple.db.url.contains('?') { "&" } else { "?" }
    );
    let _daemon = Daemon::spawn(apple.command("run").env("DATABASE_URL", url)).await;
    for table in [
        "mirror.changes",
        "mirror.runs WHERE started_at < current_date - 9",
        "vpp.daily_usage WHERE day < current_date - 9",
    ] {
        apple
            .db
            .until(&format!(
                "array_agg(DISTINCT source) = '{{theirs}}' FROM {table}"
            ))
            .await;
    }
}

#[tokio::test]
async fn a_pruning_that_fails_is_soon_tried_again() {
    let apple = Apple::synced(SMALL, "").await;
    let refuse = "INSERT INTO mirror.changes (source, endpoint, op, key, changed_at)
                  VALUES ('hq', 'users', 'delete', '{}', now() - interval '500 days');
                  CREATE FUNCTION public.refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE query_canceled; END';
                  CREATE TRIGGER refuse BEFORE DELETE ON mirror.changes FOR EACH ROW EXECUTE FUNCTION public.refuse()";
    apple.db.rows(refuse).await;
    let daemon = apple.daemon().await;
    daemon.process.logs("could not prune").await;
    apple.db.rows("DROP TRIGGER refuse ON mirror.changes").await;
    apple
        .db
        .until("count(*) = 0 FROM mirror.changes WHERE changed_at < current_date - 400")
        .await;
}
