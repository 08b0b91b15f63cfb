//! What differs between the passes and the table. Nothing here changes a mirrored row.

use super::sql::{json_object, key_of, list, statement};
use super::{Changes, Scope, Staging};
use crate::store::StoreError;
use crate::table::Column;
use sqlx::Row;

/// Keys of rows that differ, as JSON.
#[derive(Debug, Default)]
pub struct Examples {
    pub missing: Vec<String>,
    pub stale: Vec<String>,
    /// Each with the columns that differ.
    pub different: Vec<String>,
}

impl Staging<'_> {
    /// What a commit would write. The rows themselves are left in the temporary table `diff`.
    pub async fn compare(&mut self) -> Result<Changes, StoreError> {
        if !self.has_stage {
            return Ok(Changes::default());
        }
        if let Some(changes) = self.compared {
            return Ok(changes);
        }
        self.find_differences().await?;
        if !self.covers_all {
            for scope in self.covered.clone() {
                self.find_absences(&scope).await?;
            }
        }
        let mut changes = self.count_differences().await?;
        if changes.inserted + changes.updated > 0 {
            let superseded = format!(
                "DELETE FROM diff d USING stage s WHERE {} AND (s._pass, s.ctid) > (d._pass, d._new_row)",
                self.sql().same_key("d", "s")
            );
            self.run(superseded).await?;
            changes = self.count_differences().await?;
        }
        self.compared = Some(changes);
        Ok(changes)
    }

    /// The source's rows in the table now, before the differences are applied.
    pub async fn rows_held(&mut self) -> Result<i64, StoreError> {
        if self.covers_all && self.direct_rows.or(self.rows_counted).is_none() {
            let sql = format!("SELECT count(*) FROM {} WHERE source = $1", self.sql().name());
            self.rows_counted =
                statement(sql).bind(self.source()).fetch_one(self.connection().await?).await?.try_get(0)?;
        }
        Ok(self.direct_rows.or(self.rows_counted).unwrap_or(self.rows_before))
    }

    /// How many rows that readers can see would go. With `group`, a row does not count if its
    /// group lives on: a retired user has been changed, not removed.
    pub async fn departures(&mut self, group: Option<&Column>) -> Result<i64, StoreError> {
        let deleted = self.compare().await?.deleted;
        match group {
            _ if self.direct_rows.is_some() => Ok(0),
            Some(group) if deleted > 0 => {
                let sql = format!(
                    "SELECT count(*) FROM diff d WHERE _op = 'delete' AND NOT EXISTS (SELECT FROM stage s WHERE {} = {})",
                    key_of("s", group),
                    key_of("d", group)
                );
                Ok(statement(sql).fetch_one(self.connection().await?).await?.try_get(0)?)
            }
            _ => Ok(deleted),
        }
    }

    /// Up to `limit` rows, mirrored or seen earlier, that the last pass did not have, as their
    /// values in `columns`. Those that no pass had come first, and chance orders the rest, so that
    /// runs with too many to confirm do not all confirm the same ones.
    pub async fn absent_rows(
        &mut self,
        within: Option<&Scope>,
        columns: &[Column],
        limit: usize,
    ) -> Result<Vec<Vec<String>>, StoreError> {
        if self.pass == 1 && self.direct_rows.is_some() {
            return Ok(Vec::new());
        }
        self.ensure_stage().await?;
        let table = self.sql();
        let keys = list(table.key_names(), ", ", |name| format!("t.{name}"));
        let (mirrored, staged) = match within {
            Some(scope) => {
                (scope.mirrored(table), format!("stage t JOIN {} ON {}", scope.relation(), scope.matches("t")))
            }
            None => (format!("{} t WHERE t.source = $1", table.name()), "stage t".to_owned()),
        };
        let absent = statement(format!(
            "SELECT ARRAY[{}]::text[]
             FROM (SELECT {keys}, 0 AS _pass FROM {mirrored} UNION ALL SELECT {keys}, t._pass FROM {staged}) t
             GROUP BY {keys} HAVING max(_pass) < {} ORDER BY max(_pass), random() LIMIT {limit}",
            list(columns, ", ", |column| key_of("t", column)),
            self.pass,
        ))
        .bind(self.source());
        let absent = within.into_iter().fold(absent, |absent, scope| scope.bind(absent));
        let rows = absent.fetch_all(self.connection().await?).await?;
        Ok(rows.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?)
    }

    /// Up to `limit` of the values that the passes had in `column`.
    pub async fn staged_groups(&mut self, column: &Column, limit: usize) -> Result<Vec<String>, StoreError> {
        if !self.has_stage {
            return Ok(Vec::new());
        }
        let sql = format!("SELECT DISTINCT {} FROM stage s LIMIT {limit}", key_of("s", column));
        let rows = statement(sql).fetch_all(self.connection().await?).await?;
        Ok(rows.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?)
    }

    pub async fn examples(&mut self, each: usize) -> Result<Examples, StoreError> {
        if self.compare().await? == Changes::default() {
            return Ok(Examples::default());
        }
        let table = self.sql();
        let key = format!("jsonb_strip_nulls({})::text", json_object("d", table.key_names()));
        let changed = format!(
            "{key} || ' in ' || (SELECT string_agg(key, ', ') FROM jsonb_each({}) WHERE value <> d._old -> key)",
            json_object("d", table.value_names())
        );
        let first = |shown: &str, op: &str| {
            format!("ARRAY(SELECT coalesce({shown}, {key}) FROM diff d WHERE _op = '{op}' LIMIT {each})")
        };
        let sql = format!("SELECT {}, {}, {}", first(&key, "insert"), first(&key, "delete"), first(&changed, "update"));
        let row = statement(sql).fetch_one(self.connection().await?).await?;
        Ok(Examples { missing: row.try_get(0)?, stale: row.try_get(1)?, different: row.try_get(2)? })
    }

    /// A whole listing is joined to all the source's rows. Anything less looks each row up by its
    /// key, so that a small delta never scans a large table.
    async fn find_differences(&mut self) -> Result<(), StoreError> {
        let table = self.sql();
        let (name, same_key) = (table.name(), table.same_key("t", "s"));
        let join = if self.covers_all {
            format!("FULL JOIN (SELECT ctid AS _row, * FROM {name} WHERE source = $1) t ON {same_key}")
        } else {
            format!(
                "LEFT JOIN LATERAL (SELECT ctid AS _row, * FROM {name} t WHERE source = $1 AND {same_key} OFFSET 0) t ON true"
            )
        };
        // Row addresses hold until the commit: this transaction keeps VACUUM FULL off the table,
        // and the lease keeps other writers off the source.
        let sql = format!(
            "CREATE TEMPORARY TABLE diff ON COMMIT DROP AS
             SELECT CASE WHEN t._row IS NULL THEN 'insert' WHEN s._pass IS NULL THEN 'delete' ELSE 'update' END AS _op,
                    t._row AS _old_row, CASE WHEN t._row IS NOT NULL THEN {} END AS _old,
                    s.ctid AS _new_row, s._pass, $1 AS source, {}, {}
             FROM stage s {join}
             WHERE t._row IS NULL OR s._pass IS NULL OR ROW({}) IS DISTINCT FROM ROW({})",
            json_object("t", table.names()),
            list(table.key_names(), ", ", |name| format!("coalesce(s.{name}, t.{name}) AS {name}")),
            table.values("s"),
            table.values("t"),
            table.values("s"),
        );
        self.run("SET LOCAL client_min_messages = warning; DROP TABLE IF EXISTS pg_temp.diff".to_owned()).await?;
        statement(sql).bind(self.source()).execute(self.connection().await?).await?;
        Ok(())
    }

    async fn find_absences(&mut self, scope: &Scope) -> Result<(), StoreError> {
        let table = self.sql();
        let sql = format!(
            "INSERT INTO diff (_op, _old_row, _old, source, {})
             SELECT 'delete', t._row, {}, $1, {} FROM {}
             WHERE NOT EXISTS (SELECT FROM stage s WHERE {})
               AND NOT EXISTS (SELECT FROM diff d WHERE d._old_row = t._row)",
            table.key_names().join(", "),
            json_object("t", table.names()),
            list(table.key_names(), ", ", |name| format!("t.{name}")),
            scope.mirrored(table),
            table.same_key("t", "s"),
        );
        scope.bind(statement(sql).bind(self.source())).execute(self.connection().await?).await?;
        Ok(())
    }

    async fn count_differences(&mut self) -> Result<Changes, StoreError> {
        let counts = list(["insert", "update", "delete"], ", ", |op| format!("count(*) FILTER (WHERE _op = '{op}')"));
        let row = statement(format!("SELECT {counts} FROM diff")).fetch_one(self.connection().await?).await?;
        Ok(Changes { inserted: row.try_get(0)?, updated: row.try_get(1)?, deleted: row.try_get(2)? })
    }
}
