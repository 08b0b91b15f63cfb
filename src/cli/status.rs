//! `pagemirror status` shows how fresh each endpoint is, and anything that needs attention.

use super::output::{print_summary, table};
use super::targets::{is_selected, require_known_sources};
use super::{Database, Exit, database};
use crate::alerts::wording::{UNQUOTED, describe_failing_target, sections};
use crate::clock;
use crate::condition::ReportDelivery;
use crate::freshness::{Freshness, FreshnessState};
use crate::licences::withheld;
use crate::reports;
use crate::server::{MAX_ALERTS_PER_EVENT, StatusDocument};
use crate::source::ParsedConfig;
use crate::store::{Access, ReadPurpose, StoreError, Visibility};
use crate::sync::TOKEN_EXPIRY_WARNING;
use crate::text::{count_with_noun, time_ago, with_commas};
use anyhow::Result;
use chrono::{DateTime, Utc};

/// What to say of an endpoint that is not fresh, although no run has failed.
const STATES_WITHOUT_ERROR: [(FreshnessState, &str); 2] = [
    (
        FreshnessState::NeverSynced,
        "not synced yet. Start the daemon, or run `pagemirror sync`.",
    ),
    (
        FreshnessState::Stale,
        "a scheduled run is late. Check that the daemon is running.",
    ),
];

/// Shows the sources that are named, or all of them if `names` is empty.
pub async fn run(config: ParsedConfig, names: &[String], json: bool) -> Result<Exit> {
    let database = Database::open_existing(&config, Access::Read).await?;
    let mut status = match &database {
        Some(database) => read_status(database, &config, names, MAX_ALERTS_PER_EVENT).await?,
        None => {
            tracing::warn!("{}", database::no_database_yet(&config));
            Default::default()
        }
    };

    let mut endpoints = add_configured_endpoints(status.endpoints, &config);
    let known = Freshness::source_names(&endpoints);
    require_known_sources(names, &Vec::from_iter(known.iter().map(String::as_str)))?;
    endpoints.retain(|endpoint| is_selected(names, &endpoint.source));

    status.endpoints = endpoints;
    if json {
        say!("{}", serde_json::to_string_pretty(&status)?);
    } else {
        print_status(&status, database.as_ref().and_then(Database::psql));
    }
    match database {
        Some(database) => database.close(Exit::Success).await,
        None => Ok(Exit::Success),
    }
}

/// Returns the freshness of every endpoint in the database, and the alerts and failing alert
/// targets that need attention. Up to `max_alerts` alerts are listed for each event. If there are
/// `names`, the alerts are only those of the named sources.
pub async fn read_status(
    database: &Database,
    config: &ParsedConfig,
    names: &[String],
    max_alerts: i64,
) -> Result<StatusDocument> {
    let schema = database.store.inspect().await?;
    if schema.is_empty {
        return Ok(Default::default());
    }
    if schema.pending > 0 {
        return Err(StoreError::NeedsMigration.into());
    }

    // Alerts are listed for the configured sources, or for every source if none is configured.
    let stored = Freshness::read_all(&database.store).await?;
    let mut sources = Freshness::source_names(&stored);
    if !config.sources.is_empty() {
        sources.retain(|name| config.sources.iter().any(|source| *source.name == **name));
    }
    sources.retain(|source| is_selected(names, source));

    let mut snapshot = database
        .store
        .snapshot(ReadPurpose::Command, Visibility::Everything)
        .await?;
    let mut attention = snapshot
        .attention(&sources, &config.alerts.target_names(), max_alerts)
        .await?;
    let warnings = withheld::read(&mut snapshot, &sources).await?;
    snapshot.finish().await;
    let deliveries = database
        .store
        .report_deliveries(&reports::delivery_keys(config))
        .await?;
    attention.failing_reports = ReportDelivery::failing(deliveries);
    Ok(StatusDocument {
        endpoints: stored,
        attention,
        warnings,
    })
}

