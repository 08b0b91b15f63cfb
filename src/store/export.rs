//! Streams a table or a view out, row by row.

use super::{Store, StoreError};
use futures_util::{Stream, StreamExt};
use sqlx::{AssertSqlSafe, Row};

/// A table or view in one of our schemas, users' own included.
#[derive(sqlx::FromRow)]
pub struct Relation {
    pub schema: String,
    pub name: String,
    pub columns: Vec<String>,
    /// For each column: it can hold only a number, so a leading minus is no formula.
    pub is_number: Vec<bool>,
}

impl Store {
    pub async fn relations(&self, schemas: &[&str]) -> Result<Vec<Relation>, StoreError> {
        let sql = "SELECT n.nspname::text AS schema, c.relname::text AS name,
                          array_agg(a.attname::text ORDER BY a.attnum) AS columns,
                          array_agg(t.typcategory = 'N' ORDER BY a.attnum) AS is_number
                   FROM pg_class c
                   JOIN pg_namespace n ON n.oid = c.relnamespace
                   JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
                   JOIN pg_type t ON t.oid = a.atttypid
                   WHERE (n.nspname = 'mirror' OR n.nspname = ANY ($1)) AND c.relkind IN ('r', 'v', 'm')
                   GROUP BY 1, 2 ORDER BY 1, 2";
        Ok(sqlx::query_as(sql).bind(schemas).fetch_all(&self.pool).await?)
    }

    /// Each row's cells, as text.
    pub fn cells(
        &self,
        relation: &Relation,
        source: Option<&str>,
    ) -> impl Stream<Item = Result<Vec<Option<String>>, StoreError>> {
        let cells: Vec<String> = relation.columns.iter().map(|column| format!("r.{}::text", quoted(column))).collect();
        self.select(&format!("ARRAY[{}]", cells.join(", ")), relation, source).map(|row| Ok(row?.try_get(0)?))
    }

    /// Each row as a JSON object. Postgres writes it, so long numbers keep every digit.
    pub fn json_rows(
        &self,
        relation: &Relation,
        source: Option<&str>,
    ) -> impl Stream<Item = Result<String, StoreError>> {
        self.select("row_to_json(r.*)::text", relation, source).map(|row| Ok(row?.try_get(0)?))
    }

    fn select(
        &self,
        what: &str,
        relation: &Relation,
        source: Option<&str>,
    ) -> futures_util::stream::BoxStream<'_, Result<sqlx::postgres::PgRow, sqlx::Error>> {
        let filter = if source.is_some() { "r.source = $1" } else { "$1::text IS NULL" };
        let sql =
            format!("SELECT {what} FROM {}.{} r WHERE {filter}", quoted(&relation.schema), quoted(&relation.name));
        sqlx::query(AssertSqlSafe(sql)).bind(source.map(str::to_owned)).fetch(&self.pool)
    }
}

fn quoted(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}
