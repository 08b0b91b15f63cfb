//! The transactions that compare and commit. None is ever open across a request to upstream.
//!
//! None waits long for another session either, as it would hold a connection that other sources need. It
//! takes its tables' locks first, and those that are blocked by the same lock wait their turn outside Postgres.

use super::error::is_lock_conflict;
use super::locks::Lock;
use super::{FencingToken, Store, StoreError};
use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Executor, PgConnection, Postgres};
use std::time::{Duration, Instant};
use tokio::sync::SemaphorePermit;

/// How long a run waits for other sessions' locks in all.
pub(super) const PATIENCE: Duration = Duration::from_secs(600);
/// How long it waits in Postgres for a table: at first, and once it is the one that waits for all.
const WAITS: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(1));

pub(super) struct Transaction<'a> {
    connection: PoolConnection<Postgres>,
    is_finished: bool,
    _permit: Option<SemaphorePermit<'a>>,
}

impl Store {
    pub(super) async fn begin(&self, source: &str) -> Result<Transaction<'_>, StoreError> {
        self.begin_with(source, "").await
    }

    /// `tables` are separated by commas.
    pub(super) async fn begin_reading(
        &self,
        token: &FencingToken,
        tables: &str,
    ) -> Result<Transaction<'_>, StoreError> {
        // Not knowing how many rows the pages hold, the planner sorts keys, though hashing them takes half the time.
        let settings = "SET LOCAL lock_timeout = '2min'; SET LOCAL enable_sort = off";
        self.begin_locking(
            token,
            &format!("LOCK {tables} IN ACCESS SHARE MODE"),
            settings,
        )
        .await
    }

    /// Returns once the statements in `locking` have their locks, and the `settings` for what follows are made.
    pub(super) async fn begin_locking(
        &self,
        token: &FencingToken,
        locking: &str,
        settings: &str,
    ) -> Result<Transaction<'_>, StoreError> {
        let (began, mut turn) = (Instant::now(), None);
        loop {
            let wait = if turn.is_some() { WAITS.1 } else { WAITS.0 }.as_millis();
            let sql = format!("SET LOCAL lock_timeout = {wait}; {locking}; {settings}");
            match self.begin_with(&token.source, &sql).await {
                Err(StoreError::Sql(error))
                    if is_lock_conflict(&error) && began.elapsed() < PATIENCE => {}
                other => return other,
            }
            token.blocked.notify_one();
            if turn.is_none() {
                let queue = self
                    .lock_queues
                    .lock()
                    .entry(locking.to_owned())
                    .or_default()
                    .clone();
                turn = Some(queue.lock_owned().await);
            }
        }
    }

    async fn begin_with(&self, source: &str, sql: &str) -> Result<Transaction<'_>, StoreError> {
        let permit = self.bulk_permits.acquire().await.ok();
        let mut transaction = Transaction {
            connection: self.pool.acquire().await?,
            is_finished: false,
            _permit: permit,
        };
        // The planner cannot know how many rows the pages hold, and one wrong guess of "a few" turns
        // a join quadratic. Where an index is wanted, LATERAL says so. Only a frozen process leaves
        // the transaction idle, and it holds rows that a successor needs.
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

/// A cancelled run may be in the middle of a statement. Closing is the one sure way to roll it back.
impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        if !self.is_finished {
            self.connection.close_on_drop();
        }
    }
}
