//! Typed, validated settings: defaults, then the file, then `PAGEMIRROR__SECTION__KEY` variables.
//!
//! It knows no kind of source. Each `[sources.NAME]` goes as a [`Section`] to the type that [`Config`] is given.

mod file;
mod saved_text;
mod schedule;
mod secret;
mod section;
mod source;

pub use file::{LogFormat, unknown_key};
pub use saved_text::read_text;
pub use schedule::Schedule;
pub use secret::Secret;
pub use section::Section;
pub use source::{COMMON_KEYS, EndpointSettings, Schedules, SourceConfig, is_loopback};

use secrecy::SecretString;
use std::env;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

const DEFAULT_FILE: &str = "pagemirror.toml";
/// One connection holds the locks, one loads rows and one is kept for short queries.
const MIN_CONNECTIONS: u32 = 3;

/// Bad usage or config: the process exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub String);

/// Where the settings come from. Kept, so that the daemon can read them again.
#[derive(Debug, Clone, Default)]
pub struct ConfigOrigin {
    /// A file that was named, and so must exist.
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

pub struct Config<S> {
    pub database: DatabaseConfig,
    pub http: HttpConfig,
    pub log_format: LogFormat,
    pub log_level: String,
    pub ca_file: Option<PathBuf>,
    pub max_parallel_sources: usize,
    pub retention: Retention,
    pub sources: Vec<S>,
}

#[derive(Debug)]
pub struct DatabaseConfig {
    /// Without one, the private Postgres is used.
    pub url: Option<SecretString>,
    pub state_dir: Option<PathBuf>,
    pub max_connections: u32,
    pub migrate: bool,
}

#[derive(Debug, Clone)]
pub struct HttpConfig {
    pub enabled: bool,
    /// `None` for the default.
    pub listen: Option<SocketAddr>,
    pub auth_token: Option<Secret>,
}

#[derive(Debug, Clone, Copy)]
pub struct Retention {
    pub runs: Duration,
    pub changes: Duration,
    pub daily_usage: Duration,
}

impl<S: TryFrom<Section, Error = ConfigError>> Config<S> {
    pub fn load(origin: &ConfigOrigin) -> Result<Self, ConfigError> {
        let path = origin.file.as_deref().unwrap_or(Path::new(DEFAULT_FILE));
        let wanted = origin.file.is_some() || (origin.flag_source.is_none() && path.exists());
        let text = if wanted {
            read_text(path).map_err(|error| {
                let next_step = " Name a config file with --config, or write one with `pagemirror init`.";
                ConfigError(format!("{error}.{}", if path.is_file() { "" } else { next_step }))
            })?
        } else {
            String::new()
        };
        let mut layers = file::Layers::new(&text).with_environment();
        if let Some(source) = &origin.flag_source {
            layers = layers.with_source(source)?;
        }
        let folder = absolute(path).parent().map(Path::to_owned).unwrap_or_default();
        let database_url = env::var("DATABASE_URL").ok().filter(|url| !url.is_empty());
        layers
            .read()
            .and_then(|file| Self::validate(file, &folder, database_url))
            .map_err(|error| if wanted { ConfigError(format!("{}: {error}", path.display())) } else { error })
    }

    /// Settings from `toml` alone: no variable has a say.
    pub fn from_toml(toml: &str) -> Result<Self, ConfigError> {
        Self::validate(file::Layers::new(toml).read()?, Path::new(""), None)
    }

    fn validate(file: file::File, folder: &Path, database_url: Option<String>) -> Result<Self, ConfigError> {
        let file::File { state_dir, database, http, log, daemon, network, retention, sources } = file;
        let url = match Secret::choose("database.url", database.url, database.url_file, folder)? {
            Some(secret) => Some(secret.read_line().map_err(ConfigError)?),
            None => database_url.map(SecretString::from),
        };
        if database.max_connections < MIN_CONNECTIONS {
            return Err(ConfigError(format!("database.max_connections must be at least {MIN_CONNECTIONS}")));
        }
        if !(1..=10_000).contains(&daemon.max_parallel_sources) {
            return Err(ConfigError("daemon.max_parallel_sources must be from 1 to 10000".to_owned()));
        }
        let auth_token = Secret::choose("http.auth_token", http.auth_token, http.auth_token_file, folder)?;
        if let Some(secret) = &auth_token {
            secret.read_line().map_err(ConfigError)?;
        }
        let sources = sources
            .into_iter()
            .map(|(name, keys)| Section::new(name, keys, folder.to_owned(), daemon.time_zone)?.try_into())
            .collect::<Result<_, _>>()?;
        Ok(Self {
            database: DatabaseConfig {
                url,
                state_dir: state_dir.map(|dir| folder.join(dir)).or_else(default_state_dir),
                max_connections: database.max_connections,
                migrate: database.migrate,
            },
            http: HttpConfig { enabled: http.enabled, listen: http.listen.map(|listen| listen.0), auth_token },
            log_format: log.format,
            log_level: log.level.0,
            ca_file: network.ca_file.map(|file| folder.join(file)),
            max_parallel_sources: daemon.max_parallel_sources,
            retention: Retention {
                runs: retention.runs.0,
                changes: retention.changes.0,
                daily_usage: retention.daily_usage.0,
            },
            sources,
        })
    }

    pub fn require_sources(&self) -> Result<(), ConfigError> {
        if self.sources.is_empty() {
            return Err(ConfigError(format!(
                "no source is configured. Write a {DEFAULT_FILE} with `pagemirror init TOKEN_FILE`, \
                 or name your config file with --config."
            )));
        }
        Ok(())
    }
}

pub fn default_file() -> PathBuf {
    PathBuf::from(DEFAULT_FILE)
}

fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

fn default_state_dir() -> Option<PathBuf> {
    let folder = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    // systemd sets the first for a unit with StateDirectory=.
    folder("STATE_DIRECTORY")
        .or_else(|| folder("XDG_STATE_HOME").map(|home| home.join("pagemirror")))
        .or_else(|| env::home_dir().map(|home| home.join(".local/state/pagemirror")))
        .map(|dir| absolute(&dir))
}
