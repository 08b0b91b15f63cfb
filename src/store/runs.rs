//! Records runs, and requests for runs. A scheduler reads these records to decide what is due.

use super::locks::WAKE_CHANNEL;
use super::{FencingToken, RunRequest, Store, StoreError};
use crate::clock;
use crate::plan::{Changes, Mode};
use chrono::{DateTime, TimeDelta, Utc};
use sqlx::PgExecutor;

/// How a run ended, as `mirror.runs.outcome` has it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum RunOutcome {
    Success,
    Failed,
    /// The mass-removal guard stopped the commit.
    Held,
    Unavailable,
}

/// A run's id, and the state of its endpoint when the run began.
pub struct RunStart {
    pub id: i64,
    /// How many runs had been requested when this run began. It serves all of those requests.
    requested: i64,
    pub was_held: bool,
    pub last_full_read_at: Option<DateTime<Utc>>,
}

/// What is recorded when a run ends.
pub struct RunEnd {
    pub mode: Mode,
    pub requests: u64,
    pub corrected: i64,
    /// The time as of which the mirror has upstream's data.
    pub read_at: DateTime<Utc>,
    /// The next scheduled time. Staleness is measured from it.
    pub due_at: Option<DateTime<Utc>>,
    /// The time from the last full read, which may be this run, to the next scheduled one.
    pub full_due_after: Option<TimeDelta>,
    /// The run is a command's, and a daemon has the source. The scheduled times that the daemon has
    /// stored are then kept.
    pub is_beside_daemon: bool,
    pub warnings: RunWarnings,
}

/// What a person should look at, although a run succeeded. A warning is shown until a later run
/// that could have noticed the same thing does not.
pub struct RunWarnings {
    /// What seems wrong with the replies. Only a full read clears these.
    pub listing: Vec<String>,
    /// Says that upstream rejected the delta. Only a run that began as a delta clears this.
    pub delta: Option<String>,
    pub began_as_delta: bool,
}

impl RunWarnings {
    pub fn all(&self) -> Vec<String> {
        self.listing.iter().chain(&self.delta).cloned().collect()
    }
}

/// What a scheduler needs to know about an endpoint's earlier runs.
#[derive(Debug, Default, Clone, sqlx::FromRow)]
pub struct JobHistory {
    /// The database's time when this history was read.
    pub now: Option<DateTime<Utc>>,
    pub endpoint: String,
    pub last_attempt_at: Option<DateTime<Utc>>,
    pub last_full_attempt_at: Option<DateTime<Utc>>,
    pub last_full_success_at: Option<DateTime<Utc>>,
    /// A run has been requested, and the request is due.
    pub is_requested: bool,
    /// The seconds until a request that has to wait is due.
    pub request_due_in: Option<f64>,
    pub is_unavailable: bool,
    pub has_failed: bool,
    pub has_full_error: bool,
    pub full_failures: i32,
    pub full_failed_at: Option<DateTime<Utc>>,
    pub held: bool,
    /// The checkpoint has a version or other progress from which a delta can start.
    pub has_version: bool,
    pub settled: bool,
}

/// A run that has not ended.
#[derive(sqlx::FromRow)]
pub struct ActiveRun {
    /// The process that started the run, as `host:pid`.
    #[sqlx(rename = "holder")]
    pub process: String,
    pub endpoint: String,
    pub mode: String,
    pub started_at: DateTime<Utc>,
}

