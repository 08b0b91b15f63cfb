//! Licences given and taken back, and an app's counts from day to day.

use super::holders::Who;
use super::{App, Holder, LABEL, Scope};
use crate::store::Parameter::{Number, Text, Texts};
use crate::store::{Reader, StoreError};
use chrono::{DateTime, NaiveDate, Utc};
use serde::Deserialize;

#[derive(Deserialize)]
pub struct Change {
    #[serde(flatten)]
    pub app: App,
    #[serde(flatten)]
    pub holder: Holder,
    pub op: Op,
    pub changed_at: DateTime<Utc>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Op {
    Insert,
    Delete,
}

#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Day {
    pub day: NaiveDate,
    pub used: i64,
    /// None if unlimited.
    pub bought: Option<i64>,
}

/// The newest first.
pub async fn of_app(
    reader: &mut Reader,
    scope: &Scope,
    app: &App,
    limit: i64,
) -> Result<Vec<Change>, StoreError> {
    let sql = format!(
        "SELECT h.*, {LABEL}
         FROM (SELECT * FROM vpp.assignment_history WHERE source = $1 AND adam_id = $3 ORDER BY changed_at DESC LIMIT $4) h
         ORDER BY changed_at DESC"
    );
    reader
        .rows(
            &sql,
            &[
                Text(&app.source),
                Texts(&scope.inventories),
                Text(&app.adam_id),
                Number(limit),
            ],
        )
        .await
}

/// The newest first. `OFFSET 0` keeps the planner to the holder's index.
pub async fn of_holder(
    reader: &mut Reader,
    scope: &Scope,
    who: &Who,
    limit: i64,
) -> Result<Vec<Change>, StoreError> {
    let sql = format!(
        "SELECT * FROM (SELECT * FROM vpp.assignment_history WHERE {} = ANY ($2) OFFSET 0) h
         WHERE source = ANY ($1) ORDER BY changed_at DESC, name, adam_id LIMIT $3",
        who.column()
    );
    reader
        .rows(
            &sql,
            &[
                Texts(&scope.locations),
                Texts(&who.spellings()),
                Number(limit),
            ],
        )
        .await
}

/// The last year's, oldest first, with all qualities together. A day without a sync is left out.
pub async fn days(reader: &mut Reader, app: &App) -> Result<Vec<Day>, StoreError> {
    let sql = "SELECT day, sum(assigned_count)::bigint AS used,
                      CASE WHEN count(total_count) = count(*) THEN sum(total_count)::bigint END AS bought
               FROM vpp.daily_usage
               WHERE source = $1 AND adam_id = $2 AND assigned_count IS NOT NULL
                 AND day BETWEEN (now() AT TIME ZONE 'UTC')::date - 365 AND (now() AT TIME ZONE 'UTC')::date
               GROUP BY day ORDER BY day";
    reader
        .rows(sql, &[Text(&app.source), Text(&app.adam_id)])
        .await
}