/// Prints the table of endpoints, and ends with the summary. `psql` is the command that connects to
/// the private Postgres, if that is in use.
fn print_status(status: &StatusDocument, psql: Option<String>) {
    let StatusDocument {
        endpoints,
        attention,
        warnings,
    } = status;
    if endpoints.is_empty() {
        say!("Nothing is configured or mirrored yet. Start with `pagemirror init TOKEN_FILE`.");
        return;
    }
    print_table(endpoints);

    let mut problems = Vec::new();
    for of_one_source in endpoints.chunk_by(|a, b| a.source == b.source) {
        // An endpoint that the account does not have needs nobody's attention.
        let (unavailable, available): (Vec<_>, Vec<_>) = of_one_source
            .iter()
            .partition(|endpoint| endpoint.state == FreshnessState::Unavailable);
        for note in endpoint_problems(&unavailable) {
            say!("\n{note}");
        }
        problems.extend(source_problems(&of_one_source[0]));
        problems.extend(endpoint_problems(&available));
    }
    problems.extend(warnings.iter().map(ToString::to_string));
    for section in sections(&attention.alerts, 0, UNQUOTED) {
        problems.push(format!("{} (see `pagemirror alerts`)", section.heading));
    }
    problems.extend(
        attention
            .failing_targets
            .iter()
            .map(describe_failing_target),
    );

    problems.extend(
        attention
            .failing_reports
            .iter()
            .map(ReportDelivery::describe_failure),
    );

    if let Some(psql) = psql {
        say!("\nTo connect while `pagemirror run` is running: {psql}");
    }
    print_summary(&problems);
}

/// Adds the configured endpoints that are not in the database yet, and sorts the list by name.
fn add_configured_endpoints(
    mut endpoints: Vec<Freshness>,
    config: &ParsedConfig,
) -> Vec<Freshness> {
    for source in &config.sources {
        for endpoint in source.endpoint_names() {
            let is_stored = endpoints
                .iter()
                .any(|row| *row.source == *source.name && row.endpoint == endpoint);
            if is_stored {
                continue;
            }

            let account = source.connector.open().ok();
            endpoints.push(Freshness {
                source: source.name.to_string(),
                kind: source.kind.name.to_owned(),
                endpoint: endpoint.to_owned(),
                token_expires_at: account.and_then(|account| account.identity.expires_at()),
                ..Freshness::default()
            });
        }
    }
    endpoints.sort_by(|a, b| (&a.source, &a.endpoint).cmp(&(&b.source, &b.endpoint)));
    endpoints
}

fn print_table(endpoints: &[Freshness]) {
    let rows = endpoints.iter().map(|row| {
        vec![
            format!("{}/{}", row.source, row.endpoint),
            row.state.label() + if row.running { ", running" } else { "" },
            row.last_success_at
                .map_or_else(|| "never".to_owned(), time_ago),
            row.token_expires_at
                .map(|expiry| expiry.format("%F").to_string())
                .unwrap_or_default(),
            row.row_count.map(with_commas).unwrap_or_default(),
        ]
    });
    let text_headings = ["ENDPOINT", "STATE", "LAST SUCCESS", "TOKEN EXPIRES"];
    say!("{}", table(&text_headings, &["ROWS"], rows));
}

/// Returns the problems of a whole source. Each of its endpoints' rows repeats those facts, so any
/// one `row` will do.
fn source_problems(row: &Freshness) -> Vec<String> {
    let mut problems = Vec::new();
    // If upstream has rejected the token, the endpoints' error already says why.
    if row.token_fault.is_none() {
        problems.extend(row.token_expires_at.and_then(expiry_warning));
    }
    if let Some(paused_until) = row.paused_until {
        let time = paused_until.format("%F %T UTC");
        problems.push(format!("paused until {time}, as upstream asked."));
    }
    problems.extend(row.missing_part_warnings());
    problems
        .iter()
        .map(|problem| format!("{}: {problem}", row.source))
        .collect()
}

/// Returns a line for each problem of one source's `endpoints`. Endpoints that have the same
/// problem share a line.
fn endpoint_problems(endpoints: &[&Freshness]) -> Vec<String> {
    let mut problems = Freshness::group_by_error(endpoints.iter().copied());
    for (state, problem) in STATES_WITHOUT_ERROR {
        // A run in progress is about to end these states.
        let names: Vec<&str> = endpoints
            .iter()
            .filter(|row| row.state == state && !row.running)
            .filter(|row| row.last_error.is_none() && row.unsettled_reason.is_none())
            .map(|row| row.endpoint.as_str())
            .collect();
        if !names.is_empty() {
            problems.push((problem, names));
        }
    }
    for row in endpoints {
        for warning in &row.warnings {
            problems.push((warning, vec![&row.endpoint]));
        }
    }
    problems
        .iter()
        .map(|(problem, names)| format!("{}/{}: {problem}", endpoints[0].source, names.join(", ")))
        .collect()
}

/// Returns a warning if a token has expired or will expire soon.
pub fn expiry_warning(expiry: DateTime<Utc>) -> Option<String> {
    let time_left = expiry - clock::now();
    if time_left > TOKEN_EXPIRY_WARNING {
        return None;
    }

    let date = expiry.format("%F");
    let state = if expiry < clock::now() {
        format!("expired on {date}")
    } else {
        let days = count_with_noun(time_left.num_days(), "day");
        format!("expires on {date}, in {days}")
    };
    Some(format!(
        "the token {state}. Download a new one and replace the token file."
    ))
}
