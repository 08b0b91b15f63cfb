//! `pagemirror verify` compares the mirror with upstream, and changes no mirrored row.

use super::targets::{self, CommandTarget};
use super::{Database, Exit};
use crate::fault::Cause;
use crate::plan::verify::Verification;
use crate::plan::{Changes, Unsettled};
use crate::source::ParsedConfig;
use crate::store::{Access, StoreError};
use crate::sync::{Engine, RunError};
use crate::text::{one_line, with_commas};
use anyhow::Result;
use futures_util::future::{join_all, try_join_all};

/// An example key is cut off after this many characters.
const MAX_KEY_CHARS: usize = 300;
pub async fn run(config: ParsedConfig, arguments: &[String]) -> Result<Exit> {
    let targets = targets::resolve(&config, arguments)?;
    let database = Database::require_existing(&config, Access::Write).await?;
    let may_migrate = false;
    database.store.prepare(may_migrate).await?;
    let exit = verify_and_report(&database.engine(&config)?, &targets).await?;
    database.close(exit).await
}

/// Verifies the targets side by side, and prints the result for each endpoint.
pub async fn verify_and_report(engine: &Engine, targets: &[CommandTarget]) -> Result<Exit> {
    let sources = targets.iter().map(|target| async move {
        let lease = engine.wait_for_lease(&target.source).await?;
        let endpoints = target.endpoints.iter().map(|endpoint| {
            let is_named = target.named.contains(endpoint);
            lease.verify(endpoint, is_named)
        });
        let verifications = join_all(endpoints).await;
        lease.close().await;
        Ok::<_, StoreError>(verifications)
    });
    let results = try_join_all(sources).await?;

    let mut exit = Exit::Success;
    for (target, verifications) in targets.iter().zip(results) {
        for (endpoint, verification) in target.endpoints.iter().zip(verifications) {
            let name = format!("{}/{}", target.source.name(), endpoint.name);
            match verification {
                Ok(Some(verification)) => exit = exit.max(report(&name, &verification)),
                Ok(None) => say!("{name}: unavailable, and the mirror has no rows of it"),
                Err(error) => exit = exit.max(report_error(&name, &error)),
            }
        }
    }
    Ok(exit)
}

/// Prints one endpoint's result. Returns success only if the mirror is proved equal to upstream.
fn report(name: &str, verification: &Verification) -> Exit {
    let differences = &verification.differences;
    let is_equal = *differences == Changes::default();
    // A verification that may have missed some of upstream's records cannot call a row stale, so it
    // cannot show that the mirror is equal either.
    let is_proved = verification.unproved.is_none();

    let counts = format!(
        "{} missing, {} stale, {} different",
        with_commas(differences.inserted),
        with_commas(differences.deleted),
        with_commas(differences.updated)
    );
    if !is_proved {
        say!("{name}: not proved; {counts} so far");
    } else if is_equal {
        say!(
            "{name}: equal, {} rows",
            with_commas(verification.mirrored_rows)
        );
    } else {
        say!("{name}: {counts}");
    }

    let examples = &verification.examples;
    for (kind, keys) in [
        ("missing", &examples.missing),
        ("stale", &examples.stale),
        ("different", &examples.different),
    ] {
        for key in keys {
            say!("  {kind:9} {}", one_line(key, MAX_KEY_CHARS));
        }
    }

    match verification.unproved {
        Some(why @ (Unsettled::InDoubt(_) | Unsettled::ParentNotProved)) => {
            say!("  A sync would say: {why}");
        }
        Some(_) => say!(
            "  Upstream changed during the comparison, so the result is not conclusive. \
             Sync, then verify again."
        ),
        None if is_equal => return Exit::Success,
        None => say!(
            "  These may be changes since the last sync. \
             `pagemirror sync --full {name}` makes the mirror equal."
        ),
    }
    Exit::Failure
}

fn report_error(name: &str, error: &RunError) -> Exit {
    say!("{name}: failed: {error}");
    if error.cause() == Some(Cause::Credentials) {
        Exit::BadUsage
    } else {
        Exit::Failure
    }
}
