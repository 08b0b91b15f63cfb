//! Talking to an upstream as a good guest: every request of a source passes one semaphore, one
//! rate limit and one retry policy.

mod client;
mod link;
mod meter;
mod permit;
mod progress;
mod rate_limit;
mod reply;
mod request;
mod throttle;
mod token;
mod transport;

pub use client::{Client, ClientState, LONGEST_PAUSE, lock_lost};
pub use link::next_link;
pub use meter::{Meter, RequestOutcome};
pub use permit::SourcePermit;
pub use progress::Progress;
pub use reply::Reply;
pub use request::{Body, Expect, Request, RequestClass};
pub use throttle::Throttle;
pub use token::{Issuer, TokenHolder};
pub use transport::Transport;

use crate::fault::{Cause, Fault};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::HeaderValue;
use url::Url;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// `path` below `base`, with a query.
pub fn address(base: &Url, path: &str, query: &[(&str, String)]) -> Url {
    let mut url = base.clone();
    url.set_path(&format!(
        "{}/{}",
        base.path().trim_end_matches('/'),
        path.trim_start_matches('/')
    ));
    with_query(url, query)
}

/// Adds to the query. A space is `%20`, as not every server reads `+` as one.
pub fn with_query(mut url: Url, query: &[(&str, String)]) -> Url {
    let added = query
        .iter()
        .map(|(name, value)| format!("{}={}", encode(name), encode(value)));
    let pairs: Vec<String> = url
        .query()
        .map(str::to_owned)
        .into_iter()
        .chain(added)
        .collect();
    url.set_query((!pairs.is_empty()).then(|| pairs.join("&")).as_deref());
    url
}

pub fn encode(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

/// A header value that debug output hides.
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
