//! The route `/export/{view}.csv`, and the steps that it shares with the JSON routes.

use super::download_filters::{self, FilterError, Selection};
use super::download_stream::{self, RowFormat, RowSource};
use super::layout::HtmlPage;
use super::links::Links;
use super::visit::scope_where;
use crate::downloads::{DOWNLOADS, Download};
use crate::gaps::{self, Completeness, Question};
use crate::server::Service;
use crate::server::viewer::Login;
use crate::store::{ReadPurpose, StoreError};
use crate::text::one_line;
use axum::Extension;
use axum::extract::{Path, State};
use axum::http::header::{
    CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderValue, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use std::sync::Arc;

/// A download that may lack rows has this header, which says why.
const WARNING_HEADER: &str = "pagemirror-warning";
const MAX_WARNING_CHARS: usize = 900;

/// Why a download was not started.
pub struct Refusal {
    pub status: StatusCode,
    pub title: &'static str,
    pub problem: String,
}

/// A download whose filters are valid, and whose rows are still to be read.
pub struct PreparedDownload {
    rows: RowSource,
    pub completeness: Completeness,
}

impl Refusal {
    pub fn not_found(title: &'static str) -> Self {
        Self {
            status: StatusCode::NOT_FOUND,
            title,
            problem: "Check its name.".to_owned(),
        }
    }

    /// `ending` is what follows a view's name in the address.
    pub fn no_such_download(ending: &str) -> Self {
        let names = DOWNLOADS
            .map(|it| format!("{}{ending}", it.name))
            .join(", ");
        Self {
            problem: format!(
                "These can be downloaded: {names}. Use `pagemirror export` for any other table."
            ),
            ..Self::not_found("There is no such download")
        }
    }

    pub fn bad_request(problem: String) -> Self {
        Self {
            status: StatusCode::BAD_REQUEST,
            title: "This cannot be downloaded",
            problem,
        }
    }

    pub fn unavailable(links: &Links, error: &dyn std::error::Error) -> Self {
        Self {
            status: StatusCode::SERVICE_UNAVAILABLE,
            title: "This cannot be downloaded right now",
            problem: links.viewer.describe(error),
        }
    }
}

pub async fn send(
    State(service): State<Arc<Service>>,
    Extension(login): Extension<Login>,
    Path(file): Path<String>,
    uri: Uri,
) -> Response {
    let Ok(links) = Links::for_login(&service, &login, &uri) else {
        let links = Links::from(&uri);
        return HtmlPage::no_such_customer(&links).respond(&links);
    };
    match send_csv(&service, &file, &links).await {
        Ok(response) => response,
        Err(Refusal {
            status,
            title,
            problem,
        }) if status == StatusCode::NOT_FOUND => {
            HtmlPage::not_found(&links, title, &problem).respond(&links)
        }
        Err(Refusal {
            status,
            title,
            problem,
        }) => HtmlPage::error(status, title, &problem).respond(&links),
    }
}

async fn send_csv(service: &Service, file: &str, links: &Links) -> Result<Response, Refusal> {
    let view = file.strip_suffix(".csv").and_then(Download::named);
    let view = view.ok_or_else(|| Refusal::no_such_download(".csv"))?;
    let download = PreparedDownload::new(service, links, view).await?;
    let response = download.respond(links, RowFormat::Csv).await?;
    let disposition = format!("attachment; filename=\"{}.csv\"", view.name);
    Ok(([(CONTENT_DISPOSITION, disposition)], response).into_response())
}

impl PreparedDownload {
    pub async fn new(service: &Service, links: &Links, view: Download) -> Result<Self, Refusal> {
        let viewer = &links.viewer;
        let unavailable = |error: StoreError| Refusal::unavailable(links, &error);
        let mut snapshot = viewer
            .snapshot(service, ReadPurpose::Download)
            .await
            .map_err(unavailable)?;
        let relations = snapshot
            .relations(&[view.schema])
            .await
            .map_err(unavailable)?;
        let relation = relations
            .into_iter()
            .find(|it| it.schema == view.schema && it.name == view.name)
            .ok_or_else(|| Refusal::not_found("There is no such download"))?;

        let scope = scope_where(service, |source| viewer.sees(source));
        let Selection { sources, filters } = download_filters::read(links, &relation, &scope)
            .map_err(|error| match error {
                FilterError::NoSuchSource => Refusal::not_found("There is no such source"),
                FilterError::Invalid(problem) => Refusal::bad_request(problem),
            })?;

        let endpoints = viewer
            .freshness(service, &mut snapshot)
            .await
            .map_err(unavailable)?;
        let question = Question {
            chosen: &sources,
            available: &[scope.locations, scope.organisations].concat(),
            limit: viewer.limit(),
            endpoints: &endpoints,
        };
        let completeness = gaps::of_relation(&mut snapshot, (view.schema, view.name), question)
            .await
            .map_err(unavailable)?;
        let rows = RowSource {
            snapshot,
            relation,
            filters,
        };
        let download = Self { rows, completeness };

        let warnings = download.warnings().join(" ");
        // A bare `?strict` must not be taken for its absence.
        let is_bare = links
            .whole_query()
            .contains(&("strict".to_owned(), String::new()));
        if (is_bare || links.flag("strict")) && !warnings.is_empty() {
            download.rows.snapshot.finish().await;
            return Err(Refusal {
                status: StatusCode::SERVICE_UNAVAILABLE,
                title: "This download would be incomplete",
                problem: warnings,
            });
        }
        Ok(download)
    }

    /// Returns each reason why rows may be missing. None has any error text.
    pub fn warnings(&self) -> Vec<&str> {
        self.completeness
            .gaps
            .iter()
            .map(|gap| gap.summary.as_str())
            .collect()
    }

    pub async fn respond(self, links: &Links, format: RowFormat) -> Result<Response, Refusal> {
        let warning = warning_header(&self.warnings().join(" "));
        let content_type = match format {
            RowFormat::Csv => "text/csv; charset=utf-8",
            RowFormat::Json { .. } => "application/json",
        };
        let body = download_stream::body(self.rows, format)
            .await
            .map_err(|error| Refusal::unavailable(links, &error))?;

        let headers = [
            (CONTENT_TYPE, content_type),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (CACHE_CONTROL, "no-store"),
        ];
        let mut response = (headers, body).into_response();
        if let Some(warning) = warning {
            response.headers_mut().insert(WARNING_HEADER, warning);
        }
        Ok(response)
    }
}

fn warning_header(warning: &str) -> Option<HeaderValue> {
    if warning.is_empty() {
        return None;
    }
    let line = one_line(
        &format!("The download is incomplete: {warning}"),
        MAX_WARNING_CHARS,
    );
    HeaderValue::from_str(&deunicode::deunicode(&line)).ok()
}
