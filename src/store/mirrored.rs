//! Reads the ids and counts that one endpoint's run needs from a mirrored table.

use super::{FencingToken, Store, StoreError};
use crate::plan::Counts;
use crate::table::Table;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, FromRow};

impl Store {
    /// Returns each of the source's values of `column`, with the sum of `count_column` over its
    /// rows. The sum is `None` if any of those rows has no count.
    pub async fn mirrored_counts(
        &self,
        token: &FencingToken,
        table: &Table,
        column: &str,
        count_column: &str,
    ) -> Result<Counts, StoreError> {
        let sql = format!(
            "SELECT {column},
                    CASE WHEN count({count_column}) = count(*)
                         THEN least(sum({count_column}), 1e18)::bigint END
             FROM {}
             WHERE source = $1
             GROUP BY 1",
            table.name
        );
        let rows: Vec<(String, Option<i64>)> = self.read_mirrored(token, table, sql).await?;
        Ok(rows.into_iter().collect())
    }

    /// Returns the source's distinct values of `column`, in order.
    pub async fn mirrored_ids(
        &self,
        token: &FencingToken,
        table: &Table,
        column: &str,
    ) -> Result<Vec<String>, StoreError> {
        let sql = format!(
            "SELECT DISTINCT {column} FROM {} WHERE source = $1 ORDER BY 1",
            table.name
        );
        Ok(self
            .read_mirrored(token, table, sql)
            .await?
            .into_iter()
            .map(|(id,)| id)
            .collect())
    }

    /// Runs a query over one mirrored table. `$1` is the source.
    async fn read_mirrored<T>(
        &self,
        token: &FencingToken,
        table: &Table,
        sql: String,
    ) -> Result<Vec<T>, StoreError>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        let mut transaction = self.begin_reading(token, &table.name).await?;
        let rows = sqlx::query_as(AssertSqlSafe(sql))
            .bind(&*token.source)
            .fetch_all(transaction.connection())
            .await?;
        transaction.commit().await?;
        Ok(rows)
    }
}
