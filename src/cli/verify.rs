//! `pagemirror verify`.

use super::targets::{self, Target};
use super::{Database, Exit, database};
use crate::fault::Cause;
use crate::plan::Unsettled;
use crate::source::Settings;
use crate::store::{Access, Changes, StoreError};
use crate::sync::{Engine, RunError, Verification};
use crate::text::{grouped, one_line};
use anyhow::Result;
use futures_util::future::{join_all, try_join_all};

pub async fn run(config: Settings, arguments: &[String]) -> Result<Exit> {
    let targets = targets::resolve(&config, arguments)?;
    let database = Database::open_existing(&config, Access::Write)
        .await?
        .ok_or_else(|| database::none_yet(&config))?;
    database.store.prepare(false).await?;
    let exit = verify_and_report(&database.engine(&config)?, &targets).await?;
    database.close(exit).await
}

pub async fn verify_and_report(engine: &Engine, targets: &[Target]) -> Result<Exit> {
    let looks = targets.iter().map(|target| async move {
        let lease = engine.lease(&target.source).await?;
        let verifications = join_all(
            target
                .endpoints
                .iter()
                .map(|endpoint| lease.verify(endpoint, target.named.contains(endpoint))),
        )
        .await;
        lease.close().await;
        Ok::<_, StoreError>(verifications)
    });
    let mut exit = Exit::Success;
    for (target, verifications) in targets.iter().zip(try_join_all(looks).await?) {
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

fn report(name: &str, verification: &Verification) -> Exit {
    let Changes {
        inserted,
        updated,
        deleted,
    } = verification.differences;
    let is_equal = verification.differences == Changes::default();
    // Such a look names no row stale, so it cannot find the mirror equal either.
    let is_blind = verification
        .unproved
        .is_some_and(|why| why != Unsettled::ListingMoved);
    if is_blind {
        say!(
            "{name}: not proved; {} missing, {} stale, {} different so far",
            grouped(inserted),
            grouped(deleted),
            grouped(updated)
        );
    } else if is_equal {
        say!(
            "{name}: equal, {} rows",
            grouped(verification.mirrored_rows)
        );
    } else {
        say!(
            "{name}: {} missing, {} stale, {} different",
            grouped(inserted),
            grouped(deleted),
            grouped(updated)
        );
    }
    let examples = &verification.examples;
    for (kind, keys) in [
        ("missing", &examples.missing),
        ("stale", &examples.stale),
        ("different", &examples.different),
    ] {
        keys.iter()
            .for_each(|key| say!("  {kind:9} {}", one_line(key, 300)));
    }
    if let Some(Unsettled::InDoubt(doubt)) = verification.unproved {
        say!("  A sync would say: {doubt}");
    } else if verification.unproved.is_some() {
        say!(
            "  Upstream moved during this look, so the result is not conclusive. Sync, then verify again."
        );
    } else if !is_equal {
        say!(
            "  These may be changes since the last sync. `pagemirror sync --full {name}` makes the mirror equal."
        );
    }
    if is_equal && !is_blind {
        Exit::Success
    } else {
        Exit::Failure
    }
}

fn report_error(name: &str, error: &RunError) -> Exit {
    say!("{name}: failed: {error}");
    if error.cause() == Some(Cause::Credentials) {
        Exit::BadUsage
    } else {
        Exit::Failure
    }
}
