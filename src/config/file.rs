//! The settings as people write them, with their defaults, and errors that never quote a secret.

use super::ConfigError;
use crate::source::Kind;
use crate::text::nearest;
use chrono_tz::Tz;
use config::builder::DefaultState;
use config::{ConfigBuilder, Environment, FileFormat};
use secrecy::SecretString;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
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
    pub sources: BTreeMap<String, Source>,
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Source {
    pub kind: Kind,
    pub token: Option<SecretString>,
    pub token_file: Option<PathBuf>,
    pub base_url: Option<String>,
    pub allow_plain_http: Option<bool>,
    pub max_concurrency: Option<usize>,
    pub max_requests_per_second: Option<f64>,
    pub request_timeout: Option<Span>,
    pub retry_for: Option<Span>,
    pub retry_delay: Option<Span>,
    pub delta_schedule: Option<String>,
    pub full_schedule: Option<String>,
    pub time_zone: Option<Tz>,
    pub hold_mass_removal: Option<bool>,
    pub mass_removal_share: Option<f64>,
    pub mass_removal_rows: Option<u32>,
    #[serde(default)]
    pub endpoints: BTreeMap<String, Endpoint>,

    pub notification_token: Option<SecretString>,
    pub notification_token_file: Option<PathBuf>,
    pub lookup_custom_apps: Option<bool>,

    pub account_token: Option<SecretString>,
    pub account_token_file: Option<PathBuf>,
    pub api_version: Option<String>,

    pub user_token: Option<SecretString>,
    pub user_token_file: Option<PathBuf>,
    pub storefront: Option<String>,
    pub key: Option<SecretString>,
    pub key_file: Option<PathBuf>,
    pub key_id: Option<String>,
    pub team_id: Option<String>,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub struct Endpoint {
    pub enabled: Option<bool>,
    pub delta_schedule: Option<String>,
    pub full_schedule: Option<String>,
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

    pub fn with_apple_source(self, name: &str, token_file: &Path) -> Result<Self, ConfigError> {
        self.0
            .set_default(format!("sources.{name}.kind"), "apple_vpp")
            .and_then(|layers| {
                layers.set_override(format!("sources.{name}.token_file"), token_file.to_string_lossy().as_ref())
            })
            .map(Self)
            .map_err(|error| ConfigError(describe(&error)))
    }

    pub fn read(self) -> Result<File, ConfigError> {
        let merged = self.0.build().map_err(|error| ConfigError(describe(&error)))?;
        serde_path_to_error::deserialize(merged).map_err(|error| {
            let (key, problem) = (error.path().to_string(), describe(error.inner()));
            ConfigError(unknown_key(&key, &problem).unwrap_or_else(|| format!("{key}: {problem}")))
        })
    }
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

fn unknown_key(key: &str, problem: &str) -> Option<String> {
    let mut names = problem.strip_prefix("unknown field ")?.split('`').skip(1).step_by(2);
    let typed = names.next()?;
    let key = if key.ends_with(typed) { key.to_owned() } else { format!("{key}.{typed}") };
    Some(format!("unknown key `{}`. Did you mean `{}`?", key.trim_start_matches('.'), nearest(typed, names)?))
}
