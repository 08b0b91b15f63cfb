//! Removing old history, and whole sources.

use super::error::is_cancelled;
use super::fencing::ABANDONED;
use super::registration::has_daemon;
use super::staging::CHANGES_CHANNEL;
use super::{Store, StoreError};
use crate::clock;
use crate::config::Retention;
use crate::table::{Expiry, Table};
use sqlx::AssertSqlSafe;
use std::time::Duration;

/// Rows in one statement, so that none holds much for long or meets a `statement_timeout`.
const BATCH: i64 = 2000;

/// Ids rise with time, so only the oldest need be looked at.
const OLD_RUNS: &str = "
    DELETE FROM mirror.runs WHERE id = ANY (ARRAY(SELECT id FROM mirror.runs WHERE source = $1 ORDER BY id LIMIT $3))
       AND outcome <> 'running' AND started_at < now() - make_interval(secs => $2)";

/// The endpoints come from the index, as a source that was reset has no other record of them. A
/// full read that is under way needs the changes since it began.
const OLD_CHANGES: &str = "
    WITH RECURSIVE endpoints (name) AS (
        SELECT min(endpoint) FROM mirror.changes WHERE source = $1
        UNION ALL
        SELECT (SELECT min(endpoint) FROM mirror.changes WHERE source = $1 AND endpoint > name)
        FROM endpoints WHERE name IS NOT NULL
    )
    DELETE FROM mirror.changes WHERE id = ANY (ARRAY(
        SELECT old.id FROM endpoints, LATERAL (
            SELECT id FROM mirror.changes
            WHERE source = $1 AND endpoint = name AND changed_at < now() - make_interval(secs => $2)
            ORDER BY changed_at LIMIT $3) old
        WHERE NOT EXISTS (SELECT FROM mirror.staged_pages p
                          WHERE p.source = $1 AND p.endpoint = name AND p.page = 1 AND p.last_change_id < old.id)
        LIMIT $3))";

/// A leap of the clock cannot be told from a long stop, so after either the new time has to hold for a week.
const IS_CLOCK_TRUSTED: &str = "
    INSERT INTO mirror.pruning AS p DEFAULT VALUES ON CONFLICT (is_the_row) DO UPDATE
    SET looked_at = now(),
        paused_until = CASE WHEN now() > p.looked_at + '7 days' THEN now() + '7 days'
                            WHEN p.paused_until BETWEEN now() AND now() + '7 days 1 hour' THEN p.paused_until END
    RETURNING paused_until IS NULL";

impl Store {
    /// Drops history past its retention, with that in the kinds' `own` tables. Another deployment may
    /// share the database, so beyond `sources` it takes only those that nobody syncs any more.
    pub async fn prune(
        &self,
        sources: &[&str],
        retention: Retention,
        own: &[&Expiry],
    ) -> Result<(), StoreError> {
        let abandoned = AssertSqlSafe(format!("DELETE FROM mirror.staged_pages WHERE {ABANDONED}"));
        sqlx::query(abandoned).execute(&self.pool).await?;
        let jumped = clock::next_jump();
        if !sqlx::query_scalar::<_, bool>(IS_CLOCK_TRUSTED)
            .fetch_one(&self.pool)
            .await?
        {
            tracing::warn!(
                "history is not pruned for a week, as the database's clock has leapt ahead or no daemon has run for \
                 that long. Check the database server's date."
            );
            return Ok(());
        }
        tokio::select! {
            biased;
            () = jumped => Ok(()),
            pruned = self.prune_history(sources, retention, own) => pruned,
        }
    }

    async fn prune_history(
        &self,
        sources: &[&str],
        retention: Retention,
        own: &[&Expiry],
    ) -> Result<(), StoreError> {
        let expiries = [(OLD_RUNS, retention.runs), (OLD_CHANGES, retention.changes)];
        for (sql, kept_for) in expiries
            .into_iter()
            .chain(own.iter().map(|own| (own.sql, (own.kept_for)(&retention))))
        {
            let Some(kept_for) = kept_for.span() else {
                continue;
            };
            let sources = self.with_dropped(sources, kept_for).await?;
            if sql == OLD_CHANGES {
                self.forget_history(&sources, kept_for).await?;
            }
            for source in sources {
                self.delete_in_batches(sql, &source, kept_for).await?;
            }
        }
        Ok(())
    }

