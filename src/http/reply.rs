//! A whole reply, made safe to parse and to store.

use super::rate_limit::is_rate_limit;
use super::reason_in;
use super::storable::make_storable;
use crate::fault::{Cause, Fault};
use crate::memory::HeldBytes;
use crate::redact::Redactor;
use encoding_rs::{Encoding, UTF_8};
use reqwest::StatusCode;
use reqwest::header::{CONTENT_TYPE, HeaderMap};
use serde::Deserialize;
use serde_json::error::Category;
use std::borrow::Cow;
use url::Url;

const BYTE_ORDER_MARK: char = '\u{feff}';

pub struct Reply {
    pub status: StatusCode,
    headers: HeaderMap,
    body: String,
    /// Whether the body had bytes that are not valid text. They have been replaced with U+FFFD.
    pub has_invalid_bytes: bool,
    /// The URL that was requested. It may hold a secret.
    pub url: Url,
    /// Makes the body safe to quote in a message. Without it, the body is never quoted.
    redactor: Option<Redactor>,
    _memory: HeldBytes,
}

/// The parts of a reply that arrive before its body.
pub(super) struct ReplyHead {
    pub url: Url,
    pub status: StatusCode,
    pub headers: HeaderMap,
}

impl Reply {
    pub(super) fn new(head: ReplyHead, body: Vec<u8>, memory: HeldBytes) -> Result<Self, Fault> {
        let (body, has_invalid_bytes) = decode(&head.headers, body);
        let mut body = body.into_bytes();
        if matches!(body.trim_ascii_start().first(), Some(b'{' | b'[')) {
            body = make_storable(body)?;
        }
        let body = String::from_utf8(body).map_err(|_| Fault::not_a_page("it is not text"))?;
        Ok(Self {
            status: head.status,
            headers: head.headers,
            body,
            has_invalid_bytes,
            url: head.url,
            redactor: None,
            _memory: memory,
        })
    }

    /// Lets messages quote this reply, without the secrets that `redactor` knows.
    pub(super) fn allow_quoting(&mut self, redactor: Redactor) {
        self.redactor = Some(redactor);
    }

    /// Returns `problem`, followed by the server's own explanation if the reply has one.
    pub fn with_reason(&self, problem: impl std::fmt::Display) -> String {
        let challenge = self.header("www-authenticate").unwrap_or_default();
        // An OAuth server may explain a rejected token in that header alone (RFC 6750).
        if self.body.trim().is_empty() && challenge.contains("error") {
            return self.with_reason_in(challenge, problem);
        }
        self.with_reason_in(&self.body, problem)
    }

    /// Works like [`Self::with_reason`], for an explanation that is in one `part` of the reply.
    pub fn with_reason_in(&self, part: &str, problem: impl std::fmt::Display) -> String {
        let problem = problem.to_string();
        let reason = self
            .redactor
            .as_ref()
            .and_then(|redactor| reason_in(part, redactor));
        match reason.filter(|reason| !problem.ends_with(reason)) {
            Some(reason) => format!("{problem}, saying “{reason}”"),
            None => problem,
        }
    }

    /// Returns whether the server says that we send too many requests.
    pub(super) fn is_rate_limit(&self) -> bool {
        is_rate_limit(self.status, &self.headers, &self.body)
    }

    pub(super) fn size(&self) -> usize {
        self.body.len()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        Some(self.headers.get(name)?.to_str().ok()?.trim())
    }

    /// Returns every value of a header that may be repeated.
    pub fn headers(&self, name: &str) -> impl Iterator<Item = Cow<'_, str>> + use<'_> {
        self.headers
            .get_all(name)
            .into_iter()
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
    }

    pub fn header_names(&self) -> impl Iterator<Item = &str> {
        self.headers.keys().map(|name| name.as_str())
    }

    pub fn is_array(&self) -> bool {
        self.body.trim_start().starts_with('[')
    }

    /// Parses the body. An error gives a position but never a value, as some bodies hold secrets.
    pub fn json<'a, T: Deserialize<'a>>(&'a self) -> Result<T, Fault> {
        serde_json::from_str(&self.body).map_err(|error| {
            if self.is_html() {
                return Fault::not_a_page(self.with_reason("it is HTML, perhaps from a proxy"));
            }
            if self.is_xml() {
                return Fault::not_a_page(self.with_reason("it is XML"));
            }
            match error.classify() {
                Category::Eof => Fault::not_a_page("it is empty or cut short"),
                Category::Data => Fault::not_a_page(format_args!(
                    "unexpected JSON at line {}, column {}",
                    error.line(),
                    error.column()
                )),
                Category::Io | Category::Syntax => Fault::not_a_page("it is not JSON"),
            }
        })
    }

