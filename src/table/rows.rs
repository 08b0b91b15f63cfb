//! Encodes a page of records as the text of their cells.
//!
//! A value that does not fit its column leaves the column NULL and stays in the JSON column, so
//! one odd record neither fails a load nor loses a field.

use super::record::{Record, as_text};
use super::{Column, ColumnRole, ColumnType, JsonColumn, Table, ValueOrigin};
use crate::fault::Fault;
use crate::memory::{HeldBytes, capacity_for};
use crate::redact::Redactor;
use crate::text::parse_instant;
use chrono::{Datelike, NaiveDate};
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The longest text that is accepted as a decimal number.
const MAX_DECIMAL_BYTES: usize = 999;

/// The rows of one page, stored column by column, as staging needs them. Every mirrored value
/// passes through here, so this is where secrets are taken out of records.
#[derive(Debug)]
pub struct Rows {
    table: Arc<Table>,
    /// One buffer for each column, and a last one for the JSON column. A buffer has the column's
    /// cells as the elements of a binary Postgres array.
    columns: Vec<Vec<u8>>,
    count: i32,
    digests: Vec<RowDigest>,
    has_tombstones: bool,
    /// Where the listing continues after these rows, if a later run may resume from there.
    pub bookmark: Option<String>,
    redactor: Redactor,
    memory: HeldBytes,
}

/// Two hashes that stand for a row, so that traversals can be compared without keeping their rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RowDigest {
    /// A hash of the key columns.
    pub key: u64,
    /// A hash of the key and every value.
    pub record: u64,
}

impl Rows {
    pub fn new(table: Arc<Table>, redactor: Redactor) -> Self {
        Self {
            columns: vec![Vec::new(); table.columns.len() + 1],
            table,
            count: 0,
            digests: Vec::new(),
            has_tombstones: false,
            bookmark: None,
            redactor,
            memory: HeldBytes::default(),
        }
    }

    pub fn with_records(mut self, records: &[&RawValue]) -> Result<Self, Fault> {
        for raw in records {
            self.push(Record::parse(raw)?)?;
        }
        Ok(self)
    }

    /// Adds a record as a row. After an error the columns may differ in length, so the whole page
    /// is unusable.
    pub fn push(&mut self, mut record: Record<'_>) -> Result<(), Fault> {
        let digest = self.push_cells(&mut record)?;

        let mut extra = String::new();
        let json = match self.table.json_column {
            JsonColumn::Data => record.raw_json(),
            JsonColumn::Extra => {
                record.write_unclaimed(self.table.secret_fields, &mut extra);
                &extra
            }
        };
        let json = self.redactor.json(json);
        let json_column = &mut self.columns[self.table.columns.len()];
        json_column.reserve(capacity_for(json_column.len()) - json_column.len());
        append_cell(Some(&json), json_column);
        self.memory.set(self.bytes());

        self.digests.push(RowDigest {
            key: digest.key,
            record: xxh3_64_with_seed(json.as_bytes(), digest.record),
        });
        Ok(())
    }

    /// Adds a tombstone, by which upstream says that the record with this key has been deleted. It
    /// is encoded as a row whose JSON column is NULL.
    pub fn push_tombstone(&mut self, mut record: Record<'_>) -> Result<(), Fault> {
        let digest = self.push_cells(&mut record)?;
        append_cell(None, &mut self.columns[self.table.columns.len()]);
        self.digests.push(digest);
        self.has_tombstones = true;
        Ok(())
    }

    /// Appends the record's cell to every column except the JSON column, and returns their digest.
    fn push_cells(&mut self, record: &mut Record<'_>) -> Result<RowDigest, Fault> {
        let mut key_hash = 0;
        let mut value_hash = 0;
        for (column, cells) in self.table.columns.iter().zip(&mut self.columns) {
            let mut cell = take_cell(column, record);
            if column.role == ColumnRole::OptionalKey && cell.as_deref() == Some("") {
                cell = None;
            }
            if column.role == ColumnRole::Key && cell.is_none() {
                return Err(Fault::not_a_page(format_args!(
                    "a record has no usable {}",
                    column.field()
                )));
            }
            let cell = cell
                .as_deref()
                .map(|text| redact_cell(&self.redactor, column, text));
            append_cell(cell.as_deref(), cells);

            let hash = match column.role {
                ColumnRole::Key | ColumnRole::OptionalKey => &mut key_hash,
                ColumnRole::Value => &mut value_hash,
            };
            *hash = xxh3_64_with_seed(cell.unwrap_or_default().as_bytes(), *hash);
        }

        self.count += 1;
        Ok(RowDigest {
            key: key_hash,
            record: value_hash ^ key_hash.rotate_left(1),
        })
    }

