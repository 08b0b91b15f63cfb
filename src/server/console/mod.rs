//! The console, which is the daemon's built-in web pages.
//!
//! The pages only read from the database, and load nothing from another host. All their text passes
//! through maud's escaping. They reach the database only through the request's `Viewer`.
//! Only the status page has a script, and it also works without it.

mod app;
mod apps;
mod chart;
mod customers;
mod devices;
mod download;
mod download_filters;
mod download_stream;
mod evidence;
mod freshness;
mod holder;
mod json;
mod layout;
mod links;
mod money;
mod openapi;
mod parts;
mod reclaim;
mod report;
mod search;
mod status;
mod visit;
mod warranty_chart;

use super::Service;
use axum::extract::Request;
use axum::http::{StatusCode, Uri};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::{Router, routing::get};
use layout::HtmlPage;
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
        .route("/report", get(report::show))
        .route("/customers", get(customers::show))
        .route("/export/{file}", get(download::send))
        .route("/api/status", get(json::status))
        .route("/api/v1/openapi.json", get(openapi::send))
        .route("/api/v1/{view}", get(json::view))
        .route_layer(middleware::from_fn(run_to_completion))
}

/// Answers a request for an unknown path. This page needs no authentication, so it shows no data.
pub async fn not_found(uri: Uri) -> Response {
    let links = Links::from(&uri);
    HtmlPage::not_found(&links, "There is no such page", "Check the address.").respond(&links)
}

/// Runs a request's handler to its end, even if the client disconnects.
///
/// Postgres continues a query after the client has left. The handler must therefore keep its permit
/// for one of the console's connections until the query ends.
async fn run_to_completion(request: Request, next: Next) -> Response {
    tokio::spawn(next.run(request))
        .await
        .unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response())
}
