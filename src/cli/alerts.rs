//! `pagemirror alerts` lists the alerts that are firing, or sends a test message to their targets.

use super::output::table;
use super::{Database, Exit, status};
use crate::alerts::wording::{describe_failing_target, summary};
use crate::alerts::{AlertSender, DeliveryCounts, DeliveryError};
use crate::config::{AlertTarget, ConfigError};
use crate::http::Transport;
use crate::source::ParsedConfig;
use crate::store::Access;
use crate::text::suggest_or_list;
use anyhow::Result;
use futures_util::future::join_all;
use std::time::Duration;

/// How long a test waits for the database to record which targets work.
const RECORD_TIMEOUT: Duration = Duration::from_secs(3);

pub async fn list(config: ParsedConfig) -> Result<Exit> {
    let database = Database::require_existing(&config, Access::Read).await?;
    let attention = status::read_status(&database, &config, &[], i64::MAX)
        .await?
        .attention;

    let rows = attention.alerts.iter().flat_map(|group| {
        group.listed.iter().map(|alert| {
            vec![
                <&str>::from(group.event).to_owned(),
                alert.source.clone(),
                summary(group, alert),
            ]
        })
    });
    if attention.alerts.is_empty() {
        say!("No alert is firing.");
    } else {
        let headings = ["EVENT", "SOURCE", "SUMMARY"];
        say!("{}", table(&headings, &[], rows));
    }
    for target in &attention.failing_targets {
        say!("\n{}", describe_failing_target(target));
    }
    database.close(Exit::Success).await
}

/// Sends a test message to the named targets, or to every target if `names` is empty. The test
/// works without a database.
pub async fn test(config: ParsedConfig, names: &[String]) -> Result<Exit> {
    let targets = choose_targets(&config.alerts.targets, names)?;
    let transport = Transport::new(config.ca_file.as_deref())?;
    let sender = AlertSender::new(&config, transport, DeliveryCounts::default());
    let results = join_all(targets.iter().map(|target| sender.send_test(target))).await;

    let mut working = Vec::new();
    for (target, result) in targets.iter().zip(results) {
        match result {
            Ok(()) => {
                say!("ok       {}: the test message was accepted", target.name);
                working.push(&target.name);
            }
            // A test is not retried, so the usual advice for this error would be wrong.
            Err(error @ DeliveryError::Transient { .. }) => say!(
                "FAILED   {}: {}. Check its address and the network, and try again.",
                target.name,
                error.problem()
            ),
            Err(error) => say!("FAILED   {}: {error}", target.name),
        }
    }

    // Record the successes, so that `status` stops showing a failure that has been fixed.
    if let Ok(Some(database)) = Database::open_existing(&config, Access::Write).await {
        let writes = working
            .iter()
            .map(|name| database.store.clear_alert_failures(name));
        tokio::time::timeout(RECORD_TIMEOUT, join_all(writes))
            .await
            .ok();
        database.close(Exit::Success).await?;
    }
    Ok(if working.len() == targets.len() {
        Exit::Success
    } else {
        Exit::Failure
    })
}

/// Returns the targets that have these names, or every target if `names` is empty.
fn choose_targets<'a>(
    targets: &'a [AlertTarget],
    names: &[String],
) -> Result<Vec<&'a AlertTarget>, ConfigError> {
    let known = || targets.iter().map(|target| target.name.as_str());
    if targets.is_empty() {
        return Err(ConfigError(
            "no alert target is configured. Add an [alerts.NAME] section with a kind and a url."
                .to_owned(),
        ));
    }
    if let Some(typed) = names
        .iter()
        .find(|typed| !known().any(|name| name == *typed))
    {
        let hint = suggest_or_list(typed, known());
        return Err(ConfigError(format!(
            "`{typed}` is not an alert target. {hint}"
        )));
    }
    Ok(targets
        .iter()
        .filter(|target| names.is_empty() || names.contains(&target.name))
        .collect())
}
