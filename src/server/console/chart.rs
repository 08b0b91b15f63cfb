//! Licences over time, as inline SVG. Places are percentages and only the lines are stretched, so
//! the labels keep their size at any width.

use super::parts::day;
use crate::licences::history::Day;
use crate::licences::pace::Pace;
use crate::text::grouped;
use chrono::{NaiveDate, TimeDelta};
use maud::{Markup, html};

struct Axes {
    first: NaiveDate,
    days: i64,
    /// Round numbers, from below the lowest count to above the highest.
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
        let (low, high) = (
            self.ticks[0] as f64,
            self.ticks[self.ticks.len() - 1] as f64,
        );
        100.0 * (high - count) / (high - low)
    }

    fn points(&self, counts: impl Iterator<Item = (NaiveDate, f64)>) -> String {
        counts
            .map(|(day, count)| format!("{:.2},{:.2} ", self.x(day), self.y(count)))
            .collect()
    }
}

/// With a `forecast`, the line goes on for up to half as long again. The SVG's inner frame clips it.
pub fn chart(days: &[Day], forecast: Option<Pace>) -> Markup {
    let (Some(first), Some(last)) = (days.first(), days.last()) else {
        return html! {};
    };
    let span = (last.day - first.day).num_days();
    let ahead = forecast.map_or(0, |_| (span / 2).max(1));
    let counts = || {
        days.iter()
            .flat_map(|day| day.bought.into_iter().chain([day.used]))
    };
    let ticks = ticks(counts().min().unwrap_or(0), counts().max().unwrap_or(0));
    let (axes, end) = (
        Axes {
            first: first.day,
            days: span + ahead,
            ticks,
        },
        last.day + TimeDelta::days(ahead),
    );
    let bought = days
        .iter()
        .map(|day| (day.day, day.bought))
        .chain([(end, last.bought)]);
    let onward = forecast
        .map(|pace| last.used as f64 + pace.change as f64 * ahead as f64 / pace.days as f64);
    let percent = |place: f64| format!("{place:.2}%");
    let summary = format!(
        "Licences in use: {} on {}, and {} on {}",
        grouped(first.used),
        day(first.day),
        grouped(last.used),
        day(last.day)
    );
    html! {
        figure {
            svg.chart role="img" aria-label=(summary) {
                @for tick in &axes.ticks {
                    @let y = percent(axes.y(*tick as f64));
                    line x1="0" x2="100%" y1=(y) y2=(y) {}
                    text x="-8" y=(y) dy="4" text-anchor="end" { (grouped(*tick)) }
                }
                @if axes.days > 0 { text y="100%" dy="20" { (day(first.day)) } }
                text x=(percent(axes.x(end))) y="100%" dy="20" text-anchor=(if axes.days > 0 { "end" } else { "middle" }) { (day(end)) }
                svg viewBox="0 0 100 100" preserveAspectRatio="none" {
                    polyline.bought points=(axes.points(bought.filter_map(|(day, bought)| Some((day, bought? as f64))))) {}
                    polyline.used points=(axes.points(days.iter().map(|day| (day.day, day.used as f64)))) {}
                    @if let Some(onward) = onward {
                        polyline.used.forecast points=(axes.points([(last.day, last.used as f64), (end, onward)].into_iter())) {}
                    }
                }
                circle.used cx=(percent(axes.x(last.day))) cy=(percent(axes.y(last.used as f64))) r="3.5" {}
            }
            figcaption.quiet {
                span.key.used { "used" }
                @if days.iter().any(|day| day.bought.is_some()) { span.key.bought { "bought" } }
                @if forecast.is_some() { span.key.used.forecast { "at this pace" } }
            }
        }
    }
}

/// At least two, in steps of 1, 2 or 5 times a power of ten.
fn ticks(lowest: i64, highest: i64) -> Vec<i64> {
    // Upstream's counts can be any number, and these bounds leave the sums below room.
    let [lowest, highest] = [lowest, highest].map(|count| count.clamp(0, 1 << 50));
    let mut steps = (0..16).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_i64.pow(power)));
    let step = steps
        .find(|step| step * 4 >= highest - lowest)
        .unwrap_or(1 << 50);
    ((lowest - 1).max(0) / step..=highest / step + 1)
        .map(|multiple| multiple * step)
        .collect()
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
