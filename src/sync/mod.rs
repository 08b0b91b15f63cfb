//! One run of an endpoint, whoever asked for it: a timer, a command or a notification.
//! What a run does is for `plan` to say. This module carries it out.

mod batch;
mod children;
mod execute;
mod lease;
mod listing;
mod report;
mod run;
mod state;

pub use lease::{Admission, Lease};
pub use report::{CORRECTION_ADVICE, Failure, Report, RunError, Synced, Verification};
pub use state::{SourceState, TOKEN_WARNING};

use crate::config::ConfigError;
use crate::http::Transport;
use crate::plan::Mode;
use crate::source::{Endpoint, Settings, Source};
use crate::store::{Registrant, Registration, Store, StoreError};
use std::sync::Arc;
use tokio::sync::Semaphore;

/// What all sources share.
#[derive(Clone)]
pub struct Engine {
    pub store: Store,
    pub transport: Transport,
    /// The global bound on sources at work.
    source_permits: Arc<Semaphore>,
}

#[derive(Debug, Clone)]
pub struct Job {
    pub endpoint: Arc<Endpoint>,
    /// A delta is a wish: where there can be none, the run is full.
    pub mode: Mode,
    pub allow_mass_delete: bool,
    /// Whether a full read may use pages that were staged before the job began.
    pub may_resume: bool,
    /// Whether a delta may read everything where that is the cheapest repair.
    pub may_read_whole: bool,
    /// A person has asked for this endpoint by its name.
    pub is_named: bool,
    /// It is a command's, and a daemon has the source.
    pub is_beside_daemon: bool,
}

impl Job {
    pub fn new(endpoint: Arc<Endpoint>, mode: Mode) -> Self {
        Self {
            endpoint,
            mode,
            allow_mass_delete: false,
            may_resume: true,
            may_read_whole: true,
            is_named: false,
            is_beside_daemon: false,
        }
    }
}

impl Engine {
    pub fn new(config: &Settings, store: Store) -> Result<Self, ConfigError> {
        let transport = Transport::new(config.ca_file.as_deref())?;
        Ok(Self {
            store,
            transport,
            source_permits: Arc::new(Semaphore::new(config.max_parallel_sources)),
        })
    }

    /// Makes the enabled endpoints show in `mirror.freshness` before their first run. Returns the
    /// sources for which a command has given way to a daemon.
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
