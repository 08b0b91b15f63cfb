//! The mass-removal hold. An upstream that answers "nothing here" in good form is more often broken
//! than empty, and dashboards would believe it.

use super::RunError;
use super::run::Run;
use crate::config::RemovalGuard;
use crate::source::{Counts, Tracking};
use crate::store::GroupCount;
use std::collections::BTreeMap;

/// Counts are read a moment apart from the listing, and some are simply off.
const UNCONFIRMED_SHARE: f64 = 0.02;

impl Run<'_> {
    pub(super) async fn guard_against_mass_removal(&mut self) -> Result<(), RunError> {
        let Some(guard) = self.client.config().removal_guard else { return Ok(()) };
        let group = match &self.endpoint.tracking {
            // Its rows follow the parent's, which have their own guard.
            Tracking::Lookup { .. } => return Ok(()),
            Tracking::Sets { group } => self.endpoint.table.columns_named(&[group]).pop(),
            _ => None,
        };
        let comparison = self.staging.compare().await?;
        let (mut removed, of) = (comparison.changes.deleted, comparison.rows_before);
        // A retired user has been changed, not removed.
        if let Some(group) = group.filter(|_| removed > 0) {
            removed = self.staging.departures(&group).await?;
        }
        if removed == 0 {
            return Ok(());
        }
        let is_confirmed = || {
            self.counts
                .as_ref()
                .zip(self.tallies.as_ref())
                .is_some_and(|(counts, tallies)| confirms(guard, counts, tallies))
        };
        if is_mass(guard, removed, of) && !is_confirmed() {
            return Err(RunError::Held { removed, of, target: format!("{}/{}", self.source, self.endpoint.name) });
        }
        Ok(())
    }
}

fn is_mass(guard: RemovalGuard, removed: i64, of: i64) -> bool {
    removed >= of || (removed > guard.rows && removed as f64 > guard.share * of as f64)
}

/// Whether the parent's counts have fallen as the listing has. A group that has left the parent
/// confirms its own removal, unless so many have left that the parent is in doubt too.
fn confirms(guard: RemovalGuard, counts: &Counts, tallies: &BTreeMap<String, GroupCount>) -> bool {
    let vanished = tallies.keys().filter(|group| !counts.contains_key(*group)).count();
    let is_parent_sound = !is_mass(guard, vanished as i64, tallies.len() as i64);
    let unconfirmed = tallies.iter().map(|(group, tally)| match counts.get(group) {
        Some(Some(count)) => count.saturating_sub(tally.rows).clamp(0, tally.removed),
        None if is_parent_sound => 0,
        _ => tally.removed,
    });
    let removed: i64 = tallies.values().map(|tally| tally.removed).sum();
    unconfirmed.sum::<i64>() as f64 <= UNCONFIRMED_SHARE * removed as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mass_means_every_row_or_over_half_and_over_a_hundred() {
        let guard = RemovalGuard { share: 0.5, rows: 100 };
        let held =
            [(3, 3), (101, 200), (100, 101), (500, 1000), (501, 1000)].map(|(removed, of)| is_mass(guard, removed, of));
        assert_eq!(held, [true, true, false, false, true]);
    }
}
