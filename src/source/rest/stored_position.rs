//! Keeps a traversal resumable when its links or cursors repeat the request's secrets.
//!
//! A bookmark with a secret in it is never stored. So the usual spellings of each secret are
//! replaced with numbered placeholders, which a later run fills in from its own config.

use super::request_template::RequestTemplate;
use crate::http::percent_encode;
use crate::redact::MIN_LENGTH_IN_RECORDS;
use percent_encoding::percent_decode_str;
use secrecy::{ExposeSecret, SecretString};

use url::{Position, Url, form_urlencoded};

/// A parameter whose name contains one of these words may be a secret, however short its value is.
const SECRET_NAMES: [&str; 8] = [
    "key", "token", "secret", "pass", "pwd", "auth", "sig", "code",
];
/// In a stored link, a value that may be secret is replaced by its index between two of these
/// characters. No URL contains this character.
const DELIMITER: char = '\u{1}';

/// Takes the secrets out of a link or a cursor before it is stored, and puts them back before it is
/// sent.
pub struct PositionPlaceholders {
    /// The values to redact, each in every encoding that a link may use. The known secrets come
    /// first, and then the values that only might be secrets.
    values: Vec<String>,
    /// The number of `values` that are known secrets.
    secret_count: usize,
}

impl PositionPlaceholders {
    /// Collects the known secrets, and also each fixed query parameter that looks like one, because
    /// an API key may be in the config without being declared as a secret.
    pub fn new(template: &RequestTemplate, credentials: &[SecretString]) -> Self {
        let secrets = template.secrets.iter().chain(credentials);
        let mut values: Vec<String> = secrets
            .flat_map(|secret| encodings(secret.expose_secret()))
            .collect();
        let secret_count = values.len();

        for (name, value) in &template.query {
            if may_be_secret(name, value) {
                values.extend(encodings(value));
            }
        }
        Self {
            values,
            secret_count,
        }
    }

    /// Returns the link in a form that is safe to store. A parameter is redacted if its whole value
    /// may be a secret. A known secret is also redacted wherever else it appears.
    pub fn redact_link(&self, link: &Url) -> String {
        let Some(query) = link.query() else {
            return self.redact_text(link.as_str());
        };
        let pairs: Vec<String> = query
            .split('&')
            .map(|pair| self.redact_parameter(pair))
            .collect();
        let before_query = self.redact_text(&link[..Position::AfterPath]);
        format!("{before_query}?{}", pairs.join("&"))
    }

    /// Redacts one `name=value` pair of a query.
    fn redact_parameter(&self, pair: &str) -> String {
        if let Some((name, value)) = pair.split_once('=')
            && let Some(index) = self.index_of(value)
        {
            return format!("{name}={DELIMITER}{index}{DELIMITER}");
        }
        self.redact_text(pair)
    }

    /// Finds a parameter's value among `values`, however it is percent-encoded.
    fn index_of(&self, value: &str) -> Option<usize> {
        let position = |value: &str| self.values.iter().position(|known| known == value);
        let decoded = percent_decode_str(value).decode_utf8_lossy();
        position(value).or_else(|| position(&percent_encode(&decoded)))
    }

    /// Redacts the known secrets, except very short ones, from a cursor or a part of a link.
    pub fn redact_text(&self, text: &str) -> String {
        let secrets = self.values[..self.secret_count]
            .iter()
            .enumerate()
            .filter(|(_, secret)| secret.len() >= MIN_LENGTH_IN_RECORDS);
        secrets.fold(text.to_owned(), |text, (index, secret)| {
            text.replace(secret, &format!("{DELIMITER}{index}{DELIMITER}"))
        })
    }

    /// Puts the secrets back into a redacted link or cursor.
    pub fn restore(&self, link: &str) -> String {
        let value = |index: &str| {
            self.values
                .get(index.parse::<usize>().ok()?)
                .map(String::as_str)
        };

        // Splitting at the delimiter gives plain text and indexes alternately.
        let mut restored = String::new();
        for (at, part) in link.split(DELIMITER).enumerate() {
            let is_index = at % 2 == 1;
            if is_index {
                restored += value(part).unwrap_or_default();
            } else {
                restored += part;
            }
        }
        restored
    }

    /// Returns the path and the query for a message, with `…` in place of anything that may be a
    /// secret.
    pub fn display_url(&self, url: &Url) -> String {
        let is_secret = |name: &str, value: &str| {
            may_be_secret(name, value) || self.values.iter().any(|it| it == value)
        };
        let pairs = url.query_pairs().map(|(name, value)| {
            let shown_value = if is_secret(&name, &value) {
                "…".to_owned()
            } else {
                percent_encode(&value)
            };
            format!("{}={shown_value}", percent_encode(&name))
        });
        let path = self
            .redact_text(url.path())
            .split(DELIMITER)
            .step_by(2)
            .collect::<Vec<_>>()
            .join("…");
        let query = pairs.collect::<Vec<_>>().join("&");
        if query.is_empty() {
            path
        } else {
            format!("{path}?{query}")
        }
    }
}

/// Returns the ways in which a URL may spell `value`: percent-encoded, form-encoded and plain.
fn encodings(value: &str) -> [String; 3] {
    [
        percent_encode(value),
        form_urlencoded::byte_serialize(value.as_bytes()).collect(),
        value.to_owned(),
    ]
}

fn may_be_secret(name: &str, value: &str) -> bool {
    let name = name.to_ascii_lowercase();
    value.chars().count() >= MIN_LENGTH_IN_RECORDS
        || SECRET_NAMES.iter().any(|word| name.contains(word))
}
