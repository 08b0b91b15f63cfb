//! The command line. Each command writes its results to standard output, and its logs to standard
//! error.

#[macro_use]
mod output;

mod alerts;
mod args;
mod backup;
mod check;
mod confirm;
mod database;
mod demo;
mod export;
mod init;
mod manual;
mod owner_process;
mod probe;
mod purge;
mod rename;
mod report;
mod reset;
mod signals;
mod simulate;
mod status;
mod sync;
mod targets;
mod verify;
mod view;

use crate::config::{ConfigError, ConfigOrigin, FlagSource, LogFormat};
use crate::daemon::{self, Daemon, Reload};
use crate::source::{APPLE_VPP, ParsedConfig};
use crate::store::StoreError;
use anyhow::Result;
use args::{Args, Command};
use clap::{CommandFactory, Parser};
use database::Database;
use signals::{stop_on_signal, unless_stopped};
use std::process::ExitCode;
use std::time::Duration;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// How long the process waits for blocking tasks once the command has ended.
const RUNTIME_SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(3);
/// Syncs mostly wait for the network and for Postgres, so a thread for each core of a large host
/// would only cost memory. Large replies are parsed on further threads (see `http::blocking`).
const WORKER_THREADS: usize = 2;
/// The output of `probe` must be safe to post, but the log line for a retry quotes upstream. So
/// `probe` logs only the warnings of `sync`.
const PROBE_LOG_LEVEL: &str = "off,pagemirror::sync=warn";

/// The exit codes. They are ordered from best to worst, so `max` combines several results.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Exit {
    Success = 0,
    Failure = 1,
    BadUsage = 2,
}

/// Runs the `pagemirror` command with the process's arguments.
pub fn main() -> ExitCode {
    let exit = match run_in_runtime(Args::parse()) {
        Ok(exit) => exit,
        Err(error) => {
            output::report_fatal_error(&format!("{error:#}"));
            exit_for_error(&error)
        }
    };
    ExitCode::from(exit as u8)
}

fn run_in_runtime(args: Args) -> Result<Exit> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(WORKER_THREADS)
        .enable_all()
        .build()?;
    let result = runtime.block_on(dispatch(args));
    runtime.shutdown_timeout(RUNTIME_SHUTDOWN_TIMEOUT);
    result
}

fn exit_for_error(error: &anyhow::Error) -> Exit {
    let is_bad_usage = error.is::<ConfigError>()
        || matches!(error.downcast_ref(), Some(StoreError::SharedSessions));
    if is_bad_usage {
        Exit::BadUsage
    } else {
        Exit::Failure
    }
}

