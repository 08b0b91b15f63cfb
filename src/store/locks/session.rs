//! The one database session that holds all of a process's locks, and the task that keeps it alive.

use super::key::Lock;
use crate::clock;
use crate::store::StoreError;
use crate::store::connection::{CONNECT_TIMEOUT, DatabaseConnector};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sqlx::postgres::{PgListener, PgRow};
use sqlx::{AssertSqlSafe, Executor, PgPool, Row};
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{broadcast, mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

const HEARTBEAT: Duration = Duration::from_secs(2);
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);
/// The locks count as held for this long after the last heartbeat that was answered.
const TRUSTED_FOR: Duration = Duration::from_secs(15);
const SERVER_ENDS_SESSION_AFTER: Duration = Duration::from_secs(20);
/// The channel on which a [`RunRequest`] is announced with `NOTIFY`.
pub(in crate::store) const WAKE_CHANNEL: &str = "pagemirror_wake";

/// Notifies every daemon that a run of a source has been requested.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RunRequest {
    pub source: String,
    /// A person made the request, so the run is tried even with a token that has been rejected.
    pub by_person: bool,
}

/// Opens the session for this process's locks when one is needed, and again after it is lost.
pub(in crate::store) struct Locks {
    connector: Arc<DatabaseConnector>,
    /// The latest session, and the task that serves its connection.
    pub(super) current: tokio::sync::Mutex<Option<(Arc<LockSession>, JoinHandle<()>)>>,
    pub(super) run_requests: broadcast::Sender<RunRequest>,
}

/// The state that is shared between the lock session's task and the users of its locks.
pub(super) struct LockSession {
    pub(super) commands: mpsc::UnboundedSender<LockCommand>,
    pub(super) ended: CancellationToken,
    pub(super) pid: i32,
    /// When the last heartbeat that the server answered was sent.
    last_heartbeat_at: Mutex<Instant>,
    /// The backend process ids of all the daemons' lock sessions.
    pub(super) replicas: Mutex<Vec<i32>>,
}

/// A request to the task that owns the lock session's connection.
pub(super) enum LockCommand {
    TryLock {
        /// No key is taken while another session holds this lock.
        gate: Option<i64>,
        keys: Vec<i64>,
        reply: oneshot::Sender<Option<LockGuard>>,
    },
    Unlock(Vec<i64>),
    JoinReplicas(oneshot::Sender<()>),
}

/// Locks that are held until this is dropped or the session ends.
pub struct LockGuard {
    session: Arc<LockSession>,
    keys: Vec<i64>,
}

impl LockGuard {
    pub fn is_held(&self) -> bool {
        !self.session.ended.is_cancelled()
            && self.session.last_heartbeat_at.lock().elapsed() < TRUSTED_FOR
    }

    /// Resolves when the session ends, and the locks with it.
    pub async fn lost(&self) {
        self.session.ended.cancelled().await;
    }
}

impl Drop for LockGuard {
    fn drop(&mut self) {
        self.session
            .commands
            .send(LockCommand::Unlock(std::mem::take(&mut self.keys)))
            .ok();
    }
}

