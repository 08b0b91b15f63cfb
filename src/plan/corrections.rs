//! Counts the rows that a stable full read corrects although the deltas should have caught them.
//! Any such row is evidence that an assumption about upstream is wrong.

use super::ask::{Query, Run, TraversalLimit};
use super::checkpoint::Checkpoint;
use super::method::SyncMethod;
use super::options::RunOptions;
use super::proof;
use super::traversal::TraversalEnd;

/// A delta separates the new changes from the missed ones. If it has more pages than this, no
/// correction is counted.
const MAX_DELTA_PAGES: u64 = 5;

#[derive(Default)]
pub struct Corrections {
    pub rows: i64,
    /// Removals are not included yet. They count as corrections if the groups' counts turn out not
    /// to show them.
    pub awaits_counts: bool,
}

/// Counts the corrections of a full read. `before` is the checkpoint that the read started from,
/// and `version` is the version that it read.
pub async fn count<R: Run>(
    run: &mut R,
    options: RunOptions,
    before: &Checkpoint,
    version: Option<&String>,
) -> Result<Corrections, R::Error> {
    let method = options.method;
    if !before.settled || method == SyncMethod::Whole {
        return Ok(Corrections::default());
    }
    let Some(since) = before.version().cloned() else {
        return Ok(Corrections::default());
    };

    let changes = run.compare().await?.changes;
    let written = changes.inserted + changes.updated;
    if method != SyncMethod::Upserts && version == before.version() {
        // Upstream has not changed, so every write is a correction. A removal is one only if a
        // count had confirmed that the mirror had no row too many.
        let was_counted = before.counted_version() == before.version();
        let removed = if was_counted { changes.deleted } else { 0 };
        return Ok(Corrections {
            rows: written + removed,
            awaits_counts: !was_counted,
        });
    }

    let mut rows = 0;
    if written > 0 {
        let delta = run
            .traverse(
                Query::Since(since),
                TraversalLimit::at_most(MAX_DELTA_PAGES),
            )
            .await?;
        let has_every_change = match method {
            SyncMethod::Upserts => {
                matches!(delta.end, TraversalEnd::Stable | TraversalEnd::Unproven)
                    && proof::raised_doubt(options.rules, &delta).is_none()
            }
            // The versions must match, because a write after the full read may have taken a row
            // out of the delta.
            _ => delta.end == TraversalEnd::Stable && delta.version.as_ref() == version,
        };
        if has_every_change {
            rows = run.count_changes_missing_from_delta().await?;
        }
        run.discard().await?;
    }
    Ok(Corrections {
        rows,
        awaits_counts: true,
    })
}
