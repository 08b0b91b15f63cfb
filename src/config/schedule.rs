//! Schedules, which say when a job is due. A schedule is a cron expression in a time zone, or an
//! interval.

use super::duration::ConfigDuration;
use super::zone::Zone;
use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use croner::Cron;
use croner::parser::{CronParser, Seconds, Year};
use parking_lot::Mutex;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

const MIN_INTERVAL: Duration = Duration::from_millis(100);
/// A cached scheduled time is used only while it is further away than this.
const MIN_CACHED_WAIT: TimeDelta = TimeDelta::days(1);

#[derive(Debug, Clone, PartialEq)]
pub enum Schedule {
    Cron(Arc<ZonedCron>),
    /// An interval that is counted from the Unix epoch, so that the scheduled times are the same in
    /// every replica and after every restart.
    Every(Duration),
}

/// A cron expression in a time zone.
#[derive(Debug)]
pub struct ZonedCron {
    cron: Cron,
    zone: Zone,
    /// The result of the last search. The range starts where the search began and ends at the
    /// scheduled time that it found, so there is no scheduled time inside it.
    last_search: Mutex<Range<DateTime<Utc>>>,
}

impl PartialEq for ZonedCron {
    fn eq(&self, other: &Self) -> bool {
        (&self.cron, self.zone) == (&other.cron, other.zone)
    }
}

impl ZonedCron {
    /// Returns the first scheduled time after `instant`. The search goes day by day and every run
    /// asks several times, so a distant result is cached.
    fn next_after(&self, instant: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let mut last_search = self.last_search.lock();
        if last_search.start <= instant && last_search.end - instant > MIN_CACHED_WAIT {
            return Some(last_search.end);
        }
        let time = self.search(instant)?;
        *last_search = instant..time;
        Some(time)
    }

    fn search(&self, instant: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let cron = &self.cron;
        let Zone(zone) = &self.zone;
        let from = instant.trunc_subsecs(0).with_timezone(zone);

        // When the clocks go back, a search in local time skips the repeated hour, or returns a
        // time in the past.
        let in_local_time = cron
            .iter_after(from)
            .map(|time| time.to_utc())
            .find(|time| *time > instant);

        // A second search keeps the current UTC offset, and so finds the times within that hour.
        // Its result counts only if it also matches the expression in local time.
        let at_current_offset = cron
            .iter_after(from.fixed_offset())
            .next()
            .map(|time| time.with_timezone(zone))
            .filter(|time| cron.is_time_matching(time).unwrap_or(false))
            .map(|time| time.to_utc());

        in_local_time.into_iter().chain(at_current_offset).min()
    }
}

impl Schedule {
    /// Parses an interval, or a cron expression with an optional first field for seconds.
    pub fn parse(text: &str, zone: Zone) -> Result<Self, String> {
        let text = text.trim();
        if let Ok(ConfigDuration(interval)) = ConfigDuration::try_from(text.to_owned()) {
            if interval < MIN_INTERVAL {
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
            format!(
                "`{text}` is neither an interval such as 30s \
                 nor a cron expression with five or six fields ({error})"
            )
        })?;
        let schedule = Self::Cron(Arc::new(ZonedCron {
            cron,
            zone,
            last_search: Mutex::default(),
        }));
        match schedule.next_after(Utc::now()) {
            Some(_) => Ok(schedule),
            None => Err(format!("`{text}` names a date that never comes")),
        }
    }

    /// Returns the first scheduled time that is later than `instant`.
    pub fn next_after(&self, instant: DateTime<Utc>) -> Option<DateTime<Utc>> {
        match self {
            Self::Cron(zoned) => zoned.next_after(instant),
            Self::Every(interval) => {
                let step = i64::try_from(interval.as_millis()).ok()?;
                let steps_so_far = instant.timestamp_millis().div_euclid(step);
                DateTime::from_timestamp_millis((steps_so_far + 1) * step)
            }
        }
    }
}

impl Schedule {
    /// Returns the last scheduled time that is not later than `instant`.
    pub fn latest_until(&self, instant: DateTime<Utc>) -> Option<DateTime<Utc>> {
        /// Looking back 2^28 seconds, or over eight years, finds even the 29th of February.
        const MAX_DOUBLINGS: u32 = 28;

        let next_until_instant =
            |time: &DateTime<Utc>| self.next_after(*time).filter(|next| *next <= instant);
        let recent = (0..=MAX_DOUBLINGS).find_map(|doublings| {
            next_until_instant(&(instant - TimeDelta::seconds(1 << doublings)))
        });
        std::iter::successors(recent, next_until_instant).last()
    }
}

impl std::fmt::Display for Schedule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Cron(zoned) => {
                let ZonedCron { cron, zone, .. } = &**zoned;
                // The description goes in the middle of a sentence, so it starts in lower case.
                let words = cron
                    .describe()
                    .replacen("At every", "every", 1)
                    .replacen("At", "at", 1)
                    .replacen("Every", "every", 1);
                write!(f, "{} ({zone})", words.trim_end_matches('.'))
            }
            Self::Every(interval) => {
                write!(f, "every {}", crate::text::duration_in_words(*interval))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next(schedule: &str, zone: Zone, after: &str) -> String {
        let time = Schedule::parse(schedule, zone)
            .unwrap()
            .next_after(after.parse().unwrap())
            .unwrap();
        time.format("%FT%TZ").to_string()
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
    fn a_description_fits_into_a_sentence() {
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
    fn a_scheduled_time_does_not_depend_on_what_was_asked_before() {
        let monthly = Schedule::parse("0 3 1 * *", Zone::UTC).unwrap();
        for (after, time) in [
            ("03-10", "04-01"),
            ("03-20", "04-01"),
            ("02-10", "03-01"),
            ("03-02", "04-01"),
            ("04-02", "05-01"),
        ] {
            let found = monthly
                .next_after(format!("2030-{after}T00:00:00Z").parse().unwrap())
                .unwrap();
            assert_eq!(found.format("%m-%d").to_string(), time, "{after}");
        }
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "0s", "often", "* * * *", "61 * * * *", "0 0 30 2 *"] {
            assert!(Schedule::parse(text, Zone::UTC).is_err(), "{text}");
        }
    }
}
