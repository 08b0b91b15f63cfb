//! The record of runs, and of requests for one. Schedulers decide from it what is due.

use super::locks::WAKE_CHANNEL;
use super::{FencingToken, RunRequest, Store, StoreError};
use crate::clock;
use crate::plan::{Checkpoint, Counts, Mode};
use crate::table::Table;
use chrono::{DateTime, TimeDelta, Utc};
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, FromRow, PgExecutor};

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Outcome {
    Success,
    Failed,
    Held,
    Unavailable,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Changes {
    pub inserted: i64,
    pub updated: i64,
    pub deleted: i64,
}

impl Changes {
    pub fn total(self) -> i64 {
        self.inserted + self.updated + self.deleted
    }
}

impl std::ops::Neg for Changes {
    type Output = Self;

    fn neg(self) -> Self {
        Self {
            inserted: -self.inserted,
            updated: -self.updated,
            deleted: -self.deleted,
        }
    }
}

impl std::ops::AddAssign for Changes {
    fn add_assign(&mut self, more: Self) {
        self.inserted += more.inserted;
        self.updated += more.updated;
        self.deleted += more.deleted;
    }
}

pub struct RunStart {
    pub id: i64,
    /// The requests that this run answers.
    requested: i64,
    pub was_held: bool,
    pub last_full_read_at: Option<DateTime<Utc>>,
}

pub struct RunEnd {
    pub mode: Mode,
    pub requests: u64,
    pub corrected: i64,
    pub read_at: DateTime<Utc>,
    /// The next scheduled turn, from which a success counts as going stale.
    pub due_at: Option<DateTime<Utc>>,
    /// From the last full read, which may be this one, to the next one's turn.
    pub full_due_after: Option<TimeDelta>,
    /// A turn that the daemon has announced then stands.
    pub is_beside_daemon: bool,
}

#[derive(Debug, Default, Clone, sqlx::FromRow)]
pub struct JobHistory {
    /// When this was read.
    pub now: Option<DateTime<Utc>>,
    pub endpoint: String,
    pub last_attempt_at: Option<DateTime<Utc>>,
    pub last_full_attempt_at: Option<DateTime<Utc>>,
    pub last_full_success_at: Option<DateTime<Utc>>,
    pub is_requested: bool,
    /// Seconds until a notification that has to wait gets its run.
    pub request_due_in: Option<f64>,
    pub is_unavailable: bool,
    pub has_failed: bool,
    pub has_full_error: bool,
    pub full_failures: i32,
    pub full_failed_at: Option<DateTime<Utc>>,
    pub held: bool,
    pub has_version: bool,
    pub settled: bool,
}

#[derive(sqlx::FromRow)]
pub struct ActiveRun {
    pub holder: String,
    pub endpoint: String,
    pub mode: String,
    pub started_at: DateTime<Utc>,
}

impl Store {
    pub async fn job_history(&self, source: &str) -> Result<Vec<JobHistory>, StoreError> {
        let sql = "SELECT now(), endpoint, last_attempt_at, last_full_attempt_at, last_full_success_at,
                          requested > served AND (requests_due_at <= now()
                              OR coalesce(last_attempt_at < requests_due_at - requests_gap, true)) AS is_requested,
                          CASE WHEN requested > served AND requests_due_at > now()
                               THEN extract(epoch FROM requests_due_at - now())::float8 END AS request_due_in,
                          coalesce(last_outcome = 'unavailable', false) AS is_unavailable,
                          last_error IS NOT NULL AS has_failed,
                          full_error IS NOT NULL AS has_full_error, full_failures, full_failed_at, held,
                          version IS NOT NULL AS has_version, coalesce(settled, false) AS settled
                   FROM mirror.endpoints JOIN mirror.sources USING (source)
                   LEFT JOIN mirror.checkpoints USING (source, endpoint) WHERE source = $1";
        let mut histories: Vec<JobHistory> = sqlx::query_as(sql)
            .bind(source)
            .fetch_all(&self.pool)
            .await?;
        for it in &mut histories {
            let times = [
                &mut it.last_attempt_at,
                &mut it.last_full_attempt_at,
                &mut it.last_full_success_at,
                &mut it.full_failed_at,
            ];
            times
                .into_iter()
                .for_each(|time| *time = clock::believed(*time));
        }
        Ok(histories)
    }

    /// The process that has the source, and its oldest run.
    pub async fn oldest_run(&self, source: &str) -> Result<Option<ActiveRun>, StoreError> {
        let sql = "SELECT holder, endpoint, mode, started_at FROM mirror.runs
                   WHERE source = $1 AND outcome = 'running' ORDER BY id LIMIT 1";
        Ok(sqlx::query_as(sql)
            .bind(source)
            .fetch_optional(&self.pool)
            .await?)
    }

    /// Stored as well as announced, so that it outlives the daemon that heard it. A person's
    /// request also ends the backoff of a failing full read.
    ///
    /// A notification is due at once. While more keep coming, their runs are 2, 4, 8… and at most
    /// 30 seconds apart. One for an endpoint that has had no run in the last such gap does not wait.
    pub async fn request_runs(
        &self,
        request: &RunRequest,
        endpoints: &[&str],
    ) -> Result<(), StoreError> {
        let _turn = self.request_turn.lock().await;
        // The source's row comes before its endpoints', as in a commit. The server stops waiting before the caller does.
        sqlx::query(
            "WITH limited AS MATERIALIZED (SELECT set_config('lock_timeout', '2s', true)),
             locked AS (SELECT FROM mirror.sources, limited WHERE source = $1 FOR NO KEY UPDATE OF sources),
             asked AS (
                 INSERT INTO mirror.endpoints AS e (source, endpoint, requested)
                 SELECT $1, unnest($2::text[]), 1 FROM (SELECT count(*) FROM locked) after_locking
                 ON CONFLICT (source, endpoint) DO UPDATE SET requested = e.requested + 1,
                     full_failures = CASE WHEN $5 THEN 0 ELSE e.full_failures END
             ), spaced AS (
                 UPDATE mirror.sources SET (requests_gap, requests_due_at) = (
                     SELECT gap, CASE WHEN gap = '0' THEN now() ELSE requests_due_at + gap END
                     FROM (SELECT CASE WHEN $5 OR now() > requests_due_at + greatest(requests_gap, '2 s') THEN '0'
                                       ELSE least(greatest(2 * requests_gap, '2 s'), '30 s') END) spacing (gap))
                 WHERE source = $1 AND EXISTS (TABLE locked) AND ($5 OR requests_due_at NOT BETWEEN now() AND now() + requests_gap))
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

    /// One that was not `made_for` this has no version, so that nothing goes on from it.
    pub async fn checkpoint(
        &self,
        source: &str,
        endpoint: &str,
        made_for: Option<i64>,
    ) -> Result<Option<Checkpoint>, StoreError> {
        let sql =
            "SELECT CASE WHEN counts THEN version END, CASE WHEN counts THEN unproved_since END, settled, row_count,
                          full_pages, page_size, CASE WHEN counts THEN counted_version END, reach
                   FROM mirror.checkpoints, coalesce(made_for = $3, true) counts WHERE source = $1 AND endpoint = $2";
        let stored = sqlx::query_as(sql)
            .bind(source)
            .bind(endpoint)
            .bind(made_for)
            .fetch_optional(&self.pool)
            .await?;
        Ok(stored.map(
            |(
                version,
                unproved_since,
                settled,
                row_count,
                full_pages,
                page_size,
                counted_version,
                reach,
            )| Checkpoint {
                version,
                unproved_since,
                settled,
                row_count,
                full_pages,
                page_size,
                counted_version,
                reach,
            },
        ))
    }

    /// The source's values of `column` in `table`, each with the sum of `count_column`.
    pub async fn mirrored_counts(
        &self,
        token: &FencingToken,
        table: &Table,
        column: &str,
        count_column: &str,
    ) -> Result<Counts, StoreError> {
        let sql = format!(
            "SELECT {column}, CASE WHEN count({count_column}) = count(*) THEN least(sum({count_column}), 1e18)::bigint END
             FROM {} WHERE source = $1 GROUP BY 1",
            table.name
        );
        Ok(self
            .read_mirrored::<(String, Option<i64>)>(token, table, sql)
            .await?
            .into_iter()
            .collect())
    }

    pub async fn mirrored_ids(
        &self,
        token: &FencingToken,
        table: &Table,
        column: &str,
    ) -> Result<Vec<String>, StoreError> {
        let sql = format!(
            "SELECT DISTINCT {column} FROM {} WHERE source = $1 ORDER BY 1",
            table.name
        );
        Ok(self
            .read_mirrored(token, table, sql)
            .await?
            .into_iter()
            .map(|(id,)| id)
            .collect())
    }

    pub(super) async fn read_mirrored<T>(
        &self,
        token: &FencingToken,
        table: &Table,
        sql: String,
    ) -> Result<Vec<T>, StoreError>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        let mut transaction = self.begin_reading(token, &table.name).await?;
        let rows = sqlx::query_as(AssertSqlSafe(sql))
            .bind(&*token.source)
            .fetch_all(transaction.connection())
            .await?;
        transaction.commit().await?;
        Ok(rows)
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
        .bind(&*self.holder)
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
        outcome: Outcome,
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

/// A run that a successor has already marked as interrupted leaves no trace here.
pub(super) async fn finish_run(
    executor: impl PgExecutor<'_>,
    start: &RunStart,
    end: &RunEnd,
    outcome: Outcome,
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
        .execute(executor)
        .await?;
    Ok(())
}

/// For a run that commits more than once.
pub(super) async fn count_changes(
    executor: impl PgExecutor<'_>,
    start: &RunStart,
    changes: Changes,
) -> Result<(), StoreError> {
    let sql = "UPDATE mirror.runs SET inserted = inserted + $2, updated = updated + $3, deleted = deleted + $4 WHERE id = $1";
    sqlx::query(sql)
        .bind(start.id)
        .bind(changes.inserted)
        .bind(changes.updated)
        .bind(changes.deleted)
        .execute(executor)
        .await?;
    Ok(())
}
