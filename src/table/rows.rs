//! A page of records, as the text of their cells.
//!
//! A value that does not fit its column leaves the column NULL and stays in the JSON column, so
//! one odd record neither fails a load nor loses a field.

use super::record::{Record, as_text};
use super::{Column, ColumnType, Origin, Rest, Role, Table};
use crate::fault::Fault;
use crate::text::parse_instant;
use chrono::{Datelike, NaiveDate};
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64_with_seed;

#[derive(Debug)]
pub struct Rows {
    table: Arc<Table>,
    /// For each column and then the JSON column, its cells as elements of a binary Postgres array.
    columns: Vec<Vec<u8>>,
    count: i32,
    sightings: Vec<Sighting>,
    has_tombstones: bool,
    /// Where the listing goes on from these rows, if a later run may resume there.
    pub bookmark: Option<String>,
}

/// A row as two hashes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sighting {
    pub key: u64,
    /// Of the key and every value.
    pub record: u64,
}

impl Rows {
    pub fn new(table: Arc<Table>) -> Self {
        Self {
            columns: vec![Vec::new(); table.columns.len() + 1],
            table,
            count: 0,
            sightings: Vec::new(),
            has_tombstones: false,
            bookmark: None,
        }
    }

    pub fn with_all(mut self, records: &[&RawValue]) -> Result<Self, Fault> {
        for raw in records {
            self.push(Record::parse(raw)?)?;
        }
        Ok(self)
    }

    /// After an error the page is unusable.
    pub fn push(&mut self, mut record: Record<'_>) -> Result<(), Fault> {
        let cells = self.push_cells(&mut record)?;
        let mut extra = String::new();
        let json = match self.table.rest {
            Rest::Data => record.whole(),
            Rest::Extra => {
                record.write_unclaimed(&mut extra);
                &extra
            }
        };
        append(Some(json), &mut self.columns[self.table.columns.len()]);
        self.sightings.push(Sighting {
            record: xxh3_64_with_seed(json.as_bytes(), cells.record),
            ..cells
        });
        Ok(())
    }

    /// Upstream's word that the row with this key has gone. It is a row whose JSON column is NULL.
    pub fn push_tombstone(&mut self, mut record: Record<'_>) -> Result<(), Fault> {
        let cells = self.push_cells(&mut record)?;
        append(None, &mut self.columns[self.table.columns.len()]);
        self.sightings.push(cells);
        self.has_tombstones = true;
        Ok(())
    }

    fn push_cells(&mut self, record: &mut Record<'_>) -> Result<Sighting, Fault> {
        let mut hashes = Sighting { key: 0, record: 0 };
        for (column, cells) in self.table.columns.iter().zip(&mut self.columns) {
            let cell = cell(column, record)
                .filter(|text| column.role != Role::OptionalKey || !text.is_empty());
            if cell.is_none() && column.role == Role::Key {
                return Err(Fault::not_a_page(format_args!(
                    "a record has no usable {}",
                    column.field()
                )));
            }
            append(cell.as_deref(), cells);
            let hash = if column.role == Role::Value {
                &mut hashes.record
            } else {
                &mut hashes.key
            };
            *hash = xxh3_64_with_seed(cell.unwrap_or_default().as_bytes(), *hash);
        }
        self.count += 1;
        Ok(Sighting {
            record: hashes.record ^ hashes.key.rotate_left(1),
            ..hashes
        })
    }

    pub fn count(&self) -> i32 {
        self.count
    }

    pub fn bytes(&self) -> usize {
        self.columns.iter().map(Vec::len).sum()
    }

    pub fn sightings(&self) -> &[Sighting] {
        &self.sightings
    }

    pub fn has_tombstones(&self) -> bool {
        self.has_tombstones
    }

    pub fn columns(&self) -> &[Vec<u8>] {
        &self.columns
    }
}

