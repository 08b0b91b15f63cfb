//! A whole reply, made safe to parse and to store.

use crate::fault::{Cause, Fault};
use reqwest::StatusCode;
use reqwest::header::{HeaderMap, RETRY_AFTER};
use serde::Deserialize;
use std::time::{Duration, SystemTime};

/// Real records nest fewer than ten deep.
const MAX_DEPTH: usize = 100;

pub struct Reply {
    pub status: StatusCode,
    headers: HeaderMap,
    body: String,
}

impl Reply {
    pub(super) fn new(status: StatusCode, headers: HeaderMap, mut body: Vec<u8>) -> Result<Self, Fault> {
        if body.starts_with("\u{feff}".as_bytes()) {
            body.drain(..3);
        }
        if matches!(body.trim_ascii_start().first(), Some(b'{' | b'[')) {
            make_storable(&mut body)?;
        }
        let body = String::from_utf8(body).unwrap_or_else(|bad| String::from_utf8_lossy(bad.as_bytes()).into_owned());
        Ok(Self { status, headers, body })
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        Some(self.headers.get(name)?.to_str().ok()?.trim())
    }

    /// Each value of a header that may repeat.
    pub fn headers(&self, name: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok())
    }

    pub fn is_array(&self) -> bool {
        self.body.trim_start().starts_with('[')
    }

    /// The error gives a position and never a value: some bodies hold secrets.
    pub fn json<'a, T: Deserialize<'a>>(&'a self) -> Result<T, Fault> {
        serde_json::from_str(&self.body).map_err(|error| match error.classify() {
            _ if self.is_html() => Fault::not_a_page("it is HTML, perhaps from a proxy"),
            serde_json::error::Category::Eof => Fault::not_a_page("it is empty or cut short"),
            serde_json::error::Category::Data => {
                Fault::not_a_page(format_args!("unexpected JSON at line {}, column {}", error.line(), error.column()))
            }
            _ => Fault::not_a_page("it is not JSON"),
        })
    }

    /// As [`Self::json`], for a body that must be an object: serde would also fill a struct from an array.
    pub fn object<'a, T: Deserialize<'a>>(&'a self) -> Result<T, Fault> {
        if self.is_array() { Err(Fault::not_a_page("it is a bare array")) } else { self.json() }
    }

    /// What the status alone says.
    pub fn require_success(&self) -> Result<(), Fault> {
        let cause = match self.status.as_u16() {
            200..=299 => return Ok(()),
            429 => Cause::Throttled,
            408 | 500.. => Cause::ServerError,
            300..=399 if self.headers.contains_key(RETRY_AFTER) => Cause::Throttled,
            300..=399 => {
                let detail = format!("HTTP {}: redirects are not followed, to keep the token safe", self.status);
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

/// `Retry-After`, as seconds or as a date. A date is read against the server's own clock.
pub(super) fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| headers.get(name)?.to_str().ok().map(str::trim);
    let value = text("retry-after")?;
    if value.starts_with(|c: char| c.is_ascii_digit()) {
        return Some(Duration::try_from_secs_f64(value.parse().ok()?).unwrap_or(Duration::MAX));
    }
    let now = text("date").and_then(|date| httpdate::parse_http_date(date).ok()).unwrap_or_else(SystemTime::now);
    httpdate::parse_http_date(value).ok()?.duration_since(now).ok()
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
                return Err(Fault::new(Cause::Refused, format!("a reply is past the nesting limit of {MAX_DEPTH}")));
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
        assert_eq!(strings, ["\u{fffd}", "\\u0000", "😀", "\u{fffd}!", "\u{fffd}", "\"[["]);
    }

    #[test]
    fn retry_after_takes_seconds_dates_and_absurdities() {
        let read = |value: &str| {
            let mut headers = HeaderMap::new();
            headers.insert("retry-after", value.parse().unwrap());
            headers.insert("date", "Tue, 01 Jan 2030 00:00:00 GMT".parse().unwrap());
            retry_after(&headers)
        };
        assert_eq!(read("7"), Some(Duration::from_secs(7)));
        assert_eq!(read("Tue, 01 Jan 2030 00:01:00 GMT"), Some(Duration::from_secs(60)));
        assert_eq!(read(&"9".repeat(40)), Some(Duration::MAX));
        assert_eq!(read("-1"), None);
        assert_eq!(read("soon"), None);
    }
}
