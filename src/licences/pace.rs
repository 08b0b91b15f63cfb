//! Where an app's licences are heading: the straight line from a month ago through the latest day.

use super::history::Day;
use chrono::{Days, NaiveDate};

const MONTH: i64 = 30;
/// A date further off would be no forecast.
const HORIZON_DAYS: i64 = 730;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pace {
    /// In the number of licences in use.
    pub change: i64,
    pub days: i64,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Outlook {
    Unlimited,
    RunOut,
    TooLittleHistory,
    NotRising,
    Distant,
    RunsOut { on: NaiveDate },
}

impl Pace {
    /// `days` are in order. Where syncs were few, the line starts further back.
    pub fn of(days: &[Day]) -> Option<Self> {
        let (last, earlier) = days.split_last()?;
        let first = earlier
            .iter()
            .find(|day| (last.day - day.day).num_days() <= MONTH)
            .or(earlier.last())?;
        Some(Self {
            change: last.used - first.used,
            days: (last.day - first.day).num_days(),
        })
    }
}

/// `left` is None if there is no limit.
pub fn outlook(days: &[Day], left: Option<i64>) -> Outlook {
    match (left, Pace::of(days).zip(days.last())) {
        (None, _) => Outlook::Unlimited,
        (Some(..=0), _) => Outlook::RunOut,
        (_, None) => Outlook::TooLittleHistory,
        (_, Some((pace, _))) if pace.change <= 0 => Outlook::NotRising,
        (Some(left), Some((pace, last))) => {
            let lasts = left
                .saturating_mul(pace.days)
                .unsigned_abs()
                .div_ceil(pace.change.unsigned_abs());
            let on = last
                .day
                .checked_add_days(Days::new(lasts))
                .filter(|_| lasts <= HORIZON_DAYS.unsigned_abs());
            on.map_or(Outlook::Distant, |on| Outlook::RunsOut { on })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn date(number: u64) -> NaiveDate {
        NaiveDate::from_ymd_opt(2030, 1, 1).unwrap() + Days::new(number)
    }

    #[test]
    fn the_outlook_goes_by_the_last_month_and_by_dates_and_not_by_rows() {
        let runs_out = |day| Outlook::RunsOut { on: date(day) };
        for (counts, left, expected) in [
            (&[(0, 0), (1, 10), (10, 100)][..], Some(95), runs_out(20)),
            (&[(0, 0), (70, 900), (100, 930)], Some(10), runs_out(110)),
            (&[(0, 0), (100, 100)], Some(10), runs_out(110)),
            (
                &[(0, 0), (70, 900), (100, 900)],
                Some(10),
                Outlook::NotRising,
            ),
            (&[(0, 50), (9, 40)], Some(10), Outlook::NotRising),
            (&[(0, 0), (30, 1)], Some(i64::MAX), Outlook::Distant),
            (&[(5, 5)], Some(10), Outlook::TooLittleHistory),
            (&[], Some(0), Outlook::RunOut),
            (&[(0, 0), (1, 10)], None, Outlook::Unlimited),
        ] {
            let days: Vec<Day> = counts
                .iter()
                .map(|&(day, used)| Day {
                    day: date(day),
                    used,
                    bought: None,
                })
                .collect();
            assert_eq!(outlook(&days, left), expected, "{counts:?}");
        }
    }
}
