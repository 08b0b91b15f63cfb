//! The channel that carries a traversal's pages to the store. The channel is short, so a slow
//! database slows the fetching and memory stays flat.

use crate::fault::{Cause, Fault};
use crate::http::{KnownSecrets, RunProgress};
use crate::paging::TraversalContext;
use crate::plan::{Digest, PreviousTraversal, TraversalLimit};
use crate::table::{Rows, Table};
use parking_lot::Mutex;
use serde::Serialize;
use std::sync::Arc;
use tokio::sync::mpsc;

/// This many waiting pages keep five requests going while Postgres is busy for a moment.
const MAX_PAGES_WAITING: usize = 10;
/// Fewer pages may wait if they are large, so that they take about this much memory at most. One
/// page may always wait, whatever its size.
const MAX_BYTES_WAITING: usize = 1 << 19;

/// The sending end of the channel. It also gives the pager the context of its traversal.
pub struct Sink {
    table: Arc<Table>,
    progress: Arc<RunProgress>,
    secrets: KnownSecrets,
    pages: mpsc::Sender<Rows>,
    pub(super) limit: TraversalLimit,
    pub(super) context: TraversalContext,
    received: Mutex<Received>,
}

/// A summary of the pages that have been sent through one sink.
#[derive(Clone, Copy, Default)]
pub struct Received {
    pub pages: u64,
    pub rows: u64,
    /// The number of rows on the largest page.
    pub largest_page: u64,
    /// The digest of all the rows, which does not depend on their order.
    pub digest: Digest,
}

impl Received {
    fn add(&mut self, rows: &Rows) {
        let count = u64::from(rows.count().cast_unsigned());
        self.pages += 1;
        self.rows += count;
        self.largest_page = self.largest_page.max(count);
        for row in rows.digests() {
            self.digest.add(row.key, row.record);
        }
    }
}

impl Sink {
    /// Returns a sink, and the receiver at which its pages arrive.
    pub fn channel(
        table: Arc<Table>,
        progress: Arc<RunProgress>,
        secrets: KnownSecrets,
        limit: TraversalLimit,
        context: TraversalContext,
    ) -> (Self, mpsc::Receiver<Rows>) {
        let (pages, receiver) = mpsc::channel(MAX_PAGES_WAITING);
        let sink = Self {
            table,
            progress,
            secrets,
            pages,
            limit,
            context,
            received: Mutex::default(),
        };
        (sink, receiver)
    }

    /// Returns a sink for another listing whose pages go to the same receiver. The new sink has its
    /// own summary, and knows nothing about a previous traversal.
    pub fn branch(&self) -> Self {
        Self {
            table: self.table.clone(),
            progress: self.progress.clone(),
            secrets: self.secrets.clone(),
            pages: self.pages.clone(),
            limit: self.limit,
            context: TraversalContext::default(),
            received: Mutex::default(),
        }
    }

    /// Returns a sink for one parent's children, whose pages go to the same receiver. `previous` is
    /// the previous traversal of those children.
    pub fn branch_for_children(&self, limit: TraversalLimit, previous: PreviousTraversal) -> Self {
        let is_delta = false;
        let paging_parameter = self.context.paging_parameter.clone();
        Self {
            limit,
            context: TraversalContext::new(previous, is_delta, limit, paging_parameter),
            ..self.branch()
        }
    }

    pub fn received(&self) -> Received {
        *self.received.lock()
    }

    /// Returns an empty page of rows for the sink's table.
    pub(super) fn new_rows(&self) -> Rows {
        Rows::new(self.table.clone(), self.secrets.redactor())
    }

    /// Sends a page with the bookmark from which a later run can resume. Give a bookmark only if
    /// resuming from it, even hours later, cannot miss a record.
    ///
    /// A bookmark that has a secret in it is dropped, so no run resumes after that page.
    pub(super) async fn send_with_bookmark(
        &self,
        mut rows: Rows,
        bookmark: Option<impl Serialize>,
    ) -> Result<(), Fault> {
        rows.bookmark = bookmark
            .and_then(|bookmark| serde_json::to_string(&bookmark).ok())
            .filter(|json| !self.secrets.redactor().finds_secret(json));
        self.send(rows).await
    }

    /// Sends a page to the store. This waits while the database is behind.
    pub(super) async fn send(&self, rows: Rows) -> Result<(), Fault> {
        self.progress.count_pages(1);
        self.received.lock().add(&rows);

        // The reservation succeeds only while fewer than `max_waiting` pages are in the channel.
        // The page uses one of the reserved slots, and the others are released.
        let max_waiting = (MAX_BYTES_WAITING / rows.bytes().max(1)).clamp(1, MAX_PAGES_WAITING);
        let reserved = self
            .pages
            .reserve_many(MAX_PAGES_WAITING + 1 - max_waiting)
            .await;
        let Some(slot) = reserved.ok().and_then(|mut slots| slots.next()) else {
            return Err(Fault::new(
                Cause::GaveUp,
                "the load into Postgres has stopped",
            ));
        };
        slot.send(rows);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::{Column, JsonColumn};
    use futures_util::FutureExt;
    use serde_json::value::to_raw_value;

    #[test]
    fn the_larger_the_pages_the_fewer_wait() {
        for (bytes, waiting) in [
            (100, MAX_PAGES_WAITING),
            (MAX_BYTES_WAITING / 4, 3),
            (MAX_BYTES_WAITING * 2, 1),
        ] {
            let table = Table::new("t", JsonColumn::Data, [Column::text("id", "id").key()]).into();
            let (sink, pages) = Sink::channel(
                table,
                Arc::default(),
                KnownSecrets::default(),
                TraversalLimit::NONE,
                TraversalContext::default(),
            );
            let record =
                to_raw_value(&serde_json::json!({ "id": 1, "text": "x".repeat(bytes) })).unwrap();
            while sink
                .send(sink.new_rows().with_records(&[&record]).unwrap())
                .now_or_never()
                .is_some()
            {}
            assert_eq!(pages.len(), waiting, "{bytes}");
        }
    }
}
