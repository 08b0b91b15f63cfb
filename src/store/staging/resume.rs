//! What a full read needs because it may take hours: to resume after a failure, in any process, and
//! to leave alone what deltas have written meanwhile.

use super::Staging;
use crate::clock;
use crate::store::StoreError;
use sqlx::AssertSqlSafe;
use std::time::{Duration, Instant};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Past this, what a failover would cost in requests outweighs the WAL.
const DURABLE_AFTER: Duration = Duration::from_secs(600);
const RESUME_WITHIN: Duration = Duration::from_secs(24 * 3600);

pub(super) struct FullRead {
    /// Later entries of the change log are from deltas that ran beside the read.
    pub last_change_id: i64,
    pub base_version: Option<String>,
    pub fingerprint: i64,
    pub is_durable: bool,
    durable_at: Instant,
    /// The last pass and page before deltas were shut out. What comes after is newer than theirs.
    pub exclusive_after: Option<(i32, i32)>,
}

#[derive(Default, sqlx::FromRow)]
struct Leftover {
    staging: i64,
    last_change_id: i64,
    base_version: Option<String>,
    is_durable: bool,
    age: f64,
    bookmarks: Vec<String>,
}

impl Staging<'_> {
    /// Begins a full read in empty staging. With `may_resume`, takes over the pages that an earlier
    /// one left with the same `fingerprint`, and returns their bookmarks in order.
    pub async fn begin_full_read(
        &mut self,
        fingerprint: u64,
        may_resume: bool,
    ) -> Result<Vec<String>, StoreError> {
        let table = self.to.table;
        // Another release may lay the cells out otherwise.
        let layout = format!(
            "{} {:?}",
            env!("CARGO_PKG_VERSION"),
            table.column_names().collect::<Vec<_>>()
        );
        let fingerprint = xxh3_64_with_seed(layout.as_bytes(), fingerprint).cast_signed();
        let mut transaction = self
            .store
            .begin_reading(self.to.token, "mirror.changes")
            .await?;
        let (last_change_id, base_version, has_pages) = sqlx::query_as(
            "SELECT (SELECT coalesce(max(id), 0) FROM mirror.changes),
                    (SELECT version FROM mirror.checkpoints WHERE source = $1 AND endpoint = $2),
                    EXISTS (SELECT FROM mirror.staged_pages WHERE source = $1 AND endpoint = $2)",
        )
        .bind(self.source())
        .bind(self.to.endpoint)
        .fetch_one(transaction.connection())
        .await?;
        transaction.commit().await?;
        let leftover = if has_pages {
            self.keep_only_leftover(fingerprint, may_resume).await?
        } else {
            None
        };
        let start = leftover.unwrap_or(Leftover {
            staging: self.id,
            last_change_id,
            base_version,
            ..Leftover::default()
        });
        (self.id, self.pages) = (
            start.staging,
            i32::try_from(start.bookmarks.len()).unwrap_or(i32::MAX),
        );
        self.has_tombstones = self.pages > 0;
        self.read_at = (self.pages > 0).then(|| clock::now() - Duration::from_secs_f64(start.age));
        self.full_read = Some(FullRead {
            last_change_id: start.last_change_id,
            base_version: start.base_version,
            fingerprint,
            is_durable: start.is_durable,
            durable_at: Instant::now()
                + DURABLE_AFTER.saturating_sub(Duration::from_secs_f64(start.age)),
            exclusive_after: None,
        });
        Ok(start.bookmarks)
    }

    /// Drops all that earlier full reads have staged, but for what can be resumed.
    async fn keep_only_leftover(
        &self,
        fingerprint: i64,
        may_resume: bool,
    ) -> Result<Option<Leftover>, StoreError> {
        let pool = &self.store.pool;
        let leftover: Option<Leftover> = sqlx::query_as(
            "SELECT staging, last_change_id, base_version, bool_and(durable) AS is_durable,
                    extract(epoch FROM now() - min(staged_at))::float8 AS age, array_agg(bookmark ORDER BY page) AS bookmarks
             FROM mirror.staged_pages WHERE source = $1 AND endpoint = $2 AND fingerprint = $3 AND $4
             GROUP BY 1, 2, 3 HAVING count(*) = max(page) AND count(*) = count(DISTINCT page) LIMIT 1",
        )
        .bind(self.source())
        .bind(self.to.endpoint)
        .bind(fingerprint)
        .bind(may_resume)
        .fetch_optional(pool)
        .await?;
        let leftover =
            leftover.filter(|leftover| (0.0..RESUME_WITHIN.as_secs_f64()).contains(&leftover.age));
        // Only a full read's pages have a last_change_id, so a running delta keeps its own.
        sqlx::query(
            "DELETE FROM mirror.staged_pages WHERE source = $1 AND endpoint = $2 AND last_change_id IS NOT NULL
               AND (staging IS DISTINCT FROM $3 OR bookmark IS NULL)",
        )
        .bind(self.source())
        .bind(self.to.endpoint)
        .bind(leftover.as_ref().map(|leftover| leftover.staging))
        .execute(pool)
        .await?;
        Ok(leftover)
    }

    /// For an endpoint without a checkpoint.
    pub async fn expect_first_load(&mut self) -> Result<(), StoreError> {
        let sql = format!(
            "SELECT NOT EXISTS (SELECT FROM {} WHERE {})",
            self.to.table.name,
            self.to.table.own_rows()
        );
        let mut transaction = self.begin_reading().await?;
        self.is_first_load = sqlx::query_scalar(AssertSqlSafe(sql))
            .bind(self.source())
            .fetch_one(transaction.connection())
            .await?;
        transaction.commit().await
    }

    /// No delta commits from here on, and the checkpoint counts `rows`. If one has changed a row
    /// since the full read began, returns the version from before it: the next delta must start
    /// there, as the row is left alone although the read may have seen it later.
    pub async fn exclude_deltas(&mut self, rows: i64) -> Result<Option<String>, StoreError> {
        if std::mem::replace(&mut self.rows_before, rows) != rows {
            self.compared = None;
        }
        self.stored_tallies = None;
        let Some(read) = &mut self.full_read else {
            return Ok(None);
        };
        read.exclusive_after = Some((self.pass, self.pages));
        let mut transaction = self
            .store
            .begin_reading(self.to.token, "mirror.changes")
            .await?;
        let was_overtaken: bool = sqlx::query_scalar(
            "SELECT EXISTS (SELECT FROM (SELECT source, endpoint FROM mirror.changes WHERE id > $3 OFFSET 0) c
                            WHERE source = $1 AND endpoint = $2)",
        )
        .bind(&*self.to.token.source)
        .bind(self.to.endpoint)
        .bind(read.last_change_id)
        .fetch_one(transaction.connection())
        .await?;
        transaction.commit().await?;
        if was_overtaken {
            (self.compared, self.digests) = (None, None);
        }
        Ok(read.base_version.clone().filter(|_| was_overtaken))
    }

    /// As `exclude_deltas`, where there can have been none.
    pub fn exclude_absent_deltas(&mut self) {
        self.full_read
            .iter_mut()
            .for_each(|read| read.exclusive_after = Some((self.pass, self.pages)));
    }

    /// Removes the pages that no later run could resume from.
    pub async fn suspend(&mut self) -> Result<(), StoreError> {
        if self.pages > 0 {
            self.unlay(&self.store.pool, 0).await?;
            sqlx::query("DELETE FROM mirror.staged_pages WHERE source = $1 AND staging = $2 AND bookmark IS NULL")
                .bind(self.source())
                .bind(self.id)
                .execute(&self.store.pool)
                .await?;
        }
        Ok(())
    }

    pub(super) async fn make_durable_if_long(&mut self) -> Result<(), StoreError> {
        let (source, now) = (self.source(), Instant::now());
        let Some(read) = self
            .full_read
            .as_mut()
            .filter(|read| !read.is_durable && read.durable_at <= now)
        else {
            return Ok(());
        };
        let mut transaction = self.store.begin(source).await?;
        sqlx::query("UPDATE mirror.staged_pages SET durable = true WHERE source = $1 AND staging = $2 AND NOT durable")
            .bind(source)
            .bind(self.id)
            .execute(transaction.connection())
            .await?;
        transaction.commit().await?;
        read.is_durable = true;
        Ok(())
    }
}
