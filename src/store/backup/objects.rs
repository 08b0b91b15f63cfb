//! Which schemas, tables and sequences are pagemirror's own.

use crate::store::privileges::schemas_of;
use crate::store::schema::migrator;
use sqlx::PgConnection;

/// The table that records which migrations have been applied.
pub const MIGRATIONS_TABLE: &str = "mirror._sqlx_migrations";
/// A migration puts one row in this table, so that row does not count as data.
pub const PRUNING_TABLE: &str = "mirror.pruning";
/// The tables whose names start with this hold the pages of unfinished runs, which are read again.
pub const STAGING_PREFIX: &str = "mirror.staged_";

/// Returns the schemas that a backup takes: `mirror`, and those that the migrations create. A schema
/// that the daemon creates at run time is left out, because the daemon creates it again.
pub fn schemas() -> Vec<String> {
    let migrator = migrator();
    let created = migrator.iter().flat_map(schemas_of);
    let all = std::iter::once("mirror").chain(created);
    all.map(str::to_owned).collect()
}

/// Returns the names that follow any of `statements` in the migrations up to `version`. The catalog
/// cannot tell us this, because a user's own table may be in our schemas and have the same owner.
fn created_by(statements: &[&str], version: i64) -> Vec<String> {
    let name_in = |line: &str| {
        let rest = statements.iter().find_map(|it| line.strip_prefix(it))?;
        rest.split([' ', '(', ';']).next().map(str::to_owned)
    };
    migrator()
        .iter()
        .filter(|migration| migration.version <= version)
        .flat_map(|migration| migration.sql.as_str().lines().filter_map(name_in))
        .collect()
}

/// Returns the tables that hold data at this schema version, as `schema.table`.
pub fn tables(version: i64) -> Vec<String> {
    let mut tables = created_by(&["CREATE TABLE ", "CREATE UNLOGGED TABLE "], version);
    tables.retain(|table| !table.starts_with(STAGING_PREFIX));
    tables
}

/// Returns the sequences at this schema version, including those of identity columns.
pub async fn sequences(connection: &mut PgConnection, version: i64) -> sqlx::Result<Vec<String>> {
    let mut sequences: Vec<String> = sqlx::query_scalar(
        "SELECT pg_get_serial_sequence(name, attname)
         FROM unnest($1::text[]) name JOIN pg_attribute ON attrelid = name::regclass
         WHERE attidentity <> '' AND NOT attisdropped",
    )
    .bind(tables(version))
    .fetch_all(connection)
    .await?;
    sequences.extend(created_by(&["CREATE SEQUENCE "], version));
    Ok(sequences)
}

/// Returns the schema version that this release migrates to.
pub fn latest_version() -> i64 {
    migrator().iter().map(|it| it.version).max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    /// Returns the names that the generated description of the schema creates with `statement`.
    fn described(statement: &str) -> BTreeSet<String> {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/schema.sql");
        let schema = std::fs::read_to_string(path).expect("the description is readable");
        schema
            .lines()
            .filter_map(|line| line.strip_prefix(statement)?.split([' ', ';']).next())
            .filter(|name| !name.starts_with(STAGING_PREFIX))
            .map(str::to_owned)
            .collect()
    }

    #[test]
    fn no_schema_of_the_migrations_is_forgotten() {
        assert_eq!(described("CREATE SCHEMA "), BTreeSet::from_iter(schemas()));
    }

    #[test]
    fn no_table_of_the_migrations_is_forgotten() {
        let found = BTreeSet::from_iter(tables(latest_version()));
        assert_eq!(described("CREATE TABLE "), found);
    }
}
