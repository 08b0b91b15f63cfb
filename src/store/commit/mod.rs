//! Writes the differences, the change log, the checkpoint and the run's record in one transaction.

mod apply;
mod copy;
mod log;

pub(super) use log::CHANGES_CHANNEL;

use super::diff::{Diff, DiffCounts};
use super::staging::{Destination, Staging};
use crate::backoff::Backoff;
use crate::plan::children::CommitNotes;
use crate::plan::{Changes, Checkpoint, GroupCount};
use crate::store::checkpoints::{self, CheckpointOrigin};
use crate::store::error::is_unique_violation;
use crate::store::parents::{self, ChildEndpoint};
use crate::store::runs::{add_changes_to_run, finish_run, record_caught_up};
use crate::store::schema::require_known_schema;
use crate::store::transaction::{MAX_LOCK_WAIT, Transaction};
use crate::store::{RunEnd, RunOutcome, RunStart, StoreError};
use apply::{apply, save_group_counts};
use log::LogStrategy;
use sqlx::PgConnection;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// A commit gives up if it fails with [`StoreError::ConcurrentWrite`] after this many such retries.
const MAX_CONCURRENT_WRITES: u32 = 3;
/// Limits the pause between two attempts. The pause lets sessions that wait for our rows go first.
const RETRY_PAUSE: Backoff = Backoff {
    first: Duration::from_millis(200),
    longest: Duration::from_millis(12_800),
};
/// Allows nested loops again, so that the statements on the `mirror` tables can join by index.
const BY_INDEX: &str = "SET LOCAL enable_nestloop = on";

/// Everything that a commit writes besides the rows themselves.
pub struct Commit<'a> {
    pub start: &'a RunStart,
    /// The commit fills in `row_count`.
    pub checkpoint: Checkpoint,
    pub unsettled_reason: Option<String>,
    /// For a counted endpoint, each group's count after the commit.
    pub groups: Option<BTreeMap<String, GroupCount>>,
    /// For children, the results of the parents that this commit is about.
    pub parents: Option<(ChildEndpoint<'a>, CommitNotes<'a>)>,
    pub run_state: RunState,
    pub origin: CheckpointOrigin,
    /// Upstream's id for the account. It is stored if the source has none yet.
    pub location: Option<String>,
    /// A request of this run has succeeded. Only that shows that a rejected token works again.
    pub has_token_worked: bool,
    /// This is a first load, whose rows are not written to the change log.
    pub is_baseline: bool,
}

/// Where the run stands after a commit.
pub enum RunState {
    Succeeded(RunEnd),
    /// The run continues, or is about to fail.
    Unfinished,
    /// The run continues, and has done the work of a scheduled delta.
    CaughtUp(RunEnd),
}

