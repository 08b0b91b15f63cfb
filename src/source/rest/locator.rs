//! Where in a reply a fact about the paging stands: in its body, or in a header.

use super::pointer::{Json, Pointer};
use crate::http::Reply;
use reqwest::header::HeaderName;
use serde::Deserialize;
use std::fmt;

#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub enum Locator {
    Body(Pointer),
    Header(HeaderName),
}

pub enum Found {
    Text(String),
    /// Upstream says that there is none: null, false, or empty text.
    Nothing,
    /// It is not there, or is an object or an array.
    Missing,
}

impl TryFrom<String> for Locator {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text
            .split_once(':')
            .filter(|(word, _)| word.eq_ignore_ascii_case("header"))
        {
            Some((_, name)) => name
                .trim()
                .parse()
                .map(Self::Header)
                .map_err(|_| format!("`{name}` cannot name a header")),
            None => text.try_into().map(Self::Body),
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
    pub fn text(&self, reply: &Reply, body: &Json<'_>) -> Option<String> {
        match self {
            Self::Body(pointer) => pointer.text(body),
            Self::Header(name) => reply
                .headers(name.as_str())
                .map(|it| it.trim().to_owned())
                .find(|it| !it.is_empty()),
        }
    }

    /// For a cursor or a link.
    pub fn find(&self, reply: &Reply, body: &Json<'_>) -> Found {
        match (self, self.text(reply, body)) {
            (Self::Body(pointer), _) if pointer.leads_to_nothing(body) => Found::Nothing,
            (Self::Header(_), Some(text)) if text == "null" => Found::Nothing,
            (_, Some(text)) => Found::Text(text),
            (Self::Header(name), None) if reply.headers(name.as_str()).next().is_some() => {
                Found::Nothing
            }
            (_, None) => Found::Missing,
        }
    }

    pub fn is_link_header(&self) -> bool {
        matches!(self, Self::Header(name) if name == "link")
    }

    /// What is there instead. Names only, as values may be secrets.
    pub fn nearby(&self, body: &Json<'_>) -> String {
        match self {
            Self::Body(pointer) => pointer.fields_nearby(body),
            Self::Header(_) => "that header is missing, or is no number".to_owned(),
        }
    }
}
