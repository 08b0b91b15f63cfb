//! All SQL: the schema, locks, staging, commits and reports.

mod error;
mod export;
mod fencing;
mod locks;
mod maintenance;
pub mod private;
mod reports;
mod runs;
mod schema;
mod staging;
mod transaction;

pub use error::StoreError;
pub use export::Relation;
pub use fencing::{FencingToken, Registration};
pub use locks::{LockGuard, RunRequest};
pub use reports::{ChangeLine, Freshness, RunLine, State, Usage};
pub use runs::{JobHistory, Outcome, RunEnd, RunStart};
pub use staging::{Changes, Commit, Destination, Examples, Scope, Staging};

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, PgPool};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Semaphore;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);

/// Never holds more than `max_connections`: one for the locks, and the rest in a pool of which
/// long statements may take all but one.
#[derive(Clone)]
pub struct Store {
    options: Arc<PgConnectOptions>,
    pool: PgPool,
    bulk_permits: Arc<Semaphore>,
    locks: Arc<locks::Locks>,
    /// This process, as `mirror.runs` names it.
    holder: Arc<str>,
}

impl Store {
    /// Connects only when first used; [`Self::prepare`] is the place to find out that it cannot.
    pub fn new(options: PgConnectOptions, max_connections: u32) -> Self {
        let name = options.get_application_name().unwrap_or("pagemirror").to_owned();
        // PgBouncer refuses a connection that asks for extra_float_digits.
        let options = options.application_name(&name).extra_float_digits(None).disable_statement_logging();
        let pool = PgPoolOptions::new()
            .max_connections(max_connections - 1)
            .acquire_timeout(CONNECT_TIMEOUT)
            .idle_timeout(Duration::from_secs(60))
            .connect_lazy_with(options.clone());
        let host = nix::unistd::gethostname().unwrap_or_default();
        Self {
            pool,
            bulk_permits: Arc::new(Semaphore::new(max_connections as usize - 2)),
            locks: Arc::new(locks::Locks::new(options.clone())),
            options: Arc::new(options),
            holder: format!("{}:{}", host.to_string_lossy(), std::process::id()).into(),
        }
    }

    pub async fn ping(&self) -> Result<(), StoreError> {
        sqlx::query("SELECT FROM mirror.sources LIMIT 0").execute(&self.pool).await?;
        Ok(())
    }

    /// Says goodbye to the server, if that is quick.
    pub async fn close(&self) {
        let closed = async { tokio::join!(self.locks.close(), self.pool.close()) };
        tokio::time::timeout(Duration::from_millis(500), closed).await.ok();
    }
}
