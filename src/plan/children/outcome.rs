//! Turns what a run of children has found into each parent's result and the run's own outcome.

use super::ask::{
    FailureKind, LoadedParent, ParentFailure, ParentLoss, ParentOutcome, ParentResult,
    ParentSample, ParentsSummary, RetryMode,
};
use super::batch::ParentFinding;
use super::due;
use crate::plan::checkpoint::ChildrenProgress;
use crate::plan::guard::Judgement;
use crate::plan::options::ParentRun;
use crate::plan::unsettled::Unsettled;
use crate::plan::verdict::Removal;

/// A run that has come to its end. The caller commits this with the run's record.
#[derive(Debug)]
pub struct FinishedRun {
    pub progress: ChildrenProgress,
    pub unsettled: Option<Unsettled>,
    /// The parents whose listings are the reason for `unsettled`, if any are.
    pub unproved: ParentSample,
    /// Why the run counts as failed or held, although some of its batches may have committed.
    pub problem: Option<ChildrenProblem>,
}

/// Why a run of children failed or was held.
#[derive(Debug, Clone)]
pub enum ChildrenProblem {
    Held(Removal),
    /// The parent endpoint has never been read.
    ParentNotRead,
    /// The children of the mirrored parents were read, but the parent endpoint's own run failed or
    /// was held.
    ParentRunFailed,
    /// No parent has a value that the request needs.
    NoParentHasValues,
    /// Upstream stopped answering, with this many parents still to be read.
    Outage {
        left: u64,
        error: String,
    },
    /// The children of these parents could not be read. `error` is that of the first parent.
    Failed {
        parents: ParentSample,
        error: String,
    },
    /// Upstream has only ever answered 404, for every parent. The path is probably wrong.
    EveryParentIs404,
}

/// Returns the run's problem, if it has one. Of several problems, this picks the one that most
/// needs a person's attention.
pub fn find_problem(
    judgement: Option<Judgement>,
    summary: &ParentsSummary,
    parent: ParentRun,
) -> Option<ChildrenProblem> {
    if let Some(Judgement::Hold(removal)) = judgement {
        return Some(ChildrenProblem::Held(removal));
    }
    if let Some(error) = &summary.error {
        return Some(ChildrenProblem::Failed {
            parents: summary.failed.clone(),
            error: error.clone(),
        });
    }
    if summary.requested > 0 && summary.never_found == summary.requested {
        return Some(ChildrenProblem::EveryParentIs404);
    }
    (parent == ParentRun::Failed).then_some(ChildrenProblem::ParentRunFailed)
}

/// Returns the first error, if every request of a batch failed with a transient fault.
pub fn error_if_none_answered(findings: &[ParentFinding]) -> Option<String> {
    let mut first_error = None;
    for finding in findings {
        match finding {
            ParentFinding::Failed(ParentFailure {
                kind: FailureKind::Transient,
                message,
            }) => first_error = first_error.or(Some(message)),
            ParentFinding::NoListing | ParentFinding::NotStarted => {}
            ParentFinding::Read(_) | ParentFinding::Unproved(_) | ParentFinding::Failed(_) => {
                return None;
            }
        }
    }
    first_error.cloned()
}

/// Converts a finding to the result that is stored. Returns `None` if the parent was not started.
pub fn result_of(
    parent: &LoadedParent,
    finding: ParentFinding,
    retry_mode: RetryMode,
) -> Option<ParentResult> {
    let state = &parent.state;
    let id = state.id.clone();
    let loss = Some(ParentLoss {
        has_parent_changed: state.has_changed(),
        rows_before: parent.rows,
        rows_lost: 0,
        rows_gained: 0,
    });
    let read = |id, previous| ParentResult {
        digest: state.digest,
        previous,
        loss,
        ..ParentResult::new(id, ParentOutcome::Read)
    };
    Some(match finding {
        ParentFinding::NotStarted => return None,
        ParentFinding::Read(previous) => read(id, previous),
        ParentFinding::NoListing => read(id, None),
        ParentFinding::Unproved(why) => ParentResult {
            loss,
            ..ParentResult::failed(id, ParentOutcome::Unproved, why.to_string())
        },
        ParentFinding::Failed(ParentFailure { kind, message }) => match kind {
            // This keeps the stored digest, so a parent that is new or changed stays due until its
            // children are read.
            FailureKind::NotFound if due::is_404_excused(state) => {
                ParentResult::new(id, ParentOutcome::Missing)
            }
            FailureKind::Transient if retry_mode != RetryMode::AllRetries => {
                ParentResult::failed(id, ParentOutcome::Faltered, message)
            }
            _ => ParentResult::failed(id, ParentOutcome::Failed, message),
        },
    })
}
