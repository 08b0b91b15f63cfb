//! The devices that an organisation owns, and when their warranties end.

use super::{Paginated, Pagination};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Reader, StoreError};
use chrono::{DateTime, Datelike, Months, NaiveDate, Utc};
use serde::Deserialize;

/// Warranty endings are counted for this many quarters, starting with the current one.
const QUARTERS: i32 = 12;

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
    /// When the warranty was last looked up at Apple.
    pub checked_at: Option<DateTime<Utc>>,
    /// The number of licences that the device holds, in any location.
    pub licenses: i64,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Enrolment {
    Enrolled,
    NotEnrolled,
    /// The device has been owned for under a week, and is not known to be enrolled yet.
    New,
    Unknown,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Warranty {
    Covered,
    /// The warranty ends within 90 days, and does not renew.
    Ending,
    Ended,
    /// The warranty has been looked up, and the device has none.
    None,
    NotChecked,
}

#[derive(Clone, Copy)]
pub struct DeviceFilter {
    /// Lists only the devices whose warranty is [`Warranty::Ending`], the earliest ending first.
    pub only_ending: bool,
    pub only_unenrolled: bool,
}

/// The number of devices whose warranties have the same state and end in the same quarter.
#[derive(Deserialize)]
pub struct WarrantyCount {
    pub state: Warranty,
    /// The first day of the quarter. It is `None` unless the warranties end in the future, and
    /// within [`QUARTERS`] quarters.
    pub quarter: Option<NaiveDate>,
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
    reader: &mut Reader,
    organisations: &[String],
    filter: DeviceFilter,
    pagination: Pagination,
) -> Result<(Paginated<OwnedDevice>, Vec<WarrantyCount>), StoreError> {
    let DeviceFilter {
        only_ending,
        only_unenrolled,
    } = filter;
    let order = if only_ending {
        "covered_until, serial_number, source"
    } else {
        "serial_number, source"
    };
    let sql = format!(
        "WITH warranties AS MATERIALIZED (
             SELECT * FROM business.warranties WHERE source = ANY ($1)
         ), unenrolled AS MATERIALIZED (
             SELECT source, serial_number FROM business.unenrolled_devices
         ), chosen AS NOT MATERIALIZED (
             SELECT * FROM warranties
             WHERE (NOT {only_ending} OR state = 'ending')
               AND (NOT {only_unenrolled} OR (source, serial_number) IN (SELECT * FROM unenrolled))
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
                 SELECT state,
                        CASE WHEN covered_until > now()
                              AND covered_until < date_trunc('quarter', now(), 'UTC')
                                                  + interval '3 months' * {QUARTERS}
                             THEN date_trunc('quarter', covered_until AT TIME ZONE 'UTC')::date
                        END AS quarter,
                        count(*) AS devices
                 FROM warranties GROUP BY 1, 2) t) AS warranty_counts",
        pagination.sql()
    );
    let mut result: Vec<DeviceListRow> = reader.rows(&sql, &[Texts(organisations)]).await?;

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
    reader: &mut Reader,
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
    reader
        .rows(sql, &[Texts(organisations), Text(serial_number)])
        .await
}

/// Returns the first day of the current quarter and of each coming one, paired with the number of
/// warranties that end in that quarter.
pub fn by_quarter(warranty_counts: &[WarrantyCount], today: NaiveDate) -> Vec<(NaiveDate, i64)> {
    let first = NaiveDate::from_ymd_opt(today.year(), today.quarter() * 3 - 2, 1);
    let quarters =
        std::iter::successors(first, |quarter| quarter.checked_add_months(Months::new(3)));
    let count = |quarter| {
        warranty_counts
            .iter()
            .filter(|it| it.quarter == Some(quarter))
            .map(|it| it.devices)
            .sum()
    };
    quarters
        .take(QUARTERS as usize)
        .map(|quarter| (quarter, count(quarter)))
        .collect()
}
