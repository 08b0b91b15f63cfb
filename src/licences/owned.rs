//! The devices that an organisation owns, and when their warranties end.

use super::{Paginated, Pagination};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Snapshot, StoreError};
use chrono::{DateTime, Datelike, Months, NaiveDate, Utc};
use serde::Deserialize;

/// Warranty endings are counted for this many quarters, starting with the current one. This must
/// match `business.warranties.warranty_ends`.
const QUARTERS: usize = 12;
/// The value of `warranty_ends` for a warranty that ends after those quarters.
pub const LATER: &str = "later";
/// The query for the serial numbers that hold a licence of the locations `{values}`.
pub const LICENSED_AT: &str =
    "SELECT serial_number FROM vpp.assignments WHERE source = ANY ({values})";

/// A row of `business.device_overview`.
#[derive(Deserialize)]
pub struct OwnedDevice {
    pub source: String,
    pub serial_number: String,
    pub model: Option<String>,
    pub order_number: Option<String>,
    pub ordered_at: Option<DateTime<Utc>>,
    pub added_at: Option<DateTime<Utc>>,
    /// The MDM server to which the organisation has assigned the device.
    pub server_name: Option<String>,
    pub enrolment: Enrolment,
    pub warranty: Warranty,
    pub covered_until: Option<DateTime<Utc>>,
    /// Whether a plan renews itself at `covered_until`.
    pub renews: bool,
    /// When the warranty was last looked up at Apple.
    pub checked_at: Option<DateTime<Utc>>,
    /// The number of licences that the device holds, in any location.
    pub licenses: i64,
}

#[derive(Clone, Copy, Deserialize, strum::VariantNames)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Enrolment {
    Enrolled,
    NotEnrolled,
    /// The device has been owned for under a week, and is not known to be enrolled yet.
    New,
    Unknown,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, strum::IntoStaticStr, strum::VariantNames)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Warranty {
    Covered,
    /// The warranty ends within 90 days, and does not renew.
    Ending,
    Ended,
    /// The warranty has been looked up, and the device has none.
    None,
    NotChecked,
}

/// Selects devices by the values of their columns. An empty list accepts any value.
#[derive(Default)]
pub struct DeviceFilter {
    /// Keeps the devices that hold a licence of one of these locations. This one also applies to the
    /// warranty counts.
    pub locations: Vec<String>,
    pub warranty: Vec<String>,
    pub warranty_ends: Vec<String>,
    pub enrolment: Vec<String>,
}

/// The number of devices whose warranties have the same state and end in the same quarter.
#[derive(Deserialize)]
pub struct WarrantyCount {
    pub state: Warranty,
    /// A quarter such as `2031-Q1`, or [`LATER`]. It is `None` unless the warranties will end.
    pub warranty_ends: Option<String>,
    pub devices: i64,
}

/// The single row that the query of [`list`] returns.
#[derive(Default, Deserialize)]
struct DeviceListRow {
    rows: Vec<OwnedDevice>,
    total: i64,
    warranty_counts: Vec<WarrantyCount>,
}

