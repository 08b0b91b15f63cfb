//! Finds particular rows among the staged pages and the table.

use super::Diff;
use super::sql::StatementBuilder;
use crate::plan::{Changes, ExampleKeys, Key, Scope, ScopeBy, Unseen, UnseenSearch};
use crate::store::StoreError;
use crate::store::sql_text::{json_object, key_of, list, qualified, same_values};
use crate::table::Column;
use sqlx::Row;
use std::collections::HashMap;

impl Diff<'_> {
    /// Returns the rows, groups or holders that the search finds missing from the staged pages.
    pub async fn find_unseen(&mut self, search: UnseenSearch) -> Result<Vec<Unseen>, StoreError> {
        let keys = self.find_absent_keys(&search).await?;
        if search.by == ScopeBy::Holder {
            return self.with_groups(keys).await;
        }
        let without_groups = |key| Unseen {
            key,
            groups: Vec::new(),
        };
        Ok(keys.into_iter().map(without_groups).collect())
    }

    /// Pairs each holder with the groups in which it has a row. A holder's key has a slot for each
    /// column that can name a holder.
    async fn with_groups(&mut self, mut holders: Vec<Key>) -> Result<Vec<Unseen>, StoreError> {
        // A row that names both a device and a user belongs to the holder in the first slot.
        for key in &mut holders {
            key.iter_mut()
                .filter(|value| !value.is_empty())
                .skip(1)
                .for_each(String::clear);
        }
        let slot_of = |key: &Key| key.iter().position(|value| !value.is_empty());

        let mut groups_by_slot = Vec::new();
        for slot in 0..self.staging.destination.holders.len() {
            let in_slot = holders.iter().filter(|key| slot_of(key) == Some(slot));
            let scope = Scope {
                by: ScopeBy::Holder,
                keys: in_slot.cloned().collect(),
            };
            groups_by_slot.push(self.groups_of(slot, &scope).await?);
        }

        let to_unseen = |key: Key| {
            let groups = slot_of(&key).and_then(|slot| groups_by_slot[slot].get(&key[slot]));
            Unseen {
                groups: groups.cloned().unwrap_or_default(),
                key,
            }
        };
        Ok(holders.into_iter().map(to_unseen).collect())
    }

    /// Counts the rows that would be deleted and whose whole group would go with them.
    pub async fn count_rows_of_removed_groups(&self) -> Result<i64, StoreError> {
        let same_group = same_values(&self.staging.destination.group, "s", "d");
        self.count_in_diff(&format!(
            "_op = 'delete' AND NOT EXISTS (SELECT FROM staged s WHERE {same_group})"
        ))
        .await
    }

    /// Counts the rows that would be added or changed, although the last staging pass had no row
    /// with the same values in `columns`.
    pub async fn count_changes_missing_from_last_pass(
        &self,
        columns: &[Column],
    ) -> Result<i64, StoreError> {
        let pass = self.staging.pass;
        let same = same_values(columns, "s", "d");
        self.count_in_diff(&format!(
            "_op <> 'delete' AND NOT EXISTS (SELECT FROM staged s WHERE _pass = {pass} AND {same})"
        ))
        .await
    }

    /// Counts the rows `d` of the diff that meet the condition.
    async fn count_in_diff(&self, condition: &str) -> Result<i64, StoreError> {
        let sql = format!("SELECT count(*) FROM diff d WHERE {condition}");
        let rows = self
            .read(StatementBuilder::new(self).with_diff(&sql))
            .await?;
        Ok(rows.first().map_or(Ok(0), |row| row.try_get(0))?)
    }

    /// Returns the keys that the search finds, starting with the rows that no staging pass had.
    /// Ties are in random order, so that runs with too many rows to confirm do not all confirm the
    /// same ones.
    async fn find_absent_keys(&mut self, search: &UnseenSearch) -> Result<Vec<Key>, StoreError> {
        let within = search.within.clone().map(Scope::groups);
        let finds_only_mirrored = self.staging.pass == 1 || search.is_never_staged;
        let has_no_group = within.as_ref().is_some_and(|scope| scope.keys.is_empty());
        if (finds_only_mirrored && self.is_first_load) || has_no_group {
            return Ok(Vec::new());
        }

        let can_focus = within.is_some() && self.index_rows_if_worthwhile().await?;
        let focus = if can_focus { within.as_ref() } else { None };
        let mut builder = StatementBuilder::new(self).focus(focus);

        let table = self.table();
        let groups = match &within {
            Some(scope) => builder.add_scope(scope).first(),
            None => None,
        };
        let mirrored = match groups {
            Some(groups) => groups.mirrored(table),
            None => format!("{} t WHERE {}", table.name, table.own_rows_condition()),
        };
        let staged = match groups {
            Some(groups) => groups.staged(),
            None => "staged t".to_owned(),
        };

        let wanted = self.staging.destination.columns(search.by);
        let beyond_key = wanted
            .iter()
            .map(|column| &*column.name)
            .filter(|name| !table.key_names().any(|key| key == *name));
        let columns = qualified("t", table.key_names().chain(beyond_key));
        let absent_since = if search.is_never_staged {
            1
        } else {
            self.staging.pass
        };

        // The table counts as pass 0, so `max(_pass)` is the last pass that had the row.
        let sql = format!(
            "SELECT ARRAY[{result}]::text[]
             FROM (SELECT {columns}, max(_pass) AS _pass
                   FROM (SELECT {columns}, 0 AS _pass FROM {mirrored}
                         UNION ALL
                         SELECT {columns}, t._pass FROM {staged}) t
                   GROUP BY {columns}
                   HAVING max(_pass) < {absent_since}) t
             GROUP BY 1
             ORDER BY min(_pass), random()
             LIMIT {limit}",
            result = list(wanted, ", ", |column| key_of("t", column)),
            limit = search.limit,
        );
        let rows = self.read(builder.with_staged(&sql)).await?;
        Ok(rows
            .iter()
            .map(|row| row.try_get(0))
            .collect::<Result<_, _>>()?)
    }

    /// Returns, for each holder, the groups in which it has a mirrored or staged row. All the
    /// holders must be named in the column at `slot`.
    async fn groups_of(
        &mut self,
        slot: usize,
        holders: &Scope,
    ) -> Result<HashMap<String, Vec<String>>, StoreError> {
        if holders.keys.is_empty() {
            return Ok(HashMap::new());
        }
        let can_focus = self.index_rows_if_worthwhile().await?;
        let mut builder = StatementBuilder::new(self).focus(can_focus.then_some(holders));
        let Some(group) = self.staging.destination.grouped_by() else {
            return Ok(HashMap::new());
        };
        let [key_list] = builder.add_scope(holders) else {
            return Ok(HashMap::new());
        };

        let sql = format!(
            "SELECT {holder}, array_agg({group})
             FROM (SELECT t.{holder}, t.{group} FROM {mirrored}
                   UNION
                   SELECT t.{holder}, t.{group} FROM {staged}) t
             GROUP BY 1",
            holder = self.staging.destination.holders[slot].name,
            mirrored = key_list.mirrored(self.table()),
            staged = key_list.staged(),
        );
        let rows = self.read(builder.with_staged(&sql)).await?;
        Ok(rows
            .iter()
            .map(|row| Ok((row.try_get(0)?, row.try_get(1)?)))
            .collect::<Result<_, sqlx::Error>>()?)
    }

    /// Returns up to `limit` of the groups that have a staged row.
    pub async fn staged_groups(&self, limit: usize) -> Result<Vec<String>, StoreError> {
        if self.is_blank() {
            return Ok(Vec::new());
        }
        let group = list(&self.staging.destination.group, ", ", |column| {
            key_of("s", column)
        });
        let sql = format!("SELECT DISTINCT {group} FROM staged s LIMIT {limit}");
        let rows = self
            .read(StatementBuilder::new(self).with_staged(&sql))
            .await?;
        Ok(rows
            .iter()
            .map(|row| row.try_get(0))
            .collect::<Result<_, _>>()?)
    }

    /// Returns up to `limit` keys for each kind of difference. The key of a changed row is followed
    /// by the names of the columns that differ.
    pub async fn find_examples(&mut self, limit: usize) -> Result<ExampleKeys, StoreError> {
        if self.count().await?.changes == Changes::default() {
            return Ok(ExampleKeys::default());
        }

        let key_json = json_object("d", self.table().key_names());
        let new_values = json_object("d", self.table().value_names());
        let key = format!("jsonb_strip_nulls({key_json})::text");
        let key_and_columns = format!(
            "{key} || ' in ' || (SELECT string_agg(key, ', ')
                                 FROM jsonb_each({new_values})
                                 WHERE value <> d._old -> key)"
        );
        let examples_of = |op: &str, shown: &str| {
            format!(
                "ARRAY(SELECT coalesce({shown}, {key}) FROM diff d
                       WHERE _op = '{op}' LIMIT {limit})"
            )
        };
        let sql = format!(
            "SELECT {}, {}, {}",
            examples_of("insert", &key),
            examples_of("delete", &key),
            examples_of("update", &key_and_columns)
        );

        let Some(row) = self
            .read(StatementBuilder::new(self).with_diff(&sql))
            .await?
            .pop()
        else {
            return Ok(ExampleKeys::default());
        };
        Ok(ExampleKeys {
            missing: row.try_get(0)?,
            stale: row.try_get(1)?,
            different: row.try_get(2)?,
        })
    }
}
