//! Connections to Postgres: from a connection string to sessions that answer and can be written to.

mod address;
mod conninfo;
mod files;
mod login;
mod message;
mod relay;
mod tls;

pub use address::DatabaseAddress;

use super::StoreError;
use crate::config::ConfigError;
use parking_lot::{Mutex, RwLock};
use relay::Relay;
use secrecy::ExposeSecret;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, Executor, PgConnection, PgPool, Row};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};
use tokio::time::timeout;

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// A connection answers as it goes back to the pool, so one that did so this recently is not tried again.
const JUST_USED: Duration = Duration::from_millis(50);
/// An idle connection that takes longer over a trivial query is given up.
const ANSWER_WITHIN: Duration = Duration::from_secs(3);
/// A new one that takes longer is probably waiting in a pooler.
const QUEUED_AFTER: Duration = Duration::from_millis(300);
const SAY_QUEUED: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(60));

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// A standby will do.
    Read,
    Write,
}

pub struct Connector {
    database: RwLock<Arc<DatabaseAddress>>,
    relay: Option<Relay>,
    wants_read_only: Option<bool>,
    pool: OnceLock<PgPool>,
    said_queued_at: Mutex<Option<Instant>>,
}

impl Connector {
    pub fn new(database: DatabaseAddress, access: Access) -> Result<Arc<Self>, ConfigError> {
        if access == Access::Write && database.wants_read_only == Some(true) {
            return Err(conninfo::refusal(
                "target_session_attrs asks for a standby, where nothing can be synced. Use read-write.",
            ));
        }
        let database = Arc::new(database);
        let relay = (!database.is_plain_socket())
            .then(|| Relay::start(database.clone()))
            .transpose();
        Ok(Arc::new(Self {
            relay: relay.map_err(|error| {
                ConfigError(format!(
                    "cannot open a local socket for the database: {error}"
                ))
            })?,
            wants_read_only: if access == Access::Write {
                Some(false)
            } else {
                database.wants_read_only
            },
            database: RwLock::new(database),
            pool: OnceLock::new(),
            said_queued_at: Mutex::default(),
        }))
    }

    /// The process's one shared pool.
    pub fn pool(self: &Arc<Self>, size: u32) -> PgPool {
        let options = || {
            self.pool_options()
                .max_connections(size)
                .idle_timeout(Duration::from_secs(60))
        };
        self.pool
            .get_or_init(|| options().connect_lazy_with(self.options()))
            .clone()
    }

    /// For a pool that hands out only connections that answer and are of the right kind.
    pub fn pool_options(self: &Arc<Self>) -> PgPoolOptions {
        let (on_connect, wants_read_only) = (Arc::downgrade(self), self.wants_read_only);
        PgPoolOptions::new()
            .acquire_timeout(CONNECT_TIMEOUT)
            .test_before_acquire(false)
            .after_connect(move |connection, _| {
                let connector = Weak::upgrade(&on_connect);
                Box::pin(async move {
                    connector
                        .ok_or(sqlx::Error::PoolClosed)?
                        .admit(connection)
                        .await
                        .map_err(unusable)
                })
            })
            // Otherwise each connection keeps room for the largest page that it has ever sent.
            .after_release(|connection, _| {
                connection.shrink_buffers();
                Box::pin(async { Ok(true) })
            })
            .before_acquire(move |connection, state| {
                Box::pin(async move {
                    if state.idle_for < JUST_USED {
                        return Ok(true);
                    }
                    let is_read_only = timeout(ANSWER_WITHIN, is_read_only(connection))
                        .await
                        .map_err(unusable)??;
                    Ok(wants_read_only.is_none_or(|wanted| wanted == is_read_only))
                })
            })
    }

    /// Outside any pool, which would answer some failures to connect with a time-out.
    pub async fn connect(&self) -> Result<PgConnection, StoreError> {
        let mut hosts_left = self.database.read().hosts.len();
        loop {
            let mut connection = self.options().connect().await?;
            hosts_left -= 1;
            match self.admit(&mut connection).await {
                Err(StoreError::ReadOnly | StoreError::NotStandby) if hosts_left > 0 => {}
                admitted => return admitted.map(|()| connection),
            }
        }
    }

    pub fn options(&self) -> PgConnectOptions {
        let database = self.database.read();
        let login = database.login.clone().disable_statement_logging();
        match (
            &self.relay,
            database.hosts.first().zip(database.passwords.first()),
        ) {
            (Some(relay), _) => login
                .socket(&relay.folder)
                .port(relay::PORT)
                .password(relay.key()),
            (None, Some((host, password))) => login
                .socket(&host.name)
                .port(host.port)
                .password(password.expose_secret()),
            (None, None) => login,
        }
    }

    /// New connections use these credentials. False if it is another database, whose locks and rows
    /// must not be mixed with this one's.
    pub fn renew(&self, database: DatabaseAddress) -> bool {
        let place = |it: &DatabaseAddress| {
            let database = it
                .login
                .get_database()
                .unwrap_or(it.login.get_username())
                .to_owned();
            (it.hosts.clone(), database, it.is_plain_socket())
        };
        if place(&database) != place(&self.database.read()) {
            return false;
        }
        let database = Arc::new(database);
        self.relay
            .iter()
            .for_each(|relay| relay.set_address(database.clone()));
        *self.database.write() = database;
        self.pool
            .get()
            .inspect(|pool| pool.set_connect_options(self.options()));
        true
    }

    /// For when one connection has gone silent, as then the others have too.
    pub fn cut_all(&self) {
        self.relay.iter().for_each(Relay::cut);
    }

    async fn admit(&self, connection: &mut PgConnection) -> Result<(), StoreError> {
        let (began, mut asking) = (Instant::now(), std::pin::pin!(is_read_only(connection)));
        let is_read_only = loop {
            match timeout(QUEUED_AFTER, &mut asking).await {
                Ok(answer) => break answer?,
                Err(_) => self.make_room(began).await,
            }
        };
        if self
            .wants_read_only
            .is_none_or(|wanted| wanted == is_read_only)
        {
            return Ok(());
        }
        self.relay.iter().for_each(Relay::try_next_host);
        Err(if is_read_only {
            StoreError::ReadOnly
        } else {
            StoreError::NotStandby
        })
    }

    /// A pooler in session mode accepts any number of clients, and has those that it has no session
    /// for wait at their first query. The session may be one that we hold and do not need.
    async fn make_room(&self, waiting_since: Instant) {
        if let Some(idle) = self.pool.get().and_then(PgPool::try_acquire) {
            timeout(QUEUED_AFTER, idle.detach().close()).await.ok();
        }
        let mut said_at = self.said_queued_at.lock();
        if waiting_since.elapsed() > SAY_QUEUED.0
            && said_at.is_none_or(|at| at.elapsed() > SAY_QUEUED.1)
        {
            *said_at = Some(Instant::now());
            tracing::warn!(
                "waiting for a database session: the connection is open, but its first query has no answer. With a \
                 pooler such as PgBouncer, give its pool at least database.max_connections for each process"
            );
        }
    }
}

/// Also reads the clock.
async fn is_read_only(connection: &mut PgConnection) -> Result<bool, sqlx::Error> {
    let sql = "SELECT current_setting('transaction_read_only')::boolean, clock_timestamp()";
    let row = connection.fetch_one(sql).await?;
    crate::clock::set(row.try_get(1)?);
    row.try_get(0)
}

fn unusable(error: impl std::error::Error + Send + Sync + 'static) -> sqlx::Error {
    sqlx::Error::Io(std::io::Error::other(error))
}
