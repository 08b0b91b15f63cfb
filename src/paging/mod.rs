//! The pagers. A pager does one traversal: it reads a listing from its first page to its last. It
//! is given a function that fetches one page. It decides which pages to request and when the
//! listing has ended, and it reports any doubt about that end.
//!
//! | Pager | How a page is requested |
//! |---|---|
//! | `numbered::versioned` | By index. Each page states the page count and a version |
//! | `numbered::unversioned` | By page number or offset. The end has to be found |
//! | `chained` | By a cursor, link or key from the page before |
//! | `batch_token` | By a token of Apple's legacy API |
//!
//! A listing that is cut short looks like a listing whose last rows were deleted. A second
//! traversal does not help, because it would be cut in the same place. So unless upstream states
//! the end, a pager requests pages past the apparent end. It also compares the ending with that of
//! the *previous traversal*. That is the last full read that was committed, and never an earlier
//! traversal of the same run.

pub mod batch_token;
pub mod chained;
mod limits;
pub mod links;
mod listing;
pub mod numbered;
mod previous;
mod row_summary;

pub use listing::{Page, PagingParameter, TraversalContext};

use crate::fault::Fault;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

/// Runs the tasks, `workers` at a time, and returns their results in the order of finishing. The
/// next task starts as soon as any task ends. The first fault cancels all the other tasks.
pub async fn run_in_pool<T, F>(
    workers: usize,
    tasks: impl IntoIterator<Item = F>,
) -> Result<Vec<T>, Fault>
where
    F: Future<Output = Result<T, Fault>>,
{
    let mut waiting = tasks.into_iter();
    let mut running: FuturesUnordered<F> = waiting.by_ref().take(workers).collect();
    let mut results = Vec::new();
    while let Some(result) = running.next().await {
        results.push(result?);
        running.extend(waiting.next());
    }
    Ok(results)
}
