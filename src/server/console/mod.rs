//! The built-in pages. They only read, all text passes through maud's escaping, and they load nothing
//! from elsewhere. Only the status page has a script, and it works without.

mod app;
mod apps;
mod chart;
mod devices;
mod download;
mod evidence;
mod freshness;
mod holder;
mod layout;
mod links;
mod money;
mod parts;
mod reclaim;
mod search;
mod status;
mod visit;

use super::Service;
use axum::extract::Request;
use axum::http::{StatusCode, Uri};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::{Router, routing::get};
use layout::Page;
use links::Links;
use std::sync::Arc;

pub fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/", get(status::show))
        .route("/status.js", get(status::script))
        .route("/apps", get(apps::show))
        .route("/apps/{source}/{adam_id}", get(app::show))
        .route("/devices", get(devices::show))
        .route("/devices/{serial}", get(holder::device))
        .route("/users/{source}/{client_user_id}", get(holder::user))
        .route("/search", get(search::show))
        .route("/reclaim", get(reclaim::show))
        .route("/export/{file}", get(download::send))
        .route_layer(middleware::from_fn(to_the_end))
}

/// Open to all, so it has no data.
pub async fn not_found(uri: Uri) -> Response {
    let links = Links::from(&uri);
    Page::not_found(&links, "There is no such page", "Check the address.").respond(&links)
}

/// Postgres goes on with a query whose visitor has left, so it keeps its place in the pages' share of
/// connections until it ends.
async fn to_the_end(request: Request, next: Next) -> Response {
    tokio::spawn(next.run(request))
        .await
        .unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response())
}
