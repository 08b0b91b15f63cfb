//! Counts the differences between the staged pages and the table.

use super::Diff;
use super::counts::{DiffCounts, GroupChanges};
use super::sql::StatementBuilder;
use crate::plan::{Changes, ScopeBy};
use crate::store::StoreError;
use crate::store::sql_text::{key, list};
use crate::store::staging::Grouping;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Postgres, Row};

impl Diff<'_> {
    /// Counts what a commit would write, in the cheapest way that applies. The counts are kept for
    /// the next call.
    pub(in crate::store) async fn count(&mut self) -> Result<&DiffCounts, StoreError> {
        let counts = match self.count_without_query() {
            Some(counts) => counts,
            None => self.count_by_query().await?,
        };
        self.touched = Default::default();
        Ok(self.cache_counts(counts))
    }

    fn count_without_query(&mut self) -> Option<DiffCounts> {
        let basis = self.basis();
        if let Some(cached) = self.cached_counts.take_if(|cached| cached.basis == basis) {
            return Some(cached.counts);
        }
        if let Some(counts) = self
            .counts_if_copyable()
            .or_else(|| self.counts_if_unchanged())
        {
            return Some(counts);
        }
        if self.is_blank() {
            return Some(DiffCounts {
                rows_before: self.rows_before,
                ..DiffCounts::default()
            });
        }
        None
    }

    async fn count_by_query(&mut self) -> Result<DiffCounts, StoreError> {
        let can_focus = self.index_rows_if_worthwhile().await?;
        match self.cached_counts.take() {
            Some(earlier) if can_focus => self.compare_incrementally(earlier).await,
            None if can_focus && self.is_first_load => self.compare_first_load().await,
            _ => self.compare_all().await,
        }
    }

    async fn compare_all(&self) -> Result<DiffCounts, StoreError> {
        let (mut counts, differences) = tokio::try_join!(
            self.count_rows(),
            self.count_differences(StatementBuilder::new(self))
        )?;
        counts.add_all(differences);
        Ok(counts)
    }

    /// Returns the changes in each group, within the builder's focus.
    pub(super) async fn count_differences(
        &self,
        builder: StatementBuilder<'_, '_>,
    ) -> Result<Vec<(String, Changes)>, StoreError> {
        let group = self.group_sql();
        let query = if self.is_first_load && !self.staging.has_tombstones {
            // Each distinct key is an insert. Hashing the keys is quicker than the commit's sort.
            let key = key("s", self.table());
            builder.with_staged(&format!(
                "SELECT _group, count(*), 0::bigint, 0::bigint
                 FROM (SELECT DISTINCT {group} AS _group, {key} FROM staged s) keys
                 GROUP BY 1"
            ))
        } else {
            // A row that was stored before its endpoint had a parent is in no group.
            let counts = count_by_op();
            builder.with_diff(&format!(
                "SELECT coalesce({group}, ''), {counts} FROM diff GROUP BY 1"
            ))
        };

        let mut differences = Vec::new();
        for row in self.read(query).await? {
            let group = row.try_get(0)?;
            let changes = Changes {
                inserted: row.try_get(1)?,
                updated: row.try_get(2)?,
                deleted: row.try_get(3)?,
            };
            differences.push((group, changes));
        }
        Ok(differences)
    }

    /// Counts the mirrored rows of whatever was listed in full. That also corrects the stored
    /// counts of a table that was edited by hand.
    async fn count_rows(&self) -> Result<DiffCounts, StoreError> {
        let has_every_group = self.complete_pass.is_some() || self.staging.full_read.is_some();
        let rows_by_group = if has_every_group {
            let sql = format!(
                "SELECT {group}, count(*) FROM {table} WHERE {own_rows_condition} GROUP BY 1",
                group = self.group_sql(),
                table = self.table().name,
                own_rows_condition = self.table().own_rows_condition(),
            );
            self.count_groups(sql, &[]).await?
        } else if self.staging.destination.grouping == Grouping::ByParent {
            Vec::new()
        } else {
            self.count_listed_groups(0).await?
        };

        let rows_before = if has_every_group {
            rows_by_group.iter().map(|(_, rows)| rows).sum()
        } else {
            self.rows_before
        };
        let groups = rows_by_group
            .into_iter()
            .map(|(group, rows)| (group, GroupChanges::unchanged(rows)))
            .collect();
        Ok(DiffCounts {
            changes: Changes::default(),
            rows_before,
            groups,
            has_every_group,
        })
    }

    /// Returns the number of mirrored rows in each group that a proof covers. The covered scopes
    /// before `first_scope` are skipped.
    pub(super) async fn count_listed_groups(
        &self,
        first_scope: usize,
    ) -> Result<Vec<(String, i64)>, StoreError> {
        let Some(group) = self.staging.destination.grouped_by() else {
            return Ok(Vec::new());
        };
        let listed: Vec<&str> = self.covered[first_scope..]
            .iter()
            .filter(|covered| covered.scope.by == ScopeBy::Group)
            .flat_map(|covered| covered.scope.keys.iter().flatten().map(String::as_str))
            .collect();
        if listed.is_empty() {
            return Ok(Vec::new());
        }

        let sql = format!(
            "SELECT g, (SELECT count(*) FROM {table} WHERE {own_rows_condition} AND {group} = g)
             FROM unnest($2::text[]) g",
            table = self.table().name,
            own_rows_condition = self.table().own_rows_condition(),
        );
        self.count_groups(sql, &listed).await
    }

    /// Runs a query that returns groups and their numbers of mirrored rows. `$2` is `listed`.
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
            .bind(self.staging.source())
            .bind(listed);
        let counts = query.fetch_all(transaction.connection()).await?;
        transaction.commit().await?;
        Ok(counts)
    }

    /// Runs a query over the staged pages, and then checks that no page has been lost.
    pub(super) async fn read(
        &self,
        query: Query<'_, Postgres, PgArguments>,
    ) -> Result<Vec<PgRow>, StoreError> {
        let mut transaction = self.begin_reading().await?;
        let rows = query.fetch_all(transaction.connection()).await?;
        // A repair skips the check, because it has many steps and its commit checks anyway.
        if !self.is_indexed() {
            self.staging
                .require_all_pages(transaction.connection())
                .await?;
        }
        transaction.commit().await?;
        Ok(rows)
    }
}

/// Returns a select list that counts the inserts, updates and deletes in `diff`, in that order.
pub fn count_by_op() -> String {
    list(["insert", "update", "delete"], ", ", |op| {
        format!("count(*) FILTER (WHERE _op = '{op}')")
    })
}
