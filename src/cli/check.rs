//! `pagemirror check` tests the config, the database and each source's credentials. It reports
//! every problem that it can find, and not only the first.

use super::output::print_summary;
use super::status::expiry_warning;
use super::targets::{is_selected, require_known_sources};
use super::{Database, Exit, database};
use crate::clock;
use crate::config::{AlertChannel, AlertsConfig, Schedule, read_secret_url, signing_key};
use crate::customers;
use crate::http::Transport;
use crate::licences::assets;
use crate::plan::Mode;
use crate::source::{Account, CheckReport, ParsedConfig, Source, TokenIdentity};
use crate::store::{ReadPurpose, RoleReach, Store, Visibility};
use crate::sync::{Engine, SourceState};
use crate::text::one_line;
use anyhow::Result;
use chrono::{DateTime, Utc};
use futures_util::future::join_all;
use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Arc;

/// A line that may quote upstream is cut off after this many characters.
const MAX_LINE_CHARS: usize = 700;

/// Prints the result of each check.
struct Checklist {
    /// The worst exit code that any failed check has called for.
    exit: Exit,
    /// The lines of the warnings and the failures, which the summary repeats.
    problems: Vec<String>,
}

impl Checklist {
    fn ok(&self, subject: &str, finding: impl Display) {
        say!("ok       {subject}: {finding}");
    }

    fn warn(&mut self, subject: &str, finding: impl Display) {
        self.report_problem(format!("warning  {subject}: {finding}"));
    }

    fn fail(&mut self, exit: Exit, subject: &str, finding: impl Display) {
        self.report_problem(format!("FAILED   {subject}: {finding}"));
        self.exit = self.exit.max(exit);
    }

    fn report_problem(&mut self, line: String) {
        say!("{line}");
        self.problems.push(line);
    }

    /// Prints the summary, and returns the command's exit code.
    fn finish(self) -> Exit {
        print_summary(&self.problems);
        self.exit
    }
}

/// Checks the sources that are named, or all of them if `names` is empty.
pub async fn run(config: ParsedConfig, names: &[String], offline: bool) -> Result<Exit> {
    config.require_sources()?;
    let known: Vec<&str> = config.sources.iter().map(|source| &*source.name).collect();
    require_known_sources(names, &known)?;
    crate::source::check_source_references(&config)?;
    database::configured_address(&config)?;
    Transport::new(config.ca_file.as_deref())?;

    let mut checklist = Checklist {
        exit: Exit::Success,
        problems: Vec::new(),
    };
    checklist.ok(
        "config",
        format_args!("valid, sources: {}", config.sources.len()),
    );
    if names.is_empty() {
        describe_config(&config, &mut checklist);
        check_customers(&config, &mut checklist);
        check_alerts(&config.alerts, &mut checklist);
        check_reports(&config, &mut checklist);
    }

    let mut readable = Vec::new();
    for source in config
        .sources
        .iter()
        .filter(|source| is_selected(names, &source.name))
    {
        describe_schedules(source, Mode::Delta, &checklist);
        describe_schedules(source, Mode::Full, &checklist);
        if check_files(source, &mut checklist) {
            readable.push(source);
        }
    }
    if offline {
        return Ok(checklist.finish());
    }

    let database = Database::open(&config).await?;
    let has_schema = check_database(&database.store, config.database.migrate, &mut checklist).await;
    let engine = database.engine(&config)?;
    check_tokens(&engine, &readable, has_schema, &mut checklist).await;
    if has_schema {
        check_named_apps(&database.store, &readable, &mut checklist).await?;
    }
    if has_schema && names.is_empty() {
        check_roles(&database.store, &config, &mut checklist).await?;
    }
    database.close(checklist.finish()).await
}

/// Says when each report next goes, and warns of what would keep it from arriving.
fn check_reports(config: &ParsedConfig, checklist: &mut Checklist) {
    for report in &config.reports {
        let subject = format!("reports.{}", report.name);
        let schedule = &report.schedule;
        let next = schedule.next_after(clock::now()).unwrap_or_default();
        checklist.ok(
            &subject,
            format_args!("is sent {schedule}, next at {}", next.format("%F %T UTC")),
        );
        if let Err(problem) = report.read_url().and(report.sender.check_secrets()) {
            checklist.fail(Exit::BadUsage, &subject, problem);
        }
        if report.customers.as_ref().is_some_and(Vec::is_empty) {
            checklist.warn(
                &subject,
                "there is no customer, so nothing is sent. Remove `customers` to get one report",
            );
        }
        for customer in report
            .customers
            .iter()
            .flatten()
            .filter(|it| it.email.is_empty())
        {
            let effect = if report.to.is_empty() {
                "it is not sent"
            } else {
                "it goes only to `to`"
            };
            let warning = format_args!(
                "{} has no recipient for its report, so {effect}. Set its `email`",
                customer.id
            );
            checklist.warn(&subject, warning);
        }
    }
}

