//! Turns a connection string into Postgres sessions.
//!
//! A session is handed out only if it answers and is of the right kind: writable, unless the caller
//! only reads.

mod address;
mod conninfo;
mod dial;
mod files;
mod keywords;
mod libpq;
mod login;
mod message;
mod pem;
mod relay;
mod renewal;
mod syntax;
mod tls;

pub use address::DatabaseAddress;

use super::StoreError;
use crate::config::{ConfigError, Secret};
use parking_lot::{Mutex, RwLock};
use relay::Relay;
use renewal::UrlFile;
use secrecy::ExposeSecret;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, Executor, PgConnection, PgPool, Row};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};
use tokio::time::timeout;

/// How long a caller waits for a connection from a pool.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// A connection that has been idle for less than this is not tested before it is handed out,
/// because sqlx tested it when it went back to the pool. Testing every connection again makes a
/// sync that finds no change about a sixth slower.
const TEST_AFTER_IDLE_FOR: Duration = Duration::from_millis(50);
/// An idle connection is dropped if it takes longer than this to answer a trivial query.
const IDLE_TEST_TIMEOUT: Duration = Duration::from_secs(3);
/// A new connection whose first query takes longer than this is probably queued in a pooler.
const QUEUED_AFTER: Duration = Duration::from_millis(300);
/// How long a connection must have been queued before a warning is logged.
const QUEUE_WARNING_AFTER: Duration = Duration::from_secs(5);
/// The shortest time between two warnings about queued connections.
const QUEUE_WARNING_INTERVAL: Duration = Duration::from_secs(60);
/// The shared pool closes a connection that has been idle for this long.
const POOL_IDLE_TIMEOUT: Duration = Duration::from_secs(60);

/// What the caller needs to do with the database.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// The caller only reads, so a standby is acceptable.
    Read,
    Write,
}

/// Opens the connections to one database, through the relay where that is needed.
pub struct DatabaseConnector {
    database: RwLock<Arc<DatabaseAddress>>,
    url_file: Mutex<Option<UrlFile>>,
    /// Whether a session of the right kind has ever been opened.
    has_connected: AtomicBool,
    /// This is `None` if sqlx can connect directly.
    relay: Option<Relay>,
    /// Whether a session must be read-only or must be writable. With `None`, either is accepted.
    wants_read_only: Option<bool>,
    pool: OnceLock<PgPool>,
    /// When the warning about a queued connection was last logged.
    warned_of_queue_at: Mutex<Option<Instant>>,
}

impl DatabaseConnector {
    pub fn new(
        database: DatabaseAddress,
        url_file: Option<Secret>,
        access: Access,
    ) -> Result<Arc<Self>, ConfigError> {
        if access == Access::Write && database.wants_read_only == Some(true) {
            return Err(conninfo::invalid_url(
                "target_session_attrs asks for a standby, but a sync must write to the database. \
                 Use read-write.",
            ));
        }

        let wants_read_only = match access {
            Access::Write => Some(false),
            Access::Read => database.wants_read_only,
        };
        // Only the relay notices each failure to connect, so a URL in a file always needs it.
        let relay = if database.is_plain_socket() && url_file.is_none() {
            None
        } else {
            let relay = Relay::bind().map_err(|error| {
                ConfigError(format!(
                    "cannot open a local socket for the database: {error}"
                ))
            })?;
            Some(relay)
        };

        let connector = Arc::new(Self {
            relay,
            wants_read_only,
            database: RwLock::new(Arc::new(database)),
            url_file: Mutex::new(url_file.map(UrlFile::new)),
            has_connected: AtomicBool::new(false),
            pool: OnceLock::new(),
            warned_of_queue_at: Mutex::default(),
        });
        if let Some(relay) = &connector.relay {
            relay.set_connector(Arc::downgrade(&connector));
        }
        Ok(connector)
    }

    /// Returns the process's shared pool. The first call creates it, with up to `size` connections.
    pub fn pool(self: &Arc<Self>, size: u32) -> PgPool {
        let pool = self.pool.get_or_init(|| {
            self.pool_options()
                .max_connections(size)
                .idle_timeout(POOL_IDLE_TIMEOUT)
                .connect_lazy_with(self.connect_options())
        });
        pool.clone()
    }

    /// Returns the options for a pool that hands out only connections that answer and are of the
    /// right kind (writable or read-only).
    pub fn pool_options(self: &Arc<Self>) -> PgPoolOptions {
        let weak_self = Arc::downgrade(self);
        let wants_read_only = self.wants_read_only;

        PgPoolOptions::new()
            .acquire_timeout(CONNECT_TIMEOUT)
            .test_before_acquire(false)
            .after_connect(move |connection, _| {
                let connector = Weak::upgrade(&weak_self);
                Box::pin(async move {
                    let connector = connector.ok_or(sqlx::Error::PoolClosed)?;
                    connector
                        .check_new_connection(connection)
                        .await
                        .map_err(discard_connection)
                })
            })
            // Without this, a connection keeps a buffer for the largest page that it has ever sent.
            .after_release(|connection, _| {
                connection.shrink_buffers();
                Box::pin(async { Ok(true) })
            })
            .before_acquire(move |connection, state| {
                Box::pin(async move {
                    if state.idle_for < TEST_AFTER_IDLE_FOR {
                        return Ok(true);
                    }
                    let is_read_only = timeout(IDLE_TEST_TIMEOUT, is_read_only(connection))
                        .await
                        .map_err(discard_connection)??;
                    Ok(wants_read_only.is_none_or(|wanted| wanted == is_read_only))
                })
            })
    }

