//! Removing old history, and whole sources.

use super::staging::{ABANDONED, CHANGES_CHANNEL};
use super::{Store, StoreError};
use crate::config::Retention;
use crate::table::Expiry;
use sqlx::AssertSqlSafe;

impl Store {
    /// Drops the sources' history past its retention, with that in the kinds' `own` tables.
    pub async fn prune(&self, sources: &[&str], retention: Retention, own: &[&Expiry]) -> Result<(), StoreError> {
        let statements = [
            (
                "DELETE FROM mirror.runs
                 WHERE source = ANY ($1) AND outcome <> 'running' AND started_at < now() - make_interval(secs => $2)",
                retention.runs,
            ),
            // First, so that nobody is told of history that has already gone.
            (
                "UPDATE mirror.checkpoints SET history_from = now() - make_interval(secs => $2)
                 WHERE source = ANY ($1) AND history_from < now() - make_interval(secs => $2)",
                retention.changes,
            ),
            // A full read that is under way needs the changes since it began.
            (
                "DELETE FROM mirror.changes WHERE id = ANY (ARRAY(
                     SELECT old.id FROM mirror.endpoints e, LATERAL (
                         SELECT id FROM mirror.changes c
                         WHERE c.source = e.source AND c.endpoint = e.endpoint
                           AND c.changed_at < now() - make_interval(secs => $2) OFFSET 0) old
                     WHERE e.source = ANY ($1) AND NOT EXISTS (
                         SELECT FROM mirror.staged_pages p
                         WHERE p.source = e.source AND p.endpoint = e.endpoint AND p.page = 1 AND p.last_change_id < old.id)))",
                retention.changes,
            ),
        ];
        // So that a long pruning leaves the connection for short queries alone.
        let _permit = self.bulk_permits.acquire().await;
        sqlx::query(AssertSqlSafe(format!("DELETE FROM mirror.staged_pages WHERE {ABANDONED}")))
            .execute(&self.pool)
            .await?;
        for (sql, kept_for) in statements.into_iter().chain(own.iter().map(|own| (own.sql, (own.kept_for)(&retention))))
        {
            sqlx::query(sql).bind(sources).bind(kept_for.as_secs_f64()).execute(&self.pool).await?;
        }
        Ok(())
    }

    pub async fn source_names(&self) -> Result<Vec<String>, StoreError> {
        Ok(sqlx::query_scalar("SELECT source FROM mirror.sources ORDER BY 1").fetch_all(&self.pool).await?)
    }

    /// Removes a source's rows and checkpoints, and returns how many rows that was. Its history
    /// stays, and so does a pause that upstream asked for. Call it with the lock held.
    pub async fn reset(&self, source: &str, mirrored: &[&str]) -> Result<u64, StoreError> {
        self.end_leftover_transactions(source).await?;
        let mut transaction = self.pool.begin().await?;
        sqlx::query(
            "UPDATE mirror.sources SET epoch = nextval('mirror.epochs'), location_id = NULL, token_fault = NULL
             WHERE source = $1",
        )
        .bind(source)
        .execute(&mut *transaction)
        .await?;
        let mut rows = 0;
        for table in
            mirrored.iter().chain(&["mirror.staged_pages", "mirror.tallies", "mirror.checkpoints", "mirror.endpoints"])
        {
            let sql = AssertSqlSafe(format!("DELETE FROM {table} WHERE source = $1"));
            let deleted = sqlx::query(sql).bind(source).execute(&mut *transaction).await?;
            rows += if mirrored.contains(table) { deleted.rows_affected() } else { 0 };
        }
        sqlx::query("SELECT pg_notify($2, json_build_object('source', $1::text, 'reset', true)::text)")
            .bind(source)
            .bind(CHANGES_CHANNEL)
            .execute(&mut *transaction)
            .await?;
        transaction.commit().await?;
        Ok(rows)
    }
}
