//! Reading upstream into staging: whole listings, deltas, and the small filtered listings that
//! repair them. Every loop here is bounded, so a run ends however busy the location is.

use super::RunError;
use super::run::{ParentRun, Run};
use crate::fault::{Fault, Remedy};
use crate::paging::{Listing, Stability, in_pool};
use crate::source::{Query, Sink, Tracking};
use crate::store::{Mode, Scope};
use crate::table::Column;
use std::collections::BTreeSet;

/// Traversals of one listing in one run.
const TRIES: usize = 3;
/// Past this, a counted listing that moved is repaired in pieces and not read again.
const PAGES_WORTH_REREADING: u64 = 10;
/// Suspected removals that one run confirms one by one. The rest wait for the next.
const CONFIRMATIONS: usize = 500;

impl Run<'_> {
    /// One traversal, begun again only if upstream forgets it. Also gives a digest of its keys.
    pub(super) async fn read(&mut self, query: Query) -> Result<(Listing, u64), RunError> {
        let mut tries = 1;
        loop {
            match self.read_once(&query).await {
                Err(error) if error.calls_for(Remedy::Restart) && tries < TRIES => tries += 1,
                other => return other,
            }
        }
    }

    async fn read_once(&mut self, query: &Query) -> Result<(Listing, u64), RunError> {
        let (upstream, client, endpoint) = (self.upstream, self.client.clone(), self.endpoint);
        self.pass(|sink| async move { upstream.list(&client, endpoint, query, &sink).await }).await
    }

    /// Begins a full read. Returns its first traversal if that could go on from an earlier run's pages.
    async fn resume(&mut self) -> Result<Option<(Listing, u64)>, RunError> {
        let Some(fingerprint) = self.fingerprint else { return Ok(None) };
        let bookmarks = self.staging.begin_full_read(fingerprint, self.may_resume).await?;
        if bookmarks.is_empty() {
            return Ok(None);
        }
        tracing::info!(pages = bookmarks.len(), "resuming a full read");
        self.client.progress().count_pages(bookmarks.len() as u64);
        match self.read_once(&Query::Rest(bookmarks)).await {
            Err(RunError::Upstream(fault)) if fault.remedy() == Remedy::Restart => {
                tracing::info!(reason = fault.detail(), "beginning the full read again");
                self.staging.clear().await?;
                self.staging.begin_full_read(fingerprint, false).await?;
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    pub(super) async fn read_delta(&mut self, since: &str) -> Result<Listing, RunError> {
        let mut tries = 1;
        loop {
            let (listing, _) = self.read(Query::Since(since.to_owned())).await?;
            // The parent was read before this change, so its counts would not show it.
            if listing.stability == Stability::Moved && self.parent == ParentRun::Settled {
                self.parent = ParentRun::Absent;
            }
            if !self.is_worth_rereading(&listing) || tries == TRIES {
                return Ok(listing);
            }
            tries += 1;
        }
    }

    /// Returns the last traversal, whether it is the truth and now covers the whole table, and whether it was resumed.
    pub(super) async fn read_whole(&mut self) -> Result<(Listing, bool, bool), RunError> {
        let (mut tries, mut previous_keys) = (1, None);
        let mut resumed = self.resume().await?;
        let was_resumed = resumed.is_some();
        loop {
            let (listing, keys) = match resumed.take() {
                Some(first) => first,
                None => self.read(Query::All).await?,
            };
            let is_truth = match listing.stability {
                Stability::Stable => true,
                Stability::Moved => false,
                // With no version to go by, an absence needs a second look that finds exactly the
                // same keys. A change that hid a row from one look would make the two differ.
                Stability::Unproven => {
                    previous_keys == Some(keys) || self.staging.absent_rows(None, &[], 1).await?.is_empty()
                }
            };
            if is_truth {
                self.staging.cover_all();
            }
            let goes_on = listing.stability == Stability::Unproven || self.is_worth_rereading(&listing);
            if is_truth || !goes_on || tries == TRIES {
                return Ok((listing, is_truth, was_resumed));
            }
            (tries, previous_keys) = (tries + 1, Some(keys));
        }
    }

    /// Lists each part of `scope` by filter. Those that come out stable are covered, and returned.
    pub(super) async fn list_each(&mut self, scope: Scope) -> Result<BTreeSet<Vec<String>>, RunError> {
        if scope.values.is_empty() {
            return Ok(BTreeSet::new());
        }
        let (upstream, client, endpoint, mode) = (self.upstream, &self.client.clone(), self.endpoint, self.mode);
        let (columns, parts) = (&scope.columns, scope.values);
        let (stable, _) = self
            .pass(|sink| async move {
                let sink = &sink;
                let listings = parts.into_iter().map(|values| async move {
                    let Some(query) = filter(columns, &values) else { return Ok(None) };
                    match upstream.list(client, endpoint, &query, sink).await {
                        Ok(listing) => Ok((listing.stability == Stability::Stable).then_some(values)),
                        // A full run has nothing to fall back to. This part stays unrepaired.
                        Err(fault) if fault.remedy() == Remedy::FallBack && mode == Mode::Full => Ok(None),
                        Err(fault) => Err(fault),
                    }
                });
                in_pool(client.config().max_concurrency, listings).await
            })
            .await?;
        let stable: BTreeSet<Vec<String>> = stable.into_iter().flatten().collect();
        self.staging.cover(Scope { columns: scope.columns, values: stable.iter().cloned().collect() });
        Ok(stable)
    }

    /// Asks after each row that the last pass lacked. Such a listing is one page, so it is stable
    /// however busy the location. Returns whether every row was answered for.
    pub(super) async fn confirm_absences(&mut self, within: Option<&Scope>) -> Result<bool, RunError> {
        let columns = self.endpoint.table.columns_named(&self.endpoint.confirm_by);
        if columns.is_empty() {
            return Ok(false);
        }
        let absent = self.staging.absent_rows(within, &columns, CONFIRMATIONS + 1).await?;
        let is_all = absent.len() <= CONFIRMATIONS;
        let suspects: BTreeSet<Vec<String>> = absent.into_iter().take(CONFIRMATIONS).collect();
        let asked = suspects.len();
        let answered = self.list_each(Scope { columns, values: suspects.into_iter().collect() }).await?;
        Ok(is_all && answered.len() == asked)
    }

    fn is_worth_rereading(&self, listing: &Listing) -> bool {
        let has_pieces = matches!(self.endpoint.tracking, Tracking::Counted { .. });
        listing.stability == Stability::Moved && (!has_pieces || listing.pages <= PAGES_WORTH_REREADING)
    }

    /// Fetches and loads at the same time.
    async fn pass<T, F>(&mut self, fetch: impl FnOnce(Sink) -> F) -> Result<(T, u64), RunError>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let (sink, pages) = Sink::channel(self.endpoint.table.clone(), self.client.progress().clone());
        // After a fault the load ends in good order, as the run may go on with another pass.
        let fetched = fetch(sink);
        let (fetched, keys) = tokio::try_join!(async { Ok(fetched.await) }, self.staging.load(pages))?;
        Ok((fetched?, keys))
    }
}

/// `None` where upstream cannot be asked: the id is missing, or had a NUL that we replaced, so that
/// an empty answer would say nothing of the real record.
fn filter(columns: &[Column], values: &[String]) -> Option<Query> {
    let pairs = columns.iter().cloned().zip(values.iter().cloned());
    let pairs: Vec<_> = pairs.filter(|(_, value)| !value.is_empty()).collect();
    let is_askable = !pairs.is_empty() && pairs.iter().all(|(_, value)| !value.contains('\u{fffd}'));
    is_askable.then_some(Query::Matching(pairs))
}
