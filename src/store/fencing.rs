//! Takes a source over once its lock is held, and releases it afterwards.

use super::locks::Lock;
use super::{Store, StoreError};
use crate::fault::TokenFault;
use chrono::{DateTime, Utc};
use sqlx::AssertSqlSafe;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;

/// A condition on `mirror.staged_pages`, which is true if the page's staging has had no new page
/// for so long that it cannot be resumed.
pub(super) const IS_ABANDONED: &str = "(source, staging) IN (
    SELECT source, staging FROM mirror.staged_pages
    GROUP BY 1, 2 HAVING max(staged_at) < now() - interval '1 day')";

/// A condition on `mirror.sources`, which is true if the source's next commit may show that its
/// history is about another location.
const MAY_HAVE_FORMER_HISTORY: &str =
    "(location_id IS NULL AND (history_location IS NOT NULL OR history_kind <> kind)) IS TRUE";

/// The error that is recorded for a run that never ended.
const INTERRUPTED: &str = "The process stopped or lost the database before the commit. \
    Nothing was changed, except by any batches of children that had committed.";

/// The right to write for a source, which ends when any process takes a newer one.
pub struct FencingToken {
    pub(super) source: Arc<str>,
    pub(super) epoch: i64,
    /// The history tables, if the source was reset and its rows in them may be another location's.
    pub(super) doubtful_history: Option<Vec<&'static str>>,
    pub(super) blocked: Notify,
}

impl FencingToken {
    /// Resolves each time that one of the source's runs has to wait for another session's lock.
    pub async fn blocked(&self) {
        self.blocked.notified().await;
    }
}

/// What the last process that worked on the source has left in `mirror.sources`.
pub struct Handover {
    /// This differs from the configured kind if the source has rows of another kind.
    pub stored_kind: String,
    pub location: Option<String>,
    /// Maps each location of this kind to the source that mirrors it. It is filled only while this
    /// source has no location.
    pub taken_locations: HashMap<String, String>,
    /// How much remains of a pause that upstream asked for.
    pub pause_left: Duration,
    /// Another process's requests that still counted against the rate limit when it released the
    /// source. This is 0 if the last process was this one, which remembers its own requests.
    pub recent_requests: usize,
    pub released_ago: Duration,
}

#[derive(sqlx::FromRow)]
struct SourceRow {
    kind: String,
    epoch: i64,
    location_id: Option<String>,
    may_have_former_history: bool,
    pause_left: f64,
    recent_requests: i32,
    released_ago: f64,
}

impl Store {
    /// Starts a new epoch, so that no earlier fencing token can still commit. Call it with the
    /// source's lock held. A pause beyond `max_pause` was stored by a wrong clock, and is cut to
    /// that length.
    pub async fn fence(
        &self,
        source: &Arc<str>,
        kind: &str,
        max_pause: Duration,
        history_tables: Vec<&'static str>,
    ) -> Result<(FencingToken, Handover), StoreError> {
        self.end_leftover_transactions(source).await?;
        let stored = self.start_epoch(source, kind, max_pause).await?;
        self.interrupt_runs(source).await?;
        let taken_locations = match stored.location_id {
            Some(_) => HashMap::new(),
            None => self.sources_by_location(&stored.kind).await?,
        };

        let token = FencingToken {
            source: source.clone(),
            epoch: stored.epoch,
            doubtful_history: stored.may_have_former_history.then_some(history_tables),
            blocked: Notify::new(),
        };
        let seconds = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or_default();
        let handover = Handover {
            stored_kind: stored.kind,
            location: stored.location_id,
            taken_locations,
            pause_left: seconds(stored.pause_left),
            recent_requests: usize::try_from(stored.recent_requests).unwrap_or(0),
            released_ago: seconds(stored.released_ago),
        };
        Ok((token, handover))
    }

