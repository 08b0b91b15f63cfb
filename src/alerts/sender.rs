//! Makes one attempt to deliver a message to a target. The caller decides when to try again.

use super::email::Mailer;
use super::error::DeliveryError;
use super::formats::AlertMessage;
use crate::clock;
use crate::condition::AlertGroup;
use crate::config::{AlertChannel, AlertTarget, Secret, read_secret_url, secrets_in, signing_key};
use crate::http::{Body, Request, Transport};
use crate::redact::Redactor;
use crate::source::ParsedConfig;
use crate::store::AlertDraft;
use base64::prelude::{BASE64_STANDARD, Engine};
use chrono::Utc;
use openssl::{error::ErrorStack, hash::MessageDigest, pkey::PKey, sign::Signer};
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use std::collections::BTreeMap;

use std::sync::Arc;
use std::time::Duration;
use url::Url;

const DELIVERY_TIMEOUT: Duration = Duration::from_secs(20);

/// This process's delivery attempts by target name, as `[succeeded, failed]`, for the metrics.
pub type DeliveryCounts = Arc<Mutex<BTreeMap<String, [u64; 2]>>>;

/// Delivers messages to alert targets, and requests the heartbeat URL.
#[derive(Clone)]
pub struct AlertSender {
    transport: Transport,
    pub mailer: Mailer,
    /// The console's public URL, for the links in a message.
    console: Option<Url>,
    deliveries: DeliveryCounts,
}

/// Returns a draft that is not stored in the database, for a test or for a database outage.
pub(super) fn unstored_draft(groups: Vec<AlertGroup>) -> AlertDraft {
    AlertDraft {
        id: format!("msg_{:032x}", fastrand::u128(..)),
        composed_at: clock::now(),
        groups,
        failures: 0,
        may_have_arrived: false,
    }
}

impl AlertSender {
    pub fn new(config: &ParsedConfig, transport: Transport, deliveries: DeliveryCounts) -> Self {
        Self {
            mailer: Mailer::new(transport.clone(), config.ca_file.clone()),
            transport,
            console: config.alerts.public_url.clone(),
            deliveries,
        }
    }

    /// Sends a test message, which is neither logged nor counted in the metrics.
    pub async fn send_test(&self, target: &AlertTarget) -> Result<(), DeliveryError> {
        self.attempt(target, &unstored_draft(Vec::new())).await
    }

    /// Sends `draft` once, and records the outcome in the log and the metrics.
    pub(super) async fn deliver(
        &self,
        target: &AlertTarget,
        draft: &AlertDraft,
    ) -> Result<(), DeliveryError> {
        let result = self.attempt(target, draft).await;

        let mut deliveries = self.deliveries.lock();
        let [succeeded, failed] = deliveries.entry(target.name.clone()).or_default();
        match result {
            Ok(()) => *succeeded += 1,
            Err(_) => *failed += 1,
        }
        drop(deliveries);

        match &result {
            Ok(()) => tracing::info!(target = target.name, id = draft.id, "sent alerts"),
            Err(error) => tracing::warn!(target = target.name, %error, "could not send alerts"),
        }
        result
    }

    /// Requests the heartbeat URL.
    pub(super) async fn ping(&self, url: &Secret) -> Result<(), DeliveryError> {
        let url = read_secret_url(url).map_err(DeliveryError::permanent)?;
        self.request(&Request::get(url, &HeaderMap::new())).await
    }

    async fn attempt(&self, target: &AlertTarget, draft: &AlertDraft) -> Result<(), DeliveryError> {
        let url = target.read_url().map_err(DeliveryError::permanent)?;
        let message = AlertMessage {
            draft,
            console: self.console.as_ref(),
            audience: &target.audience,
        };
        let body = match &target.channel {
            AlertChannel::Slack => message.slack(),
            AlertChannel::Teams => message.teams(),
            AlertChannel::GoogleChat => message.google_chat(),
            AlertChannel::Webhook { .. } => message.webhook(),
            AlertChannel::Email(settings) => {
                return self.mailer.send_alerts(&url, settings, message).await;
            }
        };
        let body = body.to_string();
        let headers = match &target.channel {
            AlertChannel::Webhook { secret } => webhook_headers(&draft.id, &body, secret.as_ref())
                .map_err(DeliveryError::permanent)?,
            _ => HeaderMap::new(),
        };

        // The body makes it a POST.
        let request = Request {
            body: Some(Body::Json(body.into())),
            ..Request::get(url, &headers)
        };
        self.request(&request).await
    }

    /// Sends `request`, and judges the reply by its status.
    async fn request(&self, request: &Request) -> Result<(), DeliveryError> {
        let redactor = Redactor::default().with(&secrets_in(&request.url));
        let receipt = self
            .transport
            .send_once(request, DELIVERY_TIMEOUT, redactor)
            .await
            .map_err(|fault| DeliveryError::transient(fault.detail()))?;

        let problem = format!("it answered {}", receipt.description);
        match receipt.status.as_u16() {
            200..=299 => Ok(()),
            300..=399 => Err(DeliveryError::permanent(format!(
                "{problem}, and redirects are not followed"
            ))
            .advise("Set `url` to the final address")),
            401 | 403 | 404 | 410 => Err(DeliveryError::permanent(problem).advise(
                "Check that the webhook still exists and may post. If you replace its address, \
                 run `pagemirror alerts --test`",
            )),
            408 | 429 | 500.. => Err(DeliveryError::Transient {
                problem,
                pause_asked: receipt.pause_asked,
            }),
            _ => Err(DeliveryError::permanent(problem).advise(
                "Check that `kind` matches the service, then run `pagemirror alerts --test`",
            )),
        }
    }
}

/// Returns the headers of the Standard Webhooks scheme. Without a secret there is no signature.
fn webhook_headers(id: &str, body: &str, secret: Option<&Secret>) -> Result<HeaderMap, String> {
    let timestamp = Utc::now().timestamp().to_string();
    let mut headers = vec![
        ("webhook-id", id.to_owned()),
        ("webhook-timestamp", timestamp.clone()),
    ];
    if let Some(secret) = secret {
        let key = signing_key(secret)?;
        let signature = signature(&key, &format!("{id}.{timestamp}.{body}"))
            .map_err(|error| format!("cannot sign the message: {error}"))?;
        headers.push(("webhook-signature", signature));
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
