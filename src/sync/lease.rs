//! A visit is the time for which this process holds a source: its lock, its place under the global
//! bound and its credentials. The endpoints of one visit run side by side on one semaphore.

use super::run::{self, ParentRun};
use super::state::SERVICE;
use super::{Engine, Job, Report, RunError, SourceState, Verification};
use crate::fault::{Cause, Fault};
use crate::http::{Client, ClientState, SourcePermit, lock_lost};
use crate::source::{Account, Endpoint, KINDS};
use crate::store::{Claim, LockGuard, Mode, StoreError};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{OnceCell, oneshot};
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;

const POLL: Duration = Duration::from_millis(100);
const REFRESH_CHECK: Duration = Duration::from_secs(5);
/// How long a visit takes on new work while other sources wait for a place, and while none does.
const ADMIT_FOR: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(3600));
const DRAIN_WITHIN: Duration = Duration::from_secs(1);
const CLOSE_WITHIN: Duration = Duration::from_millis(1500);

pub struct Lease {
    pub(super) engine: Engine,
    pub(super) source: Arc<SourceState>,
    pub(super) claim: Arc<Claim>,
    account: Result<(Account, u64), Fault>,
    client_state: Arc<ClientState>,
    lock: Arc<LockGuard>,
    /// The token was known to be dead, so this visit learns nothing new about it.
    began_halted: bool,
    began: Instant,
    refreshed: OnceCell<Chore>,
    _pause_keeper: Chore,
}

/// A background task that ends with the visit.
struct Chore {
    _task: AbortOnDropHandle<()>,
}

impl Chore {
    fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self { _task: AbortOnDropHandle::new(tokio::spawn(work)) }
    }
}

