//! `pagemirror sync`.

use super::args::SyncArgs;
use super::output::{BARS, table};
use super::targets::{self, Target};
use super::{Database, Exit, until};
use crate::alerts::{Courier, Deliveries, send_due};
use crate::clock;
use crate::fault::Cause;
use crate::plan::{Method, Mode};
use crate::schedule::modes_for_command;
use crate::source::Settings;
use crate::store::{Outcome, Registrant};
use crate::sync::{Engine, Job, Report, SourceState};
use crate::text::{grouped, rough};
use anyhow::{Result, anyhow};
use futures_util::future::join_all;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::time::Duration;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

const REDRAW: Duration = Duration::from_millis(100);

pub async fn run(config: Settings, args: SyncArgs, stop: &CancellationToken) -> Result<Exit> {
    let targets = targets::resolve(&config, &args.targets)?;
    let database = Database::open(&config).await?;
    let engine = database.engine(&config)?;
    let beside_daemon = until(stop, async {
        engine
            .store
            .prepare(config.database.migrate && !args.no_migrate)
            .await?;
        Ok(engine
            .register(
                targets.iter().map(|target| &target.source.definition),
                Registrant::Command,
            )
            .await?)
    })
    .await?;
    let exit = sync_and_summarise(&engine, &targets, &args, &beside_daemon, stop).await;
    let courier = Courier::new(&config, engine.transport.clone(), Deliveries::default());
    stop.run_until_cancelled(send_due(&engine.store, &courier, &config.alerts.targets))
        .await;
    database.close(exit).await
}

