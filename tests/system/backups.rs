//! `backup` and `restore`.

use crate::support::*;
use nix::sys::signal::Signal;
use sqlx::{Connection, PgConnection};
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tokio::process::Command;

const FORMATS: [&str; 3] = [
    include_str!("../formats/1.sql"),
    include_str!("../formats/2.sql"),
    include_str!("../formats/3.sql"),
];
const DASHBOARD_ROLE: &str = include_str!("../../deploy/dashboard-role.sql");
const FILE: &str = "out/mirror.dump";
const BACKUP: &str = "backup out/mirror.dump";
const RESTORE: &str = "restore out/mirror.dump";
const OUR_SCHEMAS: &str = "('mirror', 'vpp', 'fleetio', 'music', 'rest', 'inventory', 'business')";
const IS_WAITING: &str = "EXISTS (SELECT FROM pg_stat_activity
    WHERE datname = current_database() AND wait_event = 'relation')";

/// A mirror with some history, and an empty folder for backups.
async fn with_history() -> Apple {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().revoke(0);
    apple.upstream().edit_user(0).email = Some("a\t\\.\n\\.\né@example.org".into());
    apple.ok("sync").await;
    fs::create_dir(apple.path("out")).unwrap();
    apple
}

/// A mirror with its backup, and an empty database beside it.
async fn backed_up() -> (Apple, Database) {
    let apple = with_history().await;
    apple.ok(BACKUP).await;
    let target = Database::beside(&apple.db).await;
    (apple, target)
}

/// A database as an earlier release left it.
async fn of_format(dump: &str) -> Site {
    let site = Site::new("").await;
    site.db.rows(dump).await;
    fs::create_dir(site.path("out")).unwrap();
    site
}

async fn run_on(site: &Site, database: &Database, arguments: &str) -> Ran {
    site.run_with(arguments, "DATABASE_URL", &database.url)
        .await
}

/// A digest of each table in our schemas, and the value of each sequence. It leaves out the tables
/// and columns in which a migration records its own time.
async fn contents(database: &Database) -> Vec<String> {
    let sql = format!(
        "SELECT name, regexp_replace(query_to_xml(format(
                    $$SELECT count(*), md5(string_agg(line, '' ORDER BY line))
                      FROM %s t, concat(to_jsonb(t) - 'added_at' - 'failing_since'
                                                    - 'unsettled_since') line$$,
                    name), false, true, '')::text, '<[^>]*>|\\n', '', 'g')
         FROM pg_tables, format('%I.%I', schemaname, tablename) name
         WHERE schemaname IN {OUR_SCHEMAS} AND tablename !~ '^(_sqlx|pruning|staged_|own)'
         UNION ALL
         SELECT sequencename, last_value::text FROM pg_sequences WHERE schemaname IN {OUR_SCHEMAS}
         ORDER BY 1"
    );
    database.rows(&sql).await
}

async fn schemas(database: &Database) -> Vec<String> {
    let sql = "SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_)' ORDER BY 1";
    database.rows(sql).await
}

fn files_in_out(site: &Site) -> Vec<String> {
    let entries = fs::read_dir(site.path("out")).unwrap();
    entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect()
}

/// Returns the program that is beside the installed server, which may be reached through a link.
fn installed(program: &str) -> PathBuf {
    let server = installed_binaries(None).and_then(|bin| bin.join("postgres").canonicalize().ok());
    server.map_or(program.into(), |server| server.with_file_name(program))
}

/// Runs one of Postgres's own programs in the site's folder.
async fn postgres_program(site: &Site, program: &str, arguments: &[&str]) -> Ran {
    let mut command = Command::new(installed(program));
    command.args(arguments).current_dir(site.path(""));
    Process::spawn(&mut command).ended().await.exited(0)
}

