//! Shows each customer only its own data (guarantee 12).
//!
//! A row belongs to its `source`, and a customer is a group of sources. A few views also have columns
//! that come from other sources. `masks` hides those, in the same way for every query over HTTP
//! (`visibility`) and for the views that a reader's Postgres role gets (`sql_access`).

mod masks;
mod sql_access;
mod visibility;

pub use sql_access::SqlAccess;
pub use visibility::limited_to;

use crate::licences::{LOCATION_KIND, ORGANISATION_KIND, SourceScope};
use crate::source::Source;

/// Sorts sources into locations, organisations and inventories. Any other source is left out.
pub fn scope_of<'a>(sources: impl IntoIterator<Item = &'a Source>) -> SourceScope {
    let mut scope = SourceScope::default();
    for source in sources {
        if source.kind.name == LOCATION_KIND {
            scope.locations.push(source.name.to_string());
        } else if source.kind.name == ORGANISATION_KIND {
            scope.organisations.push(source.name.to_string());
        } else if source.connector.is_inventory() {
            scope.inventories.push(source.name.to_string());
        }
    }
    scope
}
