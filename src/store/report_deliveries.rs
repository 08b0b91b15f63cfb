//! Records which scheduled reports have been sent, and which have failed.

use super::{Store, StoreError};
use crate::condition::ReportDelivery;
use chrono::{DateTime, Utc};
use serde::Serialize;
use sqlx::types::Json;
use std::collections::BTreeSet;
use std::time::Duration;

/// One report for one customer.
#[derive(Clone)]
pub struct DeliveryKey {
    pub report: String,
    /// This is empty for a report that covers every source.
    pub customer: String,
}

/// A delivery as the config has it.
#[derive(Serialize)]
pub struct DeliverySettings<'a> {
    pub report: &'a str,
    pub customer: &'a str,
    pub schedule: String,
    pub sources: &'a BTreeSet<String>,
}

fn columns(keys: &[DeliveryKey]) -> (Vec<&str>, Vec<&str>) {
    keys.iter()
        .map(|key| (key.report.as_str(), key.customer.as_str()))
        .unzip()
}

impl Store {
    /// Starts counting the scheduled times of each delivery that is new or has a new schedule. A
    /// time far in the future was stored by a wrong clock, and also starts again.
    pub async fn register_deliveries(
        &self,
        deliveries: &[DeliverySettings<'_>],
    ) -> Result<(), StoreError> {
        let add_or_restart = "
            INSERT INTO mirror.report_deliveries AS d (report, customer, schedule, sources)
            SELECT report, customer, schedule, sources
            FROM jsonb_populate_recordset(NULL::mirror.report_deliveries, $1) ORDER BY 1, 2
            ON CONFLICT (report, customer) DO UPDATE
            SET schedule = excluded.schedule, handled_until = now(),
                failures = 0, error = NULL, failing_since = NULL, retry_at = NULL
            WHERE d.schedule <> excluded.schedule OR d.handled_until > now() + interval '1 day'";
        let update_sources = "
            UPDATE mirror.report_deliveries d SET sources = new.sources
            FROM jsonb_populate_recordset(NULL::mirror.report_deliveries, $1) new
            WHERE (d.report, d.customer) = (new.report, new.customer) AND d.sources <> new.sources";
        for sql in [add_or_restart, update_sources] {
            sqlx::query(sql)
                .bind(Json(deliveries))
                .execute(&self.pool)
                .await?;
        }
        Ok(())
    }

    /// Returns the state of those of the deliveries that have been registered.
    pub async fn report_deliveries(
        &self,
        keys: &[DeliveryKey],
    ) -> Result<Vec<ReportDelivery>, StoreError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        // No backoff is as long as a day, so a later `retry_at` was stored by a wrong clock.
        let sql = "SELECT *, (retry_at BETWEEN now() AND now() + interval '1 day') IS TRUE AS is_backing_off
                   FROM mirror.report_deliveries
                   JOIN unnest($1::text[], $2::text[]) wanted (report, customer) USING (report, customer)
                   ORDER BY report, customer";
        let (reports, customers) = columns(keys);
        Ok(sqlx::query_as(sql)
            .bind(reports)
            .bind(customers)
            .fetch_all(&self.pool)
            .await?)
    }

    /// Records that the report of the scheduled time `due` has gone. `missed` names the recipients
    /// that the mail server rejected, if any.
    pub async fn record_report_sent(
        &self,
        key: &DeliveryKey,
        due: DateTime<Utc>,
        missed: Option<&str>,
    ) -> Result<(), StoreError> {
        let sql = "UPDATE mirror.report_deliveries
                   SET handled_until = greatest(handled_until, $3), sent_at = now(), failures = 0, retry_at = NULL,
                       error = $4, failing_since = CASE WHEN $4 IS NOT NULL THEN least(failing_since, now()) END
                   WHERE report = $1 AND customer = $2";
        let query = sqlx::query(sql).bind(&key.report).bind(&key.customer);
        query.bind(due).bind(missed).execute(&self.pool).await?;
        Ok(())
    }

    pub async fn record_report_failed(
        &self,
        key: &DeliveryKey,
        error: &str,
        retry_after: Duration,
    ) -> Result<(), StoreError> {
        let sql = "UPDATE mirror.report_deliveries
                   SET failures = failures + 1, error = $3, failing_since = least(failing_since, now()),
                       retry_at = now() + make_interval(secs => $4)
                   WHERE report = $1 AND customer = $2";
        let query = sqlx::query(sql).bind(&key.report).bind(&key.customer);
        query
            .bind(error)
            .bind(retry_after.as_secs_f64())
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// Clears the error of a delivery that has just worked outside its schedule. A scheduled report
    /// that is still unsent is then tried at once.
    pub async fn clear_report_error(&self, key: &DeliveryKey) -> Result<(), StoreError> {
        let sql = "UPDATE mirror.report_deliveries
                   SET failures = 0, error = NULL, failing_since = NULL, retry_at = NULL
                   WHERE report = $1 AND customer = $2";
        sqlx::query(sql)
            .bind(&key.report)
            .bind(&key.customer)
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// Reserves the next turn to send a mail, and returns how long to wait for it. The turns of all
    /// processes are `gap` apart.
    pub async fn reserve_mail_turn(&self, gap: Duration) -> Result<Duration, StoreError> {
        let sql = "INSERT INTO mirror.mail_pace AS p (next_turn_at) VALUES (now() + $1)
                   ON CONFLICT (is_the_row) DO UPDATE
                   SET next_turn_at = least(greatest(p.next_turn_at, now()), now() + interval '5 minutes') + $1
                   RETURNING extract(epoch FROM next_turn_at - $1 - now())::float8";
        let seconds = sqlx::query_scalar(sql)
            .bind(gap)
            .fetch_one(&self.pool)
            .await?;
        Ok(Duration::try_from_secs_f64(seconds).unwrap_or_default())
    }
}
