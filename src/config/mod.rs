//! Reads and validates the settings. The config file overrides the defaults, and
//! `PAGEMIRROR__SECTION__KEY` environment variables override the file.
//!
//! This module knows no kind of source. It hands each `[sources.NAME]` as a [`SourceSection`] to the type
//! parameter of [`Config`], which reads the keys of its own kind.

mod addresses;
mod alerts;
mod customers;
mod deserialize;
mod duration;
mod endpoints;
mod event;
mod file;
mod files;
mod load;
mod mail;
mod paths;
mod readers;
mod reports;
mod restart;
mod retention;
#[cfg(test)]
pub mod sample;
mod schedule;
mod secret;
mod section;
mod source;
mod string_list;
pub mod system;
mod text_file;
mod tree;
mod validate;
mod warnings;
mod zone;

pub use addresses::{is_confidential, is_loopback, password_in, read_secret_url, secrets_in};
pub use alerts::{AlertAudience, AlertChannel, AlertTarget, signing_key};
pub use customers::{Customer, CustomerChoice, find_customer, source_label};
pub use deserialize::unknown_key;
pub use duration::ConfigDuration;
pub use endpoints::{EndpointSettings, Schedules};
pub use event::AlertEvent;
pub use file::{ListenAddress, LogFormat};
pub use mail::{EmailSettings, MailOAuth, MailSettings, Mailbox};
pub use paths::expand_home;
pub use readers::Reader;
pub use reports::ReportConfig;
pub use restart::StartupSettings;
pub use retention::{Retention, RetentionPeriod};
pub use schedule::Schedule;
pub use secret::Secret;
pub use section::{SourceSection, check_source_name};
pub use source::{COMMON_KEYS, SourceConfig};
pub use text_file::{read_spreadsheet_text, read_text};
pub use zone::Zone;

use secrecy::{ExposeSecret, SecretString};

use std::path::PathBuf;
use std::sync::Arc;
use url::Url;

pub const DEFAULT_FILE: &str = "pagemirror.toml";

/// An error in the command's arguments or in the config. It makes the process exit with code 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub String);

/// What is wrong with one key of the config.
#[derive(Debug)]
pub struct ConfigMistake {
    /// The full dotted key, such as `sources.hq.base_url`.
    key: String,
    /// The whole message, which names the key or the file that the key refers to.
    message: String,
}

impl ConfigMistake {
    /// Returns a mistake whose message has the key as its subject, as in "KEY is missing".
    fn new(key: &str, problem: impl std::fmt::Display) -> Self {
        Self {
            key: key.to_owned(),
            message: format!("{key} {problem}"),
        }
    }

    /// Returns a mistake whose message is "KEY: PROBLEM", for a problem that is a sentence itself.
    fn in_value(key: &str, problem: String) -> Self {
        Self {
            key: key.to_owned(),
            message: format!("{key}: {problem}"),
        }
    }
}

/// Where the settings come from. The daemon keeps this, so that it can read them again on a reload.
#[derive(Debug, Clone, Default)]
pub struct ConfigOrigin {
    /// The config file that the user has named, if any. A named file must exist.
    pub file: Option<PathBuf>,
    pub flag_source: Option<FlagSource>,
}

/// A source that the command line defines, so that no file is needed.
#[derive(Debug, Clone)]
pub struct FlagSource {
    pub name: &'static str,
    pub kind: &'static str,
    pub token_file: PathBuf,
}

/// The validated settings. `S` is the type of a configured source.
pub struct Config<S> {
    pub database: DatabaseConfig,
    pub http: HttpConfig,
    pub log_format: LogFormat,
    pub log_level: String,
    /// A file of additional certificate authorities to trust.
    pub ca_file: Option<PathBuf>,
    pub max_parallel_sources: usize,
    pub retention: Retention,
    pub alerts: AlertsConfig,
    pub customers: Vec<Arc<Customer>>,
    pub readers: Vec<Arc<Reader>>,
    pub reports: Vec<Arc<ReportConfig>>,
    pub sources: Vec<S>,
    /// What is valid, but is probably a mistake.
    pub warnings: Vec<String>,
}

impl<S> Config<S> {
    /// Reads the secrets that belong to no source. Those that cannot be read are left out.
    pub fn shared_secrets(&self) -> Vec<SecretString> {
        let of_targets = self.alerts.targets.iter().flat_map(AlertTarget::secrets);
        let of_readers = self.readers.iter().filter_map(|it| it.token.as_ref());
        of_targets
            .chain(self.reports.iter().flat_map(|report| report.secrets()))
            .chain(of_readers.map(|token| &token.secret))
            .chain(&self.alerts.heartbeat_url)
            .chain(&self.http.auth_token)
            .filter_map(|secret| secret.read_line().ok())
            .collect()
    }

    /// Returns the passwords in the URLs of the database and the mail servers. They are never sent
    /// to a source, and may be ordinary words, so they are not searched for in records.
    pub fn passwords(&self) -> Vec<SecretString> {
        let database = self
            .database
            .url
            .iter()
            .filter_map(|url| Url::parse(url.expose_secret()).ok());
        let targets = self
            .alerts
            .targets
            .iter()
            .filter_map(|target| target.read_url().ok());
        database
            .chain(targets)
            .chain(
                self.reports
                    .iter()
                    .filter_map(|report| report.read_url().ok()),
            )
            .filter_map(|url| password_in(&url))
            .collect()
    }

    pub fn require_sources(&self) -> Result<(), ConfigError> {
        if self.sources.is_empty() {
            return Err(ConfigError(format!(
                "no source is configured. \
                 Write a {DEFAULT_FILE} with `pagemirror init TOKEN_FILE`, \
                 or name your config file with --config."
            )));
        }
        Ok(())
    }
}

#[derive(Debug, Clone)]
pub struct AlertsConfig {
    pub targets: Vec<AlertTarget>,
    /// The console's address, for the links in alerts.
    pub public_url: Option<Url>,
    /// A monitor's address, which the daemon requests regularly to show that it is working.
    pub heartbeat_url: Option<Secret>,
}

impl AlertsConfig {
    pub fn target_names(&self) -> Vec<String> {
        self.targets
            .iter()
            .map(|target| target.name.clone())
            .collect()
    }
}

#[derive(Debug)]
pub struct DatabaseConfig {
    /// The database's URL. Without a URL, the private Postgres is used.
    pub url: Option<SecretString>,
    /// The file that the URL was read from, if it came from one.
    pub url_file: Option<Secret>,
    /// The folder of the private Postgres. It is `None` if it is not set and has no default.
    pub state_dir: Option<PathBuf>,
    pub max_connections: u32,
    /// Whether pagemirror may migrate an out-of-date schema.
    pub migrate: bool,
}

#[derive(Debug, Clone)]
pub struct HttpConfig {
    pub enabled: bool,
    /// The address to listen on, or `None` for the default address.
    pub listen: Option<ListenAddress>,
    pub auth_token: Option<Secret>,
}
