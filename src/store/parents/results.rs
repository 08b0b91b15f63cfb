//! Records the result of each parent's request in `mirror.asked_parents`, and summarises them.

use super::ChildEndpoint;
use crate::plan::Losses;
use crate::plan::children::{
    CommitNotes, ParentLoss, ParentResult, ParentSample, ParentsSummary, Renewal,
};
use crate::store::{Store, StoreError};
use sqlx::{AssertSqlSafe, PgConnection};

#[derive(sqlx::FromRow)]
struct SummaryRow {
    failed: i64,
    first_failed: Vec<String>,
    error: Option<String>,
    unproved: i64,
    first_unproved: Vec<String>,
    requested: i64,
    never_found: i64,
    requested_since_judged: i64,
    lost: i64,
    gained: i64,
    lost_of_unchanged: i64,
    read_of_unchanged: i64,
}

impl Store {
    /// Summarises the last results of all the endpoint's parents. The losses include only those
    /// that were measured after the run `judged_until`.
    pub async fn summarise_parents(
        &self,
        child_endpoint: ChildEndpoint<'_>,
        judged_until: i64,
    ) -> Result<ParentsSummary, StoreError> {
        let mut transaction = self
            .begin_reading(child_endpoint.token, "mirror.asked_parents")
            .await?;
        let query = sqlx::query_as(include_str!("summary.sql"))
            .bind(child_endpoint.source())
            .bind(child_endpoint.endpoint);
        let row: SummaryRow = query
            .bind(judged_until)
            .fetch_one(transaction.connection())
            .await?;
        transaction.commit().await?;
        Ok(ParentsSummary {
            failed: ParentSample {
                count: row.failed,
                first_ids: row.first_failed,
            },
            error: row.error,
            unproved: ParentSample {
                count: row.unproved,
                first_ids: row.first_unproved,
            },
            requested: row.requested,
            never_found: row.never_found,
            requested_since_judged: row.requested_since_judged,
            losses: Losses {
                rows: row.lost,
                replacements: row.gained,
                rows_of_unchanged: row.lost_of_unchanged,
                rows_read_of_unchanged: row.read_of_unchanged,
            },
        })
    }
}

/// Stores the parents' results as part of a commit. Call it after the children are written.
pub async fn save(
    connection: &mut PgConnection,
    child_endpoint: ChildEndpoint<'_>,
    run: i64,
    notes: CommitNotes<'_>,
) -> Result<(), StoreError> {
    forget(connection, child_endpoint, notes.forgotten).await?;
    let results = notes.results;
    if results.is_empty() {
        return Ok(());
    }
    let sql = format!(include_str!("save.sql"), due_at = due_at(child_endpoint));
    let losses = |field: fn(ParentLoss) -> i64| each(results, |result| result.loss.map(field));
    sqlx::query(AssertSqlSafe(sql))
        .persistent(false)
        .bind(child_endpoint.source())
        .bind(child_endpoint.endpoint)
        .bind(run)
        .bind(each(results, |result| result.id.as_str()))
        .bind(each(results, |result| <&str>::from(result.outcome)))
        .bind(each(results, |result| result.error.as_deref()))
        .bind(each(results, |result| result.digest))
        .bind(each(results, |result| {
            child_endpoint
                .origin
                .encode_previous(result.previous.as_ref()?)
        }))
        .bind(each(results, |result| {
            result.loss.map(|loss| loss.has_parent_changed)
        }))
        .bind(losses(|loss| loss.rows_before))
        .bind(losses(|loss| loss.rows_lost))
        .bind(losses(|loss| loss.rows_gained))
        .execute(connection)
        .await?;
    Ok(())
}

/// Deletes the last requests of these parents.
///
/// Each parent is looked up by its whole key. While the table has no statistics, Postgres would
/// answer a plain `parent_id = ANY (…)` by reading all of the endpoint's parents.
async fn forget(
    connection: &mut PgConnection,
    child_endpoint: ChildEndpoint<'_>,
    ids: &[String],
) -> Result<(), StoreError> {
    if ids.is_empty() {
        return Ok(());
    }
    let sql = "DELETE FROM mirror.asked_parents WHERE ctid = ANY (ARRAY(
                   SELECT (SELECT ctid FROM mirror.asked_parents
                           WHERE source = $1 AND endpoint = $2 AND parent_id = id)
                   FROM unnest($3::text[]) id))";
    let query = sqlx::query(sql)
        .persistent(false)
        .bind(child_endpoint.source())
        .bind(child_endpoint.endpoint)
        .bind(ids);
    query.execute(connection).await?;
    Ok(())
}

/// Returns one field of every result, to be bound as an array.
fn each<'r, T>(results: &'r [ParentResult], field: impl Fn(&'r ParentResult) -> T) -> Vec<T> {
    results.iter().map(field).collect()
}

/// Returns an expression for when the children of the parent `result` are next due. `known` is the
/// parent's stored row.
///
/// A parent that was read within two days of being due gets the whole period. Any other parent gets
/// a part of the period that depends on a hash of its id. Otherwise all the parents of a first load
/// would be due together for ever. A future time in a child's `sooner_at` brings the date forward.
fn due_at(child_endpoint: ChildEndpoint<'_>) -> String {
    let Renewal::ByAge { days, sooner_at } = child_endpoint.parent_link.renewal else {
        return "NULL::timestamptz".to_owned();
    };
    format!(
        "least(now() + interval '1 day' *
                   CASE WHEN now() - known.due_at BETWEEN '0' AND '2 days' THEN {days}
                        ELSE 1 + abs(hashtext(result.id) % 1000) / 1000.0 * ({days} - 1) END,
               (SELECT min({sooner_at}) {children} AND {sooner_at} > now()))",
        children = child_endpoint.children("result.id COLLATE \"C\""),
    )
}
