//! The two ways to ask for a run over HTTP. Both only store the request; whichever replica has the
//! source runs it.

use super::{Service, access, briefly};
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

/// Apple sends at most 100 items in one notification.
const MAX_BODY_BYTES: usize = 1 << 20;
const BODY_WITHIN: Duration = Duration::from_secs(10);
const REMEMBERED_NOTIFICATIONS: usize = 4096;

/// Hashes of the latest notifications' ids.
#[derive(Default)]
pub struct Recent(Mutex<VecDeque<u64>>);

#[derive(Serialize)]
struct Requested {
    endpoints: Vec<String>,
}

pub async fn sync(
    State(service): State<Arc<Service>>,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> Result<Response, StoreError> {
    if !service.is_ready() {
        return Err(StoreError::TimedOut);
    }
    let Some(source) = service.registry.source(&name) else {
        return Ok((
            StatusCode::NOT_FOUND,
            "there is no such source; /api/status lists them\n",
        )
            .into_response());
    };
    let requested = request(&service, &source, true, |_| true).await?;
    // The status page's button, in a browser without scripts.
    if headers
        .get(ACCEPT)
        .and_then(|accept| accept.to_str().ok())
        .is_some_and(|accept| accept.contains("text/html"))
    {
        return Ok(Redirect::to(&format!("../../../?source={}", source.name())).into_response());
    }
    Ok((StatusCode::ACCEPTED, Json(requested)).into_response())
}

pub async fn notification(
    State(service): State<Arc<Service>>,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, StoreError> {
    let early_token = service
        .notification_tokens
        .get(name.as_str())
        .filter(|_| !service.is_ready());
    if early_token.is_some_and(|token| access::matches(token, access::bearer(&headers))) {
        return Err(StoreError::TimedOut);
    }
    // One answer for a wrong token and an unknown source, so that names cannot be probed.
    let is_allowed = |source: &Arc<SourceState>| {
        source
            .definition
            .connector
            .notification_token()
            .is_some_and(|token| access::matches(token, access::bearer(&headers)))
    };
    let Some(source) = service.registry.source(&name).filter(is_allowed) else {
        let refusal = "send the source's notification_token as a bearer token\n";
        return Ok((
            StatusCode::UNAUTHORIZED,
            [(WWW_AUTHENTICATE, "Bearer")],
            refusal,
        )
            .into_response());
    };
    let body = match tokio::time::timeout(BODY_WITHIN, to_bytes(body, MAX_BODY_BYTES)).await {
        Ok(Ok(body)) => body,
        Ok(Err(_)) => {
            return Ok((StatusCode::PAYLOAD_TOO_LARGE, "the body is over 1 MiB\n").into_response());
        }
        Err(_) => return Ok(StatusCode::REQUEST_TIMEOUT.into_response()),
    };
    let Ok(notification) = serde_json::from_slice::<Notification>(&body) else {
        return Ok((
            StatusCode::BAD_REQUEST,
            "forward Apple's JSON body as it is\n",
        )
            .into_response());
    };
    let id = notification
        .notification_id
        .as_ref()
        .map(|id| xxh3_64(format!("{name}/{id}").as_bytes()));
    let is_new = id.is_none_or(|id| !service.recent_notifications.0.lock().contains(&id));
    let requested = request(&service, &source, false, |endpoint| {
        is_new && notification.concerns(endpoint)
    })
    .await?;
    // Only now, so that one that could not be stored is taken when it is sent again.
    if let Some(id) = id.filter(|_| is_new) {
        let mut recent = service.recent_notifications.0.lock();
        recent.truncate(REMEMBERED_NOTIFICATIONS - 1);
        recent.push_front(id);
    }
    Ok((StatusCode::ACCEPTED, Json(requested)).into_response())
}

async fn request(
    service: &Service,
    source: &SourceState,
    by_person: bool,
    is_wanted: impl Fn(&str) -> bool,
) -> Result<Requested, StoreError> {
    let endpoints: Vec<&str> = source
        .definition
        .endpoint_names()
        .filter(|name| is_wanted(name))
        .collect();
    if !endpoints.is_empty() {
        briefly(service.store.request_runs(
            &RunRequest {
                source: source.name().to_string(),
                by_person,
            },
            &endpoints,
        ))
        .await?;
    }
    Ok(Requested {
        endpoints: endpoints.into_iter().map(str::to_owned).collect(),
    })
}
