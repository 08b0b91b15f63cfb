//! The page `/devices`, which lists the devices that are owned, whether each is enrolled, and when
//! its warranty ends.

use super::layout::HtmlPage;
use super::links::Links;
use super::parts::{count_with_noun, date, page_links, relative_time, requested_page, source_menu};
use super::visit::Visit;
use crate::clock;
use crate::licences::owned::{self, DeviceFilter, Enrolment, OwnedDevice, Warranty, WarrantyCount};
use crate::store::StoreError;
use crate::text::with_commas;
use axum::response::Response;
use chrono::Datelike;
use maud::{Markup, html};

const PAGE_SIZE: i64 = 200;

/// A checkbox that filters the list of devices.
struct Checkbox {
    /// The query parameter, which also filters the column of that name in a download.
    parameter: &'static str,
    value: &'static str,
    label: &'static str,
}

const ENDING: Checkbox = Checkbox {
    parameter: "warranty",
    value: "ending",
    label: "Warranty ends within 90 days",
};
const UNENROLLED: Checkbox = Checkbox {
    parameter: "enrolment",
    value: "not_enrolled",
    label: "Not enrolled",
};

impl Checkbox {
    fn is_checked(&self, links: &Links) -> bool {
        links.parameter(self.parameter) == Some(self.value)
    }
}

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<HtmlPage, StoreError> {
    let Visit {
        reader,
        links,
        scope,
        ..
    } = visit;
    // This page is about organisations, so its banner leaves out the locations.
    scope.locations.clear();
    let all_organisations = scope.organisations.clone();
    if all_organisations.is_empty() {
        return Ok(no_organisation_page());
    }

    let chosen = links.parameter("source");
    if let Some(chosen) = chosen {
        scope.organisations.retain(|name| name == chosen);
    }
    if scope.organisations.is_empty() {
        return Ok(HtmlPage::not_found(
            links,
            "There is no such source",
            "This daemon mirrors no organisation of that name.",
        ));
    }

    let filter = DeviceFilter {
        only_ending: ENDING.is_checked(links),
        only_unenrolled: UNENROLLED.is_checked(links),
    };
    let pagination = requested_page(links, "page", PAGE_SIZE);
    let (devices, warranty_counts) =
        owned::list(reader, &scope.organisations, filter, pagination).await?;

    let content = html! {
        section { h1 { "Devices" } (figures(&warranty_counts)) (chart(&warranty_counts)) }
        section #devices {
            div.heading { h2 { (count_with_noun(devices.total, "device")) } (download_link(links, chosen)) }
            (filter_form(links, &all_organisations, chosen))
            @if !devices.rows.is_empty() {
                (table(links, &devices.rows))
            } @else if filter.only_unenrolled && devices.pagination.page == 1 {
                p {
                    "No device is known to be unenrolled. To find such devices, the source needs "
                    code { "inventories" }
                    ", and all of them must be fresh and complete."
                }
            }
            (page_links(links, "page", "devices", &devices))
        }
    };
    Ok(HtmlPage::new("Devices", content))
}

fn no_organisation_page() -> HtmlPage {
    let content = html! {
        section {
            h1 { "Devices" }
            p {
                "No organisation is mirrored here. "
                "To see every device that you own with its warranty, add a source with "
                code { "kind = \"apple_business\"" }
                ". Search finds any device that holds a licence."
            }
        }
    };
    HtmlPage::new("Devices", content)
}

/// Renders a link that downloads the devices with the same filters as the page.
fn download_link(links: &Links, chosen: Option<&str>) -> Markup {
    let mut filters = vec![("source", chosen.unwrap_or_default())];
    for checkbox in [ENDING, UNENROLLED] {
        if checkbox.is_checked(links) {
            filters.push((checkbox.parameter, checkbox.value));
        }
    }
    links.download("device_overview", &filters, "All")
}

fn filter_form(links: &Links, organisations: &[String], chosen: Option<&str>) -> Markup {
    html! {
        form.filters action=(links.url("devices", &[])) {
            (source_menu(organisations, chosen))
            @for checkbox in [ENDING, UNENROLLED] {
                label {
                    input type="checkbox" name=(checkbox.parameter) value=(checkbox.value)
                        checked[checkbox.is_checked(links)];
                    " " (checkbox.label)
                }
            }
            input type="submit" value="Filter";
        }
    }
}

