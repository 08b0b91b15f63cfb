//! One source's settings, checked against its kind.

use super::{ConfigError, Schedule, Secret, file};
use crate::source::{ApiVersion, Endpoint, Kind};
use crate::text::nearest;
use chrono_tz::Tz;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use strum::VariantNames;
use url::{Host, Url};

const MAX_CONCURRENCY: usize = 5;

#[derive(Debug, Clone, PartialEq)]
pub struct SourceConfig {
    pub name: Arc<str>,
    pub kind: Kind,
    pub access: Access,
    pub base_url: Url,
    pub max_concurrency: usize,
    pub max_requests_per_second: Option<f64>,
    pub request_timeout: Duration,
    pub retry_for: Duration,
    pub retry_delay: Duration,
    pub removal_guard: Option<RemovalGuard>,
    pub notification_token: Option<Secret>,
    /// The enabled ones, in the kind's order.
    pub endpoints: Vec<EndpointConfig>,
}

/// A kind's credentials and its own settings.
#[derive(Debug, Clone, PartialEq)]
pub enum Access {
    AppleVpp { token: Secret, lookup_custom_apps: bool },
    AppleVppLegacy { token: Secret },
    Fleetio { token: Secret, account_token: Secret, api_version: ApiVersion },
    AppleMusic { developer: DeveloperKey, user_token: Option<Secret>, storefront: String },
}

#[derive(Debug, Clone, PartialEq)]
pub enum DeveloperKey {
    ReadyToken(Secret),
    Signing { key: Secret, key_id: String, team_id: String },
}

#[derive(Debug, Clone, PartialEq)]
pub struct EndpointConfig {
    pub endpoint: Arc<Endpoint>,
    pub delta_schedule: Schedule,
    pub full_schedule: Schedule,
}

/// A removal is held if it takes every row, or more than `share` of them and more than `rows`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RemovalGuard {
    pub share: f64,
    pub rows: i64,
}

impl SourceConfig {
    pub(super) fn validate(name: String, raw: file::Source, folder: &Path, zone: Tz) -> Result<Self, ConfigError> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
        if name.is_empty() || name.len() > 63 || !name.chars().all(is_plain) {
            return Err(ConfigError(format!(
                "`{name}` cannot name a source; use up to 63 ASCII letters, digits, `_` and `-`"
            )));
        }
        let section = Section { name: &name, raw: &raw, folder };
        section.refuse_foreign_keys()?;
        let access = section.access()?;
        let max_concurrency = raw.max_concurrency.unwrap_or(MAX_CONCURRENCY);
        if !(1..=MAX_CONCURRENCY).contains(&max_concurrency) {
            return Err(section.error("max_concurrency", "must be from 1 to 5, the most one token may have at once"));
        }
        if raw.max_requests_per_second.is_some_and(|rate| !(0.001..=1e12).contains(&rate)) {
            return Err(section.error("max_requests_per_second", "must be a number from 0.001 up"));
        }
        let share = raw.mass_removal_share.unwrap_or(0.5);
        if !(0.0..=1.0).contains(&share) {
            return Err(section.error("mass_removal_share", "must be from 0 to 1"));
        }
        let guard = RemovalGuard { share, rows: raw.mass_removal_rows.unwrap_or(100).into() };
        Ok(Self {
            kind: raw.kind,
            base_url: section.base_url()?,
            max_concurrency,
            max_requests_per_second: raw.max_requests_per_second,
            request_timeout: section.positive("request_timeout", raw.request_timeout, Duration::from_secs(60))?,
            retry_for: raw.retry_for.map_or(Duration::from_secs(300), |span| span.0),
            retry_delay: section.positive("retry_delay", raw.retry_delay, Duration::from_millis(250))?,
            removal_guard: raw.hold_mass_removal.unwrap_or(true).then_some(guard),
            notification_token: section.secret(
                "notification_token",
                &raw.notification_token,
                &raw.notification_token_file,
            )?,
            endpoints: section.endpoints(&access, raw.time_zone.unwrap_or(zone))?,
            access,
            name: name.into(),
        })
    }

    pub fn endpoint(&self, name: &str) -> Option<Arc<Endpoint>> {
        self.endpoints.iter().map(|config| &config.endpoint).find(|endpoint| &*endpoint.name == name).cloned()
    }
}

