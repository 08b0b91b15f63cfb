//! Records which endpoints are enabled. While a daemon has a source, the daemon's config decides
//! that, and a command's config is ignored.

use super::locks::Lock;
use super::{Store, StoreError};
use sqlx::AssertSqlSafe;

/// A configured source and its enabled endpoints.
pub struct Registration<'a> {
    pub name: &'a str,
    pub kind: &'a str,
    pub endpoints: Vec<&'a str>,
    pub settings: Option<serde_json::Value>,
}

/// The kind of process that registers sources.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Registrant {
    Daemon,
    Command,
}

/// Returns a condition on `mirror.sources`, which is true if a running daemon has the source.
pub(super) fn has_daemon() -> String {
    format!(
        "daemon_sessions && ARRAY(SELECT pid {})",
        Lock::Replica.holding_sessions()
    )
}

impl Store {
    /// Makes the configured endpoints show in `mirror.freshness` before their first run. For a
    /// command, it returns the sources whose settings were left alone because a daemon has them.
    pub async fn register(
        &self,
        sources: &[Registration<'_>],
        by: Registrant,
    ) -> Result<Vec<String>, StoreError> {
        let names: Vec<&str> = sources.iter().map(|source| source.name).collect();
        let kinds: Vec<&str> = sources.iter().map(|source| source.kind).collect();
        sqlx::query(
            "INSERT INTO mirror.sources (source, kind)
             SELECT * FROM unnest($1::text[], $2::text[]) ORDER BY 1
             ON CONFLICT DO NOTHING",
        )
        .bind(&names)
        .bind(&kinds)
        .execute(&self.pool)
        .await?;

        let left_to_daemon = match by {
            Registrant::Daemon => {
                self.claim(&names).await?;
                Vec::new()
            }
            Registrant::Command => self.sources_with_daemon(&names).await?,
        };
        self.save_endpoints(sources, &left_to_daemon).await?;
        Ok(left_to_daemon)
    }

    /// Runs a kind's statement that stores what a source has read from a local file.
    pub async fn save_local_input(
        &self,
        source: &str,
        sql: &'static str,
        value: &serde_json::Value,
    ) -> Result<(), StoreError> {
        sqlx::query(sql)
            .bind(source)
            .bind(value)
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    async fn sources_with_daemon(&self, names: &[&str]) -> Result<Vec<String>, StoreError> {
        let sql = format!(
            "SELECT source FROM mirror.sources WHERE source = ANY ($1) AND {}",
            has_daemon()
        );
        let query = sqlx::query_scalar(AssertSqlSafe(sql)).bind(names);
        Ok(query.fetch_all(&self.pool).await?)
    }

    /// Stores each source's settings, and enables exactly its configured endpoints. For a source in
    /// `left_to_daemon`, it only adds any missing endpoints, as disabled.
    async fn save_endpoints(
        &self,
        sources: &[Registration<'_>],
        left_to_daemon: &[String],
    ) -> Result<(), StoreError> {
        let names: Vec<&str> = sources.iter().map(|source| source.name).collect();
        let settings: Vec<_> = sources
            .iter()
            .map(|source| source.settings.clone())
            .collect();
        let mut endpoint_sources = Vec::new();
        let mut endpoints = Vec::new();
        for source in sources {
            for endpoint in &source.endpoints {
                endpoint_sources.push(source.name);
                endpoints.push(*endpoint);
            }
        }

        // Whatever writes several endpoints locks their sources first, in the order of their names.
        sqlx::query(
            "WITH wanted (source, endpoint) AS (
                 SELECT * FROM unnest($2::text[], $3::text[])
             ), locked AS (
                 SELECT source FROM mirror.sources
                 WHERE source = ANY ($1) ORDER BY source FOR NO KEY UPDATE
             ), own (sources) AS (
                 SELECT ARRAY(TABLE locked EXCEPT SELECT unnest($4::text[]))
             ), added AS (
                 INSERT INTO mirror.endpoints (source, endpoint, enabled)
                 SELECT wanted.*, source = ANY (own.sources) FROM own, wanted
                 ON CONFLICT DO NOTHING
             ), saved_settings AS (
                 UPDATE mirror.sources s SET settings = given.settings
                 FROM own, unnest($1::text[], $5::jsonb[]) given (source, settings)
                 WHERE s.source = given.source
                   AND s.source = ANY (own.sources)
                   AND s.settings IS DISTINCT FROM given.settings
             )
             UPDATE mirror.endpoints SET enabled = NOT enabled
             FROM own
             WHERE source = ANY (own.sources)
               AND enabled <> ((source, endpoint) IN (SELECT * FROM wanted))",
        )
        .bind(names)
        .bind(endpoint_sources)
        .bind(endpoints)
        .bind(left_to_daemon)
        .bind(settings)
        .execute(&self.pool)
        .await?;
        Ok(())
    }

    /// Adds this daemon's lock session to `daemon_sessions` for these sources, and removes it for
    /// all others. Each row that changes also loses the sessions that have ended.
    async fn claim(&self, sources: &[&str]) -> Result<(), StoreError> {
        let sql = format!(
            "UPDATE mirror.sources
             SET daemon_sessions =
                 ARRAY(SELECT unnest(daemon_sessions)
                       INTERSECT SELECT unnest(live)
                       EXCEPT SELECT $2)
                 || CASE WHEN source = ANY ($1) THEN ARRAY[$2] END
             FROM (SELECT ARRAY(SELECT pid {})) replicas (live)
             WHERE source = ANY (ARRAY(SELECT source FROM mirror.sources
                                       WHERE (source = ANY ($1)) <> ($2 = ANY (daemon_sessions))
                                       ORDER BY source FOR NO KEY UPDATE))",
            Lock::Replica.holding_sessions()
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