    /// Gives the source a new epoch. Its kind is changed only if it has no checkpoint.
    async fn start_epoch(
        &self,
        source: &str,
        kind: &str,
        max_pause: Duration,
    ) -> Result<SourceRow, StoreError> {
        let sql = format!(
            "WITH before AS (SELECT released_at, holder FROM mirror.sources WHERE source = $1)
             INSERT INTO mirror.sources AS s (source, kind, epoch, holder)
             VALUES ($1, $2, nextval('mirror.epochs'), $3)
             ON CONFLICT (source) DO UPDATE
             SET epoch = excluded.epoch, holder = $3, released_at = NULL,
                 paused_until = CASE WHEN s.paused_until > now() + $4 THEN now() + $4
                                     ELSE s.paused_until END,
                 kind = CASE WHEN EXISTS (SELECT FROM mirror.checkpoints WHERE source = $1)
                             THEN s.kind ELSE $2 END
             RETURNING kind, epoch, location_id,
                 {MAY_HAVE_FORMER_HISTORY} AS may_have_former_history,
                 CASE WHEN (SELECT holder FROM before) = $3 THEN 0 ELSE recent_requests END
                     AS recent_requests,
                 coalesce(extract(epoch FROM paused_until - now()), 0)::float8 AS pause_left,
                 coalesce(extract(epoch FROM now() - (SELECT released_at FROM before)), 0)::float8
                     AS released_ago"
        );
        Ok(sqlx::query_as(AssertSqlSafe(sql))
            .bind(source)
            .bind(kind)
            .bind(&*self.process)
            .bind(max_pause)
            .fetch_one(&self.pool)
            .await?)
    }

    async fn sources_by_location(&self, kind: &str) -> Result<HashMap<String, String>, StoreError> {
        let rows: Vec<(String, String)> = sqlx::query_as(
            "SELECT location_id, source FROM mirror.sources
             WHERE kind = $1 AND location_id IS NOT NULL",
        )
        .bind(kind)
        .fetch_all(&self.pool)
        .await?;
        Ok(rows.into_iter().collect())
    }

    /// Ends the source's open transactions. A frozen process leaves its transaction open, with row
    /// locks that would block ours.
    pub(super) async fn end_leftover_transactions(&self, source: &str) -> Result<(), StoreError> {
        let sql = format!(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
             WHERE usename = session_user AND pid IN (SELECT pid {})",
            Lock::Transaction(source).holding_sessions()
        );
        sqlx::raw_sql(AssertSqlSafe(sql))
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// Stores a pause that upstream asked for, so that other processes observe it too.
    pub async fn save_pause(
        &self,
        token: &FencingToken,
        pause: Duration,
    ) -> Result<(), StoreError> {
        sqlx::query(
            "UPDATE mirror.sources
             SET paused_until = greatest(paused_until, now() + make_interval(secs => $2))
             WHERE source = $1",
        )
        .bind(&*token.source)
        .bind(pause.as_secs_f64())
        .execute(&self.pool)
        .await?;
        Ok(())
    }

    /// Stores when the API token expires. A `fault` of `None` keeps the stored fault.
    pub async fn save_token_state(
        &self,
        token: &FencingToken,
        expires_at: Option<DateTime<Utc>>,
        fault: Option<TokenFault>,
    ) -> Result<(), StoreError> {
        sqlx::query(
            "UPDATE mirror.sources
             SET token_expires_at = $3, token_fault = coalesce($4, token_fault)
             WHERE source = $1 AND epoch = $2",
        )
        .bind(&*token.source)
        .bind(token.epoch)
        .bind(expires_at)
        .bind(fault.map(<&str>::from))
        .execute(&self.pool)
        .await?;
        Ok(())
    }

    /// Records that this process has finished with the source, unless another has taken it over.
    pub async fn release(
        &self,
        token: &FencingToken,
        recent_requests: usize,
    ) -> Result<(), StoreError> {
        let released = sqlx::query(
            "UPDATE mirror.sources SET released_at = now(), recent_requests = $3
             WHERE source = $1 AND epoch = $2",
        )
        .bind(&*token.source)
        .bind(token.epoch)
        .bind(i32::try_from(recent_requests).unwrap_or(i32::MAX))
        .execute(&self.pool)
        .await?;
        if released.rows_affected() == 1 {
            self.interrupt_runs(&token.source).await?;
        }
        Ok(())
    }

    /// Marks the runs that never ended as interrupted, and drops the pages that cannot be resumed.
    async fn interrupt_runs(&self, source: &str) -> Result<(), StoreError> {
        sqlx::query(AssertSqlSafe(format!(
            "WITH dropped_pages AS (
                 DELETE FROM mirror.staged_pages
                 WHERE source = $1 AND (bookmark IS NULL OR {IS_ABANDONED})
             ), dropped_rows AS (
                 DELETE FROM mirror.staged_rows
                 WHERE source = $1
                   AND EXISTS (SELECT FROM mirror.runs WHERE source = $1 AND outcome = 'running')
             )
             UPDATE mirror.runs
             SET outcome = 'interrupted', finished_at = now(), error = '{INTERRUPTED}'
             WHERE source = $1 AND outcome = 'running'"
        )))
        .bind(source)
        .execute(&self.pool)
        .await?;
        Ok(())
    }
}
