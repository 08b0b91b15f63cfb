//! Works out the key of a record, and from it the `id` of the record's row.

use super::declaration::{DECLARATION_ADVICE, Declaration};
use super::device;
use super::pointer::{Json, Pointer};
use crate::fault::{Cause, Fault};
use crate::http::Reply;
use crate::json_tokens::{Token, TokenKind, push_string, tokens};
use serde_json::Value;
use std::collections::BTreeMap;
use xxhash_rust::xxh3::xxh3_128;

/// Returns the key of a record that has none of its own, from the JSON that is stored for it. That JSON
/// must not be redacted yet, or records that differ only in a secret would get the same key.
pub fn digest_key(stored: &str) -> String {
    let mut canonical = String::new();
    let mut tokens = tokens(stored).filter(|token| token.kind != TokenKind::Separator);
    if let Some(first) = tokens.next() {
        write_canonical(first, &mut tokens, &mut canonical);
    }
    format!("{:032x}", xxh3_128(canonical.as_bytes()))
}

/// Returns the parts of a record's key, or fails if one is missing.
pub fn key_parts(declared: &Declaration, record: &Json<'_>) -> Result<Vec<String>, Fault> {
    let missing = |pointer: &Pointer| {
        let detail = format!(
            "a record has no key at {pointer}; {}",
            pointer.fields_nearby(record)
        );
        Fault::new(Cause::UnusableReply, detail).advise(DECLARATION_ADVICE)
    };

    if let Some(map) = &declared.device
        && let Some(first_pointer) = map.id.first()
    {
        let id = device::first_text(&map.id, record).ok_or_else(|| missing(first_pointer))?;
        return Ok(vec![id]);
    }
    declared
        .key
        .iter()
        .map(|pointer| pointer.text(record).ok_or_else(|| missing(pointer)))
        .collect()
}

/// Joins the parent's id, if there is one, and the parts of a key into the row's `id`. Several
/// parts are written as a JSON array, so that two different keys never give the same text.
pub fn row_id(parent_id: Option<&str>, mut parts: Vec<String>) -> String {
    if let Some(parent_id) = parent_id {
        parts.insert(0, parent_id.to_owned());
    }
    match <[String; 1]>::try_from(parts) {
        Ok([only]) => only,
        Err(parts) => Value::from(parts).to_string(),
    }
}

/// Fails if bytes of the key `id` could not be decoded. They all become the same replacement
/// character, so two different keys could become equal.
pub fn require_decoded_key(reply: &Reply, id: &str) -> Result<(), Fault> {
    if reply.has_invalid_bytes && id.contains('\u{fffd}') {
        let detail = "a key is not text in the reply's charset, \
                      so different records could get the same key";
        return Err(Fault::new(Cause::UnusableReply, detail)
            .advise("Have upstream name its charset in Content-Type, or choose another key"));
    }
    Ok(())
}

/// Writes the value that starts with `first` so that the text does not depend on the order of
/// fields, on white space or on how strings are escaped. Numbers keep their exact digits.
///
/// Stored keys are digests of this text, so it must never change.
fn write_canonical<'a>(
    first: Token<'a>,
    rest: &mut impl Iterator<Item = Token<'a>>,
    out: &mut String,
) {
    let is_not_end = |token: &Token<'_>| token.kind != TokenKind::End;
    match first.kind {
        TokenKind::BeginObject => {
            let mut fields = BTreeMap::new();
            while let Some(name) = rest.next().filter(is_not_end)
                && let Some(first_of_value) = rest.next()
            {
                let mut value = String::new();
                write_canonical(first_of_value, rest, &mut value);
                fields.insert(name.unquoted(), value);
            }
            out.push('{');
            for (name, value) in fields {
                push_string(out, &name);
                out.extend([":", &value, ","]);
            }
            close(out, '}');
        }
        TokenKind::BeginArray => {
            out.push('[');
            while let Some(first_of_item) = rest.next().filter(is_not_end) {
                write_canonical(first_of_item, rest, out);
                out.push(',');
            }
            close(out, ']');
        }
        TokenKind::String => push_string(out, &first.unquoted()),
        _ => out.push_str(first.text),
    }
}

/// Ends an object or an array, in place of the comma after its last member.
fn close(out: &mut String, bracket: char) {
    if out.ends_with(',') {
        out.pop();
    }
    out.push(bracket);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_digest_is_of_compact_json_with_sorted_fields() {
        let written =
            r#"{ "b": [1.10, {}, [], "\u00e9\/"], "a": 0, "\u0061": {"z": null, "y": true} }"#;
        let canonical = r#"{"a":{"y":true,"z":null},"b":[1.10,{},[],"é/"]}"#;
        assert_eq!(
            digest_key(written),
            format!("{:032x}", xxh3_128(canonical.as_bytes()))
        );
    }
}
