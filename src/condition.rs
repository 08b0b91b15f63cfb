//! The conditions that need a person. The view `mirror.conditions` finds them, and these types
//! carry them to the `status` command, the console and the alerts.
//!
//! A row of that view is firing if it has `is_due`. A row without it starts no alert, but keeps an
//! alert that has been sent from resolving. That gives each threshold a margin.

use crate::config::{AlertAudience, AlertEvent};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AlertState {
    Firing,
    Resolved,
}

/// The alerts that have an event and a state in common.
#[derive(Serialize, Deserialize)]
pub struct AlertGroup {
    pub event: AlertEvent,
    pub state: AlertState,
    /// How many alerts the group has in all.
    pub count: i64,
    /// How many different sources those alerts are about.
    pub sources: i64,
    /// The group's first alerts, in order of source. There may be fewer than `count`.
    #[serde(rename = "first")]
    pub listed: Vec<Alert>,
    /// Some of these apps are low on licences and also have none left. This is then the group
    /// without them, so that a message for people names each app only once.
    #[serde(default, skip_serializing)]
    pub unrepeated: Option<Box<AlertGroup>>,
    /// Who will read about these alerts.
    #[serde(skip)]
    pub audience: AlertAudience,
}

impl AlertGroup {
    /// Prepares the alerts for these people. Customers get no error text, as it can name another
    /// source.
    pub fn address_to(&mut self, audience: &AlertAudience) {
        self.audience = audience.clone();
        if audience.is_for_customers {
            self.remove_error_text();
        }
        if let Some(unrepeated) = &mut self.unrepeated {
            unrepeated.address_to(audience);
        }
    }

    pub fn remove_error_text(&mut self) {
        for alert in &mut self.listed {
            alert.facts.cause = None;
        }
    }
}

#[derive(Deserialize)]
pub struct FiringEvent {
    pub source: String,
    pub event: AlertEvent,
}

#[derive(Serialize, Deserialize)]
pub struct Alert {
    /// The source's name. It is empty for `database.down`, which is about no source.
    pub source: String,
    pub facts: AlertFacts,
}

/// The details that an alert's text can mention. Each event sets only some of the fields.
#[derive(Default, Serialize, Deserialize)]
pub struct AlertFacts {
    pub endpoint: Option<String>,
    /// The endpoint's last error, or the reason why it is unsettled.
    pub cause: Option<String>,
    /// When the endpoint was last read.
    pub read_at: Option<DateTime<Utc>>,
    /// When the token expires.
    pub expires_at: Option<DateTime<Utc>>,
    pub adam_id: Option<String>,
    /// The app's name.
    pub name: Option<String>,
    /// How many of the app's licences are free.
    pub left: Option<i64>,
    /// How many licences the app has in all.
    pub total: Option<i64>,
}

/// An alert target whose last delivery failed.
#[derive(Serialize, Deserialize)]
pub struct FailingTarget {
    pub target: String,
    pub error: String,
    pub failing_since: DateTime<Utc>,
}

/// How far one report has been sent to one customer.
#[derive(Serialize, sqlx::FromRow)]
pub struct ReportDelivery {
    pub report: String,
    /// This is empty for a report that covers every source.
    pub customer: String,
    pub sent_at: Option<DateTime<Utc>>,
    pub error: Option<String>,
    pub failing_since: Option<DateTime<Utc>>,
    /// No scheduled time up to this one is still to be sent.
    #[serde(skip)]
    pub handled_until: DateTime<Utc>,
    #[serde(skip)]
    pub failures: i32,
    #[serde(skip)]
    pub is_backing_off: bool,
}

impl ReportDelivery {
    /// Keeps the deliveries whose last attempt failed.
    pub fn failing(mut all: Vec<Self>) -> Vec<Self> {
        all.retain(|it| it.error.is_some());
        all
    }

    pub fn describe_failure(&self) -> String {
        let recipient = if self.customer.is_empty() {
            "its recipients"
        } else {
            &self.customer
        };
        format!(
            "The report {} has not reached {recipient} since {}: {}",
            self.report,
            self.failing_since.unwrap_or_default().format("%F %R UTC"),
            self.error.as_deref().unwrap_or_default()
        )
    }
}

/// Everything that needs a person: the firing alerts, and the messages that cannot be delivered.
#[derive(Default, Serialize)]
pub struct Attention {
    pub alerts: Vec<AlertGroup>,
    pub failing_targets: Vec<FailingTarget>,
    pub failing_reports: Vec<ReportDelivery>,
}
