//! The signs by which an upstream says that we ask too often, and for how long to stay away.

use reqwest::StatusCode;
use reqwest::header::{HeaderMap, RETRY_AFTER};
use std::time::{Duration, SystemTime};

const PREFIXES: [&str; 3] = ["x-ratelimit", "ratelimit", "x-rate-limit"];
/// As they stand in an error's text, once its case, blanks and punctuation are gone.
const WORDS: [&str; 6] = [
    "ratelimit",
    "toomanyrequests",
    "throttl",
    "quotaexceeded",
    "requestlimit",
    "slowdown",
];
/// An error is short, and says what it is at its start.
const BYTES_SEARCHED: usize = 1000;

pub(super) fn is_rate_limit(status: StatusCode, headers: &HeaderMap, body: &str) -> bool {
    match status.as_u16() {
        420 | 429 | 509 => true,
        401 => false,
        300..=399 => headers.contains_key(RETRY_AFTER),
        400..=499 => {
            let letters = body
                .bytes()
                .take(BYTES_SEARCHED)
                .filter(u8::is_ascii_alphabetic);
            let text: String = letters
                .map(|letter| char::from(letter.to_ascii_lowercase()))
                .collect();
            let says_so = matches!(status.as_u16(), 400 | 403)
                && WORDS.iter().any(|word| text.contains(word));
            says_so || headers.contains_key(RETRY_AFTER) || is_used_up(headers)
        }
        _ => false,
    }
}

/// `Retry-After`, or with a refusal the time at which a quota that is used up comes back.
pub(super) fn pause_asked(status: StatusCode, headers: &HeaderMap) -> Option<Duration> {
    // A time is read against the server's own clock.
    let now = text(headers, "date")
        .and_then(|date| httpdate::parse_http_date(date).ok())
        .unwrap_or_else(SystemTime::now);
    let seconds = |seconds: f64| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
    if let Some(value) = text(headers, "retry-after") {
        if value.starts_with(|c: char| c.is_ascii_digit()) {
            return value.parse().ok().map(seconds);
        }
        return httpdate::parse_http_date(value)
            .ok()?
            .duration_since(now)
            .ok();
    }
    let reset: f64 = quota(headers, "reset")
        .filter(|_| matches!(status.as_u16(), 403 | 429) && is_used_up(headers))?;
    let since_epoch = now
        .duration_since(SystemTime::UNIX_EPOCH)
        .ok()?
        .as_secs_f64();
    // Some count the seconds that are left, and some name the moment, in seconds or milliseconds.
    let left = match reset {
        ..1e9 => reset,
        ..1e12 => reset - since_epoch,
        _ => reset / 1000.0 - since_epoch,
    };
    (left > 0.0).then(|| seconds(left))
}

fn is_used_up(headers: &HeaderMap) -> bool {
    quota(headers, "remaining") == Some(0.0)
}

fn quota(headers: &HeaderMap, what: &str) -> Option<f64> {
    PREFIXES
        .iter()
        .find_map(|prefix| text(headers, &format!("{prefix}-{what}"))?.parse().ok())
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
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
