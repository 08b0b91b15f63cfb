//! Finds what may be missing from a view's rows, so that "unknown" is never taken for "none".
//!
//! Postgres's catalog says which tables a view reads, and the config that is stored with each source
//! says which inventories and which organisation it relies on. So a new view needs no entry here.

use crate::freshness::{Freshness, FreshnessState};
use crate::licences::withheld;
use crate::licences::{LOCATION_KIND, ORGANISATION_KIND};
use crate::source::Kind;
use crate::store::Parameter::{Text, Texts};
use crate::store::{Snapshot, StoreError};
use serde::Deserialize;
use std::collections::BTreeSet;

/// These tables are filled as a side effect of syncing the table beside them.
const DERIVED_TABLES: [(&str, &str); 5] = [
    ("vpp.daily_usage", "vpp.assets"),
    ("vpp.assignment_history", "vpp.assignments"),
    ("vpp.latest_assignments", "vpp.assignments"),
    ("inventory.past_signs", INVENTORY_TABLE),
    ("business.past_devices", "business.devices"),
];
const INVENTORY_TABLE: &str = "inventory.devices";
/// A view that reads this one decides which devices are offered.
const DEVICE_RULE: &str = "mirror.device_verdicts";

/// One reason why an answer is incomplete.
pub struct Gap {
    /// The source that is at fault.
    pub source: String,
    /// What is wrong with it, without any error text.
    pub summary: String,
    /// The cause and the cure, for the operator.
    pub detail: Option<String>,
}

/// A source, and the other sources that its answers rely on.
#[derive(Deserialize)]
struct SourceLinks {
    source: String,
    kind: String,
    inventories: Vec<String>,
    organisation: Option<String>,
}

impl Gap {
    /// Returns the gap in words, with its detail.
    pub fn for_operator(&self) -> String {
        match &self.detail {
            Some(detail) => format!("{} {detail}", self.summary),
            None => self.summary.clone(),
        }
    }
}

/// Returns the gaps in the rows that the relation `schema.name` has for `chosen`. `visible` are all
/// the sources that the caller may see, and `endpoints` has the freshness of every source.
pub async fn of_relation(
    snapshot: &mut Snapshot,
    (schema, name): (&str, &str),
    chosen: &[String],
    visible: &[String],
    endpoints: &[Freshness],
) -> Result<Vec<Gap>, StoreError> {
    let tables = tables_read_by(snapshot, schema, name).await?;
    let sql = "SELECT source, kind, coalesce(settings -> 'inventories', '[]') AS inventories,
                      settings ->> 'organisation' AS organisation
               FROM mirror.sources WHERE source = ANY ($1) ORDER BY source";
    let sources: Vec<SourceLinks> = snapshot.rows(sql, &[Texts(visible)]).await?;

    let has_rows_here = |source: &&SourceLinks| {
        let kind = Kind::named(&source.kind);
        chosen.contains(&source.source)
            && kind.is_some_and(|kind| kind.sql.schemas.contains(&schema))
    };
    let own: Vec<&SourceLinks> = sources.iter().filter(has_rows_here).collect();

    let mut gaps = Vec::new();
    for source in relied_on(&own, &sources, &tables) {
        gaps.extend(gaps_of_source(source, endpoints, &tables));
    }
    if tables.contains(DEVICE_RULE) {
        let locations: Vec<String> = own.iter().map(|it| it.source.clone()).collect();
        gaps.extend(
            withheld::read(snapshot, &locations)
                .await?
                .into_iter()
                .map(|warning| Gap {
                    summary: format!("{}: {}", warning.source, warning.effect),
                    source: warning.source,
                    detail: Some(warning.advice),
                }),
        );
    }
    Ok(gaps)
}

