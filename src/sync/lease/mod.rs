//! A lease is the time for which this process holds a source: its lock and fencing token, its permit
//! and its credentials. The runs of one lease go side by side on one semaphore.

mod taking;

use super::state::SERVICE;
use super::{RunError, SourceState};
use crate::fault::{Cause, Fault};
use crate::http::{Client, ClientState, lock_lost};
use crate::plan::Checkpoint;
use crate::source::{Account, Endpoint, Upstream};
use crate::store::{FencingToken, LockGuard, Store, StoreError};
use chrono::{DateTime, Utc};
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{Mutex, OnceCell, Semaphore};
use tokio_util::task::AbortOnDropHandle;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

const REFRESH_CHECK: Duration = Duration::from_secs(5);
/// How long a lease may last before it makes way for sources that wait for a permit.
const FAIR_SHARE: Duration = Duration::from_secs(30);
const DRAIN_WITHIN: Duration = Duration::from_secs(1);
const CLOSE_WITHIN: Duration = Duration::from_millis(1500);

pub struct Lease {
    pub(super) store: Store,
    pub(super) source: Arc<SourceState>,
    pub(super) token: Arc<FencingToken>,
    source_permits: Arc<Semaphore>,
    account: Result<(Account, u64), Fault>,
    client_state: Arc<ClientState>,
    lock: Arc<LockGuard>,
    endpoint_locks: HashMap<Arc<str>, EndpointLocks>,
    /// The token was known to be dead, so this lease learns nothing new about it.
    began_halted: bool,
    began: Instant,
    stored_expiry: Option<DateTime<Utc>>,
    refreshing: OnceCell<AbortOnDropHandle<()>>,
    _saving_pauses: AbortOnDropHandle<()>,
}

/// Lets an endpoint's deltas run beside its full read.
#[derive(Default)]
pub(super) struct EndpointLocks {
    /// Held by a delta throughout, and by a full read from its last page to its commit.
    pub commit: Mutex<()>,
    pub full_read: Mutex<()>,
}

/// Whether more runs may join a lease.
pub enum Admission {
    Open,
    /// A command waits for the source, or other sources for its permit.
    WantedElsewhere,
    NewCredentials,
    /// Its runs are about to fail.
    Closed,
}

