//! The apps that will run out of licences at their present pace.

use super::App;
use super::history::{DailyUsage, count_changes};
use super::pace::{Forecast, MONTH_DAYS, UsagePace, forecast};
use crate::store::Parameter::Texts;
use crate::store::{Snapshot, StoreError};
use chrono::{Days, NaiveDate};
use serde::Deserialize;

/// An app in one location, with all its qualities added together.
#[derive(Deserialize)]
pub struct AppTrend {
    #[serde(flatten)]
    pub app: App,
    pub left: i64,
    /// Whether the app is running low, as the location's `low_at` defines that.
    pub is_low: bool,
    /// The earliest and the latest of the counts that decide the pace.
    days: Vec<DailyUsage>,
}

impl AppTrend {
    pub fn pace(&self) -> Option<UsagePace> {
        UsagePace::of(&self.days)
    }

    /// Returns the day on which the last licence will be taken, as the app's own page forecasts it.
    pub fn runs_out_on(&self) -> Option<NaiveDate> {
        match forecast(&self.days, Some(self.left)) {
            Forecast::RunsOut { on } => Some(on),
            _ => None,
        }
    }
}

/// Returns the apps that have licences left and will run out, the soonest first.
pub async fn list(
    snapshot: &mut Snapshot,
    locations: &[String],
) -> Result<Vec<(NaiveDate, AppTrend)>, StoreError> {
    let trends = rising_or_low(snapshot, locations).await?;
    let mut dated: Vec<_> = trends
        .into_iter()
        .filter_map(|trend| Some((trend.runs_out_on()?, trend)))
        .collect();
    dated.sort_by_key(|(day, _)| *day);
    Ok(dated)
}

/// Returns whether each location has counts from two days of the last year, which a pace needs.
pub async fn has_pace_everywhere(
    snapshot: &mut Snapshot,
    locations: &[String],
    today: NaiveDate,
) -> Result<bool, StoreError> {
    let changes = count_changes(snapshot, locations, today - Days::new(365), today).await?;
    Ok(changes.compared_locations == locations.len())
}

/// Returns each limited app whose use is rising, or that is running low.
pub async fn rising_or_low(
    snapshot: &mut Snapshot,
    locations: &[String],
) -> Result<Vec<AppTrend>, StoreError> {
    // Only the counts that `UsagePace` would use are read: those of the month up to the latest one,
    // or else the last one before it.
    //
    // The join is a full one because Postgres cannot run that as a nested loop, which would add up
    // the whole history again for each app.
    let sql = format!(
        "WITH apps AS (
             SELECT source, adam_id, min(name) AS name, sum(available_count) AS left,
                    coalesce(bool_or(available_count <= low_at), false) AS is_low
             FROM vpp.license_usage WHERE source = ANY ($1)
             GROUP BY source, adam_id HAVING count(available_count) = count(*)
         ), trends AS (
             SELECT location AS source, adam_id, last_used > first_used AS is_rising,
                    json_build_array(json_build_object('day', first_day, 'used', first_used),
                                     json_build_object('day', last_day, 'used', last_used)) AS days
             FROM unnest($1::text[]) location,
                  LATERAL (SELECT max(day) AS latest FROM vpp.daily_usage
                           WHERE source = location AND day <= (now() AT TIME ZONE 'UTC')::date) l,
                  LATERAL (SELECT max(day) AS previous FROM vpp.daily_usage
                           WHERE source = location AND day < latest) p,
                  LATERAL (
                      SELECT adam_id, min(day) AS first_day, max(day) AS last_day,
                             (array_agg(used ORDER BY day))[1] AS first_used,
                             (array_agg(used ORDER BY day DESC))[1] AS last_used
                      FROM (SELECT adam_id, day, sum(assigned_count) AS used FROM vpp.daily_usage
                            WHERE source = location AND assigned_count IS NOT NULL
                              AND day BETWEEN least(latest - {MONTH_DAYS}, previous) AND latest
                              AND day >= (now() AT TIME ZONE 'UTC')::date - 365
                            GROUP BY adam_id, day) counts
                      GROUP BY adam_id HAVING count(*) > 1) ends
         ), joined AS MATERIALIZED (
             SELECT apps.*, is_rising, coalesce(days, '[]') AS days
             FROM apps FULL JOIN trends ON trends.source = apps.source AND trends.adam_id = apps.adam_id
         )
         SELECT * FROM joined WHERE source IS NOT NULL AND (is_low OR is_rising)
         ORDER BY lower(name), source, adam_id"
    );
    snapshot.rows(&sql, &[Texts(locations)]).await
}
