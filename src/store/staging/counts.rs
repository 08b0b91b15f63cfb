//! Rows per group, kept beside the table so that checking upstream's counts needs no scan.

use super::{GroupChanges, Staging};
use crate::store::StoreError;
use sqlx::PgConnection;
use std::collections::BTreeMap;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct GroupCount {
    /// As they would be after a commit.
    pub rows: i64,
    /// Of which the commit would remove.
    pub removed: i64,
    pub trust: Trust,
}

/// What upstream's count of a group can tell us.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Trust {
    /// The group is in step if upstream's count is this much above its rows. Usually 0.
    Difference(i64),
    /// The count disagreed with a stable listing, and either may just have been out of date.
    Unexplained,
    /// Rows may have been missed, which no count would show.
    Doubtful,
}

impl Default for Trust {
    fn default() -> Self {
        Self::Difference(0)
    }
}

impl Staging<'_> {
    pub async fn tallies(&mut self) -> Result<BTreeMap<String, GroupCount>, StoreError> {
        let stored: Vec<(String, i64, Option<i64>, bool)> = sqlx::query_as(
            "SELECT group_key, row_count, difference, doubtful FROM mirror.tallies WHERE source = $1 AND endpoint = $2",
        )
        .bind(self.source())
        .bind(self.to.endpoint)
        .fetch_all(&self.store.pool)
        .await?;
        let mut tallies: BTreeMap<String, GroupCount> = stored
            .into_iter()
            .map(|(group, rows, difference, doubtful)| {
                let trust =
                    if doubtful { Trust::Doubtful } else { difference.map_or(Trust::Unexplained, Trust::Difference) };
                (group, GroupCount { rows, removed: 0, trust })
            })
            .collect();

        let comparison = self.compare().await?;
        if comparison.has_every_group {
            tallies.values_mut().for_each(|tally| tally.rows = 0);
        }
        for (group, GroupChanges { rows_before, inserted, deleted }) in &comparison.groups {
            let tally = tallies.entry(group.clone()).or_default();
            (tally.rows, tally.removed) = (rows_before.unwrap_or(tally.rows) + inserted - deleted, *deleted);
        }
        Ok(tallies)
    }

    pub(super) async fn save_tallies(
        &self,
        connection: &mut PgConnection,
        tallies: &BTreeMap<String, GroupCount>,
    ) -> Result<(), StoreError> {
        let kept = || tallies.iter().filter(|(_, tally)| tally.rows != 0 || tally.trust != Trust::default());
        let difference = |trust| if let Trust::Difference(difference) = trust { Some(difference) } else { None };
        sqlx::query(
            "WITH now (group_key, row_count, difference, doubtful) AS (
                 SELECT * FROM unnest($3::text[], $4::bigint[], $5::bigint[], $6::boolean[])
             ), gone AS (
                 DELETE FROM mirror.tallies
                 WHERE source = $1 AND endpoint = $2 AND group_key NOT IN (SELECT group_key FROM now)
             )
             INSERT INTO mirror.tallies (source, endpoint, group_key, row_count, difference, doubtful)
             SELECT $1, $2, * FROM (
                 SELECT * FROM now
                 EXCEPT SELECT group_key, row_count, difference, doubtful FROM mirror.tallies WHERE source = $1 AND endpoint = $2
             ) changed
             ON CONFLICT (source, endpoint, group_key) DO UPDATE
             SET row_count = excluded.row_count, difference = excluded.difference, doubtful = excluded.doubtful",
        )
        .bind(self.source())
        .bind(self.to.endpoint)
        .bind(kept().map(|(group, _)| group.as_str()).collect::<Vec<_>>())
        .bind(kept().map(|(_, tally)| tally.rows).collect::<Vec<_>>())
        .bind(kept().map(|(_, tally)| difference(tally.trust)).collect::<Vec<_>>())
        .bind(kept().map(|(_, tally)| tally.trust == Trust::Doubtful).collect::<Vec<_>>())
        .execute(connection)
        .await?;
        Ok(())
    }
}
