//! When a job is due: a cron expression in a time zone, or an interval.

use super::span::Span;
use super::zone::Zone;
use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use croner::Cron;
use croner::parser::{CronParser, Seconds, Year};
use parking_lot::Mutex;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);
const DISTANT: TimeDelta = TimeDelta::days(1);

#[derive(Debug, Clone, PartialEq)]
pub enum Schedule {
    Cron(Arc<Calendar>),
    /// Counted from the Unix epoch, so that every replica and every restart has the same turns.
    Every(Duration),
}

#[derive(Debug)]
pub struct Calendar {
    cron: Cron,
    zone: Zone,
    /// The last stretch found that has no turn, and ends with one.
    lull: Mutex<Range<DateTime<Utc>>>,
}

impl PartialEq for Calendar {
    fn eq(&self, other: &Self) -> bool {
        (&self.cron, self.zone) == (&other.cron, other.zone)
    }
}

impl Calendar {
    /// The search goes day by day, and every run asks several times, so a distant turn is remembered.
    fn next_after(&self, instant: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let mut lull = self.lull.lock();
        if lull.start <= instant && lull.end - instant > DISTANT {
            return Some(lull.end);
        }
        let turn = self.search(instant)?;
        *lull = instant..turn;
        Some(turn)
    }

    fn search(&self, instant: DateTime<Utc>) -> Option<DateTime<Utc>> {
        // Local time alone skips the hour that a clock change repeats, or leads into the
        // past. Going on at the present offset finds the turns within that hour.
        let Self { cron, zone, .. } = self;
        let from = instant.trunc_subsecs(0).with_timezone(zone);
        let local = cron
            .iter_after(from)
            .map(|turn| turn.to_utc())
            .find(|turn| *turn > instant);
        let steady = cron
            .iter_after(from.fixed_offset())
            .next()
            .map(|turn| turn.with_timezone(zone));
        let steady = steady.filter(|turn| cron.is_time_matching(turn).unwrap_or(false));
        local
            .into_iter()
            .chain(steady.map(|turn| turn.to_utc()))
            .min()
    }
}

impl Schedule {
    pub fn parse(text: &str, zone: Zone) -> Result<Self, String> {
        let text = text.trim();
        if let Ok(Span(interval)) = Span::try_from(text.to_owned()) {
            if interval < SHORTEST_INTERVAL {
                return Err(format!(
                    "`{text}` is too short; an interval is at least 100ms"
                ));
            }
            return Ok(Self::Every(interval));
        }
        let parser = CronParser::builder()
            .seconds(Seconds::Optional)
            .year(Year::Disallowed)
            .build();
        let cron = parser.parse(text).map_err(|error| {
            format!("`{text}` is neither an interval such as 30s nor cron in five or six fields ({error})")
        })?;
        let schedule = Self::Cron(Arc::new(Calendar {
            cron,
            zone,
            lull: Mutex::default(),
        }));
        match schedule.next_after(Utc::now()) {
            Some(_) => Ok(schedule),
            None => Err(format!("`{text}` names a date that never comes")),
        }
    }

    pub fn next_after(&self, instant: DateTime<Utc>) -> Option<DateTime<Utc>> {
        match self {
            Self::Cron(calendar) => calendar.next_after(instant),
            Self::Every(interval) => {
                let step = i64::try_from(interval.as_millis()).ok()?;
                DateTime::from_timestamp_millis(
                    (instant.timestamp_millis().div_euclid(step) + 1) * step,
                )
            }
        }
    }
}

impl std::fmt::Display for Schedule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Cron(calendar) => {
                let Calendar { cron, zone, .. } = &**calendar;
                let words = cron
                    .describe()
                    .replacen("At every", "every", 1)
                    .replacen("At", "at", 1);
                write!(
                    f,
                    "{} ({zone})",
                    words.replacen("Every", "every", 1).trim_end_matches('.')
                )
            }
            Self::Every(interval) => write!(f, "every {}", crate::text::in_words(*interval)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next(schedule: &str, zone: Zone, after: &str) -> String {
        let turn = Schedule::parse(schedule, zone)
            .unwrap()
            .next_after(after.parse().unwrap())
            .unwrap();
        turn.format("%FT%TZ").to_string()
    }

    #[test]
    fn five_fields_six_fields_and_intervals() {
        assert_eq!(
            next("*/5 * * * *", Zone::UTC, "2030-01-01T00:00:00.5Z"),
            "2030-01-01T00:05:00Z"
        );
        assert_eq!(
            next("*/5 * * * * *", Zone::UTC, "2030-01-01T00:00:01Z"),
            "2030-01-01T00:00:05Z"
        );
        assert_eq!(
            next("30s", Zone::UTC, "2030-01-01T00:00:30Z"),
            "2030-01-01T00:01:00Z"
        );
    }

    #[test]
    fn its_words_fit_into_a_sentence() {
        for (schedule, words) in [
            ("*/5 * * * *", "every 5 minutes (UTC)"),
            ("* * * * *", "every minute (UTC)"),
            ("0 3 * * *", "at 03:00 (UTC)"),
        ] {
            assert_eq!(
                Schedule::parse(schedule, Zone::UTC).unwrap().to_string(),
                words
            );
        }
    }

    #[test]
    fn local_time_follows_daylight_saving() {
        let zone = Zone::try_from("Europe/Berlin".to_owned()).unwrap();
        assert_eq!(
            next("0 3 * * *", zone, "2030-03-29T12:00:00Z"),
            "2030-03-30T02:00:00Z"
        );
        assert_eq!(
            next("0 3 * * *", zone, "2030-03-31T12:00:00Z"),
            "2030-04-01T01:00:00Z"
        );
    }

    #[test]
    fn a_frequent_job_keeps_its_pace_through_the_repeated_hour() {
        let zone = Zone::try_from("Europe/Berlin".to_owned()).unwrap();
        assert_eq!(
            next("*/5 * * * *", zone, "2030-10-27T00:55:00Z"),
            "2030-10-27T01:00:00Z"
        );
        assert_eq!(
            next("*/5 * * * *", zone, "2030-10-27T01:10:00Z"),
            "2030-10-27T01:15:00Z"
        );
    }

    #[test]
    fn a_turn_does_not_depend_on_what_was_asked_before() {
        let monthly = Schedule::parse("0 3 1 * *", Zone::UTC).unwrap();
        for (after, turn) in [
            ("03-10", "04-01"),
            ("03-20", "04-01"),
            ("02-10", "03-01"),
            ("03-02", "04-01"),
            ("04-02", "05-01"),
        ] {
            let found = monthly
                .next_after(format!("2030-{after}T00:00:00Z").parse().unwrap())
                .unwrap();
            assert_eq!(found.format("%m-%d").to_string(), turn, "{after}");
        }
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "0s", "often", "* * * *", "61 * * * *", "0 0 30 2 *"] {
            assert!(Schedule::parse(text, Zone::UTC).is_err(), "{text}");
        }
    }
}
