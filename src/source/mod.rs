//! The upstream APIs, one to a folder. A source knows addresses, envelopes, errors and credentials.
//! It does not know when it is read or how rows are stored.

mod apple;
mod apple_music;
mod apple_vpp;
mod apple_vpp_legacy;
mod endpoint;
mod fleetio;
mod identity;
mod sink;

pub use apple::ContentToken;
pub use apple_vpp::Notification;
pub use endpoint::{Availability, Endpoint, Parent, Tracking};
pub use fleetio::ApiVersion;
pub use identity::Identity;
pub use sink::Sink;

use crate::config::{Access, SourceConfig};
use crate::fault::{Cause, Fault};
use crate::http::Client;
use crate::paging::Listing;
use crate::table::Column;
use async_trait::async_trait;
use secrecy::{ExposeSecret, SecretString};
use std::collections::HashMap;
use std::sync::{Arc, LazyLock};
use xxhash_rust::xxh3::xxh3_64_with_seed;

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize, strum::Display, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Kind {
    AppleVpp,
    AppleVppLegacy,
    Fleetio,
    AppleMusic,
}

/// A kind's defaults and endpoints.
pub struct Profile {
    pub base_url: &'static str,
    pub delta_schedule: &'static str,
    pub requests_per_second: f64,
    /// A parent comes before the endpoints that depend on it.
    pub endpoints: LazyLock<Vec<Arc<Endpoint>>>,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::AppleVpp, Self::AppleVppLegacy, Self::Fleetio, Self::AppleMusic];

    pub fn profile(self) -> &'static Profile {
        match self {
            Self::AppleVpp => &apple_vpp::PROFILE,
            Self::AppleVppLegacy => &apple_vpp_legacy::PROFILE,
            Self::Fleetio => &fleetio::PROFILE,
            Self::AppleMusic => &apple_music::PROFILE,
        }
    }
}

/// Which of an endpoint's records to list.
#[derive(Debug, Clone)]
pub enum Query {
    All,
    Since(String),
    Matching(Vec<(Column, String)>),
    Ids(Vec<String>),
}

/// How many records upstream says each group has. `None` where it lists the group without a count.
pub type Counts = HashMap<String, Option<i64>>;

/// How many records an endpoint had at one version.
pub struct Total {
    pub version: Option<String>,
    pub records: i64,
}

#[async_trait]
pub trait Upstream: Send + Sync {
    /// Sends every record that `query` selects to `sink`.
    async fn list(&self, client: &Client, endpoint: &Endpoint, query: &Query, sink: &Sink) -> Result<Listing, Fault>;

    /// Tries the credentials with as little as possible, and says whose they are.
    async fn check(&self, client: &Client) -> Result<String, Fault>;

    /// Reads upstream's own settings again if they are old. A source must work without them.
    async fn refresh(&self, _client: &Client) {}

    /// For [`Tracking::Counted`].
    async fn counts(&self, _client: &Client) -> Result<Counts, Fault> {
        Err(unsupported())
    }

    /// For [`Tracking::Counted`]: whether the endpoint is still at `version`.
    async fn is_at(&self, _client: &Client, _endpoint: &Endpoint, _version: &str) -> Result<bool, Fault> {
        Err(unsupported())
    }

    /// For [`Tracking::Sets`].
    async fn total(&self, _client: &Client, _endpoint: &Endpoint) -> Result<Total, Fault> {
        Err(unsupported())
    }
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
    /// Reads the credentials. Sends nothing.
    pub fn open(config: &SourceConfig) -> Result<Self, Fault> {
        match &config.access {
            Access::AppleVpp { token, lookup_custom_apps } => apple_vpp::open(token, *lookup_custom_apps),
            Access::AppleVppLegacy { token } => apple_vpp_legacy::open(token),
            Access::Fleetio { token, account_token, api_version } => fleetio::open(token, account_token, *api_version),
            Access::AppleMusic { developer, user_token, storefront } => {
                apple_music::open(developer, user_token.as_ref(), storefront)
            }
        }
    }

    /// The same for the same credentials at the same service, Apple's two APIs being one service.
    pub fn fingerprint(&self, config: &SourceConfig) -> u64 {
        let service = config.base_url.as_str().trim_end_matches('/').trim_end_matches("/v2");
        let parts = self.secrets.iter().map(ExposeSecret::expose_secret).chain([service]);
        parts.fold(0, |hash, part| xxh3_64_with_seed(part.as_bytes(), hash))
    }
}

fn bad_credentials(problem: String) -> Fault {
    Fault::new(Cause::Credentials, problem)
}
