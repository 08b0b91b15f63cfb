//! One run's view of an endpoint, built in one transaction that readers see whole or not at all.
//!
//! A run reads upstream in passes. Each pass's rows are copied to a temporary table, `stage`. A
//! pass that is known to be complete for some rows *covers* them. At the end, a key's latest
//! sighting wins, covered rows without a sighting go, and only those differences are written.
//!
//! Temporary tables vanish with the connection, so staging that a crash has emptied cannot pass for
//! an empty upstream. The price is a transaction that stays open while pages are fetched. It begins
//! with the first full batch, so a small or failing run holds no connection while it waits.

mod commit;
mod compare;
mod counts;
mod load;
mod sql;

pub(super) use commit::CHANGES_CHANNEL;
pub use commit::Commit;
pub use compare::Examples;
pub use counts::{GroupCount, Trust};

use super::locks::Lock;
use super::{Claim, Store, StoreError};
use crate::source::Endpoint;
use crate::table::Column;
use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Executor, PgConnection, Postgres};
use tokio::sync::OwnedSemaphorePermit;

#[derive(Debug, Clone, Default, sqlx::FromRow)]
pub struct Checkpoint {
    pub version: Option<String>,
    pub settled: bool,
    pub row_count: i64,
    pub full_pages: i64,
    pub counted_version: Option<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Changes {
    pub inserted: i64,
    pub updated: i64,
    pub deleted: i64,
}

/// The rows whose `columns` have one of these sets of values. NULL is the empty string.
#[derive(Debug, Clone)]
pub struct Scope {
    pub columns: Vec<Column>,
    pub values: Vec<Vec<String>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Loading {
    Staged,
    /// The first pass goes straight to the table if the source has no rows there, so that the
    /// indexes are built while pages are still arriving.
    DirectIfEmpty,
}

pub struct Staging<'a> {
    store: &'a Store,
    claim: &'a Claim,
    endpoint: &'a Endpoint,
    loading: Loading,
    /// The checkpoint's row count.
    rows_before: i64,
    /// The table's own, once it has been counted.
    rows_counted: Option<i64>,
    transaction: Option<Transaction>,
    pass: i32,
    has_stage: bool,
    /// Rows that went straight to the table.
    direct_rows: Option<i64>,
    covers_all: bool,
    covered: Vec<Scope>,
    /// The counts of the temporary table `diff`, while it is up to date.
    compared: Option<Changes>,
}

struct Transaction {
    connection: PoolConnection<Postgres>,
    is_finished: bool,
    _slots: [Option<OwnedSemaphorePermit>; 2],
}

/// A cancelled run may be in the middle of a `COPY`. Closing is the one sure way to roll it back.
impl Drop for Transaction {
    fn drop(&mut self) {
        if !self.is_finished {
            self.connection.close_on_drop();
        }
    }
}

impl<'a> Staging<'a> {
    pub fn new(store: &'a Store, claim: &'a Claim, endpoint: &'a Endpoint, rows_before: i64, loading: Loading) -> Self {
        Self {
            store,
            claim,
            endpoint,
            // Repeats are numbered in the stage.
            loading: if endpoint.table.repeats.is_some() { Loading::Staged } else { loading },
            rows_before,
            rows_counted: None,
            transaction: None,
            pass: 0,
            has_stage: false,
            direct_rows: None,
            covers_all: false,
            covered: Vec::new(),
            compared: None,
        }
    }

    pub async fn discard(mut self) {
        if let Some(transaction) = &mut self.transaction {
            transaction.is_finished = transaction.connection.execute("ROLLBACK").await.is_ok();
        }
    }

    fn source(&self) -> &'a str {
        &self.claim.source
    }

    fn sql(&self) -> sql::TableSql<'a> {
        sql::TableSql(&self.endpoint.table)
    }

    async fn connection(&mut self) -> Result<&mut PgConnection, StoreError> {
        let transaction = match self.transaction.take() {
            Some(transaction) => transaction,
            None => self.begin().await?,
        };
        Ok(&mut self.transaction.insert(transaction).connection)
    }

    async fn begin(&self) -> Result<Transaction, StoreError> {
        let own_slot = self.claim.load_slots.clone().acquire_owned().await.ok();
        let shared_slot = self.store.load_slots.clone().acquire_owned().await.ok();
        let connection = self.store.pool.acquire().await?;
        let mut transaction = Transaction { connection, is_finished: false, _slots: [own_slot, shared_slot] };
        // The planner knows nothing of temporary tables or of rows not yet committed, and one wrong
        // guess of "a few rows" turns a join quadratic. Where an index is wanted, LATERAL says so.
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED;
             SET LOCAL idle_in_transaction_session_timeout = 0;
             SET LOCAL statement_timeout = 0;
             SET LOCAL lock_timeout = '2min';
             SET LOCAL enable_nestloop = off;
             SET LOCAL jit = off;
             SET LOCAL work_mem = '32MB';
             SELECT pg_advisory_xact_lock_shared({})",
            Lock::Load(self.source()).key()
        );
        transaction.connection.execute(AssertSqlSafe(begin)).await?;
        Ok(transaction)
    }

    /// Runs statements that need no parameters.
    async fn run(&mut self, sql: String) -> Result<(), StoreError> {
        self.connection().await?.execute(AssertSqlSafe(sql)).await?;
        Ok(())
    }
}
