//! Why the database could not do something, and what the operator can do about it.

use crate::text::one_line;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("database error: {}. {}.", describe(.0), next_step(.0))]
    Sql(sqlx::Error),
    #[error(
        "the database did not answer in time. Check that Postgres is running and can be reached, and that any pooler has a session to spare."
    )]
    TimedOut,
    #[error(
        "other pages and downloads are using the console's share of the database connections. Try again in a moment."
    )]
    Busy,
    #[error("the database took too long over this. Try again, or choose one source.")]
    TooSlow,
    #[error(
        "another process has taken over this source, so this run's work was dropped. No action is needed."
    )]
    Superseded,
    #[error(
        "staging has {found} of this run's {staged} pages, as after a crash of Postgres, so nothing was changed. \
         The next run reads them again."
    )]
    StagingLost { found: i64, staged: i32 },
    #[error(
        "the table did not take every change, so nothing was changed. Look for a trigger, a policy or another \
         session that writes to its rows."
    )]
    Contested,
    #[error("location (uId) {location} is already mirrored by source `{other}`")]
    SharedLocation { location: String, other: String },
    #[error("Postgres {0} is too old. pagemirror needs 15 or later.")]
    TooOld(String),
    #[error(
        "the database's encoding is {0}, which cannot hold every name. Create it with ENCODING 'UTF8'."
    )]
    Encoding(String),
    #[error(
        "the database URL leads to a pooler in transaction or statement mode, such as PgBouncer, where the locks \
         that keep replicas apart do not hold. Use pool_mode = session, or connect to Postgres directly."
    )]
    SharedSessions,
    #[error(
        "the database has schema version {found}, which is newer than this pagemirror knows ({known}). \
         Upgrade pagemirror; nothing was changed."
    )]
    NewerSchema { found: i64, known: i64 },
    #[error("the database's schema is missing or out of date. Run `pagemirror migrate`.")]
    NeedsMigration,
    #[error(
        "the migration failed: {0}. Nothing of it was kept. The role has to own pagemirror's tables."
    )]
    Migration(String),
    #[error(
        "the role may not migrate the schema, so nothing was changed. Give it the CREATE privilege on the database, or have the database's owner run: {0}"
    )]
    MayNotMigrate(String),
    #[error("the role may not write to pagemirror's tables. Connect as the role that owns them.")]
    MayNotWrite,
    #[error(
        "the database is read-only, as a standby is. Point the database URL at the primary, or list both hosts."
    )]
    ReadOnly,
    #[error(
        "no host is a standby, as target_session_attrs demands. Remove that from the database URL."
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
    /// Whether waiting may be enough: the server is down, starting, or out of connections.
    pub fn is_passing(&self) -> bool {
        match self {
            Self::Sql(sqlx::Error::Io(error)) => error.kind() != std::io::ErrorKind::InvalidData,
            Self::Sql(sqlx::Error::PoolTimedOut) | Self::TimedOut | Self::ReadOnly => true,
            Self::Sql(error) => ["08", "25006", "53", "57"]
                .iter()
                .any(|class| code(error).starts_with(class)),
            _ => false,
        }
    }

    /// Whether another session was in the way of a transaction, which may succeed if it is tried again.
    pub(super) fn is_conflict(&self) -> bool {
        match self {
            Self::Sql(error) => is_lock_conflict(error) || code(error) == "40001",
            other => matches!(other, Self::Contested),
        }
    }

    /// Whether the same staged pages would only fail again.
    pub fn blames_staging(&self) -> bool {
        match self {
            Self::Sql(error) => ["22", "23"]
                .iter()
                .any(|class| code(error).starts_with(class)),
            other => matches!(other, Self::StagingLost { .. }),
        }
    }
}

pub(super) fn is_unique_violation(error: &sqlx::Error) -> bool {
    code(error) == "23505"
}

/// As by a `statement_timeout`.
pub(super) fn is_cancelled(error: &sqlx::Error) -> bool {
    code(error) == "57014"
}

/// A lock timed out, or was in a deadlock.
pub(super) fn is_lock_conflict(error: &sqlx::Error) -> bool {
    ["55P03", "40P01"].contains(&code(error).as_str())
}

fn code(error: &sqlx::Error) -> String {
    error
        .as_database_error()
        .and_then(|error| error.code())
        .unwrap_or_default()
        .into_owned()
}

fn describe(error: &sqlx::Error) -> String {
    one_line(
        &error
            .as_database_error()
            .map_or_else(|| error.to_string(), |error| error.message().to_owned()),
        300,
    )
}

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
        "F0000" => "See what the database URL says of TLS and authentication",
        "" if matches!(error, sqlx::Error::PoolTimedOut) => {
            "Check that the database URL leads to a running primary, and that any pooler has a session to spare"
        }
        "" | "08001" => {
            "Check that Postgres is running, and the host, port and sslmode in the database URL"
        }
        _ => "See the Postgres log for more",
    }
}
