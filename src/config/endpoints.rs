//! A source's schedules, and the keys that its `endpoints.NAME` tables have in every kind of
//! source.

use super::{ConfigMistake, Schedule, SourceSection, unknown_key};
use chrono::{DateTime, Utc};
use serde::Deserialize;
use serde::de::IgnoredAny;
use std::collections::BTreeMap;

const DEFAULT_FULL_SCHEDULE: &str = "0 3 * * *";
/// The keys that an `endpoints.NAME` table can have in every kind of source.
const COMMON_ENDPOINT_KEYS: [&str; 3] = ["enabled", "delta_schedule", "full_schedule"];

/// When an endpoint's deltas and its full reads are due.
#[derive(Debug, Clone)]
pub struct Schedules {
    pub delta: Schedule,
    pub full: Schedule,
}

impl Schedules {
    /// Returns the first time after `instant` at which either schedule fires.
    pub fn next_after(&self, instant: DateTime<Utc>) -> Option<DateTime<Utc>> {
        [&self.delta, &self.full]
            .into_iter()
            .filter_map(|schedule| schedule.next_after(instant))
            .min()
    }
}

/// The schedules of a source, and the settings in its `endpoints.NAME` tables.
pub struct EndpointSettings {
    /// The source's own schedules, which apply to an endpoint that has no table.
    shared: Schedules,
    by_endpoint: BTreeMap<String, EndpointTable>,
}

/// The settings of an endpoint that has a table, with the source's schedules filled in.
struct EndpointTable {
    enabled: Option<bool>,
    schedules: Schedules,
}

#[derive(Deserialize)]
struct EndpointKeys {
    enabled: Option<bool>,
    delta_schedule: Option<String>,
    full_schedule: Option<String>,
}

impl EndpointSettings {
    /// Reads the schedules and the `endpoints` tables. `kind_keys` are the further keys that the
    /// source's kind allows in such a table. If they are `None`, unknown keys are not reported.
    pub fn read(
        section: &SourceSection,
        default_delta: &str,
        kind_keys: Option<&[&str]>,
    ) -> Result<Self, ConfigMistake> {
        check_endpoint_keys(section, kind_keys)?;

        let zone = section.get("time_zone")?.unwrap_or(section.default_zone);
        let parse = |key: &str, text: &str| {
            Schedule::parse(text, zone)
                .map_err(|problem| section.error(key, format_args!("is wrong: {problem}")))
        };
        let or_default = |key, default| {
            let text: Option<String> = section.get(key)?;
            parse(key, text.as_deref().unwrap_or(default))
        };
        let shared = Schedules {
            delta: or_default("delta_schedule", default_delta)?,
            full: or_default("full_schedule", DEFAULT_FULL_SCHEDULE)?,
        };

        let tables: BTreeMap<String, EndpointKeys> = section.get("endpoints")?.unwrap_or_default();
        let mut by_endpoint = BTreeMap::new();
        for (name, keys) in tables {
            let or_shared = |key, text: Option<String>, shared: &Schedule| match text {
                Some(text) => parse(&format!("endpoints.{name}.{key}"), &text),
                None => Ok(shared.clone()),
            };
            let schedules = Schedules {
                delta: or_shared("delta_schedule", keys.delta_schedule, &shared.delta)?,
                full: or_shared("full_schedule", keys.full_schedule, &shared.full)?,
            };
            let table = EndpointTable {
                enabled: keys.enabled,
                schedules,
            };
            by_endpoint.insert(name, table);
        }
        Ok(Self {
            shared,
            by_endpoint,
        })
    }

    /// Returns the names of the endpoints that have a table.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.by_endpoint.keys().map(String::as_str)
    }

    /// Returns the endpoint's `enabled` key, if that is set, and the endpoint's schedules.
    pub fn for_endpoint(&self, endpoint: &str) -> (Option<bool>, Schedules) {
        match self.by_endpoint.get(endpoint) {
            Some(table) => (table.enabled, table.schedules.clone()),
            None => (None, self.shared.clone()),
        }
    }
}

/// Checks that `endpoints` is a table of tables. If `kind_keys` are given, also checks that each
/// table has only known keys.
fn check_endpoint_keys(
    section: &SourceSection,
    kind_keys: Option<&[&str]>,
) -> Result<(), ConfigMistake> {
    let tables: BTreeMap<String, BTreeMap<String, IgnoredAny>> =
        section.get("endpoints")?.unwrap_or_default();
    let Some(kind_keys) = kind_keys else {
        return Ok(());
    };

    let known = [&COMMON_ENDPOINT_KEYS[..], kind_keys].concat();
    for (name, table) in &tables {
        if let Some(key) = table.keys().find(|key| !known.contains(&key.as_str())) {
            let path = section.key_path(&format!("endpoints.{name}.{key}"));
            return Err(unknown_key(&path, key, known));
        }
    }
    Ok(())
}
