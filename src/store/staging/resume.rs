//! A full read may take hours. This file lets any process resume one after a failure, and finds
//! out whether deltas have written rows in the meantime.

use super::{Staging, StagingPosition};
use crate::clock;
use crate::store::StoreError;
use std::time::{Duration, Instant};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// After this long, a read's pages move to the logged partition. The requests that a failover would
/// waste then cost more than the WAL does.
const DURABLE_AFTER: Duration = Duration::from_secs(600);
/// A read that began longer ago than this is not resumed.
const MAX_RESUME_AGE: Duration = Duration::from_secs(24 * 3600);

/// Whether a delta has changed a row since the full read began.
pub(in crate::store) enum ConcurrentDelta {
    None,
    /// The next delta must start from this version, which is older than both the full read and the
    /// delta. The full read leaves the row alone, although its own copy may be the newer one.
    RestartFrom(Option<String>),
}

/// What staging keeps about a full read.
pub(in crate::store) struct FullReadState {
    /// The last id in the change log when the read began. The endpoint's later entries are from
    /// deltas that ran during the read.
    pub last_change_id: i64,
    /// The checkpoint's version when the read began.
    pub base_version: Option<String>,
    /// A later run can resume the read only if it has the same fingerprint.
    pub fingerprint: i64,
    /// The pages are in the logged partition, where they survive a crash.
    pub is_durable: bool,
    /// When the pages are due to move to the logged partition.
    durable_at: Instant,
    /// The last page that was staged while deltas could still commit. Later pages are newer than
    /// anything that a delta wrote.
    pub exclusive_after: Option<StagingPosition>,
}

/// Where a full read starts: after the pages of an earlier run, or with no pages.
#[derive(Default, sqlx::FromRow)]
struct ResumePoint {
    staging: i64,
    last_change_id: i64,
    base_version: Option<String>,
    is_durable: bool,
    /// The seconds since the first page was staged.
    age: f64,
    /// The bookmark of each page, in order.
    bookmarks: Vec<String>,
}

