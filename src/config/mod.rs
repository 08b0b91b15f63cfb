//! Typed, validated settings: defaults, then the file, then `PAGEMIRROR__SECTION__KEY` variables.
//!
//! It knows no kind of source. Each `[sources.NAME]` goes as a [`Section`] to the type that [`Config`] is given.

mod alerts;
mod file;
mod retention;
mod saved_text;
mod schedule;
mod secret;
mod section;
mod source;
mod span;
pub mod system;
mod tree;
mod zone;

pub use alerts::{AlertTarget, Channel, Event, Mailbox, read_web_address, signing_key};
pub use file::{LogFormat, unknown_key};
pub use retention::{KeptFor, Retention};
pub use saved_text::read_text;
pub use schedule::Schedule;
pub use secret::Secret;
pub use section::{Section, check_source_name};
pub use source::{
    COMMON_KEYS, EndpointSettings, Schedules, SourceConfig, is_confidential, is_loopback,
};
pub use span::Span;
pub use zone::Zone;

use secrecy::SecretString;
use std::collections::HashMap;
use std::env;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use tree::Tree;
use url::Url;

pub const DEFAULT_FILE: &str = "pagemirror.toml";
/// One connection holds the locks, one loads rows and one is kept for short queries.
const MIN_CONNECTIONS: u32 = 3;

const MOST_MISTAKES: usize = 100;

/// Bad usage or config: the process exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub String);

/// What is wrong with one key.
#[derive(Debug)]
pub struct Mistake {
    key: String,
    /// It names the key.
    message: String,
}

impl Mistake {
    fn new(key: &str, problem: impl std::fmt::Display) -> Self {
        Self {
            key: key.to_owned(),
            message: format!("{key} {problem}"),
        }
    }
}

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
    pub alerts: AlertsConfig,
    pub sources: Vec<S>,
}

#[derive(Debug, Clone)]
pub struct AlertsConfig {
    pub targets: Vec<AlertTarget>,
    /// For links to the console.
    pub public_url: Option<Url>,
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

impl<S: TryFrom<Section, Error = Mistake>> Config<S> {
    pub fn load(origin: &ConfigOrigin) -> Result<Self, ConfigError> {
        let found = [DEFAULT_FILE, system::CONFIG_FILE]
            .into_iter()
            .find(|file| match *file {
                _ if origin.flag_source.is_some() => false,
                DEFAULT_FILE => Path::new(file).exists(),
                _ => system::exists(file),
            });
        let wanted = origin.file.is_some() || found.is_some();
        let path = &expand_home(
            origin
                .file
                .as_deref()
                .unwrap_or(Path::new(found.unwrap_or(DEFAULT_FILE))),
        );
        let text = if wanted {
            read_text(path).map_err(|error| {
                let next_step =
                    " Name a config file with --config, or write one with `pagemirror init`.";
                let is_services =
                    path == Path::new(system::CONFIG_FILE) && error.contains("denied");
                let next_step = if is_services {
                    " Use sudo."
                } else if path.is_file() {
                    ""
                } else {
                    next_step
                };
                ConfigError(format!("{error}.{next_step}"))
            })?
        } else {
            String::new()
        };
        let folder = absolute(path)
            .parent()
            .map(Path::to_owned)
            .unwrap_or_default();
        let database_url = env::var("DATABASE_URL").ok().filter(|url| !url.is_empty());
        let read = || {
            let mut tree = Tree::parse(&text)?;
            tree.lay_environment_over()?;
            origin
                .flag_source
                .iter()
                .for_each(|source| tree.add_source(source));
            Self::read(tree, &text, &folder, database_url.as_deref())
        };
        read().map_err(|error| {
            if wanted {
                ConfigError(format!("{}: {error}", path.display()))
            } else {
                error
            }
        })
    }

    /// Settings from `toml` alone: no variable has a say.
    pub fn from_toml(toml: &str) -> Result<Self, ConfigError> {
        Self::read(Tree::parse(toml)?, toml, Path::new(""), None)
    }

    /// Sets each mistake aside and reads again, so as to name them all, in the order of `toml`.
    fn read(
        mut tree: Tree,
        toml: &str,
        folder: &Path,
        database_url: Option<&str>,
    ) -> Result<Self, ConfigError> {
        let (mut mistakes, mut attempts) = (Vec::new(), HashMap::<String, usize>::new());
        loop {
            let mistake = match Self::validate(tree.value(), folder, database_url) {
                Ok(config) if mistakes.is_empty() => return Ok(config),
                Ok(_) => break,
                Err(mistake) => mistake,
            };
            let attempt = *attempts
                .entry(mistake.key.clone())
                .and_modify(|attempt| *attempt += 1)
                .or_default();
            if attempt == 0 {
                mistakes.push((
                    tree::line_of(toml, &mistake.key).unwrap_or(usize::MAX),
                    mistake.message,
                ));
            }
            if mistakes.len() == MOST_MISTAKES || !tree.set_aside(&mistake.key, attempt) {
                break;
            }
        }
        mistakes.sort();
        let lines = mistakes.into_iter().map(|(line, message)| match line {
            usize::MAX => message,
            line => format!("line {line}: {message}"),
        });
        Err(ConfigError(match &lines.collect::<Vec<_>>()[..] {
            [only] => only.clone(),
            several => format!("{} mistakes:\n  {}", several.len(), several.join("\n  ")),
        }))
    }

