//! The pages `/devices/{serial}` and `/users/{source}/{client_user_id}`, which show the licences
//! that a device or a user holds, and since when.

use super::devices;
use super::evidence::verdict;
use super::layout::HtmlPage;
use super::parts::{
    change_badge, count_with_noun, date, held_since, page_links, relative_time, requested_page,
};
use super::visit::Visit;
use crate::licences::evidence;
use crate::licences::history::{self, LicenceChange};
use crate::licences::holders::{self, HolderId, InventoryDevice, Licence};
use crate::licences::owned;
use crate::licences::{App, Paginated};
use crate::store::StoreError;
use axum::extract::Path;
use axum::response::Response;
use maud::{Markup, html};

const PAGE_SIZE: i64 = 400;
const CHANGES_SHOWN: i64 = 100;

/// A holder's current licences and latest changes, which both pages show.
struct HolderLicences {
    licences: Paginated<Licence>,
    changes: Vec<LicenceChange>,
}

pub async fn device(Path(serial): Path<String>, mut visit: Visit) -> Response {
    let page = read_device(&mut visit, serial).await;
    visit.respond(page).await
}

pub async fn user(Path((source, id)): Path<(String, String)>, mut visit: Visit) -> Response {
    let page = read_user(&mut visit, &source, &id).await;
    visit.respond(page).await
}

async fn read_device(visit: &mut Visit, typed: String) -> Result<HtmlPage, StoreError> {
    let records = holders::inventory_records(&mut visit.snapshot, &visit.scope, &typed).await?;
    let owned = owned::device(&mut visit.snapshot, &visit.scope.organisations, &typed).await?;
    let device = HolderId::Device(typed.clone());
    let locations = evidence::of_device(&mut visit.snapshot, &visit.scope, &device).await?;
    let held = HolderLicences::read(visit, &device).await?;
    if records.is_empty() && owned.is_empty() && held.is_unknown() {
        let advice = "No licence, history or inventory has that serial number.";
        return Ok(HtmlPage::not_found(
            &visit.links,
            "There is no such device",
            advice,
        ));
    }

    // Apple's spelling of the serial number is preferred to an inventory's.
    let licence_holders = held.licences.rows.iter().map(|it| &it.holder);
    let change_holders = held.changes.iter().map(|it| &it.holder);
    let mut spellings = licence_holders
        .chain(change_holders)
        .filter_map(|holder| holder.serial_number.as_ref())
        .chain(owned.iter().map(|it| &it.serial_number))
        .chain(records.iter().map(|it| &it.serial_number));
    let serial = spellings.next().unwrap_or(&typed);

    let content = html! {
        section {
            div.heading { h1 { bdi { (serial) } } span.quiet { "device" } }
            @for device in &owned { (devices::facts(visit, device)) }
            @for record in &records { (inventory_facts(visit, record)) }
            @if visit.scope.inventories.is_empty() && visit.links.viewer.limit().is_none() && visit.links.viewer.is_operator {
                p.quiet {
                    "Add your MDM's inventory to see this device's name, user "
                    "and last contact here. "
                    a href=(visit.links.url("reclaim", &[])) { "See how to add one" }
                    "."
                }
            } @else if records.is_empty() && !visit.scope.inventories.is_empty() {
                p { "No inventory lists this device." }
            }
            @for location in &locations { (verdict(visit, location)) }
        }
        (held.render(visit, "device_apps", &[("serial_number", serial)]))
    };
    Ok(HtmlPage::new(serial, content))
}

/// Renders one inventory's record of a device.
fn inventory_facts(visit: &Visit, record: &InventoryDevice) -> Markup {
    let texts = [
        ("Name", &record.name),
        ("Model", &record.model),
        ("User", &record.user_name),
        ("Full name", &record.full_name),
    ];
    html! {
        dl.facts {
            @for (name, value) in texts {
                @if let Some(value) = value {
                    div { dt { (name) } dd { bdi { (value) } } }
                }
            }
            div {
                dt { "Enrolled" }
                dd {
                    @match record.enrolled {
                        Some(true) => "yes",
                        Some(false) => span.badge.low { "not enrolled" },
                        None if record.awaits_enrolment => "not yet",
                        None => "not known"
                    }
                }
            }
            div {
                dt { "Last seen" }
                dd {
                    @if let Some(seen) = record.last_seen_at {
                        (date(seen)) " "
                        span.quiet { (relative_time(Some(seen))) }
                    } @else {
                        "not known"
                    }
                }
            }
            div { dt { "Inventory" } dd { (visit.links.source(&record.source)) } }
        }
    }
}

