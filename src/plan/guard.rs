//! The guard against a mass removal. An upstream that sends a well-formed empty listing is more
//! often broken than empty, and dashboards would believe it.

use super::ask::{CountsFrom, Run};
use super::comparison::{Changes, Comparison, GroupCount};
use super::method::SyncMethod;
use super::options::{ParentRun, RemovalGuard, RunOptions};
use super::verdict::{Counts, Removal, RunVerdict};
use std::collections::BTreeMap;

/// The counts may fail to confirm this share of a removal. They are read a moment apart from the
/// listing, and some of them are simply wrong.
const UNCONFIRMED_SHARE: f64 = 0.02;

/// The removals that runs of children have found since the guard last let a removal through.
#[derive(Debug, Clone, Copy, Default)]
pub struct Losses {
    /// All the rows that would go.
    pub rows: i64,
    /// The rows that would be added with them.
    pub replacements: i64,
    /// The rows that would go although their parent's record is unchanged.
    pub rows_of_unchanged: i64,
    /// The mirrored rows of all the unchanged parents that were read.
    pub rows_read_of_unchanged: i64,
}

/// What else the guard needs to know about a run of children.
#[derive(Debug, Clone, Copy)]
pub(super) struct LossContext {
    /// The table's rows when the run began.
    pub rows_before: i64,
    pub rows_now: i64,
    /// Every parent has been requested since the guard last let a loss through.
    pub was_every_parent_requested: bool,
    /// An earlier run found the losses too few to judge.
    pub have_losses_waited: bool,
}

/// The guard's decision about the losses of a run of children.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Judgement {
    Pass,
    /// Too few rows of unchanged parents have been read to judge their losses. The other losses
    /// pass.
    Wait,
    Hold(Removal),
}

/// Returns the removal if it is so large that a top-level run must be held.
pub async fn judge<R: Run>(
    run: &mut R,
    options: RunOptions,
    verdict: &RunVerdict,
) -> Result<Option<Removal>, R::Error> {
    let Some(guard) = options.guard else {
        return Ok(None);
    };
    let Comparison {
        rows_before,
        changes: Changes {
            inserted, deleted, ..
        },
        groups,
    } = run.compare().await?;

    // A row that is replaced within its set, as when a user is retired, counts as changed.
    let removed = if options.method == SyncMethod::Sets && deleted > 0 {
        run.count_rows_of_removed_groups().await?
    } else {
        deleted
    };
    let removal = Removal {
        rows: removed,
        of: rows_before,
    };
    let rows_left = rows_before + inserted - deleted;
    if !guard.holds(removal, rows_left) {
        return Ok(None);
    }

    let counts = match options.method {
        SyncMethod::Whole if options.parent != ParentRun::Failed => {
            run.read_counts(CountsFrom::ParentTable).await?
        }
        _ => verdict.counts.clone(),
    };
    let mut groups = verdict.groups.clone().unwrap_or(groups);
    for name in counts.iter().flat_map(Counts::keys) {
        groups.entry(name.clone()).or_default();
    }
    let is_confirmed = counts.is_some_and(|counts| guard.is_confirmed(&counts, &groups));
    Ok((!is_confirmed).then_some(removal))
}

impl RemovalGuard {
    /// Judges the losses among children against the whole table, and also against the rows that
    /// were read for unchanged parents.
    pub(super) fn judge_losses(self, losses: Losses, context: LossContext) -> Judgement {
        let of_table = Removal {
            rows: losses.rows,
            of: context.rows_before,
        };
        let rows_left = context.rows_now + losses.replacements - losses.rows;
        if self.holds(of_table, rows_left) {
            return Judgement::Hold(of_table);
        }

        let of_unchanged = Removal {
            rows: losses.rows_of_unchanged,
            of: losses.rows_read_of_unchanged,
        };
        if self.is_mass(of_unchanged) {
            return Judgement::Hold(of_unchanged);
        }

        if of_unchanged.rows == 0 || context.was_every_parent_requested {
            return Judgement::Pass;
        }
        let is_still_too_small = context.have_losses_waited && of_unchanged.of <= self.rows;
        if self.exceeds_share(of_unchanged) || is_still_too_small {
            Judgement::Wait
        } else {
            Judgement::Pass
        }
    }

    /// Returns whether the removal would empty the table or is a mass removal.
    fn holds(self, removal: Removal, rows_left: i64) -> bool {
        removal.rows > 0 && (rows_left <= 0 || self.is_mass(removal))
    }

    fn is_mass(self, removal: Removal) -> bool {
        removal.rows > self.rows && self.exceeds_share(removal)
    }

    fn exceeds_share(self, Removal { rows, of }: Removal) -> bool {
        rows >= of || rows as f64 > self.share * of as f64
    }

    /// Returns whether the parent's counts have fallen as far as the listing has.
    ///
    /// A group that the parent no longer lists confirms its own removal, unless so many groups have
    /// vanished that the parent is in doubt too.
    pub(super) fn is_confirmed(
        self,
        counts: &Counts,
        groups: &BTreeMap<String, GroupCount>,
    ) -> bool {
        let vanished = groups
            .keys()
            .filter(|name| !counts.contains_key(*name))
            .count();
        let removal_of_groups = Removal {
            rows: vanished as i64,
            of: groups.len() as i64,
        };
        let is_parent_sound = vanished < groups.len() && !self.is_mass(removal_of_groups);

        let unconfirmed: i64 = groups
            .iter()
            .map(|(name, group)| match counts.get(name) {
                Some(Some(count)) => count.saturating_sub(group.rows).clamp(0, group.removed),
                None if is_parent_sound => 0,
                _ => group.removed,
            })
            .sum();
        let removed: i64 = groups.values().map(|group| group.removed).sum();
        unconfirmed as f64 <= UNCONFIRMED_SHARE * removed as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mass_means_over_half_and_over_a_hundred() {
        let guard = RemovalGuard {
            share: 0.5,
            rows: 100,
        };
        let held = [(3, 3), (101, 200), (100, 101), (500, 1000), (501, 1000)]
            .map(|(rows, of)| guard.is_mass(Removal { rows, of }));
        assert_eq!(held, [false, true, false, false, true]);
    }
}
