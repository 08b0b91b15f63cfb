//! The state that every page's handler starts with, and the steps that end every request.

use super::freshness;
use super::layout::HtmlPage;
use super::links::Links;
use crate::freshness::{Freshness, FreshnessState};
use crate::gaps;
use crate::licences::{self, SourceScope};
use crate::server::Service;
use crate::server::viewer::Login;
use crate::store::{ReadPurpose, Snapshot, StoreError};
use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use std::collections::BTreeSet;
use std::sync::Arc;

/// These pages say themselves how fresh their data is.
const SECTIONS_WITHOUT_BANNER: [&str; 3] = ["", "customers", "report"];

/// One request for a page, with its snapshot of the database and the sources that it may show.
pub struct Visit {
    pub service: Arc<Service>,
    pub snapshot: Snapshot,
    pub links: Links,
    /// The freshness of each endpoint of this daemon's sources, sorted by source.
    pub endpoints: Vec<Freshness>,
    /// The sources that the page covers. A handler removes the sources that it does not show, so
    /// that the freshness banner leaves them out.
    pub scope: SourceScope,
    /// Every location, for the menu that chooses one.
    pub all_locations: Vec<String>,
}

impl FromRequestParts<Arc<Service>> for Visit {
    type Rejection = Response;

    async fn from_request_parts(
        request: &mut Parts,
        service: &Arc<Service>,
    ) -> Result<Self, Response> {
        let Some(login) = request.extensions.get::<Login>() else {
            return Err(StatusCode::UNAUTHORIZED.into_response());
        };
        let mut links = Links::for_login(service, login, &request.uri).map_err(|_| {
            let links = Links::from(&request.uri);
            HtmlPage::no_such_customer(&links).respond(&links)
        })?;
        let scope = scope_where(service, |source| links.viewer.sees(source));
        links.locations = links.parameters("source");
        links
            .locations
            .retain(|name| scope.locations.contains(name));
        let begun = async {
            let mut snapshot = links.viewer.snapshot(service, ReadPurpose::Page).await?;
            let endpoints = links.viewer.freshness(service, &mut snapshot).await?;
            Ok((snapshot, endpoints))
        };
        match begun.await {
            Ok((snapshot, endpoints)) => Ok(Self {
                service: service.clone(),
                snapshot,
                links,
                endpoints,
                all_locations: scope.locations.clone(),
                scope,
            }),
            Err(error) => Err(HtmlPage::unavailable(&links, &error)
                .live_if(links.is_status() && links.viewer.is_operator)
                .respond(&links)),
        }
    }
}

/// Returns those of this daemon's locations, organisations and inventories that are `is_wanted`.
pub fn scope_where(service: &Service, is_wanted: impl Fn(&str) -> bool) -> SourceScope {
    let sources = service.registry.sources();
    let wanted = sources.iter().filter(|it| is_wanted(it.name()));
    crate::customers::scope_of(wanted.map(|it| &it.definition))
}

impl Visit {
    /// Narrows the scope to the locations that `?source=` names, if it names any.
    pub fn narrow_to_chosen_locations(&mut self) -> Result<(), Box<HtmlPage>> {
        let chosen = self.links.parameters("source");
        if chosen.is_empty() {
            return Ok(());
        }
        self.narrow_to_locations(chosen)
    }

    /// Narrows the scope to some locations and the inventories that they name. If one of them does
    /// not exist, the error is the page to show instead.
    pub fn narrow_to_locations(&mut self, locations: Vec<String>) -> Result<(), Box<HtmlPage>> {
        if !locations
            .iter()
            .all(|name| self.all_locations.contains(name))
        {
            let advice = "No Apps and Books location here has that name.";
            let page = HtmlPage::not_found(&self.links, "There is no such source", advice);
            return Err(Box::new(page));
        }
        self.scope.locations.retain(|name| locations.contains(name));
        self.keep_only_named_inventories();
        Ok(())
    }

    /// Keeps only the inventories that the locations in the scope name.
    pub fn keep_only_named_inventories(&mut self) {
        let locations = self.scope.locations.iter();
        let named: BTreeSet<String> = locations
            .flat_map(|name| self.inventories_of(name))
            .collect();
        self.scope.inventories.retain(|name| named.contains(name));
    }

    /// Keeps only the organisations whose releases decide what the locations in the scope offer.
    pub fn keep_only_named_organisations(&mut self) {
        let locations = self.scope.locations.iter();
        let named: BTreeSet<String> = locations
            .filter_map(|name| self.organisation_of(name))
            .collect();
        self.scope.organisations.retain(|name| named.contains(name));
    }

