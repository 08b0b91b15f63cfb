//! Removes a source's mirrored rows, so that its next run starts from nothing.

use super::commit::CHANGES_CHANNEL;
use super::registration::has_daemon;
use super::{Store, StoreError};
use crate::table::Table;
use sqlx::{AssertSqlSafe, PgConnection};

/// The tables in the schema `mirror` from which a reset removes the source.
const STATE_TABLES: [&str; 7] = [
    "mirror.staged_rows",
    "mirror.staged_pages",
    "mirror.tallies",
    "mirror.asked_parents",
    "mirror.queued_parents",
    "mirror.checkpoints",
    "mirror.endpoints",
];

impl Store {
    pub async fn source_names(&self) -> Result<Vec<String>, StoreError> {
        Ok(
            sqlx::query_scalar("SELECT source FROM mirror.sources ORDER BY 1")
                .fetch_all(&self.pool)
                .await?,
        )
    }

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
        for table in derived_tables.chain(STATE_TABLES) {
            let sql = AssertSqlSafe(format!("DELETE FROM {table} WHERE source = $1"));
            sqlx::query(sql)
                .bind(source)
                .execute(&mut *connection)
                .await?;
        }

        sqlx::query(
            "WITH kept AS (
                 INSERT INTO mirror.endpoints (source, endpoint) SELECT $1, unnest($3::text[]))
             SELECT pg_notify($2, json_build_object('source', $1::text, 'reset', true)::text)",
        )
        .bind(source)
        .bind(CHANGES_CHANNEL)
        .bind(enabled)
        .execute(connection)
        .await?;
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
             SET epoch = nextval('mirror.epochs'), location_id = NULL, token_fault = NULL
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
