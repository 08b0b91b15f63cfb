//! Rows per group, kept beside the table so that checking upstream's counts needs no scan.

use super::{GroupChanges, Staging};
use crate::plan::{GroupCount, Trust};
use crate::store::{Changes, StoreError};
use sqlx::PgConnection;
use std::collections::BTreeMap;

impl Staging<'_> {
    async fn read_tallies(&self) -> Result<BTreeMap<String, GroupCount>, StoreError> {
        let stored: Vec<(String, i64, i64, i32, i32, bool)> = sqlx::query_as(
            "SELECT group_key, row_count, difference, checks, unverified_runs, doubtful
             FROM mirror.tallies WHERE source = $1 AND endpoint = $2",
        )
        .bind(self.source())
        .bind(self.to.endpoint)
        .fetch_all(&self.store.pool)
        .await?;
        Ok(stored
            .into_iter()
            .map(
                |(group, rows, difference, checks, unverified_runs, is_doubtful)| {
                    (
                        group,
                        GroupCount {
                            rows,
                            removed: 0,
                            trust: Trust {
                                difference,
                                checks,
                                unverified_runs,
                                is_doubtful,
                            },
                        },
                    )
                },
            )
            .collect())
    }

    pub async fn tallies(&mut self) -> Result<BTreeMap<String, GroupCount>, StoreError> {
        if self.stored_tallies.is_none() {
            self.stored_tallies = Some(self.read_tallies().await?);
        }
        let mut tallies = self.stored_tallies.clone().unwrap_or_default();
        let comparison = self.compare().await?;
        if comparison.has_every_group {
            tallies.values_mut().for_each(|tally| tally.rows = 0);
        }
        for (
            group,
            GroupChanges {
                rows_before,
                changes: Changes {
                    inserted, deleted, ..
                },
            },
        ) in &comparison.groups
        {
            let tally = tallies.entry(group.clone()).or_default();
            (tally.rows, tally.removed) = (
                rows_before.unwrap_or(tally.rows) + inserted - deleted,
                *deleted,
            );
        }
        Ok(tallies)
    }

    pub(super) async fn save_tallies(
        &self,
        connection: &mut PgConnection,
        tallies: &BTreeMap<String, GroupCount>,
    ) -> Result<(), StoreError> {
        let kept = || {
            tallies
                .iter()
                .filter(|(_, tally)| tally.rows != 0 || tally.trust != Trust::default())
        };
        sqlx::query(
            "WITH now (group_key, row_count, difference, checks, unverified_runs, doubtful) AS (
                 SELECT * FROM unnest($3::text[], $4::bigint[], $5::bigint[], $6::int[], $7::int[], $8::boolean[])
             ), gone AS (
                 DELETE FROM mirror.tallies
                 WHERE source = $1 AND endpoint = $2 AND group_key NOT IN (SELECT group_key FROM now)
             )
             INSERT INTO mirror.tallies (source, endpoint, group_key, row_count, difference, checks, unverified_runs, doubtful)
             SELECT $1, $2, * FROM (
                 SELECT * FROM now
                 EXCEPT SELECT group_key, row_count, difference, checks, unverified_runs, doubtful
                        FROM mirror.tallies WHERE source = $1 AND endpoint = $2
             ) changed
             ON CONFLICT (source, endpoint, group_key) DO UPDATE
             SET row_count = excluded.row_count, difference = excluded.difference, checks = excluded.checks,
                 unverified_runs = excluded.unverified_runs, doubtful = excluded.doubtful",
        )
        .bind(self.source())
        .bind(self.to.endpoint)
        .bind(kept().map(|(group, _)| group.as_str()).collect::<Vec<_>>())
        .bind(kept().map(|(_, tally)| tally.rows).collect::<Vec<_>>())
        .bind(kept().map(|(_, tally)| tally.trust.difference).collect::<Vec<_>>())
        .bind(kept().map(|(_, tally)| tally.trust.checks).collect::<Vec<_>>())
        .bind(kept().map(|(_, tally)| tally.trust.unverified_runs).collect::<Vec<_>>())
        .bind(kept().map(|(_, tally)| tally.trust.is_doubtful).collect::<Vec<_>>())
        .execute(connection)
        .await?;
        Ok(())
    }
}
