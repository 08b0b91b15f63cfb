//! The page `/customers`, which is also a reader's first page. It has the figures of each customer if
//! there are a few, and otherwise their list. Those that need attention come first.

use super::freshness::{banner, worst_state};
use super::layout::{HtmlPage, overview_title};
use super::links::Links;
use super::money::{StoreLabel, money};
use super::parts::{count_with_noun, location_warnings, relative_time, spare_worth, state_badge};
use super::visit::{Visit, scope_where};
use crate::alerts::wording::event_in_words;
use crate::config::{AlertEvent, Customer};
use crate::freshness::{Freshness, FreshnessState};
use crate::licences::owned::Warranty;
use crate::licences::summary::Summary;
use crate::store::{Snapshot, StoreError};
use crate::text::with_commas;
use axum::response::Response;
use chrono::{DateTime, Utc};
use maud::{Markup, html};
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

/// The figures of one customer take a few queries, so more customers than this are only listed.
const MAX_WITH_FIGURES: usize = 6;

pub struct CustomerState {
    customer: Arc<Customer>,
    state: FreshnessState,
    firing: BTreeSet<AlertEvent>,
    oldest_read: Option<DateTime<Utc>>,
}

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

pub async fn read(visit: &mut Visit) -> Result<HtmlPage, StoreError> {
    let states = by_urgency(&mut visit.snapshot, &visit.links, &visit.endpoints).await?;
    let mut sections = Vec::new();
    if states.len() > MAX_WITH_FIGURES {
        sections.push(list(&visit.links, &states));
    } else {
        for state in &states {
            let customer = &state.customer;
            let overview = Overview {
                title: &customer.name,
                customer: Some(&customer.id),
                sources: &customer.sources,
                firing: &state.firing,
            };
            sections.push(overview.read(visit).await?);
        }
    }

    let listed: BTreeSet<&String> = states.iter().flat_map(|it| &it.customer.sources).collect();
    let mut others = Freshness::source_names(&visit.endpoints);
    others.retain(|source| !listed.contains(source));
    if !others.is_empty() {
        let overview = Overview {
            title: if states.is_empty() {
                "All sources"
            } else {
                "Other sources"
            },
            customer: None,
            sources: &others,
            firing: &BTreeSet::new(),
        };
        sections.push(overview.read(visit).await?);
    }

    let title = overview_title(&visit.links);
    let content = html! {
        h1.unseen { (title) }
        @for section in sections { (section) }
    };
    Ok(HtmlPage::new(title, content))
}

/// Returns the viewer's customers. Those whose data is in doubt come first, and then those with the
/// most urgent alerts.
pub async fn by_urgency(
    snapshot: &mut Snapshot,
    links: &Links,
    endpoints: &[Freshness],
) -> Result<Vec<CustomerState>, StoreError> {
    let events = snapshot
        .firing_events(&Freshness::source_names(endpoints))
        .await?;
    let state_of = |customer: &Arc<Customer>| {
        let own = || {
            customer
                .sources
                .iter()
                .map(|source| Freshness::of_source(endpoints, source))
        };
        let firing = events
            .iter()
            .filter(|it| customer.sources.contains(&it.source));
        CustomerState {
            customer: customer.clone(),
            state: own().map(worst_state).max().unwrap_or_default(),
            firing: firing.map(|it| it.event).collect(),
            oldest_read: own()
                .flatten()
                .filter_map(|endpoint| endpoint.read_at)
                .min(),
        }
    };
    let mut states: Vec<CustomerState> = links.viewer.customers.iter().map(state_of).collect();
    states.sort_by_cached_key(|it| {
        let state = Reverse(it.state.max(FreshnessState::Fresh));
        let most_urgent = it.firing.first().copied();
        (
            state,
            most_urgent.is_none(),
            most_urgent,
            it.customer.name.to_lowercase(),
        )
    });
    Ok(states)
}

/// Lists the customers, with one line for each.
pub fn list(links: &Links, states: &[CustomerState]) -> Markup {
    let needs_attention =
        |it: &&CustomerState| it.state > FreshnessState::Fresh || !it.firing.is_empty();
    let in_need = states.iter().filter(needs_attention).count();
    html! {
        section #customers {
            div.heading {
                h2 { (count_with_noun(states.len() as i64, "customer")) }
                @if in_need > 0 {
                    span.quiet { (in_need) @if in_need == 1 { " needs" } @else { " need" } " attention" }
                }
            }
            ul.sources {
                @for CustomerState { customer, state, firing, oldest_read } in states {
                    li {
                        a href=(links.url("customers", &[("customer", &customer.id)])) { bdi { (customer.name) } }
                        (state_badge(*state))
                        span.quiet {
                            @if oldest_read.is_some() { "synced " (relative_time(*oldest_read)) }
                            @for event in firing { " · " (event_heading(*event)) }
                        }
                    }
                }
            }
        }
    }
}

