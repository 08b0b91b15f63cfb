//! Apple Music: a storefront's catalog lists and one person's library.

mod developer_token;
mod endpoints;
mod keys;
mod links;
mod probe;

pub use keys::KIND;

use super::probe::Findings;
use super::{Account, Endpoint, Identity, Query, Sink, Upstream, bad_credentials, unsupported};
use crate::clock;
use crate::config::Secret;
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{Client, Reply, Request, address, encode, secret_header};
use crate::paging::{Listing, in_pool, next_link};
use crate::plan::End;
use crate::table::Record;
use async_trait::async_trait;
use developer_token::DeveloperToken;
use endpoints::{PLAYLIST_TRACKS, PLAYLISTS_PATH, STOREFRONTS_PATH};
use keys::DeveloperKey;
use parking_lot::Mutex;
use reqwest::header::{AUTHORIZATION, HeaderMap};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::value::{RawValue, to_raw_value};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use url::Url;

/// The most that every documented list accepts.
const LIMIT: &str = "100";

/// `meta.total` can count this many rows of a page that are never sent.
const HIDDEN_ROWS: u64 = 5;

type Resources = Vec<Box<RawValue>>;
type Object = BTreeMap<String, Box<RawValue>>;

struct AppleMusic {
    developer: DeveloperToken,
    user_token: Option<SecretString>,
    storefront: String,
}

/// A page, or a relationship embedded in a resource.
#[derive(Deserialize)]
struct Collection {
    data: Resources,
    next: Option<String>,
    #[serde(default)]
    meta: serde_json::Value,
}

impl Collection {
    fn total(&self) -> Option<u64> {
        self.meta["total"].as_u64()
    }
}

/// How far a walk has come, beside the total. Offsets count the hidden rows too.
#[derive(Default)]
struct Extent {
    reached: u64,
    /// Offsets that pages with no rows at all have passed over.
    skipped: u64,
    last_rows: Option<u64>,
    total: Option<u64>,
}

impl Extent {
    fn see(&mut self, offset: Option<u64>, page: &Collection) {
        let (offset, rows) = (offset.unwrap_or(self.reached), page.data.len() as u64);
        if self.last_rows.replace(rows) == Some(0) {
            self.skipped += offset.saturating_sub(self.reached).min(u32::MAX.into());
        }
        (self.reached, self.total) = (offset.saturating_add(rows), page.total().or(self.total));
    }

    fn is_short(&self) -> bool {
        let hidden = HIDDEN_ROWS.max(self.last_rows.unwrap_or(0) / 10);
        self.total.is_some_and(|total| total > self.reached.saturating_sub(self.skipped).saturating_add(hidden))
    }
}

/// Where a walk begins, which decides what a 404 there means.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    FirstPage,
    /// A page that a `next` link promised.
    Promised,
}

fn open(developer: &DeveloperKey, user_token: Option<&Secret>, storefront: &str) -> Result<Account, Fault> {
    let developer = DeveloperToken::read(developer)?;
    let user_token = user_token.map(Secret::read_line).transpose().map_err(bad_credentials)?;
    Ok(Account {
        identity: Arc::new(Identity::expiring(developer.expires_at())),
        secrets: [developer.secret.clone()].into_iter().chain(user_token.clone()).collect(),
        upstream: Arc::new(AppleMusic { developer, user_token, storefront: storefront.to_owned() }),
    })
}

#[async_trait]
impl Upstream for AppleMusic {
    async fn list(&self, client: &Client, endpoint: &Endpoint, query: &Query, sink: &Sink) -> Result<Listing, Fault> {
        if !matches!(query, Query::All) {
            return Err(unsupported());
        }
        if &*endpoint.name == PLAYLIST_TRACKS {
            return self.all_playlist_tracks(client, sink).await;
        }
        let path = endpoint.path.replace("{storefront}", &self.storefront);
        let walked = self.walk(client, &path, Start::FirstPage, |resources| async move {
            let mut rows = sink.rows();
            for resource in resources {
                rows.push(Record::parse(&self.with_whole_relationships(client, resource).await?)?)?;
            }
            sink.send(rows).await
        });
        match walked.await {
            // An empty library answers 404. The second look and the removal guard stand behind this.
            Err(fault) if fault.cause == Cause::NoSuchRecord && is_personal(&endpoint.path) => Ok(unproven(1)),
            Err(fault) if fault.cause == Cause::NoSuchRecord => {
                Err(fault.into_cause(Cause::NotOffered).advise("Check the source's storefront and base_url"))
            }
            other => other,
        }
    }

