//! Compares the conditions that need a person with the alerts that a target has been sent.
//!
//! The difference stays in Postgres, however large it is. Only its counts and first rows are read.
//!
//! A target has a row in `mirror.alert_targets` only from the drafting of a message until its
//! delivery, or while it has an error to show. The row's column `news` has the message's alerts.

use super::Parameter::{Number, Texts};
use super::{Snapshot, Store, StoreError};
use crate::condition::{AlertGroup, Attention, FiringEvent};
use crate::config::AlertTarget;
use chrono::{DateTime, Utc};
use sqlx::AssertSqlSafe;
use sqlx::types::Json;
use std::time::Duration;

/// A query for the alerts that have begun, changed stage or ended since the target's last message.
/// `$1` is the target, `$2` has its sources and `$3` has its events.
///
/// A NULL `c.stage` means that the condition has gone. Otherwise the stage is 0, except that
/// `token.expiring` has a stage for each reminder.
const UNSENT_ALERTS: &str = "
    SELECT source, event, subject, c.stage, coalesce(c.facts, t.facts) AS facts,
           CASE WHEN c.stage IS NULL THEN 'resolved' ELSE 'firing' END AS state
    FROM (SELECT * FROM mirror.conditions WHERE source = ANY ($2) AND event = ANY ($3)) c
    FULL JOIN (SELECT * FROM mirror.told_alerts
               WHERE target = $1 AND source = ANY ($2) AND event = ANY ($3)) t
        USING (source, event, subject)
    WHERE c.stage IS NULL OR (c.is_due AND c.stage IS DISTINCT FROM t.stage)";

/// A query for the alerts in the stored message of the target `$1`.
const STORED_ALERTS: &str = "
    SELECT n.*
    FROM mirror.alert_targets,
         jsonb_to_recordset(news)
             n (source text, event text, subject text, stage int, facts jsonb, state text)
    WHERE target = $1";

/// SQL that is true if an attempt to send the message has no recorded outcome, so that the message
/// may have arrived. `t` is the row of `mirror.alert_targets`. It also checks the sources `$2`,
/// because another deployment may have a target of the same name.
const IS_IN_DOUBT: &str = "t.is_in_flight AND t.news -> 0 ->> 'source' = ANY ($2)";

/// Whether a target needs a message, and how the last attempt to send one ended.
#[derive(sqlx::FromRow)]
pub struct AlertTargetState {
    /// There are alerts to send, or a message whose delivery is in doubt.
    pub has_unsent_alerts: bool,
    /// The last attempt failed, in this process or in another.
    pub has_failed: bool,
    /// The next attempt is not due yet.
    pub is_backing_off: bool,
}

/// The content of a message, before it is worded for its target.
pub struct AlertDraft {
    pub id: String,
    pub composed_at: DateTime<Utc>,
    pub groups: Vec<AlertGroup>,
    /// How many attempts in a row have failed before this one.
    pub failures: u32,
    /// An earlier attempt has no recorded outcome, so the target may already have this message.
    pub may_have_arrived: bool,
}

/// The facts of the alert `a`. For a dead token they gain the error of the source's latest failed
/// run, because that says how to fix this kind of source.
const FACTS_WITH_CAUSE: &str = "
    CASE WHEN a.event = 'token.dead' AND a.state = 'firing'
         THEN a.facts || jsonb_build_object('cause', (
             SELECT last_error FROM mirror.endpoints e
             WHERE e.source = a.source AND e.enabled AND e.last_outcome = 'failed'
             ORDER BY e.last_attempt_at DESC LIMIT 1))
         ELSE a.facts END";

