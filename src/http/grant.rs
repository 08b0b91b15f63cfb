//! The client-credentials grant of OAuth 2 (RFC 6749, section 4.4).

use super::request::{Body, Request, RequestClass};
use super::{Client, Reply, TokenIssuer, bearer_headers, percent_encode, secret_header};
use crate::fault::{Cause, Fault};
use async_trait::async_trait;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use parking_lot::Mutex;
use reqwest::StatusCode;
use reqwest::header::{AUTHORIZATION, HeaderMap};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::Value;
use std::collections::BTreeMap;
use std::time::Duration;
use url::{Url, form_urlencoded};

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// Gets access tokens from one token endpoint, for one client.
pub struct Grant {
    pub token_url: Url,
    pub client_id: SecretString,
    pub proof: ClientProof,
    /// Further fields of the form, such as `scope`.
    pub fields: BTreeMap<String, String>,
    /// How long a token is used if the reply does not say.
    pub default_lifetime: Duration,
    pub max_lifetime: Duration,
    /// Words a rejection in terms of the settings that this kind of source has.
    pub explain: fn(Rejection) -> Fault,
}

/// How the client proves who it is.
pub enum ClientProof {
    Secret {
        secret: SecretString,
        /// Where the secret goes. If the config does not say, this is `None` until a request has
        /// succeeded. The form is then tried first, and the header second.
        placement: Mutex<Option<SecretPlacement>>,
    },
    /// The function signs a new JWT for each request (RFC 7523).
    Assertion(Box<dyn Fn() -> Result<SecretString, Fault> + Send + Sync>),
}

/// Where the client's id and secret go in the request.
#[derive(Clone, Copy, PartialEq, Eq, strum::EnumString)]
#[strum(ascii_case_insensitive)]
pub enum SecretPlacement {
    Body,
    Basic,
}

/// The token endpoint's reply that it gives this client no token.
#[derive(Clone)]
pub struct Rejection {
    pub status: StatusCode,
    /// The status and the server's explanation, for a message.
    pub description: String,
    pub error: Option<OAuthError>,
}

/// The error codes of RFC 6749, 6750 and 8707.
#[derive(Clone, Copy, PartialEq, Eq, strum::EnumString, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum OAuthError {
    InvalidRequest,
    InvalidClient,
    InvalidGrant,
    UnauthorizedClient,
    UnsupportedGrantType,
    InvalidScope,
    InvalidTarget,
    InvalidResource,
    AccessDenied,
}

#[derive(Deserialize)]
struct TokenReply {
    access_token: SecretString,
    /// Servers give this as a number or as a string.
    #[serde(default)]
    expires_in: Value,
}

#[async_trait]
impl TokenIssuer for Grant {
    async fn issue(&self, client: &Client) -> Result<(HeaderMap, Duration), Fault> {
        let reply = match &self.proof {
            ClientProof::Assertion(sign) => {
                let assertion = sign()?;
                client.secrets().add_token(assertion.expose_secret());
                let request = self.request_with_assertion(&assertion);
                self.send(client, request, None).await?
            }
            ClientProof::Secret { secret, placement } => {
                self.send_secret(client, secret, placement).await?
            }
        };
        let headers = bearer_headers(&reply.access_token)?;
        Ok((headers, self.lifetime(&reply.expires_in)))
    }
}

impl Grant {
    /// Requests a token with the client's secret, and remembers which placement the server took.
    async fn send_secret(
        &self,
        client: &Client,
        secret: &SecretString,
        placement: &Mutex<Option<SecretPlacement>>,
    ) -> Result<TokenReply, Fault> {
        // The Basic header has the secret percent-encoded, which changes its Base64.
        client
            .secrets()
            .add_token(&percent_encode(secret.expose_secret()));

        let known = *placement.lock();
        if let Some(known) = known {
            let request = self.request_with_secret(secret, known)?;
            return self.send(client, request, None).await;
        }

        let in_body = self.request_with_secret(secret, SecretPlacement::Body)?;
        let read = |reply: &Reply| match Rejection::of(reply)? {
            None => reply.object().map(Ok),
            Some(rejection) if rejection.may_be_about_placement() => Ok(Err(rejection)),
            Some(rejection) => Err((self.explain)(rejection)),
        };
        let first_rejection = match client.fetch(in_body, read).await? {
            Ok(reply) => {
                *placement.lock() = Some(SecretPlacement::Body);
                return Ok(reply);
            }
            Err(rejection) => rejection,
        };

        let in_header = self.request_with_secret(secret, SecretPlacement::Basic)?;
        let reply = self.send(client, in_header, Some(first_rejection)).await?;
        *placement.lock() = Some(SecretPlacement::Basic);
        Ok(reply)
    }

