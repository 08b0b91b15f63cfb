//! Decides whether a parent's children are due.

use super::ask::{ParentOutcome, ParentState};
use super::start::Renewal;
use crate::plan::checkpoint::FullRead;

/// Why a parent is due.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Due {
    /// The parent is new, or its record has changed.
    Changed,
    /// The parent's record is the same. It is due because of a full read, the children's age, or a
    /// loss that is still to be judged.
    Unchanged,
    /// The last request did not end well. Such parents come last, so that they delay no others.
    Troubled,
}

/// Returns why a parent is due, or `None` if it is not. The parent must be in the parent table.
pub fn why(state: &ParentState, renewal: Renewal, full_read: Option<FullRead>) -> Option<Due> {
    let Some(last) = state.last_request else {
        return Some(Due::Changed);
    };
    let is_left_from_full_read = full_read.is_some_and(|read| last.run < read.first_run);
    let is_old = is_left_from_full_read || last.has_expired;
    match last.outcome {
        ParentOutcome::Read | ParentOutcome::SetAside if state.has_changed() => Some(Due::Changed),
        ParentOutcome::Read => (is_old || renewal == Renewal::EveryRun).then_some(Due::Unchanged),
        ParentOutcome::SetAside => Some(Due::Unchanged),
        ParentOutcome::Missing => {
            (is_old || state.has_changed() || last.was_parent_listed_since).then_some(Due::Troubled)
        }
        ParentOutcome::Unproved | ParentOutcome::Faltered | ParentOutcome::Failed => {
            Some(Due::Troubled)
        }
    }
}

/// Returns whether a 404 for this parent's children can mean that the parent has just gone. That is
/// assumed until a full read of the parent endpoint has listed the parent again.
pub fn is_404_excused(state: &ParentState) -> bool {
    state.last_request.is_none_or(|last| match last.outcome {
        ParentOutcome::Missing => !last.was_parent_listed_since,
        ParentOutcome::Failed => false,
        _ => true,
    })
}
