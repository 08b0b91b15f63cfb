//! Removes history that is past its retention.

use super::error::is_cancelled;
use super::fencing::IS_ABANDONED;
use super::lifecycle::OLD_FORMER_HISTORY;
use super::registration::has_daemon;
use super::{Store, StoreError};
use crate::clock;
use crate::config::Retention;
use crate::table::ExpiryRule;
use sqlx::AssertSqlSafe;
use std::time::Duration;

/// The most rows that one statement deletes, so that it neither holds many locks for long nor runs
/// into a `statement_timeout`.
const MAX_BATCH: i64 = 2000;
/// A batch that times out is halved, unless it is already this small.
const SMALL_BATCH: i64 = 16;

/// Deletes up to `$3` of the source `$1`'s runs that are more than `$2` seconds old. Ids rise with
/// time, so only the lowest ids need to be examined.
const OLD_RUNS: &str = "
    DELETE FROM mirror.runs
    WHERE id = ANY (ARRAY(SELECT id FROM mirror.runs WHERE source = $1 ORDER BY id LIMIT $3))
      AND outcome <> 'running'
      AND started_at < now() - make_interval(secs => $2)";

/// Deletes up to `$3` of the source `$1`'s changes that are more than `$2` seconds old.
///
/// The endpoints are read from the log's index, because a source that was reset has no other record
/// of them. A full read that is under way needs the changes since it began, so those are kept.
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
            WHERE source = $1 AND endpoint = name
              AND changed_at < now() - make_interval(secs => $2)
            ORDER BY changed_at LIMIT $3) old
        WHERE NOT EXISTS (SELECT FROM mirror.staged_pages p
                          WHERE p.source = $1 AND p.endpoint = name
                            AND p.page = 1 AND p.last_change_id < old.id)
        LIMIT $3))";

/// Records the time, and returns whether it can be trusted. A clock that jumps ahead looks the same
/// as a long stop, so pruning pauses for a week after either.
const IS_CLOCK_TRUSTED: &str = "
    INSERT INTO mirror.pruning AS p DEFAULT VALUES ON CONFLICT (is_the_row) DO UPDATE
    SET looked_at = now(),
        paused_until = CASE
            WHEN now() > p.looked_at + '7 days' THEN now() + '7 days'
            WHEN p.paused_until BETWEEN now() AND now() + '7 days 1 hour' THEN p.paused_until
        END
    RETURNING paused_until IS NULL";

impl Store {
    /// Drops history that is past its retention. `kind_expiries` are for the history tables that
    /// belong to a kind of source.
    ///
    /// Another deployment may share the database. So apart from `sources`, this prunes only the
    /// sources that nobody syncs any more.
    pub async fn prune(
        &self,
        sources: &[&str],
        retention: Retention,
        kind_expiries: &[&ExpiryRule],
    ) -> Result<(), StoreError> {
        let abandoned = AssertSqlSafe(format!(
            "DELETE FROM mirror.staged_pages WHERE {IS_ABANDONED}"
        ));
        sqlx::query(abandoned).execute(&self.pool).await?;

        let jumped = clock::next_jump();
        let is_clock_trusted: bool = sqlx::query_scalar(IS_CLOCK_TRUSTED)
            .fetch_one(&self.pool)
            .await?;
        if !is_clock_trusted {
            tracing::warn!(
                "history is not pruned for a week, because the database's clock has jumped ahead \
                 or no daemon has run for a week. Check the database server's date."
            );
            return Ok(());
        }

        // Pruning stops at once if the clock jumps.
        tokio::select! {
            biased;
            () = jumped => Ok(()),
            pruned = self.prune_history(sources, retention, kind_expiries) => pruned,
        }
    }

    async fn prune_history(
        &self,
        sources: &[&str],
        retention: Retention,
        kind_expiries: &[&ExpiryRule],
    ) -> Result<(), StoreError> {
        let mut expiries = vec![
            (OLD_RUNS, retention.runs),
            (OLD_CHANGES, retention.changes),
            (OLD_FORMER_HISTORY, retention.changes),
        ];
        for expiry in kind_expiries {
            expiries.push((expiry.sql, (expiry.kept_for)(&retention)));
        }

        for (sql, kept_for) in expiries {
            let Some(kept_for) = kept_for.duration() else {
                continue;
            };
            let sources = self.sources_to_prune(sources, kept_for).await?;
            if sql == OLD_CHANGES {
                self.advance_history_start(&sources, kept_for).await?;
            }
            for source in sources {
                self.delete_in_batches(sql, &source, kept_for).await?;
            }
        }
        Ok(())
    }

    /// Runs the demo's statement, which spreads a source's history back over this many days.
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

    /// Returns `sources`, and also each source that no daemon has and that is out of use. Such a
    /// source was reset, or has had no run within `kept_for` or a week, whichever is longer.
    async fn sources_to_prune(
        &self,
        sources: &[&str],
        kept_for: Duration,
    ) -> Result<Vec<String>, StoreError> {
        let sql = format!(
            "SELECT source FROM mirror.sources s
             WHERE source = ANY ($1)
                OR (NOT {has_daemon} AND NOT EXISTS (
                    SELECT FROM mirror.endpoints e
                    WHERE e.source = s.source
                      AND last_attempt_at >
                          now() - greatest(make_interval(secs => $2), '7 days')))",
            has_daemon = has_daemon()
        );
        let query = sqlx::query_scalar(AssertSqlSafe(sql))
            .bind(sources)
            .bind(kept_for.as_secs_f64());
        Ok(query.fetch_all(&self.pool).await?)
    }

    /// Advances `history_from`. Call it before the changes are deleted, so that the column never
    /// promises history that has already gone.
    async fn advance_history_start(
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
        let mut batch = MAX_BATCH;
        loop {
            // The permit keeps a long pruning off the connection that is left for short queries.
            let _permit = self.bulk_permits.acquire().await;
            let query = sqlx::query(sql)
                .persistent(false)
                .bind(source)
                .bind(kept_for.as_secs_f64())
                .bind(batch);
            match query.execute(&self.pool).await {
                Ok(deleted) if deleted.rows_affected() == 0 => return Ok(()),
                Ok(_) => {}
                Err(error) if is_cancelled(&error) && batch > SMALL_BATCH => batch /= 2,
                Err(error) => return Err(error.into()),
            }
        }
    }
}
