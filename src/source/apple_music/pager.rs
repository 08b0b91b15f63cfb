//! The pager for Apple Music. It follows the `next` links of a listing, of a relationship inside a
//! resource, or of a playlist's tracks.

use super::AppleMusic;
use super::collection::{Collection, OffsetTracker, Resources};
use super::endpoints::PLAYLISTS_PATH;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, build_url, percent_encode, with_query};
use crate::paging::chained::{self, ChainStart, PositionOrder};
use crate::paging::{Page, TraversalContext, links, run_in_pool};
use crate::plan::{Doubt, Traversal, TraversalEnd};
use crate::source::Sink;
use crate::table::{Record, RowDigest};
use parking_lot::Mutex;
use serde_json::value::{RawValue, to_raw_value};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering};
use url::Url;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The largest page size that every documented listing accepts.
pub const PAGE_SIZE: &str = "100";

type Object = BTreeMap<String, Box<RawValue>>;

/// Where a traversal begins.
pub enum CollectionStart<'a> {
    /// The path of an endpoint's listing, with what is known about its previous traversal.
    List(&'a str, &'a TraversalContext),
    /// The path of one playlist's tracks.
    Tracks(&'a str),
    /// The first page of a relationship, which came inside a resource.
    Embedded(Collection),
}

impl AppleMusic {
    /// Passes each page of a collection to `take`. A 404 for the first page becomes `NoSuchRecord`.
    pub async fn traverse<F>(
        &self,
        client: &Client,
        start: CollectionStart<'_>,
        take: impl Fn(Resources) -> F + Sync,
    ) -> Result<Traversal, Fault>
    where
        F: Future<Output = Result<(), Fault>> + Send,
    {
        let offsets = &Mutex::new(OffsetTracker::default());
        let limit = &Mutex::new(Some(PAGE_SIZE));
        let earlier = match start {
            CollectionStart::List(_, earlier) => earlier,
            CollectionStart::Tracks(_) | CollectionStart::Embedded(_) => {
                &TraversalContext::default()
            }
        };
        let may_repeat = !matches!(start, CollectionStart::List(..));

        let record_page = |offset: Option<u64>, page: Collection, expect| {
            if expect != Expect::PerhapsPastEnd {
                offsets.lock().add_page(offset, &page);
            }
            // A playlist may repeat the same songs for pages on end. Seeding the digests with the
            // page's offset keeps those from looking like a page that was sent twice.
            let seed = if may_repeat { offset.unwrap_or(0) } else { 0 };
            let digests = digests_of(&page.data, seed);
            let next_page = page.next_page();
            (Page::new(page.data, digests), next_page)
        };
        let fetch = |link: String, expect| async move {
            let url = links::resolve_under_base(&client.config().base_url, &link)?;
            let page = self.page_with_limit(client, &url, limit, expect).await?;
            Ok(record_page(offset_in(&url), page, expect))
        };

        let first = match start {
            CollectionStart::Embedded(page) => record_page(None, page, Expect::Anything),
            CollectionStart::List(path, _) | CollectionStart::Tracks(path) => {
                fetch(path.to_owned(), Expect::Anything).await.map_err(
                    |fault: Fault| match fault.cause {
                        Cause::NotFound => fault.with_cause(Cause::NoSuchRecord),
                        _ => fault,
                    },
                )?
            }
        };
        let traversal = chained::traverse(
            PositionOrder::Unknown,
            earlier,
            ChainStart::FirstPage(first),
            fetch,
            |page, _| take(page),
        )
        .await?;

        let shortfall = offsets.lock().shortfall();
        Ok(Traversal {
            doubt: shortfall.or(traversal.doubt),
            ..traversal
        })
    }