fn cell<'a>(column: &Column, record: &mut Record<'a>) -> Option<Cow<'a, str>> {
    let mut take = |path: &str| {
        let json = record.json(path)?;
        let cell = fit(column.kind, json);
        if cell.is_some() || json == "null" {
            record.omit(path);
        }
        cell
    };
    match &column.origin {
        // All are taken, so that `extra` repeats none.
        Origin::Fields(paths) => paths
            .iter()
            .map(|path| take(path))
            .reduce(Option::or)
            .flatten(),
        Origin::Derived(derive) => derive(record).map(Cow::Owned),
    }
}

/// The value as Postgres reads `kind`, if it is one.
fn fit(kind: ColumnType, json: &str) -> Option<Cow<'_, str>> {
    match kind {
        ColumnType::Text => as_text(json),
        ColumnType::Integer => as_text(json).filter(|text| text.parse::<i64>().is_ok()),
        ColumnType::Decimal => as_text(json).filter(|text| is_plain_decimal(text)),
        ColumnType::Boolean => matches!(json, "true" | "false").then_some(Cow::Borrowed(json)),
        ColumnType::Date => {
            let date: NaiveDate = as_text(json)?.split('T').next()?.parse().ok()?;
            (1..=9999)
                .contains(&date.year())
                .then(|| Cow::Owned(date.to_string()))
        }
        ColumnType::Instant => {
            parse_instant(&as_text(json)?).map(|instant| Cow::Owned(instant.to_rfc3339()))
        }
        ColumnType::TextList => {
            let items: Vec<String> = serde_json::from_str(json).ok()?;
            let quoted: Vec<String> = items
                .iter()
                .map(|item| format!("\"{}\"", item.replace('\\', "\\\\").replace('"', "\\\"")))
                .collect();
            Some(Cow::Owned(format!("{{{}}}", quoted.join(","))))
        }
    }
}

pub fn is_plain_decimal(text: &str) -> bool {
    text.len() < 1000
        && text
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.' || byte == b'-')
        && text.parse::<f64>().is_ok()
}

/// A length, or -1 for NULL, and then the text. A reply's size limit keeps the length in range.
fn append(cell: Option<&str>, cells: &mut Vec<u8>) {
    cells.extend(cell.map_or(-1, |text| text.len() as i32).to_be_bytes());
    cells.extend(cell.unwrap_or_default().as_bytes());
}

/// Reads back what [`Rows::columns`] holds.
pub fn cells(mut elements: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
    std::iter::from_fn(move || {
        let (length, rest) = elements.split_first_chunk()?;
        let length = usize::try_from(i32::from_be_bytes(*length)).ok();
        let cell;
        (cell, elements) = rest.split_at_checked(length.unwrap_or(0))?;
        Some(length.map(|_| cell))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encode(json: &str) -> Result<String, Fault> {
        let raw: &RawValue = serde_json::from_str(json).unwrap();
        let columns = [
            Column::text("id", "id").key(),
            Column::integer("seats", "counts.seats"),
            Column::integer("n", "n"),
        ];
        let rows = Rows::new(Table::new("t", Rest::Extra, columns).into()).with_all(&[raw])?;
        let cells = rows.columns.iter().map(|cell| {
            if cell[0] == 0xff {
                "NULL"
            } else {
                str::from_utf8(&cell[4..]).unwrap()
            }
        });
        Ok(cells.collect::<Vec<_>>().join("|"))
    }

    #[test]
    fn what_has_no_column_or_does_not_fit_stays_in_extra() {
        let line =
            encode(r#"{"id":7,"counts":{"seats":2,"new":1},"n":1e99,"inviteCode":"x"}"#).unwrap();
        assert_eq!(line, r#"7|2|NULL|{"counts":{"new":1},"n":1e99}"#);
        assert_eq!(
            encode(r#"{"id":"a\tb","counts":{"seats":2},"n":null}"#).unwrap(),
            "a\tb|2|NULL|{}"
        );
    }

    #[test]
    fn a_record_without_its_key_is_a_bad_page() {
        assert!(
            encode(r#"{"n":1}"#)
                .unwrap_err()
                .to_string()
                .contains("no usable id")
        );
    }
}
