//! Stops a command when the process receives SIGTERM or SIGINT.

use super::Exit;
use anyhow::{Result, anyhow};
use std::time::Duration;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// The process exits this long after a signal, whatever it is doing. Postgres then rolls back any
/// unfinished transaction.
const EXIT_TIMEOUT: Duration = Duration::from_millis(4500);

/// Returns a token that SIGTERM or SIGINT cancels. If the process is still running
/// [`EXIT_TIMEOUT`] later, it is ended with the code `exit`.
pub fn stop_on_signal(exit: Exit) -> Result<CancellationToken> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let stop = CancellationToken::new();
    let signalled = stop.clone();
    tokio::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        signalled.cancel();
        std::thread::spawn(move || {
            std::thread::sleep(EXIT_TIMEOUT);
            std::process::exit(exit as i32);
        });
    });
    Ok(stop)
}

/// Runs `work`, or drops it and returns an error as soon as `stop` is cancelled.
pub async fn unless_stopped<T>(
    stop: &CancellationToken,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    stop.run_until_cancelled(work)
        .await
        .unwrap_or_else(|| Err(anyhow!("interrupted; nothing was left half-written")))
}
