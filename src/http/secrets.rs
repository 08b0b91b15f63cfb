//! The secrets that a source's replies could repeat, including the tokens that it is given.

use super::without_scheme;
use crate::redact::Redactor;
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use std::sync::Arc;

/// How many short-lived tokens are remembered. The older ones have expired by then.
const MAX_TOKENS: usize = 16;

/// A clone shares the tokens that are added later.
#[derive(Clone, Default)]
pub struct KnownSecrets {
    /// Knows the secrets of the config.
    configured: Redactor,
    issued: Arc<Mutex<IssuedTokens>>,
}

#[derive(Default)]
struct IssuedTokens {
    tokens: Vec<SecretString>,
    /// Knows the secrets of the config and the `tokens`. It is `None` while there are no tokens.
    redactor: Option<Redactor>,
}

impl KnownSecrets {
    pub fn new(configured: Redactor) -> Self {
        Self {
            configured,
            issued: Arc::default(),
        }
    }

    /// Returns a redactor for the secrets that are known now.
    pub fn redactor(&self) -> Redactor {
        let issued = self.issued.lock();
        issued.redactor.as_ref().unwrap_or(&self.configured).clone()
    }

    /// Adds the credentials in these headers. Call it before they are sent.
    pub fn add_headers(&self, headers: &HeaderMap) {
        for value in headers.values() {
            self.add_token(credential_in(&String::from_utf8_lossy(value.as_bytes())));
        }
    }

    /// Adds a token that is not in the config. Call it before the token is sent.
    pub(super) fn add_token(&self, token: &str) {
        let mut issued = self.issued.lock();
        if issued.tokens.iter().any(|it| it.expose_secret() == token) {
            return;
        }
        if issued.tokens.len() == MAX_TOKENS {
            issued.tokens.remove(0);
        }
        issued.tokens.push(token.into());
        issued.redactor = Some(self.configured.with(&issued.tokens));
    }
}

/// Returns the part of a header's value that gives access, which a server may repeat alone.
fn credential_in(value: &str) -> &str {
    let before_attributes = value.split(';').next().unwrap_or_default();
    let word = without_scheme(before_attributes.trim());
    match word.split_once('=') {
        // An `=` at the end is the padding of Base64.
        Some((_name, credential)) if !credential.trim_matches('=').is_empty() => {
            credential.trim_matches('"')
        }
        _ => word,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_credential_is_found_in_each_form_of_header() {
        for value in [
            "abc==",
            "Bearer abc==",
            "Token token=\"abc==\"",
            "session=abc==; Path=/; HttpOnly",
        ] {
            assert_eq!(credential_in(value), "abc==", "{value}");
        }
    }
}
