//! `verify` for children: each batch is read and compared, and none is committed.

use super::reading::Children;
use crate::fault::Cause;
use crate::plan::children::Finding;
use crate::source::Endpoint;
use crate::store::{Changes, Examples, Which};
use crate::sync::{Lease, RunError, Verification};

const BATCH: i64 = 100;

/// `None` for an endpoint with no lineage. Children that are dear to read are only sampled, unless they are `named`.
pub async fn verify(
    lease: &Lease,
    endpoint: &Endpoint,
    is_named: bool,
    examples: usize,
) -> Result<Option<Verification>, RunError> {
    let Some(children) = Children::of(lease, endpoint) else {
        return Ok(None);
    };
    let (client, family) = (lease.client(&endpoint.name), children.family);
    let mut all = Verification {
        differences: Changes::default(),
        examples: Examples::default(),
        mirrored_rows: 0,
        unproved: None,
    };
    let (mut after, mut asked, mut gone) = (
        String::new(),
        0,
        lease.store.gone_parents(family, true, i64::MAX).await?,
    );
    loop {
        let is_enough = family.lineage.renewal.is_by_age() && !is_named && asked >= BATCH;
        let parents = lease
            .store
            .parents(
                family,
                Which::After(&after),
                if is_enough { 0 } else { BATCH },
            )
            .await?
            .rows;
        if parents.is_empty() && gone.is_empty() {
            return Ok(Some(all));
        }
        let mut staging = children.staging(0);
        let compared = async {
            let mut empty = std::mem::take(&mut gone);
            for (parent, found) in parents.iter().zip(
                children
                    .read(&client, &mut staging, &parents, false)
                    .await?,
            ) {
                match found {
                    Ok(Finding::Unread) => break,
                    Ok(Finding::Read(_)) => {}
                    Ok(Finding::Emptied) => empty.push(parent.id.clone()),
                    Ok(Finding::Unproved(why)) => all.unproved = Some(why),
                    // The parent has gone, which the look at that endpoint shows.
                    Err(fault) if fault.cause == Cause::NotFound => {}
                    Err(fault) => return Err(fault.into()),
                }
                (after, asked, all.mirrored_rows) = (
                    parent.id.clone(),
                    asked + 1,
                    all.mirrored_rows + parent.rows,
                );
            }
            staging.cover(children.scope(empty));
            all.differences += staging.compare().await?.changes;
            let Examples {
                missing,
                stale,
                different,
            } = staging.examples(examples).await?;
            let own = &mut all.examples;
            for (own, more) in [
                (&mut own.missing, missing),
                (&mut own.stale, stale),
                (&mut own.different, different),
            ] {
                own.extend(more);
                own.truncate(examples);
            }
            Ok::<_, RunError>(())
        }
        .await;
        staging.clear().await?;
        compared?;
    }
}
