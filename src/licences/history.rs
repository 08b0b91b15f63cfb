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

/// How the counts of some locations changed over a period. Unlimited assets are left out.
#[derive(Default, Deserialize)]
pub struct CountChanges {
    pub bought: i64,
    pub used: i64,
    pub spare: i64,
    /// The number of locations that have a count from the period or from before it.
    pub counted_locations: usize,
    /// The number of those that have counts from two days, and so a known change.
    pub compared_locations: usize,
    /// The first day on which every counted location has a count.
    pub history_from: Option<NaiveDate>,
}

/// Compares the last counts up to the day `to` with the last ones before the day `from`. For a
/// location that has none before, its first counts are used.
pub async fn count_changes(
    snapshot: &mut Snapshot,
    locations: &[String],
    from: NaiveDate,
    to: NaiveDate,
) -> Result<CountChanges, StoreError> {
    let sql = "
        SELECT coalesce(sum(bought), 0) AS bought, coalesce(sum(used), 0) AS used,
               coalesce(sum(spare), 0) AS spare,
               count(first_day) AS counted_locations, max(first_day) AS history_from,
               count(*) FILTER (WHERE start_day < last_day) AS compared_locations
        FROM unnest($1::text[]) location,
             LATERAL (SELECT min(day) AS first_day, max(day) AS last_day FROM vpp.daily_usage
                      WHERE source = location AND day <= $3::date) known,
             LATERAL (SELECT coalesce(max(day), first_day) AS start_day FROM vpp.daily_usage
                      WHERE source = location AND day < $2::date) before,
             LATERAL (SELECT sum(sign * total_count) AS bought, sum(sign * assigned_count) AS used,
                             sum(sign * greatest(available_count, 0)) AS spare
                      FROM (VALUES (start_day, -1), (last_day, 1)) ends (day, sign)
                      JOIN vpp.daily_usage USING (day)
                      WHERE source = location AND total_count IS NOT NULL) change";
    let [from, to] = [from, to].map(|day| day.to_string());
    let mut rows = snapshot
        .rows(sql, &[Texts(locations), Text(&from), Text(&to)])
        .await?;
    Ok(rows.pop().unwrap_or_default())
}
