//! A page of Apple Music resources, and the check that a listing's pages add up to its total.

use crate::paging::chained::NextPage;
use crate::plan::Doubt;
use serde::Deserialize;
use serde_json::value::RawValue;

/// Apple counts some resources in `meta.total` that it never sends. A listing may therefore fall
/// short of its total by this many rows.
pub const MAX_HIDDEN_ROWS: u64 = 5;

pub type Resources = Vec<Box<RawValue>>;

/// A page, or a relationship embedded in a resource.
#[derive(Deserialize)]
pub struct Collection {
    pub data: Resources,
    pub next: Option<String>,
    #[serde(default)]
    pub meta: serde_json::Value,
}

impl Collection {
    pub fn total(&self) -> Option<u64> {
        self.meta["total"].as_u64()
    }

    /// Returns what the page says about the next page.
    pub fn next_page(&self) -> NextPage {
        match &self.next {
            Some(link) if !link.is_empty() => NextPage::To(link.clone()),
            _ => NextPage::Missing,
        }
    }
}

/// Tracks how far a traversal has come, to compare that with the listing's total. It goes by
/// offsets and not by rows, because offsets also count the hidden rows.
#[derive(Default)]
pub struct OffsetTracker {
    /// The offset just after the latest page's last row.
    reached: u64,
    /// The number of offsets that were covered by empty pages. They do not count as hidden rows.
    skipped: u64,
    /// The number of rows on the latest page.
    last_rows: Option<u64>,
    total: Option<u64>,
}

impl OffsetTracker {
    /// Records a page. Without an `offset`, the page is taken to follow the one before directly.
    pub fn add_page(&mut self, offset: Option<u64>, page: &Collection) {
        let offset = offset.unwrap_or(self.reached);
        let rows = page.data.len() as u64;

        let follows_empty_page = self.last_rows == Some(0);
        if follows_empty_page {
            self.skipped += offset.saturating_sub(self.reached).min(u32::MAX.into());
        }

        self.last_rows = Some(rows);
        self.reached = offset.saturating_add(rows);
        self.total = page.total().or(self.total);
    }

    /// Returns a doubt if the traversal ended further from the total than hidden rows can explain.
    pub fn shortfall(&self) -> Option<Doubt> {
        let total = self.total?;
        let max_hidden = MAX_HIDDEN_ROWS.max(self.last_rows.unwrap_or(0) / 10);
        let records = self.reached.saturating_sub(self.skipped);
        let falls_short = total > records.saturating_add(max_hidden);
        falls_short.then_some(Doubt::FallsShort { records, total })
    }
}
