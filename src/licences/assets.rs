//! The apps and books that a location owns, and how many of their licences are left.

use super::{AMOUNT, Amount, App, Paginated, Pagination};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Snapshot, StoreError};
use serde::Deserialize;

/// The SQL condition that a row of `vpp.license_usage` is running low.
const IS_LOW: &str = "coalesce(available_count <= low_at, false)";

/// Chooses assets by how many licences they have left.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shortage {
    Any,
    RunningLow,
}

/// The licences of some locations, added up. Unlimited assets are left out.
#[derive(Default, Deserialize)]
pub struct LicenceTotals {
    pub bought: i64,
    pub used: i64,
    /// The licences that are bought and not assigned.
    pub spare: i64,
    pub bought_worth: Vec<Amount>,
    pub used_worth: Vec<Amount>,
    pub spare_worth: Vec<Amount>,
    /// The number of spare licences whose app has no known price.
    pub unpriced_spare: i64,
}

/// The licences of one app or book, in one quality and one location.
#[derive(Deserialize)]
pub struct Asset {
    #[serde(flatten)]
    pub app: App,
    /// Apple's code for the quality, such as `STDQ` for standard.
    pub pricing_param: Option<String>,
    pub bundle_id: Option<String>,
    pub unlimited: bool,
    pub total_count: Option<i64>,
    pub assigned_count: Option<i64>,
    pub available_count: Option<i64>,
    /// Whether the asset is running low, as the location's `low_at` defines that.
    pub is_low: bool,
}

/// A column by which assets can be sorted. The names are the values of `?sort=` in the console.
#[derive(Clone, Copy, Default, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
pub enum SortColumn {
    Name,
    Source,
    Bought,
    Used,
    Left,
    /// The share of the bought licences that are in use.
    #[default]
    Share,
}

#[derive(Clone, Copy)]
pub struct AssetOrder {
    pub sort: SortColumn,
    pub is_descending: bool,
}

impl AssetOrder {
    /// Sorts by a column in its default direction, which puts the most interesting rows first.
    pub fn by(sort: SortColumn) -> Self {
        Self {
            sort,
            is_descending: matches!(
                sort,
                SortColumn::Bought | SortColumn::Used | SortColumn::Share
            ),
        }
    }

    fn sql(self) -> String {
        let column = match self.sort {
            SortColumn::Name => "lower(name)",
            SortColumn::Source => "source",
            SortColumn::Bought => "total_count",
            SortColumn::Used => "assigned_count",
            SortColumn::Left => "available_count",
            SortColumn::Share => "percent_used",
        };
        let direction = if self.is_descending { "DESC" } else { "ASC" };
        format!(
            "{column} {direction} NULLS LAST, assigned_count DESC NULLS LAST, \
             source, adam_id, pricing_param"
        )
    }
}

/// Returns the `SELECT` and `FROM` clauses of a query for [`Asset`] rows and their total.
pub(super) fn select() -> String {
    format!(
        "SELECT source, adam_id, name, pricing_param, bundle_id, unlimited,
                total_count, assigned_count, available_count,
                {IS_LOW} AS is_low, count(*) OVER () AS total
         FROM vpp.license_usage"
    )
}

/// Returns one page of the locations' assets.
pub async fn list(
    snapshot: &mut Snapshot,
    locations: &[String],
    shortage: Shortage,
    order: AssetOrder,
    pagination: Pagination,
) -> Result<Paginated<Asset>, StoreError> {
    let filter = match shortage {
        Shortage::Any => "true",
        Shortage::RunningLow => IS_LOW,
    };
    let sql = format!(
        "{} WHERE source = ANY ($1) AND {filter} ORDER BY {} {}",
        select(),
        order.sql(),
        pagination.sql()
    );
    let rows = snapshot.rows(&sql, &[Texts(locations)]).await?;
    Ok(Paginated::new(rows, pagination))
}

/// Returns an app's assets. There is one for each quality in which the app was bought.
pub async fn of_app(
    snapshot: &mut Snapshot,
    source: &str,
    adam_id: &str,
) -> Result<Vec<Asset>, StoreError> {
    let sql = format!(
        "{} WHERE source = $1 AND adam_id = $2 ORDER BY pricing_param DESC",
        select()
    );
    snapshot.rows(&sql, &[Text(source), Text(adam_id)]).await
}

pub async fn totals(
    snapshot: &mut Snapshot,
    locations: &[String],
) -> Result<LicenceTotals, StoreError> {
    let [bought_worth, used_worth, spare_worth] = ["total_count", "assigned_count", "spare"].map(|count| {
        format!(
            "ARRAY(SELECT {AMOUNT}
                   FROM (SELECT *, price * {count} AS value FROM limited WHERE is_priced AND {count} > 0) priced
                   GROUP BY storefront ORDER BY storefront)"
        )
    });
    let sql = format!(
        "WITH limited AS MATERIALIZED (
             SELECT total_count, assigned_count, greatest(available_count, 0) AS spare,
                    storefront, price_text, price, price IS NOT NULL AND storefront IS NOT NULL AS is_priced
             FROM vpp.license_usage WHERE source = ANY ($1) AND NOT unlimited)
         SELECT coalesce(sum(total_count), 0) AS bought, coalesce(sum(assigned_count), 0) AS used,
                coalesce(sum(spare), 0) AS spare,
                coalesce(sum(spare) FILTER (WHERE NOT is_priced), 0) AS unpriced_spare,
                {bought_worth} AS bought_worth, {used_worth} AS used_worth, {spare_worth} AS spare_worth
         FROM limited"
    );
    Ok(snapshot
        .rows(&sql, &[Texts(locations)])
        .await?
        .pop()
        .unwrap_or_default())
}

/// Returns those of the `ids` that the location has no asset for. Returns none before its assets
/// have been synced.
pub async fn missing_apps(
    snapshot: &mut Snapshot,
    source: &str,
    ids: &[String],
) -> Result<Vec<String>, StoreError> {
    #[derive(Deserialize)]
    struct Missing {
        id: String,
    }
    let sql = "SELECT id FROM unnest($2::text[]) id
               WHERE id NOT IN (SELECT adam_id FROM vpp.assets WHERE source = $1)
                 AND EXISTS (SELECT FROM mirror.checkpoints WHERE source = $1 AND endpoint = 'assets')";
    let missing: Vec<Missing> = snapshot.rows(sql, &[Text(source), Texts(ids)]).await?;
    Ok(missing.into_iter().map(|row| row.id).collect())
}