/// Runs the command that the arguments name.
async fn dispatch(args: Args) -> Result<Exit> {
    // A service runs until it is stopped, so a signal is its normal end.
    let is_service = matches!(
        args.command,
        Command::Run { .. } | Command::Demo { once: false } | Command::Simulate(_)
    );
    let exit_on_signal = if is_service {
        Exit::Success
    } else {
        Exit::Failure
    };
    let stop = stop_on_signal(exit_on_signal)?;

    let log_format = args.log_format;
    let mut origin = ConfigOrigin {
        file: args.config,
        flag_source: None,
    };
    // Loads the config, and starts logging as the config says.
    let load = |origin: &ConfigOrigin| {
        let config = ParsedConfig::load(origin)?;
        let format = log_format.unwrap_or(config.log_format);
        output::start_logging(format, &config.log_level, is_service);
        Ok::<_, ConfigError>(config)
    };

    match args.command {
        Command::Completions { shell } => {
            print_completions(shell);
            Ok(Exit::Success)
        }
        Command::Manual => {
            manual::write(&mut std::io::stdout())?;
            Ok(Exit::Success)
        }
        Command::HoldPostgres { state_dir } => {
            tokio::task::spawn_blocking(move || owner_process::keep_running(&state_dir)).await??;
            Ok(Exit::Success)
        }
        Command::Init { token_files, force } => {
            init::run(&token_files, origin.file.as_deref(), force)
        }
        Command::Simulate(args) => simulate::run(args, stop).await,
        Command::Demo { once } => {
            let format = log_format.unwrap_or(LogFormat::Text);
            output::start_logging(format, demo_log_level(format), is_service);
            demo::run(once, stop).await
        }
        Command::Run {
            token_file,
            no_migrate,
        } => {
            // Listen before anything slow, because a SIGHUP without a listener ends the process.
            let hangups = signal(SignalKind::hangup())?;
            origin.flag_source = token_file.map(|token_file| FlagSource {
                name: "default",
                kind: APPLE_VPP.name,
                token_file,
            });
            let mut config = load(&origin)?;
            config.database.migrate &= !no_migrate;
            run_daemon(config, Reload { origin, hangups }, stop).await
        }
        Command::Sync(args) => sync::run(load(&origin)?, args, &stop).await,
        Command::Verify { targets } => {
            unless_stopped(&stop, verify::run(load(&origin)?, &targets)).await
        }
        Command::Status { sources, json } => {
            unless_stopped(&stop, status::run(load(&origin)?, &sources, json)).await
        }
        Command::Alerts { test: None } => unless_stopped(&stop, alerts::list(load(&origin)?)).await,
        Command::Alerts { test: Some(names) } => {
            unless_stopped(&stop, alerts::test(load(&origin)?, &names)).await
        }
        Command::Check { sources, offline } => {
            unless_stopped(&stop, check::run(load(&origin)?, &sources, offline)).await
        }
        Command::Probe { sources } => {
            let config = ParsedConfig::load(&origin)?;
            let format = log_format.unwrap_or(config.log_format);
            output::start_logging(format, PROBE_LOG_LEVEL, is_service);
            unless_stopped(&stop, probe::run(config, &sources)).await
        }
        Command::Migrate => unless_stopped(&stop, migrate(load(&origin)?)).await,
        Command::Reset { source, yes } => {
            unless_stopped(&stop, reset::run(load(&origin)?, &source, yes)).await
        }
        Command::Purge { sources, yes } => {
            unless_stopped(&stop, purge::run(load(&origin)?, &sources, yes)).await
        }
        Command::Rename { old, new } => {
            unless_stopped(&stop, rename::run(load(&origin)?, &old, &new)).await
        }
        Command::Backup { file } => {
            unless_stopped(&stop, backup::back_up(load(&origin)?, &file)).await
        }
        Command::Restore { file } => {
            unless_stopped(&stop, backup::restore(load(&origin)?, &file)).await
        }
        Command::Report(args) => unless_stopped(&stop, report::run(load(&origin)?, args)).await,
        Command::View { target } => unless_stopped(&stop, view::run(load(&origin)?, target)).await,
        Command::Export(args) => unless_stopped(&stop, export::run(load(&origin)?, args)).await,
    }
}

fn print_completions(shell: clap_complete::Shell) {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Args::command(), "pagemirror", &mut script);
    say!("{}", String::from_utf8_lossy(&script));
}

/// The demo's text log has only errors. Routine lines would push its instructions off the screen,
/// and the status page shows the same information.
fn demo_log_level(format: LogFormat) -> &'static str {
    match format {
        LogFormat::Json => "info",
        LogFormat::Text => "error",
    }
}
async fn run_daemon(config: ParsedConfig, reload: Reload, stop: CancellationToken) -> Result<Exit> {
    daemon::check_usable(&config)?;
    let database = Database::open(&config).await?;
    if let Some(connect) = database.psql() {
        tracing::info!(connect, "using the private Postgres");
    }

    let engine = database.engine(&config)?;
    let daemon = Daemon::listen(&config, engine, database.private.clone()).await?;
    daemon.run(config, Some(reload), stop).await?;
    database.close(Exit::Success).await
}

async fn migrate(config: ParsedConfig) -> Result<Exit> {
    let database = Database::open(&config).await?;
    let may_migrate = true;
    match database.store.prepare(may_migrate).await? {
        0 => say!("The schema is up to date."),
        applied => say!("Migrations applied: {applied}."),
    }
    database.close(Exit::Success).await
}
