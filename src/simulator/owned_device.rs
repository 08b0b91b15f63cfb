//! The made-up devices and coverage plans that the simulated Apple Business API lists.

use chrono::{DateTime, Days, NaiveTime, SecondsFormat, TimeDelta, Utc};
use serde_json::{Value, json};
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The name and the product family of each model.
const MODELS: [(&str, &str); 3] = [
    ("iPad (10th generation)", "iPad"),
    ("iPad Air", "iPad"),
    ("MacBook Air", "Mac"),
];
/// The description and the length in years of each coverage plan.
const PLANS: [(&str, i64); 2] = [("Limited Warranty", 1), ("AppleCare+ for Schools", 3)];

/// A device that the organisation owns, according to Apple Business.
#[derive(Clone)]
pub struct OwnedDevice {
    pub serial_number: Arc<str>,
    /// The model's name and its product family.
    pub model: (&'static str, &'static str),
    /// The index of the MDM server that the device is assigned to, if any.
    pub server: Option<usize>,
    pub added_at: DateTime<Utc>,
}

impl OwnedDevice {
    /// Makes up a device from its serial number. Each device belongs to one of several purchase
    /// orders of uneven size, which are spread over the last four years.
    pub fn new(serial_number: Arc<str>) -> Self {
        let order = pseudo_random(&serial_number, 1, 6) * (1 + pseudo_random(&serial_number, 2, 6));
        let added_on = Utc::now().date_naive() - Days::new(20 + order * 47);
        let model = match order % 7 {
            0..=4 => MODELS[0],
            5 => MODELS[1],
            _ => MODELS[2],
        };
        let server = match pseudo_random(&serial_number, 3, 40) {
            0..=37 => Some(0),
            38 => Some(1),
            _ => None,
        };

        Self {
            serial_number,
            model,
            server,
            added_at: added_on.and_time(NaiveTime::MIN).and_utc(),
        }
    }

    /// Returns the device's record, as the API sends it.
    pub(super) fn record(&self) -> Value {
        let id = &self.serial_number;
        let link = format!("https://api-school.apple.com/v1/orgDevices/{id}");
        let (model, product_family) = self.model;

        json!({
            "type": "orgDevices",
            "id": id,
            "links": { "self": link },
            "attributes": {
                "serialNumber": id,
                "deviceModel": model,
                "productFamily": product_family,
                "deviceCapacity": "64GB",
                "status": if self.server.is_some() { "ASSIGNED" } else { "UNASSIGNED" },
                "color": "",
                "imei": [],
                "orderNumber": self.added_at.format("PO-%y%j").to_string(),
                "purchaseSourceType": "RESELLER",
                "orderDateTime": format_time(self.added_at - TimeDelta::days(9)),
                "addedToOrgDateTime": format_time(self.added_at),
                "updatedDateTime": format_time(self.added_at),
                "releasedFromOrgDateTime": null,
            },
            "relationships": {
                "assignedServer": {
                    "links": { "self": format!("{link}/relationships/assignedServer") },
                },
            },
        })
    }

    /// Returns the record that the API sends for the device once it has been released.
    pub(super) fn released_record(&self) -> Value {
        let mut record = self.record();
        record["attributes"]["releasedFromOrgDateTime"] = format_time(Utc::now()).into();
        record["attributes"]["status"] = "DEVICE_ASSIGNMENT_UNKNOWN".into();
        record
    }

    /// Returns the attributes of the device's coverage plans. Most devices have a one-year
    /// warranty, and many also have three years of AppleCare.
    pub(super) fn made_up_plans(&self) -> Vec<Value> {
        let plan = |(description, years): &(&str, i64)| {
            let end = self.added_at + TimeDelta::days(365 * years);
            json!({
                "description": description,
                "status": if end > Utc::now() { "ACTIVE" } else { "INACTIVE" },
                "startDateTime": format_time(self.added_at),
                "endDateTime": format_time(end),
                "isRenewable": false,
                "isCanceled": false,
            })
        };
        let count = match pseudo_random(&self.serial_number, 4, 20) {
            0 => 0,
            1..=7 => 1,
            _ => 2,
        };
        PLANS[..count].iter().map(plan).collect()
    }
}

/// Returns a number less than `below` that looks random, but is fixed for a serial number. Each
/// `seed` gives an independent number.
fn pseudo_random(serial: &str, seed: u64, below: u64) -> u64 {
    xxh3_64_with_seed(serial.as_bytes(), seed) % below
}

fn format_time(instant: DateTime<Utc>) -> String {
    instant.to_rfc3339_opts(SecondsFormat::Millis, true)
}
