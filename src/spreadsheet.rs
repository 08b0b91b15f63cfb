//! Writes rows as CSV that a spreadsheet can open safely. The `export` command and the console's
//! downloads both use it.

use crate::store::Relation;
use std::io::{self, Write};

/// Excel reads a file as UTF-8 only if it starts with this mark. Otherwise Excel uses the
/// computer's own code page.
const BYTE_ORDER_MARK: &str = "\u{feff}";

pub struct Csv<W: Write> {
    writer: csv::Writer<W>,
    /// Whether each column is numeric. Numbers are not escaped, so that `-1` stays a number.
    is_number: Vec<bool>,
}

impl<W: Write> Csv<W> {
    /// Writes the header row. With `is_for_excel`, a byte-order mark comes before it.
    pub fn begin(mut out: W, relation: &Relation, is_for_excel: bool) -> io::Result<Self> {
        if is_for_excel {
            out.write_all(BYTE_ORDER_MARK.as_bytes())?;
        }
        let mut writer = csv::Writer::from_writer(out);
        writer
            .write_record(&relation.columns)
            .map_err(into_io_error)?;
        Ok(Self {
            writer,
            is_number: relation.is_number.clone(),
        })
    }

    pub fn row(&mut self, cells: Vec<Option<String>>) -> io::Result<()> {
        let cells = cells
            .into_iter()
            .map(Option::unwrap_or_default)
            .zip(&self.is_number);
        let cells = cells.map(|(cell, is_number)| {
            if *is_number {
                cell
            } else {
                escape_formula(cell)
            }
        });
        self.writer.write_record(cells).map_err(into_io_error)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// Converts a CSV error, keeping the kind of an I/O error such as a broken pipe.
fn into_io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

/// Puts an apostrophe before a cell that a spreadsheet would otherwise run as a formula.
fn escape_formula(cell: String) -> String {
    let is_formula = cell.starts_with(['\t', '\r', '\n'])
        || cell
            .trim_start()
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula { format!("'{cell}") } else { cell }
}
