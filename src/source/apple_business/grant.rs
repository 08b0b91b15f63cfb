//! An access token, for an assertion that the API account's key has signed.

use crate::config::Secret;
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{Body, Client, Issuer, Reply, Request, RequestClass, secret_header};
use crate::source::apple::SigningKey;
use crate::source::bad_credentials;
use async_trait::async_trait;
use chrono::Utc;
use reqwest::header::{AUTHORIZATION, HeaderMap};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::{Value, json};
use std::time::Duration;
use url::{Url, form_urlencoded};

/// It has a `v2` that the token's own address lacks.
const AUDIENCE: &str = "https://account.apple.com/auth/oauth2/v2/token";
/// In seconds from now. It begins early for a clock that is ahead, and outlasts its retries.
const ASSERTION_LIFE: (i64, i64) = (-60, 3600);
const TOKEN_LIFE: u64 = 3600;

#[derive(Clone)]
pub struct ApiAccount {
    pub client_id: String,
    pub key_id: String,
    pub key: Secret,
    pub scope: &'static str,
    pub token_url: Url,
}

pub struct Grant {
    account: ApiAccount,
    key: SigningKey,
}

#[derive(Deserialize)]
struct Granted {
    access_token: SecretString,
    #[serde(default)]
    expires_in: Value,
}

impl Grant {
    /// Also gives the key as it is on disk now.
    pub fn read(account: &ApiAccount) -> Result<(Self, SecretString), Fault> {
        let advice = "Set key_file to the .pem file that Apple gave for the API account";
        let pem = account
            .key
            .read()
            .map_err(|problem| bad_credentials(problem).advise(advice))?;
        let key = SigningKey::read(pem.expose_secret(), &account.key_id).ok_or_else(|| {
            bad_credentials(format!("{} has no P-256 private key", account.key.place()))
                .advise(advice)
        })?;
        Ok((
            Self {
                account: account.clone(),
                key,
            },
            pem,
        ))
    }

    fn request(&self) -> Result<Request, Fault> {
        let (
            ApiAccount {
                client_id,
                scope,
                token_url,
                ..
            },
            now,
        ) = (&self.account, Utc::now().timestamp());
        let claims = json!({
            "iss": client_id, "sub": client_id, "aud": AUDIENCE, "iat": now + ASSERTION_LIFE.0, "exp": now + ASSERTION_LIFE.1,
            "jti": format!("{:032x}", fastrand::u128(..)),
        });
        let assertion = self
            .key
            .sign(&claims)
            .ok_or_else(|| bad_credentials("the key cannot sign".to_owned()))?;
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("grant_type", "client_credentials")
            .append_pair("client_id", client_id)
            .append_pair("scope", scope)
            .append_pair(
                "client_assertion_type",
                "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            )
            .append_pair("client_assertion", assertion.expose_secret())
            .finish();
        let request = Request::get(token_url.clone(), &HeaderMap::new());
        Ok(Request {
            body: Some(Body::Form(form.into())),
            class: RequestClass::Token,
            ..request
        })
    }
}

#[async_trait]
impl Issuer for Grant {
    async fn issue(&self, client: &Client) -> Result<(HeaderMap, Duration), Fault> {
        let Granted {
            access_token,
            expires_in,
        } = client.fetch(self.request()?, read_grant).await?;
        let life = expires_in
            .as_u64()
            .filter(|life| *life > 0)
            .unwrap_or(TOKEN_LIFE)
            .min(TOKEN_LIFE);
        let bearer = secret_header(&format!("Bearer {}", access_token.expose_secret()))?;
        Ok((
            HeaderMap::from_iter([(AUTHORIZATION, bearer)]),
            Duration::from_secs(life),
        ))
    }
}

/// No word of the body is passed on, as it may repeat the assertion.
fn read_grant(reply: &Reply) -> Result<Granted, Fault> {
    let Err(fault) = reply.require_success() else {
        return reply.object();
    };
    let error = reply.json::<Value>().unwrap_or_default()["error"].take();
    let known = [
        "invalid_client",
        "invalid_grant",
        "unauthorized_client",
        "invalid_scope",
    ]
    .into_iter()
    .find(|it| error == *it);
    if fault.cause == Cause::Throttled
        || reply.status.is_server_error()
        || (known.is_none() && reply.status != 401)
    {
        return Err(fault.map_detail(|detail| format!("token_url: {detail}")));
    }
    let detail = format!(
        "Apple refused the API account: {} {}",
        fault.detail(),
        known.unwrap_or_default()
    );
    Err(Fault::new(Cause::Token(TokenFault::Invalid), detail.trim_end()).advise(
        "Check that client_id and key_id are those on the API account's page, that key_file is that account's key and \
         is not revoked, and that this host's clock is right",
    ))
}
