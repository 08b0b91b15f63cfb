//! `pagemirror sync` runs each chosen endpoint once, prints a summary and sends the alerts and
//! reports that are due.

use super::args::SyncArgs;
use super::output::{BARS, table};
use super::targets::{self, CommandTarget};
use super::{Database, Exit, unless_stopped};
use crate::alerts::{AlertSender, DeliveryCounts, send_unsent_now};
use crate::clock;
use crate::customers::SqlAccess;
use crate::fault::Cause;
use crate::plan::Mode;
use crate::reports::ReportSender;
use crate::schedule::modes_for_command;
use crate::source::ParsedConfig;
use crate::store::{Registrant, RunOutcome};
use crate::sync::{Engine, RunReport, SourceState, SyncJob};
use crate::text::{rough_duration, with_commas};
use anyhow::{Result, anyhow};
use futures_util::future::join_all;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

const REDRAW_EVERY: Duration = Duration::from_millis(100);

pub async fn run(config: ParsedConfig, args: SyncArgs, stop: &CancellationToken) -> Result<Exit> {
    let targets = targets::resolve(&config, &args.targets)?;
    let database = Database::open(&config).await?;
    let engine = database.engine(&config)?;

    let prepare = async {
        let may_migrate = config.database.migrate && !args.no_migrate;
        engine.store.prepare(may_migrate).await?;
        let sources = targets.iter().map(|target| &target.source.definition);
        Ok(engine.register(sources, Registrant::Command).await?)
    };
    let daemon_sources = unless_stopped(stop, prepare).await?;

    let mut exit = Exit::Success;
    let sql_access = SqlAccess::of(&config);
    let applied = stop.run_until_cancelled(sql_access.apply(&engine.store, Registrant::Command));
    match applied.await {
        Some(Ok(missing_roles)) => missing_roles.warn(),
        Some(Err(error)) => {
            tracing::error!(%error, "could not change what the readers' roles may see");
            exit = Exit::Failure;
        }
        None => {}
    }
    exit = exit.max(sync_and_summarise(&engine, &targets, &args, &daemon_sources, stop).await);

    let sender = AlertSender::new(&config, engine.transport.clone(), DeliveryCounts::default());
    stop.run_until_cancelled(send_unsent_now(
        &engine.store,
        &sender,
        &config.alerts.targets,
    ))
    .await;
    let reports = ReportSender::new(&config, engine.store.clone(), sender.mailer);
    if let Some(Err(error)) = stop.run_until_cancelled(reports.send_due_now()).await {
        tracing::warn!(%error, "could not check for reports to send");
    }
    database.close(exit).await
}

/// Syncs the targets and prints a table of the results. `daemon_sources` names the sources that a
/// running daemon also syncs.
pub async fn sync_and_summarise(
    engine: &Engine,
    targets: &[CommandTarget],
    args: &SyncArgs,
    daemon_sources: &[String],
    stop: &CancellationToken,
) -> Exit {
    // Each source has its own task, so that a panic ends only that source's sync.
    let start = |target: &CommandTarget, tracker: &TaskTracker| {
        let jobs = jobs_for(target, args, daemon_sources);
        tracker.spawn(sync_source(
            engine.clone(),
            target.source.clone(),
            jobs,
            stop.clone(),
        ))
    };

    // A source can ask for others, such as its MDM inventories, to be read after it. Those
    // followers start once every source that has a follower has finished.
    let follower_names: Vec<&str> = targets.iter().flat_map(sources_to_read_after).collect();
    let (followers, others): (Vec<_>, Vec<_>) = targets
        .iter()
        .partition(|target| follower_names.contains(&&**target.source.name()));
    let followed_tasks = TaskTracker::new();
    let other_tasks = TaskTracker::new();
    let mut tasks = Vec::new();
    for target in others {
        let is_followed = sources_to_read_after(target).next().is_some();
        let tracker = if is_followed {
            &followed_tasks
        } else {
            &other_tasks
        };
        tasks.push((target, start(target, tracker)));
    }
    followed_tasks.close();
    followed_tasks.wait().await;
    for target in followers {
        tasks.push((target, start(target, &other_tasks)));
    }

    let mut exit = Exit::Success;
    let mut reports = Vec::new();
    for (target, task) in tasks {
        match task.await.unwrap_or_else(|panic| Err(panic.into())) {
            Ok(source_reports) => {
                for report in source_reports {
                    exit = exit.max(exit_for(&report, target));
                    reports.push(report);
                }
            }
            Err(error) => {
                tracing::error!(source = &**target.source.name(), %error, "sync failed");
                exit = exit.max(Exit::Failure);
            }
        }
    }

    if !reports.is_empty() {
        say!("{}", summary(&reports));
    }
    exit
}

/// Returns a job for each of the target's endpoints.
fn jobs_for(target: &CommandTarget, args: &SyncArgs, daemon_sources: &[String]) -> Vec<SyncJob> {
    let is_beside_daemon = daemon_sources
        .iter()
        .any(|name| **name == **target.source.name());
    let jobs = target.endpoints.iter().map(|endpoint| SyncJob {
        endpoint: endpoint.clone(),
        mode: if args.full { Mode::Full } else { Mode::Delta },
        allow_mass_delete: args.allow_mass_delete,
        may_resume: !args.full,
        may_read_all: true,
        is_named: target.named.contains(endpoint),
        is_beside_daemon,
    });
    jobs.collect()
}