/// Returns a session that keeps everyone else from reading `table`.
async fn lock(database: &Database, table: &str) -> PgConnection {
    let mut session = PgConnection::connect(&database.url).await.unwrap();
    let sql = format!("BEGIN; LOCK {table}");
    rows(&mut session, &sql).await.unwrap();
    session
}

/// Runs a command with the site's config and a private Postgres in `home`.
fn privately(site: &Site, home: &Path, arguments: &str) -> Command {
    let mut command = Site::bare_command(&site.path(""), arguments);
    command.env("HOME", home);
    command
}

async fn succeeds(mut command: Command) -> Ran {
    Process::spawn(&mut command).ended().await.exited(0)
}

#[tokio::test]
async fn a_restored_mirror_has_every_row_and_counter() {
    let (apple, target) = backed_up().await;
    run_on(&apple, &target, RESTORE).await.exited(0);
    assert!(target.count("mirror.changes").await > 0);
    assert_eq!(contents(&target).await, contents(&apple.db).await);
}

#[tokio::test]
async fn a_restored_mirror_carries_on_with_a_delta() {
    let (apple, target) = backed_up().await;
    run_on(&apple, &target, RESTORE).await.exited(0);
    let changes = target.count("mirror.changes").await;
    apple.upstream().revoke(1);
    run_on(&apple, &target, "sync")
        .await
        .exited(0)
        .says("delta");
    assert!(target.count("mirror.changes").await > changes);
    run_on(&apple, &target, "verify").await.exited(0);
}

#[tokio::test]
async fn the_private_postgres_is_backed_up_beside_its_daemon() {
    let apple = Apple::new(SMALL, "").await;
    let home = apple.path("home");
    succeeds(privately(&apple, &home, "sync")).await;
    let mut daemon = Daemon::spawn(&mut privately(&apple, &home, "run")).await;
    daemon.ready().await;

    succeeds(privately(&apple, &home, "backup mirror.dump")).await;
    daemon.ready().await;
    daemon.process.end_with(Signal::SIGTERM).await.exited(0);
    apple.ok("restore mirror.dump").await;
    apple.assert_exact().await;
}

#[tokio::test]
async fn a_stopped_private_postgres_is_backed_up_and_restored_into_a_new_one() {
    let apple = Apple::new(SMALL, "").await;
    let old = apple.path("old");
    let new = apple.path("new");
    succeeds(privately(&apple, &old, "sync")).await;
    succeeds(privately(&apple, &old, "backup mirror.dump")).await;
    succeeds(privately(&apple, &new, "restore mirror.dump")).await;
    succeeds(privately(&apple, &new, "verify")).await;
}

