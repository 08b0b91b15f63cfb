//! Where a traversal puts its pages. The channel is short, so a slow database slows the fetching
//! and memory stays flat.

use crate::fault::{Cause, Fault};
use crate::http::Progress;
use crate::paging::{Earlier, Reach};
use crate::plan::{Digest, Limit};
use crate::table::{Rows, Table};
use parking_lot::Mutex;
use serde::Serialize;
use std::sync::Arc;
use tokio::sync::mpsc;

/// Enough to keep five requests busy while Postgres is busy for a moment.
const PAGES_WAITING: usize = 10;
/// So fewer wait if they are large.
const BYTES_WAITING: usize = 1 << 19;

pub struct Sink {
    table: Arc<Table>,
    progress: Arc<Progress>,
    pages: mpsc::Sender<Rows>,
    pub(super) limit: Limit,
    pub(super) earlier: Earlier,
    received: Mutex<Received>,
}

#[derive(Clone, Copy, Default)]
pub struct Received {
    pub pages: u64,
    pub rows: u64,
    pub most_rows: u64,
    /// In any order.
    pub digest: Digest,
}

impl Received {
    fn add(&mut self, rows: &Rows) {
        let count = u64::from(rows.count().cast_unsigned());
        (self.pages, self.rows, self.most_rows) =
            (self.pages + 1, self.rows + count, self.most_rows.max(count));
        rows.sightings()
            .iter()
            .for_each(|sighting| self.digest.add(sighting.key, sighting.record));
    }
}

impl Sink {
    /// `reach` is the last full read's.
    pub fn channel(
        table: Arc<Table>,
        progress: Arc<Progress>,
        limit: Limit,
        reach: Reach,
        is_delta: bool,
    ) -> (Self, mpsc::Receiver<Rows>) {
        let (pages, receiver) = mpsc::channel(PAGES_WAITING);
        let earlier = Earlier::new(reach, is_delta, limit);
        (
            Self {
                table,
                progress,
                pages,
                limit,
                earlier,
                received: Mutex::default(),
            },
            receiver,
        )
    }

    /// For another listing of the same pass.
    pub fn branch(&self) -> Self {
        let (table, progress, pages) = (
            self.table.clone(),
            self.progress.clone(),
            self.pages.clone(),
        );
        Self {
            table,
            progress,
            pages,
            limit: self.limit,
            earlier: Earlier::default(),
            received: Mutex::default(),
        }
    }

    /// For one parent's children, with what their last reading knew.
    pub fn branch_with(&self, limit: Limit, reach: Reach) -> Self {
        Self {
            limit,
            earlier: Earlier::new(reach, false, limit),
            ..self.branch()
        }
    }

    pub fn received(&self) -> Received {
        *self.received.lock()
    }

    pub(super) fn rows(&self) -> Rows {
        Rows::new(self.table.clone())
    }

    /// Give a bookmark only where going on from it, hours later, can miss no record.
    pub(super) async fn send_with(
        &self,
        mut rows: Rows,
        bookmark: Option<impl Serialize>,
    ) -> Result<(), Fault> {
        rows.bookmark = bookmark.and_then(|bookmark| serde_json::to_string(&bookmark).ok());
        self.send(rows).await
    }

    /// Waits while the database is behind.
    pub(super) async fn send(&self, rows: Rows) -> Result<(), Fault> {
        self.progress.count_pages(1);
        self.received.lock().add(&rows);
        let may_wait = (BYTES_WAITING / rows.bytes().max(1)).clamp(1, PAGES_WAITING);
        // So many places are free only while fewer than `may_wait` pages wait. The page takes one, and the rest go back.
        let free_places = self.pages.reserve_many(PAGES_WAITING + 1 - may_wait).await;
        let place = free_places.ok().and_then(|mut places| places.next());
        place
            .ok_or_else(|| Fault::new(Cause::GaveUp, "the load into Postgres has stopped"))?
            .send(rows);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::{Column, Rest};
    use futures_util::FutureExt;
    use serde_json::value::to_raw_value;

    #[test]
    fn the_larger_the_pages_the_fewer_wait() {
        for (bytes, waiting) in [
            (100, PAGES_WAITING),
            (BYTES_WAITING / 4, 3),
            (BYTES_WAITING * 2, 1),
        ] {
            let table = Table::new("t", Rest::Data, [Column::text("id", "id").key()]).into();
            let (sink, pages) =
                Sink::channel(table, Arc::default(), Limit::NONE, Reach::default(), false);
            let record =
                to_raw_value(&serde_json::json!({ "id": 1, "text": "x".repeat(bytes) })).unwrap();
            while sink
                .send(sink.rows().with_all(&[&record]).unwrap())
                .now_or_never()
                .is_some()
            {}
            assert_eq!(pages.len(), waiting, "{bytes}");
        }
    }
}
