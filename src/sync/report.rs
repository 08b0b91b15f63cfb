//! Describes how a run ended, for the logs, the command line and the run's record.

use crate::fault::{Cause, Fault, Remedy};
use crate::freshness::{PARENT_NOT_READ, PARENT_RUN_FAILED};
use crate::plan::children::{ChildrenProblem, ParentSample};
use crate::plan::{Changes, Doubt, Mode, ParentRun, Removal};
use crate::source::{Endpoint, TokenIdentity};
use crate::store::{ChildEndpoint, RunOutcome, StoreError};
use crate::text::{one_line, with_commas};
use std::sync::Arc;
use std::time::Duration;

/// What to do when a full read has corrected rows that the deltas missed.
pub const CORRECTION_ADVICE: &str =
    "unless the table was edited by hand, run `pagemirror probe` and post its report";

/// Why a run failed or was held. The text is shown to users, and is stored in `mirror.runs`.
#[derive(Debug, thiserror::Error)]
pub enum RunError {
    #[error(transparent)]
    Upstream(#[from] Fault),
    #[error(transparent)]
    Store(StoreError),
    #[error(
        "held: upstream's listing would remove {} of {} rows, so they were kept. \
         If they are really gone, run `pagemirror sync --allow-mass-delete {target}`.",
        with_commas(.removal.rows), with_commas(.removal.of)
    )]
    Held { removal: Removal, target: String },
    /// The listing raised a doubt that counts as a failure, so nothing was written.
    #[error("{0}")]
    DoubtfulListing(Doubt),
    /// The run of a child endpoint had a problem, which this message describes.
    #[error("{0}")]
    Children(String),
    #[error("a verification tried to write. Please report this as a bug.")]
    ReadOnly,
}

impl From<StoreError> for RunError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::SharedLocation { location, other } => {
                TokenIdentity::shared_location_fault(&location, &other).into()
            }
            other => Self::Store(other),
        }
    }
}

/// Describes some parents for a message, as in "4 parent records (ids 7, 8, 9, …)".
pub(super) fn describe_parents(parents: &ParentSample) -> String {
    let ids: Vec<String> = parents
        .first_ids
        .iter()
        .map(|id| one_line(id, 60))
        .collect();
    let more = if parents.count > ids.len() as i64 {
        ", …"
    } else {
        ""
    };
    let count = with_commas(parents.count);
    let ids = ids.join(", ");
    if parents.count == 1 {
        format!("{count} parent record (id {ids}{more})")
    } else {
        format!("{count} parent records (ids {ids}{more})")
    }
}

impl RunError {
    /// Puts the problem of a child endpoint's run into words. `target` is the endpoint's name as it
    /// is written on the command line.
    pub(super) fn from_children_problem(
        problem: ChildrenProblem,
        child_endpoint: ChildEndpoint<'_>,
        target: String,
    ) -> Self {
        let parent = child_endpoint.parent_endpoint;
        Self::Children(match problem {
            ChildrenProblem::Held(removal) => return Self::Held { removal, target },
            ChildrenProblem::ParentNotRead => {
                format!("{PARENT_NOT_READ} {parent} has not been read. Sync {parent} first.")
            }
            ChildrenProblem::ParentRunFailed => {
                format!("{PARENT_RUN_FAILED} {parent} did not succeed. See the error for {parent}.")
            }
            ChildrenProblem::NoParentHasValues => {
                let pointers: Vec<String> = child_endpoint
                    .parent_link
                    .fields
                    .iter()
                    .map(|field| format!("/{}", field.path.join("/")))
                    .collect();
                format!(
                    "no record of {parent} has a value at {}, so nothing was changed. \
                     Check the JSON pointers that are in braces in this endpoint's declaration.",
                    pointers.join(" and ")
                )
            }
            ChildrenProblem::Outage { left, error } => {
                format!(
                    "upstream has stopped answering, so {}: {error}",
                    parents_left(left)
                )
            }
            ChildrenProblem::Failed { parents, error } => {
                format!(
                    "could not read the children of {}, so those children were not updated. \
                     The first error: {error}",
                    describe_parents(&parents)
                )
            }
            ChildrenProblem::EveryParentIs404 => {
                "upstream answered 404 for every parent record. Check the endpoint's `path`."
                    .to_owned()
            }
        })
    }

    /// Returns the fault's cause, or `None` if the error is not an upstream fault.
    pub fn cause(&self) -> Option<Cause> {
        if let Self::Upstream(fault) = self {
            Some(fault.cause)
        } else {
            None
        }
    }

