//! Where a traversal puts its pages. The channel is short, so a slow database slows the fetching
//! and memory stays flat.

use crate::fault::{Cause, Fault};
use crate::http::Meter;
use crate::table::{Rows, Table};
use std::sync::Arc;
use tokio::sync::mpsc;

/// Enough to keep five requests busy while Postgres takes one batch.
const PAGES_WAITING: usize = 24;

#[derive(Clone)]
pub struct Sink {
    table: Arc<Table>,
    source: Arc<str>,
    meter: Arc<Meter>,
    pages: mpsc::Sender<Rows>,
}

impl Sink {
    pub fn channel(table: Arc<Table>, source: Arc<str>, meter: Arc<Meter>) -> (Self, mpsc::Receiver<Rows>) {
        let (pages, receiver) = mpsc::channel(PAGES_WAITING);
        (Self { table, source, meter, pages }, receiver)
    }

    pub(super) fn rows(&self) -> Rows {
        Rows::new(self.table.clone(), self.source.clone())
    }

    /// Never call this while holding a request slot: the database may be waiting for an endpoint
    /// that needs one.
    pub(super) async fn send(&self, rows: Rows) -> Result<(), Fault> {
        self.meter.count_page();
        self.pages.send(rows).await.map_err(|_| Fault::new(Cause::GaveUp, "the load into Postgres has stopped"))
    }
}
