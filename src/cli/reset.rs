//! `pagemirror reset` deletes a source's mirrored rows and checkpoints.

use super::confirm::require_yes;
use super::targets::unknown_source;
use super::{Database, Exit};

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
    let what_stays = format!(
        "Its history stays: past changes, runs, daily counts and signs of activity. To delete those \
         too, use `pagemirror purge {source}`."
    );
    if !yes {
        let warning =
            format!("This removes every mirrored row and checkpoint of `{source}`. {what_stays}");
        require_yes(&warning, source).await?;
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
    say!("{what_stays}");
    database.close(Exit::Success).await
}
