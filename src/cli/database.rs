//! The database that a command works on: the configured one, or else the private one.

use super::Exit;
use crate::config::ConfigError;
use crate::source::Settings;
use crate::store::private::PrivatePostgres;
use crate::store::{Access, DatabaseAddress, Store};
use crate::sync::Engine;
use anyhow::Result;
use secrecy::ExposeSecret;
use std::sync::Arc;

pub struct Database {
    pub store: Store,
    pub private: Option<Arc<PrivatePostgres>>,
}

impl Database {
    pub async fn open(config: &Settings) -> Result<Self> {
        Self::open_for(config, Access::Write).await
    }

    pub async fn open_for(config: &Settings, access: Access) -> Result<Self> {
        let (address, private) = match configured(config)? {
            Some(address) => (address, None),
            None => {
                let state_dir = config.database.state_dir.clone().ok_or_else(no_state_dir)?;
                let private = tokio::task::spawn_blocking(move || PrivatePostgres::start(&state_dir)).await??;
                (DatabaseAddress::parse_alone(&private.url())?, Some(Arc::new(private)))
            }
        };
        address.warnings.iter().for_each(|warning| tracing::warn!("the database URL: {warning}"));
        Ok(Self { store: Store::new(address, access, config.database.max_connections)?, private })
    }

    pub fn engine(&self, config: &Settings) -> Result<Engine, ConfigError> {
        Engine::new(config, self.store.clone())
    }

    pub async fn close(self, exit: Exit) -> Result<Exit> {
        self.store.close().await;
        Ok(exit)
    }
}

pub fn configured(config: &Settings) -> Result<Option<DatabaseAddress>, ConfigError> {
    config.database.url.as_ref().map(|url| DatabaseAddress::parse(url.expose_secret())).transpose()
}

pub fn no_state_dir() -> ConfigError {
    ConfigError("there is no home folder to keep the private Postgres in; set state_dir or database.url".to_owned())
}

/// The command that connects to the private database. Its URL has nothing that a quote would not protect.
pub fn psql(private: &PrivatePostgres) -> String {
    format!("psql '{}'", private.url())
}
