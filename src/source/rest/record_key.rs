//! Works out the key of a record, and from it the `id` of the record's row.

use super::declaration::{DECLARATION_ADVICE, Declaration};
use super::device;
use super::pointer::{Json, Pointer};
use crate::fault::{Cause, Fault};
use crate::http::Reply;
use serde_json::Value;
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use xxhash_rust::xxh3::xxh3_128;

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
    if declared.is_keyless() {
        let digest = xxh3_128(canonical_json(record.whole).as_bytes());
        return Ok(vec![format!("{digest:032x}")]);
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

/// Returns JSON text that does not depend on the order of fields, on white space or on how strings
/// are escaped. Numbers keep their exact digits.
fn canonical_json(json: &RawValue) -> String {
    if let Ok(fields) = serde_json::from_str::<BTreeMap<String, &RawValue>>(json.get()) {
        let fields = fields
            .into_iter()
            .map(|(name, value)| format!("{}:{}", Value::from(name), canonical_json(value)));
        return format!("{{{}}}", fields.collect::<Vec<_>>().join(","));
    }
    if let Ok(items) = serde_json::from_str::<Vec<&RawValue>>(json.get()) {
        let items: Vec<String> = items.into_iter().map(canonical_json).collect();
        return format!("[{}]", items.join(","));
    }
    serde_json::from_str::<String>(json.get()).map_or_else(
        |_| json.get().to_owned(),
        |text| Value::from(text).to_string(),
    )
}
