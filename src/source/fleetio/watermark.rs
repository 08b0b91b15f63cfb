//! Fleetio has no version token, so a delta starts from the newest `updated_at` that was seen.

use crate::text::parse_instant;
use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

/// Covers a write that was stamped before a run and became visible after it.
const OVERLAP: TimeDelta = TimeDelta::minutes(5);

#[derive(Clone, Serialize, Deserialize)]
pub struct Watermark {
    /// Records stamped later than this do not move the mark: neither one edited during the
    /// traversal nor one dated in the future says anything about what came before it.
    started: DateTime<Utc>,
    newest: Option<DateTime<Utc>>,
}

impl Watermark {
    pub fn new(previous: Option<DateTime<Utc>>) -> Self {
        Self { started: Utc::now(), newest: previous }
    }

    /// The lower bound of a delta, inclusive.
    pub fn lower_bound(mark: DateTime<Utc>) -> String {
        (mark - OVERLAP).to_rfc3339_opts(SecondsFormat::Secs, true)
    }

    /// Our clock may be ahead of Fleetio's.
    pub fn see_server_time(&mut self, date_header: &str) {
        if let Ok(time) = httpdate::parse_http_date(date_header) {
            self.started = self.started.min(time.into());
        }
    }

    pub fn see(&mut self, updated_at: &str) {
        self.newest = self.newest.max(parse_instant(updated_at).filter(|instant| *instant <= self.started));
    }

    /// Where nothing had a usable stamp, there is no checkpoint and the next run is full again.
    pub fn version(&self) -> Option<String> {
        self.newest.map(|mark| mark.to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}
