//! Streams a table or a view out, row by row.

use super::snapshot::{replace_nuls, with_query_timeout};
use super::{Snapshot, StoreError};
use futures_util::{Stream, StreamExt};
use sqlx::{AssertSqlSafe, Row};

/// A table or view in one of pagemirror's schemas. A user may have created it.
#[derive(sqlx::FromRow)]
pub struct Relation {
    pub schema: String,
    pub name: String,
    pub columns: Vec<String>,
    /// Whether each column can hold only a number. In such a column, a leading minus sign cannot be
    /// the start of a spreadsheet formula.
    pub is_number: Vec<bool>,
}

/// Keeps the rows whose column has one of the values.
pub struct RowFilter {
    pub column: &'static str,
    pub values: Vec<String>,
    /// A query that turns the values into those that the column is compared with. It has `{values}`
    /// in their place.
    pub through: Option<&'static str>,
}

impl RowFilter {
    pub fn new(column: &'static str, values: Vec<String>) -> Self {
        Self {
            column,
            values,
            through: None,
        }
    }
}

impl Snapshot {
    /// Returns the tables and views in `schemas` and in the schema `mirror`.
    pub async fn relations(&mut self, schemas: &[&str]) -> Result<Vec<Relation>, StoreError> {
        let sql = "SELECT n.nspname::text AS schema, c.relname::text AS name,
                          array_agg(a.attname::text ORDER BY a.attnum) AS columns,
                          array_agg(t.typcategory = 'N' ORDER BY a.attnum) AS is_number
                   FROM pg_class c
                   JOIN pg_namespace n ON n.oid = c.relnamespace
                   JOIN pg_attribute a
                     ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
                   JOIN pg_type t ON t.oid = a.atttypid
                   WHERE (n.nspname = 'mirror' OR n.nspname = ANY ($1))
                     AND c.relkind IN ('r', 'v', 'm')
                   GROUP BY 1, 2 ORDER BY 1, 2";
        with_query_timeout(
            sqlx::query_as(sql)
                .bind(schemas)
                .fetch_all(&mut *self.connection),
        )
        .await
    }

    /// Streams each row's cells as text.
    pub fn cells(
        &mut self,
        relation: &Relation,
        filters: &[RowFilter],
    ) -> impl Stream<Item = Result<Vec<Option<String>>, StoreError>> {
        let cells: Vec<String> = relation
            .columns
            .iter()
            .map(|column| format!("r.{}::text", quoted(column)))
            .collect();
        self.select(&format!("ARRAY[{}]", cells.join(", ")), relation, filters)
            .map(|row| Ok(row?.try_get(0)?))
    }

    /// Streams each row as a JSON object. Postgres writes the JSON, so long numbers keep every
    /// digit.
    pub fn json_rows(
        &mut self,
        relation: &Relation,
        filters: &[RowFilter],
    ) -> impl Stream<Item = Result<String, StoreError>> {
        self.select("row_to_json(r.*)::text", relation, filters)
            .map(|row| Ok(row?.try_get(0)?))
    }

    fn select(
        &mut self,
        expression: &str,
        relation: &Relation,
        filters: &[RowFilter],
    ) -> futures_util::stream::BoxStream<'_, Result<sqlx::postgres::PgRow, sqlx::Error>> {
        let schema = quoted(&relation.schema);
        let name = quoted(&relation.name);
        let mut sql = format!("SELECT {expression} FROM {schema}.{name} r WHERE true");
        for (filter, number) in filters.iter().zip(1..) {
            let values = filter
                .through
                .unwrap_or("{values}")
                .replace("{values}", &format!("${number}"));
            sql += &format!(" AND r.{} = ANY ({values})", quoted(filter.column));
        }

        let mut query = sqlx::query(AssertSqlSafe(sql)).persistent(false);
        for filter in filters {
            let values: Vec<_> = filter
                .values
                .iter()
                .map(|value| replace_nuls(value))
                .collect();
            query = query.bind(values);
        }
        query.fetch(&mut *self.connection)
    }
}

fn quoted(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}