    async fn check(&self, client: &Client) -> Result<String, Fault> {
        let first_of = |path| address(&client.config().base_url, path, &[("limit", "1".to_owned())]);
        self.page(client, first_of(STOREFRONTS_PATH), false).await?;
        if self.user_token.is_none() {
            return Ok("developer token accepted; no user_token, so no library".to_owned());
        }
        match self.page(client, first_of(PLAYLISTS_PATH), false).await {
            Err(fault) if fault.cause != Cause::NotFound => Err(fault),
            _ => Ok("developer token and user token accepted".to_owned()),
        }
    }

    async fn probe(&self, client: &Client, enabled: &[Arc<Endpoint>], findings: &mut Findings) -> Result<(), Fault> {
        probe::probe(self, client, enabled, findings).await
    }
}

impl AppleMusic {
    async fn page(&self, client: &Client, url: Url, is_promised: bool) -> Result<Collection, Fault> {
        let mut headers = HeaderMap::new();
        let developer_token = self.developer.at(clock::now())?;
        headers.insert(AUTHORIZATION, secret_header(&format!("Bearer {}", developer_token.expose_secret()))?);
        let is_personal = is_personal(url.path());
        if let Some(user_token) = self.user_token.as_ref().filter(|_| is_personal) {
            headers.insert("music-user-token", secret_header(user_token.expose_secret())?);
        }
        let request = Request { is_promised, ..Request::get(url, &headers) };
        let page: Collection =
            client.fetch(request, |reply| self.accept(reply, is_personal).and(reply.object())).await?;
        Ok(Collection { data: page.data.into_iter().map(links::without_signatures).collect(), ..page })
    }

    /// Error bodies vary too much to rely on, so only the status counts.
    fn accept(&self, reply: &Reply, is_personal: bool) -> Result<(), Fault> {
        reply.require_success().map_err(|fault| match fault.cause {
            // Not a dead token: the catalog endpoints go on.
            Cause::Token(_) | Cause::Forbidden if is_personal => fault
                .into_cause(Cause::Forbidden)
                .map_detail(|detail| format!("the user token was rejected: {detail}"))
                .advise("Sign in again through MusicKit and replace user_token"),
            Cause::Token(_) => {
                let is_expired = self.developer.expires_at().is_some_and(|expiry| expiry < clock::now());
                let (which, state) =
                    if is_expired { (TokenFault::Expired, "has expired") } else { (TokenFault::Invalid, "is invalid") };
                Fault::new(Cause::Token(which), format!("the developer token {state}: {}", fault.detail()))
                    .advise("Replace token, or check key_file, key_id and team_id in the Apple Developer account")
            }
            _ => fault,
        })
    }

    /// Hands each page of a collection to `take`. A missing first page is `NoSuchRecord`.
    async fn walk<F>(
        &self,
        client: &Client,
        link: &str,
        start: Start,
        take: impl Fn(Resources) -> F + Sync,
    ) -> Result<Listing, Fault>
    where
        F: Future<Output = Result<(), Fault>> + Send,
    {
        let (take, extent) = (&take, &Mutex::new(Extent::default()));
        let fetch = |url: Url, is_first: bool| async move {
            let offset =
                url.query_pairs().find(|(name, _)| name == "offset").and_then(|(_, offset)| offset.parse().ok());
            let is_promised = !is_first || start == Start::Promised;
            let page = self.page(client, url, is_promised).await.map_err(|fault| match fault.cause {
                Cause::NotFound if !is_promised => fault.into_cause(Cause::NoSuchRecord),
                Cause::Rejected if is_first => fault.into_cause(Cause::QueryRejected),
                _ => fault,
            })?;
            extent.lock().see(offset, &page);
            take(page.data).await?;
            Ok(page.next)
        };
        let base = &client.config().base_url;
        let listing = match next_link::walk(base, link, &[("limit", LIMIT.to_owned())], fetch).await {
            // Some lists' maximum is not documented, and a limit above it is refused.
            Err(fault) if fault.cause == Cause::QueryRejected => next_link::walk(base, link, &[], fetch).await,
            other => other,
        }?;
        Ok(if extent.lock().is_short() { Listing { end: End::Short, ..listing } } else { listing })
    }

