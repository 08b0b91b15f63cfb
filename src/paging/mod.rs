//! The walks through a listing. Each is given a function that fetches one page, decides which pages
//! to ask for and when the listing has ended, and says how far the result can be trusted.
//!
//! Every way of ending early shows the same thing: rows that were there are not. Reading twice does
//! not help, as both readings are cut alike. So a walk looks past the end, and uses what the last
//! reading knew (`reach`).

pub mod batch_token;
pub mod chained;
mod limits;
pub mod links;
mod listing;
pub mod numbered;
mod reach;
mod tally;

pub use listing::{Earlier, Listing, Page};
pub use reach::Reach;

use crate::fault::Fault;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

/// Runs the tasks, `workers` at a time. The next starts as soon as any ends, and the first fault
/// ends them all. Results come in the order of finishing.
pub async fn in_pool<T, F>(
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
