//! Decides who may use each route.

use super::viewer::Login;
use super::{People, Service};
use crate::config::{Secret, is_loopback};
use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, HOST, ORIGIN, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, Method, StatusCode};
use axum::middleware::Next;
use axum::response::Redirect;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use secrecy::{ExposeSecret, SecretString};
use std::sync::Arc;
use subtle::ConstantTimeEq;
use url::Url;

/// Who a route is for. If `http.auth_token` is set, every request needs a token.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    /// Metrics scrapers. If no token is set, they may connect from anywhere.
    Scrapers,
    /// Those who run pagemirror. If no token is set, they must be on localhost.
    Operators,
    /// The operators, and each reader with its own token.
    Readers,
}

/// The middleware that answers 401 or 403 unless the request may use a route for this audience.
pub async fn guard(
    State((service, audience)): State<(Arc<Service>, Audience)>,
    mut request: Request,
    next: Next,
) -> Response {
    let headers = request.headers();
    let people = service.people.read().clone();
    let login = identify(&people, headers);

    if matches!(login, Some(Login::Reader(_))) && audience != Audience::Readers {
        let message = "a reader may only read pages, downloads and JSON\n";
        return (StatusCode::FORBIDDEN, message).into_response();
    }
    if people.operators_token.is_some() {
        if login.is_none() {
            return ask_for_token();
        }
    } else if audience != Audience::Scrapers {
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

    request
        .extensions_mut()
        .insert(login.unwrap_or(Login::Operator));
    next.run(request).await
}

/// Answers `/login`, which makes a browser send its password even where none is required. The demo
/// needs that to show a reader's pages.
pub async fn log_in(State(service): State<Arc<Service>>, headers: HeaderMap) -> Response {
    let people = service.people.read().clone();
    match identify(&people, &headers) {
        Some(_) => Redirect::to("./").into_response(),
        None => ask_for_token(),
    }
}

/// Returns whose token the request has, if anyone's.
fn identify(people: &People, headers: &HeaderMap) -> Option<Login> {
    let offered = bearer_token(headers).or_else(|| basic_password(headers))?;
    let operators_token = people.operators_token.as_ref();
    if operators_token.is_some_and(|token| secret_matches(token, Some(offered.clone()))) {
        return Some(Login::Operator);
    }

    // Each token's file has the last word. Hundreds of them are read only for a token that is new
    // since the config was loaded.
    let is_offered =
        |token: &SecretString| bool::from(token.expose_secret().as_bytes().ct_eq(&offered));
    let with_tokens = people
        .readers
        .iter()
        .filter_map(|it| Some((it, it.token.as_ref()?)));
    let mut candidates: Vec<_> = with_tokens
        .clone()
        .filter(|(_, token)| token.loaded.as_ref().is_some_and(is_offered))
        .collect();
    if candidates.is_empty() {
        candidates = with_tokens.collect();
    }
    candidates.retain(|(_, token)| token.read().is_ok_and(|current| is_offered(&current)));
    match candidates[..] {
        [(reader, _)] => Some(Login::Reader(reader.clone())),
        _ => None,
    }
}

/// Returns a 401 response, which makes a browser ask for a password.
fn ask_for_token() -> Response {
    let challenge = [(
        WWW_AUTHENTICATE,
        "Basic realm=\"pagemirror\", charset=\"UTF-8\"",
    )];
    let message =
        "send http.auth_token, or a reader's token, as a bearer token or as the password\n";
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
