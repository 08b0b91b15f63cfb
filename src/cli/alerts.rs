//! `pagemirror alerts`.

use super::output::table;
use super::{Database, Exit, database, status};
use crate::alerts::wording::{failing_target, summary};
use crate::alerts::{Courier, Deliveries};
use crate::config::{AlertTarget, ConfigError};
use crate::http::Transport;
use crate::source::Settings;
use crate::store::Access;
use crate::text::nearest;
use anyhow::Result;
use futures_util::future::join_all;
use std::time::Duration;

const NOTE_WITHIN: Duration = Duration::from_secs(3);

pub async fn list(config: Settings) -> Result<Exit> {
    let database = Database::open_existing(&config, Access::Read)
        .await?
        .ok_or_else(|| database::none_yet(&config))?;
    let (_, attention) = status::read(&database, &config, i64::MAX).await?;
    let rows = attention.alerts.iter().flat_map(|group| {
        group.first.iter().map(|alert| {
            vec![
                <&str>::from(group.event).to_owned(),
                alert.source.clone(),
                summary(group, alert),
            ]
        })
    });
    match attention.alerts.is_empty() {
        true => say!("No alert is firing."),
        false => say!("{}", table(&["EVENT", "SOURCE", "SUMMARY"], 3, rows)),
    }
    attention
        .failing_targets
        .iter()
        .for_each(|target| say!("\n{}", failing_target(target)));
    database.close(Exit::Success).await
}

/// It needs no database.
pub async fn test(config: Settings, names: &[String]) -> Result<Exit> {
    let targets = chosen(&config.alerts.targets, names)?;
    let courier = Courier::new(
        &config,
        Transport::new(config.ca_file.as_deref())?,
        Deliveries::default(),
    );
    let results = join_all(targets.iter().map(|target| courier.test(target))).await;
    let mut working = Vec::new();
    for (target, result) in targets.iter().zip(results) {
        match result {
            Ok(()) => {
                say!("ok       {}: the test message was accepted", target.name);
                working.push(&target.name);
            }
            Err(refusal) => {
                say!(
                    "FAILED   {}: {}. Check its settings and the network.",
                    target.name,
                    refusal.problem()
                )
            }
        }
    }
    // So that `status` stops showing a failure that has been mended.
    if let Ok(Some(database)) = Database::open_existing(&config, Access::Write).await {
        let noted = join_all(
            working
                .iter()
                .map(|name| database.store.note_alert_target_works(name)),
        );
        tokio::time::timeout(NOTE_WITHIN, noted).await.ok();
        database.close(Exit::Success).await?;
    }
    Ok(if working.len() == targets.len() {
        Exit::Success
    } else {
        Exit::Failure
    })
}

fn chosen<'a>(
    targets: &'a [AlertTarget],
    names: &[String],
) -> Result<Vec<&'a AlertTarget>, ConfigError> {
    let known = || targets.iter().map(|target| target.name.as_str());
    if targets.is_empty() {
        return Err(ConfigError(
            "no target is configured. Add an [alerts.NAME] with a kind and a url.".to_owned(),
        ));
    }
    if let Some(typed) = names
        .iter()
        .find(|typed| !known().any(|name| name == *typed))
    {
        let meant = nearest(typed, known()).unwrap_or_default();
        return Err(ConfigError(format!(
            "`{typed}` is not a target of alerts. Did you mean `{meant}`?"
        )));
    }
    Ok(targets
        .iter()
        .filter(|target| names.is_empty() || names.contains(&target.name))
        .collect())
}
