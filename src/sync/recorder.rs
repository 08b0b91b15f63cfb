//! Builds the parts that all of a run's commits and records have in common.

use super::{Lease, SyncJob};
use crate::clock;
use crate::fault::Fault;
use crate::http::Client;
use crate::plan::{Checkpoint, Mode};
use crate::store::{Commit, RunEnd, RunStart, RunState, RunWarnings};
use chrono::{DateTime, Utc};

/// The facts about a run that its commits and its record in `mirror.runs` need.
#[derive(Clone, Copy)]
pub(super) struct RunRecorder<'a> {
    pub lease: &'a Lease,
    pub job: &'a SyncJob,
    pub client: &'a Client,
    pub start: &'a RunStart,
    pub mode: Mode,
}

impl<'a> RunRecorder<'a> {
    /// Returns the run's record as it would be if the run ended now. `read_at` is when the run's
    /// first page arrived, or `None` to use the current time.
    pub fn end(self, read_at: Option<DateTime<Utc>>) -> RunEnd {
        let read_at = read_at.unwrap_or_else(clock::now);
        let last_full_read_at = match self.mode {
            Mode::Full => Some(read_at),
            Mode::Delta => self.start.last_full_read_at,
        };

        let definition = &self.lease.source.definition;
        let enabled = definition.endpoint(&self.job.endpoint.name);
        let schedules = enabled.map(|enabled| &enabled.schedules);
        let full_due_after = schedules
            .zip(last_full_read_at)
            .and_then(|(schedules, last)| Some(schedules.full.next_after(last)? - last));

        RunEnd {
            mode: self.mode,
            requests: self.client.progress().requests(),
            corrected: 0,
            is_beside_daemon: self.job.is_beside_daemon,
            read_at,
            due_at: schedules.and_then(|schedules| schedules.next_after(read_at)),
            full_due_after,
            warnings: self.warnings(),
        }
    }

    fn warnings(self) -> RunWarnings {
        let progress = self.client.progress();
        let delta = progress.delta_rejection().map(|answer| {
            format!(
                "upstream rejected the request for changes, so everything is read instead: \
                 {answer}. If this happens in every run, {}.",
                if self.lease.source.definition.connector.endpoints().is_some() {
                    "check `incremental.param` and `incremental.format`"
                } else {
                    "run `pagemirror probe` and post its report"
                }
            )
        });
        RunWarnings {
            listing: progress.listing_warnings(),
            delta,
            began_as_delta: self.job.mode == Mode::Delta,
        }
    }

    /// Returns a basic commit, which logs its changes and has no groups, parents or unsettled
    /// reason. The caller overrides the fields that it needs.
    pub fn commit(self, checkpoint: Checkpoint, run_state: RunState) -> Result<Commit<'a>, Fault> {
        Ok(Commit {
            start: self.start,
            checkpoint,
            unsettled_reason: None,
            groups: None,
            parents: None,
            run_state,
            origin: self.lease.origin(&self.job.endpoint)?,
            location: self.lease.location(),
            has_token_worked: self.client.progress().has_token_worked(),
            is_baseline: false,
        })
    }
}
