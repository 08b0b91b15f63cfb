//! Apple's legacy VPP API, in which every read is a POST request with the token in its body.
//!
//! Licences are read without `assignedOnly`, and users with `includeRetired`, because otherwise a
//! released licence or a retired user would drop out of the delta and stay live in the mirror.

mod endpoints;
mod keys;
mod probe;

pub use keys::KIND;

use super::apple::{ContentToken, Scalar, as_query_fault, require_no_error};
use super::probe::ProbeFindings;
use super::{Account, CheckReport, Endpoint, Sink, TokenIdentity, Upstream, unsupported};
use crate::config::Secret;
use crate::fault::{Cause, Fault};
use crate::http::{Body, Client, Expect, Reply, Request, build_url};
use crate::paging::batch_token::{self, BatchInfo, BatchPosition, Continuation};
use crate::plan::{Query, Traversal};
use async_trait::async_trait;
use chrono::DateTime;
use endpoints::USERS;
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::collections::HashMap;
use std::sync::Arc;
use url::Url;

/// An `expirationMillis` of this size or more, thousands of years from now, is ignored.
const IMPLAUSIBLE_EXPIRY_MILLIS: u64 = 1 << 47;

/// One location's account with the legacy API.
struct AppleVppLegacy {
    token: ContentToken,
    identity: Arc<TokenIdentity>,
    /// The new address of each endpoint that has moved, as the service config gives it.
    moved: Mutex<HashMap<Arc<str>, Url>>,
}

/// The body of a request for one batch of records.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct BatchRequest<'a> {
    s_token: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    batch_token: Option<&'a str>,
    /// Asks for the batch at this index instead of the next batch.
    #[serde(skip_serializing_if = "Option::is_none")]
    override_index: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    since_modified_token: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    include_retired: Option<u8>,
}

/// The body of a reply, which is either a batch of records or an error.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct BatchReply<'a> {
    status: Option<Scalar<'a>>,
    error_number: Option<Scalar<'a>>,
    error_message: Option<Scalar<'a>>,
    u_id: Option<Scalar<'a>>,
    expiration_millis: Option<Scalar<'a>>,
    batch_token: Option<Scalar<'a>>,
    since_modified_token: Option<Scalar<'a>>,
    total_batch_count: Option<Scalar<'a>>,
    licenses: Option<Vec<&'a RawValue>>,
    users: Option<Vec<&'a RawValue>>,
}

/// The part of Apple's service config that says where each endpoint is.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct LegacyServiceConfig {
    get_licenses_srv_url: Option<String>,
    get_users_srv_url: Option<String>,
}

fn open(token: &Secret) -> Result<Account, Fault> {
    let token = ContentToken::read(token)?;
    let identity = Arc::new(TokenIdentity::expiring(token.expires_at()));
    Ok(Account {
        secrets: token.secrets(),
        client_id: None,
        identity: identity.clone(),
        upstream: Arc::new(AppleVppLegacy {
            token,
            identity,
            moved: Mutex::default(),
        }),
    })
}

#[async_trait]
impl Upstream for AppleVppLegacy {
    async fn list(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        sink: &Sink,
    ) -> Result<Traversal, Fault> {
        let since = match query {
            Query::All => None,
            Query::Since(token) => Some(token.as_str()),
            Query::Rest(_) | Query::Matching(..) | Query::Ids(_) | Query::Children(_) => {
                return Err(unsupported());
            }
        };
        let read = |records: &[&RawValue]| sink.new_rows().with_records(records);
        let fetch = |position| self.fetch_batch(client, endpoint, since, position, &read);
        batch_token::traverse(
            client.config().max_concurrency,
            client.progress(),
            fetch,
            |rows| sink.send(rows),
        )
        .await
    }

