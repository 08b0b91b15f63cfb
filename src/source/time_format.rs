//! How an upstream writes its times, where that is not RFC 3339.

use crate::config::Zone;
use crate::text::parse_instant;
use chrono::format::{Item, StrftimeItems};
use chrono::{DateTime, LocalResult, NaiveDate, NaiveDateTime, TimeDelta, TimeZone, Utc};
use serde::Deserialize;

/// No clock has gone back by more than two hours for daylight saving.
const STEPS_OUT_OF_A_CHANGE: usize = 3;

#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub enum TimeFormat {
    Unix,
    UnixMilliseconds,
    Strftime(String),
}

/// Which instant is meant by a local time that a change of daylight saving repeats.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Repeated {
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
        let is_valid =
            StrftimeItems::new(&text).all(|item| item != Item::Error) && !text.contains("%#z");
        if is_valid
            && format
                .parse(
                    &format.write(Utc::now(), Zone::UTC),
                    Zone::UTC,
                    Repeated::Earlier,
                )
                .is_some()
        {
            return Ok(format);
        }
        Err(
            "must be unix, unix_ms, or strftime with a whole date, such as \"%Y-%m-%d %H:%M:%S\""
                .to_owned(),
        )
    }
}

impl TimeFormat {
    /// RFC 3339 is always understood.
    pub fn read(&self, text: &str, zone: Zone, repeated: Repeated) -> Option<DateTime<Utc>> {
        parse_instant(text).or_else(|| self.parse(text.trim(), zone, repeated))
    }

    /// A lower bound. Within a repeated hour upstream may take either instant, or compare local times, which
    /// would hide the later pass through that hour. So the bound moves to before it.
    pub fn write_bound(&self, bound: DateTime<Utc>, zone: Zone) -> String {
        let is_plain = |time: &DateTime<Utc>| {
            zone.from_local_datetime(&time.with_timezone(&zone).naive_local())
                .single()
                .is_some()
        };
        let earlier = (0..=STEPS_OUT_OF_A_CHANGE as i64)
            .map(|hours| bound - TimeDelta::hours(hours))
            .find(is_plain);
        self.write(earlier.unwrap_or(bound), zone)
    }

    fn write(&self, time: DateTime<Utc>, zone: Zone) -> String {
        match self {
            Self::Unix => time.timestamp().to_string(),
            Self::UnixMilliseconds => time.timestamp_millis().to_string(),
            Self::Strftime(format) => time.with_timezone(&zone).format(format).to_string(),
        }
    }

    fn parse(&self, text: &str, zone: Zone, repeated: Repeated) -> Option<DateTime<Utc>> {
        let scaled =
            |by: f64| DateTime::from_timestamp_millis((text.parse::<f64>().ok()? * by) as i64);
        let format = match self {
            Self::Unix => return scaled(1000.0),
            Self::UnixMilliseconds => return scaled(1.0),
            Self::Strftime(format) => format,
        };
        if let Ok(time) = DateTime::parse_from_str(text, format) {
            return Some(time.to_utc());
        }
        let local = NaiveDateTime::parse_from_str(text, format).ok();
        let local = local.or_else(|| {
            NaiveDate::parse_from_str(text, format)
                .ok()?
                .and_hms_opt(0, 0, 0)
        })?;
        match zone.from_local_datetime(&local) {
            LocalResult::Ambiguous(_, later) if repeated == Repeated::Later => Some(later.to_utc()),
            // The clocks skipped it, so it was written with the offset from before.
            LocalResult::None => {
                let day = TimeDelta::days(1);
                Some(
                    zone.from_local_datetime(&local.checked_sub_signed(day)?)
                        .earliest()?
                        .to_utc()
                        + day,
                )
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
                Repeated::Earlier,
                "2030-10-27T00:30:00Z",
            ),
            (
                "2030-10-27 02:30:00",
                Repeated::Later,
                "2030-10-27T01:30:00Z",
            ),
            (
                "2030-03-31 02:30:00",
                Repeated::Earlier,
                "2030-03-31T01:30:00Z",
            ),
            (
                "2030-07-01T10:00:00Z",
                Repeated::Earlier,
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
