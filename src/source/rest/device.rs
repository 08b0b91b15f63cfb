//! Turns an MDM's record into a row of `inventory.devices`. A new record is built from the mapped
//! fields alone, because an MDM's replies can contain recovery keys and passwords.

use super::one_or_many::OneOrMany;
use super::pointer::{Json, Pointer};
use crate::config::Zone;
use crate::source::time_format::{AmbiguousTime, TimeFormat, parse_time_with_offset};
use chrono::{DateTime, Datelike, Utc};
use serde::Deserialize;
use serde_json::{Value, json};

/// MDMs write "never" as a date before this year.
const FIRST_REAL_YEAR: i32 = 2001;

/// An endpoint's `device` table, which says where each column is found in the MDM's record.
///
/// If a column has several pointers, the first pointer that has a value is used. The exception is
/// `last_seen_at`, which takes the latest of its times.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeviceMap {
    pub id: OneOrMany<Pointer>,
    serial_number: OneOrMany<Pointer>,
    #[serde(default)]
    name: OneOrMany<Pointer>,
    #[serde(default)]
    model: OneOrMany<Pointer>,
    #[serde(default)]
    user_name: OneOrMany<Pointer>,
    /// This is emptied unless the source has `store_full_names`.
    #[serde(default)]
    pub full_name: OneOrMany<Pointer>,
    #[serde(default)]
    last_seen_at: OneOrMany<Pointer>,
    /// The format of the times that `last_seen_at` points to.
    pub format: Option<TimeFormat>,
    pub time_zone: Option<Zone>,
    /// The first rule that matches decides. If no rule matches, the enrolment is unknown.
    #[serde(default)]
    enrolled: OneOrMany<EnrolmentRule>,
}

/// Lists the values of one field that mean each state of enrolment. A value that ends in `*`
/// matches any text that starts with the part before the `*`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EnrolmentRule {
    field: Pointer,
    #[serde(default)]
    yes: Vec<String>,
    #[serde(default)]
    no: Vec<String>,
    #[serde(default)]
    awaited: Vec<String>,
    #[serde(default)]
    unknown: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum EnrolmentState {
    Yes,
    No,
    /// The MDM expects the device, which has not enrolled yet.
    Awaited,
    Unknown,
}

/// Returns the text at the first of the `pointers` that has a value in `record`.
pub fn first_text(pointers: &OneOrMany<Pointer>, record: &Json<'_>) -> Option<String> {
    pointers.iter().find_map(|pointer| pointer.text(record))
}

impl DeviceMap {
    /// Builds the record that is stored for a device.
    pub fn apply(&self, record: &Json<'_>) -> Value {
        let last_seen_at = self
            .last_seen_at
            .iter()
            .filter_map(|pointer| self.parse_time(&pointer.text(record)?))
            .filter(|time| time.year() >= FIRST_REAL_YEAR)
            .max();

        let enrolment = self
            .enrolled
            .iter()
            .find_map(|rule| rule.decide(record))
            .unwrap_or(EnrolmentState::Unknown);
        let enrolled = match enrolment {
            EnrolmentState::Yes => Some(true),
            EnrolmentState::No => Some(false),
            EnrolmentState::Awaited | EnrolmentState::Unknown => None,
        };

        json!({
            "serial_number": first_text(&self.serial_number, record),
            "name": first_text(&self.name, record),
            "model": first_text(&self.model, record),
            "user_name": first_text(&self.user_name, record),
            "full_name": first_text(&self.full_name, record),
            "enrolled": enrolled,
            "awaits_enrolment": enrolment == EnrolmentState::Awaited,
            "last_seen_at": last_seen_at,
        })
    }

    fn parse_time(&self, text: &str) -> Option<DateTime<Utc>> {
        let zone = self.time_zone.unwrap_or(Zone::UTC);
        match &self.format {
            Some(format) => format.read(text, zone, AmbiguousTime::Later),
            None => parse_time_with_offset(text),
        }
    }
}

impl EnrolmentRule {
    /// Returns the state whose list has the field's value, or `None` if no list has it.
    fn decide(&self, record: &Json<'_>) -> Option<EnrolmentState> {
        let value = self.field.text(record)?;
        let matches = |pattern: &String| match pattern.strip_suffix('*') {
            Some(prefix) => value.starts_with(prefix),
            None => *pattern == value,
        };

        let states = [
            (&self.yes, EnrolmentState::Yes),
            (&self.no, EnrolmentState::No),
            (&self.awaited, EnrolmentState::Awaited),
            (&self.unknown, EnrolmentState::Unknown),
        ];
        let exact = states
            .into_iter()
            .find(|(patterns, _)| patterns.iter().any(matches));
        if let Some((_, state)) = exact {
            return Some(state);
        }

        // Vendors do not document how they spell these states. A loose match is safe here, because
        // no licence is offered on the grounds that a device is awaited.
        let letters = |text: &str| text.replace([' ', '_', '-'], "").to_lowercase();
        let is_awaited = self
            .awaited
            .iter()
            .any(|pattern| letters(pattern) == letters(&value));
        is_awaited.then_some(EnrolmentState::Awaited)
    }
}
