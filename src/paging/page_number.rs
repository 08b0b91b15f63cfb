//! Pages counted from 1 and described by headers: Fleetio's older lists.

use super::{Listing, growth_limit, in_pool, within_page_limit};
use crate::fault::Fault;
use crate::http::Progress;
use crate::plan::End;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Page {
    pub total_pages: u64,
    pub total_count: Option<u64>,
    pub page_size: Option<u64>,
}

/// Goes on from the `first` page. The page size is never assumed: only the headers say what is left.
pub async fn walk<F>(
    workers: usize,
    progress: &Progress,
    first: Page,
    fetch: impl Fn(u64) -> F,
) -> Result<Listing, Fault>
where
    F: Future<Output = Result<Page, Fault>>,
{
    let (mut read, mut total) = (1, first.total_pages);
    let mut end = End::Unproven;
    while read < total {
        within_page_limit(total)?;
        progress.expect_more_pages(total - read);
        let pages = in_pool(workers, (read + 1..=total).map(&fetch)).await?;
        read = total;
        for page in pages.into_iter().filter(|page| *page != first) {
            end = End::Moved;
            total = total.max(page.total_pages.min(growth_limit(first.total_pages)));
        }
    }
    Ok(Listing { version: None, end, pages: read })
}
