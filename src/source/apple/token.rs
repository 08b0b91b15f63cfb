//! Reads the content token of an Apps and Books location. A `.vpptoken` file holds it as a small
//! JSON object in Base64.

use crate::config::Secret;
use crate::fault::Fault;
use crate::source::bad_credentials;
use crate::text::parse_instant;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use chrono::{DateTime, Utc};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

pub(super) const RENEWAL_ADVICE: &str = "Download a new content token (.vpptoken) for this \
    location in Apple Business or Apple School Manager, under Settings, Payments & Billing, \
    Apps & Books, and save it as the source's token file";

/// A file that is missing or damaged needs no new token, and a new download might cancel the token
/// that the MDM uses.
const DAMAGED_FILE_ADVICE: &str = "Check the path, or copy the location's .vpptoken file there \
    again without editing it";

pub struct ContentToken {
    /// The whole Base64 text, which is what Apple expects in a request.
    pub(in crate::source) encoded: SecretString,
    /// This is `None` if the text does not decode. Such a token is still sent, because Apple may
    /// change the format.
    contents: Option<TokenContents>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TokenContents {
    token: SecretString,
    exp_date: Option<String>,
    org_name: Option<String>,
}

impl ContentToken {
    pub fn read(secret: &Secret) -> Result<Self, Fault> {
        let unusable = |problem| bad_credentials(problem).advise(DAMAGED_FILE_ADVICE);
        let text = secret.read().map_err(unusable)?;
        Self::parse(text.expose_secret())
            .map_err(|problem| unusable(format!("{} {problem}", secret.key_or_file())))
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        let joined: String = text.split_whitespace().collect();
        let decoded = STANDARD_NO_PAD
            .decode(joined.trim_end_matches('='))
            .unwrap_or_default();
        let contents = serde_json::from_slice(&decoded).ok();
        if contents.is_none()
            && let Some(problem) = recognise_wrong_file(text, &decoded)
        {
            return Err(problem);
        }
        Ok(Self {
            encoded: joined.into(),
            contents,
        })
    }

    /// Returns a warning if the token can be read but does not decode.
    pub(in crate::source) fn warning(secret: &Secret) -> Option<&'static str> {
        let is_opaque = Self::read(secret).is_ok_and(|token| !token.is_decoded());
        is_opaque.then_some("the token does not decode as a .vpptoken does, so Apple may reject it")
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

    /// Returns the texts to redact: the whole token, and the secret that is encoded inside it.
    pub fn secrets(&self) -> Vec<SecretString> {
        let inner = self
            .contents
            .as_ref()
            .map(|contents| contents.token.clone());
        [self.encoded.clone()].into_iter().chain(inner).collect()
    }
}

/// Says what a text that does not decode really is, if it is a common mistake. The result completes
/// a sentence that begins with the file's name.
fn recognise_wrong_file(text: &str, decoded: &[u8]) -> Option<&'static str> {
    let is_der = matches!(decoded, [0x30, 0x80..=0x84, ..]);
    let is_enrolment_token =
        is_der || text.to_lowercase().contains("pkcs7") || text.contains("consumer_key");
    let starts_like_base64_json = text.starts_with("eyJ") || text.starts_with("ewo");

    if is_enrolment_token {
        Some("is a device-enrolment (MDM server, .p7m) token, not an Apps and Books content token")
    } else if text.starts_with("{\\rtf") {
        Some("is a rich-text (RTF) document; the token must be saved as plain text")
    } else if text.starts_with('{') {
        Some("holds JSON, probably a decoded token; Apple needs the original Base64 text")
    } else if text.starts_with("-----BEGIN") {
        Some("is a PEM key or certificate, not a content token")
    } else if text.starts_with('<') {
        Some("is an HTML or XML page, not a content token")
    } else if starts_like_base64_json {
        Some("begins like a content token but does not decode; it may be cut short")
    } else if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
        Some("is not a content token, which is one piece of Base64 text")
    } else {
        None
    }
}
