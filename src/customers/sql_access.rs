//! Gives each reader's `sql_role` its sources in the schema `mirror_customer`.
//!
//! That schema has views that run with their owner's rights, so the role needs no right on any other
//! schema. Row-level security is not used. It would take rows away from the roles that exist, make
//! `pg_dump` fail for them, and keep Postgres from using several of our indexes.

use super::masks::Masks;
use crate::config::CustomerChoice;
use crate::downloads::DOWNLOADS;
use crate::source::ParsedConfig;
use crate::store::{Registrant, RoleGrant, RoleView, Store, StoreError};
use std::collections::BTreeSet;

/// The sources of the current login.
const OWN_SOURCES: &str = "ARRAY(
    SELECT DISTINCT source::text COLLATE \"default\" FROM mirror.reader_roles
    WHERE role = ANY (ARRAY(SELECT rolname::text FROM pg_roles WHERE pg_has_role(oid, 'MEMBER'))))";
/// `mirror.freshness` without its error text, which can name another source.
const FRESHNESS: &str = "(
    SELECT source, kind, endpoint, state, last_success_at, age, due_at, last_attempt_at,
           last_duration_seconds, settled, held, row_count, token_expires_at, token_fault,
           paused_until, corrected, read_at, full_due_by
    FROM mirror.freshness)";

/// Which role may see which source, according to one config.
#[derive(Clone, Default)]
pub struct SqlAccess {
    sources: Vec<String>,
    grants: Vec<RoleGrant>,
    /// The sources that a reload has taken out of the config. Nobody may see them any more.
    dropped_sources: BTreeSet<String>,
}

/// The roles that the config names and Postgres does not have.
#[derive(Default)]
pub struct MissingRoles(Vec<String>);

impl MissingRoles {
    pub fn warn(self) {
        for role in self.0 {
            tracing::warn!(
                role,
                "a reader's sql_role does not exist. Create it with CREATE ROLE, and then reload or sync"
            );
        }
    }
}

impl SqlAccess {
    pub fn of(config: &ParsedConfig) -> Self {
        let sources: Vec<String> = config
            .sources
            .iter()
            .map(|it| it.name.to_string())
            .collect();
        let mut grants = Vec::new();
        for reader in &config.readers {
            let Some(role) = &reader.sql_role else {
                continue;
            };
            let visible = match &reader.customers {
                CustomerChoice::All => sources.iter().collect(),
                CustomerChoice::Listed(customers) => {
                    Vec::from_iter(customers.iter().flat_map(|it| &it.sources))
                }
            };
            grants.extend(visible.into_iter().map(|source| RoleGrant {
                role: role.clone(),
                source: source.clone(),
            }));
        }
        Self {
            sources,
            grants,
            dropped_sources: BTreeSet::new(),
        }
    }

    /// Returns the access that replaces this one after a reload.
    pub fn reloaded(&self, config: &ParsedConfig) -> Self {
        let mut next = Self::of(config);
        next.dropped_sources = self.dropped_sources.clone();
        next.dropped_sources.extend(self.sources.iter().cloned());
        for source in &next.sources {
            next.dropped_sources.remove(source);
        }
        next
    }

    /// Makes the database agree.
    pub async fn apply(&self, store: &Store, by: Registrant) -> Result<MissingRoles, StoreError> {
        if self.grants.is_empty() && !store.has_role_access().await? {
            return Ok(MissingRoles::default());
        }
        let dropped = Vec::from_iter(self.dropped_sources.iter().cloned());
        store
            .set_role_sources(&dropped, &[], Registrant::Command)
            .await?;
        store
            .set_role_sources(&self.sources, &self.grants, by)
            .await?;

        let may_create = !self.grants.is_empty();
        let mut missing = store.offer_role_views(&views(), may_create).await?;
        missing.retain(|role| self.grants.iter().any(|grant| grant.role == *role));
        Ok(MissingRoles(missing))
    }
}

fn views() -> Vec<RoleView> {
    let masks = Masks {
        sources: "own.sources",
    };
    let mut views = vec![view("freshness", FRESHNESS)];
    for download in DOWNLOADS {
        views.push(view(download.name, &masks.apply_to(&download.full_name())));
    }
    views
}

/// Returns a view that reads `rows` once for each source of the login. So it never works out another
/// customer's answer, as a filter around the whole of `rows` would.
///
/// The last condition is always true, but Postgres expects it to keep one source. It would otherwise
/// expect ten, and spend longer compiling the query than running it.
fn view(name: &'static str, rows: &str) -> RoleView {
    let query = format!(
        "SELECT visible.*
         FROM (SELECT {OWN_SOURCES} AS sources OFFSET 0) own,
              unnest(own.sources) own_source,
              LATERAL (SELECT * FROM {rows} masked WHERE masked.source = own_source OFFSET 0) visible
         WHERE own_source = own_source || ''"
    );
    RoleView { name, query }
}