    /// Returns the outcome to record. `has_rows` says whether the mirror has rows for the endpoint.
    pub(super) fn outcome(&self, has_rows: bool) -> RunOutcome {
        match (self, self.cause()) {
            (Self::Held { .. }, _) => RunOutcome::Held,
            // If the mirror has rows, an endpoint that is not offered is a failure, because those
            // rows are going stale.
            (_, Some(Cause::NotOffered)) if !has_rows => RunOutcome::Unavailable,
            _ => RunOutcome::Failed,
        }
    }

    /// Returns whether the staged pages are unusable, so that the next full read must begin again
    /// instead of resuming from them.
    pub(super) fn invalidates_staging(&self) -> bool {
        match self {
            Self::Held { .. } | Self::DoubtfulListing(_) | Self::Children(_) | Self::ReadOnly => {
                true
            }
            Self::Store(error) => error.is_caused_by_staging(),
            Self::Upstream(fault) => {
                fault.cause == Cause::UnusableReply || fault.remedy() == Remedy::Restart
            }
        }
    }

    /// Returns whether this is an upstream fault with the given remedy.
    pub(super) fn calls_for(&self, remedy: Remedy) -> bool {
        matches!(self, Self::Upstream(fault) if fault.remedy() == remedy)
    }
}

/// The result of one run.
pub struct RunReport {
    pub source: Arc<str>,
    pub endpoint: Arc<Endpoint>,
    /// The mode that the run really had, which may differ from the job's.
    pub mode: Mode,
    pub requests: u64,
    pub duration: Duration,
    pub result: Result<RunSuccess, RunFailure>,
}

/// What a successful run did.
pub struct RunSuccess {
    pub changes: Changes,
    /// The number of rows that the mirror has for the endpoint after the run.
    pub rows: i64,
    /// Why the table is not proved to match upstream. This is `None` if it is settled.
    pub unsettled: Option<String>,
    /// The number of rows that a full read corrected although the deltas should have caught them.
    pub corrected: i64,
    /// What a person should look at, although the run succeeded.
    pub warnings: Vec<String>,
}

/// Why a run did not succeed.
pub struct RunFailure {
    pub outcome: RunOutcome,
    pub error: RunError,
    /// Whether the database has recorded the failure. If it has not, the job is still due.
    pub is_recorded: bool,
}

impl RunReport {
    pub fn outcome(&self) -> RunOutcome {
        self.result
            .as_ref()
            .map_or_else(|failure| failure.outcome, |_| RunOutcome::Success)
    }

    /// Summarises the result for the runs of the endpoints that have this one as their parent.
    pub(super) fn as_parent(&self) -> ParentRun {
        match &self.result {
            Ok(RunSuccess {
                unsettled: None, ..
            }) => ParentRun::Settled,
            Ok(_) => ParentRun::NotFresh,
            Err(_) => ParentRun::Failed,
        }
    }

    pub fn log(&self) {
        let source = &*self.source;
        let endpoint = &*self.endpoint.name;
        let mode = self.mode.to_string();
        let requests = self.requests;
        let duration_ms = u64::try_from(self.duration.as_millis()).unwrap_or(u64::MAX);

        match &self.result {
            Ok(success) => {
                tracing::info!(
                    source,
                    endpoint,
                    %mode,
                    inserted = success.changes.inserted,
                    updated = success.changes.updated,
                    deleted = success.changes.deleted,
                    rows = success.rows,
                    requests,
                    duration_ms,
                    "synced"
                );
                if success.corrected > 0 {
                    tracing::warn!(
                        source,
                        endpoint,
                        corrected = success.corrected,
                        "the full read corrected rows that deltas should have caught; \
                         {CORRECTION_ADVICE}"
                    );
                }
                for warning in &success.warnings {
                    tracing::warn!(source, endpoint, "{warning}");
                }
                if let Some(why) = &success.unsettled {
                    tracing::warn!(source, endpoint, "unsettled: {why}");
                }
            }
            Err(RunFailure {
                outcome: RunOutcome::Unavailable,
                error,
                ..
            }) => {
                tracing::info!(source, endpoint, %error, "unavailable");
            }
            Err(RunFailure { error, .. }) => {
                tracing::error!(
                    source,
                    endpoint,
                    %mode,
                    requests,
                    duration_ms,
                    %error,
                    "sync failed"
                );
            }
        }
    }
}

/// Says how many parents a run that ended early has not read.
pub(super) fn parents_left(count: u64) -> String {
    match count {
        1 => "1 parent is left for the next run".to_owned(),
        _ => format!(
            "{} parents are left for the next run",
            with_commas(count.cast_signed())
        ),
    }
}
