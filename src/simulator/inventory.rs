//! The device inventory of the school's MDM, in which a few devices are lost, unenrolled or idle.

use super::{Organisation, ReceivedRequest, SimulatedReply};
use chrono::{Days, Utc};
use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64;

/// What the MDM knows about a device.
#[derive(Clone, Copy, PartialEq, Eq)]
enum MdmStatus {
    /// The MDM does not list the device at all.
    Lost,
    Unenrolled,
    /// The device is enrolled, but has not checked in for months.
    Idle,
    Active,
}

impl MdmStatus {
    /// Derives the status from the serial number. Each status but `Active` has one device in 200.
    fn of(serial: &str) -> Self {
        match xxh3_64(serial.as_bytes()) % 200 {
            0 => Self::Lost,
            1 => Self::Unenrolled,
            2 => Self::Idle,
            _ => Self::Active,
        }
    }
}

impl Organisation {
    /// Returns a device that is enrolled, but has not checked in for months.
    pub fn idle_device(&self) -> Option<&str> {
        let mut serials = self.devices().iter().map(|serial| &**serial);
        serials.rfind(|serial| MdmStatus::of(serial) == MdmStatus::Idle)
    }

    /// Releases from Apple Business a few of the devices that the MDM has lost, as if they had been
    /// sold. The devices keep their licences.
    pub fn sell_lost_devices(&mut self) {
        self.business.release(|serial| {
            MdmStatus::of(serial) == MdmStatus::Lost && serial.ends_with(['1', '5', '9'])
        });
    }

    /// Answers a request for a page of devices, in the format of the MDM Iru.
    pub(super) fn inventory(&self, request: &ReceivedRequest) -> SimulatedReply {
        let number = |name| {
            request
                .param(name)
                .and_then(|number| number.parse().ok())
                .unwrap_or(0)
        };
        let records: Vec<Value> = self
            .devices()
            .iter()
            .filter(|serial| MdmStatus::of(serial) != MdmStatus::Lost)
            .skip(number("offset"))
            .take(number("limit"))
            .map(|serial| inventory_record(serial))
            .collect();
        SimulatedReply::json(200, &records)
    }
}

fn inventory_record(serial: &str) -> Value {
    let status = MdmStatus::of(serial);
    let idle_days = if status == MdmStatus::Active { 0 } else { 200 };
    let last_seen = Utc::now().date_naive() - Days::new(idle_days);
    let name_number = xxh3_64(serial.as_bytes()) / 200 % 100_000;

    json!({
        "device_id": serial.to_lowercase(),
        "serial_number": serial,
        "device_name": format!("iPad {name_number}"),
        "model": "iPad (10th generation)",
        "user": "",
        "mdm_enabled": status != MdmStatus::Unenrolled,
        "last_check_in": format!("{last_seen}T00:00:00Z"),
    })
}
