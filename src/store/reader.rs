//! A connection lent to a page, a download or `export`.
//!
//! Pages and downloads have a share of the pool, so that however many or slow they are, syncs have the rest.

use super::error::is_cancelled;
use super::{Store, StoreError};
use serde::de::DeserializeOwned;
use sqlx::pool::PoolConnection;
use sqlx::types::Json;
use sqlx::{AssertSqlSafe, Executor, Postgres};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

/// The longest that a download keeps its snapshot.
pub const DOWNLOAD_WITHIN: Duration = Duration::from_secs(25);
const QUERY_WITHIN: Duration = Duration::from_secs(5);
const TURN_WITHIN: Duration = Duration::from_secs(4);
const CONNECT_WITHIN: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Page,
    Download,
    /// It has a process of its own, and takes as long as it needs.
    Command,
}

pub(super) struct Share {
    all: Arc<Semaphore>,
    /// Fewer where that can be, so that downloads leave a connection for pages.
    downloads: Arc<Semaphore>,
}

impl Share {
    pub fn of(pool_size: u32) -> Self {
        let all = (pool_size as usize / 2).clamp(1, 3);
        Self {
            all: Arc::new(Semaphore::new(all)),
            downloads: Arc::new(Semaphore::new((all - 1).max(1))),
        }
    }

    async fn permits(&self, purpose: Purpose) -> Vec<OwnedSemaphorePermit> {
        let mut permits = Vec::new();
        if purpose == Purpose::Download {
            permits.extend(self.downloads.clone().acquire_owned().await);
        }
        permits.extend(self.all.clone().acquire_owned().await);
        permits
    }
}

/// For a page, all its queries see one snapshot.
pub struct Reader {
    pub(super) connection: PoolConnection<Postgres>,
    is_in_transaction: bool,
    _permits: Vec<OwnedSemaphorePermit>,
}

#[derive(Clone, Copy)]
pub enum Parameter<'a> {
    Text(&'a str),
    Texts(&'a [String]),
    Number(i64),
}

impl Store {
    pub async fn reader(&self, purpose: Purpose) -> Result<Reader, StoreError> {
        let permits = timeout(TURN_WITHIN, self.readers.permits(purpose))
            .await
            .map_err(|_| StoreError::Busy)?;
        let limit = match purpose {
            Purpose::Page => QUERY_WITHIN.as_millis(),
            Purpose::Download => DOWNLOAD_WITHIN.as_millis(),
            Purpose::Command => {
                return Ok(Reader {
                    connection: self.pool.acquire().await?,
                    is_in_transaction: false,
                    _permits: permits,
                });
            }
        };
        // The server keeps the limits too, in case this process freezes.
        let begin = format!(
            "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY;
             SET LOCAL statement_timeout = {limit};
             SET LOCAL idle_in_transaction_session_timeout = {limit};
             SET LOCAL lock_timeout = {};
             SET LOCAL jit = off;
             SET LOCAL work_mem = '32MB'",
            QUERY_WITHIN.as_millis()
        );
        let begun = async {
            let mut reader = Reader {
                connection: self.pool.acquire().await?,
                is_in_transaction: true,
                _permits: permits,
            };
            reader.connection.execute(AssertSqlSafe(begin)).await?;
            Ok(reader)
        };
        timeout(CONNECT_WITHIN, begun).await?
    }
}

impl Reader {
    /// Each row's columns become the fields of a `T`. `sql` is ours, and all that was typed is in `parameters`.
    pub async fn rows<T>(
        &mut self,
        sql: &str,
        parameters: &[Parameter<'_>],
    ) -> Result<Vec<T>, StoreError>
    where
        T: DeserializeOwned + Send + Unpin + 'static,
    {
        // Not kept as a prepared statement: the best plan for one app is the worst for another.
        let mut query =
            sqlx::query_scalar(AssertSqlSafe(format!("SELECT to_json(r) FROM ({sql}) r")))
                .persistent(false);
        for parameter in parameters {
            query = match parameter {
                Parameter::Text(text) => query.bind(storable(text)),
                Parameter::Texts(texts) => {
                    query.bind(texts.iter().map(|text| storable(text)).collect::<Vec<_>>())
                }
                Parameter::Number(number) => query.bind(*number),
            };
        }
        let rows = query.fetch_all(&mut *self.connection);
        let rows: Vec<Json<T>> = if self.is_in_transaction {
            in_time(rows).await?
        } else {
            rows.await?
        };
        Ok(rows.into_iter().map(|row| row.0).collect())
    }

    /// Gives the connection back to the pool. One that is merely dropped is closed.
    pub async fn finish(mut self) {
        if self.is_in_transaction {
            self.is_in_transaction = !matches!(
                timeout(CONNECT_WITHIN, self.connection.execute("ROLLBACK")).await,
                Ok(Ok(_))
            );
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        if self.is_in_transaction {
            self.connection.close_on_drop();
        }
    }
}

/// Waits a little longer than the server does, which may have gone silent.
pub(super) async fn in_time<T>(
    query: impl Future<Output = Result<T, sqlx::Error>>,
) -> Result<T, StoreError> {
    timeout(QUERY_WITHIN + Duration::from_secs(1), query)
        .await?
        .map_err(|error| match error {
            error if is_cancelled(&error) || super::error::is_lock_conflict(&error) => {
                StoreError::TooSlow
            }
            error => error.into(),
        })
}

/// Postgres has no text with a NUL in it.
pub(super) fn storable(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}
