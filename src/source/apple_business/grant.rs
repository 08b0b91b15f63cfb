//! Gets access tokens with the OAuth client-credentials grant. The client proves who it is with an
//! assertion that the API account's key has signed.

use crate::config::Secret;
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{ClientProof, Grant, OAuthError, Rejection};
use crate::source::apple::SigningKey;
use crate::source::bad_credentials;
use chrono::{TimeDelta, Utc};
use reqwest::StatusCode;
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;
use std::time::Duration;
use url::Url;

/// The assertion's audience. It differs from the token endpoint's own address, which has no `v2`.
const AUDIENCE: &str = "https://account.apple.com/auth/oauth2/v2/token";
/// An assertion is dated this much earlier, in case this host's clock is ahead.
const CLOCK_SKEW: TimeDelta = TimeDelta::minutes(1);
/// An assertion has to outlast the retries of its request.
const ASSERTION_LIFETIME: TimeDelta = TimeDelta::hours(1);
const TOKEN_LIFETIME: Duration = Duration::from_secs(3600);

/// The settings of an API account in Apple Business or Apple School Manager.
#[derive(Clone)]
pub struct ApiAccount {
    pub client_id: String,
    pub key_id: String,
    pub key: Secret,
    pub scope: &'static str,
    pub token_url: Url,
}

impl ApiAccount {
    /// Reads the private key from disk. Returns the grant that signs with it, and the key's text.
    pub fn open(&self) -> Result<(Grant, SecretString), Fault> {
        let unusable = |problem| {
            bad_credentials(problem)
                .advise("Set key_file to the .pem file that Apple gave for the API account")
        };
        let pem = self.key.read().map_err(unusable)?;
        let key = SigningKey::read(pem.expose_secret(), &self.key_id).ok_or_else(|| {
            unusable(format!(
                "{} has no P-256 private key",
                self.key.key_or_file()
            ))
        })?;

        let client_id = self.client_id.clone();
        let grant = Grant {
            token_url: self.token_url.clone(),
            client_id: self.client_id.as_str().into(),
            proof: ClientProof::Assertion(Box::new(move || sign_assertion(&key, &client_id))),
            fields: [("scope".to_owned(), self.scope.to_owned())].into(),
            default_lifetime: TOKEN_LIFETIME,
            max_lifetime: TOKEN_LIFETIME,
            explain: explain_rejection,
        };
        Ok((grant, pem))
    }
}

fn sign_assertion(key: &SigningKey, client_id: &str) -> Result<SecretString, Fault> {
    let now = Utc::now();
    let claims = json!({
        "iss": client_id,
        "sub": client_id,
        "aud": AUDIENCE,
        "iat": (now - CLOCK_SKEW).timestamp(),
        "exp": (now + ASSERTION_LIFETIME).timestamp(),
        "jti": format!("{:032x}", fastrand::u128(..)),
    });
    key.sign(&claims)
        .ok_or_else(|| bad_credentials("the key cannot sign".to_owned()))
}

/// Turns the token endpoint's rejection into a fault. Only a 401, or an error code that is about
/// the client, shows that the API account is at fault.
fn explain_rejection(rejection: Rejection) -> Fault {
    use OAuthError::*;
    let Rejection {
        status,
        description,
        error,
    } = rejection;
    let names_client = matches!(
        error,
        Some(InvalidClient | InvalidGrant | UnauthorizedClient | InvalidScope)
    );
    if !names_client && status != StatusCode::UNAUTHORIZED {
        let cause = match status {
            StatusCode::FORBIDDEN => Cause::Forbidden,
            _ => Cause::Rejected,
        };
        return Fault::new(cause, format!("token_url: {description}"))
            .advise("Check token_url, and any proxy between this host and Apple");
    }

    let detail = format!("Apple rejected the API account: {description}");
    Fault::new(Cause::Token(TokenFault::Invalid), detail).advise(
        "Check that client_id and key_id are those on the API account's page, that key_file is \
         that account's key and is not revoked, and that this host's clock is right",
    )
}
