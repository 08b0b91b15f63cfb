//! A lease is the time for which this process holds a source: its lock and fencing token, its permit
//! and its credentials. The runs of one lease go side by side on one semaphore.

use super::run;
use super::state::SERVICE;
use super::{Engine, Job, Report, RunError, SourceState, Verification};
use crate::fault::{Cause, Fault};
use crate::http::{Client, ClientState, LONGEST_PAUSE, SourcePermit, lock_lost};
use crate::plan::{Mode, ParentRun};
use crate::source::{Account, Endpoint, KINDS, Upstream};
use crate::store::{FencingToken, LockGuard, Store, StoreError};
use crate::text::{ago, one_line};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{Mutex, OnceCell, Semaphore, oneshot};
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;
use xxhash_rust::xxh3::xxh3_64_with_seed;

const POLL: Duration = Duration::from_millis(100);
const REFRESH_CHECK: Duration = Duration::from_secs(5);
/// How long a lease may last before it makes way for sources that wait for a permit.
const FAIR_SHARE: Duration = Duration::from_secs(30);
/// When a waiting command first says what it waits for, and how often from then on.
const SAY_WAITING: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(60));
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

impl Engine {
    /// `None` if another process has the source.
    pub async fn try_lease(&self, source: &Arc<SourceState>) -> Result<Option<Arc<Lease>>, StoreError> {
        let permit = SourcePermit::take(&self.source_permits).await;
        let mut account = source.account();
        let fingerprint = account.as_ref().ok().map(|(_, fingerprint)| *fingerprint);
        let Some(lock) = self.store.try_lock_source(source.name(), fingerprint).await? else { return Ok(None) };
        let lock = Arc::new(lock);
        let (token, handover) = self.store.fence(source.name(), source.definition.kind.name, LONGEST_PAUSE).await?;
        let token = Arc::new(token);
        if handover.stored_kind != source.definition.kind.name {
            let fault =
                Fault::new(Cause::WrongLocation, format!("this source holds rows of kind {}", handover.stored_kind));
            account = Err(fault.advise("Give the new source another name, or run `pagemirror reset SOURCE`"));
        }
        source.throttle.pause_for(handover.pause_left);
        source.throttle.resume(handover.recent_requests, handover.released_ago);

        let held = lock.clone();
        let client_state =
            self.client_state(source, account.as_ref().ok().map(|(account, _)| account), permit, move || {
                held.is_held()
            });
        if let Ok((account, _)) = &account {
            account.identity.expect(handover.location.clone(), handover.taken_locations.clone());
            self.store.save_token_state(&token, account.identity.expires_at(), None).await?;
            source.recent_refusal().inspect(|fault| client_state.halt(fault));
        }
        Ok(Some(Arc::new(Lease {
            _saving_pauses: self.save_pauses(source, &token),
            store: self.store.clone(),
            source_permits: self.source_permits.clone(),
            endpoint_locks: source
                .definition
                .endpoint_names()
                .map(|name| (name.into(), EndpointLocks::default()))
                .collect(),
            source: source.clone(),
            began_halted: client_state.halted_by().is_some(),
            began: Instant::now(),
            refreshing: OnceCell::new(),
            token,
            account,
            client_state,
            lock,
        })))
    }

    pub async fn lease(&self, source: &Arc<SourceState>) -> Result<Arc<Lease>, StoreError> {
        self.in_turn(source.name(), || self.try_lease(source)).await
    }

    /// Forgets a source, configured or not. Returns the number of rows removed.
    pub async fn reset(&self, source: &str) -> Result<u64, StoreError> {
        let _lock = self.in_turn(source, || self.store.try_lock_source(source, None)).await?;
        let tables = KINDS.iter().flat_map(|kind| kind.endpoints.iter()).map(|endpoint| endpoint.table.name.as_str());
        self.store.reset(source, &tables.collect::<Vec<_>>()).await
    }

