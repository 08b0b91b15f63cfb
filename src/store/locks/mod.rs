//! Advisory locks in Postgres decide which process works on a source.
//!
//! All of a process's locks are on one session. If the process dies, they are released at once. If
//! it freezes, its heartbeat stops and the server ends the idle session. A process stops trusting
//! its locks some seconds before that, so it sends nothing more upstream when it wakes up.

mod key;
mod session;

pub(super) use key::Lock;
pub use session::{LockGuard, RunRequest};
pub(super) use session::{Locks, WAKE_CHANNEL};

use super::{Store, StoreError};
use session::LockCommand;
use tokio::sync::{broadcast, oneshot};
use tokio_util::sync::CancellationToken;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// This daemon's place among the replicas, which lasts as long as its lock session.
pub struct ReplicaMembership {
    /// The backend process id of the session that holds the locks.
    pub(super) pid: i32,
    /// This is cancelled when the session ends. The daemon then has to join again.
    pub ended: CancellationToken,
}

impl Store {
    /// Locks the source and its API token. Returns `None` if either is locked already, or if
    /// another process is queued for the source.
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

    /// Queues for the source. While the guard is held, other processes do not lock the source again
    /// after they release it.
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

    pub async fn try_lock_report(
        &self,
        report: &str,
        customer: &str,
    ) -> Result<Option<LockGuard>, StoreError> {
        self.locks
            .try_lock(None, vec![Lock::Report(report, customer).key()])
            .await
    }

    pub async fn is_anyone_queued_for(&self, source: &str) -> Result<bool, StoreError> {
        let gate = Lock::Queue(source).key();
        let guard = self.locks.try_lock(Some(gate), Vec::new()).await?;
        Ok(guard.is_none())
    }

    /// Counts this process among the daemons.
    pub async fn join_replicas(&self) -> Result<ReplicaMembership, StoreError> {
        let session = self.locks.session().await?;
        let (reply, joined) = oneshot::channel();
        session.commands.send(LockCommand::JoinReplicas(reply)).ok();
        joined.await.map_err(|_| StoreError::TimedOut)?;
        Ok(ReplicaMembership {
            pid: session.pid,
            ended: session.ended.clone(),
        })
    }

    /// Returns whether this daemon should be the first to try a source. Each source ranks the
    /// daemons in its own order, so the sources spread evenly, and few move when a daemon starts or
    /// stops.
    pub fn is_preferred_replica(&self, source: &str) -> bool {
        let Ok(current) = self.locks.current.try_lock() else {
            return true;
        };
        let Some((session, _)) = current.as_ref() else {
            return true;
        };
        let rank = |pid: i32| xxh3_64_with_seed(source.as_bytes(), pid.cast_unsigned().into());
        let replicas = session.replicas.lock();
        replicas
            .iter()
            .all(|other| rank(*other) <= rank(session.pid))
    }

    pub fn run_requests(&self) -> broadcast::Receiver<RunRequest> {
        self.locks.run_requests.subscribe()
    }
}
