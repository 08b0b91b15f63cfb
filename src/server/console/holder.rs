//! `/devices/{serial}` and `/users/{source}/{client_user_id}`: what one holds, and since when.

use super::devices;
use super::evidence::verdict;
use super::layout::Page;
use super::parts::{change, counted, date, pager, since, when, window};
use super::visit::Visit;
use crate::licences::Part;
use crate::licences::evidence;
use crate::licences::history::{self, Change};
use crate::licences::holders::{self, Device, Licence, Who};
use crate::licences::owned;
use crate::store::StoreError;
use axum::extract::Path;
use axum::response::Response;
use maud::{Markup, html};

const LICENCES: i64 = 400;
const CHANGES: i64 = 100;

struct Holdings {
    licences: Part<Licence>,
    changes: Vec<Change>,
}

pub async fn device(Path(serial): Path<String>, mut visit: Visit) -> Response {
    let page = read_device(&mut visit, serial).await;
    visit.respond(page).await
}

pub async fn user(Path((source, id)): Path<(String, String)>, mut visit: Visit) -> Response {
    let page = read_user(&mut visit, &source, &id).await;
    visit.respond(page).await
}

async fn read_device(visit: &mut Visit, typed: String) -> Result<Page, StoreError> {
    let records = holders::device(&mut visit.reader, &visit.scope, &typed).await?;
    let owned = owned::device(&mut visit.reader, &visit.scope.organisations, &typed).await?;
    let device = Who::Device(typed.clone());
    let judged = evidence::of_device(&mut visit.reader, &visit.scope, &device).await?;
    let holdings = Holdings::read(visit, &device).await?;
    if records.is_empty() && owned.is_empty() && holdings.is_unknown() {
        let advice = "No licence, history or inventory has that serial number.";
        return Ok(Page::not_found(
            &visit.links,
            "There is no such device",
            advice,
        ));
    }
    let holders = holdings
        .licences
        .rows
        .iter()
        .map(|it| &it.holder)
        .chain(holdings.changes.iter().map(|it| &it.holder));
    let mut spellings = holders
        .filter_map(|holder| holder.serial_number.as_ref())
        .chain(owned.iter().map(|it| &it.serial_number))
        .chain(records.iter().map(|it| &it.serial_number));
    let serial = spellings.next().unwrap_or(&typed);
    let content = html! {
        section {
            div.heading { h1 { bdi { (serial) } } span.quiet { "device" } }
            @for device in &owned { (devices::facts(visit, device)) }
            @for record in &records { (facts(visit, record)) }
            @if visit.scope.inventories.is_empty() {
                p.quiet { "With your MDM's inventory, its name, user and last contact show here. "
                          a href=(visit.links.to("reclaim", &[])) { "See how to add one" } "." }
            } @else if records.is_empty() {
                p { "No inventory lists this device." }
            }
            @for judged in &judged { (verdict(visit, judged)) }
        }
        (holdings.render(visit, "device_apps", &[("serial_number", serial)]))
    };
    Ok(Page::new(serial, content))
}

fn facts(visit: &Visit, record: &Device) -> Markup {
    html! {
        dl.facts {
            @for (name, value) in [("Name", &record.name), ("Model", &record.model), ("User", &record.user_name)] {
                @if let Some(value) = value { div { dt { (name) } dd { bdi { (value) } } } }
            }
            div {
                dt { "Enrolled" }
                dd { @match record.enrolled { Some(true) => "yes", Some(false) => span.badge.low { "not enrolled" }, None if record.awaits_enrolment => "not yet", None => "not known" } }
            }
            div { dt { "Last seen" } dd { @if let Some(seen) = record.last_seen_at { (date(seen)) " " span.quiet { (when(Some(seen))) } } @else { "not known" } } }
            div { dt { "Inventory" } dd { (visit.links.source(&record.source)) } }
        }
    }
}

async fn read_user(visit: &mut Visit, source: &str, id: &str) -> Result<Page, StoreError> {
    if let Err(page) = visit.narrow(source) {
        return Ok(*page);
    }
    visit.scope.inventories.clear();
    let user = holders::user(&mut visit.reader, source, id).await?;
    let subscriptions = holders::subscriptions(&mut visit.reader, source, id).await?;
    let holdings = Holdings::read(visit, &Who::User(id.to_owned())).await?;
    if user.is_none() && subscriptions.is_empty() && holdings.is_unknown() {
        return Ok(Page::not_found(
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
                            Some(user) => span.badge.low[user.retired] { (user.status.as_deref().unwrap_or("not known")) },
                            None => "not among Apple's users",
                        }
                    }
                }
                div { dt { "Source" } dd { (visit.links.source(source)) } }
                @if !subscriptions.is_empty() {
                    div { dt { "Subscriptions" } @for app in &subscriptions { dd { (visit.links.app(app)) } } }
                }
            }
        }
        (holdings.render(visit, "user_apps", &[("source", source), ("client_user_id", id)]))
    };
    Ok(Page::new(title, content))
}

impl Holdings {
    async fn read(visit: &mut Visit, who: &Who) -> Result<Self, StoreError> {
        let Visit {
            reader,
            scope,
            links,
            ..
        } = visit;
        Ok(Self {
            licences: holders::held_by(reader, scope, who, window(links, "page", LICENCES)).await?,
            changes: history::of_holder(reader, scope, who, CHANGES).await?,
        })
    }

    fn is_unknown(&self) -> bool {
        self.licences.rows.is_empty() && self.licences.window.page == 1 && self.changes.is_empty()
    }

    fn render(&self, visit: &Visit, view: &str, filters: &[(&str, &str)]) -> Markup {
        let (Self { licences, changes }, links) = (self, &visit.links);
        let app = |app| html! { (links.app(app)) @if visit.has_several_locations() { " " span.quiet { (app.source) } } };
        html! {
            div.panels {
                section #licences {
                    div.heading {
                        h2 { "Holds" }
                        span.quiet { (counted(licences.total, "licence")) }
                        @if licences.total > 0 { (links.download(view, filters, "All")) }
                    }
                    @if !licences.rows.is_empty() {
                        table {
                            thead { tr { th scope="col" { "App or book" } th.number scope="col" { "Since" } } }
                            tbody { @for licence in &licences.rows { tr { td.wrap { (app(&licence.app)) } td.number { (since(licence)) } } } }
                        }
                    } @else if licences.window.page == 1 {
                        p { "Nothing at present. The history has any licence that was taken back." }
                    }
                    (pager(links, "page", "licences", licences))
                }
                section #changes {
                    div.heading {
                        h2 { "History" }
                        @if changes.len() as i64 == CHANGES { span.quiet { "the latest " (CHANGES) } }
                        @if !changes.is_empty() { (links.download("assignment_history", filters, "All")) }
                    }
                    @if changes.is_empty() { p { "No change since the history began. Each licence given or taken back will appear here." } } @else {
                        table {
                            thead { tr { th scope="col" { "Change" } th scope="col" { "App or book" } th.number scope="col" { "When" } } }
                            tbody {
                                @for line in changes {
                                    tr { td { (change(line.op)) } td.wrap { (app(&line.app)) } td.number { (date(line.changed_at)) } }
                                }
                            }
                        }
                    }
                }
            }
        }
    }
}
