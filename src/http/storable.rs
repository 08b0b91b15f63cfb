//! Changes the few things in valid JSON that Postgres cannot store, so that one odd value does not
//! fail a whole listing.

use crate::fault::{Cause, Fault};
use std::ops::Range;

/// The deepest JSON nesting that is accepted. Real records are fewer than ten levels deep.
const MAX_DEPTH: usize = 100;
/// Postgres's `numeric` has at most this many digits before its decimal point.
const MAX_WHOLE_DIGITS: i64 = 131_072;
const MAX_FRACTION_DIGITS: i64 = 16_383;

/// Checks the depth of the nesting, and makes two changes:
///
/// - The escape of NUL, or of half a surrogate pair, becomes U+FFFD.
/// - A number that is beyond the range of `numeric` becomes a string with the same digits.
pub(super) fn make_storable(mut json: Vec<u8>) -> Result<Vec<u8>, Fault> {
    let mut numbers_to_quote = Vec::new();
    let mut depth = 0_usize;
    let mut at = 0;
    while let Some(&byte) = json.get(at) {
        let start = at;
        at += 1;
        match byte {
            b'"' => at = repair_string(&mut json, at),
            b'-' | b'0'..=b'9' => {
                while matches!(
                    json.get(at),
                    Some(b'0'..=b'9' | b'.' | b'e' | b'E' | b'+' | b'-')
                ) {
                    at += 1;
                }
                if !fits_numeric(&json[start..at]) {
                    numbers_to_quote.push(start..at);
                }
            }
            b'{' | b'[' if depth == MAX_DEPTH => {
                return Err(Fault::new(
                    Cause::UnusableReply,
                    format!("a reply is past the nesting limit of {MAX_DEPTH}"),
                ));
            }
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(quote(json, &numbers_to_quote))
}

/// Repairs the escapes of the string whose contents start at `at`. Returns the position after it.
fn repair_string(json: &mut [u8], mut at: usize) -> usize {
    while let Some(&byte) = json.get(at) {
        match byte {
            b'"' => return at + 1,
            b'\\' => {
                match (code_unit(json, at), code_unit(json, at + 6)) {
                    // A whole surrogate pair is valid, so both of its escapes are skipped.
                    (Some(0xd800..=0xdbff), Some(0xdc00..=0xdfff)) => at += 10,
                    (Some(0 | 0xd800..=0xdfff), _) => json[at + 2..at + 6].copy_from_slice(b"fffd"),
                    _ => {}
                }
                at += 2;
            }
            _ => at += 1,
        }
    }
    at
}

/// Returns the value of the `\uXXXX` escape that starts at `at`, if there is one.
fn code_unit(json: &[u8], at: usize) -> Option<u16> {
    let digits = json.get(at..at + 6)?.strip_prefix(b"\\u")?;
    u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

fn fits_numeric(number: &[u8]) -> bool {
    let number = str::from_utf8(number).unwrap_or_default();
    let (digits, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let Ok(exponent) = exponent.parse::<i32>().map(i64::from) else {
        return false;
    };
    let whole_digits = whole.trim_start_matches('-').len() as i64 + exponent;
    let fraction_digits = fraction.len() as i64 - exponent;
    whole_digits <= MAX_WHOLE_DIGITS && fraction_digits <= MAX_FRACTION_DIGITS
}

fn quote(json: Vec<u8>, numbers: &[Range<usize>]) -> Vec<u8> {
    if numbers.is_empty() {
        return json;
    }
    let mut quoted = Vec::with_capacity(json.len() + 2 * numbers.len());
    let mut copied_until = 0;
    for edge in numbers.iter().flat_map(|number| [number.start, number.end]) {
        quoted.extend_from_slice(&json[copied_until..edge]);
        quoted.push(b'"');
        copied_until = edge;
    }
    quoted.extend_from_slice(&json[copied_until..]);
    quoted
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_escapes_that_postgres_cannot_store_are_replaced() {
        let json = br#"["\u0000","\\u0000","\ud83d\ude00","\ud83d!","\ude00","\"[["]"#.to_vec();
        let strings: Vec<String> = serde_json::from_slice(&make_storable(json).unwrap()).unwrap();
        assert_eq!(
            strings,
            ["\u{fffd}", "\\u0000", "😀", "\u{fffd}!", "\u{fffd}", "\"[["]
        );
    }

    #[test]
    fn only_the_numbers_that_postgres_cannot_store_become_text() {
        let json = br#"[1e-16383,1.5e-16383,-1E+131071,1e131072,"1e-20000",0e99999999999]"#;
        let stored = br#"[1e-16383,"1.5e-16383",-1E+131071,"1e131072","1e-20000","0e99999999999"]"#;
        assert_eq!(make_storable(json.to_vec()).unwrap(), stored);
    }
}
