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
/// The first of these that the file has is used. A heading such as `Warranty until` is about something else.
const UNTIL_HEADINGS: [&str; 5] = ["until", "keepuntil", "keptuntil", "untildate", "validuntil"];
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
    /// The columns that have a heading, but none of ours.
    foreign: Vec<usize>,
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

/// Apple's serial numbers have 10 to 12 letters and digits. A mistyped one may have a few more or fewer.
fn looks_like_serial(word: &str) -> bool {
    (8..=14).contains(&word.len())
        && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
        && word.bytes().any(|byte| byte.is_ascii_digit())
        && word.bytes().any(|byte| byte.is_ascii_alphabetic())
}

/// Returns whether a cell has a whole serial number and something more, such as a second one.
fn has_more_than_serial(cell: &str) -> bool {
    let is_gap = |c: char| c.is_whitespace() || matches!(c, '/' | '(' | ')' | '&');
    let words: Vec<&str> = cell.split(is_gap).filter(|word| !word.is_empty()).collect();
    words.len() > 1 && words.into_iter().any(looks_like_serial)
}

/// Returns whether a cell has swallowed later rows, as it does between two stray quotation marks.
fn hides_rows(cell: &str) -> bool {
    let is_separator = |c: char| u8::try_from(c).is_ok_and(|byte| SEPARATORS.contains(&byte));
    let is_row =
        |line: &str| line.contains(is_separator) && line.split(is_separator).any(looks_like_serial);
    cell.lines().skip(1).any(is_row)
}

impl Columns {
    fn of_heading(row: &StringRecord) -> Option<Self> {
        let headings: Vec<String> = row.iter().map(letters_of).collect();
        let find = |is_wanted: fn(&str) -> bool| headings.iter().position(|it| is_wanted(it));
        let serial_number = find(|heading| SERIAL_HEADINGS.contains(&heading))?;
        let until = UNTIL_HEADINGS
            .iter()
            .find_map(|wanted| headings.iter().position(|it| it == wanted))
            .or_else(|| find(|heading| heading.starts_with("until")));
        let note = find(|heading| heading.starts_with("note") || heading.starts_with("comment"));
        let is_foreign = |column: &usize| {
            let is_serial = SERIAL_HEADINGS.contains(&&*headings[*column]);
            !is_serial && !bare(&row[*column]).is_empty() && ![until, note].contains(&Some(*column))
        };
        Some(Self {
            serial_number,
            until,
            note,
            foreign: (0..headings.len()).filter(is_foreign).collect(),
        })
    }

    /// Returns a serial number that is in the row, but would not be read. A note may name another
    /// device, so it counts only in a row that has no device of its own.
    fn misplaced_serial<'a>(&self, row: &'a StringRecord, has_device: bool) -> Option<&'a str> {
        let is_suspect = |column: usize| {
            let describes_device = has_device && [self.note, self.until].contains(&Some(column));
            column != self.serial_number && !self.foreign.contains(&column) && !describes_device
        };
        let suspects = row
            .iter()
            .enumerate()
            .filter(|(column, _)| is_suspect(*column));
        suspects
            .map(|(_, cell)| bare(cell))
            .find(|cell| looks_like_serial(cell))
    }

    /// Returns `None` for a row without a device, such as a blank row or a repeated heading.
    fn read(&self, row: &StringRecord, text: &str) -> Result<Option<KeptDevice>, String> {
        let spans_lines = row.iter().any(|cell| cell.contains('\n'));
        let has_open_quote = spans_lines && text.matches('"').count() % 2 == 1;
        if has_open_quote || row.iter().any(hides_rows) {
            return Err(
                "a quotation mark is not closed on its line, which hides the lines after it"
                    .to_owned(),
            );
        }

        let cell = |column: Option<usize>| column.and_then(|at| row.get(at)).unwrap_or_default();
        let serial_number = bare(cell(Some(self.serial_number)));
        if let Some(misplaced) = self.misplaced_serial(row, !serial_number.is_empty()) {
            return Err(format!(
                "`{misplaced}` is not in the first column of serial numbers; give each device a row of its own"
            ));
        }
        if has_more_than_serial(serial_number) {
            return Err(format!(
                "`{}` is more than one serial number; give each device a row of its own",
                one_line(serial_number, 60)
            ));
        }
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
            "Tag,Serial,Warranty until,Until,Note\nASSET0001,A1,2020-01-01,2031-07-25,\"Spare, room 4\"\nASSET0002,B2",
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
            (
                "serial\nDMPX000001 DMPX000002",
                "line 2: `DMPX000001 DMPX000002` is more",
            ),
            (
                "serial\n\"DMPX000001\nDMPX000002\"",
                "line 2: `DMPX000001\\nDMPX000002` is more",
            ),
            (
                "serial\nDMPX000001 (spare)",
                "line 2: `DMPX000001 (spare)` is more",
            ),
            (
                "serial\nDMPX000001,DMPX000002",
                "line 2: `DMPX000002` is not in",
            ),
            (
                "serial,,serial\nDMPX000001,,DMPX000002",
                "line 2: `DMPX000002` is not in",
            ),
            ("serial,note\n,DMPX000001", "line 2: `DMPX000001` is not in"),
            (
                "serial,note\nA1,\"Big\nDMPX000001,iPad 11\"",
                "line 2: a quotation mark",
            ),
        ] {
            let problem = parse(text).unwrap_err();
            assert!(problem.starts_with(expected), "{problem}");
        }
    }
}