/// Returns the names of the relation itself, and of every table and view that it reads.
async fn tables_read_by(
    snapshot: &mut Snapshot,
    schema: &str,
    name: &str,
) -> Result<BTreeSet<String>, StoreError> {
    #[derive(Deserialize)]
    struct Table {
        name: String,
    }
    let sql = "WITH RECURSIVE used (id) AS (
                   SELECT to_regclass(format('%I.%I', $1, $2))::oid
                   UNION
                   SELECT d.refobjid
                   FROM used,
                        LATERAL (SELECT oid FROM pg_rewrite WHERE ev_class = used.id OFFSET 0) rule,
                        LATERAL (SELECT refobjid FROM pg_depend
                                 WHERE classid = 'pg_rewrite'::regclass AND objid = rule.oid
                                   AND refclassid = 'pg_class'::regclass OFFSET 0) d)
               SELECT nspname || '.' || relname AS name
               FROM used JOIN pg_class c ON c.oid = used.id JOIN pg_namespace n ON n.oid = relnamespace";
    let tables: Vec<Table> = snapshot.rows(sql, &[Text(schema), Text(name)]).await?;

    let mut names: BTreeSet<String> = tables.into_iter().map(|table| table.name).collect();
    for (derived, origin) in DERIVED_TABLES {
        if names.contains(derived) {
            names.insert(origin.to_owned());
        }
    }
    Ok(names)
}

/// Returns the `own` sources, and the others whose rows go into their answers.
fn relied_on<'a>(
    own: &[&'a SourceLinks],
    all: &'a [SourceLinks],
    tables: &BTreeSet<String>,
) -> BTreeSet<&'a str> {
    let mut names = BTreeSet::new();
    for source in own {
        names.insert(source.source.as_str());
        if tables.contains(INVENTORY_TABLE) {
            names.extend(source.inventories.iter().map(String::as_str));
        }
        if tables.contains("business.devices") && !source.inventories.is_empty() {
            names.extend(source.organisation.as_deref());
        }
    }

    // An owned device can hold licences of any location. With several organisations, the locations
    // of another one are taken to have none.
    let organisations = all.iter().filter(|it| it.kind == ORGANISATION_KIND);
    let has_every_organisation = organisations.clone().all(|it| names.contains(&*it.source));
    for organisation in own.iter().filter(|it| it.kind == ORGANISATION_KIND) {
        let is_related = |location: &&SourceLinks| {
            has_every_organisation
                || location.organisation.as_ref() == Some(&organisation.source)
                || location
                    .inventories
                    .iter()
                    .any(|it| organisation.inventories.contains(it))
        };
        let locations = all
            .iter()
            .filter(|it| it.kind == LOCATION_KIND)
            .filter(is_related);
        names.extend(locations.map(|it| it.source.as_str()));
    }
    names
}

fn gaps_of_source(source: &str, all: &[Freshness], tables: &BTreeSet<String>) -> Vec<Gap> {
    let gap = |summary: String, detail| Gap {
        source: source.to_owned(),
        summary,
        detail,
    };
    let endpoints = Freshness::of_source(all, source);
    let Some(first) = endpoints.first() else {
        return vec![gap(format!("{source} has never been synced."), None)];
    };

    let mut gaps = Vec::new();
    let in_doubt: Vec<&Freshness> = endpoints
        .iter()
        .filter(|it| it.is_in_doubt() && is_read(it, tables))
        .collect();
    if let Some(state) = in_doubt.iter().map(|it| it.state).max() {
        let names: Vec<&str> = in_doubt.iter().map(|it| it.endpoint.as_str()).collect();
        let state = match state {
            FreshnessState::NeverSynced => "has never been synced".to_owned(),
            other => format!("is {}", other.label()),
        };
        let cause = Freshness::group_by_error(in_doubt)
            .first()
            .map(|(error, _)| (*error).to_owned());
        gaps.push(gap(
            format!("{source} ({}) {state}.", names.join(", ")),
            cause,
        ));
    }
    if let Some(warning) = first.missing_part_warnings().next() {
        gaps.push(gap(format!("{source} is not read whole."), Some(warning)));
    }
    gaps
}

/// Returns whether the endpoint fills one of the `tables`.
fn is_read(endpoint: &Freshness, tables: &BTreeSet<String>) -> bool {
    let Some(kind) = Kind::named(&endpoint.kind) else {
        return false;
    };
    // The endpoints of a declared source have no names here, and may fill any of its tables.
    kind.endpoints.iter().any(|known| {
        (known.name.is_empty() || *known.name == endpoint.endpoint)
            && tables.contains(&known.table.name)
    })
}
