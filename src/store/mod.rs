//! Everything that talks to Postgres: the schema, locks, staging, commits and reports.

mod alerts;
mod backup;
mod checkpoints;
mod commit;
mod connection;
mod diff;
mod error;
mod export;
mod fencing;
mod integrity;
mod lifecycle;
mod locks;
mod mirrored;
mod parents;
pub mod private;
mod privileges;
mod pruning;
mod registration;
mod report_deliveries;
mod reports;
mod snapshot;

mod role_access;
mod runs;
mod schema;
mod sql_text;
mod staging;
mod transaction;

pub use alerts::AlertDraft;
pub use backup::Restored;
pub use checkpoints::CheckpointOrigin;
pub use commit::{Commit, RunState};
pub use connection::{Access, DatabaseAddress};
pub use diff::Diff;
pub use error::StoreError;
pub use export::{ColumnDescription, Relation, RowFilter};
pub use fencing::FencingToken;
pub use lifecycle::{SourceTables, StoredRows};
pub use locks::{LockGuard, RunRequest};
pub use parents::ChildEndpoint;
pub use registration::{Registrant, Registration};
pub use report_deliveries::{DeliveryKey, DeliverySettings};
pub use reports::{RecentChange, RecentRun};
pub use role_access::{RoleGrant, RoleReach, RoleView};
pub use runs::{JobHistory, RunEnd, RunOutcome, RunStart, RunWarnings};
pub use snapshot::{
    DOWNLOAD_TIMEOUT, Parameter, QueryRestriction, ReadPurpose, Snapshot, Visibility,
};
pub use staging::{Destination, Grouping};

use crate::config::{ConfigError, Secret};
use connection::{CONNECT_TIMEOUT, DatabaseConnector};
use secrecy::SecretString;
use sqlx::PgPool;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, Semaphore};

/// A handle on the database. Its clones share their connections.
///
/// It never has more than `max_connections`. One connection has the advisory locks, and the rest
/// form a pool. Long statements may take all but one of the pool, and the console at most half.
#[derive(Clone)]
pub struct Store {
    connector: Arc<DatabaseConnector>,
    pool: PgPool,
    /// A long statement needs a permit, which leaves one connection free for short queries.
    bulk_permits: Arc<Semaphore>,
    /// A queue for each set of locks that a transaction has had to wait for. The key is the SQL
    /// that takes the locks.
    lock_queues: Arc<parking_lot::Mutex<HashMap<String, Arc<Mutex<()>>>>>,
    /// Requests for runs are stored one at a time, so that requests which wait for a locked row
    /// cannot empty the pool.
    run_request_lock: Arc<Mutex<()>>,
    snapshots: Arc<snapshot::SnapshotPermits>,
    locks: Arc<locks::Locks>,
    /// This process as `host:pid`, for the column `holder` of `mirror.runs` and `mirror.sources`.
    process: Arc<str>,
}

impl Store {
    /// Makes no connection yet. Call [`Self::prepare`] to find out whether the database can be
    /// reached. If `address` came from a `url_file`, that file is read again when a connection fails.
    pub fn new(
        address: DatabaseAddress,
        url_file: Option<Secret>,
        access: Access,
        max_connections: u32,
    ) -> Result<Self, ConfigError> {
        let connector = DatabaseConnector::new(address, url_file, access)?;
        let host = nix::unistd::gethostname().unwrap_or_default();
        Ok(Self {
            pool: connector.pool(max_connections - 1),
            bulk_permits: Arc::new(Semaphore::new(max_connections as usize - 2)),
            lock_queues: Arc::default(),
            run_request_lock: Arc::default(),
            snapshots: Arc::new(snapshot::SnapshotPermits::for_pool(max_connections - 1)),
            locks: Arc::new(locks::Locks::new(connector.clone())),
            connector,
            process: format!("{}:{}", host.to_string_lossy(), std::process::id()).into(),
        })
    }

    /// Makes new connections use the URL of a reloaded config, unless it is that of another database.
    pub fn use_url(&self, url: &SecretString, url_file: Option<Secret>) {
        self.connector.use_url(url, url_file);
    }

    /// Returns whether no connection has worked yet, and the URL is in a file. Then a correction of
    /// that file may still make one work.
    pub fn awaits_corrected_url(&self) -> bool {
        self.connector.awaits_corrected_url()
    }

    pub async fn ping(&self) -> Result<(), StoreError> {
        sqlx::query("SELECT FROM mirror.sources LIMIT 0")
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// Closes the connections cleanly, but waits no more than half a second for the server.
    pub async fn close(&self) {
        let closed = async { tokio::join!(self.locks.close(), self.pool.close()) };
        tokio::time::timeout(Duration::from_millis(500), closed)
            .await
            .ok();
    }
}
