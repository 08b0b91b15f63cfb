//! The developer token. The config gives it ready-made, or gives a `.p8` key to sign it with.

use super::keys::DeveloperKey;
use crate::clock;
use crate::fault::Fault;
use crate::http::{Client, TokenCache, TokenIssuer, bearer_headers};
use crate::source::apple::SigningKey;
use crate::source::bad_credentials;
use async_trait::async_trait;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::{DateTime, TimeDelta, Utc};
use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::json;
use std::time::Duration;

const LIFETIME: Duration = Duration::from_secs(12 * 3600);
/// A token is replaced half way through its lifetime, so that it outlasts any request's retries.
const RENEW_AFTER: Duration = Duration::from_secs(6 * 3600);
/// Apple does not say how much clock skew it tolerates.
const CLOCK_SKEW: TimeDelta = TimeDelta::minutes(1);

pub struct DeveloperToken {
    /// The ready-made token or the key, as it was read.
    pub secret: SecretString,
    /// The cache of tokens that were signed with the key. This is `None` for a ready-made token.
    signed: Option<TokenCache>,
}

struct Signer {
    key: SigningKey,
    team_id: String,
}

impl DeveloperToken {
    pub fn read(developer: &DeveloperKey) -> Result<Self, Fault> {
        match developer {
            DeveloperKey::ReadyToken(token) => Ok(Self {
                secret: token.read_line().map_err(bad_credentials)?,
                signed: None,
            }),
            DeveloperKey::Signing {
                key,
                key_id,
                team_id,
            } => {
                let unusable = || {
                    bad_credentials(format!(
                        "{} is not a P-256 private key in PEM",
                        key.key_or_file()
                    ))
                    .advise("Use the AuthKey .p8 file from Keys in the Apple Developer account")
                };
                let secret = key.read().map_err(bad_credentials)?;
                let signer = Signer {
                    key: SigningKey::read(secret.expose_secret(), key_id).ok_or_else(unusable)?,
                    team_id: team_id.clone(),
                };
                Ok(Self {
                    secret,
                    signed: Some(TokenCache::new(signer)),
                })
            }
        }
    }

    /// Returns the headers that carry the token. A 401 does not renew it, because Apple also sends
    /// that status when it rejects the user token.
    pub async fn headers(&self, client: &Client) -> Result<HeaderMap, Fault> {
        match &self.signed {
            Some(cache) => cache.headers(client).await,
            None => bearer_headers(&self.secret),
        }
    }

    /// Returns when a ready-made token expires. This is `None` for a signed token, which pagemirror
    /// renews itself.
    pub fn expires_at(&self) -> Option<DateTime<Utc>> {
        #[derive(Deserialize)]
        struct Claims {
            exp: u32,
        }
        if self.signed.is_some() {
            return None;
        }
        let payload = self.secret.expose_secret().split('.').nth(1)?;
        let claims: Claims = serde_json::from_slice(&URL_SAFE_NO_PAD.decode(payload).ok()?).ok()?;
        DateTime::from_timestamp(claims.exp.into(), 0)
    }
}

#[async_trait]
impl TokenIssuer for Signer {
    async fn issue(&self, _client: &Client) -> Result<(HeaderMap, Duration), Fault> {
        let now = clock::now();
        let claims = json!({
            "iss": self.team_id,
            "iat": (now - CLOCK_SKEW).timestamp(),
            "exp": (now + LIFETIME).timestamp(),
        });
        let cannot_sign = || bad_credentials("the key cannot sign a developer token".to_owned());
        let token = self.key.sign(&claims).ok_or_else(cannot_sign)?;
        Ok((bearer_headers(&token)?, RENEW_AFTER))
    }
}
