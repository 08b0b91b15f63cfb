//! What is sent.

use bytes::Bytes;
use reqwest::header::HeaderMap;
use url::Url;

#[derive(Clone)]
pub struct Request {
    pub url: Url,
    pub headers: HeaderMap,
    /// Makes it a POST.
    pub body: Option<Body>,
    pub class: RequestClass,
    pub expect: Expect,
}

/// What earlier pages have said of this one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expect {
    Anything,
    /// One has led to it, so a 404 may pass.
    Promised,
    /// It may not be there, so a refusal is an answer.
    PerhapsPastEnd,
}

#[derive(Clone)]
pub enum Body {
    Json(Bytes),
    /// For an OAuth token.
    Form(Bytes),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RequestClass {
    /// As `Required`, but to the config's `token_url`, which may be on another origin.
    Token,
    /// Retried for `retry_for`. Goes to the source's own origin only.
    Required,
    /// As `Required`, but tried only three times, briefly.
    Optional,
    /// To another service, retried briefly. Its faults neither pause nor stop the source.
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
