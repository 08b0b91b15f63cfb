//! All SQL: the schema, locks, staging, commits and reports.

mod alerts;
mod connection;
mod error;
mod export;
mod fencing;
mod integrity;
mod locks;
mod maintenance;
mod parents;
pub mod private;
mod privileges;
mod reader;
mod registration;
mod reports;
mod runs;
mod schema;
mod staging;
mod transaction;

pub use alerts::Draft;
pub use connection::{Access, DatabaseAddress};
pub use error::StoreError;
pub use export::{Filter, Relation};
pub use fencing::FencingToken;
pub use locks::{LockGuard, RunRequest};
pub use parents::{Asked, DueParent, Family, ParentOutcome, Which};
pub use reader::{DOWNLOAD_WITHIN, Parameter, Purpose, Reader};
pub use registration::{Registrant, Registration};
pub use reports::{ChangeLine, Freshness, RunLine, State};
pub use runs::{Changes, JobHistory, Outcome, RunEnd, RunStart};
pub use staging::{Commit, Destination, Ending, Examples, Scope, Staging};

use crate::config::ConfigError;
use connection::{CONNECT_TIMEOUT, Connector};
use sqlx::PgPool;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, Semaphore};

/// Never holds more than `max_connections`: one for the locks, and the rest in a pool of which
/// long statements may take all but one, and the console at most half.
#[derive(Clone)]
pub struct Store {
    connector: Arc<Connector>,
    pool: PgPool,
    bulk_permits: Arc<Semaphore>,
    /// For each lock that has been in the way, the transactions that wait for it.
    lock_queues: Arc<parking_lot::Mutex<HashMap<String, Arc<Mutex<()>>>>>,
    /// Requests for runs go one at a time, so that those which wait for a row cannot empty the pool.
    request_turn: Arc<Mutex<()>>,
    readers: Arc<reader::Share>,
    locks: Arc<locks::Locks>,
    /// This process, as `mirror.runs` names it.
    holder: Arc<str>,
}

impl Store {
    /// Connects only when first used; [`Self::prepare`] is the place to find out that it cannot.
    pub fn new(
        address: DatabaseAddress,
        access: Access,
        max_connections: u32,
    ) -> Result<Self, ConfigError> {
        let connector = Connector::new(address, access)?;
        let host = nix::unistd::gethostname().unwrap_or_default();
        Ok(Self {
            pool: connector.pool(max_connections - 1),
            bulk_permits: Arc::new(Semaphore::new(max_connections as usize - 2)),
            lock_queues: Arc::default(),
            request_turn: Arc::default(),
            readers: Arc::new(reader::Share::of(max_connections - 1)),
            locks: Arc::new(locks::Locks::new(connector.clone())),
            connector,
            holder: format!("{}:{}", host.to_string_lossy(), std::process::id()).into(),
        })
    }

    /// New connections use its password and certificates. False if it is another database's.
    pub fn renew_credentials(&self, address: DatabaseAddress) -> bool {
        self.connector.renew(address)
    }

    pub async fn ping(&self) -> Result<(), StoreError> {
        sqlx::query("SELECT FROM mirror.sources LIMIT 0")
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// Says goodbye to the server, if that is quick.
    pub async fn close(&self) {
        let closed = async { tokio::join!(self.locks.close(), self.pool.close()) };
        tokio::time::timeout(Duration::from_millis(500), closed)
            .await
            .ok();
    }
}
