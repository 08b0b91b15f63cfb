//! The steps of a restore, which all happen in one transaction.

use super::archive::{Archive, Entry, Kind};
use super::dump::server_major;
use super::objects::{self, PRUNING_TABLE, latest_version};
use super::programs::{Programs, Purpose};
use super::{BackupError, grants, load, scratch};
use crate::store::locks::Lock;
use crate::store::schema::{migrator, migrator_for, pending_migrations};
use crate::store::{Store, StoreError, privileges};
use sqlx::migrate::Migrate;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use std::collections::BTreeSet;
use std::path::Path;

/// Years of history take longer to load than a role's usual limits allow. A wait for a lock keeps a
/// limit, so that a restore does not hang without a word.
const SET_LIMITS: &str = "
    SELECT set_config(name, '0', false) FROM pg_settings
    WHERE name IN ('statement_timeout', 'transaction_timeout', 'idle_session_timeout',
                   'idle_in_transaction_session_timeout');
    SET lock_timeout = '30s';
    SET default_transaction_isolation = 'read committed'";

/// What a restore did.
pub struct Restored {
    pub rows: u64,
    /// The number of migrations that the backup lacked.
    pub migrations: usize,
    /// The major version of the Postgres that now has the data.
    pub server_major: u32,
    /// Postgres's reasons for the grants that it rejected.
    pub rejected_grants: BTreeSet<String>,
    /// A user's own tables and views, which are in the archive and not in the database.
    pub left_out: Vec<String>,
}

impl Store {
    /// Loads the archive at `path` and migrates it. Our tables must be absent or empty. `state_dir`
    /// is given for the private Postgres.
    pub async fn restore(
        &self,
        path: &Path,
        state_dir: Option<&Path>,
    ) -> Result<Restored, BackupError> {
        let mut connection = self.connect_checked().await?;
        connection.execute(SET_LIMITS).await?;
        let server_major = server_major(&mut connection).await?;
        let programs = Programs::find(Purpose::Read, server_major, state_dir).await?;
        let archive = Archive::open(path, programs).await?;
        let backup_version = archive.schema_version().await?;

        // The migrator's lock lasts until the connection closes. It keeps out another restore, and
        // any process that starts now and would create our tables.
        connection.lock().await.map_err(migration_failed)?;
        let mut transaction = connection.begin().await?;
        require_no_daemon(&mut transaction).await?;
        let target_version = schema_version(&mut transaction).await?;
        lock_and_require_empty(&mut transaction, target_version).await?;
        require_privileges(&mut transaction).await?;

        let needs_scratch = target_version > backup_version;
        if needs_scratch {
            migrate_to(&mut transaction, latest_version()).await?;
            scratch::set_schemas_aside(&mut transaction).await?;
        }
        migrate_to(&mut transaction, backup_version).await?;
        let rows = load::load(&mut transaction, &archive, backup_version).await?;
        // The grants come before the later migrations, which extend them to new tables.
        let rejected_grants = grants::apply(&mut transaction, &archive).await?;
        // A migration's queries need statistics, as do the first syncs.
        analyze(&mut transaction, backup_version).await?;
        migrate_to(&mut transaction, latest_version()).await?;
        if needs_scratch {
            scratch::move_into_kept_schemas(&mut transaction).await?;
            grants::apply(&mut transaction, &archive).await?;
            analyze(&mut transaction, latest_version()).await?;
        }

        let left_out = relations_left_out(&mut transaction, &archive).await?;
        transaction.commit().await?;
        // The restore has been committed, so a failure to close must not be reported as its own.
        connection.close().await.ok();
        let migrations = migrator()
            .iter()
            .filter(|migration| migration.version > backup_version)
            .count();
        Ok(Restored {
            rows,
            migrations,
            server_major,
            rejected_grants,
            left_out,
        })
    }
}

/// Takes the lock that all daemons share, so none is running and none joins before the commit.
async fn require_no_daemon(connection: &mut PgConnection) -> Result<(), BackupError> {
    let is_alone: bool = sqlx::query_scalar("SELECT pg_try_advisory_xact_lock($1)")
        .bind(Lock::Replica.key())
        .fetch_one(connection)
        .await?;
    is_alone.then_some(()).ok_or(BackupError::DaemonRunning)
}

/// Returns the database's schema version, which is 0 if it has never been migrated.
async fn schema_version(connection: &mut PgConnection) -> Result<i64, StoreError> {
    let pending = pending_migrations(connection).await?;
    Ok(pending
        .first()
        .map_or_else(latest_version, |next| next.version - 1))
}

/// Fails if one of our tables has rows. Other sessions can still read the tables, but not write.
async fn lock_and_require_empty(
    connection: &mut PgConnection,
    version: i64,
) -> Result<(), BackupError> {
    for table in objects::tables(version) {
        let lock = format!("LOCK {table} IN EXCLUSIVE MODE");
        connection.execute(AssertSqlSafe(lock)).await?;

        let sql = format!("SELECT EXISTS (SELECT FROM {table})");
        let has_rows: bool = sqlx::query_scalar(AssertSqlSafe(sql))
            .fetch_one(&mut *connection)
            .await?;
        if has_rows && table != PRUNING_TABLE {
            return Err(BackupError::NotEmpty(table));
        }
    }
    Ok(())
}

async fn require_privileges(connection: &mut PgConnection) -> Result<(), StoreError> {
    let schemas = objects::schemas();
    let names: Vec<&str> = schemas.iter().map(String::as_str).collect();
    privileges::require_for_migrating(connection, &names).await
}

/// Applies the migrations up to `version`. Inside a transaction, each is only a savepoint.
async fn migrate_to(connection: &mut PgConnection, version: i64) -> Result<(), StoreError> {
    let migrator = migrator_for(connection).await?;
    let migrated = migrator.run_direct(Some(version), connection, false).await;
    migrated.map_err(migration_failed)
}

fn migration_failed(error: sqlx::migrate::MigrateError) -> StoreError {
    match error {
        sqlx::migrate::MigrateError::Execute(error) => error.into(),
        other => StoreError::Migration(other.to_string()),
    }
}

async fn analyze(connection: &mut PgConnection, version: i64) -> sqlx::Result<()> {
    let sql = format!("ANALYZE {}", objects::tables(version).join(", "));
    connection.execute(AssertSqlSafe(sql)).await.map(drop)
}

/// Returns the tables and views that the archive has and the database does not.
async fn relations_left_out(
    connection: &mut PgConnection,
    archive: &Archive,
) -> sqlx::Result<Vec<String>> {
    let existing: Vec<String> = sqlx::query_scalar(
        "SELECT nspname || '.' || relname
         FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
         WHERE relkind IN ('r', 'p', 'v', 'm')",
    )
    .fetch_all(connection)
    .await?;

    // If the supposed owner has a space, the entry may be for a longer name that starts alike.
    let is_owner = |owner: &str| !owner.contains(' ') || Some(owner) == archive.owner();
    let exists = |entry: &Entry| {
        let mut owners = existing.iter().filter_map(|name| entry.owner_of(name));
        owners.any(is_owner)
    };
    Ok(archive
        .entries
        .iter()
        .filter(|entry| entry.kind == Kind::Relation)
        .filter(|entry| !exists(entry))
        .filter_map(|entry| entry.label.rsplit_once(' '))
        .map(|(name, _owner)| name.replacen(' ', ".", 1))
        .collect())
}
