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

/// Everything that needs a person: the firing alerts, and the targets that cannot be notified.
#[derive(Default, Serialize)]
pub struct Attention {
    pub alerts: Vec<AlertGroup>,
    pub failing_targets: Vec<FailingTarget>,
}
