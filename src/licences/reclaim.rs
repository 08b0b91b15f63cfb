//! What can be taken back, and what it is worth. Prices are added only within one storefront.

use super::{App, Counted, Holder, LABEL, Part, Scope, Window};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Reader, StoreError};
use chrono::{DateTime, Utc};
use serde::Deserialize;

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, strum::EnumString, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Reason {
    UserRetired,
    DeviceUnenrolled,
    DeviceSilent,
    DeviceUnknown,
}

#[derive(Deserialize)]
pub struct Amount {
    pub storefront: String,
    /// With its separators.
    pub amount: String,
}

#[derive(Deserialize)]
pub struct ByReason {
    /// None for all of them together.
    pub reason: Option<Reason>,
    pub licences: i64,
    pub holders: i64,
    pub unpriced: i64,
    pub worth: Vec<Amount>,
}

#[derive(Deserialize)]
pub struct ByApp {
    #[serde(flatten)]
    pub app: App,
    pub licences: i64,
    pub worth: Option<Amount>,
}

#[derive(Deserialize)]
pub struct Unused {
    #[serde(flatten)]
    pub app: App,
    #[serde(flatten)]
    pub holder: Holder,
    pub reason: Reason,
    pub last_seen_at: Option<DateTime<Utc>>,
}

pub struct Choice<'a> {
    /// Narrows the apps and the licences.
    pub reason: Option<Reason>,
    /// Narrows the licences.
    pub adam_id: Option<&'a str>,
    pub apps: Window,
    pub licences: Window,
}

pub struct Reclaimable {
    /// Ends with the total.
    pub reasons: Vec<ByReason>,
    pub apps: Part<ByApp>,
    pub licences: Part<Unused>,
}

#[derive(Default, Deserialize)]
struct Answer {
    reasons: Vec<ByReason>,
    apps: Vec<Counted<ByApp>>,
    licences: Vec<Counted<Unused>>,
}

/// In one query, as the view is too costly to ask three times. Names and prices are looked up for each
/// app, where the view's own columns would look them up for each licence.
pub async fn read(reader: &mut Reader, scope: &Scope, choice: &Choice<'_>) -> Result<Reclaimable, StoreError> {
    let amount =
        "json_build_object('storefront', storefront, 'amount', to_char(sum(value), 'FM999,999,999,999,990.00'))";
    let sql = format!(
        "WITH unused AS MATERIALIZED (
             SELECT source, adam_id, pricing_param, serial_number, client_user_id, reason, last_seen_at
             FROM vpp.reclaimable_licenses WHERE source = ANY ($1)
         ), sums AS MATERIALIZED (
             SELECT adam_id, source, reason, name, storefront, licences,
                    CASE WHEN storefront IS NOT NULL THEN price * licences END AS value
             FROM (SELECT adam_id, source, reason, count(*) AS licences FROM unused GROUP BY 1, 2, 3) counted
             LEFT JOIN vpp.apps USING (source, adam_id)
         ), holders AS MATERIALIZED (
             SELECT DISTINCT serial_number, client_user_id, source, reason FROM unused
         ), worth AS (
             SELECT reason, storefront, {amount} AS amount FROM sums WHERE value IS NOT NULL GROUP BY storefront, ROLLUP (reason)
         ), reasons AS (
             SELECT reason, sum(licences) AS licences, coalesce(sum(licences) FILTER (WHERE value IS NULL), 0) AS unpriced
             FROM sums GROUP BY ROLLUP (reason) HAVING count(*) > 0
         )
         SELECT ARRAY(SELECT to_json(r) FROM (
                    SELECT *, (SELECT count(*) FROM holders h WHERE h.reason = r.reason OR r.reason IS NULL) AS holders,
                           ARRAY(SELECT amount FROM worth w WHERE w.reason IS NOT DISTINCT FROM r.reason ORDER BY storefront) AS worth
                    FROM reasons r ORDER BY reason IS NULL, licences DESC, reason) r) AS reasons,
                ARRAY(SELECT to_json(a) FROM (
                    SELECT source, adam_id, name, sum(licences) AS licences, count(*) OVER () AS total,
                           CASE WHEN count(value) > 0 THEN {amount} END AS worth
                    FROM sums WHERE $3 IN ('', reason) GROUP BY source, adam_id, name, storefront
                    ORDER BY count(value) = 0, storefront, sum(value) DESC, 4 DESC, source, adam_id {}) a) AS apps,
                ARRAY(SELECT to_json(l) FROM (
                    SELECT h.*, {LABEL}, (SELECT name FROM vpp.apps WHERE source = h.source AND adam_id = h.adam_id),
                           (SELECT sum(licences) FROM sums WHERE $3 IN ('', reason) AND $4 IN ('', adam_id)) AS total
                    FROM (SELECT * FROM unused WHERE $3 IN ('', reason) AND $4 IN ('', adam_id)
                          ORDER BY serial_number, client_user_id, source, adam_id, pricing_param {}) h) l) AS licences",
        choice.apps.sql(),
        choice.licences.sql()
    );
    let (reason, adam_id) = (choice.reason.map_or("", Into::into), choice.adam_id.unwrap_or_default());
    let parameters = [Texts(&scope.locations), Texts(&scope.inventories), Text(reason), Text(adam_id)];
    let Answer { reasons, apps, licences } = reader.rows(&sql, &parameters).await?.pop().unwrap_or_default();
    Ok(Reclaimable { reasons, apps: Part::new(apps, choice.apps), licences: Part::new(licences, choice.licences) })
}
