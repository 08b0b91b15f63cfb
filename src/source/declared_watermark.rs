//! The watermark of an endpoint that the config declares. It says where the next delta starts.
//!
//! The records' incremental field may hold a time or a counter, and only its values show which.
//! So both are tracked, and the field is taken for a time once any value has parsed as a time.

use super::time_format::TimeFormat;
use super::watermark::TimeWatermark;
use crate::clock;
use crate::config::Zone;
use crate::text::parse_instant;
use chrono::{DateTime, SecondsFormat, SubsecRound, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

/// A number counts as a Unix time if it lies between [`FIRST_UNIX_SECOND`] and this far ahead.
const FAR_AHEAD: TimeDelta = TimeDelta::days(3650);
/// This second was in September 2001.
const FIRST_UNIX_SECOND: f64 = 1e9;
/// A numeric time that is older than this may really be a counter.
const MAX_AGE_OF_NUMERIC_TIME: TimeDelta = TimeDelta::days(365);
/// No record is expected to have a counter this far above the highest that was seen.
const COUNTER_MARGIN: f64 = 1e8;

/// The highest time or counter that a traversal has seen. Bookmarks store this as JSON, so the
/// fields must keep their names.
#[derive(Clone, Serialize, Deserialize)]
pub struct DeclaredWatermark {
    time: TimeWatermark,
    /// How upstream writes times. This is `None` until a time has been seen.
    form: Option<TimeForm>,
    /// The highest counter that is known to date from before the traversal. It comes from the
    /// checkpoint or from the first page.
    counter_at_start: Option<String>,
    highest_counter: Option<String>,
}

/// The way in which a time is written. Bookmarks store this, so the variants' names must stay.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum TimeForm {
    Rfc3339,
    UnixSeconds,
    UnixMilliseconds,
}

impl DeclaredWatermark {
    /// Starts from the checkpoint `since`, or from nothing for a full read.
    pub fn new(since: Option<&str>) -> Self {
        let time = since.and_then(parse_time);
        let is_counter = time.is_none() && since.and_then(parse_number).is_some();
        let counter = if is_counter {
            since.map(str::to_owned)
        } else {
            None
        };
        Self {
            time: TimeWatermark::new(time.map(|(_, time)| time)),
            form: time.map(|(form, _)| form),
            counter_at_start: counter.clone(),
            highest_counter: counter,
        }
    }

    /// Returns the lower bound to send for a delta from the checkpoint `since`. A time is moved
    /// back by `overlap`, and is written in the `declared` format or else in the records' own
    /// format. A counter is sent unchanged.
    pub fn lower_bound(
        since: &str,
        overlap: TimeDelta,
        declared: Option<(&TimeFormat, Zone)>,
    ) -> String {
        let Some((form, time)) = parse_time(since) else {
            return since.to_owned();
        };

        let bound = time - overlap;
        if let Some((format, zone)) = declared {
            return format.write_bound(bound, zone);
        }
        let fractional_digits = if form == TimeForm::Rfc3339 { 0 } else { 3 };
        form.write(bound.trunc_subsecs(fractional_digits))
    }

    /// Advances the watermark past one page. `values` has each record's incremental field.
    pub fn observe_page(&mut self, date_header: &str, values: &[Option<String>], is_first: bool) {
        self.time.observe_page(date_header, values.len());

        for value in values {
            let time = value.as_deref().and_then(parse_time);
            self.time.observe_time(time.map(|(_, time)| time));
            self.form = self.form.or(time.map(|(form, _)| form));

            let counter = value.as_deref().and_then(parse_number);
            let highest = self.highest_counter.as_deref().and_then(parse_number);
            if counter > highest {
                self.highest_counter.clone_from(value);
            }
        }

        if is_first {
            self.counter_at_start.clone_from(&self.highest_counter);
        }
    }

