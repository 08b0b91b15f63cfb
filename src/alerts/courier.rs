//! One attempt to hand a message to a target.

use super::email;
use super::formats::Message;
use super::refusal::Refusal;
use crate::clock;
use crate::condition::AlertGroup;
use crate::config::{AlertTarget, Channel, Secret, read_web_address, signing_key};
use crate::http::{Body, Request, Transport};
use crate::source::Settings;
use crate::store::Draft;
use base64::prelude::{BASE64_STANDARD, Engine};
use chrono::Utc;
use openssl::{error::ErrorStack, hash::MessageDigest, pkey::PKey, sign::Signer};
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use url::Url;

const ANSWER_WITHIN: Duration = Duration::from_secs(20);

/// For each target, the attempts of this process that succeeded and those that failed.
pub type Deliveries = Arc<Mutex<BTreeMap<String, [u64; 2]>>>;

#[derive(Clone)]
pub struct Courier {
    transport: Transport,
    ca_file: Option<PathBuf>,
    console: Option<Url>,
    deliveries: Deliveries,
}

/// A message that the database has no record of.
pub(super) fn loose_draft(groups: Vec<AlertGroup>) -> Draft {
    Draft {
        id: format!("msg_{:032x}", fastrand::u128(..)),
        composed_at: clock::now(),
        groups,
        failures: 0,
    }
}

impl Courier {
    pub fn new(config: &Settings, transport: Transport, deliveries: Deliveries) -> Self {
        Self {
            transport,
            ca_file: config.ca_file.clone(),
            console: config.alerts.public_url.clone(),
            deliveries,
        }
    }

    pub async fn test(&self, target: &AlertTarget) -> Result<(), Refusal> {
        self.attempt(target, &loose_draft(Vec::new())).await
    }

    pub(super) async fn deliver(&self, target: &AlertTarget, draft: &Draft) -> Result<(), Refusal> {
        let result = self.attempt(target, draft).await;
        self.deliveries
            .lock()
            .entry(target.name.clone())
            .or_default()[usize::from(result.is_err())] += 1;
        match &result {
            Ok(()) => tracing::info!(target = target.name, id = draft.id, "sent alerts"),
            Err(error) => tracing::warn!(target = target.name, %error, "could not send alerts"),
        }
        result
    }

    pub(super) async fn ping(&self, url: &Secret) -> Result<(), Refusal> {
        self.request(&Request::get(
            read_web_address(url).map_err(Refusal::Lasting)?,
            &HeaderMap::new(),
        ))
        .await
    }

    async fn attempt(&self, target: &AlertTarget, draft: &Draft) -> Result<(), Refusal> {
        let (url, message) = (
            target.read_url().map_err(Refusal::Lasting)?,
            Message {
                draft,
                console: self.console.as_ref(),
            },
        );
        let body = match &target.channel {
            Channel::Slack => message.slack(),
            Channel::Teams => message.teams(),
            Channel::GoogleChat => message.google_chat(),
            Channel::Webhook { .. } => message.webhook(),
            Channel::Email { from, to } => {
                let sent = tokio::time::timeout(
                    ANSWER_WITHIN,
                    email::send(&url, from, to, message, self.ca_file.as_deref()),
                );
                return sent.await.unwrap_or_else(|_| {
                    Err(Refusal::passing("the mail server did not answer in time"))
                });
            }
        };
        let body = body.to_string();
        let headers = match &target.channel {
            Channel::Webhook { secret } => {
                webhook_headers(&draft.id, &body, secret.as_ref()).map_err(Refusal::Lasting)?
            }
            _ => HeaderMap::new(),
        };
        self.request(&Request {
            body: Some(Body::Json(body.into())),
            ..Request::get(url, &headers)
        })
        .await
    }

    /// The reply's body is left unread, as it may repeat the address.
    async fn request(&self, request: &Request) -> Result<(), Refusal> {
        let receipt = self
            .transport
            .notify(request, ANSWER_WITHIN)
            .await
            .map_err(|fault| Refusal::passing(fault.detail()))?;
        let problem = format!("it answered {}", receipt.status);
        match receipt.status.as_u16() {
            200..=299 => Ok(()),
            300..=399 => Err(Refusal::Lasting(format!(
                "{problem}, and redirects are not followed"
            ))),
            408 | 429 | 500.. => Err(Refusal::Passing {
                problem,
                pause_asked: receipt.pause_asked,
            }),
            _ => Err(Refusal::Lasting(problem)),
        }
    }
}

fn webhook_headers(id: &str, body: &str, secret: Option<&Secret>) -> Result<HeaderMap, String> {
    let timestamp = Utc::now().timestamp().to_string();
    let mut headers = vec![
        ("webhook-id", id.to_owned()),
        ("webhook-timestamp", timestamp.clone()),
    ];
    if let Some(secret) = secret {
        let signature = signature(&signing_key(secret)?, &format!("{id}.{timestamp}.{body}"));
        headers.push((
            "webhook-signature",
            signature.map_err(|error| format!("cannot sign: {error}"))?,
        ));
    }
    Ok(headers
        .into_iter()
        .filter_map(|(name, value)| Some((name.parse().ok()?, value.parse().ok()?)))
        .collect())
}

fn signature(key: &[u8], signed: &str) -> Result<String, ErrorStack> {
    let key = PKey::hmac(key)?;
    let mac = Signer::new(MessageDigest::sha256(), &key)?.sign_oneshot_to_vec(signed.as_bytes())?;
    Ok(format!("v1,{}", BASE64_STANDARD.encode(mac)))
}
