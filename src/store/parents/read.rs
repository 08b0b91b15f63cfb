//! Reads each parent's record together with the last request for its children.
//!
//! In these statements `$1` is the source, `$2` is the children's endpoint and `$3` is the parent's
//! endpoint. `$4` chooses the parents. The parameters from `$5` on are the JSON paths of the values
//! that a request takes from a parent. The alias `p` is a parent, and `a` is its last request.

use super::ChildEndpoint;
use crate::plan::children::{LastRequest, LoadedParent, ParentOutcome, ParentState, Strays};
use crate::plan::{Absence, Key, ParentRecord};
use crate::store::sql_text::list;
use crate::store::{Store, StoreError};
use crate::table::{ParentField, ValueForm};
use chrono::{DateTime, TimeDelta, Utc};
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Encode, FromRow, Postgres, Type};
use std::collections::HashMap;

/// A request's time is recorded when its batch commits, which is assumed to be at most this much
/// later. The parent may have been deleted in between.
const MAX_RECORDING_DELAY: TimeDelta = TimeDelta::hours(1);

/// The columns from which a [`ParentState`] is made.
#[derive(FromRow)]
struct StateRow {
    id: String,
    /// The digest of the parent's record, or `None` if the parent is not in its table.
    digest: Option<i64>,
    has_values: bool,
    outcome: Option<String>,
    asked_by: Option<i64>,
    last_digest: Option<i64>,
    was_read: bool,
    has_expired: bool,
    was_listed_since: bool,
}

/// The columns from which a [`LoadedParent`] is made.
#[derive(FromRow)]
struct ParentRow {
    #[sqlx(flatten)]
    state: StateRow,
    values: Vec<Option<String>>,
    rows: i64,
    reach: Option<String>,
    asked_at: Option<DateTime<Utc>>,
    is_table_newer: bool,
}

impl ChildEndpoint<'_> {
    /// Returns a query for the parents' `id` and `json`. It ends in a `WHERE` clause that the
    /// caller can extend.
    fn parents(&self) -> String {
        let parent = &self.parent_link.parent;
        let id = self.parent_link.parent_column;
        format!(
            "SELECT {id} AS id, {} AS json FROM {} WHERE {}",
            parent.json_column.name(),
            parent.name,
            parent.own_rows_condition()
        )
    }

    /// Returns an expression on the parent `p` for each value that a request takes from it.
    fn values(&self) -> Vec<String> {
        let value = |(n, field): (usize, &ParentField)| match field.form {
            ValueForm::Text => format!(
                "CASE WHEN jsonb_typeof(p.json #> ${n}) NOT IN ('object', 'array')
                      THEN p.json #>> ${n} END"
            ),
            ValueForm::Json => format!("nullif(p.json #> ${n}, 'null')::text"),
        };
        (5..).zip(&self.parent_link.fields).map(value).collect()
    }

    /// Returns the select list of a [`StateRow`], from the parent `p` and its last request `a`.
    fn state_columns(&self) -> String {
        // Children that are renewed by age do not depend on the parent's record.
        let digest = if self.parent_link.renewal.is_by_age() {
            "0::bigint"
        } else {
            "jsonb_hash_extended(p.json, 0)"
        };
        let has_values = if self.parent_link.falls_back_to_key {
            "true".to_owned()
        } else {
            list(self.values(), " AND ", |value| format!("{value} <> ''"))
        };
        format!(
            "coalesce(p.id, a.parent_id) AS id,
             CASE WHEN p.id IS NOT NULL THEN {digest} END AS digest,
             (p.id IS NOT NULL AND {has_values}) IS TRUE AS has_values,
             a.outcome,
             a.asked_by,
             a.digest AS last_digest,
             a.read_at IS NOT NULL AS was_read,
             (a.due_at <= now()) IS TRUE AS has_expired,
             (a.asked_at < (SELECT last_full_success_at {PARENT_ENDPOINT})) IS TRUE
                 AS was_listed_since"
        )
    }
}

const PARENT_ENDPOINT: &str = "FROM mirror.endpoints WHERE source = $1 AND endpoint = $3";
/// A query for the last request of each parent.
const REQUESTS: &str = "SELECT * FROM mirror.asked_parents WHERE source = $1 AND endpoint = $2";