#[tokio::test]
async fn a_backup_connects_with_a_service_file_tls_and_several_hosts() {
    let apple = with_history().await;
    let certificate = Certificate::generate();
    let link = Link::postgres_tls(apple.db.peer(), &certificate).await;
    let (dead, _) = apple.db.link().await;
    dead.set_cut(true);
    apple.write("ca.pem", &certificate.pem);
    apple.write(
        ".pg_service.conf",
        format!(
            "[mirror]\nhost=localhost,localhost\nport={},{}\nsslrootcert=ca.pem\nuser={}\n",
            dead.port,
            link.port,
            apple.db.pool.connect_options().get_username()
        ),
    );
    apple.write(".pgpass", format!("*:*:*:*:{}", apple.db.password()));
    fs::set_permissions(apple.path(".pgpass"), fs::Permissions::from_mode(0o600)).unwrap();
    apple.write("database.url", "service=mirror sslmode=verify-full");
    apple.configure("[database]\nurl_file = 'database.url'");

    let mut command = Site::bare_command(&apple.path(""), BACKUP);
    command.env("PGDATABASE", apple.db.name());
    succeeds(command).await;
    apple.configure("");
    let target = Database::beside(&apple.db).await;
    run_on(&apple, &target, RESTORE).await.exited(0);
    assert_eq!(contents(&target).await, contents(&apple.db).await);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn no_command_line_has_the_password() {
    let apple = with_history().await;
    let (_link, url) = apple.db.link().await;
    let session = lock(&apple.db, "vpp.users").await;
    let mut backup = Process::spawn(apple.command(BACKUP).env("DATABASE_URL", url));
    apple.db.until(IS_WAITING).await;

    let is_child = |process: &Path| {
        let status = fs::read_to_string(process.join("status")).unwrap_or_default();
        status.contains(&format!("PPid:\t{}\n", backup.pid))
    };
    let mut processes = fs::read_dir("/proc").unwrap().flatten().map(|it| it.path());
    let child = processes.find(|process| is_child(process)).unwrap();
    let command_line = fs::read_to_string(child.join("cmdline")).unwrap();
    assert!(command_line.contains("pg_dump"), "{command_line}");
    assert!(!command_line.contains(&apple.db.password()));
    session.close().await.unwrap();
    backup.ended().await.exited(0);
}

#[tokio::test]
async fn the_file_is_private_even_if_it_replaces_a_public_one() {
    let apple = with_history().await;
    apple.write(FILE, "earlier");
    apple.ok(BACKUP).await;
    let mode = fs::metadata(apple.path(FILE)).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    assert!(fs::read(apple.path(FILE)).unwrap().starts_with(b"PGDMP"));
    assert_eq!(files_in_out(&apple), ["mirror.dump"]);
}

#[tokio::test]
async fn a_signal_leaves_the_earlier_backup_and_no_other_file() {
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let site = of_format(FORMATS[2]).await;
        site.write(FILE, "earlier");
        let _session = lock(&site.db, "vpp.users").await;
        let mut backup = site.spawn(BACKUP);
        site.db.until(IS_WAITING).await;
        assert_ne!(backup.end_with(signal).await.code, Some(0));
        assert_eq!(fs::read(site.path(FILE)).unwrap(), b"earlier");
        assert_eq!(files_in_out(&site), ["mirror.dump"]);
    }
}

#[tokio::test]
async fn a_lost_connection_leaves_the_earlier_backup_and_no_other_file() {
    let site = of_format(FORMATS[2]).await;
    site.write(FILE, "earlier");
    let _session = lock(&site.db, "vpp.users").await;
    let mut backup = site.spawn(BACKUP);
    site.db.until(IS_WAITING).await;
    let end_session = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                       WHERE datname = current_database() AND wait_event = 'relation'";
    site.db.rows(end_session).await;
    backup.ended().await.exited(1).says("pg_dump failed");
    assert_eq!(fs::read(site.path(FILE)).unwrap(), b"earlier");
    assert_eq!(files_in_out(&site), ["mirror.dump"]);
}

#[tokio::test]
async fn an_archive_that_cannot_be_read_back_does_not_replace_the_earlier_one() {
    let site = of_format(FORMATS[2]).await;
    site.write(FILE, "earlier");
    let major = "SELECT current_setting('server_version_num')::int / 10000";
    let major = site.db.row(major).await;
    let scripts = [
        ("bin/pg_dump", format!("echo {major}")),
        (
            "bin/pg_restore",
            format!("exec '{}' \"$@\"", installed("pg_restore").display()),
        ),
    ];
    for (name, script) in scripts {
        site.write(name, format!("#!/bin/sh\n{script}\n"));
        fs::set_permissions(site.path(name), fs::Permissions::from_mode(0o700)).unwrap();
    }

    let path = format!("{}:{}", site.path("bin").display(), env!("PATH"));
    let ran = site.run_with(BACKUP, "PATH", &path).await;
    ran.exited(1)
        .says("damaged")
        .says("input file is too short");
    assert_eq!(fs::read(site.path(FILE)).unwrap(), b"earlier");
}

#[tokio::test]
async fn a_database_without_our_tables_is_not_backed_up() {
    let site = Site::new("").await;
    site.write(FILE, "earlier");
    site.run(BACKUP).await.exited(1).says("nothing to back up");
    assert_eq!(fs::read(site.path(FILE)).unwrap(), b"earlier");
}

