//! Finds each way to read the text at one position, where an escape may stand for a character.
//!
//! Unescaping a whole text and then searching it would be simpler, but it misses secrets. A secret
//! may itself look like an escape, or may run together with a `%` or `\` just before it.

use smallvec::SmallVec;

/// How many escapes may be inside one another. For example, a URL in an HTML attribute in a JSON
/// string has three.
const MAX_NESTING: u8 = 3;
/// The length of `\ud83d\ude00`.
const SURROGATE_PAIR_LENGTH: usize = 12;
/// HTML's longest name for a character that a secret may have is `&DiacriticalGrave;`.
const MAX_ENTITY_LENGTH: usize = 18;

/// One way to read the text at a position.
#[derive(Clone, PartialEq, Eq)]
pub struct Reading {
    /// The bytes that the text stands for.
    pub bytes: SmallVec<[u8; 8]>,
    /// The position after that text.
    pub end: usize,
}

type Readings = SmallVec<[Reading; 4]>;

/// What the start of an escape has turned out to be.
enum Escape {
    Complete(SmallVec<[u8; 8]>),
    Incomplete,
    Invalid,
}

pub fn starts_escape(byte: u8) -> bool {
    matches!(byte, b'\\' | b'%' | b'&')
}

/// Returns the byte at `at` itself, and whatever a JSON, percent or HTML escape there stands for.
pub fn readings(text: &[u8], at: usize) -> Readings {
    nested_readings(text, at, MAX_NESTING)
}

fn nested_readings(text: &[u8], at: usize, nesting: u8) -> Readings {
    let mut found = Readings::new();
    let Some(&byte) = text.get(at) else {
        return found;
    };
    found.push(Reading {
        bytes: SmallVec::from_slice(&[byte]),
        end: at + 1,
    });

    // An escape can stand for the first character of another, as `%25` does in `%252B`.
    let mut examined = 0;
    for _ in 0..nesting {
        let unexamined = examined..found.len();
        examined = found.len();
        for index in unexamined {
            if let [first] = found[index].bytes[..]
                && starts_escape(first)
            {
                let mut escape = SmallVec::from_slice(&[first]);
                let end = found[index].end;
                finish_escape(text, end, nesting - 1, &mut escape, &mut found);
            }
        }
    }
    found
}

/// Reads on from `at` until `escape` is complete, and adds what it stands for to `found`. The
/// escape's own characters may be escaped, `nesting` levels deep.
fn finish_escape(
    text: &[u8],
    at: usize,
    nesting: u8,
    escape: &mut SmallVec<[u8; 24]>,
    found: &mut Readings,
) {
    for next in nested_readings(text, at, nesting) {
        let [byte] = next.bytes[..] else {
            continue;
        };
        escape.push(byte);
        match parse(escape) {
            Escape::Complete(bytes) => {
                let end = next.end;
                let reading = Reading { bytes, end };
                if !found.contains(&reading) {
                    found.push(reading);
                }
            }
            Escape::Incomplete => finish_escape(text, next.end, nesting, escape, found),
            Escape::Invalid => {}
        }
        escape.pop();
    }
}

fn parse(escape: &[u8]) -> Escape {
    match escape {
        [b'%', digit] if digit.is_ascii_hexdigit() => Escape::Incomplete,
        [b'%', _, _] => byte(&escape[1..]),
        // Python writes bytes like this.
        [b'\\', b'x', digits @ ..] if digits.iter().all(u8::is_ascii_hexdigit) => match digits {
            [_, _] => byte(digits),
            _ => Escape::Incomplete,
        },
        [b'\\', b'u', ..] => parse_unicode_escape(escape),
        [b'\\', b'n'] => character('\n'),
        [b'\\', b'r'] => character('\r'),
        [b'\\', b't'] => character('\t'),
        [b'\\', same @ (b'"' | b'\'' | b'\\' | b'/')] => character(char::from(*same)),
        [b'&', .., b';'] => parse_entity(escape),
        [b'&', .., last] if last.is_ascii_alphanumeric() || *last == b'#' => {
            if escape.len() < MAX_ENTITY_LENGTH {
                Escape::Incomplete
            } else {
                Escape::Invalid
            }
        }
        _ => Escape::Invalid,
    }
}

/// Parses `\uXXXX`, or two of those that are a surrogate pair.
fn parse_unicode_escape(escape: &[u8]) -> Escape {
    let has_right_shape = escape.iter().enumerate().all(|(at, byte)| match at % 6 {
        0 => *byte == b'\\',
        1 => *byte == b'u',
        _ => byte.is_ascii_hexdigit(),
    });
    if !has_right_shape {
        return Escape::Invalid;
    }
    if !escape.len().is_multiple_of(6) {
        return Escape::Incomplete;
    }

    let units = escape.chunks(6).filter_map(|unit| hex_value(&unit[2..]));
    match char::decode_utf16(units).next() {
        Some(Ok(decoded)) => character(decoded),
        _ if escape.len() < SURROGATE_PAIR_LENGTH => Escape::Incomplete,
        _ => Escape::Invalid,
    }
}

fn parse_entity(escape: &[u8]) -> Escape {
    let entity = String::from_utf8_lossy(escape);
    let decoded = html_escape::decode_html_entities(&entity);
    if decoded == entity {
        Escape::Invalid
    } else {
        Escape::Complete(SmallVec::from_slice(decoded.as_bytes()))
    }
}

fn byte(hex_digits: &[u8]) -> Escape {
    match hex_value(hex_digits) {
        Some(value) => Escape::Complete(SmallVec::from_slice(&value.to_be_bytes()[1..])),
        None => Escape::Invalid,
    }
}

fn hex_value(digits: &[u8]) -> Option<u16> {
    u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

fn character(character: char) -> Escape {
    let mut buffer = [0; 4];
    let bytes = character.encode_utf8(&mut buffer).as_bytes();
    Escape::Complete(SmallVec::from_slice(bytes))
}
