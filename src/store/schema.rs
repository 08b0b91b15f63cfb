//! Checks that pagemirror can work with the server and its schema, and runs the migrations.

use super::error::is_lock_conflict;
use super::{CONNECT_TIMEOUT, Store, StoreError, privileges};
use crate::backoff::Backoff;
use sqlx::migrate::{MigrateError, Migration, Migrator};
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, PgExecutor, Row, SqlSafeStr};
use std::sync::LazyLock;
use std::time::Duration;
use tokio::time::timeout;

/// Postgres 15, as `server_version_num` gives it.
const OLDEST_SERVER: i32 = 150_000;
/// Readers queue behind a migration that waits for a lock, so it gives way after this long.
const LOCK_TIMEOUT: Duration = Duration::from_millis(500);
/// The wait before a migration is tried again, when another session's lock was in its way.
const MIGRATION_BACKOFF: Backoff = Backoff {
    first: LOCK_TIMEOUT,
    longest: Duration::from_secs(8),
};
/// How often a daemon checks whether a newer release has migrated the schema.
const SCHEMA_CHECK_INTERVAL: Duration = Duration::from_secs(5);

/// The state of the server and of its schema.
pub struct Inspection {
    /// The version of Postgres.
    pub version: String,
    /// The number of migrations that have not been applied.
    pub pending: usize,
    /// No migration has been applied.
    pub is_empty: bool,
}

impl Store {
    /// Checks the server and the schema. If the schema is out of date, this migrates it when
    /// `migrate` is set, and fails otherwise. Returns the number of migrations that were applied.
    pub async fn prepare(&self, migrate: bool) -> Result<usize, StoreError> {
        let mut failures = 0;
        loop {
            // Each attempt has a new connection, because a failed migration leaves its advisory
            // lock on the old one.
            let mut connection = self.connect_checked().await?;
            let pending = require_ready(&mut connection, migrate).await?;
            let has_ended = pending == 0 || try_migrating(&mut connection).await?;
            connection.close().await?;
            if has_ended {
                return Ok(pending);
            }
            tokio::time::sleep(MIGRATION_BACKOFF.delay(failures)).await;
            failures += 1;
        }
    }

    /// Makes the checks of [`Self::prepare`], and changes nothing.
    pub async fn check_ready(&self, migrate: bool) -> Result<(), StoreError> {
        let mut connection = self.connect_checked().await?;
        require_ready(&mut connection, migrate).await?;
        Ok(connection.close().await?)
    }

    /// Fails if a migration is pending. It needs no privilege to write, so it suits a command that
    /// only reads.
    pub async fn require_current_schema(&self) -> Result<(), StoreError> {
        if self.inspect().await?.pending > 0 {
            Err(StoreError::NeedsMigration)
        } else {
            Ok(())
        }
    }

    /// Resolves once another process has migrated the schema beyond this release.
    pub async fn wait_for_newer_schema(&self) -> StoreError {
        loop {
            tokio::time::sleep(SCHEMA_CHECK_INTERVAL).await;
            if let Ok(Err(error @ StoreError::NewerSchema { .. })) =
                timeout(SCHEMA_CHECK_INTERVAL, require_known_schema(&self.pool)).await
            {
                return error;
            }
        }
    }

    /// Drops all data and migrates again. This is only for the demo's own database, whose simulator
    /// is new each time.
    pub async fn recreate_schema(&self, schemas: &[&str]) -> Result<(), StoreError> {
        self.pool
            .execute(AssertSqlSafe(format!(
                "DROP SCHEMA IF EXISTS {}, mirror CASCADE",
                schemas.join(", ")
            )))
            .await?;
        self.prepare(true).await.map(drop)
    }

    /// Reports the server's version and the pending migrations, and changes nothing.
    pub async fn inspect(&self) -> Result<Inspection, StoreError> {
        let mut connection = self.connect_checked().await?;
        let version = sqlx::query_scalar("SHOW server_version")
            .fetch_one(&mut connection)
            .await?;
        let pending = pending_migrations(&mut connection).await?.len();
        connection.close().await?;
        Ok(Inspection {
            version,
            pending,
            is_empty: pending == migrator().iter().len(),
        })
    }

    /// Opens a connection outside the pool, and checks the server's version, encoding and pooling.
    pub(super) async fn connect_checked(&self) -> Result<PgConnection, StoreError> {
        let checked = async {
            let mut connection = self.connector.connect().await?;
            let server = connection
                .fetch_one(
                    "SELECT pg_backend_pid(), current_setting('server_version_num')::int,
                            current_setting('server_version'), current_setting('server_encoding')",
                )
                .await?;
            if server.try_get::<i32, _>(1)? < OLDEST_SERVER {
                return Err(StoreError::TooOld(server.try_get(2)?));
            }
            if server.try_get::<&str, _>(3)? != "UTF8" {
                return Err(StoreError::Encoding(server.try_get(3)?));
            }
            self.require_own_session(&mut connection, server.try_get(0)?)
                .await?;
            Ok(connection)
        };
        timeout(CONNECT_TIMEOUT, checked).await?
    }