    /// Fetches a page with the page size in `limit`. Some listings have an undocumented maximum,
    /// and reject a larger size. After a rejection, this clears `limit` and tries again without it.
    async fn page_with_limit(
        &self,
        client: &Client,
        url: &Url,
        limit: &Mutex<Option<&str>>,
        expect: Expect,
    ) -> Result<Collection, Fault> {
        let sized_url = with_limit(url.clone(), *limit.lock());
        let page = self.page(client, sized_url, expect).await;

        if page
            .as_ref()
            .is_err_and(|fault| fault.cause == Cause::Rejected)
        {
            let had_limit = limit.lock().take().is_some();
            if had_limit {
                return self.page(client, url.clone(), expect).await;
            }
        }
        page
    }

    /// Returns the resource with all the pages of its relationships. Apple embeds only the first
    /// page of each. If a relationship may be incomplete, the reason is added to `doubts`.
    pub async fn with_whole_relationships(
        &self,
        client: &Client,
        resource: Box<RawValue>,
        doubts: &Mutex<BTreeSet<Doubt>>,
    ) -> Result<Box<RawValue>, Fault> {
        let may_have_pages = |json: &&str| json.contains("\"next\"") || json.contains("\"total\"");
        let embedded = Record::parse(&resource)?.json("relationships");
        let Some(embedded) = embedded.filter(may_have_pages) else {
            return Ok(resource);
        };

        let mut relationships: BTreeMap<String, Object> =
            serde_json::from_str(embedded).map_err(malformed)?;
        for relationship in relationships.values_mut() {
            let doubt = self.complete_relationship(client, relationship).await?;
            doubts.lock().extend(doubt);
        }

        let mut fields: Object = serde_json::from_str(resource.get()).map_err(malformed)?;
        let relationships = to_raw_value(&relationships).map_err(malformed)?;
        fields.insert("relationships".to_owned(), relationships);
        to_raw_value(&fields).map_err(malformed)
    }

    /// Adds a relationship's later pages to its `data`, and removes its `next` link. Returns any
    /// doubt that the relationship is complete.
    async fn complete_relationship(
        &self,
        client: &Client,
        relationship: &mut Object,
    ) -> Result<Option<Doubt>, Fault> {
        let json_or = |name, default| {
            let value = relationship.get(name);
            value.map_or(default, |value| RawValue::get(value))
        };
        let first = Collection {
            data: serde_json::from_str(json_or("data", "[]")).map_err(malformed)?,
            next: serde_json::from_str(json_or("next", "null")).map_err(malformed)?,
            meta: serde_json::from_str(json_or("meta", "null")).map_err(malformed)?,
        };

        let had_next = relationship.remove("next").is_some();
        if !had_next && !relationship.contains_key("data") {
            return Ok(None);
        }

        let resources = &Mutex::new(Vec::new());
        let collect = |page: Resources| async move {
            resources.lock().extend(page);
            Ok(())
        };
        let traversal = self
            .traverse(client, CollectionStart::Embedded(first), collect)
            .await?;

        let data = to_raw_value(&*resources.lock()).map_err(malformed)?;
        relationship.insert("data".to_owned(), data);
        Ok(traversal.doubt)
    }

    /// Lists the playlists, and sends the tracks of each playlist to `sink`.
    pub async fn all_playlist_tracks(
        &self,
        client: &Client,
        sink: &Sink,
    ) -> Result<Traversal, Fault> {
        // A previous traversal without positions is only an estimate from the table's size. The
        // table counts tracks, so that estimate says nothing about the listing of playlists.
        let earlier = if sink.context.previous.positions.is_empty() {
            &TraversalContext::default()
        } else {
            &sink.context
        };

        let ids = &Mutex::new(BTreeSet::new());
        let collect_ids = |playlists: Resources| async move {
            for playlist in playlists {
                let id = Record::parse(&playlist)?
                    .text("id")
                    .ok_or_else(|| Fault::not_a_page("a playlist has no id"))?;
                ids.lock().insert(id.into_owned());
            }
            Ok(())
        };
        let start = CollectionStart::List(PLAYLISTS_PATH, earlier);
        let mut traversal = match self.traverse(client, start, collect_ids).await {
            Err(fault) if fault.cause == Cause::NoSuchRecord => unproven_empty_listing(1),
            other => other?,
        };
        // Two traversals must be compared by their tracks, but these digests are of the playlists.
        traversal.digests = None;

        let ids = std::mem::take(&mut *ids.lock());
        let playlists: Vec<_> = ids
            .into_iter()
            .map(|id| self.playlist_tracks(client, id, sink))
            .collect();
        for tracks in run_in_pool(client.config().max_concurrency, playlists).await? {
            traversal.requests += tracks.requests;
            traversal.doubt = traversal.doubt.into_iter().chain(tracks.doubt).min();
        }
        Ok(traversal)
    }

