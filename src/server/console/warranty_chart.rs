//! The figures and the bar chart of warranties on the page `/devices`.
//!
//! They add up: the bars and "Renews, or has no end" together are "Under warranty". Each bar links
//! to exactly the devices that it counts.

use super::links::Links;
use crate::clock;
use crate::licences::owned::{self, QuarterCount, Warranty, WarrantyCount};
use crate::text::with_commas;
use chrono::Datelike;
use maud::{Markup, html};

pub fn figures(links: &Links, warranty_counts: &[WarrantyCount]) -> Markup {
    let count = |is_counted: &dyn Fn(&WarrantyCount) -> bool| -> i64 {
        warranty_counts
            .iter()
            .filter(|it| is_counted(it))
            .map(|it| it.devices)
            .sum()
    };
    let figure = |label: &str, states: &[Warranty]| {
        let mut filter = links.pairs(&["source"]);
        filter.extend(states.iter().map(|state| ("warranty", <&str>::from(state))));
        html! {
            div {
                dt { (label) }
                dd {
                    a href={ (links.url("devices", &filter)) "#devices" } {
                        (with_commas(count(&|it| states.contains(&it.state))))
                    }
                }
            }
        }
    };
    let endless = count(&|it| it.state == Warranty::Covered && it.warranty_ends.is_none());
    html! {
        dl.figures {
            div { dt { "Owned" } dd { (with_commas(count(&|_| true))) } }
            (figure("Under warranty", &[Warranty::Covered, Warranty::Ending]))
            (figure("Ends within 90 days", &[Warranty::Ending]))
            (figure("Ended, or none", &[Warranty::Ended, Warranty::None]))
            @if endless > 0 { div { dt { "Renews, or has no end" } dd { (with_commas(endless)) } } }
            @if count(&|it| it.state == Warranty::NotChecked) > 0 {
                (figure("Not checked yet", &[Warranty::NotChecked]))
            }
        }
    }
}

/// Renders the warranties that end in each quarter, or nothing if none will end.
pub fn chart(links: &Links, warranty_counts: &[WarrantyCount]) -> Markup {
    let quarters = owned::by_quarter(warranty_counts, clock::now().date_naive());
    let highest = quarters.iter().map(|it| it.devices).max().unwrap_or(0);
    if highest <= 0 {
        return html! {};
    }

    let width = 100.0 / quarters.len() as f64;
    html! {
        figure.quarters {
            h2 { "Warranties that end in each quarter" }
            svg.chart role="group" aria-label="Warranties that end in each quarter" {
                @for (index, quarter) in quarters.iter().enumerate() {
                    @let middle = (index as f64 + 0.5) * width;
                    @if quarter.devices > 0 {
                        (bar(links, quarter, middle, width, 88.0 * quarter.devices as f64 / highest as f64))
                    }
                    text x=(percent(middle)) y="100%" dy="16" text-anchor="middle" {
                        @if let Some(day) = quarter.first_day { "Q" (day.quarter()) } @else { "later" }
                    }
                    @if let Some(day) = quarter.first_day.filter(|day| index == 0 || day.quarter() == 1) {
                        text x=(percent(middle)) y="100%" dy="31" text-anchor="middle" { (day.year()) }
                    }
                }
                line x1="0" x2="100%" y1="100%" y2="100%" {}
            }
        }
    }
}

/// Renders one bar as a link. Its place and its size are percentages of the chart.
fn bar(links: &Links, quarter: &QuarterCount, middle: f64, width: f64, height: f64) -> Markup {
    let mut filter = links.pairs(&["source"]);
    filter.push(("warranty_ends", &quarter.name));
    let label = match quarter.first_day {
        Some(day) => format!("Q{} {}: {}", day.quarter(), day.year(), quarter.devices),
        None => format!("Later: {}", quarter.devices),
    };
    let top = percent(100.0 - height);
    html! {
        a href={ (links.url("devices", &filter)) "#devices" } aria-label=(label) {
            rect.used x=(percent(middle - width * 0.35)) width=(percent(width * 0.7))
                y=(top) height=(percent(height)) {}
            text x=(percent(middle)) y=(top) dy="-5" text-anchor="middle" { (with_commas(quarter.devices)) }
        }
    }
}

fn percent(place: f64) -> String {
    format!("{place:.2}%")
}
