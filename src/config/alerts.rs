//! `[alerts.NAME]`: who is told of what.

use super::Mistake;
use super::secret::Secret;
use super::source::{is_confidential, is_loopback};
use super::span::Span;
use crate::text::nearest;
use base64::prelude::{BASE64_STANDARD, Engine};
use lettre::Address;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};
use std::time::Duration;
use strum::{IntoEnumIterator, VariantNames};
use url::Url;

const GROUP_FOR: Duration = Duration::from_secs(60);

/// From the most urgent to the least.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::EnumIter,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantNames,
)]
#[serde(try_from = "String", into = "&'static str")]
pub enum Event {
    #[strum(serialize = "database.down")]
    DatabaseDown,
    #[strum(serialize = "token.dead")]
    TokenDead,
    #[strum(serialize = "sync.held")]
    SyncHeld,
    #[strum(serialize = "sync.stale")]
    SyncStale,
    #[strum(serialize = "sync.failing")]
    SyncFailing,
    #[strum(serialize = "licenses.none_left")]
    LicensesNoneLeft,
    #[strum(serialize = "token.expiring")]
    TokenExpiring,
    #[strum(serialize = "sync.unsettled")]
    SyncUnsettled,
    #[strum(serialize = "licenses.low")]
    LicensesLow,
}

impl TryFrom<String> for Event {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.trim().parse().map_err(|_| {
            let meant = nearest(&text, Self::VARIANTS.iter().copied()).unwrap_or_default();
            format!("`{text}` is not an event. Did you mean `{meant}`?")
        })
    }
}

#[derive(Debug, Clone)]
pub struct AlertTarget {
    pub name: String,
    pub channel: Channel,
    pub url: Secret,
    pub sources: Vec<String>,
    pub events: Vec<Event>,
    pub group_for: Duration,
}

#[derive(Debug, Clone)]
pub enum Channel {
    Slack,
    Teams,
    GoogleChat,
    Webhook { secret: Option<Secret> },
    Email { from: Mailbox, to: Vec<Mailbox> },
}

