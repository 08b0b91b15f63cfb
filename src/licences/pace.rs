//! Forecasts when an app's licences will run out. The forecast extends the straight line from the
//! count of a month ago through the latest count.

use super::history::DailyUsage;
use chrono::{Days, NaiveDate};

pub(super) const MONTH_DAYS: i64 = 30;
/// A forecast gives no date further ahead than this, because such a date would mean little.
const HORIZON_DAYS: i64 = 730;

/// How much an app's use changed over a number of days.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct UsagePace {
    /// The change in the number of licences in use. It is negative if use fell.
    pub change: i64,
    pub days: i64,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Forecast {
    Unlimited,
    /// No licence is left.
    NoneLeft,
    TooLittleHistory,
    NotRising,
    /// The licences last for longer than [`HORIZON_DAYS`].
    Distant,
    RunsOut {
        on: NaiveDate,
    },
}

impl UsagePace {
    /// Measures the change over the month up to the latest count. `days` must be oldest first.
    ///
    /// If that month has no other count, the measurement starts at the last count before it.
    /// Returns `None` if there are fewer than two counts.
    pub fn of(days: &[DailyUsage]) -> Option<Self> {
        let (last, earlier) = days.split_last()?;
        let first = earlier
            .iter()
            .find(|day| (last.day - day.day).num_days() <= MONTH_DAYS)
            .or(earlier.last())?;
        Some(Self {
            change: last.used - first.used,
            days: (last.day - first.day).num_days(),
        })
    }
}

/// Forecasts when the `left` remaining licences run out. `left` is `None` for an unlimited app.
pub fn forecast(days: &[DailyUsage], left: Option<i64>) -> Forecast {
    let Some(left) = left else {
        return Forecast::Unlimited;
    };
    if left <= 0 {
        return Forecast::NoneLeft;
    }
    let (Some(pace), Some(latest)) = (UsagePace::of(days), days.last()) else {
        return Forecast::TooLittleHistory;
    };
    if pace.change <= 0 {
        return Forecast::NotRising;
    }

    let days_left = left
        .saturating_mul(pace.days)
        .unsigned_abs()
        .div_ceil(pace.change.unsigned_abs());
    if days_left > HORIZON_DAYS.unsigned_abs() {
        return Forecast::Distant;
    }
    match latest.day.checked_add_days(Days::new(days_left)) {
        Some(on) => Forecast::RunsOut { on },
        None => Forecast::Distant,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn date(number: u64) -> NaiveDate {
        NaiveDate::from_ymd_opt(2030, 1, 1).unwrap() + Days::new(number)
    }

    #[test]
    fn the_forecast_uses_the_last_month_by_date_and_not_by_row_count() {
        let runs_out = |day| Forecast::RunsOut { on: date(day) };
        for (counts, left, expected) in [
            (&[(0, 0), (1, 10), (10, 100)][..], Some(95), runs_out(20)),
            (&[(0, 0), (70, 900), (100, 930)], Some(10), runs_out(110)),
            (&[(0, 0), (100, 100)], Some(10), runs_out(110)),
            (
                &[(0, 0), (70, 900), (100, 900)],
                Some(10),
                Forecast::NotRising,
            ),
            (&[(0, 50), (9, 40)], Some(10), Forecast::NotRising),
            (&[(0, 0), (30, 1)], Some(i64::MAX), Forecast::Distant),
            (&[(5, 5)], Some(10), Forecast::TooLittleHistory),
            (&[], Some(0), Forecast::NoneLeft),
            (&[(0, 0), (1, 10)], None, Forecast::Unlimited),
        ] {
            let days: Vec<DailyUsage> = counts
                .iter()
                .map(|&(day, used)| DailyUsage {
                    day: date(day),
                    used,
                    bought: None,
                })
                .collect();
            assert_eq!(forecast(&days, left), expected, "{counts:?}");
        }
    }
}