#[tokio::test]
async fn a_backup_has_only_our_schemas_and_no_staged_rows() {
    let apple = with_history().await;
    let others = "CREATE TABLE public.payroll (); CREATE SCHEMA mirror_customer;
                  CREATE VIEW mirror_customer.users AS TABLE vpp.users";
    apple.db.rows(others).await;
    apple.ok(BACKUP).await;
    let listed = postgres_program(&apple, "pg_restore", &["--list", FILE]).await;
    for absent in ["payroll", "mirror_customer", "TABLE DATA mirror staged_"] {
        assert!(!listed.stdout.contains(absent), "{absent}");
    }
    listed.says("TABLE DATA mirror _sqlx_migrations");
}

#[tokio::test]
async fn a_role_that_only_owns_our_schemas_can_restore_and_back_up() {
    let (apple, target) = backed_up().await;
    let (role, url) = target.add_role().await;
    for schema in schemas(&apple.db).await.iter().filter(|it| *it != "public") {
        let create = format!("CREATE SCHEMA {schema} AUTHORIZATION {role}");
        target.rows(&create).await;
    }
    let unreadable = r#"CREATE TABLE vpp."own Secrets*" (id serial)"#;
    target.rows(unreadable).await;
    for arguments in [RESTORE, BACKUP] {
        let ran = apple.run_with(arguments, "DATABASE_URL", &url).await;
        ran.exited(0);
    }
}

#[tokio::test]
async fn a_users_views_and_tables_survive_a_restore() {
    let (apple, target) = backed_up().await;
    run_on(&apple, &target, "migrate").await.exited(0);
    let own = "CREATE VIEW public.own AS TABLE vpp.assignments;
               CREATE VIEW vpp.own AS TABLE vpp.license_usage;
               CREATE TABLE mirror.own AS SELECT 1";
    target.rows(own).await;
    run_on(&apple, &target, RESTORE).await.exited(0);
    assert_eq!(contents(&target).await, contents(&apple.db).await);
    assert_eq!(target.count("public.own").await, SMALL.assignments - 1);
    assert!(target.count("vpp.own").await > 0);
    assert_eq!(target.count("mirror.own").await, 1);
}

#[tokio::test]
async fn a_users_own_objects_in_the_backup_are_named_and_do_not_break_it() {
    let apple = with_history().await;
    let own = r#"CREATE TABLE public.prices (adam_id text);
                 CREATE VIEW vpp.priced AS SELECT * FROM vpp.assets JOIN prices USING (adam_id);
                 GRANT SELECT ON vpp.priced TO PUBLIC;
                 CREATE TABLE vpp."users old" AS SELECT 1"#;
    apple.db.rows(own).await;
    apple.ok(BACKUP).await;
    let target = Database::beside(&apple.db).await;
    let ran = run_on(&apple, &target, RESTORE).await.exited(0);
    ran.says("vpp.priced").says("vpp.users old");
}

#[tokio::test]
async fn a_backup_of_each_older_format_is_restored_and_migrated() {
    for dump in FORMATS {
        let site = of_format(dump).await;
        site.ok(BACKUP).await;
        let target = Database::beside(&site.db).await;
        run_on(&site, &target, RESTORE).await.exited(0);
        let migrated = run_on(&site, &target, "migrate").await;
        migrated.says("up to date");
        site.ok("migrate").await.says("Migrations applied");
        assert_eq!(contents(&target).await, contents(&site.db).await);
    }
}