impl Store {
    pub async fn job_history(&self, source: &str) -> Result<Vec<JobHistory>, StoreError> {
        let sql = "
            SELECT now(), endpoint, last_attempt_at, last_full_attempt_at, last_full_success_at,
                   requested > served
                       AND (requests_due_at <= now()
                            OR coalesce(last_attempt_at < requests_due_at - requests_gap, true))
                       AS is_requested,
                   CASE WHEN requested > served AND requests_due_at > now()
                        THEN extract(epoch FROM requests_due_at - now())::float8
                   END AS request_due_in,
                   coalesce(last_outcome = 'unavailable', false) AS is_unavailable,
                   last_error IS NOT NULL AS has_failed,
                   full_error IS NOT NULL AS has_full_error,
                   full_failures, full_failed_at, held,
                   version IS NOT NULL OR progress IS NOT NULL AS has_version,
                   coalesce(settled, false) AS settled
            FROM mirror.endpoints
            JOIN mirror.sources USING (source)
            LEFT JOIN mirror.checkpoints USING (source, endpoint)
            WHERE source = $1";
        let mut histories: Vec<JobHistory> = sqlx::query_as(sql)
            .bind(source)
            .fetch_all(&self.pool)
            .await?;

        // A time in the future was stored by a wrong clock, and must not delay the next run.
        for history in &mut histories {
            let times = [
                &mut history.last_attempt_at,
                &mut history.last_full_attempt_at,
                &mut history.last_full_success_at,
                &mut history.full_failed_at,
            ];
            for time in times {
                *time = clock::unless_in_future(*time);
            }
        }
        Ok(histories)
    }

    /// Returns the source's oldest run that has not ended.
    pub async fn oldest_active_run(&self, source: &str) -> Result<Option<ActiveRun>, StoreError> {
        let sql = "SELECT holder, endpoint, mode, started_at FROM mirror.runs
                   WHERE source = $1 AND outcome = 'running' ORDER BY id LIMIT 1";
        Ok(sqlx::query_as(sql)
            .bind(source)
            .fetch_optional(&self.pool)
            .await?)
    }

    /// Requests a run of each endpoint. The request is stored as well as announced, so it outlives
    /// the daemon that received it. A person's request also ends the backoff of a failing full
    /// read.
    ///
    /// The first notification from upstream is due at once. While more keep coming, their runs are
    /// 2, 4, 8… and at most 30 seconds apart. An endpoint that has had no run in the last such gap
    /// does not wait.
    pub async fn request_runs(
        &self,
        request: &RunRequest,
        endpoints: &[&str],
    ) -> Result<(), StoreError> {
        let _one_at_a_time = self.run_request_lock.lock().await;
        // The source's row is locked before its endpoints' rows, as in a commit. The lock timeout
        // makes the server stop waiting before the caller does.
        sqlx::query(
            "WITH limited AS MATERIALIZED (
                 SELECT set_config('lock_timeout', '2s', true)
             ), locked AS (
                 SELECT FROM mirror.sources, limited WHERE source = $1 FOR NO KEY UPDATE OF sources
             ), asked AS (
                 INSERT INTO mirror.endpoints AS e (source, endpoint, requested)
                 SELECT $1, unnest($2::text[]), 1 FROM (SELECT count(*) FROM locked) after_locking
                 ON CONFLICT (source, endpoint) DO UPDATE
                 SET requested = e.requested + 1,
                     full_failures = CASE WHEN $5 THEN 0 ELSE e.full_failures END
             ), spaced AS (
                 UPDATE mirror.sources
                 SET (requests_gap, requests_due_at) = (
                     SELECT gap, CASE WHEN gap = '0' THEN now() ELSE requests_due_at + gap END
                     FROM (SELECT CASE
                         WHEN $5 OR now() > requests_due_at + greatest(requests_gap, '2 s') THEN '0'
                         ELSE least(greatest(2 * requests_gap, '2 s'), '30 s')
                     END) spacing (gap))
                 WHERE source = $1
                   AND EXISTS (TABLE locked)
                   AND ($5 OR requests_due_at NOT BETWEEN now() AND now() + requests_gap)
             )
             SELECT pg_notify($3, $4::jsonb::text)",
        )
        .bind(&request.source)
        .bind(endpoints)
        .bind(WAKE_CHANNEL)
        .bind(sqlx::types::Json(request))
        .bind(request.by_person)
        .execute(&self.pool)
        .await?;
        Ok(())
    }

    pub async fn begin_run(
        &self,
        token: &FencingToken,
        endpoint: &str,
        mode: Mode,
    ) -> Result<RunStart, StoreError> {
        let (id, requested, was_held, last_full_read_at) = sqlx::query_as(
            "WITH run AS (INSERT INTO mirror.runs (source, endpoint, mode, started_at, holder)
                          VALUES ($1, $2, $3, now(), $4) RETURNING id)
             SELECT id, coalesce(requested, 0), coalesce(held, false), last_full_success_at
             FROM run LEFT JOIN mirror.endpoints ON source = $1 AND endpoint = $2",
        )
        .bind(&*token.source)
        .bind(endpoint)
        .bind(mode.to_string())
        .bind(&*self.process)
        .fetch_one(&self.pool)
        .await?;
        Ok(RunStart {
            id,
            requested,
            was_held,
            last_full_read_at,
        })
    }

    pub async fn fail_run(
        &self,
        start: &RunStart,
        end: &RunEnd,
        outcome: RunOutcome,
        error: &str,
    ) -> Result<(), StoreError> {
        finish_run(
            &self.pool,
            start,
            end,
            outcome,
            Changes::default(),
            Some(error),
        )
        .await
    }
}

