//! A cache for short-lived tokens. Each attempt of a request gets a token that is still valid,
//! however long the retries take.

use super::{Client, Reply, Request};
use crate::fault::{Cause, Fault};
use async_trait::async_trait;
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A token is renewed when this share of its lifetime is left, because a request may still have to
/// wait at the rate limit after it has taken the token.
const RENEWAL_MARGIN_SHARE: f64 = 0.3;
const MAX_RENEWAL_MARGIN: Duration = Duration::from_secs(60);

/// Besides 401, these statuses can mean that a session has lapsed: 403 in many frameworks, 419 in
/// Laravel, 440 in IIS and 498 in ArcGIS.
const LAPSED_SESSION_STATUSES: [u16; 4] = [403, 419, 440, 498];

/// Gets new tokens, for example by a login, an OAuth grant or a signature.
#[async_trait]
pub trait TokenIssuer: Send + Sync {
    /// Returns the headers that carry a new token, and the token's lifetime.
    async fn issue(&self, client: &Client) -> Result<(HeaderMap, Duration), Fault>;

    /// Returns whether a token is a session, which can lapse at any time and without a 401.
    fn issues_sessions(&self) -> bool {
        false
    }
}

pub struct TokenCache {
    issuer: Box<dyn TokenIssuer>,
    /// The lock is held while a new token is fetched, so that concurrent requests share that token.
    cached_headers: tokio::sync::Mutex<Option<Arc<CachedToken>>>,
}

struct CachedToken {
    headers: HeaderMap,
    renew_at: Instant,
    /// Whether a request with this token has succeeded.
    has_worked: AtomicBool,
    /// Whether upstream has rejected this token, so that it must be replaced.
    was_rejected: Mutex<bool>,
}

impl TokenCache {
    pub fn new(issuer: impl TokenIssuer + 'static) -> Self {
        Self {
            issuer: Box::new(issuer),
            cached_headers: Default::default(),
        }
    }

    /// Works like [`Client::fetch`], but adds a token, and retries a 401 with a new token.
    ///
    /// `read` sees a 401 only after two tokens in a row were rejected without ever having worked.
    /// Then the credentials are at fault, and not the age of the token.
    pub async fn fetch<T: Send>(
        &self,
        client: &Client,
        request: Request,
        read: impl Fn(&Reply) -> Result<T, Fault> + Send + Sync,
    ) -> Result<T, Fault> {
        let sent_token = &Mutex::new(None);
        let authorise = || async move {
            let token = self.valid_token(client).await?;
            Ok(sent_token.lock().insert(token).headers.clone())
        };

        // This is true if the previous reply was a 401 for a token that had never worked.
        let previous_never_worked = AtomicBool::new(false);
        let read = |reply: &Reply| {
            let Some(token) = sent_token.lock().clone() else {
                return read(reply);
            };
            if self.may_have_lapsed(&token, reply, client) {
                return Err(no_longer_accepted(reply));
            }
            if reply.status != 401 {
                if reply.status.is_success() {
                    token.has_worked.store(true, Relaxed);
                }
                previous_never_worked.store(false, Relaxed);
                return read(reply);
            }

            *token.was_rejected.lock() = true;
            let never_worked = !token.has_worked.load(Relaxed);
            let is_second_in_a_row = previous_never_worked.swap(never_worked, Relaxed);
            if never_worked && is_second_in_a_row {
                return read(reply);
            }
            Err(no_longer_accepted(reply))
        };
        client.fetch_authorised(request, authorise, read).await
    }

    /// Returns whether to log in again after `reply`, and if so marks the token as rejected.
    ///
    /// The same status can also mean that a permission is missing. A run therefore logs in again
    /// only once, and then takes the status for what it says.
    fn may_have_lapsed(&self, token: &CachedToken, reply: &Reply, client: &Client) -> bool {
        let has_status = LAPSED_SESSION_STATUSES.contains(&reply.status.as_u16());
        if !has_status || !self.issuer.issues_sessions() || reply.is_rate_limit() {
            return false;
        }
        // Every request that was sent with the lapsed token is repeated with the same new one.
        let mut was_rejected = token.was_rejected.lock();
        *was_rejected = *was_rejected || client.progress().take_chance_to_log_in_again();
        *was_rejected
    }

    /// Makes the next request get a new token.
    pub async fn discard(&self) {
        *self.cached_headers.lock().await = None;
    }

    /// Returns the headers of a valid token. This is for an API where a new token would not fix a
    /// 401.
    pub async fn headers(&self, client: &Client) -> Result<HeaderMap, Fault> {
        Ok(self.valid_token(client).await?.headers.clone())
    }

    /// Returns the cached token's headers without renewing it.
    pub async fn current(&self) -> HeaderMap {
        self.cached_headers
            .lock()
            .await
            .as_ref()
            .map(|token| token.headers.clone())
            .unwrap_or_default()
    }

    /// Returns a token to send, and makes sure that the client redacts it.
    async fn valid_token(&self, client: &Client) -> Result<Arc<CachedToken>, Fault> {
        let token = self.cached_or_new_token(client).await?;
        client.secrets().add_headers(&token.headers);
        Ok(token)
    }

    /// Returns the cached token, or a new one if it is about to expire or has been rejected.
    async fn cached_or_new_token(&self, client: &Client) -> Result<Arc<CachedToken>, Fault> {
        let mut current = self.cached_headers.lock().await;
        if let Some(token) = current.as_ref()
            && Instant::now() < token.renew_at
            && !*token.was_rejected.lock()
        {
            return Ok(token.clone());
        }

        let (headers, lifetime) = self.issuer.issue(client).await?;
        let margin = lifetime
            .mul_f64(RENEWAL_MARGIN_SHARE)
            .min(MAX_RENEWAL_MARGIN);
        let renew_at = Instant::now() + lifetime - margin;
        let token = CachedToken {
            headers,
            renew_at,
            has_worked: false.into(),
            was_rejected: false.into(),
        };
        Ok(current.insert(Arc::new(token)).clone())
    }
}

fn no_longer_accepted(reply: &Reply) -> Fault {
    let detail = format!(
        "the access token is no longer accepted: {}",
        reply.describe_status()
    );
    Fault::new(Cause::AccessTokenRejected, detail)
}
