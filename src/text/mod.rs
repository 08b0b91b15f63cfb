//! Small functions that parse and format text, which several layers share.

mod date;
mod suggestion;

pub use date::{DateError, parse_date};

pub use suggestion::{did_you_mean, suggest_or_list};

use crate::clock;
use chrono::{DateTime, Datelike, Utc};
use std::time::Duration;

/// Parses a time in RFC 3339, or in Apple's variant whose offset has no colon. The year must be
/// from 1 to 9999.
pub fn parse_instant(text: &str) -> Option<DateTime<Utc>> {
    DateTime::parse_from_rfc3339(text)
        .or_else(|_| DateTime::parse_from_str(text, "%Y-%m-%dT%H:%M:%S%.f%z"))
        .ok()
        .map(|instant| instant.to_utc())
        .filter(|instant| (1..=9999).contains(&instant.year()))
}

/// Makes untrusted text safe for one line of a log or a terminal. Control characters are escaped,
/// and the text is cut off after `max_chars` characters.
pub fn one_line(text: &str, max_chars: usize) -> String {
    let mut line = String::new();
    for (count, c) in text.chars().enumerate() {
        if count == max_chars {
            line.push('…');
            break;
        }
        let is_line_separator = matches!(c, '\u{2028}' | '\u{2029}');
        if c.is_control() || is_line_separator || is_bidi_control(c) {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}

/// Shortens what a server has said, so that it fits into one line of a message.
pub fn quotation(text: &str) -> String {
    const MAX_CHARS: usize = 300;
    let words: Vec<&str> = text.split_whitespace().collect();
    one_line(&words.join(" "), MAX_CHARS)
}

/// Returns whether a character can change the direction of the text around it.
pub fn is_bidi_control(c: char) -> bool {
    matches!(
        c,
        '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
    )
}

/// Formats a number with commas, such as `1,234,567`.
pub fn with_commas(number: i64) -> String {
    let sign = if number < 0 { "-" } else { "" };
    format!("{sign}{}", indicatif::HumanCount(number.unsigned_abs()))
}

/// Formats a duration in a single unit, rounded down, such as `90 s` or `3 days`.
pub fn rough_duration(duration: Duration) -> String {
    match duration.as_secs() {
        0 => format!("{} ms", duration.as_millis()),
        seconds @ 1..120 => format!("{seconds} s"),
        seconds @ 120..7200 => format!("{} min", seconds / 60),
        seconds @ 7200..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

/// Formats a duration to the millisecond, such as `400 days` or `1 hour 30 minutes`.
pub fn duration_in_words(duration: Duration) -> String {
    let units = [
        ("day", 86_400_000),
        ("hour", 3_600_000),
        ("minute", 60_000),
        ("second", 1000),
        ("millisecond", 1),
    ];

    let mut millis_left = duration.as_millis();
    let mut parts = Vec::new();
    for (unit, unit_millis) in units {
        let count = millis_left / unit_millis;
        millis_left %= unit_millis;
        if count > 0 {
            let plural = if count == 1 { "" } else { "s" };
            parts.push(format!("{count} {unit}{plural}"));
        }
    }
    parts.join(" ")
}

/// Says how long ago a time was, such as `5 min ago`. A time in the future is `just now`.
pub fn time_ago(then: DateTime<Utc>) -> String {
    let age = (clock::now() - then).to_std().unwrap_or_default();
    if age.as_secs() == 0 {
        "just now".to_owned()
    } else {
        format!("{} ago", rough_duration(age))
    }
}

/// Returns a name as the config spells it: in lower case, and with `_` for each `-` or space.
pub fn normalise_name(name: &str) -> String {
    name.trim().to_lowercase().replace(['-', ' '], "_")
}

pub fn format_day(day: chrono::NaiveDate) -> String {
    day.format("%-d %b %Y").to_string()
}

/// Formats a count with its noun, such as `1 licence` or `1,200 licences`.
pub fn count_with_noun(count: i64, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", with_commas(count))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_an_offset_names_the_same_instant() {
        let expected = parse_instant("2031-01-02T03:04:05Z").unwrap();
        for text in [
            "2031-01-02T03:04:05+0000",
            "2031-01-02T03:04:05+00:00",
            "2031-01-01T20:04:05-0700",
        ] {
            assert_eq!(parse_instant(text), Some(expected), "{text}");
        }
        assert_eq!(parse_instant("tomorrow"), None);
    }

    #[test]
    fn outside_text_cannot_start_a_line_or_steer_a_terminal() {
        assert_eq!(
            one_line("a\nERROR \u{1b}[2J😀", 99),
            "a\\nERROR \\u{1b}[2J😀"
        );
        assert_eq!(one_line("a\u{202e}b\u{2067}c", 99), "a\\u{202e}b\\u{2067}c");
        assert_eq!(one_line("abcdef", 3), "abc…");
    }
}
