//! A `next` link on each page: Apple Music. Only its absence is the end, never a short page.

use super::{CycleDetector, Listing};
use crate::fault::{Cause, Fault};
use crate::http::with_query;
use crate::plan::End;
use url::Url;

/// Fetches `start` and each page it leads to. `fetch` is told whether it has the first page, and
/// gives back the link. Links drop `limit`, so each parameter of `keep` that one lacks is added.
pub async fn walk<F>(
    base: &Url,
    start: &str,
    keep: &[(&str, String)],
    mut fetch: impl FnMut(Url, bool) -> F,
) -> Result<Listing, Fault>
where
    F: Future<Output = Result<Option<String>, Fault>>,
{
    let mut cycles = CycleDetector::default();
    let mut link = Some(start.to_owned());
    let mut pages = 0;
    while let Some(next) = link.filter(|link| !link.is_empty()) {
        let url = resolve(base, &next)?;
        let lacking: Vec<_> =
            keep.iter().filter(|(name, _)| !url.query_pairs().any(|(has, _)| has == *name)).cloned().collect();
        let url = with_query(url, &lacking);
        cycles.follow("next link", url.as_str())?;
        link = fetch(url, pages == 0).await?;
        pages += 1;
    }
    Ok(Listing { version: None, end: End::Unproven, pages })
}

pub fn resolve(base: &Url, link: &str) -> Result<Url, Fault> {
    let mut url =
        within_origin(base, base.join(link).map_err(|_| Fault::new(Cause::Refused, "a next link is not a URL"))?)?;
    // Behind a gateway, `base_url` has a path that upstream's links know nothing of.
    let prefix = base.path().trim_end_matches('/');
    if !url.path().starts_with(prefix) {
        url.set_path(&format!("{prefix}{}", url.path()));
    }
    Ok(url)
}

pub fn within_origin(base: &Url, link: Url) -> Result<Url, Fault> {
    if link.origin() != base.origin() || !link.username().is_empty() {
        let detail = format!("a next link leads to another origin, {}", link.origin().ascii_serialization());
        return Err(Fault::new(Cause::Refused, detail));
    }
    Ok(link)
}