    /// Fails if a pooler shares sessions between clients. While a second client has a transaction
    /// open, such a pooler either gives it the first client's backend or moves the first client.
    async fn require_own_session(
        &self,
        first: &mut PgConnection,
        first_pid: i32,
    ) -> Result<(), StoreError> {
        let mut second = self.pool.acquire().await?;
        let is_shared = async {
            let row = second.fetch_one("BEGIN; SELECT pg_backend_pid()").await?;
            let second_pid: i32 = row.try_get(0)?;
            let is_shared = if second_pid == first_pid {
                true
            } else {
                let row = first.fetch_one("SELECT pg_backend_pid()").await?;
                row.try_get::<i32, _>(0)? != first_pid
            };
            second.execute("ROLLBACK").await?;
            Ok::<_, sqlx::Error>(is_shared)
        };
        match is_shared.await {
            Ok(false) => Ok(()),
            Ok(true) => Err(StoreError::SharedSessions),
            // PgBouncer in statement mode rejects `BEGIN`.
            Err(error) if error.to_string().contains("statement pooling") => {
                Err(StoreError::SharedSessions)
            }
            Err(error) => Err(error.into()),
        }
    }
}

/// Fails if a newer release has migrated the schema. This release's writes could break the rules of
/// that schema.
pub(super) async fn require_known_schema(executor: impl PgExecutor<'_>) -> Result<(), StoreError> {
    static KNOWN: LazyLock<i64> =
        LazyLock::new(|| migrator().iter().map(|it| it.version).max().unwrap_or(0));
    let found = sqlx::query_scalar("SELECT max(version) FROM mirror._sqlx_migrations")
        .fetch_one(executor)
        .await?;
    if found > *KNOWN {
        Err(StoreError::NewerSchema {
            found,
            known: *KNOWN,
        })
    } else {
        Ok(())
    }
}

/// Checks that the role can sync, or that it can and may run the pending migrations. Returns how
/// many migrations are pending.
async fn require_ready(connection: &mut PgConnection, migrate: bool) -> Result<usize, StoreError> {
    let pending = pending_migrations(connection).await?;
    if pending.is_empty() {
        privileges::require_for_syncing(connection).await?;
    } else if migrate {
        let mut schemas = vec!["mirror"];
        schemas.extend(pending.iter().flat_map(privileges::schemas_of));
        privileges::require_for_migrating(connection, &schemas).await?;
    } else {
        return Err(StoreError::NeedsMigration);
    }
    Ok(pending.len())
}

/// Runs the pending migrations. Returns false if another session's lock was in the way.
async fn try_migrating(connection: &mut PgConnection) -> Result<bool, StoreError> {
    // An index on years of history takes longer to build than a role's usual limit.
    let limits = format!(
        "SET lock_timeout = {}; SET statement_timeout = 0",
        LOCK_TIMEOUT.as_millis()
    );
    connection.execute(AssertSqlSafe(limits)).await?;

    let migrator = migrator_for(connection).await?;
    // The migrator takes an advisory lock, so processes that start together migrate one at a time.
    match migrator.run_direct(None, connection, false).await {
        Ok(()) => Ok(true),
        Err(MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _))
            if is_lock_conflict(&error) =>
        {
            tracing::warn!(
                "the migration is waiting for a lock and will try again; look in \
                 pg_stat_activity for a long transaction that has read pagemirror's tables"
            );
            Ok(false)
        }
        Err(MigrateError::Execute(error @ sqlx::Error::Io(_))) => Err(error.into()),
        Err(other) => Err(StoreError::Migration(other.to_string())),
    }
}

/// Returns a migrator that does not try to create the schemas that the database has.
pub(super) async fn migrator_for(connection: &mut PgConnection) -> Result<Migrator, StoreError> {
    let mut migrator = migrator();
    let existing = privileges::existing_schemas(connection).await?;
    if !existing.contains("mirror") {
        migrator.create_schema("mirror");
    }
    // Only the SQL is edited. Each migration keeps the checksum of its file.
    for migration in migrator.migrations.to_mut() {
        migration.sql = AssertSqlSafe(privileges::without_creating(
            migration.sql.as_str(),
            &existing,
        ))
        .into_sql_str();
    }
    Ok(migrator)
}

pub(super) fn migrator() -> Migrator {
    let mut migrator = sqlx::migrate!();
    migrator.dangerous_set_table_name("mirror._sqlx_migrations");
    migrator
}

/// Returns the migrations that have not been applied. It fails if the database has had a migration
/// that this release does not know.
pub(super) async fn pending_migrations(
    connection: &mut PgConnection,
) -> Result<Vec<Migration>, StoreError> {
    let exists: bool = sqlx::query_scalar(
        "SELECT EXISTS (SELECT FROM pg_tables
                        WHERE schemaname = 'mirror' AND tablename = '_sqlx_migrations')",
    )
    .fetch_one(&mut *connection)
    .await?;
    let applied: Vec<i64> = if exists {
        sqlx::query_scalar("SELECT version FROM mirror._sqlx_migrations")
            .fetch_all(connection)
            .await?
    } else {
        Vec::new()
    };
    let known: Vec<i64> = migrator()
        .iter()
        .map(|migration| migration.version)
        .collect();

    let unknown = applied.iter().filter(|version| !known.contains(version));
    if let Some(&found) = unknown.max() {
        return Err(StoreError::NewerSchema {
            found,
            known: known.last().copied().unwrap_or(0),
        });
    }
    Ok(migrator()
        .iter()
        .filter(|migration| !applied.contains(&migration.version))
        .cloned()
        .collect())
}
