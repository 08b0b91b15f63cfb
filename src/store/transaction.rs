//! The transactions that compare and commit. No transaction is open during a request to upstream.
//!
//! A transaction must not wait long for another session either, because it would keep a connection
//! that other sources need. So it takes its tables' locks first. If several transactions are
//! blocked by the same lock, one waits in Postgres and the others queue inside this process.

use super::error::is_lock_conflict;
use super::locks::Lock;
use super::{FencingToken, Store, StoreError};
use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Executor, PgConnection, Postgres};
use std::time::{Duration, Instant};
use tokio::sync::SemaphorePermit;

/// How long a run keeps trying to get past other sessions' locks.
pub(super) const MAX_LOCK_WAIT: Duration = Duration::from_secs(600);
/// How long a transaction's first attempt waits in Postgres for its locks.
const FIRST_LOCK_TIMEOUT: Duration = Duration::from_millis(50);
/// How long each later attempt waits, once the transaction is at the head of its queue.
const QUEUED_LOCK_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Transaction<'a> {
    connection: PoolConnection<Postgres>,
    is_finished: bool,
    _permit: Option<SemaphorePermit<'a>>,
}

impl Store {
    pub(super) async fn begin(&self, source: &str) -> Result<Transaction<'_>, StoreError> {
        self.begin_with(source, "").await
    }

    /// Begins a transaction that has read locks on `tables`, whose names are separated by commas.
    pub(super) async fn begin_reading(
        &self,
        token: &FencingToken,
        tables: &str,
    ) -> Result<Transaction<'_>, StoreError> {
        // Postgres cannot know how many rows the pages have, so it would sort their keys. Hashing
        // them takes half the time.
        let settings = "SET LOCAL lock_timeout = '2min'; SET LOCAL enable_sort = off";
        self.begin_locking(
            token,
            &format!("LOCK {tables} IN ACCESS SHARE MODE"),
            settings,
        )
        .await
    }

    /// Begins a transaction, runs the statements in `locking`, and then those in `settings`. If a
    /// lock is not free, this tries again for up to [`MAX_LOCK_WAIT`].
    pub(super) async fn begin_locking(
        &self,
        token: &FencingToken,
        locking: &str,
        settings: &str,
    ) -> Result<Transaction<'_>, StoreError> {
        let began = Instant::now();
        let mut head_of_queue = None;
        loop {
            let lock_timeout = if head_of_queue.is_some() {
                QUEUED_LOCK_TIMEOUT
            } else {
                FIRST_LOCK_TIMEOUT
            };
            let milliseconds = lock_timeout.as_millis();
            let sql = format!("SET LOCAL lock_timeout = {milliseconds}; {locking}; {settings}");
            match self.begin_with(&token.source, &sql).await {
                Err(StoreError::Sql(error))
                    if is_lock_conflict(&error) && began.elapsed() < MAX_LOCK_WAIT => {}
                other => return other,
            }

            token.blocked.notify_one();
            if head_of_queue.is_none() {
                let queue = self
                    .lock_queues
                    .lock()
                    .entry(locking.to_owned())
                    .or_default()
                    .clone();
                head_of_queue = Some(queue.lock_owned().await);
            }
        }
    }

    /// Begins a transaction for the source, and runs `sql` in the same message.
    pub(super) async fn begin_with(
        &self,
        source: &str,
        sql: &str,
    ) -> Result<Transaction<'_>, StoreError> {
        let permit = self.bulk_permits.acquire().await.ok();
        let mut transaction = Transaction {
            connection: self.pool.acquire().await?,
            is_finished: false,
            _permit: permit,
        };

        // Postgres cannot know how many rows the pages have, and a nested loop that expects a few
        // takes quadratic time. So nested loops are off, and a query that wants an index says so
        // with LATERAL.
        //
        // Only a frozen process leaves its transaction idle. The server ends that transaction,
        // because it has locked rows that the next process needs.
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED;
             SET LOCAL idle_in_transaction_session_timeout = '15s';
             SET LOCAL statement_timeout = 0;
             SET LOCAL lock_timeout = '2min';
             SET LOCAL enable_nestloop = off;
             SET LOCAL enable_mergejoin = off;
             SET LOCAL jit = off;
             SET LOCAL work_mem = '32MB';
             SELECT pg_advisory_xact_lock_shared({});
             {sql}",
            Lock::Transaction(source).key()
        );
        match transaction.run(begin).await {
            Err(StoreError::Sql(error)) if is_lock_conflict(&error) => {
                transaction.run("ROLLBACK".to_owned()).await?;
                transaction.is_finished = true;
                Err(error.into())
            }
            begun => begun.map(|()| transaction),
        }
    }
}

impl Transaction<'_> {
    pub fn connection(&mut self) -> &mut PgConnection {
        &mut self.connection
    }

    /// Runs statements that need no parameters, as one message.
    pub async fn run(&mut self, sql: String) -> Result<(), StoreError> {
        self.connection.execute(AssertSqlSafe(sql)).await?;
        Ok(())
    }

    pub async fn commit(self) -> Result<(), StoreError> {
        self.commit_after(String::new()).await
    }

    /// Sends `sql` and the commit as one message.
    pub async fn commit_after(mut self, sql: String) -> Result<(), StoreError> {
        self.run(sql + "COMMIT").await?;
        self.is_finished = true;
        Ok(())
    }
}

/// A cancelled run may be in the middle of a statement. Closing the connection is the only sure way
/// to roll its transaction back.
impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        if !self.is_finished {
            self.connection.close_on_drop();
        }
    }
}