impl Locks {
    pub fn new(connector: Arc<DatabaseConnector>) -> Self {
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

    /// Takes all of `keys` or none. It takes none while another session holds the lock `gate`.
    pub(super) async fn try_lock(
        &self,
        gate: Option<i64>,
        keys: Vec<i64>,
    ) -> Result<Option<LockGuard>, StoreError> {
        let (reply, answer) = oneshot::channel();
        self.session()
            .await?
            .commands
            .send(LockCommand::TryLock { gate, keys, reply })
            .ok();
        answer.await.map_err(|_| StoreError::TimedOut)
    }

    /// Returns the current session, and opens one if there is none or it has ended.
    pub(super) async fn session(&self) -> Result<Arc<LockSession>, StoreError> {
        let mut current = self.current.lock().await;
        if let Some((session, _)) = current.as_ref()
            && !session.ended.is_cancelled()
        {
            return Ok(session.clone());
        }

        // The session has its own pool, so a connection with locks on it is never lent to anyone.
        let pool = self
            .connector
            .pool_options()
            .max_connections(1)
            .acquire_timeout(REPLY_TIMEOUT)
            .connect_lazy_with(self.connector.connect_options());
        let (listener, pid) = timeout(CONNECT_TIMEOUT, open_listener(&pool)).await??;

        let (commands, inbox) = mpsc::unbounded_channel();
        let session = Arc::new(LockSession {
            commands,
            ended: CancellationToken::new(),
            pid,
            last_heartbeat_at: Mutex::new(Instant::now()),
            replicas: Mutex::default(),
        });
        let mut connection = LockConnection {
            listener,
            session: session.clone(),
            held: HashSet::new(),
        };

        let run_requests = self.run_requests.clone();
        let connector = self.connector.clone();
        let task = tokio::spawn(async move {
            if let Err(error) = connection.serve(inbox, run_requests).await {
                tracing::warn!(%error, "lost the database session that holds the locks");
                if matches!(error, StoreError::TimedOut) {
                    connector.close_all_connections();
                }
            }
            connection.session.ended.cancel();
            let closed = pool.close();
            drop(connection);
            timeout(REPLY_TIMEOUT, closed).await.ok();
        });
        *current = Some((session.clone(), task));
        Ok(session)
    }
}

/// Opens a connection that listens for run requests, and returns it with its backend process id.
async fn open_listener(pool: &PgPool) -> Result<(PgListener, i32), StoreError> {
    let mut listener = PgListener::connect_with(pool).await?;
    listener.eager_reconnect(false);
    listener.listen(WAKE_CHANNEL).await?;

    let idle = SERVER_ENDS_SESSION_AFTER.as_millis();
    let setup = format!("SET idle_session_timeout = {idle}; SELECT pg_backend_pid()");
    let pid = listener.fetch_one(AssertSqlSafe(setup)).await?.try_get(0)?;
    Ok((listener, pid))
}

/// Owns the session's connection.
struct LockConnection {
    listener: PgListener,
    session: Arc<LockSession>,
    /// The keys that this session holds. Postgres would grant the session these a second time.
    held: HashSet<i64>,
}

impl LockConnection {
    /// Executes commands, sends heartbeats and forwards run requests until the session ends.
    async fn serve(
        &mut self,
        mut inbox: mpsc::UnboundedReceiver<LockCommand>,
        run_requests: broadcast::Sender<RunRequest>,
    ) -> Result<(), StoreError> {
        let mut next_heartbeat = Instant::now() + HEARTBEAT;
        loop {
            tokio::select! {
                () = self.session.ended.cancelled() => return Ok(()),
                Some(command) = inbox.recv() => {
                    timeout(REPLY_TIMEOUT, self.execute(command)).await??;
                }
                () = tokio::time::sleep_until(next_heartbeat) => {
                    timeout(REPLY_TIMEOUT, self.heartbeat()).await??;
                    next_heartbeat = Instant::now() + HEARTBEAT;
                }
                received = self.listener.try_recv() => {
                    let closed = || sqlx::Error::Io(std::io::ErrorKind::ConnectionAborted.into());
                    let notification = received?.ok_or_else(closed)?;
                    if let Ok(request) = serde_json::from_str(notification.payload()) {
                        run_requests.send(request).ok();
                    }
                }
            }
        }
    }

    async fn execute(&mut self, command: LockCommand) -> Result<(), StoreError> {
        match command {
            LockCommand::TryLock { gate, keys, reply } => {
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
                // A guard that is incomplete, or whose caller has gone, unlocks when it is dropped.
                reply.send((taken == Some(wanted)).then_some(lock)).ok();
            }
            LockCommand::Unlock(keys) if keys.is_empty() => {}
            LockCommand::Unlock(keys) => {
                self.query(format!(
                    "SELECT count(pg_advisory_unlock(key)) FROM unnest(ARRAY{keys:?}) key"
                ))
                .await?;
                self.held.retain(|key| !keys.contains(key));
            }
            LockCommand::JoinReplicas(reply) => {
                self.query(format!(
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

    /// Takes `keys` in order until one is not free, and returns how many it took. Returns `None` if
    /// another session holds the lock `gate`.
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
            .query(format!(
                "SELECT CASE WHEN {is_shut} THEN -1 {attempts}ELSE {} END",
                keys.len()
            ))
            .await?;
        Ok(usize::try_from(row.try_get::<i32, _>(0)?).ok())
    }

    /// Keeps the session alive and checks that it is still ours and writable. It also reads the
    /// list of daemons and the database's time.
    async fn heartbeat(&mut self) -> Result<(), StoreError> {
        let sent_at = Instant::now();
        let sql = format!(
            "SELECT pg_backend_pid(), ARRAY(SELECT pid {}), clock_timestamp(),
                    current_setting('transaction_read_only')::boolean",
            Lock::Replica.holding_sessions()
        );
        let row = self.query(sql).await?;

        let pid: i32 = row.try_get(0)?;
        if pid != self.session.pid {
            return Err(StoreError::SharedSessions);
        }
        let is_read_only: bool = row.try_get(3)?;
        if is_read_only {
            return Err(StoreError::ReadOnly);
        }
        clock::set_from_database(row.try_get(2)?);
        *self.session.replicas.lock() = row.try_get(1)?;
        *self.session.last_heartbeat_at.lock() = sent_at;
        Ok(())
    }

    /// Runs the statement as a simple query, which is one message. So a freeze cannot leave the
    /// session in the middle of a query, where the idle timeout would not end it.
    async fn query(&mut self, sql: String) -> Result<PgRow, StoreError> {
        Ok(self.listener.fetch_one(AssertSqlSafe(sql)).await?)
    }
}
