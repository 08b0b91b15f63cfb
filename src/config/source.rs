//! The keys that every source has.

use super::duration::ConfigDuration;
use super::{ConfigMistake, SourceSection, is_confidential};
use bytesize::ByteSize;
use std::time::Duration;
use url::Url;

pub const COMMON_KEYS: [&str; 18] = [
    "kind",
    "token",
    "token_file",
    "base_url",
    "allow_plain_http",
    "max_concurrency",
    "max_requests_per_second",
    "max_reply_size",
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
/// The default for `max_concurrency`, which is also its highest allowed value.
const MAX_CONCURRENCY: usize = 5;
const DEFAULT_MASS_REMOVAL_SHARE: f64 = 0.5;
const DEFAULT_MASS_REMOVAL_ROWS: u32 = 100;
const DEFAULT_REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const DEFAULT_MAX_REPLY_SIZE: usize = 16 << 20;
/// A page is staged as one value, and Postgres limits a value to 1 GiB.
const HIGHEST_MAX_REPLY_SIZE: usize = 512 << 20;
const DEFAULT_RETRY_FOR: Duration = Duration::from_secs(300);
const DEFAULT_RETRY_DELAY: Duration = Duration::from_millis(250);

/// The settings for requests and for mass removals, which every kind of source has. The fields have
/// the names of their config keys.
#[derive(Debug, Clone)]
pub struct SourceConfig {
    pub base_url: Url,
    pub max_concurrency: usize,
    pub max_requests_per_second: Option<f64>,
    /// The limit on a reply's body, in bytes and after decompression.
    pub max_reply_size: usize,
    pub request_timeout: Duration,
    pub retry_for: Duration,
    pub retry_delay: Duration,
    pub hold_mass_removal: bool,
    pub mass_removal_share: f64,
    pub mass_removal_rows: u32,
}

impl SourceConfig {
    /// Returns the settings for requests that belong to no source. Each is sent only once.
    pub fn without_retries(base_url: Url, request_timeout: Duration) -> Self {
        Self {
            base_url,
            max_concurrency: 1,
            max_requests_per_second: None,
            max_reply_size: DEFAULT_MAX_REPLY_SIZE,
            request_timeout,
            retry_for: Duration::ZERO,
            retry_delay: DEFAULT_RETRY_DELAY,
            hold_mass_removal: true,
            mass_removal_share: DEFAULT_MASS_REMOVAL_SHARE,
            mass_removal_rows: DEFAULT_MASS_REMOVAL_ROWS,
        }
    }

    /// Reads and validates the keys. `default_url` is empty for a kind that requires `base_url`.
    pub fn read(section: &SourceSection, default_url: &str) -> Result<Self, ConfigMistake> {
        let max_concurrency = section.get("max_concurrency")?.unwrap_or(MAX_CONCURRENCY);
        if !(1..=MAX_CONCURRENCY).contains(&max_concurrency) {
            return Err(section.error(
                "max_concurrency",
                "must be from 1 to 5, because one token may have at most 5 requests at once",
            ));
        }
        let max_requests_per_second: Option<f64> = section.get("max_requests_per_second")?;
        if max_requests_per_second.is_some_and(|rate| !(0.001..=1e12).contains(&rate)) {
            return Err(section.error("max_requests_per_second", "must be a number from 0.001 up"));
        }
        let mass_removal_share = section
            .get("mass_removal_share")?
            .unwrap_or(DEFAULT_MASS_REMOVAL_SHARE);
        if !(0.0..=1.0).contains(&mass_removal_share) {
            return Err(section.error("mass_removal_share", "must be from 0 to 1"));
        }
        let mass_removal_rows = section
            .get("mass_removal_rows")?
            .unwrap_or(DEFAULT_MASS_REMOVAL_ROWS);

        Ok(Self {
            base_url: base_url(section, default_url)?,
            max_concurrency,
            max_requests_per_second,
            max_reply_size: max_reply_size(section)?,
            request_timeout: positive_duration(
                section,
                "request_timeout",
                DEFAULT_REQUEST_TIMEOUT,
            )?,
            retry_for: duration(section, "retry_for", DEFAULT_RETRY_FOR)?,
            retry_delay: positive_duration(section, "retry_delay", DEFAULT_RETRY_DELAY)?,
            hold_mass_removal: section.get("hold_mass_removal")?.unwrap_or(true),
            mass_removal_share,
            mass_removal_rows,
        })
    }
}

fn max_reply_size(section: &SourceSection) -> Result<usize, ConfigMistake> {
    let Some(text) = section.get::<String>("max_reply_size")? else {
        return Ok(DEFAULT_MAX_REPLY_SIZE);
    };
    let size = text.trim().parse::<ByteSize>().ok();
    size.and_then(|size| usize::try_from(size.as_u64()).ok())
        .filter(|bytes| (1024..=HIGHEST_MAX_REPLY_SIZE).contains(bytes))
        .ok_or_else(|| {
            section.error(
                "max_reply_size",
                "must be a size from 1KiB to 512MiB, such as \"64MiB\"",
            )
        })
}

fn duration(
    section: &SourceSection,
    key: &str,
    default: Duration,
) -> Result<Duration, ConfigMistake> {
    Ok(section
        .get(key)?
        .map_or(default, |ConfigDuration(duration)| duration))
}

fn positive_duration(
    section: &SourceSection,
    key: &str,
    default: Duration,
) -> Result<Duration, ConfigMistake> {
    let duration = duration(section, key, default)?;
    if duration.is_zero() {
        return Err(section.error(key, "must be longer than zero"));
    }
    Ok(duration)
}

fn base_url(section: &SourceSection, default: &str) -> Result<Url, ConfigMistake> {
    let mistake = |problem: &str| section.error("base_url", problem);
    let allows_plain_http = section.get("allow_plain_http")?.unwrap_or(false);
    let text: Option<String> = section.get("base_url")?;
    if text.is_none() && default.is_empty() {
        return Err(mistake("is missing"));
    }

    let url = Url::parse(text.as_deref().unwrap_or(default))
        .map_err(|error| mistake(&format!("is not a URL: {error}")))?;
    let has_credentials = !url.username().is_empty() || url.password().is_some();
    if has_credentials || url.query().is_some() {
        return Err(mistake("must have no user, password or query"));
    }

    let is_http = url.scheme() == "http";
    if is_confidential(&url) || (is_http && allows_plain_http) {
        Ok(url)
    } else if is_http {
        Err(mistake(
            "is plain http, which would expose the token; \
             use https, or set allow_plain_http = true",
        ))
    } else {
        Err(mistake("must start with https://"))
    }
}
