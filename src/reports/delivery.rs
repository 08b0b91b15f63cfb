//! Sends each report once for each of its scheduled times.
//!
//! A lock for each report and customer, and the table `mirror.report_deliveries`, keep replicas and
//! restarts from repeating a mail. A crash between sending and recording can still repeat one, so the
//! `Message-ID` depends only on the report, the customer and the scheduled time.

use super::mail::{Edition, compose};
use super::period::Period;
use super::plan::PlannedReport;
use crate::alerts::{DeliveryError, Mailer, OutgoingMail};
use crate::clock;
use crate::source::ParsedConfig;
use crate::store::{DeliveryKey, DeliverySettings, ReadPurpose, Store, StoreError};
use chrono::{DateTime, Utc};
use futures_util::StreamExt;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, watch};
use tokio::time::{sleep, timeout};
use url::Url;
use xxhash_rust::xxh3::xxh3_128;

/// Microsoft 365 accepts 30 mails a minute, on three connections at once.
const GAP_BETWEEN_MAILS: Duration = Duration::from_millis(2100);
const MAILS_AT_ONCE: usize = 3;
const COMPOSE_TIMEOUT: Duration = Duration::from_secs(300);
/// How often to look while a report is due and not sent, because it has failed or is being sent by
/// another process.
const PENDING_PAUSE: Duration = Duration::from_secs(1);
/// The clock can jump, so no wait for the next scheduled time is longer than this.
const MAX_PAUSE: Duration = Duration::from_secs(10);

/// Sends the reports of one config.
pub struct ReportSender {
    store: Store,
    mailer: Mailer,
    console: Option<Url>,
    pub reports: Vec<PlannedReport>,
    /// One report is composed at a time, which leaves the console its connections.
    composing: Mutex<()>,
}

/// Whether a report that has failed waits for its backoff. A command does not live long enough.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Patience {
    WaitForBackoff,
    TryNow,
}

impl ReportSender {
    pub fn new(config: &ParsedConfig, store: Store, mailer: Mailer) -> Self {
        Self {
            store,
            mailer,
            console: config.alerts.public_url.clone(),
            reports: PlannedReport::all(config),
            composing: Mutex::default(),
        }
    }

    /// Makes one attempt to send each report that is due, for a command that then exits.
    pub async fn send_due_now(&self) -> Result<(), StoreError> {
        if !self.reports.is_empty() {
            self.register().await?;
            self.send_due(Patience::TryNow, || true).await?;
        }
        Ok(())
    }

    /// Sends a report outside its schedule, without any retry.
    pub async fn send_extra(
        &self,
        report: &PlannedReport,
        period: Period,
    ) -> Result<(), DeliveryError> {
        let edition = Edition {
            period,
            id: format!("report_{:032x}", fastrand::u128(..)),
            date: clock::now(),
        };
        self.attempt(report, &edition, None).await?;
        self.store.clear_report_error(&report.key).await.ok();
        Ok(())
    }

    fn keys(&self) -> Vec<DeliveryKey> {
        self.reports.iter().map(|it| it.key.clone()).collect()
    }

    async fn register(&self) -> Result<(), StoreError> {
        let deliveries: Vec<DeliverySettings<'_>> = self
            .reports
            .iter()
            .map(|it| DeliverySettings {
                report: &it.key.report,
                customer: &it.key.customer,
                schedule: it.config.schedule.to_string(),
                sources: &it.subject.sources,
            })
            .collect();
        self.store.register_deliveries(&deliveries).await
    }

    /// Sends the reports that are due, for as long as `may_go_on`. Returns whether any was due.
    async fn send_due(
        &self,
        patience: Patience,
        may_go_on: impl Fn() -> bool,
    ) -> Result<bool, StoreError> {
        let now = clock::now();
        let mut latest_times = HashMap::new();
        let states = self.store.report_deliveries(&self.keys()).await?;
        let states: HashMap<_, _> = states
            .iter()
            .map(|it| ((&it.report, &it.customer), it))
            .collect();

        let mut is_any_due = false;
        let mut ready = Vec::new();
        for report in self.reports.iter().filter(|it| !it.recipients.is_empty()) {
            let config = &report.config;
            let latest = *latest_times
                .entry(&config.name)
                .or_insert_with(|| config.schedule.latest_until(now));
            if let Some(due) = latest
                && let Some(state) = states.get(&(&report.key.report, &report.key.customer))
                && due > state.handled_until
            {
                is_any_due = true;
                if patience == Patience::TryNow || !state.is_backing_off {
                    ready.push((state.failures, report, due));
                }
            }
        }
        // A report that has never failed does not wait for those that have.
        ready.sort_by_key(|(failures, ..)| *failures);

        let may_go_on = &may_go_on;
        let mut sends = Vec::new();
        for (_, report, due) in ready {
            // Each future is boxed only when its turn comes, so that memory stays flat.
            sends.push(async move {
                if may_go_on()
                    && let Err(error) = Box::pin(self.send_scheduled(report, due, patience)).await
                {
                    tracing::warn!(report = report.key.report, %error, "could not send a report");
                }
            });
        }
        futures_util::stream::iter(sends)
            .buffer_unordered(MAILS_AT_ONCE)
            .count()
            .await;
        Ok(is_any_due)
    }

