//! Copies the rows of staged pages to `mirror.staged_rows`, which is indexed by group and by
//! holder. A query can then find a few rows without unpacking every page.

use super::Staging;
use crate::store::StoreError;
use crate::store::sql_text::list;
use sqlx::{AssertSqlSafe, PgExecutor};

/// The columns of `mirror.staged_rows` that have a row's holders.
pub const HOLDER_SLOTS: [&str; 2] = ["first_holder", "second_holder"];

/// How many pages and rows have been copied to `mirror.staged_rows`.
#[derive(Default, Clone, Copy)]
pub(super) struct Indexed {
    pages: i32,
    rows: i64,
}

impl Staging<'_> {
    pub(in crate::store) fn indexed_pages(&self) -> i32 {
        self.indexed.pages
    }

    /// Indexes the rows of the pages that have been staged since the last call.
    pub(in crate::store) async fn index_rows(&mut self) -> Result<(), StoreError> {
        let Some(group) = self.destination.grouped_by() else {
            return Ok(());
        };
        if self.indexed.pages >= self.pages {
            return Ok(());
        }
        let sql = self.index_rows_sql(group);

        let mut transaction = self.store.begin(self.source()).await?;
        if self.indexed.pages == 0 {
            // A run that this one resumes may have left rows behind.
            self.delete_rows(transaction.connection(), 0).await?;
        }
        let inserted = sqlx::query(AssertSqlSafe(sql))
            .bind(self.source())
            .bind(self.id)
            .bind(self.indexed.pages)
            .execute(transaction.connection())
            .await?;
        transaction.commit().await?;

        self.indexed = Indexed {
            pages: self.pages,
            rows: self.indexed.rows + inserted.rows_affected().cast_signed(),
        };
        Ok(())
    }

    /// Returns the statement that indexes the pages after `$3`, for the source `$1` and the staging
    /// `$2`.
    fn index_rows_sql(&self, group: &str) -> String {
        let names: Vec<&str> = self.destination.table.column_names().collect();
        let unpacked = list(names.iter().enumerate(), ", ", |(at, name)| {
            format!("unnest(cells[{at} * n + 1 : {} * n]) AS {name}", at + 1)
        });
        format!(
            "INSERT INTO mirror.staged_rows
                 (source, staging, pass, position, cells, group_key, {holder_slots})
             SELECT $1, $2, pass, _position, ARRAY[{columns}], {group}, {holders}
             FROM (SELECT pass,
                          (page::bigint << 32) + generate_series(1, n) AS _position,
                          {unpacked}
                   FROM (SELECT pass, page, row_count AS n, cells[:] AS cells
                         FROM mirror.staged_pages
                         WHERE source = $1 AND staging = $2 AND page > $3
                         OFFSET 0) p) r",
            holder_slots = HOLDER_SLOTS[..self.destination.holders.len()].join(", "),
            columns = names.join(", "),
            holders = list(&self.destination.holders, ", ", |column| column
                .name
                .clone()),
        )
    }

    /// Drops the indexed rows of all but the first `pages` pages.
    pub(super) async fn drop_rows_after(&mut self, pages: i32) -> Result<(), StoreError> {
        if self.indexed.pages > pages {
            let rows = self.indexed.rows - self.delete_rows(&self.store.pool, pages).await?;
            self.indexed = Indexed { pages, rows };
        }
        Ok(())
    }

    /// Deletes the indexed rows as part of their commit. It fails if a crash has lost any.
    pub(super) async fn consume_rows(
        &self,
        executor: impl PgExecutor<'_>,
    ) -> Result<(), StoreError> {
        let is_whole =
            self.indexed.pages == 0 || self.delete_rows(executor, 0).await? == self.indexed.rows;
        if is_whole {
            Ok(())
        } else {
            Err(StoreError::StagingLost {
                found: 0,
                staged: self.pages,
            })
        }
    }

    /// Deletes the indexed rows of the pages after `after_page`, and returns how many there were.
    async fn delete_rows(
        &self,
        executor: impl PgExecutor<'_>,
        after_page: i32,
    ) -> Result<i64, StoreError> {
        let query = sqlx::query(
            "DELETE FROM mirror.staged_rows WHERE staging = $1 AND position >> 32 > $2",
        );
        Ok(query
            .bind(self.id)
            .bind(after_page)
            .execute(executor)
            .await?
            .rows_affected()
            .cast_signed())
    }
}
