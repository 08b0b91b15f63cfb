//! Reads `keep_file`, the spreadsheet of devices whose licences are never offered.
//!
//! A device that is misread would be offered. So a file with any doubtful line is refused whole, and
//! the last good list stays in force.

use crate::config::read_spreadsheet_text;
use crate::source::LocalInput;
use crate::text::{DateError, one_line, parse_date};
use chrono::NaiveDate;
use csv::{ReaderBuilder, StringRecord};
use serde::Serialize;
use serde_json::json;
use std::path::Path;

const SEPARATORS: [u8; 4] = *b",;\t|";
const SERIAL_HEADINGS: [&str; 4] = ["serialnumber", "serial", "serialno", "serialnumbers"];
/// In the column `until`, these mean that there is no end.
const NO_END: [&str; 9] = [
    "", "-", "n/a", "na", "none", "null", "never", "forever", "always",
];

#[derive(Debug, PartialEq, Eq, Serialize)]
struct KeptDevice {
    serial_number: String,
    until: Option<NaiveDate>,
    note: Option<String>,
}

/// The positions of the columns that we read.
struct Columns {
    serial_number: usize,
    until: Option<usize>,
    note: Option<usize>,
}

/// Reads the file, and returns the statement that stores its list or its error.
pub fn read(path: &Path) -> LocalInput {
    let parsed = read_spreadsheet_text(path)
        .and_then(|text| parse(&text).map_err(|problem| format!("{}: {problem}", path.display())));
    let (devices, problem) = match parsed {
        Ok(devices) => (Some(devices), None),
        Err(problem) => (None, Some(format!("keep_file cannot be used: {problem}"))),
    };
    LocalInput {
        sql: include_str!("save_keep_list.sql"),
        value: json!({ "devices": devices, "error": problem }),
        problem,
    }
}

fn parse(text: &str) -> Result<Vec<KeptDevice>, String> {
    // The right separator is the one that reveals the most of our headings.
    let table = SEPARATORS
        .into_iter()
        .rev()
        .filter_map(|separator| rows_below_heading(text, separator))
        .max_by_key(|(columns, _)| columns.until.iter().chain(&columns.note).count());
    let Some((columns, rows)) = table else {
        return Err("it has no column named serial_number".to_owned());
    };

    let mut devices = Vec::new();
    for row in &rows {
        let device = columns
            .read(row, text)
            .map_err(|problem| format!("line {}: {problem}", line_of(row, text)))?;
        devices.extend(device);
    }
    Ok(devices)
}

/// Finds the row of headings, which may follow a title. Returns its columns and the rows below it.
fn rows_below_heading(text: &str, separator: u8) -> Option<(Columns, Vec<StringRecord>)> {
    let mut rows = ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
        .into_records()
        .map_while(Result::ok);
    let columns = rows.by_ref().find_map(|row| Columns::of_heading(&row))?;
    Some((columns, rows.collect()))
}

/// The reader's own position is that of any blank lines before the row.
fn line_of(row: &StringRecord, text: &str) -> usize {
    let start = row
        .position()
        .map_or(0, |position| position.byte() as usize);
    let (before, after) = text.as_bytes().split_at(start.min(text.len()));
    let blank_lines = after.iter().take_while(|byte| **byte == b'\n').count();
    before.iter().filter(|byte| **byte == b'\n').count() + blank_lines + 1
}

fn letters_of(text: &str) -> String {
    text.chars()
        .filter(char::is_ascii_alphanumeric)
        .collect::<String>()
        .to_ascii_lowercase()
}

/// Removes the blanks and quotes around a cell, and the marks by which Excel keeps it as text.
fn bare(cell: &str) -> &str {
    let is_padding =
        |c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '=' | '\u{200b}' | '\u{feff}');
    cell.trim_matches(is_padding)
}

impl Columns {
    fn of_heading(row: &StringRecord) -> Option<Self> {
        let headings: Vec<String> = row.iter().map(letters_of).collect();
        let find = |is_wanted: fn(&str) -> bool| headings.iter().position(|it| is_wanted(it));
        Some(Self {
            serial_number: find(|heading| SERIAL_HEADINGS.contains(&heading))?,
            until: find(|heading| heading.contains("until")),
            note: find(|heading| heading.starts_with("note") || heading.starts_with("comment")),
        })
    }

    /// Returns `None` for a row without a device, such as a blank row or a repeated heading.
    fn read(&self, row: &StringRecord, text: &str) -> Result<Option<KeptDevice>, String> {
        let spans_lines = row.iter().any(|cell| cell.contains('\n'));
        if spans_lines && text.matches('"').count() % 2 == 1 {
            return Err(
                "a quotation mark is never closed, which hides the lines after it".to_owned(),
            );
        }

        let cell = |column: Option<usize>| column.and_then(|at| row.get(at)).unwrap_or_default();
        let serial_number = bare(cell(Some(self.serial_number)));
        if serial_number.is_empty() || SERIAL_HEADINGS.contains(&&*letters_of(serial_number)) {
            return Ok(None);
        }
        // This is a row with another separator than its heading, or a number like 1.2E+11.
        if serial_number.contains([',', ';', '\t', '|', '+']) {
            return Err(format!(
                "`{}` is not a serial number",
                one_line(serial_number, 60)
            ));
        }

        let note = cell(self.note).trim();
        Ok(Some(KeptDevice {
            serial_number: serial_number.to_owned(),
            until: parse_until(bare(cell(self.until)))?,
            note: (!note.is_empty()).then(|| note.to_owned()),
        }))
    }
}

fn parse_until(text: &str) -> Result<Option<NaiveDate>, String> {
    if NO_END.contains(&&*text.to_lowercase()) {
        return Ok(None);
    }
    let shown = one_line(text, 60);
    parse_date(text).map(Some).map_err(|error| match error {
        DateError::Ambiguous(first, second) => {
            format!("the date `{shown}` is ambiguous; write it as {first} or as {second}")
        }
        DateError::NotADate => format!("`{shown}` is not a date; write it like 2031-07-25"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_read_however_it_was_saved() {
        let expected = [
            KeptDevice {
                serial_number: "A1".to_owned(),
                until: "2031-07-25".parse().ok(),
                note: Some("Spare, room 4".to_owned()),
            },
            KeptDevice {
                serial_number: "B2".to_owned(),
                until: None,
                note: None,
            },
        ];
        for text in [
            "serial_number,until,note\nA1,2031-07-25,\"Spare, room 4\"\nB2\n",
            "sep=;\nSpares, 2031;;\n\nNote; Serial Number ;UNTIL\nSpare, room 4; A1 ;25.07.2031\n;;\n;B2;-",
            "Room\tSerial\tKeep until\tNotes\n4\t'A1\t7/25/31\tSpare, room 4\n\t=\"B2\"\t\t",
        ] {
            assert_eq!(parse(text).unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn a_doubtful_line_is_named() {
        for (text, expected) in [
            (
                "serial,until\nA1\n\nB2,01/02/2031",
                "line 4: the date `01/02/2031` is ambiguous",
            ),
            (
                "serial,note\nA1,\"12 inch\nB2,x\n",
                "line 2: a quotation mark",
            ),
            (
                "serial,note\nA1;spare",
                "line 2: `A1;spare` is not a serial number",
            ),
            ("A1\nB2", "it has no column named serial_number"),
        ] {
            let problem = parse(text).unwrap_err();
            assert!(problem.starts_with(expected), "{problem}");
        }
    }
}