impl Lease {
    pub async fn admission(&self) -> Admission {
        if !self.lock.is_held() || self.client_state.halted_by().is_some() {
            return Admission::Closed;
        }
        let fingerprint = |account: &Result<(Account, u64), Fault>| {
            account.as_ref().ok().map(|(_, fingerprint)| *fingerprint)
        };
        if fingerprint(&self.source.account()) != fingerprint(&self.account) {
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

    /// Leaves what the next holder needs to know. The lock goes when the lease is dropped and its
    /// last request has been answered.
    pub async fn close(&self) {
        let (store, throttle) = (&self.store, &self.source.throttle);
        tokio::time::timeout(DRAIN_WITHIN, throttle.drained())
            .await
            .ok();
        let closed = async {
            if let Ok((account, fingerprint)) = &self.account {
                let halt = self.client_state.halted_by();
                halt.iter()
                    .filter(|_| !self.began_halted)
                    .for_each(|fault| self.source.note_refusal(*fingerprint, fault));
                let refusal = halt.and_then(|fault| {
                    if let Cause::Token(which) = fault.cause {
                        Some(which)
                    } else {
                        None
                    }
                });
                self.warn_of_expiry();
                let expiry = account.identity.expires_at();
                if refusal.is_some() || expiry != self.stored_expiry {
                    store.save_token_state(&self.token, expiry, refusal).await?;
                }
            }
            if !throttle.pause_left().is_zero() {
                store.save_pause(&self.token, throttle.pause_left()).await?;
            }
            store.release(&self.token, throttle.recent_requests()).await
        };
        if let Err(error) = tokio::time::timeout(CLOSE_WITHIN, closed)
            .await
            .unwrap_or(Err(StoreError::TimedOut))
        {
            tracing::debug!(source = &**self.source.name(), %error, "could not record the end of the lease");
        }
    }

    /// The account, once upstream's limits have been read.
    pub(super) async fn account(&self) -> Result<&Account, Fault> {
        let (account, _) = self.account.as_ref().map_err(Fault::clone)?;
        if let Some(fault) = self.client_state.halted_by() {
            return Err(fault);
        }
        let (upstream, client) = (account.upstream.clone(), self.client(SERVICE));
        self.refreshing
            .get_or_init(|| keep_refreshing(upstream, client))
            .await;
        Ok(account)
    }

    /// The same where one run's positions mean the same to another.
    pub(super) fn selection(&self, endpoint: &Endpoint) -> Result<u64, Fault> {
        let (account, _) = self.account.as_ref().map_err(Fault::clone)?;
        let address = xxh3_64(
            self.source
                .definition
                .config
                .base_url
                .as_str()
                .trim_end_matches('/')
                .as_bytes(),
        );
        Ok(xxh3_64_with_seed(
            account.upstream.selection(endpoint).as_bytes(),
            address,
        ))
    }

    /// The same where one run's checkpoint means the same to another. `None` without credentials.
    ///
    /// Where upstream does not name the account, the credentials stand for it. Dashboards can read this, so
    /// it has too few bits of them to test a guessed password against.
    pub(super) fn checkpoint_origin(&self, endpoint: &Endpoint) -> Option<i64> {
        let (account, credentials) = self.account.as_ref().ok()?;
        let named = account
            .identity
            .location()
            .map(|location| xxh3_64(location.as_bytes()));
        Some(
            (named.unwrap_or(credentials % (1 << 20)) ^ self.selection(endpoint).ok()?)
                .cast_signed(),
        )
    }

    pub(super) async fn checkpoint(
        &self,
        endpoint: &Endpoint,
    ) -> Result<Option<Checkpoint>, StoreError> {
        self.store
            .checkpoint(
                self.source.name(),
                &endpoint.name,
                self.checkpoint_origin(endpoint),
            )
            .await
    }

    /// The same where one run's staged pages are of use to another.
    pub(super) fn listing_fingerprint(&self, endpoint: &Endpoint) -> Result<u64, Fault> {
        let (_, credentials) = self.account.as_ref().map_err(Fault::clone)?;
        Ok(credentials ^ self.selection(endpoint)?)
    }

    /// Panics for an endpoint that is not the source's.
    pub(super) fn endpoint_locks(&self, endpoint: &str) -> &EndpointLocks {
        &self.endpoint_locks[endpoint]
    }

    pub(super) fn client(&self, endpoint: &str) -> Client {
        Client::new(self.client_state.clone(), self.source.meter(endpoint))
    }

    /// Drops `work` the moment that the lock is lost.
    pub(super) async fn while_held<T>(
        &self,
        work: impl Future<Output = Result<T, RunError>>,
    ) -> Result<T, RunError> {
        let make_way = async {
            loop {
                self.token.blocked().await;
                self.client_state.permit.release();
            }
        };
        tokio::select! {
            biased;
            result = work => result,
            never = make_way => never,
            () = self.lock.lost() => Err(lock_lost().into()),
        }
    }

    fn warn_of_expiry(&self) {
        if let Some(expiry) = self
            .account
            .as_ref()
            .ok()
            .and_then(|(account, _)| account.identity.expires_at())
        {
            self.source.warn_of_expiry(expiry);
        }
    }
}

fn spawn_owned(work: impl Future<Output = ()> + Send + 'static) -> AbortOnDropHandle<()> {
    AbortOnDropHandle::new(tokio::spawn(work))
}

/// Returns once upstream's settings have been read for the first time.
async fn keep_refreshing(upstream: Arc<dyn Upstream>, client: Client) -> AbortOnDropHandle<()> {
    upstream.refresh(&client).await;
    spawn_owned(async move {
        loop {
            tokio::time::sleep(REFRESH_CHECK).await;
            upstream.refresh(&client).await;
        }
    })
}
