//! Writes pages to staging, proves that they are still there, and removes them.

use super::Staging;
use super::digest::Digests;
use super::first_load::Arrivals;
use crate::clock;
use crate::store::StoreError;
use crate::table::Rows;
use futures_util::future::OptionFuture;
use sqlx::encode::{Encode, IsNull};
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgTypeInfo};
use sqlx::{AssertSqlSafe, PgExecutor, Postgres, Type};
use tokio::sync::mpsc;

const TEXT_OID: i32 = 25;

impl Staging<'_> {
    /// Takes one pass, until `pages` is closed.
    pub async fn load(&mut self, mut pages: mpsc::Receiver<Rows>) -> Result<(), StoreError> {
        (self.pass, self.pages_before_pass) = (self.pass + 1, self.pages);
        let of_table = self.wants_digests().then(|| self.table_digest());
        if of_table.is_some() {
            self.digests = Some(Digests::default());
        }
        self.arrivals = self.is_first_load.then(|| Arrivals::after(self.pages));
        let staged = async {
            while let Some(page) = pages.recv().await {
                self.read_at.get_or_insert_with(clock::now);
                if page.count() > 0 {
                    self.stage(&page).await?;
                }
            }
            Ok(())
        };
        let ((), of_table) = tokio::try_join!(staged, async {
            OptionFuture::from(of_table).await.transpose()
        })?;
        self.digests
            .iter_mut()
            .zip(of_table)
            .for_each(|(digests, groups)| digests.set_table(groups));
        Ok(())
    }

    /// Drops the last pass, which must have covered nothing.
    pub async fn discard_pass(&mut self) -> Result<(), StoreError> {
        if self.pages > self.pages_before_pass {
            sqlx::query(
                "DELETE FROM mirror.staged_pages WHERE source = $1 AND staging = $2 AND page > $3",
            )
            .bind(self.source())
            .bind(self.id)
            .bind(self.pages_before_pass)
            .execute(&self.store.pool)
            .await?;
            self.compared
                .take_if(|compared| compared.pages > self.pages_before_pass);
            // A comparison of all the pages that stay is up to date, so only the dropped ones touched anything.
            if self
                .compared
                .as_ref()
                .is_some_and(|compared| compared.pages == self.pages_before_pass)
            {
                self.touched = Default::default();
            }
            self.unlay(&self.store.pool, self.pages_before_pass).await?;
        }
        (self.pass, self.pages, self.arrivals) = (self.pass - 1, self.pages_before_pass, None);
        Ok(())
    }

    /// Drops every page and all that was covered. A full read begins again.
    pub async fn clear(&mut self) -> Result<(), StoreError> {
        if self.pages > 0 {
            self.unlay(&self.store.pool, 0).await?;
            self.delete_pages(&self.store.pool).await?;
        }
        *self = Self {
            is_first_load: self.is_first_load,
            ..Self::new(self.store, self.to.clone(), self.rows_before)
        };
        Ok(())
    }

    async fn stage(&mut self, page: &Rows) -> Result<(), StoreError> {
        self.note_touched(page);
        self.has_tombstones |= page.has_tombstones();
        let bookmark = page
            .bookmark
            .as_ref()
            .filter(|_| self.pass == 1 && self.full_read.is_some());
        if bookmark.is_some() {
            self.make_durable_if_long().await?;
        }
        let read = self.full_read.as_ref();
        let resumable = read.filter(|_| bookmark.is_some());
        let digest = if self.digests.is_some() && self.pass == 1 {
            self.page_digest()
        } else {
            "0::bigint".to_owned()
        };
        // Fenced like a commit, as a successor may be adding to the same staging.
        let staged: Option<i64> = sqlx::query_scalar(AssertSqlSafe(format!(
            "INSERT INTO mirror.staged_pages (source, endpoint, staging, page, pass, durable, last_change_id,
                                              base_version, fingerprint, bookmark, row_count, cells)
             SELECT source, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13 FROM mirror.sources
             WHERE source = $1 AND epoch = $2
             RETURNING (SELECT {digest} FROM (SELECT $12 AS n, $13 AS cells) page)"
        )))
        .bind(self.source())
        .bind(self.to.token.epoch)
        .bind(self.to.endpoint)
        .bind(self.id)
        .bind(self.pages + 1)
        .bind(self.pass)
        .bind(resumable.is_some_and(|read| read.is_durable))
        .bind(read.map(|read| read.last_change_id))
        .bind(resumable.and_then(|read| read.base_version.as_ref()))
        .bind(resumable.map(|read| read.fingerprint))
        .bind(bookmark)
        .bind(page.count())
        .bind(Cells(page))
        .fetch_optional(&self.store.pool)
        .await?;
        let digest = staged.ok_or(StoreError::Superseded)?;
        if self.pass == 1 {
            self.digests
                .iter_mut()
                .for_each(|digests| digests.add_page(digest));
        }
        self.count_arrival(page);
        (self.pages, self.rows) = (self.pages + 1, self.rows + i64::from(page.count()));
        Ok(())
    }

    /// Call it after reading the pages: those that are lost never come back.
    pub(super) async fn prove_whole(
        &self,
        executor: impl PgExecutor<'_>,
    ) -> Result<(), StoreError> {
        let found: i64 = sqlx::query_scalar(
            "SELECT count(*) FROM mirror.staged_pages WHERE source = $1 AND staging = $2",
        )
        .bind(self.source())
        .bind(self.id)
        .fetch_one(executor)
        .await?;
        self.require_all(found)
    }

    pub(super) fn require_all(&self, found: i64) -> Result<(), StoreError> {
        if found == i64::from(self.pages) {
            Ok(())
        } else {
            Err(StoreError::StagingLost {
                found,
                staged: self.pages,
            })
        }
    }

    /// Returns how many there were.
    pub(super) async fn delete_pages(
        &self,
        executor: impl PgExecutor<'_>,
    ) -> Result<i64, StoreError> {
        let deleted =
            sqlx::query("DELETE FROM mirror.staged_pages WHERE source = $1 AND staging = $2")
                .bind(self.source())
                .bind(self.id)
                .execute(executor)
                .await?;
        Ok(deleted.rows_affected().cast_signed())
    }
}

/// A page as one `text[]`, which is many times quicker to write and to delete than its rows.
struct Cells<'a>(&'a Rows);

impl Type<Postgres> for Cells<'_> {
    fn type_info() -> PgTypeInfo {
        <Vec<String> as Type<Postgres>>::type_info()
    }
}

impl Encode<'_, Postgres> for Cells<'_> {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        let columns = self.0.columns();
        let (dimensions, may_have_nulls, first_index) = (1, 1, 1);
        let length = self.0.count() * i32::try_from(columns.len())?;
        buffer.reserve(self.0.bytes() + 64);
        for word in [dimensions, may_have_nulls, TEXT_OID, length, first_index] {
            buffer.extend(word.to_be_bytes());
        }
        columns
            .iter()
            .for_each(|cells| buffer.extend_from_slice(cells));
        Ok(IsNull::No)
    }
}
