//! `pagemirror reset` deletes a source's mirrored rows and checkpoints.

use super::targets::unknown_source;
use super::{Database, Exit};
use crate::config::ConfigError;
use crate::source::ParsedConfig;
use crate::store::Registrant;
use crate::text::with_commas;
use anyhow::Result;

pub async fn run(config: ParsedConfig, source: &str, yes: bool) -> Result<Exit> {
    let database = Database::open(&config).await?;
    database.store.prepare(config.database.migrate).await?;

    // A source that is no longer in the config can be reset too, which is how its rows are removed.
    let mut known = database.store.source_names().await?;
    known.extend(config.sources.iter().map(|source| source.name.to_string()));
    if !known.iter().any(|name| name == source) {
        return Err(unknown_source(source, known.iter().map(String::as_str)).into());
    }
    if !yes && !is_confirmed(source).await? {
        return Err(ConfigError(
            "not confirmed, so nothing was removed. Answer yes, or pass --yes.".to_owned(),
        )
        .into());
    }

    let engine = database.engine(&config)?;
    let rows = engine.reset(source).await?;
    let if_configured = config
        .sources
        .iter()
        .filter(|configured| &*configured.name == source);
    engine.register(if_configured, Registrant::Command).await?;
    say!(
        "Removed {} rows of `{source}`. Its next sync is a first load.",
        with_commas(rows.cast_signed())
    );
    database.close(Exit::Success).await
}

/// Asks on the terminal whether to go ahead. The source's own name also counts as a yes.
async fn is_confirmed(source: &str) -> Result<bool> {
    eprint!("This removes every mirrored row and checkpoint of `{source}`. Go ahead? [y/N] ");
    let answer = tokio::task::spawn_blocking(|| std::io::stdin().lines().next())
        .await?
        .transpose()?
        .unwrap_or_default();
    Ok(["y", "yes", source]
        .iter()
        .any(|yes| answer.trim().eq_ignore_ascii_case(yes)))
}
