//! Carries out the runs of endpoints, whether a schedule, a command or a notification asked for
//! them. `plan` decides what a run does, and this module does the HTTP and SQL for it.
//!
//! The [`Engine`] takes a [`Lease`] on a source. The lease turns each [`SyncJob`] into a run, and
//! each run ends with a [`RunReport`].

mod batch;
mod execute;
mod execute_children;
mod lease;
mod lifecycle;
mod listing;
mod recorder;
mod report;
mod run;
mod state;
mod verify;

pub use lease::{Admission, Lease};
pub use report::{CORRECTION_ADVICE, RunError, RunFailure, RunReport, RunSuccess};
pub use state::{SourceState, TOKEN_EXPIRY_WARNING};

use crate::config::{ConfigError, SourceConfig};
use crate::http::Transport;
use crate::plan::{Mode, RemovalGuard};
use crate::redact::{MIN_LENGTH_IN_RECORDS, Redactor};
use crate::source::{Endpoint, ParsedConfig, Source};
use crate::store::{Registrant, Registration, Store, StoreError};
use parking_lot::Mutex;
use secrecy::ExposeSecret;
use std::sync::Arc;
use tokio::sync::Semaphore;

/// The entry point for syncing. It has the resources that all sources share.
#[derive(Clone)]
pub struct Engine {
    pub store: Store,
    pub transport: Transport,
    /// Limits the number of sources that work at the same time to `max_parallel_sources`.
    source_permits: Arc<Semaphore>,
    /// Knows the secrets that belong to no source, such as the addresses of the alert targets.
    shared_secrets: Arc<Mutex<Redactor>>,
}

/// A request for one run of one endpoint.
#[derive(Debug, Clone)]
pub struct SyncJob {
    pub endpoint: Arc<Endpoint>,
    /// The requested mode. If a delta is requested but is not possible, the run is a full read.
    pub mode: Mode,
    pub allow_mass_delete: bool,
    /// Whether a full read may use pages that were staged before the job began.
    pub may_resume: bool,
    /// Whether a delta may read everything, if that is the cheapest repair.
    pub may_read_all: bool,
    /// Whether a person asked for this endpoint by its name.
    pub is_named: bool,
    /// Whether the job comes from a command, while a daemon also syncs the source.
    pub is_beside_daemon: bool,
}

impl SyncJob {
    pub fn new(endpoint: Arc<Endpoint>, mode: Mode) -> Self {
        Self {
            endpoint,
            mode,
            allow_mass_delete: false,
            may_resume: true,
            may_read_all: true,
            is_named: false,
            is_beside_daemon: false,
        }
    }

    /// Returns the limits for a mass removal, or `None` if this job may remove any number of rows.
    fn removal_guard(&self, config: &SourceConfig) -> Option<RemovalGuard> {
        let guard = RemovalGuard {
            share: config.mass_removal_share,
            rows: config.mass_removal_rows.into(),
        };
        (config.hold_mass_removal && !self.allow_mass_delete).then_some(guard)
    }
}

impl Engine {
    pub fn new(config: &ParsedConfig, store: Store) -> Result<Self, ConfigError> {
        let transport = Transport::new(config.ca_file.as_deref())?;
        Ok(Self {
            store,
            transport,
            source_permits: Arc::new(Semaphore::new(config.max_parallel_sources)),
            shared_secrets: Arc::new(Mutex::new(shared_redactor(config))),
        })
    }

    /// Takes over what a reload can change. It applies from each source's next lease.
    pub fn reconfigure(&self, config: &ParsedConfig) {
        *self.shared_secrets.lock() = shared_redactor(config);
    }

    /// Stores the enabled endpoints, so that `mirror.freshness` shows them before their first run.
    /// Returns the names of the sources for which a command has left a daemon's registration in
    /// place.
    pub async fn register(
        &self,
        sources: impl IntoIterator<Item = &Source>,
        by: Registrant,
    ) -> Result<Vec<String>, StoreError> {
        let sources = sources.into_iter().map(|source| Registration {
            name: &source.name,
            kind: source.kind.name,
            endpoints: source.endpoint_names().collect(),
            settings: source.connector.view_settings(),
        });
        self.store.register(&sources.collect::<Vec<_>>(), by).await
    }
}

/// One source's secrets are hidden in another's messages too. They stay in its records, so that what
/// is mirrored for one customer never depends on another's password.
fn shared_redactor(config: &ParsedConfig) -> Redactor {
    let accounts = config
        .sources
        .iter()
        .filter_map(|source| source.connector.open().ok());
    let mut private = config.passwords();
    private.extend(accounts.flat_map(|account| account.secrets));
    private.retain(|secret| secret.expose_secret().len() >= MIN_LENGTH_IN_RECORDS);
    Redactor::default()
        .with(&config.shared_secrets())
        .with_private(&private)
}
