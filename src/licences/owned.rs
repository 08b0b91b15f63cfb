//! The devices that are owned, and when their warranties end.

use super::{Part, Window};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Reader, StoreError};
use chrono::{DateTime, Datelike, Months, NaiveDate, Utc};
use serde::Deserialize;

const QUARTERS: i32 = 12;

#[derive(Deserialize)]
pub struct OwnedDevice {
    pub source: String,
    pub serial_number: String,
    pub model: Option<String>,
    pub order_number: Option<String>,
    pub ordered_at: Option<DateTime<Utc>>,
    pub added_at: Option<DateTime<Utc>>,
    pub server_name: Option<String>,
    pub enrolment: Enrolment,
    pub warranty: Warranty,
    pub covered_until: Option<DateTime<Utc>>,
    pub checked_at: Option<DateTime<Utc>>,
    pub licenses: i64,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Enrolment {
    Enrolled,
    NotEnrolled,
    New,
    Unknown,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Warranty {
    Covered,
    Ending,
    Ended,
    None,
    NotChecked,
}

#[derive(Clone, Copy)]
pub struct Narrowing {
    pub only_ending: bool,
    pub only_unenrolled: bool,
}

/// The devices in one state whose cover ends in one quarter, if that is a coming one.
#[derive(Deserialize)]
pub struct Tally {
    pub state: Warranty,
    pub quarter: Option<NaiveDate>,
    pub devices: i64,
}

#[derive(Default, Deserialize)]
struct Answer {
    rows: Vec<OwnedDevice>,
    total: i64,
    tallies: Vec<Tally>,
}

/// In one query, as the warranties are too costly to work out twice. Only the rows shown get their details.
pub async fn list(
    reader: &mut Reader,
    organisations: &[String],
    Narrowing {
        only_ending,
        only_unenrolled,
    }: Narrowing,
    window: Window,
) -> Result<(Part<OwnedDevice>, Vec<Tally>), StoreError> {
    let order = if only_ending {
        "covered_until, serial_number, source"
    } else {
        "serial_number, source"
    };
    let sql = format!(
        "WITH warranties AS MATERIALIZED (SELECT * FROM business.warranties WHERE source = ANY ($1)),
         unenrolled AS MATERIALIZED (SELECT source, serial_number FROM business.unenrolled_devices),
         chosen AS NOT MATERIALIZED (
             SELECT * FROM warranties WHERE (NOT {only_ending} OR state = 'ending')
                AND (NOT {only_unenrolled} OR (source, serial_number) IN (SELECT * FROM unenrolled)))
         SELECT ARRAY(SELECT to_jsonb(o) FROM (SELECT * FROM chosen ORDER BY {order} {}) shown
                      CROSS JOIN LATERAL (SELECT * FROM business.device_overview
                                          WHERE source = shown.source AND serial_number = shown.serial_number OFFSET 0) o) AS rows,
                (SELECT count(*) FROM chosen) AS total,
                ARRAY(SELECT to_json(t) FROM (
                    SELECT state, CASE WHEN covered_until > now() AND covered_until < date_trunc('quarter', now(), 'UTC') + interval '3 months' * {QUARTERS}
                                       THEN date_trunc('quarter', covered_until AT TIME ZONE 'UTC')::date END AS quarter, count(*) AS devices
                    FROM warranties GROUP BY 1, 2) t) AS tallies",
        window.sql()
    );
    let Answer {
        rows,
        total,
        tallies,
    } = reader
        .rows(&sql, &[Texts(organisations)])
        .await?
        .pop()
        .unwrap_or_default();
    Ok((
        Part {
            rows,
            window,
            total,
        },
        tallies,
    ))
}

/// One for each organisation that has it.
pub async fn device(
    reader: &mut Reader,
    organisations: &[String],
    serial_number: &str,
) -> Result<Vec<OwnedDevice>, StoreError> {
    let sql = "SELECT o.* FROM (SELECT * FROM business.devices WHERE inventory.serial_key(serial_number) = inventory.serial_key($2) OFFSET 0) d
               CROSS JOIN LATERAL (SELECT * FROM business.device_overview WHERE source = d.source AND serial_number = d.serial_number OFFSET 0) o
               WHERE d.source = ANY ($1) ORDER BY d.source";
    reader
        .rows(sql, &[Texts(organisations), Text(serial_number)])
        .await
}

/// The first day of each coming quarter, this one included, with the warranties that end in it.
pub fn by_quarter(tallies: &[Tally], today: NaiveDate) -> Vec<(NaiveDate, i64)> {
    let first = NaiveDate::from_ymd_opt(today.year(), today.quarter() * 3 - 2, 1);
    let quarters =
        std::iter::successors(first, |quarter| quarter.checked_add_months(Months::new(3)));
    let count = |quarter| {
        tallies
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
