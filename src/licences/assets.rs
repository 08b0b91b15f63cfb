//! The apps and books that a location owns, and how many of their licences are left.

use super::{App, Paginated, Pagination};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Reader, StoreError};
use serde::Deserialize;

/// The SQL condition that a tenth or less of an asset's licences are left. The view
/// `vpp.assets_running_low` has the same rule.
const IS_LOW: &str = "coalesce(total_count > 0 AND available_count <= total_count / 10.0, false)";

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
    /// Whether a tenth or less of the licences are left.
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

/// Returns one page of the locations' assets. With `only_low`, it lists only the assets that have
/// a tenth or less of their licences left.
pub async fn list(
    reader: &mut Reader,
    locations: &[String],
    only_low: bool,
    order: AssetOrder,
    pagination: Pagination,
) -> Result<Paginated<Asset>, StoreError> {
    let filter = if only_low { IS_LOW } else { "true" };
    let sql = format!(
        "{} WHERE source = ANY ($1) AND {filter} ORDER BY {} {}",
        select(),
        order.sql(),
        pagination.sql()
    );
    let rows = reader.rows(&sql, &[Texts(locations)]).await?;
    Ok(Paginated::new(rows, pagination))
}

/// Returns an app's assets. There is one for each quality in which the app was bought.
pub async fn of_app(
    reader: &mut Reader,
    source: &str,
    adam_id: &str,
) -> Result<Vec<Asset>, StoreError> {
    let sql = format!(
        "{} WHERE source = $1 AND adam_id = $2 ORDER BY pricing_param DESC",
        select()
    );
    reader.rows(&sql, &[Text(source), Text(adam_id)]).await
}
