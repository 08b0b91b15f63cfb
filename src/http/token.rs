//! The one holder of short-lived tokens. Each attempt gets a live one, however long the retries go on.

use super::{Client, Reply, Request};
use crate::fault::{Cause, Fault};
use async_trait::async_trait;
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// What is left unused of a token's life, for the wait at the rate limit: this share, up to this long.
const SPARE: (f64, Duration) = (0.3, Duration::from_secs(60));

#[async_trait]
pub trait Issuer: Send + Sync {
    /// The headers that carry a new token, and how long it lives.
    async fn issue(&self, client: &Client) -> Result<(HeaderMap, Duration), Fault>;
}

pub struct TokenHolder {
    issuer: Box<dyn Issuer>,
    /// Locked while a new one is fetched, so that five requests share it.
    current: tokio::sync::Mutex<Option<Arc<Token>>>,
}

struct Token {
    headers: HeaderMap,
    renew_at: Instant,
    has_worked: AtomicBool,
    was_refused: AtomicBool,
}

impl TokenHolder {
    pub fn new(issuer: impl Issuer + 'static) -> Self {
        Self {
            issuer: Box::new(issuer),
            current: Default::default(),
        }
    }

    /// As [`Client::fetch`]. A 401 reaches `read` only once two tokens in a row have never worked.
    pub async fn fetch<T: Send>(
        &self,
        client: &Client,
        request: Request,
        read: impl Fn(&Reply) -> Result<T, Fault> + Send + Sync,
    ) -> Result<T, Fault> {
        let (sent, was_last_in_vain) = (&Mutex::new(None), AtomicBool::new(false));
        let authorise = || async move {
            let token = self.live_token(client).await?;
            Ok(sent.lock().insert(token).headers.clone())
        };
        let read = |reply: &Reply| {
            let Some(token) = sent.lock().clone() else {
                return read(reply);
            };
            if reply.status != 401 {
                token
                    .has_worked
                    .fetch_or(reply.status.is_success(), Relaxed);
                was_last_in_vain.store(false, Relaxed);
                return read(reply);
            }
            token.was_refused.store(true, Relaxed);
            let is_in_vain = !token.has_worked.load(Relaxed);
            if was_last_in_vain.swap(is_in_vain, Relaxed) && is_in_vain {
                return read(reply);
            }
            Err(Fault::new(
                Cause::TokenLapsed,
                "HTTP 401: the access token is no longer taken",
            ))
        };
        client.fetch_authorised(request, authorise, read).await
    }

    /// The headers that were last sent, which upstream may echo.
    pub async fn current(&self) -> HeaderMap {
        self.current
            .lock()
            .await
            .as_ref()
            .map(|token| token.headers.clone())
            .unwrap_or_default()
    }

    async fn live_token(&self, client: &Client) -> Result<Arc<Token>, Fault> {
        let mut current = self.current.lock().await;
        if let Some(token) = current
            .as_ref()
            .filter(|it| Instant::now() < it.renew_at && !it.was_refused.load(Relaxed))
        {
            return Ok(token.clone());
        }
        let (headers, life) = self.issuer.issue(client).await?;
        let renew_at = Instant::now() + life - life.mul_f64(SPARE.0).min(SPARE.1);
        let token = Token {
            headers,
            renew_at,
            has_worked: false.into(),
            was_refused: false.into(),
        };
        Ok(current.insert(Arc::new(token)).clone())
    }
}
