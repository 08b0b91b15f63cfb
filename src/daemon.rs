//! The long-running process. It ties the scheduler, the HTTP server and the database together,
//! handles signals, and reports its state to systemd.

use crate::alerts::{self, AlertSender, Mailer};
use crate::backoff::Backoff;
use crate::config::{
    AlertsConfig, ConfigError, ConfigOrigin, Retention, RetentionPeriod, StartupSettings,
};
use crate::customers::SqlAccess;
use crate::reports::{self, ReportSender};
use crate::schedule::{Scheduler, SourceRegistry};
use crate::server::{self, Service};
use crate::source::{KINDS, ParsedConfig};
use crate::store::private::PrivatePostgres;
use crate::store::{Registrant, Store, StoreError};
use crate::sync::Engine;
use anyhow::Result;
use sd_notify::NotifyState;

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
const RECONNECT_DELAY: Duration = Duration::from_secs(1);
/// While the daemon waits for the database, it logs a repeated error only once in this many attempts.
const ATTEMPTS_PER_LOG_LINE: u64 = 30;
const PRUNE_EVERY: Duration = Duration::from_secs(3600);
const PRUNE_BACKOFF: Backoff = Backoff {
    first: Duration::from_secs(1),
    longest: PRUNE_EVERY,
};
const SQL_ACCESS_BACKOFF: Backoff = Backoff {
    first: Duration::from_secs(1),
    longest: Duration::from_secs(60),
};
/// How long a reload waits for the database to register the new sources.
const REGISTER_TIMEOUT: Duration = Duration::from_secs(3);

pub struct Daemon {
    engine: Engine,
    registry: SourceRegistry,
    service: Arc<Service>,
    /// The address on which the HTTP server listens, if it is enabled.
    pub address: Option<SocketAddr>,
    /// The background tasks. They are aborted when the daemon is dropped.
    tasks: JoinSet<()>,
}

/// What the daemon needs in order to reload its config on SIGHUP.
pub struct Reload {
    pub origin: ConfigOrigin,
    pub hangups: Signal,
}

/// The running parts of the daemon to which a reload hands the new config.
struct Reloadable {
    /// The settings that the daemon started with, and that a reload cannot change.
    startup: StartupSettings,
    scheduler: Scheduler,
    alerts: watch::Sender<(AlertsConfig, AlertSender)>,
    retention: watch::Sender<Retention>,
    sql_access: watch::Sender<SqlAccess>,
    reports: watch::Sender<Arc<ReportSender>>,
}

impl Daemon {
    /// Starts answering HTTP. No database is needed yet.
    pub async fn listen(
        config: &ParsedConfig,
        engine: Engine,
        private: Option<Arc<PrivatePostgres>>,
    ) -> Result<Self> {
        let registry = SourceRegistry::default();
        let service = Arc::new(Service::new(engine.store.clone(), registry.clone(), config));
        let mut tasks = JoinSet::new();
        let mut address = None;
        if config.http.enabled {
            let listener = server::bind(config.http.listen).await?;
            let bound = listener.local_addr()?;
            tracing::info!(address = %bound, "listening");
            address = Some(bound);
            tasks.spawn(server::serve(listener, service.clone()));
        }
        if let Some(private) = private {
            tasks.spawn(supervise_postgres(private));
        }
        Ok(Self {
            engine,
            registry,
            service,
            address,
            tasks,
        })
    }

