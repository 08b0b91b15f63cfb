//! Lends a connection to a console page, a download or a command that only reads.
//!
//! Pages and downloads get only a share of the pool. However many or slow they are, syncs have the
//! rest.

use super::error::{is_cancelled, is_lock_conflict};
use super::{Store, StoreError};
use serde::de::DeserializeOwned;
use sqlx::pool::PoolConnection;
use sqlx::postgres::PgRow;
use sqlx::types::Json;
use sqlx::{AssertSqlSafe, Executor, FromRow, Postgres};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

/// The longest that a download keeps its snapshot.
pub const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(25);
const QUERY_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a snapshot waits for its share of the pool.
const PERMIT_TIMEOUT: Duration = Duration::from_secs(4);
const BEGIN_TIMEOUT: Duration = Duration::from_secs(3);

/// What a [`Snapshot`] is for, which decides its time limits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReadPurpose {
    Page,
    Download,
    /// A command has a process of its own, so it may take as long as it needs.
    Command,
}

/// Which rows a [`Snapshot`] can read. No snapshot can be opened without one.
#[derive(Clone)]
pub enum Visibility {
    Everything,
    Limited(Arc<dyn QueryRestriction>),
}

/// Keeps queries to the rows of some sources.
pub trait QueryRestriction: Send + Sync {
    /// Returns a query for the visible rows of a table or view, whose name includes its schema.
    fn visible_rows(&self, relation: &str) -> String;

    /// Returns a query that is like `sql`, but reads only visible rows.
    fn restrict(&self, sql: &str) -> String;
}

impl Visibility {
    pub(super) fn restrict(&self, sql: &str) -> String {
        match self {
            Self::Everything => sql.to_owned(),
            Self::Limited(restriction) => restriction.restrict(sql),
        }
    }
}

/// Limits how many of the pool's connections snapshots can have.
pub(super) struct SnapshotPermits {
    all: Arc<Semaphore>,
    /// Where possible, downloads get one connection fewer, so that they leave one for pages.
    downloads: Arc<Semaphore>,
}

impl SnapshotPermits {
    pub fn for_pool(pool_size: u32) -> Self {
        let all = (pool_size as usize / 2).clamp(1, 3);
        Self {
            all: Arc::new(Semaphore::new(all)),
            downloads: Arc::new(Semaphore::new((all - 1).max(1))),
        }
    }

    async fn permits(&self, purpose: ReadPurpose) -> Vec<OwnedSemaphorePermit> {
        let mut permits = Vec::new();
        if purpose == ReadPurpose::Download {
            permits.extend(self.downloads.clone().acquire_owned().await);
        }
        permits.extend(self.all.clone().acquire_owned().await);
        permits
    }
}

/// A connection for reading. All its queries see one snapshot.
pub struct Snapshot {
    pub(super) connection: PoolConnection<Postgres>,
    pub(super) visibility: Visibility,
    is_in_transaction: bool,
    has_time_limit: bool,
    _permits: Vec<OwnedSemaphorePermit>,
}

