//! Converts an older backup for a database whose empty tables are already newer.
//!
//! Those tables cannot be dropped, because a user's views may depend on them. So their schemas are
//! renamed out of the way, and the backup is loaded and migrated in new schemas of the usual names.
//! Then the names are swapped back, and the rows are copied across. A view follows its tables
//! through a rename, and no other session sees any of this before the commit.

use super::BackupError;
use super::load::{SequenceValue, set_sequence};
use super::objects::{self, PRUNING_TABLE, latest_version};
use crate::store::sql_text::list;
use sqlx::{AssertSqlSafe, Executor, PgConnection};

/// The prefix of the database's own schemas while they are out of the way.
const KEPT: &str = "pagemirror_kept_";
/// The prefix of the new schemas while their rows are copied.
const SCRATCH: &str = "pagemirror_scratch_";

/// Renames our schemas, so that the database looks as if it had never been migrated.
pub async fn set_schemas_aside(connection: &mut PgConnection) -> Result<(), BackupError> {
    let sql = "SELECT has_database_privilege(current_database(), 'CREATE')";
    let may_create: bool = sqlx::query_scalar(sql).fetch_one(&mut *connection).await?;
    if !may_create {
        return Err(BackupError::MayNotConvert);
    }
    Ok(rename_schemas(connection, "", KEPT).await?)
}

/// Gives the kept schemas their names back, with the rows, counters and grants of the new ones.
pub async fn move_into_kept_schemas(connection: &mut PgConnection) -> sqlx::Result<()> {
    rename_schemas(connection, "", SCRATCH).await?;
    rename_schemas(connection, KEPT, "").await?;

    run(connection, format!("DELETE FROM {PRUNING_TABLE}")).await?;
    for table in objects::tables(latest_version()) {
        copy_table(connection, &table).await?;
    }
    for sequence in objects::sequences(connection, latest_version()).await? {
        copy_sequence(connection, &sequence).await?;
    }
    copy_grants(connection).await?;

    // This transaction created these schemas, so nothing of a user's can depend on them.
    let schemas = list(objects::schemas(), ", ", |schema| {
        format!("{SCRATCH}{schema}")
    });
    run(connection, format!("DROP SCHEMA {schemas} CASCADE")).await
}

async fn rename_schemas(connection: &mut PgConnection, from: &str, to: &str) -> sqlx::Result<()> {
    let statements = list(objects::schemas(), "; ", |schema| {
        format!("ALTER SCHEMA {from}{schema} RENAME TO {to}{schema}")
    });
    run(connection, statements).await
}

async fn copy_table(connection: &mut PgConnection, table: &str) -> sqlx::Result<()> {
    let scratch = format!("{SCRATCH}{table}");
    let columns: String = sqlx::query_scalar(
        "SELECT string_agg(quote_ident(attname), ', ') FROM pg_attribute
         WHERE attrelid = $1::text::regclass AND attnum > 0
           AND NOT attisdropped AND attgenerated = ''",
    )
    .bind(&scratch)
    .fetch_one(&mut *connection)
    .await?;
    let insert = format!(
        "INSERT INTO {table} ({columns}) OVERRIDING SYSTEM VALUE SELECT {columns} FROM {scratch}"
    );
    run(connection, insert).await
}

async fn copy_sequence(connection: &mut PgConnection, sequence: &str) -> sqlx::Result<()> {
    let sql = format!("SELECT last_value, is_called FROM {SCRATCH}{sequence}");
    let (last_value, is_called) = sqlx::query_as(AssertSqlSafe(sql))
        .fetch_one(&mut *connection)
        .await?;
    let value = SequenceValue {
        sequence,
        last_value,
        is_called,
    };
    set_sequence(connection, &value).await
}

/// Copies the grants that the migrations gave on the tables and schemas that the backup lacks.
async fn copy_grants(connection: &mut PgConnection) -> sqlx::Result<()> {
    let statements: Vec<String> = sqlx::query_scalar(include_str!("scratch_grants.sql"))
        .bind(objects::schemas())
        .bind(SCRATCH)
        .fetch_all(&mut *connection)
        .await?;
    for statement in statements {
        run(connection, statement).await?;
    }
    Ok(())
}

async fn run(connection: &mut PgConnection, sql: String) -> sqlx::Result<()> {
    connection.execute(AssertSqlSafe(sql)).await.map(drop)
}
