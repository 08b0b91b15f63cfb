//! Apple's legacy API: reads are POSTs with the token in the body.
//!
//! Licences are read without `assignedOnly`, and users with `includeRetired`, because otherwise a
//! released licence or a retired user would drop out of the delta and stay live in the mirror.

mod endpoints;
mod keys;
mod probe;

pub use keys::KIND;

use super::apple::{ContentToken, Scalar, as_query_fault, numbered_error};
use super::probe::Findings;
use super::{Account, Checked, Endpoint, Identity, Query, Sink, Upstream, unsupported};
use crate::config::Secret;
use crate::fault::{Cause, Fault};
use crate::http::{Body, Client, Expect, Reply, Request, address};
use crate::paging::Listing;
use crate::paging::batch_token::{self, Batch, Continuation, Position};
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

struct Legacy {
    token: ContentToken,
    identity: Arc<Identity>,
    /// New addresses from the service config, by endpoint.
    moved: Mutex<HashMap<Arc<str>, Url>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Ask<'a> {
    s_token: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    batch_token: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    override_index: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    since_modified_token: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    include_retired: Option<u8>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Answer<'a> {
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

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ServiceConfig {
    get_licenses_srv_url: Option<String>,
    get_users_srv_url: Option<String>,
}

fn open(token: &Secret) -> Result<Account, Fault> {
    let token = ContentToken::read(token)?;
    let identity = Arc::new(Identity::expiring(token.expires_at()));
    Ok(Account {
        secrets: token.secrets(),
        identity: identity.clone(),
        upstream: Arc::new(Legacy {
            token,
            identity,
            moved: Mutex::default(),
        }),
    })
}

#[async_trait]
impl Upstream for Legacy {
    async fn list(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        sink: &Sink,
    ) -> Result<Listing, Fault> {
        let since = match query {
            Query::All => None,
            Query::Since(token) => Some(token.as_str()),
            Query::Rest(_) | Query::Matching(_) | Query::Ids(_) | Query::Children(_) => {
                return Err(unsupported());
            }
        };
        let read = |records: &[&RawValue]| sink.rows().with_all(records);
        let fetch = |position| self.batch(client, endpoint, since, position, &read);
        batch_token::walk(
            client.config().max_concurrency,
            client.progress(),
            fetch,
            |rows| sink.send(rows),
        )
        .await
    }

    async fn check(&self, client: &Client) -> Result<Checked, Fault> {
        self.batch(
            client,
            &endpoints::users(),
            None,
            None,
            &|_: &[&RawValue]| Ok(()),
        )
        .await?;
        let name = crate::text::one_line(self.token.organisation().unwrap_or("unnamed"), 150);
        Ok(format!(
            "location {name} (uId {})",
            self.identity.location().as_deref().unwrap_or("unknown")
        )
        .into())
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

impl Legacy {
    async fn batch<T: Send>(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        since: Option<&str>,
        position: Option<Position>,
        read: &(impl Fn(&[&RawValue]) -> Result<T, Fault> + Sync),
    ) -> Result<(Batch, T), Fault> {
        // A batch token remembers the first request's checkpoint.
        let since = since.filter(|_| position.is_none());
        let ask = Ask {
            s_token: self.token.encoded.expose_secret(),
            batch_token: position.as_ref().map(|position| position.token.as_str()),
            override_index: position
                .as_ref()
                .and_then(|position| position.override_index),
            since_modified_token: since,
            include_retired: (&*endpoint.name == USERS).then_some(1),
        };
        let body = bytes::Bytes::from(serde_json::to_vec(&ask).map_err(|_| unsupported())?);
        let post = || {
            let moved = self.moved.lock().get(&endpoint.name).cloned();
            let url =
                moved.unwrap_or_else(|| address(&client.config().base_url, &endpoint.path, &[]));
            let request = Request {
                body: Some(Body::Json(body.clone())),
                expect: if position.is_some() {
                    Expect::Promised
                } else {
                    Expect::Anything
                },
                ..Request::get(url, &HeaderMap::new())
            };
            client.fetch(request, |reply| {
                let (batch, answer) = self.open_answer(reply)?;
                let records = if &*endpoint.name == USERS {
                    answer.users
                } else {
                    answer.licenses
                };
                Ok((batch, read(&records.unwrap_or_default())?))
            })
        };
        let fetched = match post().await {
            Err(fault) if matches!(fault.cause, Cause::Moved | Cause::NotFound) => {
                if self
                    .find_new_address(client, endpoint)
                    .await
                    .unwrap_or(false)
                {
                    post().await
                } else {
                    Err(fault)
                }
            }
            other => other,
        };
        fetched.map_err(|fault| {
            if since.is_some() {
                as_query_fault(fault)
            } else {
                fault
            }
        })
    }

    fn open_answer<'a>(&self, reply: &'a Reply) -> Result<(Batch, Answer<'a>), Fault> {
        let parsed = reply.object::<Answer<'_>>();
        let (number, message) = parsed
            .as_ref()
            .map_or((None, None), |body| (body.error_number, body.error_message));
        numbered_error(reply, number, message)?;
        let answer = parsed?;
        let text = |field: Option<Scalar<'_>>| field?.text().map(String::from);
        if text(answer.status).is_some_and(|status| status != "0") {
            return Err(Fault::not_a_page("its status says that it failed"));
        }
        if let Some(location) = text(answer.u_id) {
            self.identity.see_location(&location)?;
        }
        let expiry = answer
            .expiration_millis
            .and_then(Scalar::count)
            .filter(|millis| *millis < 1 << 47);
        if let Some(expiry) =
            expiry.and_then(|millis| DateTime::from_timestamp_millis(millis.cast_signed()))
        {
            self.identity.see_expiry(expiry);
        }
        let continuation = text(answer.since_modified_token)
            .map(Continuation::End)
            .or_else(|| text(answer.batch_token).map(Continuation::More))
            .ok_or_else(|| {
                Fault::not_a_page("it has neither a batchToken nor a sinceModifiedToken")
            })?;
        Ok((
            Batch {
                continuation,
                total: answer.total_batch_count.and_then(Scalar::count),
            },
            answer,
        ))
    }

    /// Returns whether the service config names one. The client still refuses one on another origin.
    async fn find_new_address(&self, client: &Client, endpoint: &Endpoint) -> Result<bool, Fault> {
        let url = address(&client.config().base_url, "VPPServiceConfigSrv", &[]);
        let request = Request {
            body: Some(Body::Json("{}".into())),
            ..Request::get(url, &HeaderMap::new())
        };
        let config: ServiceConfig = client
            .fetch(request, |reply| reply.require_success().and(reply.object()))
            .await?;
        let named = if &*endpoint.name == USERS {
            config.get_users_srv_url
        } else {
            config.get_licenses_srv_url
        };
        let url = named.and_then(|url| Url::parse(&url).ok());
        Ok(url
            .map(|url| self.moved.lock().insert(endpoint.name.clone(), url))
            .is_some())
    }
}
