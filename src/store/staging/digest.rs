//! The quick way out for a full read that changes nothing. The table and each page are hashed while
//! later pages are still on their way, so equal sums spare the join that would follow the last one.

use super::sql::{list, typed_cells};
use super::{Comparison, GroupChanges, Staging};
use crate::store::StoreError;
use sqlx::AssertSqlSafe;

const SMALL_TABLE_ROWS: i64 = 2000;

/// The same for the same rows in any order.
#[derive(Default)]
pub(super) struct Digests {
    pages: i32,
    of_pages: i64,
    /// Each group's rows and digest.
    of_table: Vec<(String, i64, i64)>,
}

impl Digests {
    pub fn add_page(&mut self, digest: i64) {
        self.pages += 1;
        self.of_pages = self.of_pages.wrapping_add(digest);
    }

    pub fn set_table(&mut self, groups: Vec<(String, i64, i64)>) {
        self.of_table = groups;
    }
}

impl<'a> Staging<'a> {
    /// Only where the rows have to be counted by group anyway, or are so few that a join's cost is in sending it.
    pub(super) fn wants_digests(&self) -> bool {
        let pays = self.to.group.is_some() || self.rows_before <= SMALL_TABLE_ROWS;
        self.pass == 1 && self.pages == 0 && self.full_read.is_some() && !self.is_first_load && pays
    }

    /// An expression on a page's `cells` and its `n` rows.
    pub(super) fn page_digest(&self) -> String {
        format!(
            "(SELECT {} FROM (SELECT {}) s)",
            self.digest_of_rows(),
            typed_cells(self.to.table)
        )
    }

    pub(super) fn table_digest(
        &self,
    ) -> impl Future<Output = Result<Vec<(String, i64, i64)>, StoreError>> + use<'a> {
        let (store, token, source) = (self.store, self.to.token, self.source());
        let (group, table) = (self.to.group.unwrap_or("''::text"), &self.to.table.name);
        let (digest, own_rows) = (self.digest_of_rows(), self.to.table.own_rows());
        let sql =
            format!("SELECT {group}, count(*), {digest} FROM {table} WHERE {own_rows} GROUP BY 1");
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

    /// `None` unless staging is one whole traversal that has just the table's rows.
    pub(super) fn unchanged(&self) -> Option<Comparison> {
        let is_plain = self.pass == 1 && self.complete_pass == Some(1);
        let digests = self
            .digests
            .as_ref()
            .filter(|digests| is_plain && digests.pages == self.pages)?;
        let groups = || digests.of_table.iter();
        let counted = |(group, rows, _): &(String, i64, i64)| {
            (
                group.clone(),
                GroupChanges {
                    rows_before: Some(*rows),
                    ..GroupChanges::default()
                },
            )
        };
        (groups().fold(0, |sum: i64, (.., digest)| sum.wrapping_add(*digest)) == digests.of_pages)
            .then(|| Comparison {
                rows_before: groups().map(|(_, rows, _)| rows).sum(),
                groups: groups().map(counted).collect(),
                has_every_group: true,
                ..Comparison::default()
            })
    }

    /// A sum of 64-bit hashes that wraps round.
    fn digest_of_rows(&self) -> String {
        let row = list(self.to.table.column_names(), ", ", str::to_owned);
        let sum = format!("sum(hashtextextended(ROW({row})::text COLLATE \"C\", 0))");
        format!(
            "(({sum} % {0} + {0} + {1}) % {0} - {1})::bigint",
            1_u128 << 64,
            1_u128 << 63
        )
    }
}
