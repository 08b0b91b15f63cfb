//! Writes the differences, the change log, the checkpoint and the run's record, and commits them together.

use super::compare::count_by_op;
use super::log::{self, Log};
use super::sql::{Builder, json_object, list, qualified};
use super::{Changes, Comparison, Staging};
use crate::plan::Verdict;
use crate::store::error::is_unique_violation;
use crate::store::parents::{self, Asked, Family};
use crate::store::runs::{count_changes, finish_run};
use crate::store::schema::require_known;
use crate::store::transaction::{PATIENCE, Transaction};
use crate::store::{Outcome, RunEnd, RunStart, StoreError};
use sqlx::{PgConnection, Row};
use std::time::{Duration, Instant};

const MOST_CONTESTS: u32 = 3;
/// Between two tries, in which those that wait for our rows get them.
const SHORTEST_PAUSE: Duration = Duration::from_millis(200);
/// For the statements on the engine's own tables.
const BY_INDEX: &str = "SET LOCAL enable_nestloop = on";

pub struct Commit<'a> {
    pub start: &'a RunStart,
    pub ending: Ending<'a>,
    pub verdict: Verdict,
    pub location: Option<String>,
    pub made_for: Option<i64>,
    /// A first load is not logged row by row.
    pub is_baseline: bool,
}

pub enum Ending<'a> {
    Run(&'a RunEnd),
    /// The run goes on, or ends by itself. With the parents that this commit is about.
    Batch {
        family: Family<'a>,
        asked: &'a [Asked],
        gone: &'a [String],
    },
}

