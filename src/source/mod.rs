//! The upstream APIs, each in its own folder. A source knows its API's addresses, envelopes, errors
//! and credentials. It does not know when it is read or how rows are stored.

mod apple;
mod apple_business;
mod apple_music;
mod apple_vpp;
mod apple_vpp_legacy;
mod declared_watermark;
mod endpoint;
mod fleetio;
mod identity;
mod kind;
pub mod probe;
mod rest;
#[cfg(test)]
mod simulation;
mod sink;
mod time_format;
mod watermark;

pub use apple::ContentToken;
pub use apple_vpp::{KIND as APPLE_VPP, Notification};
pub use endpoint::{Availability, Endpoint, ParentEndpoint, Tracking};
pub use identity::TokenIdentity;
pub use kind::{EnabledEndpoint, Kind, KindSql, LocalInput, Source, SourceConnector};
pub use sink::Sink;

use crate::config::{Config, ConfigError, SourceConfig};
use crate::fault::{Cause, Fault};
use crate::http::Client;
use crate::plan::{Counts, Existence, Key, Query, Total, Traversal};
use crate::redact::Redactor;
use crate::text::suggest_or_list;
use async_trait::async_trait;
use probe::ProbeFindings;
use secrecy::{ExposeSecret, SecretString};
use serde::de::DeserializeOwned;
use std::collections::BTreeSet;
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Every kind of source that the config can name.
pub static KINDS: &[&Kind] = &[
    &apple_vpp::KIND,
    &apple_vpp_legacy::KIND,
    &fleetio::KIND,
    &apple_music::KIND,
    &rest::KIND,
    &apple_business::KIND,
];

/// The whole config, in which each source's section has been parsed by that source's kind.
pub type ParsedConfig = Config<Source>;

/// Checks the keys with which one source refers to another. Each name in `inventories` must be a
/// source that lists an MDM's devices, and `organisation` must be an Apple Business source.
pub fn check_source_references(settings: &ParsedConfig) -> Result<(), ConfigError> {
    let is_inventory = |name: &str| {
        let mut sources = settings.sources.iter();
        sources.any(|source| &*source.name == name && source.connector.is_inventory())
    };
    let is_organisation = |name: &str| {
        let mut sources = settings.sources.iter();
        sources.any(|source| &*source.name == name && source.kind.name == apple_business::KIND.name)
    };

    for source in &settings.sources {
        let inventories = source.connector.inventories();
        if let Some(name) = inventories.iter().find(|name| !is_inventory(name)) {
            let names = settings.sources.iter().map(|source| &*source.name);
            let hint = suggest_or_list(name, names.filter(|name| is_inventory(name)));
            return Err(ConfigError(format!(
                "sources.{}.inventories names `{name}`, which is not an MDM's inventory. An \
                 inventory is a source of kind rest with a `recipe` or a `device` table. {hint}",
                source.name
            )));
        }

        if let Some(name) = source.connector.organisation()
            && !is_organisation(name)
        {
            return Err(ConfigError(format!(
                "sources.{}.organisation names `{name}`, which is not a source of kind \
                 apple_business",
                source.name
            )));
        }
    }
    Ok(())
}

/// Returns every schema that holds mirrored rows, sorted and without duplicates.
pub fn schemas() -> Vec<&'static str> {
    let all = KINDS.iter().flat_map(|kind| kind.sql.schemas);
    let distinct: BTreeSet<_> = all.copied().collect();
    distinct.into_iter().collect()
}

/// What the `check` command has found out about a source.
#[derive(Default)]
pub struct CheckReport {
    /// The text that is shown for the source. It may have several lines.
    pub description: String,
    pub warnings: Vec<String>,
}

impl From<String> for CheckReport {
    fn from(description: String) -> Self {
        Self {
            description,
            warnings: Vec::new(),
        }
    }
}

/// A client for one API, with one set of credentials. Each kind of source implements this trait.
#[async_trait]
pub trait Upstream: Send + Sync {
    /// Sends every record that `query` selects to `sink`.
    async fn list(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        sink: &Sink,
    ) -> Result<Traversal, Fault>;