impl Engine {
    /// `None` if another process has the source.
    pub async fn try_lease(&self, source: &Arc<SourceState>) -> Result<Option<Arc<Lease>>, StoreError> {
        let permit = SourcePermit::take(&self.source_permits).await;
        let mut account = source.account();
        let fingerprint = account.as_ref().ok().map(|(_, fingerprint)| *fingerprint);
        let Some(lock) = self.store.try_lock_source(source.name(), fingerprint).await? else { return Ok(None) };
        let lock = Arc::new(lock);
        let claim = Arc::new(self.store.claim(source.name(), source.definition.kind.name).await?);
        if claim.stored_kind != source.definition.kind.name {
            let fault =
                Fault::new(Cause::WrongLocation, format!("this source holds rows of kind {}", claim.stored_kind));
            account = Err(fault.advise("Give the new source another name, or run `pagemirror reset SOURCE`"));
        }
        source.throttle.pause_for(claim.pause_left);
        source.throttle.resume(claim.recent_requests, claim.released_ago);

        let held = lock.clone();
        let client_state =
            self.client_state(source, account.as_ref().ok().map(|(account, _)| account), permit, move || {
                held.is_held()
            });
        if let Ok((account, _)) = &account {
            account.identity.expect(claim.location.clone(), claim.taken_locations.clone());
            self.store.save_token_state(&claim, account.identity.expires_at(), None).await?;
            source.recent_refusal().inspect(|fault| client_state.halt(fault));
        }
        Ok(Some(Arc::new(Lease {
            _pause_keeper: self.keep_pauses(source, &claim),
            engine: self.clone(),
            source: source.clone(),
            began_halted: client_state.halted_by().is_some(),
            began: Instant::now(),
            refreshed: OnceCell::new(),
            claim,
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

    /// Tries a source's token without its lock, for a database in which nothing can be running.
    pub async fn check_alone(&self, source: &SourceState) -> Result<(String, Account), Fault> {
        let (account, _) = source.account()?;
        let client_state =
            self.client_state(source, Some(&account), SourcePermit::take(&self.source_permits).await, || true);
        Ok((account.upstream.check(&Client::new(client_state, source.meter(SERVICE))).await?, account))
    }

    /// Waits in line, so that a daemon that is never idle still lets a command in.
    async fn in_turn<T, F>(&self, source: &str, attempt: impl Fn() -> F) -> Result<T, StoreError>
    where
        F: Future<Output = Result<Option<T>, StoreError>>,
    {
        let (mut in_line, mut waited) = (None, Duration::ZERO);
        loop {
            if let Some(taken) = attempt().await? {
                return Ok(taken);
            }
            if !in_line.as_ref().is_some_and(LockGuard::is_held) {
                in_line = self.store.try_queue_for(source).await?;
            }
            if waited == POLL * 10 {
                tracing::warn!(source, "waiting for another run on this source or its token to finish");
            }
            tokio::time::sleep(POLL).await;
            waited += POLL;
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
    fn keep_pauses(&self, source: &SourceState, claim: &Arc<Claim>) -> Chore {
        let (store, throttle, claim) = (self.store.clone(), source.throttle.clone(), claim.clone());
        let mut pauses = throttle.watch_pauses();
        Chore::spawn(async move {
            while pauses.changed().await.is_ok() {
                if let Err(error) = store.save_pause(&claim, throttle.pause_left()).await {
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
    ) -> Vec<(Arc<Endpoint>, BoxFuture<'static, Report>)> {
        for endpoint in self
            .source
            .definition
            .endpoints
            .iter()
            .map(|config| &config.endpoint)
            .filter(|endpoint| endpoint.is_lookup())
        {
            let has = |wanted: &Endpoint| jobs.iter().any(|job| *job.endpoint == *wanted);
            if !has(endpoint) && endpoint.parent().is_some_and(|parent| has(&parent.endpoint)) {
                jobs.push(Job { endpoint: endpoint.clone(), mode: Mode::Delta, allow_mass_delete: false });
            }
        }
        jobs.retain(|job| !is_running(&job.endpoint.name));
        let (senders, endings): (Vec<_>, HashMap<_, _>) = jobs
            .iter()
            .map(|job| {
                let (sender, ending) = oneshot::channel();
                (sender, (job.endpoint.name.clone(), ending.shared()))
            })
            .unzip();
        let runs = jobs.into_iter().zip(senders).map(|(job, sender)| {
            let (lease, endpoint) = (self.clone(), job.endpoint.clone());
            let parent = job.endpoint.parent().and_then(|parent| endings.get(&parent.endpoint.name)).cloned();
            let run = async move {
                let parent = match parent {
                    Some(ending) => ending.await.unwrap_or(ParentRun::Failed),
                    None => ParentRun::Absent,
                };
                let report = run::sync(&lease, job, parent).await;
                lease.source.count(&report);
                sender.send(ParentRun::of(&report)).ok();
                report
            };
            (endpoint.clone(), run.instrument(self.span(&endpoint)).boxed())
        });
        runs.collect()
    }

    pub async fn verify(&self, endpoint: &Endpoint) -> Result<Option<Verification>, RunError> {
        self.while_held(run::verify(self, endpoint)).instrument(self.span(endpoint)).await
    }

    pub async fn check(&self) -> Result<(String, Account), Fault> {
        let (account, _) = self.account.clone()?;
        Ok((account.upstream.check(&self.client(SERVICE)).await?, account))
    }

    /// Whether more runs may join this visit, or it should end and make way.
    pub async fn can_take_more(&self) -> bool {
        let admit_for = if self.engine.source_permits.available_permits() == 0 { ADMIT_FOR.0 } else { ADMIT_FOR.1 };
        let fingerprint =
            |account: &Result<(Account, u64), Fault>| account.as_ref().ok().map(|(_, fingerprint)| *fingerprint);
        self.lock.is_held()
            && self.began.elapsed() < admit_for
            && self.client_state.halted_by().is_none()
            && fingerprint(&self.source.account()) == fingerprint(&self.account)
            && matches!(self.engine.store.is_anyone_queued_for(self.source.name()).await, Ok(false))
    }

    /// Leaves what the next holder needs to know. The lock goes when the visit is dropped and its
    /// last request has been answered.
    pub async fn close(&self) {
        let (store, throttle) = (&self.engine.store, &self.source.throttle);
        tokio::time::timeout(DRAIN_WITHIN, throttle.drained()).await.ok();
        let closed = async {
            if let Ok((account, fingerprint)) = &self.account {
                let halt = self.client_state.halted_by();
                halt.iter()
                    .filter(|_| !self.began_halted)
                    .for_each(|fault| self.source.note_refusal(*fingerprint, fault));
                let refusal =
                    halt.and_then(|fault| if let Cause::Token(which) = fault.cause { Some(which) } else { None });
                account.identity.expires_at().inspect(|expiry| self.source.warn_of_expiry(*expiry));
                store.save_token_state(&self.claim, account.identity.expires_at(), refusal).await?;
            }
            if !throttle.pause_left().is_zero() {
                store.save_pause(&self.claim, throttle.pause_left()).await?;
            }
            store.release(&self.claim, throttle.recent_requests()).await
        };
        if let Err(error) = tokio::time::timeout(CLOSE_WITHIN, closed).await.unwrap_or(Err(StoreError::TimedOut)) {
            tracing::debug!(source = &**self.source.name(), %error, "could not record the end of the visit");
        }
    }

    /// The account, once upstream's limits have been read.
    pub(super) async fn account(&self) -> Result<&Account, Fault> {
        let (account, _) = self.account.as_ref().map_err(Fault::clone)?;
        if let Some(fault) = self.client_state.halted_by() {
            return Err(fault);
        }
        let (upstream, client) = (account.upstream.clone(), self.client(SERVICE));
        let keep_fresh = || async move {
            upstream.refresh(&client).await;
            Chore::spawn(async move {
                loop {
                    tokio::time::sleep(REFRESH_CHECK).await;
                    upstream.refresh(&client).await;
                }
            })
        };
        self.refreshed.get_or_init(keep_fresh).await;
        Ok(account)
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

    fn span(&self, endpoint: &Endpoint) -> tracing::Span {
        tracing::error_span!("run", source = &**self.source.name(), endpoint = &*endpoint.name)
    }
}
