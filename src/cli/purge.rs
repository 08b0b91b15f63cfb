//! `pagemirror purge` deletes everything about some sources, including their history.

use super::confirm::require_yes;
use super::targets::require_known_sources;
use super::{Database, Exit};
use crate::source::ParsedConfig;
use crate::store::{Access, StoredRows};
use crate::text::with_commas;
use anyhow::Result;
use std::collections::BTreeSet;

pub async fn run(config: ParsedConfig, names: &[String], yes: bool) -> Result<Exit> {
    let database = Database::require_existing(&config, Access::Write).await?;
    database.store.prepare(config.database.migrate).await?;

    let configured: Vec<&str> = config.sources.iter().map(|it| &*it.name).collect();
    let stored = database.store.source_names().await?;
    let mut known: BTreeSet<&str> = stored.iter().map(String::as_str).collect();
    known.extend(&configured);
    require_known_sources(names, &Vec::from_iter(known))?;
    let sources: BTreeSet<&str> = names.iter().map(String::as_str).collect();
    let sources = Vec::from_iter(sources);
    database.store.require_no_daemon(&sources).await?;

    let engine = database.engine(&config)?;
    for source in &sources {
        print_stored(source, &engine.stored_rows(source).await?);
    }
    if !yes {
        let warning = "This deletes all of that. The history cannot be fetched again.";
        require_yes(warning, &names.join(" ")).await?;
    }

    engine.purge(&sources).await?;
    for source in sources {
        say!("Purged `{source}`.");
        if configured.contains(&source) {
            say!("It is still in the config, so the next sync will load it again.");
        }
    }
    database.close(Exit::Success).await
}

fn print_stored(source: &str, stored: &[StoredRows]) {
    if stored.is_empty() {
        say!("`{source}` has no rows and no history. Only its settings and state are stored.");
        return;
    }
    say!("`{source}` has these rows, besides its checkpoints and alerts:");
    for StoredRows { table, rows } in stored {
        say!("{:>12}  {table}", with_commas(*rows));
    }
}
