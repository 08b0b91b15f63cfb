//! Fills in the `{/pointer}` placeholders in a child endpoint's path, query and body with values
//! from a parent record. In a body, `{ parent_value = "/pointer" }` keeps the value's JSON type.

use super::pointer::{Json, Pointer};
use crate::fault::{Cause, Fault};
use crate::http::percent_encode;
use crate::plan::ParentRecord;
use crate::redact::is_redacted;
use crate::table::ValueForm;
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

const PARENT_VALUE: &str = "parent_value";

/// A value that a request takes from its parent record.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct ParentPointer {
    pub pointer: Pointer,
    pub form: ValueForm,
}

/// The values that one parent record gives to the placeholders.
pub struct ParentValues<'a> {
    by_pointer: Vec<(&'a ParentPointer, &'a str)>,
}

impl ParentPointer {
    pub fn value_in(&self, parent: &Json<'_>) -> Option<String> {
        match self.form {
            ValueForm::Text => self.pointer.text(parent),
            ValueForm::Json => Some(self.pointer.find(parent)?.get().to_owned()),
        }
    }
}

/// Returns the pointer if `value` is `{ parent_value = "/pointer" }`.
pub fn parent_value_pointer(value: &Value) -> Option<&str> {
    let fields = value.as_object().filter(|fields| fields.len() == 1)?;
    fields.get(PARENT_VALUE)?.as_str()
}

/// Returns the pointers of all the placeholders in `value`, sorted and without duplicates.
pub fn pointers_in(value: &Value) -> Result<Vec<ParentPointer>, String> {
    let mut found = BTreeSet::new();
    let mut add = |pointer: &str, form| {
        let pointer = pointer.to_owned().try_into();
        let pointer =
            pointer.map_err(|problem| format!("has a wrong `parent_value`: {problem}"))?;
        found.insert(ParentPointer { pointer, form });
        Ok::<(), String>(())
    };

    let mut unvisited = vec![value];
    while let Some(value) = unvisited.pop() {
        match (parent_value_pointer(value), value) {
            (Some(pointer), _) => add(pointer, ValueForm::Json)?,
            (None, Value::String(text)) => {
                for pointer in split_at_placeholders(text).filter_map(|(_, pointer)| pointer) {
                    add(pointer, ValueForm::Text)?;
                }
            }
            (None, Value::Array(items)) => unvisited.extend(items),
            (None, Value::Object(fields)) => unvisited.extend(fields.values()),
            _ => {}
        }
    }
    Ok(found.into_iter().collect())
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
    pub fn new(pointers: &'a [ParentPointer], parent: &'a ParentRecord) -> Result<Self, Fault> {
        let mut by_pointer = Vec::new();
        for (wanted, value) in pointers.iter().zip(&parent.values) {
            let pointer = &wanted.pointer;
            let value = value.as_deref().unwrap_or_default();
            if value.is_empty() {
                let detail = format!("the parent record has no value at {pointer}");
                return Err(Fault::new(Cause::UnusableReply, detail).advise("Check that pointer"));
            }
            if is_redacted(value) {
                let detail = format!(
                    "the parent's value at {pointer} had a secret in it, and so was not stored whole"
                );
                return Err(
                    Fault::new(Cause::UnusableReply, detail).advise("Use another of its fields")
                );
            }
            by_pointer.push((wanted, value));
        }
        Ok(Self { by_pointer })
    }

    /// Returns the JSON text for each `parent_value`, by its pointer.
    pub fn json_values(&self) -> BTreeMap<String, String> {
        let typed = self
            .by_pointer
            .iter()
            .filter(|(it, _)| it.form == ValueForm::Json);
        typed
            .map(|(it, json)| (it.pointer.as_str().to_owned(), (*json).to_owned()))
            .collect()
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
                .find(|(known, _)| {
                    known.form == ValueForm::Text && known.pointer.as_str() == pointer
                })
                .map(|(_, value)| escape(value))
        };
        split_at_placeholders(text)
            .map(|(plain, pointer)| plain.to_owned() + &pointer.and_then(value).unwrap_or_default())
            .collect()
    }
}