#[tokio::test]
async fn an_older_backup_fills_newer_empty_tables_under_a_users_view() {
    for dump in FORMATS {
        let site = of_format(dump).await;
        site.ok(BACKUP).await;
        site.ok("migrate").await;
        let target = Database::beside(&site.db).await;
        run_on(&site, &target, "migrate").await.exited(0);
        let own = "CREATE VIEW vpp.own AS TABLE vpp.assignments;
                   CREATE VIEW public.own AS TABLE business.warranties";
        target.rows(own).await;

        run_on(&site, &target, RESTORE).await.exited(0);
        assert_eq!(contents(&target).await, contents(&site.db).await);
        assert_eq!(schemas(&target).await, schemas(&site.db).await);
        assert!(target.count("vpp.own").await > 0);
        target.count("public.own").await;
    }
}

#[tokio::test]
async fn a_pg_dump_of_the_whole_database_is_restored() {
    let site = of_format(FORMATS[1]).await;
    site.db.rows("CREATE TABLE public.other AS SELECT 1").await;
    let staged = "--exclude-table-data=mirror.staged_*";
    let arguments = ["--format=custom", staged, "--file", FILE, &site.db.url];
    postgres_program(&site, "pg_dump", &arguments).await;
    let target = Database::beside(&site.db).await;
    let ran = run_on(&site, &target, RESTORE).await;
    ran.exited(0).says("public.other");
    site.ok("migrate").await;
    assert_eq!(contents(&target).await, contents(&site.db).await);
}

#[tokio::test]
async fn a_backup_of_a_newer_release_is_refused() {
    let site = of_format(FORMATS[2]).await;
    let newer = "INSERT INTO mirror._sqlx_migrations VALUES (9999, '', now(), true, '', 0)";
    site.db.rows(newer).await;
    postgres_program(&site, "pg_dump", &["-Fc", "--file", FILE, &site.db.url]).await;
    let target = Database::beside(&site.db).await;
    let ran = run_on(&site, &target, RESTORE).await;
    ran.exited(1).says("9999").says("Upgrade pagemirror");
    assert_eq!(schemas(&target).await, ["public"]);
}

#[tokio::test]
async fn a_truncated_file_is_refused() {
    let (apple, target) = backed_up().await;
    let whole = fs::read(apple.path(FILE)).unwrap();
    for length in [1000, whole.len() - 20] {
        apple.write(FILE, &whole[..length]);
        let ran = run_on(&apple, &target, RESTORE).await;
        ran.exited(1).says("cut short");
        assert_eq!(schemas(&target).await, ["public"]);
    }
}

#[tokio::test]
async fn a_file_that_is_no_archive_is_refused() {
    let site = Site::new("").await;
    for text in ["", FORMATS[0]] {
        site.write(FILE, text);
        let ran = site.run(RESTORE).await;
        ran.exited(1).says("not a pg_dump archive");
    }
}

#[tokio::test]
async fn an_archive_of_another_database_is_refused() {
    let site = of_format("CREATE TABLE other AS SELECT 1 a, 2 b").await;
    postgres_program(&site, "pg_dump", &["-Fc", "--file", FILE, &site.db.url]).await;
    site.run(RESTORE).await.exited(1).says("no pagemirror data");
}

#[tokio::test]
async fn a_database_with_rows_is_refused() {
    let (apple, _target) = backed_up().await;
    let before = contents(&apple.db).await;
    apple.run(RESTORE).await.exited(1).says("already has rows");
    assert_eq!(contents(&apple.db).await, before);
}

#[tokio::test]
async fn a_running_daemon_is_refused() {
    let (apple, _target) = backed_up().await;
    let _daemon = apple.daemon().await;
    let ran = apple.run(RESTORE).await;
    ran.exited(1).says("Stop every daemon");
}

#[tokio::test]
async fn a_failure_midway_leaves_the_tables_empty() {
    let (apple, target) = backed_up().await;
    run_on(&apple, &target, "migrate").await.exited(0);
    let reject = "ALTER TABLE vpp.users ADD CONSTRAINT no_users CHECK (false)";
    target.rows(reject).await;
    let before = contents(&target).await;
    let ran = run_on(&apple, &target, RESTORE).await;
    ran.exited(1).says("no_users");
    assert_eq!(contents(&target).await, before);
}

