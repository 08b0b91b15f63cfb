//! Issues and checks the content tokens of the simulated v2 API.

use super::{ReceivedRequest, SimulatedReply};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

/// The secret in a simulated token is this prefix followed by the location.
const TOKEN_PREFIX: &str = "simulated-secret-";
const EXPIRY_FORMAT: &str = "%FT%T%z";

/// The JSON inside a content token, which is sent in Base64.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct TokenContents {
    token: String,
    pub exp_date: String,
    org_name: String,
}

impl TokenContents {
    pub fn location(&self) -> &str {
        self.token.trim_start_matches(TOKEN_PREFIX)
    }
}

/// Returns a content token that the simulator accepts. Every location has the same data, but under
/// its own `uId`.
pub fn content_token(location: &str, expires_at: DateTime<Utc>) -> String {
    let token = TokenContents {
        token: format!("{TOKEN_PREFIX}{location}"),
        exp_date: expires_at.format(EXPIRY_FORMAT).to_string(),
        org_name: "Example Schools".to_owned(),
    };
    STANDARD.encode(serde_json::to_vec(&token).unwrap_or_default())
}

/// Returns the request's token, or the error reply for a token that is missing, invalid or expired.
pub(super) fn authorise(request: &ReceivedRequest) -> Result<TokenContents, SimulatedReply> {
    let header = request
        .header("authorization")
        .ok_or_else(|| SimulatedReply::apple_error(401, 9601))?;
    let encoded = header
        .strip_prefix("Bearer ")
        .ok_or_else(|| SimulatedReply::apple_error(401, 9722))?;
    let token = STANDARD
        .decode(encoded)
        .ok()
        .and_then(|json| serde_json::from_slice::<TokenContents>(&json).ok())
        .filter(|token| token.token.starts_with(TOKEN_PREFIX))
        .ok_or_else(|| SimulatedReply::apple_error(200, 9622))?;

    let has_expired = DateTime::parse_from_str(&token.exp_date, EXPIRY_FORMAT)
        .is_ok_and(|expiry| expiry < Utc::now());
    if has_expired {
        return Err(SimulatedReply::apple_error(401, 9621));
    }
    Ok(token)
}
