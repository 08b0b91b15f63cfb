//! Streams a table or a view out, row by row.

use super::reader::{in_time, storable};
use super::{Reader, StoreError};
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

/// Keeps the rows whose column has one of the values.
pub struct Filter {
    pub column: &'static str,
    pub values: Vec<String>,
}

impl Reader {
    pub async fn relations(&mut self, schemas: &[&str]) -> Result<Vec<Relation>, StoreError> {
        let sql = "SELECT n.nspname::text AS schema, c.relname::text AS name,
                          array_agg(a.attname::text ORDER BY a.attnum) AS columns,
                          array_agg(t.typcategory = 'N' ORDER BY a.attnum) AS is_number
                   FROM pg_class c
                   JOIN pg_namespace n ON n.oid = c.relnamespace
                   JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
                   JOIN pg_type t ON t.oid = a.atttypid
                   WHERE (n.nspname = 'mirror' OR n.nspname = ANY ($1)) AND c.relkind IN ('r', 'v', 'm')
                   GROUP BY 1, 2 ORDER BY 1, 2";
        in_time(
            sqlx::query_as(sql)
                .bind(schemas)
                .fetch_all(&mut *self.connection),
        )
        .await
    }

    /// Each row's cells, as text.
    pub fn cells(
        &mut self,
        relation: &Relation,
        filters: &[Filter],
    ) -> impl Stream<Item = Result<Vec<Option<String>>, StoreError>> {
        let cells: Vec<String> = relation
            .columns
            .iter()
            .map(|column| format!("r.{}::text", quoted(column)))
            .collect();
        self.select(&format!("ARRAY[{}]", cells.join(", ")), relation, filters)
            .map(|row| Ok(row?.try_get(0)?))
    }

    /// Each row as a JSON object. Postgres writes it, so long numbers keep every digit.
    pub fn json_rows(
        &mut self,
        relation: &Relation,
        filters: &[Filter],
    ) -> impl Stream<Item = Result<String, StoreError>> {
        self.select("row_to_json(r.*)::text", relation, filters)
            .map(|row| Ok(row?.try_get(0)?))
    }

    fn select(
        &mut self,
        what: &str,
        relation: &Relation,
        filters: &[Filter],
    ) -> futures_util::stream::BoxStream<'_, Result<sqlx::postgres::PgRow, sqlx::Error>> {
        let conditions = filters
            .iter()
            .zip(1..)
            .map(|(filter, number)| format!(" AND r.{} = ANY (${number})", quoted(filter.column)));
        let (schema, name) = (quoted(&relation.schema), quoted(&relation.name));
        let sql = format!(
            "SELECT {what} FROM {schema}.{name} r WHERE true{}",
            conditions.collect::<String>()
        );
        let values = filters.iter().map(|filter| {
            filter
                .values
                .iter()
                .map(|value| storable(value))
                .collect::<Vec<_>>()
        });
        values
            .fold(
                sqlx::query(AssertSqlSafe(sql)).persistent(false),
                sqlx::query::Query::bind,
            )
            .fetch(&mut *self.connection)
    }
}

fn quoted(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}
