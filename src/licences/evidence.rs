//! Whether a device's licences can be taken back, and why. `vpp.device_evidence` has the rule.

use super::Scope;
use super::holders::Who;
use crate::store::Parameter::Texts;
use crate::store::{Reader, StoreError};
use chrono::{DateTime, Utc};
use serde::Deserialize;

/// The columns of [`Evidence`], from the row `e` of `vpp.device_evidence`.
pub(super) const COLUMNS: &str = "
    e.verdict, e.listed_in, e.once_listed_in, e.enrolled, e.last_seen_at, e.assigned_at, e.released_at,
    extract(epoch FROM e.silent_after)::bigint AS silent_after_seconds";

#[derive(Deserialize)]
pub struct Evidence {
    pub verdict: Verdict,
    pub listed_in: Vec<String>,
    pub once_listed_in: Vec<String>,
    pub enrolled: Option<bool>,
    pub last_seen_at: Option<DateTime<Utc>>,
    pub assigned_at: Option<DateTime<Utc>>,
    pub released_at: Option<DateTime<Utc>>,
    pub silent_after_seconds: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    RecentSign,
    NoDate,
    NotLookedFor,
    InventoryIncomplete,
    InventoryNotFresh,
    #[serde(untagged)]
    Gone(Reason),
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, strum::EnumString, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Reason {
    UserRetired,
    DeviceReleased,
    DeviceUnenrolled,
    DeviceSilent,
    DeviceUnknown,
}

/// Of one device in one location.
#[derive(Deserialize)]
pub struct Judged {
    pub source: String,
    pub revocable: i64,
    #[serde(flatten)]
    pub evidence: Evidence,
}

pub async fn of_device(
    reader: &mut Reader,
    scope: &Scope,
    device: &Who,
) -> Result<Vec<Judged>, StoreError> {
    let sql = format!(
        "SELECT e.source, {COLUMNS},
                (SELECT count(*) FROM vpp.assignments s JOIN vpp.assets a USING (source, adam_id)
                 WHERE s.serial_number = e.serial_number AND s.source = e.source
                   AND a.revocable AND a.pricing_param IS NOT DISTINCT FROM s.pricing_param) AS revocable
         FROM vpp.device_evidence e WHERE e.source = ANY ($1) AND e.serial_number = ANY ($2) ORDER BY e.source"
    );
    reader
        .rows(&sql, &[Texts(&scope.locations), Texts(&device.spellings())])
        .await
}

#[derive(Deserialize)]
pub struct Coverage {
    pub source: String,
    pub is_fresh: bool,
    pub silent_after_seconds: u64,
}

/// Of the locations that name inventories.
pub async fn coverage(reader: &mut Reader, scope: &Scope) -> Result<Vec<Coverage>, StoreError> {
    let sql =
        "SELECT source, is_fresh, extract(epoch FROM silent_after)::bigint AS silent_after_seconds
               FROM vpp.inventory_coverage WHERE source = ANY ($1) ORDER BY source";
    reader.rows(sql, &[Texts(&scope.locations)]).await
}
