//! Following a collection's `next` links: a list, a relationship within a resource, or a playlist's tracks.

use super::AppleMusic;
use super::collection::{Collection, Extent, Resources};
use super::endpoints::PLAYLISTS_PATH;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, address, encode, with_query};
use crate::paging::chained::{self, Begin, Order};
use crate::paging::{Earlier, Listing, Page, in_pool, links};
use crate::plan::{Doubt, End};
use crate::source::Sink;
use crate::table::{Record, Sighting};
use parking_lot::Mutex;
use serde_json::value::{RawValue, to_raw_value};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering};
use url::Url;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The most that every documented list accepts.
pub const LIMIT: &str = "100";

type Object = BTreeMap<String, Box<RawValue>>;

/// Where a collection begins.
pub enum Start<'a> {
    /// A path, with what is known of its last reading.
    List(&'a str, &'a Earlier),
    Tracks(&'a str),
    /// Its first page came within a resource.
    Embedded(Collection),
}

impl AppleMusic {
    /// Hands each page of a collection to `take`. A missing first page is `NoSuchRecord`.
    pub async fn walk<F>(
        &self,
        client: &Client,
        start: Start<'_>,
        take: impl Fn(Resources) -> F + Sync,
    ) -> Result<Listing, Fault>
    where
        F: Future<Output = Result<(), Fault>> + Send,
    {
        let (base, extent, limit) = (
            &client.config().base_url,
            &Mutex::new(Extent::default()),
            &Mutex::new(Some(LIMIT)),
        );
        let earlier = if let Start::List(_, earlier) = start {
            earlier
        } else {
            &Earlier::default()
        };
        let may_repeat = !matches!(start, Start::List(..));
        let answer = |offset: Option<u64>, page: Collection, expect| {
            if expect != Expect::PerhapsPastEnd {
                extent.lock().see(offset, &page);
            }
            // A playlist may hold the same songs over and over, so there a page's offset tells them apart.
            let seed = offset.filter(|_| may_repeat).unwrap_or(0);
            let hashes = page
                .data
                .iter()
                .map(|resource| xxh3_64_with_seed(resource.get().as_bytes(), seed));
            let (sightings, onward) = (
                hashes
                    .map(|hash| Sighting {
                        key: hash,
                        record: hash,
                    })
                    .collect(),
                page.onward(),
            );
            (
                Page {
                    rows: page.data,
                    sightings,
                    total: None,
                    version: None,
                },
                onward,
            )
        };
        let fetch = |link: String, expect| async move {
            let (url, asked) = (links::below(base, &link)?, *limit.lock());
            let page = match self
                .page(client, with_limit(url.clone(), asked), expect)
                .await
            {
                // Some lists' maximum is not documented, and a limit above it is refused.
                Err(fault) if fault.cause == Cause::Rejected && limit.lock().take().is_some() => {
                    self.page(client, url.clone(), expect).await?
                }
                other => other?,
            };
            let offset = url
                .query_pairs()
                .find(|(name, _)| name == "offset")
                .and_then(|(_, offset)| offset.parse().ok());
            Ok(answer(offset, page, expect))
        };
        let first = match start {
            Start::Embedded(page) => answer(None, page, Expect::Anything),
            Start::List(path, _) | Start::Tracks(path) => fetch(path.to_owned(), Expect::Anything)
                .await
                .map_err(|fault: Fault| match fault.cause {
                    Cause::NotFound => fault.into_cause(Cause::NoSuchRecord),
                    _ => fault,
                })?,
        };
        let listing = chained::walk(
            (Order::Unknown, earlier),
            Begin::With(first),
            fetch,
            |page, _| take(page),
        )
        .await?;
        let shortfall = extent.lock().shortfall();
        Ok(Listing {
            doubt: shortfall.or(listing.doubt),
            ..listing
        })
    }

