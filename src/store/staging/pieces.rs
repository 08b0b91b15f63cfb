//! Keeps the cost of a repair's step to what that step read.
//!
//! Any query over pages unpacks them all. So once a run repairs piece by piece, its pages are also laid out as rows,
//! by group and by holder, and a comparison is brought up to date for just the groups or holders that have changed.

use super::compare::Compared;
use super::sql::{Builder, HOLDER_SLOTS, list};
use super::{Comparison, Scope, Staging};
use crate::store::StoreError;
use crate::table::{Rows, cells};
use sqlx::{AssertSqlSafe, PgExecutor};
use std::collections::BTreeSet;

/// Laying out costs about as much as one comparison. So it is done from this pass on, or else from this many rows.
const MANY_PASSES: i32 = 4;
const MANY_ROWS: i64 = 30_000;
/// Fewer are quicker to unpack than to look up.
const FEW_ROWS: i64 = 300;
const MOST_HOLDERS: usize = 2000;
/// Comparing a holder, before and after, costs about as much as this many rows of a group.
const ROWS_TO_A_HOLDER: usize = 40;
/// So that a statement's sort fits in memory.
const ROWS_AT_ONCE: i64 = 50_000;

/// How far the pages have been laid out.
#[derive(Default, Clone, Copy)]
pub(super) struct LaidOut {
    pages: i32,
    rows: i64,
}

/// What the pages since the last comparison have had.
#[derive(Default)]
pub(super) struct Touched {
    groups: BTreeSet<String>,
    /// For each column that names one. A row is its first holder's.
    holders: [BTreeSet<String>; 2],
    /// There were too many, or a row had none.
    lacks_holders: bool,
}

