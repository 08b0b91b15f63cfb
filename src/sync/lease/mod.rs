//! A lease is this process's right to sync one source. It has the source's lock, fencing token,
//! permit and credentials. The runs of one lease are concurrent, and share its limit on requests.

mod taking;

use super::state::{OpenAccount, SERVICE_METER};
use super::{RunError, SourceState};
use crate::fault::{Cause, Fault};
use crate::http::{Client, ClientState, lock_lost};
use crate::plan::{Checkpoint, ParentTable, ScopeBy, SyncMethod};
use crate::source::{Account, Endpoint, Upstream};
use crate::store::{
    CheckpointOrigin, Destination, Diff, FencingToken, Grouping, LockGuard, Store, StoreError,
};
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use tokio::sync::{Mutex, OnceCell, Semaphore};
use tokio_util::task::AbortOnDropHandle;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// How often a source gets the chance to refresh what it knows of upstream's settings.
const REFRESH_INTERVAL: Duration = Duration::from_secs(5);
/// How long a lease may last before it stops admitting runs, if no source permit is free.
const FAIR_SHARE: Duration = Duration::from_secs(30);
/// How long a closing lease waits for the requests that are in flight.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a closing lease may take to store its state.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(1500);

/// How many different values the credentials can contribute to a checkpoint's origin. Dashboards
/// can read the origin, so it must have too few bits to test a guessed password against.
const CREDENTIAL_BUCKETS: u64 = 1 << 20;

pub struct Lease {
    pub(super) store: Store,
    pub(super) source: Arc<SourceState>,
    pub(super) token: Arc<FencingToken>,
    source_permits: Arc<Semaphore>,
    /// A lease is taken even with unusable credentials, so that each run can record the fault.
    account: Result<OpenAccount, Fault>,
    client_state: Arc<ClientState>,
    lock: Arc<LockGuard>,
    endpoint_locks: HashMap<Arc<str>, EndpointLocks>,
    /// Upstream had already rejected the token when the lease began. The lease then sends no
    /// request, so it must not count as a new rejection.
    began_halted: bool,
    began: Instant,
    has_reported_local_input: AtomicBool,
    /// The task that refreshes upstream's settings. The first run that needs the account starts it.
    refreshing: OnceCell<AbortOnDropHandle<()>>,
    /// The task that stores each pause that upstream asks for.
    _saving_pauses: AbortOnDropHandle<()>,
}

/// The locks that let an endpoint's deltas run at the same time as its full read.
#[derive(Default)]
pub(super) struct EndpointLocks {
    /// A delta holds this lock throughout. A full read holds it from its last page to its commit.
    pub commit: Mutex<()>,
    /// Keeps two runs from reading the whole endpoint at the same time.
    pub full_read: Mutex<()>,
}

impl EndpointLocks {
    /// Returns whether no run holds the `full_read` lock at this moment.
    pub fn is_full_read_free(&self) -> bool {
        self.full_read.try_lock().is_ok()
    }
}
/// Whether more runs may join a lease.
pub enum Admission {
    Open,
    /// A command is waiting for the source, or other sources may be waiting for its permit.
    WantedElsewhere,
    /// The credentials have changed, and only a new lease can use the new ones.
    NewCredentials,
    /// The lock is lost, a fault has stopped the source, or the database cannot be reached. The
    /// lease's runs are about to fail.
    Closed,
}

impl Lease {
    /// Checks whether more runs may join this lease. It also warns if the token expires soon, since
    /// a busy lease can last a long time.
    pub async fn check_admission(&self) -> Admission {
        if !self.lock.is_held() || self.client_state.halted_by().is_some() {
            return Admission::Closed;
        }
        if fingerprint_of(&self.source.account()) != fingerprint_of(&self.account) {
            return Admission::NewCredentials;
        }
        self.warn_of_expiry();

        let has_had_its_share =
            self.source_permits.available_permits() == 0 && self.began.elapsed() > FAIR_SHARE;
        match self.store.is_anyone_queued_for(self.source.name()).await {
            Ok(false) if !has_had_its_share => Admission::Open,
            Ok(_) => Admission::WantedElsewhere,
            Err(_) => Admission::Closed,
        }
    }

