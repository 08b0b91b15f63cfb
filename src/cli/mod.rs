//! The commands. Results go to standard output, and logs to standard error.

#[macro_use]
mod output;

mod alerts;
mod args;
mod check;
mod database;
mod demo;
mod export;
mod holder;
mod init;
mod manual;
mod probe;
mod reset;
mod simulate;
mod status;
mod sync;
mod targets;
mod verify;
mod view;

use crate::config::{ConfigError, ConfigOrigin, FlagSource, LogFormat};
use crate::daemon::{self, Daemon, Reload};
use crate::source::{APPLE_VPP, Settings};
use crate::store::StoreError;
use anyhow::{Result, anyhow};
use args::{Args, Command};
use clap::{CommandFactory, Parser};
use database::Database;
use std::process::ExitCode;
use std::time::Duration;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// Whatever is still going on this long after a signal is left to Postgres to roll back.
const EXIT_WITHIN: Duration = Duration::from_millis(4500);
/// Syncs are bound by the network and by Postgres, and a second thread costs memory and many wake-ups.
const THREADS: usize = 1;
/// A simulator makes every page too.
const THREADS_WITH_SIMULATOR: usize = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Exit {
    Success = 0,
    Failure = 1,
    BadUsage = 2,
}

/// Runs the `pagemirror` command with the process's arguments.
pub fn main() -> ExitCode {
    let args = Args::parse();
    let threads = if matches!(args.command, Command::Demo { .. } | Command::Simulate(_)) {
        THREADS_WITH_SIMULATOR
    } else {
        THREADS
    };
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .enable_all()
        .build();
    let result = runtime.map_err(anyhow::Error::from).and_then(|runtime| {
        let result = runtime.block_on(dispatch(args));
        runtime.shutdown_timeout(Duration::from_secs(3));
        result
    });
    let exit = result.unwrap_or_else(|error| {
        output::fatal(&format!("{error:#}"));
        let is_usage = error.is::<ConfigError>()
            || matches!(error.downcast_ref(), Some(StoreError::SharedSessions));
        if is_usage {
            Exit::BadUsage
        } else {
            Exit::Failure
        }
    });
    ExitCode::from(exit as u8)
}

async fn dispatch(
    Args {
        config: file,
        log_format,
        command,
    }: Args,
) -> Result<Exit> {
    let is_service = matches!(
        command,
        Command::Run { .. } | Command::Demo { once: false } | Command::Simulate(_)
    );
    let stop = stop_on_signal(if is_service {
        Exit::Success
    } else {
        Exit::Failure
    })?;
    let mut origin = ConfigOrigin {
        file,
        flag_source: None,
    };
    let load = |origin: &ConfigOrigin| {
        let config = Settings::load(origin)?;
        output::start_logging(
            log_format.unwrap_or(config.log_format),
            &config.log_level,
            is_service,
        );
        Ok::<_, ConfigError>(config)
    };
    match command {
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Args::command(), "pagemirror", &mut script);
            say!("{}", String::from_utf8_lossy(&script));
            Ok(Exit::Success)
        }
        Command::Manual => Ok(manual::write(&mut std::io::stdout()).map(|()| Exit::Success)?),
        Command::HoldPostgres { state_dir } => {
            tokio::task::spawn_blocking(move || holder::hold(&state_dir))
                .await?
                .map(|()| Exit::Success)
        }
        Command::Init { token_files, force } => {
            init::run(&token_files, origin.file.as_deref(), force)
        }
        Command::Simulate(args) => simulate::run(args, stop).await,
        Command::Demo { once } => {
            // Routine lines would push the instructions off the screen, and the status page has them.
            let format = log_format.unwrap_or(LogFormat::Text);
            output::start_logging(
                format,
                if matches!(format, LogFormat::Json) {
                    "info"
                } else {
                    "error"
                },
                is_service,
            );
            demo::run(once, stop).await
        }
        Command::Run {
            token_file,
            no_migrate,
        } => {
            // Before anything slow, as a hangup that nobody listens for ends the process.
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
        Command::Verify { targets } => until(&stop, verify::run(load(&origin)?, &targets)).await,
        Command::Status { json } => until(&stop, status::run(load(&origin)?, json)).await,
        Command::Alerts { test: None } => until(&stop, alerts::list(load(&origin)?)).await,
        Command::Alerts { test: Some(names) } => {
            until(&stop, alerts::test(load(&origin)?, &names)).await
        }
        Command::Check { offline } => until(&stop, check::run(load(&origin)?, offline)).await,
        Command::Probe { sources } => {
            let config = Settings::load(&origin)?;
            // A retry's log line has upstream's own words.
            output::start_logging(
                log_format.unwrap_or(config.log_format),
                "off,pagemirror::sync=warn",
                false,
            );
            until(&stop, probe::run(config, &sources)).await
        }
        Command::Migrate => until(&stop, migrate(load(&origin)?)).await,
        Command::Reset { source, yes } => {
            until(&stop, reset::run(load(&origin)?, &source, yes)).await
        }
        Command::View { target } => until(&stop, view::run(load(&origin)?, target)).await,
        Command::Export(args) => until(&stop, export::run(load(&origin)?, args)).await,
    }
}

async fn run_daemon(config: Settings, reload: Reload, stop: CancellationToken) -> Result<Exit> {
    daemon::usable(&config)?;
    let database = Database::open(&config).await?;
    if let Some(connect) = database.psql() {
        tracing::info!(connect, "using the private Postgres");
    }
    let daemon =
        Daemon::listen(&config, database.engine(&config)?, database.private.clone()).await?;
    daemon.run(config, Some(reload), stop).await?;
    database.close(Exit::Success).await
}

async fn migrate(config: Settings) -> Result<Exit> {
    let database = Database::open(&config).await?;
    match database.store.prepare(true).await? {
        0 => say!("The schema is up to date."),
        applied => say!("Migrations applied: {applied}."),
    }
    database.close(Exit::Success).await
}

async fn until<T>(stop: &CancellationToken, work: impl Future<Output = Result<T>>) -> Result<T> {
    stop.run_until_cancelled(work)
        .await
        .unwrap_or_else(|| Err(anyhow!("interrupted; nothing was left half-written")))
}

fn stop_on_signal(exit: Exit) -> Result<CancellationToken> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let stop = CancellationToken::new();
    let signalled = stop.clone();
    tokio::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        signalled.cancel();
        std::thread::spawn(move || {
            std::thread::sleep(EXIT_WITHIN);
            std::process::exit(exit as i32);
        });
    });
    Ok(stop)
}