/// Prints how the retention settings were understood, and the config's own warnings.
fn describe_config(config: &ParsedConfig, checklist: &mut Checklist) {
    for (key, period) in config.retention.by_key() {
        checklist.ok(key, period);
    }
    for warning in &config.warnings {
        checklist.warn("config", warning);
    }
}

/// Checks that each reader can log in, and warns of devices that several customers would see.
fn check_customers(config: &ParsedConfig, checklist: &mut Checklist) {
    for reader in &config.readers {
        if let Some(problem) = reader.token_problem() {
            checklist.fail(Exit::BadUsage, &format!("readers.{}", reader.name), problem);
        }
    }

    let scope = customers::scope_of(&config.sources);
    for source in scope.inventories.iter().chain(&scope.organisations) {
        let mut owners = config
            .customers
            .iter()
            .filter(|it| it.sources.contains(source));
        if let (Some(first), Some(second)) = (owners.next(), owners.next()) {
            let warning = format_args!(
                "{} and {} both see all its devices. If they should not, take it out of their `sources`",
                first.id, second.id
            );
            checklist.warn(source, warning);
        }
    }
}

/// Prints each of a source's schedules for `mode` once. If the endpoints have different schedules,
/// each line names its endpoints.
fn describe_schedules(source: &Source, mode: Mode, checklist: &Checklist) {
    let mut schedules: Vec<(&Schedule, Vec<&str>)> = Vec::new();
    for enabled in &source.endpoints {
        let schedule = match mode {
            Mode::Delta => &enabled.schedules.delta,
            Mode::Full => &enabled.schedules.full,
        };
        match schedules.iter_mut().find(|(known, _)| *known == schedule) {
            Some((_, names)) => names.push(&enabled.endpoint.name),
            None => schedules.push((schedule, vec![&enabled.endpoint.name])),
        }
    }

    for (schedule, names) in &schedules {
        let of_endpoints = if schedules.len() > 1 {
            format!(" of {}", names.join(", "))
        } else {
            String::new()
        };
        let next = match schedule.next_after(clock::now()) {
            Some(time) => time.format(", next at %F %T UTC").to_string(),
            None => String::new(),
        };
        checklist.ok(
            &source.name,
            format_args!("{mode} runs{of_endpoints} {schedule}{next}"),
        );
    }
}

/// Checks that the alert targets' URLs and signing keys, and the heartbeat URL, can be read and
/// are well formed. No message is sent.
fn check_alerts(alerts: &AlertsConfig, checklist: &mut Checklist) {
    for target in &alerts.targets {
        let key = match &target.channel {
            AlertChannel::Webhook {
                secret: Some(secret),
            } => signing_key(secret).map(drop),
            AlertChannel::Email(email) => email.sender.check_secrets(),
            _ => Ok(()),
        };
        let subject = format!("alerts.{}", target.name);
        match target.read_url().and(key) {
            Ok(()) => checklist.ok(
                &subject,
                "valid; `pagemirror alerts --test` sends a test message",
            ),
            Err(problem) => checklist.fail(Exit::BadUsage, &subject, problem),
        }
    }
    if let Some(Err(problem)) = alerts.heartbeat_url.as_ref().map(read_secret_url) {
        checklist.fail(Exit::BadUsage, "daemon.heartbeat_url", problem);
    }
}

/// Checks everything about a source that needs no network: unused keys, secret files and the
/// token's expiry. Returns whether the credentials could be read, and so can be tried upstream.
fn check_files(source: &Source, checklist: &mut Checklist) -> bool {
    let connector = &source.connector;
    for warning in connector.unused_key_warnings() {
        checklist.warn(&source.name, warning);
    }
    if let Some(token) = connector.notification_token()
        && let Err(problem) = token.read_line()
    {
        checklist.fail(Exit::BadUsage, &source.name, problem);
    }

    match connector.read_local_input().map(|input| input.problem) {
        Some(Some(problem)) => checklist.fail(Exit::BadUsage, &source.name, problem),
        Some(None) => checklist.ok(&source.name, "keep_file can be read"),
        None => {}
    }

    let account = match connector.open() {
        Ok(account) => account,
        Err(fault) => {
            checklist.fail(Exit::BadUsage, &source.name, fault);
            return false;
        }
    };
    if let Some(expiry) = account.identity.expires_at() {
        check_expiry(&source.name, expiry, checklist);
    } else if let Some(warning) = connector.credentials_warning() {
        checklist.warn(&source.name, warning);
    } else {
        checklist.ok(&source.name, "the credentials can be read");
    }
    true
}

