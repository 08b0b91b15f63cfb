//! One request for a page: its snapshot of the database, and the sources that it may show.

use super::freshness;
use super::layout::Page;
use super::links::Links;
use crate::licences::{self, Scope};
use crate::server::Service;
use crate::store::{Freshness, Purpose, Reader, State, StoreError};
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::response::Response;
use std::sync::Arc;

pub struct Visit {
    pub service: Arc<Service>,
    pub reader: Reader,
    pub links: Links,
    /// Of this daemon's sources, in their order.
    pub endpoints: Vec<Freshness>,
    pub scope: Scope,
}

impl FromRequestParts<Arc<Service>> for Visit {
    type Rejection = Response;

    async fn from_request_parts(
        request: &mut Parts,
        service: &Arc<Service>,
    ) -> Result<Self, Response> {
        let links = Links::from(&request.uri);
        let begun = async {
            let mut reader = service.store.reader(Purpose::Page).await?;
            let endpoints = service.own(reader.freshness().await?);
            Ok((reader, endpoints))
        };
        match begun.await {
            Ok((reader, endpoints)) => Ok(Self {
                service: service.clone(),
                reader,
                links,
                endpoints,
                scope: scope(service),
            }),
            Err(error) => Err(Page::unavailable(&error)
                .live_if(links.is_status())
                .respond(&links)),
        }
    }
}

pub fn scope(service: &Service) -> Scope {
    let mut scope = Scope::default();
    for source in service.registry.sources() {
        if source.definition.kind.name == licences::KIND {
            scope.locations.push(source.name().to_string());
        } else if source.definition.kind.name == licences::OWNER_KIND {
            scope.organisations.push(source.name().to_string());
        } else if source.definition.connector.is_inventory() {
            scope.inventories.push(source.name().to_string());
        }
    }
    scope
}

impl Visit {
    /// Leaves one location and the inventories that it names. The error is the page to show instead.
    pub fn narrow(&mut self, location: &str) -> Result<(), Box<Page>> {
        if !self.scope.locations.iter().any(|known| known == location) {
            let advice = "This daemon mirrors no Apps and Books location of that name.";
            return Err(Box::new(Page::not_found(
                &self.links,
                "There is no such source",
                advice,
            )));
        }
        self.scope = Scope {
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

    /// What people call a source's upstream.
    pub fn product_of(&self, source: &str) -> String {
        let product = self
            .service
            .registry
            .source(source)
            .and_then(|source| source.definition.connector.product());
        product.unwrap_or(source).to_owned()
    }

    pub fn endpoints_of(&self, source: &str) -> &[Freshness] {
        freshness::of_source(&self.endpoints, source)
    }

    /// Whether a row needs to say which location it is of.
    pub fn has_several_locations(&self) -> bool {
        self.scope.locations.len() > 1
    }

    pub async fn respond(mut self, page: Result<Page, StoreError>) -> Response {
        if self.links.section() != "devices" {
            self.scope.organisations.clear();
        }
        // A first reading of the warranties takes hours, and each device says whether it has had its turn.
        self.endpoints.retain(|it| {
            !(it.kind == licences::OWNER_KIND
                && it.endpoint == "coverage"
                && it.state == State::NeverSynced)
        });
        let page = match page {
            Ok(page) if self.links.is_status() => page,
            Ok(page) => page.below(freshness::banner(&self.links, &self.scope, &self.endpoints)),
            Err(error) => Page::unavailable(&error),
        };
        self.reader.finish().await;
        page.live_if(self.links.is_status()).respond(&self.links)
    }
}
