//! Whether a device's licences can be taken back, and why. The view `vpp.device_evidence` decides
//! that, and this module reads its result.

use super::holders::HolderId;
use super::{Paginated, Pagination, SourceScope};
use crate::store::Parameter::Texts;
use crate::store::{Snapshot, StoreError};
use chrono::{DateTime, NaiveDate, Utc};
use serde::Deserialize;

/// The SQL columns that fill an [`Evidence`]. The query must call the row of
/// `vpp.device_evidence` `e`. The verdict is not among them, because it can be slow to work out.
pub(super) const FACT_COLUMNS: &str = "
    e.listed_in, e.once_listed_in, e.enrolled,
    e.last_seen_at, e.assigned_at, e.released_at,
    extract(epoch FROM e.silent_after)::bigint AS silent_after_seconds";

/// The facts that lead to the verdict on one device.
#[derive(Deserialize)]
pub struct Evidence {
    /// The inventories that list the device.
    pub listed_in: Vec<String>,
    /// The inventories that had a record of the device which has since gone or changed.
    pub once_listed_in: Vec<String>,
    /// This is true if any record says that the device is enrolled, and false if every record says
    /// that it is not.
    pub enrolled: Option<bool>,
    pub last_seen_at: Option<DateTime<Utc>>,
    /// When the device last got a licence, or `None` if that was before the first load.
    pub assigned_at: Option<DateTime<Utc>>,
    /// When the device left the organisation that owned it.
    pub released_at: Option<DateTime<Utc>>,
    /// The location's `silent_after` setting, which is how long a device may show no activity.
    pub silent_after_seconds: u64,
}

/// Whether a device's licences can be taken back. Every variant but the last says why they cannot.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeviceVerdict {
    /// The location's `keep_file` lists the device, or has never been readable.
    Kept,
    /// The device is in use according to an inventory that the location does not name.
    InOtherInventory,
    /// The inventories list too few of the location's devices for a missing one to mean anything.
    InventoryMismatch,
    /// The device has shown activity too recently.
    #[serde(rename = "recent_sign")]
    RecentActivity,
    /// An inventory lists the device, but does not say when it was last seen.
    NoDate,
    /// No inventory lists the device, but the inventories have not been read since the licences
    /// were first loaded.
    NotLookedFor,
    /// An inventory has a list of devices that is not read, and the device may be in that list.
    InventoryIncomplete,
    /// An inventory is not fresh, or lists no serial numbers.
    InventoryNotFresh,
    #[serde(untagged)]
    Reclaimable(ReclaimReason),
}

/// Why a licence can be taken back.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize, strum::EnumString, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum ReclaimReason {
    UserRetired,
    /// The device has left the organisation, and has shown no activity since.
    DeviceReleased,
    DeviceUnenrolled,
    /// An inventory lists the device, but it has shown no activity for `silent_after`.
    DeviceSilent,
    /// No inventory lists the device, and it has shown no activity within `silent_after`.
    DeviceUnknown,
}

impl ReclaimReason {
    /// Returns the same words as `vpp.reclaimable_licenses.reason_text`.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::UserRetired => "The user is retired",
            Self::DeviceReleased => "The device has left the organisation",
            Self::DeviceUnenrolled => "The device is no longer enrolled",
            Self::DeviceSilent => "The device has stopped checking in",
            Self::DeviceUnknown => "No inventory lists the device",
        }
    }
}

/// The evidence about one device in one location.
#[derive(Deserialize)]
pub struct LocationEvidence {
    pub source: String,
    /// The number of revocable licences that the device holds in this location.
    pub revocable: i64,
    pub verdict: DeviceVerdict,
    pub kept_until: Option<NaiveDate>,
    pub kept_note: Option<String>,
    /// The location's `keep_file` has never been readable, so every device counts as kept.
    pub lacks_keep_list: bool,
    /// The inventories that know the device, and that the location does not name.
    pub other_inventories: Vec<String>,
    #[serde(flatten)]
    pub evidence: Evidence,
}

/// Returns the evidence about a device from each location that has assigned it a licence and that
/// names inventories.
pub async fn of_device(
    snapshot: &mut Snapshot,
    scope: &SourceScope,
    device: &HolderId,
) -> Result<Vec<LocationEvidence>, StoreError> {
    let sql = format!(
        "SELECT e.source, {FACT_COLUMNS},
                e.verdict, e.kept_until, e.kept_note, e.lacks_keep_list, e.other_inventories,
                (SELECT count(*) FROM vpp.assignments s JOIN vpp.assets a USING (source, adam_id)
                 WHERE s.serial_number = e.serial_number AND s.source = e.source
                   AND a.revocable
                   AND a.pricing_param IS NOT DISTINCT FROM s.pricing_param) AS revocable
         FROM (SELECT DISTINCT source, serial_number
               FROM (SELECT * FROM vpp.assignments WHERE serial_number = ANY ($2) OFFSET 0) held
               WHERE source = ANY ($1)) held,
              LATERAL (SELECT * FROM mirror.device_verdicts e
                       WHERE e.source = held.source AND e.serial_number = held.serial_number
                         AND NOT e.is_shortlisted OFFSET 0) e
         ORDER BY e.source"
    );
    snapshot
        .rows(&sql, &[Texts(&scope.locations), Texts(&device.spellings())])
        .await
}

/// A device that a location's `keep_file` keeps.
#[derive(Deserialize)]
pub struct KeptDevice {
    pub source: String,
    pub serial_number: String,
    pub until: Option<NaiveDate>,
    pub note: Option<String>,
    /// If this is false, the serial number may be mistyped.
    pub holds_licences: bool,
}

/// Returns one page of the devices that are kept today.
pub async fn kept_devices(
    snapshot: &mut Snapshot,
    scope: &SourceScope,
    pagination: Pagination,
) -> Result<Paginated<KeptDevice>, StoreError> {
    let sql = format!(
        "SELECT source, serial_key AS serial_number, until, note, count(*) OVER () AS total,
                (SELECT coalesce(bool_or(a.source = k.source), false) FROM vpp.assignments a
                 WHERE a.serial_number = ANY (ARRAY[serial_key, lower(serial_key)])) AS holds_licences
         FROM vpp.kept_devices k JOIN mirror.sources USING (source)
         WHERE source = ANY ($1) AND settings ? 'keep_file'
           AND coalesce(until >= (now() AT TIME ZONE 'UTC')::date, true)
         ORDER BY serial_key, source {}",
        pagination.sql()
    );
    let rows = snapshot.rows(&sql, &[Texts(&scope.locations)]).await?;
    Ok(Paginated::new(rows, pagination))
}

/// The state of the inventories that one location names.
#[derive(Deserialize)]
pub struct InventoryCoverage {
    pub source: String,
    /// Whether every one of the inventories is fresh and lists serial numbers.
    pub is_fresh: bool,
    pub silent_after_seconds: u64,
}

/// Returns the coverage of each location that names inventories. Other locations are left out.
pub async fn coverage(
    snapshot: &mut Snapshot,
    scope: &SourceScope,
) -> Result<Vec<InventoryCoverage>, StoreError> {
    let sql = "SELECT source, is_fresh,
                      extract(epoch FROM silent_after)::bigint AS silent_after_seconds
               FROM vpp.inventory_coverage WHERE source = ANY ($1) ORDER BY source";
    snapshot.rows(sql, &[Texts(&scope.locations)]).await
}