fn check_expiry(source: &str, expiry: DateTime<Utc>, checklist: &mut Checklist) {
    match expiry_warning(expiry) {
        Some(warning) if expiry < clock::now() => checklist.fail(Exit::Failure, source, warning),
        Some(warning) => checklist.warn(source, warning),
        None => checklist.ok(
            source,
            format_args!("the token expires on {}", expiry.format("%F")),
        ),
    }
}

/// Checks the database without changing it. Returns whether it works and its schema is up to date.
async fn check_database(store: &Store, may_migrate: bool, checklist: &mut Checklist) -> bool {
    let inspection = match store.check_ready(may_migrate).await {
        Ok(()) => store.inspect().await,
        Err(error) => Err(error),
    };
    match inspection {
        Ok(schema) => {
            let state = if schema.pending == 0 {
                "the schema is up to date"
            } else {
                "the next run migrates the schema"
            };
            checklist.ok(
                "database",
                format_args!("Postgres {}; {state}", schema.version),
            );
            schema.pending == 0
        }
        Err(error) => {
            checklist.fail(Exit::Failure, "database", error);
            false
        }
    }
}

/// Warns of each reader's `sql_role` that is missing, or that can read more than its customers.
async fn check_roles(
    store: &Store,
    config: &ParsedConfig,
    checklist: &mut Checklist,
) -> Result<()> {
    let roles: Vec<&str> = config
        .readers
        .iter()
        .filter_map(|it| it.sql_role.as_deref())
        .collect();
    let schemas = [crate::source::schemas(), vec!["mirror"]].concat();
    for RoleReach {
        role,
        is_missing,
        too_powerful,
    } in store.role_reach(&roles, &schemas).await?
    {
        let subject = format!("sql_role {role}");
        if is_missing {
            checklist.warn(
                &subject,
                "the role does not exist. Create it with CREATE ROLE",
            );
        } else if let Some(member) = too_powerful {
            let warning = format_args!(
                "{member} can read pagemirror's other schemas, and so every customer's data. \
                 Take away its other rights, such as its membership of pagemirror_reader"
            );
            checklist.warn(&subject, warning);
        } else {
            checklist.ok(&subject, "can read no other schema of pagemirror's");
        }
    }
    Ok(())
}

/// Warns of each app that the config names and its location does not have.
async fn check_named_apps(
    store: &Store,
    sources: &[&Source],
    checklist: &mut Checklist,
) -> Result<()> {
    let mut snapshot = store
        .snapshot(ReadPurpose::Command, Visibility::Everything)
        .await?;
    for source in sources {
        let named = source.connector.named_apps();
        if named.is_empty() {
            continue;
        }
        for id in assets::missing_apps(&mut snapshot, &source.name, &named).await? {
            let warning =
                format_args!("low_at_by_app names {id}, but the location has no app with that id");
            checklist.warn(&source.name, warning);
        }
    }
    snapshot.finish().await;
    Ok(())
}

/// Tries each source's credentials upstream. A source also fails if an earlier source of the same
/// kind is for the same location.
async fn check_tokens(
    engine: &Engine,
    sources: &[&Source],
    has_schema: bool,
    checklist: &mut Checklist,
) {
    let attempts = sources
        .iter()
        .map(|source| try_token(engine, source, has_schema));
    let results = join_all(attempts).await;

    let mut sources_by_location = HashMap::new();
    for (source, result) in sources.iter().zip(results) {
        let (checked, account) = match result {
            Ok(accepted) => accepted,
            Err(error) => {
                checklist.fail(Exit::Failure, &source.name, error);
                continue;
            }
        };
        if let Some(location) = account.identity.location() {
            let key = (source.kind.name, location.clone());
            if let Some(other) = sources_by_location.insert(key, &source.name) {
                let error = TokenIdentity::shared_location_fault(&location, other);
                checklist.fail(Exit::Failure, &source.name, error);
                continue;
            }
        }

        for line in checked.description.lines() {
            checklist.ok(&source.name, one_line(line, MAX_LINE_CHARS));
        }
        for warning in &checked.warnings {
            checklist.warn(&source.name, one_line(warning, MAX_LINE_CHARS));
        }
    }
}

/// Returns what upstream says about a source's credentials, and the account that they belong to.
async fn try_token(
    engine: &Engine,
    source: &Source,
    has_schema: bool,
) -> Result<(CheckReport, Account)> {
    let source = Arc::new(SourceState::new(source.clone()));
    let check =
        async |account: Account, client| Ok((account.upstream.check(&client).await?, account));
    Ok(engine.with_account(&source, has_schema, check).await??)
}
