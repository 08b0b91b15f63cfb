//! Removes secrets from text that comes from outside: error messages, records and links.
//!
//! Servers repeat what they were sent, and escape it as they please. So a secret is found in any
//! mix of JSON, percent and HTML escapes, and inside Base64, as in a Basic header or an SMTP login.
//! A secret that the server has cut short, hashed or encrypted is not found.

mod escapes;
mod search;

use crate::json_tokens::{Token, TokenKind, push_string, tokens};
use base64::prelude::{BASE64_STANDARD_NO_PAD, BASE64_URL_SAFE_NO_PAD, Engine};
use search::Needles;
use secrecy::{ExposeSecret, SecretString};
use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

const PLACEHOLDER: &str = "[secret]";
/// A shorter secret would match ordinary words in a message.
const MIN_LENGTH_IN_MESSAGES: usize = 4;
/// A shorter secret could be in a record by chance, and a mirrored record must stay exact.
pub const MIN_LENGTH_IN_RECORDS: usize = 7;

/// Knows a set of secrets. A clone is cheap.
#[derive(Clone)]
pub struct Redactor {
    secrets: Arc<Needles>,
    /// The secrets, and also the values that only a message must not show.
    hidden_in_messages: Arc<Needles>,
}

impl Default for Redactor {
    fn default() -> Self {
        let none = Arc::new(Needles::none());
        Self {
            secrets: none.clone(),
            hidden_in_messages: none,
        }
    }
}

impl fmt::Debug for Redactor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Redactor").finish_non_exhaustive()
    }
}

impl Redactor {
    /// Returns a redactor that also knows these secrets.
    pub fn with(&self, secrets: &[SecretString]) -> Self {
        Self {
            secrets: Arc::new(self.secrets.with(spellings(secrets))),
            ..self.with_private(secrets)
        }
    }

    /// Returns a redactor that also hides these values in messages, but leaves them in records.
    /// This suits an OAuth client's id, which names an account but gives no access to it.
    pub fn with_private(&self, values: &[SecretString]) -> Self {
        Self {
            secrets: self.secrets.clone(),
            hidden_in_messages: Arc::new(self.hidden_in_messages.with(spellings(values))),
        }
    }

    /// Redacts the text of an error or a warning. Call it before the text is cut short.
    pub fn message(&self, text: &str) -> String {
        let found = self.hidden_in_messages.find(text, MIN_LENGTH_IN_MESSAGES);
        replace(text, &found, PLACEHOLDER).into_owned()
    }

    /// Returns whether `text` has a secret, and so must not be stored as it is.
    pub fn finds_secret(&self, text: &str) -> bool {
        !self.find(text).is_empty()
    }

    /// Redacts a value that is to be stored.
    pub fn value<'a>(&self, text: &'a str) -> Cow<'a, str> {
        replace(text, &self.find(text), PLACEHOLDER)
    }

    /// Redacts a key that is to be stored. The placeholder has a hash of the whole key, so that two
    /// keys that differ only in their secrets stay different.
    pub fn key<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let found = self.find(text);
        if found.is_empty() {
            return Cow::Borrowed(text);
        }
        let [a, b, c, d, e, f, g, h, ..] = openssl::sha::sha256(text.as_bytes());
        let hash = u64::from_be_bytes([a, b, c, d, e, f, g, h]);
        replace(text, &found, &format!("[secret:{hash:016x}]"))
    }

    /// Redacts valid JSON, and keeps it valid.
    pub fn json<'a>(&self, json: &'a str) -> Cow<'a, str> {
        if !self.finds_secret(json) {
            return Cow::Borrowed(json);
        }
        let mut redacted = String::with_capacity(json.len());
        for token in tokens(json) {
            match self.redact_token(token) {
                Some(text) => push_string(&mut redacted, &text),
                None => redacted.push_str(token.text),
            }
        }
        Cow::Owned(redacted)
    }

    /// Returns the text of the string that replaces `token`, or `None` if the token has no secret.
    fn redact_token(&self, token: Token<'_>) -> Option<String> {
        let changed = |text: Cow<'_, str>| match text {
            Cow::Owned(text) => Some(text),
            Cow::Borrowed(_) => None,
        };
        match token.kind {
            TokenKind::Name => changed(self.key(&token.unquoted())),
            TokenKind::String => changed(self.value(&token.unquoted())),
            // A longer number has the secret's digits only by chance.
            TokenKind::Number => changed(self.value(token.text)).filter(|it| it == PLACEHOLDER),
            _ => None,
        }
    }

    fn find(&self, text: &str) -> Vec<Range<usize>> {
        self.secrets.find(text, MIN_LENGTH_IN_RECORDS)
    }
}

/// Returns whether a secret has been taken out of a stored value. Upstream would not recognise it.
pub fn is_redacted(text: &str) -> bool {
    text.contains(PLACEHOLDER) || text.contains("[secret:")
}

fn replace<'a>(text: &'a str, parts: &[Range<usize>], placeholder: &str) -> Cow<'a, str> {
    if parts.is_empty() {
        return Cow::Borrowed(text);
    }
    let mut replaced = String::new();
    let mut copied_until = 0;
    for part in parts {
        replaced.push_str(&text[copied_until..part.start]);
        replaced.push_str(placeholder);
        copied_until = part.end;
    }
    Cow::Owned(replaced + &text[copied_until..])
}

/// Returns each secret as it is, as it appears inside Base64, and as Latin-1 changes it.
fn spellings(secrets: &[SecretString]) -> Vec<String> {
    let mut spellings = Vec::new();
    for secret in secrets.iter().map(ExposeSecret::expose_secret) {
        if secret.len() >= MIN_LENGTH_IN_MESSAGES {
            spellings.push(secret.to_owned());
        }
        if secret.len() >= MIN_LENGTH_IN_RECORDS {
            spellings.extend(base64_spellings(secret));
        }
        if secret.len() >= MIN_LENGTH_IN_RECORDS && !secret.is_ascii() {
            spellings.extend(latin1_spellings(secret));
        }
    }
    spellings
}

/// A server may read our UTF-8 as Latin-1, or percent-encode a letter as its one byte in Latin-1.
fn latin1_spellings(secret: &str) -> [String; 2] {
    let misread = secret.bytes().map(char::from).collect();
    let encode = |letter: char| match u8::try_from(letter) {
        Ok(byte) if !byte.is_ascii() => format!("%{byte:02X}"),
        _ => letter.to_string(),
    };
    [misread, secret.chars().map(encode).collect()]
}

/// Base64 encodes three bytes at a time, so a secret has three spellings, depending on how many
/// bytes come before it. The characters that also depend on its neighbours are left out.
fn base64_spellings(secret: &str) -> Vec<String> {
    let mut spellings = Vec::new();
    for bytes_before in 0..3_usize {
        let shifted = [&[0; 2][..bytes_before], secret.as_bytes()].concat();
        let own_characters = (bytes_before * 8).div_ceil(6)..shifted.len() * 8 / 6;
        for alphabet in [BASE64_STANDARD_NO_PAD, BASE64_URL_SAFE_NO_PAD] {
            spellings.push(alphabet.encode(&shifted)[own_characters.clone()].to_owned());
        }
    }
    spellings
}

#[cfg(test)]
mod tests;
