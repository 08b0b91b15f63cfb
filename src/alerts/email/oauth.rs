//! Gets the access token with which to log in to a mail server.

use crate::alerts::error::DeliveryError;
use crate::config::{MailOAuth, SourceConfig};
use crate::fault::{Cause, Fault, Remedy};
use crate::http::{
    Client, ClientProof, Grant, KnownSecrets, Rejection, TokenCache, Transport, without_scheme,
};
use crate::redact::Redactor;
use parking_lot::Mutex;
use reqwest::header::AUTHORIZATION;
use secrecy::{ExposeSecret, SecretString};
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use xxhash_rust::xxh3::xxh3_64_with_seed;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
const DEFAULT_LIFETIME: Duration = Duration::from_secs(300);
const MAX_LIFETIME: Duration = Duration::from_secs(3600);

/// The token cache of each OAuth client, by a hash of its settings and secret. A secret that is
/// replaced on disk therefore takes effect with the next mail.
#[derive(Clone, Default)]
pub(super) struct MailTokens(Arc<Mutex<HashMap<u64, Arc<TokenCache>>>>);

pub(super) struct MailToken {
    pub value: SecretString,
    /// The cache that the token came from, to be emptied if the mail server rejects it.
    pub cache: Arc<TokenCache>,
}

impl MailTokens {
    pub async fn get(
        &self,
        oauth: &MailOAuth,
        transport: &Transport,
    ) -> Result<MailToken, DeliveryError> {
        let id = oauth
            .client_id
            .read_line()
            .map_err(DeliveryError::permanent)?;
        let secret = oauth
            .client_secret
            .read_line()
            .map_err(DeliveryError::permanent)?;
        let secrets = KnownSecrets::new(Redactor::default().with(std::slice::from_ref(&secret)));
        let cache = self.cache_for(oauth, id, secret);

        // The caller retries the whole delivery, so the request is sent only once.
        let config = SourceConfig::without_retries(oauth.token_url.clone(), REQUEST_TIMEOUT);
        let client = Client::standalone(config, transport.clone(), secrets).await;
        let headers = cache.headers(&client).await.map_err(delivery_error)?;
        let header = headers
            .get(AUTHORIZATION)
            .and_then(|value| value.to_str().ok());
        Ok(MailToken {
            value: without_scheme(header.unwrap_or_default()).into(),
            cache,
        })
    }

    fn cache_for(
        &self,
        oauth: &MailOAuth,
        id: SecretString,
        secret: SecretString,
    ) -> Arc<TokenCache> {
        let settings = [
            oauth.token_url.as_str(),
            oauth.scope.as_deref().unwrap_or_default(),
            id.expose_secret(),
            secret.expose_secret(),
        ];
        let hash = settings
            .iter()
            .fold(0, |hash, part| xxh3_64_with_seed(part.as_bytes(), hash));

        let grant = Grant {
            token_url: oauth.token_url.clone(),
            client_id: id,
            proof: ClientProof::Secret {
                secret,
                placement: Mutex::default(),
            },
            fields: oauth
                .scope
                .iter()
                .map(|scope| ("scope".to_owned(), scope.clone()))
                .collect(),
            default_lifetime: DEFAULT_LIFETIME,
            max_lifetime: MAX_LIFETIME,
            explain: explain_rejection,
        };
        let mut caches = self.0.lock();
        caches
            .entry(hash)
            .or_insert_with(|| Arc::new(TokenCache::new(grant)))
            .clone()
    }
}

fn explain_rejection(rejection: Rejection) -> Fault {
    Fault::new(
        Cause::Rejected,
        format!("it rejected the client with {}", rejection.description),
    )
}

fn delivery_error(fault: Fault) -> DeliveryError {
    let problem = format!("oauth2.token_url gave no token: {}", fault.detail());
    if fault.remedy() == Remedy::Retry || fault.cause == Cause::GaveUp {
        return DeliveryError::transient(problem);
    }
    DeliveryError::permanent(problem)
        .advise("Check token_url, client_id, client_secret and scope in `oauth2`")
}