    /// Sends the report of the time `due`, unless another process is doing that or has done it.
    async fn send_scheduled(
        &self,
        report: &PlannedReport,
        due: DateTime<Utc>,
        patience: Patience,
    ) -> Result<(), StoreError> {
        let key = &report.key;
        let Some(_lock) = self
            .store
            .try_lock_report(&key.report, &key.customer)
            .await?
        else {
            return Ok(());
        };
        let state = self
            .store
            .report_deliveries(std::slice::from_ref(key))
            .await?
            .pop();
        let Some(state) = state.filter(|state| due > state.handled_until) else {
            return Ok(());
        };
        if state.is_backing_off && patience == Patience::WaitForBackoff {
            return Ok(());
        }

        let config = &report.config;
        let identity = format!("{}/{}/{}", key.report, key.customer, due.timestamp_millis());
        let edition = Edition {
            period: Period::ending_at(due, &config.schedule, config.time_zone),
            id: format!("report_{:032x}", xxh3_128(identity.as_bytes())),
            date: due,
        };
        let failures = state.failures.unsigned_abs();
        let Err(error) = self.attempt(report, &edition, Some(failures)).await else {
            tracing::info!(
                report = key.report,
                customer = key.customer,
                "sent a report"
            );
            return self.store.record_report_sent(key, due, None).await;
        };

        let text = describe(&error);
        tracing::warn!(
            report = key.report,
            customer = key.customer,
            error = text,
            "could not send a report"
        );
        match error {
            DeliveryError::Partial(_) => self.store.record_report_sent(key, due, Some(&text)).await,
            _ => {
                self.store
                    .record_report_failed(key, &text, error.retry_delay(failures))
                    .await
            }
        }
    }

    async fn attempt(
        &self,
        report: &PlannedReport,
        edition: &Edition,
        failures: Option<u32>,
    ) -> Result<(), DeliveryError> {
        let config = &report.config;
        let url = config.read_url().map_err(DeliveryError::permanent)?;
        let unwritten = |error: anyhow::Error| {
            let problem = format!("it could not be written: {error:#}");
            DeliveryError::transient(problem.trim_end_matches('.'))
        };
        let bytes = self.write_mail(report, edition).await.map_err(unwritten)?;
        let turn = self.store.reserve_mail_turn(GAP_BETWEEN_MAILS).await;
        sleep(turn.map_err(|error| unwritten(error.into()))?).await;

        let mail = OutgoingMail {
            to: &report.recipients,
            bytes: &bytes,
            failures,
        };
        self.mailer.send(&url, &config.sender, &mail).await
    }

    async fn write_mail(
        &self,
        report: &PlannedReport,
        edition: &Edition,
    ) -> anyhow::Result<Vec<u8>> {
        let _turn = self.composing.lock().await;
        let visibility = report.subject.visibility();
        let mut snapshot = self
            .store
            .snapshot(ReadPurpose::Command, visibility)
            .await?;
        let composed = compose(&mut snapshot, report, edition, self.console.as_ref());
        let bytes = timeout(COMPOSE_TIMEOUT, composed).await??;
        snapshot.finish().await;
        Ok(bytes)
    }

    fn time_until_next(&self) -> Duration {
        let now = clock::now();
        let of_reports = self.reports.chunk_by(|a, b| a.key.report == b.key.report);
        let next = of_reports
            .filter_map(|same| same[0].config.schedule.next_after(now))
            .min();
        next.and_then(|next| (next - now).to_std().ok())
            .map_or(MAX_PAUSE, |wait| wait.min(MAX_PAUSE))
    }
}

/// Words a failure for the operator. The alerts' usual advice names their own keys and command.
pub fn describe(error: &DeliveryError) -> String {
    let text = match error {
        DeliveryError::Partial(problem) => {
            format!(
                "{problem}. The other recipients got the mail. If the address is wrong, correct or remove it in `email` or `to`."
            )
        }
        other => other.to_string(),
    };
    text.replace("pagemirror alerts --test", "pagemirror report --send")
        .replace("the target's", "the report's")
}

/// Sends the reports when they are due, and follows reloads of the config.
pub async fn keep_sending(mut current: watch::Receiver<Arc<ReportSender>>) {
    let mut is_registered = false;
    loop {
        let sender = current.borrow_and_update().clone();
        let pause = if sender.reports.is_empty() {
            Duration::MAX
        } else {
            let round = async {
                if !is_registered {
                    sender.register().await?;
                    is_registered = true;
                }
                // After a reload, no mail starts that has the old config's sources or addresses.
                let is_current = || current.has_changed().is_ok_and(|has_changed| !has_changed);
                sender.send_due(Patience::WaitForBackoff, is_current).await
            };
            match round.await {
                Ok(true) => PENDING_PAUSE.min(sender.time_until_next()),
                Ok(false) => sender.time_until_next(),
                Err(error) => {
                    tracing::warn!(%error, "could not check for reports to send");
                    MAX_PAUSE
                }
            }
        };
        match timeout(pause, current.changed()).await {
            Ok(Ok(())) => is_registered = false,
            Ok(Err(_)) => return,
            Err(_) => {}
        }
    }
}