    /// For requests outside any run. They keep to the cap and to any pause by taking the source,
    /// except in a database without `has_schema`, where nothing can be running.
    pub async fn with_account<T>(
        &self,
        source: &Arc<SourceState>,
        has_schema: bool,
        ask: impl AsyncFnOnce(Account, Client) -> Result<T, Fault>,
    ) -> Result<Result<T, Fault>, StoreError> {
        if !has_schema {
            let alone = async {
                let ((account, _), permit) = (source.account()?, SourcePermit::take(&self.source_permits).await);
                let client =
                    Client::new(self.client_state(source, Some(&account), permit, || true), source.meter(SERVICE));
                ask(account, client).await
            };
            return Ok(alone.await);
        }
        let lease = self.lease(source).await?;
        let answer = async { ask(lease.account.clone()?.0, lease.client(SERVICE)).await }.await;
        lease.close().await;
        Ok(answer)
    }

    /// Waits in line, so that a daemon that is never idle still lets a command in.
    async fn in_turn<T, F>(&self, source: &str, attempt: impl Fn() -> F) -> Result<T, StoreError>
    where
        F: Future<Output = Result<Option<T>, StoreError>>,
    {
        let (mut in_line, mut say_at) = (None, Instant::now() + SAY_WAITING.0);
        loop {
            if let Some(taken) = attempt().await? {
                return Ok(taken);
            }
            if !in_line.as_ref().is_some_and(LockGuard::is_held) {
                in_line = self.store.try_queue_for(source).await?;
            }
            if Instant::now() >= say_at {
                say_at = Instant::now() + SAY_WAITING.1;
                match self.store.oldest_run(source).await? {
                    Some(run) => tracing::warn!(
                        source,
                        "waiting for {} to finish its {} run of {}, which began {}",
                        one_line(&run.holder, 100),
                        run.mode,
                        run.endpoint,
                        ago(run.started_at)
                    ),
                    None => tracing::warn!(
                        source,
                        "waiting for another command, or another source with this token, to finish"
                    ),
                }
            }
            tokio::time::sleep(POLL).await;
        }
    }

    fn client_state(
        &self,
        source: &SourceState,
        account: Option<&Account>,
        permit: SourcePermit,
        holds_lock: impl Fn() -> bool + Send + Sync + 'static,
    ) -> Arc<ClientState> {
        Arc::new(ClientState {
            config: source.definition.config.clone(),
            transport: self.transport.clone(),
            throttle: source.throttle.clone(),
            permit,
            secrets: account.map(|account| account.secrets.clone()).unwrap_or_default(),
            holds_lock: Box::new(holds_lock),
            halt: Default::default(),
        })
    }

    /// Stores each pause as it begins, so that it holds even for the successor of a killed process.
    fn save_pauses(&self, source: &SourceState, token: &Arc<FencingToken>) -> AbortOnDropHandle<()> {
        let (store, throttle, token) = (self.store.clone(), source.throttle.clone(), token.clone());
        let mut pauses = throttle.watch_pauses();
        spawn_owned(async move {
            while pauses.changed().await.is_ok() {
                if let Err(error) = store.save_pause(&token, throttle.pause_left()).await {
                    tracing::warn!(%error, "could not store upstream's pause");
                }
            }
        })
    }
}

impl Lease {
    /// A run for each job, and for the lookups that follow them. They must be polled together, as
    /// one may wait for its parent.
    pub fn runs(
        self: &Arc<Self>,
        mut jobs: Vec<Job>,
        is_running: impl Fn(&str) -> bool,
    ) -> Vec<(Job, BoxFuture<'static, Report>)> {
        for endpoint in self
            .source
            .definition
            .endpoints
            .iter()
            .map(|config| &config.endpoint)
            .filter(|endpoint| endpoint.is_lookup())
        {
            let has = |wanted: &Endpoint| jobs.iter().any(|job| *job.endpoint == *wanted);
            if !has(endpoint)
                && !is_running(&endpoint.name)
                && endpoint.parent().is_some_and(|parent| has(&parent.endpoint))
            {
                jobs.push(Job::new(endpoint.clone(), Mode::Delta));
            }
        }
        let (senders, endings): (Vec<_>, HashMap<_, _>) = jobs
            .iter()
            .map(|job| {
                let (sender, ending) = oneshot::channel();
                (sender, (job.endpoint.name.clone(), ending.shared()))
            })
            .unzip();
        let runs = jobs.into_iter().zip(senders).map(|(job, sender)| {
            let (lease, span, listed) = (self.clone(), self.span(&job.endpoint), job.clone());
            let parent = job.endpoint.parent().and_then(|parent| endings.get(&parent.endpoint.name)).cloned();
            let run = async move {
                let parent = match parent {
                    Some(ending) => ending.await.unwrap_or(ParentRun::Failed),
                    None => ParentRun::Absent,
                };
                let report = run::sync(&lease, job, parent).await;
                lease.source.count(&report);
                sender.send(report.as_parent()).ok();
                report
            };
            (listed, run.instrument(span).boxed())
        });
        runs.collect()
    }

