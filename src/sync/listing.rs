//! Reads upstream's listings into staging, one staging pass at a time, and looks up single records.

use super::RunError;
use crate::fault::{Cause, Fault, Remedy};
use crate::http::Client;
use crate::paging::{PagingParameter, TraversalContext, run_in_pool};
use crate::plan::children::{ChildrenAnswer, FailureKind, LoadedParent, ParentFailure};
use crate::plan::{
    Checkpoint, Digests, Existence, Key, PreviousTraversal, Query, Scope, Traversal, TraversalEnd,
    TraversalLimit,
};
use crate::redact::is_redacted;
use crate::source::{Endpoint, Sink, Upstream};
use crate::store::Diff;
use futures_util::TryFutureExt;
use std::time::Instant;

/// How many times a traversal is tried, if a fault such as an expired cursor makes it begin again.
const MAX_TRAVERSAL_TRIES: usize = 3;
/// How many parents of a batch are started even after its deadline, so that it always progresses.
const MIN_PARENTS_STARTED: usize = 2;

/// Whether a staging pass reads a delta.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PassKind {
    Delta,
    Other,
}

/// Makes one run's requests to one endpoint.
#[derive(Clone, Copy)]
pub(super) struct Lister<'a> {
    pub upstream: &'a dyn Upstream,
    pub client: &'a Client,
    pub endpoint: &'a Endpoint,
    /// The checkpoint as it was when the run began.
    pub stored: &'a Checkpoint,
    pub paging_parameter: &'a PagingParameter,
}

