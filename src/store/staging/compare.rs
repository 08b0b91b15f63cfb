//! What differs between the passes and the table. Nothing here changes a mirrored row.

use super::sql::{Builder, json_object, key, key_of, list, qualified};
use super::{Changes, Scope, Staging};
use crate::store::StoreError;
use crate::table::Column;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Postgres, Row};
use std::collections::BTreeMap;

/// What a commit would write.
#[derive(Debug, Clone, Default)]
pub struct Comparison {
    pub changes: Changes,
    /// The source's rows in the table now.
    pub rows_before: i64,
    /// Those that would change, and those that were counted afresh.
    pub groups: BTreeMap<String, GroupChanges>,
    /// Every group was counted afresh, so one that is not in `groups` has no rows.
    pub has_every_group: bool,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct GroupChanges {
    /// Where the group was counted afresh.
    pub rows_before: Option<i64>,
    pub inserted: i64,
    pub deleted: i64,
}

/// Keys of rows that differ, as JSON.
#[derive(Debug, Default)]
pub struct Examples {
    pub missing: Vec<String>,
    pub stale: Vec<String>,
    /// Each with the columns that differ.
    pub different: Vec<String>,
}

impl Staging<'_> {
    pub async fn compare(&mut self) -> Result<&Comparison, StoreError> {
        let comparison = match self.comparison.take().or_else(|| self.plain_load()).or_else(|| self.unchanged()) {
            Some(comparison) => comparison,
            None if self.is_blank() => Comparison { rows_before: self.rows_before, ..Comparison::default() },
            None => {
                let (mut comparison, differences) = tokio::try_join!(self.count_rows(), self.count_differences())?;
                for row in differences {
                    let (inserted, updated, deleted) = (row.try_get(1)?, row.try_get::<i64, _>(2)?, row.try_get(3)?);
                    let group = comparison.groups.entry(row.try_get(0)?).or_default();
                    (group.inserted, group.deleted) = (inserted, deleted);
                    comparison.changes += Changes { inserted, updated, deleted };
                }
                comparison
            }
        };
        Ok(self.comparison.insert(comparison))
    }

    /// Of the rows that would go, those whose `group` goes with them.
    pub async fn departures(&self, group: &[Column]) -> Result<i64, StoreError> {
        let sql = format!(
            "SELECT count(*) FROM diff d WHERE _op = 'delete' AND NOT EXISTS (SELECT FROM staged s WHERE {})",
            list(group, " AND ", |column| format!("{} = {}", key_of("s", column), key_of("d", column)))
        );
        let rows = self.read(Builder::new(self).with_diff(&sql)).await?;
        Ok(rows.first().map_or(Ok(0), |row| row.try_get(0))?)
    }

    /// Of the rows that would be added or changed, those whose values in `columns` the last pass lacked.
    pub async fn unexplained(&self, columns: &[Column]) -> Result<i64, StoreError> {
        let sql = format!(
            "SELECT count(*) FROM diff d WHERE _op <> 'delete' AND NOT EXISTS (SELECT FROM staged s WHERE _pass = {} AND {})",
            self.pass,
            list(columns, " AND ", |column| format!("{} = {}", key_of("s", column), key_of("d", column)))
        );
        let rows = self.read(Builder::new(self).with_diff(&sql)).await?;
        Ok(rows.first().map_or(Ok(0), |row| row.try_get(0))?)
    }

    /// The rows, mirrored or seen earlier, that the last pass did not have, or with `by_every_pass`
    /// the mirrored rows that none had, as up to `limit` sets of
    /// values in `columns`. Those that no pass had come first, and chance orders the rest, so that
    /// runs with too many to confirm do not all confirm the same ones.
    pub async fn absent_rows(
        &self,
        within: Option<&Scope>,
        by_every_pass: bool,
        columns: &[Column],
        limit: usize,
    ) -> Result<Vec<Vec<String>>, StoreError> {
        if ((self.pass == 1 || by_every_pass) && self.is_first_load)
            || within.is_some_and(|scope| scope.values.is_empty())
        {
            return Ok(Vec::new());
        }
        let (table, mut builder) = (self.to.table, Builder::new(self));
        let (mirrored, staged) = match within.map(|scope| builder.add_scope(0, scope)) {
            Some(scope) => {
                (scope.mirrored(table), format!("staged t JOIN {} ON {}", scope.relation(), scope.matches("t")))
            }
            None => (format!("{} t WHERE {}", table.name, table.own_rows()), "staged t".to_owned()),
        };
        let keys = qualified("t", table.key_names());
        let sql = format!(
            "SELECT ARRAY[{}]::text[]
             FROM (SELECT {keys}, max(_pass) AS _pass
                   FROM (SELECT {keys}, 0 AS _pass FROM {mirrored} UNION ALL SELECT {keys}, t._pass FROM {staged}) t
                   GROUP BY {keys} HAVING max(_pass) < {}) t
             GROUP BY 1 ORDER BY min(_pass), random() LIMIT {limit}",
            list(columns, ", ", |column| key_of("t", column)),
            if by_every_pass { 1 } else { self.pass },
        );
        let rows = self.read(builder.with_staged(&sql)).await?;
        Ok(rows.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?)
    }