async fn read_user(visit: &mut Visit, source: &str, id: &str) -> Result<HtmlPage, StoreError> {
    if let Err(page) = visit.narrow_to_locations(vec![source.to_owned()]) {
        return Ok(*page);
    }
    // This page shows only what the location has, so its banner leaves out the other sources.
    visit.scope.inventories.clear();
    visit.scope.organisations.clear();

    let user = holders::user(&mut visit.snapshot, source, id).await?;
    let subscriptions = holders::subscriptions(&mut visit.snapshot, source, id).await?;
    let held = HolderLicences::read(visit, &HolderId::User(id.to_owned())).await?;
    if user.is_none() && subscriptions.is_empty() && held.is_unknown() {
        return Ok(HtmlPage::not_found(
            &visit.links,
            "There is no such user",
            "This location has no user, licence or history with that id.",
        ));
    }

    let title = user
        .as_ref()
        .and_then(|user| user.email.as_deref())
        .filter(|email| !email.is_empty())
        .unwrap_or(id);

    let content = html! {
        section {
            div.heading { h1 { bdi { (title) } } span.quiet { "user" } }
            dl.facts {
                div { dt { "Id" } dd { bdi { (id) } } }
                div {
                    dt { "Status" }
                    dd {
                        @match &user {
                            Some(user) => span.badge.low[user.retired] {
                                (user.status.as_deref().unwrap_or("not known"))
                            },
                            None => "not among Apple's users",
                        }
                    }
                }
                div { dt { "Source" } dd { (visit.links.source(source)) } }
                @if !subscriptions.is_empty() {
                    div {
                        dt { "Subscriptions" }
                        @for app in &subscriptions { dd { (visit.links.app(app)) } }
                    }
                }
            }
        }
        (held.render(visit, "user_apps", &[("source", source), ("client_user_id", id)]))
    };
    Ok(HtmlPage::new(title, content))
}

impl HolderLicences {
    async fn read(visit: &mut Visit, holder_id: &HolderId) -> Result<Self, StoreError> {
        let Visit {
            snapshot,
            scope,
            links,
            ..
        } = visit;
        let pagination = requested_page(links, "page", PAGE_SIZE);
        Ok(Self {
            licences: holders::held_by(snapshot, scope, holder_id, pagination).await?,
            changes: history::of_holder(snapshot, scope, holder_id, CHANGES_SHOWN).await?,
        })
    }

    /// Returns whether the holder has no licences and no history. An empty page of licences proves
    /// that only if it is the first page.
    fn is_unknown(&self) -> bool {
        self.licences.rows.is_empty()
            && self.licences.pagination.page == 1
            && self.changes.is_empty()
    }

    /// Renders both panels. The link that downloads the licences is for `view`, and `filters` limit
    /// both downloads to this holder.
    fn render(&self, visit: &Visit, view: &str, filters: &[(&str, &str)]) -> Markup {
        html! {
            div.panels {
                (self.licences_panel(visit, view, filters))
                (self.history_panel(visit, filters))
            }
        }
    }

    fn licences_panel(&self, visit: &Visit, view: &str, filters: &[(&str, &str)]) -> Markup {
        let licences = &self.licences;
        let links = &visit.links;
        html! {
            section #licences {
                div.heading {
                    h2 { "Holds" }
                    span.quiet { (count_with_noun(licences.total, "licence")) }
                    @if licences.total > 0 { (links.download(view, filters, "All")) }
                }
                @if !licences.rows.is_empty() {
                    table {
                        thead {
                            tr {
                                th scope="col" { "App or book" }
                                th.number scope="col" { "Since" }
                            }
                        }
                        tbody {
                            @for licence in &licences.rows {
                                tr {
                                    td.wrap { (app_with_location(visit, &licence.app)) }
                                    td.number { (held_since(licence)) }
                                }
                            }
                        }
                    }
                } @else if licences.pagination.page == 1 {
                    p {
                        "No licences at present. The history shows any licence that was taken back."
                    }
                }
                (page_links(links, "page", "licences", licences))
            }
        }
    }

    fn history_panel(&self, visit: &Visit, filters: &[(&str, &str)]) -> Markup {
        let changes = &self.changes;
        let links = &visit.links;
        html! {
            section #changes {
                div.heading {
                    h2 { "History" }
                    @if changes.len() as i64 == CHANGES_SHOWN {
                        span.quiet { "the latest " (CHANGES_SHOWN) }
                    }
                    @if !changes.is_empty() {
                        (links.download("assignment_history", filters, "All"))
                    }
                }
                @if changes.is_empty() {
                    p {
                        "No change since the history began. "
                        "Each licence given or taken back will appear here."
                    }
                } @else {
                    table {
                        thead {
                            tr {
                                th scope="col" { "Change" }
                                th scope="col" { "App or book" }
                                th.number scope="col" { "When" }
                            }
                        }
                        tbody {
                            @for line in changes {
                                tr {
                                    td { (change_badge(line.op)) }
                                    td.wrap { (app_with_location(visit, &line.app)) }
                                    td.number { (date(line.changed_at)) }
                                }
                            }
                        }
                    }
                }
            }
        }
    }
}

/// Renders a link to an app, followed by its location if the page covers several locations.
fn app_with_location(visit: &Visit, app: &App) -> Markup {
    html! {
        (visit.links.app(app))
        @if visit.has_several_locations() { " " span.quiet { (visit.links.label(&app.source)) } }
    }
}
