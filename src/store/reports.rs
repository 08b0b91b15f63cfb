//! Read-only answers for `status`, the metrics and the status page.

use super::Parameter::{Number, Text};
use super::reader::in_time;
use super::{Reader, Store, StoreError};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

const FRESHNESS: &str = "
    SELECT f.*, (source, endpoint) IN (SELECT source, endpoint FROM mirror.runs WHERE outcome = 'running') AS running,
           coalesce(missing.parts, '[]') AS missing_parts
    FROM mirror.freshness f
    LEFT JOIN (SELECT source, json_agg(m ORDER BY endpoint) AS parts FROM inventory.missing_parts m GROUP BY source) missing USING (source)
    ORDER BY source, endpoint";

/// The `state` of `mirror.freshness`, from the best to the worst.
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
pub enum State {
    Unavailable,
    Fresh,
    #[default]
    NeverSynced,
    Unsettled,
    Stale,
    Held,
    Failing,
}

impl State {
    pub fn label(self) -> String {
        <&str>::from(self).replace('_', " ")
    }
}

#[derive(Debug, Default, Serialize, sqlx::FromRow)]
pub struct Freshness {
    pub source: String,
    pub kind: String,
    pub endpoint: String,
    pub state: State,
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
    /// By any replica.
    pub running: bool,
    /// Of the whole source, if it is an inventory.
    #[sqlx(json)]
    pub missing_parts: Vec<MissingPart>,
}

/// A list of devices that is not read, and is not declared empty.
#[derive(Debug, Serialize, Deserialize)]
pub struct MissingPart {
    endpoint: String,
    is_declared: bool,
}

impl Freshness {
    /// `endpoints` are in order.
    pub fn sources(endpoints: &[Self]) -> Vec<String> {
        endpoints
            .chunk_by(|a, b| a.source == b.source)
            .map(|own| own[0].source.clone())
            .collect()
    }

    /// What each missing part of the source means, and the way out.
    pub fn gaps(&self) -> impl Iterator<Item = String> {
        self.missing_parts.iter().map(|MissingPart { endpoint, is_declared }| {
            let source = &self.source;
            let otherwise = match is_declared {
                true => format!("set `endpoints.{endpoint}.empty = true` in [sources.{source}]"),
                false => format!("forget it with `pagemirror reset {source}`"),
            };
            format!(
                "the inventory is incomplete, as {endpoint} is not read. No device that it lacks is offered among the \
                 licences to take back. Switch that endpoint on, or, only if the MDM has no such devices, {otherwise}."
            )
        })
    }

    /// Each error or reason for being unsettled once, with the endpoints that have it: a dead token gives them all the same one.
    pub fn errors<'a>(
        endpoints: impl IntoIterator<Item = &'a Self>,
    ) -> Vec<(&'a str, Vec<&'a str>)> {
        let mut errors: Vec<(&str, Vec<&str>)> = Vec::new();
        for endpoint in endpoints {
            let Some(error) = endpoint
                .last_error
                .as_deref()
                .or(endpoint.unsettled_reason.as_deref())
            else {
                continue;
            };
            match errors.iter_mut().find(|(known, _)| *known == error) {
                Some((_, names)) => names.push(&endpoint.endpoint),
                None => errors.push((error, vec![&endpoint.endpoint])),
            }
        }
        errors
    }
}

#[derive(Deserialize)]
pub struct RunLine {
    pub endpoint: String,
    pub mode: String,
    pub outcome: String,
    pub started_at: DateTime<Utc>,
    pub finished_at: Option<DateTime<Utc>>,
    pub requests: i64,
    pub inserted: i64,
    pub updated: i64,
    pub deleted: i64,
}

#[derive(Deserialize)]
pub struct ChangeLine {
    pub endpoint: String,
    pub op: String,
    pub changed_at: DateTime<Utc>,
    /// The row in a few words: its name, and its holder or key.
    pub subject: String,
    pub key: serde_json::Value,
}

impl Store {
    pub async fn freshness(&self) -> Result<Vec<Freshness>, StoreError> {
        Ok(sqlx::query_as(FRESHNESS).fetch_all(&self.pool).await?)
    }
}

impl Reader {
    pub async fn freshness(&mut self) -> Result<Vec<Freshness>, StoreError> {
        in_time(sqlx::query_as(FRESHNESS).fetch_all(&mut *self.connection)).await
    }

    pub async fn recent_runs(
        &mut self,
        source: &str,
        limit: i64,
    ) -> Result<Vec<RunLine>, StoreError> {
        self.rows(
            "SELECT * FROM mirror.runs WHERE source = $1 ORDER BY id DESC LIMIT $2",
            &[Text(source), Number(limit)],
        )
        .await
    }

    /// `subject` is an expression on the change `c`.
    pub async fn recent_changes(
        &mut self,
        source: &str,
        subject: &str,
        limit: i64,
    ) -> Result<Vec<ChangeLine>, StoreError> {
        let sql = format!(
            "SELECT c.endpoint, c.op, c.changed_at, c.key, {subject} AS subject
             FROM mirror.endpoints e
             CROSS JOIN LATERAL (SELECT * FROM mirror.changes c WHERE c.source = e.source AND c.endpoint = e.endpoint
                                 ORDER BY changed_at DESC LIMIT $2) c
             WHERE e.source = $1 ORDER BY c.changed_at DESC, c.id DESC LIMIT $2"
        );
        self.rows(&sql, &[Text(source), Number(limit)]).await
    }
}
