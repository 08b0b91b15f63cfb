//! Copies an archive's rows and sequence values into empty tables of the same schema version.

use super::BackupError;
use super::archive::{Archive, END_OF_ROWS, Kind, Script};
use super::objects::{self, PRUNING_TABLE};
use crate::store::sql_text::list;
use sqlx::{AssertSqlSafe, Executor, PgConnection};

/// Rows are sent to Postgres in pieces of about this size.
const CHUNK_BYTES: usize = 256 << 10;

/// Loads our tables and sequences, and returns the number of rows.
pub async fn load(
    connection: &mut PgConnection,
    archive: &Archive,
    version: i64,
) -> Result<u64, BackupError> {
    let tables = objects::tables(version);
    let sequences = objects::sequences(connection, version).await?;
    let mut script = archive
        .script(|entry| match entry.kind {
            Kind::Rows => tables.iter().any(|name| entry.is_about(name)),
            Kind::SequenceValue => sequences.iter().any(|name| entry.is_about(name)),
            _ => false,
        })
        .await?;

    let mut rows = 0;
    while let Some(line) = script.next_line().await? {
        let line = String::from_utf8_lossy(line).into_owned();
        if let Some(header) = line.strip_prefix("COPY ") {
            match tables.iter().find_map(|it| CopyTarget::parse(header, it)) {
                Some(target) => rows += copy_rows(connection, &target, &mut script).await?,
                None => skip_rows(&mut script).await?,
            }
        } else if let Some(value) = sequences.iter().find_map(|it| parse_setval(&line, it)) {
            set_sequence(connection, &value).await?;
        }
    }
    script.finish().await?;
    Ok(rows)
}

/// One of our tables, and the columns for which the archive has values.
struct CopyTarget<'a> {
    table: &'a str,
    /// The names, quoted and separated by commas.
    columns: String,
}

impl<'a> CopyTarget<'a> {
    /// Parses `mirror.runs (a, "b") FROM stdin;`, if it is about `table`.
    fn parse(header: &str, table: &'a str) -> Option<Self> {
        // No name of ours has a quote, but `pg_dump` may put any name between quotes.
        let header = header.replace('"', "");
        let names = header
            .strip_prefix(table)?
            .strip_prefix(" (")?
            .strip_suffix(") FROM stdin;\n")?;
        let columns = list(names.split(", "), ", ", |name| format!("\"{name}\""));
        Some(Self { table, columns })
    }
}

async fn copy_rows(
    connection: &mut PgConnection,
    target: &CopyTarget<'_>,
    script: &mut Script,
) -> Result<u64, BackupError> {
    if target.table == PRUNING_TABLE {
        let delete = format!("DELETE FROM {PRUNING_TABLE}");
        connection.execute(AssertSqlSafe(delete)).await?;
    }

    let statement = format!("COPY {} ({}) FROM STDIN", target.table, target.columns);
    let mut copy = connection.copy_in_raw(&statement).await?;
    let mut chunk = Vec::new();
    while let Some(row) = next_row(script).await? {
        chunk.extend_from_slice(row);
        if chunk.len() >= CHUNK_BYTES {
            copy.send(std::mem::take(&mut chunk)).await?;
        }
    }
    copy.send(chunk).await?;
    Ok(copy.finish().await?)
}

/// Passes over the rows of a user's table whose name starts like one of ours.
async fn skip_rows(script: &mut Script) -> Result<(), BackupError> {
    while next_row(script).await?.is_some() {}
    Ok(())
}

/// Returns the table's next row, or `None` after its last.
async fn next_row(script: &mut Script) -> Result<Option<&[u8]>, BackupError> {
    match script.next_line().await? {
        Some(END_OF_ROWS) => Ok(None),
        Some(row) => Ok(Some(row)),
        None => Err(BackupError::Damaged(
            "the rows of a table have no end".to_owned(),
        )),
    }
}

/// The state of one of our sequences.
#[derive(Clone, Copy)]
pub struct SequenceValue<'a> {
    pub sequence: &'a str,
    pub last_value: i64,
    /// `last_value` has been handed out already.
    pub is_called: bool,
}

/// Parses `SELECT pg_catalog.setval('mirror.epochs', 12, true);`, if it is about `sequence`.
fn parse_setval<'a>(line: &str, sequence: &'a str) -> Option<SequenceValue<'a>> {
    let line = line.replace('"', "");
    let (last_value, is_called) = line
        .strip_prefix("SELECT pg_catalog.setval('")?
        .strip_prefix(sequence)?
        .strip_prefix("', ")?
        .strip_suffix(");\n")?
        .split_once(", ")?;
    Some(SequenceValue {
        sequence,
        last_value: last_value.parse().ok()?,
        is_called: is_called.parse().ok()?,
    })
}

pub async fn set_sequence(
    connection: &mut PgConnection,
    value: &SequenceValue<'_>,
) -> sqlx::Result<()> {
    // A rollback undoes `setval` only if the transaction has restarted the sequence before it.
    let restart = format!("ALTER SEQUENCE {} RESTART", value.sequence);
    connection.execute(AssertSqlSafe(restart)).await?;
    sqlx::query("SELECT setval($1::text::regclass, $2, $3)")
        .bind(value.sequence)
        .bind(value.last_value)
        .bind(value.is_called)
        .execute(connection)
        .await?;
    Ok(())
}