    /// Runs until `stop` is cancelled, or until the database's schema is newer than this program.
    pub async fn run(
        mut self,
        config: ParsedConfig,
        mut reload: Option<Reload>,
        stop: CancellationToken,
    ) -> Result<()> {
        let store = self.engine.store.clone();
        let heartbeat =
            sd_notify::watchdog_enabled().map_or(HEARTBEAT, |limit| HEARTBEAT.min(limit / 3));
        log_warnings(&config);
        // The daemon is ready before the database is, because waiting for it is part of its job.
        notify_systemd(&[NotifyState::Ready]);

        let alerts = watch::Sender::new(self.alert_settings(&config));
        self.tasks
            .spawn(alerts::watch(store.clone(), alerts.subscribe()));

        let prepared = self.with_heartbeat(heartbeat, wait_for_database(&self.engine, &config));
        let Some(prepared) = stop.run_until_cancelled(prepared).await else {
            return Ok(());
        };
        prepared?;
        // The alert tasks send whatever their first check finds without waiting. Waking them here
        // makes that check see what was left unsent, and not half of a first load.
        alerts.send_modify(|_| ());

        let mut services = self.start_services(config, alerts).await?;
        let ended = loop {
            let origin = tokio::select! {
                biased;
                () = stop.cancelled() => break Ok(()),
                error = store.wait_for_newer_schema() => break Err(error),
                origin = self.with_heartbeat(heartbeat, next_hangup(&mut reload)) => origin,
            };
            notify_reloading();
            self.reload_config(&origin, &mut services).await;
            notify_systemd(&[NotifyState::Ready]);
        };

        notify_systemd(&[NotifyState::Stopping]);
        services.scheduler.stop().await;
        self.tasks.shutdown().await;
        tracing::info!("stopped");
        Ok(ended?)
    }

    /// Starts the scheduler, and the background tasks that need a prepared database.
    async fn start_services(
        &mut self,
        config: ParsedConfig,
        alerts: watch::Sender<(AlertsConfig, AlertSender)>,
    ) -> Result<Reloadable> {
        let startup = StartupSettings::of(&config);
        let engine = &self.engine;
        let registry = &self.registry;
        let reports = watch::Sender::new(self.report_sender(&config));
        self.tasks.spawn(reports::keep_sending(reports.subscribe()));
        let sql_access = SqlAccess::of(&config);
        try_sql_access(&engine.store, &sql_access).await;
        let mut scheduler = Scheduler::start(engine.clone(), registry.clone()).await?;
        tracing::info!(
            sources = config.sources.len(),
            version = env!("CARGO_PKG_VERSION"),
            "started"
        );

        self.tasks.spawn(listen_for_run_requests(
            engine.store.clone(),
            registry.clone(),
        ));
        let sql_access = watch::Sender::new(sql_access);
        self.tasks.spawn(keep_sql_access(
            engine.store.clone(),
            sql_access.subscribe(),
        ));
        scheduler.apply(config.sources).await;
        self.service.set_ready();

        let retention = watch::Sender::new(config.retention);
        self.tasks
            .spawn(keep_replica_lock(engine.clone(), registry.clone()));
        self.tasks.spawn(prune(
            engine.store.clone(),
            registry.clone(),
            retention.subscribe(),
        ));
        Ok(Reloadable {
            startup,
            scheduler,
            alerts,
            retention,
            sql_access,
            reports,
        })
    }

    /// Reads the config again and applies it. If it is not valid, nothing changes.
    async fn reload_config(&self, origin: &ConfigOrigin, services: &mut Reloadable) {
        let config = match ParsedConfig::load(origin)
            .and_then(|config| check_usable(&config).map(|()| config))
        {
            Ok(config) => config,
            Err(error) => {
                tracing::error!(%error, "the new config is not valid, so the old one stays in use");
                self.service.record_failed_reload(&error);
                return;
            }
        };
        for key in services.startup.changed_in(&config) {
            tracing::warn!("{key} has changed, but that takes effect only after a restart");
        }
        if let Some(url) = &config.database.url {
            let url_file = config.database.url_file.clone();
            self.engine.store.use_url(url, url_file);
        }
        log_warnings(&config);

        // If the database is down, `keep_replica_lock` registers the sources when it is back.
        let registered = self.engine.register(&config.sources, Registrant::Daemon);
        timeout(REGISTER_TIMEOUT, registered).await.ok();

        let sql_access = services.sql_access.borrow().reloaded(&config);
        try_sql_access(&self.engine.store, &sql_access).await;
        services.sql_access.send_replace(sql_access);

        self.engine.reconfigure(&config);
        self.service.reconfigure(&config);
        services.alerts.send_replace(self.alert_settings(&config));
        services.reports.send_replace(self.report_sender(&config));
        services.retention.send_replace(config.retention);
        let sources = config.sources.len();
        services.scheduler.apply(config.sources).await;
        tracing::info!(sources, "reloaded the config");
    }