fn event_heading(event: AlertEvent) -> Markup {
    html! {
        (event_in_words(event))
        @if event.is_about_apps() { " for some apps" }
    }
}

/// The figures of one customer, or of the sources that belong to none.
struct Overview<'a> {
    title: &'a str,
    customer: Option<&'a str>,
    sources: &'a [String],
    firing: &'a BTreeSet<AlertEvent>,
}

impl Overview<'_> {
    async fn read(&self, visit: &mut Visit) -> Result<Markup, StoreError> {
        let scope = scope_where(&visit.service, |source| {
            self.sources.iter().any(|it| it == source)
        });
        let summary = Summary::read(&mut visit.snapshot, &scope).await?;
        let hidden_gaps = visit.hidden_gaps(&scope.locations).await?;
        let links = &visit.links;
        let warnings = links
            .viewer
            .location_warnings(&visit.service, &mut visit.snapshot, &scope.locations)
            .await?;

        let has_licences = visit.has_loaded(&scope.locations, "assets");
        let has_devices = visit.has_loaded(&scope.organisations, "devices");
        Ok(html! {
            section {
                div.heading { h2 { bdi { (self.title) } } }
                (banner(links, &visit.with_relied_on(&scope), &visit.endpoints))
                @for event in self.firing {
                    p.alert { (event_heading(*event)) }
                }
                (location_warnings(links, &warnings))
                @for gap in &hidden_gaps { p.problem { (gap) } }
                @if !has_licences {
                    p { "The licences are not known yet, because they have not all been synced." }
                } @else if !scope.locations.is_empty() {
                    (self.licence_figures(links, &summary))
                }
                @if !has_devices {
                    p { "The owned devices are not known yet, because they have not all been synced." }
                } @else if !scope.organisations.is_empty() {
                    (self.device_figures(links, &summary))
                }
                p.quiet {
                    "Sources:"
                    @for source in self.sources {
                        " "
                        span.together {
                            a href=(self.url(links, "", &[("source", source)])) { (source) }
                            " " (state_badge(worst_state(visit.endpoints_of(source))))
                        }
                    }
                }
            }
        })
    }

    /// Returns the URL of a page that is narrowed to this customer, if there is any other to leave out.
    fn url(&self, links: &Links, path: &str, parameters: &[(&str, &str)]) -> String {
        let sees_others = links.viewer.customers.len() > 1 || links.viewer.limit().is_none();
        let mut all = parameters.to_vec();
        all.extend(
            self.customer
                .filter(|_| sees_others)
                .map(|id| ("customer", id)),
        );
        links.url(path, &all)
    }

    fn figure(&self, links: &Links, label: &str, count: i64, page: &str) -> Markup {
        html! { div { dt { (label) } dd { a href=(self.url(links, page, &[])) { (with_commas(count)) } } } }
    }

    fn licence_figures(&self, links: &Links, summary: &Summary) -> Markup {
        let totals = &summary.totals;
        let to_take_back = summary.to_take_back();
        let worth = to_take_back.map_or(&[][..], |total| &total.worth);
        html! {
            dl.figures {
                (self.figure(links, "Licences bought", totals.bought, "apps"))
                (self.figure(links, "Used", totals.used, "apps"))
                (self.figure(links, "Spare", totals.spare, "apps"))
                @if !totals.spare_worth.is_empty() { div { dt { "Worth of spare licences" } dd { (spare_worth(totals)) } } }
                (self.figure(links, "Running low", summary.assets_running_low, "apps?low=1"))
            }
            dl.figures {
                (self.figure(links, "Can be taken back", to_take_back.map_or(0, |it| it.licences), "reclaim"))
                @if !worth.is_empty() {
                    div {
                        dt { "Worth of those licences" }
                        dd { @for amount in worth { (money(amount, StoreLabel::for_amounts(worth))) } }
                    }
                }
            }
        }
    }

    fn device_figures(&self, links: &Links, summary: &Summary) -> Markup {
        let covered = summary.devices_with(&[Warranty::Covered, Warranty::Ending]);
        let ending = summary.devices_with(&[Warranty::Ending]);
        let not_checked = summary.devices_with(&[Warranty::NotChecked]);
        html! {
            dl.figures {
                (self.figure(links, "Devices owned", summary.owned_devices(), "devices"))
                (self.figure(links, "Under warranty", covered, "devices?warranty=covered&warranty=ending"))
                (self.figure(links, "Warranty ends within 90 days", ending, "devices?warranty=ending"))
                @if not_checked > 0 {
                    (self.figure(links, "Warranty not checked yet", not_checked, "devices?warranty=not_checked"))
                }
            }
        }
    }
}
