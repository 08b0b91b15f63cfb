//! Keeps the cost of each step of a repair in proportion to what that step read.
//!
//! Any query over staged pages unpacks all of them. So once a run repairs one group or holder after
//! another, its pages are also stored as rows that are indexed by group and by holder. The last
//! comparison is then brought up to date for only the groups or holders that have changed.

use super::Diff;
use super::counts::{CachedCounts, CountsBasis, DiffCounts};
use super::sql::StatementBuilder;
use crate::plan::{Changes, Key, Scope, ScopeBy};
use crate::store::StoreError;
use crate::table::{Rows, Table, decode_cells};
use std::collections::BTreeSet;

/// Indexing the rows costs about as much as one comparison, so it waits for this staging pass.
const MANY_PASSES: i32 = 4;
/// With this many staged rows, indexing does not wait for [`MANY_PASSES`].
const MANY_ROWS: i64 = 30_000;
/// With fewer staged rows than this, unpacking the pages is quicker than using an index.
const MIN_INDEXED_ROWS: i64 = 300;
/// The most holders that are remembered for each column between two comparisons.
const MAX_TOUCHED_HOLDERS: usize = 2000;
/// Comparing a holder, before and after, costs about as much as this many rows of a group.
const HOLDER_COST_IN_ROWS: usize = 40;
/// A first load handles about this many rows in one statement, so that its sort fits in memory.
const ROWS_PER_BATCH: i64 = 50_000;

/// The groups and holders that have had a row staged since the last comparison.
#[derive(Default)]
pub(super) struct Touched {
    groups: BTreeSet<String>,
    /// A set for each column that can name a holder. A row that names two counts for the first.
    holders: [BTreeSet<String>; 2],
    /// `holders` is incomplete, because there were too many or because a row had no holder.
    lacks_holders: bool,
}

impl Touched {
    /// Adds the groups or holders that a proof covers, since their rows may be deleted.
    fn add_scope(&mut self, scope: &Scope) {
        for key in &scope.keys {
            match scope.by {
                ScopeBy::Group | ScopeBy::Row => self.groups.extend(key.first().cloned()),
                ScopeBy::Holder => {
                    for (slot, holder) in key.iter().enumerate() {
                        if !holder.is_empty() {
                            self.holders[slot].insert(holder.clone());
                        }
                    }
                }
            }
        }
    }
}

