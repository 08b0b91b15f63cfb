//! Rows as CSV that a spreadsheet opens safely, for `export` and for downloads.

use crate::store::Relation;
use std::io::{self, Write};

/// Without it, Excel reads a file in the computer's own code page.
const BYTE_ORDER_MARK: &str = "\u{feff}";

pub struct Csv<W: Write> {
    writer: csv::Writer<W>,
    is_number: Vec<bool>,
}

impl<W: Write> Csv<W> {
    pub fn begin(mut out: W, relation: &Relation, is_for_excel: bool) -> io::Result<Self> {
        if is_for_excel {
            out.write_all(BYTE_ORDER_MARK.as_bytes())?;
        }
        let mut writer = csv::Writer::from_writer(out);
        writer.write_record(&relation.columns).map_err(as_io)?;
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
                as_plain_text(cell)
            }
        });
        self.writer.write_record(cells).map_err(as_io)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

fn as_io(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

/// A leading apostrophe keeps a spreadsheet from running the cell as a formula.
fn as_plain_text(cell: String) -> String {
    let is_formula = cell.starts_with(['\t', '\r', '\n'])
        || cell
            .trim_start()
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula { format!("'{cell}") } else { cell }
}
