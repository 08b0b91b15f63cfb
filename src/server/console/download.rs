//! `/export/{view}.csv`. Rows go out as Postgres gives them, so memory is flat, and a slow client
//! is cut off so that it pins no snapshot.

use super::layout::Page;
use super::links::Links;
use super::visit::scope;
use crate::licences::Scope;
use crate::server::Service;
use crate::spreadsheet::Csv;
use crate::store::{DOWNLOAD_WITHIN, Filter, Purpose, Reader, Relation, StoreError};
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::header::{
    CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::time::timeout;

/// What the pages show. Other tables hold invitation codes and whole records.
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
const DEVICE_VIEWS: [&str; 3] = ["device_overview", "warranties", "unenrolled_devices"];
const FILTERS: [&str; 6] = [
    "adam_id",
    "serial_number",
    "client_user_id",
    "reason",
    "warranty",
    "enrolment",
];
const CHUNK_BYTES: usize = 64 << 10;
/// A client that takes nothing for this long has gone.
const STALLED_AFTER: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Csv(#[from] io::Error),
    #[error(
        "the download took too long. Narrow it to one source or app, or use `pagemirror export --excel`."
    )]
    TooSlow,
    #[error("the client has gone")]
    Left,
}

enum Piece {
    More(Vec<u8>),
    Last(Vec<u8>),
    Failed(Failure),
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

/// Waits for the first rows, so that most failures still get a page.
async fn begin(service: &Service, file: &str, links: &Links) -> Result<Response, Page> {
    let no_such_view = || {
        let advice = format!(
            "These can be downloaded: {}.csv. `pagemirror export` has every table.",
            [&LICENCE_VIEWS[..], &DEVICE_VIEWS].concat().join(".csv, ")
        );
        Page::not_found(links, "There is no such download", &advice)
    };
    let named = |schema: &str, view: &str| {
        [format!("{view}.csv"), format!("{schema}.{view}.csv")].contains(&file.to_owned())
    };
    let Scope {
        locations,
        organisations,
        ..
    } = scope(service);
    let (schema, view, mut sources) = [
        ("vpp", &LICENCE_VIEWS[..], locations),
        ("business", &DEVICE_VIEWS, organisations),
    ]
    .into_iter()
    .find_map(|(schema, views, sources)| {
        Some((
            schema,
            *views.iter().find(|view| named(schema, view))?,
            sources,
        ))
    })
    .ok_or_else(no_such_view)?;
    if let Some(chosen) = links.asked("source") {
        sources.retain(|source| source == chosen);
        if sources.is_empty() {
            return Err(Page::not_found(
                links,
                "There is no such source",
                "Check its name.",
            ));
        }
    }
    let asked = FILTERS.into_iter().filter_map(|column| {
        Some(Filter {
            column,
            values: vec![links.asked(column)?.to_owned()],
        })
    });
    let filters: Vec<Filter> = asked
        .chain([Filter {
            column: "source",
            values: sources,
        }])
        .collect();

    let unavailable = |error| Page::unavailable(&error);
    let mut reader = service
        .store
        .reader(Purpose::Download)
        .await
        .map_err(unavailable)?;
    let relations = reader.relations(&[schema]).await.map_err(unavailable)?;
    let relation = relations
        .into_iter()
        .find(|it| it.schema == schema && it.name == view)
        .ok_or_else(no_such_view)?;
    if let Some(Filter { column, .. }) = filters
        .iter()
        .find(|filter| !relation.columns.iter().any(|it| it == filter.column))
    {
        let problem = format!("{view} has no column {column}. Remove it from the address.");
        return Err(Page::refused(
            StatusCode::BAD_REQUEST,
            "This cannot be downloaded",
            &problem,
        ));
    }

    let (sender, mut pieces) = mpsc::channel(2);
    tokio::spawn(async move {
        match timeout(
            DOWNLOAD_WITHIN,
            produce(&mut reader, &relation, &filters, &sender),
        )
        .await
        .unwrap_or(Err(Failure::TooSlow))
        {
            Ok(last) => {
                reader.finish().await;
                sender.send(Piece::Last(last)).await.ok();
            }
            Err(Failure::Left) => {}
            Err(failure) => {
                drop(reader);
                tracing::warn!(view, "a download was cut off: {failure}");
                sender.try_send(Piece::Failed(failure)).ok();
            }
        }
    });
    let body = match pieces
        .recv()
        .await
        .unwrap_or(Piece::Failed(Failure::TooSlow))
    {
        Piece::Last(whole) => Body::from(whole),
        Piece::More(first) => Body::from_stream(stream::iter([Ok(first)]).chain(rest(pieces))),
        Piece::Failed(failure) => {
            return Err(Page::refused(
                StatusCode::SERVICE_UNAVAILABLE,
                "This cannot be downloaded right now",
                &failure.to_string(),
            ));
        }
    };
    let headers = [
        (CONTENT_TYPE, "text/csv; charset=utf-8"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-store"),
    ];
    Ok((
        headers,
        [(
            CONTENT_DISPOSITION,
            format!("attachment; filename=\"{view}.csv\""),
        )],
        body,
    )
        .into_response())
}

/// Any end but the last piece is an error, which breaks the connection: a part must not pass for the whole.
fn rest(pieces: mpsc::Receiver<Piece>) -> impl stream::Stream<Item = Result<Vec<u8>, Failure>> {
    stream::unfold(Some(pieces), async |pieces| {
        let mut pieces = pieces?;
        Some(
            match pieces
                .recv()
                .await
                .unwrap_or(Piece::Failed(Failure::TooSlow))
            {
                Piece::More(bytes) => (Ok(bytes), Some(pieces)),
                Piece::Last(bytes) => (Ok(bytes), None),
                Piece::Failed(failure) => (Err(failure), None),
            },
        )
    })
}

/// Returns the last piece, which can be sent once the snapshot has been let go.
async fn produce(
    reader: &mut Reader,
    relation: &Relation,
    filters: &[Filter],
    sender: &mpsc::Sender<Piece>,
) -> Result<Vec<u8>, Failure> {
    let written = Written::default();
    let (mut csv, mut rows) = (
        Csv::begin(&written, relation, true)?,
        reader.cells(relation, filters),
    );
    while let Some(cells) = rows.try_next().await? {
        csv.row(cells)?;
        if let Some(chunk) = written.take(CHUNK_BYTES) {
            timeout(STALLED_AFTER, sender.send(Piece::More(chunk)))
                .await
                .map_err(|_| Failure::TooSlow)?
                .map_err(|_| Failure::Left)?;
        }
    }
    csv.flush()?;
    Ok(written.take(0).unwrap_or_default())
}

/// What the CSV writer has put out, and the client has yet to get.
#[derive(Default)]
struct Written(Mutex<Vec<u8>>);

impl Written {
    fn take(&self, at_least: usize) -> Option<Vec<u8>> {
        let mut bytes = self.0.lock();
        (bytes.len() >= at_least).then(|| std::mem::take(&mut *bytes))
    }
}

impl io::Write for &Written {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
