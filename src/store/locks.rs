//! Postgres decides who works on a source, through advisory locks.
//!
//! All of a process's locks live on one session. If the process dies, they go at once. If it
//! freezes, its heartbeat stops and the server ends the idle session. A lock stops counting as
//! held some seconds before that, so a process that thaws sends nothing more.

use super::connection::Connector;
use super::{CONNECT_TIMEOUT, Store, StoreError};
use crate::clock;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sqlx::postgres::{PgListener, PgRow};
use sqlx::{AssertSqlSafe, Executor, Row};
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{broadcast, mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

const HEARTBEAT: Duration = Duration::from_secs(2);
const ANSWER_WITHIN: Duration = Duration::from_secs(10);
const TRUSTED_FOR: Duration = Duration::from_secs(15);
const SERVER_ENDS_SESSION_AFTER: Duration = Duration::from_secs(20);
pub(super) const WAKE_CHANNEL: &str = "pagemirror_wake";

/// Every advisory lock that we take.
#[derive(Clone, Copy)]
pub(super) enum Lock<'a> {
    Source(&'a str),
    /// So that two sources with one token do not add up their requests.
    Token(u64),
    /// Held by a command that waits for a source. Daemons leave the source to it.
    Queue(&'a str),
    /// Shared by a source's open transactions, so that a successor can find and end them.
    Transaction(&'a str),
    /// Shared by all daemons, which is how they count each other.
    Replica,
    /// Held from the taking of ids in `mirror.changes` to the commit.
    ChangeLog,
    /// Held by the one commit that writes to `mirror.changes` ahead of its sequence.
    AheadOfChangeLog,
    /// Held while a message to this target of alerts is composed, sent and noted.
    AlertTarget(&'a str),
}

impl Lock<'_> {
    pub fn key(self) -> i64 {
        let (kind, name) = match self {
            Self::Source(name) => (1, name.as_bytes().to_vec()),
            Self::Token(fingerprint) => (2, fingerprint.to_le_bytes().to_vec()),
            Self::Queue(name) => (3, name.as_bytes().to_vec()),
            Self::Transaction(name) => (4, name.as_bytes().to_vec()),
            Self::Replica => (5, Vec::new()),
            Self::ChangeLog => (6, Vec::new()),
            Self::AheadOfChangeLog => (7, Vec::new()),
            Self::AlertTarget(name) => (8, name.as_bytes().to_vec()),
        };
        // The kind is hashed with the name: as a seed, it would make short names collide.
        (xxh3_64(&[&[kind], name.as_slice()].concat()) >> 1).cast_signed()
    }

    /// The sessions that hold it, as the `FROM` and `WHERE` of a query.
    pub fn holders(self) -> String {
        format!(
            "FROM pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 1
               AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
               AND (classid::bigint << 32 | objid::bigint) = {}",
            self.key()
        )
    }
}

/// Tells every daemon that a source has been asked for a run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RunRequest {
    pub source: String,
    /// A person asked, so even a token that was found dead is tried.
    pub by_person: bool,
}

pub(super) struct Locks {
    connector: Arc<Connector>,
    current: tokio::sync::Mutex<Option<(Arc<Session>, JoinHandle<()>)>>,
    run_requests: broadcast::Sender<RunRequest>,
}

struct Session {
    commands: mpsc::UnboundedSender<Command>,
    ended: CancellationToken,
    pid: i32,
    heard_at: Mutex<Instant>,
    replicas: Mutex<Vec<i32>>,
}

enum Command {
    TryLock {
        gate: Option<i64>,
        keys: Vec<i64>,
        reply: oneshot::Sender<Option<LockGuard>>,
    },
    Unlock(Vec<i64>),
    JoinReplicas(oneshot::Sender<()>),
}

pub struct Membership {
    /// Of the session that holds the locks.
    pub(super) pid: i32,
    /// The daemon then has to join again.
    pub ended: CancellationToken,
}

/// Locks that are held until this is dropped or the session ends.
pub struct LockGuard {
    session: Arc<Session>,
    keys: Vec<i64>,
}

impl LockGuard {
    pub fn is_held(&self) -> bool {
        !self.session.ended.is_cancelled() && self.session.heard_at.lock().elapsed() < TRUSTED_FOR
    }

    pub async fn lost(&self) {
        self.session.ended.cancelled().await;
    }
}

impl Drop for LockGuard {
    fn drop(&mut self) {
        self.session
            .commands
            .send(Command::Unlock(std::mem::take(&mut self.keys)))
            .ok();
    }
}

impl Store {
    /// `None` if another process has the source or its token, or is in line for it.
    pub async fn try_lock_source(
        &self,
        source: &str,
        token: Option<u64>,
    ) -> Result<Option<LockGuard>, StoreError> {
        let keys = [Lock::Source(source)]
            .into_iter()
            .chain(token.map(Lock::Token))
            .map(Lock::key)
            .collect();
        self.locks
            .try_lock(Some(Lock::Queue(source).key()), keys)
            .await
    }

    /// While this is held, other processes do not take the source again once they let it go.
    pub async fn try_queue_for(&self, source: &str) -> Result<Option<LockGuard>, StoreError> {
        self.locks
            .try_lock(None, vec![Lock::Queue(source).key()])
            .await
    }

    pub async fn try_lock_alert_target(
        &self,
        target: &str,
    ) -> Result<Option<LockGuard>, StoreError> {
        self.locks
            .try_lock(None, vec![Lock::AlertTarget(target).key()])
            .await
    }

    pub async fn is_anyone_queued_for(&self, source: &str) -> Result<bool, StoreError> {
        Ok(self
            .locks
            .try_lock(Some(Lock::Queue(source).key()), Vec::new())
            .await?
            .is_none())
    }

    /// Counts this process among the daemons.
    pub async fn join_replicas(&self) -> Result<Membership, StoreError> {
        let (session, (reply, joined)) = (self.locks.session().await?, oneshot::channel());
        session.commands.send(Command::JoinReplicas(reply)).ok();
        joined.await.map_err(|_| StoreError::TimedOut)?;
        Ok(Membership {
            pid: session.pid,
            ended: session.ended.clone(),
        })
    }

    /// Whether this daemon should be the first to try a source. Each source ranks the daemons in an order
    /// of its own, so the sources spread evenly, and few move when a daemon comes or goes.
    pub fn is_preferred_replica(&self, source: &str) -> bool {
        let Ok(current) = self.locks.current.try_lock() else {
            return true;
        };
        current.as_ref().is_none_or(|(session, _)| {
            let rank = |pid: i32| xxh3_64_with_seed(source.as_bytes(), pid.cast_unsigned().into());
            session
                .replicas
                .lock()
                .iter()
                .all(|other| rank(*other) <= rank(session.pid))
        })
    }

    pub fn run_requests(&self) -> broadcast::Receiver<RunRequest> {
        self.locks.run_requests.subscribe()
    }
}

impl Locks {
    pub fn new(connector: Arc<Connector>) -> Self {
        Self {
            connector,
            current: tokio::sync::Mutex::default(),
            run_requests: broadcast::Sender::new(1024),
        }
    }

    pub async fn close(&self) {
        if let Some((session, task)) = self.current.lock().await.take() {
            session.ended.cancel();
            task.await.ok();
        }
    }

    async fn try_lock(
        &self,
        gate: Option<i64>,
        keys: Vec<i64>,
    ) -> Result<Option<LockGuard>, StoreError> {
        let (reply, answer) = oneshot::channel();
        self.session()
            .await?
            .commands
            .send(Command::TryLock { gate, keys, reply })
            .ok();
        answer.await.map_err(|_| StoreError::TimedOut)
    }

    async fn session(&self) -> Result<Arc<Session>, StoreError> {
        let mut current = self.current.lock().await;
        if let Some((session, _)) = current
            .as_ref()
            .filter(|(session, _)| !session.ended.is_cancelled())
        {
            return Ok(session.clone());
        }
        // A pool of its own, so that a connection with locks on it is never handed to anyone else.
        let pool = self
            .connector
            .pool_options()
            .max_connections(1)
            .acquire_timeout(ANSWER_WITHIN);
        let pool = pool.connect_lazy_with(self.connector.options());
        let opened = async {
            let mut listener = PgListener::connect_with(&pool).await?;
            listener.eager_reconnect(false);
            listener.listen(WAKE_CHANNEL).await?;
            let idle = SERVER_ENDS_SESSION_AFTER.as_millis();
            let setup = format!("SET idle_session_timeout = {idle}; SELECT pg_backend_pid()");
            let pid: i32 = listener.fetch_one(AssertSqlSafe(setup)).await?.try_get(0)?;
            Ok::<_, StoreError>((listener, pid))
        };
        let (listener, pid) = timeout(CONNECT_TIMEOUT, opened).await??;
        let (commands, inbox) = mpsc::unbounded_channel();
        let session = Arc::new(Session {
            commands,
            ended: CancellationToken::new(),
            pid,
            heard_at: Mutex::new(Instant::now()),
            replicas: Mutex::default(),
        });
        let mut connection = LockConnection {
            listener,
            session: session.clone(),
            held: HashSet::new(),
        };
        let (run_requests, connector) = (self.run_requests.clone(), self.connector.clone());
        let task = tokio::spawn(async move {
            if let Err(error) = connection.serve(inbox, run_requests).await {
                tracing::warn!(%error, "lost the database session that holds the locks");
                if matches!(error, StoreError::TimedOut) {
                    connector.cut_all();
                }
            }
            connection.session.ended.cancel();
            let closed = pool.close();
            drop(connection);
            timeout(ANSWER_WITHIN, closed).await.ok();
        });
        *current = Some((session.clone(), task));
        Ok(session)
    }
}

/// Owns the session's connection.
struct LockConnection {
    listener: PgListener,
    session: Arc<Session>,
    /// Postgres would grant a session its own locks a second time.
    held: HashSet<i64>,
}

impl LockConnection {
    async fn serve(
        &mut self,
        mut inbox: mpsc::UnboundedReceiver<Command>,
        run_requests: broadcast::Sender<RunRequest>,
    ) -> Result<(), StoreError> {
        let mut next_heartbeat = Instant::now() + HEARTBEAT;
        loop {
            tokio::select! {
                () = self.session.ended.cancelled() => return Ok(()),
                Some(command) = inbox.recv() => timeout(ANSWER_WITHIN, self.execute(command)).await??,
                () = tokio::time::sleep_until(next_heartbeat) => {
                    timeout(ANSWER_WITHIN, self.heartbeat()).await??;
                    next_heartbeat = Instant::now() + HEARTBEAT;
                }
                heard = self.listener.try_recv() => {
                    let closed = || sqlx::Error::Io(std::io::ErrorKind::ConnectionAborted.into());
                    if let Ok(wake) = serde_json::from_str(heard?.ok_or_else(closed)?.payload()) {
                        run_requests.send(wake).ok();
                    }
                }
            }
        }
    }

    async fn execute(&mut self, command: Command) -> Result<(), StoreError> {
        match command {
            Command::TryLock { gate, keys, reply } => {
                let mut lock = LockGuard {
                    session: self.session.clone(),
                    keys: Vec::new(),
                };
                let wanted = keys.len();
                let taken = if keys.iter().any(|key| self.held.contains(key)) {
                    None
                } else {
                    self.take(gate, &keys).await?
                };
                lock.keys.extend(keys.into_iter().take(taken.unwrap_or(0)));
                self.held.extend(&lock.keys);
                // A guard that is incomplete, or that nobody waits for any more, unlocks as it drops.
                reply.send((taken == Some(wanted)).then_some(lock)).ok();
            }
            Command::Unlock(keys) if keys.is_empty() => {}
            Command::Unlock(keys) => {
                self.ask(format!(
                    "SELECT count(pg_advisory_unlock(key)) FROM unnest(ARRAY{keys:?}) key"
                ))
                .await?;
                self.held.retain(|key| !keys.contains(key));
            }
            Command::JoinReplicas(reply) => {
                self.ask(format!(
                    "SELECT pg_try_advisory_lock_shared({})",
                    Lock::Replica.key()
                ))
                .await?;
                self.heartbeat().await?;
                reply.send(()).ok();
            }
        }
        Ok(())
    }

    /// Takes `keys` in order until one is not free, and returns how many it took. `None` if the gate is shut.
    async fn take(&mut self, gate: Option<i64>, keys: &[i64]) -> Result<Option<usize>, StoreError> {
        let is_shut = gate.map_or("false".to_owned(), |gate| {
            format!("NOT pg_try_advisory_xact_lock_shared({gate})")
        });
        let attempts: String = keys
            .iter()
            .enumerate()
            .map(|(taken, key)| format!("WHEN NOT pg_try_advisory_lock({key}) THEN {taken} "))
            .collect();
        let row = self
            .ask(format!(
                "SELECT CASE WHEN {is_shut} THEN -1 {attempts}ELSE {} END",
                keys.len()
            ))
            .await?;
        Ok(usize::try_from(row.try_get::<i32, _>(0)?).ok())
    }

    async fn heartbeat(&mut self) -> Result<(), StoreError> {
        let sent_at = Instant::now();
        let sql = format!(
            "SELECT pg_backend_pid(), ARRAY(SELECT pid {}), clock_timestamp(),
                    current_setting('transaction_read_only')::boolean",
            Lock::Replica.holders()
        );
        let row = self.ask(sql).await?;
        if row.try_get::<i32, _>(0)? != self.session.pid {
            return Err(StoreError::SharedSessions);
        }
        if row.try_get(3)? {
            return Err(StoreError::ReadOnly);
        }
        clock::set(row.try_get(2)?);
        *self.session.replicas.lock() = row.try_get(1)?;
        *self.session.heard_at.lock() = sent_at;
        Ok(())
    }

    /// As a simple query, which is one message: a freeze cannot leave the session busy, and so
    /// beyond the reach of its idle time-out.
    async fn ask(&mut self, sql: String) -> Result<PgRow, StoreError> {
        Ok(self.listener.fetch_one(AssertSqlSafe(sql)).await?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_locks_share_a_key_however_short_the_names() {
        let names: Vec<String> = (0..1000).map(|number| number.to_string()).collect();
        let locks = names.iter().flat_map(|name| {
            [
                Lock::Source(name),
                Lock::Queue(name),
                Lock::Transaction(name),
            ]
        });
        assert_eq!(locks.map(Lock::key).collect::<HashSet<_>>().len(), 3000);
    }
}
