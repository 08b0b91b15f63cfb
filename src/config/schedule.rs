//! When a job is due: a cron expression in a time zone, or an interval.

use super::span::Span;
use chrono::{DateTime, SubsecRound, Utc};
use chrono_tz::Tz;
use croner::Cron;
use croner::parser::{CronParser, Seconds, Year};
use std::sync::Arc;
use std::time::Duration;

const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, PartialEq)]
pub enum Schedule {
    Cron(Arc<Cron>, Tz),
    /// Counted from the Unix epoch, so that every replica and every restart has the same turns.
    Every(Duration),
}

impl Schedule {
    pub fn parse(text: &str, zone: Tz) -> Result<Self, String> {
        let text = text.trim();
        if let Ok(Span(interval)) = Span::try_from(text.to_owned()) {
            if interval < SHORTEST_INTERVAL {
                return Err(format!("`{text}` is too short; an interval is at least 100ms"));
            }
            return Ok(Self::Every(interval));
        }
        let parser = CronParser::builder().seconds(Seconds::Optional).year(Year::Disallowed).build();
        let cron = parser.parse(text).map_err(|error| {
            format!("`{text}` is neither an interval such as 30s nor cron in five or six fields ({error})")
        })?;
        let schedule = Self::Cron(Arc::new(cron), zone);
        match schedule.next_after(Utc::now()) {
            Some(_) => Ok(schedule),
            None => Err(format!("`{text}` names a date that never comes")),
        }
    }

    pub fn next_after(&self, instant: DateTime<Utc>) -> Option<DateTime<Utc>> {
        match self {
            Self::Cron(cron, zone) => {
                // Local time alone skips the hour that a clock change repeats, or leads into the
                // past. Going on at the present offset finds the turns within that hour.
                let from = instant.trunc_subsecs(0).with_timezone(zone);
                let local = cron.iter_after(from).map(|turn| turn.to_utc()).find(|turn| *turn > instant);
                let steady = cron.iter_after(from.fixed_offset()).next().map(|turn| turn.with_timezone(zone));
                let steady = steady.filter(|turn| cron.is_time_matching(turn).unwrap_or(false));
                local.into_iter().chain(steady.map(|turn| turn.to_utc())).min()
            }
            Self::Every(interval) => {
                let step = i64::try_from(interval.as_millis()).ok()?;
                DateTime::from_timestamp_millis((instant.timestamp_millis().div_euclid(step) + 1) * step)
            }
        }
    }
}

impl std::fmt::Display for Schedule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Cron(cron, zone) => {
                let words = cron.describe().replacen("At every", "every", 1).replacen("At", "at", 1);
                write!(f, "{} ({zone})", words.replacen("Every", "every", 1).trim_end_matches('.'))
            }
            Self::Every(interval) => write!(f, "every {}", crate::text::in_words(*interval)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next(schedule: &str, zone: Tz, after: &str) -> String {
        let turn = Schedule::parse(schedule, zone).unwrap().next_after(after.parse().unwrap()).unwrap();
        turn.format("%FT%TZ").to_string()
    }

    #[test]
    fn five_fields_six_fields_and_intervals() {
        assert_eq!(next("*/5 * * * *", Tz::UTC, "2030-01-01T00:00:00.5Z"), "2030-01-01T00:05:00Z");
        assert_eq!(next("*/5 * * * * *", Tz::UTC, "2030-01-01T00:00:01Z"), "2030-01-01T00:00:05Z");
        assert_eq!(next("30s", Tz::UTC, "2030-01-01T00:00:30Z"), "2030-01-01T00:01:00Z");
    }

    #[test]
    fn its_words_fit_into_a_sentence() {
        for (schedule, words) in [
            ("*/5 * * * *", "every 5 minutes (UTC)"),
            ("* * * * *", "every minute (UTC)"),
            ("0 3 * * *", "at 03:00 (UTC)"),
        ] {
            assert_eq!(Schedule::parse(schedule, Tz::UTC).unwrap().to_string(), words);
        }
    }

    #[test]
    fn local_time_follows_daylight_saving() {
        let zone = Tz::Europe__Berlin;
        assert_eq!(next("0 3 * * *", zone, "2030-03-29T12:00:00Z"), "2030-03-30T02:00:00Z");
        assert_eq!(next("0 3 * * *", zone, "2030-03-31T12:00:00Z"), "2030-04-01T01:00:00Z");
    }

    #[test]
    fn a_frequent_job_keeps_its_pace_through_the_repeated_hour() {
        let zone = Tz::Europe__Berlin;
        assert_eq!(next("*/5 * * * *", zone, "2030-10-27T00:55:00Z"), "2030-10-27T01:00:00Z");
        assert_eq!(next("*/5 * * * *", zone, "2030-10-27T01:10:00Z"), "2030-10-27T01:15:00Z");
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "0s", "often", "* * * *", "61 * * * *", "0 0 30 2 *"] {
            assert!(Schedule::parse(text, Tz::UTC).is_err(), "{text}");
        }
    }
}
