//! A whole reply, made safe to parse and to store.

use super::rate_limit::is_rate_limit;
use crate::fault::{Cause, Fault};
use encoding_rs::{Encoding, UTF_8};
use reqwest::StatusCode;
use reqwest::header::{CONTENT_TYPE, HeaderMap};
use serde::Deserialize;
use serde_json::error::Category;
use std::borrow::Cow;

/// The deepest JSON nesting that is accepted. Real records are fewer than ten levels deep.
const MAX_DEPTH: usize = 100;
const BYTE_ORDER_MARK: char = '\u{feff}';

pub struct Reply {
    pub status: StatusCode,
    headers: HeaderMap,
    body: String,
    /// Whether the body had bytes that are not valid text. They have been replaced with U+FFFD.
    pub has_invalid_bytes: bool,
}

impl Reply {
    pub(super) fn new(
        status: StatusCode,
        headers: HeaderMap,
        body: Vec<u8>,
    ) -> Result<Self, Fault> {
        let (body, has_invalid_bytes) = decode(&headers, body);
        let mut body = body.into_bytes();
        if matches!(body.trim_ascii_start().first(), Some(b'{' | b'[')) {
            make_storable(&mut body)?;
        }
        let body = String::from_utf8(body).map_err(|_| Fault::not_a_page("it is not text"))?;
        Ok(Self {
            status,
            headers,
            body,
            has_invalid_bytes,
        })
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
                return Fault::not_a_page("it is HTML, perhaps from a proxy");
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
            _ if is_rate_limit(self.status, &self.headers, &self.body) => Cause::Throttled,
            408 | 500.. => Cause::ServerError,
            300..=399 => {
                let detail = format!(
                    "HTTP {}: redirects are not followed, to keep the token safe",
                    self.status
                );
                return Err(Fault::new(Cause::UnusableReply, detail));
            }
            404 | 410 => Cause::NotFound,
            // The APIs answer in JSON or plain text, so an error in HTML comes from a proxy.
            _ if self.is_html() => Cause::NotAPage,
            401 => Cause::Token(crate::fault::TokenFault::Invalid),
            403 => Cause::Forbidden,
            _ => Cause::Rejected,
        };
        Err(Fault::new(cause, format!("HTTP {}", self.status)))
    }

    fn is_html(&self) -> bool {
        self.body.trim_start().starts_with('<')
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

/// Checks the depth of the nesting, and replaces the escapes that Postgres cannot store with
/// U+FFFD. Those are NUL, and half of a surrogate pair.
fn make_storable(json: &mut [u8]) -> Result<(), Fault> {
    let mut at = 0;
    let mut depth = 0_usize;
    let mut in_string = false;
    while let Some(&byte) = json.get(at) {
        match (in_string, byte) {
            (_, b'"') => in_string = !in_string,
            (true, b'\\') => {
                match (code_unit(json, at), code_unit(json, at + 6)) {
                    // A whole surrogate pair is valid, so both of its escapes are skipped.
                    (Some(0xd800..=0xdbff), Some(0xdc00..=0xdfff)) => at += 10,
                    (Some(0 | 0xd800..=0xdfff), _) => json[at + 2..at + 6].copy_from_slice(b"fffd"),
                    _ => {}
                }
                at += 1;
            }
            (false, b'{' | b'[') if depth == MAX_DEPTH => {
                return Err(Fault::new(
                    Cause::UnusableReply,
                    format!("a reply is past the nesting limit of {MAX_DEPTH}"),
                ));
            }
            (false, b'{' | b'[') => depth += 1,
            (false, b'}' | b']') => depth = depth.saturating_sub(1),
            _ => {}
        }
        at += 1;
    }
    Ok(())
}

/// Returns the value of the `\uXXXX` escape that starts at `at`, if there is one.
fn code_unit(json: &[u8], at: usize) -> Option<u16> {
    let digits = json.get(at..at + 6)?.strip_prefix(b"\\u")?;
    u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_postgres_cannot_store_is_replaced() {
        let mut json = br#"["\u0000","\\u0000","\ud83d\ude00","\ud83d!","\ude00","\"[["]"#.to_vec();
        make_storable(&mut json).unwrap();
        let strings: Vec<String> = serde_json::from_slice(&json).unwrap();
        assert_eq!(
            strings,
            ["\u{fffd}", "\\u0000", "😀", "\u{fffd}!", "\u{fffd}", "\"[["]
        );
    }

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
