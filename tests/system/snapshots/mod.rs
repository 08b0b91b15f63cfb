//! Generated SQL that is kept in files, so that people can read it.

use crate::support::*;
use std::path::Path;

/// `docs/schema.sql` has the wording of this major version of Postgres.
const SCHEMA_POSTGRES: &str = "15";

const SCHEMA_HEADER: &str = "\
-- The current definition of every table, view and function, as Postgres 15 gives it.
-- This file is for reading. pagemirror creates the schema from `migrations/`.
--
-- Do not edit it. To generate it again: UPDATE_SNAPSHOTS=1 tests/run snapshots
";

const COMMIT_HEADER: &str = "\
-- The statement that commits a delta of vpp.assignments, after a repair has listed one app.
-- `store/diff` and `store/commit` build it from the table's declaration.
-- $1 is the source, $2 is the id of the staged pages, and $3 has the scopes that are proved complete.
--
-- Do not edit it. To generate it again: UPDATE_SNAPSHOTS=1 tests/run snapshots
";

/// Returns the file's text. With `UPDATE_SNAPSHOTS` set, it first writes `current` there.
fn snapshot(file: &str, current: &str) -> String {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(file);
    if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
        std::fs::write(&path, current).unwrap();
    }
    std::fs::read_to_string(path).unwrap()
}

fn assert_up_to_date(file: &str, kept: &str, current: &str) {
    let first_difference = kept
        .lines()
        .zip(current.lines())
        .find(|(old, new)| old != new);
    assert!(
        kept == current,
        "{file} is out of date. Run `UPDATE_SNAPSHOTS=1 tests/run snapshots`, and read the diff.\n\
         The first lines that differ: {first_difference:?}"
    );
}

/// Returns the first line of each `CREATE` statement.
fn created_objects(schema: &str) -> String {
    let lines: Vec<&str> = schema
        .lines()
        .filter(|line| line.starts_with("CREATE "))
        .collect();
    lines.join("\n")
}

#[tokio::test]
async fn the_schema_file_shows_what_the_migrations_make() {
    let file = "docs/schema.sql";
    let site = Site::new("").await;
    site.ok("migrate").await;
    let statements = site.db.rows(include_str!("describe_schema.sql")).await;
    let current = format!("{SCHEMA_HEADER}\n{}\n", statements.join("\n\n"));

    let major = site
        .db
        .row("SELECT current_setting('server_version_num')::int / 10000")
        .await;
    if major == SCHEMA_POSTGRES {
        assert_up_to_date(file, &snapshot(file, &current), &current);
    } else {
        // Each major version words the bodies of views in its own way.
        eprintln!(
            "On Postgres {major}, only the names in {file} are compared. Generate it on {SCHEMA_POSTGRES}."
        );
        let kept = include_str!("../../../docs/schema.sql");
        assert_up_to_date(file, &created_objects(kept), &created_objects(&current));
    }
}

#[tokio::test]
async fn the_commit_file_shows_the_statement_that_postgres_receives() {
    let file = "tests/system/snapshots/commit_assignments.sql";
    let apple = Apple::synced(SMALL, "").await;
    apple
        .db
        .rows(
            "CREATE TABLE received (statement text);
             CREATE FUNCTION note_statement() RETURNS trigger LANGUAGE plpgsql AS
                 'BEGIN INSERT INTO public.received SELECT current_query(); RETURN NULL; END';
             CREATE TRIGGER note_statement AFTER DELETE ON vpp.assignments
                 EXECUTE FUNCTION note_statement()",
        )
        .await;
    apple.upstream().revoke(1);
    apple.ok("sync hq/assets").await;
    apple.ok("sync hq/assignments").await;

    let statement = apple.db.row("SELECT statement FROM received").await;
    let options = sqlformat::FormatOptions {
        dialect: sqlformat::Dialect::PostgreSql,
        max_inline_block: 80,
        max_inline_arguments: Some(80),
        max_inline_top_level: Some(80),
        ..Default::default()
    };
    let formatted = sqlformat::format(&statement, &sqlformat::QueryParams::None, &options);
    let current = format!("{COMMIT_HEADER}\n{formatted}\n");
    assert_up_to_date(file, &snapshot(file, &current), &current);
}