    fn validate(
        tree: config::Value,
        folder: &Path,
        database_url: Option<&str>,
    ) -> Result<Self, Mistake> {
        let file::File {
            state_dir,
            database,
            http,
            log,
            daemon,
            network,
            retention,
            alerts,
            sources,
        } = file::typed("", tree)?;
        let url = match Secret::choose("database.url", database.url, database.url_file, folder)? {
            Some(secret) => Some(
                secret
                    .read_line()
                    .map_err(|problem| secret.mistake("database.url", problem))?,
            ),
            None => database_url.map(SecretString::from),
        };
        if database.max_connections < MIN_CONNECTIONS {
            return Err(Mistake::new(
                "database.max_connections",
                format_args!("must be at least {MIN_CONNECTIONS}"),
            ));
        }
        if !(1..=10_000).contains(&daemon.max_parallel_sources) {
            return Err(Mistake::new(
                "daemon.max_parallel_sources",
                "must be from 1 to 10000",
            ));
        }
        let auth_token = Secret::choose(
            "http.auth_token",
            http.auth_token,
            http.auth_token_file,
            folder,
        )?;
        if let Some(secret) = &auth_token {
            secret
                .read_line()
                .map_err(|problem| secret.mistake("http.auth_token", problem))?;
        }
        let heartbeat_url = Secret::choose(
            "daemon.heartbeat_url",
            daemon.heartbeat_url,
            daemon.heartbeat_url_file,
            folder,
        )?;
        if let Some(secret) = heartbeat_url
            .as_ref()
            .filter(|secret| secret.read().is_ok())
        {
            read_web_address(secret)
                .map_err(|problem| secret.mistake("daemon.heartbeat_url", problem))?;
        }
        let public_url = http
            .public_url
            .map(|url| file::typed::<alerts::PublicUrl>("http.public_url", url.into()));
        let names: Vec<String> = sources.keys().cloned().collect();
        let target = |(name, keys)| {
            file::typed::<alerts::Keys>(&format!("alerts.{name}"), keys)?
                .into_target(name, &names, folder)
        };
        let alerts = AlertsConfig {
            targets: alerts
                .into_iter()
                .map(target)
                .collect::<Result<_, Mistake>>()?,
            public_url: public_url.transpose()?.map(|url| url.0),
            heartbeat_url,
        };
        let sources = sources
            .into_iter()
            .map(|(name, keys)| {
                Section::new(name, keys, folder.to_owned(), daemon.time_zone)?.try_into()
            })
            .collect::<Result<_, _>>()?;
        Ok(Self {
            database: DatabaseConfig {
                url,
                state_dir: state_dir
                    .map(|dir| folder.join(expand_home(&dir)))
                    .or_else(|| default_state_dir(folder)),
                max_connections: database.max_connections,
                migrate: database.migrate,
            },
            http: HttpConfig {
                enabled: http.enabled,
                listen: http.listen.map(|listen| listen.0),
                auth_token,
            },
            log_format: log.format,
            log_level: log.level.0,
            ca_file: network.ca_file.map(|file| folder.join(expand_home(&file))),
            max_parallel_sources: daemon.max_parallel_sources,
            retention,
            alerts,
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

/// No shell reads a config file, so `~/` is read here.
pub fn expand_home(path: &Path) -> PathBuf {
    path.strip_prefix("~")
        .ok()
        .zip(env::home_dir())
        .map_or_else(|| path.to_owned(), |(rest, home)| home.join(rest))
}

fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

fn default_state_dir(config_folder: &Path) -> Option<PathBuf> {
    let is_services = Path::new(system::CONFIG_FILE).parent() == Some(config_folder)
        && system::exists(system::STATE_DIR);
    let folder = |name| {
        env::var_os(name)
            .filter(|value| !value.is_empty())
            .map(PathBuf::from)
    };
    // systemd sets the first for a unit with StateDirectory=.
    folder("STATE_DIRECTORY")
        .or_else(|| is_services.then(|| system::STATE_DIR.into()))
        .or_else(|| folder("XDG_STATE_HOME").map(|home| home.join("pagemirror")))
        .or_else(|| env::home_dir().map(|home| home.join(".local/state/pagemirror")))
        .map(|dir| absolute(&dir))
}
