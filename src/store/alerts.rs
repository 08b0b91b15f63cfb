//! The conditions that need a person, and the difference between them and what a target has been told.
//!
//! The difference stays in Postgres, however large. Only its counts and its first rows are read.

use super::Parameter::{Number, Texts};
use super::{Reader, Store, StoreError};
use crate::condition::{AlertGroup, Attention};
use crate::config::AlertTarget;
use chrono::{DateTime, Utc};
use sqlx::AssertSqlSafe;
use sqlx::types::Json;
use std::time::Duration;

/// `$1` is the target, `$2` its sources and `$3` its events.
const NEWS: &str = "
    SELECT source, event, subject, c.stage, coalesce(c.facts, t.facts) AS facts,
           CASE WHEN c.stage IS NULL THEN 'resolved' ELSE 'firing' END AS state
    FROM (SELECT * FROM mirror.conditions WHERE source = ANY ($2) AND event = ANY ($3)) c
    FULL JOIN (SELECT * FROM mirror.told_alerts WHERE target = $1 AND source = ANY ($2) AND event = ANY ($3)) t
        USING (source, event, subject)
    WHERE c.stage IS NULL OR (c.is_due AND c.stage IS DISTINCT FROM t.stage)";

/// The message of the target `$1`.
const STORED_NEWS: &str = "
    SELECT n.* FROM mirror.alert_targets,
         jsonb_to_recordset(news) n (source text, event text, subject text, stage int, facts jsonb, state text)
    WHERE target = $1";

/// Whether the message of the row `t` may have arrived. Another deployment may have a target of the same name.
const IS_IN_DOUBT: &str = "t.is_in_flight AND t.news -> 0 ->> 'source' = ANY ($2)";

#[derive(sqlx::FromRow)]
pub struct Outlook {
    pub has_news: bool,
    /// The last attempt did, by any process.
    pub has_failed: bool,
    pub is_resting: bool,
}

/// A message before it has words.
pub struct Draft {
    pub id: String,
    pub composed_at: DateTime<Utc>,
    pub groups: Vec<AlertGroup>,
    /// Of the attempts before it.
    pub failures: u32,
}

/// [`AlertGroup`]s of `alerts`, with up to `$2` of each.
fn grouped(alerts: &str) -> String {
    format!(
        "SELECT event, state, count(*), count(DISTINCT source) AS sources,
                json_agg(json_build_object('source', source, 'facts', facts) ORDER BY place) FILTER (WHERE place <= $2) AS first
         FROM (SELECT *, row_number() OVER (PARTITION BY event, state ORDER BY source, subject) AS place FROM ({alerts}) a) a
         GROUP BY event, state"
    )
}

fn in_order(mut groups: Vec<AlertGroup>) -> Vec<AlertGroup> {
    groups.sort_by_key(|group| (group.state, group.event));
    groups
}

fn event_names(target: &AlertTarget) -> Vec<&'static str> {
    target.events.iter().map(Into::into).collect()
}

impl Store {
    /// Writes nothing.
    pub async fn alert_outlook(&self, target: &AlertTarget) -> Result<Outlook, StoreError> {
        let sql = format!(
            "SELECT ({IS_IN_DOUBT}) IS TRUE OR (SELECT count(*) FROM ({NEWS}) news) > 0 AS has_news,
                    t.error IS NOT NULL AS has_failed,
                    (t.retry_at BETWEEN now() AND now() + '1 day') IS TRUE AS is_resting
             FROM (SELECT) one LEFT JOIN mirror.alert_targets t ON t.target = $1"
        );
        // Not kept prepared: a plan made for empty tables would outlive them.
        let query = sqlx::query_as(AssertSqlSafe(sql)).persistent(false);
        Ok(query
            .bind(&target.name)
            .bind(&target.sources)
            .bind(event_names(target))
            .fetch_one(&self.pool)
            .await?)
    }

