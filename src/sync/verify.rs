//! Carries out `verify` for one endpoint. It reads and compares as a sync does, but never commits.

use super::execute::ListingExecutor;
use super::execute_children::ChildrenExecutor;
use super::listing::Lister;
use super::{Lease, RunError};
use crate::paging::PagingParameter;
use crate::plan::children::{ChildrenSettings, Sizes};
use crate::plan::verify::{self, Verification};
use crate::plan::{Checkpoint, Mode, ParentRun, RunOptions, StartingPoint};
use crate::source::Endpoint;
use crate::store::RunOutcome;
use crate::text::one_line;

/// How many parents are verified if the children cost too much to read in each full read. If a
/// person names the endpoint, every parent is verified.
const SAMPLE_PARENTS: usize = 100;

/// Compares the endpoint's mirrored rows with upstream. Returns `None` if it is unavailable.
pub(super) async fn verify(
    lease: &Lease,
    endpoint: &Endpoint,
    is_named: bool,
) -> Result<Option<Verification>, RunError> {
    let checkpoint = lease.checkpoint(endpoint).await?.unwrap_or_default();
    match compare(lease, endpoint, &checkpoint, is_named).await {
        Ok(Verification {
            failed_parent: Some((id, error)),
            ..
        }) => Err(RunError::Children(format!(
            "could not read the children of the parent {}: {error}",
            one_line(&id, 60)
        ))),
        Ok(verification) => Ok(Some(verification)),
        Err(error) if error.outcome(checkpoint.row_count > 0) == RunOutcome::Unavailable => {
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

async fn compare(
    lease: &Lease,
    endpoint: &Endpoint,
    stored: &Checkpoint,
    is_named: bool,
) -> Result<Verification, RunError> {
    let client = &lease.client(&endpoint.name);
    let upstream = &*lease.account().await?.upstream;
    let lister = Lister {
        upstream,
        client,
        endpoint,
        stored,
        paging_parameter: &PagingParameter::default(),
    };
    let rules = endpoint.rules;

    if let Some(mut executor) = ChildrenExecutor::new(lease, lister)? {
        let renewal = executor.child_endpoint().parent_link.renewal;
        let settings = ChildrenSettings {
            renewal,
            rules,
            guard: None,
            sizes: Sizes::new(client.config().max_concurrency),
        };
        let max_parents = if renewal.is_by_age() && !is_named {
            SAMPLE_PARENTS
        } else {
            usize::MAX
        };
        return verify::children(&mut executor, settings, max_parents).await;
    }

    let options = RunOptions {
        method: endpoint.method(),
        mode: Mode::Full,
        parent: ParentRun::NotFresh,
        guard: None,
        may_read_all: false,
        rules,
        start: StartingPoint::Rows,
    };
    let mut executor = ListingExecutor::new(lease, lister)?;
    let verification = verify::listing(&mut executor, options).await;
    executor.diff.clear().await?;
    verification
}
