//! Removes a source's mirrored rows, so that its next run starts from nothing.

use super::tables::PROGRESS_TABLES;
use super::{delete_from, notify_reset};
use crate::store::registration::has_daemon;
use crate::store::{Store, StoreError};
use crate::table::Table;
use sqlx::{AssertSqlSafe, PgConnection};

impl Store {
    /// Removes a source's rows and checkpoints, and returns the number of rows. Call it with the
    /// source's lock held.
    ///
    /// The source keeps its history, any pause that upstream asked for, and the endpoints that a
    /// daemon has enabled.
    pub async fn reset(&self, source: &str, mirrored: &[&Table]) -> Result<u64, StoreError> {
        self.end_leftover_transactions(source).await?;
        let mut transaction = self.begin(source).await?;
        let connection = transaction.connection();
        let enabled = fence_for_reset(connection, source).await?;

        let mut rows = 0;
        for table in mirrored {
            rows += delete_mirrored_rows(connection, source, table).await?;
        }
        let derived_tables = mirrored.iter().filter_map(|table| table.history_table);
        delete_from(connection, source, derived_tables.chain(PROGRESS_TABLES)).await?;

        sqlx::query(
            "INSERT INTO mirror.endpoints (source, endpoint) SELECT $1, unnest($2::text[])",
        )
        .bind(source)
        .bind(enabled)
        .execute(&mut *connection)
        .await?;
        notify_reset(connection, source, serde_json::json!({})).await?;
        transaction.commit().await?;
        Ok(rows)
    }
}

/// Starts a new epoch, and clears the source's location and token fault. Returns the enabled
/// endpoints if a daemon has the source.
async fn fence_for_reset(
    connection: &mut PgConnection,
    source: &str,
) -> Result<Vec<String>, StoreError> {
    let sql = format!(
        "WITH fenced AS (
             UPDATE mirror.sources
             SET epoch = nextval('mirror.epochs'), location_id = NULL, token_fault = NULL,
                 history_kind = coalesce(history_kind, kind),
                 history_location = coalesce(location_id, history_location)
             WHERE source = $1
             RETURNING daemon_sessions)
         SELECT endpoint FROM mirror.endpoints, fenced WHERE source = $1 AND enabled AND {}",
        has_daemon()
    );
    let query = sqlx::query_scalar(AssertSqlSafe(sql)).bind(source);
    Ok(query.fetch_all(connection).await?)
}

/// Deletes the source's rows and returns their number. The table's `on_change` statement sees them
/// as deletions in `diff`, as it would in a commit.
async fn delete_mirrored_rows(
    connection: &mut PgConnection,
    source: &str,
    table: &Table,
) -> Result<u64, StoreError> {
    let returned = if table.on_change.is_some() {
        "'delete' AS _op, to_jsonb(t) AS _old, t.*"
    } else {
        "1"
    };
    let sql = format!(
        "WITH diff AS (DELETE FROM {name} t WHERE source = $1 RETURNING {returned}){on_change}
         SELECT count(*) FROM diff",
        name = table.name,
        on_change = table.on_change_cte(),
    );
    let deleted: i64 = sqlx::query_scalar(AssertSqlSafe(sql))
        .bind(source)
        .fetch_one(connection)
        .await?;
    Ok(deleted.unsigned_abs())
}