    pub fn count(&self) -> i32 {
        self.count
    }

    /// Returns the size of the encoded cells.
    pub fn bytes(&self) -> usize {
        self.columns.iter().map(Vec::len).sum()
    }

    pub fn digests(&self) -> &[RowDigest] {
        &self.digests
    }

    pub fn has_tombstones(&self) -> bool {
        self.has_tombstones
    }

    pub fn columns(&self) -> &[Vec<u8>] {
        &self.columns
    }
}

fn redact_cell<'a>(redactor: &Redactor, column: &Column, text: &'a str) -> Cow<'a, str> {
    match (column.kind, column.role) {
        (ColumnType::Text, ColumnRole::Key | ColumnRole::OptionalKey) => redactor.key(text),
        (ColumnType::Text | ColumnType::TextList, _) => redactor.value(text),
        _ => Cow::Borrowed(text),
    }
}

/// Returns the record's value for the column, or `None` for NULL. A field whose value fits the
/// column, or is null, is left out of `extra`.
fn take_cell<'a>(column: &Column, record: &mut Record<'a>) -> Option<Cow<'a, str>> {
    let mut take = |path: &str| {
        let json = record.json(path)?;
        let cell = to_postgres_text(column.kind, json);
        if cell.is_some() || json == "null" {
            record.omit(path);
        }
        cell
    };
    match &column.origin {
        // Every field is taken, even after one has given a value, so that `extra` repeats none.
        ValueOrigin::Fields(paths) => paths
            .iter()
            .map(|path| take(path))
            .reduce(Option::or)
            .flatten(),
        ValueOrigin::Derived(derive) => derive(record).map(Cow::Owned),
    }
}

/// Converts a JSON value to text that Postgres reads as `kind`. Returns `None` if it does not fit.
fn to_postgres_text(kind: ColumnType, json: &str) -> Option<Cow<'_, str>> {
    match kind {
        ColumnType::Text => as_text(json),
        ColumnType::Integer => as_text(json).filter(|text| text.parse::<i64>().is_ok()),
        ColumnType::Decimal => as_text(json).filter(|text| is_plain_decimal(text)),
        ColumnType::Boolean => matches!(json, "true" | "false").then_some(Cow::Borrowed(json)),
        ColumnType::Date => {
            let date: NaiveDate = as_text(json)?.split('T').next()?.parse().ok()?;
            let is_in_range = (1..=9999).contains(&date.year());
            is_in_range.then(|| Cow::Owned(date.to_string()))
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

/// Returns whether the text is a decimal number of moderate length, with no exponent. Postgres can
/// always store such a number as `numeric`.
pub fn is_plain_decimal(text: &str) -> bool {
    text.len() <= MAX_DECIMAL_BYTES
        && text
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.' || byte == b'-')
        && text.parse::<f64>().is_ok()
}

/// Appends a cell as an element of a binary Postgres array: its length, or -1 for NULL, and then
/// its text. The limit on a reply's size keeps the length within an `i32`.
fn append_cell(cell: Option<&str>, cells: &mut Vec<u8>) {
    cells.extend(cell.map_or(-1, |text| text.len() as i32).to_be_bytes());
    cells.extend(cell.unwrap_or_default().as_bytes());
}

/// Decodes the cells of one of the buffers in [`Rows::columns`]. A NULL cell is `None`.
pub fn decode_cells(mut elements: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
    std::iter::from_fn(move || {
        let (length, rest) = elements.split_first_chunk()?;
        let Ok(length) = usize::try_from(i32::from_be_bytes(*length)) else {
            // A negative length stands for NULL, and no text follows it.
            elements = rest;
            return Some(None);
        };

        let (cell, rest) = rest.split_at_checked(length)?;
        elements = rest;
        Some(Some(cell))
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
        let table = Table {
            secret_fields: &["password"],
            ..Table::new("t", JsonColumn::Extra, columns)
        };
        let rows = Rows::new(table.into(), Redactor::default()).with_records(&[raw])?;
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
            encode(r#"{"id":7,"counts":{"seats":2,"new":1},"n":1e99,"password":"x"}"#).unwrap();
        assert_eq!(line, r#"7|2|NULL|{"counts":{"new":1},"n":1e99}"#);
        assert_eq!(
            encode(r#"{"id":"a\tb","counts":{"seats":2},"n":null}"#).unwrap(),
            "a\tb|2|NULL|{}"
        );
    }

    #[test]
    fn a_secret_field_is_left_out_at_any_depth() {
        let record = r#"{"id":1,"a":[{"password":{"b":[1]},"c":2},{"d":{},"password":3},4]}"#;
        assert_eq!(
            encode(record).unwrap(),
            r#"1|NULL|NULL|{"a":[{"c":2},{"d":{}},4]}"#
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
