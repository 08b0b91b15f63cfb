//! Compares staged pages with the table. Nothing here changes a mirrored row.
//!
//! If a key is staged more than once, its latest copy wins. A [`Proof`] *covers* some rows, which
//! means that upstream was read completely for them. A covered row is deleted unless the proof's
//! staging pass, or a later one, has it. Without a proof, a diff deletes nothing.
//!
//! `sql` builds the general comparison, and `compare` chooses how to count. Three shortcuts avoid
//! joining every page to the table:
//!
//! - `first_load` counts rows as they arrive, when the table is empty.
//! - `digest` recognises a full read that changes nothing.
//! - `incremental` compares only what the latest step of a repair has read.

mod compare;
mod counts;
mod digest;
mod first_load;
mod groups;
mod incremental;
mod search;
mod sql;

pub(super) use compare::count_by_op;
pub(super) use counts::DiffCounts;
pub(super) use sql::StatementBuilder;

use super::staging::{ConcurrentDelta, Destination, Staging};
use super::transaction::Transaction;
use super::{Store, StoreError};
use crate::plan::{GroupCount, Proof, RemovalReason, Scope};
use crate::table::{Rows, Table};
use counts::{CachedCounts, CountsBasis};
use digest::ContentDigests;
use first_load::ArrivalCounts;
use futures_util::future::OptionFuture;
use incremental::Touched;
use sqlx::AssertSqlSafe;
use std::collections::BTreeMap;
use tokio::sync::mpsc;

/// The difference between one run's staged pages and the table.
pub struct Diff<'a> {
    pub staging: Staging<'a>,
    /// The last staging pass that listed every row. Earlier passes are ignored.
    complete_pass: Option<i32>,
    /// The scopes that proofs cover, in the order in which the proofs were accepted.
    covered: Vec<CoveredScope>,
    /// Whether the commit deletes the rows that `complete_pass` lacks. Only a proof sets this.
    deletes_absent_rows: bool,
    /// Whether the commit deletes the rows that have a tombstone. Only a proof sets this.
    deletes_for_tombstones: bool,
    /// The checkpoint's row count.
    rows_before: i64,
    /// The source has no row in the table, so there is nothing to join.
    pub(super) is_first_load: bool,
    /// The result of the last comparison. It is dropped if it cannot be brought up to date.
    cached_counts: Option<CachedCounts>,
    /// The endpoint's rows of `mirror.tallies`, once they have been read.
    stored_group_counts: Option<BTreeMap<String, GroupCount>>,

    // The remaining fields are filled as pages arrive, and let a comparison take a shortcut.
    /// In a first load, the rows that the current staging pass has had.
    arrivals: Option<ArrivalCounts>,
    /// In a first load, the rows that `complete_pass` had.
    complete_arrivals: Option<ArrivalCounts>,
    digests: Option<ContentDigests>,
    touched: Touched,
}

/// Rows that a proof covers.
struct CoveredScope {
    /// The staging pass that the proof applies to.
    pass: i32,
    scope: Scope,
}

impl<'a> Diff<'a> {
    /// Starts with empty staging. `rows_before` is the checkpoint's row count.
    pub fn new(store: &'a Store, destination: Destination<'a>, rows_before: i64) -> Self {
        Self::with_staging(Staging::new(store, destination), rows_before)
    }

    fn with_staging(staging: Staging<'a>, rows_before: i64) -> Self {
        Self {
            staging,
            complete_pass: None,
            covered: Vec::new(),
            deletes_absent_rows: false,
            deletes_for_tombstones: false,
            rows_before,
            is_first_load: false,
            cached_counts: None,
            stored_group_counts: None,
            arrivals: None,
            complete_arrivals: None,
            digests: None,
            touched: Touched::default(),
        }
    }