impl Store {
    /// Returns the states of up to `limit` parents whose ids follow `after`, in order. A parent is
    /// included if it is in its table or has a last request.
    ///
    /// Each side of the join reads only its next `limit` rows by index, so the cost of a whole scan
    /// is in proportion to the number of parents.
    pub async fn scan_parents(
        &self,
        child_endpoint: ChildEndpoint<'_>,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<ParentState>, StoreError> {
        let follows = if after.is_some() { "> $4" } else { ">= $4" };
        let sql = format!(
            "SELECT {state}
             FROM ({parents} AND {key} {follows} ORDER BY {key} LIMIT {limit}) p
             FULL JOIN ({REQUESTS} AND parent_id {follows} ORDER BY parent_id LIMIT {limit}) a
                 ON a.parent_id = p.id
             ORDER BY 1
             LIMIT {limit}",
            state = child_endpoint.state_columns(),
            parents = child_endpoint.parents(),
            key = child_endpoint.parent_link.parent_column,
        );
        let rows: Vec<StateRow> = self
            .read_parents(child_endpoint, sql, after.unwrap_or_default())
            .await?;
        Ok(rows.into_iter().map(StateRow::into_state).collect())
    }

    /// Returns what a run needs to read the children of these parents. An id is left out if it is
    /// not in the parents' table and has no last request.
    pub async fn load_parents(
        &self,
        child_endpoint: ChildEndpoint<'_>,
        ids: &[String],
    ) -> Result<Vec<LoadedParent>, StoreError> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        // `OFFSET 0` makes each join a lookup by index, whatever the statistics say.
        let sql = format!(
            "SELECT {state},
                    ARRAY[{values}]::text[] AS values,
                    (SELECT count(*) {children}) AS rows,
                    a.reach,
                    a.asked_at,
                    (a.asked_at < (SELECT last_success_at {PARENT_ENDPOINT})) IS TRUE
                        AS is_table_newer
             FROM (SELECT DISTINCT unnest($4::text[]) COLLATE \"C\") wanted (wanted_id)
             LEFT JOIN LATERAL ({parents} AND {key} = wanted_id OFFSET 0) p ON true
             LEFT JOIN LATERAL ({REQUESTS} AND parent_id = wanted_id OFFSET 0) a ON true
             WHERE p.id IS NOT NULL OR a.parent_id IS NOT NULL",
            state = child_endpoint.state_columns(),
            values = child_endpoint.values().join(", "),
            children = child_endpoint.children("wanted_id"),
            parents = child_endpoint.parents(),
            key = child_endpoint.parent_link.parent_column,
        );
        let rows: Vec<ParentRow> = self.read_parents(child_endpoint, sql, ids).await?;
        let deleted_at = self.find_deletions(child_endpoint, &rows).await?;
        Ok(rows
            .into_iter()
            .map(|row| row.into_parent(child_endpoint, &deleted_at))
            .collect())
    }

    /// Counts the children whose parent is not in its table and has no last request, and returns up
    /// to `limit` of their keys.
    pub async fn find_strays(
        &self,
        child_endpoint: ChildEndpoint<'_>,
        limit: usize,
    ) -> Result<Strays, StoreError> {
        let sql = format!(
            "SELECT ARRAY[{key}], count(*) OVER ()
             FROM (SELECT * FROM {table} WHERE {own_rows_condition}) t
             WHERE NOT EXISTS (SELECT FROM ({REQUESTS}) a WHERE a.parent_id = t.{column})
               AND NOT EXISTS (SELECT FROM ({parents}) p WHERE p.id = t.{column})
             LIMIT {limit}",
            key = list(child_endpoint.table.key_names(), ", ", str::to_owned),
            table = child_endpoint.table.name,
            own_rows_condition = child_endpoint.table.own_rows_condition(),
            column = child_endpoint.parent_link.column,
            parents = child_endpoint.parents(),
        );
        let rows: Vec<(Key, i64)> = self.read_parents(child_endpoint, sql, "").await?;
        let count = rows.first().map_or(0, |(_, count)| *count);
        Ok(Strays {
            count,
            keys: rows.into_iter().map(|(key, _)| key).collect(),
        })
    }

