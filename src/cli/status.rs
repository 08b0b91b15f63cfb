//! `pagemirror status`.

use super::output::table;
use super::{Database, Exit, database};
use crate::clock;
use crate::server::StatusDocument;
use crate::source::Settings;
use crate::store::{Access, Freshness, StoreError};
use crate::sync::TOKEN_WARNING;
use crate::text::{ago, grouped};
use anyhow::Result;
use chrono::{DateTime, Utc};

pub async fn run(config: Settings, json: bool) -> Result<Exit> {
    let Some(database) = Database::open_existing(&config, Access::Read).await? else {
        tracing::warn!("{}", database::none_yet(&config));
        return show(Vec::new(), &config, json).map(|()| Exit::Success);
    };
    let stored = match database.store.inspect().await? {
        schema if schema.is_empty => Vec::new(),
        schema if schema.pending > 0 => return Err(StoreError::NeedsMigration.into()),
        _ => database.store.freshness().await?,
    };
    show(stored, &config, json)?;
    if let Some(psql) = database.psql().filter(|_| !json) {
        say!("\nWhile `pagemirror run` is running: {psql}");
    }
    database.close(Exit::Success).await
}

fn show(stored: Vec<Freshness>, config: &Settings, json: bool) -> Result<()> {
    let endpoints = with_configured(stored, config);
    if json {
        say!("{}", serde_json::to_string_pretty(&StatusDocument { endpoints })?);
    } else {
        print(&endpoints);
    }
    Ok(())
}

/// Adds the configured endpoints that the database has not heard of yet.
fn with_configured(mut endpoints: Vec<Freshness>, config: &Settings) -> Vec<Freshness> {
    for source in &config.sources {
        let known: Vec<String> =
            endpoints.iter().filter(|row| *row.source == *source.name).map(|row| row.endpoint.clone()).collect();
        let new = source.endpoint_names().filter(|name| !known.iter().any(|known| known == name));
        endpoints.extend(new.map(|endpoint| Freshness {
            source: source.name.to_string(),
            kind: source.kind.name.to_owned(),
            endpoint: endpoint.to_owned(),
            token_expires_at: source.connector.open().ok().and_then(|account| account.identity.expires_at()),
            ..Freshness::default()
        }));
    }
    endpoints.sort_by(|a, b| (&a.source, &a.endpoint).cmp(&(&b.source, &b.endpoint)));
    endpoints
}

fn print(endpoints: &[Freshness]) {
    if endpoints.is_empty() {
        return say!("Nothing is configured or mirrored yet. Start with `pagemirror init TOKEN_FILE`.");
    }
    let rows = endpoints.iter().map(|row| {
        vec![
            format!("{}/{}", row.source, row.endpoint),
            row.state.label() + if row.running { ", running" } else { "" },
            row.last_success_at.map_or_else(|| "never".to_owned(), ago),
            row.token_expires_at.map(|expiry| expiry.format("%F").to_string()).unwrap_or_default(),
            row.row_count.map(grouped).unwrap_or_default(),
        ]
    });
    say!("{}", table(&["ENDPOINT", "STATE", "LAST SUCCESS", "TOKEN EXPIRES", "ROWS"], 4, rows));
    for source in endpoints.chunk_by(|a, b| a.source == b.source) {
        let first = &source[0];
        if let Some(warning) = first.token_expires_at.and_then(expiry_warning) {
            say!("\n{}: {warning}", first.source);
        }
        if let Some(until) = first.paused_until {
            say!("\n{}: paused until {}, as upstream asked.", first.source, until.format("%F %T UTC"));
        }
        first.gaps().for_each(|gap| say!("\n{}: {gap}", first.source));
        for (error, names) in Freshness::errors(source) {
            say!("\n{}/{}: {error}", first.source, names.join(", "));
        }
    }
}

pub fn expiry_warning(expiry: DateTime<Utc>) -> Option<String> {
    let (left, date) = (expiry - clock::now(), expiry.format("%F"));
    let state = if expiry < clock::now() {
        format!("expired on {date}")
    } else {
        format!("expires on {date}, in {} days", left.num_days())
    };
    (left <= TOKEN_WARNING).then(|| format!("the token {state}. Download a new one and replace the token file."))
}
