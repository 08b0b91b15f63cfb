//! `pagemirror check`. It reports every problem that it can find, and not only the first.

use super::status::expiry_warning;
use super::{Database, Exit, database};
use crate::clock;
use crate::config::{AlertsConfig, Channel, Schedule, read_web_address, signing_key};
use crate::http::Transport;
use crate::plan::Mode;
use crate::source::{Account, Checked, Identity, Settings, Source};
use crate::store::Store;
use crate::sync::{Engine, SourceState};
use crate::text::one_line;
use anyhow::Result;
use futures_util::future::join_all;
use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Arc;

/// The worst exit that any finding has called for.
struct Findings(Exit);

impl Findings {
    fn ok(&self, subject: &str, finding: impl Display) {
        say!("ok       {subject}: {finding}");
    }

    fn warn(&self, subject: &str, finding: impl Display) {
        say!("warning  {subject}: {finding}");
    }

    fn fail(&mut self, exit: Exit, subject: &str, finding: impl Display) {
        say!("FAILED   {subject}: {finding}");
        self.0 = self.0.max(exit);
    }
}

pub async fn run(config: Settings, offline: bool) -> Result<Exit> {
    config.require_sources()?;
    crate::source::check_inventories(&config)?;
    database::configured(&config)?;
    Transport::new(config.ca_file.as_deref())?;
    let mut findings = Findings(Exit::Success);
    findings.ok(
        "config",
        format_args!("valid, sources: {}", config.sources.len()),
    );
    config
        .retention
        .by_key()
        .into_iter()
        .for_each(|(key, kept_for)| findings.ok(key, kept_for));
    config
        .retention
        .warnings()
        .for_each(|warning| findings.warn("config", warning));
    config
        .sources
        .iter()
        .for_each(|source| describe_schedules(source, &findings));
    check_alerts(&config.alerts, &mut findings);
    let readable: Vec<&Source> = config
        .sources
        .iter()
        .filter(|source| check_files(source, &mut findings))
        .collect();
    if offline {
        return Ok(findings.0);
    }

    let database = Database::open(&config).await?;
    let has_schema = check_database(&database.store, config.database.migrate, &mut findings).await;
    let engine = database.engine(&config)?;
    let answers = join_all(
        readable
            .iter()
            .map(|source| try_token(&engine, source, has_schema)),
    )
    .await;
    let mut locations = HashMap::new();
    for (source, answer) in readable.iter().zip(answers) {
        let answer = answer.and_then(|(checked, account)| {
            let Some(location) = account.identity.location() else {
                return Ok(checked);
            };
            match locations.insert((source.kind.name, location.clone()), &source.name) {
                Some(other) => Err(Identity::shared_location(&location, other).into()),
                None => Ok(checked),
            }
        });
        match answer {
            Ok(Checked {
                description,
                warnings,
            }) => {
                description
                    .lines()
                    .for_each(|line| findings.ok(&source.name, one_line(line, 400)));
                warnings
                    .iter()
                    .for_each(|warning| findings.warn(&source.name, one_line(warning, 400)));
            }
            Err(error) => findings.fail(Exit::Failure, &source.name, error),
        }
    }
    database.close(findings.0).await
}

/// Each schedule once, with the endpoints that have it.
fn describe_schedules(source: &Source, findings: &Findings) {
    for mode in [Mode::Delta, Mode::Full] {
        let mut schedules: Vec<(&Schedule, Vec<&str>)> = Vec::new();
        for enabled in &source.endpoints {
            let own = if mode == Mode::Delta {
                &enabled.schedules.delta
            } else {
                &enabled.schedules.full
            };
            match schedules.iter_mut().find(|(known, _)| *known == own) {
                Some((_, names)) => names.push(&enabled.endpoint.name),
                None => schedules.push((own, vec![&enabled.endpoint.name])),
            }
        }
        for (schedule, names) in &schedules {
            let of = if schedules.len() > 1 {
                format!(" of {}", names.join(", "))
            } else {
                String::new()
            };
            let next = schedule
                .next_after(clock::now())
                .map(|turn| turn.format(", next at %F %T UTC").to_string());
            findings.ok(
                &source.name,
                format_args!("{mode} runs{of} {schedule}{}", next.unwrap_or_default()),
            );
        }
    }
}

/// Sends nothing.
fn check_alerts(alerts: &AlertsConfig, findings: &mut Findings) {
    for target in &alerts.targets {
        let key = match &target.channel {
            Channel::Webhook {
                secret: Some(secret),
            } => signing_key(secret).map(drop),
            _ => Ok(()),
        };
        let subject = format!("alerts.{}", target.name);
        match target.read_url().and(key) {
            Ok(()) => findings.ok(&subject, "valid; `pagemirror alerts --test` tries it"),
            Err(problem) => findings.fail(Exit::BadUsage, &subject, problem),
        }
    }
    if let Some(Err(problem)) = alerts.heartbeat_url.as_ref().map(read_web_address) {
        findings.fail(Exit::BadUsage, "daemon.heartbeat_url", problem);
    }
}

/// Returns whether the credentials can be tried.
fn check_files(source: &Source, findings: &mut Findings) -> bool {
    source
        .connector
        .idle_keys()
        .iter()
        .for_each(|warning| findings.warn(&source.name, warning));
    if let Some(Err(problem)) = source
        .connector
        .notification_token()
        .map(|token| token.read_line())
    {
        findings.fail(Exit::BadUsage, &source.name, problem);
    }
    let account = match source.connector.open() {
        Ok(account) => account,
        Err(fault) => {
            findings.fail(Exit::BadUsage, &source.name, fault);
            return false;
        }
    };
    match account
        .identity
        .expires_at()
        .map(|expiry| (expiry, expiry_warning(expiry)))
    {
        Some((expiry, Some(warning))) if expiry < clock::now() => {
            findings.fail(Exit::Failure, &source.name, warning)
        }
        Some((_, Some(warning))) => findings.warn(&source.name, warning),
        Some((expiry, None)) => findings.ok(
            &source.name,
            format_args!("the token expires on {}", expiry.format("%F")),
        ),
        None => match source.connector.warning() {
            Some(warning) => findings.warn(&source.name, warning),
            None => findings.ok(&source.name, "the credentials can be read"),
        },
    }
    true
}

/// Returns whether it is ready for use.
async fn check_database(store: &Store, may_migrate: bool, findings: &mut Findings) -> bool {
    match async {
        store
            .check_ready(may_migrate)
            .await
            .map(|()| store.inspect())?
            .await
    }
    .await
    {
        Ok(schema) => {
            let state = if schema.pending == 0 {
                "the schema is up to date"
            } else {
                "the next run migrates the schema"
            };
            findings.ok(
                "database",
                format_args!("Postgres {}; {state}", schema.version),
            );
            schema.pending == 0
        }
        Err(error) => {
            findings.fail(Exit::Failure, "database", error);
            false
        }
    }
}

async fn try_token(
    engine: &Engine,
    source: &Source,
    has_schema: bool,
) -> Result<(Checked, Account)> {
    let source = Arc::new(SourceState::new(source.clone()));
    let check =
        async |account: Account, client| Ok((account.upstream.check(&client).await?, account));
    Ok(engine.with_account(&source, has_schema, check).await??)
}
