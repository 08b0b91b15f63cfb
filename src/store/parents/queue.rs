//! The two places from which a run of children takes its parents: its own queues, and the change
//! log.

use super::ChildEndpoint;
use crate::plan::children::ChunkId;
use crate::store::{RunStart, Store, StoreError};

impl Store {
    /// Drops what earlier runs have left in their queues. Returns the last id in the change log.
    pub async fn begin_queues(
        &self,
        child_endpoint: ChildEndpoint<'_>,
        run: &RunStart,
    ) -> Result<i64, StoreError> {
        let sql = "WITH dropped AS (
                       DELETE FROM mirror.queued_parents
                       WHERE source = $1 AND endpoint = $2 AND run_id < $3)
                   SELECT coalesce(max(id), 0) FROM mirror.changes";
        let mut transaction = self
            .begin_reading(child_endpoint.token, "mirror.changes")
            .await?;
        let query = sqlx::query_scalar(sql)
            .bind(child_endpoint.source())
            .bind(child_endpoint.endpoint)
            .bind(run.id);
        let last_change_id = query.fetch_one(transaction.connection()).await?;
        transaction.commit().await?;
        Ok(last_change_id)
    }

    /// Stores a part of a queue that is too long to keep in memory.
    pub async fn store_chunk(
        &self,
        child_endpoint: ChildEndpoint<'_>,
        run: &RunStart,
        chunk: ChunkId,
        ids: &[String],
    ) -> Result<(), StoreError> {
        let sql = "INSERT INTO mirror.queued_parents (source, endpoint, run_id, chunk, parent_ids)
                   VALUES ($1, $2, $3, $4, $5)";
        let query = sqlx::query(sql)
            .bind(child_endpoint.source())
            .bind(child_endpoint.endpoint)
            .bind(run.id)
            .bind(chunk.0)
            .bind(ids);
        query.execute(&self.pool).await?;
        Ok(())
    }

    /// Removes a stored chunk and returns its ids. The chunk is missing only if a later run has
    /// dropped it, and this run has then been superseded.
    pub async fn take_chunk(
        &self,
        child_endpoint: ChildEndpoint<'_>,
        run: &RunStart,
        chunk: ChunkId,
    ) -> Result<Vec<String>, StoreError> {
        let sql = "DELETE FROM mirror.queued_parents
                   WHERE source = $1 AND endpoint = $2 AND run_id = $3 AND chunk = $4
                   RETURNING parent_ids";
        let query = sqlx::query_scalar(sql)
            .bind(child_endpoint.source())
            .bind(child_endpoint.endpoint)
            .bind(run.id)
            .bind(chunk.0);
        query
            .fetch_optional(&self.pool)
            .await?
            .ok_or(StoreError::Superseded)
    }

    /// Returns up to `limit` parents that the change log has after `last_change_id`. It advances
    /// that id, so that each entry of the log is read once.
    pub async fn take_written_parents(
        &self,
        child_endpoint: ChildEndpoint<'_>,
        last_change_id: &mut i64,
        limit: usize,
    ) -> Result<Vec<String>, StoreError> {
        // `OFFSET 0` stops Postgres from reading the endpoint's whole history by another index.
        let sql = format!(
            "SELECT coalesce(array_agg(parent_id ORDER BY id), '{{}}'),
                    CASE WHEN count(*) = {limit} THEN max(id)
                         ELSE (SELECT coalesce(max(id), 0) FROM mirror.changes) END
             FROM (SELECT id, key ->> $4 AS parent_id
                   FROM (SELECT id, source, endpoint, key FROM mirror.changes
                         WHERE id > $3 ORDER BY id OFFSET 0) recent
                   WHERE source = $1 AND endpoint = $2 AND key ->> $4 IS NOT NULL
                   LIMIT {limit}) written"
        );
        let mut transaction = self
            .begin_reading(child_endpoint.token, "mirror.changes")
            .await?;
        let (ids, last_id): (Vec<String>, i64) = sqlx::query_as(sqlx::AssertSqlSafe(sql))
            .bind(child_endpoint.source())
            .bind(child_endpoint.parent_endpoint)
            .bind(*last_change_id)
            .bind(child_endpoint.parent_link.parent_column)
            .fetch_one(transaction.connection())
            .await?;
        transaction.commit().await?;
        *last_change_id = last_id;
        Ok(ids)
    }
}
