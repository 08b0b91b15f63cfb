//! The route `/export/{view}.csv`, which downloads a view as CSV.
//!
//! Rows are sent as Postgres returns them, so memory use stays flat. A slow client is cut off,
//! because its open snapshot would keep `VACUUM` from removing old rows.

use super::download_filters::{self, FilterError, Selection};
use super::layout::HtmlPage;
use super::links::Links;
use super::visit::full_scope;
use crate::freshness::Freshness;
use crate::gaps;
use crate::server::Service;
use crate::spreadsheet::Csv;
use crate::store::{DOWNLOAD_TIMEOUT, ReadPurpose, Relation, RowFilter, Snapshot, StoreError};
use crate::text::one_line;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::header::{
    CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderValue, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::time::timeout;

/// The views in the schema `vpp` that can be downloaded. They have only what the pages show. Other
/// tables are left out because they have invitation codes and whole records.
const LICENCE_VIEWS: [&str; 8] = [
    "license_usage",
    "assets_running_low",
    "daily_usage",
    "device_apps",
    "user_apps",
    "assignment_history",
    "reclaimable_licenses",
    "retired_user_licenses",
];
/// The views in the schema `business` that can be downloaded.
const DEVICE_VIEWS: [&str; 3] = ["device_overview", "warranties", "unenrolled_devices"];
/// A download that may lack rows has this header, which says why.
const WARNING_HEADER: &str = "pagemirror-warning";
const MAX_WARNING_CHARS: usize = 900;
const CHUNK_BYTES: usize = 64 << 10;
/// A client that accepts no data for this long is cut off.
const STALL_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
enum DownloadError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Csv(#[from] io::Error),
    #[error(
        "the download took too long. Narrow it to one source or app, or use \
         `pagemirror export --excel`."
    )]
    TooSlow,
    #[error("the client has disconnected")]
    ClientGone,
}

/// A message from the task that reads the rows to the response that sends them.
enum Chunk {
    More(Vec<u8>),
    Last(Vec<u8>),
    Failed(DownloadError),
}

/// A view that can be downloaded.
struct View {
    schema: &'static str,
    name: &'static str,
}

pub async fn send(
    State(service): State<Arc<Service>>,
    Path(file): Path<String>,
    uri: Uri,
) -> Response {
    let links = Links::from(&uri);
    begin(&service, &file, &links)
        .await
        .unwrap_or_else(|page| page.respond(&links))
}