impl Commit<'_> {
    /// Commits the diff, and tries again if another session is in the way. Returns the changes that
    /// were written, and the number of rows that the endpoint then has.
    pub async fn write(mut self, diff: &mut Diff<'_>) -> Result<(Changes, i64), StoreError> {
        let began = Instant::now();
        let mut retries = 0;
        let mut concurrent_writes = 0;
        loop {
            let tried_at = Instant::now();
            let error = match self.try_write(diff, retries).await {
                Ok(written) => return Ok(written),
                Err(error) => error,
            };

            let is_duplicate = matches!(&error, StoreError::Sql(sql) if is_unique_violation(sql));
            if is_duplicate && diff.counts_if_copyable().is_some() {
                self.recount_without_copy(diff).await?;
                continue;
            }

            let may_retry =
                began.elapsed() < MAX_LOCK_WAIT && concurrent_writes < MAX_CONCURRENT_WRITES;
            if !(error.is_conflict() && may_retry) {
                return Err(error);
            }
            if matches!(error, StoreError::ConcurrentWrite) {
                concurrent_writes += 1;
            }
            retries += 1;
            diff.staging.destination.token.blocked.notify_one();
            let pause = tried_at
                .elapsed()
                .clamp(RETRY_PAUSE.first, RETRY_PAUSE.delay(retries));
            tokio::time::sleep(pause).await;
        }
    }

    /// Switches a first load to the general comparison after a key has arrived twice. The groups'
    /// counts had included the duplicates, so they are corrected.
    async fn recount_without_copy(&mut self, diff: &mut Diff<'_>) -> Result<(), StoreError> {
        diff.give_up_copying();
        let counts = diff.compare().await?.groups;
        for (name, group) in self.groups.iter_mut().flatten() {
            group.rows = counts.get(name).map_or(0, |count| count.rows);
        }
        Ok(())
    }

    /// Makes one attempt at the commit, and returns what [`Self::write`] does.
    async fn try_write(
        &self,
        diff: &mut Diff<'_>,
        retries: u32,
    ) -> Result<(Changes, i64), StoreError> {
        let &DiffCounts {
            mut changes,
            rows_before,
            ..
        } = diff.count().await?;
        let destination = &diff.staging.destination;
        let logged_rows = if self.is_baseline { 0 } else { changes.total() };
        let store = diff.staging.store;
        store
            .match_history_to(destination.token, self.location.as_deref())
            .await?;
        let mut transaction = begin_commit(&diff.staging, changes, logged_rows).await?;

        let mut log = LogStrategy::Nothing;
        if changes != Changes::default() {
            log = LogStrategy::choose(transaction.connection(), logged_rows, retries).await?;
            changes = apply(diff, transaction.connection(), self.start.id, log).await?;
            require_known_schema(transaction.connection()).await?;
        }
        transaction.run(BY_INDEX.to_owned()).await?;
        diff.staging.consume(transaction.connection()).await?;
        self.update_derived_tables(destination, transaction.connection())
            .await?;
        if is_large(changes, rows_before) {
            analyze(&mut transaction, &destination.table.name).await?;
        }

        self.check_fencing_token(destination, &mut transaction)
            .await?;
        let row_count = rows_before + changes.inserted - changes.deleted;
        self.save_progress(destination, transaction.connection(), row_count)
            .await?;
        self.record_run(transaction.connection(), changes).await?;

        let publish = log.publish_sql(self.start.id, changes);
        let notify = log::notify_sql(self.start.id, changes, self.is_baseline);
        transaction.commit_after(publish + &notify).await?;
        diff.staging.pages = 0;
        Ok((changes, row_count))
    }

    /// Stores the groups' counts, and runs the table's `on_commit` statement.
    async fn update_derived_tables(
        &self,
        destination: &Destination<'_>,
        connection: &mut PgConnection,
    ) -> Result<(), StoreError> {
        if let Some(groups) = &self.groups {
            save_group_counts(destination, connection, groups).await?;
        }
        if let Some(sql) = destination.table.on_commit {
            sqlx::query(sql)
                .bind(&*destination.token.source)
                .execute(connection)
                .await?;
        }
        Ok(())
    }

    /// Stores the checkpoint and, for children, the result of each parent.
    async fn save_progress(
        &self,
        destination: &Destination<'_>,
        connection: &mut PgConnection,
        row_count: i64,
    ) -> Result<(), StoreError> {
        let checkpoint = Checkpoint {
            row_count,
            ..self.checkpoint.clone()
        };
        let unsettled_reason = self.unsettled_reason.as_deref();
        checkpoints::save(
            connection,
            destination,
            self.origin,
            &checkpoint,
            unsettled_reason,
        )
        .await?;
        if let Some((child_endpoint, notes)) = self.parents {
            parents::save(connection, child_endpoint, self.start.id, notes).await?;
        }
        Ok(())
    }

    /// Fails if another process has taken the source over. The source's row then stays locked until
    /// the commit ends, so no process can take over in between.
    ///
    /// The same statement stores the location, and records that a rejected token works again.
    async fn check_fencing_token(
        &self,
        destination: &Destination<'_>,
        transaction: &mut Transaction<'_>,
    ) -> Result<(), StoreError> {
        let source = &*destination.token.source;
        let updated = sqlx::query(
            "UPDATE mirror.sources
             SET location_id = coalesce(location_id, $3),
                 token_fault = CASE WHEN NOT $4 THEN token_fault END,
                 token_restored_at = CASE WHEN $4 AND token_fault IS NOT NULL THEN now()
                                          ELSE token_restored_at END
             WHERE source = $1 AND epoch = $2",
        )
        .bind(source)
        .bind(destination.token.epoch)
        .bind(&self.location)
        .bind(self.has_token_worked)
        .execute(transaction.connection())
        .await;

        match (updated, self.location.clone()) {
            (Ok(done), _) if done.rows_affected() == 1 => Ok(()),
            (Ok(_), _) => Err(StoreError::Superseded),
            (Err(error), Some(location)) if is_unique_violation(&error) => {
                transaction.run("ROLLBACK".to_owned()).await?;
                let other = find_source_at(transaction.connection(), source, &location).await?;
                Err(StoreError::SharedLocation { location, other })
            }
            (Err(error), _) => Err(error.into()),
        }
    }

    async fn record_run(
        &self,
        connection: &mut PgConnection,
        changes: Changes,
    ) -> Result<(), StoreError> {
        match &self.run_state {
            RunState::Succeeded(end) => {
                finish_run(
                    connection,
                    self.start,
                    end,
                    RunOutcome::Success,
                    changes,
                    None,
                )
                .await
            }
            RunState::Unfinished => add_changes_to_run(connection, self.start, changes).await,
            RunState::CaughtUp(end) => {
                record_caught_up(&mut *connection, self.start, end).await?;
                add_changes_to_run(connection, self.start, changes).await
            }
        }
    }
}

