//! Writes the differences, the change log, the checkpoint and the run's record, and commits them together.

use super::sql::{json_object, list};
use super::{Changes, Checkpoint, GroupCount, Staging};
use crate::store::error::is_unique_violation;
use crate::store::locks::Lock;
use crate::store::runs::finish_run;
use crate::store::{Outcome, RunEnd, RunStart, StoreError};
use std::collections::BTreeMap;

pub(in crate::store) const CHANGES_CHANNEL: &str = "pagemirror_changes";

pub struct Commit<'a> {
    pub start: &'a RunStart,
    pub end: &'a RunEnd,
    /// Its `row_count` is filled in here.
    pub checkpoint: Checkpoint,
    pub tallies: Option<&'a BTreeMap<String, GroupCount>>,
    pub location: Option<String>,
    /// A first load is not logged row by row.
    pub is_baseline: bool,
}

impl Staging<'_> {
    /// Returns what readers will see change, and the rows there now are.
    pub async fn commit(&mut self, commit: Commit<'_>) -> Result<(Changes, i64), StoreError> {
        let applied = self.compare().await?;
        let row_count = self.rows_held().await? + applied.inserted - applied.deleted;
        let changes = match self.direct_rows {
            Some(_) => Changes { inserted: row_count, ..Changes::default() },
            None => applied,
        };
        self.apply(applied).await?;
        if let Some(tallies) = commit.tallies {
            self.save_tallies(tallies).await?;
        }
        if let Some(sql) = self.endpoint.table.on_commit {
            sqlx::query(sql).bind(self.source()).execute(self.connection().await?).await?;
        }

        // From here on we hold rows that a successor needs, so a freeze must end the transaction.
        self.run("SET LOCAL idle_in_transaction_session_timeout = '15s'; SET LOCAL enable_nestloop = on".to_owned())
            .await?;
        self.check_fencing_token(commit.location).await?;
        self.save_checkpoint(&Checkpoint { row_count, ..commit.checkpoint }).await?;
        finish_run(self.connection().await?, commit.start, commit.end, Outcome::Success, changes, None).await?;
        self.log_and_commit(commit.start.id, changes, commit.is_baseline).await?;
        if let Some(mut transaction) = self.transaction.take() {
            transaction.is_finished = true;
        }
        Ok((changes, row_count))
    }

    async fn apply(&mut self, changes: Changes) -> Result<(), StoreError> {
        let table = self.sql();
        let (name, columns) = (table.name(), table.columns());
        let addressed = |op| format!("t.ctid = ANY (ARRAY(SELECT _old_row FROM diff WHERE _op = '{op}'))");
        if changes.deleted > 0 {
            self.run(format!("DELETE FROM {name} t WHERE {}", addressed("delete"))).await?;
        }
        if changes.updated > 0 {
            let values = list(table.value_names(), ", ", |name| format!("{name} = d.{name}"));
            self.run(format!(
                "UPDATE {name} t SET {values} FROM diff d WHERE {} AND t.ctid = d._old_row",
                addressed("update")
            ))
            .await?;
        }
        if changes.inserted > 0 {
            self.run(format!("INSERT INTO {name} ({columns}) SELECT {columns} FROM diff WHERE _op = 'insert'")).await?;
        }
        Ok(())
    }

    /// The compare-and-swap that makes a late commit lose. The row stays locked until ours ends.
    async fn check_fencing_token(&mut self, location: Option<String>) -> Result<(), StoreError> {
        let proved = sqlx::query(
            "UPDATE mirror.sources SET location_id = coalesce(location_id, $3), token_fault = NULL
             WHERE source = $1 AND epoch = $2",
        )
        .bind(self.source())
        .bind(self.claim.epoch)
        .bind(&location)
        .execute(self.connection().await?)
        .await;
        match (proved, location) {
            (Ok(done), _) if done.rows_affected() == 1 => Ok(()),
            (Ok(_), _) => Err(StoreError::Superseded),
            (Err(error), Some(location)) if is_unique_violation(&error) => {
                self.run("ROLLBACK".to_owned()).await?;
                let other =
                    sqlx::query_scalar("SELECT source FROM mirror.sources WHERE kind = $1 AND location_id = $2")
                        .bind(&self.claim.stored_kind)
                        .bind(&location)
                        .fetch_one(self.connection().await?)
                        .await?;
                Err(StoreError::SharedLocation { location, other })
            }
            (Err(error), _) => Err(error.into()),
        }
    }

    async fn save_checkpoint(&mut self, checkpoint: &Checkpoint) -> Result<(), StoreError> {
        sqlx::query(
            "INSERT INTO mirror.checkpoints (source, endpoint, version, settled, row_count, full_pages, counted_version)
             VALUES ($1, $2, $3, $4, $5, $6, $7)
             ON CONFLICT (source, endpoint) DO UPDATE
             SET version = $3, settled = $4, row_count = $5, full_pages = $6, counted_version = $7",
        )
        .bind(self.source())
        .bind(&*self.endpoint.name)
        .bind(&checkpoint.version)
        .bind(checkpoint.settled)
        .bind(checkpoint.row_count)
        .bind(checkpoint.full_pages)
        .bind(&checkpoint.counted_version)
        .execute(self.connection().await?)
        .await?;
        Ok(())
    }

    /// Writers of the log take turns from their first id to their commit, so ids become visible in
    /// order. All of it is one message: a process that freezes cannot be holding the turn.
    async fn log_and_commit(&mut self, run: i64, changes: Changes, is_baseline: bool) -> Result<(), StoreError> {
        let Changes { inserted, updated, deleted } = changes;
        let table = self.sql();
        let mut sql = String::new();
        if changes != Changes::default() && !is_baseline {
            sql = format!(
                "SELECT pg_advisory_xact_lock({});
                 INSERT INTO mirror.changes (source, endpoint, op, key, old, new, run_id)
                 SELECT source, '{}', _op, {}, _old, CASE WHEN _op <> 'delete' THEN {} END, {run} FROM diff d;",
                Lock::ChangeLog.key(),
                self.endpoint.name,
                json_object("d", table.key_names()),
                json_object("d", table.names()),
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
        self.run(sql + "COMMIT").await
    }
}
