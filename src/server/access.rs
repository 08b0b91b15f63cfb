//! Who may use which route.

use super::Service;
use crate::config::{Secret, is_loopback};
use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, HOST, ORIGIN, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use secrecy::ExposeSecret;
use std::sync::Arc;
use subtle::ConstantTimeEq;
use url::Url;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    Scrapers,
    Operators,
}

pub async fn guard(
    State((service, audience)): State<(Arc<Service>, Audience)>,
    request: Request,
    next: Next,
) -> Response {
    let headers = request.headers();
    let auth_token = service.auth_token.read().clone();
    let refusal = match auth_token {
        Some(token) if !matches(&token, bearer(headers).or_else(|| basic_password(headers))) => {
            let challenge = [(
                WWW_AUTHENTICATE,
                "Basic realm=\"pagemirror\", charset=\"UTF-8\"",
            )];
            return (
                StatusCode::UNAUTHORIZED,
                challenge,
                "send http.auth_token as a bearer token or as the password\n",
            )
                .into_response();
        }
        // A page whose own name has been pointed at 127.0.0.1 still sends that name as the host.
        None if audience == Audience::Operators
            && !(service.is_loopback && names_loopback(headers)) =>
        {
            "set http.auth_token to use this route from anywhere but localhost\n"
        }
        // With a token too: a browser would add its stored password to another site's request.
        _ if request.method() == Method::POST && is_cross_origin(headers) => {
            "another origin's page may not do this\n"
        }
        _ => return next.run(request).await,
    };
    (StatusCode::FORBIDDEN, refusal).into_response()
}

/// A secret that cannot be read matches nothing.
pub fn matches(secret: &Secret, offered: Option<Vec<u8>>) -> bool {
    let expected = secret
        .read_line()
        .inspect_err(|error| tracing::error!(%error, "refusing a request"));
    expected
        .ok()
        .zip(offered)
        .is_some_and(|(expected, offered)| {
            expected.expose_secret().as_bytes().ct_eq(&offered).into()
        })
}

pub fn bearer(headers: &HeaderMap) -> Option<Vec<u8>> {
    credentials(headers, "bearer ").map(<[u8]>::to_vec)
}

/// Any user name will do.
fn basic_password(headers: &HeaderMap) -> Option<Vec<u8>> {
    let pair = STANDARD.decode(credentials(headers, "basic ")?).ok()?;
    pair.splitn(2, |byte| *byte == b':')
        .nth(1)
        .map(<[u8]>::to_vec)
}

fn credentials<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a [u8]> {
    let (given, rest) = headers
        .get(AUTHORIZATION)?
        .as_bytes()
        .split_at_checked(scheme.len())?;
    given
        .eq_ignore_ascii_case(scheme.as_bytes())
        .then_some(rest.trim_ascii())
}

fn names_loopback(headers: &HeaderMap) -> bool {
    headers.get(HOST).is_none_or(|host| {
        Url::parse(&format!("http://{}", host.to_str().unwrap_or_default()))
            .is_ok_and(|url| is_loopback(&url))
    })
}

/// Browsers send one of these two headers with every POST, and other clients send neither.
fn is_cross_origin(headers: &HeaderMap) -> bool {
    if let Some(site) = headers.get("sec-fetch-site") {
        return site != "same-origin" && site != "none";
    }
    headers.get(ORIGIN).is_some_and(|origin| {
        let host = origin
            .to_str()
            .ok()
            .and_then(|origin| origin.split_once("://"))
            .map(|(_, host)| host);
        host.is_none_or(|host| headers.get(HOST).is_none_or(|own| own != host))
    })
}
