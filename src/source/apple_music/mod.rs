//! The source for Apple Music. It mirrors a storefront's catalogue lists and one person's library.

mod collection;
mod developer_token;
mod endpoints;
mod keys;
mod links;
mod pager;
mod probe;

pub use keys::KIND;

use super::probe::ProbeFindings;
use super::{
    Account, CheckReport, Endpoint, Sink, TokenIdentity, Upstream, bad_credentials, unsupported,
};
use crate::clock;
use crate::config::Secret;
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{Client, Expect, Reply, Request, build_url, secret_header};
use crate::plan::{Query, Traversal};
use crate::table::Record;
use async_trait::async_trait;
use collection::Collection;
use developer_token::DeveloperToken;
use endpoints::{PLAYLIST_TRACKS, PLAYLISTS_PATH, STOREFRONTS_PATH};
use keys::DeveloperKey;
use pager::{CollectionStart, unproven_empty_listing};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use std::sync::Arc;
use url::Url;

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
        identity: Arc::new(TokenIdentity::expiring(developer.expires_at())),
        client_id: None,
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
    ) -> Result<Traversal, Fault> {
        if !matches!(query, Query::All) {
            return Err(unsupported());
        }
        if &*endpoint.name == PLAYLIST_TRACKS {
            return self.all_playlist_tracks(client, sink).await;
        }

        let path = endpoint.path.replace("{storefront}", &self.storefront);
        let doubts = &Mutex::default();
        let send_page = |resources: collection::Resources| async move {
            let mut rows = sink.new_rows();
            for resource in resources {
                let resource = self
                    .with_whole_relationships(client, resource, doubts)
                    .await?;
                rows.push(Record::parse(&resource)?)?;
            }
            sink.send(rows).await
        };

        let start = CollectionStart::List(&path, &sink.context);
        match self.traverse(client, start, send_page).await {
            Ok(traversal) => Ok(Traversal {
                doubt: traversal.doubt.or(doubts.lock().pop_first()),
                ..traversal
            }),
            // Apple answers 404 for an empty library. If that answer is wrong, the second traversal
            // and the removal guard protect the mirrored rows.
            Err(fault)
                if fault.cause == Cause::NoSuchRecord && needs_user_token(&endpoint.path) =>
            {
                Ok(unproven_empty_listing(1))
            }
            Err(fault) if fault.cause == Cause::NoSuchRecord => Err(fault
                .with_cause(Cause::NotOffered)
                .advise("Check the source's storefront and base_url")),
            Err(fault) => Err(fault),
        }
    }

    fn selection(&self, _endpoint: &Endpoint) -> &str {
        &self.storefront
    }

    async fn check(&self, client: &Client) -> Result<CheckReport, Fault> {
        let first_record = |path| {
            let query = [("limit", "1".to_owned())];
            let url = build_url(&client.config().base_url, path, &query);
            self.page(client, url, Expect::Anything)
        };

        first_record(STOREFRONTS_PATH).await?;
        if self.user_token.is_none() {
            let description = "developer token accepted; no user_token, so no library";
            return Ok(description.to_owned().into());
        }

        // A 404 only means that the library has no playlists.
        match first_record(PLAYLISTS_PATH).await {
            Err(fault) if fault.cause != Cause::NotFound => Err(fault),
            _ => Ok("developer token and user token accepted".to_owned().into()),
        }
    }

    async fn probe(
        &self,
        client: &Client,
        enabled: &[Arc<Endpoint>],
        findings: &mut ProbeFindings,
    ) -> Result<(), Fault> {
        probe::probe(self, client, enabled, findings).await
    }
}

impl AppleMusic {
    /// Fetches one page, and removes the signatures from its links.
    async fn page(&self, client: &Client, url: Url, expect: Expect) -> Result<Collection, Fault> {
        let mut headers = self.developer.headers(client).await?;
        let needs_user_token = needs_user_token(url.path());
        if needs_user_token && let Some(user_token) = &self.user_token {
            let value = secret_header(user_token.expose_secret())?;
            headers.insert("music-user-token", value);
        }

        let request = Request {
            expect,
            ..Request::get(url, &headers)
        };
        let read = |reply: &Reply| {
            self.require_success(reply, needs_user_token)?;
            reply.object::<Collection>()
        };
        let page = client.fetch(request, read).await?;

        let resources = page.data.into_iter();
        Ok(Collection {
            data: resources.map(links::without_signatures).collect(),
            ..page
        })
    }

    /// Fails on an error status. The status alone decides, because Apple's error bodies vary.
    fn require_success(&self, reply: &Reply, needs_user_token: bool) -> Result<(), Fault> {
        reply.require_success().map_err(|fault| match fault.cause {
            // A token fault would stop the whole source, but the catalogue needs no user token.
            Cause::Token(_) | Cause::Forbidden if needs_user_token => fault
                .with_cause(Cause::Forbidden)
                .map_detail(|detail| format!("the user token was rejected: {detail}"))
                .advise("Sign in again through MusicKit and replace user_token"),
            Cause::Token(_) => self.developer_token_fault(fault.detail()),
            _ => fault,
        })
    }

    fn developer_token_fault(&self, detail: &str) -> Fault {
        let (token_fault, state) = match self.developer.expires_at() {
            Some(expiry) if expiry < clock::now() => (TokenFault::Expired, "has expired"),
            _ => (TokenFault::Invalid, "is invalid"),
        };
        let detail = format!("the developer token {state}: {detail}");
        Fault::new(Cause::Token(token_fault), detail).advise(
            "Replace token, or check key_file, key_id and team_id in the Apple Developer account",
        )
    }
}

/// Returns whether a path is in the user's library, and so needs the user token.
fn needs_user_token(path: &str) -> bool {
    path.contains("/v1/me/")
}
