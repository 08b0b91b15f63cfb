//! The state that every page's handler starts with, and the steps that end every request.

use super::freshness;
use super::layout::HtmlPage;
use super::links::Links;
use crate::freshness::{Freshness, FreshnessState};
use crate::licences::{self, SourceScope};
use crate::server::Service;
use crate::store::{ReadPurpose, Reader, StoreError};
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::response::Response;
use std::sync::Arc;

/// One request for a page, with its snapshot of the database and the sources that it may show.
pub struct Visit {
    pub service: Arc<Service>,
    pub reader: Reader,
    pub links: Links,
    /// The freshness of each endpoint of this daemon's sources, sorted by source.
    pub endpoints: Vec<Freshness>,
    /// The sources that the page covers. A handler removes the sources that it does not show, so
    /// that the freshness banner leaves them out.
    pub scope: SourceScope,
}

impl FromRequestParts<Arc<Service>> for Visit {
    type Rejection = Response;

    async fn from_request_parts(
        request: &mut Parts,
        service: &Arc<Service>,
    ) -> Result<Self, Response> {
        let links = Links::from(&request.uri);
        let begun = async {
            let mut reader = service.store.reader(ReadPurpose::Page).await?;
            let endpoints =
                service.retain_own_sources(Freshness::read_in_snapshot(&mut reader).await?);
            Ok((reader, endpoints))
        };
        match begun.await {
            Ok((reader, endpoints)) => Ok(Self {
                service: service.clone(),
                reader,
                links,
                endpoints,
                scope: full_scope(service),
            }),
            Err(error) => Err(HtmlPage::unavailable(&error)
                .live_if(links.is_status())
                .respond(&links)),
        }
    }
}

/// Returns all of this daemon's locations, organisations and inventories.
pub fn full_scope(service: &Service) -> SourceScope {
    let mut scope = SourceScope::default();
    for source in service.registry.sources() {
        if source.definition.kind.name == licences::LOCATION_KIND {
            scope.locations.push(source.name().to_string());
        } else if source.definition.kind.name == licences::ORGANISATION_KIND {
            scope.organisations.push(source.name().to_string());
        } else if source.definition.connector.is_inventory() {
            scope.inventories.push(source.name().to_string());
        }
    }
    scope
}

impl Visit {
    /// Narrows the scope to one location and the inventories that it names. If there is no such
    /// location, the error is the page to show instead.
    pub fn narrow_to_location(&mut self, location: &str) -> Result<(), Box<HtmlPage>> {
        if !self.scope.locations.iter().any(|known| known == location) {
            let advice = "This daemon mirrors no Apps and Books location of that name.";
            let page = HtmlPage::not_found(&self.links, "There is no such source", advice);
            return Err(Box::new(page));
        }
        self.scope = SourceScope {
            locations: vec![location.to_owned()],
            inventories: self.inventories_of(location),
            organisations: Vec::new(),
        };
        Ok(())
    }

    pub fn inventories_of(&self, location: &str) -> Vec<String> {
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
        freshness::endpoints_of(&self.endpoints, source)
    }

    /// Returns whether the page covers several locations, so that each row must name its own.
    pub fn has_several_locations(&self) -> bool {
        self.scope.locations.len() > 1
    }

    /// Adds the freshness banner to a page, releases the database connection and builds the
    /// response.
    pub async fn respond(mut self, page: Result<HtmlPage, StoreError>) -> Response {
        // Only the pages about devices show anything from the organisations.
        if self.links.section() != "devices" {
            self.scope.organisations.clear();
        }

        // The first sync of the warranties takes hours. The banner does not warn about that,
        // because each device says whether its warranty has been checked.
        self.endpoints.retain(|it| {
            let is_warranties = it.kind == licences::ORGANISATION_KIND && it.endpoint == "coverage";
            !(is_warranties && it.state == FreshnessState::NeverSynced)
        });

        let page = match page {
            Ok(page) if self.links.is_status() => page,
            Ok(page) => {
                page.with_banner(freshness::banner(&self.links, &self.scope, &self.endpoints))
            }
            Err(error) => HtmlPage::unavailable(&error),
        };
        self.reader.finish().await;
        page.live_if(self.links.is_status()).respond(&self.links)
    }
}
