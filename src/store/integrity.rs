//! Whether a table still has the rows that its checkpoint describes. After a restore it may not.

use super::error::is_lock_conflict;
use super::{Store, StoreError};
use crate::table::Table;
use postgres_protocol::escape::escape_literal;
use sqlx::{AssertSqlSafe, FromRow};

impl Store {
    /// Each run looks for one row, and counts them all only if the table has been made anew or the
    /// server has restarted. Where they disagree with the checkpoint it is made void, so that the run
    /// reads in full, and this returns how many there are and should be.
    pub async fn check_rows(
        &self,
        source: &str,
        endpoint: &str,
        table: &Table,
    ) -> Result<Option<(i64, i64)>, StoreError> {
        let rows = format!("FROM {} WHERE {}", table.name, table.own_rows());
        // One message, as every run sends it, so the names go as literals. A run with nothing to write waits
        // for nobody's lock, so then the next one looks.
        let sql = format!(
            "SET LOCAL statement_timeout = 0; SET LOCAL enable_seqscan = off; SET LOCAL jit = off;
             LOCK {table} IN ACCESS SHARE MODE NOWAIT;
             SELECT (SELECT count(*) {rows}), row_count, identity
             FROM mirror.checkpoints JOIN mirror.endpoints USING (source, endpoint),
                  concat_ws(' ', (SELECT oid FROM pg_database WHERE datname = current_database()),
                            pg_relation_filenode('{table}'), extract(epoch FROM pg_postmaster_start_time())) identity
             WHERE source = $1 AND endpoint = {}
               AND (counted_table IS DISTINCT FROM identity OR (row_count > 0) <> EXISTS (SELECT {rows}))",
            escape_literal(endpoint),
            table = table.name
        );
        // The config admits no `$` in an endpoint's name.
        let sql = sql.replace("$1", &escape_literal(source));
        let permit = self.bulk_permits.acquire().await;
        let counted = match sqlx::raw_sql(AssertSqlSafe(sql))
            .fetch_all(&self.pool)
            .await
        {
            Err(error) if is_lock_conflict(&error) => return Ok(None),
            other => other?
                .first()
                .map(<(i64, i64, String)>::from_row)
                .transpose()?,
        };
        drop(permit);
        let Some((found, expected, identity)) = counted else {
            return Ok(None);
        };
        if found != expected {
            // With no row left it is a first load again, which the change log leaves out.
            let void = match found {
                0 => {
                    "DELETE FROM mirror.checkpoints WHERE source = $1 AND endpoint = $2 AND row_count = $3 AND $4 = 0"
                }
                _ => {
                    "UPDATE mirror.checkpoints SET version = NULL, settled = false, row_count = $4
                      WHERE source = $1 AND endpoint = $2 AND row_count = $3"
                }
            };
            sqlx::query(void)
                .bind(source)
                .bind(endpoint)
                .bind(expected)
                .bind(found)
                .execute(&self.pool)
                .await?;
        }
        let note =
            "UPDATE mirror.endpoints SET counted_table = $3, last_success_at = CASE WHEN $4 THEN last_success_at END
                    WHERE source = $1 AND endpoint = $2";
        sqlx::query(note)
            .bind(source)
            .bind(endpoint)
            .bind(identity)
            .bind(found == expected)
            .execute(&self.pool)
            .await?;
        Ok((found != expected).then_some((found, expected)))
    }
}