impl Diff<'_> {
    /// Records the groups and holders on a page that has just been staged.
    pub(super) fn record_touched(&mut self, page: &Rows) {
        let destination = &self.staging.destination;
        let Some(group) = destination.grouped_by() else {
            return;
        };
        if self.cached_counts.is_none() || destination.holders.is_empty() {
            return;
        }

        let touched = &mut self.touched;
        let groups = BTreeSet::from_iter(column_texts(destination.table, page, group));
        let groups = groups.into_iter().flatten().map(str::to_owned);
        touched.groups.extend(groups);

        let columns: Vec<_> = destination
            .holders
            .iter()
            .map(|column| column_texts(destination.table, page, &column.name))
            .collect();
        for row in 0..columns[0].len() {
            let first_holder = columns
                .iter()
                .zip(&mut touched.holders)
                .find_map(|(column, holders)| Some((column[row]?, holders)));
            match first_holder {
                Some((holder, holders)) if holders.len() < MAX_TOUCHED_HOLDERS => {
                    holders.insert(holder.to_owned());
                }
                _ => {
                    touched.lacks_holders = true;
                    return;
                }
            }
        }
    }

    /// Indexes the rows of any new pages, if that is worth its cost. Returns whether every page is
    /// then indexed, so that a query can have a focus.
    pub(super) async fn index_rows_if_worthwhile(&mut self) -> Result<bool, StoreError> {
        let staging = &self.staging;
        let can_focus = self.complete_pass.is_none() && !staging.destination.holders.is_empty();
        let has_begun = staging.indexed_pages() > 0;
        let is_large =
            staging.rows >= MANY_ROWS && (self.cached_counts.is_some() || self.is_first_load);
        let has_many_passes = staging.pass >= MANY_PASSES && staging.rows >= MIN_INDEXED_ROWS;
        let is_worthwhile = has_begun || is_large || has_many_passes;
        if !(can_focus && is_worthwhile) {
            return Ok(false);
        }

        self.staging.index_rows().await?;
        Ok(true)
    }

    /// Returns whether the rows of every page are indexed, so that a query can have a focus.
    pub(super) fn is_indexed(&self) -> bool {
        self.staging.pages > 0
            && self.staging.indexed_pages() == self.staging.pages
            && self.complete_pass.is_none()
    }

    /// Brings an earlier comparison up to date.
    ///
    /// A group that was listed is compared again from the start. For holders, only the effect on
    /// their own rows is worked out, because their groups may be large.
    pub(super) async fn compare_incrementally(
        &mut self,
        earlier: CachedCounts,
    ) -> Result<DiffCounts, StoreError> {
        let CachedCounts { basis, mut counts } = earlier;
        let mut touched = std::mem::take(&mut self.touched);
        let newly_covered = &self.covered[basis.covered..];
        for covered in newly_covered {
            touched.add_scope(&covered.scope);
        }

        let has_covered = |by| newly_covered.iter().any(|covered| covered.scope.by == by);
        let has_covered_holders = has_covered(ScopeBy::Holder);
        let has_covered_groups = has_covered(ScopeBy::Group);
        let are_groups_cheaper = self.are_groups_cheaper(&touched, &counts);
        let are_holders_enough = !touched.lacks_holders && !has_covered_groups;
        let is_by_holder = are_holders_enough && (has_covered_holders || !are_groups_cheaper);

        // A covered holder may lose rows in groups that no new page has touched.
        if is_by_holder || has_covered_holders {
            let holders = holder_scope(touched.holders);
            self.recount_holders(&mut counts, &holders, basis).await?;
        }
        if !is_by_holder {
            for group in &touched.groups {
                counts.forget(group);
            }
            counts.add_all(self.count_within(&Scope::groups(touched.groups)).await?);
        }

        if !counts.has_every_group {
            for (group, rows) in self.count_listed_groups(basis.covered).await? {
                counts.groups.entry(group).or_default().rows_before = Some(rows);
            }
        }
        Ok(counts)
    }

    /// Subtracts the changes that the holders had at `earlier`, and adds their current changes.
    async fn recount_holders(
        &self,
        counts: &mut DiffCounts,
        holders: &Scope,
        earlier: CountsBasis,
    ) -> Result<(), StoreError> {
        let as_it_was = StatementBuilder::as_of(self, earlier).focus(Some(holders));
        let (before, after) = tokio::try_join!(
            self.count_differences(as_it_was),
            self.count_within(holders)
        )?;
        for (group, changes) in before {
            counts.add(group, -changes);
        }
        counts.add_all(after);
        Ok(())
    }

    /// Returns the changes in each group, among only the rows of `focus`.
    async fn count_within(&self, focus: &Scope) -> Result<Vec<(String, Changes)>, StoreError> {
        let builder = StatementBuilder::new(self).focus(Some(focus));
        self.count_differences(builder).await
    }

    /// Estimates whether the touched groups cost less to compare than the touched holders.
    fn are_groups_cheaper(&self, touched: &Touched, counts: &DiffCounts) -> bool {
        let mut group_rows = 0;
        for group in &touched.groups {
            let stored = self
                .stored_group_counts
                .as_ref()
                .and_then(|all| all.get(group));
            let compared = counts.groups.get(group);
            group_rows += stored.map_or(0, |stored| stored.rows);
            group_rows += compared.map_or(0, |compared| compared.changes.inserted);
        }
        let holders: usize = touched.holders.iter().map(BTreeSet::len).sum();
        usize::try_from(group_rows).is_ok_and(|rows| rows < HOLDER_COST_IN_ROWS * holders)
    }

    /// Counts the indexed rows of a first load, a few groups at a time.
    pub(super) async fn compare_first_load(&self) -> Result<DiffCounts, StoreError> {
        let mut transaction = self.staging.store.begin(self.staging.source()).await?;
        let sizes = sqlx::query_as(
            "SELECT group_key, count(*) FROM mirror.staged_rows WHERE staging = $1 GROUP BY 1",
        )
        .bind(self.staging.id)
        .fetch_all(transaction.connection())
        .await?;
        transaction.commit().await?;

        let mut counts = DiffCounts {
            has_every_group: true,
            ..DiffCounts::default()
        };
        for batch in in_batches(sizes) {
            counts.add_all(self.count_within(&batch).await?);
        }
        Ok(counts)
    }

    /// Returns the groups of a first load, in batches that can each be inserted by one statement.
    /// Returns `None` unless every page is indexed.
    pub(in crate::store) fn batches_to_insert(&self) -> Option<Vec<Scope>> {
        if !self.is_indexed() {
            return None;
        }
        let groups = &self.cached_counts.as_ref()?.counts.groups;
        let sizes = groups
            .iter()
            .map(|(name, group)| (name.clone(), group.changes.inserted));
        Some(in_batches(sizes.collect()))
    }
}

/// Returns the page's values in the named column.
fn column_texts<'p>(table: &Table, page: &'p Rows, name: &str) -> Vec<Option<&'p str>> {
    let Some(position) = table.column_names().position(|column| column == name) else {
        return Vec::new();
    };
    decode_cells(&page.columns()[position])
        .map(|cell| str::from_utf8(cell?).ok())
        .collect()
}

/// Divides groups, which are given with their numbers of rows, into batches of up to
/// [`ROWS_PER_BATCH`] rows. A larger group is not split.
fn in_batches(sizes: Vec<(String, i64)>) -> Vec<Scope> {
    let mut batches = Vec::new();
    let mut batch = BTreeSet::new();
    let mut rows = 0;
    for (group, size) in sizes {
        if rows > 0 && rows + size > ROWS_PER_BATCH {
            batches.push(Scope::groups(std::mem::take(&mut batch)));
            rows = 0;
        }
        batch.insert(group);
        rows += size;
    }
    batches.push(Scope::groups(batch));
    batches
}

/// Makes a scope from the values of the two columns that can name a holder.
fn holder_scope(holders: [BTreeSet<String>; 2]) -> Scope {
    let [first, second] = holders;
    let in_first = first
        .into_iter()
        .map(|holder| -> Key { vec![holder, String::new()] });
    let in_second = second
        .into_iter()
        .map(|holder| -> Key { vec![String::new(), holder] });
    Scope {
        by: ScopeBy::Holder,
        keys: in_first.chain(in_second).collect(),
    }
}
