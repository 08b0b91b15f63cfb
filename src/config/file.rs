//! The settings as people write them, with their defaults, and errors that never quote a secret.

use super::{ConfigError, FlagSource};
use crate::text::nearest;
use chrono_tz::Tz;
use config::builder::DefaultState;
use config::{ConfigBuilder, Environment, FileFormat};
use secrecy::SecretString;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

const DAY: u64 = 86_400;
/// Keeps sums of instants and durations far from overflow.
const LONGEST_SPAN: Duration = Duration::from_secs(100 * 366 * DAY);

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
        Self { url: None, url_file: None, max_connections: 10, migrate: true }
    }
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Http {
    pub enabled: bool,
    pub listen: Option<Listen>,
    pub auth_token: Option<SecretString>,
    pub auth_token_file: Option<PathBuf>,
}

impl Default for Http {
    fn default() -> Self {
        Self { enabled: true, listen: None, auth_token: None, auth_token_file: None }
    }
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub format: LogFormat,
    pub level: Level,
}

#[derive(Debug, Clone, Copy, Deserialize, Default, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Daemon {
    pub max_parallel_sources: usize,
    pub time_zone: Tz,
}

impl Default for Daemon {
    fn default() -> Self {
        Self { max_parallel_sources: 16, time_zone: Tz::UTC }
    }
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub struct Network {
    pub ca_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    pub runs: Span,
    pub changes: Span,
    pub daily_usage: Span,
}

impl Default for Retention {
    fn default() -> Self {
        let days = |count| Span(Duration::from_secs(count * DAY));
        Self { runs: days(14), changes: days(400), daily_usage: days(1100) }
    }
}

#[derive(Deserialize, Clone, Copy)]
#[serde(try_from = "String")]
pub struct Span(pub Duration);

impl TryFrom<String> for Span {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match humantime::parse_duration(text.trim()) {
            Ok(span) if span <= LONGEST_SPAN => Ok(Self(span)),
            _ => Err(format!("`{text}` is not a duration of up to 100 years; write one like 30s, 5m or 90d")),
        }
    }
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Listen(pub SocketAddr);

impl TryFrom<String> for Listen {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let address = text.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
        address.map(Self).ok_or_else(|| format!("`{text}` is not an address and a port, such as 127.0.0.1:9470"))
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
            Err(_) => Err(format!("`{text}` is not a log level; use error, warn, info, debug or trace")),
        }
    }
}

pub struct Layers(ConfigBuilder<DefaultState>);

impl Layers {
    pub fn new(toml: &str) -> Self {
        Self(config::Config::builder().add_source(config::File::from_str(toml, FileFormat::Toml)))
    }

    pub fn with_environment(self) -> Self {
        Self(self.0.add_source(Environment::with_prefix("PAGEMIRROR").prefix_separator("__").separator("__")))
    }

    pub fn with_source(self, source: &FlagSource) -> Result<Self, ConfigError> {
        let (name, token_file) = (source.name, super::absolute(&source.token_file));
        self.0
            .set_default(format!("sources.{name}.kind"), source.kind)
            .and_then(|layers| {
                layers.set_override(format!("sources.{name}.token_file"), token_file.to_string_lossy().as_ref())
            })
            .map(Self)
            .map_err(|error| ConfigError(describe(&error)))
    }

    pub fn read(self) -> Result<File, ConfigError> {
        typed("", self.0.build().map_err(|error| ConfigError(describe(&error)))?.cache)
    }
}

/// The value at the key `path`, as a `T`.
pub fn typed<T: DeserializeOwned>(path: &str, value: config::Value) -> Result<T, ConfigError> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let key = format!("{path}.{}", error.path());
        let (key, problem) = (key.trim_matches('.'), describe(error.inner()));
        ConfigError(unknown_field(key, &problem).unwrap_or_else(|| format!("{key}: {problem}")))
    })
}

/// The library's own messages quote the value or the line, either of which may be a token.
fn describe(error: &config::ConfigError) -> String {
    match error {
        config::ConfigError::At { error, .. } => describe(error),
        config::ConfigError::Type { expected, .. } => format!("expected {expected}"),
        config::ConfigError::FileParse { cause, .. } => {
            let report = cause.to_string();
            let unquoted: Vec<&str> = report
                .lines()
                .filter(|line| !line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit()).starts_with('|'))
                .collect();
            format!("{}. The config file must be TOML, with text in straight quotes.", unquoted.join(": "))
        }
        other => match other.to_string() {
            text if text.starts_with("invalid type") => {
                format!("expected {}", text.rsplit("expected ").next().unwrap_or("another type"))
            }
            text => text,
        },
    }
}

fn unknown_field(key: &str, problem: &str) -> Option<String> {
    let mut names = problem.strip_prefix("unknown field ")?.split('`').skip(1).step_by(2);
    let typed = names.next()?;
    let key = if key.ends_with(typed) { key.to_owned() } else { format!("{key}.{typed}") };
    Some(unknown_key(key.trim_start_matches('.'), typed, names))
}

/// `path` ends in `typed`.
pub fn unknown_key<'a>(path: &str, typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    format!("unknown key `{path}`. Did you mean `{}`?", nearest(typed, known).unwrap_or_default())
}