/// Records the end of a run. It writes nothing if a process that took over has already marked the
/// run as interrupted.
pub(super) async fn finish_run(
    executor: impl PgExecutor<'_>,
    start: &RunStart,
    end: &RunEnd,
    outcome: RunOutcome,
    changes: Changes,
    error: Option<&str>,
) -> Result<(), StoreError> {
    sqlx::query(include_str!("finish_run.sql"))
        .bind(start.id)
        .bind(end.mode.to_string())
        .bind(outcome.to_string())
        .bind(end.is_beside_daemon)
        .bind(end.requests.cast_signed())
        .bind(changes.inserted)
        .bind(changes.updated)
        .bind(changes.deleted)
        .bind(error)
        .bind(start.requested)
        .bind(end.due_at)
        .bind(end.corrected)
        .bind(end.read_at)
        .bind(
            end.full_due_after
                .map(|after| TimeDelta::seconds(after.num_seconds())),
        )
        .bind(&end.warnings.listing)
        .bind(&end.warnings.delta)
        .bind(end.warnings.began_as_delta)
        .execute(executor)
        .await?;
    Ok(())
}

/// Adds a commit's changes to the record of a run that commits more than once.
pub(super) async fn add_changes_to_run(
    executor: impl PgExecutor<'_>,
    start: &RunStart,
    changes: Changes,
) -> Result<(), StoreError> {
    let sql = "UPDATE mirror.runs
               SET inserted = inserted + $2, updated = updated + $3, deleted = deleted + $4
               WHERE id = $1";
    sqlx::query(sql)
        .bind(start.id)
        .bind(changes.inserted)
        .bind(changes.updated)
        .bind(changes.deleted)
        .execute(executor)
        .await?;
    Ok(())
}

/// Records that a long run has done the work of a scheduled delta. An endpoint in its first load
/// does not count as synced until that run ends.
pub(super) async fn record_caught_up(
    executor: impl PgExecutor<'_>,
    start: &RunStart,
    end: &RunEnd,
) -> Result<(), StoreError> {
    let sql = "UPDATE mirror.endpoints e
               SET last_success_at = statement_timestamp(),
                   read_at = least($2, statement_timestamp()),
                   due_at = CASE WHEN $4 AND e.due_at > now() THEN e.due_at ELSE $3 END
               FROM mirror.runs r
               WHERE r.id = $1 AND e.source = r.source AND e.endpoint = r.endpoint
                 AND e.last_success_at IS NOT NULL";
    sqlx::query(sql)
        .bind(start.id)
        .bind(end.read_at)
        .bind(end.due_at)
        .bind(end.is_beside_daemon)
        .execute(executor)
        .await?;
    Ok(())
}