    /// Stores what the source's next lease needs to know. The lock is released later, when the
    /// lease has been dropped and its last request has been answered.
    pub async fn close(&self) {
        tokio::time::timeout(DRAIN_TIMEOUT, self.source.throttle.wait_until_idle())
            .await
            .ok();

        let saved = tokio::time::timeout(CLOSE_TIMEOUT, self.save_handover())
            .await
            .unwrap_or(Err(StoreError::TimedOut));
        if let Err(error) = saved {
            let source = &**self.source.name();
            tracing::debug!(source, %error, "could not record the end of the lease");
        }
    }

    /// Stores the token's state, any pause that is in force, and the number of recent requests.
    async fn save_handover(&self) -> Result<(), StoreError> {
        if let Ok(open) = &self.account {
            self.save_token_state(open).await?;
        }

        let throttle = &self.source.throttle;
        if !throttle.pause_left().is_zero() {
            self.store
                .save_pause(&self.token, throttle.pause_left())
                .await?;
        }
        self.store
            .release(&self.token, throttle.recent_requests())
            .await
    }

    /// Records that upstream has rejected the token, or that the token's expiry has changed.
    async fn save_token_state(&self, open: &OpenAccount) -> Result<(), StoreError> {
        let halt = self.client_state.halted_by();
        if let Some(fault) = &halt
            && !self.began_halted
        {
            self.source.note_token_rejection(open.fingerprint, fault);
        }
        let rejection = match halt.map(|fault| fault.cause) {
            Some(Cause::Token(token_fault)) => Some(token_fault),
            _ => None,
        };
        self.warn_of_expiry();

        let expiry = open.account.identity.expires_at();
        self.store
            .save_token_state(&self.token, expiry, rejection)
            .await
    }

    /// Returns the account, after upstream's settings and limits have been read. Fails if the
    /// credentials are unusable, or if a fault has stopped the source.
    pub(super) async fn account(&self) -> Result<&Account, Fault> {
        let account = &self.open_account()?.account;
        if let Some(fault) = self.client_state.halted_by() {
            return Err(fault);
        }

        let upstream = account.upstream.clone();
        let client = self.client(SERVICE_METER);
        self.refreshing
            .get_or_init(|| keep_refreshing(upstream, client))
            .await;
        Ok(account)
    }

    /// Returns true only once, so that the runs of one lease do not all log the same problem.
    pub(super) fn is_first_to_report_local_input(&self) -> bool {
        !self.has_reported_local_input.swap(true, Ordering::Relaxed)
    }

    fn open_account(&self) -> Result<&OpenAccount, Fault> {
        self.account.as_ref().map_err(Fault::clone)
    }

    /// Returns digests of the account, address and settings for which the endpoint's checkpoint is
    /// valid. They cannot be worked out without the credentials.
    pub(super) fn origin(&self, endpoint: &Endpoint) -> Result<CheckpointOrigin, Fault> {
        let OpenAccount {
            account,
            fingerprint,
        } = self.open_account()?;

        let base_url = self.source.definition.config.base_url.as_str();
        let address = xxh3_64(base_url.trim_end_matches('/').as_bytes());
        let selection = xxh3_64_with_seed(account.upstream.selection(endpoint).as_bytes(), address);

        // If upstream does not name the account, a few bits of the credentials stand for it.
        let account_digest = match account.identity.location() {
            Some(location) => xxh3_64(location.as_bytes()),
            None => fingerprint % CREDENTIAL_BUCKETS,
        };
        Ok(CheckpointOrigin {
            made_for: (account_digest ^ selection).cast_signed(),
            selection,
        })
    }

    /// Returns the location that upstream has named in its replies, if it names one.
    pub(super) fn location(&self) -> Option<String> {
        self.account.as_ref().ok()?.account.identity.location()
    }

