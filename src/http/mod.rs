//! Sends requests to an upstream without overloading it. Every request of a source goes through
//! the same concurrency limit, rate limit and retry policy.

mod blocking;
mod client;
mod grant;
mod link;
mod meter;
mod permit;
mod progress;
mod rate_limit;
mod reason;
mod reply;
mod request;
mod retry;
mod secrets;
mod storable;
mod throttle;
mod token;
mod transport;

pub use client::{Client, ClientState, lock_lost};
pub use grant::{ClientProof, Grant, OAuthError, Rejection, SecretPlacement};
pub use link::next_link;
pub use meter::{RequestMeter, RequestOutcome};
pub use permit::SourcePermit;
pub use progress::RunProgress;
pub use reason::reason_in;
pub use reply::Reply;
pub use request::{Body, Expect, Request, RequestClass};
pub use retry::MAX_PAUSE;
pub use secrets::KnownSecrets;
pub use throttle::Throttle;
pub use token::{TokenCache, TokenIssuer};
pub use transport::Transport;

use crate::fault::{Cause, Fault};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use secrecy::{ExposeSecret, SecretString};
use url::Url;

/// The characters to percent-encode, which are all but the unreserved ones of RFC 3986.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// Appends `path` to the path of `base`, and `query` to its query.
pub fn build_url(base: &Url, path: &str, query: &[(&str, String)]) -> Url {
    let mut url = base.clone();
    url.set_path(&format!(
        "{}/{}",
        base.path().trim_end_matches('/'),
        path.trim_start_matches('/')
    ));
    with_query(url, query)
}

/// Appends `query` to the URL's query. A space is encoded as `%20`, because not every server reads
/// `+` as a space.
pub fn with_query(mut url: Url, query: &[(&str, String)]) -> Url {
    let mut pairs = Vec::from_iter(url.query().map(str::to_owned));
    for (name, value) in query {
        pairs.push(format!(
            "{}={}",
            percent_encode(name),
            percent_encode(value)
        ));
    }
    if !pairs.is_empty() {
        url.set_query(Some(&pairs.join("&")));
    }
    url
}

/// Percent-encodes `text` for use in a path segment or a query.
pub fn percent_encode(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

/// Returns a header value that is hidden in debug output.
pub fn secret_header(value: &str) -> Result<HeaderValue, Fault> {
    let mut header = HeaderValue::from_str(value).map_err(|_| {
        Fault::new(
            Cause::Credentials,
            "a token has characters that no HTTP header can carry",
        )
    })?;
    header.set_sensitive(true);
    Ok(header)
}

/// Returns the last word of a header's value, which leaves out a scheme such as `Bearer`.
pub fn without_scheme(value: &str) -> &str {
    value.rsplit(' ').next().unwrap_or_default()
}

/// Returns the headers that send `token` as a bearer token.
pub fn bearer_headers(token: &SecretString) -> Result<HeaderMap, Fault> {
    let value = secret_header(&format!("Bearer {}", token.expose_secret()))?;
    Ok(HeaderMap::from_iter([(AUTHORIZATION, value)]))
}
