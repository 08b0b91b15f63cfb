//! Reading the children of a few parents, until each one's listing is proved or cannot be.
//!
//! The rules are those of any listing. But most have one page, so they are judged side by side.

use super::ask::{End, Limit, Listed};
use super::unsettled::{Doubt, Unsettled};

const TRIES: usize = 3;

/// A batch's access to upstream and to its staging. A parent is its place in the batch.
pub trait Batch {
    type Error;

    /// As one pass. `None` for a parent that could not be read, or was left for later.
    async fn list(
        &mut self,
        parents: &[(usize, Limit)],
    ) -> Result<Vec<Option<Listed>>, Self::Error>;
    /// Those with a row that the last pass lacked.
    async fn find_lacking(&mut self, parents: &[usize]) -> Result<Vec<usize>, Self::Error>;
    fn cover(&mut self, parents: &[usize]);
}

/// What is known of a parent beforehand.
#[derive(Clone, Copy)]
pub struct Known {
    pub has_rows: bool,
    pub was_read: bool,
}

#[derive(Clone)]
pub enum Finding {
    /// With its reach.
    Read(Option<String>),
    /// All its rows have gone. They are not covered, as an upstream that says so of every parent is more often
    /// broken than empty.
    Emptied,
    Unproved(Unsettled),
    Unread,
}

pub async fn read<B: Batch>(
    batch: &mut B,
    known: &[Known],
    overrules_doubt: bool,
) -> Result<Vec<Finding>, B::Error> {
    let mut findings = vec![Finding::Unread; known.len()];
    let mut open: Vec<(usize, Option<Listed>)> =
        (0..known.len()).map(|parent| (parent, None)).collect();
    for _ in 0..TRIES {
        let limit =
            |before: &Option<Listed>| before.as_ref().map_or(Limit::NONE, Listed::limit_of_next);
        let answers = batch
            .list(
                &open
                    .iter()
                    .map(|(parent, before)| (*parent, limit(before)))
                    .collect::<Vec<_>>(),
            )
            .await?;
        let (mut proved, mut unproven) = (Vec::new(), Vec::new());
        for ((parent, before), listed) in open.drain(..).zip(answers) {
            let Some(listed) = listed else {
                findings[parent] = Finding::Unread;
                continue;
            };
            let doubt = listed
                .doubt_after(before.as_ref())
                .filter(|_| !overrules_doubt);
            if doubt.is_some()
                || !(listed.end == End::Stable
                    || before.as_ref().is_some_and(|it| listed.confirms(it)))
            {
                unproven.push((parent, listed, doubt, before));
            } else if listed.rows == 0 && known[parent].has_rows {
                findings[parent] = Finding::Emptied;
            } else {
                proved.push(parent);
                findings[parent] =
                    Finding::Read(listed.reach.filter(|_| listed.page_size.is_some()));
            }
        }
        let with_rows = unproven
            .iter()
            .map(|(parent, ..)| *parent)
            .filter(|parent| known[*parent].has_rows);
        let lacking = batch.find_lacking(&with_rows.collect::<Vec<_>>()).await?;
        batch.cover(&proved);
        for (parent, listed, doubt, before) in unproven {
            // A new row that a later reading misses comes with the next.
            let is_first_of_many_pages = !known[parent].was_read && listed.page_size.is_some();
            let may_have_missed =
                before.is_some() || listed.end == End::Moved || is_first_of_many_pages;
            if doubt.is_none_or(|doubt| doubt == Doubt::Unpaged)
                && !may_have_missed
                && !lacking.contains(&parent)
            {
                findings[parent] =
                    Finding::Read(listed.reach.filter(|_| listed.page_size.is_some()));
                continue;
            }
            findings[parent] =
                Finding::Unproved(doubt.map_or(Unsettled::ReadingsDiffer, Unsettled::InDoubt));
            if doubt.is_none() || before.is_none_or(|before| before.doubt != doubt) {
                open.push((parent, Some(listed)));
            }
        }
        if open.is_empty() {
            break;
        }
    }
    Ok(findings)
}
