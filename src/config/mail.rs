//! The keys that say how mail is sent, and to whom.

use super::{ConfigMistake, Secret, is_confidential};
use lettre::Address;
use secrecy::SecretString;
use serde::Deserialize;
use std::path::{Path, PathBuf};
use url::Url;

/// The settings of an alert target of kind `email`.
#[derive(Debug, Clone)]
pub struct EmailSettings {
    pub sender: MailSettings,
    pub to: Vec<Mailbox>,
}

/// Who pagemirror says that it is to a mail server.
#[derive(Debug, Clone)]
pub struct MailSettings {
    pub from: Mailbox,
    /// The name by which this host introduces itself to the mail server.
    pub helo_name: Option<String>,
    pub oauth2: Option<MailOAuth>,
}

/// The OAuth client whose token is the login, in place of a password.
#[derive(Debug, Clone)]
pub struct MailOAuth {
    pub token_url: Url,
    pub client_id: Secret,
    pub client_secret: Secret,
    pub scope: Option<String>,
}

/// An e-mail address with an optional name, written as `it@example.org` or `IT <it@example.org>`.
#[derive(Debug, Clone)]
pub struct Mailbox {
    pub name: String,
    pub address: Address,
}

/// The keys of an `oauth2` table, before they are validated.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct OAuthKeys {
    token_url: Option<String>,
    client_id: Option<SecretString>,
    client_id_file: Option<PathBuf>,
    client_secret: Option<SecretString>,
    client_secret_file: Option<PathBuf>,
    scope: Option<String>,
}

/// The keys of [`MailSettings`], before they are validated.
pub(super) struct MailKeys {
    pub from: Option<String>,
    pub helo_name: Option<String>,
    pub oauth2: Option<OAuthKeys>,
}

impl MailSettings {
    /// Fails if the OAuth client's id or secret cannot be read.
    pub fn check_secrets(&self) -> Result<(), String> {
        if let Some(oauth2) = &self.oauth2 {
            oauth2.client_id.read_line()?;
            oauth2.client_secret.read_line()?;
        }
        Ok(())
    }
}

impl MailKeys {
    /// Validates the keys, which are in `section`. Relative paths start in `folder`.
    pub fn read(self, section: &str, folder: &Path) -> Result<MailSettings, ConfigMistake> {
        let path = |key: &str| format!("{section}.{key}");
        let Some(from) = self.from else {
            return Err(ConfigMistake::new(
                &path("from"),
                "is missing; e-mail needs a sender's address",
            ));
        };
        let from = parse_mailbox(from.trim())
            .map_err(|problem| ConfigMistake::in_value(&path("from"), problem))?;
        let helo_name = self
            .helo_name
            .map(|name| parse_helo_name(&name))
            .transpose()
            .map_err(|problem| ConfigMistake::in_value(&path("helo_name"), problem))?;
        let oauth2 = self
            .oauth2
            .map(|keys| keys.read(&path("oauth2"), folder))
            .transpose()?;
        Ok(MailSettings {
            from,
            helo_name,
            oauth2,
        })
    }
}

impl OAuthKeys {
    fn read(self, table: &str, folder: &Path) -> Result<MailOAuth, ConfigMistake> {
        let required = |key: &str, value, file| {
            let path = format!("{table}.{key}");
            Secret::choose(&path, value, file, folder)?.ok_or_else(|| {
                ConfigMistake::new(&path, format_args!("is missing; set {key} or {key}_file"))
            })
        };
        let token_url = self.token_url.and_then(|text| Url::parse(text.trim()).ok());
        let Some(token_url) = token_url.filter(is_confidential) else {
            let problem = "must be set to an https address, or to one on loopback";
            return Err(ConfigMistake::new(&format!("{table}.token_url"), problem));
        };
        Ok(MailOAuth {
            token_url,
            client_id: required("client_id", self.client_id, self.client_id_file)?,
            client_secret: required("client_secret", self.client_secret, self.client_secret_file)?,
            scope: self.scope,
        })
    }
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

pub(super) fn parse_mailbox(text: &str) -> Result<Mailbox, String> {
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