fn sources_to_read_after(target: &CommandTarget) -> impl Iterator<Item = &str> {
    let connector = &target.source.definition.connector;
    target
        .endpoints
        .iter()
        .flat_map(|endpoint| connector.sources_to_read_after(endpoint))
        .map(String::as_str)
}

/// Takes the source's lease, runs the jobs side by side and logs their results.
async fn sync_source(
    engine: Engine,
    source: Arc<SourceState>,
    jobs: Vec<SyncJob>,
    stop: CancellationToken,
) -> Result<Vec<RunReport>> {
    let lease = unless_stopped(&stop, async { Ok(engine.wait_for_lease(&source).await?) }).await?;
    let jobs = match with_due_full_reads(&engine, &source, jobs).await {
        Ok(jobs) => jobs,
        Err(error) => {
            lease.close().await;
            return Err(error);
        }
    };

    let runs = lease
        .prepare_runs(jobs, |_| false)
        .into_iter()
        .map(|(job, run)| with_progress_bar(&source, job.endpoint.name.clone(), run));
    let reports = stop.run_until_cancelled(join_all(runs)).await;
    lease.close().await;

    let reports = reports.ok_or_else(|| {
        anyhow!(
            "interrupted; the endpoints that had not finished are unchanged, \
             except that a child endpoint keeps the batches that it had already committed"
        )
    })?;
    log_reports(&reports);
    Ok(reports)
}

/// Logs every success, and each distinct error once. A token that no longer works would otherwise
/// log the same error for every endpoint.
fn log_reports(reports: &[RunReport]) {
    let mut logged_errors = HashSet::new();
    for report in reports {
        let is_repeat = match &report.result {
            Ok(_) => false,
            Err(failure) => !logged_errors.insert(failure.error.to_string()),
        };
        if !is_repeat {
            report.log();
        }
    }
}

/// Turns a delta into a full read, or adds one, for each endpoint whose full read is due. When
/// `sync` is started by cron, there is no daemon to run the scheduled full reads.
async fn with_due_full_reads(
    engine: &Engine,
    source: &SourceState,
    jobs: Vec<SyncJob>,
) -> Result<Vec<SyncJob>> {
    let histories = engine.store.job_history(source.name()).await?;

    let mut due_jobs = Vec::new();
    for job in jobs {
        let enabled = source.definition.endpoint(&job.endpoint.name);
        let history = histories
            .iter()
            .find(|history| *history.endpoint == *job.endpoint.name);
        if job.mode == Mode::Delta
            && let Some(enabled) = enabled
            && let Some(history) = history
        {
            for mode in modes_for_command(enabled, history, clock::now()) {
                due_jobs.push(SyncJob {
                    mode,
                    ..job.clone()
                });
            }
        } else {
            due_jobs.push(job);
        }
    }
    Ok(due_jobs)
}

/// Awaits `run`, and meanwhile shows its progress if standard error is a terminal.
async fn with_progress_bar(
    source: &SourceState,
    endpoint: Arc<str>,
    mut run: impl Future<Output = RunReport> + Unpin,
) -> RunReport {
    if BARS.is_hidden() {
        return run.await;
    }

    let template = "{prefix:32} {wide_bar} {pos}/{len} {elapsed:>4}, {eta} left";
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(1)
        .with_style(style)
        .with_prefix(format!("{}/{endpoint}", source.name()))
        .with_finish(ProgressFinish::AndClear);
    let bar = BARS.add(bar);
    loop {
        if let Ok(report) = tokio::time::timeout(REDRAW_EVERY, &mut run).await {
            return report;
        }
        let (read, expected) = source.progress(&endpoint).unwrap_or_default();
        bar.set_length(expected.max(1));
        bar.set_position(read);
    }
}

fn exit_for(report: &RunReport, target: &CommandTarget) -> Exit {
    match &report.result {
        Err(failure) if failure.error.cause() == Some(Cause::Credentials) => Exit::BadUsage,
        Err(failure) if failure.outcome == RunOutcome::Unavailable => Exit::Success,
        // A lookup only adds details, such as the names of apps, to the licence data. Its failure
        // fails the command only if the user named that endpoint.
        Err(_) if report.endpoint.is_lookup() && !target.named.contains(&report.endpoint) => {
            Exit::Success
        }
        Err(_) => Exit::Failure,
        Ok(_) => Exit::Success,
    }
}

fn summary(reports: &[RunReport]) -> String {
    table(
        &["ENDPOINT", "MODE", "RESULT"],
        &["ROWS", "ADDED", "CHANGED", "REMOVED", "REQUESTS", "TIME"],
        reports.iter().map(summary_row),
    )
}

fn summary_row(report: &RunReport) -> Vec<String> {
    let result = match &report.result {
        Ok(synced) if synced.unsettled.is_some() => "unsettled".to_owned(),
        Ok(_) => "ok".to_owned(),
        Err(_) => report.outcome().to_string(),
    };
    let [rows, added, changed, removed] = match &report.result {
        Ok(synced) => {
            let changes = &synced.changes;
            [
                synced.rows,
                changes.inserted,
                changes.updated,
                changes.deleted,
            ]
            .map(with_commas)
        }
        Err(_) => Default::default(),
    };
    vec![
        format!("{}/{}", report.source, report.endpoint.name),
        report.mode.to_string(),
        result,
        rows,
        added,
        changed,
        removed,
        report.requests.to_string(),
        rough_duration(report.duration),
    ]
}
