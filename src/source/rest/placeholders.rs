//! `{/pointer}` in a child's path, query or body, which each of the parent's records fills.

use super::pointer::Pointer;
use crate::fault::{Cause, Fault};
use crate::http::encode;
use crate::table::ParentRow;
use serde_json::Value;

/// One parent's value for each pointer.
pub struct Filling<'a>(Vec<(&'a Pointer, &'a str)>);

/// Those in any text of `value`, each once.
pub fn within(value: &Value) -> Vec<Pointer> {
    let mut pointers: Vec<Pointer> = match value {
        Value::String(text) => pieces(text)
            .filter_map(|(_, pointer)| pointer?.to_owned().try_into().ok())
            .collect(),
        Value::Array(items) => items.iter().flat_map(within).collect(),
        Value::Object(fields) => fields.values().flat_map(within).collect(),
        _ => Vec::new(),
    };
    pointers.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    pointers.dedup();
    pointers
}

/// Plain text, and the pointer that follows it.
fn pieces(text: &str) -> impl Iterator<Item = (&str, Option<&str>)> {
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

impl<'a> Filling<'a> {
    pub fn new(pointers: &'a [Pointer], parent: &'a ParentRow) -> Result<Self, Fault> {
        let value = |(pointer, value): (&'a Pointer, &'a Option<String>)| {
            let missing = || {
                Fault::new(Cause::Refused, format!("it has no value at {pointer}"))
                    .advise("Check that pointer")
            };
            Ok((
                pointer,
                value
                    .as_deref()
                    .filter(|value| !value.is_empty())
                    .ok_or_else(missing)?,
            ))
        };
        pointers
            .iter()
            .zip(&parent.values)
            .map(value)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    pub fn text(&self, text: &str) -> String {
        self.fill(text, str::to_owned)
    }

    /// No escaping keeps `.` or `..` from changing a path.
    pub fn path(&self, path: &str) -> Result<String, Fault> {
        let filled = self.fill(path, encode);
        if filled
            .split('/')
            .any(|segment| matches!(segment, "." | ".."))
        {
            return Err(
                Fault::new(Cause::Refused, "its value cannot stand in a path")
                    .advise("Pass it in `query`"),
            );
        }
        Ok(filled)
    }

    fn fill(&self, text: &str, escape: fn(&str) -> String) -> String {
        let value = |pointer: &str| {
            self.0
                .iter()
                .find(|(known, _)| known.as_str() == pointer)
                .map(|(_, value)| escape(value))
        };
        pieces(text)
            .map(|(plain, pointer)| plain.to_owned() + &pointer.and_then(value).unwrap_or_default())
            .collect()
    }
}
