//! Whether the role may do what a sync needs, found out before anything is changed.

use super::StoreError;
use sqlx::PgConnection;
use sqlx::migrate::Migration;
use std::collections::BTreeSet;

const CREATE_SCHEMA: &str = "CREATE SCHEMA IF NOT EXISTS ";

/// The schemas that a migration creates.
pub fn schemas_of(migration: &Migration) -> impl Iterator<Item = &str> {
    migration
        .sql
        .as_str()
        .lines()
        .filter_map(|line| line.strip_prefix(CREATE_SCHEMA)?.strip_suffix(';'))
}

/// Postgres demands the right to create a schema even of a statement that would find it there.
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

/// A migration needs to own each of `schemas`, or to be able to create it.
pub async fn require_for_migrating(
    connection: &mut PgConnection,
    schemas: &[&str],
) -> Result<(), StoreError> {
    let statements: Vec<String> = sqlx::query_scalar(
        "SELECT format(CASE WHEN n.oid IS NULL THEN 'CREATE SCHEMA %I AUTHORIZATION %I;'
                            ELSE 'ALTER SCHEMA %I OWNER TO %I;' END, name, current_user)
         FROM unnest($1::text[]) name LEFT JOIN pg_namespace n ON n.nspname = name
         WHERE NOT coalesce(pg_has_role(n.nspowner, 'USAGE'), has_database_privilege(current_database(), 'CREATE'))",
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
    let sql = "SELECT has_table_privilege('mirror.runs', 'INSERT') AND has_table_privilege('mirror.sources', 'UPDATE')";
    sqlx::query_scalar::<_, bool>(sql)
        .fetch_one(connection)
        .await?
        .then_some(())
        .ok_or(StoreError::MayNotWrite)
}
