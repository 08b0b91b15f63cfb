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
use chrono::{DateTime, Utc};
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
    /// What is wrong, and with which source, without any error text.
    pub summary: String,
    /// The cause and the cure, for the operator.
    pub detail: Option<String>,
    pub cause: GapCause,
}

pub enum GapCause {
    NotFresh {
        source: String,
        state: FreshnessState,
    },
    /// A source that may not be named is not fresh, or not complete.
    HiddenSource,
    /// The cause is in the config or in a file.
    Setup,
}

/// How far the rows of an answer can be trusted.
#[derive(Default)]
pub struct Completeness {
    pub gaps: Vec<Gap>,
    /// When the oldest of the visible data was read from upstream, or `None` if none has been.
    pub read_at: Option<DateTime<Utc>>,
}

/// The sources that an answer is about, and those that the person who asks may know of.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    /// The sources whose rows are wanted.
    pub chosen: &'a [String],
    /// Every location and organisation that could have been chosen.
    pub available: &'a [String],
    /// The only sources that may be named, or `None` if there is no such limit.
    pub limit: Option<&'a BTreeSet<String>>,
    pub endpoints: &'a [Freshness],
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
    pub fn never_synced(source: &str) -> Self {
        Self {
            summary: format!("{source} has never been synced."),
            detail: None,
            cause: GapCause::NotFresh {
                source: source.to_owned(),
                state: FreshnessState::NeverSynced,
            },
        }
    }

    pub fn is_about_freshness(&self) -> bool {
        !matches!(self.cause, GapCause::Setup)
    }

    /// Returns the gap in words, with its detail.
    pub fn for_operator(&self) -> String {
        match &self.detail {
            Some(detail) => format!("{} {detail}", self.summary),
            None => self.summary.clone(),
        }
    }
}

/// Returns the gaps in the rows of the relation `schema.name`.
pub async fn of_relation(
    snapshot: &mut Snapshot,
    (schema, name): (&str, &str),
    question: Question<'_>,
) -> Result<Completeness, StoreError> {
    let Question {
        chosen,
        available,
        limit,
        endpoints,
    } = question;
    let tables = tables_read_by(snapshot, schema, name).await?;
    let sql = "SELECT source, kind, coalesce(settings -> 'inventories', '[]') AS inventories,
                      settings ->> 'organisation' AS organisation
               FROM mirror.sources WHERE source = ANY ($1) ORDER BY source";
    let sources: Vec<SourceLinks> = snapshot.rows(sql, &[Texts(available)]).await?;

    let has_rows_here = |source: &&SourceLinks| {
        let kind = Kind::named(&source.kind);
        chosen.contains(&source.source)
            && kind.is_some_and(|kind| kind.sql.schemas.contains(&schema))
    };
    let own: Vec<&SourceLinks> = sources.iter().filter(has_rows_here).collect();

    let mut gaps = Vec::new();
    let mut read_times = Vec::new();
    let is_visible = |source: &str| limit.is_none_or(|limit| limit.contains(source));
    for source in relied_on(&own, &sources, &tables)
        .into_iter()
        .filter(|it| is_visible(it))
    {
        gaps.extend(gaps_of_source(source, endpoints, &tables));
        let used = Freshness::of_source(endpoints, source)
            .iter()
            .filter(|it| is_read(it, &tables));
        read_times.extend(used.filter_map(|it| it.read_at));
    }
    if tables.contains(DEVICE_RULE) {
        let locations: Vec<String> = own.iter().map(|it| it.source.clone()).collect();
        gaps.extend(of_hidden_sources(snapshot, &locations, limit).await?);
        for warning in withheld::read(snapshot, &locations).await? {
            gaps.push(Gap {
                summary: format!("{}: {}", warning.source, warning.effect),
                detail: Some(warning.advice),
                cause: GapCause::Setup,
            });
        }
    }
    if tables.contains("business.unenrolled_devices") {
        for organisation in own
            .iter()
            .filter(|it| !it.inventories.iter().all(|it| is_visible(it)))
        {
            gaps.push(Gap {
                summary: format!(
                    "{} takes enrolment from an inventory that is not shown here.",
                    organisation.source
                ),
                detail: None,
                cause: GapCause::Setup,
            });
        }
    }
    Ok(Completeness {
        gaps,
        read_at: read_times.into_iter().min(),
    })
}

/// Returns a gap for each location that offers fewer devices because of a source beyond the `limit`.
/// The gap does not name that source.
pub async fn of_hidden_sources(
    snapshot: &mut Snapshot,
    locations: &[String],
    limit: Option<&BTreeSet<String>>,
) -> Result<Vec<Gap>, StoreError> {
    #[derive(Deserialize)]
    struct Affected {
        source: String,
    }
    let Some(limit) = limit else {
        return Ok(Vec::new());
    };
    let sql = "SELECT source FROM mirror.sources s
               WHERE source = ANY ($1) AND settings -> 'inventories' <> '[]'
                 AND (SELECT CASE WHEN NOT settings -> 'inventories' <@ to_jsonb($2::text[])
                                  THEN NOT has_sound_inventories ELSE false END
                             OR CASE WHEN settings ->> 'organisation' <> ALL ($2)
                                     THEN NOT has_sound_organisation END
                      FROM mirror.reliance r WHERE r.source = s.source)
               ORDER BY source";
    let visible = Vec::from_iter(limit.iter().cloned());
    let affected: Vec<Affected> = snapshot
        .rows(sql, &[Texts(locations), Texts(&visible)])
        .await?;
    let gap = |Affected { source }| Gap {
        summary: format!(
            "{source} relies on a list of devices that is not fresh or not complete, so some devices may be left out."
        ),
        detail: None,
        cause: GapCause::HiddenSource,
    };
    Ok(affected.into_iter().map(gap).collect())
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
    let endpoints = Freshness::of_source(all, source);
    let Some(first) = endpoints.first() else {
        return vec![Gap::never_synced(source)];
    };

    let mut gaps = Vec::new();
    let in_doubt: Vec<&Freshness> = endpoints
        .iter()
        .filter(|it| it.is_in_doubt() && is_read(it, tables))
        .collect();
    if let Some(state) = in_doubt.iter().map(|it| it.state).max() {
        let names: Vec<&str> = in_doubt.iter().map(|it| it.endpoint.as_str()).collect();
        let in_words = match state {
            FreshnessState::NeverSynced => "has never been synced".to_owned(),
            other => format!("is {}", other.label()),
        };
        let error = Freshness::group_by_error(in_doubt)
            .first()
            .map(|(error, _)| (*error).to_owned());
        gaps.push(Gap {
            summary: format!("{source} ({}) {in_words}.", names.join(", ")),
            detail: error,
            cause: GapCause::NotFresh {
                source: source.to_owned(),
                state,
            },
        });
    }
    if let Some(warning) = first.missing_part_warnings().next() {
        gaps.push(Gap {
            summary: format!("{source} is not read whole."),
            detail: Some(warning),
            cause: GapCause::Setup,
        });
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
