//! Whom a report is about.

use crate::config::Customer;
use crate::customers::{limited_to, scope_of};
use crate::licences::SourceScope;
use crate::source::Source;
use crate::store::Visibility;
use std::collections::BTreeSet;
use std::sync::Arc;

pub struct Subject {
    pub title: String,
    /// Every source that the report covers, whatever its kind.
    pub(super) sources: BTreeSet<String>,
    pub(super) scope: SourceScope,
    /// Whether the report may show nothing of any other source.
    pub(super) is_limited: bool,
    /// Whether any of the locations, and any of the organisations, names an inventory.
    pub(super) has_location_inventories: bool,
    pub(super) has_organisation_inventories: bool,
}

impl Subject {
    /// Returns the subject of one report about these `customers`, or about all the `sources`.
    pub fn new<'a>(
        customers: Option<&[Arc<Customer>]>,
        sources: impl IntoIterator<Item = &'a Source>,
    ) -> Self {
        let is_covered = |source: &&Source| {
            let has_source =
                |it: &Arc<Customer>| it.sources.iter().any(|own| **own == *source.name);
            customers.is_none_or(|customers| customers.iter().any(has_source))
        };
        let sources: Vec<&Source> = sources.into_iter().filter(is_covered).collect();
        let with_inventories = sources
            .iter()
            .filter(|it| !it.connector.inventories().is_empty());
        let with_inventories = scope_of(with_inventories.copied());
        let names = |customers: &[Arc<Customer>]| {
            Vec::from_iter(customers.iter().map(|it| &*it.name)).join(", ")
        };
        Self {
            title: customers.map_or_else(|| "All sources".to_owned(), names),
            sources: sources.iter().map(|it| it.name.to_string()).collect(),
            scope: scope_of(sources),
            is_limited: customers.is_some(),
            has_location_inventories: !with_inventories.locations.is_empty(),
            has_organisation_inventories: !with_inventories.organisations.is_empty(),
        }
    }

    pub fn visibility(&self) -> Visibility {
        self.limit().map_or(Visibility::Everything, limited_to)
    }

    pub(super) fn limit(&self) -> Option<&BTreeSet<String>> {
        self.is_limited.then_some(&self.sources)
    }
}
