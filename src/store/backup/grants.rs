//! Repeats an archive's grants on our schemas, for the roles that the target has.

use super::BackupError;
use super::archive::{Archive, Entry, Kind, has_only_names};
use super::objects::{self, MIGRATIONS_TABLE};
use crate::text::one_line;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use std::collections::BTreeSet;

/// The SQLSTATEs of a missing table, function and schema. Such a grant is on a user's own object,
/// which is not restored.
const MISSING_OBJECT_CODES: [&str; 3] = ["42P01", "42883", "3F000"];
const MAX_REASON_LENGTH: usize = 200;

/// Applies the grants. Returns Postgres's reasons for those that it rejected, such as that a role
/// does not exist.
pub async fn apply(
    connection: &mut PgConnection,
    archive: &Archive,
) -> Result<BTreeSet<String>, BackupError> {
    let owner: String = sqlx::query_scalar(
        "SELECT relowner::regrole::text FROM pg_class WHERE oid = $1::text::regclass",
    )
    .bind(MIGRATIONS_TABLE)
    .fetch_one(&mut *connection)
    .await?;

    let schemas = objects::schemas();
    let is_wanted = |entry: &Entry| is_ours(entry, &schemas, archive.owner());
    let mut script = archive.script(is_wanted).await?;
    let mut rejections = BTreeSet::new();
    while let Some(line) = script.next_line().await? {
        if let Some(statement) = statement_in(&String::from_utf8_lossy(line), &owner) {
            rejections.extend(try_statement(connection, statement).await?);
        }
    }
    script.finish().await?;
    Ok(rejections)
}

/// Returns whether the entry has grants in our schemas. Default privileges count only if they are
/// for the role that created our tables.
fn is_ours(entry: &Entry, schemas: &[String], old_owner: Option<&str>) -> bool {
    let label = entry.label.trim_start_matches("- SCHEMA ");
    let schema = label.split(' ').next().unwrap_or_default();
    let is_in_our_schema = schemas.iter().any(|ours| ours == schema);
    let is_for_owner = old_owner.is_some_and(|owner| label.ends_with(&format!(" {owner}")));
    match entry.kind {
        Kind::Grants => is_in_our_schema,
        Kind::DefaultGrants => is_in_our_schema && is_for_owner,
        _ => false,
    }
}

/// Returns the statement for one line of the script, if that line changes privileges and does
/// nothing else. Default privileges pass to `owner`, who will create our future tables.
fn statement_in(line: &str, owner: &str) -> Option<String> {
    let sql = line.strip_suffix(";\n")?;
    let statement = if sql.starts_with("ALTER DEFAULT PRIVILEGES ") {
        let (_, rest) = sql.split_once(" IN SCHEMA ")?;
        format!("ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA {rest}")
    } else {
        // Without `ON`, a statement would make one role a member of another.
        let (action, _) = sql.split_once(" ON ")?;
        let changes_privileges = action.starts_with("GRANT ") || action.starts_with("REVOKE ");
        changes_privileges.then(|| sql.to_owned())?
    };
    has_only_names(&statement).then_some(statement)
}

/// Runs the statement in a savepoint. Returns the reason if Postgres rejects it.
async fn try_statement(
    connection: &mut PgConnection,
    statement: String,
) -> sqlx::Result<Option<String>> {
    let mut savepoint = connection.begin().await?;
    let query = sqlx::query(AssertSqlSafe(statement)).persistent(false);
    match query.execute(&mut *savepoint).await {
        Ok(_) => savepoint.commit().await.map(|()| None),
        Err(sqlx::Error::Database(error)) => {
            savepoint.rollback().await?;
            let code = error.code().unwrap_or_default();
            let is_expected = MISSING_OBJECT_CODES.contains(&code.as_ref());
            Ok((!is_expected).then(|| one_line(error.message(), MAX_REASON_LENGTH)))
        }
        Err(other) => Err(other),
    }
}
