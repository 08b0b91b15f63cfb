//! Fills in the `{/pointer}` placeholders in a child endpoint's path, query and body with values
//! from a parent record.

use super::pointer::Pointer;
use crate::fault::{Cause, Fault};
use crate::http::percent_encode;
use crate::plan::ParentRecord;
use serde_json::Value;

/// The values that one parent record gives to the placeholders.
pub struct ParentValues<'a> {
    by_pointer: Vec<(&'a Pointer, &'a str)>,
}

/// Returns the pointers of the placeholders in all the strings of `value`, sorted and without
/// duplicates.
pub fn pointers_in(value: &Value) -> Vec<Pointer> {
    let mut pointers: Vec<Pointer> = match value {
        Value::String(text) => split_at_placeholders(text)
            .filter_map(|(_, pointer)| pointer?.to_owned().try_into().ok())
            .collect(),
        Value::Array(items) => items.iter().flat_map(pointers_in).collect(),
        Value::Object(fields) => fields.values().flat_map(pointers_in).collect(),
        _ => Vec::new(),
    };
    pointers.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    pointers.dedup();
    pointers
}

/// Splits `text` at its placeholders. Each item is some plain text, and the pointer of the
/// placeholder that follows it. The last item has no pointer.
fn split_at_placeholders(text: &str) -> impl Iterator<Item = (&str, Option<&str>)> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let Some((start, length)) = text
            .find("{/")
            .and_then(|start| Some((start, text[start..].find('}')?)))
        else {
            return Some((text, None));
        };
        rest = Some(&text[start + length + 1..]);
        Some((&text[..start], Some(&text[start + 1..start + length])))
    })
}

impl<'a> ParentValues<'a> {
    /// Pairs the `pointers` with the parent's values. Fails if a value is missing or empty.
    pub fn new(pointers: &'a [Pointer], parent: &'a ParentRecord) -> Result<Self, Fault> {
        let mut by_pointer = Vec::new();
        for (pointer, value) in pointers.iter().zip(&parent.values) {
            let value = value.as_deref().unwrap_or_default();
            if value.is_empty() {
                let detail = format!("the parent record has no value at {pointer}");
                return Err(Fault::new(Cause::UnusableReply, detail).advise("Check that pointer"));
            }
            by_pointer.push((pointer, value));
        }
        Ok(Self { by_pointer })
    }

    /// Fills in the placeholders of a query value or a string in the body, without escaping.
    pub fn text(&self, text: &str) -> String {
        self.fill(text, str::to_owned)
    }

    /// Fills in the placeholders of a path, and escapes their values. Fails if a segment is then
    /// `.` or `..`, because no escaping would keep that segment from changing the path.
    pub fn path(&self, path: &str) -> Result<String, Fault> {
        let filled = self.fill(path, percent_encode);
        let has_dot_segment = filled
            .split('/')
            .any(|segment| matches!(segment, "." | ".."));
        if has_dot_segment {
            let detail = "the parent record's value is `.` or `..`, which cannot be used in a path";
            return Err(Fault::new(Cause::UnusableReply, detail).advise("Pass it in `query`"));
        }
        Ok(filled)
    }

    fn fill(&self, text: &str, escape: fn(&str) -> String) -> String {
        let value = |pointer: &str| {
            self.by_pointer
                .iter()
                .find(|(known, _)| known.as_str() == pointer)
                .map(|(_, value)| escape(value))
        };
        split_at_placeholders(text)
            .map(|(plain, pointer)| plain.to_owned() + &pointer.and_then(value).unwrap_or_default())
            .collect()
    }
}
