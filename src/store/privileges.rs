//! Checks that the role may do what a sync or a migration needs, before anything is changed.

use super::StoreError;
use sqlx::PgConnection;
use sqlx::migrate::Migration;
use std::collections::BTreeSet;

const CREATE_SCHEMA: &str = "CREATE SCHEMA IF NOT EXISTS ";

/// Returns the schemas that a migration creates.
pub fn schemas_of(migration: &Migration) -> impl Iterator<Item = &str> {
    migration
        .sql
        .as_str()
        .lines()
        .filter_map(|line| line.strip_prefix(CREATE_SCHEMA)?.strip_suffix(';'))
}

/// Removes the statements that create the `existing` schemas. Postgres requires the privilege to
/// create a schema even for `CREATE SCHEMA IF NOT EXISTS` of a schema that exists.
pub fn without_creating(sql: &str, existing: &BTreeSet<String>) -> String {
    existing.iter().fold(sql.to_owned(), |sql, schema| {
        sql.replace(&format!("{CREATE_SCHEMA}{schema};"), "")
    })
}

pub async fn existing_schemas(
    connection: &mut PgConnection,
) -> Result<BTreeSet<String>, StoreError> {
    Ok(sqlx::query_scalar("SELECT nspname::text FROM pg_namespace")
        .fetch_all(connection)
        .await?
        .into_iter()
        .collect())
}

/// Fails unless the role owns or can create each of `schemas`. The error has the statements that
/// would give the role what it lacks.
pub async fn require_for_migrating(
    connection: &mut PgConnection,
    schemas: &[&str],
) -> Result<(), StoreError> {
    let statements: Vec<String> = sqlx::query_scalar(
        "SELECT format(CASE WHEN n.oid IS NULL THEN 'CREATE SCHEMA %I AUTHORIZATION %I;'
                            ELSE 'ALTER SCHEMA %I OWNER TO %I;' END, name, current_user)
         FROM unnest($1::text[]) name LEFT JOIN pg_namespace n ON n.nspname = name
         WHERE NOT coalesce(pg_has_role(n.nspowner, 'USAGE'),
                            has_database_privilege(current_database(), 'CREATE'))",
    )
    .bind(schemas)
    .fetch_all(connection)
    .await?;
    if statements.is_empty() {
        Ok(())
    } else {
        Err(StoreError::MayNotMigrate(statements.join(" ")))
    }
}

pub async fn require_for_syncing(connection: &mut PgConnection) -> Result<(), StoreError> {
    let sql = "SELECT has_table_privilege('mirror.runs', 'INSERT')
                  AND has_table_privilege('mirror.sources', 'UPDATE')";
    let may_write: bool = sqlx::query_scalar(sql).fetch_one(connection).await?;
    if may_write {
        Ok(())
    } else {
        Err(StoreError::MayNotWrite)
    }
}
