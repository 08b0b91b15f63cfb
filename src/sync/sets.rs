//! Endpoints whose rows have no identity of their own, such as users: one id has any number of
//! rows, and a delta may hold only some of them. So each id in a delta is read again, as a set.

use super::RunError;
use super::run::Run;
use crate::fault::{Cause, Fault, Remedy};
use crate::store::Scope;

/// Up to this many ids are always read one by one. Past it, only if that is cheaper than everything.
const FEW_IDS: usize = 25;

impl Run<'_> {
    pub(super) async fn replace_sets(&mut self, group: &str) -> Result<(), RunError> {
        if !self.checkpoint.settled {
            return Err(fall_back("the delta kept moving"));
        }
        let columns = self.endpoint.table.columns_named(&[group]);
        let most = usize::try_from(self.checkpoint.full_pages).unwrap_or(0).max(FEW_IDS);
        let ids = self.staging.staged_groups(&columns[0], most + 1).await?;
        let wanted = ids.len();
        if wanted > most {
            return Err(fall_back("the delta names more ids than a full listing has pages"));
        }
        if self.list_each(Scope::groups(columns, ids)).await?.len() < wanted {
            return Err(fall_back("an id in the delta could not be listed by itself"));
        }
        self.check_total().await
    }

    /// Apple does not say whether a row can vanish. If one does, no delta shows it, but the total will.
    async fn check_total(&mut self) -> Result<(), RunError> {
        if self.checkpoint.counted_version == self.checkpoint.version {
            return Ok(());
        }
        let total = match self.upstream.total(&self.client, self.endpoint).await {
            Ok(total) if total.version == self.checkpoint.version => total,
            Err(fault) if fault.remedy() != Remedy::Restart => return Err(fault.into()),
            // Upstream has moved on already, and the next run counts.
            _ => return Ok(()),
        };
        let comparison = self.staging.compare().await?;
        if total.records != comparison.rows_before + comparison.changes.inserted - comparison.changes.deleted {
            return Err(fall_back("upstream's total differs from the mirror's"));
        }
        self.checkpoint.counted_version = total.version;
        Ok(())
    }
}

fn fall_back(reason: &str) -> RunError {
    Fault::new(Cause::QueryRejected, reason).into()
}
