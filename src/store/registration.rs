//! Which endpoints are enabled. While a daemon has a source, its config stands, and a command's does not.

use super::locks::Lock;
use super::{Store, StoreError};
use sqlx::AssertSqlSafe;

pub struct Registration<'a> {
    pub name: &'a str,
    pub kind: &'a str,
    pub endpoints: Vec<&'a str>,
    pub settings: Option<serde_json::Value>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Registrant {
    Daemon,
    Command,
}

/// A condition on `mirror.sources`.
pub(super) fn has_daemon() -> String {
    format!(
        "daemon_sessions && ARRAY(SELECT pid {})",
        Lock::Replica.holders()
    )
}

impl Store {
    /// Makes the configured endpoints show in `mirror.freshness` before their first run. Returns the
    /// sources for which it has given way to a daemon.
    pub async fn register(
        &self,
        sources: &[Registration<'_>],
        by: Registrant,
    ) -> Result<Vec<String>, StoreError> {
        let names: Vec<&str> = sources.iter().map(|source| source.name).collect();
        let kinds: Vec<&str> = sources.iter().map(|source| source.kind).collect();
        let (owners, endpoints): (Vec<&str>, Vec<&str>) = sources
            .iter()
            .flat_map(|source| {
                source
                    .endpoints
                    .iter()
                    .map(|endpoint| (source.name, *endpoint))
            })
            .unzip();
        sqlx::query("INSERT INTO mirror.sources (source, kind) SELECT * FROM unnest($1::text[], $2::text[]) ORDER BY 1 ON CONFLICT DO NOTHING")
            .bind(&names)
            .bind(&kinds)
            .execute(&self.pool)
            .await?;
        let daemons_own = match by {
            Registrant::Daemon => self.claim(&names).await.map(|()| Vec::new())?,
            Registrant::Command => {
                let sql = format!(
                    "SELECT source FROM mirror.sources WHERE source = ANY ($1) AND {}",
                    has_daemon()
                );
                sqlx::query_scalar(AssertSqlSafe(sql))
                    .bind(&names)
                    .fetch_all(&self.pool)
                    .await?
            }
        };
        // Every writer of several endpoints locks their sources first, in the order of their names.
        sqlx::query(
            "WITH wanted (source, endpoint) AS (SELECT * FROM unnest($2::text[], $3::text[])),
             locked AS (SELECT source FROM mirror.sources WHERE source = ANY ($1) ORDER BY source FOR NO KEY UPDATE),
             own (sources) AS (SELECT ARRAY(TABLE locked EXCEPT SELECT unnest($4::text[]))),
             added AS (INSERT INTO mirror.endpoints (source, endpoint, enabled)
                       SELECT wanted.*, source = ANY (own.sources) FROM own, wanted ON CONFLICT DO NOTHING),
             told AS (UPDATE mirror.sources s SET settings = given.settings
                     FROM own, unnest($1::text[], $5::jsonb[]) given (source, settings)
                     WHERE s.source = given.source AND s.source = ANY (own.sources) AND s.settings IS DISTINCT FROM given.settings)
             UPDATE mirror.endpoints SET enabled = NOT enabled
             FROM own WHERE source = ANY (own.sources) AND enabled <> ((source, endpoint) IN (SELECT * FROM wanted))",
        )
        .bind(&names)
        .bind(&owners)
        .bind(&endpoints)
        .bind(&daemons_own)
        .bind(sources.iter().map(|source| source.settings.clone()).collect::<Vec<_>>())
        .execute(&self.pool)
        .await?;
        Ok(daemons_own)
    }

    /// Puts this daemon's lock session on just these sources, and drops the sessions that have ended.
    async fn claim(&self, sources: &[&str]) -> Result<(), StoreError> {
        let sql = format!(
            "UPDATE mirror.sources
             SET daemon_sessions = ARRAY(SELECT unnest(daemon_sessions) INTERSECT SELECT unnest(live) EXCEPT SELECT $2)
                                   || CASE WHEN source = ANY ($1) THEN ARRAY[$2] END
             FROM (SELECT ARRAY(SELECT pid {})) replicas (live)
             WHERE source = ANY (ARRAY(SELECT source FROM mirror.sources WHERE (source = ANY ($1)) <> ($2 = ANY (daemon_sessions))
                                       ORDER BY source FOR NO KEY UPDATE))",
            Lock::Replica.holders()
        );
        let session = self.join_replicas().await?.pid;
        sqlx::query(AssertSqlSafe(sql))
            .bind(sources)
            .bind(session)
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