impl Staging<'_> {
    /// Begins a full read in empty staging. If `may_resume` is set, this takes over the pages that
    /// an earlier read left with the same `fingerprint`, and returns their bookmarks in order.
    pub async fn begin_full_read(
        &mut self,
        fingerprint: u64,
        may_resume: bool,
    ) -> Result<Vec<String>, StoreError> {
        // Another release may arrange a page's cells differently.
        let layout = format!(
            "{} {:?}",
            env!("CARGO_PKG_VERSION"),
            self.destination.table.column_names().collect::<Vec<_>>()
        );
        let fingerprint = xxh3_64_with_seed(layout.as_bytes(), fingerprint).cast_signed();
        let start = self.find_resume_point(fingerprint, may_resume).await?;

        let age = Duration::from_secs_f64(start.age);
        self.id = start.staging;
        self.pages = i32::try_from(start.bookmarks.len()).unwrap_or(i32::MAX);
        let is_resumed = self.pages > 0;
        self.has_tombstones = is_resumed;
        self.read_at = is_resumed.then(|| clock::now() - age);
        self.full_read = Some(FullReadState {
            last_change_id: start.last_change_id,
            base_version: start.base_version,
            fingerprint,
            is_durable: start.is_durable,
            durable_at: Instant::now() + DURABLE_AFTER.saturating_sub(age),
            exclusive_after: None,
        });
        Ok(start.bookmarks)
    }

    /// Returns where an earlier read stopped if it can be resumed, and otherwise a fresh start.
    async fn find_resume_point(
        &self,
        fingerprint: i64,
        may_resume: bool,
    ) -> Result<ResumePoint, StoreError> {
        if let Some(resumable) = self.keep_only_resumable(fingerprint, may_resume).await? {
            return Ok(resumable);
        }

        let mut transaction = self
            .store
            .begin_reading(self.destination.token, "mirror.changes")
            .await?;
        let (last_change_id, base_version) = sqlx::query_as(
            "SELECT (SELECT coalesce(max(id), 0) FROM mirror.changes),
                    (SELECT version FROM mirror.checkpoints WHERE source = $1 AND endpoint = $2)",
        )
        .bind(self.source())
        .bind(self.destination.endpoint)
        .fetch_one(transaction.connection())
        .await?;
        transaction.commit().await?;

        Ok(ResumePoint {
            staging: self.id,
            last_change_id,
            base_version,
            ..ResumePoint::default()
        })
    }

    /// Returns an earlier full read that can be resumed, if there is one. All other pages of the
    /// endpoint's earlier full reads are dropped.
    async fn keep_only_resumable(
        &self,
        fingerprint: i64,
        may_resume: bool,
    ) -> Result<Option<ResumePoint>, StoreError> {
        let pool = &self.store.pool;
        // The `HAVING` clause requires each page from 1 to the last, exactly once.
        let found: Option<ResumePoint> = sqlx::query_as(
            "SELECT staging, last_change_id, base_version,
                    bool_and(durable) AS is_durable,
                    extract(epoch FROM now() - min(staged_at))::float8 AS age,
                    array_agg(bookmark ORDER BY page) AS bookmarks
             FROM mirror.staged_pages
             WHERE source = $1 AND endpoint = $2 AND fingerprint = $3 AND $4
             GROUP BY 1, 2, 3
             HAVING count(*) = max(page) AND count(*) = count(DISTINCT page)
             LIMIT 1",
        )
        .bind(self.source())
        .bind(self.destination.endpoint)
        .bind(fingerprint)
        .bind(may_resume)
        .fetch_optional(pool)
        .await?;
        let resumable =
            found.filter(|read| (0.0..MAX_RESUME_AGE.as_secs_f64()).contains(&read.age));

        // Only a full read's pages have a `last_change_id`, so a running delta keeps its pages.
        sqlx::query(
            "DELETE FROM mirror.staged_pages
             WHERE source = $1 AND endpoint = $2 AND last_change_id IS NOT NULL
               AND (staging IS DISTINCT FROM $3 OR bookmark IS NULL)",
        )
        .bind(self.source())
        .bind(self.destination.endpoint)
        .bind(resumable.as_ref().map(|read| read.staging))
        .execute(pool)
        .await?;
        Ok(resumable)
    }

    /// Records that no delta can commit until this run has. Returns whether a delta has changed a
    /// row since the full read began.
    pub(in crate::store) async fn exclude_deltas(&mut self) -> Result<ConcurrentDelta, StoreError> {
        let position = self.position();
        let source = self.source();
        let Some(read) = &mut self.full_read else {
            return Ok(ConcurrentDelta::None);
        };
        read.exclusive_after = Some(position);

        let mut transaction = self
            .store
            .begin_reading(self.destination.token, "mirror.changes")
            .await?;
        let was_overtaken: bool = sqlx::query_scalar(
            "SELECT EXISTS (
                 SELECT FROM (SELECT source, endpoint FROM mirror.changes WHERE id > $3 OFFSET 0) c
                 WHERE source = $1 AND endpoint = $2)",
        )
        .bind(source)
        .bind(self.destination.endpoint)
        .bind(read.last_change_id)
        .fetch_one(transaction.connection())
        .await?;
        transaction.commit().await?;

        if was_overtaken {
            Ok(ConcurrentDelta::RestartFrom(read.base_version.clone()))
        } else {
            Ok(ConcurrentDelta::None)
        }
    }

    /// Drops everything except the pages from which a later run could resume.
    pub async fn suspend(&mut self) -> Result<(), StoreError> {
        if self.pages == 0 {
            return Ok(());
        }
        self.drop_rows_after(0).await?;
        sqlx::query(
            "DELETE FROM mirror.staged_pages
             WHERE source = $1 AND staging = $2 AND bookmark IS NULL",
        )
        .bind(self.source())
        .bind(self.id)
        .execute(&self.store.pool)
        .await?;
        Ok(())
    }

    /// Moves the pages to the logged partition once the read has lasted for [`DURABLE_AFTER`].
    pub(super) async fn make_durable_if_long(&mut self) -> Result<(), StoreError> {
        let source = self.source();
        let Some(read) = &mut self.full_read else {
            return Ok(());
        };
        if read.is_durable || Instant::now() < read.durable_at {
            return Ok(());
        }

        let mut transaction = self.store.begin(source).await?;
        sqlx::query(
            "UPDATE mirror.staged_pages SET durable = true
             WHERE source = $1 AND staging = $2 AND NOT durable",
        )
        .bind(source)
        .bind(self.id)
        .execute(transaction.connection())
        .await?;
        transaction.commit().await?;
        read.is_durable = true;
        Ok(())
    }
}
