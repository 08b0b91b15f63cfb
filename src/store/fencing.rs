//! Taking a source over once its lock is held, and handing it back.

use super::locks::Lock;
use super::{Store, StoreError};
use crate::fault::TokenFault;
use chrono::{DateTime, Utc};
use sqlx::AssertSqlSafe;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;

/// A condition on `mirror.staged_pages`: no page has joined these for longer than a read may resume.
pub(super) const ABANDONED: &str = "(source, staging) IN (
    SELECT source, staging FROM mirror.staged_pages GROUP BY 1, 2 HAVING max(staged_at) < now() - interval '1 day')";

/// Whether the source `$1` has anything for `interrupt_runs`.
const HAS_LEFTOVERS: &str =
    "(EXISTS (SELECT FROM mirror.runs WHERE source = $1 AND outcome = 'running')
    OR EXISTS (SELECT FROM mirror.staged_pages WHERE source = $1))";

/// The right to write for a source, which ends when any process takes a newer one.
pub struct FencingToken {
    pub(super) source: Arc<str>,
    pub(super) epoch: i64,
    pub(super) blocked: Notify,
}

impl FencingToken {
    /// Resolves each time that one of the source's runs has to wait for another session's lock.
    pub async fn blocked(&self) {
        self.blocked.notified().await;
    }
}

/// What the source's previous holder left.
pub struct Handover {
    /// Differs from the configured kind if the source has rows of another.
    pub stored_kind: String,
    pub location: Option<String>,
    /// Filled only while the source has no location of its own.
    pub taken_locations: HashMap<String, String>,
    pub token_expires_at: Option<DateTime<Utc>>,
    pub pause_left: Duration,
    /// By another process. This one remembers its own.
    pub recent_requests: usize,
    pub released_ago: Duration,
}

#[derive(sqlx::FromRow)]
struct Stored {
    kind: String,
    epoch: i64,
    location_id: Option<String>,
    token_expires_at: Option<DateTime<Utc>>,
    has_leftovers: bool,
    pause_left: f64,
    recent_requests: i32,
    released_ago: f64,
}

impl Store {
    /// Starts a new epoch, so that no earlier holder can still commit. Call it with the lock held.
    /// A pause past `longest_pause` was stored by a wrong clock, and is cut to that.
    pub async fn fence(
        &self,
        source: &Arc<str>,
        kind: &str,
        longest_pause: Duration,
    ) -> Result<(FencingToken, Handover), StoreError> {
        self.end_leftover_transactions(source).await?;
        let stored: Stored = sqlx::query_as(AssertSqlSafe(format!(
            "WITH before AS (SELECT released_at, holder FROM mirror.sources WHERE source = $1)
             INSERT INTO mirror.sources AS s (source, kind, epoch, holder) VALUES ($1, $2, nextval('mirror.epochs'), $3)
             ON CONFLICT (source) DO UPDATE SET epoch = excluded.epoch, holder = $3, released_at = NULL,
                 paused_until = CASE WHEN s.paused_until > now() + $4 THEN now() + $4 ELSE s.paused_until END,
                 kind = CASE WHEN EXISTS (SELECT FROM mirror.checkpoints WHERE source = $1) THEN s.kind ELSE $2 END
             RETURNING kind, epoch, location_id, token_expires_at, {HAS_LEFTOVERS} AS has_leftovers,
                 CASE WHEN (SELECT holder FROM before) = $3 THEN 0 ELSE recent_requests END AS recent_requests,
                 coalesce(extract(epoch FROM paused_until - now()), 0)::float8 AS pause_left,
                 coalesce(extract(epoch FROM now() - (SELECT released_at FROM before)), 0)::float8 AS released_ago"
        )))
        .bind(&**source)
        .bind(kind)
        .bind(&*self.holder)
        .bind(longest_pause)
        .fetch_one(&self.pool)
        .await?;
        if stored.has_leftovers {
            self.interrupt_runs(source).await?;
        }
        let taken: Vec<(String, String)> = match stored.location_id {
            Some(_) => Vec::new(),
            None => {
                sqlx::query_as(
                    "SELECT location_id, source FROM mirror.sources WHERE kind = $1 AND location_id IS NOT NULL",
                )
                .bind(&stored.kind)
                .fetch_all(&self.pool)
                .await?
            }
        };
        let seconds = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or_default();
        let handover = Handover {
            stored_kind: stored.kind,
            location: stored.location_id,
            taken_locations: taken.into_iter().collect(),
            token_expires_at: stored.token_expires_at,
            pause_left: seconds(stored.pause_left),
            recent_requests: usize::try_from(stored.recent_requests).unwrap_or(0),
            released_ago: seconds(stored.released_ago),
        };
        Ok((
            FencingToken {
                source: source.clone(),
                epoch: stored.epoch,
                blocked: Notify::new(),
            },
            handover,
        ))
    }

    /// A frozen process leaves its transaction open, with row locks that would block ours.
    pub(super) async fn end_leftover_transactions(&self, source: &str) -> Result<(), StoreError> {
        let sql = format!(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
             WHERE usename = session_user AND pid IN (SELECT pid {})",
            Lock::Transaction(source).holders()
        );
        sqlx::raw_sql(AssertSqlSafe(sql))
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    pub async fn save_pause(
        &self,
        token: &FencingToken,
        pause: Duration,
    ) -> Result<(), StoreError> {
        sqlx::query(
            "UPDATE mirror.sources SET paused_until = greatest(paused_until, now() + make_interval(secs => $2))
             WHERE source = $1",
        )
        .bind(&*token.source)
        .bind(pause.as_secs_f64())
        .execute(&self.pool)
        .await?;
        Ok(())
    }

    pub async fn save_token_state(
        &self,
        token: &FencingToken,
        expires_at: Option<DateTime<Utc>>,
        fault: Option<TokenFault>,
    ) -> Result<(), StoreError> {
        sqlx::query(
            "UPDATE mirror.sources SET token_expires_at = $3, token_fault = coalesce($4, token_fault)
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

    pub async fn release(
        &self,
        token: &FencingToken,
        recent_requests: usize,
    ) -> Result<(), StoreError> {
        let has_leftovers = sqlx::query_scalar(AssertSqlSafe(format!(
            "UPDATE mirror.sources SET released_at = now(), recent_requests = $3 WHERE source = $1 AND epoch = $2
             RETURNING {HAS_LEFTOVERS}"
        )))
        .bind(&*token.source)
        .bind(token.epoch)
        .bind(i32::try_from(recent_requests).unwrap_or(i32::MAX))
        .fetch_optional(&self.pool)
        .await?;
        if has_leftovers == Some(true) {
            self.interrupt_runs(&token.source).await?;
        }
        Ok(())
    }

    /// Closes the record of runs that did not end, and drops the pages that cannot be resumed.
    async fn interrupt_runs(&self, source: &str) -> Result<(), StoreError> {
        sqlx::query(AssertSqlSafe(format!(
            "WITH dropped AS (DELETE FROM mirror.staged_pages WHERE source = $1 AND (bookmark IS NULL OR {ABANDONED})),
             unlaid AS (DELETE FROM mirror.staged_rows
                        WHERE source = $1 AND EXISTS (SELECT FROM mirror.runs WHERE source = $1 AND outcome = 'running'))
             UPDATE mirror.runs SET outcome = 'interrupted', finished_at = now(),
                    error = 'The process stopped or lost the database before the commit. Nothing was changed.'
             WHERE source = $1 AND outcome = 'running'"
        )))
        .bind(source)
        .execute(&self.pool)
        .await?;
        Ok(())
    }
}