fn table(links: &Links, devices: &[OwnedDevice]) -> Markup {
    html! {
        table {
            thead {
                tr {
                    th scope="col" { "Device" }
                    th.wide scope="col" { "Order" }
                    th.wide scope="col" { "Server" }
                    th scope="col" { "Enrolment" }
                    th scope="col" { "Warranty" }
                    th.number.wide scope="col" { "Licences" }
                }
            }
            tbody {
                @for device in devices {
                    tr {
                        td.wrap {
                            (links.device(&device.serial_number)) " "
                            span.quiet { bdi { (or_empty(&device.model)) } }
                        }
                        td.wrap.wide { bdi { (or_empty(&device.order_number)) } }
                        td.wrap.wide { bdi { (or_empty(&device.server_name)) } }
                        td { (enrolment(device)) }
                        td.wrap { (warranty(device)) }
                        td.number.wide { (with_commas(device.licenses)) }
                    }
                }
            }
        }
    }
}

/// Renders an organisation's record of a device, for the device's own page.
pub fn facts(visit: &Visit, device: &OwnedDevice) -> Markup {
    let texts = [
        ("Apple's model", &device.model),
        ("Order", &device.order_number),
        ("Server", &device.server_name),
    ];
    html! {
        dl.facts {
            @for (name, value) in texts {
                @if !or_empty(value).is_empty() {
                    div { dt { (name) } dd { bdi { (or_empty(value)) } } }
                }
            }
            @for (name, time) in [("Ordered", device.ordered_at), ("Added", device.added_at)] {
                @if let Some(time) = time { div { dt { (name) } dd { (date(time)) } } }
            }
            div { dt { "Enrolment" } dd { (enrolment(device)) } }
            div {
                dt { "Warranty" }
                dd {
                    (warranty(device))
                    @if device.checked_at.is_some() {
                        " " span.quiet { "checked " (relative_time(device.checked_at)) }
                    }
                }
            }
            div { dt { "Organisation" } dd { (visit.links.source(&device.source)) } }
        }
    }
}

fn or_empty(value: &Option<String>) -> &str {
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
            (Warranty::Ending, until) => span.low {
                "ends "
                @if let Some(until) = until { (date(until)) }
            },
            (Warranty::Ended, until) => span.quiet {
                "ended "
                @if let Some(until) = until { (date(until)) }
            },
            (Warranty::None, _) => span.quiet { "none" },
            (Warranty::NotChecked, _) => span.quiet { "not checked yet" },
        }
    }
}

fn figures(warranty_counts: &[WarrantyCount]) -> Markup {
    let count = |states: &[Warranty]| {
        warranty_counts
            .iter()
            .filter(|it| states.contains(&it.state))
            .map(|it| it.devices)
            .sum::<i64>()
    };
    let unchecked = count(&[Warranty::NotChecked]);
    html! {
        dl.figures {
            div {
                dt { "Owned" }
                dd { (with_commas(warranty_counts.iter().map(|it| it.devices).sum())) }
            }
            div {
                dt { "Under warranty" }
                dd { (with_commas(count(&[Warranty::Covered, Warranty::Ending]))) }
            }
            div { dt { "Ends within 90 days" } dd { (with_commas(count(&[Warranty::Ending]))) } }
            div {
                dt { "Ended, or none" }
                dd { (with_commas(count(&[Warranty::Ended, Warranty::None]))) }
            }
            @if unchecked > 0 { div { dt { "Not checked yet" } dd { (with_commas(unchecked)) } } }
        }
    }
}

/// Renders a bar chart of the warranties that end in each quarter, or nothing if none end.
fn chart(warranty_counts: &[WarrantyCount]) -> Markup {
    let quarters = owned::by_quarter(warranty_counts, clock::now().date_naive());
    let highest = quarters.iter().map(|(_, count)| *count).max().unwrap_or(0);
    if highest <= 0 {
        return html! {};
    }

    let descriptions: Vec<String> = quarters
        .iter()
        .map(|(day, count)| format!("Q{} {}: {count}", day.quarter(), day.year()))
        .collect();
    let percent = |place: f64| format!("{place:.2}%");
    let width = 100.0 / quarters.len() as f64;
    html! {
        figure.quarters {
            h2 { "Warranties that end in each quarter" }
            svg.chart role="img" aria-label=(descriptions.join(", ")) {
                @for (index, (day, count)) in quarters.iter().enumerate() {
                    @let middle = (index as f64 + 0.5) * width;
                    @let height = 88.0 * *count as f64 / highest as f64;
                    @let top = percent(100.0 - height);
                    rect.used x=(percent(middle - width * 0.35)) width=(percent(width * 0.7))
                        y=(top) height=(percent(height)) {}
                    @if *count > 0 {
                        text x=(percent(middle)) y=(top) dy="-5" text-anchor="middle" {
                            (with_commas(*count))
                        }
                    }
                    text x=(percent(middle)) y="100%" dy="16" text-anchor="middle" {
                        "Q" (day.quarter())
                    }
                    @if index == 0 || day.quarter() == 1 {
                        text x=(percent(middle)) y="100%" dy="31" text-anchor="middle" {
                            (day.year())
                        }
                    }
                }
                line x1="0" x2="100%" y1="100%" y2="100%" {}
            }
        }
    }
}
