//! Sends a view's rows as Postgres returns them, so that memory use stays flat.
//!
//! A slow client is cut off, because its open snapshot would keep `VACUUM` from removing old rows.

use crate::spreadsheet::Csv;
use crate::store::{DOWNLOAD_TIMEOUT, Relation, RowFilter, Snapshot, StoreError};
use axum::body::Body;
use futures_util::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use std::io::{self, Write};
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::time::timeout;

const CHUNK_BYTES: usize = 64 << 10;
/// A client that accepts no data for this long is cut off.
const STALL_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub enum DownloadError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Writing(#[from] io::Error),
    #[error(
        "the download took too long. Narrow it to one source or app, or use \
         `pagemirror export --excel`."
    )]
    TooSlow,
    #[error("the client has disconnected")]
    ClientGone,
}

pub enum RowFormat {
    Csv,
    /// A JSON object whose last member is `rows`. The text is everything before that member.
    Json {
        opening: String,
    },
}

/// The rows to send, and the snapshot to read them from.
pub struct RowSource {
    pub snapshot: Snapshot,
    pub relation: Relation,
    pub filters: Vec<RowFilter>,
}

/// A message from the task that reads the rows to the response that sends them.
enum Chunk {
    More(Vec<u8>),
    Last(Vec<u8>),
    Failed(DownloadError),
}

/// Starts reading the rows. This waits for the first chunk, so that most failures can still be
/// answered with an error.
pub async fn body(rows: RowSource, format: RowFormat) -> Result<Body, DownloadError> {
    let (sender, mut chunks) = mpsc::channel(2);
    tokio::spawn(run_download(rows, format, sender));
    match next_chunk(&mut chunks).await {
        Chunk::Last(whole) => Ok(Body::from(whole)),
        Chunk::More(first) => {
            let all = stream::iter([Ok(first)]).chain(remaining_chunks(chunks));
            Ok(Body::from_stream(all))
        }
        Chunk::Failed(error) => Err(error),
    }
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
async fn run_download(mut rows: RowSource, format: RowFormat, sender: mpsc::Sender<Chunk>) {
    let buffer = Buffer::default();
    let sending = async {
        match format {
            RowFormat::Csv => write_csv(&mut rows, &buffer, &sender).await,
            RowFormat::Json { opening } => write_json(&mut rows, &opening, &buffer, &sender).await,
        }
    };
    let result = timeout(DOWNLOAD_TIMEOUT, sending).await;
    match result.unwrap_or(Err(DownloadError::TooSlow)) {
        // The snapshot is released before the wait for the client to take the last chunk.
        Ok(()) => {
            rows.snapshot.finish().await;
            let last = buffer.take(0).unwrap_or_default();
            sender.send(Chunk::Last(last)).await.ok();
        }
        Err(DownloadError::ClientGone) => {}
        Err(error) => {
            drop(rows.snapshot);
            tracing::warn!(view = rows.relation.name, "a download was cut off: {error}");
            sender.try_send(Chunk::Failed(error)).ok();
        }
    }
}

async fn write_csv(
    source: &mut RowSource,
    buffer: &Buffer,
    sender: &mpsc::Sender<Chunk>,
) -> Result<(), DownloadError> {
    let is_for_excel = true;
    let mut csv = Csv::begin(buffer, &source.relation, is_for_excel)?;
    let mut rows = source.snapshot.cells(&source.relation, &source.filters);
    while let Some(cells) = rows.try_next().await? {
        csv.row(cells)?;
        buffer.send_if_full(sender).await?;
    }
    Ok(csv.flush()?)
}

async fn write_json(
    source: &mut RowSource,
    opening: &str,
    mut buffer: &Buffer,
    sender: &mpsc::Sender<Chunk>,
) -> Result<(), DownloadError> {
    write!(buffer, "{opening}\"rows\":[")?;
    let mut rows = source.snapshot.json_rows(&source.relation, &source.filters);
    let mut separator = "";
    while let Some(row) = rows.try_next().await? {
        write!(buffer, "{separator}\n{row}")?;
        separator = ",";
        buffer.send_if_full(sender).await?;
    }
    Ok(writeln!(buffer, "]}}")?)
}

/// The bytes that have been written, and that have not been sent to the client yet.
#[derive(Default)]
struct Buffer(Mutex<Vec<u8>>);

impl Buffer {
    /// Removes and returns all the bytes, if there are at least `at_least` of them.
    fn take(&self, at_least: usize) -> Option<Vec<u8>> {
        let mut bytes = self.0.lock();
        (bytes.len() >= at_least).then(|| std::mem::take(&mut *bytes))
    }

    async fn send_if_full(&self, sender: &mpsc::Sender<Chunk>) -> Result<(), DownloadError> {
        let Some(chunk) = self.take(CHUNK_BYTES) else {
            return Ok(());
        };
        timeout(STALL_TIMEOUT, sender.send(Chunk::More(chunk)))
            .await
            .map_err(|_| DownloadError::TooSlow)?
            .map_err(|_| DownloadError::ClientGone)
    }
}

impl Write for &Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
