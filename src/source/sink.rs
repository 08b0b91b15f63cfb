//! Where a traversal puts its pages. The channel is short, so a slow database slows the fetching
//! and memory stays flat.

use crate::fault::{Cause, Fault};
use crate::http::Progress;
use crate::table::{Rows, Table};
use serde::Serialize;
use std::sync::Arc;
use tokio::sync::mpsc;

/// Enough to keep five requests busy while Postgres is busy for a moment.
const PAGES_WAITING: usize = 24;

#[derive(Clone)]
pub struct Sink {
    table: Arc<Table>,
    progress: Arc<Progress>,
    pages: mpsc::Sender<Rows>,
}

impl Sink {
    pub fn channel(table: Arc<Table>, progress: Arc<Progress>) -> (Self, mpsc::Receiver<Rows>) {
        let (pages, receiver) = mpsc::channel(PAGES_WAITING);
        (Self { table, progress, pages }, receiver)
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
        self.pages.send(rows).await.map_err(|_| Fault::new(Cause::GaveUp, "the load into Postgres has stopped"))
    }
}
