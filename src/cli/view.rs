//! `pagemirror view`.

use super::{Database, Exit, database, targets};
use crate::config::ConfigError;
use crate::source::Settings;
use crate::store::{Access, Purpose};
use crate::typed_view;
use anyhow::{Context, Result};

pub async fn run(config: Settings, target: String) -> Result<Exit> {
    let resolved = targets::resolve(&config, std::slice::from_ref(&target))?;
    let (source, endpoint) = resolved
        .first()
        .and_then(|it| Some((it.source.name(), it.named.first()?)))
        .ok_or_else(|| ConfigError(format!("name an endpoint too, as in `{target}/ENDPOINT`.")))?;
    if endpoint.table.name != typed_view::TABLE {
        return Err(ConfigError(format!(
            "{target} has typed columns already, in {}.",
            endpoint.table.name
        ))
        .into());
    }
    let database = Database::open_existing(&config, Access::Read)
        .await?
        .ok_or_else(|| database::none_yet(&config))?;
    database.store.require_current_schema().await?;
    let mut reader = database.store.reader(Purpose::Command).await?;
    let statement = typed_view::statement(
        &mut reader,
        source,
        &endpoint.name,
        endpoint.parent().is_some(),
    )
    .await?;
    drop(reader);
    let statement = statement.with_context(|| {
        format!("{target} has no rows to go by. Run `pagemirror sync {target}` first.")
    })?;
    say!("{statement}");
    database.close(Exit::Success).await
}