/// Returns one page of the devices that pass the filter, and the warranty counts of all the
/// organisations' devices, whether or not they pass it.
///
/// Both come from one query, because the warranties are too slow to work out twice. Only the
/// devices on the page get their details.
pub async fn list(
    snapshot: &mut Snapshot,
    organisations: &[String],
    filter: &DeviceFilter,
    pagination: Pagination,
) -> Result<(Paginated<OwnedDevice>, Vec<WarrantyCount>), StoreError> {
    let is_about_endings = filter.warranty == ["ending"] || !filter.warranty_ends.is_empty();
    let order = if is_about_endings {
        "covered_until, serial_number, source"
    } else {
        "serial_number, source"
    };
    // The overview works out each device's enrolment, while the other view finds the few at once.
    let by_enrolment = if filter.enrolment == ["not_enrolled"] {
        "business.unenrolled_devices WHERE"
    } else {
        "business.device_overview WHERE enrolment = ANY ($5) AND"
    };
    let licensed = LICENSED_AT.replace("{values}", "$2");
    // `IS TRUE` makes Postgres hash each list once. Just after a first load it expects one device, and
    // would otherwise work out the list again for each.
    let sql = format!(
        "WITH warranties AS MATERIALIZED (
             SELECT * FROM business.warranties
             WHERE source = ANY ($1) AND ($2 = '{{}}' OR (serial_number IN ({licensed})) IS TRUE)
         ), chosen AS MATERIALIZED (
             SELECT source, serial_number, covered_until FROM warranties
             WHERE ($3 = '{{}}' OR state = ANY ($3))
               AND ($4 = '{{}}' OR warranty_ends = ANY ($4))
               AND ($5::text[] = '{{}}' OR ((source, serial_number) IN (
                   SELECT source, serial_number FROM {by_enrolment} source = ANY ($1))) IS TRUE)
         )
         SELECT
             ARRAY(SELECT to_jsonb(o)
                   FROM (SELECT * FROM chosen ORDER BY {order} {}) shown
                   CROSS JOIN LATERAL (
                       SELECT * FROM business.device_overview
                       WHERE source = shown.source AND serial_number = shown.serial_number
                       OFFSET 0) o) AS rows,
             (SELECT count(*) FROM chosen) AS total,
             ARRAY(SELECT to_json(t) FROM (
                 SELECT state, warranty_ends, count(*) AS devices
                 FROM warranties GROUP BY 1, 2) t) AS warranty_counts",
        pagination.sql()
    );
    let parameters = [
        Texts(organisations),
        Texts(&filter.locations),
        Texts(&filter.warranty),
        Texts(&filter.warranty_ends),
        Texts(&filter.enrolment),
    ];
    let mut result: Vec<DeviceListRow> = snapshot.rows(&sql, &parameters).await?;

    let DeviceListRow {
        rows,
        total,
        warranty_counts,
    } = result.pop().unwrap_or_default();
    let devices = Paginated {
        rows,
        pagination,
        total,
    };
    Ok((devices, warranty_counts))
}

/// Returns a device's record from each organisation that owns it.
pub async fn device(
    snapshot: &mut Snapshot,
    organisations: &[String],
    serial_number: &str,
) -> Result<Vec<OwnedDevice>, StoreError> {
    let sql = "SELECT o.*
               FROM (SELECT * FROM business.devices
                     WHERE inventory.serial_key(serial_number) = inventory.serial_key($2)
                     OFFSET 0) d
               CROSS JOIN LATERAL (
                   SELECT * FROM business.device_overview
                   WHERE source = d.source AND serial_number = d.serial_number
                   OFFSET 0) o
               WHERE d.source = ANY ($1) ORDER BY d.source";
    snapshot
        .rows(sql, &[Texts(organisations), Text(serial_number)])
        .await
}

/// The number of warranties that end in one quarter, or after all the quarters that are counted.
pub struct QuarterCount {
    /// The quarter's first day, or `None` for the count of the later ones.
    pub first_day: Option<NaiveDate>,
    /// The value of the column `warranty_ends`.
    pub name: String,
    pub devices: i64,
}

/// Returns the counts for the current quarter and each coming one, and then for the later ones.
pub fn by_quarter(warranty_counts: &[WarrantyCount], today: NaiveDate) -> Vec<QuarterCount> {
    let first = NaiveDate::from_ymd_opt(today.year(), today.quarter() * 3 - 2, 1);
    let quarters =
        std::iter::successors(first, |quarter| quarter.checked_add_months(Months::new(3)));
    let count = |first_day: Option<NaiveDate>| {
        let name = first_day.map_or_else(
            || LATER.to_owned(),
            |day| format!("{}-Q{}", day.year(), day.quarter()),
        );
        let ending = warranty_counts
            .iter()
            .filter(|it| it.warranty_ends.as_ref() == Some(&name));
        QuarterCount {
            devices: ending.map(|it| it.devices).sum(),
            first_day,
            name,
        }
    };
    quarters
        .take(QUARTERS)
        .map(Some)
        .chain([None])
        .map(count)
        .collect()
}
