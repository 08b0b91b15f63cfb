//! What must be bought, and which subscriptions end, in the coming months.

use super::running_out::{self, AppTrend};
use super::{AMOUNT, Amount, App};
use crate::store::Parameter::Texts;
use crate::store::{Snapshot, StoreError};
use chrono::NaiveDate;
use serde::Deserialize;

/// How far ahead to look.
pub const DAYS_AHEAD: i64 = 90;

/// An app that is running low, or that will run out within [`DAYS_AHEAD`].
pub struct Purchase {
    pub trend: AppTrend,
    /// How many more licences would last for those days at the present pace.
    pub needed: i64,
    /// What they cost, or `None` if the app has no known price.
    pub cost: Option<Amount>,
}

pub struct ShoppingList {
    /// The app that runs out first comes first.
    pub purchases: Vec<Purchase>,
    /// The cost of them all, with one amount for each store.
    pub cost: Vec<Amount>,
}

#[derive(Default, Deserialize)]
struct Costs {
    each: Vec<Option<Amount>>,
    total: Vec<Amount>,
}

/// A subscription whose seats end without renewing.
#[derive(Deserialize)]
pub struct EndingSubscription {
    #[serde(flatten)]
    pub app: App,
    pub ends_on: NaiveDate,
    pub seats: i64,
}

pub async fn shopping_list(
    snapshot: &mut Snapshot,
    locations: &[String],
    today: NaiveDate,
) -> Result<ShoppingList, StoreError> {
    let mut trends = running_out::rising_or_low(snapshot, locations).await?;
    let is_soon = |day: NaiveDate| (day - today).num_days() <= DAYS_AHEAD;
    trends.retain(|trend| trend.is_low || trend.runs_out_on().is_some_and(is_soon));
    trends.sort_by_key(|trend| {
        (
            trend.left > 0,
            trend.runs_out_on().unwrap_or(NaiveDate::MAX),
        )
    });

    let sql = format!(
        "WITH costs AS (
             SELECT place, storefront, price_text, CASE WHEN storefront IS NOT NULL THEN price * needed END AS value
             FROM unnest($1::text[], $2::text[], $3::text[]::bigint[]) WITH ORDINALITY
                 AS wanted (source, adam_id, needed, place)
             LEFT JOIN LATERAL (SELECT * FROM vpp.apps a
                                WHERE a.source = wanted.source AND a.adam_id = wanted.adam_id OFFSET 0) app ON true)
         SELECT ARRAY(SELECT CASE WHEN count(value) > 0 THEN {AMOUNT} END FROM costs
                      GROUP BY place, storefront ORDER BY place) AS each,
                ARRAY(SELECT {AMOUNT} FROM costs WHERE value > 0 GROUP BY storefront ORDER BY storefront) AS total"
    );
    let column = |value: fn(&AppTrend) -> String| Vec::from_iter(trends.iter().map(value));
    let sources = column(|it| it.app.source.clone());
    let ids = column(|it| it.app.adam_id.clone());
    let counts = column(|it| needed(it).to_string());
    let mut rows = snapshot
        .rows(&sql, &[Texts(&sources), Texts(&ids), Texts(&counts)])
        .await?;
    let Costs { each, total } = rows.pop().unwrap_or_default();

    let purchase = |(trend, cost)| Purchase {
        needed: needed(&trend),
        trend,
        cost,
    };
    Ok(ShoppingList {
        purchases: trends.into_iter().zip(each).map(purchase).collect(),
        cost: total,
    })
}

fn needed(trend: &AppTrend) -> i64 {
    let growth = trend
        .pace()
        .filter(|pace| pace.change > 0)
        .map_or(0, |pace| {
            let licence_days = pace.change.saturating_mul(DAYS_AHEAD).unsigned_abs();
            licence_days
                .div_ceil(pace.days.unsigned_abs())
                .cast_signed()
        });
    growth.saturating_sub(trend.left).max(0)
}

/// Returns the subscriptions that lose seats within [`DAYS_AHEAD`], the soonest first.
pub async fn ending_subscriptions(
    snapshot: &mut Snapshot,
    locations: &[String],
) -> Result<Vec<EndingSubscription>, StoreError> {
    let sql = format!(
        "SELECT s.source, s.adam_id, app.name, s.period_end_date AS ends_on,
                greatest(s.total_expiring, s.assigned_expiring) AS seats
         FROM vpp.subscriptions s
         LEFT JOIN vpp.apps app ON app.source = s.source AND app.adam_id = s.parent_adam_id
         WHERE s.source = ANY ($1) AND (s.total_expiring > 0 OR s.assigned_expiring > 0)
           AND s.period_end_date BETWEEN current_date AND current_date + {DAYS_AHEAD}
         ORDER BY s.period_end_date, s.source, s.adam_id"
    );
    snapshot.rows(&sql, &[Texts(locations)]).await
}
