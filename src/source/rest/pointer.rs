//! JSON Pointers that work on a reply's original text, so that no number is rounded by parsing.

use crate::table::as_text;
use crate::text::one_line;
use serde::Deserialize;
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::collections::BTreeMap;

/// An error message names at most this many fields.
const MAX_FIELDS_SHOWN: usize = 15;
const MAX_NAME_SHOWN: usize = 40;

/// A JSON Pointer (RFC 6901), such as `/meta/total`. The empty pointer means the whole value.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub struct Pointer(String);

impl TryFrom<String> for Pointer {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.is_empty() || text.starts_with('/') {
            return Ok(Self(text));
        }
        Err(format!(
            "`{text}` is not a JSON Pointer; write it like /{}",
            text.replace('.', "/")
        ))
    }
}

impl std::fmt::Display for Pointer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "\"{}\"", self.0)
    }
}

/// The JSON of a reply or a record. Its top-level fields are split once, for all the pointers that
/// are applied to it.
pub struct Json<'a> {
    pub whole: &'a RawValue,
    fields: BTreeMap<Cow<'a, str>, &'a RawValue>,
}

impl<'a> From<&'a RawValue> for Json<'a> {
    fn from(whole: &'a RawValue) -> Self {
        Self {
            whole,
            fields: serde_json::from_str(whole.get()).unwrap_or_default(),
        }
    }
}

impl<'a> Json<'a> {
    pub fn fields(&self) -> impl Iterator<Item = (&str, &'a RawValue)> {
        self.fields.iter().map(|(name, value)| (&**name, *value))
    }

    /// Returns the field with the name `step`, or the array item with that index.
    fn child(&self, step: &str) -> Option<&'a RawValue> {
        if self.whole.get().starts_with('[') {
            return serde_json::from_str::<Vec<&RawValue>>(self.whole.get())
                .ok()?
                .get(step.parse::<usize>().ok()?)
                .copied();
        }
        self.fields.get(step).copied()
    }
}

impl Pointer {
    /// Returns the value at this pointer. A null counts as absent.
    pub fn find<'a>(&self, json: &Json<'a>) -> Option<&'a RawValue> {
        let mut steps = self.steps();
        let first = steps
            .next()
            .map_or(Some(json.whole), |step| json.child(&step))?;
        steps
            .try_fold(first, |json, step| Json::from(json).child(&step))
            .filter(|found| found.get() != "null")
    }

    /// Returns the string, number or boolean at this pointer as text. Empty text counts as absent.
    pub fn text(&self, json: &Json<'_>) -> Option<String> {
        let found = self.find(json)?.get();
        let text = if matches!(found, "true" | "false") {
            found.into()
        } else {
            as_text(found)?
        };
        Some(text.into_owned()).filter(|text| !text.is_empty())
    }

    /// Returns whether the value at this pointer, or a value on the way to it, is null, false or
    /// empty text.
    pub fn is_explicitly_empty(&self, json: &Json<'_>) -> bool {
        matches!(self.deepest_value(json).get(), "null" | "false" | "\"\"")
    }

    pub fn is_number(&self, json: &Json<'_>) -> bool {
        self.find(json).is_some_and(|found| {
            found
                .get()
                .starts_with(|c: char| c == '-' || c.is_ascii_digit())
        })
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Describes the deepest value that this pointer reaches, for an error message. It gives only
    /// the names of fields, because their values may be secrets.
    pub fn fields_nearby(&self, json: &Json<'_>) -> String {
        let deepest_value = self.deepest_value(json);
        match serde_json::from_str::<BTreeMap<String, &RawValue>>(deepest_value.get()) {
            Ok(fields) if !fields.is_empty() => {
                let names: Vec<String> = fields
                    .keys()
                    .take(MAX_FIELDS_SHOWN)
                    // A name that was cut short could be part of a secret, which is not redacted.
                    .map(|name| {
                        if name.len() > MAX_NAME_SHOWN {
                            "…"
                        } else {
                            name
                        }
                    })
                    .map(|name| one_line(name, MAX_NAME_SHOWN))
                    .collect();
                format!("the fields there are {}", names.join(", "))
            }
            _ if deepest_value.get().starts_with('[') => "there is an array there".to_owned(),
            _ => "there are no fields there".to_owned(),
        }
    }

    /// Follows the pointer as far as its steps exist, and returns the value there.
    fn deepest_value<'a>(&self, json: &Json<'a>) -> &'a RawValue {
        let mut steps = self.steps();
        let Some(first) = steps.next().and_then(|step| json.child(&step)) else {
            return json.whole;
        };
        steps
            .try_fold(first, |json, step| {
                Json::from(json).child(&step).ok_or(json)
            })
            .unwrap_or_else(|last| last)
    }

    /// Returns the field names and array indexes that make up the pointer, unescaped.
    pub fn steps(&self) -> impl Iterator<Item = String> {
        self.0
            .split('/')
            .skip(1)
            .map(|step| step.replace("~1", "/").replace("~0", "~"))
    }
}
