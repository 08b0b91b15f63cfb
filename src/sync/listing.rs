//! Reading upstream into staging, one pass at a time.

use super::RunError;
use crate::fault::{Cause, Fault, Remedy};
use crate::http::Client;
use crate::paging::{Listing, Reach, in_pool};
use crate::plan::{Checkpoint, End, Key, Limit, Listed, Witness};
use crate::source::{Endpoint, Query, Sink, Upstream};
use crate::store::{DueParent, Staging};
use crate::table::Column;
use std::time::Instant;

/// Of a traversal that upstream keeps forgetting.
const TRIES: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Lister<'a> {
    pub upstream: &'a dyn Upstream,
    pub client: &'a Client,
    pub endpoint: &'a Endpoint,
    /// Of the settings that the endpoint's positions depend on.
    pub selection: u64,
    /// As the run found it.
    pub stored: &'a Checkpoint,
}

impl Lister<'_> {
    /// One traversal, begun again only if upstream forgets it.
    pub async fn list(
        self,
        staging: &mut Staging<'_>,
        query: &Query,
        limit: Limit,
    ) -> Result<Listed, RunError> {
        let mut tries = 1;
        loop {
            match self.list_once(staging, query, limit).await {
                Err(error) if error.calls_for(Remedy::Restart) && tries < TRIES => tries += 1,
                other => return other,
            }
            staging.discard_pass().await?;
        }
    }

    /// A full read's first traversal. With `may_resume`, it goes on from an earlier run's pages.
    pub async fn list_full(
        self,
        staging: &mut Staging<'_>,
        fingerprint: u64,
        may_resume: bool,
    ) -> Result<Listed, RunError> {
        let bookmarks = staging.begin_full_read(fingerprint, may_resume).await?;
        if !bookmarks.is_empty() {
            tracing::info!(pages = bookmarks.len(), "resuming a full read");
            self.client.progress().count_pages(bookmarks.len() as u64);
            match self
                .list_once(staging, &Query::Rest(bookmarks), Limit::NONE)
                .await
            {
                Err(RunError::Upstream(fault)) if fault.remedy() == Remedy::Restart => {
                    tracing::info!(reason = fault.detail(), "beginning the full read again");
                    staging.clear().await?;
                    staging.begin_full_read(fingerprint, false).await?;
                }
                other => {
                    return other.map(|listed| Listed {
                        was_resumed: true,
                        ..listed
                    });
                }
            }
        }
        self.list(staging, &Query::All, Limit::NONE).await
    }

    /// Lists by each key's values of `columns`, side by side.
    pub async fn list_each(
        self,
        staging: &mut Staging<'_>,
        columns: &[Column],
        keys: &[Key],
        limit: Limit,
    ) -> Result<Vec<Listed>, RunError> {
        let queries: Vec<_> = keys
            .iter()
            .map(|key| filter(columns, key))
            .enumerate()
            .collect();
        let fetch = |sink: Sink| async move {
            let sink = &sink;
            let listings = queries.into_iter().map(|(position, query)| async move {
                let Some(query) = query else {
                    return Ok((position, Listed::default()));
                };
                Ok((position, self.fetch(&query, &sink.branch()).await?))
            });
            in_pool(self.client.config().max_concurrency, listings).await
        };
        let mut answers = self.pass(staging, limit, false, fetch).await?;
        answers.sort_by_key(|(position, _)| *position);
        Ok(answers.into_iter().map(|(_, listed)| listed).collect())
    }

    /// Each parent's children, side by side. A fault that stops only this listing is its answer. Those that
    /// have not begun by the `deadline` have none.
    pub async fn list_children(
        self,
        staging: &mut Staging<'_>,
        parents: &[(&DueParent, Limit)],
        deadline: Option<Instant>,
    ) -> Result<Vec<Option<Result<Listed, Fault>>>, RunError> {
        let fetch = |sink: Sink| async move {
            let sink = &sink;
            let listing = |position: usize| async move {
                let (parent, limit) = parents[position];
                if position > 0 && deadline.is_some_and(|deadline| Instant::now() > deadline) {
                    return Ok((position, None));
                }
                let reach = self
                    .own_reach(parent.reach.as_deref())
                    .unwrap_or(Reach::estimate(parent.rows.cast_unsigned(), 0));
                let answer = self
                    .fetch(
                        &Query::Children(parent.row()),
                        &sink.branch_with(limit, reach),
                    )
                    .await;
                deadline.inspect(|_| self.client.progress().count_parent());
                match answer {
                    Err(fault)
                        if fault.remedy() == Remedy::StopSource || fault.cause == Cause::GaveUp =>
                    {
                        Err(fault)
                    }
                    answer => Ok((position, Some(answer))),
                }
            };
            in_pool(
                self.client.config().max_concurrency,
                (0..parents.len()).map(listing),
            )
            .await
        };
        let mut answers = self.pass(staging, Limit::NONE, false, fetch).await?;
        answers.sort_by_key(|(position, _)| *position);
        Ok(answers.into_iter().map(|(_, answer)| answer).collect())
    }

    async fn list_once(
        self,
        staging: &mut Staging<'_>,
        query: &Query,
        limit: Limit,
    ) -> Result<Listed, RunError> {
        self.pass(
            staging,
            limit,
            matches!(query, Query::Since(_)),
            |sink| async move { self.fetch(query, &sink).await },
        )
        .await
    }

    async fn fetch(self, query: &Query, sink: &Sink) -> Result<Listed, Fault> {
        let listing = match self
            .upstream
            .list(self.client, self.endpoint, query, sink)
            .await
        {
            Err(fault)
                if fault.remedy() == Remedy::FallBack
                    && matches!(query, Query::Since(_) | Query::Matching(_)) =>
            {
                tracing::info!(reason = fault.detail(), "upstream refused a query");
                Listing::new(None, End::Refused, 1)
            }
            other => other?,
        };
        let Listing {
            version,
            latest_version,
            end,
            doubt,
            pages,
            witness,
            reach,
            samples,
        } = listing;
        // A filtered page may have lost rows that upstream matched too loosely.
        let received = sink.received();
        let has_full_page =
            (received.pages > 1 || end == End::TooLong) && !matches!(query, Query::Matching(_));
        let page_size = Some(received.most_rows).filter(|rows| has_full_page && *rows > 0);
        // Where the pages come in no order, two readings must agree as a whole.
        let whole = Witness {
            all: received.digest,
            first_rows: received.digest,
            ..Witness::default()
        };
        Ok(Listed {
            end,
            doubt,
            version,
            latest_version,
            requests: pages,
            rows: received.rows,
            page_size,
            witness: witness.or((end == End::Unproven).then_some(whole)),
            reach: reach.and_then(|reach| serde_json::to_string(&(self.selection, reach)).ok()),
            samples,
            was_resumed: false,
        })
    }

    fn last_reach(self) -> Reach {
        let Checkpoint {
            reach,
            row_count,
            full_pages,
            ..
        } = self.stored;
        let pages = if reach.is_none() {
            full_pages.cast_unsigned()
        } else {
            0
        };
        self.own_reach(reach.as_deref())
            .unwrap_or(Reach::estimate(row_count.cast_unsigned(), pages))
    }

    /// The positions of another selection would lead to rows that are no longer wanted.
    fn own_reach(self, stored: Option<&str>) -> Option<Reach> {
        let (selection, reach) = serde_json::from_str::<(u64, Reach)>(stored?).ok()?;
        (selection == self.selection).then_some(reach)
    }

    /// Fetches and stages at the same time.
    async fn pass<T, F>(
        self,
        staging: &mut Staging<'_>,
        limit: Limit,
        is_delta: bool,
        fetch: impl FnOnce(Sink) -> F,
    ) -> Result<T, RunError>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let (sink, pages) = Sink::channel(
            self.endpoint.table.clone(),
            self.client.progress().clone(),
            limit,
            self.last_reach(),
            is_delta,
        );
        // After a fault the load ends in good order, as the run may go on with another pass.
        let fetched = fetch(sink);
        let (fetched, ()) = tokio::try_join!(async { Ok(fetched.await) }, staging.load(pages))?;
        Ok(fetched?)
    }
}

/// `None` where upstream cannot be asked: the id is missing, or had a NUL that we replaced, so that
/// an empty answer would say nothing of the real record.
fn filter(columns: &[Column], values: &[String]) -> Option<Query> {
    let pairs = columns.iter().cloned().zip(values.iter().cloned());
    let pairs: Vec<_> = pairs.filter(|(_, value)| !value.is_empty()).collect();
    let is_askable =
        !pairs.is_empty() && pairs.iter().all(|(_, value)| !value.contains('\u{fffd}'));
    is_askable.then_some(Query::Matching(pairs))
}
