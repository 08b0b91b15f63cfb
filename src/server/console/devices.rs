//! The page `/devices`, which lists the devices that are owned, whether each is enrolled, and when
//! its warranty ends.

use super::layout::HtmlPage;
use super::links::Links;
use super::parts::{count_with_noun, date, page_links, relative_time, requested_page, source_menu};
use super::visit::Visit;
use super::warranty_chart::{chart, figures};
use crate::licences::owned::{self, DeviceFilter, Enrolment, OwnedDevice, Warranty};
use crate::store::StoreError;
use crate::text::with_commas;
use axum::http::StatusCode;
use axum::response::Response;
use maud::{Markup, html};
use std::collections::BTreeSet;
use strum::VariantNames;

const PAGE_SIZE: i64 = 200;
/// The parameters that select devices. Each also filters the column of that name in a download.
const FILTERS: [&str; 4] = ["source", "warranty", "warranty_ends", "enrolment"];

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<HtmlPage, StoreError> {
    if visit.scope.organisations.is_empty() {
        visit.scope = Default::default();
        return Ok(no_organisation_page(&visit.links));
    }
    let choices = [&visit.scope.organisations[..], &visit.all_locations].concat();
    let filter = match narrow(visit, &choices) {
        Ok(filter) => filter,
        Err(page) => return Ok(*page),
    };

    let pagination = requested_page(&visit.links, "page", PAGE_SIZE);
    let organisations = &visit.scope.organisations;
    let (devices, warranty_counts) =
        owned::list(&mut visit.snapshot, organisations, &filter, pagination).await?;

    let links = &visit.links;
    if warranty_counts.is_empty() && !visit.has_loaded(organisations, "devices") {
        let content = html! {
            section { h1 { "Devices" } p { "The owned devices are not known yet, because they have never been synced." } }
        };
        return Ok(HtmlPage::new("Devices", content));
    }
    let content = html! {
        section {
            div.heading {
                h1 { "Devices" }
                @if !filter.locations.is_empty() {
                    span.quiet { "that hold a licence of " (Vec::from_iter(filter.locations.iter().map(|it| links.label(it))).join(" or ")) }
                }
            }
            @if warranty_counts.is_empty() && !filter.locations.is_empty() {
                p.note { "No owned device is known to hold a licence there." }
            }
            (figures(links, &warranty_counts))
            (chart(links, &warranty_counts))
        }
        section #devices {
            div.heading {
                h2 { (count_with_noun(devices.total, "device")) }
                (links.download("device_overview", &links.pairs(&FILTERS), "All"))
            }
            (filter_form(links, &choices))
            @if !filter.warranty_ends.is_empty() {
                p.note {
                    "Below are only the devices whose warranty ends: " (filter.warranty_ends.join(", ")) ". "
                    a href=(links.url_with(&[("warranty_ends", ""), ("page", "")])) { "Show all" }
                }
            }
            @if !devices.rows.is_empty() {
                (table(links, &devices.rows))
            } @else if filter.enrolment == ["not_enrolled"] && pagination.page == 1 {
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

/// Reads the filter from the URL, and narrows the scope to the sources that the page then needs. The
/// error is the page to show instead.
fn narrow(visit: &mut Visit, choices: &[String]) -> Result<DeviceFilter, Box<HtmlPage>> {
    let links = &visit.links;
    let chosen = links.parameters("source");
    if !chosen.iter().all(|name| choices.contains(name)) {
        let advice = "No organisation or location here has that name.";
        return Err(Box::new(HtmlPage::not_found(
            links,
            "There is no such source",
            advice,
        )));
    }
    let filter = DeviceFilter {
        locations: links.locations.clone(),
        warranty: values_of(links, "warranty", Warranty::VARIANTS)?,
        warranty_ends: links.parameters("warranty_ends"),
        enrolment: values_of(links, "enrolment", Enrolment::VARIANTS)?,
    };

    if chosen.len() > filter.locations.len() {
        visit
            .scope
            .organisations
            .retain(|name| chosen.contains(name));
    }
    visit
        .scope
        .locations
        .retain(|name| filter.locations.contains(name));
    let organisations = visit.scope.organisations.iter();
    let named: BTreeSet<String> = organisations
        .flat_map(|name| visit.inventories_of(name))
        .collect();
    visit.scope.inventories.retain(|name| named.contains(name));
    Ok(filter)
}

fn values_of(
    links: &Links,
    parameter: &str,
    allowed: &[&str],
) -> Result<Vec<String>, Box<HtmlPage>> {
    let values = links.parameters(parameter);
    if values.iter().all(|value| allowed.contains(&value.as_str())) {
        return Ok(values);
    }
    let problem = format!(
        "In the address, {parameter} must be one of {}.",
        allowed.join(", ")
    );
    Err(Box::new(HtmlPage::error(
        StatusCode::BAD_REQUEST,
        "There is no such filter",
        &problem,
    )))
}

fn no_organisation_page(links: &Links) -> HtmlPage {
    let content = html! {
        section {
            h1 { "Devices" }
            p {
                "No organisation is mirrored here. "
                @if links.viewer.is_operator {
                    "To see every device that you own with its warranty, add a source with "
                    code { "kind = \"apple_business\"" }
                    ". "
                }
                "Search finds any device that holds a licence."
            }
        }
    };
    HtmlPage::new("Devices", content)
}

fn filter_form(links: &Links, sources: &[String]) -> Markup {
    let warranty = [
        ("ending", "Ends within 90 days"),
        ("covered", "Lasts longer"),
        ("ended", "Ended"),
        ("none", "None"),
        ("not_checked", "Not checked yet"),
    ];
    let enrolment = [
        ("not_enrolled", "Not enrolled"),
        ("enrolled", "Enrolled"),
        ("new", "New"),
        ("unknown", "Not known"),
    ];
    let menus = [
        ("Warranty", "warranty", &warranty[..]),
        ("Enrolment", "enrolment", &enrolment),
    ];
    html! {
        form.filters action={ (links.url("devices", &[])) "#devices" } {
            // One organisation and its only location leave nothing to choose.
            (source_menu(links, if sources.len() > 2 { sources } else { &[] }))
            @for (label, parameter, options) in menus {
                label {
                    (label) " "
                    select name=(parameter) {
                        option value="" { "Any" }
                        @for (value, text) in options {
                            option value=(value) selected[links.parameter(parameter) == Some(value)] { (text) }
                        }
                    }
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
            (Warranty::Covered, Some(_)) if device.renews => "covered, and renews itself",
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
