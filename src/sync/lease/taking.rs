//! Taking a source: at once if it is free, or in turn for a command.

use super::{EndpointLocks, Lease, spawn_owned};
use crate::fault::{Cause, Fault};
use crate::http::{Client, ClientState, LONGEST_PAUSE, SourcePermit};
use crate::source::{Account, KINDS};
use crate::store::{FencingToken, LockGuard, StoreError};
use crate::sync::state::SERVICE;
use crate::sync::{Engine, SourceState};
use crate::text::{ago, one_line};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::OnceCell;
use tokio_util::task::AbortOnDropHandle;

const POLL: Duration = Duration::from_millis(100);
/// When a waiting command first says what it waits for, and how often from then on.
const SAY_WAITING: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(60));

impl Engine {
    /// `None` if another process has the source.
    pub async fn try_lease(
        &self,
        source: &Arc<SourceState>,
    ) -> Result<Option<Arc<Lease>>, StoreError> {
        let permit = SourcePermit::take(&self.source_permits).await;
        let mut account = source.account();
        let fingerprint = account.as_ref().ok().map(|(_, fingerprint)| *fingerprint);
        let Some(lock) = self
            .store
            .try_lock_source(source.name(), fingerprint)
            .await?
        else {
            return Ok(None);
        };
        let lock = Arc::new(lock);
        let (token, handover) = self
            .store
            .fence(source.name(), source.definition.kind.name, LONGEST_PAUSE)
            .await?;
        let token = Arc::new(token);
        if handover.stored_kind != source.definition.kind.name {
            let fault = Fault::new(
                Cause::WrongLocation,
                format!("this source holds rows of kind {}", handover.stored_kind),
            );
            account =
                Err(fault
                    .advise("Give the new source another name, or run `pagemirror reset SOURCE`"));
        }
        source.throttle.pause_for(handover.pause_left);
        source
            .throttle
            .resume(handover.recent_requests, handover.released_ago);

        let held = lock.clone();
        let client_state = self.client_state(
            source,
            account.as_ref().ok().map(|(account, _)| account),
            permit,
            move || held.is_held(),
        );
        let expiry = account
            .as_ref()
            .ok()
            .and_then(|(account, _)| account.identity.expires_at());
        if let Ok((account, _)) = &account {
            account
                .identity
                .expect(handover.location.clone(), handover.taken_locations.clone());
            if expiry != handover.token_expires_at {
                self.store.save_token_state(&token, expiry, None).await?;
            }
            source
                .recent_refusal()
                .inspect(|fault| client_state.halt(fault));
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
            stored_expiry: expiry,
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
        let _lock = self
            .in_turn(source, || self.store.try_lock_source(source, None))
            .await?;
        let tables = KINDS
            .iter()
            .flat_map(|kind| kind.endpoints.iter())
            .map(|endpoint| &*endpoint.table);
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
                let ((account, _), permit) = (
                    source.account()?,
                    SourcePermit::take(&self.source_permits).await,
                );
                let client = Client::new(
                    self.client_state(source, Some(&account), permit, || true),
                    source.meter(SERVICE),
                );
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
            secrets: account
                .map(|account| account.secrets.clone())
                .unwrap_or_default(),
            holds_lock: Box::new(holds_lock),
            halt: Default::default(),
        })
    }

    /// Stores each pause as it begins, so that it holds even for the successor of a killed process.
    fn save_pauses(
        &self,
        source: &SourceState,
        token: &Arc<FencingToken>,
    ) -> AbortOnDropHandle<()> {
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