    /// Reads the endpoint's checkpoint. Returns `None` if the endpoint has never committed.
    pub(super) async fn checkpoint(
        &self,
        endpoint: &Endpoint,
    ) -> Result<Option<Checkpoint>, StoreError> {
        self.store
            .checkpoint(
                self.source.name(),
                &endpoint.name,
                endpoint.method(),
                self.origin(endpoint).ok(),
            )
            .await
    }

    /// Returns how far the table of a parent endpoint can be relied on.
    pub(super) async fn parent_table(&self, parent: &Endpoint) -> Result<ParentTable, StoreError> {
        let checkpoint = self.checkpoint(parent).await?;
        Ok(checkpoint.map_or(ParentTable::NotLoaded, |checkpoint| {
            checkpoint.as_parent_table(parent.method())
        }))
    }

    /// Returns a digest of the credentials and of the settings that select the records. A run may
    /// resume from another run's staged pages only if both have the same digest.
    pub(super) fn listing_fingerprint(&self, endpoint: &Endpoint) -> Result<u64, Fault> {
        let credentials = self.open_account()?.fingerprint;
        Ok(credentials ^ self.origin(endpoint)?.selection)
    }

    /// Returns an empty diff against the endpoint's table, in which the endpoint has `rows` rows.
    pub(super) fn diff<'a>(&'a self, endpoint: &'a Endpoint, rows: i64) -> Diff<'a> {
        let grouping = if endpoint.method() == SyncMethod::Children {
            Grouping::ByParent
        } else if endpoint.counted_by().is_some() {
            Grouping::Counted
        } else {
            Grouping::None
        };

        let to = Destination {
            token: &self.token,
            endpoint: &endpoint.name,
            table: &endpoint.table,
            group: endpoint.columns(ScopeBy::Group),
            holders: if endpoint.method() == SyncMethod::Counted {
                endpoint.holder_columns()
            } else {
                Vec::new()
            },
            row_key: endpoint.columns(ScopeBy::Row),
            grouping,
        };
        Diff::new(&self.store, to, rows)
    }

    /// Returns the endpoint's locks. Panics if the source does not have the endpoint.
    pub(super) fn endpoint_locks(&self, endpoint: &str) -> &EndpointLocks {
        &self.endpoint_locks[endpoint]
    }

    /// Returns a new client, whose requests the metrics count under `endpoint`.
    pub(super) fn client(&self, endpoint: &str) -> Client {
        Client::new(self.client_state.clone(), self.source.meter(endpoint))
    }

    /// Runs `work`, and drops it as soon as the source's lock is lost.
    ///
    /// Whenever a run has to wait for another session's lock in Postgres, this also releases the
    /// source's permit, so that other sources can work in the meantime.
    pub(super) async fn run_while_locked<T>(
        &self,
        work: impl Future<Output = Result<T, RunError>>,
    ) -> Result<T, RunError> {
        let release_permit_when_blocked = async {
            loop {
                self.token.blocked().await;
                self.client_state.permit.release();
            }
        };
        tokio::select! {
            biased;
            result = work => result,
            never = release_permit_when_blocked => never,
            () = self.lock.lost() => Err(lock_lost().into()),
        }
    }

    fn warn_of_expiry(&self) {
        if let Ok(open) = &self.account
            && let Some(expiry) = open.account.identity.expires_at()
        {
            self.source.warn_of_expiry(expiry);
        }
    }
}

/// Returns the fingerprint of the credentials, or `None` if they are unusable.
fn fingerprint_of(account: &Result<OpenAccount, Fault>) -> Option<u64> {
    account.as_ref().ok().map(|open| open.fingerprint)
}

/// Spawns a task that is aborted when the returned handle is dropped.
fn spawn_owned(work: impl Future<Output = ()> + Send + 'static) -> AbortOnDropHandle<()> {
    AbortOnDropHandle::new(tokio::spawn(work))
}

/// Reads upstream's settings once, and then returns a task that keeps them up to date.
async fn keep_refreshing(upstream: Arc<dyn Upstream>, client: Client) -> AbortOnDropHandle<()> {
    upstream.refresh(&client).await;
    spawn_owned(async move {
        loop {
            tokio::time::sleep(REFRESH_INTERVAL).await;
            upstream.refresh(&client).await;
        }
    })
}
