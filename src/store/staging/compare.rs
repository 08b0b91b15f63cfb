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
    pub changes: Changes,
}

/// A comparison, and how many pages and covered scopes there were.
pub(super) struct Compared {
    pub comparison: Comparison,
    pub pages: i32,
    pub covered: usize,
}

impl Comparison {
    pub(super) fn add(&mut self, group: String, changes: Changes) {
        self.groups.entry(group).or_default().changes += changes;
        self.changes += changes;
    }

    pub(super) fn forget(&mut self, group: &str) {
        if let Some(known) = self.groups.get_mut(group) {
            self.changes += -std::mem::take(&mut known.changes);
        }
    }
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
        let (pages, covered) = (self.pages, self.covered.len());
        let current = self
            .compared
            .take_if(|it| (it.pages, it.covered) == (pages, covered))
            .map(|it| it.comparison);
        let comparison = match current
            .or_else(|| self.plain_load())
            .or_else(|| self.unchanged())
        {
            Some(comparison) => comparison,
            None if self.is_blank() => Comparison {
                rows_before: self.rows_before,
                ..Comparison::default()
            },
            None => match (self.lay_out().await?, self.compared.take()) {
                (true, Some(earlier)) => self.compare_pieces(earlier).await?,
                (true, None) if self.is_first_load => self.compare_first_rows().await?,
                _ => self.compare_all().await?,
            },
        };
        self.touched = Default::default();
        Ok(&self
            .compared
            .insert(Compared {
                comparison,
                pages,
                covered,
            })
            .comparison)
    }

    async fn compare_all(&self) -> Result<Comparison, StoreError> {
        let (mut comparison, differences) = tokio::try_join!(
            self.count_rows(),
            self.count_differences(Builder::new(self))
        )?;
        differences
            .into_iter()
            .for_each(|(group, changes)| comparison.add(group, changes));
        Ok(comparison)
    }

    /// Of the rows that would go, those whose `group` goes with them.
    pub async fn departures(&self, group: &[Column]) -> Result<i64, StoreError> {
        let sql = format!(
            "SELECT count(*) FROM diff d WHERE _op = 'delete' AND NOT EXISTS (SELECT FROM staged s WHERE {})",
            list(group, " AND ", |column| format!(
                "{} = {}",
                key_of("s", column),
                key_of("d", column)
            ))
        );
        let rows = self.read(Builder::new(self).with_diff(&sql)).await?;
        Ok(rows.first().map_or(Ok(0), |row| row.try_get(0))?)
    }

    /// Of the rows that would be added or changed, those whose values in `columns` the last pass lacked.
    pub async fn unexplained(&self, columns: &[Column]) -> Result<i64, StoreError> {
        let sql = format!(
            "SELECT count(*) FROM diff d WHERE _op <> 'delete' AND NOT EXISTS (SELECT FROM staged s WHERE _pass = {} AND {})",
            self.pass,
            list(columns, " AND ", |column| format!(
                "{} = {}",
                key_of("s", column),
                key_of("d", column)
            ))
        );
        let rows = self.read(Builder::new(self).with_diff(&sql)).await?;
        Ok(rows.first().map_or(Ok(0), |row| row.try_get(0))?)
    }

    /// The rows, mirrored or seen earlier, that the last pass did not have, or with `by_every_pass`
    /// the mirrored rows that none had, as up to `limit` sets of
    /// values in `columns`. Those that no pass had come first, and chance orders the rest, so that
    /// runs with too many to confirm do not all confirm the same ones.
    pub async fn absent_rows(
        &mut self,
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
        let focus = if within.is_some() && self.lay_out().await? {
            within.map(std::slice::from_ref)
        } else {
            None
        };
        let (table, mut builder) = (
            self.to.table,
            Builder::new(self).focus(focus.unwrap_or_default()),
        );
        let (mirrored, staged) = match within.map(|scope| builder.add_scope(0, scope)) {
            Some(scope) => (
                scope.mirrored(table),
                format!(
                    "staged t JOIN {} ON {}",
                    scope.relation(),
                    scope.matches("t")
                ),
            ),
            None => (
                format!("{} t WHERE {}", table.name, table.own_rows()),
                "staged t".to_owned(),
            ),
        };
        let others = columns
            .iter()
            .map(|column| &*column.name)
            .filter(|name| !table.key_names().any(|key| key == *name));
        let keys = qualified("t", table.key_names().chain(others));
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
        Ok(rows
            .iter()
            .map(|row| row.try_get(0))
            .collect::<Result<_, _>>()?)
    }

    /// Each value of `scope`'s one column, with the groups in which it has a row, mirrored or staged.
    pub async fn groups_of(
        &mut self,
        scope: &Scope,
    ) -> Result<Vec<(String, Vec<String>)>, StoreError> {
        let (Some(group), [column]) = (self.to.group, &scope.columns[..]) else {
            return Ok(Vec::new());
        };
        let focus = if self.lay_out().await? {
            std::slice::from_ref(scope)
        } else {
            &[]
        };
        let (column, mut builder) = (&column.name, Builder::new(self).focus(focus));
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
        Ok(rows
            .iter()
            .map(|row| Ok((row.try_get(0)?, row.try_get(1)?)))
            .collect::<Result<_, sqlx::Error>>()?)
    }

    /// Up to `limit` of the values that the passes had in the one column of `group`.
    pub async fn staged_groups(
        &self,
        group: &[Column],
        limit: usize,
    ) -> Result<Vec<String>, StoreError> {
        if self.is_blank() {
            return Ok(Vec::new());
        }
        let sql = format!(
            "SELECT DISTINCT {} FROM staged s LIMIT {limit}",
            list(group, ", ", |column| key_of("s", column))
        );
        let rows = self.read(Builder::new(self).with_staged(&sql)).await?;
        Ok(rows
            .iter()
            .map(|row| row.try_get(0))
            .collect::<Result<_, _>>()?)
    }

    pub async fn examples(&mut self, each: usize) -> Result<Examples, StoreError> {
        if self.compare().await?.changes == Changes::default() {
            return Ok(Examples::default());
        }
        let table = self.to.table;
        let key = format!(
            "jsonb_strip_nulls({})::text",
            json_object("d", table.key_names())
        );
        let changed = format!(
            "{key} || ' in ' || (SELECT string_agg(key, ', ') FROM jsonb_each({}) WHERE value <> d._old -> key)",
            json_object("d", table.value_names())
        );
        let first = |shown: &str, op: &str| {
            format!(
                "ARRAY(SELECT coalesce({shown}, {key}) FROM diff d WHERE _op = '{op}' LIMIT {each})"
            )
        };
        let sql = format!(
            "SELECT {}, {}, {}",
            first(&key, "insert"),
            first(&key, "delete"),
            first(&changed, "update")
        );
        let Some(row) = self.read(Builder::new(self).with_diff(&sql)).await?.pop() else {
            return Ok(Examples::default());
        };
        Ok(Examples {
            missing: row.try_get(0)?,
            stale: row.try_get(1)?,
            different: row.try_get(2)?,
        })
    }

    pub(super) async fn count_differences(
        &self,
        builder: Builder<'_, '_>,
    ) -> Result<Vec<(String, Changes)>, StoreError> {
        let group = self.to.group.unwrap_or("''::text");
        let query = if self.is_first_load && !self.has_tombstones {
            // Hashing the keys is quicker than the sort that the commit needs.
            builder.with_staged(&format!(
                "SELECT _group, count(*), 0::bigint, 0::bigint
                 FROM (SELECT DISTINCT {group} AS _group, {} FROM staged s) keys GROUP BY 1",
                key("s", self.to.table)
            ))
        } else {
            builder.with_diff(&format!(
                "SELECT {group}, {} FROM diff GROUP BY 1",
                count_by_op()
            ))
        };
        let changes = |row: &PgRow| {
            Ok((
                row.try_get(0)?,
                Changes {
                    inserted: row.try_get(1)?,
                    updated: row.try_get(2)?,
                    deleted: row.try_get(3)?,
                },
            ))
        };
        self.read(query).await?.iter().map(changes).collect()
    }

    /// Whatever was listed in full is counted afresh, which also heals a table edited by hand.
    async fn count_rows(&self) -> Result<Comparison, StoreError> {
        let (table, group) = (self.to.table, self.to.group.unwrap_or("''::text"));
        let has_every_group = self.complete_pass.is_some() || self.full_read.is_some();
        let counts = if has_every_group {
            let sql = format!(
                "SELECT {group}, count(*) FROM {} WHERE {} GROUP BY 1",
                table.name,
                table.own_rows()
            );
            self.count_groups(sql, &[]).await?
        } else {
            self.count_listed_groups(0).await?
        };
        let counted = |(group, rows)| {
            (
                group,
                GroupChanges {
                    rows_before: Some(rows),
                    ..GroupChanges::default()
                },
            )
        };
        Ok(Comparison {
            changes: Changes::default(),
            rows_before: if has_every_group {
                counts.iter().map(|(_, rows)| rows).sum()
            } else {
                self.rows_before
            },
            groups: counts.into_iter().map(counted).collect(),
            has_every_group,
        })
    }

    /// Those among the covered scopes `from` this one on.
    pub(super) async fn count_listed_groups(
        &self,
        from: usize,
    ) -> Result<Vec<(String, i64)>, StoreError> {
        let listed = self.covered[from..]
            .iter()
            .filter(|(_, scope)| self.is_of_groups(scope));
        let listed: Vec<&str> = listed
            .flat_map(|(_, scope)| scope.values.iter().flatten().map(String::as_str))
            .collect();
        let (table, Some(group)) = (self.to.table, self.to.group.filter(|_| !listed.is_empty()))
        else {
            return Ok(Vec::new());
        };
        let sql = format!(
            "SELECT g, (SELECT count(*) FROM {} WHERE {} AND {group} = g) FROM unnest($2::text[]) g",
            table.name,
            table.own_rows()
        );
        self.count_groups(sql, &listed).await
    }

    async fn count_groups(
        &self,
        sql: String,
        listed: &[&str],
    ) -> Result<Vec<(String, i64)>, StoreError> {
        if self.is_first_load {
            return Ok(Vec::new());
        }
        let mut transaction = self.begin_reading().await?;
        let query = sqlx::query_as(AssertSqlSafe(sql))
            .bind(self.source())
            .bind(listed);
        let counts = query.fetch_all(transaction.connection()).await?;
        transaction.commit().await?;
        Ok(counts)
    }

    async fn read(
        &self,
        query: Query<'_, Postgres, PgArguments>,
    ) -> Result<Vec<PgRow>, StoreError> {
        let mut transaction = self.begin_reading().await?;
        let rows = query.fetch_all(transaction.connection()).await?;
        // A repair takes many steps, and its commit makes the same proof.
        if !self.is_laid_out() {
            self.prove_whole(transaction.connection()).await?;
        }
        transaction.commit().await?;
        Ok(rows)
    }
}

pub(super) fn count_by_op() -> String {
    list(["insert", "update", "delete"], ", ", |op| {
        format!("count(*) FILTER (WHERE _op = '{op}')")
    })
}
