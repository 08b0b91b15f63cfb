//! Chooses the time from which the next delta starts, for an API that has no version token.
//!
//! The newest `updated_at` that was seen is the safest choice, because a delta from there also
//! catches a write that became visible late. The start of the traversal is used instead in two
//! cases: if a record has no `updated_at`, or if so many records are about as new as the newest
//! that a delta without changes would still take several pages.

use crate::text::parse_instant;
use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

/// A delta starts this long before the watermark. That covers a write whose timestamp is from
/// before a run, but which became visible only after the run.
pub const OVERLAP: TimeDelta = TimeDelta::minutes(5);

/// The newest time that a traversal has seen. Bookmarks store this as JSON, so the stored names of
/// the fields must not change.
#[derive(Clone, Serialize, Deserialize)]
pub struct TimeWatermark {
    /// When the traversal started. A record with a later timestamp does not move the watermark. It
    /// was edited during the traversal or is dated in the future, so earlier writes may be unseen.
    started: DateTime<Utc>,
    newest: Option<DateTime<Utc>>,
    /// An upper bound on the number of records that a delta from `newest` would list again.
    near_newest: usize,
    /// The highest number of records on one page.
    #[serde(rename = "longest_page")]
    largest_page: usize,
    /// Whether any record had no readable timestamp.
    has_unstamped: bool,
}

impl TimeWatermark {
    pub fn new(previous: Option<DateTime<Utc>>) -> Self {
        Self {
            started: crate::clock::now(),
            newest: previous,
            near_newest: 0,
            largest_page: 0,
            has_unstamped: false,
        }
    }

    /// Returns the inclusive lower bound to send for a delta from `watermark`.
    pub fn lower_bound(watermark: DateTime<Utc>) -> String {
        (watermark - OVERLAP).to_rfc3339_opts(SecondsFormat::Secs, true)
    }

    /// Records a page's size and its `Date` header. The start of the traversal moves back to that
    /// date if it is earlier, because this host's clock may be ahead of upstream's.
    pub fn observe_page(&mut self, date_header: &str, records: usize) {
        self.largest_page = self.largest_page.max(records);
        if let Ok(time) = httpdate::parse_http_date(date_header) {
            self.started = self.started.min(time.into());
        }
    }

    /// Advances the watermark past a record, given the text of its timestamp.
    pub fn observe_timestamp(&mut self, updated_at: &str) {
        self.observe_time(parse_instant(updated_at));
    }

    /// Advances the watermark past a record. `updated_at` is `None` if it has no timestamp.
    pub fn observe_time(&mut self, updated_at: Option<DateTime<Utc>>) {
        let Some(updated_at) = updated_at else {
            self.has_unstamped = true;
            return;
        };

        if updated_at <= self.started {
            let leaves_others_behind = self
                .newest
                .is_none_or(|newest| updated_at - OVERLAP > newest);
            if leaves_others_behind {
                self.near_newest = 0;
            }
            self.newest = self.newest.max(Some(updated_at));
        }

        let is_in_next_delta = self
            .newest
            .is_none_or(|newest| updated_at >= newest - OVERLAP);
        if is_in_next_delta {
            self.near_newest += 1;
        }
    }

    pub fn newest(&self) -> Option<DateTime<Utc>> {
        self.newest
    }

    /// Returns the watermark as the text that a checkpoint stores.
    pub fn version(&self) -> String {
        self.instant().to_rfc3339_opts(SecondsFormat::AutoSi, true)
    }

    /// Returns the time from which the next delta starts, before the overlap is subtracted.
    pub fn instant(&self) -> DateTime<Utc> {
        let can_use_newest = !self.has_unstamped && self.near_newest <= self.largest_page;
        match self.newest {
            Some(newest) if can_use_newest => newest.min(self.started),
            _ => self.started,
        }
    }
}