/// Starts a download. The error is the page to show instead.
///
/// The response is held back until the first chunk is ready, so that most failures can still be
/// answered with an error page.
async fn begin(service: &Service, file: &str, links: &Links) -> Result<Response, HtmlPage> {
    let view = find_view(file).ok_or_else(|| no_such_download(links))?;

    let unavailable = |error| HtmlPage::unavailable(&error);
    let mut snapshot = service
        .store
        .snapshot(ReadPurpose::Download)
        .await
        .map_err(unavailable)?;
    let relations = snapshot
        .relations(&[view.schema])
        .await
        .map_err(unavailable)?;
    let relation = relations
        .into_iter()
        .find(|it| it.schema == view.schema && it.name == view.name)
        .ok_or_else(|| no_such_download(links))?;

    let scope = full_scope(service);
    let Selection { sources, filters } =
        download_filters::read(links, &relation, &scope).map_err(|error| match error {
            FilterError::NoSuchSource => {
                HtmlPage::not_found(links, "There is no such source", "Check its name.")
            }
            FilterError::Invalid(problem) => HtmlPage::error(
                StatusCode::BAD_REQUEST,
                "This cannot be downloaded",
                &problem,
            ),
        })?;

    let endpoints = Freshness::read_in_snapshot(&mut snapshot)
        .await
        .map_err(unavailable)?;
    let visible = [scope.locations, scope.organisations].concat();
    let gaps = gaps::of_relation(
        &mut snapshot,
        (view.schema, view.name),
        &sources,
        &visible,
        &endpoints,
    )
    .await
    .map_err(unavailable)?;
    let warning = Vec::from_iter(gaps.iter().map(|gap| gap.summary.as_str())).join(" ");
    if links.flag("strict") && !gaps.is_empty() {
        snapshot.finish().await;
        return Err(HtmlPage::error(
            StatusCode::SERVICE_UNAVAILABLE,
            "This download would be incomplete",
            &warning,
        ));
    }

    let (sender, mut chunks) = mpsc::channel(2);
    tokio::spawn(run_download(snapshot, view.name, relation, filters, sender));
    let body = match next_chunk(&mut chunks).await {
        Chunk::Last(whole) => Body::from(whole),
        Chunk::More(first) => {
            Body::from_stream(stream::iter([Ok(first)]).chain(remaining_chunks(chunks)))
        }
        Chunk::Failed(error) => {
            return Err(HtmlPage::error(
                StatusCode::SERVICE_UNAVAILABLE,
                "This cannot be downloaded right now",
                &error.to_string(),
            ));
        }
    };
    let mut response = csv_response(view.name, body);
    if let Some(warning) = warning_header(&warning) {
        response.headers_mut().insert(WARNING_HEADER, warning);
    }
    Ok(response)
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

/// Finds the view for a file name, which is either `{view}.csv` or `{schema}.{view}.csv`.
fn find_view(file: &str) -> Option<View> {
    let licences = LICENCE_VIEWS.map(|name| View {
        schema: "vpp",
        name,
    });
    let devices = DEVICE_VIEWS.map(|name| View {
        schema: "business",
        name,
    });
    let stem = file.strip_suffix(".csv")?;
    let mut views = licences.into_iter().chain(devices);
    views.find(|view| stem == view.name || stem == format!("{}.{}", view.schema, view.name))
}

fn no_such_download(links: &Links) -> HtmlPage {
    let advice = format!(
        "These can be downloaded: {}.csv. Use `pagemirror export` for any other table.",
        [&LICENCE_VIEWS[..], &DEVICE_VIEWS].concat().join(".csv, ")
    );
    HtmlPage::not_found(links, "There is no such download", &advice)
}

fn csv_response(view: &str, body: Body) -> Response {
    let headers = [
        (CONTENT_TYPE, "text/csv; charset=utf-8"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-store"),
    ];
    let disposition = format!("attachment; filename=\"{view}.csv\"");
    (headers, [(CONTENT_DISPOSITION, disposition)], body).into_response()
}

/// Waits for the next chunk. A channel that closes before the last chunk counts as a failure,
/// because the channel may have been too full to take the failure itself.
async fn next_chunk(chunks: &mut mpsc::Receiver<Chunk>) -> Chunk {
    chunks
        .recv()
        .await
        .unwrap_or(Chunk::Failed(DownloadError::TooSlow))
}

/// Streams the chunks after the first. Unless the last chunk arrives, the stream ends with an
/// error. That breaks the connection, so the client cannot mistake part of the file for all of it.
fn remaining_chunks(
    chunks: mpsc::Receiver<Chunk>,
) -> impl stream::Stream<Item = Result<Vec<u8>, DownloadError>> {
    stream::unfold(Some(chunks), async |chunks| {
        let mut chunks = chunks?;
        match next_chunk(&mut chunks).await {
            Chunk::More(bytes) => Some((Ok(bytes), Some(chunks))),
            Chunk::Last(bytes) => Some((Ok(bytes), None)),
            Chunk::Failed(error) => Some((Err(error), None)),
        }
    })
}

/// Sends the whole file to `sender`, within the time limit for a download.
async fn run_download(
    mut snapshot: Snapshot,
    view: &'static str,
    relation: Relation,
    filters: Vec<RowFilter>,
    sender: mpsc::Sender<Chunk>,
) {
    let sending = send_rows(&mut snapshot, &relation, &filters, &sender);
    let result = timeout(DOWNLOAD_TIMEOUT, sending).await;
    match result.unwrap_or(Err(DownloadError::TooSlow)) {
        Ok(last) => {
            snapshot.finish().await;
            sender.send(Chunk::Last(last)).await.ok();
        }
        Err(DownloadError::ClientGone) => {}
        Err(error) => {
            drop(snapshot);
            tracing::warn!(view, "a download was cut off: {error}");
            sender.try_send(Chunk::Failed(error)).ok();
        }
    }
}

/// Sends the rows as CSV, except for the last chunk, which it returns. The caller can then release
/// the snapshot before it waits for the client to take that chunk.
async fn send_rows(
    snapshot: &mut Snapshot,
    relation: &Relation,
    filters: &[RowFilter],
    sender: &mpsc::Sender<Chunk>,
) -> Result<Vec<u8>, DownloadError> {
    let buffer = CsvBuffer::default();
    let is_for_excel = true;
    let mut csv = Csv::begin(&buffer, relation, is_for_excel)?;

    let mut rows = snapshot.cells(relation, filters);
    while let Some(cells) = rows.try_next().await? {
        csv.row(cells)?;
        if let Some(chunk) = buffer.take(CHUNK_BYTES) {
            timeout(STALL_TIMEOUT, sender.send(Chunk::More(chunk)))
                .await
                .map_err(|_| DownloadError::TooSlow)?
                .map_err(|_| DownloadError::ClientGone)?;
        }
    }
    csv.flush()?;
    Ok(buffer.take(0).unwrap_or_default())
}

/// The bytes that the CSV writer has written, and that have not been sent to the client yet.
#[derive(Default)]
struct CsvBuffer(Mutex<Vec<u8>>);

impl CsvBuffer {
    /// Removes and returns all the bytes, if there are at least `at_least` of them.
    fn take(&self, at_least: usize) -> Option<Vec<u8>> {
        let mut bytes = self.0.lock();
        (bytes.len() >= at_least).then(|| std::mem::take(&mut *bytes))
    }
}

impl io::Write for &CsvBuffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
