//! Opens the database that a command works on. This is the database at the configured URL or, if
//! there is no URL, the private Postgres that pagemirror runs itself.

use super::Exit;
use super::owner_process::OwnerProcess;
use crate::config::ConfigError;
use crate::source::ParsedConfig;
use crate::store::private::PrivatePostgres;
use crate::store::{Access, DatabaseAddress, Store};
use crate::sync::Engine;
use anyhow::Result;
use secrecy::ExposeSecret;
use std::path::Path;
use std::sync::Arc;

pub struct Database {
    pub store: Store,
    /// The private Postgres, if this process has started or joined it.
    pub private: Option<Arc<PrivatePostgres>>,
    /// Set instead of `private` when root uses a private Postgres that belongs to another account.
    owner_process: Option<OwnerProcess>,
}

/// The address of a Postgres server, with whatever keeps the server running if it is private.
struct Server {
    address: DatabaseAddress,
    private: Option<Arc<PrivatePostgres>>,
    owner_process: Option<OwnerProcess>,
}
impl Database {
    /// Opens the database for writing, and creates the private Postgres if necessary.
    pub async fn open(config: &ParsedConfig) -> Result<Self> {
        Self::open_for(config, Access::Write).await
    }

    /// Opens the database, or returns `None` if it is a private Postgres that does not exist yet.
    pub async fn open_existing(config: &ParsedConfig, access: Access) -> Result<Option<Self>> {
        let is_missing = config
            .database
            .state_dir
            .as_deref()
            .is_some_and(PrivatePostgres::is_missing);
        if is_missing && config.database.url.is_none() {
            Ok(None)
        } else {
            Self::open_for(config, access).await.map(Some)
        }
    }

    /// Opens the database, or fails if it is a private Postgres that does not exist yet.
    pub async fn require_existing(config: &ParsedConfig, access: Access) -> Result<Self> {
        Self::open_existing(config, access)
            .await?
            .ok_or_else(|| no_database_yet(config))
    }

    async fn open_for(config: &ParsedConfig, access: Access) -> Result<Self> {
        let server = match configured_address(config)? {
            Some(address) => Server {
                address,
                private: None,
                owner_process: None,
            },
            None => {
                let state_dir = config.database.state_dir.clone().ok_or_else(no_state_dir)?;
                tokio::task::spawn_blocking(move || start_private_server(&state_dir)).await??
            }
        };

        for warning in &server.address.warnings {
            tracing::warn!("the database URL: {warning}");
        }
        Ok(Self {
            store: Store::new(
                server.address,
                config.database.url_file.clone(),
                access,
                config.database.max_connections,
            )?,
            private: server.private,
            owner_process: server.owner_process,
        })
    }

    /// Returns the URL of the private Postgres, if that is in use. The URL is safe to put between
    /// single quotes in a shell command.
    pub fn url(&self) -> Option<String> {
        match &self.private {
            Some(private) => Some(private.url()),
            None => self
                .owner_process
                .as_ref()
                .map(|process| process.url.clone()),
        }
    }

    /// Returns the shell command that connects to the private Postgres, if that is in use.
    pub fn psql(&self) -> Option<String> {
        self.url().map(|url| format!("psql '{url}'"))
    }

    pub fn engine(&self, config: &ParsedConfig) -> Result<Engine, ConfigError> {
        Engine::new(config, self.store.clone())
    }

    /// Closes the connections and returns `exit`, so that a command can end with this call.
    pub async fn close(self, exit: Exit) -> Result<Exit> {
        self.store.close().await;
        Ok(exit)
    }
}

/// Starts the private Postgres in `state_dir`, or joins it if it is running. This function blocks.
fn start_private_server(state_dir: &Path) -> Result<Server> {
    if let Some(process) = OwnerProcess::start(state_dir)? {
        return Ok(Server {
            address: DatabaseAddress::parse_private(&process.url)?,
            private: None,
            owner_process: Some(process),
        });
    }

    let private = PrivatePostgres::start(state_dir)?;
    Ok(Server {
        address: DatabaseAddress::parse_private(&private.url())?,
        private: Some(Arc::new(private)),
        owner_process: None,
    })
}

/// Parses the configured database URL, if there is one.
pub fn configured_address(config: &ParsedConfig) -> Result<Option<DatabaseAddress>, ConfigError> {
    config
        .database
        .url
        .as_ref()
        .map(|url| DatabaseAddress::parse(url.expose_secret()))
        .transpose()
}

pub fn no_state_dir() -> ConfigError {
    ConfigError(
        "there is no home folder to keep the private Postgres in; set state_dir or database.url"
            .to_owned(),
    )
}

/// Returns the error for a command that needs an existing database and must not create one.
pub fn no_database_yet(config: &ParsedConfig) -> anyhow::Error {
    let folder = config
        .database
        .state_dir
        .as_deref()
        .unwrap_or(Path::new(""))
        .display();
    anyhow::anyhow!(
        "there is no database yet: no URL is set, and {folder} has no private Postgres. \
         Start `pagemirror run` or `pagemirror sync`, or name the service's config with --config."
    )
}
