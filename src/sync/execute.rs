//! Implements the planner's [`Run`] trait with real HTTP and SQL. This file makes no decisions.

use super::lease::EndpointLocks;
use super::listing::Lister;
use super::{Lease, RunError};
use crate::fault::Remedy;
use crate::plan::{
    Comparison, Counts, CountsFrom, ExampleKeys, Existence, Key, LockedCheckpoint, LookupIds, Mode,
    Proof, Query, RemovalReason, Run, Scope, ScopeBy, SyncMethod, Total, Traversal, TraversalLimit,
    Unseen, UnseenSearch,
};
use crate::store::Diff;
use tokio::sync::MutexGuard;
use xxhash_rust::xxh3::xxh3_64;

/// Does what the planner asks during one run of a top-level endpoint.
pub(super) struct ListingExecutor<'a> {
    pub lease: &'a Lease,
    pub lister: Lister<'a>,
    pub diff: Diff<'a>,
    /// The run's actual mode. A delta that reads everything becomes a full run.
    pub mode: Mode,
    /// A digest of the credentials and settings, which must match for a full read to be resumed.
    pub fingerprint: u64,
    pub may_resume: bool,
    pub locks: &'a EndpointLocks,
    /// The guards last until the executor is dropped, which is after the commit.
    pub commit_lock: Option<MutexGuard<'a, ()>>,
    pub full_read_lock: Option<MutexGuard<'a, ()>>,
}

impl<'a> ListingExecutor<'a> {
    /// Returns an executor whose `mode` is a full read that does not resume. That suits `verify`.
    /// A sync then sets `mode` and `may_resume` from its job.
    pub fn new(lease: &'a Lease, lister: Lister<'a>) -> Result<Self, RunError> {
        let endpoint = lister.endpoint;
        Ok(Self {
            lease,
            lister,
            diff: lease.diff(endpoint, lister.stored.row_count),
            mode: Mode::Full,
            fingerprint: lease.listing_fingerprint(endpoint)?,
            may_resume: false,
            locks: lease.endpoint_locks(&endpoint.name),
            commit_lock: None,
            full_read_lock: None,
        })
    }
}