    /// Opens a connection outside any pool. A pool would report some failures to connect as a
    /// time-out, which hides their cause.
    pub async fn connect(&self) -> Result<PgConnection, StoreError> {
        let tried = self.database.read().clone();
        match self.connect_to_any_host().await {
            Err(_) if self.renew_after_failure(&tried) => self.connect_to_any_host().await,
            connected => connected,
        }
    }

    async fn connect_to_any_host(&self) -> Result<PgConnection, StoreError> {
        let mut hosts_left = self.database.read().hosts.len();
        loop {
            let mut connection = self.connect_options().connect().await?;
            hosts_left -= 1;
            match self.check_new_connection(&mut connection).await {
                Err(StoreError::ReadOnly | StoreError::NotStandby) if hosts_left > 0 => {}
                admitted => return admitted.map(|()| connection),
            }
        }
    }

    /// Returns the options with which sqlx connects, either to the relay or directly to the server.
    pub fn connect_options(&self) -> PgConnectOptions {
        let database = self.database.read();
        let login = database.login.clone().disable_statement_logging();

        if let Some(relay) = &self.relay {
            return login
                .socket(&relay.folder)
                .port(relay::PORT)
                .password(relay.password());
        }
        match database.hosts.first().zip(database.passwords.first()) {
            Some((host, password)) => login
                .socket(&host.name)
                .port(host.port)
                .password(password.expose_secret()),
            None => login,
        }
    }

    /// Closes every connection that goes through the relay. Call this when one connection has
    /// stopped answering, because the others will have stopped too.
    pub fn close_all_connections(&self) {
        if let Some(relay) = &self.relay {
            relay.close_all();
        }
    }

    /// Checks that a new connection is of the right kind (writable or read-only). If it is not, the
    /// relay tries another host for the next connection.
    async fn check_new_connection(&self, connection: &mut PgConnection) -> Result<(), StoreError> {
        let waiting_since = Instant::now();
        let mut query = std::pin::pin!(is_read_only(connection));
        let is_read_only = loop {
            match timeout(QUEUED_AFTER, &mut query).await {
                Ok(answer) => break answer?,
                Err(_) => {
                    self.close_one_idle_connection().await;
                    self.warn_if_queued_for_long(waiting_since);
                }
            }
        };

        let is_right_kind = self
            .wants_read_only
            .is_none_or(|wanted| wanted == is_read_only);
        if is_right_kind {
            self.has_connected.store(true, Ordering::Relaxed);
            return Ok(());
        }

        if let Some(relay) = &self.relay {
            relay.try_next_host();
        }
        Err(if is_read_only {
            StoreError::ReadOnly
        } else {
            StoreError::NotStandby
        })
    }

    /// Frees a session for a connection that is queued in a pooler.
    ///
    /// A pooler in session mode accepts any number of clients. When it has no session for a client,
    /// it makes that client's first query wait. The session that the client needs may be taken by
    /// an idle connection in our own pool.
    async fn close_one_idle_connection(&self) {
        if let Some(idle) = self.pool.get().and_then(PgPool::try_acquire) {
            timeout(QUEUED_AFTER, idle.detach().close()).await.ok();
        }
    }

    fn warn_if_queued_for_long(&self, waiting_since: Instant) {
        let mut warned_at = self.warned_of_queue_at.lock();
        let has_waited_long = waiting_since.elapsed() > QUEUE_WARNING_AFTER;
        let may_warn_again = warned_at.is_none_or(|at| at.elapsed() > QUEUE_WARNING_INTERVAL);
        if has_waited_long && may_warn_again {
            *warned_at = Some(Instant::now());
            tracing::warn!(
                "waiting for a database session: the connection is open, but its first query has \
                 no answer. With a pooler such as PgBouncer, give its pool at least \
                 database.max_connections for each process"
            );
        }
    }
}

/// Returns whether the session is read-only. The same query sets `crate::clock` from the server.
async fn is_read_only(connection: &mut PgConnection) -> Result<bool, sqlx::Error> {
    let sql = "SELECT current_setting('transaction_read_only')::boolean, clock_timestamp()";
    let row = connection.fetch_one(sql).await?;
    crate::clock::set_from_database(row.try_get(1)?);
    row.try_get(0)
}

/// Wraps an error in the type that a pool's callbacks must return to discard a connection.
fn discard_connection(error: impl std::error::Error + Send + Sync + 'static) -> sqlx::Error {
    sqlx::Error::Io(std::io::Error::other(error))
}
