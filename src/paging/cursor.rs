//! Opaque cursors, one page after another: Apple's subscriptions and Fleetio's newer lists.

use super::{CycleDetector, Listing, Versions};
use crate::fault::Fault;

pub struct Page {
    pub next: Option<String>,
    pub version: Option<String>,
}

/// Goes on from the `first` page until one has no cursor. An empty page is not the end.
pub async fn walk<F>(first: Page, fetch: impl Fn(String) -> F) -> Result<Listing, Fault>
where
    F: Future<Output = Result<Page, Fault>>,
{
    let mut versions = Versions::starting_with(first.version);
    let mut cycles = CycleDetector::default();
    let mut next = first.next;
    while let Some(cursor) = next.filter(|cursor| !cursor.is_empty()) {
        cycles.follow("cursor", &cursor)?;
        let page = fetch(cursor).await?;
        versions.see(page.version.as_deref());
        next = page.next;
    }
    Ok(versions.into_listing())
}
