//! Writes a first load with `COPY`, because with an `INSERT` the load takes about a quarter longer.

use crate::plan::Changes;
use crate::store::StoreError;
use crate::store::sql_text::list;
use crate::store::staging::Staging;
use crate::table::decode_cells;
use futures_util::TryStreamExt;
use sqlx::{PgConnection, Row};

/// Selects about half a megabyte of pages, starting with the page `$3`.
const NEXT_PAGES: &str = "
    SELECT page, row_count, cells
    FROM (SELECT *,
                 sum(pg_column_size(cells)) OVER (ORDER BY page) - pg_column_size(cells)
                     AS bytes_before
          FROM mirror.staged_pages
          WHERE source = $1 AND staging = $2 AND page >= $3 AND page < $3 + 32) pages
    WHERE bytes_before < 1 << 19";
/// The size of the header of a one-dimensional array, in Postgres's binary format.
const ARRAY_HEADER_BYTES: usize = 20;
const LINES_PER_MESSAGE: usize = 500;

/// Copies the staged pages into the table, starting with `first_page`.
///
/// The pages are read on the commit's own connection. A commit that needed a second connection
/// could wait for ever behind a small pooler.
pub async fn copy_pages(
    staging: &Staging<'_>,
    first_page: i32,
    connection: &mut PgConnection,
) -> Result<Changes, StoreError> {
    let table = staging.destination.table;
    let columns = list(table.column_names(), ", ", str::to_owned);
    let statement = format!("COPY {} (source, {columns}) FROM STDIN", table.name);

    let mut next_page = first_page;
    let mut inserted = 0;
    let mut text = Vec::new();
    while next_page <= staging.pages {
        text.clear();
        next_page = read_pages(staging, next_page, connection, &mut text).await?;

        // A line begins with its key, and an index takes sorted keys faster than scattered ones.
        let mut lines: Vec<&[u8]> = text.split_inclusive(|byte| *byte == b'\n').collect();
        lines.sort_unstable();

        let mut copy = connection.copy_in_raw(&statement).await?;
        for message in lines.chunks(LINES_PER_MESSAGE) {
            copy.send(message.concat()).await?;
        }
        inserted += copy.finish().await?.cast_signed();
    }
    Ok(Changes {
        inserted,
        ..Changes::default()
    })
}

/// Appends the rows of a few pages to `text`, and returns the number of the next page to read.
async fn read_pages(
    staging: &Staging<'_>,
    first_page: i32,
    connection: &mut PgConnection,
    text: &mut Vec<u8>,
) -> Result<i32, StoreError> {
    let mut pages = sqlx::query(NEXT_PAGES)
        .bind(staging.source())
        .bind(staging.id)
        .bind(first_page)
        .fetch(connection);

    // A missing page is skipped here. The commit notices it when it deletes the pages.
    let mut next_page = first_page + 1;
    while let Some(page) = pages.try_next().await? {
        let number: i32 = page.try_get(0)?;
        let row_count: i32 = page.try_get(1)?;
        let array = page
            .try_get_raw(2)?
            .as_bytes()
            .map_err(sqlx::Error::Decode)?;

        let rows = usize::try_from(row_count).unwrap_or(0);
        let elements = array.get(ARRAY_HEADER_BYTES..).unwrap_or_default();
        write_lines(staging.source(), rows, elements, text);
        next_page = next_page.max(number + 1);
    }
    Ok(next_page)
}

/// Appends a line in `COPY`'s text format for each row of a page. `elements` has one whole column
/// after another.
fn write_lines(source: &str, rows: usize, elements: &[u8], text: &mut Vec<u8>) {
    let cells: Vec<Option<&[u8]>> = decode_cells(elements).collect();
    for row in 0..rows {
        text.extend_from_slice(source.as_bytes());
        for cell in cells.iter().skip(row).step_by(rows) {
            text.push(b'\t');
            match cell {
                Some(value) => write_escaped(value, text),
                None => text.extend_from_slice(b"\\N"),
            }
        }
        text.push(b'\n');
    }
}

fn write_escaped(value: &[u8], text: &mut Vec<u8>) {
    for byte in value {
        match byte {
            b'\\' => text.extend_from_slice(b"\\\\"),
            b'\t' => text.extend_from_slice(b"\\t"),
            b'\n' => text.extend_from_slice(b"\\n"),
            b'\r' => text.extend_from_slice(b"\\r"),
            plain => text.push(*plain),
        }
    }
}