impl Staging<'_> {
    pub(super) fn note_touched(&mut self, page: &Rows) {
        let Some(group) = self
            .to
            .group
            .filter(|_| self.compared.is_some() && !self.to.holders.is_empty())
        else {
            return;
        };
        let texts = |name: &str| -> Vec<Option<&str>> {
            let column = self
                .to
                .table
                .column_names()
                .position(|own| own == name)
                .map_or(&[][..], |at| &page.columns()[at]);
            cells(column)
                .map(|cell| str::from_utf8(cell?).ok())
                .collect()
        };
        let touched = &mut self.touched;
        touched.groups.extend(
            BTreeSet::from_iter(texts(group))
                .into_iter()
                .flatten()
                .map(str::to_owned),
        );
        let columns: Vec<_> = self
            .to
            .holders
            .iter()
            .map(|column| texts(&column.name))
            .collect();
        for row in 0..columns[0].len() {
            match columns
                .iter()
                .zip(&mut touched.holders)
                .find_map(|(column, holders)| Some((column[row]?, holders)))
            {
                Some((holder, holders)) if holders.len() < MOST_HOLDERS => {
                    drop(holders.insert(holder.to_owned()))
                }
                _ => return touched.lacks_holders = true,
            }
        }
    }

    /// Lays out the pages that are not yet, if that pays. Returns whether a query can have a focus.
    pub(super) async fn lay_out(&mut self) -> Result<bool, StoreError> {
        let is_large = self.rows >= MANY_ROWS && (self.compared.is_some() || self.is_first_load);
        let pays = self.laid_out.pages > 0
            || is_large
            || (self.pass >= MANY_PASSES && self.rows >= FEW_ROWS);
        let has_pieces = self.complete_pass.is_none() && !self.to.holders.is_empty();
        let Some(group) = self.to.group.filter(|_| pays && has_pieces) else {
            return Ok(false);
        };
        if self.laid_out.pages == self.pages {
            return Ok(true);
        }
        let names: Vec<&str> = self.to.table.column_names().collect();
        let unpacked = list(names.iter().enumerate(), ", ", |(at, name)| {
            format!("unnest(cells[{at} * n + 1 : {} * n]) AS {name}", at + 1)
        });
        let sql = format!(
            "INSERT INTO mirror.staged_rows (source, staging, pass, position, cells, group_key, {})
             SELECT $1, $2, pass, _position, ARRAY[{}], {group}, {}
             FROM (SELECT pass, (page::bigint << 32) + generate_series(1, n) AS _position, {unpacked}
                   FROM (SELECT pass, page, row_count AS n, cells[:] AS cells FROM mirror.staged_pages
                         WHERE source = $1 AND staging = $2 AND page > $3 OFFSET 0) p) r",
            HOLDER_SLOTS[..self.to.holders.len()].join(", "),
            names.join(", "),
            list(&self.to.holders, ", ", |column| column.name.clone()),
        );
        let mut transaction = self.store.begin(self.source()).await?;
        if self.laid_out.pages == 0 {
            // A run that this one resumes may have left some.
            self.delete_rows(transaction.connection(), 0).await?;
        }
        let query = sqlx::query(AssertSqlSafe(sql))
            .bind(self.source())
            .bind(self.id)
            .bind(self.laid_out.pages);
        let added = query
            .execute(transaction.connection())
            .await?
            .rows_affected()
            .cast_signed();
        transaction.commit().await?;
        self.laid_out = LaidOut {
            pages: self.pages,
            rows: self.laid_out.rows + added,
        };
        Ok(true)
    }

    pub(super) fn is_laid_out(&self) -> bool {
        self.pages > 0 && self.laid_out.pages == self.pages && self.complete_pass.is_none()
    }

    /// Drops the rows of all but the first `pages`.
    pub(super) async fn unlay(
        &mut self,
        executor: impl PgExecutor<'_>,
        pages: i32,
    ) -> Result<(), StoreError> {
        if self.laid_out.pages > pages {
            let rows = self.laid_out.rows - self.delete_rows(executor, pages).await?;
            self.laid_out = LaidOut { pages, rows };
        }
        Ok(())
    }

    /// For the commit, which must not rest on rows that a crash has taken.
    pub(super) async fn delete_all_rows(
        &self,
        executor: impl PgExecutor<'_>,
    ) -> Result<(), StoreError> {
        let is_whole =
            self.laid_out.pages == 0 || self.delete_rows(executor, 0).await? == self.laid_out.rows;
        if is_whole {
            Ok(())
        } else {
            Err(StoreError::StagingLost {
                found: 0,
                staged: self.pages,
            })
        }
    }

    async fn delete_rows(
        &self,
        executor: impl PgExecutor<'_>,
        after_page: i32,
    ) -> Result<i64, StoreError> {
        let query = sqlx::query(
            "DELETE FROM mirror.staged_rows WHERE staging = $1 AND position >> 32 > $2",
        );
        Ok(query
            .bind(self.id)
            .bind(after_page)
            .execute(executor)
            .await?
            .rows_affected()
            .cast_signed())
    }

    /// Brings an `earlier` comparison up to date. Listings of groups are compared afresh. For holders it takes
    /// what has changed for them, as their groups may be large.
    pub(super) async fn compare_pieces(
        &mut self,
        earlier: Compared,
    ) -> Result<Comparison, StoreError> {
        let Compared {
            mut comparison,
            pages,
            covered,
        } = earlier;
        let Touched {
            mut groups,
            mut holders,
            lacks_holders,
        } = std::mem::take(&mut self.touched);
        let mut has_covered_holders = false;
        for (_, Scope { columns, values }) in &self.covered[covered..] {
            let slot = self
                .to
                .holders
                .iter()
                .position(|holder| columns.iter().map(|it| &it.name).eq([&holder.name]));
            has_covered_holders |= slot.is_some();
            slot.map_or(&mut groups, |slot| &mut holders[slot])
                .extend(values.iter().flat_map(|it| it.first()).cloned());
        }
        let has_covered_groups = self.covered[covered..]
            .iter()
            .any(|(_, scope)| self.is_of_groups(scope));
        let holders_cost = ROWS_TO_A_HOLDER * holders.iter().map(BTreeSet::len).sum::<usize>();
        let has_small_groups = usize::try_from(self.rows_in(&groups, &comparison))
            .is_ok_and(|rows| rows < holders_cost);
        let is_by_holder =
            !lacks_holders && !has_covered_groups && (has_covered_holders || !has_small_groups);
        if is_by_holder || has_covered_holders {
            let scope = |(column, values)| Scope::of(Clone::clone(column), values);
            let focus: Vec<Scope> = self.to.holders.iter().zip(holders).map(scope).collect();
            let before = self.count_differences(Builder::as_of(self, pages, covered).focus(&focus));
            let (before, after) = tokio::try_join!(
                before,
                self.count_differences(Builder::new(self).focus(&focus))
            )?;
            before
                .into_iter()
                .for_each(|(group, changes)| comparison.add(group, -changes));
            after
                .into_iter()
                .for_each(|(group, changes)| comparison.add(group, changes));
        }
        if !is_by_holder {
            groups.iter().for_each(|group| comparison.forget(group));
            let focus = self.group_scope(groups);
            let differences = self
                .count_differences(Builder::new(self).focus(&focus))
                .await?;
            differences
                .into_iter()
                .for_each(|(group, changes)| comparison.add(group, changes));
        }
        if !comparison.has_every_group {
            for (group, rows) in self.count_listed_groups(covered).await? {
                comparison.groups.entry(group).or_default().rows_before = Some(rows);
            }
        }
        Ok(comparison)
    }

    /// Roughly, mirrored or staged.
    fn rows_in(&self, groups: &BTreeSet<String>, comparison: &Comparison) -> i64 {
        let stored = |group| {
            self.stored_tallies
                .as_ref()
                .and_then(|tallies| tallies.get(group))
                .map_or(0, |it| it.rows)
        };
        let added = |group| {
            comparison
                .groups
                .get(group)
                .map_or(0, |it| it.changes.inserted)
        };
        groups
            .iter()
            .map(|group| stored(group) + added(group))
            .sum()
    }

    /// A first load's, a few groups at a time.
    pub(super) async fn compare_first_rows(&self) -> Result<Comparison, StoreError> {
        let mut transaction = self.store.begin(self.source()).await?;
        let sizes = sqlx::query_as(
            "SELECT group_key, count(*) FROM mirror.staged_rows WHERE staging = $1 GROUP BY 1",
        );
        let sizes = sizes
            .bind(self.id)
            .fetch_all(transaction.connection())
            .await?;
        transaction.commit().await?;
        let mut comparison = Comparison {
            has_every_group: true,
            ..Comparison::default()
        };
        for focus in self.in_batches(sizes) {
            let differences = self
                .count_differences(Builder::new(self).focus(&focus))
                .await?;
            differences
                .into_iter()
                .for_each(|(group, changes)| comparison.add(group, changes));
        }
        Ok(comparison)
    }

    /// The groups that a first load has rows of, in batches. `None` unless all pages are laid out.
    pub(super) fn batches_to_insert(&self) -> Option<Vec<Vec<Scope>>> {
        let groups = &self
            .compared
            .as_ref()
            .filter(|_| self.is_laid_out())?
            .comparison
            .groups;
        Some(
            self.in_batches(
                groups
                    .iter()
                    .map(|(group, it)| (group.clone(), it.changes.inserted))
                    .collect(),
            ),
        )
    }

    fn in_batches(&self, sizes: Vec<(String, i64)>) -> Vec<Vec<Scope>> {
        let (mut batches, mut batch, mut rows) = (Vec::new(), BTreeSet::new(), 0);
        for (group, size) in sizes {
            if rows > 0 && rows + size > ROWS_AT_ONCE {
                batches.push(self.group_scope(std::mem::take(&mut batch)));
                rows = 0;
            }
            batch.insert(group);
            rows += size;
        }
        batches.push(self.group_scope(batch));
        batches
    }

    fn group_scope(&self, groups: BTreeSet<String>) -> Vec<Scope> {
        let column = self.to.table.columns_named(self.to.group.as_slice()).pop();
        Vec::from_iter(column.map(|column| Scope::of(column, groups)))
    }
}