/// A value to bind to a query of [`Snapshot::rows`].
#[derive(Clone, Copy)]
pub enum Parameter<'a> {
    Text(&'a str),
    Texts(&'a [String]),
    Number(i64),
}

impl Store {
    pub async fn snapshot(
        &self,
        purpose: ReadPurpose,
        visibility: Visibility,
    ) -> Result<Snapshot, StoreError> {
        let permits = timeout(PERMIT_TIMEOUT, self.snapshots.permits(purpose))
            .await
            .map_err(|_| StoreError::Busy)?;
        let limit = match purpose {
            ReadPurpose::Page => QUERY_TIMEOUT.as_millis(),
            ReadPurpose::Download => DOWNLOAD_TIMEOUT.as_millis(),
            // Postgres takes 0 to mean no limit.
            ReadPurpose::Command => 0,
        };

        // The server enforces the limits too, in case this process freezes.
        let begin = format!(
            "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY;
             SET LOCAL statement_timeout = {limit};
             SET LOCAL idle_in_transaction_session_timeout = {limit};
             SET LOCAL lock_timeout = {};
             SET LOCAL jit = off;
             SET LOCAL work_mem = '32MB'",
            limit.min(QUERY_TIMEOUT.as_millis())
        );
        let begun = async {
            let mut snapshot = Snapshot {
                connection: self.pool.acquire().await?,
                visibility,
                is_in_transaction: true,
                has_time_limit: purpose != ReadPurpose::Command,
                _permits: permits,
            };
            snapshot.connection.execute(AssertSqlSafe(begin)).await?;
            Ok(snapshot)
        };
        if purpose == ReadPurpose::Command {
            return begun.await;
        }
        timeout(BEGIN_TIMEOUT, begun).await?
    }

    /// Runs a query of ours that has no parameters.
    pub async fn query<T>(&self, sql: &str) -> Result<Vec<T>, StoreError>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        Ok(sqlx::query_as(AssertSqlSafe(sql))
            .fetch_all(&self.pool)
            .await?)
    }
}

impl Snapshot {
    /// Runs a query of ours that has no parameters.
    pub async fn query<T>(&mut self, sql: &str) -> Result<Vec<T>, StoreError>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        let sql = self.visibility.restrict(sql);
        with_query_timeout(sqlx::query_as(AssertSqlSafe(sql)).fetch_all(&mut *self.connection))
            .await
    }

    /// Runs a query, and makes a `T` from each row, with a field for each column. `sql` must be our
    /// own text. Anything that a user typed belongs in `parameters`.
    pub async fn rows<T>(
        &mut self,
        sql: &str,
        parameters: &[Parameter<'_>],
    ) -> Result<Vec<T>, StoreError>
    where
        T: DeserializeOwned + Send + Unpin + 'static,
    {
        let sql = self.visibility.restrict(sql);
        // The statement is not kept prepared, because the best plan for one app is the worst for
        // another.
        let mut query =
            sqlx::query_scalar(AssertSqlSafe(format!("SELECT to_json(r) FROM ({sql}) r")))
                .persistent(false);
        for parameter in parameters {
            query = match parameter {
                Parameter::Text(text) => query.bind(replace_nuls(text)),
                Parameter::Texts(texts) => query.bind(
                    texts
                        .iter()
                        .map(|text| replace_nuls(text))
                        .collect::<Vec<_>>(),
                ),
                Parameter::Number(number) => query.bind(*number),
            };
        }
        let rows = query.fetch_all(&mut *self.connection);
        let rows: Vec<Json<T>> = if self.has_time_limit {
            with_query_timeout(rows).await?
        } else {
            rows.await?
        };
        Ok(rows.into_iter().map(|row| row.0).collect())
    }

    /// Returns the connection to the pool. If a snapshot is dropped with its transaction open, the
    /// connection is closed instead.
    pub async fn finish(mut self) {
        if self.is_in_transaction {
            let rollback = timeout(BEGIN_TIMEOUT, self.connection.execute("ROLLBACK")).await;
            let has_ended = matches!(rollback, Ok(Ok(_)));
            self.is_in_transaction = !has_ended;
        }
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        if self.is_in_transaction {
            self.connection.close_on_drop();
        }
    }
}

/// Runs a query with a time limit. The limit is a little longer than the server's own, and is
/// reached only if the server stops answering.
pub(super) async fn with_query_timeout<T>(
    query: impl Future<Output = Result<T, sqlx::Error>>,
) -> Result<T, StoreError> {
    match timeout(QUERY_TIMEOUT + Duration::from_secs(1), query).await? {
        Ok(result) => Ok(result),
        Err(error) if is_cancelled(&error) || is_lock_conflict(&error) => Err(StoreError::TooSlow),
        Err(error) => Err(error.into()),
    }
}

/// Replaces each NUL, which Postgres does not allow in text.
pub(super) fn replace_nuls(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}