    /// Returns the traversal's `version` and `latest_version`. A delta from the first misses
    /// nothing. The second is a higher counter that was seen on a later page. A delta can start
    /// from it only after the writes in between have been fetched.
    pub fn versions(&self) -> (Option<String>, Option<String>) {
        if let Some(form) = self.form {
            return (Some(form.write(self.time_for_next_delta(form))), None);
        }

        // If the first page had no counter, no counter is known to date from before the traversal.
        let Some(start) = &self.counter_at_start else {
            return (None, None);
        };
        let latest = self
            .highest_counter
            .clone()
            .filter(|highest| highest != start);
        (Some(start.clone()), latest)
    }

    fn time_for_next_delta(&self, form: TimeForm) -> DateTime<Utc> {
        // A number that looks like a time long ago may be a counter after all. The watermark must
        // not jump to the present then, because such a counter would never reach it.
        if form != TimeForm::Rfc3339
            && let Some(newest) = self.time.newest()
            && newest < clock::now() - MAX_AGE_OF_NUMERIC_TIME
        {
            return newest;
        }
        self.time.instant()
    }

    /// Returns a checkpoint from which a delta should be empty. This is `None` if neither a time
    /// nor a counter has been seen.
    pub fn beyond_every_record(&self) -> Option<String> {
        if let Some(form) = self.form {
            return Some(form.write(clock::now() + FAR_AHEAD / 2));
        }
        let highest = parse_number(self.highest_counter.as_deref()?)?;
        Some(format!("{:.0}", highest.approximate.abs() + COUNTER_MARGIN))
    }
}

impl TimeForm {
    fn write(self, time: DateTime<Utc>) -> String {
        match self {
            Self::Rfc3339 => time.to_rfc3339_opts(SecondsFormat::AutoSi, true),
            Self::UnixSeconds => time.timestamp().to_string(),
            Self::UnixMilliseconds => time.timestamp_millis().to_string(),
        }
    }
}

/// Parses a time, and returns it with the form in which it was written. A number is a time only if
/// it is plausible as Unix seconds or milliseconds.
fn parse_time(text: &str) -> Option<(TimeForm, DateTime<Utc>)> {
    let Some(number) = parse_number(text) else {
        return Some((TimeForm::Rfc3339, parse_instant(text)?));
    };

    let plausible_seconds = FIRST_UNIX_SECOND..(clock::now() + FAR_AHEAD).timestamp() as f64;
    let candidates = [
        (TimeForm::UnixSeconds, number.approximate * 1000.0),
        (TimeForm::UnixMilliseconds, number.approximate),
    ];
    let (form, milliseconds) = candidates
        .into_iter()
        .find(|(_, milliseconds)| plausible_seconds.contains(&(milliseconds / 1000.0)))?;
    Some((form, DateTime::from_timestamp_millis(milliseconds as i64)?))
}

/// A number in a form that can be compared. The fields are compared in order.
#[derive(PartialEq, PartialOrd)]
struct ComparableNumber {
    approximate: f64,
    /// This orders integers that are too long for a float to tell apart. It is 0 for other numbers.
    integer: i128,
}

fn parse_number(text: &str) -> Option<ComparableNumber> {
    let approximate: f64 = text.parse().ok()?;
    if !approximate.is_finite() {
        return None;
    }
    Some(ComparableNumber {
        approximate,
        integer: text.parse().unwrap_or(0),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn versions(pages: &[&[&str]]) -> (Option<String>, Option<String>) {
        let mut watermark = DeclaredWatermark::new(None);
        for (index, page) in pages.iter().enumerate() {
            let values: Vec<_> = page.iter().map(|value| Some(value.to_string())).collect();
            let is_first = index == 0;
            watermark.observe_page("", &values, is_first);
        }
        watermark.versions()
    }

    #[test]
    fn a_plausible_number_is_a_time_and_goes_back_five_minutes_in_its_own_unit() {
        let lower_bound =
            |since| DeclaredWatermark::lower_bound(since, TimeDelta::minutes(5), None);
        assert_eq!(lower_bound("1700000000"), "1699999700");
        assert_eq!(lower_bound("1700000000123"), "1699999700123");
        assert_eq!(lower_bound("999999999"), "999999999");
    }

    #[test]
    fn only_the_first_pages_counter_is_from_before_the_traversal() {
        let low = "9007199254740992";
        let high = "9007199254740993";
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
