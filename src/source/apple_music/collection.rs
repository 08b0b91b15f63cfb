//! A page of resources, and whether such pages add up to their total.

use crate::paging::chained::Onward;
use crate::plan::Doubt;
use serde::Deserialize;
use serde_json::value::RawValue;

/// `meta.total` can count this many rows of a page that are never sent.
pub const HIDDEN_ROWS: u64 = 5;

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

    pub fn onward(&self) -> Onward {
        self.next
            .clone()
            .filter(|link| !link.is_empty())
            .map_or(Onward::Missing, Onward::To)
    }
}

/// How far a walk has come, beside the total. Offsets count the hidden rows too.
#[derive(Default)]
pub struct Extent {
    reached: u64,
    /// Offsets that pages with no rows at all have passed over.
    skipped: u64,
    last_rows: Option<u64>,
    total: Option<u64>,
}

impl Extent {
    pub fn see(&mut self, offset: Option<u64>, page: &Collection) {
        let (offset, rows) = (offset.unwrap_or(self.reached), page.data.len() as u64);
        if self.last_rows.replace(rows) == Some(0) {
            self.skipped += offset.saturating_sub(self.reached).min(u32::MAX.into());
        }
        (self.reached, self.total) = (offset.saturating_add(rows), page.total().or(self.total));
    }

    pub fn shortfall(&self) -> Option<Doubt> {
        let hidden = HIDDEN_ROWS.max(self.last_rows.unwrap_or(0) / 10);
        let records = self.reached.saturating_sub(self.skipped);
        self.total
            .filter(|total| *total > records.saturating_add(hidden))
            .map(|total| Doubt::FallsShort { records, total })
    }
}
