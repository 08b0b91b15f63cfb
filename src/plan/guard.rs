//! The mass-removal hold. An upstream that answers "nothing here" in good form is more often broken
//! than empty, and dashboards would believe it.

use super::ask::{Comparison, CountsFrom, Run};
use super::options::{Method, Options, ParentRun, RemovalGuard};
use super::verdict::{Counts, GroupCount, Outcome, Verdict};
use std::collections::BTreeMap;

/// Counts are read a moment apart from the listing, and some are simply off.
const UNCONFIRMED_SHARE: f64 = 0.02;

pub async fn judge<R: Run>(
    run: &mut R,
    options: Options,
    verdict: Verdict,
) -> Result<Outcome, R::Error> {
    let Some(guard) = options.guard else {
        return Ok(Outcome::Commit(Box::new(verdict)));
    };
    let Comparison {
        rows_before,
        inserted,
        deleted,
        groups,
        ..
    } = run.compare().await?;
    // A retired user has been changed, not removed.
    let removed = if options.method == Method::Sets && deleted > 0 {
        run.count_departures().await?
    } else {
        deleted
    };
    let leaves_none = rows_before + inserted == deleted;
    if removed == 0 || !(leaves_none || guard.is_mass(removed, rows_before)) {
        return Ok(Outcome::Commit(Box::new(verdict)));
    }
    let counts = match options.method {
        Method::Whole if options.parent != ParentRun::Failed => {
            run.read_counts(CountsFrom::ParentTable).await?
        }
        _ => verdict.counts.clone(),
    };
    let mut groups = verdict.groups.clone().unwrap_or(groups);
    for name in counts.iter().flat_map(Counts::keys) {
        groups.entry(name.clone()).or_default();
    }
    if counts.is_some_and(|counts| guard.is_confirmed(&counts, &groups)) {
        return Ok(Outcome::Commit(Box::new(verdict)));
    }
    Ok(Outcome::Hold {
        removed,
        of: rows_before,
    })
}

impl RemovalGuard {
    pub fn is_mass(self, removed: i64, of: i64) -> bool {
        removed > self.rows && (removed >= of || removed as f64 > self.share * of as f64)
    }

    /// Whether the parent's counts have fallen as the listing has. A group that has left the parent
    /// confirms its own removal, unless so many have left that the parent is in doubt too.
    pub(super) fn is_confirmed(
        self,
        counts: &Counts,
        groups: &BTreeMap<String, GroupCount>,
    ) -> bool {
        let vanished = groups
            .keys()
            .filter(|name| !counts.contains_key(*name))
            .count();
        let is_parent_sound =
            vanished < groups.len() && !self.is_mass(vanished as i64, groups.len() as i64);
        let unconfirmed = groups.iter().map(|(name, group)| match counts.get(name) {
            Some(Some(count)) => count.saturating_sub(group.rows).clamp(0, group.removed),
            None if is_parent_sound => 0,
            _ => group.removed,
        });
        let removed: i64 = groups.values().map(|group| group.removed).sum();
        unconfirmed.sum::<i64>() as f64 <= UNCONFIRMED_SHARE * removed as f64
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
            .map(|(removed, of)| guard.is_mass(removed, of));
        assert_eq!(held, [false, true, false, false, true]);
    }
}
