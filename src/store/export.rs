//! Streams a table or a view out, row by row.

use super::snapshot::{replace_nuls, with_query_timeout};
use super::{Snapshot, StoreError, Visibility};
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

/// What the catalog says about one column of a table or view.
#[derive(sqlx::FromRow)]
pub struct ColumnDescription {
    pub relation_comment: Option<String>,
    pub name: String,
    /// Postgres's own name for the type, such as `int8`. That of an array starts with `_`.
    pub type_name: String,
    pub comment: Option<String>,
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

    /// Describes the columns of a table or view, whose name includes its schema.
    pub async fn describe(&mut self, relation: &str) -> Result<Vec<ColumnDescription>, StoreError> {
        let sql = "SELECT obj_description(attrelid, 'pg_class') AS relation_comment,
                          attname::text AS name, typname::text AS type_name,
                          col_description(attrelid, attnum) AS comment
                   FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
                   WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped
                   ORDER BY attnum";
        let query = sqlx::query_as(sql).bind(relation);
        with_query_timeout(query.fetch_all(&mut *self.connection)).await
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
        let sql = self.selection_sql(expression, relation, filters);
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

    /// Returns the query of [`Self::select`]. Its parameters are the values of the filters.
    fn selection_sql(
        &self,
        expression: &str,
        relation: &Relation,
        filters: &[RowFilter],
    ) -> String {
        let name = format!("{}.{}", relation.schema, quoted_if_needed(&relation.name));
        let rows = match &self.visibility {
            Visibility::Everything => name,
            Visibility::Limited(restriction) => format!("({})", restriction.visible_rows(&name)),
        };

        let mut sources = None;
        let mut conditions = vec!["true".to_owned()];
        for (filter, number) in filters.iter().zip(1..) {
            let parameter = format!("${number}::text[]");
            if filter.column == "source" {
                conditions.push("r.source = one_source".to_owned());
                sources = Some(parameter);
                continue;
            }
            let values = match filter.through {
                Some(query) => self
                    .visibility
                    .restrict(&query.replace("{values}", &parameter)),
                None => parameter,
            };
            conditions.push(format!("r.{} = ANY ({values})", quoted(filter.column)));
        }

        let conditions = conditions.join(" AND ");
        let select = format!("SELECT {expression} AS cells FROM {rows} r WHERE {conditions}");
        // Postgres carries one source's name into every join of a view, but not a list of names.
        match sources {
            Some(sources) => format!(
                "SELECT cells FROM (SELECT DISTINCT unnest({sources}) ORDER BY 1) chosen (one_source),
                                   LATERAL ({select} OFFSET 0) of_source"
            ),
            None => select,
        }
    }
}

/// Leaves a name that starts with a small letter, and has only such letters, digits and `_`, as it is.
/// After a schema, even a keyword needs no quotes.
fn quoted_if_needed(name: &str) -> String {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
    if name.starts_with(|c: char| c.is_ascii_lowercase()) && name.chars().all(is_plain) {
        name.to_owned()
    } else {
        quoted(name)
    }
}

fn quoted(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}
