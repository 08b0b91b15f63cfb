//! The routes `/api/v1/{view}`, which gives a download as JSON, and `/api/status`.

use super::download::{PreparedDownload, Refusal};
use super::download_filters::require_only_filters;
use super::download_stream::RowFormat;
use super::links::Links;
use crate::downloads::Download;
use crate::freshness::Freshness;
use crate::server::viewer::Login;
use crate::server::{Service, StatusDocument};
use crate::store::{ReadPurpose, StoreError};
use axum::extract::{Path, State};
use axum::http::Uri;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use chrono::SecondsFormat;
use serde_json::json;
use std::sync::Arc;

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let error = format!("{}. {}", self.title, self.problem);
        (self.status, Json(json!({ "error": error }))).into_response()
    }
}

pub fn links_of(service: &Service, login: &Login, uri: &Uri) -> Result<Links, Refusal> {
    Links::for_login(service, login, uri)
        .map_err(|_| Refusal::not_found("There is no such customer"))
}

pub async fn view(
    State(service): State<Arc<Service>>,
    Extension(login): Extension<Login>,
    Path(name): Path<String>,
    uri: Uri,
) -> Result<Response, Refusal> {
    let view = Download::named(&name).ok_or_else(|| Refusal::no_such_download(""))?;
    let links = links_of(&service, &login, &uri)?;
    require_only_filters(&links).map_err(Refusal::bad_request)?;

    let download = PreparedDownload::new(&service, &links, view).await?;
    let warnings = download.warnings();
    let read_at = download.completeness.read_at;
    let opening = format!(
        "{{\"view\":{},\"read_at\":{},\"complete\":{},\"warnings\":{},",
        json!(view.name),
        json!(read_at.map(|time| time.to_rfc3339_opts(SecondsFormat::Secs, true))),
        warnings.is_empty(),
        json!(warnings)
    );
    download.respond(&links, RowFormat::Json { opening }).await
}

pub async fn status(
    State(service): State<Arc<Service>>,
    Extension(login): Extension<Login>,
    uri: Uri,
) -> Result<Json<StatusDocument>, Refusal> {
    let links = links_of(&service, &login, &uri)?;
    let status = read_status(&service, &links).await;
    status.map(Json).map_err(|error| Refusal {
        title: "The status cannot be read right now",
        ..Refusal::unavailable(&links, &error)
    })
}

async fn read_status(service: &Service, links: &Links) -> Result<StatusDocument, StoreError> {
    let viewer = &links.viewer;
    let mut snapshot = viewer.snapshot(service, ReadPurpose::Page).await?;
    let endpoints = viewer.freshness(service, &mut snapshot).await?;
    let sources = Freshness::source_names(&endpoints);
    let attention = viewer.attention(service, &mut snapshot, &sources).await?;
    let warnings = viewer
        .location_warnings(service, &mut snapshot, &sources)
        .await?;
    snapshot.finish().await;
    Ok(StatusDocument {
        endpoints,
        attention,
        warnings,
    })
}
