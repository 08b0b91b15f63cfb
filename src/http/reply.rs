//! A whole reply, made safe to parse and to store.

use super::rate_limit::is_rate_limit;
use crate::fault::{Cause, Fault};
use encoding_rs::{Encoding, UTF_8};
use reqwest::StatusCode;
use reqwest::header::{CONTENT_TYPE, HeaderMap};
use serde::Deserialize;
use std::borrow::Cow;

/// Real records nest fewer than ten deep.
const MAX_DEPTH: usize = 100;

pub struct Reply {
    pub status: StatusCode,
    headers: HeaderMap,
    body: String,
    /// It had bytes that are no text, each of which has become U+FFFD.
    pub is_garbled: bool,
}

impl Reply {
    pub(super) fn new(
        status: StatusCode,
        headers: HeaderMap,
        body: Vec<u8>,
    ) -> Result<Self, Fault> {
        let (body, is_garbled) = decode(&headers, body);
        let mut body = body.into_bytes();
        if matches!(body.trim_ascii_start().first(), Some(b'{' | b'[')) {
            make_storable(&mut body)?;
        }
        let body = String::from_utf8(body).map_err(|_| Fault::not_a_page("it is not text"))?;
        Ok(Self {
            status,
            headers,
            body,
            is_garbled,
        })
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        Some(self.headers.get(name)?.to_str().ok()?.trim())
    }

    /// Each value of a header that may repeat.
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

    /// The error gives a position and never a value: some bodies hold secrets.
    pub fn json<'a, T: Deserialize<'a>>(&'a self) -> Result<T, Fault> {
        serde_json::from_str(&self.body).map_err(|error| match error.classify() {
            _ if self.is_html() => Fault::not_a_page("it is HTML, perhaps from a proxy"),
            serde_json::error::Category::Eof => Fault::not_a_page("it is empty or cut short"),
            serde_json::error::Category::Data => Fault::not_a_page(format_args!(
                "unexpected JSON at line {}, column {}",
                error.line(),
                error.column()
            )),
            _ => Fault::not_a_page("it is not JSON"),
        })
    }

    /// As [`Self::json`], for a body that must be an object: serde would also fill a struct from an array.
    pub fn object<'a, T: Deserialize<'a>>(&'a self) -> Result<T, Fault> {
        if self.is_array() {
            Err(Fault::not_a_page("it is a bare array"))
        } else {
            self.json()
        }
    }

    /// What the status alone says.
    pub fn require_success(&self) -> Result<(), Fault> {
        let cause = match self.status.as_u16() {
            200..=299 => return Ok(()),
            _ if is_rate_limit(self.status, &self.headers, &self.body) => Cause::Throttled,
            408 | 500.. => Cause::ServerError,
            300..=399 => {
                let detail = format!(
                    "HTTP {}: redirects are not followed, to keep the token safe",
                    self.status
                );
                return Err(Fault::new(Cause::Refused, detail));
            }
            404 | 410 => Cause::NotFound,
            // The APIs speak JSON or plain text, so this refusal is a proxy's.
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

/// Gives whether some bytes were no text. Valid UTF-8 is taken as that whatever the charset says, as
/// servers often name their default, and other text is hardly ever valid UTF-8 by chance.
fn decode(headers: &HeaderMap, body: Vec<u8>) -> (String, bool) {
    let kind = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default()
        .to_ascii_lowercase();
    let label = kind
        .split(';')
        .find_map(|part| part.trim().strip_prefix("charset="))
        .map(|it| it.trim_matches('"'));
    let named = label
        .and_then(|label| Encoding::for_label_no_replacement(label.as_bytes()))
        .unwrap_or(UTF_8);
    let is_wide = !named.is_ascii_compatible() && body.contains(&0);
    let bytes = match String::from_utf8(body) {
        Ok(text) if !is_wide && !text.starts_with('\u{feff}') => return (text, false),
        Ok(text) => text.into_bytes(),
        Err(error) => error.into_bytes(),
    };
    let (text, _, is_garbled) = named.decode(&bytes);
    (text.into_owned(), is_garbled)
}

/// Checks the nesting, and turns what Postgres cannot store (NUL, half a surrogate pair) into U+FFFD.
fn make_storable(json: &mut [u8]) -> Result<(), Fault> {
    let (mut at, mut depth, mut in_string) = (0, 0_usize, false);
    while let Some(&byte) = json.get(at) {
        match (in_string, byte) {
            (_, b'"') => in_string = !in_string,
            (true, b'\\') => {
                match (code_unit(json, at), code_unit(json, at + 6)) {
                    (Some(0xd800..=0xdbff), Some(0xdc00..=0xdfff)) => at += 10,
                    (Some(0 | 0xd800..=0xdfff), _) => json[at + 2..at + 6].copy_from_slice(b"fffd"),
                    _ => {}
                }
                at += 1;
            }
            (false, b'{' | b'[') if depth == MAX_DEPTH => {
                return Err(Fault::new(
                    Cause::Refused,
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
