//! How an MDM's record becomes a row of `inventory.devices`. A new record is built from the mapped
//! fields alone, as the replies hold recovery keys and passwords.

use super::pointer::{Json, Pointer};
use super::several::Several;
use crate::config::Zone;
use crate::source::time_format::{Repeated, TimeFormat};
use crate::text::parse_instant;
use chrono::{DateTime, Datelike, Utc};
use serde::Deserialize;
use serde_json::{Value, json};

/// MDMs write "never" as a date before this year.
const FIRST_REAL_YEAR: i32 = 2001;

/// Of several pointers the first that has a value counts, and for `last_seen_at` the latest.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeviceMap {
    pub id: Several<Pointer>,
    serial_number: Several<Pointer>,
    #[serde(default)]
    name: Several<Pointer>,
    #[serde(default)]
    model: Several<Pointer>,
    #[serde(default)]
    user_name: Several<Pointer>,
    #[serde(default)]
    last_seen_at: Several<Pointer>,
    /// Of those times.
    pub format: Option<TimeFormat>,
    pub time_zone: Option<Zone>,
    /// The first that matches decides. If none does, it is not known.
    #[serde(default)]
    enrolled: Several<Rule>,
}

/// A value that ends in `*` matches by its beginning.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rule {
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
enum Enrolment {
    Yes,
    No,
    Awaited,
    Unknown,
}

pub fn first(pointers: &Several<Pointer>, record: &Json<'_>) -> Option<String> {
    pointers.0.iter().find_map(|pointer| pointer.text(record))
}

impl DeviceMap {
    pub fn apply(&self, record: &Json<'_>) -> Value {
        let times = self
            .last_seen_at
            .0
            .iter()
            .filter_map(|pointer| self.instant(&pointer.text(record)?));
        let enrolment = self
            .enrolled
            .0
            .iter()
            .find_map(|rule| rule.decide(record))
            .unwrap_or(Enrolment::Unknown);
        json!({
            "serial_number": first(&self.serial_number, record),
            "name": first(&self.name, record),
            "model": first(&self.model, record),
            "user_name": first(&self.user_name, record),
            "enrolled": matches!(enrolment, Enrolment::Yes | Enrolment::No).then_some(enrolment == Enrolment::Yes),
            "awaits_enrolment": enrolment == Enrolment::Awaited,
            "last_seen_at": times.filter(|time| time.year() >= FIRST_REAL_YEAR).max(),
        })
    }

    fn instant(&self, text: &str) -> Option<DateTime<Utc>> {
        let zone = self.time_zone.unwrap_or(Zone::UTC);
        let declared = self
            .format
            .as_ref()
            .and_then(|format| format.read(text, zone, Repeated::Later));
        let with_blanks = || {
            Some(
                DateTime::parse_from_str(text, "%Y-%m-%d %H:%M:%S%.f %z")
                    .ok()?
                    .to_utc(),
            )
        };
        declared
            .or_else(|| parse_instant(text))
            .or_else(with_blanks)
    }
}

impl Rule {
    fn decide(&self, record: &Json<'_>) -> Option<Enrolment> {
        let value = self.field.text(record)?;
        let matches = |known: &String| {
            known
                .strip_suffix('*')
                .map_or(*known == value, |start| value.starts_with(start))
        };
        let verdicts = [
            (&self.yes, Enrolment::Yes),
            (&self.no, Enrolment::No),
            (&self.awaited, Enrolment::Awaited),
            (&self.unknown, Enrolment::Unknown),
        ];
        verdicts
            .into_iter()
            .find(|(values, _)| values.iter().any(matches))
            .map(|(_, verdict)| verdict)
    }
}