impl Run for ListingExecutor<'_> {
    type Error = RunError;

    async fn lock(&mut self) -> Result<LockedCheckpoint, RunError> {
        self.commit_lock = Some(self.locks.commit.lock().await);
        let current = self.lease.checkpoint(self.lister.endpoint).await?;
        let checkpoint = current.unwrap_or_default();
        let has_advanced = checkpoint.version() != self.lister.stored.version();
        Ok(LockedCheckpoint {
            has_advanced,
            overtaken_from: self.diff.exclude_deltas(checkpoint.row_count).await?,
            checkpoint,
        })
    }

    async fn become_only_full_read(&mut self) -> Result<bool, RunError> {
        self.commit_lock = None;
        self.full_read_lock = None;
        self.diff.clear().await?;

        self.full_read_lock = self.locks.full_read.try_lock().ok();
        let has_to_wait = self.full_read_lock.is_none();
        if has_to_wait {
            self.full_read_lock = Some(self.locks.full_read.lock().await);
        }
        Ok(has_to_wait)
    }

    async fn begin_full_read(&mut self) -> Result<Traversal, RunError> {
        self.mode = Mode::Full;
        self.lister
            .begin_full_read(&mut self.diff, self.fingerprint, self.may_resume)
            .await
    }

    async fn traverse(
        &mut self,
        query: Query,
        limit: TraversalLimit,
    ) -> Result<Traversal, RunError> {
        self.lister.traverse(&mut self.diff, &query, limit).await
    }

    async fn traverse_each(
        &mut self,
        scope: &Scope,
        limit: TraversalLimit,
    ) -> Result<Vec<Traversal>, RunError> {
        self.lister
            .traverse_each(&mut self.diff, scope, limit)
            .await
    }

    async fn read_counts(&mut self, from: CountsFrom) -> Result<Option<Counts>, RunError> {
        let lease = self.lease;
        let lister = self.lister;
        let Some((parent, count_column)) = lister.endpoint.counted_by() else {
            return Ok(None);
        };

        let read = async {
            if from == CountsFrom::ParentTable {
                let table = &parent.endpoint.table;
                let counts = lease
                    .store
                    .mirrored_counts(&lease.token, table, &parent.column, count_column)
                    .await?;
                return Ok(Some(counts));
            }

            let is_optional = from == CountsFrom::UpstreamIfItAnswers;
            match lister.upstream.counts(lister.client).await {
                Ok(counts) => Ok(Some(counts)),
                Err(fault) if is_optional && fault.remedy() != Remedy::StopSource => Ok(None),
                Err(fault) => Err(RunError::from(fault)),
            }
        };

        // The planner nearly always asks for a comparison next. For a large listing that takes as
        // long as a request, so it is done at the same time, and the diff remembers the result.
        let compare = async { Ok(self.diff.compare().await?) };
        let (counts, _) = tokio::try_join!(read, compare)?;
        Ok(counts)
    }

    async fn read_total(&mut self) -> Result<Option<Total>, RunError> {
        let Lister {
            upstream,
            client,
            endpoint,
            ..
        } = self.lister;
        match upstream.total(client, endpoint).await {
            Err(fault) if fault.remedy() == Remedy::Restart => Ok(None),
            other => Ok(Some(other?)),
        }
    }

    async fn look_up(&mut self, keys: &[Key]) -> Result<Vec<Existence>, RunError> {
        Ok(self.lister.look_up(keys).await?)
    }

    fn accept(&mut self, proof: Proof) {
        if matches!(proof.reason(), RemovalReason::CompleteListing) {
            self.mode = Mode::Full;
        }
        self.diff.accept(proof);
    }

    fn note_every_row_seen(&mut self) {
        self.diff.treat_last_pass_as_complete();
    }

    async fn discard(&mut self) -> Result<(), RunError> {
        Ok(self.diff.discard_pass().await?)
    }

    async fn compare(&mut self) -> Result<Comparison, RunError> {
        Ok(self.diff.compare().await?)
    }

    async fn find_examples(&mut self, limit: usize) -> Result<ExampleKeys, RunError> {
        Ok(self.diff.find_examples(limit).await?)
    }

    async fn find_unseen(&mut self, search: UnseenSearch) -> Result<Vec<Unseen>, RunError> {
        Ok(self.diff.find_unseen(search).await?)
    }

    async fn find_groups(&mut self, limit: usize) -> Result<Vec<String>, RunError> {
        Ok(self.diff.staged_groups(limit).await?)
    }

    async fn find_ids(&mut self) -> Result<LookupIds, RunError> {
        let store = &self.lease.store;
        let token = &self.lease.token;
        let endpoint = self.lister.endpoint;
        let Some(parent) = endpoint.parent() else {
            return Ok(LookupIds::default());
        };

        // The state of the parent table is read first, so that the ids are at least as new as it.
        let parent_table = self.lease.parent_table(&parent.endpoint).await?;
        let in_parent = store
            .mirrored_ids(token, &parent.endpoint.table, &parent.column)
            .await?;
        let mirrored = store
            .mirrored_ids(token, &endpoint.table, &parent.column)
            .await?;

        let digest = |text: String| format!("{:016x}", xxh3_64(text.as_bytes()));
        let column_names: Vec<&str> = endpoint.table.column_names().collect();
        Ok(LookupIds {
            parent_table,
            parent_digest: digest(in_parent.join(",")),
            columns_digest: digest(column_names.join(",")),
            mirrored,
            in_parent,
        })
    }

    async fn count_rows_of_removed_groups(&mut self) -> Result<i64, RunError> {
        Ok(self.diff.count_rows_of_removed_groups().await?)
    }

    async fn count_changes_missing_from_delta(&mut self) -> Result<i64, RunError> {
        let endpoint = self.lister.endpoint;
        let match_columns = if endpoint.method() == SyncMethod::Sets {
            endpoint.columns(ScopeBy::Group)
        } else {
            endpoint.table.keys().cloned().collect()
        };
        Ok(self
            .diff
            .count_changes_missing_from_last_pass(&match_columns)
            .await?)
    }
}
