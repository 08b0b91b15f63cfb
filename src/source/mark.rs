//! Where a declared endpoint's next delta starts: at a time, in whatever form upstream has it, or at a counter.

use super::time_format::TimeFormat;
use super::watermark::Watermark;
use crate::clock;
use crate::config::Zone;
use crate::text::parse_instant;
use chrono::{DateTime, SecondsFormat, SubsecRound, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

/// A number is a time if it lies between September 2001 and this far ahead.
const FAR_AHEAD: TimeDelta = TimeDelta::days(3650);
const FIRST_UNIX_SECOND: f64 = 1e9;

#[derive(Clone, Serialize, Deserialize)]
pub struct Mark {
    time: Watermark,
    /// Once a time has been seen.
    form: Option<Form>,
    /// The highest that is known to be from before the reading: the checkpoint's, or the first page's.
    counter_at_start: Option<String>,
    highest_counter: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Form {
    Rfc3339,
    UnixSeconds,
    UnixMilliseconds,
}

impl Mark {
    pub fn new(since: Option<&str>) -> Self {
        let time = since.and_then(read_time);
        let counter = since
            .filter(|since| time.is_none() && magnitude(since).is_some())
            .map(str::to_owned);
        Self {
            time: Watermark::new(time.map(|(_, time)| time)),
            form: time.map(|(form, _)| form),
            counter_at_start: counter.clone(),
            highest_counter: counter,
        }
    }

    /// What a delta from this checkpoint asks for: in a declared format, or else as the records have it.
    pub fn lower_bound(
        since: &str,
        overlap: TimeDelta,
        declared: Option<(&TimeFormat, Zone)>,
    ) -> String {
        match (read_time(since), declared) {
            (Some((_, time)), Some((format, zone))) => format.write_bound(time - overlap, zone),
            (Some((form, time)), None) => form
                .write((time - overlap).trunc_subsecs(if form == Form::Rfc3339 { 0 } else { 3 })),
            (None, _) => since.to_owned(),
        }
    }

    /// `values` has each record's incremental field.
    pub fn see_page(&mut self, date_header: &str, values: &[Option<String>], is_first: bool) {
        self.time.see_page(date_header, values.len());
        for value in values {
            let time = value.as_deref().and_then(read_time);
            self.time.see_instant(time.map(|(_, time)| time));
            self.form = self.form.or(time.map(|(form, _)| form));
            if value.as_deref().and_then(magnitude)
                > self.highest_counter.as_deref().and_then(magnitude)
            {
                self.highest_counter.clone_from(value);
            }
        }
        if is_first {
            self.counter_at_start.clone_from(&self.highest_counter);
        }
    }

    /// From which a delta misses nothing, and a later one that has to be caught up with first.
    pub fn versions(&self) -> (Option<String>, Option<String>) {
        let Some(form) = self.form else {
            // With no counter on the first page, none is known to be from before the reading.
            let start = self.counter_at_start.clone();
            return (
                start.clone(),
                self.highest_counter
                    .clone()
                    .filter(|highest| start.is_some_and(|it| it != *highest)),
            );
        };
        // A number long in the past may be a counter after all, which would never reach the present.
        let may_be_counter = |newest: &DateTime<Utc>| {
            form != Form::Rfc3339 && *newest < clock::now() - TimeDelta::days(365)
        };
        (
            Some(
                form.write(
                    self.time
                        .newest()
                        .filter(may_be_counter)
                        .unwrap_or(self.time.instant()),
                ),
            ),
            None,
        )
    }

    /// A checkpoint from which a delta should be empty.
    pub fn beyond_every_record(&self) -> Option<String> {
        let counter = || {
            Some(format!(
                "{:.0}",
                magnitude(self.highest_counter.as_deref()?)?.0.abs() + 1e8
            ))
        };
        self.form
            .map(|form| form.write(clock::now() + FAR_AHEAD / 2))
            .or_else(counter)
    }
}

impl Form {
    fn write(self, time: DateTime<Utc>) -> String {
        match self {
            Self::Rfc3339 => time.to_rfc3339_opts(SecondsFormat::AutoSi, true),
            Self::UnixSeconds => time.timestamp().to_string(),
            Self::UnixMilliseconds => time.timestamp_millis().to_string(),
        }
    }
}

fn read_time(text: &str) -> Option<(Form, DateTime<Utc>)> {
    let Some((number, _)) = magnitude(text) else {
        return Some((Form::Rfc3339, parse_instant(text)?));
    };
    let plausible = FIRST_UNIX_SECOND..(clock::now() + FAR_AHEAD).timestamp() as f64;
    let forms = [
        (Form::UnixSeconds, number * 1000.0),
        (Form::UnixMilliseconds, number),
    ];
    let (form, milliseconds) = forms
        .into_iter()
        .find(|(_, milliseconds)| plausible.contains(&(milliseconds / 1000.0)))?;
    Some((form, DateTime::from_timestamp_millis(milliseconds as i64)?))
}

/// Orders numbers, also whole ones that are too long for a float to tell apart.
fn magnitude(text: &str) -> Option<(f64, i128)> {
    Some((
        text.parse()
            .ok()
            .filter(|number: &f64| number.is_finite())?,
        text.parse().unwrap_or(0),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn versions(pages: &[&[&str]]) -> (Option<String>, Option<String>) {
        let mut mark = Mark::new(None);
        for (index, page) in pages.iter().enumerate() {
            mark.see_page(
                "",
                &page
                    .iter()
                    .map(|value| Some(value.to_string()))
                    .collect::<Vec<_>>(),
                index == 0,
            );
        }
        mark.versions()
    }

    #[test]
    fn a_plausible_number_is_a_time_and_goes_back_five_minutes_in_its_own_unit() {
        let lower_bound = |since| Mark::lower_bound(since, TimeDelta::minutes(5), None);
        assert_eq!(lower_bound("1700000000"), "1699999700");
        assert_eq!(lower_bound("1700000000123"), "1699999700123");
        assert_eq!(lower_bound("999999999"), "999999999");
    }

    #[test]
    fn only_the_first_pages_counter_is_from_before_the_reading() {
        let (low, high) = ("9007199254740992", "9007199254740993");
        assert_eq!(
            versions(&[&["7", low], &[high]]),
            (Some(low.to_owned()), Some(high.to_owned()))
        );
        assert_eq!(
            versions(&[&["10", "9"], &["8"]]),
            (Some("10".to_owned()), None)
        );
    }

    #[test]
    fn a_counter_that_looks_like_an_old_time_never_jumps_to_the_present() {
        assert_eq!(
            versions(&[&["1200000001"], &["1200000002"]]).0.unwrap(),
            "1200000002"
        );
    }
}
