//! Words the warning at the top of a report whose sources are not all fresh.

use super::document::first_few;
use super::figures::SectionGaps;
use crate::freshness::FreshnessState;
use crate::gaps::{Gap, GapCause};
use std::collections::{BTreeMap, BTreeSet};

pub const MAX_CAUSES: usize = 4;

/// Says which figures are affected and why. Returns no lines if the report is complete.
pub fn lines(gaps: &SectionGaps) -> Vec<String> {
    let sections = [
        ("the licence counts, what to buy", &gaps.licences),
        ("what to take back", &gaps.reclaim),
        ("the owned devices and their warranties", &gaps.warranties),
        ("which devices are not enrolled", &gaps.enrolment),
        ("the subscriptions", &gaps.subscriptions),
    ];
    let affected: Vec<&str> = sections
        .iter()
        .filter(|(_, gaps)| gaps.iter().any(Gap::is_about_freshness))
        .map(|(figures, _)| *figures)
        .collect();
    if affected.is_empty() {
        return Vec::new();
    }

    let mut lines = vec![
        "This report is incomplete.".to_owned(),
        format!(
            "These figures may be missing or out of date: {}.",
            affected.join(", ")
        ),
    ];
    let all_gaps = sections.iter().flat_map(|(_, gaps)| *gaps);
    lines.extend(first_few(causes(all_gaps), MAX_CAUSES));
    lines
}

/// Returns one sentence for each source. A report's reader does not know the names of endpoints.
fn causes<'a>(gaps: impl Iterator<Item = &'a Gap>) -> BTreeSet<String> {
    let mut sentences = BTreeSet::new();
    let mut worst_states = BTreeMap::new();
    for gap in gaps {
        match &gap.cause {
            GapCause::NotFresh { source, state } => {
                let worst = worst_states.entry(source).or_insert(*state);
                *worst = (*worst).max(*state);
            }
            GapCause::HiddenSource => drop(sentences.insert(gap.summary.clone())),
            GapCause::Setup => {}
        }
    }
    for (source, state) in worst_states {
        let problem = match state {
            FreshnessState::NeverSynced => "has not all been read yet",
            FreshnessState::Unsettled => "changed while it was being read",
            _ => "is not being kept up to date",
        };
        sentences.insert(format!("The data from “{source}” {problem}."));
    }
    sentences
}
