//! The history of assigned and revoked licences, and an app's daily counts.

use super::holders::HolderId;
use super::{App, Holder, LABEL_COLUMN, SourceScope};
use crate::store::Parameter::{Number, Text, Texts};
use crate::store::{Snapshot, StoreError};
use chrono::{DateTime, NaiveDate, Utc};
use serde::Deserialize;

/// The assignment or revocation of one licence.
#[derive(Deserialize)]
pub struct LicenceChange {
    #[serde(flatten)]
    pub app: App,
    #[serde(flatten)]
    pub holder: Holder,
    pub op: ChangeKind,
    pub changed_at: DateTime<Utc>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChangeKind {
    /// The licence was assigned.
    Insert,
    /// The licence was revoked.
    Delete,
}

/// An app's licence counts on one day.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct DailyUsage {
    pub day: NaiveDate,
    pub used: i64,
    /// The number of licences bought, or `None` if the app is unlimited.
    pub bought: Option<i64>,
}

/// Returns the latest changes to an app's licences, newest first.
pub async fn of_app(
    snapshot: &mut Snapshot,
    scope: &SourceScope,
    app: &App,
    limit: i64,
) -> Result<Vec<LicenceChange>, StoreError> {
    let sql = format!(
        "SELECT h.*, {LABEL_COLUMN}
         FROM (SELECT * FROM vpp.assignment_history
               WHERE source = $1 AND adam_id = $3
               ORDER BY changed_at DESC LIMIT $4) h
         ORDER BY changed_at DESC"
    );
    let parameters = [
        Text(&app.source),
        Texts(&scope.inventories),
        Text(&app.adam_id),
        Number(limit),
    ];
    snapshot.rows(&sql, &parameters).await
}

/// Returns the latest changes to a holder's licences, newest first.
pub async fn of_holder(
    snapshot: &mut Snapshot,
    scope: &SourceScope,
    holder_id: &HolderId,
    limit: i64,
) -> Result<Vec<LicenceChange>, StoreError> {
    // `OFFSET 0` makes Postgres use the index on the holder's column.
    let sql = format!(
        "SELECT * FROM (SELECT * FROM vpp.assignment_history WHERE {} = ANY ($2) OFFSET 0) h
         WHERE source = ANY ($1) ORDER BY changed_at DESC, name, adam_id LIMIT $3",
        holder_id.column()
    );
    let spellings = holder_id.spellings();
    let parameters = [Texts(&scope.locations), Texts(&spellings), Number(limit)];
    snapshot.rows(&sql, &parameters).await
}

/// Returns an app's daily counts for the last year, oldest first, with all qualities added
/// together. A day without a sync is left out.
pub async fn days(snapshot: &mut Snapshot, app: &App) -> Result<Vec<DailyUsage>, StoreError> {
    let sql = "SELECT day, sum(assigned_count)::bigint AS used,
                      CASE WHEN count(total_count) = count(*)
                           THEN sum(total_count)::bigint END AS bought
               FROM vpp.daily_usage
               WHERE source = $1 AND adam_id = $2 AND assigned_count IS NOT NULL
                 AND day BETWEEN (now() AT TIME ZONE 'UTC')::date - 365
                             AND (now() AT TIME ZONE 'UTC')::date
               GROUP BY day ORDER BY day";
    snapshot
        .rows(sql, &[Text(&app.source), Text(&app.adam_id)])
        .await
}