#[tokio::test]
async fn a_restore_that_is_killed_at_its_last_step_changes_nothing() {
    let site = of_format(FORMATS[0]).await;
    site.ok(BACKUP).await;
    let target = Database::beside(&site.db).await;
    run_on(&site, &target, "migrate").await.exited(0);
    let gate = "CREATE TABLE public.gate ();
                CREATE FUNCTION public.pass() RETURNS trigger LANGUAGE plpgsql
                AS 'BEGIN PERFORM FROM public.gate; RETURN NULL; END';
                CREATE CONSTRAINT TRIGGER pass AFTER INSERT ON vpp.users
                FOR EACH ROW EXECUTE FUNCTION public.pass()";
    target.rows(gate).await;
    let contents_before = contents(&target).await;
    let schemas_before = schemas(&target).await;

    let session = lock(&target, "public.gate").await;
    let mut restore = Process::spawn(site.command(RESTORE).env("DATABASE_URL", &target.url));
    target.until(IS_WAITING).await;
    restore.end_with(Signal::SIGKILL).await;
    session.close().await.unwrap();
    assert_eq!(contents(&target).await, contents_before);
    assert_eq!(schemas(&target).await, schemas_before);
    run_on(&site, &target, RESTORE).await.exited(0);
}

/// Restores a backup of format 1 that `pagemirror_reader` could read, and checks that the role can
/// read everything now and later. Roles belong to a whole server, so this has its own.
async fn assert_reader_survives(commands: &[&str]) {
    let site = Site::new("").await;
    fs::create_dir(site.path("out")).unwrap();
    let server = PrivatePostgres::start(&site.path("own")).unwrap();
    let mut old = PgConnection::connect(&server.url()).await.unwrap();
    let older_role = DASHBOARD_ROLE.replace(", rest, inventory, business", "");
    for sql in [FORMATS[0], &older_role, "CREATE DATABASE new"] {
        rows(&mut old, sql).await.unwrap();
    }
    let ran = site.run_with(BACKUP, "DATABASE_URL", &server.url()).await;
    ran.exited(0);

    let url = server.url().replace("///postgres?", "///new?");
    for command in commands {
        site.run_with(command, "DATABASE_URL", &url).await.exited(0);
    }
    let mut new = PgConnection::connect(&url).await.unwrap();
    let read = "CREATE TABLE vpp.future (); CREATE TABLE business.future ();
                SET ROLE pagemirror_reader;
                TABLE vpp.future; TABLE business.future; TABLE mirror.freshness;
                TABLE vpp.reclaimable_licenses; TABLE business.warranties; TABLE mirror.changes";
    rows(&mut new, read).await.unwrap();
    assert!(rows(&mut new, "DELETE FROM vpp.users").await.is_err());
}

#[tokio::test]
async fn the_dashboard_role_reads_a_restored_mirror() {
    assert_reader_survives(&[RESTORE]).await;
}

#[tokio::test]
async fn the_dashboard_role_reads_a_mirror_that_was_migrated_before_the_restore() {
    assert_reader_survives(&["migrate", RESTORE]).await;
}

#[tokio::test]
async fn a_role_that_the_target_lacks_is_named_and_other_grants_stay() {
    let apple = with_history().await;
    let (role, _) = apple.db.add_role().await;
    let script = DASHBOARD_ROLE.replace("pagemirror_reader", &role);
    apple.db.rows(&script).await;
    apple.db.rows("GRANT SELECT ON vpp.apps TO PUBLIC").await;
    apple.ok(BACKUP).await;
    let drop_role = format!("DROP OWNED BY {role}; DROP ROLE {role}");
    apple.db.rows(&drop_role).await;

    let target = Database::beside(&apple.db).await;
    run_on(&apple, &target, RESTORE).await.exited(0).says(&role);
    let may_read = "SELECT has_table_privilege('public', 'vpp.apps', 'SELECT')";
    assert_eq!(target.row(may_read).await, "t");
}
