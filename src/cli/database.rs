//! The database that a command works on: the configured one, or else the private one.

use super::Exit;
use super::holder::Holder;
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
    /// In its place, where root uses another account's.
    holder: Option<Holder>,
}

impl Database {
    pub async fn open(config: &Settings) -> Result<Self> {
        Self::open_for(config, Access::Write).await
    }

    /// `None` if it would be a private one that does not exist yet.
    pub async fn open_existing(config: &Settings, access: Access) -> Result<Option<Self>> {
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

    async fn open_for(config: &Settings, access: Access) -> Result<Self> {
        let (address, private, holder) = match configured(config)? {
            Some(address) => (address, None, None),
            None => {
                let state_dir = config.database.state_dir.clone().ok_or_else(no_state_dir)?;
                let start = move || match Holder::start(&state_dir)? {
                    Some(holder) => anyhow::Ok((
                        DatabaseAddress::parse_alone(&holder.url)?,
                        None,
                        Some(holder),
                    )),
                    None => {
                        let private = PrivatePostgres::start(&state_dir)?;
                        Ok((
                            DatabaseAddress::parse_alone(&private.url())?,
                            Some(Arc::new(private)),
                            None,
                        ))
                    }
                };
                tokio::task::spawn_blocking(start).await??
            }
        };
        address
            .warnings
            .iter()
            .for_each(|warning| tracing::warn!("the database URL: {warning}"));
        Ok(Self {
            store: Store::new(address, access, config.database.max_connections)?,
            private,
            holder,
        })
    }

    /// The private database's. It has nothing that a quote would not protect.
    pub fn url(&self) -> Option<String> {
        self.private
            .as_ref()
            .map(|private| private.url())
            .or_else(|| Some(self.holder.as_ref()?.url.clone()))
    }

    /// The command that connects to the private database.
    pub fn psql(&self) -> Option<String> {
        self.url().map(|url| format!("psql '{url}'"))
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

/// For a command that must not create one.
pub fn none_yet(config: &Settings) -> anyhow::Error {
    let folder = config
        .database
        .state_dir
        .as_deref()
        .unwrap_or(std::path::Path::new(""))
        .display();
    anyhow::anyhow!(
        "there is no database yet: no URL is set, and {folder} has no private Postgres. Start `pagemirror run` or \
         `pagemirror sync`, or name the service's config with --config."
    )
}
