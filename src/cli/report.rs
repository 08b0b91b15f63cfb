//! `pagemirror report` writes one report as HTML, or sends the configured reports now.

use super::args::ReportArgs;
use super::export::export_to_path;
use super::{Database, Exit};
use crate::alerts::{DeliveryError, Mailer};
use crate::config::{ConfigError, find_customer};
use crate::http::Transport;
use crate::reports::{self, Period, ReportSender, Subject};
use crate::source::ParsedConfig;
use crate::store::{Access, DeliveryKey, ReadPurpose};
use crate::text::suggest_or_list;
use anyhow::{Context, Result};
use std::io::Write;

pub async fn run(config: ParsedConfig, args: ReportArgs) -> Result<Exit> {
    config.require_sources()?;
    let customer = args
        .customer
        .as_deref()
        .map(|name| find_customer(&config.customers, name));
    let customer = customer.transpose().map_err(ConfigError)?;
    let period = Period::parse(args.from.as_deref(), args.to.as_deref()).map_err(ConfigError)?;
    if let Some(names) = &args.send {
        return send(&config, names, args.customer.as_deref(), period).await;
    }

    let database = Database::require_existing(&config, Access::Read).await?;
    database.store.require_current_schema().await?;
    let subject = Subject::new(customer.as_ref().map(std::slice::from_ref), &config.sources);
    let mut snapshot = database
        .store
        .snapshot(ReadPurpose::Command, subject.visibility())
        .await?;
    let html = reports::write(&mut snapshot, &subject, period)
        .await?
        .html();
    snapshot.finish().await;

    match &args.output {
        Some(path) => export_to_path(path, async |out: &mut dyn Write| {
            Ok(out.write_all(html.as_bytes())?)
        })
        .await
        .with_context(|| format!("cannot write {}", path.display()))?,
        None => say!("{html}"),
    }
    database.close(Exit::Success).await
}

/// Sends the named reports, or all if `names` is empty. With a `customer`, only its own are sent.
async fn send(
    config: &ParsedConfig,
    names: &[String],
    customer: Option<&str>,
    period: Period,
) -> Result<Exit> {
    let known = || config.reports.iter().map(|report| report.name.as_str());
    if let Some(typed) = names
        .iter()
        .find(|typed| !known().any(|name| name == *typed))
    {
        let hint = suggest_or_list(typed, known());
        return Err(ConfigError(format!("`{typed}` is not a report. {hint}")).into());
    }
    let is_chosen = |key: &DeliveryKey| {
        (names.is_empty() || names.contains(&key.report))
            && customer.is_none_or(|id| id == key.customer)
    };
    if !reports::delivery_keys(config).iter().any(is_chosen) {
        let problem = "no such report is configured. Add a [reports.NAME] section, and check its `customers`.";
        return Err(ConfigError(problem.to_owned()).into());
    }

    let database = Database::require_existing(config, Access::Write).await?;
    database.store.require_current_schema().await?;
    let mailer = Mailer::new(
        Transport::new(config.ca_file.as_deref())?,
        config.ca_file.clone(),
    );
    let sender = ReportSender::new(config, database.store.clone(), mailer);

    let mut exit = Exit::Success;
    for report in sender.reports.iter().filter(|it| is_chosen(&it.key)) {
        let name = format!("{} for {}", report.key.report, report.subject.title);
        if report.recipients.is_empty() {
            say!("skipped  {name}: it has no recipient. Set the customer's `email`.");
            continue;
        }
        let Err(error) = sender.send_extra(report, period).await else {
            say!("ok       {name}: the mail server accepted it");
            continue;
        };
        exit = Exit::Failure;
        match error {
            // The usual advice for this error promises a retry.
            DeliveryError::Transient { problem, .. } => {
                say!("FAILED   {name}: {problem}. Try again later.")
            }
            other => say!("FAILED   {name}: {}", reports::describe_failure(&other)),
        }
    }
    database.close(exit).await
}
