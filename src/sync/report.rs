//! How a run ended.

use crate::fault::{Cause, Fault, Remedy};
use crate::plan::{Doubt, Mode, ParentRun, Unsettled};
use crate::source::{Endpoint, Identity};
use crate::store::{Changes, Examples, Outcome, StoreError};
use crate::text::grouped;
use std::sync::Arc;
use std::time::Duration;

pub const CORRECTION_ADVICE: &str =
    "unless the table was edited by hand, run `pagemirror probe` and post its report";

#[derive(Debug, thiserror::Error)]
pub enum RunError {
    #[error(transparent)]
    Upstream(#[from] Fault),
    #[error(transparent)]
    Store(StoreError),
    #[error(
        "held: upstream's listing would remove {} of {} rows, so nothing was changed. \
         If they are really gone, run `pagemirror sync --allow-mass-delete {target}`.",
        grouped(*.removed), grouped(*.of)
    )]
    Held {
        removed: i64,
        of: i64,
        target: String,
    },
    #[error("{0}")]
    ShortOfTotal(Doubt),
    #[error("not all children could be read; {0}")]
    Children(String),
}

impl From<StoreError> for RunError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::SharedLocation { location, other } => {
                Identity::shared_location(&location, &other).into()
            }
            other => Self::Store(other),
        }
    }
}

impl RunError {
    pub fn cause(&self) -> Option<Cause> {
        if let Self::Upstream(fault) = self {
            Some(fault.cause)
        } else {
            None
        }
    }

    pub(super) fn outcome(&self, has_rows: bool) -> Outcome {
        match (self, self.cause()) {
            (Self::Held { .. }, _) => Outcome::Held,
            // With rows in the mirror, an endpoint that has gone is a failure: they are going stale.
            (_, Some(Cause::NotOffered)) if !has_rows => Outcome::Unavailable,
            _ => Outcome::Failed,
        }
    }

    /// Whether the next full read must begin again, and not go on from this one's pages.
    pub(super) fn spoils_staging(&self) -> bool {
        match self {
            Self::Held { .. } | Self::ShortOfTotal(_) | Self::Children(_) => true,
            Self::Store(error) => error.blames_staging(),
            Self::Upstream(fault) => {
                fault.cause == Cause::Refused || fault.remedy() == Remedy::Restart
            }
        }
    }

    pub(super) fn calls_for(&self, remedy: Remedy) -> bool {
        matches!(self, Self::Upstream(fault) if fault.remedy() == remedy)
    }
}

pub struct Report {
    pub source: Arc<str>,
    pub endpoint: Arc<Endpoint>,
    pub mode: Mode,
    pub requests: u64,
    pub duration: Duration,
    pub result: Result<Synced, Failure>,
}

pub struct Synced {
    pub changes: Changes,
    pub rows: i64,
    pub unsettled: Option<Unsettled>,
    pub corrected: i64,
}

pub struct Failure {
    pub outcome: Outcome,
    pub error: RunError,
    /// If not, the database does not know that the run took place, and it is still due.
    pub is_recorded: bool,
}

/// What `verify` found.
pub struct Verification {
    /// What a sync would have to write.
    pub differences: Changes,
    pub examples: Examples,
    pub mirrored_rows: i64,
    /// Why the look may not have seen upstream as it is.
    pub unproved: Option<Unsettled>,
}

impl Report {
    pub fn outcome(&self) -> Outcome {
        self.result
            .as_ref()
            .map_or_else(|failure| failure.outcome, |_| Outcome::Success)
    }

    /// For the runs that waited for this one.
    pub(super) fn as_parent(&self) -> ParentRun {
        match &self.result {
            Ok(Synced {
                unsettled: None, ..
            }) => ParentRun::Settled,
            Ok(_) => ParentRun::Absent,
            Err(_) => ParentRun::Failed,
        }
    }

    pub fn log(&self) {
        let (source, endpoint, mode) = (&*self.source, &*self.endpoint.name, self.mode.to_string());
        let (requests, duration_ms) = (
            self.requests,
            u64::try_from(self.duration.as_millis()).unwrap_or(u64::MAX),
        );
        match &self.result {
            Ok(Synced {
                changes:
                    Changes {
                        inserted,
                        updated,
                        deleted,
                    },
                rows,
                unsettled,
                corrected,
            }) => {
                tracing::info!(source, endpoint, %mode, inserted, updated, deleted, rows, requests, duration_ms, "synced");
                if *corrected > 0 {
                    tracing::warn!(
                        source,
                        endpoint,
                        corrected,
                        "the full read corrected rows that deltas should have caught; {CORRECTION_ADVICE}"
                    );
                }
                if let Some(why) = unsettled {
                    tracing::warn!(source, endpoint, "unsettled: {why}");
                }
            }
            Err(Failure {
                outcome: Outcome::Unavailable,
                error,
                ..
            }) => {
                tracing::info!(source, endpoint, %error, "unavailable");
            }
            Err(Failure { error, .. }) => {
                tracing::error!(source, endpoint, %mode, requests, duration_ms, %error, "sync failed")
            }
        }
    }
}