    /// For the parents that are not in their table, returns when the change log last recorded the
    /// deletion of each.
    async fn find_deletions(
        &self,
        child_endpoint: ChildEndpoint<'_>,
        parents: &[ParentRow],
    ) -> Result<HashMap<String, DateTime<Utc>>, StoreError> {
        let absent = || {
            parents
                .iter()
                .filter(|parent| parent.state.digest.is_none())
        };
        let Some(since) = absent().filter_map(|parent| parent.asked_at).min() else {
            return Ok(HashMap::new());
        };
        let absent_ids: Vec<&str> = absent().map(|parent| parent.state.id.as_str()).collect();

        let sql = "SELECT key ->> $3, max(changed_at)
                   FROM mirror.changes
                   WHERE source = $1 AND endpoint = $2 AND changed_at > $4
                     AND op = 'delete' AND key ->> $3 = ANY ($5)
                   GROUP BY 1";
        let mut transaction = self
            .begin_reading(child_endpoint.token, "mirror.changes")
            .await?;
        let deletions = sqlx::query_as(sql)
            .persistent(false)
            .bind(child_endpoint.source())
            .bind(child_endpoint.parent_endpoint)
            .bind(child_endpoint.parent_link.parent_column)
            .bind(since - MAX_RECORDING_DELAY)
            .bind(absent_ids)
            .fetch_all(transaction.connection())
            .await?;
        transaction.commit().await?;
        Ok(deletions.into_iter().collect())
    }

    /// Runs a statement with the parameters that the top of this file describes. `$4` is `choice`.
    async fn read_parents<T>(
        &self,
        child_endpoint: ChildEndpoint<'_>,
        sql: String,
        choice: impl for<'q> Encode<'q, Postgres> + Type<Postgres>,
    ) -> Result<Vec<T>, StoreError>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        let mut query = sqlx::query_as(AssertSqlSafe(sql))
            .persistent(false)
            .bind(child_endpoint.source())
            .bind(child_endpoint.endpoint)
            .bind(child_endpoint.parent_endpoint)
            .bind(choice);
        for field in &child_endpoint.parent_link.fields {
            query = query.bind(&field.path);
        }
        let mut transaction = self
            .begin_reading(child_endpoint.token, &child_endpoint.tables())
            .await?;
        let rows = query.fetch_all(transaction.connection()).await?;
        transaction.commit().await?;
        Ok(rows)
    }
}

impl StateRow {
    fn into_state(self) -> ParentState {
        let last_request = self
            .outcome
            .zip(self.asked_by)
            .map(|(outcome, run)| LastRequest {
                run,
                // An outcome that we do not know makes the parent due.
                outcome: outcome.parse().unwrap_or(ParentOutcome::Failed),
                digest: self.last_digest,
                was_read: self.was_read,
                has_expired: self.has_expired,
                was_parent_listed_since: self.was_listed_since,
            });
        ParentState {
            id: self.id,
            digest: self.digest,
            has_values: self.has_values,
            last_request,
        }
    }
}

impl ParentRow {
    fn into_parent(
        self,
        child_endpoint: ChildEndpoint<'_>,
        deleted_at: &HashMap<String, DateTime<Utc>>,
    ) -> LoadedParent {
        let state = self.state.into_state();
        let earliest_request = self.asked_at.map(|asked_at| asked_at - MAX_RECORDING_DELAY);
        let absence = Absence {
            last_run: state.last_request.map_or(i64::MAX, |last| last.run),
            // `None` is less than any time, so this is false if no deletion was logged.
            was_deleted: deleted_at.get(&state.id).copied() > earliest_request,
            is_table_newer: self.is_table_newer,
        };
        LoadedParent {
            record: ParentRecord {
                id: state.id.clone(),
                values: self.values,
            },
            rows: self.rows,
            previous: self
                .reach
                .map(|stored| child_endpoint.origin.decode_previous(&stored, self.rows)),
            absence: state.digest.is_none().then_some(absence),
            state,
        }
    }
}
