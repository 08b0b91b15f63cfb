//! The licences that can be taken back, and what they are worth.
//!
//! Prices are added only within one storefront, because storefronts have different currencies.

use super::evidence::{self, Evidence, ReclaimReason};
use super::{
    AMOUNT, Amount, App, Holder, LABEL_COLUMN, Paginated, Pagination, SourceScope, WithTotal,
};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Snapshot, StoreError};
use serde::Deserialize;
use std::collections::BTreeMap;

/// The totals of the licences that can be taken back for one reason.
#[derive(Deserialize)]
pub struct ByReason {
    /// The reason, or `None` in the row that totals all reasons.
    pub reason: Option<ReclaimReason>,
    pub licences: i64,
    pub holders: i64,
    /// The number of licences whose app has no known price.
    pub unpriced: i64,
    /// The worth of the other licences, with one amount for each storefront.
    pub worth: Vec<Amount>,
}

/// The totals of one app's licences that can be taken back.
#[derive(Deserialize)]
pub struct ByApp {
    #[serde(flatten)]
    pub app: App,
    pub licences: i64,
    pub worth: Option<Amount>,
}

/// The licences that can be taken back from one device or user in one location.
#[derive(Deserialize)]
pub struct ByHolder {
    pub source: String,
    #[serde(flatten)]
    pub holder: Holder,
    pub reason: ReclaimReason,
    /// The app of each licence. An app appears once for each of its licences.
    pub apps: Vec<App>,
    pub worth: Vec<Amount>,
    /// What the inventories say about the device, or `None` if the holder is a user.
    pub evidence: Option<Evidence>,
}

/// Selects the rows of a [`ReclaimReport`]. The totals by reason are never filtered.
pub struct ReclaimFilter<'a> {
    /// Limits both the list of apps and the list of holders to this reason.
    pub reason: Option<ReclaimReason>,
    /// Limits the list of holders to this app.
    pub adam_id: Option<&'a str>,
    pub order: HolderOrder,
    pub apps: Pagination,
    pub holders: Pagination,
}

/// The order of the list of holders. The names are the values of `?sort=` in the console.
#[derive(Clone, Copy, Default, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
pub enum HolderOrder {
    #[default]
    Holder,
    /// The highest worth comes first, within each storefront.
    Worth,
}

pub struct ReclaimReport {
    /// The totals for each reason, followed by the total of all reasons. The list is empty if no
    /// licence can be taken back.
    pub reasons: Vec<ByReason>,
    pub apps: Paginated<ByApp>,
    pub holders: Paginated<ByHolder>,
}

/// The single row that the report's query returns.
#[derive(Default, Deserialize)]
struct ReportRow {
    reasons: Vec<ByReason>,
    apps: Vec<WithTotal<ByApp>>,
    holders: Vec<WithTotal<ByHolder>>,
}

/// Returns the number of licences that can be taken back, by the name of their source.
pub async fn count_by_source(snapshot: &mut Snapshot) -> Result<BTreeMap<String, i64>, StoreError> {
    #[derive(Deserialize)]
    struct SourceCount {
        source: String,
        count: i64,
    }
    let counts: Vec<SourceCount> = snapshot
        .rows(
            "SELECT source, count(*) FROM vpp.reclaimable_licenses GROUP BY 1",
            &[],
        )
        .await?;
    Ok(counts.into_iter().map(|it| (it.source, it.count)).collect())
}

/// Returns how many of an app's licences can be taken back.
pub async fn count_of_app(snapshot: &mut Snapshot, app: &App) -> Result<i64, StoreError> {
    #[derive(Deserialize)]
    struct Count {
        count: i64,
    }
    let sql = "SELECT count(*) FROM vpp.reclaimable_licenses WHERE source = $1 AND adam_id = $2";
    let rows: Vec<Count> = snapshot
        .rows(sql, &[Text(&app.source), Text(&app.adam_id)])
        .await?;
    Ok(rows.first().map_or(0, |row| row.count))
}

/// Reads the whole report in one query, because `vpp.reclaimable_licenses` is too slow to read
/// three times.
///
/// The query joins names and prices once for each app. The view's own name and price columns would
/// do that once for each licence.
pub async fn read(
    snapshot: &mut Snapshot,
    scope: &SourceScope,
    filter: &ReclaimFilter<'_>,
) -> Result<ReclaimReport, StoreError> {
    let order = match filter.order {
        HolderOrder::Holder => "",
        HolderOrder::Worth => "value IS NULL, storefront, value DESC,",
    };
    // This FROM clause gives a row for each licence of the holder `h`, with the app's details.
    let held = "(SELECT h.source, unnest(h.adam_ids) AS adam_id) held
                LEFT JOIN vpp.apps USING (source, adam_id)";
    let sql = format!(
        include_str!("reclaim.sql"),
        amount = AMOUNT,
        order = order,
        held = held,
        label = LABEL_COLUMN,
        evidence_columns = evidence::FACT_COLUMNS,
        page_of_apps = filter.apps.sql(),
        page_of_holders = filter.holders.sql(),
    );

    let reason = filter.reason.map_or("", Into::into);
    let adam_id = filter.adam_id.unwrap_or_default();
    let parameters = [
        Texts(&scope.locations),
        Texts(&scope.inventories),
        Text(reason),
        Text(adam_id),
    ];
    let mut rows: Vec<ReportRow> = snapshot.rows(&sql, &parameters).await?;

    let ReportRow {
        reasons,
        apps,
        holders,
    } = rows.pop().unwrap_or_default();
    Ok(ReclaimReport {
        reasons,
        apps: Paginated::new(apps, filter.apps),
        holders: Paginated::new(holders, filter.holders),
    })
}
