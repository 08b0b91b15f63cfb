//! An endpoint's fixed parameters, any of which may be an API key.

use super::several::Several;
use crate::http::encode;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::Value;
use std::collections::BTreeMap;
use url::{Position, Url, form_urlencoded};

/// No key is as short as this.
const LONGEST_SHOWN: usize = 6;
const SECRET_NAMES: [&str; 8] = ["key", "token", "secret", "pass", "pwd", "auth", "sig", "code"];
/// Stands in a stored link for a value that may be secret. No URL has it.
const STAND_IN: char = '\u{1}';

#[derive(Deserialize, Default)]
pub struct FixedQuery(BTreeMap<String, Several<Value>>);

/// Keeps secrets out of the links that are stored, as upstream often repeats the query in them.
pub struct Disguise {
    /// Each in every spelling that a link may have.
    values: Vec<String>,
}

impl FixedQuery {
    pub fn pairs(&self) -> impl Iterator<Item = (&str, String)> {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        self.0.iter().flat_map(move |(name, values)| values.0.iter().map(move |value| (name.as_str(), text(value))))
    }

    pub fn disguise(&self, credentials: &[SecretString]) -> Disguise {
        let own = self.pairs().filter(|(name, value)| may_be_secret(name, value)).map(|(_, value)| value);
        let secrets = own.chain(credentials.iter().map(|secret| secret.expose_secret().to_owned()));
        let spellings =
            |value: String| [encode(&value), form_urlencoded::byte_serialize(value.as_bytes()).collect(), value];
        Disguise { values: secrets.flat_map(spellings).collect() }
    }
}

impl Disguise {
    pub fn put_on(&self, link: &Url) -> String {
        let Some(query) = link.query() else { return link.to_string() };
        let pairs = query.split('&').map(|pair| {
            let secret = pair
                .split_once('=')
                .and_then(|(name, value)| Some((name, self.values.iter().position(|it| it == value)?)));
            secret.map_or_else(|| pair.to_owned(), |(name, index)| format!("{name}={STAND_IN}{index}{STAND_IN}"))
        });
        format!("{}?{}", &link[..Position::AfterPath], pairs.collect::<Vec<_>>().join("&"))
    }

    pub fn take_off(&self, link: &str) -> String {
        let value = |index: &str| self.values.get(index.parse::<usize>().ok()?).map(String::as_str);
        let parts = link.split(STAND_IN).enumerate();
        parts.map(|(at, part)| if at % 2 == 0 { part } else { value(part).unwrap_or_default() }).collect()
    }
}

/// The path and the query, for people.
pub fn shown(url: &Url) -> String {
    let hide = |(name, value): (std::borrow::Cow<'_, str>, std::borrow::Cow<'_, str>)| {
        format!("{}={}", encode(&name), if may_be_secret(&name, &value) { "…".to_owned() } else { encode(&value) })
    };
    let pairs: Vec<String> = url.query_pairs().map(hide).collect();
    if pairs.is_empty() { url.path().to_owned() } else { format!("{}?{}", url.path(), pairs.join("&")) }
}

fn may_be_secret(name: &str, value: &str) -> bool {
    let name = name.to_ascii_lowercase();
    value.chars().count() > LONGEST_SHOWN || SECRET_NAMES.iter().any(|word| name.contains(word))
}