/// `it@example.org`, or `IT <it@example.org>`.
#[derive(Debug, Clone)]
pub struct Mailbox {
    pub name: String,
    pub address: Address,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Keys {
    kind: String,
    url: Option<SecretString>,
    url_file: Option<PathBuf>,
    secret: Option<SecretString>,
    secret_file: Option<PathBuf>,
    from: Option<String>,
    to: Option<List>,
    sources: Option<List>,
    events: Option<List>,
    group_for: Option<Span>,
}

/// A variable can only hold text.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a list of texts")]
enum List {
    WithCommas(String),
    Several(Vec<String>),
}

impl List {
    fn read<T>(
        self,
        key: &str,
        each: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Vec<T>, Mistake> {
        let items = match &self {
            Self::WithCommas(text) => text
                .split(',')
                .filter(|item| !item.trim().is_empty())
                .collect(),
            Self::Several(items) => items.iter().map(String::as_str).collect::<Vec<_>>(),
        };
        if items.is_empty() {
            return Err(Mistake::new(key, "is empty, so nothing would be sent"));
        }
        items
            .into_iter()
            .map(|item| each(item.trim()).map_err(|problem| at(key, problem)))
            .collect()
    }
}

fn at(key: &str, problem: String) -> Mistake {
    Mistake {
        key: key.to_owned(),
        message: format!("{key}: {problem}"),
    }
}

fn mailbox(text: &str) -> Result<Mailbox, String> {
    let (name, address) = text
        .strip_suffix('>')
        .and_then(|text| text.rsplit_once('<'))
        .unwrap_or(("", text));
    match address.parse() {
        Ok(address) if !text.contains(char::is_control) => Ok(Mailbox {
            name: name.trim().trim_matches('"').to_owned(),
            address,
        }),
        _ => Err(format!(
            "{text:?} is not an e-mail address, such as it@example.org"
        )),
    }
}

impl Keys {
    pub fn into_target(
        self,
        name: String,
        known: &[String],
        folder: &Path,
    ) -> Result<AlertTarget, Mistake> {
        let key = |key: &str| format!("alerts.{name}.{key}");
        if super::section::check_source_name(&name).is_err() {
            let problem = "needs a name of up to 63 ASCII letters, digits, `_` and `-`";
            return Err(Mistake::new(&format!("alerts.{name}"), problem));
        }
        let mut secret = Secret::choose(&key("secret"), self.secret, self.secret_file, folder)?;
        let (mut from, mut to) = (self.from, self.to);
        let missing = |name| Mistake::new(&key(name), "is missing; e-mail needs `from` and `to`");
        let channel = match &*self.kind.trim().to_lowercase().replace(['-', ' '], "_") {
            "slack" => Channel::Slack,
            "teams" => Channel::Teams,
            "google_chat" => Channel::GoogleChat,
            "webhook" => Channel::Webhook {
                secret: secret.take(),
            },
            "email" | "e_mail" => Channel::Email {
                from: mailbox(from.take().ok_or_else(|| missing("from"))?.trim())
                    .map_err(|it| at(&key("from"), it))?,
                to: to
                    .take()
                    .ok_or_else(|| missing("to"))?
                    .read(&key("to"), mailbox)?,
            },
            _ => {
                return Err(Mistake::new(
                    &key("kind"),
                    "must be one of slack, teams, google_chat, webhook, email",
                ));
            }
        };
        let unused = [
            ("secret", secret.is_some(), "webhook"),
            ("from", from.is_some(), "email"),
            ("to", to.is_some(), "email"),
        ];
        if let Some((name, _, kind)) = unused.into_iter().find(|(_, is_set, _)| *is_set) {
            return Err(Mistake::new(
                &key(name),
                format_args!("belongs to kind {kind}; remove it"),
            ));
        }
        let url = Secret::choose(&key("url"), self.url, self.url_file, folder)?;
        let source = |typed: &str| match known.iter().find(|known| *known == typed) {
            Some(known) => Ok(known.clone()),
            None => {
                let meant = nearest(typed, known.iter().map(String::as_str)).unwrap_or_default();
                Err(format!(
                    "`{typed}` is not a source. Did you mean `{meant}`?"
                ))
            }
        };
        let events = self
            .events
            .map(|list| list.read(&key("events"), |typed| typed.to_owned().try_into()));
        let target = AlertTarget {
            channel,
            url: url.ok_or_else(|| Mistake::new(&key("url"), "is missing; set url or url_file"))?,
            sources: self.sources.map_or_else(
                || Ok(known.to_vec()),
                |list| list.read(&key("sources"), source),
            )?,
            events: events.unwrap_or_else(|| Ok(Event::iter().collect()))?,
            group_for: self.group_for.map_or(GROUP_FOR, |span| span.0),
            name: name.clone(),
        };
        // A file that cannot be read just now is the target's failure, and no reason to stop every sync.
        if target.url.read().is_ok() {
            target
                .read_url()
                .map_err(|problem| target.url.mistake(&key("url"), problem))?;
        }
        if let Channel::Webhook {
            secret: Some(secret),
        } = &target.channel
            && secret.read().is_ok()
        {
            signing_key(secret).map_err(|problem| secret.mistake(&key("secret"), problem))?;
        }
        Ok(target)
    }
}

impl AlertTarget {
    /// As it is now. No error quotes it.
    pub fn read_url(&self) -> Result<Url, String> {
        let Channel::Email { .. } = self.channel else {
            return read_web_address(&self.url);
        };
        let (place, url) = (
            self.url.place(),
            Url::parse(self.url.read_line()?.expose_secret()).ok(),
        );
        let is_server = |url: &Url| {
            matches!(url.scheme(), "smtp" | "smtps") && url.has_host() && url.path().len() <= 1
        };
        let url = url.filter(is_server).filter(|url| url.fragment().is_none()).ok_or_else(|| {
            format!("{place} must be like smtp://user:password@mail.example.org:587, with any / ? or # of the password percent-encoded")
        })?;
        match url.query() {
            None | Some("tls=required") => Ok(url),
            Some("tls=none") if is_loopback(&url) => Ok(url),
            Some(_) => Err(format!(
                "{place} may only end in ?tls=required, or in ?tls=none for a server on this host"
            )),
        }
    }
}

/// An address that is itself a secret.
pub fn read_web_address(secret: &Secret) -> Result<Url, String> {
    match Url::parse(secret.read_line()?.expose_secret()) {
        Ok(url) if is_confidential(&url) => Ok(url),
        _ => Err(format!(
            "{} must be a whole https:// address; plain http is only for this host",
            secret.place()
        )),
    }
}

/// As Standard Webhooks has it: the bytes that the Base64 stands for.
pub fn signing_key(secret: &Secret) -> Result<Vec<u8>, String> {
    let text = secret.read_line()?;
    let key = BASE64_STANDARD
        .decode(text.expose_secret().trim_start_matches("whsec_"))
        .ok();
    key.filter(|key| key.len() >= 24).ok_or_else(|| {
        format!(
            "{} must be `whsec_` and the Base64 of 24 bytes or more, as `openssl rand -base64 32` gives",
            secret.place()
        )
    })
}

/// Where people reach the console. It ends in a slash.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct PublicUrl(pub Url);

impl TryFrom<String> for PublicUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let url = Url::parse(&format!("{}/", text.trim().trim_end_matches('/')))
            .ok()
            .filter(|url| {
                let is_bare = url.username().is_empty()
                    && url.password().is_none()
                    && url.query().or(url.fragment()).is_none();
                matches!(url.scheme(), "http" | "https") && is_bare
            });
        url.map(Self).ok_or(
            "expected an address such as https://pagemirror.example.org, with no password or query",
        )
    }
}