    /// An embedded relationship pages by itself, and is stored whole, or else adds to `doubts`.
    pub async fn with_whole_relationships(
        &self,
        client: &Client,
        resource: Box<RawValue>,
        doubts: &Mutex<BTreeSet<Doubt>>,
    ) -> Result<Box<RawValue>, Fault> {
        let malformed = |_| Fault::not_a_page("a relationship is malformed");
        let may_page = |json: &&str| json.contains("\"next\"") || json.contains("\"total\"");
        let Some(embedded) = Record::parse(&resource)?
            .json("relationships")
            .filter(may_page)
        else {
            return Ok(resource);
        };
        let mut relationships: BTreeMap<String, Object> =
            serde_json::from_str(embedded).map_err(malformed)?;
        for relationship in relationships.values_mut() {
            let json = |name, absent| {
                relationship
                    .get(name)
                    .map_or(absent, |value| RawValue::get(value))
            };
            let first = Collection {
                data: serde_json::from_str(json("data", "[]")).map_err(malformed)?,
                next: serde_json::from_str(json("next", "null")).map_err(malformed)?,
                meta: serde_json::from_str(json("meta", "null")).map_err(malformed)?,
            };
            if relationship.remove("next").is_none() && !relationship.contains_key("data") {
                continue;
            }
            let whole = &Mutex::new(Vec::new());
            let take = |more: Resources| async move {
                whole.lock().extend(more);
                Ok(())
            };
            let listing = self.walk(client, Start::Embedded(first), take).await?;
            doubts.lock().extend(listing.doubt);
            relationship.insert(
                "data".to_owned(),
                to_raw_value(&*whole.lock()).map_err(malformed)?,
            );
        }
        let mut fields: Object = serde_json::from_str(resource.get()).map_err(malformed)?;
        fields.insert(
            "relationships".to_owned(),
            to_raw_value(&relationships).map_err(malformed)?,
        );
        to_raw_value(&fields).map_err(malformed)
    }

    pub async fn all_playlist_tracks(
        &self,
        client: &Client,
        sink: &Sink,
    ) -> Result<Listing, Fault> {
        // Without positions, a reach is an estimate from the table, which counts tracks and not playlists.
        let earlier = if sink.earlier.reach.positions.is_empty() {
            &Earlier::default()
        } else {
            &sink.earlier
        };
        let ids = &Mutex::new(BTreeSet::new());
        let listed = self.walk(
            client,
            Start::List(PLAYLISTS_PATH, earlier),
            |playlists| async move {
                for playlist in playlists {
                    let id = Record::parse(&playlist)?
                        .text("id")
                        .ok_or_else(|| Fault::not_a_page("a playlist has no id"))?;
                    ids.lock().insert(id.into_owned());
                }
                Ok(())
            },
        );
        let listed = match listed.await {
            Err(fault) if fault.cause == Cause::NoSuchRecord => unproven(1),
            other => other?,
        };
        let ids = std::mem::take(&mut *ids.lock());
        let playlists: Vec<_> = ids
            .into_iter()
            .map(|id| self.playlist_tracks(client, id, sink))
            .collect();
        let more = in_pool(client.config().max_concurrency, playlists).await?;
        // What two readings are compared by is the tracks, and not the playlists.
        Ok(more.into_iter().fold(
            Listing {
                witness: None,
                ..listed
            },
            |all, one| Listing {
                pages: all.pages + one.pages,
                doubt: all.doubt.into_iter().chain(one.doubt).min(),
                ..all
            },
        ))
    }

    async fn playlist_tracks(
        &self,
        client: &Client,
        playlist: String,
        sink: &Sink,
    ) -> Result<Listing, Fault> {
        let (playlist, position) = (&playlist, &AtomicU64::new(1));
        let take = |tracks: Resources| async move {
            let mut rows = sink.rows();
            for track in &tracks {
                let position = position.fetch_add(1, Ordering::Relaxed).to_string();
                rows.push(
                    Record::parse(track)?
                        .with("playlist", playlist)
                        .with("position", position),
                )?;
            }
            sink.send(rows).await
        };
        let path = format!("{}/{}", PLAYLISTS_PATH, encode(playlist));
        match self
            .walk(client, Start::Tracks(&format!("{path}/tracks")), take)
            .await
        {
            Err(fault) if fault.cause == Cause::NoSuchRecord => {}
            other => return other,
        }
        // The playlist is empty, or this is one of the accounts whose tracks come only embedded.
        let url = address(
            &client.config().base_url,
            &path,
            &[("include", "tracks".to_owned())],
        );
        let found = match self.page(client, url, Expect::Anything).await {
            Err(fault) if fault.cause == Cause::NotFound => Vec::new(),
            other => other?.data,
        };
        let embedded = found
            .first()
            .and_then(|playlist| Record::parse(playlist).ok()?.json("relationships.tracks"));
        match embedded.and_then(|json| serde_json::from_str(json).ok()) {
            Some(first) => self.walk(client, Start::Embedded(first), take).await,
            None => Ok(unproven(2)),
        }
    }
}

pub fn unproven(pages: u64) -> Listing {
    Listing::new(None, End::Unproven, pages)
}

/// Links drop `limit`.
fn with_limit(url: Url, limit: Option<&str>) -> Url {
    let limit = limit.filter(|_| !url.query_pairs().any(|(name, _)| name == "limit"));
    with_query(
        url,
        limit.map(|limit| ("limit", limit.to_owned())).as_slice(),
    )
}
