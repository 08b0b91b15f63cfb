//! Endpoints with no listing, whose rows are looked up by their parent's ids.

use super::RunError;
use super::run::Run;
use crate::source::{Parent, Query};
use crate::store::{Mode, Scope};
use std::collections::BTreeSet;
use xxhash_rust::xxh3::xxh3_64;

impl Run<'_> {
    /// A row goes when its parent does, and not when a lookup comes back empty, which can also mean
    /// that the lookup failed. The checkpoint is a digest of the parent's ids, so an id that the
    /// lookup does not know is not asked for again on every delta.
    pub(super) async fn look_up(&mut self, parent: &Parent) -> Result<(), RunError> {
        let (store, source) = (self.store, self.source);
        let wanted = store.mirrored_ids(source, &parent.endpoint.table, &parent.column).await?;
        let digest = Some(format!("{:016x}", xxh3_64(wanted.join(",").as_bytes())));
        if self.mode == Mode::Delta && self.checkpoint.version == digest {
            return Ok(());
        }
        let mut orphans: BTreeSet<String> =
            store.mirrored_ids(source, &self.endpoint.table, &parent.column).await?.into_iter().collect();
        let ids: Vec<String> = wanted.into_iter().filter(|id| !orphans.remove(id) || self.mode == Mode::Full).collect();
        if !ids.is_empty() {
            self.read(Query::Ids(ids)).await?;
        }
        self.staging.cover(Scope::groups(self.endpoint.table.columns_named(&[&parent.column]), orphans));
        self.checkpoint.version = digest;
        self.checkpoint.settled = true;
        Ok(())
    }
}
