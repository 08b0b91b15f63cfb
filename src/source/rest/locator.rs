//! Says where a reply has a value, such as a cursor or a total: in its body or in a header.

use super::pointer::{Json, Pointer};
use crate::http::Reply;
use reqwest::header::HeaderName;
use serde::Deserialize;
use std::fmt;

/// A place in a reply. The config writes it as a JSON Pointer or as `header:NAME`.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub enum Locator {
    Body(Pointer),
    Header(HeaderName),
}

/// What a reply has in the place where the next cursor or link should be.
pub enum NextPosition {
    Text(String),
    /// Upstream says that there is no next page, with null, false or empty text.
    Nothing,
    /// The place does not exist, or it has an object or an array.
    Missing,
}

impl TryFrom<String> for Locator {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.split_once(':') {
            Some((prefix, name)) if prefix.eq_ignore_ascii_case("header") => name
                .trim()
                .parse()
                .map(Self::Header)
                .map_err(|_| format!("`{name}` is not a valid header name")),
            _ => text.try_into().map(Self::Body),
        }
    }
}

impl fmt::Display for Locator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Body(pointer) => pointer.fmt(f),
            Self::Header(name) => write!(f, "\"header:{name}\""),
        }
    }
}

impl Locator {
    /// Returns the value at this place as text, unless it is missing or empty.
    pub fn text(&self, reply: &Reply, body: &Json<'_>) -> Option<String> {
        match self {
            Self::Body(pointer) => pointer.text(body),
            Self::Header(name) => reply
                .headers(name.as_str())
                .map(|it| it.trim().to_owned())
                .find(|it| !it.is_empty()),
        }
    }

    /// Reads the next cursor or link, and tells an explicit end from a missing value.
    pub fn find(&self, reply: &Reply, body: &Json<'_>) -> NextPosition {
        match (self, self.text(reply, body)) {
            (Self::Body(pointer), _) if pointer.is_explicitly_empty(body) => NextPosition::Nothing,
            (Self::Header(_), Some(text)) if text == "null" => NextPosition::Nothing,
            (_, Some(text)) => NextPosition::Text(text),
            (Self::Header(name), None) if reply.headers(name.as_str()).next().is_some() => {
                NextPosition::Nothing
            }
            (_, None) => NextPosition::Missing,
        }
    }

    pub fn is_link_header(&self) -> bool {
        matches!(self, Self::Header(name) if name == "link")
    }

    /// Describes what the reply has in place of the expected value, for an error message. It gives
    /// only the names of fields, because their values may be secrets.
    pub fn nearby(&self, body: &Json<'_>) -> String {
        match self {
            Self::Body(pointer) => pointer.fields_nearby(body),
            Self::Header(_) => "that header is missing, or is not a number".to_owned(),
        }
    }
}