    /// Stores the target's next message as being on its way. It is the last one again if that may have arrived,
    /// and it keeps its id if it tells the same. Call it with the target's lock held.
    pub async fn draft_alerts(
        &self,
        target: &AlertTarget,
        listed: i64,
    ) -> Result<Option<Draft>, StoreError> {
        let sql = format!(
            "WITH doubtful AS (SELECT * FROM mirror.alert_targets t WHERE target = $1 AND {IS_IN_DOUBT}),
             composed AS (
                 INSERT INTO mirror.alert_targets AS t (target, news, digest, message_id, composed_at, is_in_flight)
                 SELECT $1, jsonb_agg(news), md5(string_agg((source, event, subject, stage)::text, '' ORDER BY source, event, subject)),
                        'msg_' || replace(gen_random_uuid()::text, '-', ''), now(), true
                 FROM ({NEWS}) news HAVING count(*) > 0 AND NOT EXISTS (SELECT FROM doubtful)
                 ON CONFLICT (target) DO UPDATE SET news = excluded.news, digest = excluded.digest, is_in_flight = true,
                     message_id = CASE WHEN t.digest = excluded.digest THEN t.message_id ELSE excluded.message_id END,
                     composed_at = CASE WHEN t.digest = excluded.digest THEN t.composed_at ELSE now() END
                 RETURNING message_id, composed_at, failures)
             SELECT * FROM composed UNION ALL SELECT message_id, composed_at, failures FROM doubtful"
        );
        let query = sqlx::query_as(AssertSqlSafe(sql)).persistent(false);
        let query = query
            .bind(&target.name)
            .bind(&target.sources)
            .bind(event_names(target));
        let Some::<(_, _, i32)>((id, composed_at, failures)) =
            query.fetch_optional(&self.pool).await?
        else {
            return Ok(None);
        };
        let query = sqlx::query_scalar(AssertSqlSafe(format!(
            "SELECT to_json(g) FROM ({}) g",
            grouped(STORED_NEWS)
        )));
        let groups: Vec<Json<AlertGroup>> = query
            .bind(&target.name)
            .bind(listed)
            .fetch_all(&self.pool)
            .await?;
        let groups = in_order(groups.into_iter().map(|group| group.0).collect());
        Ok(Some(Draft {
            id,
            composed_at,
            groups,
            failures: failures.unsigned_abs(),
        }))
    }

    pub async fn note_alerts_told(&self, target: &str, message_id: &str) -> Result<(), StoreError> {
        let sql = format!(
            "WITH news AS ({STORED_NEWS} AND message_id = $2),
             ended AS (DELETE FROM mirror.told_alerts
                       WHERE target = $1 AND (source, event, subject) IN (SELECT source, event, subject FROM news WHERE stage IS NULL)),
             begun AS (INSERT INTO mirror.told_alerts SELECT $1, source, event, subject, stage, facts FROM news WHERE stage IS NOT NULL
                       ON CONFLICT (target, source, event, subject) DO UPDATE SET stage = excluded.stage, facts = excluded.facts)
             DELETE FROM mirror.alert_targets WHERE target = $1 AND message_id = $2"
        );
        sqlx::query(AssertSqlSafe(sql))
            .persistent(false)
            .bind(target)
            .bind(message_id)
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    pub async fn note_alerts_refused(
        &self,
        target: &str,
        error: &str,
        rest: Duration,
    ) -> Result<(), StoreError> {
        let sql = "UPDATE mirror.alert_targets
                   SET is_in_flight = false, failures = failures + 1, error = $2, failing_since = least(failing_since, now()),
                       retry_at = now() + make_interval(secs => $3)
                   WHERE target = $1";
        sqlx::query(sql)
            .bind(target)
            .bind(error)
            .bind(rest.as_secs_f64())
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// For a target that has taken a test message.
    pub async fn note_alert_target_works(&self, target: &str) -> Result<(), StoreError> {
        let sql = "UPDATE mirror.alert_targets SET failures = 0, error = NULL, failing_since = NULL, retry_at = NULL
                   WHERE target = $1";
        sqlx::query(sql).bind(target).execute(&self.pool).await?;
        Ok(())
    }

    /// How many alerts are firing, for each source and event that has any.
    pub async fn count_alerts(&self) -> Result<Vec<(String, String, i64)>, StoreError> {
        let sql = "SELECT source, event, count(*) FROM mirror.conditions WHERE is_due GROUP BY 1, 2 ORDER BY 1, 2";
        Ok(sqlx::query_as(sql)
            .persistent(false)
            .fetch_all(&self.pool)
            .await?)
    }

    pub async fn failing_alert_targets(&self) -> Result<Vec<String>, StoreError> {
        let sql = "SELECT target FROM mirror.alert_targets WHERE error IS NOT NULL";
        Ok(sqlx::query_scalar(sql).fetch_all(&self.pool).await?)
    }
}

impl Reader {
    /// With up to `listed` alerts of each event.
    pub async fn attention(
        &mut self,
        sources: &[String],
        targets: &[String],
        listed: i64,
    ) -> Result<Attention, StoreError> {
        let firing = grouped(
            "SELECT *, 'firing' AS state FROM mirror.conditions WHERE is_due AND source = ANY ($1)",
        );
        let failing = "SELECT target, error, failing_since FROM mirror.alert_targets
                       WHERE target = ANY ($1) AND error IS NOT NULL ORDER BY target";
        Ok(Attention {
            alerts: in_order(
                self.rows(&firing, &[Texts(sources), Number(listed)])
                    .await?,
            ),
            failing_targets: self.rows(failing, &[Texts(targets)]).await?,
        })
    }
}