    /// Runs the demo's statement, which moves a source's history back over so many days.
    pub async fn backdate(
        &self,
        sql: &'static str,
        source: &str,
        days: i32,
    ) -> Result<(), StoreError> {
        sqlx::query(sql)
            .bind(source)
            .bind(days)
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// Adds those that no daemon has and that were reset, or have had no run for as long as history is kept.
    async fn with_dropped(
        &self,
        sources: &[&str],
        kept_for: Duration,
    ) -> Result<Vec<String>, StoreError> {
        let sql = format!(
            "SELECT source FROM mirror.sources s WHERE source = ANY ($1) OR (NOT {} AND NOT EXISTS (
                 SELECT FROM mirror.endpoints e WHERE e.source = s.source
                    AND last_attempt_at > now() - greatest(make_interval(secs => $2), '7 days')))",
            has_daemon()
        );
        let query = sqlx::query_scalar(AssertSqlSafe(sql))
            .bind(sources)
            .bind(kept_for.as_secs_f64());
        Ok(query.fetch_all(&self.pool).await?)
    }

    /// Before the changes go, so that nobody is told of history that has already gone.
    async fn forget_history(
        &self,
        sources: &[String],
        kept_for: Duration,
    ) -> Result<(), StoreError> {
        let sql = "UPDATE mirror.checkpoints SET history_from = now() - make_interval(secs => $2)
                   WHERE source = ANY ($1) AND history_from < now() - make_interval(secs => $2)";
        sqlx::query(sql)
            .bind(sources)
            .bind(kept_for.as_secs_f64())
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    async fn delete_in_batches(
        &self,
        sql: &'static str,
        source: &str,
        kept_for: Duration,
    ) -> Result<(), StoreError> {
        let mut batch = BATCH;
        loop {
            // So that a long pruning leaves the connection for short queries alone.
            let _permit = self.bulk_permits.acquire().await;
            let query = sqlx::query(sql)
                .persistent(false)
                .bind(source)
                .bind(kept_for.as_secs_f64())
                .bind(batch);
            match query.execute(&self.pool).await {
                Ok(deleted) if deleted.rows_affected() == 0 => return Ok(()),
                Ok(_) => {}
                Err(error) if is_cancelled(&error) && batch > 16 => batch /= 2,
                Err(error) => return Err(error.into()),
            }
        }
    }

    pub async fn source_names(&self) -> Result<Vec<String>, StoreError> {
        Ok(
            sqlx::query_scalar("SELECT source FROM mirror.sources ORDER BY 1")
                .fetch_all(&self.pool)
                .await?,
        )
    }

    /// Removes a source's rows and checkpoints, and returns how many rows that was. Its history
    /// stays, and so do a pause that upstream asked for and the endpoints that a daemon has enabled.
    /// Call it with the lock held.
    pub async fn reset(&self, source: &str, mirrored: &[&Table]) -> Result<u64, StoreError> {
        self.end_leftover_transactions(source).await?;
        let mut transaction = self.begin(source).await?;
        let connection = transaction.connection();
        let enabled: Vec<String> = sqlx::query_scalar(AssertSqlSafe(format!(
            "WITH fenced AS (
                 UPDATE mirror.sources SET epoch = nextval('mirror.epochs'), location_id = NULL, token_fault = NULL
                 WHERE source = $1 RETURNING daemon_sessions)
             SELECT endpoint FROM mirror.endpoints, fenced WHERE source = $1 AND enabled AND {}",
            has_daemon()
        )))
        .bind(source)
        .fetch_all(&mut *connection)
        .await?;
        let mut rows = 0;
        for table in mirrored {
            let returned = if table.on_change.is_some() {
                "'delete' AS _op, to_jsonb(t) AS _old, t.*"
            } else {
                "1"
            };
            let sql = format!(
                "WITH diff AS (DELETE FROM {} t WHERE source = $1 RETURNING {returned}){} SELECT count(*) FROM diff",
                table.name,
                table.with_on_change()
            );
            let deleted: i64 = sqlx::query_scalar(AssertSqlSafe(sql))
                .bind(source)
                .fetch_one(&mut *connection)
                .await?;
            rows += deleted.unsigned_abs();
        }
        for table in mirrored
            .iter()
            .filter_map(|table| table.forgotten_with)
            .chain([
                "mirror.staged_rows",
                "mirror.staged_pages",
                "mirror.tallies",
                "mirror.asked_parents",
                "mirror.checkpoints",
                "mirror.endpoints",
            ])
        {
            let sql = AssertSqlSafe(format!("DELETE FROM {table} WHERE source = $1"));
            sqlx::query(sql)
                .bind(source)
                .execute(&mut *connection)
                .await?;
        }
        sqlx::query(
            "WITH kept AS (INSERT INTO mirror.endpoints (source, endpoint) SELECT $1, unnest($3::text[]))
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
