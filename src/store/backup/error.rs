//! Why a backup or a restore failed, and what the operator can do about it.

use crate::store::StoreError;
use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(
        "pg_dump and pg_restore of Postgres {needed} or later were not found. Install them \
         (on Debian, postgresql-client-{needed}), or put their folder on the PATH."
    )]
    NoPrograms { needed: u32 },
    #[error("cannot run {}: {reason}. Check the installation of Postgres.", program.display())]
    CannotRun {
        program: PathBuf,
        reason: std::io::Error,
    },
    #[error(
        "the database has no pagemirror tables, so there is nothing to back up. Check that the \
         config names the right database."
    )]
    NothingToBackUp,
    #[error("cannot write the file: {0}. Check that its folder exists, is writable and has space.")]
    CannotWrite(std::io::Error),
    #[error("it exists and is not an ordinary file. Name a file, and not a folder or a link.")]
    NotAFile,
    #[error("pg_dump failed: {0}. Any earlier file is unchanged. Remove the cause and try again.")]
    DumpFailed(String),
    #[error("cannot read the file: {0}. Check its name and its permissions.")]
    CannotRead(std::io::Error),
    #[error(
        "the file is not a pg_dump archive ({0}). Name a file that `pagemirror backup` or \
         `pg_dump --format=custom` wrote."
    )]
    NotAnArchive(String),
    #[error(
        "the archive was written by a newer pg_dump than any that is installed ({0}). Install \
         the client programs of that version of Postgres, or of a later one."
    )]
    NewerArchive(String),
    #[error("the archive is cut short or damaged ({0}). Use another copy, or make a new backup.")]
    Damaged(String),
    #[error(
        "the archive has no pagemirror data that can be loaded. Name a file that \
         `pagemirror backup` wrote."
    )]
    NotOurs,
    #[error(
        "the backup has schema version {found}, which is newer than this pagemirror knows \
         ({known}). Upgrade pagemirror; nothing was changed."
    )]
    NewerBackup { found: i64, known: i64 },
    #[error("a daemon is using this database, so nothing was changed. Stop every daemon first.")]
    DaemonRunning,
    #[error(
        "the table {0} already has rows, so nothing was changed. Restore into a new database. \
         For the private Postgres, first move the folder `postgres` out of state_dir."
    )]
    NotEmpty(String),
    #[error(
        "the backup is older than the database's empty tables, and converting it needs the CREATE \
         privilege on the database. Nothing was changed. Grant that privilege, or restore into a \
         database that has not been migrated."
    )]
    MayNotConvert,
}

impl From<sqlx::Error> for BackupError {
    fn from(error: sqlx::Error) -> Self {
        Self::Store(error.into())
    }
}