    /// What `first` holds and all that its link leads to.
    async fn completed(&self, client: &Client, first: Collection) -> Result<Resources, Fault> {
        let all = &Mutex::new(first.data);
        if let Some(link) = first.next {
            let rest = self.walk(client, &link, Start::Promised, |more| async move {
                all.lock().extend(more);
                Ok(())
            });
            if rest.await?.end == End::Short {
                return Err(Fault::not_a_page("a relationship ends before its total"));
            }
        }
        Ok(std::mem::take(&mut all.lock()))
    }

    /// An embedded relationship pages by itself, and is stored whole.
    async fn with_whole_relationships(&self, client: &Client, resource: Box<RawValue>) -> Result<Box<RawValue>, Fault> {
        let malformed = |_| Fault::not_a_page("a relationship is malformed");
        let embedded = Record::parse(&resource)?.json("relationships").filter(|json| json.contains("\"next\""));
        let Some(embedded) = embedded else { return Ok(resource) };
        let mut relationships: BTreeMap<String, Object> = serde_json::from_str(embedded).map_err(malformed)?;
        for relationship in relationships.values_mut() {
            let Some(next) = relationship.remove("next") else { continue };
            let first = Collection {
                data: serde_json::from_str(relationship.get("data").map_or("[]", |data| data.get()))
                    .map_err(malformed)?,
                next: serde_json::from_str(next.get()).map_err(malformed)?,
                meta: serde_json::Value::Null,
            };
            let whole = self.completed(client, first).await?;
            relationship.insert("data".to_owned(), to_raw_value(&whole).map_err(malformed)?);
        }
        let mut fields: Object = serde_json::from_str(resource.get()).map_err(malformed)?;
        fields.insert("relationships".to_owned(), to_raw_value(&relationships).map_err(malformed)?);
        to_raw_value(&fields).map_err(malformed)
    }

    async fn all_playlist_tracks(&self, client: &Client, sink: &Sink) -> Result<Listing, Fault> {
        let ids = &Mutex::new(BTreeSet::new());
        let listed = self.walk(client, PLAYLISTS_PATH, Start::FirstPage, |playlists| async move {
            for playlist in playlists {
                let id =
                    Record::parse(&playlist)?.text("id").ok_or_else(|| Fault::not_a_page("a playlist has no id"))?;
                ids.lock().insert(id.into_owned());
            }
            Ok(())
        });
        let listed = match listed.await {
            Err(fault) if fault.cause == Cause::NoSuchRecord => unproven(1),
            other => other?,
        };
        let ids = std::mem::take(&mut *ids.lock());
        let playlists: Vec<_> = ids.into_iter().map(|id| self.playlist_tracks(client, id, sink)).collect();
        let more = in_pool(client.config().max_concurrency, playlists).await?;
        Ok(more.into_iter().fold(listed, |all, one| Listing {
            pages: all.pages + one.pages,
            end: if one.end == End::Short { one.end } else { all.end },
            ..all
        }))
    }

    async fn playlist_tracks(&self, client: &Client, playlist: String, sink: &Sink) -> Result<Listing, Fault> {
        let (playlist, position) = (&playlist, &AtomicU64::new(1));
        let take = |tracks: Resources| async move {
            let mut rows = sink.rows();
            for track in &tracks {
                let position = position.fetch_add(1, Ordering::Relaxed).to_string();
                rows.push(Record::parse(track)?.with("playlist", playlist).with("position", position))?;
            }
            sink.send(rows).await
        };
        let path = format!("{}/{}", PLAYLISTS_PATH, encode(playlist));
        match self.walk(client, &format!("{path}/tracks"), Start::FirstPage, take).await {
            Err(fault) if fault.cause == Cause::NoSuchRecord => {}
            other => return other,
        }
        // The playlist is empty, or this is one of the accounts whose tracks come only embedded.
        let url = address(&client.config().base_url, &path, &[("include", "tracks".to_owned())]);
        let found = match self.page(client, url, false).await {
            Err(fault) if fault.cause == Cause::NotFound => Vec::new(),
            other => other?.data,
        };
        let embedded = found.first().and_then(|playlist| Record::parse(playlist).ok()?.json("relationships.tracks"));
        if let Some(first) = embedded.and_then(|json| serde_json::from_str(json).ok()) {
            take(self.completed(client, first).await?).await?;
        }
        Ok(unproven(2))
    }
}

/// Whether it needs the user token.
fn is_personal(path: &str) -> bool {
    path.contains("/v1/me/")
}

fn unproven(pages: u64) -> Listing {
    Listing { version: None, end: End::Unproven, pages }
}
