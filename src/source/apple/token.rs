//! The content token: Base64 of a small JSON object, as a `.vpptoken` file holds it.

use crate::config::Secret;
use crate::fault::Fault;
use crate::source::bad_credentials;
use crate::text::parse_instant;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use chrono::{DateTime, Utc};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

pub(super) const RENEWAL: &str = "Download a new content token (.vpptoken) for this location in Apple Business or \
    Apple School Manager, under Settings, Payments & Billing, Apps & Books, and save it as the source's \
    token file";

pub struct ContentToken {
    /// The whole Base64 text, which is what Apple wants back.
    pub(in crate::source) encoded: SecretString,
    /// `None` for text that does not decode. Apple has the last word on it, as the format is theirs to change.
    contents: Option<Contents>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Contents {
    token: SecretString,
    exp_date: Option<String>,
    org_name: Option<String>,
}

impl ContentToken {
    pub fn read(secret: &Secret) -> Result<Self, Fault> {
        let text = secret
            .read()
            .map_err(bad_credentials)
            .map_err(|fault| fault.advise(RENEWAL))?;
        Self::parse(text.expose_secret())
            .map_err(|what| bad_credentials(format!("{} {what}", secret.place())).advise(RENEWAL))
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        let joined: String = text.split_whitespace().collect();
        let decoded = STANDARD_NO_PAD
            .decode(joined.trim_end_matches('='))
            .unwrap_or_default();
        let contents = serde_json::from_slice(&decoded).ok();
        if contents.is_none() {
            refuse_wrong_kind(text, &decoded)?;
        }
        Ok(Self {
            encoded: joined.into(),
            contents,
        })
    }

    pub(in crate::source) fn warning(secret: &Secret) -> Option<&'static str> {
        let is_opaque = Self::read(secret).is_ok_and(|token| !token.is_decoded());
        is_opaque.then_some("the token does not decode as a .vpptoken does, so Apple may refuse it")
    }

    pub fn is_decoded(&self) -> bool {
        self.contents.is_some()
    }

    pub fn expires_at(&self) -> Option<DateTime<Utc>> {
        parse_instant(self.contents.as_ref()?.exp_date.as_deref()?)
    }

    pub fn organisation(&self) -> Option<&str> {
        self.contents.as_ref()?.org_name.as_deref()
    }

    pub fn secrets(&self) -> Vec<SecretString> {
        let inner = self
            .contents
            .as_ref()
            .map(|contents| contents.token.clone());
        [self.encoded.clone()].into_iter().chain(inner).collect()
    }
}

fn refuse_wrong_kind(text: &str, decoded: &[u8]) -> Result<(), &'static str> {
    let is_der = matches!(decoded, [0x30, 0x80..=0x84, ..]);
    Err(
        if is_der || text.to_lowercase().contains("pkcs7") || text.contains("consumer_key") {
            "is a device-enrolment (MDM server, .p7m) token, not an Apps and Books content token"
        } else if text.starts_with("{\\rtf") {
            "is a rich-text (RTF) document; the token must be saved as plain text"
        } else if text.starts_with('{') {
            "holds JSON, probably a decoded token; Apple needs the original Base64 text"
        } else if text.starts_with("-----BEGIN") {
            "is a PEM key or certificate, not a content token"
        } else if text.starts_with('<') {
            "is an HTML or XML page, not a content token"
        } else if text.starts_with("eyJ") || text.starts_with("ewo") {
            "begins like a content token but does not decode; it may be cut short"
        } else if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            "is not a content token, which is one piece of Base64 text"
        } else {
            return Ok(());
        },
    )
}
