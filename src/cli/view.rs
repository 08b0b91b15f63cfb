//! `pagemirror view` prints a `CREATE VIEW` that gives typed columns to an endpoint whose records
//! are stored as JSON.

use super::{Database, Exit, targets};
use crate::config::ConfigError;
use crate::source::ParsedConfig;
use crate::store::{Access, ReadPurpose, Visibility};
use crate::typed_view;
use anyhow::{Context, Result};

pub async fn run(config: ParsedConfig, target: String) -> Result<Exit> {
    let resolved = targets::resolve(&config, std::slice::from_ref(&target))?;
    let (source, endpoint) = resolved
        .first()
        .and_then(|first| Some((first.source.name(), first.named.first()?)))
        .ok_or_else(|| ConfigError(format!("name an endpoint too, as in `{target}/ENDPOINT`.")))?;
    if endpoint.table.name != typed_view::TABLE {
        return Err(ConfigError(format!(
            "{target} has typed columns already, in {}.",
            endpoint.table.name
        ))
        .into());
    }

    let database = Database::require_existing(&config, Access::Read).await?;
    database.store.require_current_schema().await?;
    let mut snapshot = database
        .store
        .snapshot(ReadPurpose::Command, Visibility::Everything)
        .await?;
    let has_parent = endpoint.parent().is_some();
    let statement =
        typed_view::create_view_statement(&mut snapshot, source, &endpoint.name, has_parent)
            .await?;
    // The connection must be back in the pool before the pool is closed.
    snapshot.finish().await;

    let statement = statement.with_context(|| {
        format!(
            "{target} has no rows yet, so its columns are not known. \
             Run `pagemirror sync {target}` first."
        )
    })?;
    say!("{statement}");
    database.close(Exit::Success).await
}