    /// Checks whether the source has any row in the table. Call it for an endpoint that has no
    /// checkpoint.
    pub async fn detect_first_load(&mut self) -> Result<(), StoreError> {
        let table = self.table();
        let sql = format!(
            "SELECT NOT EXISTS (SELECT FROM {} WHERE {})",
            table.name,
            table.own_rows_condition()
        );
        let mut transaction = self.begin_reading().await?;
        let query = sqlx::query_scalar(AssertSqlSafe(sql)).bind(self.staging.source());
        self.is_first_load = query.fetch_one(transaction.connection()).await?;
        transaction.commit().await
    }

    /// Stages the pages as one staging pass, and returns when their channel is closed.
    pub async fn stage_pass(&mut self, mut pages: mpsc::Receiver<Rows>) -> Result<(), StoreError> {
        self.staging.begin_pass();
        let table_digest = if self.wants_digests() {
            self.digests = Some(ContentDigests::default());
            Some(self.table_digest())
        } else {
            None
        };
        self.arrivals = if self.is_first_load {
            Some(ArrivalCounts::after(self.staging.pages))
        } else {
            None
        };

        // The table is hashed while the pages arrive.
        let stage_pages = async {
            while let Some(page) = pages.recv().await {
                self.add_page(&page).await?;
            }
            Ok(())
        };
        let hash_table = async { OptionFuture::from(table_digest).await.transpose() };
        let ((), groups) = tokio::try_join!(stage_pages, hash_table)?;

        if let (Some(digests), Some(groups)) = (&mut self.digests, groups) {
            digests.set_table(groups);
        }
        Ok(())
    }

    async fn add_page(&mut self, page: &Rows) -> Result<(), StoreError> {
        let is_hashed = self.digests.is_some() && self.staging.pass == 1;
        let digest_sql = if is_hashed {
            self.page_digest()
        } else {
            "0::bigint".to_owned()
        };
        let Some(digest) = self.staging.store_page(page, &digest_sql).await? else {
            return Ok(());
        };

        if is_hashed && let Some(digests) = &mut self.digests {
            digests.add_page(digest);
        }
        self.record_touched(page);
        self.count_arrival(page);
        Ok(())
    }

    /// Drops the last staging pass. No proof may have been accepted for it.
    pub async fn discard_pass(&mut self) -> Result<(), StoreError> {
        self.staging.discard_pass().await?;
        self.arrivals = None;

        let pages = self.staging.pages;
        let counted_pages = self.cached_counts.as_ref().map(|cached| cached.basis.pages);
        if counted_pages > Some(pages) {
            // The counts include pages that have been dropped.
            self.cached_counts = None;
        } else if counted_pages == Some(pages) {
            // Every remaining page is counted, so only the dropped pages had touched anything.
            self.touched = Touched::default();
        }
        Ok(())
    }

    /// Drops every page and every accepted proof.
    pub async fn clear(&mut self) -> Result<(), StoreError> {
        self.staging.clear().await?;
        let cleared = Self::new(
            self.staging.store,
            self.staging.destination.clone(),
            self.rows_before,
        );
        *self = Self {
            is_first_load: self.is_first_load,
            ..cleared
        };
        Ok(())
    }

    /// Records that no delta can commit until this run has, and that the checkpoint counts `rows`.
    /// If a delta has changed a row since the full read began, this returns the version from which
    /// the next delta must start.
    pub async fn exclude_deltas(&mut self, rows: i64) -> Result<Option<String>, StoreError> {
        if self.rows_before != rows {
            self.rows_before = rows;
            self.cached_counts = None;
        }
        self.stored_group_counts = None;
        let ConcurrentDelta::RestartFrom(version) = self.staging.exclude_deltas().await? else {
            return Ok(None);
        };
        self.cached_counts = None;
        self.digests = None;
        Ok(version)
    }

