//! The long-running process: it ties the scheduler, the HTTP server and the database together, and
//! answers to signals and to systemd.

use crate::alerts::{self, Courier};
use crate::config::{ConfigOrigin, KeptFor, Retention};
use crate::schedule::{Registry, Scheduler};
use crate::server::{self, Service};
use crate::source::{KINDS, Settings};
use crate::store::private::PrivatePostgres;
use crate::store::{DatabaseAddress, Registrant, Store, StoreError};
use crate::sync::Engine;
use anyhow::Result;
use backon::{BackoffBuilder, ExponentialBuilder};
use sd_notify::NotifyState;
use secrecy::ExposeSecret;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::signal::unix::Signal;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

const HEARTBEAT: Duration = Duration::from_secs(1);
const RECONNECT: Duration = Duration::from_secs(1);
const PRUNE_EVERY: Duration = Duration::from_secs(3600);
const REGISTER_WITHIN: Duration = Duration::from_secs(3);

pub struct Daemon {
    engine: Engine,
    registry: Registry,
    service: Arc<Service>,
    pub address: Option<SocketAddr>,
    /// Ended when the daemon is dropped.
    tasks: JoinSet<()>,
}

/// How the daemon reads its config again.
pub struct Reload {
    pub origin: ConfigOrigin,
    pub hangups: Signal,
}

impl Daemon {
    /// Starts answering HTTP. No database is needed yet.
    pub async fn listen(
        config: &Settings,
        engine: Engine,
        private: Option<Arc<PrivatePostgres>>,
    ) -> Result<Self> {
        let registry = Registry::default();
        let service = Arc::new(Service::new(engine.store.clone(), registry.clone(), config));
        let mut tasks = JoinSet::new();
        let mut address = None;
        if config.http.enabled {
            let listener = server::bind(config.http.listen).await?;
            address = Some(listener.local_addr()?)
                .inspect(|address| tracing::info!(%address, "listening"));
            tasks.spawn(server::serve(listener, service.clone()));
        }
        if let Some(private) = private {
            tasks.spawn(supervise(private));
        }
        Ok(Self {
            engine,
            registry,
            service,
            address,
            tasks,
        })
    }

    pub async fn run(
        mut self,
        config: Settings,
        mut reload: Option<Reload>,
        stop: CancellationToken,
    ) -> Result<()> {
        let store = self.engine.store.clone();
        let heartbeat =
            sd_notify::watchdog_enabled().map_or(HEARTBEAT, |limit| HEARTBEAT.min(limit / 3));
        config
            .retention
            .warnings()
            .for_each(|warning| tracing::warn!("{warning}"));
        // Ready does not wait for the database: the daemon's job includes waiting for it.
        notify(&[NotifyState::Ready]);
        let (transport, deliveries) = (
            self.engine.transport.clone(),
            self.service.deliveries.clone(),
        );
        let alerts_of = |config: &Settings| {
            (
                config.alerts.clone(),
                Courier::new(config, transport.clone(), deliveries.clone()),
            )
        };
        let alerts = watch::Sender::new(alerts_of(&config));
        self.tasks
            .spawn(alerts::watch(store.clone(), alerts.subscribe()));
        let prepared = self.with_heartbeat(heartbeat, wait_for_database(&self.engine, &config));
        let Some(prepared) = stop.run_until_cancelled(prepared).await else {
            return Ok(());
        };
        prepared?;
        // So that the first look is at what was left, and not at half of a first load.
        alerts.send_modify(|_| ());

        let mut scheduler = Scheduler::start(self.engine.clone(), self.registry.clone()).await?;
        tracing::info!(
            sources = config.sources.len(),
            version = env!("CARGO_PKG_VERSION"),
            "started"
        );
        self.tasks.spawn(listen_for_run_requests(
            store.clone(),
            self.registry.clone(),
        ));
        scheduler.apply(config.sources).await;
        self.service.set_ready();
        let retention = watch::Sender::new(config.retention);
        self.tasks.spawn(keep_replica_lock(
            self.engine.clone(),
            self.registry.clone(),
        ));
        self.tasks.spawn(prune(
            store.clone(),
            self.registry.clone(),
            retention.subscribe(),
        ));

        let ended = loop {
            let origin = tokio::select! {
                biased;
                () = stop.cancelled() => break Ok(()),
                error = store.outgrown() => break Err(error),
                origin = self.with_heartbeat(heartbeat, next_hangup(&mut reload)) => origin,
            };
            notify(
                &[
                    Some(NotifyState::Reloading),
                    NotifyState::monotonic_usec_now().ok(),
                ]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>(),
            );
            match Settings::load(&origin).and_then(|config| usable(&config).map(|()| config)) {
                Ok(config) => {
                    renew_credentials(&store, &config);
                    config
                        .retention
                        .warnings()
                        .for_each(|warning| tracing::warn!("{warning}"));
                    // If the database is away, they are registered when it is back.
                    timeout(
                        REGISTER_WITHIN,
                        self.engine.register(&config.sources, Registrant::Daemon),
                    )
                    .await
                    .ok();
                    self.service.reconfigure(&config);
                    alerts.send_replace(alerts_of(&config));
                    retention.send_replace(config.retention);
                    let sources = config.sources.len();
                    scheduler.apply(config.sources).await;
                    tracing::info!(sources, "reloaded the config");
                }
                Err(error) => {
                    tracing::error!(%error, "the new config is not valid, so the old one stays")
                }
            }
            notify(&[NotifyState::Ready]);
        };
        notify(&[NotifyState::Stopping]);
        scheduler.stop().await;
        self.tasks.shutdown().await;
        tracing::info!("stopped");
        Ok(ended?)
    }

