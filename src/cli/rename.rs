//! `pagemirror rename` moves a source's rows, history and checkpoints to a new name.

use super::targets::unknown_source;
use super::{Database, Exit};
use crate::config::{ConfigError, check_source_name};
use crate::source::ParsedConfig;
use crate::store::Access;
use anyhow::Result;

pub async fn run(config: ParsedConfig, old: &str, new: &str) -> Result<Exit> {
    check_source_name(new).map_err(ConfigError)?;
    if old == new {
        return Err(ConfigError(format!("the old and the new name are both `{new}`.")).into());
    }
    let database = Database::require_existing(&config, Access::Write).await?;
    database.store.prepare(config.database.migrate).await?;

    let stored = database.store.source_names().await?;
    if !stored.iter().any(|name| name == old) {
        return Err(unknown_source(old, stored.iter().map(String::as_str)).into());
    }
    database.store.require_no_daemon(&[old, new]).await?;
    if let Err(error) = database.engine(&config)?.rename(old, new).await {
        // Otherwise the private Postgres would stop first, and a warning would say that it was lost.
        database.store.close().await;
        return Err(error.into());
    }

    say!("Renamed `{old}` to `{new}`, with its rows, history and checkpoints.");
    let is_configured = |name| config.sources.iter().any(|source| &*source.name == name);
    if is_configured(old) || !is_configured(new) {
        say!("Before the next sync, change the name in the config too, wherever it appears.");
    }
    database.close(Exit::Success).await
}
