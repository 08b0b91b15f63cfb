//! Why the database could not do something, and what the operator can do about it.

use crate::text::one_line;

/// The SQLSTATE prefixes of a broken connection, a read-only transaction, a lack of resources, and
/// a shutdown or cancellation.
const TRANSIENT_CODES: [&str; 4] = ["08", "25006", "53", "57"];
/// The SQLSTATE prefixes of an invalid value, a broken constraint and an exceeded size limit.
const BAD_DATA_CODES: [&str; 3] = ["22", "23", "54"];
const SERIALIZATION_FAILURE: &str = "40001";

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("database error: {}. {}.", describe(.0), next_step(.0))]
    Sql(sqlx::Error),
    #[error(
        "the database did not answer in time. Check that Postgres is running and can be reached, \
         and that any connection pooler has a free session."
    )]
    TimedOut,
    #[error(
        "other pages and downloads are using the console's share of the database connections. \
         Try again in a moment."
    )]
    Busy,
    #[error("the database query took too long. Try again, or choose one source.")]
    TooSlow,
    #[error(
        "another process has taken over this source, so this run's work was dropped. \
         No action is needed."
    )]
    Superseded,
    #[error(
        "only {found} of this run's {staged} pages are still in staging, so nothing was changed. \
         This can happen after a crash of Postgres. The next run reads them again."
    )]
    StagingLost { found: i64, staged: i32 },
    #[error(
        "the table did not take every change, so nothing was changed. Look for a trigger, a \
         policy or another session that writes to its rows."
    )]
    ConcurrentWrite,
    #[error("location (uId) {location} is already mirrored by source `{other}`")]
    SharedLocation { location: String, other: String },
    #[error(
        "a running daemon has the source `{0}`, so nothing was changed. Stop that daemon, or take \
         the source out of its config and reload it."
    )]
    HasDaemon(String),
    #[error("the database no longer has the source `{0}`, so nothing was changed.")]
    NoSuchSource(String),
    #[error(
        "rows or history are already stored under the name `{0}`, so nothing was changed. Choose \
         another name, or delete them with `pagemirror purge {0}`."
    )]
    NameInUse(String),
    #[error("Postgres {0} is too old. pagemirror needs 15 or later.")]
    TooOld(String),
    #[error(
        "the database's encoding is {0}, which cannot store every character. Create it with \
         ENCODING 'UTF8'."
    )]
    Encoding(String),
    #[error(
        "the database URL leads to a pooler in transaction or statement mode, such as PgBouncer. \
         The locks that keep replicas apart do not work in those modes. Use pool_mode = session, \
         or connect to Postgres directly."
    )]
    SharedSessions,
    #[error(
        "the database has schema version {found}, which is newer than this pagemirror knows \
         ({known}). Upgrade pagemirror; nothing was changed."
    )]
    NewerSchema { found: i64, known: i64 },
    #[error("the database's schema is missing or out of date. Run `pagemirror migrate`.")]
    NeedsMigration,
    #[error(
        "the migration failed: {0}. It was rolled back. The role has to own pagemirror's tables."
    )]
    Migration(String),
    #[error(
        "the role may not migrate the schema, so nothing was changed. Give it the CREATE \
         privilege on the database, or have the database's owner run: {0}"
    )]
    MayNotMigrate(String),
    #[error("the role may not write to pagemirror's tables. Connect as the role that owns them.")]
    MayNotWrite,
    #[error(
        "the database is read-only, so it may be a standby. Point the database URL at the \
         primary, or list both hosts."
    )]
    ReadOnly,
    #[error(
        "no host is a standby, but target_session_attrs requires one. Remove that setting from \
         the database URL."
    )]
    NotStandby,
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        Self::Sql(error)
    }
}

impl From<tokio::time::error::Elapsed> for StoreError {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::TimedOut
    }
}

impl StoreError {
    /// Returns whether the error may go away by itself, such as when the server is down, starting
    /// or out of connections.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Sql(sqlx::Error::Io(error)) => error.kind() != std::io::ErrorKind::InvalidData,
            Self::Sql(sqlx::Error::PoolTimedOut) | Self::TimedOut | Self::ReadOnly => true,
            Self::Sql(error) => has_code_in(error, &TRANSIENT_CODES),
            _ => false,
        }
    }

    /// Returns whether another session was in the way, so that the transaction may succeed if it is
    /// tried again.
    pub(super) fn is_conflict(&self) -> bool {
        match self {
            Self::Sql(error) => is_lock_conflict(error) || code(error) == SERIALIZATION_FAILURE,
            other => matches!(other, Self::ConcurrentWrite),
        }
    }

    /// Returns whether the same staged pages would fail again, so that they must not be resumed.
    pub fn is_caused_by_staging(&self) -> bool {
        self.rejection().is_some() || matches!(self, Self::StagingLost { .. })
    }

    /// Returns Postgres's reason if it cannot store one of the staged rows. A value may be out of
    /// range, break a constraint or be too long for an index.
    pub fn rejection(&self) -> Option<String> {
        let Self::Sql(error) = self else { return None };
        if !has_code_in(error, &BAD_DATA_CODES) {
            return None;
        }
        Some(format!(
            "Postgres cannot store a record: {}. {}.",
            describe(error),
            next_step(error)
        ))
    }
}

pub(super) fn is_unique_violation(error: &sqlx::Error) -> bool {
    code(error) == "23505"
}

/// Returns whether the statement was cancelled, such as by `statement_timeout`.
pub(super) fn is_cancelled(error: &sqlx::Error) -> bool {
    code(error) == "57014"
}

/// Returns whether the wait for a lock timed out or ended in a deadlock.
pub(super) fn is_lock_conflict(error: &sqlx::Error) -> bool {
    ["55P03", "40P01"].contains(&code(error).as_str())
}

fn has_code_in(error: &sqlx::Error, prefixes: &[&str]) -> bool {
    let code = code(error);
    prefixes.iter().any(|prefix| code.starts_with(prefix))
}

/// Returns the error's SQLSTATE, or an empty string if the error did not come from the server.
fn code(error: &sqlx::Error) -> String {
    error
        .as_database_error()
        .and_then(|error| error.code())
        .unwrap_or_default()
        .into_owned()
}

fn describe(error: &sqlx::Error) -> String {
    let message = match error.as_database_error() {
        Some(error) => error.message().to_owned(),
        None => error.to_string(),
    };
    one_line(&message, 300)
}

/// Returns advice for the operator, as a sentence without its full stop.
fn next_step(error: &sqlx::Error) -> &'static str {
    match code(error).as_str() {
        "28000" | "28P01" => "Check the user and password in the database URL",
        "3D000" => "Create the database, or correct its name in the URL",
        "42501" => "The role needs to own pagemirror's schemas, with CREATE on the database",
        "42P01" | "42703" => {
            "If a table or column of pagemirror's was renamed or moved, put it back"
        }
        "55P03" | "40P01" => {
            "Look in pg_stat_activity for the session that holds a lock on pagemirror's tables"
        }
        "25006" => "Point the database URL at the primary",
        "53100" => "Free some disk space on the database server",
        "54000" => "If a record's key is over about 2,700 bytes, choose a shorter `key`",
        "F0000" => "Check the TLS and authentication settings in the database URL",
        "" if matches!(error, sqlx::Error::PoolTimedOut) => {
            "Check that the database URL leads to a running primary, and that any connection \
             pooler has a free session"
        }
        "" | "08001" => {
            "Check that Postgres is running, and the host, port and sslmode in the database URL"
        }
        _ => "See the Postgres log for more",
    }
}
