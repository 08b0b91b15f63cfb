//! Reads a date as a person or a spreadsheet writes it. It never guesses between day and month.

use chrono::{Days, NaiveDate};
use std::collections::BTreeSet;
use std::ops::RangeInclusive;

/// The starts of each month's name in English, German, French, Spanish, Italian, Portuguese and
/// Dutch, without accents.
const MONTHS: [&[&str]; 12] = [
    &["jan", "ene", "gen"],
    &["feb", "fev"],
    &["mar", "mrz", "maa", "mrt"],
    &["apr", "avr", "abr"],
    &["may", "mai", "mag", "mei"],
    &["jun", "juin", "giu"],
    &["jul", "juil", "lug"],
    &["aug", "aou", "ago"],
    &["sep", "set"],
    &["oct", "okt", "ott", "out"],
    &["nov"],
    &["dec", "dez", "dic"],
];
/// A spreadsheet counts days from the end of 1899, and writes that number for a cell that has lost
/// its format. These are the years 1982 to 2173.
const SPREADSHEET_DAYS: RangeInclusive<u32> = 30_000..=99_999;

#[derive(Debug, PartialEq, Eq)]
pub enum DateError {
    NotADate,
    /// The text could mean either of these days.
    Ambiguous(NaiveDate, NaiveDate),
}

/// Parses a date. A time of day after it is ignored.
pub fn parse_date(text: &str) -> Result<NaiveDate, DateError> {
    let text = deunicode::deunicode(without_time(text)).to_lowercase();
    let mut dates = possible_dates(&text).into_iter();
    match (dates.next(), dates.next()) {
        (Some(only), None) => Ok(only),
        (Some(first), Some(second)) => Err(DateError::Ambiguous(first, second)),
        (None, _) => Err(DateError::NotADate),
    }
}

fn without_time(text: &str) -> &str {
    match text.split_once(':') {
        Some((up_to_hour, _)) => up_to_hour.trim_end_matches(|c: char| c.is_ascii_digit()),
        None => text,
    }
}

fn possible_dates(text: &str) -> BTreeSet<NaiveDate> {
    let numbers: Vec<&str> = text
        .split(|c: char| !c.is_ascii_digit())
        .filter(|it| !it.is_empty())
        .collect();
    let month_name = text
        .split(|c: char| !c.is_ascii_alphabetic())
        .filter_map(month_number)
        .next_back();

    // Each candidate is a year, a month and a day.
    let candidates = match (&numbers[..], month_name.as_deref()) {
        (&[digits], None) if digits.len() == 8 => vec![[&digits[..4], &digits[4..6], &digits[6..]]],
        (&[days], None) | (&[days, "0" | "00"], None) => {
            return spreadsheet_date(days).into_iter().collect();
        }
        (&[year, day], Some(month)) if year.len() == 4 => vec![[year, month, day]],
        (&[day, year], Some(month)) => vec![[year, month, day]],
        (&[year, month, day], None) if year.len() == 4 => vec![[year, month, day]],
        // Every country that writes dots puts the day first.
        (&[day, month, year], None) if text.contains('.') => vec![[year, month, day]],

        // With dashes, this may be 2031-07-25 without its century.
        (&[a, b, c], None) if text.contains('-') && [a, b, c].iter().all(|it| it.len() == 2) => {
            vec![[c, b, a], [c, a, b], [a, b, c]]
        }
        (&[a, b, c], None) => vec![[c, b, a], [c, a, b]],
        _ => Vec::new(),
    };
    candidates.into_iter().filter_map(date_of).collect()
}

/// Returns the number of the month that `word` names, as text.
fn month_number(word: &str) -> Option<String> {
    let index = MONTHS
        .iter()
        .position(|starts| starts.iter().any(|start| word.starts_with(start)))?;
    Some((index + 1).to_string())
}

fn date_of([year, month, day]: [&str; 3]) -> Option<NaiveDate> {
    let century = match year.len() {
        2 => 2000,
        4 => 0,
        _ => return None,
    };
    let year = century + year.parse::<i32>().ok()?;
    NaiveDate::from_ymd_opt(year, month.parse().ok()?, day.parse().ok()?).filter(|_| year >= 1900)
}

fn spreadsheet_date(days: &str) -> Option<NaiveDate> {
    let days = days
        .parse()
        .ok()
        .filter(|days| SPREADSHEET_DAYS.contains(days))?;
    NaiveDate::from_ymd_opt(1899, 12, 30)?.checked_add_days(Days::new(u64::from(days)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_clear_spelling_gives_the_same_day() {
        for text in [
            "2031-03-25",
            "2031/3/25",
            "20310325",
            "2031-03-25T00:00:00Z",
            "25/03/2031",
            "3/25/2031 12:00:00 AM",
            "3/25/31",
            "25.03.31",
            "25-Mar-31",
            "Tuesday, March 25th, 2031",
            "25. März 2031",
            "mardi 25 mars 2031",
            "2031年3月25日",
            "47932",
        ] {
            assert_eq!(
                parse_date(text),
                Ok("2031-03-25".parse().unwrap()),
                "{text}"
            );
        }
    }

    #[test]
    fn a_date_that_could_be_two_days_is_not_guessed() {
        for text in ["01/02/2031", "1-2-31", "31-07-25"] {
            assert!(
                matches!(parse_date(text), Err(DateError::Ambiguous(..))),
                "{text}"
            );
        }
        assert!(parse_date("05/05/2031").is_ok());
    }

    #[test]
    fn other_text_is_not_a_date() {
        for text in ["soon", "2031", "June 2031", "2031-02-30", "13/13/2031"] {
            assert_eq!(parse_date(text), Err(DateError::NotADate), "{text}");
        }
    }
}
