//! The settings as people write them, with their defaults, and errors that never quote a secret.

use super::zone::Zone;
use super::{Mistake, Retention};
use crate::text::nearest;
use secrecy::SecretString;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub struct File {
    pub state_dir: Option<PathBuf>,
    pub database: Database,
    pub http: Http,
    pub log: Log,
    pub daemon: Daemon,
    pub network: Network,
    pub retention: Retention,
    pub alerts: BTreeMap<String, config::Value>,
    pub sources: BTreeMap<String, BTreeMap<String, config::Value>>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Database {
    pub url: Option<SecretString>,
    pub url_file: Option<PathBuf>,
    pub max_connections: u32,
    pub migrate: bool,
}

impl Default for Database {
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
#[serde(default, deny_unknown_fields)]
pub struct Http {
    pub enabled: bool,
    pub listen: Option<Listen>,
    pub auth_token: Option<SecretString>,
    pub auth_token_file: Option<PathBuf>,
    pub public_url: Option<String>,
}

impl Default for Http {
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
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub format: LogFormat,
    pub level: Level,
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
#[serde(default, deny_unknown_fields)]
pub struct Daemon {
    pub max_parallel_sources: usize,
    pub time_zone: Zone,
    pub heartbeat_url: Option<SecretString>,
    pub heartbeat_url_file: Option<PathBuf>,
}

impl Default for Daemon {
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
#[serde(default, deny_unknown_fields)]
pub struct Network {
    pub ca_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Listen(pub SocketAddr);

impl TryFrom<String> for Listen {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let everywhere = text.strip_prefix(':').map(|port| format!("0.0.0.0:{port}"));
        let address = everywhere
            .as_ref()
            .unwrap_or(&text)
            .to_socket_addrs()
            .ok()
            .and_then(|mut addresses| addresses.next());
        address
            .map(Self)
            .ok_or_else(|| format!("`{text}` is not an address and a port, such as 127.0.0.1:9470"))
    }
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Level(pub String);

impl Default for Level {
    fn default() -> Self {
        Self("info".to_owned())
    }
}

impl TryFrom<String> for Level {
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

/// The value at the key `path`, as a `T`.
pub fn typed<T: DeserializeOwned>(path: &str, value: config::Value) -> Result<T, Mistake> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let key = format!("{path}.{}", error.path());
        let (key, problem) = (key.trim_matches('.'), describe(error.inner()));
        unknown_field(key, &problem).unwrap_or_else(|| Mistake {
            message: format!("{key}: {problem}"),
            key: key.to_owned(),
        })
    })
}

/// The library's own messages quote the value or the line, either of which may be a token.
pub fn describe(error: &config::ConfigError) -> String {
    match error {
        config::ConfigError::At { error, .. } => describe(error),
        config::ConfigError::Type { expected, .. } => format!("expected {expected}"),
        config::ConfigError::FileParse { cause, .. } => {
            let report = cause.to_string();
            let unquoted: Vec<&str> = report
                .lines()
                .filter(|line| {
                    !line
                        .trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit())
                        .starts_with('|')
                })
                .collect();
            format!(
                "{}. The config file must be TOML, with text in straight quotes.",
                unquoted.join(": ")
            )
        }
        other => match other.to_string() {
            text if text.starts_with("invalid type") => {
                format!(
                    "expected {}",
                    text.rsplit("expected ").next().unwrap_or("another type")
                )
            }
            text => text,
        },
    }
}

fn unknown_field(key: &str, problem: &str) -> Option<Mistake> {
    let mut names = problem
        .strip_prefix("unknown field ")?
        .split('`')
        .skip(1)
        .step_by(2);
    let typed = names.next()?;
    let key = if key.ends_with(typed) {
        key.to_owned()
    } else {
        format!("{key}.{typed}")
    };
    Some(unknown_key(key.trim_start_matches('.'), typed, names))
}

/// `path` ends in `typed`.
pub fn unknown_key<'a>(
    path: &str,
    typed: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Mistake {
    let message = format!(
        "unknown key `{path}`. Did you mean `{}`?",
        nearest(typed, known).unwrap_or_default()
    );
    Mistake {
        key: path.to_owned(),
        message,
    }
}
