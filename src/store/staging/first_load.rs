//! The quick way in for a first load: its rows are counted as they arrive, and go from staging to
//! the table by `COPY`, which is half again as fast as an `INSERT`. Both take each key to come once.
//! If one comes twice, the table's key says so, and the commit is made again the general way.

use super::sql::list;
use super::{Changes, Comparison, GroupChanges, Staging};
use crate::store::StoreError;
use crate::table::{Rows, cells};
use futures_util::TryStreamExt;
use sqlx::{PgConnection, Row};
use std::collections::BTreeMap;
use std::ops::Range;

/// About half a megabyte of pages from `$3` on. They are read on the commit's own connection, as a
/// commit that waited for a second could wait for ever behind a small pooler.
const NEXT_PAGES: &str = "
    SELECT page, row_count, cells FROM (
        SELECT *, sum(pg_column_size(cells)) OVER (ORDER BY page) - pg_column_size(cells) AS bytes_before
        FROM mirror.staged_pages WHERE source = $1 AND staging = $2 AND page >= $3 AND page < $3 + 32) pages
    WHERE bytes_before < 1 << 19";
/// Before the elements of a binary array with one dimension.
const ARRAY_HEADER: usize = 20;
const LINES_IN_A_MESSAGE: usize = 500;

/// The rows of one pass.
pub(super) struct Arrivals {
    /// Those of the pass.
    pages: Range<i32>,
    rows_by_group: BTreeMap<String, i64>,
}

impl Arrivals {
    pub fn after(pages: i32) -> Self {
        Self {
            pages: pages + 1..pages + 1,
            rows_by_group: BTreeMap::new(),
        }
    }
}

impl Staging<'_> {
    pub(super) fn count_arrival(&mut self, page: &Rows) {
        let Some(arrivals) = &mut self.arrivals else {
            return;
        };
        arrivals.pages.end += 1;
        let mut add = |group: &str, rows| match arrivals.rows_by_group.get_mut(group) {
            Some(count) => *count += rows,
            None => drop(arrivals.rows_by_group.insert(group.to_owned(), rows)),
        };
        match self
            .to
            .table
            .column_names()
            .position(|name| Some(name) == self.to.group)
        {
            Some(at) => cells(&page.columns()[at])
                .for_each(|cell| add(&String::from_utf8_lossy(cell.unwrap_or_default()), 1)),
            None => add("", page.count().into()),
        }
    }

    /// `None` unless staging ends with a whole traversal, all of which arrived in this run.
    pub(super) fn plain_load(&self) -> Option<Comparison> {
        let is_plain =
            self.covered.is_empty() && self.to.table.repeats.is_none() && !self.has_tombstones;
        let arrivals = self
            .complete_arrivals
            .as_ref()
            .filter(|it| is_plain && it.pages.end == self.pages + 1)?;
        let added = |(group, rows): (&String, &i64)| {
            (
                group.clone(),
                GroupChanges {
                    rows_before: None,
                    changes: Changes {
                        inserted: *rows,
                        ..Changes::default()
                    },
                },
            )
        };
        Some(Comparison {
            changes: Changes {
                inserted: arrivals.rows_by_group.values().sum(),
                ..Changes::default()
            },
            rows_before: 0,
            groups: arrivals.rows_by_group.iter().map(added).collect(),
            has_every_group: true,
        })
    }

    pub(super) async fn copy_pages(
        &self,
        connection: &mut PgConnection,
    ) -> Result<Changes, StoreError> {
        let table = self.to.table;
        let columns = list(table.column_names(), ", ", str::to_owned);
        let statement = format!("COPY {} (source, {columns}) FROM STDIN", table.name);
        let first = self
            .complete_arrivals
            .as_ref()
            .map_or(1, |arrivals| arrivals.pages.start);
        let (mut next, mut inserted, mut text) = (first, 0, Vec::new());
        while next <= self.pages {
            let mut pages = sqlx::query(NEXT_PAGES)
                .bind(self.source())
                .bind(self.id)
                .bind(next)
                .fetch(&mut *connection);
            // The commit finds out if any are missing.
            next += 1;
            text.clear();
            while let Some(page) = pages.try_next().await? {
                next = next.max(page.try_get::<i32, _>(0)? + 1);
                let rows = usize::try_from(page.try_get::<i32, _>(1)?).unwrap_or(0);
                let array = page
                    .try_get_raw(2)?
                    .as_bytes()
                    .map_err(sqlx::Error::Decode)?;
                write_lines(
                    self.source(),
                    rows,
                    array.get(ARRAY_HEADER..).unwrap_or_default(),
                    &mut text,
                );
            }
            drop(pages);
            // A line begins with its key, and an index takes neighbouring keys faster than scattered ones.
            let mut lines: Vec<&[u8]> = text.split_inclusive(|byte| *byte == b'\n').collect();
            lines.sort_unstable();
            let mut copy = connection.copy_in_raw(&statement).await?;
            for message in lines.chunks(LINES_IN_A_MESSAGE) {
                copy.send(message.concat()).await?;
            }
            inserted += copy.finish().await?.cast_signed();
        }
        Ok(Changes {
            inserted,
            ..Changes::default()
        })
    }
}

/// One line of `COPY`'s text for each row. `elements` has one whole column after another.
fn write_lines(source: &str, rows: usize, elements: &[u8], text: &mut Vec<u8>) {
    let cells: Vec<Option<&[u8]>> = cells(elements).collect();
    for row in 0..rows {
        text.extend_from_slice(source.as_bytes());
        for cell in cells.iter().skip(row).step_by(rows) {
            text.push(b'\t');
            let Some(cell) = cell else {
                text.extend_from_slice(b"\\N");
                continue;
            };
            for byte in *cell {
                match byte {
                    b'\\' => text.extend_from_slice(b"\\\\"),
                    b'\t' => text.extend_from_slice(b"\\t"),
                    b'\n' => text.extend_from_slice(b"\\n"),
                    b'\r' => text.extend_from_slice(b"\\r"),
                    plain => text.push(*plain),
                }
            }
        }
        text.push(b'\n');
    }
}
