//! The upstream APIs, one to a folder. A source knows addresses, envelopes, errors and credentials.
//! It does not know when it is read or how rows are stored.

mod apple;
mod apple_business;
mod apple_music;
mod apple_vpp;
mod apple_vpp_legacy;
mod endpoint;
mod fleetio;
mod identity;
mod kind;
mod mark;
pub mod probe;
mod rest;
#[cfg(test)]
mod simulation;
mod sink;
mod time_format;
mod watermark;

pub use apple::ContentToken;
pub use apple_vpp::{KIND as APPLE_VPP, Notification};
pub use endpoint::{Availability, Endpoint, Parent, Tracking};
pub use identity::Identity;
pub use kind::{Connector, EnabledEndpoint, Kind, KindSql, Source};
pub use sink::Sink;

use crate::config::{Config, ConfigError, SourceConfig};
use crate::fault::{Cause, Fault};
use crate::http::Client;
use crate::paging::Listing;
use crate::plan::{Counts, Total};
use crate::table::{Column, ParentRow};
use async_trait::async_trait;
use probe::Findings;
use secrecy::{ExposeSecret, SecretString};
use serde::de::DeserializeOwned;
use std::collections::BTreeSet;
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub static KINDS: &[&Kind] = &[
    &apple_vpp::KIND,
    &apple_vpp_legacy::KIND,
    &fleetio::KIND,
    &apple_music::KIND,
    &rest::KIND,
    &apple_business::KIND,
];

/// The config, with each source read by its kind.
pub type Settings = Config<Source>;

/// Each name in `inventories` must be another source's, which maps devices, and an `organisation` one that lists those owned.
pub fn check_inventories(settings: &Settings) -> Result<(), ConfigError> {
    let is_inventory = |name: &str| {
        settings
            .sources
            .iter()
            .any(|it| &*it.name == name && it.connector.is_inventory())
    };
    for source in &settings.sources {
        if let Some(name) = source
            .connector
            .inventories()
            .iter()
            .find(|name| !is_inventory(name))
        {
            return Err(ConfigError(format!(
                "sources.{}.inventories names `{name}`, which is no source of kind rest with a recipe or a device mapping",
                source.name
            )));
        }
        let is_organisation = |name| {
            settings
                .sources
                .iter()
                .any(|it| &*it.name == name && it.kind.name == apple_business::KIND.name)
        };
        if let Some(name) = source
            .connector
            .organisation()
            .filter(|name| !is_organisation(*name))
        {
            return Err(ConfigError(format!(
                "sources.{}.organisation names `{name}`, which is no source of kind apple_business",
                source.name
            )));
        }
    }
    Ok(())
}

/// Every schema that holds mirrored rows.
pub fn schemas() -> Vec<&'static str> {
    KINDS
        .iter()
        .flat_map(|kind| kind.sql.schemas)
        .copied()
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect()
}

/// Which of an endpoint's records to list.
#[derive(Debug, Clone)]
pub enum Query {
    All,
    /// What is left of `All`, after pages that had these bookmarks.
    Rest(Vec<String>),
    Since(String),
    Matching(Vec<(Column, String)>),
    Ids(Vec<String>),
    Children(ParentRow),
}

/// What `check` has found of a source.
#[derive(Default)]
pub struct Checked {
    /// A line or several.
    pub description: String,
    pub warnings: Vec<String>,
}

impl From<String> for Checked {
    fn from(description: String) -> Self {
        Self {
            description,
            warnings: Vec::new(),
        }
    }
}

#[async_trait]
pub trait Upstream: Send + Sync {
    /// Sends every record that `query` selects to `sink`.
    async fn list(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        sink: &Sink,
    ) -> Result<Listing, Fault>;

    /// Tries the credentials with as little as possible, and says whose they are.
    async fn check(&self, client: &Client) -> Result<Checked, Fault>;

    /// Tries what the engine assumes of this API, on the `enabled` endpoints and one request at a time.
    async fn probe(
        &self,
        client: &Client,
        enabled: &[Arc<Endpoint>],
        findings: &mut Findings,
    ) -> Result<(), Fault>;

    /// The settings that an endpoint's rows and positions depend on, beyond the credentials and `base_url`.
    fn selection(&self, _endpoint: &Endpoint) -> &str {
        ""
    }

    /// Reads upstream's own settings again if they are old. A source must work without them.
    async fn refresh(&self, _client: &Client) {}

    /// For [`Tracking::Counted`].
    async fn counts(&self, _client: &Client) -> Result<Counts, Fault> {
        Err(unsupported())
    }

    /// For [`Tracking::Sets`].
    async fn total(&self, _client: &Client, _endpoint: &Endpoint) -> Result<Total, Fault> {
        Err(unsupported())
    }
}

fn cannot_resume(why: &str) -> Fault {
    Fault::new(Cause::TraversalExpired, why)
}

/// Fails as upstream would for a cursor that it has forgotten.
fn read_bookmark<T: DeserializeOwned>(bookmark: &str) -> Result<T, Fault> {
    serde_json::from_str(bookmark).map_err(|_| cannot_resume("a bookmark cannot be read"))
}

fn unsupported() -> Fault {
    Fault::new(Cause::Rejected, "this API has no such query")
}

/// An upstream with the credentials that were on disk when it was opened.
#[derive(Clone)]
pub struct Account {
    pub upstream: Arc<dyn Upstream>,
    pub identity: Arc<Identity>,
    pub secrets: Vec<SecretString>,
}

impl Account {
    /// The same for the same credentials at the same service, Apple's two APIs being one service.
    pub fn fingerprint(&self, config: &SourceConfig) -> u64 {
        let service = config
            .base_url
            .as_str()
            .trim_end_matches('/')
            .trim_end_matches("/v2");
        let parts = self
            .secrets
            .iter()
            .map(ExposeSecret::expose_secret)
            .chain([service]);
        parts.fold(0, |hash, part| xxh3_64_with_seed(part.as_bytes(), hash))
    }
}

fn bad_credentials(problem: String) -> Fault {
    Fault::new(Cause::Credentials, problem)
}
