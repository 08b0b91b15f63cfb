//! Small readers and writers of text that several layers share.

use crate::clock;
use chrono::{DateTime, Datelike, Utc};
use std::time::Duration;

/// Reads RFC 3339, and Apple's variant whose offset has no colon.
pub fn parse_instant(text: &str) -> Option<DateTime<Utc>> {
    DateTime::parse_from_rfc3339(text)
        .or_else(|_| DateTime::parse_from_str(text, "%Y-%m-%dT%H:%M:%S%.f%z"))
        .ok()
        .map(|instant| instant.to_utc())
        .filter(|instant| (1..=9999).contains(&instant.year()))
}

/// Makes outside text fit for one line of a log or a terminal.
pub fn one_line(text: &str, max_chars: usize) -> String {
    let mut line = String::new();
    for (count, c) in text.chars().enumerate() {
        if count == max_chars {
            line.push('…');
            break;
        }
        if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}') || is_bidi_control(c) {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}

/// Whether it can reorder the text around it.
pub fn is_bidi_control(c: char) -> bool {
    matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `1234567` as `1,234,567`.
pub fn grouped(number: i64) -> String {
    let sign = if number < 0 { "-" } else { "" };
    format!("{sign}{}", indicatif::HumanCount(number.unsigned_abs()))
}

/// A duration in its largest unit, for people.
pub fn rough(duration: Duration) -> String {
    match duration.as_secs() {
        0 => format!("{} ms", duration.as_millis()),
        seconds @ 1..120 => format!("{seconds} s"),
        seconds @ 120..7200 => format!("{} min", seconds / 60),
        seconds @ 7200..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

/// A duration exactly, such as `400 days` or `1 hour 30 minutes`.
pub fn in_words(duration: Duration) -> String {
    let units = [
        ("day", 86_400_000),
        ("hour", 3_600_000),
        ("minute", 60_000),
        ("second", 1000),
        ("millisecond", 1),
    ];
    let mut left = duration.as_millis();
    let parts = units.into_iter().filter_map(|(unit, length)| {
        let count = left / length;
        left %= length;
        (count > 0).then(|| format!("{count} {unit}{}", if count == 1 { "" } else { "s" }))
    });
    parts.collect::<Vec<_>>().join(" ")
}

pub fn ago(then: DateTime<Utc>) -> String {
    let age = (clock::now() - then).to_std().unwrap_or_default();
    if age.as_secs() == 0 {
        "just now".to_owned()
    } else {
        format!("{} ago", rough(age))
    }
}

/// The candidate that `typed` most resembles.
pub fn nearest<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let likeness = |candidate: &str| {
        let candidate = &candidate.to_lowercase();
        strsim::normalized_damerau_levenshtein(&typed, candidate)
            + strsim::sorensen_dice(&typed, candidate)
    };
    candidates
        .into_iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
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
