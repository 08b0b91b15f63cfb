//! The keys of the config file and their defaults, before any validation across keys.

use super::Retention;
use super::zone::Zone;
use secrecy::SecretString;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

/// The whole config file. Alert targets and sources stay untyped here, and are read one by one.
#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub struct FileKeys {
    /// The included files have been read by the time that these keys are.
    #[serde(rename = "include")]
    _include: serde::de::IgnoredAny,
    pub state_dir: Option<PathBuf>,
    pub database: DatabaseKeys,
    pub http: HttpKeys,
    pub log: LogKeys,
    pub daemon: DaemonKeys,
    pub network: NetworkKeys,
    pub retention: Retention,
    pub alerts: BTreeMap<String, config::Value>,
    pub customers: BTreeMap<String, config::Value>,
    pub readers: BTreeMap<String, config::Value>,
    pub reports: BTreeMap<String, config::Value>,
    pub sources: BTreeMap<String, BTreeMap<String, config::Value>>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct DatabaseKeys {
    pub url: Option<SecretString>,
    pub url_file: Option<PathBuf>,
    pub max_connections: u32,
    pub migrate: bool,
}

impl Default for DatabaseKeys {
    fn default() -> Self {
        Self {
            url: None,
            url_file: None,
            max_connections: 10,
            migrate: true,
        }
    }
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct HttpKeys {
    pub enabled: bool,
    pub listen: Option<ListenAddress>,
    pub auth_token: Option<SecretString>,
    pub auth_token_file: Option<PathBuf>,
    pub public_url: Option<String>,
}

impl Default for HttpKeys {
    fn default() -> Self {
        Self {
            enabled: true,
            listen: None,
            auth_token: None,
            auth_token_file: None,
            public_url: None,
        }
    }
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct LogKeys {
    pub format: LogFormat,
    pub level: LogLevel,
}

#[derive(Debug, Clone, Copy, Deserialize, Default, clap::ValueEnum)]
#[serde(try_from = "String")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

impl TryFrom<String> for LogFormat {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        clap::ValueEnum::from_str(text.trim(), true)
            .map_err(|_| format!("`{text}` is not a format; use text or json"))
    }
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct DaemonKeys {
    pub max_parallel_sources: usize,
    pub time_zone: Zone,
    pub heartbeat_url: Option<SecretString>,
    pub heartbeat_url_file: Option<PathBuf>,
}

impl Default for DaemonKeys {
    fn default() -> Self {
        Self {
            max_parallel_sources: 16,
            time_zone: Zone::UTC,
            heartbeat_url: None,
            heartbeat_url_file: None,
        }
    }
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct NetworkKeys {
    pub ca_file: Option<PathBuf>,
}

/// The value of `http.listen`.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub enum ListenAddress {
    /// A port alone, such as `:9470`, means every address of IPv4 and of IPv6.
    Everywhere {
        port: u16,
    },
    One(SocketAddr),
}

impl ListenAddress {
    pub fn is_loopback(self) -> bool {
        matches!(self, Self::One(address) if address.ip().is_loopback())
    }
}

impl std::fmt::Display for ListenAddress {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Everywhere { port } => write!(formatter, ":{port}"),
            Self::One(address) => address.fmt(formatter),
        }
    }
}

impl TryFrom<String> for ListenAddress {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if let Some(Ok(port)) = text.strip_prefix(':').map(str::parse) {
            return Ok(Self::Everywhere { port });
        }
        let address = text
            .to_socket_addrs()
            .ok()
            .and_then(|mut addresses| addresses.next());
        address
            .map(Self::One)
            .ok_or_else(|| format!("`{text}` is not an address and a port, such as 127.0.0.1:9470"))
    }
}

/// The value of `log.level`, which has been checked to be a level's name.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct LogLevel(pub String);

impl Default for LogLevel {
    fn default() -> Self {
        Self("info".to_owned())
    }
}

impl TryFrom<String> for LogLevel {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.parse::<tracing::Level>() {
            Ok(_) => Ok(Self(text)),
            Err(_) => Err(format!(
                "`{text}` is not a log level; use error, warn, info, debug or trace"
            )),
        }
    }
}