    /// Shows `/healthz` and systemd's watchdog that the main loop still turns.
    async fn with_heartbeat<T>(&self, every: Duration, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            self.service.heartbeat();
            notify(&[NotifyState::Watchdog]);
            if let Ok(result) = timeout(every, &mut work).await {
                return result;
            }
        }
    }
}

/// One unreadable token is that source's failure. With none readable there is nothing to run.
pub fn usable(config: &Settings) -> Result<(), crate::config::ConfigError> {
    config.require_sources()?;
    crate::source::check_inventories(config)?;
    let mut problem = String::new();
    for source in &config.sources {
        match source.connector.open() {
            Ok(_) => return Ok(()),
            Err(fault) => problem = format!("{}: {fault}", source.name),
        }
    }
    Err(crate::config::ConfigError(problem))
}

async fn next_hangup(reload: &mut Option<Reload>) -> ConfigOrigin {
    if let Some(reload) = reload
        && reload.hangups.recv().await.is_some()
    {
        return reload.origin.clone();
    }
    std::future::pending().await
}

async fn wait_for_database(engine: &Engine, config: &Settings) -> Result<(), StoreError> {
    let store = &engine.store;
    for attempt in 0_u64.. {
        let prepared = async {
            store.prepare(config.database.migrate).await?;
            engine.register(&config.sources, Registrant::Daemon).await
        };
        match prepared.await {
            Err(error) if error.is_passing() && attempt % 30 == 0 => {
                tracing::error!(%error, "waiting for the database")
            }
            Err(error) if error.is_passing() => {}
            other => return other.map(drop),
        }
        sleep(RECONNECT).await;
    }
    Ok(())
}

fn renew_credentials(store: &Store, config: &Settings) {
    let Some(url) = &config.database.url else {
        return;
    };
    match DatabaseAddress::parse(url.expose_secret())
        .map(|address| store.renew_credentials(address))
    {
        Ok(true) => {}
        Ok(false) => tracing::warn!(
            "the database URL now names another host or database, which needs a restart"
        ),
        Err(error) => {
            tracing::error!(%error, "the new database URL is not valid, so the old one stays")
        }
    }
}

async fn keep_replica_lock(engine: Engine, registry: Registry) {
    let mut was_away = false;
    loop {
        let joined = async {
            let (membership, sources) = (engine.store.join_replicas().await?, registry.sources());
            if was_away {
                engine
                    .register(
                        sources.iter().map(|source| &source.definition),
                        Registrant::Daemon,
                    )
                    .await?;
                tracing::info!("reconnected to the database");
                // Requests may have been announced while we were not listening.
                registry.wake_all();
            }
            Ok::<_, StoreError>(membership)
        };
        if let Ok(membership) = joined.await {
            membership.ended.cancelled().await;
        }
        was_away = true;
        sleep(RECONNECT).await;
    }
}

async fn listen_for_run_requests(store: Store, registry: Registry) {
    let mut run_requests = store.run_requests();
    loop {
        match run_requests.recv().await {
            Ok(wake) => {
                registry
                    .source(&wake.source)
                    .filter(|_| wake.by_person)
                    .inspect(|source| source.clear_token_refusal());
                registry.wake(&wake.source);
            }
            Err(RecvError::Lagged(_)) => registry.wake_all(),
            Err(RecvError::Closed) => return,
        }
    }
}

async fn prune(store: Store, registry: Registry, mut retention: watch::Receiver<Retention>) {
    let expiries: Vec<_> = KINDS.iter().flat_map(|kind| kind.sql.expiries).collect();
    let backoff = ExponentialBuilder::new()
        .with_min_delay(RECONNECT)
        .with_max_delay(PRUNE_EVERY)
        .without_max_times();
    let mut retries = backoff.build();
    loop {
        let (sources, kept_for) = (registry.sources(), *retention.borrow_and_update());
        let names: Vec<&str> = sources.iter().map(|source| &**source.name()).collect();
        let mut pause = [kept_for.runs, kept_for.changes]
            .into_iter()
            .filter_map(KeptFor::span)
            .fold(PRUNE_EVERY, Duration::min)
            .max(HEARTBEAT);
        match store.prune(&names, kept_for, &expiries).await {
            Ok(()) => retries = backoff.build(),
            // A backlog takes many statements, and one that fails should not cost the rest an hour.
            Err(error) => {
                tracing::warn!(%error, "could not prune the history");
                pause = retries.next().map_or(pause, |retry| retry.min(pause));
            }
        }
        if let Ok(Err(_)) = timeout(pause, retention.changed()).await {
            return;
        }
    }
}

async fn supervise(private: Arc<PrivatePostgres>) {
    loop {
        sleep(RECONNECT * 2).await;
        let private = private.clone();
        if let Ok(Err(error)) = tokio::task::spawn_blocking(move || private.ensure_running()).await
        {
            tracing::error!(
                error = format!("{error:#}"),
                "cannot restart the private Postgres"
            );
        }
    }
}

/// Does nothing outside systemd.
fn notify(states: &[NotifyState<'_>]) {
    sd_notify::notify(states).ok();
}
