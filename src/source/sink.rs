//! Where a traversal puts its pages. The channel is short, so a slow database slows the fetching
//! and memory stays flat.

use crate::fault::{Cause, Fault};
use crate::http::Progress;
use crate::plan::Limit;
use crate::table::{Rows, Table};
use parking_lot::Mutex;
use serde::Serialize;
use std::sync::Arc;
use tokio::sync::mpsc;

/// Enough to keep five requests busy while Postgres is busy for a moment.
const PAGES_WAITING: usize = 24;

pub struct Sink {
    table: Arc<Table>,
    progress: Arc<Progress>,
    pages: mpsc::Sender<Rows>,
    pub(super) limit: Limit,
    received: Mutex<Received>,
}

#[derive(Clone, Copy, Default)]
pub struct Received {
    pub pages: u64,
    pub rows: u64,
    pub most_rows: u64,
}

impl Sink {
    pub fn channel(table: Arc<Table>, progress: Arc<Progress>, limit: Limit) -> (Self, mpsc::Receiver<Rows>) {
        let (pages, receiver) = mpsc::channel(PAGES_WAITING);
        (Self { table, progress, pages, limit, received: Mutex::default() }, receiver)
    }

    /// For another listing of the same pass.
    pub fn branch(&self) -> Self {
        let (table, progress, pages) = (self.table.clone(), self.progress.clone(), self.pages.clone());
        Self { table, progress, pages, limit: self.limit, received: Mutex::default() }
    }

    pub fn received(&self) -> Received {
        *self.received.lock()
    }

    pub(super) fn rows(&self) -> Rows {
        Rows::new(self.table.clone())
    }

    /// Give a bookmark only where going on from it, hours later, can miss no record.
    pub(super) async fn send_with(&self, mut rows: Rows, bookmark: Option<impl Serialize>) -> Result<(), Fault> {
        rows.bookmark = bookmark.and_then(|bookmark| serde_json::to_string(&bookmark).ok());
        self.send(rows).await
    }

    /// Waits while the database is behind.
    pub(super) async fn send(&self, rows: Rows) -> Result<(), Fault> {
        self.progress.count_pages(1);
        {
            let (mut received, count) = (self.received.lock(), u64::from(rows.count().cast_unsigned()));
            *received = Received {
                pages: received.pages + 1,
                rows: received.rows + count,
                most_rows: received.most_rows.max(count),
            };
        }
        self.pages.send(rows).await.map_err(|_| Fault::new(Cause::GaveUp, "the load into Postgres has stopped"))
    }
}
