//! The `[alerts.NAME]` sections, which say where alerts are sent and which alerts go there.

use super::ConfigMistake;
use super::addresses::{read_secret_url, read_smtp_url};
use super::customers::{Customer, CustomerChoice, KnownNames};
use super::duration::ConfigDuration;
use super::event::AlertEvent;
use super::mail::{EmailSettings, MailKeys, OAuthKeys, parse_mailbox};
use super::secret::Secret;
use super::string_list::StringList;
use crate::text::normalise_name;
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use std::path::{Path, PathBuf};
use std::time::Duration;
use strum::IntoEnumIterator;
use url::Url;

const DEFAULT_GROUP_FOR: Duration = Duration::from_secs(60);
const MIN_SIGNING_KEY_BYTES: usize = 24;

/// A destination for alerts, from one `[alerts.NAME]` section.
#[derive(Debug, Clone)]
pub struct AlertTarget {
    pub name: String,
    pub channel: AlertChannel,
    /// The address of the webhook or the mail server. It is a secret, as it contains credentials.
    pub url: Secret,
    /// The target gets alerts only about these sources.
    pub sources: Vec<String>,
    /// The target gets alerts only about these events.
    pub events: Vec<AlertEvent>,
    /// Alerts that come up within this time are sent in one message.
    pub group_for: Duration,
    pub audience: AlertAudience,
}

/// Who reads an alert, which decides what it may say.
#[derive(Debug, Clone, Default)]
pub struct AlertAudience {
    /// The customers whose names may appear.
    pub customers: Arc<[Arc<Customer>]>,
    /// The alert is for those customers themselves, and not for the operator.
    pub is_for_customers: bool,
}

impl AlertAudience {
    /// Narrows the address of a console page to the customers. If the page is about one `source`, only
    /// its own customers are named.
    pub fn narrow(&self, mut page: String, source: Option<&str>) -> String {
        for customer in self.customers.iter().filter(|_| self.is_for_customers) {
            if source.is_none_or(|source| customer.sources.iter().any(|own| own == source)) {
                page.push(if page.contains('?') { '&' } else { '?' });
                page += &format!("customer={}", customer.id);
            }
        }
        page
    }
}

/// How alerts are delivered to a target, with the settings that only this kind of target has.
#[derive(Debug, Clone)]
pub enum AlertChannel {
    Slack,
    Teams,
    GoogleChat,
    Webhook { secret: Option<Secret> },
    Email(Box<EmailSettings>),
}

/// The keys of one `[alerts.NAME]` section, before they are validated.
#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct AlertTargetKeys {
    kind: String,
    url: Option<SecretString>,
    url_file: Option<PathBuf>,
    secret: Option<SecretString>,
    secret_file: Option<PathBuf>,
    from: Option<String>,
    to: Option<StringList>,
    helo_name: Option<String>,
    oauth2: Option<OAuthKeys>,
    sources: Option<StringList>,
    customers: Option<StringList>,
    events: Option<StringList>,
    group_for: Option<ConfigDuration>,
}

impl AlertTargetKeys {
    /// Validates the section. Relative paths start in `folder`.
    pub fn into_target(
        mut self,
        name: String,
        known: KnownNames<'_>,
        folder: &Path,
    ) -> Result<AlertTarget, ConfigMistake> {
        let section = format!("alerts.{name}");
        let path = |key: &str| format!("{section}.{key}");
        super::section::check_section_name(&section, &name)?;

        let channel = self.take_channel(&section, folder)?;
        let Some(url) = Secret::choose(&path("url"), self.url, self.url_file, folder)? else {
            return Err(ConfigMistake::new(
                &path("url"),
                "is missing; set url or url_file",
            ));
        };
        let mut sources = Vec::new();
        if let Some(list) = self.sources {
            sources = list.read(&path("sources"), |typed| known.source(typed))?;
        }
        let mut audience = AlertAudience {
            customers: known.customers.into(),
            is_for_customers: self.customers.is_some(),
        };
        let customers = self
            .customers
            .map(|list| known.customers(list, &path("customers")));
        match customers.transpose()? {
            Some(CustomerChoice::Listed(customers)) => {
                sources.extend(customers.iter().flat_map(|it| it.sources.clone()));
                audience.customers = customers.into();
            }
            Some(CustomerChoice::All) => {
                sources = known.sources.to_vec();
                audience.is_for_customers = false;
            }
            None if sources.is_empty() => sources = known.sources.to_vec(),
            None => {}
        }
        sources.sort();
        sources.dedup();
        if !audience.is_for_customers {
            // A target that is limited to some sources may belong to one of their customers.
            let is_covered = |it: &&Arc<Customer>| {
                it.sources
                    .iter()
                    .all(|own| sources.binary_search(own).is_ok())
            };
            audience.customers = known.customers.iter().filter(is_covered).cloned().collect();
        }
        let events = match self.events {
            Some(list) => list.read(&path("events"), |typed| typed.to_owned().try_into())?,
            None => AlertEvent::iter().collect(),
        };

        let target = AlertTarget {
            name,
            channel,
            url,
            sources,
            events,
            audience,
            group_for: self
                .group_for
                .map_or(DEFAULT_GROUP_FOR, |ConfigDuration(duration)| duration),
        };
        target.check_readable_secrets(&section)?;
        Ok(target)
    }

