//! How fresh each endpoint is, as the `status` command, the metrics and the console report it.

use crate::licences::inventories::{MISSING_PARTS_BY_SOURCE, MissingPart};
use crate::store::{Snapshot, Store, StoreError};
use chrono::{DateTime, Utc};
use serde::Serialize;

/// A child endpoint's error starts with one of these if its parent endpoint is to blame.
pub const PARENT_NOT_READ: &str = "this endpoint cannot be synced, because its parent endpoint";
pub const PARENT_RUN_FAILED: &str =
    "this endpoint may be out of date, because the run of its parent endpoint";

/// The `state` column of `mirror.freshness`. The variants are ordered from the best to the worst.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    sqlx::Type,
    strum::IntoStaticStr,
)]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum FreshnessState {
    Unavailable,
    Fresh,
    #[default]
    NeverSynced,
    Unsettled,
    Stale,
    Held,
    Failing,
}

impl FreshnessState {
    /// Returns the state's name for display, such as "never synced".
    pub fn label(self) -> String {
        <&str>::from(self).replace('_', " ")
    }
}

/// One endpoint's row of `mirror.freshness`, whose columns are described in `docs/schema.sql`. The
/// field names are also those of the status JSON, so they must stay.
#[derive(Debug, Clone, Default, Serialize, sqlx::FromRow)]
pub struct Freshness {
    pub source: String,
    pub kind: String,
    pub endpoint: String,
    pub state: FreshnessState,
    pub last_success_at: Option<DateTime<Utc>>,
    pub read_at: Option<DateTime<Utc>>,
    pub due_at: Option<DateTime<Utc>>,
    pub full_due_by: Option<DateTime<Utc>>,
    pub last_attempt_at: Option<DateTime<Utc>>,
    pub last_error: Option<String>,
    pub last_duration_seconds: Option<f64>,
    pub settled: Option<bool>,
    pub unsettled_reason: Option<String>,
    pub held: bool,
    pub corrected: i64,
    pub row_count: Option<i64>,
    pub token_expires_at: Option<DateTime<Utc>>,
    pub token_fault: Option<String>,
    pub paused_until: Option<DateTime<Utc>>,
    /// Whether any process is running the endpoint.
    pub running: bool,
    /// What recent runs have noticed that a person should look at, although they succeeded.
    pub warnings: Vec<String>,
    /// The missing parts of the whole source. Only a source that is an inventory has any.
    #[sqlx(json)]
    pub missing_parts: Vec<MissingPart>,
}

impl Freshness {
    /// Returns the freshness of every endpoint, sorted by source and then by endpoint.
    pub async fn read_all(store: &Store) -> Result<Vec<Self>, StoreError> {
        store.query(&query()).await
    }

    /// Returns the same as [`Self::read_all`], but within the snapshot of a console page.
    pub async fn read_in_snapshot(snapshot: &mut Snapshot) -> Result<Vec<Self>, StoreError> {
        snapshot.query(&query()).await
    }

    /// Returns the endpoints of one source. `all` must be sorted by source.
    pub fn of_source<'a>(all: &'a [Self], source: &str) -> &'a [Self] {
        let start = all.partition_point(|endpoint| endpoint.source.as_str() < source);
        let count = all[start..].partition_point(|endpoint| endpoint.source == source);
        &all[start..start + count]
    }

    /// Returns each source's name once. `endpoints` must be sorted by source.
    pub fn source_names(endpoints: &[Self]) -> Vec<String> {
        endpoints
            .chunk_by(|a, b| a.source == b.source)
            .map(|rows| rows[0].source.clone())
            .collect()
    }

    /// Returns a warning for each missing part of the source, with its effect and how to fix it.
    pub fn missing_part_warnings(&self) -> impl Iterator<Item = String> {
        self.missing_parts
            .iter()
            .map(|part| part.warning(&self.source))
    }

    /// Returns each distinct error or unsettled reason, with the names of the endpoints that have
    /// it. A rejected token gives every endpoint the same error, which should be shown only once.
    /// An error that only follows from another comes last.
    pub fn group_by_error<'a>(
        endpoints: impl IntoIterator<Item = &'a Self>,
    ) -> Vec<(&'a str, Vec<&'a str>)> {
        let mut errors: Vec<(&str, Vec<&str>)> = Vec::new();
        for endpoint in endpoints {
            let last_error = endpoint.last_error.as_deref();
            let Some(error) = last_error.or(endpoint.unsettled_reason.as_deref()) else {
                continue;
            };
            match errors.iter_mut().find(|(known, _)| *known == error) {
                Some((_, names)) => names.push(&endpoint.endpoint),
                None => errors.push((error, vec![&endpoint.endpoint])),
            }
        }
        errors.sort_by_key(|(error, _)| is_consequence(error));
        errors
    }

    /// Removes the text that is for the operator alone, because it can name another source.
    pub fn remove_error_text(&mut self) {
        self.last_error = None;
        self.unsettled_reason = None;
        self.warnings.clear();
    }

    /// Returns whether the endpoint's data may be out of date or missing.
    pub fn is_in_doubt(&self) -> bool {
        self.state > FreshnessState::Fresh
    }
}

fn is_consequence(error: &str) -> bool {
    error.contains(PARENT_NOT_READ) || error.contains(PARENT_RUN_FAILED)
}

fn query() -> String {
    format!(
        "SELECT f.*,
                (source, endpoint) IN (
                    SELECT source, endpoint FROM mirror.runs WHERE outcome = 'running') AS running,
                e.listing_warnings || array_remove(ARRAY[e.delta_warning], NULL) AS warnings,
                coalesce(missing.parts, '[]') AS missing_parts
         FROM mirror.freshness f
         JOIN mirror.endpoints e USING (source, endpoint)
         LEFT JOIN ({MISSING_PARTS_BY_SOURCE}) missing USING (source)
         ORDER BY source, endpoint"
    )
}
