//! The database that a command works on: the configured one, or else the private one.

use super::Exit;
use crate::config::ConfigError;
use crate::source::Settings;
use crate::store::Store;
use crate::store::private::PrivatePostgres;
use crate::sync::Engine;
use anyhow::Result;
use secrecy::ExposeSecret;
use sqlx::postgres::PgConnectOptions;
use std::sync::Arc;

pub struct Database {
    pub store: Store,
    pub private: Option<Arc<PrivatePostgres>>,
}

impl Database {
    pub async fn open(config: &Settings) -> Result<Self> {
        let (options, private) = match configured(config)? {
            Some(options) => (options, None),
            None => {
                let state_dir = config.database.state_dir.clone().ok_or_else(no_state_dir)?;
                let private = tokio::task::spawn_blocking(move || PrivatePostgres::start(&state_dir)).await??;
                (private.options(), Some(Arc::new(private)))
            }
        };
        Ok(Self { store: Store::new(options, config.database.max_connections), private })
    }

    pub fn engine(&self, config: &Settings) -> Result<Engine, ConfigError> {
        Engine::new(config, self.store.clone())
    }

    pub async fn close(self, exit: Exit) -> Result<Exit> {
        self.store.close().await;
        Ok(exit)
    }
}

/// The error leaves the URL out, as it may hold a password.
pub fn configured(config: &Settings) -> Result<Option<PgConnectOptions>, ConfigError> {
    let Some(url) = config.database.url.as_ref().map(ExposeSecret::expose_secret) else { return Ok(None) };
    let is_postgres = url.starts_with("postgres://") || url.starts_with("postgresql://");
    url.parse().ok().filter(|_| is_postgres).map(Some).ok_or_else(|| {
        ConfigError(
            "database.url (or DATABASE_URL) is not a Postgres URL. Write it as postgres://user:password@host/database, \
             with any special characters in the password percent-encoded."
                .to_owned(),
        )
    })
}

pub fn no_state_dir() -> ConfigError {
    ConfigError("there is no home folder to keep the private Postgres in; set state_dir or database.url".to_owned())
}

/// The command that connects to the private database. Its URL has nothing that a quote would not protect.
pub fn psql(private: &PrivatePostgres) -> String {
    format!("psql '{}'", private.url())
}