    /// Builds the channel from `kind` and the keys that belong to that kind. A key that belongs to
    /// another kind is a mistake.
    fn take_channel(
        &mut self,
        section: &str,
        folder: &Path,
    ) -> Result<AlertChannel, ConfigMistake> {
        let path = |key: &str| format!("{section}.{key}");

        let mut secret = Secret::choose(
            &path("secret"),
            self.secret.take(),
            self.secret_file.take(),
            folder,
        )?;

        let kind = normalise_name(&self.kind);
        let channel = match kind.as_str() {
            "slack" => AlertChannel::Slack,
            "teams" => AlertChannel::Teams,
            "google_chat" => AlertChannel::GoogleChat,
            "webhook" => AlertChannel::Webhook {
                secret: secret.take(),
            },
            "email" | "e_mail" => {
                let keys = MailKeys {
                    from: self.from.take(),
                    helo_name: self.helo_name.take(),
                    oauth2: self.oauth2.take(),
                };
                let sender = keys.read(section, folder)?;
                let Some(to) = self.to.take() else {
                    return Err(ConfigMistake::new(
                        &path("to"),
                        "is missing; e-mail needs `from` and `to`",
                    ));
                };
                let to = to.read(&path("to"), parse_mailbox)?;
                AlertChannel::Email(Box::new(EmailSettings { sender, to }))
            }
            _ => {
                let problem = "must be one of slack, teams, google_chat, webhook, email";
                return Err(ConfigMistake::new(&path("kind"), problem));
            }
        };

        // The channel has taken its own keys, so any key that is left belongs to another kind.
        for (key, is_left, its_kind) in [
            ("secret", secret.is_some(), "webhook"),
            ("from", self.from.is_some(), "email"),
            ("to", self.to.is_some(), "email"),
            ("helo_name", self.helo_name.is_some(), "email"),
            ("oauth2", self.oauth2.is_some(), "email"),
        ] {
            if is_left {
                let problem = format!("belongs to kind {its_kind}; remove it");
                return Err(ConfigMistake::new(&path(key), problem));
            }
        }
        Ok(channel)
    }
}

impl AlertTarget {
    /// Returns the target's URL and any other secret that it has.
    pub fn secrets(&self) -> impl Iterator<Item = &Secret> {
        let other = match &self.channel {
            AlertChannel::Webhook { secret } => secret.as_ref(),
            AlertChannel::Email(email) => email.sender.oauth2.as_ref().map(|it| &it.client_secret),
            _ => None,
        };
        [&self.url].into_iter().chain(other)
    }

    /// Checks the form of the URL and of the signing key. A secret that cannot be read at the
    /// moment is skipped: that is a failure of this one target, and no reason to stop every sync.
    fn check_readable_secrets(&self, section: &str) -> Result<(), ConfigMistake> {
        if self.url.read().is_ok() {
            self.read_url()
                .map_err(|problem| self.url.mistake(&format!("{section}.url"), problem))?;
        }
        if let AlertChannel::Webhook {
            secret: Some(secret),
        } = &self.channel
            && secret.read().is_ok()
        {
            signing_key(secret)
                .map_err(|problem| secret.mistake(&format!("{section}.secret"), problem))?;
        }
        Ok(())
    }

    /// Reads the target's current URL, which can change if it is in a file. No error quotes the
    /// URL.
    pub fn read_url(&self) -> Result<Url, String> {
        match self.channel {
            AlertChannel::Email(_) => read_smtp_url(&self.url),
            _ => read_secret_url(&self.url),
        }
    }
}

/// Reads the key that signs a webhook's requests. As in the Standard Webhooks specification, the
/// key is the bytes that the secret's Base64 decodes to.
pub fn signing_key(secret: &Secret) -> Result<Vec<u8>, String> {
    let text = secret.read_line()?;
    let encoded = text.expose_secret().trim_start_matches("whsec_");
    // Some generators leave the padding out.
    let key = BASE64_STANDARD_NO_PAD
        .decode(encoded.trim_end_matches('='))
        .ok();
    key.filter(|key| key.len() >= MIN_SIGNING_KEY_BYTES)
        .ok_or_else(|| {
            format!(
                "{} must be `whsec_` followed by the Base64 of 24 bytes or more, \
             such as the output of `openssl rand -base64 32`",
                secret.key_or_file()
            )
        })
}