/// Begins the transaction of a commit that expects to write `changes`, and takes its locks.
async fn begin_commit<'a>(
    staging: &Staging<'a>,
    changes: Changes,
    logged_rows: i64,
) -> Result<Transaction<'a>, StoreError> {
    let mut locking = LogStrategy::locking(logged_rows);
    // Once the commit has locked rows, requests for runs wait for some of them, so it must not wait
    // long itself. A large commit waits a little longer, because it has more work to lose.
    let settings = format!("SET LOCAL lock_timeout = {}", 1000 + changes.total() / 100);
    if changes != Changes::default() {
        locking += &format!(
            "LOCK {} IN ROW EXCLUSIVE MODE;",
            staging.destination.table.name
        );
    }
    let store = staging.store;
    store
        .begin_locking(staging.destination.token, &locking, &settings)
        .await
}

/// Returns the name of the source that mirrors this location and has the same kind as `source`.
async fn find_source_at(
    connection: &mut PgConnection,
    source: &str,
    location: &str,
) -> Result<String, StoreError> {
    let query = sqlx::query_scalar(
        "SELECT other.source
         FROM mirror.sources own JOIN mirror.sources other USING (kind)
         WHERE own.source = $1 AND other.location_id = $2",
    );
    Ok(query
        .bind(source)
        .bind(location)
        .fetch_one(connection)
        .await?)
}

/// Returns whether so many rows have changed that the table's statistics would give a dashboard's
/// queries bad plans.
fn is_large(changes: Changes, rows_before: i64) -> bool {
    let threshold = if rows_before == 0 {
        0
    } else {
        50 + rows_before / 10
    };
    changes.total() > threshold
}

/// Updates the table's statistics from a small sample, which is quick and is enough for sound
/// plans. Autovacuum takes a larger sample later.
async fn analyze(transaction: &mut Transaction<'_>, table: &str) -> Result<(), StoreError> {
    let sql = format!("SET LOCAL default_statistics_target = 10; ANALYZE (SKIP_LOCKED) {table}");
    transaction.run(sql).await
}
