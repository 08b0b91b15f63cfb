//! `pagemirror verify`.

use super::targets::{self, Target};
use super::{Database, Exit};
use crate::config::Config;
use crate::fault::Cause;
use crate::store::{Changes, StoreError};
use crate::sync::{Mirror, RunError, Verdict};
use crate::text::{grouped, one_line};
use anyhow::Result;
use futures_util::future::{join_all, try_join_all};

pub async fn run(config: Config, arguments: &[String]) -> Result<Exit> {
    let targets = targets::resolve(&config, arguments)?;
    let database = Database::open(&config).await?;
    database.store.prepare(false).await?;
    let exit = verify_and_report(&database.mirror(&config)?, &targets).await?;
    database.close(exit).await
}

pub async fn verify_and_report(mirror: &Mirror, targets: &[Target]) -> Result<Exit> {
    let looks = targets.iter().map(|target| async move {
        let visit = mirror.visit(&target.source).await?;
        let verdicts = join_all(target.endpoints.iter().map(|endpoint| visit.verify(endpoint))).await;
        visit.close().await;
        Ok::<_, StoreError>(verdicts)
    });
    let mut exit = Exit::Success;
    for (target, verdicts) in targets.iter().zip(try_join_all(looks).await?) {
        for (endpoint, verdict) in target.endpoints.iter().zip(verdicts) {
            let name = format!("{}/{}", target.source.name(), endpoint.name);
            match verdict {
                Ok(Some(verdict)) => exit = exit.max(report(&name, &verdict)),
                Ok(None) => say!("{name}: unavailable, and the mirror has no rows of it"),
                Err(error) => exit = exit.max(report_error(&name, &error)),
            }
        }
    }
    Ok(exit)
}

fn report(name: &str, verdict: &Verdict) -> Exit {
    let Changes { inserted, updated, deleted } = verdict.differences;
    let is_equal = verdict.differences == Changes::default();
    if is_equal {
        say!("{name}: equal, {} rows", grouped(verdict.mirrored_rows));
    } else {
        say!("{name}: {} missing, {} stale, {} different", grouped(inserted), grouped(deleted), grouped(updated));
    }
    let examples = &verdict.examples;
    for (kind, keys) in [("missing", &examples.missing), ("stale", &examples.stale), ("different", &examples.different)]
    {
        keys.iter().for_each(|key| say!("  {kind:9} {}", one_line(key, 300)));
    }
    if verdict.upstream_moved {
        say!("  Upstream moved during this look, so the result is not conclusive. Sync, then verify again.");
    } else if !is_equal {
        say!("  These may be changes since the last sync. `pagemirror sync --full {name}` makes the mirror equal.");
    }
    if is_equal { Exit::Success } else { Exit::Failure }
}

fn report_error(name: &str, error: &RunError) -> Exit {
    say!("{name}: failed: {error}");
    if error.cause() == Some(Cause::Credentials) { Exit::BadUsage } else { Exit::Failure }
}
