//! `pagemirror backup` writes the mirror to a file, and `pagemirror restore` loads such a file.

use super::{Database, Exit};
use crate::source::ParsedConfig;
use crate::store::{Access, Restored};
use crate::text::{one_line, with_commas};
use anyhow::{Context, Result};
use bytesize::ByteSize;
use std::path::Path;

/// The longest list of a user's own tables and views that is printed, in characters.
const MAX_LIST_LENGTH: usize = 1000;

pub async fn back_up(config: ParsedConfig, file: &Path) -> Result<Exit> {
    let database = Database::require_existing(&config, Access::Read).await?;
    let size = database
        .store
        .back_up(file, private_state_dir(&config))
        .await
        .with_context(|| format!("cannot back up to {}", file.display()))?;
    say!("Wrote {} ({}).", file.display(), ByteSize(size));
    database.close(Exit::Success).await
}

pub async fn restore(config: ParsedConfig, file: &Path) -> Result<Exit> {
    let database = Database::open(&config).await?;
    let restored = database
        .store
        .restore(file, private_state_dir(&config))
        .await
        .with_context(|| format!("cannot restore {}", file.display()))?;
    report(&restored);
    database.close(Exit::Success).await
}

/// Returns the folder of the private Postgres, if that is the database in use.
fn private_state_dir(config: &ParsedConfig) -> Option<&Path> {
    let state_dir = config.database.state_dir.as_deref();
    state_dir.filter(|_| config.database.url.is_none())
}

fn report(restored: &Restored) {
    say!(
        "Restored {} rows into Postgres {}.",
        with_commas(restored.rows.cast_signed()),
        restored.server_major
    );
    if restored.migrations > 0 {
        say!("Migrations applied: {}.", restored.migrations);
    }
    for reason in &restored.rejected_grants {
        say!("Some grants were left out: {reason}.");
    }
    if !restored.left_out.is_empty() {
        say!(
            "These tables and views are not pagemirror's, and were not restored: {}. \
             Use pg_restore for those that you need.",
            one_line(&restored.left_out.join(", "), MAX_LIST_LENGTH)
        );
    }
}
