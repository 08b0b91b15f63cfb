//! The conditions that need a person, as `mirror.conditions` gives them to `status`, the console and the alerts.

use crate::config::Event;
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
    pub event: Event,
    pub state: AlertState,
    pub count: i64,
    pub sources: i64,
    pub first: Vec<Alert>,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub struct Alert {
    pub source: String,
    pub facts: Facts,
}

/// Each event has only some.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct Facts {
    pub endpoint: Option<String>,
    pub cause: Option<String>,
    pub read_at: Option<DateTime<Utc>>,
    pub expires_at: Option<DateTime<Utc>>,
    pub adam_id: Option<String>,
    pub name: Option<String>,
    pub left: Option<i64>,
    pub total: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct FailingTarget {
    pub target: String,
    pub error: String,
    pub failing_since: DateTime<Utc>,
}

/// All that needs a person.
#[derive(Default, Serialize)]
pub struct Attention {
    pub alerts: Vec<AlertGroup>,
    pub failing_targets: Vec<FailingTarget>,
}