impl Staging<'_> {
    /// Returns what readers will see change, and the rows there now are.
    pub async fn commit(&mut self, mut commit: Commit<'_>) -> Result<(Changes, i64), StoreError> {
        let (began, mut tries, mut contests) = (Instant::now(), 0, 0);
        loop {
            let tried_at = Instant::now();
            match self.try_commit(&commit, tries).await {
                Err(StoreError::Sql(error))
                    if is_unique_violation(&error) && self.plain_load().is_some() =>
                {
                    (self.complete_arrivals, self.compared) = (None, None);
                    let tallies = self.tallies().await?;
                    for (name, group) in commit.verdict.groups.iter_mut().flatten() {
                        group.rows = tallies.get(name).map_or(0, |tally| tally.rows);
                    }
                }
                Err(error)
                    if error.is_conflict()
                        && began.elapsed() < PATIENCE
                        && contests < MOST_CONTESTS =>
                {
                    contests += u32::from(matches!(error, StoreError::Contested));
                    tries += 1;
                    self.to.token.blocked.notify_one();
                    tokio::time::sleep(
                        tried_at
                            .elapsed()
                            .clamp(SHORTEST_PAUSE, SHORTEST_PAUSE * (1 << tries.min(6))),
                    )
                    .await;
                }
                other => return other,
            }
        }
    }

    async fn try_commit(
        &mut self,
        commit: &Commit<'_>,
        tries: u32,
    ) -> Result<(Changes, i64), StoreError> {
        let &Comparison {
            mut changes,
            rows_before,
            ..
        } = self.compare().await?;
        let logged_rows = if commit.is_baseline {
            0
        } else {
            changes.total()
        };
        let mut locking = Log::locking(logged_rows);
        let has_changes = changes != Changes::default();
        if has_changes {
            locking += &format!("LOCK {} IN ROW EXCLUSIVE MODE;", self.to.table.name);
        }
        // Once it holds rows, notifications wait for some of them. A large commit waits a little
        // longer, as it has more to lose.
        let patience = format!("SET LOCAL lock_timeout = {}", 1000 + changes.total() / 100);
        let settings = if has_changes {
            patience
        } else {
            format!("{patience}; {BY_INDEX}")
        };
        let mut transaction = self
            .store
            .begin_locking(self.to.token, &locking, &settings)
            .await?;
        let mut log = Log::Nothing;
        if has_changes {
            log = Log::choose(transaction.connection(), logged_rows, tries).await?;
            changes = self
                .apply(transaction.connection(), commit.start.id, log)
                .await?;
            require_known(transaction.connection()).await?;
            transaction.run(BY_INDEX.to_owned()).await?;
        }
        if self.pages > 0 {
            self.delete_all_rows(transaction.connection()).await?;
            self.require_all(self.delete_pages(transaction.connection()).await?)?;
        }
        if let Some(tallies) = &commit.verdict.groups {
            self.save_tallies(transaction.connection(), tallies).await?;
        }
        if let Some(sql) = self.to.table.on_commit {
            sqlx::query(sql)
                .bind(self.source())
                .execute(transaction.connection())
                .await?;
        }
        if is_large(changes, rows_before) {
            // A small sample is quick and is enough for sound plans. Autovacuum takes a larger one later.
            let table = &self.to.table.name;
            transaction
                .run(format!(
                    "SET LOCAL default_statistics_target = 10; ANALYZE (SKIP_LOCKED) {table}"
                ))
                .await?;
        }
        let row_count = rows_before + changes.inserted - changes.deleted;
        self.check_fencing_token(&mut transaction, commit.location.clone())
            .await?;
        self.save_checkpoint(transaction.connection(), commit, row_count)
            .await?;
        match commit.ending {
            Ending::Run(end) => {
                finish_run(
                    transaction.connection(),
                    commit.start,
                    end,
                    Outcome::Success,
                    changes,
                    None,
                )
                .await?
            }
            Ending::Batch {
                family,
                asked,
                gone,
            } => {
                parents::save(
                    transaction.connection(),
                    family,
                    commit.start.id,
                    asked,
                    gone,
                )
                .await?;
                count_changes(transaction.connection(), commit.start, changes).await?;
            }
        }
        transaction
            .commit_after(
                log.turn(commit.start.id, changes)
                    + &log::notification(commit.start.id, changes, commit.is_baseline),
            )
            .await?;
        self.pages = 0;
        Ok((changes, row_count))
    }

    async fn apply(
        &self,
        connection: &mut PgConnection,
        run: i64,
        log: Log,
    ) -> Result<Changes, StoreError> {
        if self.plain_load().is_some() {
            return self.copy_pages(connection).await;
        }
        let table = self.to.table;
        let (name, columns) = (&table.name, list(table.column_names(), ", ", str::to_owned));
        let insert = format!(
            "INSERT INTO {name} (source, {columns}) SELECT $1, {} FROM diff d WHERE _op = 'insert'",
            qualified("d", table.column_names())
        );
        if self.is_first_load {
            let mut inserted = 0;
            for focus in self.batches_to_insert().unwrap_or_else(|| vec![Vec::new()]) {
                let query = Builder::new(self).focus(&focus).with_diff(&insert);
                inserted += query.execute(&mut *connection).await?.rows_affected();
            }
            return Ok(Changes {
                inserted: inserted.cast_signed(),
                ..Changes::default()
            });
        }
        let addressed =
            |op| format!("t.ctid = ANY (ARRAY(SELECT _row FROM diff WHERE _op = '{op}'))");
        let new = json_object("d", table.column_names());
        let logged = format!(
            "SELECT _op, {}, _old, CASE WHEN _op <> 'delete' THEN {new} END FROM diff d {}",
            json_object("d", table.key_names()),
            table.unlogged.map_or(String::new(), |it| format!(
                "WHERE _op <> 'update' OR _old - '{it}' <> {new} - '{it}'"
            )),
        );
        let sql = format!(
            ", deleted AS (DELETE FROM {name} t WHERE {} RETURNING 1),
             updated AS (UPDATE {name} t SET {} FROM diff d WHERE {} AND t.ctid = d._row RETURNING 1),
             inserted AS ({insert} RETURNING 1){}{}
             SELECT {}, (SELECT count(*) FROM deleted) + (SELECT count(*) FROM updated) + (SELECT count(*) FROM inserted)
             FROM diff",
            addressed("delete"),
            list(table.value_names(), ", ", |name| format!("{name} = d.{name}")),
            addressed("update"),
            log.with_writing(run, self.to.endpoint, &logged),
            table.with_on_change(),
            count_by_op(),
        );
        let row = Builder::new(self)
            .with_diff(&sql)
            .fetch_one(connection)
            .await?;
        let changes = Changes {
            inserted: row.try_get(0)?,
            updated: row.try_get(1)?,
            deleted: row.try_get(2)?,
        };
        // A row that another session changes meanwhile has a new address, and was logged but not written.
        if row.try_get::<i64, _>(3)? == changes.total() {
            Ok(changes)
        } else {
            Err(StoreError::Contested)
        }
    }

    /// The compare-and-swap that makes a late commit lose. The row stays locked until ours ends.
    async fn check_fencing_token(
        &self,
        transaction: &mut Transaction<'_>,
        location: Option<String>,
    ) -> Result<(), StoreError> {
        let proved = sqlx::query(
            "UPDATE mirror.sources SET location_id = coalesce(location_id, $3), token_fault = NULL,
                    token_restored_at = CASE WHEN token_fault IS NULL THEN token_restored_at ELSE now() END
             WHERE source = $1 AND epoch = $2",
        )
        .bind(self.source())
        .bind(self.to.token.epoch)
        .bind(&location)
        .execute(transaction.connection())
        .await;
        match (proved, location) {
            (Ok(done), _) if done.rows_affected() == 1 => Ok(()),
            (Ok(_), _) => Err(StoreError::Superseded),
            (Err(error), Some(location)) if is_unique_violation(&error) => {
                transaction.run("ROLLBACK".to_owned()).await?;
                let other = sqlx::query_scalar(
                    "SELECT other.source FROM mirror.sources own JOIN mirror.sources other USING (kind)
                     WHERE own.source = $1 AND other.location_id = $2",
                )
                .bind(self.source())
                .bind(&location)
                .fetch_one(transaction.connection())
                .await?;
                Err(StoreError::SharedLocation { location, other })
            }
            (Err(error), _) => Err(error.into()),
        }
    }

    async fn save_checkpoint(
        &self,
        connection: &mut PgConnection,
        Commit {
            verdict, made_for, ..
        }: &Commit<'_>,
        rows: i64,
    ) -> Result<(), StoreError> {
        let checkpoint = &verdict.checkpoint;
        sqlx::query(
            "INSERT INTO mirror.checkpoints AS c (source, endpoint, version, settled, row_count, full_pages, counted_version,
                                                  unproved_since, page_size, unsettled_reason, reach, made_for, unsettled_since)
             SELECT *, CASE WHEN NOT $4 THEN now() END FROM (
                 SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12
                 EXCEPT SELECT source, endpoint, version, settled, row_count, full_pages, counted_version,
                               unproved_since, page_size, unsettled_reason, reach, made_for
                        FROM mirror.checkpoints WHERE source = $1 AND endpoint = $2) changed
             ON CONFLICT (source, endpoint) DO UPDATE
             SET version = $3, settled = $4, row_count = $5, full_pages = $6, counted_version = $7,
                 unproved_since = $8, page_size = $9, unsettled_reason = $10, reach = $11, made_for = $12,
                 unsettled_since = CASE WHEN NOT $4 THEN least(c.unsettled_since, now()) END",
        )
        .bind(self.source())
        .bind(self.to.endpoint)
        .bind(&checkpoint.version)
        .bind(checkpoint.settled)
        .bind(rows)
        .bind(checkpoint.full_pages)
        .bind(&checkpoint.counted_version)
        .bind(&checkpoint.unproved_since)
        .bind(checkpoint.page_size)
        .bind(verdict.unsettled.map(|why| why.to_string()))
        .bind(&checkpoint.reach)
        .bind(made_for)
        .execute(connection)
        .await?;
        Ok(())
    }
}

/// Whether the table's statistics would now mislead a dashboard's queries.
fn is_large(changes: Changes, rows_before: i64) -> bool {
    changes.total()
        > if rows_before == 0 {
            0
        } else {
            50 + rows_before / 10
        }
}
