//! Apple Music: a storefront's catalog lists and one person's library.

mod collection;
mod developer_token;
mod endpoints;
mod keys;
mod links;
mod probe;
mod walk;

pub use keys::KIND;

use super::probe::Findings;
use super::{
    Account, Checked, Endpoint, Identity, Query, Sink, Upstream, bad_credentials, unsupported,
};
use crate::clock;
use crate::config::Secret;
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{Client, Expect, Reply, Request, address, secret_header};
use crate::paging::Listing;
use crate::table::Record;
use async_trait::async_trait;
use collection::Collection;
use developer_token::DeveloperToken;
use endpoints::{PLAYLIST_TRACKS, PLAYLISTS_PATH, STOREFRONTS_PATH};
use keys::DeveloperKey;
use parking_lot::Mutex;
use reqwest::header::{AUTHORIZATION, HeaderMap};
use secrecy::{ExposeSecret, SecretString};
use std::sync::Arc;
use url::Url;
use walk::{Start, unproven};

struct AppleMusic {
    developer: DeveloperToken,
    user_token: Option<SecretString>,
    storefront: String,
}

fn open(
    developer: &DeveloperKey,
    user_token: Option<&Secret>,
    storefront: &str,
) -> Result<Account, Fault> {
    let developer = DeveloperToken::read(developer)?;
    let user_token = user_token
        .map(Secret::read_line)
        .transpose()
        .map_err(bad_credentials)?;
    Ok(Account {
        identity: Arc::new(Identity::expiring(developer.expires_at())),
        secrets: [developer.secret.clone()]
            .into_iter()
            .chain(user_token.clone())
            .collect(),
        upstream: Arc::new(AppleMusic {
            developer,
            user_token,
            storefront: storefront.to_owned(),
        }),
    })
}

#[async_trait]
impl Upstream for AppleMusic {
    async fn list(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        sink: &Sink,
    ) -> Result<Listing, Fault> {
        if !matches!(query, Query::All) {
            return Err(unsupported());
        }
        if &*endpoint.name == PLAYLIST_TRACKS {
            return self.all_playlist_tracks(client, sink).await;
        }
        let path = endpoint.path.replace("{storefront}", &self.storefront);
        let doubts = &Mutex::default();
        let walked = self.walk(
            client,
            Start::List(&path, &sink.earlier),
            |resources| async move {
                let mut rows = sink.rows();
                for resource in resources {
                    rows.push(Record::parse(
                        &self
                            .with_whole_relationships(client, resource, doubts)
                            .await?,
                    )?)?;
                }
                sink.send(rows).await
            },
        );
        match walked.await {
            // An empty library answers 404. The second look and the removal guard stand behind this.
            Err(fault) if fault.cause == Cause::NoSuchRecord && is_personal(&endpoint.path) => {
                Ok(unproven(1))
            }
            Err(fault) if fault.cause == Cause::NoSuchRecord => Err(fault
                .into_cause(Cause::NotOffered)
                .advise("Check the source's storefront and base_url")),
            other => other.map(|listing| Listing {
                doubt: listing.doubt.or(doubts.lock().pop_first()),
                ..listing
            }),
        }
    }

    fn selection(&self, _endpoint: &Endpoint) -> &str {
        &self.storefront
    }

    async fn check(&self, client: &Client) -> Result<Checked, Fault> {
        let first_of = |path| {
            address(
                &client.config().base_url,
                path,
                &[("limit", "1".to_owned())],
            )
        };
        self.page(client, first_of(STOREFRONTS_PATH), Expect::Anything)
            .await?;
        if self.user_token.is_none() {
            return Ok("developer token accepted; no user_token, so no library"
                .to_owned()
                .into());
        }
        match self
            .page(client, first_of(PLAYLISTS_PATH), Expect::Anything)
            .await
        {
            Err(fault) if fault.cause != Cause::NotFound => Err(fault),
            _ => Ok("developer token and user token accepted".to_owned().into()),
        }
    }

    async fn probe(
        &self,
        client: &Client,
        enabled: &[Arc<Endpoint>],
        findings: &mut Findings,
    ) -> Result<(), Fault> {
        probe::probe(self, client, enabled, findings).await
    }
}

impl AppleMusic {
    async fn page(&self, client: &Client, url: Url, expect: Expect) -> Result<Collection, Fault> {
        let mut headers = HeaderMap::new();
        let developer_token = self.developer.at(clock::now())?;
        headers.insert(
            AUTHORIZATION,
            secret_header(&format!("Bearer {}", developer_token.expose_secret()))?,
        );
        let is_personal = is_personal(url.path());
        if let Some(user_token) = self.user_token.as_ref().filter(|_| is_personal) {
            headers.insert(
                "music-user-token",
                secret_header(user_token.expose_secret())?,
            );
        }
        let request = Request {
            expect,
            ..Request::get(url, &headers)
        };
        let page: Collection = client
            .fetch(request, |reply| {
                self.accept(reply, is_personal).and(reply.object())
            })
            .await?;
        Ok(Collection {
            data: page
                .data
                .into_iter()
                .map(links::without_signatures)
                .collect(),
            ..page
        })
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
}

/// Whether it needs the user token.
fn is_personal(path: &str) -> bool {
    path.contains("/v1/me/")
}
