//! Rows per group, kept beside the table so that checking upstream's counts needs no scan.

use super::Staging;
use super::sql::statement;
use crate::store::StoreError;
use sqlx::Row;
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
    pub async fn tallies(&mut self, column: &str) -> Result<BTreeMap<String, GroupCount>, StoreError> {
        let (source, endpoint, table) = (self.source(), &*self.endpoint.name, self.sql().name());
        let stored: Vec<(String, i64, Option<i64>, bool)> = sqlx::query_as(
            "SELECT group_key, row_count, difference, doubtful FROM mirror.tallies WHERE source = $1 AND endpoint = $2",
        )
        .bind(source)
        .bind(endpoint)
        .fetch_all(self.connection().await?)
        .await?;
        let mut tallies: BTreeMap<String, GroupCount> = stored
            .into_iter()
            .map(|(group, rows, difference, doubtful)| {
                let trust =
                    if doubtful { Trust::Doubtful } else { difference.map_or(Trust::Unexplained, Trust::Difference) };
                (group, GroupCount { rows, removed: 0, trust })
            })
            .collect();

        // Whatever was listed in full is counted afresh, which also heals a table edited by hand.
        let recount = if self.covers_all || self.direct_rows.is_some() {
            tallies.values_mut().for_each(|tally| tally.rows = 0);
            Some(statement(format!("SELECT {column}, count(*) FROM {table} WHERE source = $1 GROUP BY 1")).bind(source))
        } else {
            let whole_groups = self.covered.iter().filter(|scope| scope.columns.len() == 1);
            let groups: Vec<String> = whole_groups.flat_map(|scope| scope.values.iter().flatten().cloned()).collect();
            let sql = format!(
                "SELECT g, (SELECT count(*) FROM {table} WHERE source = $1 AND {column} = g) FROM unnest($2::text[]) g"
            );
            (!groups.is_empty()).then(|| statement(sql).bind(source).bind(groups))
        };
        if let Some(recount) = recount {
            for row in recount.fetch_all(self.connection().await?).await? {
                tallies.entry(row.try_get(0)?).or_default().rows = row.try_get(1)?;
            }
        }

        if self.covers_all {
            self.rows_counted = Some(tallies.values().map(|tally| tally.rows).sum());
        }

        if self.compare().await? != super::Changes::default() {
            let sql = format!(
                "SELECT {column}, count(*) FILTER (WHERE _op = 'insert'), count(*) FILTER (WHERE _op = 'delete')
                 FROM diff GROUP BY 1"
            );
            for row in statement(sql).fetch_all(self.connection().await?).await? {
                let tally = tallies.entry(row.try_get(0)?).or_default();
                tally.removed = row.try_get(2)?;
                tally.rows += row.try_get::<i64, _>(1)? - tally.removed;
            }
        }
        Ok(tallies)
    }

    pub(super) async fn save_tallies(&mut self, tallies: &BTreeMap<String, GroupCount>) -> Result<(), StoreError> {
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
        .bind(&*self.endpoint.name)
        .bind(kept().map(|(group, _)| group.as_str()).collect::<Vec<_>>())
        .bind(kept().map(|(_, tally)| tally.rows).collect::<Vec<_>>())
        .bind(kept().map(|(_, tally)| difference(tally.trust)).collect::<Vec<_>>())
        .bind(kept().map(|(_, tally)| tally.trust == Trust::Doubtful).collect::<Vec<_>>())
        .execute(self.connection().await?)
        .await?;
        Ok(())
    }
}
