//! What a run has asked of the endpoint's own listings, and what it may still ask.

use super::ask::Listed;
use super::verdict::Checkpoint;

#[derive(Clone, Copy, Default)]
pub struct Budget {
    pub spent: u64,
    /// While it is unknown, everything is taken to fit one page. The first longer listing tells.
    pub page_size: Option<u64>,
}

impl Budget {
    pub fn recall_page_size(&mut self, stored: &Checkpoint) {
        self.page_size = self.page_size.or(stored.page_size.map(i64::cast_unsigned)).filter(|size| *size > 0);
    }

    pub fn stored_page_size(self) -> Option<i64> {
        self.page_size.map(u64::cast_signed)
    }

    pub fn spend(&mut self, listed: &Listed) {
        self.spent += listed.requests;
        self.page_size = listed.page_size.or(self.page_size);
    }

    /// A run may spend a quarter more than a full read, and ten.
    pub fn left(self, full_pages: u64) -> u64 {
        (full_pages + full_pages / 4 + 10).saturating_sub(self.spent)
    }
}
