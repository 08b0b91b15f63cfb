//! Writes the differences, the change log, the checkpoint and the run's record, and commits them together.

use super::compare::count_by_op;
use super::sql::{Builder, json_object, list, qualified};
use super::{Changes, Comparison, Staging};
use crate::plan::Verdict;
use crate::store::error::is_unique_violation;
use crate::store::locks::Lock;
use crate::store::runs::finish_run;
use crate::store::transaction::Transaction;
use crate::store::{Outcome, RunEnd, RunStart, StoreError};
use sqlx::{PgConnection, Row};

pub(in crate::store) const CHANGES_CHANNEL: &str = "pagemirror_changes";

pub struct Commit<'a> {
    pub start: &'a RunStart,
    pub end: &'a RunEnd,
    pub verdict: Verdict,
    pub location: Option<String>,
    pub made_for: Option<i64>,
    /// A first load is not logged row by row.
    pub is_baseline: bool,
}

impl Staging<'_> {
    /// Returns what readers will see change, and the rows there now are.
    pub async fn commit(&mut self, mut commit: Commit<'_>) -> Result<(Changes, i64), StoreError> {
        match self.try_commit(&commit).await {
            Err(StoreError::Sql(error)) if is_unique_violation(&error) && self.plain_load().is_some() => {
                (self.arrivals, self.comparison) = (None, None);
                let tallies = self.tallies().await?;
                for (name, group) in commit.verdict.groups.iter_mut().flatten() {
                    group.rows = tallies.get(name).map_or(0, |tally| tally.rows);
                }
                self.try_commit(&commit).await
            }
            other => other,
        }
    }

    async fn try_commit(&mut self, commit: &Commit<'_>) -> Result<(Changes, i64), StoreError> {
        let &Comparison { mut changes, rows_before, .. } = self.compare().await?;
        let mut transaction = self.store.begin(self.source()).await?;
        if changes != Changes::default() {
            changes = self.apply(transaction.connection(), commit).await?;
        }
        transaction.run("SET LOCAL enable_nestloop = on".to_owned()).await?;
        if self.pages > 0 {
            self.require_all(self.delete_pages(transaction.connection()).await?)?;
        }
        if let Some(tallies) = &commit.verdict.groups {
            self.save_tallies(transaction.connection(), tallies).await?;
        }
        if let Some(sql) = self.to.table.on_commit {
            sqlx::query(sql).bind(self.source()).execute(transaction.connection()).await?;
        }
        if is_large(changes, rows_before) {
            // A small sample is quick and is enough for sound plans. Autovacuum takes a larger one later.
            let table = &self.to.table.name;
            transaction.run(format!("SET LOCAL default_statistics_target = 10; ANALYZE (SKIP_LOCKED) {table}")).await?;
        }
        let row_count = rows_before + changes.inserted - changes.deleted;
        self.check_fencing_token(&mut transaction, commit.location.clone()).await?;
        self.save_checkpoint(transaction.connection(), commit, row_count).await?;
        finish_run(transaction.connection(), commit.start, commit.end, Outcome::Success, changes, None).await?;
        transaction.commit_after(self.log(commit.start.id, changes, commit.is_baseline)).await?;
        self.pages = 0;
        Ok((changes, row_count))
    }

    async fn apply(&self, connection: &mut PgConnection, commit: &Commit<'_>) -> Result<Changes, StoreError> {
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
            let inserted = Builder::new(self).with_diff(&insert).execute(connection).await?.rows_affected();
            return Ok(Changes { inserted: inserted.cast_signed(), ..Changes::default() });
        }
        // Row addresses hold, as all of this is one statement.
        let addressed = |op| format!("t.ctid = ANY (ARRAY(SELECT _row FROM diff WHERE _op = '{op}'))");
        let new = json_object("d", table.column_names());
        let is_logged = match table.unlogged {
            _ if commit.is_baseline => "false".to_owned(),
            Some(column) => format!("_op <> 'update' OR _old - '{column}' <> {new} - '{column}'"),
            None => "true".to_owned(),
        };
        let sql = format!(
            ", deleted AS (DELETE FROM {name} t WHERE {}),
             updated AS (UPDATE {name} t SET {} FROM diff d WHERE {} AND t.ctid = d._row),
             inserted AS ({insert}),
             logged AS (INSERT INTO mirror.staged_changes (run_id, op, key, old, new)
                        SELECT {}, _op, {}, _old, CASE WHEN _op <> 'delete' THEN {new} END FROM diff d WHERE {is_logged})
             {}
             SELECT {} FROM diff",
            addressed("delete"),
            list(table.value_names(), ", ", |name| format!("{name} = d.{name}")),
            addressed("update"),
            commit.start.id,
            json_object("d", table.key_names()),
            table.with_on_change(),
            count_by_op(),
        );
        let row = Builder::new(self).with_diff(&sql).fetch_one(connection).await?;
        Ok(Changes { inserted: row.try_get(0)?, updated: row.try_get(1)?, deleted: row.try_get(2)? })
    }

    /// The compare-and-swap that makes a late commit lose. The row stays locked until ours ends.
    async fn check_fencing_token(
        &self,
        transaction: &mut Transaction<'_>,
        location: Option<String>,
    ) -> Result<(), StoreError> {
        let proved = sqlx::query(
            "UPDATE mirror.sources SET location_id = coalesce(location_id, $3), token_fault = NULL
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
        Commit { verdict, made_for, .. }: &Commit<'_>,
        rows: i64,
    ) -> Result<(), StoreError> {
        let checkpoint = &verdict.checkpoint;
        sqlx::query(
            "INSERT INTO mirror.checkpoints (source, endpoint, version, settled, row_count, full_pages, counted_version,
                                             unproved_since, page_size, unsettled_reason, reach, made_for)
             SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12
             EXCEPT SELECT source, endpoint, version, settled, row_count, full_pages, counted_version,
                           unproved_since, page_size, unsettled_reason, reach, made_for
                    FROM mirror.checkpoints WHERE source = $1 AND endpoint = $2
             ON CONFLICT (source, endpoint) DO UPDATE
             SET version = $3, settled = $4, row_count = $5, full_pages = $6, counted_version = $7,
                 unproved_since = $8, page_size = $9, unsettled_reason = $10, reach = $11, made_for = $12",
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

    /// Writers of the log take turns from their first id to their commit, so ids become visible in
    /// order. This goes with the commit as one message: a process that freezes cannot be holding the turn.
    fn log(&self, run: i64, changes: Changes, is_baseline: bool) -> String {
        let Changes { inserted, updated, deleted } = changes;
        let mut sql = String::new();
        if changes != Changes::default() && !is_baseline {
            sql = format!(
                "SELECT pg_advisory_xact_lock({});
                 WITH moved AS (DELETE FROM mirror.staged_changes WHERE run_id = {run} RETURNING *)
                 INSERT INTO mirror.changes (source, endpoint, op, key, old, new, run_id)
                 SELECT source, endpoint, op, key, old, new, id FROM moved, mirror.runs WHERE id = {run};",
                Lock::ChangeLog.key(),
            );
        }
        if changes != Changes::default() || is_baseline {
            sql += &format!(
                "SELECT pg_notify('{CHANGES_CHANNEL}', json_build_object(
                     'source', source, 'endpoint', endpoint, 'run_id', id, 'baseline', {is_baseline},
                     'inserted', {inserted}, 'updated', {updated}, 'deleted', {deleted})::text)
                 FROM mirror.runs WHERE id = {run};"
            );
        }
        sql
    }
}

/// Whether the table's statistics would now mislead a dashboard's queries.
fn is_large(Changes { inserted, updated, deleted }: Changes, rows_before: i64) -> bool {
    inserted + updated + deleted > if rows_before == 0 { 0 } else { 50 + rows_before / 10 }
}