    /// Looks up one record by its key. This is called only for an endpoint whose rules have
    /// `RowCheck::Lookup`.
    async fn look_up(
        &self,
        _client: &Client,
        _endpoint: &Endpoint,
        _key: &Key,
    ) -> Result<Existence, Fault> {
        Ok(Existence::Unknown)
    }

    /// Tests the credentials with as few requests as possible, and describes their account.
    async fn check(&self, client: &Client) -> Result<CheckReport, Fault>;

    /// Tests the assumptions that the engine makes about this API. The probe uses the `enabled`
    /// endpoints, and sends one request at a time.
    async fn probe(
        &self,
        client: &Client,
        enabled: &[Arc<Endpoint>],
        findings: &mut ProbeFindings,
    ) -> Result<(), Fault>;

    /// Returns the settings that decide which records an endpoint lists, apart from the credentials
    /// and `base_url`. A checkpoint is valid only while this text stays the same.
    fn selection(&self, _endpoint: &Endpoint) -> &str {
        ""
    }

    /// Fetches the settings that upstream publishes, such as its rate limit, if the cached copy is
    /// old. A source must work without them, so this cannot fail.
    async fn refresh(&self, _client: &Client) {}

    /// Fetches upstream's current count of each group's rows, for [`Tracking::Counted`].
    async fn counts(&self, _client: &Client) -> Result<Counts, Fault> {
        Err(unsupported())
    }

    /// Fetches the number of records in the whole listing, for [`Tracking::Sets`].
    async fn total(&self, _client: &Client, _endpoint: &Endpoint) -> Result<Total, Fault> {
        Err(unsupported())
    }
}

/// Returns the fault that makes a resumed traversal start again from its first page.
fn cannot_resume(why: &str) -> Fault {
    Fault::new(Cause::TraversalExpired, why)
}

/// Parses a stored bookmark. A bookmark that cannot be parsed is treated like an expired cursor.
fn read_bookmark<T: DeserializeOwned>(bookmark: &str) -> Result<T, Fault> {
    serde_json::from_str(bookmark).map_err(|_| cannot_resume("the saved position cannot be read"))
}

fn unsupported() -> Fault {
    Fault::new(Cause::Rejected, "this API does not support that query")
}

/// An upstream with the credentials that were on disk when it was opened.
#[derive(Clone)]
pub struct Account {
    pub upstream: Arc<dyn Upstream>,
    /// The location and the token's expiry, which replies can update.
    pub identity: Arc<TokenIdentity>,
    /// Every secret in the credentials, for redaction and for the fingerprint.
    pub secrets: Vec<SecretString>,
    /// The one of the `secrets` that is an OAuth client's id. It stays in records.
    pub client_id: Option<SecretString>,
}

impl Account {
    /// Returns a redactor that knows this account's secrets, and those that `shared` knows.
    pub fn redactor(&self, shared: &Redactor) -> Redactor {
        let client_id = self.client_id.as_ref().map(ExposeSecret::expose_secret);
        let (private, secrets): (Vec<_>, Vec<_>) = self
            .secrets
            .iter()
            .cloned()
            .partition(|secret| Some(secret.expose_secret()) == client_id);
        shared.with(&secrets).with_private(&private)
    }

    /// Returns a hash that is equal for the same credentials at the same service. Apple's v2 and
    /// legacy APIs count as one service.
    pub fn fingerprint(&self, config: &SourceConfig) -> u64 {
        let base_url = config.base_url.as_str().trim_end_matches('/');
        let service = base_url.trim_end_matches("/v2");

        let secrets = self.secrets.iter().map(ExposeSecret::expose_secret);
        let parts = secrets.chain([service]);
        parts.fold(0, |hash, part| xxh3_64_with_seed(part.as_bytes(), hash))
    }
}

/// Returns the fault for credentials that cannot be read or used, before upstream has seen them.
fn bad_credentials(problem: String) -> Fault {
    Fault::new(Cause::Credentials, problem)
}
