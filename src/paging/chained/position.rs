//! The types that describe a position in a chain of pages.

use crate::paging::listing::Page;
use serde::{Deserialize, Serialize};

/// What a page says about the next page. Bookmarks store this, so the variants' names must stay.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum NextPage {
    /// The next page is at this cursor or link.
    To(String),
    /// The next page, if there is one, starts after this key.
    After(String),
    /// The page says that it is the last, with a null pointer or a flag.
    End,
    /// The page has no pointer, and does not say that it is the last.
    Missing,
    /// The pointer is not in its declared place, but something else in the reply looks like one.
    Elsewhere,
}

/// What is known about the order of a listing and about the positions in it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PositionOrder {
    /// A position is a place in an order that never changes, so no write can move a row past it.
    Keyset,
    /// The order is a keyset order, and each position is also the key of a record.
    ByKey,
    /// A write may move a row from one side of a position to the other.
    Unknown,
}

impl PositionOrder {
    pub fn is_keyset(self) -> bool {
        self != Self::Unknown
    }
}

/// A page, and what it says about the next page.
pub type ChainedPage<T> = (Page<T>, NextPage);

/// A bookmark is staged with each page. In a keyset order, a later run can resume from there.
#[derive(Serialize, Deserialize)]
pub struct Bookmark {
    #[serde(rename = "onward")]
    pub(super) next_page: NextPage,
    /// The number of rows up to and including this page.
    pub(super) rows: u64,
}

/// Where a traversal starts.
pub enum ChainStart<T> {
    /// The caller has already fetched the first page.
    FirstPage(ChainedPage<T>),
    /// The traversal resumes after the pages that an earlier run staged with these bookmarks.
    Resume(Vec<Bookmark>),
}

impl NextPage {
    /// Returns the position at which to request the next page, if there is one.
    pub(super) fn position(&self) -> Option<&String> {
        match self {
            Self::To(position) | Self::After(position) => Some(position),
            Self::End | Self::Missing | Self::Elsewhere => None,
        }
    }
}
