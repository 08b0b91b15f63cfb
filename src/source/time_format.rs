//! Reads and writes times for an upstream that does not use RFC 3339.

use crate::config::Zone;
use crate::text::parse_instant;
use chrono::format::{Item, StrftimeItems};
use chrono::{DateTime, LocalResult, NaiveDate, NaiveDateTime, TimeDelta, TimeZone, Utc};
use serde::Deserialize;

/// Going back this many hours always leaves a repeated period, because no clock has been put back
/// by more than two hours for daylight saving.
const MAX_HOURS_BACK: i64 = 3;

/// A time format that the config declares.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub enum TimeFormat {
    Unix,
    UnixMilliseconds,
    Strftime(String),
}

/// Chooses between the two instants that a local time can mean when the clocks go back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AmbiguousTime {
    Earlier,
    Later,
}

impl TryFrom<String> for TimeFormat {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let format = match text.as_str() {
            "unix" => return Ok(Self::Unix),
            "unix_ms" => return Ok(Self::UnixMilliseconds),
            _ => Self::Strftime(text.clone()),
        };

        // Writing panics on an invalid item, and on `%#z`, which chrono can only parse.
        let can_be_written =
            StrftimeItems::new(&text).all(|item| item != Item::Error) && !text.contains("%#z");
        if can_be_written {
            let example = format.write(Utc::now(), Zone::UTC);
            if format
                .parse(&example, Zone::UTC, AmbiguousTime::Earlier)
                .is_some()
            {
                return Ok(format);
            }
        }

        let problem =
            "must be unix, unix_ms, or strftime with a whole date, such as \"%Y-%m-%d %H:%M:%S\"";
        Err(problem.to_owned())
    }
}

/// Parses a time that states its own offset, and so needs no declared format. It may be in RFC 3339
/// or RFC 2822, or like `2030-01-31 12:00:00 +0000`.
pub fn parse_time_with_offset(text: &str) -> Option<DateTime<Utc>> {
    let other_form = || {
        let text = text.trim().replace(" UTC", " +0000");
        DateTime::parse_from_rfc2822(&text)
            .or_else(|_| DateTime::parse_from_str(&text, "%Y-%m-%d %H:%M:%S%.f %z"))
            .ok()
    };
    parse_instant(text).or_else(|| Some(other_form()?.to_utc()))
}

impl TimeFormat {
    /// Parses a time in this format, or one that states its own offset. A time without an offset is local to `zone`.
    pub fn read(&self, text: &str, zone: Zone, repeated: AmbiguousTime) -> Option<DateTime<Utc>> {
        parse_instant(text)
            .or_else(|| self.parse(text.trim(), zone, repeated))
            .or_else(|| parse_time_with_offset(text))
    }

    /// Writes the lower bound of a delta. A bound inside an hour that daylight saving repeats is
    /// moved to before that hour. Otherwise upstream might take the later of the two instants, or
    /// compare local times, and would leave out records from the repeated hour.
    pub fn write_bound(&self, bound: DateTime<Utc>, Zone(zone): Zone) -> String {
        let is_unambiguous = |time: &DateTime<Utc>| {
            let local = time.with_timezone(&zone).naive_local();
            zone.from_local_datetime(&local).single().is_some()
        };
        let safe_bound = (0..=MAX_HOURS_BACK)
            .map(|hours| bound - TimeDelta::hours(hours))
            .find(is_unambiguous);
        self.write(safe_bound.unwrap_or(bound), Zone(zone))
    }

    fn write(&self, time: DateTime<Utc>, Zone(zone): Zone) -> String {
        match self {
            Self::Unix => time.timestamp().to_string(),
            Self::UnixMilliseconds => time.timestamp_millis().to_string(),
            Self::Strftime(format) => time.with_timezone(&zone).format(format).to_string(),
        }
    }

    fn parse(
        &self,
        text: &str,
        Zone(zone): Zone,
        repeated: AmbiguousTime,
    ) -> Option<DateTime<Utc>> {
        let parse_unix = |milliseconds_per_unit: f64| {
            let units: f64 = text.parse().ok()?;
            DateTime::from_timestamp_millis((units * milliseconds_per_unit) as i64)
        };
        let format = match self {
            Self::Unix => return parse_unix(1000.0),
            Self::UnixMilliseconds => return parse_unix(1.0),
            Self::Strftime(format) => format,
        };

        if let Ok(time_with_offset) = DateTime::parse_from_str(text, format) {
            return Some(time_with_offset.to_utc());
        }

        let local = match NaiveDateTime::parse_from_str(text, format) {
            Ok(local) => local,
            // A date alone means midnight.
            Err(_) => NaiveDate::parse_from_str(text, format)
                .ok()?
                .and_hms_opt(0, 0, 0)?,
        };
        match zone.from_local_datetime(&local) {
            LocalResult::Ambiguous(_, later) if repeated == AmbiguousTime::Later => {
                Some(later.to_utc())
            }
            // The clocks skipped this local time, so it was written with the previous day's offset.
            LocalResult::None => {
                let day = TimeDelta::days(1);
                let day_before = zone.from_local_datetime(&local.checked_sub_signed(day)?);
                Some(day_before.earliest()?.to_utc() + day)
            }
            other => other.earliest().map(|time| time.to_utc()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn paris() -> Zone {
        "Europe/Paris".to_owned().try_into().unwrap()
    }

    fn local() -> TimeFormat {
        "%Y-%m-%d %H:%M:%S".to_owned().try_into().unwrap()
    }

    #[test]
    fn a_local_time_is_read_across_both_changes_of_daylight_saving() {
        for (text, repeated, expected) in [
            (
                "2030-10-27 02:30:00",
                AmbiguousTime::Earlier,
                "2030-10-27T00:30:00Z",
            ),
            (
                "2030-10-27 02:30:00",
                AmbiguousTime::Later,
                "2030-10-27T01:30:00Z",
            ),
            (
                "2030-03-31 02:30:00",
                AmbiguousTime::Earlier,
                "2030-03-31T01:30:00Z",
            ),
            (
                "2030-07-01T10:00:00Z",
                AmbiguousTime::Earlier,
                "2030-07-01T10:00:00Z",
            ),
        ] {
            assert_eq!(
                local().read(text, paris(), repeated),
                parse_instant(expected),
                "{text}"
            );
        }
    }

    #[test]
    fn a_bound_is_never_within_a_repeated_hour() {
        for (bound, expected) in [
            ("2030-10-27T00:45:00Z", "2030-10-27 01:45:00"),
            ("2030-10-27T01:45:00Z", "2030-10-27 01:45:00"),
            ("2030-10-27T02:05:00Z", "2030-10-27 03:05:00"),
        ] {
            assert_eq!(
                local().write_bound(parse_instant(bound).unwrap(), paris()),
                expected
            );
        }
    }

    #[test]
    fn a_format_must_have_a_date() {
        for text in ["%Q", "%H:%M", "YYYY-MM-DD"] {
            assert!(TimeFormat::try_from(text.to_owned()).is_err(), "{text}");
        }
    }
}