struct Section<'a> {
    name: &'a str,
    raw: &'a file::Source,
    folder: &'a Path,
}

impl Section<'_> {
    fn error(&self, key: &str, problem: impl std::fmt::Display) -> ConfigError {
        ConfigError(format!("sources.{}.{key} {problem}", self.name))
    }

    fn secret(
        &self,
        key: &str,
        value: &Option<secrecy::SecretString>,
        file: &Option<std::path::PathBuf>,
    ) -> Result<Option<Secret>, ConfigError> {
        Secret::choose(&format!("sources.{}.{key}", self.name), value.clone(), file.clone(), self.folder)
    }

    fn required(&self, key: &str, secret: Option<Secret>) -> Result<Secret, ConfigError> {
        secret.ok_or_else(|| self.error(key, format_args!("is missing; set {key} or {key}_file")))
    }

    fn positive(&self, key: &str, span: Option<file::Span>, default: Duration) -> Result<Duration, ConfigError> {
        let duration = span.map_or(default, |span| span.0);
        if duration.is_zero() { Err(self.error(key, "must be longer than zero")) } else { Ok(duration) }
    }

    fn refuse_foreign_keys(&self) -> Result<(), ConfigError> {
        let raw = self.raw;
        let own_keys = [
            ("notification_token", Kind::AppleVpp, raw.notification_token.is_some()),
            ("notification_token_file", Kind::AppleVpp, raw.notification_token_file.is_some()),
            ("lookup_custom_apps", Kind::AppleVpp, raw.lookup_custom_apps.is_some()),
            ("account_token", Kind::Fleetio, raw.account_token.is_some()),
            ("account_token_file", Kind::Fleetio, raw.account_token_file.is_some()),
            ("api_version", Kind::Fleetio, raw.api_version.is_some()),
            ("user_token", Kind::AppleMusic, raw.user_token.is_some()),
            ("user_token_file", Kind::AppleMusic, raw.user_token_file.is_some()),
            ("storefront", Kind::AppleMusic, raw.storefront.is_some()),
            ("key", Kind::AppleMusic, raw.key.is_some()),
            ("key_file", Kind::AppleMusic, raw.key_file.is_some()),
            ("key_id", Kind::AppleMusic, raw.key_id.is_some()),
            ("team_id", Kind::AppleMusic, raw.team_id.is_some()),
        ];
        match own_keys.into_iter().find(|(_, owner, is_set)| *is_set && *owner != raw.kind) {
            Some((key, owner, _)) => {
                Err(self.error(key, format_args!("belongs to kind {owner}, not {}; remove it", raw.kind)))
            }
            None => Ok(()),
        }
    }

    fn access(&self) -> Result<Access, ConfigError> {
        let raw = self.raw;
        let token = self.secret("token", &raw.token, &raw.token_file)?;
        Ok(match raw.kind {
            Kind::AppleVpp => Access::AppleVpp {
                token: self.required("token", token)?,
                lookup_custom_apps: raw.lookup_custom_apps.unwrap_or(false),
            },
            Kind::AppleVppLegacy => Access::AppleVppLegacy { token: self.required("token", token)? },
            Kind::Fleetio => Access::Fleetio {
                token: self.required("token", token)?,
                account_token: self.required(
                    "account_token",
                    self.secret("account_token", &raw.account_token, &raw.account_token_file)?,
                )?,
                api_version: raw.api_version.as_deref().map_or(Ok(ApiVersion::default()), str::parse).map_err(
                    |_| self.error("api_version", format_args!("must be one of {}", ApiVersion::VARIANTS.join(", "))),
                )?,
            },
            Kind::AppleMusic => Access::AppleMusic {
                developer: self.developer_key(token)?,
                user_token: self.secret("user_token", &raw.user_token, &raw.user_token_file)?,
                storefront: match raw.storefront.as_deref().unwrap_or("us") {
                    id if id.len() == 2 && id.chars().all(|c| c.is_ascii_alphabetic()) => id.to_lowercase(),
                    _ => return Err(self.error("storefront", "must be a two-letter id, such as us")),
                },
            },
        })
    }

    fn developer_key(&self, token: Option<Secret>) -> Result<DeveloperKey, ConfigError> {
        let raw = self.raw;
        match (token, self.secret("key", &raw.key, &raw.key_file)?, raw.key_id.clone(), raw.team_id.clone()) {
            (Some(token), None, None, None) => Ok(DeveloperKey::ReadyToken(token)),
            (None, Some(key), Some(key_id), Some(team_id)) => Ok(DeveloperKey::Signing { key, key_id, team_id }),
            _ => Err(self.error("token", "or else all of key_file, key_id and team_id must be set, and not both")),
        }
    }

    fn base_url(&self) -> Result<Url, ConfigError> {
        let text = self.raw.base_url.as_deref().unwrap_or(self.raw.kind.profile().base_url);
        let url = Url::parse(text).map_err(|error| self.error("base_url", format_args!("is not a URL: {error}")))?;
        let problem = match url.scheme() {
            _ if !url.username().is_empty() || url.password().is_some() || url.query().is_some() => {
                "must have no user, password or query"
            }
            "https" => return Ok(url),
            "http" if is_loopback(&url) || self.raw.allow_plain_http == Some(true) => return Ok(url),
            "http" => "is plain http, which would expose the token; use https, or set allow_plain_http = true",
            _ => "must start with https://",
        };
        Err(self.error("base_url", problem))
    }

    fn endpoints(&self, access: &Access, zone: Tz) -> Result<Vec<EndpointConfig>, ConfigError> {
        let raw = self.raw;
        let profile = raw.kind.profile();
        let names = || profile.endpoints.iter().map(|endpoint| &*endpoint.name);
        if let Some(typed) = raw.endpoints.keys().find(|typed| !names().any(|name| name == *typed)) {
            let meant = nearest(typed, names()).unwrap_or_default();
            let problem = format_args!("is not an endpoint of {}. Did you mean `{meant}`?", raw.kind);
            return Err(self.error(&format!("endpoints.{typed}"), problem));
        }
        let parse = |key: &str, text: &str| {
            Schedule::parse(text, zone).map_err(|problem| self.error(key, format_args!("is wrong: {problem}")))
        };
        let delta = parse("delta_schedule", raw.delta_schedule.as_deref().unwrap_or(profile.delta_schedule))?;
        let full = parse("full_schedule", raw.full_schedule.as_deref().unwrap_or("0 3 * * *"))?;

        let mut enabled = Vec::new();
        let unset = file::Endpoint::default();
        for endpoint in profile.endpoints.iter() {
            let own = raw.endpoints.get(&*endpoint.name).unwrap_or(&unset);
            let key = |key: &str| format!("endpoints.{}.{key}", endpoint.name);
            let or = |name, text: &Option<String>, shared: &Schedule| {
                text.as_deref().map_or_else(|| Ok(shared.clone()), |text| parse(&key(name), text))
            };
            let config = EndpointConfig {
                endpoint: endpoint.clone(),
                delta_schedule: or("delta_schedule", &own.delta_schedule, &delta)?,
                full_schedule: or("full_schedule", &own.full_schedule, &full)?,
            };
            let lacks_user = endpoint.is_personal() && matches!(access, Access::AppleMusic { user_token: None, .. });
            match own.enabled {
                Some(true) if lacks_user => return Err(self.error(&key("enabled"), "needs user_token")),
                Some(true) => enabled.push(config),
                None if !lacks_user => enabled.push(config),
                _ => {}
            }
        }
        Ok(enabled)
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}
