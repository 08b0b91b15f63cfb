//! Takes the lease on a source. A daemon only tries to take it, and a command waits in a queue.

use super::{EndpointLocks, Lease, fingerprint_of, spawn_owned};
use crate::fault::{Cause, Fault};
use crate::http::{Client, ClientState, KnownSecrets, MAX_PAUSE, SourcePermit};
use crate::source::Account;
use crate::store::{FencingToken, LockGuard, StoreError};
use crate::sync::state::SERVICE_METER;
use crate::sync::{Engine, SourceState};
use crate::text::{one_line, time_ago};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::OnceCell;
use tokio_util::task::AbortOnDropHandle;

/// How often a waiting command tries to take the source's lock.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// How long a command waits before it first logs what it is waiting for.
const LOG_WAIT_AFTER: Duration = Duration::from_secs(1);
const LOG_WAIT_EVERY: Duration = Duration::from_secs(60);

impl Engine {
    /// Waits for a source permit, and then takes the lease if it is free. Returns `None` if the
    /// source or its token is already locked, or if another process is queued for the source.
    pub async fn try_lease(
        &self,
        source: &Arc<SourceState>,
    ) -> Result<Option<Arc<Lease>>, StoreError> {
        let permit = SourcePermit::take(&self.source_permits).await;
        let mut account = source.account();
        let fingerprint = fingerprint_of(&account);
        let Some(lock) = self
            .store
            .try_lock_source(source.name(), fingerprint)
            .await?
        else {
            return Ok(None);
        };
        let lock = Arc::new(lock);

        // Continue from the state that the source's previous lease left.
        let kind = source.definition.kind.name;
        let history = crate::sync::lifecycle::source_tables().history();
        let (token, handover) = self
            .store
            .fence(source.name(), kind, MAX_PAUSE, history)
            .await?;
        let token = Arc::new(token);
        if handover.stored_kind != kind {
            account = Err(wrong_kind_fault(&handover.stored_kind));
        }
        let throttle = &source.throttle;
        throttle.pause_for(handover.pause_left);
        throttle.inherit_recent_requests(handover.recent_requests, handover.released_ago);

        let usable_account = account.as_ref().ok().map(|open| &open.account);
        let client_lock = lock.clone();
        let holds_lock = move || client_lock.is_held();
        let client_state = self.client_state(source, usable_account, permit, holds_lock);

        if let Some(Account { identity, .. }) = usable_account {
            identity
                .set_known_locations(handover.location.clone(), handover.taken_locations.clone());
            self.store
                .save_token_state(&token, identity.expires_at(), None)
                .await?;
            if let Some(fault) = source.recent_token_rejection() {
                client_state.halt(&fault);
            }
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
            has_reported_local_input: false.into(),
            refreshing: OnceCell::new(),
            token,
            account,
            client_state,
            lock,
        })))
    }

    /// Takes the lease, and waits for as long as another process has it.
    pub async fn wait_for_lease(
        &self,
        source: &Arc<SourceState>,
    ) -> Result<Arc<Lease>, StoreError> {
        self.wait_in_queue(source.name(), || self.try_lease(source))
            .await
    }

    /// Lets `send` make requests outside any run, as `check` and `probe` do.
    ///
    /// This takes the lease, so that the requests keep to the source's limits and to any pause. If
    /// the database has no schema yet, nothing else can be running, and no lease is taken.
    pub async fn with_account<T>(
        &self,
        source: &Arc<SourceState>,
        has_schema: bool,
        send: impl AsyncFnOnce(Account, Client) -> Result<T, Fault>,
    ) -> Result<Result<T, Fault>, StoreError> {
        if !has_schema {
            return Ok(self.with_account_unleased(source, send).await);
        }

        let lease = self.wait_for_lease(source).await?;
        let result = match lease.account.clone() {
            Ok(open) => send(open.account, lease.client(SERVICE_METER)).await,
            Err(fault) => Err(fault),
        };
        lease.close().await;
        Ok(result)
    }

    async fn with_account_unleased<T>(
        &self,
        source: &SourceState,
        send: impl AsyncFnOnce(Account, Client) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let account = source.account()?.account;
        let permit = SourcePermit::take(&self.source_permits).await;
        let holds_lock = || true;
        let client_state = self.client_state(source, Some(&account), permit, holds_lock);
        send(
            account,
            Client::new(client_state, source.meter(SERVICE_METER)),
        )
        .await
    }

    /// Repeats `attempt` until it returns a value. Meanwhile this holds the source's queue lock, so
    /// that even a daemon that is never idle lets the command have the source.
    pub(in crate::sync) async fn wait_in_queue<T, F>(
        &self,
        source: &str,
        attempt: impl Fn() -> F,
    ) -> Result<T, StoreError>
    where
        F: Future<Output = Result<Option<T>, StoreError>>,
    {
        let mut queue_lock = None;
        let mut log_at = Instant::now() + LOG_WAIT_AFTER;
        loop {
            if let Some(taken) = attempt().await? {
                return Ok(taken);
            }
            if !queue_lock.as_ref().is_some_and(LockGuard::is_held) {
                queue_lock = self.store.try_queue_for(source).await?;
            }
            if Instant::now() >= log_at {
                log_at = Instant::now() + LOG_WAIT_EVERY;
                self.log_wait(source).await?;
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    /// Logs what a command that wants the source is waiting for.
    async fn log_wait(&self, source: &str) -> Result<(), StoreError> {
        match self.store.oldest_active_run(source).await? {
            Some(run) => tracing::warn!(
                source,
                "waiting for {} to finish its {} run of {}, which began {}",
                one_line(&run.process, 100),
                run.mode,
                run.endpoint,
                time_ago(run.started_at)
            ),
            None => tracing::warn!(
                source,
                "waiting for another command, or another source with this token, to finish"
            ),
        }
        Ok(())
    }

    fn client_state(
        &self,
        source: &SourceState,
        account: Option<&Account>,
        permit: SourcePermit,
        holds_lock: impl Fn() -> bool + Send + Sync + 'static,
    ) -> Arc<ClientState> {
        let shared = self.shared_secrets.lock().clone();
        let redactor = match account {
            Some(account) => account.redactor(&shared),
            None => shared,
        };
        Arc::new(ClientState {
            config: source.definition.config.clone(),
            transport: self.transport.clone(),
            throttle: source.throttle.clone(),
            permit,
            secrets: KnownSecrets::new(redactor),
            holds_lock: Box::new(holds_lock),
            halt: Default::default(),
        })
    }

    /// Spawns a task that stores each pause as soon as upstream asks for it. The next process then
    /// keeps to the pause even if this process is killed.
    fn save_pauses(
        &self,
        source: &SourceState,
        token: &Arc<FencingToken>,
    ) -> AbortOnDropHandle<()> {
        let store = self.store.clone();
        let throttle = source.throttle.clone();
        let token = token.clone();
        let mut pauses = throttle.watch_pauses();

        spawn_owned(async move {
            while pauses.changed().await.is_ok() {
                if let Err(error) = store.save_pause(&token, throttle.pause_left()).await {
                    tracing::warn!(%error, "could not store the pause that upstream asked for");
                }
            }
        })
    }
}

/// Returns the fault for a source whose mirrored rows came from a different kind of source.
fn wrong_kind_fault(stored_kind: &str) -> Fault {
    let detail =
        format!("the database already has rows of kind {stored_kind} under this source's name");
    Fault::new(Cause::WrongLocation, detail)
        .advise("Give the new source another name, or run `pagemirror reset SOURCE`")
}