    /// Lets the commit delete the rows that the proof shows to be gone. This is the only way to
    /// make a commit delete a row.
    pub fn accept(&mut self, proof: Proof) {
        match proof.into_reason() {
            RemovalReason::CompleteListing => {
                self.treat_last_pass_as_complete();
                self.deletes_absent_rows = true;
            }
            RemovalReason::CompleteScope(scope)
            | RemovalReason::LookedUpAndGone(scope)
            | RemovalReason::ParentGone(scope) => {
                if !scope.keys.is_empty() {
                    let pass = self.staging.pass;
                    self.covered.push(CoveredScope { pass, scope });
                }
            }
            RemovalReason::Tombstones => {
                if self.staging.has_tombstones && !self.deletes_for_tombstones {
                    self.cached_counts = None;
                }
                self.deletes_for_tombstones = true;
            }
        }
    }

    /// Makes comparisons join the last staging pass to the whole table, which is quicker than
    /// looking up each row. Earlier passes are then ignored. By itself this deletes nothing.
    pub fn treat_last_pass_as_complete(&mut self) {
        self.complete_pass = Some(self.staging.pass);
        self.complete_arrivals = self.arrivals.take();
        self.covered.clear();
        self.deletes_absent_rows = false;
        self.cached_counts = None;
    }

    /// Moves the pages and the proofs of these parents to a diff of their own. Neither diff may be
    /// given further pages.
    pub async fn split_off(&mut self, parents: &[String]) -> Result<Self, StoreError> {
        let basis = self.basis();
        let current_counts = self
            .cached_counts
            .take()
            .filter(|cached| cached.basis == basis);

        let mut other =
            Self::with_staging(self.staging.split_off(parents).await?, self.rows_before);
        other.deletes_for_tombstones = self.deletes_for_tombstones;

        for CoveredScope { pass, scope } in &mut self.covered {
            let keys: Vec<_> = scope
                .keys
                .extract_if(.., |key| key.first().is_some_and(|id| parents.contains(id)))
                .collect();
            other.covered.push(CoveredScope {
                pass: *pass,
                scope: Scope { by: scope.by, keys },
            });
        }
        for diff in [&mut *self, &mut other] {
            diff.covered
                .retain(|covered| !covered.scope.keys.is_empty());
            diff.covered.shrink_to_fit();
        }

        if let Some(CachedCounts { mut counts, .. }) = current_counts {
            other.cache_counts(counts.split_off(parents));
            self.cache_counts(counts);
        }
        Ok(other)
    }

    /// Sets the number of rows in the table. Call it if other batches of the run have committed
    /// since this diff was made.
    pub fn set_rows_before(&mut self, rows: i64) {
        self.rows_before = rows;
        if let Some(cached) = &mut self.cached_counts {
            cached.counts.rows_before = rows;
        }
    }

    pub(super) fn table(&self) -> &'a Table {
        self.staging.destination.table
    }

    /// Returns an expression for a row's group. Without grouping, all rows are in the group `''`.
    fn group_sql(&self) -> &str {
        self.staging.destination.grouped_by().unwrap_or("''::text")
    }

    /// Returns the basis that a comparison would have if it were made at this moment.
    fn basis(&self) -> CountsBasis {
        CountsBasis {
            pages: self.staging.pages,
            covered: self.covered.len(),
        }
    }

    /// Keeps counts that are up to date, for the next comparison to start from.
    fn cache_counts(&mut self, counts: DiffCounts) -> &DiffCounts {
        let basis = self.basis();
        &self
            .cached_counts
            .insert(CachedCounts { basis, counts })
            .counts
    }

    /// Begins a transaction that can read the table. A full read also reads the change log, to
    /// find what deltas have written.
    async fn begin_reading(&self) -> Result<Transaction<'a>, StoreError> {
        let mut tables = self.table().name.clone();
        if self.staging.full_read.is_some() {
            tables += ", mirror.changes";
        }
        let store = self.staging.store;
        store
            .begin_reading(self.staging.destination.token, &tables)
            .await
    }

    /// Returns whether nothing is staged or proved. There can then be no difference, so the table
    /// need not be read.
    fn is_blank(&self) -> bool {
        self.staging.pages == 0 && self.complete_pass.is_none() && self.covered.is_empty()
    }
}
