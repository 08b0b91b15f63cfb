//! Streams a pass's pages into Postgres by `COPY`, and notes what the pass has covered.

use super::sql::{key_of, list, statement};
use super::{Loading, Scope, Staging};
use crate::store::StoreError;
use crate::store::error::is_unique_violation;
use crate::table::{Repeats, Rows};
use sqlx::Row;
use tokio::sync::mpsc;

/// Large enough to hide the round trips, and small enough that little is left to do after the last page.
const BATCH_BYTES: usize = 256 << 10;

impl Staging<'_> {
    /// Takes one pass, until `pages` is closed. Returns a digest of the keys in it.
    pub async fn load(&mut self, mut pages: mpsc::Receiver<Rows>) -> Result<u64, StoreError> {
        self.pass += 1;
        if self.has_stage {
            self.run(format!("ALTER TABLE stage ALTER _pass SET DEFAULT {}", self.pass)).await?;
        }
        let (mut batch, mut digest) = (String::new(), 0_u64);
        while let Some(page) = pages.recv().await {
            digest = digest.wrapping_add(page.key_digest());
            batch.push_str(page.copy_text());
            drop(page);
            if batch.len() >= BATCH_BYTES {
                self.flush(&batch).await?;
                batch.clear();
            }
        }
        if !batch.is_empty() {
            self.flush(&batch).await?;
        }
        Ok(digest)
    }

    /// The last pass listed everything that upstream has.
    pub async fn cover_all(&mut self) -> Result<(), StoreError> {
        if self.pass == 1 && self.direct_rows.is_some() {
            return Ok(());
        }
        self.ensure_stage().await?;
        self.covers_all = true;
        if self.pass > 1 {
            self.run(format!("DELETE FROM stage WHERE _pass < {}", self.pass)).await?;
        }
        self.number_repeats(None).await
    }

    /// The last pass listed everything that upstream has within `scope`.
    pub async fn cover(&mut self, scope: Scope) -> Result<(), StoreError> {
        if scope.values.is_empty() {
            return Ok(());
        }
        self.ensure_stage().await?;
        let sql =
            format!("DELETE FROM stage s USING {} WHERE s._pass < $1 AND {}", scope.relation(), scope.matches("s"));
        scope.bind(statement(sql).bind(self.pass)).execute(self.connection().await?).await?;
        self.number_repeats(Some(&scope)).await?;
        self.covered.push(scope);
        Ok(())
    }

    async fn flush(&mut self, batch: &str) -> Result<(), StoreError> {
        self.compared = None;
        if self.goes_direct().await? {
            self.run("SAVEPOINT batch".to_owned()).await?;
            match self.copy(self.sql().name(), &in_key_order(batch)).await {
                Ok(rows) => {
                    self.direct_rows = self.direct_rows.map(|before| before + rows.cast_signed());
                    return self.run("RELEASE batch".to_owned()).await;
                }
                // Upstream repeated a key. The stage takes this batch, and the merge sorts it out.
                Err(StoreError::Sql(error)) if is_unique_violation(&error) => {
                    self.run("ROLLBACK TO batch; RELEASE batch".to_owned()).await?;
                }
                Err(error) => return Err(error),
            }
        }
        self.ensure_stage().await?;
        self.copy("stage", batch).await.map(drop)
    }

    async fn goes_direct(&mut self) -> Result<bool, StoreError> {
        if self.pass == 1 && self.loading == Loading::DirectIfEmpty {
            self.loading = Loading::Staged;
            let sql = format!("SELECT NOT EXISTS (SELECT FROM {} WHERE source = $1)", self.sql().name());
            let is_empty: bool =
                statement(sql).bind(self.source()).fetch_one(self.connection().await?).await?.try_get(0)?;
            self.direct_rows = is_empty.then_some(0);
        }
        Ok(self.pass == 1 && self.direct_rows.is_some())
    }

    async fn copy(&mut self, into: &str, batch: &str) -> Result<u64, StoreError> {
        let sql = format!("COPY {into} ({}) FROM STDIN", self.sql().columns());
        let mut copy = self.connection().await?.copy_in_raw(&sql).await?;
        copy.send(batch.as_bytes()).await?;
        Ok(copy.finish().await?)
    }

    pub(super) async fn ensure_stage(&mut self) -> Result<(), StoreError> {
        self.compared = None;
        if !self.has_stage {
            let table = self.sql();
            self.run(format!(
                "CREATE TEMPORARY TABLE stage ON COMMIT DROP AS SELECT {}, 0 AS _pass FROM {} WITH NO DATA;
                 ALTER TABLE stage ALTER _pass SET DEFAULT {}",
                table.columns(),
                table.name(),
                self.pass
            ))
            .await?;
            self.has_stage = true;
        }
        Ok(())
    }

    /// Only in a covering pass is a repeated key a second record, and not one that slid onto the next page.
    async fn number_repeats(&mut self, scope: Option<&Scope>) -> Result<(), StoreError> {
        let table = self.sql();
        let Some(Repeats { column, merge_identical_if }) = &table.0.repeats else { return Ok(()) };
        let within =
            scope.map_or_else(String::new, |scope| format!("JOIN {} ON {}", scope.relation(), scope.matches("s")));
        let numbering = statement(format!(
            "UPDATE stage SET {column} = numbered.occurrence
             FROM (SELECT s.ctid AS _row, dense_rank() OVER (
                       PARTITION BY {} ORDER BY {}, CASE WHEN NOT ({merge_identical_if}) THEN s.ctid END) AS occurrence
                   FROM stage s {within} WHERE s._pass = $1) numbered
             WHERE stage.ctid = numbered._row AND numbered.occurrence > 1",
            list(table.0.keys(), ", ", |column| key_of("s", column)),
            table.values("s"),
        ))
        .bind(self.pass);
        let numbering = scope.into_iter().fold(numbering, |numbering, scope| scope.bind(numbering));
        numbering.execute(self.connection().await?).await?;
        Ok(())
    }
}

/// Lines begin with their key, and an index takes neighbouring keys faster than scattered ones.
fn in_key_order(batch: &str) -> String {
    let mut lines: Vec<&str> = batch.split_inclusive('\n').collect();
    lines.sort_unstable();
    lines.concat()
}
