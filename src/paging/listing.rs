//! What a walk is given, and what it gives back.

use super::reach::Reach;
use crate::plan::{Doubt, End, Key, Limit, Witness};
use crate::table::{Rows, Sighting};

/// One reply, as its source has read it.
pub struct Page<T> {
    /// The walk passes them on, and does not look into them.
    pub rows: T,
    pub sightings: Vec<Sighting>,
    /// The records of the whole listing.
    pub total: Option<u64>,
    pub version: Option<String>,
}

impl Page<Rows> {
    pub fn of(rows: Rows) -> Self {
        Self {
            sightings: rows.sightings().to_vec(),
            rows,
            total: None,
            version: None,
        }
    }
}

/// What is known before a walk begins.
#[derive(Debug, Clone, Default)]
pub struct Earlier {
    /// Of the last full read. For a delta, only its page size.
    pub reach: Reach,
    pub is_delta: bool,
    /// The rows of this run's previous reading.
    pub rows_to_compare: u64,
    /// That reading was jumbled, so this one takes a page at a time.
    pub is_serial: bool,
}

impl Earlier {
    /// A delta's length says nothing of the listing's.
    pub fn new(reach: Reach, is_delta: bool, limit: Limit) -> Self {
        let reach = if is_delta {
            Reach {
                page_size: reach.page_size,
                ..Reach::default()
            }
        } else {
            reach
        };
        Self {
            reach,
            is_delta,
            rows_to_compare: limit.rows_to_compare,
            is_serial: limit.is_serial,
        }
    }
}

/// How a traversal ended.
#[derive(Debug, Clone)]
pub struct Listing {
    /// Where the next delta starts.
    pub version: Option<String>,
    /// Where it could, once a later listing has caught up.
    pub latest_version: Option<String>,
    pub end: End,
    pub doubt: Option<Doubt>,
    pub pages: u64,
    pub witness: Option<Witness>,
    pub reach: Option<Reach>,
    /// A few of its keys, where upstream's word that a row is gone has to be tried first.
    pub samples: Option<Vec<Key>>,
}

impl Listing {
    pub fn new(version: Option<String>, end: End, pages: u64) -> Self {
        Self {
            version,
            latest_version: None,
            end,
            doubt: None,
            pages,
            witness: None,
            reach: None,
            samples: None,
        }
    }
}

/// Compares each page's version with the first page's.
pub(super) struct Versions {
    pub first: Option<String>,
    pub moved: bool,
    pub pages: u64,
}

impl Versions {
    pub fn starting_with(first: Option<String>) -> Self {
        Self {
            first,
            moved: false,
            pages: 1,
        }
    }

    pub fn see(&mut self, version: Option<&str>) {
        self.pages += 1;
        self.moved |= version != self.first.as_deref();
    }

    pub fn into_listing(self) -> Listing {
        let end = match (self.moved, &self.first, self.pages) {
            (true, ..) => End::Moved,
            (false, None, 2..) => End::Unproven,
            _ => End::Stable,
        };
        Listing::new(self.first, end, self.pages)
    }
}
