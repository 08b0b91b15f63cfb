//! Reads small text files as editors and shells save them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use std::fs::File;
use std::io::Read;
use std::path::Path;

const MAX_BYTES: u64 = 16 << 20;

/// The file's text, without a byte-order mark and with `\n` line ends.
pub fn read_text(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(format!(
            "{} is over 16 MiB, too large for a token or a config",
            path.display()
        ));
    }
    decode(&bytes).map_err(|what| format!("{} {what}", path.display()))
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    // These files begin with ASCII, so a zero byte gives away UTF-16 that has no mark.
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    match bytes {
        [0x30, 0x80..=0x84, ..] => {
            Err("is a binary certificate or .p7m file, such as a device-enrolment token".to_owned())
        }
        [b'P', b'K', 3, 4, ..] => {
            Err("is a zip archive or an Office document, not plain text".to_owned())
        }
        _ if text.contains('\0') => Err("is a binary file, not plain text".to_owned()),
        _ if malformed => {
            let line = text
                .split('\u{fffd}')
                .next()
                .unwrap_or_default()
                .matches('\n')
                .count()
                + 1;
            Err(format!(
                "is neither UTF-8 nor UTF-16 (see line {line}); save it as UTF-8"
            ))
        }
        _ => Ok(text
            .trim_start_matches('\u{feff}')
            .replace("\r\n", "\n")
            .replace('\r', "\n")),
    }
}