    /// Each value of `scope`'s one column, with the groups in which it has a row, mirrored or staged.
    pub async fn groups_of(&self, scope: &Scope) -> Result<Vec<(String, Vec<String>)>, StoreError> {
        let (Some(group), [column]) = (self.to.group, &scope.columns[..]) else { return Ok(Vec::new()) };
        let (column, mut builder) = (&column.name, Builder::new(self));
        let scopes = builder.add_scope(0, scope);
        let sql = format!(
            "SELECT {column}, array_agg({group}) FROM (
                 SELECT t.{column}, t.{group} FROM {}
                 UNION SELECT t.{column}, t.{group} FROM staged t JOIN {} ON {}) t
             GROUP BY 1",
            scopes.mirrored(self.to.table),
            scopes.relation(),
            scopes.matches("t"),
        );
        let rows = self.read(builder.with_staged(&sql)).await?;
        Ok(rows.iter().map(|row| Ok((row.try_get(0)?, row.try_get(1)?))).collect::<Result<_, sqlx::Error>>()?)
    }

    /// Up to `limit` of the values that the passes had in the one column of `group`.
    pub async fn staged_groups(&self, group: &[Column], limit: usize) -> Result<Vec<String>, StoreError> {
        if self.is_blank() {
            return Ok(Vec::new());
        }
        let sql =
            format!("SELECT DISTINCT {} FROM staged s LIMIT {limit}", list(group, ", ", |column| key_of("s", column)));
        let rows = self.read(Builder::new(self).with_staged(&sql)).await?;
        Ok(rows.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?)
    }

    pub async fn examples(&mut self, each: usize) -> Result<Examples, StoreError> {
        if self.compare().await?.changes == Changes::default() {
            return Ok(Examples::default());
        }
        let table = self.to.table;
        let key = format!("jsonb_strip_nulls({})::text", json_object("d", table.key_names()));
        let changed = format!(
            "{key} || ' in ' || (SELECT string_agg(key, ', ') FROM jsonb_each({}) WHERE value <> d._old -> key)",
            json_object("d", table.value_names())
        );
        let first = |shown: &str, op: &str| {
            format!("ARRAY(SELECT coalesce({shown}, {key}) FROM diff d WHERE _op = '{op}' LIMIT {each})")
        };
        let sql = format!("SELECT {}, {}, {}", first(&key, "insert"), first(&key, "delete"), first(&changed, "update"));
        let Some(row) = self.read(Builder::new(self).with_diff(&sql)).await?.pop() else {
            return Ok(Examples::default());
        };
        Ok(Examples { missing: row.try_get(0)?, stale: row.try_get(1)?, different: row.try_get(2)? })
    }

    async fn count_differences(&self) -> Result<Vec<PgRow>, StoreError> {
        let (builder, group) = (Builder::new(self), self.to.group.unwrap_or("''::text"));
        if self.is_first_load && !self.has_tombstones {
            // Hashing the keys is quicker than the sort that the commit needs.
            let sql = format!(
                "SELECT _group, count(*), 0::bigint, 0::bigint
                 FROM (SELECT DISTINCT {group} AS _group, {} FROM staged s) keys GROUP BY 1",
                key("s", self.to.table)
            );
            return self.read(builder.with_staged(&sql)).await;
        }
        self.read(builder.with_diff(&format!("SELECT {group}, {} FROM diff GROUP BY 1", count_by_op()))).await
    }

    /// Whatever was listed in full is counted afresh, which also heals a table edited by hand.
    async fn count_rows(&self) -> Result<Comparison, StoreError> {
        let (table, group) = (&self.to.table.name, self.to.group.unwrap_or("''::text"));
        let has_every_group = self.complete_pass.is_some() || self.full_read.is_some();
        let is_group = |scope: &&Scope| matches!(&scope.columns[..], [only] if only.name == group);
        let listed = self.covered.iter().map(|(_, scope)| scope).filter(is_group);
        let listed: Vec<&str> = listed.flat_map(|scope| scope.values.iter().flatten().map(String::as_str)).collect();
        let sql = if has_every_group {
            format!("SELECT {group}, count(*) FROM {table} WHERE {} GROUP BY 1", self.to.table.own_rows())
        } else {
            format!(
                "SELECT g, (SELECT count(*) FROM {table} WHERE source = $1 AND {group} = g) FROM unnest($2::text[]) g"
            )
        };
        let mut counts: Vec<(String, i64)> = Vec::new();
        if !self.is_first_load && (has_every_group || !listed.is_empty()) {
            let mut transaction = self.begin_reading().await?;
            let query = sqlx::query_as(AssertSqlSafe(sql)).bind(self.source()).bind(listed);
            counts = query.fetch_all(transaction.connection()).await?;
            transaction.commit().await?;
        }
        let counted = |(group, rows)| (group, GroupChanges { rows_before: Some(rows), ..GroupChanges::default() });
        Ok(Comparison {
            changes: Changes::default(),
            rows_before: if has_every_group { counts.iter().map(|(_, rows)| rows).sum() } else { self.rows_before },
            groups: counts.into_iter().map(counted).collect(),
            has_every_group,
        })
    }

    async fn read(&self, query: Query<'_, Postgres, PgArguments>) -> Result<Vec<PgRow>, StoreError> {
        let mut transaction = self.begin_reading().await?;
        let rows = query.fetch_all(transaction.connection()).await?;
        self.prove_whole(transaction.connection()).await?;
        transaction.commit().await?;
        Ok(rows)
    }
}

pub(super) fn count_by_op() -> String {
    list(["insert", "update", "delete"], ", ", |op| format!("count(*) FILTER (WHERE _op = '{op}')"))
}
