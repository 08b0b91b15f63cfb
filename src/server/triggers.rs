//! The two ways to ask for a run over HTTP: an operator's request, and a notification from Apple.
//!
//! Both only store the request in the database. The replica that has the source's lease runs it.

use super::{Service, access, with_query_timeout};
use crate::config::Secret;
use crate::source::Notification;
use crate::store::{RunRequest, StoreError};
use crate::sync::SourceState;
use axum::Json;
use axum::body::{Body, to_bytes};
use axum::extract::{Path, State};
use axum::http::header::{ACCEPT, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use parking_lot::Mutex;
use serde::Serialize;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;
use xxhash_rust::xxh3::xxh3_64;

/// This limit is ample, because Apple sends at most 100 items in one notification.
const MAX_BODY_BYTES: usize = 1 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);
const REMEMBERED_NOTIFICATIONS: usize = 4096;

/// The hashes of the latest notifications' ids, newest first. A notification that is delivered
/// twice asks for a run only once.
#[derive(Default)]
pub struct RecentNotifications(Mutex<VecDeque<u64>>);

impl RecentNotifications {
    fn contains(&self, id_hash: u64) -> bool {
        self.0.lock().contains(&id_hash)
    }

    fn remember(&self, id_hash: u64) {
        let mut recent = self.0.lock();
        recent.truncate(REMEMBERED_NOTIFICATIONS - 1);
        recent.push_front(id_hash);
    }
}

/// What asked for a run.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Requester {
    Person,
    Notification,
}

/// The JSON reply of both routes. It names the endpoints for which a run was requested.
#[derive(Serialize)]
struct RequestedRuns {
    endpoints: Vec<String>,
}

/// Handles `POST /api/sources/{source}/sync`, which asks for a run of every endpoint of a source.
pub async fn sync(
    State(service): State<Arc<Service>>,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> Result<Response, StoreError> {
    if !service.is_ready() {
        return Err(StoreError::TimedOut);
    }
    let Some(source) = service.registry.source(&name) else {
        let message = "there is no such source; /api/status lists them\n";
        return Ok((StatusCode::NOT_FOUND, message).into_response());
    };

    let requested = store_request(&service, &source, Requester::Person, |_| true).await?;

    // A browser without scripts submits the status page's button as a form, and needs a page back.
    let wants_html = headers
        .get(ACCEPT)
        .and_then(|accept| accept.to_str().ok())
        .is_some_and(|accept| accept.contains("text/html"));
    if wants_html {
        return Ok(Redirect::to(&format!("../../../?source={}", source.name())).into_response());
    }
    Ok((StatusCode::ACCEPTED, Json(requested)).into_response())
}

/// Handles `POST /notifications/{source}`, which asks for a run of the endpoints that one of
/// Apple's notifications concerns.
pub async fn notification(
    State(service): State<Arc<Service>>,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, StoreError> {
    let is_offered = |token: &Secret| access::secret_matches(token, access::bearer_token(&headers));

    // The registry has no sources until the database has been reached. Until then, a sender with
    // the right token gets 503 and not 401.
    if !service.is_ready() {
        let token = service.notification_tokens.get(name.as_str());
        if token.is_some_and(is_offered) {
            return Err(StoreError::TimedOut);
        }
    }

    // A wrong token and an unknown source get the same reply, so that nobody can probe for names.
    let is_allowed = |source: &Arc<SourceState>| {
        let token = source.definition.connector.notification_token();
        token.is_some_and(is_offered)
    };
    let Some(source) = service.registry.source(&name).filter(is_allowed) else {
        let challenge = [(WWW_AUTHENTICATE, "Bearer")];
        let message = "send the source's notification_token as a bearer token\n";
        return Ok((StatusCode::UNAUTHORIZED, challenge, message).into_response());
    };

    let notification = match read_notification(body).await {
        Ok(notification) => notification,
        Err(response) => return Ok(response),
    };
    let id_hash = notification
        .notification_id
        .as_ref()
        .map(|id| xxh3_64(format!("{name}/{id}").as_bytes()));
    let is_new = id_hash.is_none_or(|hash| !service.recent_notifications.contains(hash));

    let is_wanted = |endpoint: &str| is_new && notification.concerns(endpoint);
    let requested = store_request(&service, &source, Requester::Notification, is_wanted).await?;

    // The id is remembered only after the request has been stored. If storing fails, the
    // notification still counts as new when it is sent again.
    if is_new && let Some(id_hash) = id_hash {
        service.recent_notifications.remember(id_hash);
    }
    Ok((StatusCode::ACCEPTED, Json(requested)).into_response())
}

/// Reads and parses a notification. The error is the response for a body that is too large, too
/// slow or not a notification.
async fn read_notification(body: Body) -> Result<Notification, Response> {
    let body = match tokio::time::timeout(BODY_TIMEOUT, to_bytes(body, MAX_BODY_BYTES)).await {
        Ok(Ok(body)) => body,
        Ok(Err(_)) => {
            return Err((StatusCode::PAYLOAD_TOO_LARGE, "the body is over 1 MiB\n").into_response());
        }
        Err(_) => return Err(StatusCode::REQUEST_TIMEOUT.into_response()),
    };
    let Ok(notification) = serde_json::from_slice(&body) else {
        let message = "the body is not a notification; forward Apple's JSON body unchanged\n";
        return Err((StatusCode::BAD_REQUEST, message).into_response());
    };
    Ok(notification)
}

/// Stores a request for a run of each endpoint whose name passes `is_wanted`.
async fn store_request(
    service: &Service,
    source: &SourceState,
    requester: Requester,
    is_wanted: impl Fn(&str) -> bool,
) -> Result<RequestedRuns, StoreError> {
    let endpoints: Vec<&str> = source
        .definition
        .endpoint_names()
        .filter(|name| is_wanted(name))
        .collect();
    if !endpoints.is_empty() {
        let run_request = RunRequest {
            source: source.name().to_string(),
            by_person: requester == Requester::Person,
        };
        with_query_timeout(service.store.request_runs(&run_request, &endpoints)).await?;
    }
    Ok(RequestedRuns {
        endpoints: endpoints.into_iter().map(str::to_owned).collect(),
    })
}