    fn alert_settings(&self, config: &ParsedConfig) -> (AlertsConfig, AlertSender) {
        let transport = self.engine.transport.clone();
        let sender = AlertSender::new(config, transport, self.service.deliveries.clone());
        (config.alerts.clone(), sender)
    }

    fn report_sender(&self, config: &ParsedConfig) -> Arc<ReportSender> {
        let mailer = Mailer::new(self.engine.transport.clone(), config.ca_file.clone());
        Arc::new(ReportSender::new(config, self.engine.store.clone(), mailer))
    }

    /// Awaits `work`, and meanwhile shows `/healthz` and systemd's watchdog that the main loop is
    /// alive.
    async fn with_heartbeat<T>(&self, every: Duration, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            self.service.heartbeat();
            notify_systemd(&[NotifyState::Watchdog]);
            if let Ok(result) = timeout(every, &mut work).await {
                return result;
            }
        }
    }
}

/// Checks that the daemon can run with `config`. The credentials of at least one source must be
/// readable. A source whose credentials are not readable fails only its own runs.
pub fn check_usable(config: &ParsedConfig) -> Result<(), ConfigError> {
    config.require_sources()?;
    crate::source::check_source_references(config)?;
    let mut problem = String::new();
    for source in &config.sources {
        match source.connector.open() {
            Ok(_) => return Ok(()),
            Err(fault) => problem = format!("{}: {fault}", source.name),
        }
    }
    Err(ConfigError(problem))
}

fn log_warnings(config: &ParsedConfig) {
    for warning in &config.warnings {
        tracing::warn!("{warning}");
    }
    for reader in &config.readers {
        if let Some(problem) = reader.token_problem() {
            tracing::warn!("readers.{}: {problem}", reader.name);
        }
    }
}

/// Waits for SIGHUP, and returns where to read the config. Never returns if `reload` is `None`.
async fn next_hangup(reload: &mut Option<Reload>) -> ConfigOrigin {
    if let Some(reload) = reload
        && reload.hangups.recv().await.is_some()
    {
        return reload.origin.clone();
    }
    std::future::pending().await
}

/// Prepares the schema and registers the sources. Transient errors are retried without limit. So is
/// any failure to connect with a `url_file`, because somebody may correct that file.
async fn wait_for_database(engine: &Engine, config: &ParsedConfig) -> Result<(), StoreError> {
    let store = &engine.store;
    let mut last_reason = String::new();
    for attempt in 0_u64.. {
        let prepared = async {
            store.prepare(config.database.migrate).await?;
            engine.register(&config.sources, Registrant::Daemon).await
        };
        match prepared.await {
            Err(error) if error.is_transient() || store.awaits_corrected_url() => {
                let reason = error.to_string();
                if attempt % ATTEMPTS_PER_LOG_LINE == 0 || reason != last_reason {
                    tracing::error!(%error, "waiting for the database");
                }
                last_reason = reason;
            }
            other => return other.map(drop),
        }
        sleep(RECONNECT_DELAY).await;
    }
    Ok(())
}

/// Makes a first attempt to apply the readers' SQL access, so that it is normally in place when the
/// daemon says that it is ready. [`keep_sql_access`] reports any failure, and tries again.
async fn try_sql_access(store: &Store, access: &SqlAccess) {
    timeout(REGISTER_TIMEOUT, access.apply(store, Registrant::Daemon))
        .await
        .ok();
}

