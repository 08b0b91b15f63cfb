//! `/devices`: what is owned, whether it is enrolled, and when its warranty ends.

use super::layout::Page;
use super::parts::{counted, date, pager, source_choice, when, window};
use super::visit::Visit;
use crate::clock;
use crate::licences::owned::{self, Enrolment, Narrowing, OwnedDevice, Tally, Warranty};
use crate::store::StoreError;
use crate::text::grouped;
use axum::response::Response;
use chrono::Datelike;
use maud::{Markup, html};

const ROWS: i64 = 200;
const ENDING: (&str, &str) = ("warranty", "ending");
const UNENROLLED: (&str, &str) = ("enrolment", "not_enrolled");

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<Page, StoreError> {
    let Visit {
        reader,
        links,
        scope,
        ..
    } = visit;
    scope.locations.clear();
    let (all, chosen) = (scope.organisations.clone(), links.asked("source"));
    if all.is_empty() {
        return Ok(Page::new(
            "Devices",
            html! { section {
                h1 { "Devices" }
                p { "No organisation is mirrored here. To see every device that you own with its warranty, add a source with "
                    code { "kind = \"apple_business\"" } ". Search finds any device that holds a licence." }
            } },
        ));
    }
    scope
        .organisations
        .retain(|name| chosen.is_none_or(|chosen| chosen == name));
    if scope.organisations.is_empty() {
        return Ok(Page::not_found(
            links,
            "There is no such source",
            "This daemon mirrors no organisation of that name.",
        ));
    }
    let is_set = |(name, value): (&str, &str)| links.asked(name) == Some(value);
    let narrowing = Narrowing {
        only_ending: is_set(ENDING),
        only_unenrolled: is_set(UNENROLLED),
    };
    let (devices, tallies) = owned::list(
        reader,
        &scope.organisations,
        narrowing,
        window(links, "page", ROWS),
    )
    .await?;
    let mut filters = vec![("source", chosen.unwrap_or_default())];
    filters.extend(
        [ENDING, UNENROLLED]
            .into_iter()
            .filter(|filter| is_set(*filter)),
    );
    let content = html! {
        section { h1 { "Devices" } (figures(&tallies)) (chart(&tallies)) }
        section #devices {
            div.heading { h2 { (counted(devices.total, "device")) } (links.download("device_overview", &filters, "All")) }
            form.filters action=(links.to("devices", &[])) {
                (source_choice(&all, chosen))
                @for ((name, value), label) in [(ENDING, "Warranty ends within 90 days"), (UNENROLLED, "Not enrolled")] {
                    label { input type="checkbox" name=(name) value=(value) checked[is_set((name, value))]; " " (label) }
                }
                input type="submit" value="Filter";
            }
            @if !devices.rows.is_empty() {
                table {
                    thead { tr {
                        th scope="col" { "Device" } th.wide scope="col" { "Order" } th.wide scope="col" { "Server" }
                        th scope="col" { "Enrolment" } th scope="col" { "Warranty" } th.number.wide scope="col" { "Licences" }
                    } }
                    tbody { @for device in &devices.rows { tr {
                        td.wrap { (links.device(&device.serial_number)) " " span.quiet { bdi { (text(&device.model)) } } }
                        td.wrap.wide { bdi { (text(&device.order_number)) } }
                        td.wrap.wide { bdi { (text(&device.server_name)) } }
                        td { (enrolment(device)) }
                        td.wrap { (warranty(device)) }
                        td.number.wide { (grouped(device.licenses)) }
                    } } }
                }
            } @else if narrowing.only_unenrolled && devices.window.page == 1 {
                p { "None is known. That takes " code { "inventories" } " for the source, all of them fresh and complete." }
            }
            (pager(links, "page", "devices", &devices))
        }
    };
    Ok(Page::new("Devices", content))
}