    pub async fn verify(&self, endpoint: &Endpoint) -> Result<Option<Verification>, RunError> {
        self.while_held(run::verify(self, endpoint)).instrument(self.span(endpoint)).await
    }

    pub async fn admission(&self) -> Admission {
        if !self.lock.is_held() || self.client_state.halted_by().is_some() {
            return Admission::Closed;
        }
        let fingerprint =
            |account: &Result<(Account, u64), Fault>| account.as_ref().ok().map(|(_, fingerprint)| *fingerprint);
        if fingerprint(&self.source.account()) != fingerprint(&self.account) {
            return Admission::NewCredentials;
        }
        self.warn_of_expiry();
        let has_had_its_share = self.source_permits.available_permits() == 0 && self.began.elapsed() > FAIR_SHARE;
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
        tokio::time::timeout(DRAIN_WITHIN, throttle.drained()).await.ok();
        let closed = async {
            if let Ok((account, fingerprint)) = &self.account {
                let halt = self.client_state.halted_by();
                halt.iter()
                    .filter(|_| !self.began_halted)
                    .for_each(|fault| self.source.note_refusal(*fingerprint, fault));
                let refusal =
                    halt.and_then(|fault| if let Cause::Token(which) = fault.cause { Some(which) } else { None });
                self.warn_of_expiry();
                store.save_token_state(&self.token, account.identity.expires_at(), refusal).await?;
            }
            if !throttle.pause_left().is_zero() {
                store.save_pause(&self.token, throttle.pause_left()).await?;
            }
            store.release(&self.token, throttle.recent_requests()).await
        };
        if let Err(error) = tokio::time::timeout(CLOSE_WITHIN, closed).await.unwrap_or(Err(StoreError::TimedOut)) {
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
        self.refreshing.get_or_init(|| keep_refreshing(upstream, client)).await;
        Ok(account)
    }

    /// The same where one run's bookmarks mean the same to another.
    pub(super) fn listing_fingerprint(&self) -> Result<u64, Fault> {
        let (account, fingerprint) = self.account.as_ref().map_err(Fault::clone)?;
        Ok(xxh3_64_with_seed(account.upstream.listing_settings().as_bytes(), *fingerprint))
    }

    /// Panics for an endpoint that is not the source's.
    pub(super) fn endpoint_locks(&self, endpoint: &str) -> &EndpointLocks {
        &self.endpoint_locks[endpoint]
    }

    pub(super) fn client(&self, endpoint: &str) -> Client {
        Client::new(self.client_state.clone(), self.source.meter(endpoint))
    }

    /// Drops `work` the moment that the lock is lost.
    pub(super) async fn while_held<T>(&self, work: impl Future<Output = Result<T, RunError>>) -> Result<T, RunError> {
        tokio::select! {
            biased;
            result = work => result,
            () = self.lock.lost() => Err(lock_lost().into()),
        }
    }

    fn warn_of_expiry(&self) {
        if let Some(expiry) = self.account.as_ref().ok().and_then(|(account, _)| account.identity.expires_at()) {
            self.source.warn_of_expiry(expiry);
        }
    }

    fn span(&self, endpoint: &Endpoint) -> tracing::Span {
        tracing::error_span!("run", source = &**self.source.name(), endpoint = &*endpoint.name)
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
