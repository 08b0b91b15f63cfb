//! Counts the rows of each group. The counts are kept in `mirror.tallies`, so that they can be
//! checked against upstream's without a scan of the table.

use super::Diff;
use super::counts::DiffCounts;
use crate::plan::{Changes, Comparison, CountHistory, GroupCount};
use crate::store::StoreError;
use crate::store::staging::Grouping;
use std::collections::BTreeMap;

/// A row of `mirror.tallies`.
#[derive(sqlx::FromRow)]
struct GroupCountRow {
    group_key: String,
    row_count: i64,
    difference: i64,
    checks: i32,
    unverified_runs: i32,
    doubtful: bool,
}

impl Diff<'_> {
    /// Works out what a commit would write, and how many rows each group would then have.
    pub async fn compare(&mut self) -> Result<Comparison, StoreError> {
        let groups = if self.staging.destination.grouping == Grouping::None {
            BTreeMap::new()
        } else {
            self.group_counts().await?
        };
        let &DiffCounts {
            rows_before,
            changes,
            ..
        } = self.count().await?;
        Ok(Comparison {
            rows_before,
            changes,
            groups,
        })
    }

    /// Returns each group's count as it would be after a commit.
    pub(in crate::store) async fn group_counts(
        &mut self,
    ) -> Result<BTreeMap<String, GroupCount>, StoreError> {
        if self.stored_group_counts.is_none()
            && self.staging.destination.grouping == Grouping::Counted
        {
            self.stored_group_counts = Some(self.read_group_counts().await?);
        }
        let mut groups = self.stored_group_counts.clone().unwrap_or_default();

        let counts = self.count().await?;
        if counts.has_every_group {
            // The table itself was counted, so the stored numbers of rows are not needed.
            for group in groups.values_mut() {
                group.rows = 0;
            }
        }
        for (name, compared) in &counts.groups {
            let Changes {
                inserted, deleted, ..
            } = compared.changes;
            let group = groups.entry(name.clone()).or_default();
            group.rows = compared.rows_before.unwrap_or(group.rows) + inserted - deleted;
            group.removed = deleted;
            group.added = inserted;
        }
        Ok(groups)
    }

    async fn read_group_counts(&self) -> Result<BTreeMap<String, GroupCount>, StoreError> {
        let rows: Vec<GroupCountRow> = sqlx::query_as(
            "SELECT group_key, row_count, difference, checks, unverified_runs, doubtful
             FROM mirror.tallies WHERE source = $1 AND endpoint = $2",
        )
        .bind(self.staging.source())
        .bind(self.staging.destination.endpoint)
        .fetch_all(&self.staging.store.pool)
        .await?;

        let mut groups = BTreeMap::new();
        for row in rows {
            let count = GroupCount {
                rows: row.row_count,
                history: CountHistory {
                    difference: row.difference,
                    checks: row.checks,
                    unverified_runs: row.unverified_runs,
                    is_doubtful: row.doubtful,
                },
                ..GroupCount::default()
            };
            groups.insert(row.group_key, count);
        }
        Ok(groups)
    }
}
