//! Writes a backup with `pg_dump`.

use super::BackupError;
use super::objects::{self, MIGRATIONS_TABLE, STAGING_PREFIX};
use super::pending_file::PendingFile;
use super::programs::{Programs, Purpose, finish, spawn};
use crate::store::Store;
use sqlx::{Connection, PgConnection};
use std::path::Path;

impl Store {
    /// Writes an archive of our schemas to `target`, and returns its size in bytes. The schema is
    /// not migrated, so that a backup can precede an upgrade. `state_dir` is given for the private
    /// Postgres.
    pub async fn back_up(
        &self,
        target: &Path,
        state_dir: Option<&Path>,
    ) -> Result<u64, BackupError> {
        let file = PendingFile::create(target)?;
        if self.inspect().await?.is_empty {
            return Err(BackupError::NothingToBackUp);
        }

        let mut connection = self.connect_checked().await?;
        let major = server_major(&mut connection).await?;
        let unreadable = unreadable_user_tables(&mut connection).await?;
        connection.close().await?;
        let programs = Programs::find(Purpose::Dump, major, state_dir).await?;

        let mut dump = programs.command("pg_dump");
        dump.args(["--format=custom", "--encoding=UTF8", "--no-password"])
            .args(["--no-publications", "--no-subscriptions"])
            // Without a file name, newer versions append, and so write the table of contents twice.
            .args(["--file=/dev/stdout", "--no-sync"])
            .args(objects::schemas().iter().map(|it| format!("--schema={it}")))
            .arg(format!("--exclude-table-data={STAGING_PREFIX}*"))
            .envs(self.connector.libpq_variables())
            .stdout(file.rewound().map_err(BackupError::CannotWrite)?);
        for table in unreadable {
            tracing::warn!(table, "left out of the backup, as the role may not read it");
            dump.arg(format!("--exclude-table={table}"));
        }
        let dumped = finish(spawn(&mut dump)?).await;
        dumped.map_err(BackupError::DumpFailed)?;

        let mut read_back = programs.command("pg_restore");
        read_back
            .arg("--file=/dev/null")
            .stdin(file.rewound().map_err(BackupError::CannotWrite)?);
        let read = finish(spawn(&mut read_back)?).await;
        read.map_err(BackupError::Damaged)?;

        let replaced = file.replace_target().await;
        replaced.map_err(BackupError::CannotWrite)
    }
}

pub async fn server_major(connection: &mut PgConnection) -> sqlx::Result<u32> {
    let sql = "SELECT current_setting('server_version_num')::int / 10000";
    let major: i32 = sqlx::query_scalar(sql).fetch_one(connection).await?;
    Ok(major.unsigned_abs())
}

/// Returns the tables and sequences that other roles keep in our schemas and that we may not read,
/// as patterns for `pg_dump`. Any one of them would make the whole backup fail.
async fn unreadable_user_tables(connection: &mut PgConnection) -> sqlx::Result<Vec<String>> {
    sqlx::query_scalar(
        "SELECT format('%I.%I', nspname, relname)
         FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
         WHERE nspname = ANY ($1) AND relkind IN ('r', 'p', 'S')
           AND relowner <> (SELECT relowner FROM pg_class WHERE oid = $2::text::regclass)
           AND format('%I.%I', nspname, relname) <> ALL ($3)
           AND (NOT has_table_privilege(c.oid, 'SELECT') OR row_security_active(c.oid))",
    )
    .bind(objects::schemas())
    .bind(MIGRATIONS_TABLE)
    .bind(objects::tables(objects::latest_version()))
    .fetch_all(connection)
    .await
}