/// Returns a query that sums up the query `alerts` as [`AlertGroup`]s. Each group lists up to
/// `$2` alerts.
fn grouped_sql(alerts: &str) -> String {
    format!(
        "SELECT event, state, count(*), count(DISTINCT source) AS sources,
                json_agg(listed ORDER BY place) FILTER (WHERE place <= $2) AS first,
                CASE WHEN bool_or(is_repeat) THEN json_build_object(
                    'event', event,
                    'state', state,
                    'count', count(*) FILTER (WHERE NOT is_repeat),
                    'sources', count(DISTINCT source) FILTER (WHERE NOT is_repeat),
                    'first', coalesce(json_agg(listed ORDER BY place)
                                          FILTER (WHERE NOT is_repeat AND own_place <= $2), '[]'))
                END AS unrepeated
         FROM (SELECT *,
                      row_number() OVER (PARTITION BY event, state ORDER BY source, subject)
                          AS place,
                      row_number() OVER (PARTITION BY event, state, is_repeat
                                         ORDER BY source, subject) AS own_place
               FROM (SELECT *,
                            event = 'licenses.low'
                                AND bool_or(event = 'licenses.none_left')
                                        OVER (PARTITION BY source, subject, state) AS is_repeat
                     FROM ({alerts}) a) a) a,
              LATERAL (SELECT json_build_object('source', source, 'facts', {FACTS_WITH_CAUSE}))
                  l (listed)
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
    /// Reads whether the target needs a message, and writes nothing.
    pub async fn alert_target_state(
        &self,
        target: &AlertTarget,
    ) -> Result<AlertTargetState, StoreError> {
        // No backoff is as long as a day, so a later `retry_at` was stored by a wrong clock.
        let sql = format!(
            "SELECT ({IS_IN_DOUBT}) IS TRUE
                        OR (SELECT count(*) FROM ({UNSENT_ALERTS}) news) > 0 AS has_unsent_alerts,
                    (t.failures > 0) IS TRUE AS has_failed,
                    (t.retry_at BETWEEN now() AND now() + '1 day') IS TRUE AS is_backing_off
             FROM (SELECT) one LEFT JOIN mirror.alert_targets t ON t.target = $1"
        );
        // The statement is not kept prepared, because a plan that was made for empty tables would
        // still be used after they grow.
        let query = sqlx::query_as(AssertSqlSafe(sql)).persistent(false);
        Ok(query
            .bind(&target.name)
            .bind(&target.sources)
            .bind(event_names(target))
            .fetch_one(&self.pool)
            .await?)
    }

    /// Stores the target's next message as being sent, and returns it with up to `listed` alerts in
    /// each group. Call it with the target's lock held.
    ///
    /// If the last attempt's outcome was never recorded, its message is returned again. A new
    /// message that has the same alerts as the last one keeps its id.
    pub async fn draft_alerts(
        &self,
        target: &AlertTarget,
        listed: i64,
    ) -> Result<Option<AlertDraft>, StoreError> {
        let sql = format!(
            "WITH doubtful AS (
                 SELECT * FROM mirror.alert_targets t WHERE target = $1 AND {IS_IN_DOUBT}
             ), composed AS (
                 INSERT INTO mirror.alert_targets AS t
                     (target, news, digest, message_id, composed_at, is_in_flight)
                 SELECT $1,
                        jsonb_agg(news),
                        md5(string_agg((source, event, subject, stage)::text, ''
                                       ORDER BY source, event, subject)),
                        'msg_' || replace(gen_random_uuid()::text, '-', ''),
                        now(),
                        true
                 FROM ({UNSENT_ALERTS}) news
                 HAVING count(*) > 0 AND NOT EXISTS (SELECT FROM doubtful)
                 ON CONFLICT (target) DO UPDATE
                 SET news = excluded.news, digest = excluded.digest, is_in_flight = true,
                     message_id = CASE WHEN t.digest = excluded.digest THEN t.message_id
                                       ELSE excluded.message_id END,
                     composed_at = CASE WHEN t.digest = excluded.digest THEN t.composed_at
                                        ELSE now() END
                 RETURNING message_id, composed_at, failures
             )
             SELECT *, false FROM composed
             UNION ALL
             SELECT message_id, composed_at, failures, true FROM doubtful"
        );
        let message: Option<(String, DateTime<Utc>, i32, bool)> =
            sqlx::query_as(AssertSqlSafe(sql))
                .persistent(false)
                .bind(&target.name)
                .bind(&target.sources)
                .bind(event_names(target))
                .fetch_optional(&self.pool)
                .await?;
        let Some((id, composed_at, failures, may_have_arrived)) = message else {
            return Ok(None);
        };

        let sql = format!("SELECT to_json(g) FROM ({}) g", grouped_sql(STORED_ALERTS));
        let groups: Vec<Json<AlertGroup>> = sqlx::query_scalar(AssertSqlSafe(sql))
            .bind(&target.name)
            .bind(listed)
            .fetch_all(&self.pool)
            .await?;
        let groups = in_order(groups.into_iter().map(|Json(group)| group).collect());
        Ok(Some(AlertDraft {
            id,
            composed_at,
            groups,
            failures: failures.unsigned_abs(),
            may_have_arrived,
        }))
    }

    /// Records that a message was delivered, so that its alerts are not sent again.
    pub async fn record_alerts_sent(
        &self,
        target: &str,
        message_id: &str,
    ) -> Result<(), StoreError> {
        let sql = format!(
            "WITH news AS (
                 {STORED_ALERTS} AND message_id = $2
             ), ended AS (
                 DELETE FROM mirror.told_alerts
                 WHERE target = $1
                   AND (source, event, subject) IN
                       (SELECT source, event, subject FROM news WHERE stage IS NULL)
             ), begun AS (
                 INSERT INTO mirror.told_alerts
                 SELECT $1, source, event, subject, stage, facts FROM news WHERE stage IS NOT NULL
                 ON CONFLICT (target, source, event, subject) DO UPDATE
                 SET stage = excluded.stage, facts = excluded.facts
             )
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

    /// Records that a delivered message has missed some of its recipients. The error shows until a
    /// later message, or a test, reaches them all.
    pub async fn record_missed_recipients(
        &self,
        target: &str,
        error: &str,
    ) -> Result<(), StoreError> {
        let sql =
            "INSERT INTO mirror.alert_targets (target, error, failing_since) VALUES ($1, $2, now())
                   ON CONFLICT (target) DO UPDATE SET error = $2";
        sqlx::query(sql)
            .bind(target)
            .bind(error)
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// Records that a message could not be delivered, and when to try again.
    ///
    /// A message that may have arrived earlier stays in flight until it gets through. Otherwise its
    /// alerts would count as never sent, and their end would not be sent either.
    pub async fn record_alerts_failed(
        &self,
        target: &str,
        draft: &AlertDraft,
        error: &str,
        retry_after: Duration,
    ) -> Result<(), StoreError> {
        let sql = "UPDATE mirror.alert_targets
                   SET is_in_flight = $4, failures = failures + 1, error = $2,
                       failing_since = least(failing_since, now()),
                       retry_at = now() + make_interval(secs => $3)
                   WHERE target = $1";
        sqlx::query(sql)
            .bind(target)
            .bind(error)
            .bind(retry_after.as_secs_f64())
            .bind(draft.may_have_arrived)
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// Clears the failures of a target that has accepted a test message.
    pub async fn clear_alert_failures(&self, target: &str) -> Result<(), StoreError> {
        let sql = "UPDATE mirror.alert_targets
                   SET failures = 0, error = NULL, failing_since = NULL, retry_at = NULL
                   WHERE target = $1";
        sqlx::query(sql).bind(target).execute(&self.pool).await?;
        Ok(())
    }

    /// Returns the source, the event and the number of firing alerts, for each pair that has any.
    pub async fn count_alerts(&self) -> Result<Vec<(String, String, i64)>, StoreError> {
        let sql = "SELECT source, event, count(*) FROM mirror.conditions
                   WHERE is_due GROUP BY 1, 2 ORDER BY 1, 2";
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

impl Snapshot {
    /// Returns the firing alerts of `sources`, with up to `listed` for each event, and those of
    /// `targets` that are failing.
    pub async fn attention(
        &mut self,
        sources: &[String],
        targets: &[String],
        listed: i64,
    ) -> Result<Attention, StoreError> {
        let firing = grouped_sql(
            "SELECT *, 'firing' AS state FROM mirror.conditions WHERE is_due AND source = ANY ($1)",
        );
        let failing = "SELECT target, error, failing_since FROM mirror.alert_targets
                       WHERE target = ANY ($1) AND error IS NOT NULL ORDER BY target";
        let mut attention = Attention {
            alerts: in_order(
                self.rows(&firing, &[Texts(sources), Number(listed)])
                    .await?,
            ),
            ..Attention::default()
        };
        if !targets.is_empty() {
            attention.failing_targets = self.rows(failing, &[Texts(targets)]).await?;
        }
        Ok(attention)
    }

    /// Returns each event that is firing for each of the `sources`.
    pub async fn firing_events(
        &mut self,
        sources: &[String],
    ) -> Result<Vec<FiringEvent>, StoreError> {
        let sql = "SELECT DISTINCT source, event FROM mirror.conditions
                   WHERE is_due AND source = ANY ($1) ORDER BY source";
        self.rows(sql, &[Texts(sources)]).await
    }
}
