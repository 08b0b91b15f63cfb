//! Checks that a table still has the rows that its checkpoint describes. After a restore it may
//! not.

use super::error::is_lock_conflict;
use super::{Store, StoreError};
use crate::table::Table;
use sqlx::{AssertSqlSafe, FromRow};

/// A table's rows, counted beside the number that its checkpoint gives.
#[derive(FromRow)]
pub struct RowCount {
    pub found: i64,
    pub expected: i64,
    /// Identifies the table's file and the server's start. It changes when either does.
    identity: String,
}

impl Store {
    /// Returns the count if it differs from the checkpoint's. The checkpoint is then made void, so
    /// that the run reads everything.
    pub async fn check_rows(
        &self,
        source: &str,
        endpoint: &str,
        table: &Table,
    ) -> Result<Option<RowCount>, StoreError> {
        let Some(count) = self.count_rows_if_in_doubt(source, endpoint, table).await? else {
            return Ok(None);
        };
        let is_intact = count.found == count.expected;
        if !is_intact {
            self.void_checkpoint(source, endpoint, &count).await?;
        }
        sqlx::query(
            "UPDATE mirror.endpoints
             SET counted_table = $3, last_success_at = CASE WHEN $4 THEN last_success_at END
             WHERE source = $1 AND endpoint = $2",
        )
        .bind(source)
        .bind(endpoint)
        .bind(&count.identity)
        .bind(is_intact)
        .execute(&self.pool)
        .await?;
        Ok(if is_intact { None } else { Some(count) })
    }

    /// Usually this looks for just one row. It counts them all only if that look contradicts the
    /// checkpoint, the table has been made anew, or the server has restarted.
    async fn count_rows_if_in_doubt(
        &self,
        source: &str,
        endpoint: &str,
        table: &Table,
    ) -> Result<Option<RowCount>, StoreError> {
        let name = &table.name;
        // A run with nothing to write must not wait for another session's lock. A later run checks.
        let prepare = format!(
            "SET LOCAL enable_nestloop = on;
             SET LOCAL enable_seqscan = off;
             LOCK {name} IN ACCESS SHARE MODE NOWAIT"
        );
        let mut transaction = match self.begin_with(source, &prepare).await {
            Err(StoreError::Sql(error)) if is_lock_conflict(&error) => return Ok(None),
            other => other?,
        };

        let rows = format!("FROM {name} WHERE {}", table.own_rows_condition());
        let sql = format!(
            "SELECT (SELECT count(*) {rows}) AS found, row_count AS expected, identity
             FROM mirror.checkpoints JOIN mirror.endpoints USING (source, endpoint),
                  concat_ws(' ', (SELECT oid FROM pg_database WHERE datname = current_database()),
                            pg_relation_filenode($3::regclass),
                            extract(epoch FROM pg_postmaster_start_time())) identity
             WHERE source = $1 AND endpoint = $2
               AND (counted_table IS DISTINCT FROM identity
                    OR (row_count > 0) <> EXISTS (SELECT {rows}))"
        );
        let count = sqlx::query_as(AssertSqlSafe(sql))
            .bind(source)
            .bind(endpoint)
            .bind(name)
            .fetch_optional(transaction.connection())
            .await?;
        transaction.commit().await?;
        Ok(count)
    }

    async fn void_checkpoint(
        &self,
        source: &str,
        endpoint: &str,
        count: &RowCount,
    ) -> Result<(), StoreError> {
        let query = if count.found == 0 {
            // With no row left, the next run is a first load, which the change log leaves out.
            sqlx::query(
                "DELETE FROM mirror.checkpoints
                 WHERE source = $1 AND endpoint = $2 AND row_count = $3",
            )
        } else {
            sqlx::query(
                "UPDATE mirror.checkpoints
                 SET version = NULL, progress = NULL, settled = false, row_count = $4
                 WHERE source = $1 AND endpoint = $2 AND row_count = $3",
            )
        };
        query
            .bind(source)
            .bind(endpoint)
            .bind(count.expected)
            .bind(count.found)
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