    /// Sends the tracks of one playlist to `sink`, numbered from 1.
    async fn playlist_tracks(
        &self,
        client: &Client,
        playlist_id: String,
        sink: &Sink,
    ) -> Result<Traversal, Fault> {
        let playlist_id = &playlist_id;
        let next_position = &AtomicU64::new(1);
        let send_page = |tracks: Resources| async move {
            let mut rows = sink.new_rows();
            for track in &tracks {
                let position = next_position.fetch_add(1, Ordering::Relaxed).to_string();
                let record = Record::parse(track)?
                    .with_context("playlist", playlist_id)
                    .with_context("position", position);
                rows.push(record)?;
            }
            sink.send(rows).await
        };

        let playlist_path = format!("{}/{}", PLAYLISTS_PATH, percent_encode(playlist_id));
        let tracks_path = format!("{playlist_path}/tracks");
        match self
            .traverse(client, CollectionStart::Tracks(&tracks_path), send_page)
            .await
        {
            Err(fault) if fault.cause == Cause::NoSuchRecord => {}
            other => return other,
        }

        // A 404 means either that the playlist is empty, or that this is one of the accounts for
        // which Apple sends tracks only inside the playlist's own resource.
        let query = [("include", "tracks".to_owned())];
        let url = build_url(&client.config().base_url, &playlist_path, &query);
        let found = match self.page(client, url, Expect::Anything).await {
            Err(fault) if fault.cause == Cause::NotFound => Vec::new(),
            other => other?.data,
        };
        let embedded = found
            .first()
            .and_then(|playlist| Record::parse(playlist).ok()?.json("relationships.tracks"));
        match embedded.and_then(|json| serde_json::from_str(json).ok()) {
            Some(first) => {
                self.traverse(client, CollectionStart::Embedded(first), send_page)
                    .await
            }
            None => Ok(unproven_empty_listing(2)),
        }
    }
}

fn malformed(_: serde_json::Error) -> Fault {
    Fault::not_a_page("a relationship is malformed")
}

/// Returns the report for a listing that seems empty because Apple answered 404. That answer alone
/// does not prove that the listing is empty.
pub fn unproven_empty_listing(requests: u64) -> Traversal {
    Traversal::new(None, TraversalEnd::Unproven, requests)
}

/// Returns a digest for each resource. The hash of the whole resource also serves as its key.
fn digests_of(resources: &Resources, seed: u64) -> Vec<RowDigest> {
    resources
        .iter()
        .map(|resource| xxh3_64_with_seed(resource.get().as_bytes(), seed))
        .map(|hash| RowDigest {
            key: hash,
            record: hash,
        })
        .collect()
}

fn offset_in(url: &Url) -> Option<u64> {
    let (_, offset) = url.query_pairs().find(|(name, _)| name == "offset")?;
    offset.parse().ok()
}

/// Adds the page size to a link that has none, because Apple's next links drop `limit`.
fn with_limit(url: Url, limit: Option<&str>) -> Url {
    let has_limit = url.query_pairs().any(|(name, _)| name == "limit");
    match limit {
        Some(limit) if !has_limit => with_query(url, &[("limit", limit.to_owned())]),
        _ => url,
    }
}
