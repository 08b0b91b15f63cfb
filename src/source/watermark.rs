//! Where there is no version token, a delta starts from a time.
//!
//! The newest `updated_at` seen is the safest, as it also catches a write that shows late. Where
//! records have none, or so many are that new that an idle delta would take several pages, the time
//! of the first reply stands in.

use crate::text::parse_instant;
use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

/// Covers a write that was stamped before a run and became visible after it.
pub const OVERLAP: TimeDelta = TimeDelta::minutes(5);

#[derive(Clone, Serialize, Deserialize)]
pub struct Watermark {
    /// Records stamped later than this do not move the mark: neither one edited during the
    /// traversal nor one dated in the future says anything about what came before it.
    started: DateTime<Utc>,
    newest: Option<DateTime<Utc>>,
    /// At least as many as the next delta would list again.
    near_newest: usize,
    longest_page: usize,
    has_unstamped: bool,
}

impl Watermark {
    pub fn new(previous: Option<DateTime<Utc>>) -> Self {
        Self {
            started: crate::clock::now(),
            newest: previous,
            near_newest: 0,
            longest_page: 0,
            has_unstamped: false,
        }
    }

    /// The lower bound of a delta, inclusive.
    pub fn lower_bound(mark: DateTime<Utc>) -> String {
        (mark - OVERLAP).to_rfc3339_opts(SecondsFormat::Secs, true)
    }

    /// Our clock may be ahead of upstream's.
    pub fn see_page(&mut self, date_header: &str, records: usize) {
        self.longest_page = self.longest_page.max(records);
        if let Ok(time) = httpdate::parse_http_date(date_header) {
            self.started = self.started.min(time.into());
        }
    }

    pub fn see(&mut self, updated_at: &str) {
        self.see_instant(parse_instant(updated_at));
    }

    pub fn see_instant(&mut self, updated_at: Option<DateTime<Utc>>) {
        let Some(stamp) = updated_at else {
            return self.has_unstamped = true;
        };
        if stamp <= self.started && self.newest.is_none_or(|newest| stamp - OVERLAP > newest) {
            self.near_newest = 0;
        }
        self.newest = self
            .newest
            .max(Some(stamp).filter(|stamp| *stamp <= self.started));
        self.near_newest += usize::from(self.newest.is_none_or(|newest| stamp >= newest - OVERLAP));
    }

    pub fn newest(&self) -> Option<DateTime<Utc>> {
        self.newest
    }

    pub fn version(&self) -> String {
        self.instant().to_rfc3339_opts(SecondsFormat::AutoSi, true)
    }

    pub fn instant(&self) -> DateTime<Utc> {
        let newest = self
            .newest
            .filter(|_| !self.has_unstamped && self.near_newest <= self.longest_page);
        newest.unwrap_or(self.started).min(self.started)
    }
}
