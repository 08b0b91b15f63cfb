//! Keeps secrets out of what is stored or shown, as upstream often repeats them in its links.

use super::fixed::Fixed;
use crate::http::encode;
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use url::{Position, Url, form_urlencoded};

/// No key is as short as this.
const LONGEST_SHOWN: usize = 6;
const SECRET_NAMES: [&str; 8] = [
    "key", "token", "secret", "pass", "pwd", "auth", "sig", "code",
];
/// Stands in a stored link for a value that may be secret. No URL has it.
const STAND_IN: char = '\u{1}';

pub struct Disguise {
    /// Each in every spelling that a link may have. Those that are sure to be secret come first.
    values: Vec<String>,
    secrets: usize,
}

impl Disguise {
    /// A fixed parameter may be a key without being declared as a secret.
    pub fn new(fixed: &Fixed, credentials: &[SecretString]) -> Self {
        let secrets = fixed.secrets.iter().chain(credentials);
        let mut values: Vec<String> = secrets
            .flat_map(|secret| spellings(secret.expose_secret()))
            .collect();
        let secrets = values.len();
        values.extend(
            fixed
                .query
                .iter()
                .filter(|(name, value)| may_be_secret(name, value))
                .flat_map(|(_, value)| spellings(value)),
        );
        Self { values, secrets }
    }

    pub fn put_on(&self, link: &Url) -> String {
        let Some(query) = link.query() else {
            return self.put_on_text(link.as_str());
        };
        let pairs = query.split('&').map(|pair| {
            let secret = pair.split_once('=').and_then(|(name, value)| {
                Some((name, self.values.iter().position(|it| it == value)?))
            });
            secret.map_or_else(
                || self.put_on_text(pair),
                |(name, index)| format!("{name}={STAND_IN}{index}{STAND_IN}"),
            )
        });
        format!(
            "{}?{}",
            self.put_on_text(&link[..Position::AfterPath]),
            pairs.collect::<Vec<_>>().join("&")
        )
    }

    /// For a cursor, or a part of a link.
    pub fn put_on_text(&self, text: &str) -> String {
        let secrets = self.values[..self.secrets]
            .iter()
            .enumerate()
            .filter(|(_, secret)| secret.len() > LONGEST_SHOWN);
        secrets.fold(text.to_owned(), |text, (index, secret)| {
            text.replace(secret, &format!("{STAND_IN}{index}{STAND_IN}"))
        })
    }

    pub fn take_off(&self, link: &str) -> String {
        let value = |index: &str| {
            self.values
                .get(index.parse::<usize>().ok()?)
                .map(String::as_str)
        };
        let parts = link.split(STAND_IN).enumerate();
        parts
            .map(|(at, part)| {
                if at % 2 == 0 {
                    part
                } else {
                    value(part).unwrap_or_default()
                }
            })
            .collect()
    }

    /// The path and the query, for people.
    pub fn shown(&self, url: &Url) -> String {
        let is_secret = |name: &str, value: &str| {
            may_be_secret(name, value) || self.values.iter().any(|it| it == value)
        };
        let pairs = url.query_pairs().map(|(name, value)| {
            format!(
                "{}={}",
                encode(&name),
                if is_secret(&name, &value) {
                    "…".to_owned()
                } else {
                    encode(&value)
                }
            )
        });
        let path = self
            .put_on_text(url.path())
            .split(STAND_IN)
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

/// The JSON `record` with the declared secrets struck out, if it has any. A short one could be mere chance.
pub fn struck_out(record: &str, secrets: &[SecretString]) -> Option<String> {
    let long = secrets
        .iter()
        .map(ExposeSecret::expose_secret)
        .filter(|secret| secret.len() > LONGEST_SHOWN);
    let in_json = |text: String| {
        let quoted = Value::from(text).to_string();
        let bare = quoted[1..quoted.len() - 1].to_owned();
        [bare.replace('/', "\\/"), bare]
    };
    let found: Vec<String> = long
        .flat_map(spellings)
        .flat_map(in_json)
        .filter(|it| record.contains(it))
        .collect();
    (!found.is_empty()).then(|| {
        found.iter().fold(record.to_owned(), |record, secret| {
            record.replace(secret, "[secret]")
        })
    })
}

fn spellings(value: &str) -> [String; 3] {
    [
        encode(value),
        form_urlencoded::byte_serialize(value.as_bytes()).collect(),
        value.to_owned(),
    ]
}

fn may_be_secret(name: &str, value: &str) -> bool {
    let name = name.to_ascii_lowercase();
    value.chars().count() > LONGEST_SHOWN || SECRET_NAMES.iter().any(|word| name.contains(word))
}
