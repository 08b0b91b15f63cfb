//! The shortcut for a full read that changes nothing.
//!
//! The table and each page are hashed while later pages are still arriving. If the digests are
//! equal, the join that would follow the last page is not needed. Without this shortcut, an
//! unchanged full read of 194,000 assignments takes about a third longer.

use super::Diff;
use super::counts::{DiffCounts, GroupChanges};
use super::sql::typed_cells;
use crate::store::StoreError;
use crate::store::sql_text::list;
use sqlx::AssertSqlSafe;

/// For a table of up to this size, most of a join's cost is in sending its statement. Without
/// digests for such tables, a sync that finds no change takes about a quarter longer.
const SMALL_TABLE_ROWS: i64 = 2000;

/// The digests of the pages and of the table. A digest does not depend on the order of the rows.
#[derive(Default)]
pub(super) struct ContentDigests {
    hashed_pages: i32,
    of_pages: i64,
    of_table: Vec<GroupDigest>,
}

/// The number and the digest of one group's mirrored rows.
#[derive(sqlx::FromRow)]
pub(super) struct GroupDigest {
    name: String,
    row_count: i64,
    digest: i64,
}

impl ContentDigests {
    pub fn add_page(&mut self, digest: i64) {
        self.hashed_pages += 1;
        self.of_pages = self.of_pages.wrapping_add(digest);
    }

    pub fn set_table(&mut self, groups: Vec<GroupDigest>) {
        self.of_table = groups;
    }

    fn are_equal(&self) -> bool {
        let digests = self.of_table.iter().map(|group| group.digest);
        digests.fold(0, i64::wrapping_add) == self.of_pages
    }
}

impl<'a> Diff<'a> {
    /// Returns whether to hash the staging pass that has just begun. That is worth doing only if
    /// the table is small, or if its rows have to be counted by group anyway.
    pub(super) fn wants_digests(&self) -> bool {
        let staging = &self.staging;
        let starts_full_read =
            staging.pass == 1 && staging.pages == 0 && staging.full_read.is_some();
        let is_worthwhile =
            staging.destination.grouped_by().is_some() || self.rows_before <= SMALL_TABLE_ROWS;
        starts_full_read && !self.is_first_load && is_worthwhile
    }

    /// Returns an expression for a page's digest. It reads the page's `cells` and row count `n`.
    pub(super) fn page_digest(&self) -> String {
        let digest = self.digest_of_rows();
        let columns = typed_cells(self.table());
        format!("(SELECT {digest} FROM (SELECT {columns}) s)")
    }

    /// Hashes the mirrored rows of each group. The future does not borrow the diff, so pages can be
    /// staged while it runs.
    pub(super) fn table_digest(
        &self,
    ) -> impl Future<Output = Result<Vec<GroupDigest>, StoreError>> + use<'a> {
        let store = self.staging.store;
        let token = self.staging.destination.token;
        let source = self.staging.source();
        let table = &self.table().name;
        let sql = format!(
            "SELECT {group} AS name, count(*) AS row_count, {digest} AS digest
             FROM {table}
             WHERE {own_rows_condition}
             GROUP BY 1",
            group = self.group_sql(),
            digest = self.digest_of_rows(),
            own_rows_condition = self.table().own_rows_condition(),
        );

        async move {
            let mut transaction = store.begin_reading(token, table).await?;
            let groups = sqlx::query_as(AssertSqlSafe(sql))
                .bind(source)
                .fetch_all(transaction.connection())
                .await?;
            transaction.commit().await?;
            Ok(groups)
        }
    }

    /// Returns counts without changes, if staging is one complete traversal that has exactly the
    /// table's rows.
    pub(super) fn counts_if_unchanged(&self) -> Option<DiffCounts> {
        let digests = self.digests.as_ref()?;
        let is_one_traversal = self.staging.pass == 1 && self.complete_pass == Some(1);
        let is_all_hashed = digests.hashed_pages == self.staging.pages;
        if !(is_one_traversal && is_all_hashed && digests.are_equal()) {
            return None;
        }

        let groups = &digests.of_table;
        Some(DiffCounts {
            rows_before: groups.iter().map(|group| group.row_count).sum(),
            groups: groups
                .iter()
                .map(|group| (group.name.clone(), GroupChanges::unchanged(group.row_count)))
                .collect(),
            has_every_group: true,
            ..DiffCounts::default()
        })
    }

    /// Returns an aggregate that adds up a 64-bit hash of each row. The sum wraps round, as
    /// `i64::wrapping_add` does.
    fn digest_of_rows(&self) -> String {
        let row = list(self.table().column_names(), ", ", str::to_owned);
        let sum = format!("sum(hashtextextended(ROW({row})::text COLLATE \"C\", 0))");
        let modulus = 1_u128 << 64;
        let half = 1_u128 << 63;
        format!("(({sum} % {modulus} + {modulus} + {half}) % {modulus} - {half})::bigint")
    }
}
