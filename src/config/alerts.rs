//! The `[alerts.NAME]` sections, which say where alerts are sent and which alerts go there.

use super::ConfigMistake;
use super::addresses::{read_secret_url, read_smtp_url};
use super::duration::ConfigDuration;
use super::event::AlertEvent;
use super::secret::Secret;
use crate::text::{normalise_name, suggest_or_list};
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use lettre::Address;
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
}

/// How alerts are delivered to a target, with the settings that only this kind of target has.
#[derive(Debug, Clone)]
pub enum AlertChannel {
    Slack,
    Teams,
    GoogleChat,
    Webhook { secret: Option<Secret> },
    Email(EmailSettings),
}

#[derive(Debug, Clone)]
pub struct EmailSettings {
    pub from: Mailbox,
    pub to: Vec<Mailbox>,
    /// The name by which this host introduces itself to the mail server.
    pub helo_name: Option<String>,
}

/// An e-mail address with an optional name, written as `it@example.org` or `IT <it@example.org>`.
#[derive(Debug, Clone)]
pub struct Mailbox {
    pub name: String,
    pub address: Address,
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
    sources: Option<StringList>,
    events: Option<StringList>,
    group_for: Option<ConfigDuration>,
}

/// A list of strings. It can also be one string with commas, because an environment variable can
/// only hold a string.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a list of strings")]
enum StringList {
    WithCommas(String),
    Several(Vec<String>),
}

impl StringList {
    /// Parses each item of the list at `key`. An empty list is a mistake.
    fn read<T>(
        self,
        key: &str,
        parse_item: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Vec<T>, ConfigMistake> {
        let items = match &self {
            Self::WithCommas(text) => split_at_commas(text),
            Self::Several(items) => items.iter().map(String::as_str).collect::<Vec<_>>(),
        };
        if items.is_empty() {
            return Err(ConfigMistake::new(
                key,
                "is empty, so nothing would be sent",
            ));
        }
        items
            .into_iter()
            .map(|item| {
                parse_item(item.trim()).map_err(|problem| ConfigMistake::in_value(key, problem))
            })
            .collect()
    }
}

/// Splits a list at its commas, except those between double quotes, as in `"Doe, Jane" <j@a.org>`.
fn split_at_commas(text: &str) -> Vec<&str> {
    let mut is_quoted = false;
    let mut is_escaped = false;
    let is_separator = |character: char| {
        if character == '"' && !is_escaped {
            is_quoted = !is_quoted;
        }
        is_escaped = character == '\\' && !is_escaped;
        character == ',' && !is_quoted
    };
    text.split(is_separator)
        .filter(|item| !item.trim().is_empty())
        .collect()
}

fn unquote(name: &str) -> String {
    match name
        .strip_prefix('"')
        .and_then(|name| name.strip_suffix('"'))
    {
        Some(quoted) => quoted.replace("\\\"", "\"").replace("\\\\", "\\"),
        None => name.to_owned(),
    }
}

fn parse_helo_name(text: &str) -> Result<String, String> {
    let name = text.trim();
    // The brackets and the colon are for an address, such as `[192.0.2.1]`.
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || ".-[]:".contains(c);
    if name.is_empty() || !name.chars().all(is_allowed) {
        return Err(format!(
            "{text:?} is not a host name, such as mirror.example.org"
        ));
    }
    Ok(name.to_owned())
}

fn parse_mailbox(text: &str) -> Result<Mailbox, String> {
    let (name, address) = text
        .strip_suffix('>')
        .and_then(|text| text.rsplit_once('<'))
        .unwrap_or(("", text));
    match address.trim().parse() {
        Ok(address) if !text.contains(char::is_control) => Ok(Mailbox {
            name: unquote(name.trim()),
            address,
        }),
        _ => Err(format!(
            "{text:?} is not an e-mail address, such as it@example.org"
        )),
    }
}

impl AlertTargetKeys {
    /// Validates the section. `source_names` are the configured sources, and relative paths start
    /// in `folder`.
    pub fn into_target(
        mut self,
        name: String,
        source_names: &[String],
        folder: &Path,
    ) -> Result<AlertTarget, ConfigMistake> {
        let section = format!("alerts.{name}");
        let path = |key: &str| format!("{section}.{key}");
        if super::section::check_source_name(&name).is_err() {
            let problem = "needs a name of up to 63 ASCII letters, digits, `_` and `-`";
            return Err(ConfigMistake::new(&section, problem));
        }

        let channel = self.take_channel(&section, folder)?;
        let Some(url) = Secret::choose(&path("url"), self.url, self.url_file, folder)? else {
            return Err(ConfigMistake::new(
                &path("url"),
                "is missing; set url or url_file",
            ));
        };
        let sources = match self.sources {
            Some(list) => list.read(&path("sources"), |typed| find_source(typed, source_names))?,
            None => source_names.to_vec(),
        };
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
        let missing =
            |key| ConfigMistake::new(&path(key), "is missing; e-mail needs `from` and `to`");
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
                let from = self.from.take().ok_or_else(|| missing("from"))?;
                let from = parse_mailbox(from.trim())
                    .map_err(|problem| ConfigMistake::in_value(&path("from"), problem))?;
                let to = self.to.take().ok_or_else(|| missing("to"))?;
                let to = to.read(&path("to"), parse_mailbox)?;
                let helo_name = self
                    .helo_name
                    .take()
                    .map(|name| parse_helo_name(&name))
                    .transpose()
                    .map_err(|problem| ConfigMistake::in_value(&path("helo_name"), problem))?;
                AlertChannel::Email(EmailSettings {
                    from,
                    to,
                    helo_name,
                })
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
        ] {
            if is_left {
                let problem = format!("belongs to kind {its_kind}; remove it");
                return Err(ConfigMistake::new(&path(key), problem));
            }
        }
        Ok(channel)
    }
}

fn find_source(typed: &str, source_names: &[String]) -> Result<String, String> {
    if source_names.iter().any(|name| name == typed) {
        return Ok(typed.to_owned());
    }
    let hint = suggest_or_list(typed, source_names.iter().map(String::as_str));
    Err(format!("`{typed}` is not a source. {hint}"))
}

impl AlertTarget {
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
