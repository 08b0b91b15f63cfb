//! The days over which a report counts changes.

use crate::clock;
use crate::config::{Schedule, Zone};
use crate::text::format_day;
use chrono::{DateTime, Days, NaiveDate, TimeDelta, Utc};

const DEFAULT_DAYS: u64 = 30;

/// Both days belong to the period.
#[derive(Clone, Copy)]
pub struct Period {
    pub from: NaiveDate,
    pub to: NaiveDate,
}

impl Period {
    /// Reads the days that a person has typed. By default the period is the 30 days up to today.
    pub fn parse(from: Option<&str>, to: Option<&str>) -> Result<Self, String> {
        let today = clock::now().date_naive();
        let to = to
            .map(parse_day)
            .transpose()?
            .map_or(today, |to| to.min(today));
        let from = from
            .map(parse_day)
            .transpose()?
            .unwrap_or(to - Days::new(DEFAULT_DAYS - 1));
        if from > today {
            return Err(format!(
                "the period would start on {from}, which is in the future. Choose an earlier start."
            ));
        }
        if from > to {
            return Err(format!(
                "the period would start on {from}, after its last day, {to}. Choose an earlier start."
            ));
        }
        Ok(Self { from, to })
    }

    /// Returns the whole days from the scheduled time before `due` up to `due`. So the report of the
    /// first of a month covers the month before.
    pub fn ending_at(due: DateTime<Utc>, schedule: &Schedule, Zone(zone): Zone) -> Self {
        let previous = schedule.latest_until(due - TimeDelta::milliseconds(1));
        let [from, due_day] =
            [previous.unwrap_or(due), due].map(|time| time.with_timezone(&zone).date_naive());
        Self {
            from,
            to: from.max(due_day - Days::new(1)),
        }
    }
}

fn parse_day(text: &str) -> Result<NaiveDate, String> {
    let text = text.trim();
    let has_whole_year = text.len() >= 8 && text.bytes().take(4).all(|it| it.is_ascii_digit());
    let day = NaiveDate::parse_from_str(text, "%Y-%m-%d").ok();
    day.filter(|_| has_whole_year && !text.starts_with('0'))
        .ok_or_else(|| {
            format!("{text:?} is not a date. Write it as year-month-day, such as 2031-01-31.")
        })
}

impl std::fmt::Display for Period {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.from != self.to {
            write!(f, "{} to ", format_day(self.from))?;
        }
        f.write_str(&format_day(self.to))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scheduled_report_covers_the_days_since_the_one_before() {
        let sydney = Zone::try_from("Australia/Sydney".to_owned()).unwrap();
        for (schedule, zone, due, days) in [
            (
                "0 8 1 * *",
                Zone::UTC,
                "2032-03-01T08:00:00Z",
                "1 Feb 2032 to 29 Feb 2032",
            ),
            (
                "0 8 1 * *",
                sydney,
                "2031-12-31T21:00:00Z",
                "1 Dec 2031 to 31 Dec 2031",
            ),
            (
                "0 8 * * MON",
                Zone::UTC,
                "2031-01-13T08:00:00Z",
                "6 Jan 2031 to 12 Jan 2031",
            ),
            ("1h", Zone::UTC, "2031-01-13T08:00:00Z", "13 Jan 2031"),
        ] {
            let schedule = Schedule::parse(schedule, zone).unwrap();
            assert_eq!(
                Period::ending_at(due.parse().unwrap(), &schedule, zone).to_string(),
                days
            );
        }
    }
}
