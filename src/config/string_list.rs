//! A list of strings in the config.

use super::ConfigMistake;
use serde::Deserialize;

/// A list of strings. It can also be one string with commas, because an environment variable can
/// only hold a string.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a list of strings")]
pub(super) enum StringList {
    WithCommas(String),
    Several(Vec<String>),
}

impl StringList {
    pub(super) fn is_empty(&self) -> bool {
        match self {
            Self::WithCommas(text) => text.trim().is_empty(),
            Self::Several(items) => items.is_empty(),
        }
    }

    /// Parses each item of the list at `key`. An empty list is a mistake.
    pub(super) fn read<T>(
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
                "is empty; it needs at least one item",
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