impl Lister<'_> {
    /// Makes one traversal. It begins again, a few times at most, if a fault calls for a restart.
    pub async fn traverse(
        self,
        diff: &mut Diff<'_>,
        query: &Query,
        limit: TraversalLimit,
    ) -> Result<Traversal, RunError> {
        let mut tries = 1;
        loop {
            let result = self.traverse_once(diff, query, limit).await;
            let must_restart = matches!(&result, Err(error) if error.calls_for(Remedy::Restart));
            if !must_restart || tries >= MAX_TRAVERSAL_TRIES {
                return result;
            }

            tries += 1;
            diff.discard_pass().await?;
        }
    }

    /// Makes the first traversal of a full read. With `may_resume`, it continues from the pages
    /// that an earlier run staged with the same `fingerprint`.
    pub async fn begin_full_read(
        self,
        diff: &mut Diff<'_>,
        fingerprint: u64,
        may_resume: bool,
    ) -> Result<Traversal, RunError> {
        let bookmarks = diff
            .staging
            .begin_full_read(fingerprint, may_resume)
            .await?;
        if bookmarks.is_empty() {
            return self.traverse(diff, &Query::All, TraversalLimit::NONE).await;
        }

        tracing::info!(pages = bookmarks.len(), "resuming a full read");
        self.client.progress().count_pages(bookmarks.len() as u64);
        let rest = Query::Rest(bookmarks);
        match self.traverse_once(diff, &rest, TraversalLimit::NONE).await {
            Ok(traversal) => Ok(Traversal {
                was_resumed: true,
                ..traversal
            }),
            Err(RunError::Upstream(fault)) if fault.remedy() == Remedy::Restart => {
                tracing::info!(reason = fault.detail(), "beginning the full read again");
                diff.clear().await?;
                let may_resume = false;
                diff.staging
                    .begin_full_read(fingerprint, may_resume)
                    .await?;
                self.traverse(diff, &Query::All, TraversalLimit::NONE).await
            }
            Err(error) => Err(error),
        }
    }

    /// Traverses the filtered listing of each key, concurrently and as one staging pass.
    pub async fn traverse_each(
        self,
        diff: &mut Diff<'_>,
        scope: &Scope,
        limit: TraversalLimit,
    ) -> Result<Vec<Traversal>, RunError> {
        let fetch = |sink: Sink| async move {
            let sink = &sink;
            let traverse = |position: usize| async move {
                let key = &scope.keys[position];
                if !can_be_requested(key) {
                    return Ok(Traversal::new(None, TraversalEnd::Rejected, 0));
                }
                let query = Query::Matching(scope.by, key.clone());
                self.fetch(&query, &sink.branch()).await
            };
            let tasks = (0..scope.keys.len()).map(traverse).collect();
            run_keeping_order(self.client.config().max_concurrency, tasks).await
        };
        self.staging_pass(diff, limit, PassKind::Other, fetch).await
    }

    /// Looks up the records with these keys, concurrently.
    pub async fn look_up(self, keys: &[Key]) -> Result<Vec<Existence>, Fault> {
        let look_up = |key| async move {
            if !can_be_requested(key) {
                return Ok(Existence::Unknown);
            }
            self.upstream.look_up(self.client, self.endpoint, key).await
        };
        let tasks = keys.iter().map(look_up).collect();
        run_keeping_order(self.client.config().max_concurrency, tasks).await
    }

    /// Traverses each parent's listing, concurrently and as one staging pass. A fault is returned
    /// as an error only if it stops every parent. Once the `deadline` has passed, no parent is
    /// started except the first [`MIN_PARENTS_STARTED`].
    pub async fn traverse_children(
        self,
        diff: &mut Diff<'_>,
        parents: &[(&LoadedParent, TraversalLimit)],
        deadline: Option<Instant>,
    ) -> Result<Vec<ChildrenAnswer>, RunError> {
        let fetch = |sink: Sink| async move {
            let sink = &sink;
            let traverse = |position: usize| async move {
                let is_late = deadline.is_some_and(|deadline| Instant::now() > deadline);
                if is_late && position >= MIN_PARENTS_STARTED {
                    return Ok(ChildrenAnswer::NotStarted);
                }

                let (parent, limit) = parents[position];
                let traversal = self.fetch_children(parent, limit, sink).await;
                // A traversal without a deadline is a retry or a check, and is not progress.
                if deadline.is_some() {
                    self.client.progress().count_parent();
                }

                match traversal {
                    Ok(traversal) => Ok(ChildrenAnswer::Traversed(Box::new(traversal))),
                    Err(fault) if stops_every_parent(&fault) => Err(fault),
                    Err(fault) => Ok(ChildrenAnswer::Failed(parent_failure(fault))),
                }
            };
            let tasks = (0..parents.len()).map(traverse).collect();
            run_keeping_order(self.client.config().max_concurrency, tasks).await
        };
        self.staging_pass(diff, TraversalLimit::NONE, PassKind::Other, fetch)
            .await
    }

    /// Traverses one parent's listing into its own branch of `sink`.
    async fn fetch_children(
        self,
        parent: &LoadedParent,
        limit: TraversalLimit,
        sink: &Sink,
    ) -> Result<Traversal, Fault> {
        let estimate = PreviousTraversal::estimate(parent.rows.cast_unsigned(), 0);
        let previous = parent.previous.clone().unwrap_or(estimate);
        let query = Query::Children(parent.record.clone());
        self.fetch(&query, &sink.branch_for_children(limit, previous))
            .await
    }

    /// Makes one traversal as a staging pass of its own, and does not restart it.
    async fn traverse_once(
        self,
        diff: &mut Diff<'_>,
        query: &Query,
        limit: TraversalLimit,
    ) -> Result<Traversal, RunError> {
        let kind = match query {
            Query::Since(_) => PassKind::Delta,
            _ => PassKind::Other,
        };
        let fetch = |sink| async move { self.fetch(query, &sink).await };
        self.staging_pass(diff, limit, kind, fetch).await
    }

    /// Traverses a listing into `sink`, and adds what the sink received to the result.
    async fn fetch(self, query: &Query, sink: &Sink) -> Result<Traversal, Fault> {
        let is_filtered = matches!(query, Query::Matching(..));
        let has_fallback = is_filtered || matches!(query, Query::Since(_));
        let listed = self
            .upstream
            .list(self.client, self.endpoint, query, sink)
            .await;
        let mut traversal = match listed {
            Err(fault) if has_fallback && fault.remedy() == Remedy::FallBack => {
                if is_filtered {
                    tracing::info!(reason = fault.detail(), "upstream rejected a query");
                } else {
                    self.client.progress().note_delta_rejection(fault.detail());
                }
                Traversal::new(None, TraversalEnd::Rejected, 1)
            }
            other => other?,
        };
        // These positions are stored for the next traversal, so none may have a secret in it.
        if let Some(for_next) = &mut traversal.for_next {
            let redactor = self.client.secrets().redactor();
            for_next
                .positions
                .retain(|(_, position)| !redactor.finds_secret(position));
        }
        let received = sink.received();

        // Only a full page shows the page size. A filtered page may look smaller than it was,
        // because the source drops the rows that upstream matched too loosely.
        let has_several_pages = received.pages > 1 || traversal.end == TraversalEnd::TooLong;
        let page_size = if has_several_pages && !is_filtered && received.largest_page > 0 {
            Some(received.largest_page)
        } else {
            None
        };

        // If the pages come in no particular order, two traversals must agree as a whole.
        let digests = match traversal.digests {
            None if traversal.end == TraversalEnd::Unproven => Some(Digests {
                all: received.digest,
                first_rows: received.digest,
                ..Digests::default()
            }),
            digests => digests,
        };

        Ok(Traversal {
            rows: received.rows,
            page_size,
            digests,
            ..traversal
        })
    }

    /// Returns what the previous traversal learnt, or an estimate if the checkpoint does not say.
    fn previous_traversal(self) -> PreviousTraversal {
        let rows = self.stored.row_count.cast_unsigned();
        let pages = self.stored.full_pages.cast_unsigned();
        let estimate = PreviousTraversal::estimate(rows, pages);
        self.stored.previous.clone().unwrap_or(estimate)
    }

    /// Makes one staging pass. `fetch` sends pages to the sink, and they are staged as they arrive.
    async fn staging_pass<T, F>(
        self,
        diff: &mut Diff<'_>,
        limit: TraversalLimit,
        kind: PassKind,
        fetch: impl FnOnce(Sink) -> F,
    ) -> Result<T, RunError>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let context = TraversalContext::new(
            self.previous_traversal(),
            kind == PassKind::Delta,
            limit,
            self.paging_parameter.clone(),
        );
        let (sink, pages) = Sink::channel(
            self.endpoint.table.clone(),
            self.client.progress().clone(),
            self.client.secrets().clone(),
            limit,
            context,
        );

        // A fault is wrapped in `Ok`, so that it does not cancel the staging. The staging has to
        // end cleanly, because the run may continue with another staging pass.
        let fetching = fetch(sink);
        let (fetched, ()) = tokio::try_join!(async { Ok(fetching.await) }, diff.stage_pass(pages))?;
        Ok(fetched?)
    }
}

