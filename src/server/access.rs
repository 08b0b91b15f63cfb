//! Decides who may use each route.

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

/// Who a route is for. If `http.auth_token` is set, both audiences must send it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    /// Metrics scrapers. If no token is set, they may connect from anywhere.
    Scrapers,
    /// Users of the console and the API. If no token is set, they must be on localhost.
    Operators,
}

/// The middleware that answers 401 or 403 unless the request may use a route for this audience.
pub async fn guard(
    State((service, audience)): State<(Arc<Service>, Audience)>,
    request: Request,
    next: Next,
) -> Response {
    let headers = request.headers();
    let auth_token = service.auth_token.read().clone();

    if let Some(token) = auth_token {
        let offered = bearer_token(headers).or_else(|| basic_password(headers));
        if !secret_matches(&token, offered) {
            return ask_for_token();
        }
    } else if audience == Audience::Operators {
        // The Host header is checked to stop DNS rebinding. A web page whose own name has been
        // pointed at 127.0.0.1 still sends that name as the host.
        let is_local = service.is_loopback && host_is_loopback(headers);
        if !is_local {
            let message = "set http.auth_token to use this route from anywhere but localhost\n";
            return (StatusCode::FORBIDDEN, message).into_response();
        }
    }

    // This check applies even with a valid token, because a browser would add its stored password
    // to a request that another site makes.
    if request.method() == Method::POST && is_cross_origin(headers) {
        let message = "a web page from another origin may not send this request\n";
        return (StatusCode::FORBIDDEN, message).into_response();
    }

    next.run(request).await
}

/// Returns a 401 response, which makes a browser ask for a password.
fn ask_for_token() -> Response {
    let challenge = [(
        WWW_AUTHENTICATE,
        "Basic realm=\"pagemirror\", charset=\"UTF-8\"",
    )];
    let message = "send http.auth_token as a bearer token or as the password\n";
    (StatusCode::UNAUTHORIZED, challenge, message).into_response()
}

/// Returns whether the client offered the secret, comparing the two in constant time. A secret that
/// cannot be read matches nothing.
pub fn secret_matches(secret: &Secret, offered: Option<Vec<u8>>) -> bool {
    let expected = match secret.read_line() {
        Ok(expected) => expected,
        Err(error) => {
            tracing::error!(%error, "refusing a request");
            return false;
        }
    };
    offered.is_some_and(|offered| expected.expose_secret().as_bytes().ct_eq(&offered).into())
}

pub fn bearer_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    credentials(headers, "bearer ").map(<[u8]>::to_vec)
}

/// Returns the password of HTTP basic authentication. The user name is ignored.
fn basic_password(headers: &HeaderMap) -> Option<Vec<u8>> {
    let pair = STANDARD.decode(credentials(headers, "basic ")?).ok()?;
    pair.splitn(2, |byte| *byte == b':')
        .nth(1)
        .map(<[u8]>::to_vec)
}

/// Returns the rest of the `Authorization` header, if the header starts with `scheme`.
fn credentials<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a [u8]> {
    let (given, rest) = headers
        .get(AUTHORIZATION)?
        .as_bytes()
        .split_at_checked(scheme.len())?;
    given
        .eq_ignore_ascii_case(scheme.as_bytes())
        .then_some(rest.trim_ascii())
}

/// Returns whether the `Host` header names a loopback address, or is absent.
fn host_is_loopback(headers: &HeaderMap) -> bool {
    headers.get(HOST).is_none_or(|host| {
        Url::parse(&format!("http://{}", host.to_str().unwrap_or_default()))
            .is_ok_and(|url| is_loopback(&url))
    })
}

/// Returns whether a browser sent the request for a page of another origin. Browsers send
/// `Sec-Fetch-Site` or `Origin` with every POST, and other clients send neither.
fn is_cross_origin(headers: &HeaderMap) -> bool {
    if let Some(site) = headers.get("sec-fetch-site") {
        return site != "same-origin" && site != "none";
    }
    let Some(origin) = headers.get(ORIGIN) else {
        return false;
    };

    let origin = origin.to_str().unwrap_or_default();
    match (origin.split_once("://"), headers.get(HOST)) {
        (Some((_scheme, origin_host)), Some(own_host)) => own_host != origin_host,
        _ => true,
    }
}
