//! The latest runs and changes of a source, for the status page.

use super::Parameter::{Number, Text};
use super::{Snapshot, StoreError};
use chrono::{DateTime, Utc};
use serde::Deserialize;

/// A row of `mirror.runs`, as the status page shows it.
#[derive(Deserialize)]
pub struct RecentRun {
    pub endpoint: String,
    pub mode: String,
    pub outcome: String,
    pub started_at: DateTime<Utc>,
    pub finished_at: Option<DateTime<Utc>>,
    pub requests: i64,
    pub inserted: i64,
    pub updated: i64,
    pub deleted: i64,
}

/// A row of `mirror.changes`, as the status page shows it.
#[derive(Deserialize)]
pub struct RecentChange {
    pub endpoint: String,
    pub op: String,
    pub changed_at: DateTime<Utc>,
    /// A short description of the changed row: its name, and its holder or key.
    pub subject: String,
    pub key: serde_json::Value,
}

impl Snapshot {
    pub async fn recent_runs(
        &mut self,
        source: &str,
        limit: i64,
    ) -> Result<Vec<RecentRun>, StoreError> {
        self.rows(
            "SELECT * FROM mirror.runs WHERE source = $1 ORDER BY id DESC LIMIT $2",
            &[Text(source), Number(limit)],
        )
        .await
    }

    /// Returns the source's latest changes, newest first. `subject` is the SQL expression that
    /// describes a change, in which `c` is the row of `mirror.changes`.
    ///
    /// Changes from before a reset are left out. The name may have gone to another account since,
    /// and most kinds of source cannot tell.
    pub async fn recent_changes(
        &mut self,
        source: &str,
        subject: &str,
        limit: i64,
    ) -> Result<Vec<RecentChange>, StoreError> {
        let sql = format!(
            "SELECT c.endpoint, c.op, c.changed_at, c.key, {subject} AS subject
             FROM mirror.checkpoints e
             CROSS JOIN LATERAL (
                 SELECT * FROM mirror.changes c
                 WHERE c.source = e.source AND c.endpoint = e.endpoint AND changed_at >= e.history_from
                 ORDER BY changed_at DESC LIMIT $2) c
             WHERE e.source = $1
             ORDER BY c.changed_at DESC, c.id DESC LIMIT $2"
        );
        self.rows(&sql, &[Text(source), Number(limit)]).await
    }
}
