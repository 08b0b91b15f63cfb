//! What can be taken back, and what it is worth. Prices are added only within one storefront.

use super::evidence::{self, Evidence, Reason};
use super::{App, Counted, Holder, LABEL, Part, Scope, Window};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Reader, StoreError};
use serde::Deserialize;
use std::collections::BTreeMap;

#[derive(Deserialize)]
pub struct Amount {
    pub storefront: String,
    /// With its separators.
    pub amount: String,
    /// One of the prices in it, as the store writes it.
    pub price_text: Option<String>,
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
pub struct ByHolder {
    pub source: String,
    #[serde(flatten)]
    pub holder: Holder,
    pub reason: Reason,
    /// One for each licence.
    pub apps: Vec<App>,
    pub worth: Vec<Amount>,
    /// None for a user.
    pub evidence: Option<Evidence>,
}

pub struct Choice<'a> {
    /// Narrows the apps and the holders.
    pub reason: Option<Reason>,
    /// Narrows the holders.
    pub adam_id: Option<&'a str>,
    pub apps: Window,
    pub holders: Window,
}

pub struct Reclaimable {
    /// Ends with the total.
    pub reasons: Vec<ByReason>,
    pub apps: Part<ByApp>,
    pub holders: Part<ByHolder>,
}

#[derive(Default, Deserialize)]
struct Answer {
    reasons: Vec<ByReason>,
    apps: Vec<Counted<ByApp>>,
    holders: Vec<Counted<ByHolder>>,
}

pub async fn count_by_source(reader: &mut Reader) -> Result<BTreeMap<String, i64>, StoreError> {
    #[derive(Deserialize)]
    struct Count {
        source: String,
        count: i64,
    }
    let counts: Vec<Count> = reader
        .rows(
            "SELECT source, count(*) FROM vpp.reclaimable_licenses GROUP BY 1",
            &[],
        )
        .await?;
    Ok(counts.into_iter().map(|it| (it.source, it.count)).collect())
}

/// In one query, as the view is too costly to ask three times. Names and prices are looked up for each
/// app, where the view's own columns would look them up for each licence.
pub async fn read(
    reader: &mut Reader,
    scope: &Scope,
    choice: &Choice<'_>,
) -> Result<Reclaimable, StoreError> {
    let amount =
        "json_build_object('storefront', storefront, 'amount', to_char(sum(value), 'FM999,999,999,999,990.00'),
                           'price_text', max(price_text) FILTER (WHERE value > 0))";
    let held = "(SELECT h.source, unnest(h.adam_ids) AS adam_id) held LEFT JOIN vpp.apps USING (source, adam_id)";
    let sql = format!(
        "WITH unused AS MATERIALIZED (
             SELECT source, adam_id, serial_number, CASE WHEN serial_number IS NULL THEN client_user_id END AS client_user_id, reason
             FROM vpp.reclaimable_licenses WHERE source = ANY ($1)
         ), sums AS MATERIALIZED (
             SELECT adam_id, source, reason, name, storefront, price_text, licences,
                    CASE WHEN storefront IS NOT NULL THEN price * licences END AS value
             FROM (SELECT adam_id, source, reason, count(*) AS licences FROM unused GROUP BY 1, 2, 3) counted
             LEFT JOIN vpp.apps USING (source, adam_id)
         ), holders AS MATERIALIZED (
             SELECT serial_number, client_user_id, source, reason, array_agg(adam_id) FILTER (WHERE $4 IN ('', adam_id)) AS adam_ids
             FROM unused GROUP BY 1, 2, 3, 4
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
                    SELECT h.source, h.serial_number, h.client_user_id, h.reason, h.total, {LABEL},
                           ARRAY(SELECT to_json(a) FROM (SELECT h.source, adam_id, name FROM {held} ORDER BY lower(name), adam_id) a) AS apps,
                           ARRAY(SELECT {amount} FROM (SELECT *, price AS value FROM {held}) a
                                 WHERE value IS NOT NULL AND storefront IS NOT NULL GROUP BY storefront ORDER BY storefront) AS worth,
                           (SELECT to_json(e) FROM (SELECT {} FROM vpp.device_evidence e
                                                    WHERE e.source = h.source AND e.serial_number = h.serial_number) e) AS evidence
                    FROM (SELECT *, count(*) OVER () AS total FROM holders WHERE $3 IN ('', reason) AND adam_ids IS NOT NULL
                          ORDER BY serial_number, client_user_id, source {}) h) l) AS holders",
        choice.apps.sql(),
        evidence::COLUMNS,
        choice.holders.sql()
    );
    let (reason, adam_id) = (
        choice.reason.map_or("", Into::into),
        choice.adam_id.unwrap_or_default(),
    );
    let parameters = [
        Texts(&scope.locations),
        Texts(&scope.inventories),
        Text(reason),
        Text(adam_id),
    ];
    let Answer {
        reasons,
        apps,
        holders,
    } = reader
        .rows(&sql, &parameters)
        .await?
        .pop()
        .unwrap_or_default();
    Ok(Reclaimable {
        reasons,
        apps: Part::new(apps, choice.apps),
        holders: Part::new(holders, choice.holders),
    })
}
