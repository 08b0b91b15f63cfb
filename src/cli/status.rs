//! `pagemirror status`.

use super::output::table;
use super::{Database, Exit, database};
use crate::alerts::wording::{AS_IT_IS, failing_target, passages};
use crate::clock;
use crate::condition::Attention;
use crate::server::{ALERTS_SHOWN, StatusDocument};
use crate::source::Settings;
use crate::store::{Access, Freshness, Purpose, StoreError};
use crate::sync::TOKEN_WARNING;
use crate::text::{ago, grouped};
use anyhow::Result;
use chrono::{DateTime, Utc};

pub async fn run(config: Settings, json: bool) -> Result<Exit> {
    let Some(database) = Database::open_existing(&config, Access::Read).await? else {
        tracing::warn!("{}", database::none_yet(&config));
        return show(Vec::new(), Attention::default(), &config, json).map(|()| Exit::Success);
    };
    let (stored, attention) = read(&database, &config, ALERTS_SHOWN).await?;
    show(stored, attention, &config, json)?;
    if let Some(psql) = database.psql().filter(|_| !json) {
        say!("\nWhile `pagemirror run` is running: {psql}");
    }
    database.close(Exit::Success).await
}

/// With up to `listed` alerts of each event.
pub async fn read(
    database: &Database,
    config: &Settings,
    listed: i64,
) -> Result<(Vec<Freshness>, Attention)> {
    match database.store.inspect().await? {
        schema if schema.is_empty => return Ok(Default::default()),
        schema if schema.pending > 0 => return Err(StoreError::NeedsMigration.into()),
        _ => {}
    }
    let stored = database.store.freshness().await?;
    let mut sources = Freshness::sources(&stored);
    sources.retain(|name| {
        config.sources.is_empty() || config.sources.iter().any(|source| *source.name == **name)
    });
    let mut reader = database.store.reader(Purpose::Command).await?;
    Ok((
        stored,
        reader
            .attention(&sources, &config.alerts.target_names(), listed)
            .await?,
    ))
}

fn show(stored: Vec<Freshness>, attention: Attention, config: &Settings, json: bool) -> Result<()> {
    let endpoints = with_configured(stored, config);
    if json {
        say!(
            "{}",
            serde_json::to_string_pretty(&StatusDocument {
                endpoints,
                attention
            })?
        );
    } else {
        print(&endpoints);
        if !attention.alerts.is_empty() {
            say!("\nFiring, as `pagemirror alerts` lists:");
            passages(&attention.alerts, 0, AS_IT_IS)
                .iter()
                .for_each(|passage| say!("  {}", passage.heading));
        }
        attention
            .failing_targets
            .iter()
            .for_each(|target| say!("\n{}", failing_target(target)));
    }
    Ok(())
}

/// Adds the configured endpoints that the database has not heard of yet.
fn with_configured(mut endpoints: Vec<Freshness>, config: &Settings) -> Vec<Freshness> {
    for source in &config.sources {
        let known: Vec<String> = endpoints
            .iter()
            .filter(|row| *row.source == *source.name)
            .map(|row| row.endpoint.clone())
            .collect();
        let new = source
            .endpoint_names()
            .filter(|name| !known.iter().any(|known| known == name));
        endpoints.extend(new.map(|endpoint| {
            Freshness {
                source: source.name.to_string(),
                kind: source.kind.name.to_owned(),
                endpoint: endpoint.to_owned(),
                token_expires_at: source
                    .connector
                    .open()
                    .ok()
                    .and_then(|account| account.identity.expires_at()),
                ..Freshness::default()
            }
        }));
    }
    endpoints.sort_by(|a, b| (&a.source, &a.endpoint).cmp(&(&b.source, &b.endpoint)));
    endpoints
}

fn print(endpoints: &[Freshness]) {
    if endpoints.is_empty() {
        return say!(
            "Nothing is configured or mirrored yet. Start with `pagemirror init TOKEN_FILE`."
        );
    }
    let rows = endpoints.iter().map(|row| {
        vec![
            format!("{}/{}", row.source, row.endpoint),
            row.state.label() + if row.running { ", running" } else { "" },
            row.last_success_at.map_or_else(|| "never".to_owned(), ago),
            row.token_expires_at
                .map(|expiry| expiry.format("%F").to_string())
                .unwrap_or_default(),
            row.row_count.map(grouped).unwrap_or_default(),
        ]
    });
    say!(
        "{}",
        table(
            &["ENDPOINT", "STATE", "LAST SUCCESS", "TOKEN EXPIRES", "ROWS"],
            4,
            rows
        )
    );
    for source in endpoints.chunk_by(|a, b| a.source == b.source) {
        let first = &source[0];
        if let Some(warning) = first.token_expires_at.and_then(expiry_warning) {
            say!("\n{}: {warning}", first.source);
        }
        if let Some(until) = first.paused_until {
            say!(
                "\n{}: paused until {}, as upstream asked.",
                first.source,
                until.format("%F %T UTC")
            );
        }
        first
            .gaps()
            .for_each(|gap| say!("\n{}: {gap}", first.source));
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
    (left <= TOKEN_WARNING)
        .then(|| format!("the token {state}. Download a new one and replace the token file."))
}