pub async fn sync_and_summarise(
    engine: &Engine,
    targets: &[Target],
    args: &SyncArgs,
    beside_daemon: &[String],
    stop: &CancellationToken,
) -> Exit {
    // A task each, so that a panic ends only its own source.
    let start = |target: &Target, tracker: &TaskTracker| {
        let jobs = target.endpoints.iter().map(|endpoint| Job {
            endpoint: endpoint.clone(),
            mode: if args.full { Mode::Full } else { Mode::Delta },
            allow_mass_delete: args.allow_mass_delete,
            may_resume: !args.full,
            may_read_whole: true,
            is_named: target.named.contains(endpoint),
            is_beside_daemon: beside_daemon
                .iter()
                .any(|name| **name == **target.source.name()),
        });
        tracker.spawn(sync_source(
            engine.clone(),
            target.source.clone(),
            jobs.collect(),
            stop.clone(),
        ))
    };
    // An inventory says nothing of a licence that is newer than its read, so it is read last.
    let named: Vec<&String> = targets
        .iter()
        .flat_map(|target| target.source.definition.connector.inventories())
        .collect();
    let (last, first): (Vec<_>, Vec<_>) = targets
        .iter()
        .partition(|target| named.iter().any(|name| ***name == **target.source.name()));
    let (licences, others, mut tasks) = (TaskTracker::new(), TaskTracker::new(), Vec::new());
    for target in first {
        let has_licences = target
            .endpoints
            .iter()
            .any(|endpoint| endpoint.method() == Method::Counted);
        tasks.push((
            target,
            start(target, if has_licences { &licences } else { &others }),
        ));
    }
    licences.close();
    licences.wait().await;
    tasks.extend(
        last.into_iter()
            .map(|target| (target, start(target, &others))),
    );

    let (mut exit, mut reports) = (Exit::Success, Vec::new());
    for (target, task) in tasks {
        match task.await.unwrap_or_else(|panic| Err(panic.into())) {
            Ok(own) => {
                exit = own
                    .iter()
                    .map(|report| exit_for(report, target))
                    .fold(exit, Exit::max);
                reports.extend(own);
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

async fn sync_source(
    engine: Engine,
    source: std::sync::Arc<SourceState>,
    jobs: Vec<Job>,
    stop: CancellationToken,
) -> Result<Vec<Report>> {
    let lease = until(&stop, async { Ok(engine.lease(&source).await?) }).await?;
    let jobs = match with_due_full_reads(&engine, &source, jobs).await {
        Ok(jobs) => jobs,
        Err(error) => {
            lease.close().await;
            return Err(error);
        }
    };
    let runs = lease
        .runs(jobs, |_| false)
        .into_iter()
        .map(|(job, run)| with_bar(&source, job.endpoint.name.clone(), run));
    let reports = stop.run_until_cancelled(join_all(runs)).await;
    lease.close().await;
    let reports = reports
        .ok_or_else(|| anyhow!("interrupted; the endpoints that had not finished are unchanged"))?;
    // A dead token fails every endpoint with the same words.
    let mut logged = Vec::new();
    for report in &reports {
        let error = report
            .result
            .as_ref()
            .err()
            .map(|failure| failure.error.to_string());
        if error.is_none() || !logged.contains(&error) {
            report.log();
            logged.push(error);
        }
    }
    Ok(reports)
}

/// Where `sync` runs from cron, nothing else would ever make them.
async fn with_due_full_reads(
    engine: &Engine,
    source: &SourceState,
    jobs: Vec<Job>,
) -> Result<Vec<Job>> {
    let histories = engine.store.job_history(source.name()).await?;
    let due = |job: Job| {
        let history = histories
            .iter()
            .find(|history| *history.endpoint == *job.endpoint.name);
        let modes = match (
            job.mode,
            source.definition.endpoint(&job.endpoint.name),
            history,
        ) {
            (Mode::Delta, Some(enabled), Some(history)) => {
                modes_for_command(enabled, history, clock::now())
            }
            (mode, ..) => vec![mode],
        };
        modes.into_iter().map(move |mode| Job {
            mode,
            ..job.clone()
        })
    };
    Ok(jobs.into_iter().flat_map(due).collect())
}

async fn with_bar(
    source: &SourceState,
    endpoint: std::sync::Arc<str>,
    mut run: impl Future<Output = Report> + Unpin,
) -> Report {
    if BARS.is_hidden() {
        return run.await;
    }
    let style =
        ProgressStyle::with_template("{prefix:32} {wide_bar} {pos}/{len} {elapsed:>4}, {eta} left");
    let bar =
        ProgressBar::new(1).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let bar = BARS.add(
        bar.with_prefix(format!("{}/{endpoint}", source.name()))
            .with_finish(ProgressFinish::AndClear),
    );
    loop {
        if let Ok(report) = tokio::time::timeout(REDRAW, &mut run).await {
            return report;
        }
        let (read, expected) = source.progress(&endpoint).unwrap_or_default();
        bar.set_length(expected.max(1));
        bar.set_position(read);
    }
}

fn exit_for(report: &Report, target: &Target) -> Exit {
    match &report.result {
        Err(failure) if failure.error.cause() == Some(Cause::Credentials) => Exit::BadUsage,
        Err(failure) if failure.outcome == Outcome::Unavailable => Exit::Success,
        // Missing names are no failure of the licence data.
        Err(_) if report.endpoint.is_lookup() && !target.named.contains(&report.endpoint) => {
            Exit::Success
        }
        Err(_) => Exit::Failure,
        Ok(_) => Exit::Success,
    }
}

fn summary(reports: &[Report]) -> String {
    let rows = reports.iter().map(|report| {
        let (result, counts) = match &report.result {
            Ok(synced) => {
                let counts = [
                    synced.rows,
                    synced.changes.inserted,
                    synced.changes.updated,
                    synced.changes.deleted,
                ];
                (
                    if synced.unsettled.is_none() {
                        "ok"
                    } else {
                        "unsettled"
                    }
                    .to_owned(),
                    counts.map(grouped),
                )
            }
            Err(_) => (report.outcome().to_string(), Default::default()),
        };
        let names = [
            format!("{}/{}", report.source, report.endpoint.name),
            report.mode.to_string(),
            result,
        ];
        names
            .into_iter()
            .chain(counts)
            .chain([report.requests.to_string(), rough(report.duration)])
            .collect()
    });
    table(
        &[
            "ENDPOINT", "MODE", "RESULT", "ROWS", "ADDED", "CHANGED", "REMOVED", "REQUESTS", "TIME",
        ],
        3,
        rows,
    )
}
