//! What is owned, and how much of it is left.

use super::{App, Part, Window};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Reader, StoreError};
use serde::Deserialize;

/// As in `vpp.assets_running_low`.
const IS_LOW: &str = "coalesce(total_count > 0 AND available_count <= total_count / 10.0, false)";

#[derive(Deserialize)]
pub struct Asset {
    #[serde(flatten)]
    pub app: App,
    pub pricing_param: Option<String>,
    pub bundle_id: Option<String>,
    pub unlimited: bool,
    pub total_count: Option<i64>,
    pub assigned_count: Option<i64>,
    pub available_count: Option<i64>,
    pub is_low: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
pub enum Sort {
    Name,
    Source,
    Bought,
    Used,
    Left,
    /// Of the licences bought, those in use.
    #[default]
    Share,
}

#[derive(Clone, Copy)]
pub struct Order {
    pub sort: Sort,
    pub is_descending: bool,
}

impl Order {
    /// The direction in which the rows of most interest come first.
    pub fn by(sort: Sort) -> Self {
        Self {
            sort,
            is_descending: matches!(sort, Sort::Bought | Sort::Used | Sort::Share),
        }
    }

    fn sql(self) -> String {
        let column = match self.sort {
            Sort::Name => "lower(name)",
            Sort::Source => "source",
            Sort::Bought => "total_count",
            Sort::Used => "assigned_count",
            Sort::Left => "available_count",
            Sort::Share => "percent_used",
        };
        let direction = if self.is_descending { "DESC" } else { "ASC" };
        format!(
            "{column} {direction} NULLS LAST, assigned_count DESC NULLS LAST, source, adam_id, pricing_param"
        )
    }
}

pub(super) fn select() -> String {
    format!(
        "SELECT source, adam_id, name, pricing_param, bundle_id, unlimited, total_count, assigned_count, available_count,
                {IS_LOW} AS is_low, count(*) OVER () AS total
         FROM vpp.license_usage"
    )
}

pub async fn list(
    reader: &mut Reader,
    locations: &[String],
    only_low: bool,
    order: Order,
    window: Window,
) -> Result<Part<Asset>, StoreError> {
    let filter = if only_low { IS_LOW } else { "true" };
    let sql = format!(
        "{} WHERE source = ANY ($1) AND {filter} ORDER BY {} {}",
        select(),
        order.sql(),
        window.sql()
    );
    Ok(Part::new(
        reader.rows(&sql, &[Texts(locations)]).await?,
        window,
    ))
}

/// One for each quality in which the app was bought.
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
