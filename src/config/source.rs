//! The keys that every source has.

use super::span::Span;
use super::{Mistake, Schedule, Section, unknown_key};
use chrono::{DateTime, Utc};
use serde::Deserialize;
use serde::de::IgnoredAny;
use std::collections::BTreeMap;
use std::time::Duration;
use url::{Host, Url};

pub const COMMON_KEYS: [&str; 17] = [
    "kind",
    "token",
    "token_file",
    "base_url",
    "allow_plain_http",
    "max_concurrency",
    "max_requests_per_second",
    "request_timeout",
    "retry_for",
    "retry_delay",
    "delta_schedule",
    "full_schedule",
    "time_zone",
    "hold_mass_removal",
    "mass_removal_share",
    "mass_removal_rows",
    "endpoints",
];
const MAX_CONCURRENCY: usize = 5;

#[derive(Debug, Clone)]
pub struct SourceConfig {
    pub base_url: Url,
    pub max_concurrency: usize,
    pub max_requests_per_second: Option<f64>,
    pub request_timeout: Duration,
    pub retry_for: Duration,
    pub retry_delay: Duration,
    pub removal_guard: Option<RemovalGuard>,
}

/// A removal is held if it takes every row, or more than `share` of them and more than `rows`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RemovalGuard {
    pub share: f64,
    pub rows: i64,
}

#[derive(Debug, Clone)]
pub struct Schedules {
    pub delta: Schedule,
    pub full: Schedule,
}

/// A source's schedules, and what its `endpoints` tables say.
pub struct EndpointSettings {
    shared: Schedules,
    own: BTreeMap<String, (Option<bool>, Schedules)>,
}

#[derive(Deserialize)]
struct EndpointKeys {
    enabled: Option<bool>,
    delta_schedule: Option<String>,
    full_schedule: Option<String>,
}

impl SourceConfig {
    pub fn read(section: &Section, default_url: &str) -> Result<Self, Mistake> {
        let max_concurrency = section.get("max_concurrency")?.unwrap_or(MAX_CONCURRENCY);
        if !(1..=MAX_CONCURRENCY).contains(&max_concurrency) {
            return Err(section.error(
                "max_concurrency",
                "must be from 1 to 5, the most one token may have at once",
            ));
        }
        let max_requests_per_second: Option<f64> = section.get("max_requests_per_second")?;
        if max_requests_per_second.is_some_and(|rate| !(0.001..=1e12).contains(&rate)) {
            return Err(section.error("max_requests_per_second", "must be a number from 0.001 up"));
        }
        let share = section.get("mass_removal_share")?.unwrap_or(0.5);
        if !(0.0..=1.0).contains(&share) {
            return Err(section.error("mass_removal_share", "must be from 0 to 1"));
        }
        let guard = RemovalGuard {
            share,
            rows: section
                .get::<u32>("mass_removal_rows")?
                .unwrap_or(100)
                .into(),
        };
        let span =
            |key, default| Ok::<_, Mistake>(section.get(key)?.map_or(default, |Span(span)| span));
        let positive = |key, default| match span(key, default)? {
            Duration::ZERO => Err(section.error(key, "must be longer than zero")),
            span => Ok(span),
        };
        Ok(Self {
            base_url: base_url(section, default_url)?,
            max_concurrency,
            max_requests_per_second,
            request_timeout: positive("request_timeout", Duration::from_secs(60))?,
            retry_for: span("retry_for", Duration::from_secs(300))?,
            retry_delay: positive("retry_delay", Duration::from_millis(250))?,
            removal_guard: section
                .get("hold_mass_removal")?
                .unwrap_or(true)
                .then_some(guard),
        })
    }
}

impl Schedules {
    /// The next turn of either.
    pub fn next_after(&self, instant: DateTime<Utc>) -> Option<DateTime<Utc>> {
        [&self.delta, &self.full]
            .into_iter()
            .filter_map(|schedule| schedule.next_after(instant))
            .min()
    }
}

