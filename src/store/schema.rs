//! Whether this server and this schema are ones we can work with, and the migrations.

use super::error::is_lock_conflict;
use super::{CONNECT_TIMEOUT, Store, StoreError, privileges};
use sqlx::migrate::{MigrateError, Migration, Migrator};
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, PgExecutor, Row, SqlSafeStr};
use std::sync::LazyLock;
use std::time::Duration;
use tokio::time::timeout;

const OLDEST_SERVER: i32 = 150_000;
/// Readers queue behind a migration that waits for a lock, so it gives way after this long.
const LOCK_TIMEOUT: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
const LOOK_EVERY: Duration = Duration::from_secs(5);

pub struct Inspection {
    /// The server's.
    pub version: String,
    /// Migrations not yet applied.
    pub pending: usize,
    pub is_empty: bool,
}

impl Store {
    /// Checks the server, then brings the schema up to date or insists that it is. Returns the
    /// number of migrations applied.
    pub async fn prepare(&self, migrate: bool) -> Result<usize, StoreError> {
        let mut pause = LOCK_TIMEOUT;
        loop {
            // A new connection each time, as a failed migration leaves its advisory lock on the old one.
            let mut connection = self.connect_checked().await?;
            let pending = require_ready(&mut connection, migrate).await?;
            let has_ended = pending == 0 || try_migrating(&mut connection).await?;
            connection.close().await?;
            if has_ended {
                return Ok(pending);
            }
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    /// Whether [`Self::prepare`] would succeed. Changes nothing.
    pub async fn check_ready(&self, migrate: bool) -> Result<(), StoreError> {
        let mut connection = self.connect_checked().await?;
        require_ready(&mut connection, migrate).await?;
        Ok(connection.close().await?)
    }

    /// For a command that only reads.
    pub async fn require_current_schema(&self) -> Result<(), StoreError> {
        if self.inspect().await?.pending > 0 {
            Err(StoreError::NeedsMigration)
        } else {
            Ok(())
        }
    }

    /// Resolves once another process has migrated the schema beyond this release.
    pub async fn outgrown(&self) -> StoreError {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            if let Ok(Err(error @ StoreError::NewerSchema { .. })) =
                timeout(LOOK_EVERY, require_known(&self.pool)).await
            {
                return error;
            }
        }
    }

    /// Drops everything. Only for the demo's own database, whose simulator is new each time.
    pub async fn recreate_schema(&self, schemas: &[&str]) -> Result<(), StoreError> {
        self.pool
            .execute(AssertSqlSafe(format!(
                "DROP SCHEMA IF EXISTS {}, mirror CASCADE",
                schemas.join(", ")
            )))
            .await?;
        self.prepare(true).await.map(drop)
    }

    /// Changes nothing.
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

    async fn connect_checked(&self) -> Result<PgConnection, StoreError> {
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

    /// A pooler that shares sessions gives itself away: while a second client holds a transaction
    /// open, either it has the first client's backend or the first client gets another.
    async fn require_own_session(
        &self,
        first: &mut PgConnection,
        first_pid: i32,
    ) -> Result<(), StoreError> {
        let mut second = self.pool.acquire().await?;
        let shared = async {
            let second_pid: i32 = second
                .fetch_one("BEGIN; SELECT pg_backend_pid()")
                .await?
                .try_get(0)?;
            let shared = second_pid == first_pid
                || first
                    .fetch_one("SELECT pg_backend_pid()")
                    .await?
                    .try_get::<i32, _>(0)?
                    != first_pid;
            second.execute("ROLLBACK").await?;
            Ok::<_, sqlx::Error>(shared)
        };
        match shared.await {
            Ok(false) => Ok(()),
            Err(error) if !error.to_string().contains("statement pooling") => Err(error.into()),
            _ => Err(StoreError::SharedSessions),
        }
    }
}

/// What a process writes to a schema that it does not know could undo that release's rules.
pub(super) async fn require_known(executor: impl PgExecutor<'_>) -> Result<(), StoreError> {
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

/// Returns how many migrations are pending.
async fn require_ready(connection: &mut PgConnection, migrate: bool) -> Result<usize, StoreError> {
    let pending = pending_migrations(connection).await?;
    match (pending.len(), migrate) {
        (0, _) => privileges::require_for_syncing(connection).await?,
        (_, false) => return Err(StoreError::NeedsMigration),
        _ => {
            let schemas: Vec<&str> = ["mirror"]
                .into_iter()
                .chain(pending.iter().flat_map(privileges::schemas_of))
                .collect();
            privileges::require_for_migrating(connection, &schemas).await?;
        }
    }
    Ok(pending.len())
}

/// False if it gave way to another session.
async fn try_migrating(connection: &mut PgConnection) -> Result<bool, StoreError> {
    // An index on years of history takes longer to build than a role's usual limit.
    let limits = format!(
        "SET lock_timeout = {}; SET statement_timeout = 0",
        LOCK_TIMEOUT.as_millis()
    );
    connection.execute(AssertSqlSafe(limits)).await?;
    let (mut migrator, existing) = (migrator(), privileges::existing_schemas(connection).await?);
    if !existing.contains("mirror") {
        migrator.create_schema("mirror");
    }
    // Their checksums stay those of the files.
    for migration in migrator.migrations.to_mut() {
        migration.sql = AssertSqlSafe(privileges::without_creating(
            migration.sql.as_str(),
            &existing,
        ))
        .into_sql_str();
    }
    // The migrator takes an advisory lock, so simultaneous first starts take turns.
    match migrator.run_direct(None, connection, false).await {
        Ok(()) => Ok(true),
        Err(MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _))
            if is_lock_conflict(&error) =>
        {
            tracing::warn!(
                "the migration is waiting for a lock and will try again; look in pg_stat_activity for a long \
                 transaction that has read pagemirror's tables"
            );
            Ok(false)
        }
        Err(MigrateError::Execute(error @ sqlx::Error::Io(_))) => Err(error.into()),
        Err(other) => Err(StoreError::Migration(other.to_string())),
    }
}

fn migrator() -> Migrator {
    let mut migrator = sqlx::migrate!();
    migrator.dangerous_set_table_name("mirror._sqlx_migrations");
    migrator
}

async fn pending_migrations(connection: &mut PgConnection) -> Result<Vec<Migration>, StoreError> {
    let exists: bool = sqlx::query_scalar(
        "SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = 'mirror' AND tablename = '_sqlx_migrations')",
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
    if let Some(&found) = applied
        .iter()
        .filter(|version| !known.contains(version))
        .max()
    {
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
