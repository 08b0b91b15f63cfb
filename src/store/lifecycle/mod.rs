//! The commands that change everything about a source at once: `reset`, `purge` and `rename`.
//!
//! Each is one transaction, and is called with the lock of every source that it changes.

mod former_history;
mod purge;
mod rename;
mod reset;
mod tables;

pub(super) use former_history::OLD_FORMER_HISTORY;
pub use tables::SourceTables;

use super::commit::CHANGES_CHANNEL;
use super::registration::has_daemon;
use super::{Store, StoreError};
use sqlx::{AssertSqlSafe, PgConnection};
use tables::{FORMER_HISTORY, RUNS};

/// How many rows one table has of a source.
pub struct StoredRows {
    pub table: String,
    pub rows: i64,
}

impl Store {
    pub async fn source_names(&self) -> Result<Vec<String>, StoreError> {
        Ok(
            sqlx::query_scalar("SELECT source FROM mirror.sources ORDER BY 1")
                .fetch_all(&self.pool)
                .await?,
        )
    }

    /// Counts the source's mirrored rows, history and runs. Tables without any are left out.
    pub async fn stored_rows(
        &self,
        source: &str,
        tables: &SourceTables,
    ) -> Result<Vec<StoredRows>, StoreError> {
        let mut transaction = self.begin(source).await?;
        let tables = tables.data().into_iter().chain([RUNS]);
        let stored = count_rows(transaction.connection(), source, tables).await?;
        transaction.commit().await?;
        Ok(stored)
    }

    /// Fails if a running daemon has one of the sources.
    pub async fn require_no_daemon(&self, sources: &[&str]) -> Result<(), StoreError> {
        require_no_daemon(&mut *self.pool.acquire().await?, sources).await
    }
}

async fn count_rows(
    connection: &mut PgConnection,
    source: &str,
    tables: impl IntoIterator<Item = &str>,
) -> Result<Vec<StoredRows>, StoreError> {
    let mut stored = Vec::new();
    for table in tables {
        let sql = AssertSqlSafe(format!("SELECT count(*) FROM {table} WHERE source = $1"));
        let query = sqlx::query_scalar(sql).bind(source);
        let rows = query.fetch_one(&mut *connection).await?;
        if rows > 0 {
            let table = table.to_owned();
            stored.push(StoredRows { table, rows });
        }
    }
    Ok(stored)
}

/// Fails if a running daemon has one of the sources. In a transaction, the sources then stay locked,
/// so a daemon that starts has to wait.
async fn require_no_daemon(
    connection: &mut PgConnection,
    sources: &[&str],
) -> Result<(), StoreError> {
    let sql = format!(
        "SELECT source, {} FROM mirror.sources WHERE source = ANY ($1) ORDER BY source FOR UPDATE",
        has_daemon()
    );
    let query = sqlx::query_as(AssertSqlSafe(sql)).bind(sources);
    let found: Vec<(String, bool)> = query.fetch_all(connection).await?;
    match found.into_iter().find(|(_, has_daemon)| *has_daemon) {
        Some((source, _)) => Err(StoreError::HasDaemon(source)),
        None => Ok(()),
    }
}

async fn delete_from(
    connection: &mut PgConnection,
    source: &str,
    tables: impl IntoIterator<Item = &str>,
) -> Result<(), StoreError> {
    for table in tables {
        let sql = AssertSqlSafe(format!("DELETE FROM {table} WHERE source = $1"));
        let query = sqlx::query(sql).bind(source);
        query.execute(&mut *connection).await?;
    }
    Ok(())
}

/// Changes a source's name wherever another source's settings or errors have it.
async fn replace_mentions(
    connection: &mut PgConnection,
    tables: &SourceTables,
    old: &str,
    new: &str,
) -> Result<(), StoreError> {
    // The key's value is one name or a list of them, and `?` finds a name in either.
    let in_settings = "
        UPDATE mirror.sources
        SET settings = jsonb_set(settings, ARRAY[$3],
                                 replace((settings -> $3)::text, to_jsonb($1)::text, to_jsonb($2)::text)::jsonb)
        WHERE settings -> $3 ? $1";
    for key in tables.references() {
        let query = sqlx::query(in_settings).bind(old).bind(new).bind(key);
        query.execute(&mut *connection).await?;
    }

    for (table, column, column_type) in [
        (RUNS, "error", "text"),
        (FORMER_HISTORY, "record", "jsonb"),
        ("mirror.endpoints", "last_error", "text"),
        ("mirror.endpoints", "full_error", "text"),
        ("mirror.told_alerts", "facts", "jsonb"),
        ("mirror.alert_targets", "news", "jsonb"),
    ] {
        let sql = format!(
            "UPDATE {table} SET {column} = replace({column}::text, $1, $2)::{column_type}
             WHERE strpos({column}::text, $1) > 0"
        );
        sqlx::query(AssertSqlSafe(sql))
            .bind(format!("source `{old}`"))
            .bind(format!("source `{new}`"))
            .execute(&mut *connection)
            .await?;
    }
    Ok(())
}

/// Tells those who follow the changes to read the source's rows again. `details` is a JSON object
/// that says why.
async fn notify_reset(
    connection: &mut PgConnection,
    source: &str,
    mut details: serde_json::Value,
) -> Result<(), StoreError> {
    details["source"] = source.into();
    details["reset"] = true.into();
    sqlx::query("SELECT pg_notify($1, $2)")
        .bind(CHANGES_CHANNEL)
        .bind(details.to_string())
        .execute(connection)
        .await?;
    Ok(())
}