    fn organisation_of(&self, location: &str) -> Option<String> {
        let source = self.service.registry.source(location)?;
        let connector = &source.definition.connector;
        let organisation = connector
            .organisation()
            .filter(|_| !connector.inventories().is_empty());
        organisation.map(str::to_owned)
    }

    /// Adds to a scope the visible inventories and organisations that its locations rely on.
    pub fn with_relied_on(&self, scope: &SourceScope) -> SourceScope {
        let mut names = BTreeSet::new();
        names.extend(scope.inventories.iter().cloned());
        names.extend(scope.organisations.iter().cloned());
        for location in &scope.locations {
            names.insert(location.clone());
            names.extend(self.all_inventories_of(location));
            names.extend(self.organisation_of(location));
        }
        scope_where(&self.service, |source| {
            names.contains(source) && self.links.viewer.sees(source)
        })
    }

    /// Returns whether each of these sources has loaded `endpoint` at some time. Until then, an empty
    /// list means "unknown" and not "none".
    pub fn has_loaded(&self, sources: &[String], endpoint: &str) -> bool {
        sources.iter().all(|source| {
            let mut endpoints = self.endpoints_of(source).iter();
            endpoints.any(|it| it.endpoint == endpoint && it.last_success_at.is_some())
        })
    }

    /// Returns whether any source in the scope has an endpoint that is not fresh.
    pub fn is_in_doubt(&self) -> bool {
        let scope = &self.scope;
        let mut sources = scope
            .locations
            .iter()
            .chain(&scope.inventories)
            .chain(&scope.organisations);
        sources
            .any(|source| freshness::worst_state(self.endpoints_of(source)) > FreshnessState::Fresh)
    }

    /// Leaves the warranties out of the banner, for a page that does not show them.
    pub fn ignore_warranties(&mut self) {
        self.endpoints
            .retain(|it| it.kind != licences::ORGANISATION_KIND || it.endpoint == "devices");
    }

    /// Returns whether the viewer may see each inventory that a source names.
    pub fn sees_inventories_of(&self, source: &str) -> bool {
        self.all_inventories_of(source)
            .iter()
            .all(|it| self.links.viewer.sees(it))
    }

    pub fn has_inventories(&self, source: &str) -> bool {
        !self.all_inventories_of(source).is_empty()
    }

    /// Returns the visible ones of the inventories that a source names.
    pub fn inventories_of(&self, source: &str) -> Vec<String> {
        let mut inventories = self.all_inventories_of(source);
        inventories.retain(|it| self.links.viewer.sees(it));
        inventories
    }

    /// Returns a sentence for each location in the scope that offers fewer devices because of a
    /// source that the viewer may not see.
    pub async fn hidden_gaps(&mut self, locations: &[String]) -> Result<Vec<String>, StoreError> {
        let limit = self.links.viewer.limit();
        let gaps = gaps::of_hidden_sources(&mut self.snapshot, locations, limit).await?;
        Ok(gaps.into_iter().map(|gap| gap.summary).collect())
    }

    fn all_inventories_of(&self, location: &str) -> Vec<String> {
        let source = self.service.registry.source(location);
        source
            .map(|source| source.definition.connector.inventories().to_vec())
            .unwrap_or_default()
    }

    /// Returns the name of the product that a source mirrors, such as "Jamf". If that is unknown,
    /// returns the source's own name.
    pub fn product_of(&self, source: &str) -> String {
        let product = self
            .service
            .registry
            .source(source)
            .and_then(|source| source.definition.connector.product());
        product.unwrap_or(source).to_owned()
    }

    pub fn endpoints_of(&self, source: &str) -> &[Freshness] {
        Freshness::of_source(&self.endpoints, source)
    }

    /// Returns whether the page covers several locations, so that each row must name its own.
    pub fn has_several_locations(&self) -> bool {
        self.scope.locations.len() > 1
    }

    /// Adds the freshness banner to a page, releases the database connection and builds the
    /// response.
    pub async fn respond(mut self, page: Result<HtmlPage, StoreError>) -> Response {
        // The first sync of the warranties takes hours. The banner does not warn about that,
        // because each device says whether its warranty has been checked.
        self.endpoints.retain(|it| {
            let is_warranties = it.kind == licences::ORGANISATION_KIND && it.endpoint == "coverage";
            !(is_warranties && it.state == FreshnessState::NeverSynced)
        });

        let page = match page {
            Ok(page) if SECTIONS_WITHOUT_BANNER.contains(&self.links.section()) => page,
            Ok(page) => {
                page.with_banner(freshness::banner(&self.links, &self.scope, &self.endpoints))
            }
            Err(error) => HtmlPage::unavailable(&self.links, &error),
        };
        self.snapshot.finish().await;
        page.live_if(self.links.is_status() && self.links.viewer.is_operator)
            .respond(&self.links)
    }
}
