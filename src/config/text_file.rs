//! Reads a small text file, such as a config or a token, in the encodings and with the line ends
//! that editors and shells save.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::fs::File;
use std::io::Read;
use std::path::Path;

const MAX_BYTES: u64 = 16 << 20;

/// Returns the file's text, without a byte-order mark and with `\n` line ends.
pub fn read_text(path: &Path) -> Result<String, String> {
    read_with(path, None)
}

/// Works like [`read_text`], but also takes the code page in which Excel saves a plain CSV file.
pub fn read_spreadsheet_text(path: &Path) -> Result<String, String> {
    read_with(path, Some(WINDOWS_1252))
}

fn read_with(path: &Path, fallback: Option<&'static Encoding>) -> Result<String, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(format!(
            "{} is over 16 MiB, which is too large",
            path.display()
        ));
    }
    decode(&bytes, fallback).map_err(|problem| format!("{} {problem}", path.display()))
}

/// Decodes UTF-8 or UTF-16. An error is the rest of a sentence that starts with the file's name.
fn decode(bytes: &[u8], fallback: Option<&'static Encoding>) -> Result<String, String> {
    // The magic numbers of a DER sequence and of a zip archive.
    if matches!(bytes, [0x30, 0x80..=0x84, ..]) {
        return Err(
            "is a binary certificate or .p7m file, such as a device-enrolment token".to_owned(),
        );
    }
    if bytes.starts_with(b"PK\x03\x04") {
        return Err("is a zip archive or an Office document, not plain text".to_owned());
    }

    // Configs and tokens begin with an ASCII character. So a zero in the first two bytes reveals
    // UTF-16 even without a byte-order mark.
    let guess = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => fallback
            .filter(|_| str::from_utf8(bytes).is_err())
            .unwrap_or(UTF_8),
    };
    let (encoding, bom_length) = Encoding::for_bom(bytes).unwrap_or((guess, 0));
    let (text, is_malformed) = encoding.decode_without_bom_handling(&bytes[bom_length..]);

    if text.contains('\0') {
        return Err("is a binary file, not plain text".to_owned());
    }
    if is_malformed {
        let valid_start = text
            .split(char::REPLACEMENT_CHARACTER)
            .next()
            .unwrap_or_default();
        let line = valid_start.matches('\n').count() + 1;
        return Err(format!(
            "is neither UTF-8 nor UTF-16 (see line {line}); save it as UTF-8"
        ));
    }
    Ok(text
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}
