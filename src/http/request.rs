//! A request to an upstream, with the facts that decide how it is retried.

use bytes::Bytes;
use reqwest::header::HeaderMap;
use url::Url;

#[derive(Clone)]
pub struct Request {
    pub url: Url,
    pub headers: HeaderMap,
    /// A request with a body is a POST, and a request without one is a GET.
    pub body: Option<Body>,
    pub class: RequestClass,
    pub expect: Expect,
}

/// What the earlier pages of a listing have said about the requested page.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expect {
    /// Nothing is known about the page.
    Anything,
    /// An earlier page said that this page exists, so a 404 may be transient and is retried.
    Promised,
    /// The page may be past the end of the listing, so a rejection is a valid answer.
    PerhapsPastEnd,
}

#[derive(Clone)]
pub enum Body {
    Json(Bytes),
    /// A URL-encoded form, as in a request for an OAuth token.
    Form(Bytes),
}

/// Decides where a request may go, how long it is retried, and whether it can stop the source.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RequestClass {
    /// A request for a token. It is retried like `Required`, but goes to the config's `token_url`,
    /// which may be on another origin.
    Token,
    /// A request that the run needs. It is retried for `retry_for`, and may only go to the source's
    /// own origin.
    Required,
    /// A request to the source's own origin that the run can do without. It gets three quick
    /// attempts.
    Optional,
    /// A request to another service. It is retried briefly, and its faults neither pause nor stop
    /// the source.
    ThirdParty,
}

impl Request {
    pub fn get(url: Url, headers: &HeaderMap) -> Self {
        Self {
            url,
            headers: headers.clone(),
            body: None,
            class: RequestClass::Required,
            expect: Expect::Anything,
        }
    }
}