    /// Sends a request whose rejection is final. `earlier` is the rejection of the other placement.
    async fn send(
        &self,
        client: &Client,
        request: Request,
        earlier: Option<Rejection>,
    ) -> Result<TokenReply, Fault> {
        let read = |reply: &Reply| match Rejection::of(reply)? {
            None => reply.object(),
            Some(rejection) => Err((self.explain)(rejection.or_clearer(earlier.clone()))),
        };
        client.fetch(request, read).await
    }

    fn request_with_secret(
        &self,
        secret: &SecretString,
        placement: SecretPlacement,
    ) -> Result<Request, Fault> {
        let id = self.client_id.expose_secret();
        let secret = secret.expose_secret();
        if placement == SecretPlacement::Body {
            return Ok(self.request(&[("client_id", id), ("client_secret", secret)]));
        }
        let pair = STANDARD.encode(format!("{}:{}", percent_encode(id), percent_encode(secret)));
        let mut request = self.request(&[]);
        request
            .headers
            .insert(AUTHORIZATION, secret_header(&format!("Basic {pair}"))?);
        Ok(request)
    }

    fn request_with_assertion(&self, assertion: &SecretString) -> Request {
        self.request(&[
            ("client_id", self.client_id.expose_secret()),
            ("client_assertion_type", JWT_BEARER),
            ("client_assertion", assertion.expose_secret()),
        ])
    }

    fn request(&self, credentials: &[(&str, &str)]) -> Request {
        let mut form = form_urlencoded::Serializer::new(String::new());
        // A few servers have a name of their own for this grant.
        if !self.fields.contains_key("grant_type") {
            form.append_pair("grant_type", "client_credentials");
        }
        form.extend_pairs(credentials);
        form.extend_pairs(&self.fields);
        Request {
            body: Some(Body::Form(form.finish().into())),
            class: RequestClass::Token,
            ..Request::get(self.token_url.clone(), &HeaderMap::new())
        }
    }

    fn lifetime(&self, expires_in: &Value) -> Duration {
        let seconds = match expires_in {
            Value::String(text) => text.parse().ok(),
            other => other.as_f64(),
        };
        match seconds.filter(|seconds| *seconds > 0.0) {
            Some(seconds) => Duration::from_secs_f64(seconds.min(self.max_lifetime.as_secs_f64())),
            None => self.default_lifetime,
        }
    }
}

impl Rejection {
    /// Returns `None` for a reply that should have a token. A reply that says nothing about the
    /// client, such as a server error, is a fault.
    fn of(reply: &Reply) -> Result<Option<Self>, Fault> {
        let body: Value = reply.json().unwrap_or_default();
        let rejection = || Self {
            status: reply.status,
            description: reply.describe_status(),
            error: body["error"].as_str().and_then(|code| code.parse().ok()),
        };
        let Err(fault) = reply.require_success() else {
            // Some servers send their errors with the status 200.
            let is_error = body["error"].is_string() && body["access_token"].is_null();
            return Ok(is_error.then(rejection));
        };
        let is_about_client = matches!(fault.cause, Cause::Rejected | Cause::Forbidden)
            || reply.status == StatusCode::UNAUTHORIZED;
        if is_about_client {
            return Ok(Some(rejection()));
        }
        Err(fault.map_detail(|detail| format!("token_url: {detail}")))
    }

    /// Whether the server may only have missed the secret, because it looks for it elsewhere.
    fn may_be_about_placement(&self) -> bool {
        use OAuthError::*;
        matches!(
            self.error,
            None | Some(InvalidClient | InvalidRequest | UnauthorizedClient | AccessDenied)
        )
    }

    /// Chooses the one of two rejections that says more about the cause.
    fn or_clearer(self, earlier: Option<Self>) -> Self {
        match earlier {
            Some(earlier) if earlier.error.is_some() && self.may_be_about_placement() => earlier,
            _ => self,
        }
    }
}
