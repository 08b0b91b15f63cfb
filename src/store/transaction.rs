//! The transactions that compare and commit. None is ever open across a request to upstream.

use super::locks::Lock;
use super::{Store, StoreError};
use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Executor, PgConnection, Postgres};
use tokio::sync::SemaphorePermit;

pub(super) struct Transaction<'a> {
    connection: PoolConnection<Postgres>,
    is_finished: bool,
    _permit: Option<SemaphorePermit<'a>>,
}

impl Store {
    pub(super) async fn begin(&self, source: &str) -> Result<Transaction<'_>, StoreError> {
        let permit = self.bulk_permits.acquire().await.ok();
        let mut transaction =
            Transaction { connection: self.pool.acquire().await?, is_finished: false, _permit: permit };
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
             SELECT pg_advisory_xact_lock_shared({})",
            Lock::Transaction(source).key()
        );
        transaction.run(begin).await?;
        Ok(transaction)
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
