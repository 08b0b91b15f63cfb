//! Finding the removals that a delta hides, by comparing each group's rows with upstream's count.
//!
//! Apple does not say whether a revoked assignment is left out of a delta or comes back looking
//! live. Either way, after a stable delta the mirror has every live row and perhaps some dead ones,
//! so a group whose count matches is exact, and only the others are listed again.
//!
//! That argument fails once a row may have been missed: the usual damage is one stale row and one
//! missed row in the same asset. Such groups stay doubtful until a stable listing, whatever their count.

use super::RunError;
use super::run::{ParentRun, Run};
use crate::fault::Remedy;
use crate::http::Client;
use crate::paging::Stability;
use crate::source::{Counts, Parent, Upstream};
use crate::store::{Changes, GroupCount, Scope, Store, Trust};
use std::collections::BTreeMap;

/// What the traversal before the comparison has established.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Basis {
    /// A stable full listing: there is nothing to repair, only counts to learn.
    Truth,
    StableDelta {
        has_moved_on: bool,
    },
    /// Any row may have been missed.
    Unstable,
}

impl Basis {
    pub fn after_full(is_complete: bool) -> Self {
        if is_complete { Self::Truth } else { Self::Unstable }
    }

    pub fn after_delta(stability: Stability, has_moved_on: bool) -> Self {
        if stability == Stability::Stable { Self::StableDelta { has_moved_on } } else { Self::Unstable }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Relisted {
    Stable,
    /// The listing moved, but each row that it lacked was asked after.
    AbsencesConfirmed,
    Unresolved,
}

impl Run<'_> {
    pub(super) async fn reconcile(
        &mut self,
        parent: &Parent,
        count_column: &str,
        basis: Basis,
    ) -> Result<(), RunError> {
        // Side by side, as comparing a large listing takes about as long as a request.
        let counts =
            read_counts(self.store, self.source, self.upstream, &self.client, self.parent, parent, count_column, basis);
        (self.counts, _) = tokio::try_join!(counts, async { Ok(self.staging.compare().await?) })?;
        let mut tallies = self.tallies_with_counted_groups().await?;
        let is_unchanged = basis != Basis::Truth && self.staging.compare().await?.changes == Changes::default();
        let suspects = suspects(&tallies, self.counts.as_ref(), basis, is_unchanged);
        let relisted = self.relist(parent, suspects).await?;
        if !relisted.is_empty() {
            tallies = self.tallies_with_counted_groups().await?;
        }

        let mut settled = basis == Basis::Truth || self.counts.is_some();
        let mut to_explain = Vec::new();
        for (group, tally) in &mut tallies {
            let Some(result) = (basis == Basis::Truth).then_some(Relisted::Stable).or(relisted.get(group).copied())
            else {
                continue;
            };
            let was_doubtful = basis == Basis::Unstable || tally.trust == Trust::Doubtful;
            let expected = if let Trust::Difference(known) = tally.trust { known } else { 0 };
            let as_expected = self.counts.as_ref().is_none_or(|counts| difference(counts, group, tally) == expected);
            tally.trust = match result {
                Relisted::AbsencesConfirmed | Relisted::Unresolved if was_doubtful => Trust::Doubtful,
                Relisted::Stable | Relisted::AbsencesConfirmed if as_expected => Trust::Difference(expected),
                _ => Trust::Unexplained,
            };
            settled &= tally.trust != Trust::Doubtful && result != Relisted::Unresolved;
            if (result, tally.trust) == (Relisted::Stable, Trust::Unexplained) {
                to_explain.push(group.clone());
            }
        }
        if !to_explain.is_empty() && basis != Basis::Unstable {
            self.explain(&to_explain, &mut tallies).await?;
        }
        self.checkpoint.settled = settled;
        self.tallies = Some(tallies);
        Ok(())
    }

    async fn tallies_with_counted_groups(&mut self) -> Result<BTreeMap<String, GroupCount>, RunError> {
        let mut tallies = self.staging.tallies().await?;
        for group in self.counts.iter().flat_map(Counts::keys) {
            tallies.entry(group.clone()).or_default();
        }
        Ok(tallies)
    }

    /// A busy location is never quiet for a whole listing, but often is for one group's.
    async fn relist(
        &mut self,
        parent: &Parent,
        mut groups: Vec<String>,
    ) -> Result<BTreeMap<String, Relisted>, RunError> {
        let columns = self.endpoint.table.columns_named(&[&parent.column]);
        let mut results = BTreeMap::new();
        for _ in 0..2 {
            let stable = self.list_each(Scope::groups(columns.clone(), groups.clone())).await?;
            results.extend(stable.into_iter().flatten().map(|group| (group, Relisted::Stable)));
            groups.retain(|group| !results.contains_key(group));
        }
        if !groups.is_empty() {
            let is_confirmed = self.confirm_absences(Some(&Scope::groups(columns, groups.clone()))).await?;
            let result = if is_confirmed { Relisted::AbsencesConfirmed } else { Relisted::Unresolved };
            results.extend(groups.into_iter().map(|group| (group, result)));
        }
        Ok(results)
    }

    /// Remembers how far off these groups' counts are, so that they are not listed on every run.
    ///
    /// A count and a listing from different moments differ too, and remembering that would hide a
    /// later revocation. So the counts are read again, and count only if the endpoint is then still
    /// at the version this run began with.
    async fn explain(&mut self, groups: &[String], tallies: &mut BTreeMap<String, GroupCount>) -> Result<(), RunError> {
        let Some(version) = &self.checkpoint.version else { return Ok(()) };
        let upstream = &self.upstream;
        let counts = upstream.counts(&self.client).await?;
        let was_quiet = match upstream.is_at(&self.client, self.endpoint, version).await {
            Err(fault) if fault.remedy() == Remedy::FallBack => false,
            other => other?,
        };
        for group in groups.iter().filter(|_| was_quiet) {
            if let Some(tally) = tallies.get_mut(group) {
                tally.trust = Trust::Difference(difference(&counts, group, tally));
            }
        }
        self.counts = Some(counts);
        Ok(())
    }
}

/// `None` if the parent cannot be read, which its own run has reported.
#[allow(clippy::too_many_arguments)]
async fn read_counts(
    store: &Store,
    source: &str,
    upstream: &dyn Upstream,
    client: &Client,
    run: ParentRun,
    parent: &Parent,
    count_column: &str,
    basis: Basis,
) -> Result<Option<Counts>, RunError> {
    match run {
        ParentRun::Failed => Ok(None),
        ParentRun::Settled => {
            Ok(Some(store.mirrored_counts(source, &parent.endpoint.table, &parent.column, count_column).await?))
        }
        ParentRun::Absent => match upstream.counts(client).await {
            Err(fault) if basis == Basis::Truth && fault.remedy() != Remedy::StopSource => Ok(None),
            other => Ok(Some(other?)),
        },
    }
}

/// A group that upstream does not count is taken to have nothing, until a listing says otherwise.
fn difference(counts: &Counts, group: &str, tally: &GroupCount) -> i64 {
    counts.get(group).copied().flatten().unwrap_or(0).saturating_sub(tally.rows)
}

/// The groups to list again.
fn suspects(
    tallies: &BTreeMap<String, GroupCount>,
    counts: Option<&Counts>,
    basis: Basis,
    is_unchanged: bool,
) -> Vec<String> {
    let those = |is_suspect: &dyn Fn(&str, &GroupCount) -> bool| -> Vec<String> {
        tallies.iter().filter(|(group, tally)| is_suspect(group, tally)).map(|(group, _)| group.clone()).collect()
    };
    let has_moved_on = match basis {
        Basis::Truth => return Vec::new(),
        Basis::Unstable => return those(&|_, _| true),
        Basis::StableDelta { has_moved_on } => has_moved_on,
    };
    let by_count = those(&|group, tally| match (tally.trust, counts) {
        (Trust::Doubtful | Trust::Unexplained, _) => true,
        (Trust::Difference(_), None) => false,
        (Trust::Difference(known), Some(counts)) => {
            let is_uncounted = counts.get(group).copied().flatten().is_none() && tally.rows > 0;
            difference(counts, group, tally) != known || (is_uncounted && has_moved_on)
        }
    });
    // Something changed and nothing shows it: the counts known to be off are the ones to distrust.
    if by_count.is_empty() && has_moved_on && is_unchanged {
        return those(&|_, tally| tally.trust != Trust::Difference(0));
    }
    by_count
}
