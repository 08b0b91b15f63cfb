//! Recognises a reply that says that we send too many requests, and reads how long to wait.

use reqwest::StatusCode;
use reqwest::header::{HeaderMap, RETRY_AFTER};
use std::time::{Duration, SystemTime};

/// The prefixes of the headers that describe a quota, as in `x-ratelimit-remaining`.
const QUOTA_HEADER_PREFIXES: [&str; 3] = ["x-ratelimit", "ratelimit", "x-rate-limit"];
/// Phrases that mean a rate limit. They are matched against the letters of an error's body, in
/// lower case and without spaces or punctuation.
const RATE_LIMIT_PHRASES: [&str; 6] = [
    "ratelimit",
    "toomanyrequests",
    "throttl",
    "quotaexceeded",
    "requestlimit",
    "slowdown",
];
/// Only the start of a body is searched, because that is where an error says what it is.
const BYTES_SEARCHED: usize = 1000;

pub(super) fn is_rate_limit(status: StatusCode, headers: &HeaderMap, body: &str) -> bool {
    match status.as_u16() {
        420 | 429 | 509 => true,
        401 => false,
        300..=399 => headers.contains_key(RETRY_AFTER),
        400..=499 => {
            let says_so = matches!(status.as_u16(), 400 | 403) && mentions_rate_limit(body);
            says_so || headers.contains_key(RETRY_AFTER) || is_quota_used_up(headers)
        }
        _ => false,
    }
}

fn mentions_rate_limit(body: &str) -> bool {
    let letters: String = body
        .bytes()
        .take(BYTES_SEARCHED)
        .filter(u8::is_ascii_alphabetic)
        .map(|letter| char::from(letter.to_ascii_lowercase()))
        .collect();
    RATE_LIMIT_PHRASES
        .iter()
        .any(|phrase| letters.contains(phrase))
}

/// Returns how long upstream asks us to wait. That is `Retry-After` if the reply has it. Otherwise,
/// for a 403 or 429 whose quota is used up, it is the time until the quota is reset.
pub(super) fn pause_asked(status: StatusCode, headers: &HeaderMap) -> Option<Duration> {
    // An absolute time is compared with the server's own clock, which may differ from ours.
    let server_now = header_text(headers, "date")
        .and_then(|date| httpdate::parse_http_date(date).ok())
        .unwrap_or_else(SystemTime::now);

    if let Some(value) = header_text(headers, "retry-after") {
        parse_retry_after(value, server_now)
    } else if matches!(status.as_u16(), 403 | 429) && is_quota_used_up(headers) {
        time_until_reset(headers, server_now)
    } else {
        None
    }
}

/// Parses a number of seconds or an HTTP date.
fn parse_retry_after(value: &str, now: SystemTime) -> Option<Duration> {
    if value.starts_with(|c: char| c.is_ascii_digit()) {
        return value.parse().ok().map(saturating_duration);
    }
    let date = httpdate::parse_http_date(value).ok()?;
    date.duration_since(now).ok()
}

fn time_until_reset(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let reset = quota(headers, "reset")?;
    let unix_now = now
        .duration_since(SystemTime::UNIX_EPOCH)
        .ok()?
        .as_secs_f64();
    // Servers give the seconds that are left, a Unix time in seconds, or a Unix time in
    // milliseconds. The size of the number shows which.
    let seconds_left = match reset {
        ..1e9 => reset,
        ..1e12 => reset - unix_now,
        _ => reset / 1000.0 - unix_now,
    };
    (seconds_left > 0.0).then(|| saturating_duration(seconds_left))
}

fn saturating_duration(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
}

fn is_quota_used_up(headers: &HeaderMap) -> bool {
    quota(headers, "remaining") == Some(0.0)
}

/// Returns the number in the quota header whose name ends with `what`, under any known prefix.
fn quota(headers: &HeaderMap, what: &str) -> Option<f64> {
    QUOTA_HEADER_PREFIXES.iter().find_map(|prefix| {
        header_text(headers, &format!("{prefix}-{what}"))?
            .parse()
            .ok()
    })
}

fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok().map(str::trim)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(pairs: &[(&'static str, &str)]) -> HeaderMap {
        let pairs = pairs
            .iter()
            .chain(&[("date", "Tue, 01 Jan 2030 00:00:00 GMT")]);
        pairs
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .collect()
    }

    #[test]
    fn retry_after_takes_seconds_dates_and_absurdities() {
        let read = |value: &str| pause_asked(StatusCode::OK, &headers(&[("retry-after", value)]));
        assert_eq!(read("7"), Some(Duration::from_secs(7)));
        assert_eq!(
            read("Tue, 01 Jan 2030 00:01:00 GMT"),
            Some(Duration::from_secs(60))
        );
        assert_eq!(read(&"9".repeat(40)), Some(Duration::MAX));
        assert_eq!(read("-1"), None);
        assert_eq!(read("soon"), None);
    }

    #[test]
    fn a_quota_that_is_used_up_pauses_until_it_comes_back() {
        for reset in ["30", "1893456030", "1893456030000"] {
            let left = |left| {
                headers(&[
                    ("x-ratelimit-remaining", left),
                    ("x-ratelimit-reset", reset),
                ])
            };
            assert_eq!(
                pause_asked(StatusCode::FORBIDDEN, &left("0")),
                Some(Duration::from_secs(30))
            );
            assert_eq!(pause_asked(StatusCode::FORBIDDEN, &left("1")), None);
            assert!(!is_rate_limit(
                StatusCode::FORBIDDEN,
                &left("1"),
                "Access denied"
            ));
        }
    }
}