/// Applies the readers' SQL access after each reload until that succeeds, and warns of missing roles.
async fn keep_sql_access(store: Store, mut current: watch::Receiver<SqlAccess>) {
    let mut failures = 0;
    loop {
        let access = current.borrow_and_update().clone();
        let pause = match access.apply(&store, Registrant::Daemon).await {
            Ok(missing_roles) => {
                missing_roles.warn();
                failures = 0;
                Duration::MAX
            }
            Err(error) => {
                tracing::error!(%error, "could not change what the readers' roles may see");
                failures += 1;
                SQL_ACCESS_BACKOFF.delay(failures)
            }
        };
        if let Ok(Err(_)) = timeout(pause, current.changed()).await {
            return;
        }
    }
}

/// Keeps this process registered as a replica. After a lost connection, it also registers the
/// sources again and wakes them.
async fn keep_replica_lock(engine: Engine, registry: SourceRegistry) {
    let mut was_disconnected = false;
    loop {
        let joined = async {
            let membership = engine.store.join_replicas().await?;
            if was_disconnected {
                let sources = registry.sources();
                let definitions = sources.iter().map(|source| &source.definition);
                engine.register(definitions, Registrant::Daemon).await?;
                tracing::info!("reconnected to the database");
                // Runs may have been requested while this process was not listening.
                registry.wake_all();
            }
            Ok::<_, StoreError>(membership)
        };
        if let Ok(membership) = joined.await {
            membership.ended.cancelled().await;
        }
        was_disconnected = true;
        sleep(RECONNECT_DELAY).await;
    }
}

/// Wakes a source whenever any process requests a run of it.
async fn listen_for_run_requests(store: Store, registry: SourceRegistry) {
    let mut run_requests = store.run_requests();
    loop {
        match run_requests.recv().await {
            Ok(request) => {
                // A person may have fixed the problem, so a rejected token is tried again.
                if let Some(source) = registry.source(&request.source)
                    && request.by_person
                {
                    source.clear_token_rejection();
                }
                registry.wake(&request.source);
            }
            Err(RecvError::Lagged(_)) => registry.wake_all(),
            Err(RecvError::Closed) => return,
        }
    }
}

/// Deletes expired history every hour, or more often if the retention is shorter than that.
async fn prune(store: Store, registry: SourceRegistry, mut retention: watch::Receiver<Retention>) {
    let expiries: Vec<_> = KINDS.iter().flat_map(|kind| kind.sql.expiries).collect();
    let mut failures = 0;
    loop {
        let sources = registry.sources();
        let kept_for = *retention.borrow_and_update();
        let names: Vec<&str> = sources.iter().map(|source| &**source.name()).collect();
        let mut pause = [kept_for.runs, kept_for.changes]
            .into_iter()
            .filter_map(RetentionPeriod::duration)
            .fold(PRUNE_EVERY, Duration::min)
            .max(HEARTBEAT);
        match store.prune(&names, kept_for, &expiries).await {
            Ok(()) => failures = 0,
            // A backlog takes many statements. If one fails, the rest should not wait for an hour.
            Err(error) => {
                tracing::warn!(%error, "could not prune the history");
                pause = pause.min(PRUNE_BACKOFF.delay(failures));
                failures += 1;
            }
        }
        if let Ok(Err(_)) = timeout(pause, retention.changed()).await {
            return;
        }
    }
}

/// Restarts the private Postgres whenever it has stopped.
async fn supervise_postgres(private: Arc<PrivatePostgres>) {
    loop {
        sleep(RECONNECT_DELAY * 2).await;
        let private = private.clone();
        let checked = tokio::task::spawn_blocking(move || private.ensure_running()).await;
        if let Ok(Err(error)) = checked {
            tracing::error!(
                error = format!("{error:#}"),
                "cannot restart the private Postgres"
            );
        }
    }
}

fn notify_reloading() {
    let mut states = vec![NotifyState::Reloading];
    states.extend(NotifyState::monotonic_usec_now().ok());
    notify_systemd(&states);
}

/// Reports `states` to systemd.
/// This does nothing if systemd did not start the process.
fn notify_systemd(states: &[NotifyState<'_>]) {
    sd_notify::notify(states).ok();
}
