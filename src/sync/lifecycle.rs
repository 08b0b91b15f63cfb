//! Resets, purges and renames sources, whether or not the config has them. Each waits for any run of
//! those sources to end.

use super::Engine;
use crate::source::KINDS;
use crate::store::{LockGuard, SourceTables, StoreError, StoredRows};
use std::collections::BTreeSet;

impl Engine {
    /// Removes a source's mirrored rows, and returns their number.
    pub async fn reset(&self, source: &str) -> Result<u64, StoreError> {
        let _locks = self.lock_sources(&[source]).await?;
        self.store.reset(source, &source_tables().mirrored).await
    }

    pub async fn purge(&self, sources: &[&str]) -> Result<(), StoreError> {
        let _locks = self.lock_sources(sources).await?;
        self.store.purge(sources, &source_tables()).await
    }

    pub async fn rename(&self, old: &str, new: &str) -> Result<(), StoreError> {
        let _locks = self.lock_sources(&[old, new]).await?;
        self.store.rename(old, new, &source_tables()).await
    }

    pub async fn stored_rows(&self, source: &str) -> Result<Vec<StoredRows>, StoreError> {
        self.store.stored_rows(source, &source_tables()).await
    }

    /// Takes the locks in the order of the names, so that two commands cannot wait for each other.
    async fn lock_sources(&self, sources: &[&str]) -> Result<Vec<LockGuard>, StoreError> {
        let mut locks = Vec::new();
        for source in BTreeSet::from_iter(sources) {
            let lock = self.wait_in_queue(source, || self.store.try_lock_source(source, None));
            locks.push(lock.await?);
        }
        Ok(locks)
    }
}

pub(super) fn source_tables() -> SourceTables {
    let endpoints = KINDS.iter().flat_map(|kind| kind.endpoints.iter());
    SourceTables {
        mirrored: endpoints.map(|endpoint| &*endpoint.table).collect(),
        side_tables: KINDS.iter().map(|kind| kind.sql.side_tables).collect(),
    }
}