impl EndpointSettings {
    /// `own_keys` are the kind's, if that is known.
    pub fn read(
        section: &Section,
        default_delta: &str,
        own_keys: Option<&[&str]>,
    ) -> Result<Self, Mistake> {
        let tables = section
            .get::<BTreeMap<String, BTreeMap<String, IgnoredAny>>>("endpoints")?
            .unwrap_or_default();
        for ((name, table), own_keys) in tables.iter().filter_map(|table| Some((table, own_keys?)))
        {
            let known = || {
                ["enabled", "delta_schedule", "full_schedule"]
                    .into_iter()
                    .chain(own_keys.iter().copied())
            };
            if let Some(key) = table.keys().find(|key| !known().any(|known| known == *key)) {
                return Err(unknown_key(
                    &section.path(&format!("endpoints.{name}.{key}")),
                    key,
                    known(),
                ));
            }
        }
        let zone = section.get("time_zone")?.unwrap_or(section.default_zone);
        let parse = |key: &str, text: &str| {
            Schedule::parse(text, zone)
                .map_err(|problem| section.error(key, format_args!("is wrong: {problem}")))
        };
        let or_default = |key, default| {
            parse(
                key,
                section.get::<String>(key)?.as_deref().unwrap_or(default),
            )
        };
        let shared = Schedules {
            delta: or_default("delta_schedule", default_delta)?,
            full: or_default("full_schedule", "0 3 * * *")?,
        };
        let mut own = BTreeMap::new();
        for (name, keys) in section
            .get::<BTreeMap<String, EndpointKeys>>("endpoints")?
            .unwrap_or_default()
        {
            let or_shared = |key, text: Option<String>, shared: &Schedule| {
                text.map_or_else(
                    || Ok(shared.clone()),
                    |text| parse(&format!("endpoints.{name}.{key}"), &text),
                )
            };
            let schedules = Schedules {
                delta: or_shared("delta_schedule", keys.delta_schedule, &shared.delta)?,
                full: or_shared("full_schedule", keys.full_schedule, &shared.full)?,
            };
            own.insert(name, (keys.enabled, schedules));
        }
        Ok(Self { shared, own })
    }

    /// The endpoints that have a table.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.own.keys().map(String::as_str)
    }

    /// `enabled`, if it is set, and the schedules.
    pub fn of(&self, endpoint: &str) -> (Option<bool>, Schedules) {
        self.own
            .get(endpoint)
            .cloned()
            .unwrap_or_else(|| (None, self.shared.clone()))
    }
}

fn base_url(section: &Section, default: &str) -> Result<Url, Mistake> {
    let allows_plain_http = section.get("allow_plain_http")?.unwrap_or(false);
    if default.is_empty() && section.get::<String>("base_url")?.is_none() {
        return Err(section.error("base_url", "is missing"));
    }
    let url = Url::parse(
        section
            .get::<String>("base_url")?
            .as_deref()
            .unwrap_or(default),
    )
    .map_err(|error| section.error("base_url", format_args!("is not a URL: {error}")))?;
    let problem = match url.scheme() {
        _ if !url.username().is_empty() || url.password().is_some() || url.query().is_some() => {
            "must have no user, password or query"
        }
        _ if is_confidential(&url) => return Ok(url),
        "http" if allows_plain_http => return Ok(url),
        "http" => {
            "is plain http, which would expose the token; use https, or set allow_plain_http = true"
        }
        _ => "must start with https://",
    };
    Err(section.error("base_url", problem))
}

/// Whether nobody on the way can read what is sent there.
pub fn is_confidential(url: &Url) -> bool {
    url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url))
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => {
            // Only the schemes of the web have their addresses parsed.
            name.trim_end_matches('.') == "localhost"
                || name
                    .parse()
                    .is_ok_and(|it: std::net::Ipv4Addr| it.is_loopback())
        }
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.to_canonical().is_loopback(),
        None => false,
    }
}
