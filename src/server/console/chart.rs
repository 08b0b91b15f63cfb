//! Draws an app's licence counts over time as inline SVG.
//!
//! Positions are percentages, and only the lines are stretched to fit. The labels therefore keep
//! their size at any width.

use super::parts::format_day;
use crate::licences::history::DailyUsage;
use crate::licences::pace::UsagePace;
use crate::text::with_commas;
use chrono::{NaiveDate, TimeDelta};
use maud::{Markup, html};

/// Converts days and counts to positions, as percentages from the chart's left and top edges.
struct Axes {
    first: NaiveDate,
    /// The number of days from the left edge to the right edge.
    days: i64,
    /// The round numbers on the vertical axis, in rising order. They span all the counts.
    ticks: Vec<i64>,
}

impl Axes {
    fn x(&self, day: NaiveDate) -> f64 {
        if self.days == 0 {
            50.0
        } else {
            100.0 * (day - self.first).num_days() as f64 / self.days as f64
        }
    }

    fn y(&self, count: f64) -> f64 {
        let low = self.ticks[0] as f64;
        let high = self.ticks[self.ticks.len() - 1] as f64;
        100.0 * (high - count) / (high - low)
    }

    /// Returns the `points` attribute of a line through the counts.
    fn points(&self, counts: impl Iterator<Item = (NaiveDate, f64)>) -> String {
        counts
            .map(|(day, count)| format!("{:.2},{:.2} ", self.x(day), self.y(count)))
            .collect()
    }
}

/// Draws the licences used and bought on each day.
///
/// With a `forecast`, a dashed line continues at that pace for half as many days as the history
/// covers. The inner `svg` element clips that line if it leaves the chart.
pub fn chart(days: &[DailyUsage], forecast: Option<UsagePace>) -> Markup {
    let (Some(first), Some(last)) = (days.first(), days.last()) else {
        return html! {};
    };
    let span = (last.day - first.day).num_days();
    let days_ahead = if forecast.is_some() {
        (span / 2).max(1)
    } else {
        0
    };
    let end = last.day + TimeDelta::days(days_ahead);

    let counts = || {
        days.iter()
            .flat_map(|day| day.bought.into_iter().chain([day.used]))
    };
    let axes = Axes {
        first: first.day,
        days: span + days_ahead,
        ticks: ticks(counts().min().unwrap_or(0), counts().max().unwrap_or(0)),
    };

    let bought = days
        .iter()
        .map(|day| (day.day, day.bought))
        .chain([(end, last.bought)])
        .filter_map(|(day, bought)| Some((day, bought? as f64)));
    let used = days.iter().map(|day| (day.day, day.used as f64));
    let forecast_points = forecast.map(|pace| {
        let rise = pace.change as f64 * days_ahead as f64 / pace.days as f64;
        let line = [(last.day, last.used as f64), (end, last.used as f64 + rise)];
        axes.points(line.into_iter())
    });

    let end_anchor = if axes.days > 0 { "end" } else { "middle" };
    let percent = |place: f64| format!("{place:.2}%");
    let summary = format!(
        "Licences in use: {} on {}, and {} on {}",
        with_commas(first.used),
        format_day(first.day),
        with_commas(last.used),
        format_day(last.day)
    );
    html! {
        figure {
            svg.chart role="img" aria-label=(summary) {
                @for tick in &axes.ticks {
                    @let y = percent(axes.y(*tick as f64));
                    line x1="0" x2="100%" y1=(y) y2=(y) {}
                    text x="-8" y=(y) dy="4" text-anchor="end" { (with_commas(*tick)) }
                }
                @if axes.days > 0 { text y="100%" dy="20" { (format_day(first.day)) } }
                text x=(percent(axes.x(end))) y="100%" dy="20" text-anchor=(end_anchor) {
                    (format_day(end))
                }
                svg viewBox="0 0 100 100" preserveAspectRatio="none" {
                    polyline.bought points=(axes.points(bought)) {}
                    polyline.used points=(axes.points(used)) {}
                    @if let Some(points) = forecast_points {
                        polyline.used.forecast points=(points) {}
                    }
                }
                circle.used cx=(percent(axes.x(last.day))) cy=(percent(axes.y(last.used as f64)))
                    r="3.5" {}
            }
            figcaption.quiet {
                span.key.used { "used" }
                @if days.iter().any(|day| day.bought.is_some()) { span.key.bought { "bought" } }
                @if forecast.is_some() { span.key.used.forecast { "at this pace" } }
            }
        }
    }
}

/// Returns at least two ticks that span the counts, in steps of 1, 2 or 5 times a power of ten.
fn ticks(lowest: i64, highest: i64) -> Vec<i64> {
    // Upstream can report any number. Clamping it keeps the arithmetic below from overflowing.
    const MAX_COUNT: i64 = 1 << 50;
    let lowest = lowest.clamp(0, MAX_COUNT);
    let highest = highest.clamp(0, MAX_COUNT);

    let mut steps = (0..16).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_i64.pow(power)));
    let step = steps
        .find(|step| step * 4 >= highest - lowest)
        .unwrap_or(MAX_COUNT);

    let first = (lowest - 1).max(0) / step;
    let last = highest / step + 1;
    (first..=last).map(|multiple| multiple * step).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_few_and_around_the_counts() {
        assert_eq!(ticks(0, 0), [0, 1]);
        assert_eq!(ticks(40, 40), [39, 40, 41]);
        assert_eq!(
            ticks(9_870, 10_420),
            [9_800, 10_000, 10_200, 10_400, 10_600]
        );
        assert!(ticks(i64::MIN, i64::MAX).len() < 8);
    }
}
