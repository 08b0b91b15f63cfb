//! Writes a diff to its table. Apart from a reset, no other code changes a mirrored row.

use super::copy::copy_pages;
use super::log::LogStrategy;
use crate::plan::{Changes, CountHistory, GroupCount};
use crate::store::StoreError;
use crate::store::diff::{Diff, StatementBuilder, count_by_op};
use crate::store::sql_text::{json_object, list, qualified};
use crate::store::staging::Destination;
use crate::table::Table;
use sqlx::{PgConnection, Row};
use std::collections::BTreeMap;

/// Writes the differences and their entries for the change log, and returns what it wrote.
pub async fn apply(
    diff: &Diff<'_>,
    connection: &mut PgConnection,
    run: i64,
    log: LogStrategy,
) -> Result<Changes, StoreError> {
    if diff.counts_if_copyable().is_some() {
        return copy_pages(&diff.staging, diff.first_page_to_copy(), connection).await;
    }
    if diff.is_first_load {
        return insert_first_load(diff, connection).await;
    }

    let sql = write_sql(diff, run, log);
    let row = StatementBuilder::new(diff)
        .with_diff(&sql)
        .fetch_one(connection)
        .await?;
    let changes = Changes {
        inserted: row.try_get(0)?,
        updated: row.try_get(1)?,
        deleted: row.try_get(2)?,
    };
    let written: i64 = row.try_get(3)?;

    // A row that another session changes during the statement gets a new `ctid`. Our change to it
    // is then logged but not written.
    if written == changes.total() {
        Ok(changes)
    } else {
        Err(StoreError::ConcurrentWrite)
    }
}

/// Inserts the rows of a first load that cannot use `COPY`.
async fn insert_first_load(
    diff: &Diff<'_>,
    connection: &mut PgConnection,
) -> Result<Changes, StoreError> {
    let insert = insert_sql(diff.table());
    // Without batches, one statement that has no focus inserts everything.
    let focuses = match diff.batches_to_insert() {
        Some(batches) => batches.into_iter().map(Some).collect(),
        None => vec![None],
    };

    let mut inserted = 0;
    for focus in focuses {
        let query = StatementBuilder::new(diff)
            .focus(focus.as_ref())
            .with_diff(&insert);
        inserted += query.execute(&mut *connection).await?.rows_affected();
    }
    Ok(Changes {
        inserted: inserted.cast_signed(),
        ..Changes::default()
    })
}

/// Returns the part of the commit's statement that follows `diff`. Its result is the numbers of
/// inserts, updates and deletes in `diff`, and then the number of rows that were really written.
fn write_sql(diff: &Diff<'_>, run: i64, log: LogStrategy) -> String {
    let table = diff.table();
    let rows_to = |op| format!("t.ctid = ANY (ARRAY(SELECT _row FROM diff WHERE _op = '{op}'))");
    format!(
        ", deleted AS (
             DELETE FROM {name} t WHERE {is_deleted} RETURNING 1
         ), updated AS (
             UPDATE {name} t SET {assignments}
             FROM diff d
             WHERE {is_updated} AND t.ctid = d._row
             RETURNING 1
         ), inserted AS (
             {insert} RETURNING 1
         ){logged}{on_change}
         SELECT {counts},
                (SELECT count(*) FROM deleted)
                + (SELECT count(*) FROM updated)
                + (SELECT count(*) FROM inserted)
         FROM diff",
        name = table.name,
        is_deleted = rows_to("delete"),
        is_updated = rows_to("update"),
        assignments = list(table.value_names(), ", ", |name| format!(
            "{name} = d.{name}"
        )),
        insert = insert_sql(table),
        logged = log.write_cte(
            run,
            diff.staging.destination.endpoint,
            &log_entries_sql(table)
        ),
        on_change = table.on_change_cte(),
        counts = count_by_op(),
    )
}

fn insert_sql(table: &Table) -> String {
    format!(
        "INSERT INTO {name} (source, {columns})
         SELECT $1, {values} FROM diff d WHERE _op = 'insert'",
        name = table.name,
        columns = list(table.column_names(), ", ", str::to_owned),
        values = qualified("d", table.column_names()),
    )
}

/// Returns a query for the change log's `op`, `key`, `old` and `new`. It leaves out an update that
/// changes only the table's `unlogged` column.
fn log_entries_sql(table: &Table) -> String {
    let key = json_object("d", table.key_names());
    let new = json_object("d", table.column_names());
    let filter = match table.unlogged_column {
        Some(column) => format!("WHERE _op <> 'update' OR _old - '{column}' <> {new} - '{column}'"),
        None => String::new(),
    };
    format!(
        "SELECT _op, {key}, _old, CASE WHEN _op <> 'delete' THEN {new} END FROM diff d {filter}"
    )
}

/// Makes the endpoint's rows of `mirror.tallies` match `groups`, and writes only those that differ.
/// A group with no rows and no history is not stored.
pub async fn save_group_counts(
    destination: &Destination<'_>,
    connection: &mut PgConnection,
    groups: &BTreeMap<String, GroupCount>,
) -> Result<(), StoreError> {
    let (names, counts): (Vec<&str>, Vec<&GroupCount>) = groups
        .iter()
        .filter(|(_, count)| count.rows != 0 || count.history != CountHistory::default())
        .map(|(name, count)| (name.as_str(), count))
        .unzip();
    let rows: Vec<_> = counts.iter().map(|count| count.rows).collect();
    let histories = || counts.iter().map(|count| &count.history);
    let differences: Vec<_> = histories().map(|it| it.difference).collect();
    let checks: Vec<_> = histories().map(|it| it.checks).collect();
    let unverified_runs: Vec<_> = histories().map(|it| it.unverified_runs).collect();
    let doubtful: Vec<_> = histories().map(|it| it.is_doubtful).collect();

    sqlx::query(
        "WITH now (group_key, row_count, difference, checks, unverified_runs, doubtful) AS (
             SELECT * FROM unnest($3::text[], $4::bigint[], $5::bigint[],
                                  $6::int[], $7::int[], $8::boolean[])
         ), gone AS (
             DELETE FROM mirror.tallies
             WHERE source = $1 AND endpoint = $2 AND group_key NOT IN (SELECT group_key FROM now)
         )
         INSERT INTO mirror.tallies
             (source, endpoint, group_key, row_count, difference, checks, unverified_runs, doubtful)
         SELECT $1, $2, * FROM (
             SELECT * FROM now
             EXCEPT SELECT group_key, row_count, difference, checks, unverified_runs, doubtful
                    FROM mirror.tallies WHERE source = $1 AND endpoint = $2
         ) changed
         ON CONFLICT (source, endpoint, group_key) DO UPDATE
         SET row_count = excluded.row_count,
             difference = excluded.difference,
             checks = excluded.checks,
             unverified_runs = excluded.unverified_runs,
             doubtful = excluded.doubtful",
    )
    .bind(&*destination.token.source)
    .bind(destination.endpoint)
    .bind(names)
    .bind(rows)
    .bind(differences)
    .bind(checks)
    .bind(unverified_runs)
    .bind(doubtful)
    .execute(connection)
    .await?;
    Ok(())
}
