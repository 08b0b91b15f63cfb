//! The mirror's check on itself. A stable full read that changes a row which the deltas should have
//! caught is evidence that an assumption about upstream is broken.

use super::ask::{End, Limit, Run, Selection};
use super::options::Method;
use super::verdict::Checkpoint;

/// Of the delta that tells new changes from missed ones. Past it, none is counted.
const MOST_PAGES: u64 = 5;

#[derive(Default)]
pub struct Corrections {
    pub rows: i64,
    /// Removals count too, where the groups' counts turn out not to show them.
    pub awaits_counts: bool,
}

/// `before` is the checkpoint that the read found, and `version` the read's own.
pub async fn count<R: Run>(
    run: &mut R,
    method: Method,
    before: &Checkpoint,
    version: &Option<String>,
) -> Result<Corrections, R::Error> {
    let Some(since) = before
        .version
        .clone()
        .filter(|_| before.settled && method != Method::Whole)
    else {
        return Ok(Corrections::default());
    };
    let changes = run.compare().await?;
    let written = changes.inserted + changes.updated;
    if method != Method::Upserts && *version == before.version {
        // Only a count can have vouched that the mirror had no dead row.
        let was_counted = before.counted_version == before.version;
        let removed = if was_counted { changes.deleted } else { 0 };
        return Ok(Corrections {
            rows: written + removed,
            awaits_counts: !was_counted,
        });
    }
    let mut rows = 0;
    if written > 0 {
        let delta = run
            .list(Selection::Since(since), Limit::at_most(MOST_PAGES))
            .await?;
        // A row that has been written since the read may have left the delta too.
        let is_sound = match method {
            Method::Upserts => {
                matches!(delta.end, End::Stable | End::Unproven) && delta.doubt.is_none()
            }
            _ => delta.end == End::Stable && delta.version == *version,
        };
        if is_sound {
            rows = run.count_unexplained().await?;
        }
        run.discard().await?;
    }
    Ok(Corrections {
        rows,
        awaits_counts: true,
    })
}