/// For a device's own page.
pub fn facts(visit: &Visit, device: &OwnedDevice) -> Markup {
    html! {
        dl.facts {
            @for (name, value) in [("Apple's model", &device.model), ("Order", &device.order_number), ("Server", &device.server_name)] {
                @if !text(value).is_empty() { div { dt { (name) } dd { bdi { (text(value)) } } } }
            }
            @for (name, time) in [("Ordered", device.ordered_at), ("Added", device.added_at)] {
                @if let Some(time) = time { div { dt { (name) } dd { (date(time)) } } }
            }
            div { dt { "Enrolment" } dd { (enrolment(device)) } }
            div { dt { "Warranty" } dd { (warranty(device)) @if device.checked_at.is_some() { " " span.quiet { "checked " (when(device.checked_at)) } } } }
            div { dt { "Organisation" } dd { (visit.links.source(&device.source)) } }
        }
    }
}

fn text(value: &Option<String>) -> &str {
    value.as_deref().unwrap_or_default()
}

fn enrolment(device: &OwnedDevice) -> Markup {
    html! {
        @match device.enrolment {
            Enrolment::Enrolled => "enrolled",
            Enrolment::NotEnrolled => span.badge.low { "not enrolled" },
            Enrolment::New => "new",
            Enrolment::Unknown => span.quiet { "not known" },
        }
    }
}

fn warranty(device: &OwnedDevice) -> Markup {
    html! {
        @match (device.warranty, device.covered_until) {
            (Warranty::Covered, Some(until)) => { "until " (date(until)) },
            (Warranty::Covered, None) => "covered, with no end",
            (Warranty::Ending, until) => span.low { "ends " @if let Some(until) = until { (date(until)) } },
            (Warranty::Ended, until) => span.quiet { "ended " @if let Some(until) = until { (date(until)) } },
            (Warranty::None, _) => span.quiet { "none" },
            (Warranty::NotChecked, _) => span.quiet { "not checked yet" },
        }
    }
}

fn figures(tallies: &[Tally]) -> Markup {
    let count = |states: &[Warranty]| {
        tallies
            .iter()
            .filter(|it| states.contains(&it.state))
            .map(|it| it.devices)
            .sum::<i64>()
    };
    let unchecked = count(&[Warranty::NotChecked]);
    html! {
        dl.figures {
            div { dt { "Owned" } dd { (grouped(tallies.iter().map(|it| it.devices).sum())) } }
            div { dt { "Under warranty" } dd { (grouped(count(&[Warranty::Covered, Warranty::Ending]))) } }
            div { dt { "Ends within 90 days" } dd { (grouped(count(&[Warranty::Ending]))) } }
            div { dt { "Ended, or none" } dd { (grouped(count(&[Warranty::Ended, Warranty::None]))) } }
            @if unchecked > 0 { div { dt { "Not checked yet" } dd { (grouped(unchecked)) } } }
        }
    }
}

fn chart(tallies: &[Tally]) -> Markup {
    let quarters = owned::by_quarter(tallies, clock::now().date_naive());
    let Some(most) = quarters
        .iter()
        .map(|(_, count)| *count)
        .max()
        .filter(|most| *most > 0)
    else {
        return html! {};
    };
    let told: Vec<String> = quarters
        .iter()
        .map(|(day, count)| format!("Q{} {}: {count}", day.quarter(), day.year()))
        .collect();
    let percent = |place: f64| format!("{place:.2}%");
    let width = 100.0 / quarters.len() as f64;
    html! {
        figure.quarters {
            h2 { "Warranties that end in each quarter" }
            svg.chart role="img" aria-label=(told.join(", ")) {
                @for (at, (day, count)) in quarters.iter().enumerate() {
                    @let (middle, height) = ((at as f64 + 0.5) * width, 88.0 * *count as f64 / most as f64);
                    rect.used x=(percent(middle - width * 0.35)) width=(percent(width * 0.7)) y=(percent(100.0 - height)) height=(percent(height)) {}
                    @if *count > 0 { text x=(percent(middle)) y=(percent(100.0 - height)) dy="-5" text-anchor="middle" { (grouped(*count)) } }
                    text x=(percent(middle)) y="100%" dy="16" text-anchor="middle" { "Q" (day.quarter()) }
                    @if at == 0 || day.quarter() == 1 { text x=(percent(middle)) y="100%" dy="31" text-anchor="middle" { (day.year()) } }
                }
                line x1="0" x2="100%" y1="100%" y2="100%" {}
            }
        }
    }
}