    /// Parses a body that must be a JSON object. [`Self::json`] would also fill a struct from an
    /// array.
    pub fn object<'a, T: Deserialize<'a>>(&'a self) -> Result<T, Fault> {
        if self.is_array() {
            Err(Fault::not_a_page("it is a bare array"))
        } else {
            self.json()
        }
    }

    /// Fails unless the status is 2xx. The choice of cause does not depend on the vendor.
    pub fn require_success(&self) -> Result<(), Fault> {
        if self.status.is_success() {
            return Ok(());
        }

        let cause = match self.status.as_u16() {
            _ if self.is_rate_limit() => Cause::Throttled,
            408 | 500.. => Cause::ServerError,
            300..=399 => return Err(self.redirect_fault()),
            404 | 410 => Cause::NotFound,
            // The APIs answer in JSON, XML or plain text, so an error in HTML comes from a proxy.
            _ if self.is_html() => Cause::NotAPage,
            401 => Cause::Token(crate::fault::TokenFault::Invalid),
            403 => Cause::Forbidden,
            _ => Cause::Rejected,
        };
        Err(Fault::new(cause, self.describe_status()))
    }

    /// Returns the status, followed by the server's explanation if it gave one.
    pub fn describe_status(&self) -> String {
        match self.status.canonical_reason() {
            Some(_) => self.with_reason(format_args!("HTTP {}", self.status)),
            None => self.with_reason(format_args!("HTTP {}", self.status.as_u16())),
        }
    }

    fn redirect_fault(&self) -> Fault {
        let mut detail = format!("HTTP {}", self.status);
        // The query is left out, because a sign-in page has secrets of its own there.
        if let Some(location) = self.header("location")
            && let Some(address) = location.split(['?', '#']).next()
            && self.redactor.is_some()
        {
            detail += &format!(" to {address}");
        }
        detail += ": redirects are not followed, to keep the token safe";
        Fault::new(Cause::UnusableReply, detail)
    }

    fn is_html(&self) -> bool {
        self.body.trim_start().starts_with('<') && !self.is_xml()
    }

    fn is_xml(&self) -> bool {
        let kind = self
            .header("content-type")
            .unwrap_or_default()
            .to_ascii_lowercase();
        kind.contains("xml") && !kind.contains("html") && self.body.trim_start().starts_with('<')
    }
}

/// Decodes the body. Returns the text, and whether any invalid bytes had to be replaced.
///
/// Valid UTF-8 is read as UTF-8 whatever the charset says. Servers often name their default
/// charset, and text in another encoding is hardly ever valid UTF-8 by chance.
fn decode(headers: &HeaderMap, body: Vec<u8>) -> (String, bool) {
    let declared = declared_encoding(headers).unwrap_or(UTF_8);
    // UTF-16 is the exception. It can be valid UTF-8, but then its zero bytes give it away.
    let is_utf16 = !declared.is_ascii_compatible() && body.contains(&0);
    let bytes = match String::from_utf8(body) {
        Ok(text) if !is_utf16 && !text.starts_with(BYTE_ORDER_MARK) => return (text, false),
        Ok(text) => text.into_bytes(),
        Err(error) => error.into_bytes(),
    };

    let (text, _, has_invalid_bytes) = declared.decode(&bytes);
    (text.into_owned(), has_invalid_bytes)
}

/// Returns the encoding that the `charset` of `Content-Type` names, if it is a known one.
fn declared_encoding(headers: &HeaderMap) -> Option<&'static Encoding> {
    let content_type = headers
        .get(CONTENT_TYPE)?
        .to_str()
        .ok()?
        .to_ascii_lowercase();
    let charset = content_type
        .split(';')
        .find_map(|part| part.trim().strip_prefix("charset="))?;
    Encoding::for_label_no_replacement(charset.trim_matches('"').as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_is_read_in_its_charset() {
        let read = |kind: &str, body: &[u8]| {
            decode(
                &HeaderMap::from_iter([(CONTENT_TYPE, kind.parse().unwrap())]),
                body.to_vec(),
            )
        };
        for (kind, body) in [
            (
                "application/json; Charset=\"ISO-8859-15\"",
                &b"\xe8\xa4"[..],
            ),
            ("application/json;charset=windows-1252", b"\xe8\x80"),
            ("application/json; charset=iso-8859-1", "è€".as_bytes()),
            ("application/json", "\u{feff}è€".as_bytes()),
            ("application/json", b"\xff\xfe\xe8\x00\xac\x20"),
            ("application/json; charset=utf-16be", b"\x00\xe8\x20\xac"),
        ] {
            assert_eq!(read(kind, body), ("è€".to_owned(), false), "{kind}");
        }
        assert_eq!(
            read("application/json", b"\xe8"),
            ("\u{fffd}".to_owned(), true)
        );
    }
}