    async fn check(&self, client: &Client) -> Result<CheckReport, Fault> {
        let ignore_records = |_: &[&RawValue]| Ok(());
        self.fetch_batch(client, &endpoints::users(), None, None, &ignore_records)
            .await?;

        let name = crate::text::one_line(self.token.organisation().unwrap_or("unnamed"), 150);
        let location = self.identity.location();
        let location = location.as_deref().unwrap_or("unknown");
        Ok(format!("location {name} (uId {location})").into())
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

impl AppleVppLegacy {
    /// Fetches the batch at `position`, or the first batch for `None`. `since` is the checkpoint of
    /// a delta. Returns the batch's paging details, and the result of `read` for its records.
    async fn fetch_batch<T: Send>(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        since: Option<&str>,
        position: Option<BatchPosition>,
        read: &(impl Fn(&[&RawValue]) -> Result<T, Fault> + Sync),
    ) -> Result<(BatchInfo, T), Fault> {
        // Only the first request sends the checkpoint, because a batch token remembers it.
        let since = if position.is_none() { since } else { None };
        let is_users = &*endpoint.name == USERS;
        let request_body = BatchRequest {
            s_token: self.token.encoded.expose_secret(),
            batch_token: position.as_ref().map(|position| position.token.as_str()),
            override_index: position
                .as_ref()
                .and_then(|position| position.override_index),
            since_modified_token: since,
            include_retired: is_users.then_some(1),
        };
        let json = serde_json::to_vec(&request_body).map_err(|_| unsupported())?;
        let json = bytes::Bytes::from(json);
        let expect = if position.is_some() {
            Expect::Promised
        } else {
            Expect::Anything
        };

        let post = || {
            let request = Request {
                body: Some(Body::Json(json.clone())),
                expect,
                ..Request::get(self.url_of(client, endpoint), &HeaderMap::new())
            };
            client.fetch(request, |reply| {
                let (batch, body) = self.parse_reply(reply)?;
                let records = if is_users { body.users } else { body.licenses };
                Ok((batch, read(&records.unwrap_or_default())?))
            })
        };

        let mut fetched = post().await;
        let may_have_moved = fetched
            .as_ref()
            .is_err_and(|fault| matches!(fault.cause, Cause::Moved | Cause::NotFound));
        if may_have_moved {
            // If the service config cannot be read, the original fault is the one to report.
            let has_new_address = self.find_new_address(client, endpoint).await;
            if has_new_address.unwrap_or(false) {
                fetched = post().await;
            }
        }

        if since.is_some() {
            fetched.map_err(as_query_fault)
        } else {
            fetched
        }
    }

    fn url_of(&self, client: &Client, endpoint: &Endpoint) -> Url {
        let moved = self.moved.lock().get(&endpoint.name).cloned();
        moved.unwrap_or_else(|| build_url(&client.config().base_url, &endpoint.path, &[]))
    }

    /// Checks a reply for errors, and records the location and expiry that it states. Returns the
    /// batch's paging details and the parsed body.
    fn parse_reply<'a>(&self, reply: &'a Reply) -> Result<(BatchInfo, BatchReply<'a>), Fault> {
        let text = |field: Option<Scalar<'_>>| field?.text().map(String::from);

        let parsed = reply.object::<BatchReply<'_>>();
        let error_number = parsed.as_ref().ok().and_then(|body| body.error_number);
        let error_message = parsed.as_ref().ok().and_then(|body| body.error_message);
        require_no_error(reply, error_number, error_message)?;
        let body = parsed?;
        if text(body.status).is_some_and(|status| status != "0") {
            return Err(Fault::not_a_page(
                "its status field says that the request failed",
            ));
        }

        if let Some(location) = text(body.u_id) {
            self.identity.check_location(&location)?;
        }
        let expiry = body
            .expiration_millis
            .and_then(Scalar::count)
            .filter(|millis| *millis < IMPLAUSIBLE_EXPIRY_MILLIS)
            .and_then(|millis| DateTime::from_timestamp_millis(millis.cast_signed()));
        if let Some(expiry) = expiry {
            self.identity.set_expiry(expiry);
        }

        let continuation = text(body.since_modified_token)
            .map(Continuation::End)
            .or_else(|| text(body.batch_token).map(Continuation::More))
            .ok_or_else(|| {
                Fault::not_a_page("it has neither a batchToken nor a sinceModifiedToken")
            })?;
        let batch = BatchInfo {
            continuation,
            total: body.total_batch_count.and_then(Scalar::count),
        };
        Ok((batch, body))
    }

    /// Looks up the endpoint's address in the service config, and keeps it for later requests.
    /// Returns whether an address was found. The client still refuses to send a request to an
    /// address on another origin.
    async fn find_new_address(&self, client: &Client, endpoint: &Endpoint) -> Result<bool, Fault> {
        let url = build_url(&client.config().base_url, "VPPServiceConfigSrv", &[]);
        let request = Request {
            body: Some(Body::Json("{}".into())),
            ..Request::get(url, &HeaderMap::new())
        };
        let config: LegacyServiceConfig = client
            .fetch(request, |reply| reply.require_success().and(reply.object()))
            .await?;

        let named = if &*endpoint.name == USERS {
            config.get_users_srv_url
        } else {
            config.get_licenses_srv_url
        };
        let Some(url) = named.and_then(|url| Url::parse(&url).ok()) else {
            return Ok(false);
        };
        self.moved.lock().insert(endpoint.name.clone(), url);
        Ok(true)
    }
}
