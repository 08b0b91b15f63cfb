//! Writes pages to staging, checks that they are still there, and removes them.

use super::{Grouping, Staging};
use crate::clock;
use crate::memory::capacity_for;
use crate::store::StoreError;
use crate::table::{Rows, decode_cells};
use sqlx::encode::{Encode, IsNull};
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgTypeInfo};
use sqlx::{AssertSqlSafe, PgConnection, PgExecutor, Postgres, Type};

/// Postgres's id for the type `text`.
const TEXT_OID: i32 = 25;

impl Staging<'_> {
    pub(in crate::store) fn begin_pass(&mut self) {
        self.pass += 1;
        self.pages_before_pass = self.pages;
    }

    /// Drops the last staging pass.
    pub(in crate::store) async fn discard_pass(&mut self) -> Result<(), StoreError> {
        if self.pages > self.pages_before_pass {
            sqlx::query(
                "DELETE FROM mirror.staged_pages WHERE source = $1 AND staging = $2 AND page > $3",
            )
            .bind(self.source())
            .bind(self.id)
            .bind(self.pages_before_pass)
            .execute(&self.store.pool)
            .await?;
            self.drop_rows_after(self.pages_before_pass).await?;
        }
        self.pass -= 1;
        self.pages = self.pages_before_pass;
        Ok(())
    }

    /// Drops every page. A full read must then be started again with `begin_full_read`.
    pub(in crate::store) async fn clear(&mut self) -> Result<(), StoreError> {
        if self.pages > 0 {
            self.drop_rows_after(0).await?;
            self.delete_pages(&self.store.pool).await?;
        }
        *self = Self::new(self.store, self.destination.clone());
        Ok(())
    }

    /// Stores one page, and returns the value of `digest_sql` for it. That expression can read the
    /// page's `cells` and row count `n`. A page without rows is not stored, and gives `None`.
    pub(in crate::store) async fn store_page(
        &mut self,
        page: &Rows,
        digest_sql: &str,
    ) -> Result<Option<i64>, StoreError> {
        self.read_at.get_or_insert_with(clock::now);
        if page.count() == 0 {
            return Ok(None);
        }
        self.has_tombstones |= page.has_tombstones();

        // Only the first staging pass of a full read can be resumed.
        let can_resume = self.pass == 1 && self.full_read.is_some();
        let bookmark = if can_resume {
            page.bookmark.as_deref()
        } else {
            None
        };
        if bookmark.is_some() {
            self.make_durable_if_long().await?;
        }
        let digest = self.insert_page(page, bookmark, digest_sql).await?;

        self.pages += 1;
        self.rows += i64::from(page.count());
        if let Some(parent) = self.parent_of(page) {
            self.pages_by_parent
                .entry(parent)
                .or_default()
                .push(self.pages);
        }
        Ok(Some(digest))
    }

    /// Inserts the page and returns its digest. Like a commit, this checks the fencing token,
    /// because a process that has taken over may be adding to the same staging.
    async fn insert_page(
        &self,
        page: &Rows,
        bookmark: Option<&str>,
        digest_sql: &str,
    ) -> Result<i64, StoreError> {
        let full_read = self.full_read.as_ref();
        let resumable_read = bookmark.and(full_read);
        let sql = format!(
            "INSERT INTO mirror.staged_pages
                 (source, endpoint, staging, page, pass, durable, last_change_id,
                  base_version, fingerprint, bookmark, row_count, cells)
             SELECT source, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13
             FROM mirror.sources
             WHERE source = $1 AND epoch = $2
             RETURNING (SELECT {digest_sql} FROM (SELECT $12 AS n, $13 AS cells) page)"
        );
        let digest: Option<i64> = sqlx::query_scalar(AssertSqlSafe(sql))
            .bind(self.source())
            .bind(self.destination.token.epoch)
            .bind(self.destination.endpoint)
            .bind(self.id)
            .bind(self.pages + 1)
            .bind(self.pass)
            .bind(resumable_read.is_some_and(|read| read.is_durable))
            .bind(full_read.map(|read| read.last_change_id))
            .bind(resumable_read.and_then(|read| read.base_version.as_ref()))
            .bind(resumable_read.map(|read| read.fingerprint))
            .bind(bookmark)
            .bind(page.count())
            .bind(PageArray(page))
            .fetch_optional(&self.store.pool)
            .await?;
        digest.ok_or(StoreError::Superseded)
    }

    /// For a page of children, returns the id of their parent.
    fn parent_of(&self, page: &Rows) -> Option<String> {
        if self.destination.grouping != Grouping::ByParent {
            return None;
        }
        let position = self.destination.group_position()?;
        let first_cell = decode_cells(&page.columns()[position]).next()??;
        Some(String::from_utf8_lossy(first_cell).into_owned())
    }

    /// Moves the pages of these parents to a staging of their own. The pages keep their numbers, so
    /// neither staging may be given further pages.
    pub(in crate::store) async fn split_off(
        &mut self,
        parents: &[String],
    ) -> Result<Self, StoreError> {
        let mut other = Self::new(self.store, self.destination.clone());
        other.pass = self.pass;
        other.has_tombstones = self.has_tombstones;
        other.pages_by_parent = parents
            .iter()
            .filter_map(|id| self.pages_by_parent.remove_entry(id))
            .collect();
        let numbers: Vec<i32> = other.pages_by_parent.values().flatten().copied().collect();
        if numbers.is_empty() {
            return Ok(other);
        }

        sqlx::query(
            "UPDATE mirror.staged_pages SET staging = $3
             WHERE source = $1 AND staging = $2 AND page = ANY ($4)",
        )
        .bind(self.source())
        .bind(self.id)
        .bind(other.id)
        .bind(&numbers)
        .execute(&self.store.pool)
        .await?;

        // A page that a crash has lost is still counted, so that the commit finds it missing.
        other.pages = i32::try_from(numbers.len()).unwrap_or(i32::MAX);
        self.pages -= other.pages;
        Ok(other)
    }

    /// Deletes the pages as part of their commit. It fails if a crash has lost any, because the
    /// commit would then be based on incomplete data.
    pub(in crate::store) async fn consume(
        &self,
        connection: &mut PgConnection,
    ) -> Result<(), StoreError> {
        if self.pages == 0 {
            return Ok(());
        }
        self.consume_rows(&mut *connection).await?;
        self.require_all(self.delete_pages(connection).await?)
    }

    /// Fails if a crash has lost any page. Call it after reading the pages. A lost page never comes
    /// back, so success shows that the read saw all of them.
    pub(in crate::store) async fn require_all_pages(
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

    fn require_all(&self, found: i64) -> Result<(), StoreError> {
        if found == i64::from(self.pages) {
            Ok(())
        } else {
            Err(StoreError::StagingLost {
                found,
                staged: self.pages,
            })
        }
    }

    /// Deletes every page, and returns how many there were.
    async fn delete_pages(&self, executor: impl PgExecutor<'_>) -> Result<i64, StoreError> {
        let deleted =
            sqlx::query("DELETE FROM mirror.staged_pages WHERE source = $1 AND staging = $2")
                .bind(self.source())
                .bind(self.id)
                .execute(executor)
                .await?;
        Ok(deleted.rows_affected().cast_signed())
    }
}

/// Encodes a page as one `text[]`, which is many times quicker to write and delete than its rows.
struct PageArray<'a>(&'a Rows);

impl Type<Postgres> for PageArray<'_> {
    fn type_info() -> PgTypeInfo {
        <Vec<String> as Type<Postgres>>::type_info()
    }
}

impl Encode<'_, Postgres> for PageArray<'_> {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        let columns = self.0.columns();
        buffer.reserve(capacity_for(self.0.bytes() + 64));

        // This is the header of an array in Postgres's binary format.
        let dimensions = 1;
        let may_have_nulls = 1;
        let length = self.0.count() * i32::try_from(columns.len())?;
        let first_index = 1;
        for word in [dimensions, may_have_nulls, TEXT_OID, length, first_index] {
            buffer.extend(word.to_be_bytes());
        }

        for column in columns {
            buffer.extend_from_slice(column);
        }
        Ok(IsNull::No)
    }
}