/// Returns whether upstream can be asked for this key. That is not so if the key is empty, or if
/// pagemirror has replaced a NUL or a secret in it. An empty answer would then say nothing about
/// the real record.
fn can_be_requested(key: &Key) -> bool {
    let has_value = key.iter().any(|value| !value.is_empty());
    let was_altered = key
        .iter()
        .any(|value| value.contains(char::REPLACEMENT_CHARACTER) || is_redacted(value));
    has_value && !was_altered
}

/// Runs the tasks, `workers` at a time, and returns their results in the order of the tasks.
async fn run_keeping_order<T>(
    workers: usize,
    tasks: Vec<impl Future<Output = Result<T, Fault>>>,
) -> Result<Vec<T>, Fault> {
    let numbered: Vec<_> = tasks
        .into_iter()
        .enumerate()
        .map(|(position, task)| task.map_ok(move |result| (position, result)))
        .collect();
    let mut results = run_in_pool(workers, numbered).await?;
    results.sort_by_key(|(position, _)| *position);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}

fn stops_every_parent(fault: &Fault) -> bool {
    fault.remedy() == Remedy::StopSource || fault.cause == Cause::GaveUp
}

/// Classifies a fault that concerns only one parent's listing.
fn parent_failure(fault: Fault) -> ParentFailure {
    if fault.cause == Cause::NotFound {
        let advice = "If upstream answers 404 for a parent that has no children, \
                      declare `empty_reply = { status = 404 }`";
        return ParentFailure {
            kind: FailureKind::NotFound,
            message: fault.advise(advice).to_string(),
        };
    }

    let kind = match fault.remedy() {
        Remedy::Retry | Remedy::Restart => FailureKind::Transient,
        _ => FailureKind::Permanent,
    };
    ParentFailure {
        kind,
        message: fault.to_string(),
    }
}
